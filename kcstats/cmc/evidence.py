"""Each claim against each result that it covers, in one batch and scenario (docs/cmcs.md, Verdicts)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.cmc.coverage import covered_results
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion
from kcstats.stats.formulas import COVERAGE_FACTOR, min_claim
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.probability import mass_within
from kcstats.stats.reference import Outcomes
from kcstats.tables import claims, inputs, outcomes
from kcstats.tables.frames import Frames, conform, run_starts, stack, table_in

col = pl.col

# The lab was alone at the point, is the reference itself, or is the sole linking lab. Nothing could have
# tested such a result. Every other reason for giving no verdict is missing evidence.
HARMLESS = (Outcome.ALONE,)
# Evidence that is there, but cannot serve this criterion or this claim. It is missing too; but a claim with
# no other evidence is not assessed, where one that lost its evidence is inconclusive.
UNSUITABLE = (
    Outcome.NO_TRANSFER,
    Outcome.NO_OWN_UNCERTAINTY,
    Outcome.BASE_NOT_DEFINITE,
    Outcome.CLAIM_UNIT,
    Outcome.CLAIM_PLACE,
    Outcome.CLAIM_ANALYTE,
)


@dataclass(frozen=True)
class _Pairs:
    """Claims at the results that they cover, as flat arrays with NaN for NULL."""

    covered: pl.DataFrame
    results: pl.DataFrame  # all of the batch, with their assessments
    obstacle: Outcomes  # 0, or why the claim cannot be held against the result
    smallest: Floats  # the claim; it differs from `largest` where it is known only within limits
    largest: Floats

    @cached_property
    def rows(self) -> Ints:
        return self.covered["row"].to_numpy()

    def __getitem__(self, column: str) -> Floats:
        return self.results[column].to_numpy()[self.rows]

    def min_claim(self, criterion: Criterion) -> Floats:
        smallest: Floats = min_claim(self["u_base"], self[f"u_extra_{criterion.suffix}"])
        return smallest


def weigh_scenario(register: Frames, frames: Frames, scenario: str) -> Frames:
    """The evidence of one batch, and its share of each claim's verdict."""
    eligible = table_in(frames, claims.PAIRINGS).filter(col("exclusion").is_null())
    if eligible.is_empty():
        return {}
    pairs = _pairs(register, frames, eligible, scenario)
    if pairs.covered.is_empty():
        return {}
    at_result = {criterion: _outcome(pairs, criterion) for criterion in CRITERIA}
    evidence = pairs.covered.with_columns(
        cmc_id=eligible["cmc_id"].gather(pairs.covered["pairing"]),
        **{f"outcome_{criterion.suffix}": outcome for criterion, outcome in at_result.items()},
    )
    tallies = _tally(pairs, evidence["cmc_id"], at_result).join(
        _unapplied(eligible, pairs.covered), on="cmc_id", how="left", maintain_order="left"
    )
    return {
        claims.EVIDENCE.name: conform(
            claims.EVIDENCE, evidence, scenario=scenario, batch=eligible["batch"][0]
        ),
        claims.TALLIES.name: stack(claims.TALLIES, [conform(claims.TALLIES, tallies, scenario=scenario)]),
    }


def _pairs(register: Frames, frames: Frames, eligible: pl.DataFrame, scenario: str) -> _Pairs:
    results = table_in(frames, inputs.RESULTS)
    assessed, references = (
        table_in(frames, table).filter(col("scenario") == scenario)
        for table in (outcomes.ASSESSMENTS, outcomes.REFERENCE_VALUES)
    )
    x_ref = references["x_ref"].gather(results["point_index"]).to_numpy()
    # Published degrees of equivalence stand against 0, which is not the size of their measurand.
    x_ref = np.where(assessed["published"].to_numpy(), np.nan, x_ref)
    cmcs, members = table_in(register, claims.CMCS), table_in(frames, claims.GROUPS)
    covered = covered_results(cmcs, eligible, members, results["nominal"].to_numpy(), x_ref)

    obstacle = (
        pl.when(col("factor").is_null())
        .then(int(Outcome.CLAIM_UNIT))
        .when("analyte_in_doubt")
        .then(int(Outcome.CLAIM_ANALYTE))
        .when(col("unplaced") | ~(col("claim") > 0).fill_null(False))
        .then(int(Outcome.CLAIM_PLACE))
        .otherwise(0)
    )
    of_pairing = eligible.select("factor", "analyte_in_doubt")[covered["pairing"]]
    return _Pairs(
        covered,
        results.select("u", "u_base", "u_repeat", "order_unknown").hstack(assessed),
        obstacle=covered.hstack(of_pairing).select(obstacle.cast(pl.UInt8)).to_series().to_numpy(),
        smallest=covered["claim"].to_numpy(),
        largest=covered["claim_largest"].fill_null(covered["claim"]).to_numpy(),
    )


def _outcome(pairs: _Pairs, criterion: Criterion) -> Outcomes:
    """The claim's verdict at each result. Later lines override earlier ones."""
    of_result = pairs.results[f"outcome_{criterion.suffix}"].to_numpy()[pairs.rows]
    needed = pairs.min_claim(criterion) / (1 + ON_THRESHOLD)
    needed_not_to_fail = pairs.min_claim(EN_TEST) / (1 + ON_THRESHOLD) if criterion.after_en else needed

    outcome = np.full(len(of_result), Outcome.INCONCLUSIVE, np.uint8)
    outcome[(of_result == Outcome.FAIL) & (pairs.largest < needed_not_to_fail)] = Outcome.FAIL
    outcome[pairs.smallest >= needed] = Outcome.PASS
    outcome = np.where(pairs.obstacle > 0, pairs.obstacle, outcome)
    unassessed = (of_result > Outcome.INCONCLUSIVE) & (pairs.obstacle != Outcome.CLAIM_UNIT)
    return np.where(unassessed, of_result, outcome)


def _tally(pairs: _Pairs, cmc_ids: pl.Series, at_result: dict[Criterion, Outcomes]) -> pl.DataFrame:
    """A row for each claim and criterion. A claim's pairs lie together, so its sums are over one run."""
    starts = run_starts(cmc_ids).arg_true().to_numpy().astype(np.intp)

    def count(holds: Bools) -> Ints:
        return np.add.reduceat(holds, starts, dtype=np.int32)

    def largest(values: Floats, holds: Bools) -> Floats:
        return np.fmax.reduceat(np.where(holds, values, np.nan), starts)

    def any_outcome(outcome: Outcomes, holds: Bools) -> pl.Series:
        return pl.Series(np.maximum.reduceat(outcome * holds, starts)).replace(0, None)

    d, own_variance = pairs["d"], (pairs.largest / COVERAGE_FACTOR) ** 2
    order_unknown = pairs.results["order_unknown"].fill_null(False).to_numpy()[pairs.rows]
    with np.errstate(invalid="ignore", divide="ignore"):
        deviations = np.abs(d) / np.sqrt(
            pairs["u_d"] ** 2 + np.maximum(own_variance - pairs["u_base"] ** 2, 0)
        )
        width = claims.conformance_width(pairs.smallest, pairs["u_repeat"], pairs["u_x_used"], pairs["u"])
        risk = np.where(pairs["published"], np.nan, 1 - mass_within(width, d, pairs["u_ref"]))
    tallies = []
    for criterion, outcome in at_result.items():
        assessed = outcome <= Outcome.INCONCLUSIVE
        unsuitable = np.isin(outcome, UNSUITABLE)
        lost = ~assessed & ~unsuitable & ~np.isin(outcome, HARMLESS)
        with np.errstate(invalid="ignore", divide="ignore"):
            claim_factor = pairs.min_claim(criterion) / pairs.smallest
        tally = {
            "cmc_id": cmc_ids.gather(starts),
            "criterion": criterion.name,
            "n_pass": count(outcome == Outcome.PASS),
            "n_fail": count(outcome == Outcome.FAIL),
            "n_inconclusive": count(outcome == Outcome.INCONCLUSIVE),
            "n_not_assessed": count(~assessed),
            "claim_factor": largest(claim_factor, assessed),
            "consumer_risk": largest(risk, assessed),
            "worst_failure": largest(deviations, outcome == Outcome.FAIL),
            "lost": any_outcome(
                np.where(lost, outcome, np.uint8(Outcome.ORDER_UNKNOWN)), lost | order_unknown
            ),
            "unsuitable": any_outcome(outcome, unsuitable),
            "unassessed": any_outcome(outcome, ~assessed),
        }
        tallies.append(pl.DataFrame(tally))
    return pl.concat(tallies)


def _unapplied(eligible: pl.DataFrame, covered: pl.DataFrame) -> pl.DataFrame:
    """For each claim, the parameters that could not be held against some result that it covers."""
    used = eligible.select("cmc_id", "unapplied")[covered["pairing"].unique()].drop_nulls()
    return used.unique().group_by("cmc_id").agg(col("unapplied").sort().str.join("\n"))
