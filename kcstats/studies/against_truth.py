"""The studies that need a simulation's truth: operating characteristics, and the sweep of thresholds."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from kcstats.base.errors import InputError
from kcstats.stats.criteria import CRITERIA, decide, meets
from kcstats.stats.outcomes import VERDICTS
from kcstats.store.sql import Connection
from kcstats.studies.rates import error_rates
from kcstats.tables import studies
from kcstats.tables.frames import Frames, from_rows

_FLAWED = "(t.bias <> 0 OR t.true_u > r.u * (1 + 1e-6))"
_WITH_TRUTH = """
    JOIN _store.results r USING (batch, row) JOIN _store.true_values t USING (batch, row)
    JOIN _store.reference_values p USING (scenario, batch, point_index)"""
_RESULTS = f"""
    SELECT r.comparison, {_FLAWED} AS flawed, a.u_ts_used / r.u_base AS ratio, p.n_results AS labs,
        abs(a.d) / nullif(2 * a.u_d, 0) AS en, a.power_loss, a.p_content, a.p_conformance, a.qdc,
        {", ".join(f"a.outcome_{c.suffix}" for c in CRITERIA)}
    FROM _store.assessments a {_WITH_TRUTH} WHERE scenario = $1"""
_CODE = f"list_position({list(VERDICTS)}, verdict) - 1"
_CODES = ", ".join(f"min({_CODE}) FILTER (criterion = '{c.name}') AS outcome_{c.suffix}" for c in CRITERIA)
CMC_OUTCOMES = f"SELECT scenario, cmc_id, {_CODES} FROM cmc_verdicts GROUP BY ALL"
_CMCS = f"""
    SELECT * FROM ({CMC_OUTCOMES}) JOIN (
        SELECT scenario, cmc_id, min(r.comparison) AS comparison, bool_or({_FLAWED}) AS flawed,
            max(a.u_ts_used / r.u_base) AS ratio, max(p.n_results) AS labs
        FROM _store.evidence JOIN _store.assessments a USING (scenario, batch, row) {_WITH_TRUTH}
        WHERE scenario = $1 GROUP BY ALL
    ) USING (scenario, cmc_id)"""

_BANDS: dict[str, dict[str, tuple[float, float]]] = {
    "ratio": {f"{low:g} to {high:g}": (low, high) for low, high in pairwise([0, 0.25, 0.5, 1, 2, 4])}
    | {"4 and more": (4, np.inf)},
    "labs": {
        "2": (1, 3),
        "3 to 5": (3, 6),
        "6 to 10": (6, 11),
        "11 to 20": (11, 21),
        "21 and more": (21, np.inf),
    },
}
_PROBABILITIES = np.arange(1, 20) / 20
_SWEEPS = {
    "A": np.arange(5, 21) / 10,
    "B": np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8]),
    "C": _PROBABILITIES[:-1],
}


def _cases(connection: Connection, query: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each scenario's row of `scenarios`, and its cases as arrays."""
    if not connection.execute("SELECT count(*) FROM _store.true_values").fetchall()[0][0]:
        raise InputError(
            "This study needs the truth of a simulated archive. "
            "Make one with `kcstats simulate DIR`, and run it."
        )
    for scenario in connection.sql("FROM scenarios ORDER BY position").pl().iter_rows(named=True):
        frame = (
            connection.sql(query, params=[scenario["scenario"]])
            .pl()
            .with_columns(pl.col("comparison").rank("dense").cast(pl.Int64))
        )
        if frame.height:
            yield scenario, {column.name: column.to_numpy() for column in frame}


def operating_characteristics(connection: Connection) -> Frames:
    rows = []
    for subject, query in (("result", _RESULTS), ("cmc", _CMCS)):
        for scenario, cases in _cases(connection, query):
            bands = [("all", "", 0, np.arange(len(cases["flawed"])))] + [
                (factor, band, order, np.flatnonzero((cases[factor] >= low) & (cases[factor] < high)))
                for factor in _BANDS
                for order, (band, (low, high)) in enumerate(_BANDS[factor].items(), 1)
            ]
            for factor, band, order, chosen in bands:
                key = {
                    "scenario": scenario["scenario"],
                    "subject": subject,
                    "factor": factor,
                    "band": band,
                    "band_order": order,
                }
                for criterion in CRITERIA:
                    rates = error_rates(
                        *(
                            cases[name][chosen]
                            for name in ("comparison", "flawed", f"outcome_{criterion.suffix}")
                        )
                    )
                    rows += [key | {"criterion": criterion.name} | rate for rate in rates]
    return {studies.OPERATING_CHARACTERISTICS.name: from_rows(studies.OPERATING_CHARACTERISTICS, rows)}


def threshold_sweep(connection: Connection) -> Frames:
    rows = []
    for scenario, cases in _cases(connection, _RESULTS):
        en_met = meets(CRITERIA[0], cases["en"], scenario["en_threshold"])
        for criterion in CRITERIA:
            stored = cases[f"outcome_{criterion.suffix}"]
            configured = scenario[f"{criterion.threshold}_threshold"]
            for threshold in sorted({*_SWEEPS.get(criterion.name, _PROBABILITIES).tolist(), configured}):
                decided = decide(criterion, meets(criterion, cases[criterion.statistic], threshold), en_met)
                rates = error_rates(
                    cases["comparison"], cases["flawed"], np.where(stored > 2, stored, decided)
                )
                rows += [
                    {"scenario": scenario["scenario"], "criterion": criterion.name, "threshold": threshold}
                    | rate
                    for rate in rates
                ]
    return {studies.THRESHOLDS.name: from_rows(studies.THRESHOLDS, rows)}
