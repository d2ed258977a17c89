"""The studies of the criteria: parameter-space, operating-characteristics, thresholds and agreement.

Sources: Wright et al., Metrologia 53 (2016) 1243; Malengo and Bich, Measurement 192 (2022) 110865.
"""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from kcstats import stats
from kcstats.base.errors import InputError
from kcstats.config.settings import Configuration, load_configuration
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion, decide, meets
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.stats.points import Floats, Ints
from kcstats.stats.reference import Outcomes
from kcstats.store.sql import Connection
from kcstats.studies.thresholds import holding_thresholds, outcomes_at
from kcstats.studies.trials import error_rates, evidence_of
from kcstats.tables import studies
from kcstats.tables.frames import Frames, conform, from_rows, stack
from kcstats.tables.outcomes import ASSESSED_RESULTS, size_sql, statistic_sql

_FLAWED = "(t.bias <> 0 OR t.true_u > r.u * (1 + 1e-6))"
_WITH_TRUTH = f"""
    {ASSESSED_RESULTS} JOIN _store.true_values t USING (batch, row)
    JOIN _store.reference_values p USING (scenario, batch, point_index)"""
_RATIO = statistic_sql("ratio")
_CODE = f"list_position({list(VERDICTS)}, verdict) - 1"
_SUBJECTS = ("result", "cmc")


# Each query below is given for results and for CMCs. Its parameter is the scenario. Those that name the
# criteria are functions, because a run may have criteria of the user's own.
def _cmc_outcomes() -> str:
    codes = ", ".join(f"min({_CODE}) FILTER (criterion = '{c.name}') AS {c.outcome_column}" for c in CRITERIA)
    return f"SELECT scenario, cmc_id, {codes} FROM cmc_verdicts GROUP BY ALL"


def _query_with_truth(subject: str) -> str:
    if subject == "result":
        judged = ", ".join(f"{size_sql(c)} AS size_{c.suffix}, {c.outcome_column}" for c in CRITERIA)
        return f"""
            SELECT r.comparison, {_FLAWED} AS flawed, {_RATIO} AS ratio, p.n_results AS labs, {judged}
            FROM {_WITH_TRUTH} WHERE scenario = $1"""
    return f"""
        SELECT * FROM ({_cmc_outcomes()}) JOIN (
            SELECT scenario, cmc_id, min(r.comparison) AS comparison, bool_or({_FLAWED}) AS flawed,
                max({_RATIO}) AS ratio, max(p.n_results) AS labs
            FROM {_WITH_TRUTH} JOIN _store.evidence USING (scenario, batch, row)
            WHERE scenario = $1 GROUP BY ALL
        ) USING (scenario, cmc_id)"""


def _query_of_verdicts(subject: str) -> str:
    outcomes = ", ".join(criterion.outcome_column for criterion in CRITERIA)
    if subject == "result":
        return f"SELECT {outcomes} FROM _store.assessments WHERE scenario = $1 ORDER BY batch, row"
    return f"SELECT {outcomes} FROM ({_cmc_outcomes()}) WHERE scenario = $1 ORDER BY cmc_id"


_RISKS_OF_PASSES = {
    "result": f"""SELECT 1 - {statistic_sql("p_conformance")} FROM {ASSESSED_RESULTS}
        WHERE scenario = $1 AND {EN_TEST.outcome_column} = {Outcome.PASS.value}""",
    "cmc": f"""SELECT consumer_risk FROM cmc_verdicts
        WHERE scenario = $1 AND criterion = '{EN_TEST.name}' AND verdict = 'pass'""",
}

_RISK_EDGES = [0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
# A band includes its lower end, but not its upper end.
_BANDS: dict[str, dict[str, tuple[float, float]]] = {
    "ratio": {
        "0 to 0.25": (0, 0.25),
        "0.25 to 0.5": (0.25, 0.5),
        "0.5 to 1": (0.5, 1),
        "1 to 2": (1, 2),
        "2 to 4": (2, 4),
        "4 and more": (4, np.inf),
    },
    "labs": {
        "2": (1, 3),
        "3 to 5": (3, 6),
        "6 to 10": (6, 11),
        "11 to 20": (11, 21),
        "21 and more": (21, np.inf),
    },
}
_FACTORS_ON_DEFAULT = [0.125, 0.25, 0.375, 0.75, 1.25, *(np.arange(5, 21) / 10).tolist(), 2.5, 3, 4]
_GRID = np.arange(81) / 10  # It runs from 0 to 8, as in Wright's figures.
# These thresholds are mapped beside the configured ones. Those of D are from Wright's section 7.
_OTHER_THRESHOLDS = {
    "B": (1.0, 4.0),
    "C": (0.3, 0.8),
    "D": (0.22, 0.48),
    "conformance": (0.95,),
    "qdc": (0.68,),
}


def parameter_space(configuration: Configuration) -> Frames:
    """Study the criteria where the answer is known: Wright's two labs, and Malengo's worst cases."""
    return {
        studies.PARAMETER_SPACE.name: _verdict_maps(configuration.headline_thresholds()),
        studies.POWER_CURVES.name: _power_curves(),
        studies.WORST_CASES.name: _worst_cases(),
    }


def _combinations_of(first: ArrayLike, second: ArrayLike) -> list[Floats]:
    """Return two flat arrays that hold every combination of the given values."""
    return [axis.ravel() for axis in np.meshgrid(first, second, indexing="ij")]


def _verdict_maps(thresholds: Mapping[str, float]) -> pl.DataFrame:
    """Return the verdicts on two labs with u_base = 1, over their deviation and the ratio u_ts/u_base."""
    deviation, ratio = _combinations_of(_GRID, _GRID)
    u_ref = np.hypot(1, ratio) / np.sqrt(2)  # For two equal labs, this is also u_d.
    evidence = evidence_of(deviation, u_ref, u_ref, weight=0.5, u_ts=ratio)
    en_met = meets(EN_TEST, EN_TEST.size(evidence), thresholds[EN_TEST.threshold])
    maps = []
    for criterion in CRITERIA:
        statistic = criterion.size(evidence)
        configured = thresholds[criterion.threshold]
        for threshold in sorted({configured, *_OTHER_THRESHOLDS.get(criterion.name, ())}):
            outcome = decide(criterion, meets(criterion, statistic, threshold), en_met)
            outcome[~np.isfinite(statistic)] = Outcome.NOT_FINITE
            verdict = pl.Series(VERDICTS).gather(outcome)
            columns = {"deviation": deviation, "ratio": ratio, "statistic": statistic, "verdict": verdict}
            one_map = conform(
                studies.PARAMETER_SPACE,
                columns,
                criterion=criterion.name,
                threshold=threshold,
                configured=threshold == configured,
            )
            maps.append(one_map)
    return stack(studies.PARAMETER_SPACE, maps)


def _power_curves() -> pl.DataFrame:
    """Return the power to detect a difference between two equal labs, and how much of it is lost."""
    ratio, bias = _combinations_of([0.5, 1, 2, 4, 8], np.arange(401) / 10)
    power = stats.power(bias / np.sqrt(2 * (1 + ratio**2)))
    loss = stats.power(bias / np.sqrt(2)) - power
    return conform(studies.POWER_CURVES, {"ratio": ratio, "bias": bias, "power": power, "loss": loss})


def _worst_cases() -> pl.DataFrame:
    """Return the conformance probability of a result with u_x = 1 that only just passes the En test."""
    u_ref = np.unique([*np.arange(101) / 100, 1 / 3])
    cases = []
    for reference, sign in (("independent", 1), ("correlated", -1)):
        d = COVERAGE_FACTOR * np.sqrt(1 + sign * u_ref**2)
        columns = {
            "u_ref_ratio": u_ref,
            "d": d,
            "guard_band": COVERAGE_FACTOR - d,
            "p_conformance": stats.conformance_probability(d, 1, u_ref),
        }
        cases.append(conform(studies.WORST_CASES, columns, reference=reference))
    return stack(studies.WORST_CASES, cases)


def operating_characteristics(connection: Connection) -> Frames:
    """Study the error rates on a simulated archive: overall, by u_ts/u_base and by the number of labs."""
    rows = []
    for subject in _SUBJECTS:
        for scenario, cases in _cases_with_truth(connection, subject):
            for band, chosen in _bands(cases):
                key = {"scenario": scenario["scenario"], "subject": subject} | band
                for criterion in CRITERIA:
                    rates = _rates_of(chosen, chosen[criterion.outcome_column].to_numpy())
                    rows += [key | {"criterion": criterion.name} | rate for rate in rates]
    return {studies.OPERATING_CHARACTERISTICS.name: from_rows(studies.OPERATING_CHARACTERISTICS, rows)}


def _cases_with_truth(connection: Connection, subject: str) -> Iterator[tuple[dict[str, Any], pl.DataFrame]]:
    """Yield each row of `scenarios`, with its results or CMCs and whether each of them is flawed."""
    if connection.sql("FROM _store.true_values LIMIT 1").pl().is_empty():
        raise InputError(
            "This study needs the truth of a simulated archive. "
            "Make one with `kcstats simulate DIR`, and run it."
        )
    for scenario in _scenarios(connection).iter_rows(named=True):
        cases = connection.sql(_query_with_truth(subject), params=[scenario["scenario"]]).pl()
        if cases.height:
            yield scenario, cases.with_columns(cluster=pl.col("comparison").rank("dense").cast(pl.Int64))


def _scenarios(connection: Connection) -> pl.DataFrame:
    scenarios: pl.DataFrame = connection.sql("FROM scenarios ORDER BY position").pl()
    return scenarios


def _rates_of(cases: pl.DataFrame, outcome: Ints | Outcomes) -> Iterator[dict[str, Any]]:
    """Return the error rates of these verdicts. Only whole comparisons count as independent."""
    return error_rates(cases["cluster"].to_numpy(), cases["flawed"].to_numpy(), outcome)


def _bands(cases: pl.DataFrame) -> Iterator[tuple[dict[str, Any], pl.DataFrame]]:
    """Yield the key of each band with its cases. The first band holds all cases."""
    yield {"factor": "all", "band": "", "band_order": 0}, cases
    for factor, bands in _BANDS.items():
        for order, (band, (low, high)) in enumerate(bands.items(), 1):
            chosen = cases.filter(pl.col(factor).is_between(low, high, closed="left"))
            yield {"factor": factor, "band": band, "band_order": order}, chosen


def threshold_sweep(connection: Connection) -> Frames:
    """Study the error rates of a simulated archive's results while one threshold at a time is moved."""
    (stored,) = connection.sql("SELECT arg_max(configuration, run_id) FROM runs").pl().row(0)
    stated_rates = json.loads(stored).get("false_pass_rates", load_configuration().false_pass_rates)
    copies = connection.sql("FROM comparison_tags").pl().filter(name=studies.SIMULATED_LIKE)
    design = pl.col("comparison").replace_strict(copies["comparison"], copies["value"], default="")
    rows = []
    holding = []
    for scenario, cases in _cases_with_truth(connection, "result"):
        of_scenario = {"scenario": scenario["scenario"]}
        for criterion in CRITERIA:
            configured = scenario[f"{criterion.threshold}_threshold"]
            for threshold in sorted({configured, *_thresholds_to_try(criterion)}):
                key = of_scenario | {"criterion": criterion.name, "threshold": threshold}
                rows += [key | rate for rate in _rates_of(cases, outcomes_at(cases, criterion, threshold))]
        found = holding_thresholds(cases.with_columns(design=design), sorted(set(stated_rates)))
        holding += [of_scenario | row for row in found]
    return {
        studies.THRESHOLDS.name: from_rows(studies.THRESHOLDS, rows),
        studies.HOLDING_THRESHOLDS.name: from_rows(studies.HOLDING_THRESHOLDS, holding),
    }


def _thresholds_to_try(criterion: Criterion) -> list[float]:
    """Return round steps up to the threshold's upper bound. Without one, return multiples of its default."""
    if criterion.default == 0:  # A user's own criterion may have this.
        return [step / 4 for step in range(-8, 9)]
    if math.isinf(criterion.below):
        return [round(criterion.default * factor, 12) for factor in _FACTORS_ON_DEFAULT]
    decade = 10.0 ** math.ceil(math.log10(criterion.below))
    steps = np.arange(1, 20) * decade / 20
    return [step for step in steps.tolist() if step < criterion.below]


def agreement(connection: Connection) -> Frames:
    """Study how often criteria and scenarios disagree on any archive, and the risk in what passes A."""
    scenarios = _scenarios(connection)["scenario"].to_list()
    return {
        studies.AGREEMENT.name: from_rows(studies.AGREEMENT, _disagreements(connection, scenarios)),
        studies.CONSUMER_RISK.name: from_rows(studies.CONSUMER_RISK, _risks(connection, scenarios)),
    }


def _disagreements(connection: Connection, scenarios: list[str]) -> Iterator[dict[str, Any]]:
    """Yield a row for each two criteria in one scenario, and for each two scenarios under one criterion."""
    for subject in _SUBJECTS:
        query = _query_of_verdicts(subject)
        frames = {scenario: connection.sql(query, params=[scenario]).pl() for scenario in scenarios}
        if frames[scenarios[0]].is_empty():
            continue
        for scenario, frame in frames.items():
            by_criterion = {criterion.name: frame[criterion.outcome_column] for criterion in CRITERIA}
            for row in _compare_each_two(by_criterion):
                yield {"subject": subject, "compared": "criteria", "within": scenario} | row
        for criterion in CRITERIA:
            by_scenario = {scenario: frame[criterion.outcome_column] for scenario, frame in frames.items()}
            for row in _compare_each_two(by_scenario):
                yield {"subject": subject, "compared": "scenarios", "within": criterion.name} | row


def _compare_each_two(outcomes: dict[str, pl.Series]) -> Iterator[dict[str, Any]]:
    """Yield the counts of different verdicts, for each two of these verdicts on the same cases."""
    for one, other in combinations(outcomes, 2):
        lower = np.minimum(outcomes[one].to_numpy(), outcomes[other].to_numpy())
        higher = np.maximum(outcomes[one].to_numpy(), outcomes[other].to_numpy())
        both_assess = higher <= Outcome.INCONCLUSIVE
        n = np.count_nonzero(both_assess)
        n_differ = np.count_nonzero(both_assess & (lower != higher))
        yield {
            "one": one,
            "other": other,
            "n": n,
            "n_differ": n_differ,
            "n_opposed": np.count_nonzero((lower == Outcome.PASS) & (higher == Outcome.FAIL)),
            "share": n_differ / n if n else None,
        }


def _risks(connection: Connection, scenarios: list[str]) -> Iterator[dict[str, Any]]:
    """Yield a histogram of the consumer's risk in the results and CMCs that pass A, a row for each band."""
    for subject, query in _RISKS_OF_PASSES.items():
        for scenario in scenarios:
            risks = connection.sql(query, params=[scenario]).pl().to_series().drop_nulls().to_numpy()
            if not len(risks):
                continue
            counts, _ = np.histogram(risks, _RISK_EDGES)
            for (low, high), n in zip(pairwise(_RISK_EDGES), counts.tolist(), strict=True):
                yield {
                    "scenario": scenario,
                    "subject": subject,
                    "risk_from": low,
                    "risk_to": high,
                    "n": n,
                    "share": n / len(risks),
                }
