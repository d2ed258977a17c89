"""Hold each claim against each result that it covers, in one batch and scenario.

docs/cmcs.md, "A claim at one result", gives the rules. A finding is what one result says about one claim,
under every criterion. Findings without a year are added up here. Those with a year are handed on one by
one, because a comparison in another batch may supersede them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from kcstats.cmc.coverage import BY_NOMINAL, BY_X_REF, covered_results
from kcstats.cmc.names import POINT_NAME, with_keys
from kcstats.cmc.smallest_claims import SmallestClaims, smallest_claims
from kcstats.quantities import units
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion, thresholds_at
from kcstats.stats.formulas import COVERAGE_FACTOR, min_claim
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.probability import mass_within
from kcstats.stats.reference import Outcomes
from kcstats.tables import claims, families, inputs, outcomes
from kcstats.tables.frames import Frames, conform, empty, map_distinct, run_starts, stack, table_in
from kcstats.tables.thresholds import for_each_result

col = pl.col

ASSESSED = (Outcome.PASS, Outcome.FAIL, Outcome.INCONCLUSIVE, Outcome.UNTESTED)
# The lab was alone at the point, is the reference itself, or is the only linking lab. Nothing could have
# tested such a result. Every other reason for giving no verdict is missing evidence.
HARMLESS = (Outcome.ALONE,)
# These results are there, but cannot serve this criterion or this claim. They are missing evidence too. But
# a claim that has only such results is not assessed, while one that lost its evidence is inconclusive.
UNSUITABLE = (
    Outcome.NO_TRANSFER,
    Outcome.NO_OWN_UNCERTAINTY,
    Outcome.BASE_NOT_DEFINITE,
    Outcome.CLAIM_UNIT,
    Outcome.CLAIM_PLACE,
    Outcome.CLAIM_ANALYTE,
    Outcome.CLAIM_QUANTITY,
    Outcome.CLAIM_CELL,
)


@dataclass(frozen=True)
class _Pairs:
    """Claims at the results that they cover. Each array has an entry for each pair, with NaN for NULL."""

    row: Ints  # the result's place in its batch
    claim: Floats  # of a claim that is known only within limits, the smaller limit
    claim_largest: Floats
    obstacle: Outcomes  # 0, or why the claim cannot be held against the result
    u_base: Floats
    supported: SmallestClaims  # for all the results of the batch
    margin: float

    def smallest_claim(self, criterion: Criterion) -> Floats:
        """Return the smallest claim that each pair's result supports."""
        return np.asarray(min_claim(self.u_base, self.supported.support[criterion].u_extra[self.row]))

    def passes(self, u_extra: Floats | float) -> Bools:
        """Return whether each claim passes at a result that asks for this much uncertainty beyond u_base."""
        # Uncertainties are quoted to two digits, so a claim may be a little below the lab's own 2·u_base.
        needed = min_claim(self.u_base, u_extra) * np.where(u_extra == 0, 1 - self.margin, 1)
        passes: Bools = self.claim * (1 + ON_THRESHOLD) >= needed
        return passes

    def outcome(self, criterion: Criterion) -> Outcomes:
        """Return the claim's verdict at each result, or the reason why it has none."""
        support = self.supported.support[criterion]
        not_to_fail = self.smallest_claim(EN_TEST if criterion.after_en else criterion)
        is_too_small = self.claim_largest * (1 + ON_THRESHOLD) < not_to_fail
        unassessed = support.unassessed[self.row]
        first_that_holds = (
            (self.obstacle == Outcome.CLAIM_UNIT, self.obstacle),
            (unassessed > 0, unassessed),
            (self.obstacle > 0, self.obstacle),
            (self.passes(support.u_extra[self.row]), np.uint8(Outcome.PASS)),
            (support.failed[self.row] & is_too_small, np.uint8(Outcome.FAIL)),
            (self.passes(support.u_extra_if_exact[self.row]), np.uint8(Outcome.INCONCLUSIVE)),
        )
        conditions, choices = zip(*first_that_holds, strict=True)
        return np.asarray(np.select(conditions, choices, np.uint8(Outcome.UNTESTED)), np.uint8)

    def deviation(self) -> Floats:
        """Return |d_exclusive| in standard deviations, if the lab's standard is as uncertain as it claims."""
        added = np.maximum((self.claim_largest / COVERAGE_FACTOR) ** 2 - self.u_base**2, 0)
        variance = self.supported.u_d_exclusive[self.row] ** 2 + added
        return np.asarray(np.abs(self.supported.d_exclusive[self.row]) / np.sqrt(variance))


@np.errstate(all="ignore")  # A result that is not assessed has NaN for its numbers.
def weigh_scenario(register: Frames, frames: Frames, scenario: str, thresholds: Mapping[str, Any]) -> Frames:
    """Return the evidence of one batch, and its share of each claim's verdict."""
    eligible = table_in(frames, claims.PAIRINGS).filter(col("exclusion").is_null())
    if eligible.is_empty():
        return {}
    cmcs, results = table_in(register, claims.CMCS), table_in(frames, inputs.RESULTS)
    assessed, references = table_in(frames, outcomes.ASSESSMENTS), table_in(frames, outcomes.REFERENCE_VALUES)
    x_ref = references["x_ref"].gather(results["point_index"]).to_numpy()
    # Published degrees of equivalence stand against 0, which is not the size of their measurand.
    is_published = (references["method"] == "published").gather(results["point_index"]).to_numpy()
    x_ref = np.where(is_published, np.nan, x_ref)
    # In a star, the pilot's mean is that size.
    x_ref = np.where(results["level"].is_null().to_numpy(), x_ref, results["level"].to_numpy())
    to_percent = np.where(results["in_percent"].to_numpy(), 100 / np.abs(x_ref), 1)
    members = table_in(frames, claims.GROUPS)
    covered = covered_results(cmcs, eligible, members, results["nominal"].to_numpy(), x_ref, to_percent)
    if covered.is_empty():
        return {}

    thresholds = for_each_result(thresholds, table_in(frames, outcomes.COMPARISON_THRESHOLDS), results)
    row = covered["row"].to_numpy().astype(np.intp)
    pairs = _Pairs(
        row=row,
        claim=covered["claim"].to_numpy(),
        claim_largest=covered["claim_largest"].fill_null(covered["claim"]).to_numpy(),
        obstacle=covered["obstacle"].to_numpy(),
        u_base=results["u_base"].to_numpy()[row],
        supported=smallest_claims(results, assessed, references["method"], thresholds),
        margin=thresholds["claim_margin"],
    )
    described = _described(results, assessed, references, table_in(frames, families.WEAKENED), thresholds)
    findings = _findings(pairs, covered.hstack(described[row]), eligible["cmc_id"])
    is_dated = findings["year"].is_not_null()
    tables = {
        claims.EVIDENCE: findings,
        claims.JUDGED_AGAIN: _judged_again(pairs.supported),
        claims.UNAPPLIED: _unapplied(eligible, covered),
        claims.TALLIES: tally(findings.filter(~is_dated)),
    }
    if is_dated.any():
        findings = _with_sharpness(findings, pairs, thresholds).filter(is_dated)
        tables[claims.DATED] = _with_comparable_places(findings, cmcs)
    batch = eligible["batch"][0]
    return {
        table.name: conform(table, rows, scenario=scenario, batch=batch) for table, rows in tables.items()
    }


def _described(
    results: pl.DataFrame,
    assessed: pl.DataFrame,
    references: pl.DataFrame,
    weakened: pl.DataFrame,
    thresholds: Mapping[str, Any],
) -> pl.DataFrame:
    """Return what the findings need to know of each result of the batch."""
    doubt = (
        pl.when("order_unknown")
        .then(int(Outcome.ORDER_UNKNOWN))
        .when(col("point_index").is_in(weakened["point_index"].implode()))
        .then(int(Outcome.WEAKENED))
        .otherwise(0)
    )
    dropped = (
        pl.when(col("standing") == inputs.WITHDRAWN)
        .then(int(Outcome.WITHDRAWN))
        .when(col("standing") == inputs.OUTDATED)
        .then(int(Outcome.OUTDATED))
        .when(col("year") < pl.lit(thresholds["evidence_since"], pl.Int32))
        .then(int(Outcome.TOO_OLD))
        .otherwise(0)
    )
    of_point = references.select("consistent", point_name=POINT_NAME)
    return pl.concat(
        [
            results.select(
                *("comparison", "condition", "point", "year", "analyte", "nominal", "nominal_unit"),
                *("u", "u_repeat"),
                unit=pl.when(col("level").is_null()).then("unit").otherwise("level_unit"),
                doubt=doubt.cast(pl.UInt8),
                dropped=dropped.cast(pl.UInt8),
            ),
            assessed.select("d", "u_ref", "u_x_used", "published", "caution"),
            of_point[results["point_index"]],
        ],
        how="horizontal",
    )


def _findings(pairs: _Pairs, rows: pl.DataFrame, cmc_of_pairing: pl.Series) -> pl.DataFrame:
    """Add the outcome and the claim factor under each criterion, and the numbers that hold for all."""
    columns: dict[str, Floats | Outcomes] = {
        "deviation": pairs.deviation(),
        "consumer_risk": _consumer_risk(pairs.claim, rows),
    }
    for criterion in CRITERIA:
        columns[criterion.outcome_column] = pairs.outcome(criterion)
        factor = np.where(pairs.claim > 0, pairs.smallest_claim(criterion) / pairs.claim, np.nan)
        columns[f"claim_factor_{criterion.suffix}"] = factor
    return rows.with_columns(
        *(pl.Series(name, values, nan_to_null=True) for name, values in columns.items()),
        cmc_id=cmc_of_pairing.gather(rows["pairing"]),
        caution=pl.when(col("claim") == 0)
        .then(int(Outcome.CLAIM_IS_ZERO))
        .otherwise("caution")
        .cast(pl.UInt8),
        place_unit=pl.when(col("placed_by") == BY_X_REF)
        .then("unit")
        .otherwise(pl.coalesce("nominal_unit", "unit")),
    )


def _consumer_risk(claim: Floats, rows: pl.DataFrame) -> Floats:
    """Return 1 − p_conformance of each claim. A published degree of equivalence gives none."""
    u_repeat, u_x, u, d, u_ref = (
        rows[name].to_numpy() for name in ("u_repeat", "u_x_used", "u", "d", "u_ref")
    )
    risk = 1 - mass_within(claims.conformance_width(claim, u_repeat, u_x, u), d, u_ref)
    return np.where(rows["published"].to_numpy(), np.nan, risk)


def tally(findings: pl.DataFrame) -> pl.DataFrame:
    """Add up the findings that are alike, for each claim, criterion and comparison.

    Each row of the result names its worst finding, so that a reason can point to it.
    """
    if findings.is_empty():
        return empty(claims.TALLIES)
    alike = ("cmc_id", "comparison", "dropped", "doubt", "caution", "indirect")
    # Numbers are much faster to group by than texts. The findings of one claim and comparison stand together.
    starts = pl.any_horizontal(pl.lit(run_starts(findings[name])) for name in alike)
    findings = findings.with_columns(run=starts.cum_sum()).with_row_index("finding")
    tallies = []
    for criterion in CRITERIA:
        outcome, claim_factor = col(criterion.outcome_column), col(f"claim_factor_{criterion.suffix}")
        if criterion.extension:  # Its factor is NULL where no claim passes, and `max` would skip that.
            is_zero = col("caution") == int(Outcome.CLAIM_IS_ZERO)
            claim_factor = claim_factor.fill_null(pl.when(~is_zero).then(np.inf))
        # A dropped result that this criterion cannot judge must not hide a failure under A.
        falls_back = (col("dropped") > 0) & outcome.is_in([int(each) for each in UNSUITABLE])
        severity = pl.when(outcome == int(Outcome.FAIL)).then("deviation").otherwise(claim_factor)
        of_criterion = findings.with_columns(
            outcome=pl.when(falls_back).then(EN_TEST.outcome_column).otherwise(outcome),
            claim_factor=claim_factor,
            severity=severity.fill_null(0),
        )
        sums = of_criterion.group_by("run", "outcome", maintain_order=True).agg(
            col("claim_factor", "consumer_risk", "deviation", "tested_max").max(),
            col("tested_min").min(),
            n=pl.len(),
            last_year=col("year").max(),
            worst=col("finding").max_by("severity"),
        )
        worst = findings.select(*alike, "year", "consistent", "place_unit", point="point_name")[sums["worst"]]
        tallies.append(conform(claims.TALLIES, sums.hstack(worst), criterion=criterion.name))
    return stack(claims.TALLIES, tallies)


def _with_sharpness(findings: pl.DataFrame, pairs: _Pairs, thresholds: Mapping[str, Any]) -> pl.DataFrame:
    """Add whether each result tests its claim, what error it can see, and what error it asks others to see.

    The errors are in the claim's own unit, since comparisons may differ in theirs.
    """
    supported, of_en = pairs.supported, pairs.supported.support[EN_TEST]
    findings = findings.with_columns(
        d_exclusive=supported.d_exclusive[pairs.row],
        u_d_exclusive=supported.u_d_exclusive[pairs.row],
        failed=of_en.failed[pairs.row],
        unassessed=of_en.unassessed[pairs.row],
        covers_u_base=pairs.passes(0.0),
    )
    is_lost = ~col("unassessed").is_in([0, *map(int, HARMLESS)]) | (col("doubt") > 0)
    # A result that lost its verdict may have failed by any error that its own uncertainty does not cover.
    en_threshold = pl.lit(thresholds_at(thresholds, pairs.row)[EN_TEST.threshold])
    least_failure = en_threshold * COVERAGE_FACTOR * col("u_x_used")
    error = pl.when(is_lost).then(least_failure).otherwise(col("d_exclusive").abs()) / col("to_result")
    is_assessed = col(EN_TEST.outcome_column).is_in([int(each) for each in ASSESSED])
    is_sound = (col("doubt") == 0) & (col("dropped") == 0)
    return findings.with_columns(
        tests_claim=is_assessed & is_sound & col("covers_u_base"),
        resolution=COVERAGE_FACTOR * col("u_d_exclusive") / col("to_result"),
        error_to_see=pl.when(is_lost | col("failed")).then(
            pl.when(error.is_finite()).then(error).otherwise(0)
        ),
    )


def _with_comparable_places(findings: pl.DataFrame, cmcs: pl.DataFrame) -> pl.DataFrame:
    """Add the columns by which `superseding` tells whether results of two comparisons are at one place."""
    of_claim = cmcs.select(
        "cmc_id",
        has_range=col("range_min").is_not_null() | col("range_max").is_not_null(),
        names_analyte=col("analyte").is_not_null(),
    )
    findings = with_keys(findings).join(of_claim, on="cmc_id", maintain_order="left")
    unit = findings["nominal_unit"].fill_null("")
    dimension = map_distinct(unit, lambda name: units.coherent(name)[0])
    scale = map_distinct(unit, lambda name: units.coherent(name)[1].scale, pl.Float64)
    offset = map_distinct(unit, lambda name: units.coherent(name)[1].offset, pl.Float64)

    has_place = col("has_range") | (col("placed_by") != BY_X_REF)
    # Such a set point is a parameter, as a frequency is. A pass at 1 kHz says nothing about 1 MHz.
    has_other_nominal = col("nominal").is_not_null() & (col("placed_by") != BY_NOMINAL)
    return findings.with_columns(
        placed_by_x_ref=col("placed_by") == BY_X_REF,
        common_unit=pl.when(has_place).then("common_unit"),
        place_from=pl.when("has_range").then("tested_min").otherwise("common_place"),
        place_to=pl.when("has_range").then("tested_max").otherwise("common_place"),
        common_nominal=col("nominal") * scale + offset,
        nominal_dimension=pl.when(has_other_nominal).then(dimension),
        same_point=pl.when(~has_place & ~has_other_nominal).then("point"),
        analyte_key=pl.when(~col("names_analyte")).then("analyte_key"),
    )


def _judged_again(supported: SmallestClaims) -> pl.DataFrame:
    rows = supported.judged_again
    u_extra = {f"u_extra_{c.suffix}": support.u_extra[rows] for c, support in supported.support.items()}
    return pl.DataFrame({"row": rows} | u_extra)


def _unapplied(eligible: pl.DataFrame, covered: pl.DataFrame) -> pl.DataFrame:
    """Return the parameters of each claim that could not be held against some result that it covers."""
    used = eligible.select("cmc_id", "unapplied")[covered["pairing"].unique()].drop_nulls()
    parameters = used.select("cmc_id", parameter=col("unapplied").str.split("\n")).explode("parameter")
    return parameters.unique().sort(pl.all())
