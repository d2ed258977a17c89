"""Each claim against each result that it covers, in one batch."""

import numpy as np
import polars as pl

from kcstats.cmc.coverage import Coverage
from kcstats.cmc.register import check_links, problems_of
from kcstats.stats.criteria import CRITERIA, Criterion
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.probability import mass_within
from kcstats.tables import claims, inputs, outcomes
from kcstats.tables.frames import Frames, conform, stack, table_in

col = pl.col

# Evidence that should have been there. Losing it must never improve a verdict.
_LOST = [
    Outcome.NO_TWO_AGREE,
    Outcome.TOO_MANY_SUBSETS,
    Outcome.NOT_CONVERGED,
    Outcome.NOT_FINITE,
    Outcome.NO_DRIFT_LINE,
]


def weigh_claims(register: Frames, frames: Frames, scenarios: list[str]) -> Frames:
    """`frames` holds the batch's results, reference values and assessments."""
    results, assessments = table_in(frames, inputs.RESULTS), table_in(frames, outcomes.ASSESSMENTS)
    references = table_in(frames, outcomes.REFERENCE_VALUES)
    if results.is_empty():
        return {}
    problems, astray = check_links(register, results)
    badly_linked = [pl.DataFrame({"cmc_id": astray, "missing": int(Outcome.BAD_LINK)})] if astray else []
    coverage = Coverage(register, results)
    evidence, tallies, covered = [], [], None
    for scenario in scenarios:
        assessed = assessments.filter(col("scenario") == scenario)
        if covered is None or coverage.depends_on_reference:
            x_ref = references.filter(col("scenario") == scenario)["x_ref"].gather(results["point_index"])
            covered = coverage.claims(x_ref.to_numpy())
            problems = stack(inputs.PROBLEMS, [problems, _assumed_units(covered, results)])
        weighed = _weigh(covered, results, assessed)
        evidence.append(conform(claims.EVIDENCE, weighed, scenario=scenario, batch=results["batch"][0]))
        tallies += [
            conform(claims.TALLIES, part, scenario=scenario, criterion=criterion.name)
            for criterion in CRITERIA
            for part in (_tally(weighed, criterion), *badly_linked)
        ]
    return {
        claims.EVIDENCE.name: stack(claims.EVIDENCE, evidence),
        claims.TALLIES.name: stack(claims.TALLIES, tallies),
        inputs.PROBLEMS.name: problems.unique(maintain_order=True),
    }


def _assumed_units(covered: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    guessed = covered.drop_nulls("assumed_unit")
    rows = guessed.hstack(results.select("comparison", "source", "source_row")[guessed["row"]])
    message = "The results have no unit, and are taken to be in '{}', as the claim {} is. State their unit."
    firsts = rows.unique(["comparison", "assumed_unit"], keep="first", maintain_order=True)
    found = problems_of(firsts, "warning", "unit", message, "assumed_unit", "cmc_id")
    return found.with_columns(firsts["comparison"])


def _min_claim(criterion: Criterion) -> pl.Expr:
    return 2 * (col("u_base") ** 2 + col(f"u_extra_{criterion.suffix}") ** 2).sqrt()


def _weigh(covered: pl.DataFrame, results: pl.DataFrame, assessed: pl.DataFrame) -> pl.DataFrame:
    wanted = "d", "u_d", "u_ref", "u_x_used", "^outcome_.*$", "^u_extra_.*$"
    frame = covered.hstack(
        results.select("u", "u_base", "u_repeat", "order_unknown").hstack(assessed.select(wanted))[
            covered["row"]
        ]
    )
    own = col("claim") ** 2 + 4 * col("u_repeat") ** 2
    tested = col("u_d") > 0
    widths = frame.select(
        own=pl.when(tested).then(own.sqrt()),
        whole=pl.when(tested).then((own + 4 * (col("u_x_used") ** 2 - col("u") ** 2).clip(0)).sqrt()),
    )
    d = frame["d"].to_numpy()

    def outcome(criterion: Criterion) -> pl.Expr:
        of_result, generous = col(f"outcome_{criterion.suffix}"), col("claim") * (1 + ON_THRESHOLD)
        failed = (of_result == int(Outcome.FAIL)) & (
            generous < _min_claim(CRITERIA[0] if criterion.after_en else criterion)
        )
        return (
            pl.when(col("claim").is_null())
            .then(int(Outcome.CLAIM_UNIT))
            .when(of_result > int(Outcome.INCONCLUSIVE))
            .then(of_result)
            .when(generous >= _min_claim(criterion))
            .then(int(Outcome.PASS))
            .when(failed)
            .then(int(Outcome.FAIL))
            .otherwise(int(Outcome.INCONCLUSIVE))
            .alias(f"outcome_{criterion.suffix}")
        )

    with np.errstate(invalid="ignore"):
        p_conformance = mass_within(widths["whole"].to_numpy(), d, frame["u_ref"].to_numpy())
        qdc = mass_within(widths["own"].to_numpy(), d, frame["u_d"].to_numpy())
    return frame.with_columns(
        map(outcome, CRITERIA),
        p_conformance=pl.Series(p_conformance, nan_to_null=True),
        qdc=qdc,
        deviations=col("d").abs()
        / (col("u_d") ** 2 + (col("claim") ** 2 / 4 - col("u_base") ** 2).clip(0)).sqrt(),
    )


def _tally(weighed: pl.DataFrame, criterion: Criterion) -> pl.DataFrame:
    outcome = col(f"outcome_{criterion.suffix}")
    assessed = outcome <= int(Outcome.INCONCLUSIVE)
    each = weighed.select(
        "cmc_id",
        n_pass=outcome == int(Outcome.PASS),
        n_fail=outcome == int(Outcome.FAIL),
        n_inconclusive=outcome == int(Outcome.INCONCLUSIVE),
        n_not_assessed=~assessed,
        claim_factor=_min_claim(criterion) / col("claim"),
        consumer_risk=pl.when(assessed).then(1 - col("p_conformance")),
        worst_failure=pl.when(outcome == int(Outcome.FAIL)).then("deviations"),
        missing=pl.when(outcome.is_in([int(code) for code in _LOST]))
        .then(outcome)
        .when("order_unknown")
        .then(int(Outcome.ORDER_UNKNOWN)),
        unassessed=pl.when(~assessed).then(outcome),
    )
    return add_up(each, ["cmc_id"])


def add_up(tallies: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    largest = col("claim_factor", "consumer_risk", "worst_failure", "missing", "unassessed").max()
    return tallies.group_by(by, maintain_order=True).agg(col("^n_.*$").sum(), largest)
