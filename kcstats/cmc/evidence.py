"""Each claim against each result that it covers, in one batch and scenario (docs/cmcs.md, Verdicts)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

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
from kcstats.tables import claims, families, inputs, outcomes
from kcstats.tables.frames import Frames, conform, run_starts, table_in

col = pl.col
_VERDICTS = (Outcome.PASS, Outcome.FAIL, Outcome.INCONCLUSIVE)

# The lab was alone at the point, is the reference itself, or is the sole linking lab. Nothing could have
# tested such a result. Every other reason for giving no verdict is missing evidence.
HARMLESS = (Outcome.ALONE,)
# How methods that need several results refuse a point. Where the lab was alone at it, that is all they mean.
_FOR_WANT_OF_OTHERS = (Outcome.ZERO_MAD, Outcome.NEEDS_THREE, Outcome.TOO_FEW, Outcome.NONE_INCLUDED)
# Evidence that is there, but cannot serve this criterion or this claim. It is missing too; but a claim with
# no other evidence is not assessed, where one that lost its evidence is inconclusive.
UNSUITABLE = (
    Outcome.NO_TRANSFER,
    Outcome.NO_OWN_UNCERTAINTY,
    Outcome.BASE_NOT_DEFINITE,
    Outcome.CLAIM_UNIT,
    Outcome.CLAIM_PLACE,
    Outcome.CLAIM_ANALYTE,
    Outcome.CLAIM_QUANTITY,
)


@dataclass(frozen=True)
class _ClaimsAtResults:
    """Claims at the results that they cover, as flat arrays with NaN for NULL."""

    covered: pl.DataFrame
    results: pl.DataFrame  # all of the batch, with their assessments
    obstacle: Outcomes  # 0, or why the claim cannot be held against the result
    smallest: Floats  # the claim; it differs from `largest` where it is known only within limits
    largest: Floats

    @cached_property
    def rows(self) -> Ints:
        return self.covered["row"].to_numpy().astype(np.intp)

    def __getitem__(self, column: str) -> Any:
        return self.results[column].to_numpy()[self.rows]

    @cached_property
    def alone(self) -> Bools:
        """Whether no other lab has a result at the point. On a curve the others' points would test it."""
        is_alone = (col("lab").n_unique().over("point_index") == 1) & ~col("on_curve")
        alone: Bools = self.results.select(is_alone).to_series().to_numpy()[self.rows]
        return alone

    @cached_property
    def min_claim(self) -> dict[Criterion, Floats]:
        u_base = self["u_base"]
        return {criterion: min_claim(u_base, self[f"u_extra_{criterion.suffix}"]) for criterion in CRITERIA}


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
        **{criterion.outcome_column: outcome for criterion, outcome in at_result.items()},
    )
    tallies = _tally(pairs, evidence["cmc_id"], at_result).join(
        _unapplied(eligible, pairs.covered), on="cmc_id", how="left", maintain_order="left"
    )
    return {
        claims.EVIDENCE.name: conform(
            claims.EVIDENCE, evidence, scenario=scenario, batch=eligible["batch"][0]
        ),
        claims.TALLIES.name: conform(claims.TALLIES, tallies, scenario=scenario),
    }


def _pairs(register: Frames, frames: Frames, eligible: pl.DataFrame, scenario: str) -> _ClaimsAtResults:
    results = table_in(frames, inputs.RESULTS)
    assessed, references, weakened = (
        table_in(frames, table).filter(col("scenario") == scenario)
        for table in (outcomes.ASSESSMENTS, outcomes.REFERENCE_VALUES, families.WEAKENED)
    )
    x_ref = references["x_ref"].gather(results["point_index"]).to_numpy()
    # Published degrees of equivalence stand against 0, which is not the size of their measurand.
    x_ref = np.where(assessed["published"].to_numpy(), np.nan, x_ref)
    cmcs, members = table_in(register, claims.CMCS), table_in(frames, claims.GROUPS)
    covered = covered_results(cmcs, eligible, members, results["nominal"].to_numpy(), x_ref)

    # A share of a set point of 0 is a claim of 0. A reference value of 0 is that of deviations, and no size.
    at_zero = col("of_nominal") & (col("claim") == 0)
    obstacle = (
        pl.when(col("factor").is_null())
        .then(int(Outcome.CLAIM_UNIT))
        .when("quantity_in_doubt")
        .then(int(Outcome.CLAIM_QUANTITY))
        .when("analyte_in_doubt")
        .then(int(Outcome.CLAIM_ANALYTE))
        .when(col("unplaced") | ~((col("claim") > 0) | at_zero).fill_null(False))
        .then(int(Outcome.CLAIM_PLACE))
        .otherwise(0)
    )
    of_pairing = eligible.select("factor", "^.*_in_doubt$", "of_nominal")[covered["pairing"]]
    doubt = (
        pl.when("order_unknown")
        .then(int(Outcome.ORDER_UNKNOWN))
        .when(col("point_index").is_in(weakened["point_index"].implode()))
        .then(int(Outcome.WEAKENED))
        .otherwise(0)
    )
    of_results = results.select(
        *("lab", "point_index", "u", "u_base", "u_repeat"),
        doubt=doubt.cast(pl.UInt8),  # why a result that has its verdict still cannot support a pass
        on_curve=(references["method"] == "curve").gather(results["point_index"]),
    )
    return _ClaimsAtResults(
        covered,
        of_results.hstack(assessed),
        obstacle=covered.hstack(of_pairing).select(obstacle.cast(pl.UInt8)).to_series().to_numpy(),
        smallest=covered["claim"].to_numpy(),
        largest=covered["claim_largest"].fill_null(covered["claim"]).to_numpy(),
    )


def _outcome(pairs: _ClaimsAtResults, criterion: Criterion) -> Outcomes:
    """The claim's verdict at each result. Later lines override earlier ones."""
    of_result = pairs[criterion.outcome_column]
    if (lacks_others := _is_among(of_result, _FOR_WANT_OF_OTHERS)).any():
        of_result = np.where(lacks_others & pairs.alone, np.uint8(Outcome.ALONE), of_result)
    to_pass = pairs.min_claim[criterion]
    not_to_fail = pairs.min_claim[EN_TEST] if criterion.after_en else to_pass
    generous = 1 + ON_THRESHOLD

    outcome = np.full(len(of_result), Outcome.INCONCLUSIVE, np.uint8)
    outcome[(of_result == int(Outcome.FAIL)) & (generous * pairs.largest < not_to_fail)] = Outcome.FAIL
    outcome[generous * pairs.smallest >= to_pass] = Outcome.PASS
    outcome = np.where(pairs.obstacle > 0, pairs.obstacle, outcome)
    unassessed = (of_result > int(Outcome.INCONCLUSIVE)) & (pairs.obstacle != int(Outcome.CLAIM_UNIT))
    return np.where(unassessed, of_result, outcome)


@np.errstate(invalid="ignore", divide="ignore")
def _tally(pairs: _ClaimsAtResults, cmc_ids: pl.Series, at_result: dict[Criterion, Outcomes]) -> pl.DataFrame:
    """A row for each claim and criterion. A claim's pairs lie together, so its sums are over one run."""
    starts = run_starts(cmc_ids).arg_true().to_numpy().astype(np.intp)

    def count(holds: Bools) -> Ints:
        return np.add.reduceat(holds, starts, dtype=np.int32)

    def largest(values: Floats, holds: Bools) -> Floats:
        return np.fmax.reduceat(np.where(holds, values, np.nan), starts)

    def any_outcome(outcome: Outcomes, holds: Bools) -> Outcomes:
        return np.maximum.reduceat(outcome * holds, starts)

    deviations, risk = _deviations(pairs), _consumer_risk(pairs)
    doubt = np.maximum.reduceat(pairs["doubt"], starts)
    tallies = []
    for criterion, outcome in at_result.items():
        assessed, unsuitable = outcome <= int(Outcome.INCONCLUSIVE), _is_among(outcome, UNSUITABLE)
        passed, failed, inconclusive = (outcome == int(verdict) for verdict in _VERDICTS)
        lost = any_outcome(outcome, ~assessed & ~unsuitable & ~_is_among(outcome, HARMLESS))
        tally = {
            "cmc_id": cmc_ids.gather(starts),
            "criterion": criterion.name,
            "n_pass": count(passed),
            "n_fail": count(failed),
            "n_inconclusive": count(inconclusive),
            "n_not_assessed": count(~assessed),
            "claim_factor": largest(
                pairs.min_claim[criterion] / pairs.smallest, assessed & (pairs.smallest > 0)
            ),
            "consumer_risk": largest(risk, assessed),
            "worst_failure": largest(deviations, failed),
            "lost": np.where(lost > 0, lost, doubt),
            "unsuitable": any_outcome(outcome, unsuitable),
            "unassessed": any_outcome(outcome, ~assessed),
        }
        tallies.append(pl.DataFrame(tally))
    return pl.concat(tallies)


def _is_among(outcome: Outcomes, listed: tuple[Outcome, ...]) -> Bools:
    among: Bools = np.any([outcome == int(each) for each in listed], axis=0)
    return among


def _deviations(pairs: _ClaimsAtResults) -> Floats:
    """|d| in standard deviations, if the lab's standard is as uncertain as it claims."""
    added = np.maximum((pairs.largest / COVERAGE_FACTOR) ** 2 - pairs["u_base"] ** 2, 0)
    deviations: Floats = np.abs(pairs["d"]) / np.sqrt(pairs["u_d"] ** 2 + added)
    return deviations


def _consumer_risk(pairs: _ClaimsAtResults) -> Floats:
    width = claims.conformance_width(pairs.smallest, pairs["u_repeat"], pairs["u_x_used"], pairs["u"])
    return np.where(pairs["published"], np.nan, 1 - mass_within(width, pairs["d"], pairs["u_ref"]))


def _unapplied(eligible: pl.DataFrame, covered: pl.DataFrame) -> pl.DataFrame:
    """For each claim, the parameters that could not be held against some result that it covers."""
    covering = np.bincount(covered["pairing"].to_numpy(), minlength=eligible.height) > 0
    used = eligible.select("cmc_id", "unapplied").filter(covering).drop_nulls()
    return used.unique().group_by("cmc_id").agg(col("unapplied").sort().str.join("\n"))
