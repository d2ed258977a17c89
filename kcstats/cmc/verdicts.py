"""Give each claim its verdict over all its evidence (docs/cmcs.md, "Over all its results").

A true 95 % claim misses one result in twenty, so a claim is judged over its m assessed results together.
It may miss q of them and still pass. A lab's error persists from point to point, so the misses of an honest
lab come in runs. Therefore the claim fails only at more than f = max(q, ⌊m/2⌋) failures, or at a gross one.

`RULES` holds the whole decision. The rest of this module counts what the rules ask for, and words reasons.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from scipy.special import bdtr, ndtri

from kcstats.base.messages import Wording
from kcstats.cmc.evidence import ASSESSED, HARMLESS, UNSUITABLE, tally
from kcstats.cmc.proposals import with_proposals
from kcstats.cmc.superseding import find_superseded
from kcstats.messages.verdicts import Addition, Amount, Decision, Where
from kcstats.quantities import units
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import REASONS, Outcome
from kcstats.tables import claims
from kcstats.tables.frames import Frames, conform, first_of, map_distinct, table_in
from kcstats.tables.reasons import worded

col = pl.col


def _outcome_is(*outcomes: Outcome) -> pl.Expr:
    return col("outcome").is_in([int(outcome) for outcome in outcomes])


# The kinds of result. Each is a condition on a row of the tallies.
_COUNTS = col("dropped") == 0  # It is not withdrawn, outdated or too old.
_ASSESSED = _COUNTS & _outcome_is(*ASSESSED)
_PASSED = _COUNTS & _outcome_is(Outcome.PASS)
_FAILED = _COUNTS & _outcome_is(Outcome.FAIL)
_UNTESTED = _COUNTS & _outcome_is(Outcome.UNTESTED)
_MISSED = _COUNTS & _outcome_is(Outcome.FAIL, Outcome.INCONCLUSIVE)
_NOT_ASSESSED = _COUNTS & ~_outcome_is(*ASSESSED)
_DROPPED_FAILURE = ~_COUNTS & _outcome_is(Outcome.FAIL)
# These two hold for a dropped result as well, because it may have been a failure.
_LOST = ~_outcome_is(*ASSESSED, *HARMLESS, *UNSUITABLE) | (col("doubt") > 0)
_UNSUITABLE = _outcome_is(*UNSUITABLE)


@dataclass(frozen=True)
class Rule:
    """A verdict, the condition under which a claim gets it, and the sentence that says why."""

    verdict: str
    holds: pl.Expr
    reason: Wording | None = None
    example: pl.Expr | None = None  # the kind of result of which the reason names the worst


_HAS_EVIDENCE = col("m") > 0
_TOO_MANY_FAIL = col("n_fail") > col("f")
# A gap that is only suspected, or a result that cannot serve, bars a pass but is no verdict by itself.
_HAS_GAP = col("gap").is_not_null() & (_HAS_EVIDENCE | ~col("suspected"))

# The first rule that holds decides.
RULES = (
    Rule("not_assessed", col("unreadable").is_not_null(), Decision.UNREADABLE),
    # 1. Too many results fail, or one fails grossly.
    Rule("fail", _TOO_MANY_FAIL & (col("m") == 1), Decision.FAILS_AT_ONLY_RESULT, _FAILED),
    Rule("fail", _TOO_MANY_FAIL, Decision.FAILS_TOO_OFTEN, _FAILED),
    Rule("fail", col("worst_failure") > col("gross"), Decision.FAILS_GROSSLY, _FAILED),
    # 2. Evidence is missing.
    Rule("inconclusive", _HAS_GAP, Decision.GAP),
    Rule("inconclusive", col("any_lost"), Decision.LOST_RESULT, _LOST),
    Rule("inconclusive", col("any_dropped_failure"), Decision.DROPPED_FAILURE, _DROPPED_FAILURE),
    Rule("inconclusive", col("any_unsuitable") & _HAS_EVIDENCE, Decision.LOST_RESULT, _UNSUITABLE),
    # 3. A result did not test the claim.
    Rule("inconclusive", col("n_untested") > 0, Decision.UNTESTED, _UNTESTED),
    # 4. There are too many misses: in all the results, or in one recent comparison.
    Rule("inconclusive", col("n_missed") > col("allowed_misses"), Decision.MISSED, _MISSED),
    Rule("inconclusive", col("any_recent_excess"), Decision.MISSED_IN_ONE_COMPARISON, col("recent_excess")),
    # 5. The claim passes, unless nothing was assessed.
    Rule("pass", _HAS_EVIDENCE),
    Rule("not_assessed", col("n_not_assessed") > 0, Decision.NONE_ASSESSED, _NOT_ASSESSED),
    Rule("not_assessed", col("any_dropped"), Decision.ALL_DROPPED, ~_COUNTS),
    Rule("not_assessed", pl.lit(True), Decision.NO_EVIDENCE),
)

_PASSES_IN_PART = (col("verdict") == "pass") & ~col("whole_range")

# Each of these sentences that holds is added to the reason. They do not change the verdict.
ADDITIONS = (
    (col("failed_where_inconsistent"), Addition.INCONSISTENT),
    # The missing comparison might have superseded the failure.
    ((col("verdict") == "fail") & _HAS_GAP, Decision.GAP),
    (
        (col("verdict") == "not_assessed") & col("gap").is_not_null() & col("unreadable").is_null(),
        Decision.GAP,
    ),
    (_PASSES_IN_PART & (col("tested_min") == col("tested_max")), Addition.ONE_PLACE_TESTED),
    (_PASSES_IN_PART & (col("tested_min") < col("tested_max")), Addition.PART_TESTED),
    (col("indirect_comparison").is_not_null(), Addition.INDIRECT),
    (col("caution").is_not_null(), Addition.CAUTION),
    (col("blank_comparison").is_not_null() & (col("blank_point").fill_null("") == ""), Addition.NO_VALUES),
    (col("blank_point") != "", Addition.BLANK_VALUE),
    # With their dates, some results might have been superseded, and fewer misses would have been allowed.
    (col("any_undated") & col("in_several_comparisons") & (col("n_missed") > 0), Addition.ORDER_UNKNOWN),
    (col("any_undated") & col("evidence_since").is_not_null(), Addition.MAY_BE_TOO_OLD),
    (col("unapplied").is_not_null(), Addition.UNAPPLIED),
)

# These flags are true of a claim if any of its results is of that kind.
_FLAGS = {
    "any_lost": _LOST,
    "any_dropped_failure": _DROPPED_FAILURE,
    "any_unsuitable": _UNSUITABLE,
    "any_recent_excess": col("recent_excess"),
    "any_dropped": ~_COUNTS,
    "any_undated": _ASSESSED & col("last_year").is_null(),
}


def judge_scenario(register: Frames, frames: Frames, scenario: str, thresholds: Mapping[str, Any]) -> Frames:
    """Return the verdicts on all claims in one scenario, and the results that are superseded for them."""
    dated = table_in(frames, claims.DATED)
    superseded = find_superseded(dated, thresholds)
    superseded = superseded.hstack(dated.select("cmc_id", "batch", "row")[superseded["index"]])
    remaining = dated.with_row_index().join(superseded, on="index", how="anti", maintain_order="left")
    tallies = pl.concat([table_in(frames, claims.TALLIES), tally(remaining)])

    # A case is one claim under one criterion.
    criteria = pl.DataFrame({"criterion": [criterion.name for criterion in CRITERIA]})
    cases = _claims(register, frames, superseded).join(criteria, how="cross", maintain_order="left_right")
    cases = cases.with_row_index("case")
    numbers = cases.select("case", "cmc_id", "criterion")
    tallies = tallies.join(numbers, on=["cmc_id", "criterion"], maintain_order="left")
    tallies = _with_recent_excess(tallies, thresholds)

    cases = cases.join(_totals(tallies), on="case", how="left", maintain_order="left")
    cases = cases.with_columns(col("^n_.*$").fill_null(0))
    cases = _with_whole_range(_decided(cases, thresholds), thresholds)
    cases = cases.hstack(_reasons(cases, tallies, thresholds).struct.unnest())
    cases = with_proposals(cases, table_in(register, claims.CMCS))
    return {
        claims.CMC_VERDICTS.name: conform(claims.CMC_VERDICTS, cases, scenario=scenario),
        claims.SUPERSEDED.name: conform(claims.SUPERSEDED, superseded, scenario=scenario),
    }


def verdicts_of_counts(counts: pl.DataFrame, thresholds: Mapping[str, Any]) -> pl.Series:
    """Return the verdicts on claims that rest on one comparison and lack no evidence, as in a simulation.

    `counts` has `n_pass`, `n_fail`, `n_inconclusive`, `n_untested` and `worst_failure`.
    """
    nothing_else = dict.fromkeys([*_FLAGS, "suspected"], False) | {"n_not_assessed": 0}
    return _decided(counts.with_columns(**nothing_else, unreadable=None, gap=None), thresholds)["verdict"]


@cache
def tolerated_misses(m: int, share: float, quantile: float = 0.95) -> int:
    """Return q, the quantile of Binomial(m, share): the misses among m results that bad luck explains."""
    if not m or not share:
        return 0
    return int(np.argmax(bdtr(np.arange(m + 1), m, share) >= quantile * (1 - ON_THRESHOLD)))


def _claims(register: Frames, frames: Frames, superseded: pl.DataFrame) -> pl.DataFrame:
    """Return each claim with what holds for it under every criterion."""
    message = pl.when(col("reason").is_not_null()).then(pl.struct("reason", "reason_data"))
    cmcs = table_in(register, claims.CMCS).select(
        "cmc_id", "lab", "range_min", "range_max", "range_unit", unreadable=message
    )
    gaps = first_of(table_in(frames, claims.GAPS).sort("suspected", "reason"), "cmc_id")
    parameters = table_in(frames, claims.UNAPPLIED).unique().sort("parameter")
    blanks = table_in(frames, claims.NO_VALUES).sort("point_name", "comparison")
    by_claim = (
        gaps.select("cmc_id", "suspected", gap=message),
        superseded.group_by("cmc_id").len("n_superseded"),
        parameters.group_by("cmc_id").agg(unapplied=col("parameter").str.join(", ")),
        first_of(blanks, "cmc_id").select("cmc_id", blank_comparison="comparison", blank_point="point_name"),
    )
    for columns in by_claim:
        cmcs = cmcs.join(columns, on="cmc_id", how="left")
    return cmcs.sort("cmc_id")


def _number_of(kind: pl.Expr) -> pl.Expr:
    """Return how many results of this kind each row of the tallies stands for."""
    return pl.when(kind).then("n").otherwise(0)


def _with_recent_excess(tallies: pl.DataFrame, thresholds: Mapping[str, Any]) -> pl.DataFrame:
    """Add `recent_excess`, which marks the misses of a recent or undated comparison that has too many."""
    one_comparison = ("case", "comparison")
    tallies = tallies.with_columns(
        comparison_m=_number_of(_ASSESSED).sum().over(one_comparison),
        comparison_missed=_number_of(_MISSED).sum().over(one_comparison),
    )
    year = pl.when(_ASSESSED).then("last_year")
    age = year.max().over("case") - year.max().over(one_comparison)
    is_recent = (age < thresholds["recent_years"]) | _FLAGS["any_undated"].any().over(one_comparison)
    has_excess = _MISSED & (col("comparison_missed") > col("comparison_allowed"))
    tallies = tallies.with_columns(comparison_allowed=_allowed_misses(tallies["comparison_m"], thresholds))
    return tallies.with_columns(recent_excess=has_excess & is_recent & (thresholds["recent_years"] > 0))


def _totals(tallies: pl.DataFrame) -> pl.DataFrame:
    """Return the counts and extremes of each case, over all its comparisons."""
    is_zero = col("caution") == int(Outcome.CLAIM_IS_ZERO)
    is_cautioned = _ASSESSED & (col("caution") > 0)
    each = tallies.select(
        "case",
        pl.when(_ASSESSED).then(
            col("claim_factor", "consumer_risk", "tested_min", "tested_max", "place_unit")
        ),
        n_pass=_number_of(_PASSED),
        n_fail=_number_of(_FAILED),
        n_inconclusive=_number_of(_ASSESSED & ~_PASSED & ~_FAILED),
        n_untested=_number_of(_UNTESTED),
        n_not_assessed=_number_of(_NOT_ASSESSED),
        worst_failure=pl.when(_FAILED).then("deviation"),
        last_tested=pl.when(_ASSESSED).then("last_year"),
        indirect_comparison=pl.when(_ASSESSED & col("indirect")).then("comparison"),
        caution=pl.when(is_cautioned).then("caution"),
        comparison=pl.when(_ASSESSED).then("comparison"),
        no_factor_helps=pl.when(is_zero).then(_FAILED).otherwise(_ASSESSED & col("claim_factor").is_null()),
        **_FLAGS,
    )
    totals = each.group_by("case").agg(
        col("^n_.*$").sum(),
        col(*_FLAGS, "no_factor_helps").any(),
        col("tested_min").min(),
        col("tested_max", "last_tested", "claim_factor", "consumer_risk", "worst_failure").max(),
        # Any one of these would do. The largest does not depend on the order of the batches.
        col("place_unit", "indirect_comparison", "caution").max(),
        in_several_comparisons=col("comparison").min() != col("comparison").max(),
    )
    # No factor mends a claim that fails where it is 0, or where no claim passes a user's own criterion.
    return totals.with_columns(claim_factor=pl.when(~col("no_factor_helps")).then("claim_factor"))


def _tolerated(m: pl.Series, thresholds: Mapping[str, Any]) -> pl.Series:
    """Return q for each number of results."""
    share, quantile = thresholds["tolerated_share"], thresholds["tolerated_quantile"]
    return map_distinct(m, lambda count: tolerated_misses(count, share, quantile), pl.Int32)


def _allowed_misses(m: pl.Series, thresholds: Mapping[str, Any]) -> pl.Expr:
    """Return the misses that a pass allows: q, but none among few results, and never all of them."""
    is_enough = pl.lit(m) >= max(int(thresholds["few_results"]), 1)
    return pl.when(is_enough).then(pl.min_horizontal(_tolerated(m, thresholds), m - 1)).otherwise(0)


def _decided(cases: pl.DataFrame, thresholds: Mapping[str, Any]) -> pl.DataFrame:
    """Add the limits that the rules ask for, the number of the `rule` that decides, and its `verdict`.

    `gross` is the deviation beyond which a failure is gross: Φ⁻¹(1 − 0.005/m) standard deviations.
    """
    m = cases["n_pass"] + cases["n_fail"] + cases["n_inconclusive"]
    f = pl.lit(_tolerated(m, thresholds))
    if thresholds["persistent_errors"] and thresholds["tolerated_share"] > 0:
        f = pl.max_horizontal(f, (m * thresholds["persistent_share"] + ON_THRESHOLD).floor().cast(pl.Int32))
    one_tail = thresholds["gross_risk"] / 2
    cases = cases.with_columns(
        m=m,
        f=f,
        n_missed=col("n_fail") + col("n_inconclusive") - col("n_untested"),
        allowed_misses=_allowed_misses(m, thresholds),
        gross=map_distinct(m, lambda count: -float(ndtri(one_tail / max(count, 1))), pl.Float64),
    )
    first_rule = pl.coalesce(pl.when(rule.holds).then(number) for number, rule in enumerate(RULES))
    cases = cases.with_columns(rule=first_rule)
    return cases.with_columns(verdict=pl.Series([rule.verdict for rule in RULES]).gather(cases["rule"]))


def _with_whole_range(cases: pl.DataFrame, thresholds: Mapping[str, Any]) -> pl.DataFrame:
    """Add whether the tested places come near both ends of the claim's range, and where they stop if not."""
    cases = cases.with_columns(unit=pl.coalesce("range_unit", "place_unit"))
    low, high = col("range_min"), col("range_max")
    # The ratio of two temperatures in °C, or of two levels in dB, has no meaning.
    arbitrary_zero = pl.lit(map_distinct(cases["unit"].fill_null(""), units.has_arbitrary_zero, pl.Boolean))
    includes_zero = (low <= 0) & (high >= 0)
    reach: float = thresholds["reach"] * (1 + ON_THRESHOLD)
    distance: pl.Expr = (thresholds["reach_share"] + ON_THRESHOLD) * (high - low)

    def is_reached(end: pl.Expr, tested: pl.Expr) -> pl.Expr:
        by_ratio = ~arbitrary_zero & (tested / end).is_between(1 / reach, reach)
        by_distance = (arbitrary_zero | includes_zero) & ((tested - end).abs() <= distance)
        return (by_ratio | by_distance | tested.is_close(end)).fill_null(False)

    reaches_low, reaches_high = is_reached(low, col("tested_min")), is_reached(high, col("tested_max"))
    has_range = low.is_not_null() | high.is_not_null()
    return cases.with_columns(whole_range=pl.when(has_range).then(reaches_low & reaches_high)).with_columns(
        untested_below=pl.when(_PASSES_IN_PART & ~reaches_low).then("tested_min"),
        untested_above=pl.when(_PASSES_IN_PART & ~reaches_high).then("tested_max"),
    )


def _reasons(cases: pl.DataFrame, tallies: pl.DataFrame, thresholds: Mapping[str, Any]) -> pl.Series:
    """Return the reason of each case: the sentence of its rule, and then each addition that holds."""
    cases = cases.join(_examples(cases, tallies), on="case", how="left", maintain_order="left")
    cases = cases.with_columns(
        tested_from=_amounts(cases, pl.when(_PASSES_IN_PART).then("tested_min")),
        tested_to=_amounts(cases, pl.when(_PASSES_IN_PART).then("tested_max")),
        caution=_text_of(col("caution")),
        evidence_since=pl.lit(thresholds["evidence_since"], pl.Int32),
    )
    of_rules = [(col("rule") == number, rule.reason) for number, rule in enumerate(RULES) if rule.reason]
    reasons = worded(cases, *of_rules)
    for holds, addition in ADDITIONS:
        if cases.select(holds.any()).item():
            reasons = _followed_by(reasons, worded(cases, (holds, addition)))
    return reasons


def _examples(cases: pl.DataFrame, tallies: pl.DataFrame) -> pl.DataFrame:
    """Return for each case the worst result of the kind that its rule names, with `where` and `cause`."""
    tallies = tallies.with_columns(cases["rule"].gather(tallies["case"]))
    is_of_the_kind = pl.any_horizontal(
        (col("rule") == number) & rule.example
        for number, rule in enumerate(RULES)
        if rule.example is not None
    )
    # A tie goes to the first name, so that the reason does not depend on how the files fell into batches.
    worst_first = tallies.filter(is_of_the_kind).sort(
        pl.when(_outcome_is(Outcome.FAIL)).then("deviation"),
        *("claim_factor", "comparison", "point", "outcome", "doubt", "dropped"),
        descending=[True, True, False, False, False, False, False],
        nulls_last=True,
    )
    examples = first_of(worst_first, "case")
    has_point, has_year = col("point") != "", col("year").is_not_null()
    where = worded(
        examples,
        (has_point & has_year, Where.POINT),
        (has_point, Where.UNDATED_POINT),
        (has_year, Where.COMPARISON),
        (True, Where.UNDATED_COMPARISON),
    )
    examples = examples.with_columns(cases["verdict"].gather(examples["case"]))
    is_missing_evidence = (col("verdict") == "inconclusive") & ~_outcome_is(*ASSESSED, *HARMLESS)
    cause = (
        pl.when(is_missing_evidence)
        .then("outcome")
        .when(col("doubt") > 0)
        .then("doubt")
        .when(col("dropped") > 0)
        .then("dropped")
        .otherwise("outcome")
    )
    return examples.select(
        *("case", "deviation", "comparison_m", "comparison_missed", "comparison_allowed"),
        where=where,
        cause=_text_of(cause),
        failed_where_inconsistent=_outcome_is(Outcome.FAIL) & ~col("consistent"),
    )


def _text_of(outcome: pl.Expr) -> pl.Expr:
    """Return the reason that belongs to each code of `Outcome`."""
    return outcome.replace_strict(REASONS, default=None, return_dtype=pl.String)


def _amounts(rows: pl.DataFrame, number: pl.Expr) -> pl.Series:
    """Return the number of each row with its `unit`, if it has one."""
    rows = rows.with_columns(number=number)
    is_given = col("number").is_not_null()
    return worded(rows, (is_given & col("unit").is_not_null(), Amount.WITH_UNIT), (is_given, Amount.BARE))


def _followed_by(first: pl.Series, second: pl.Series) -> pl.Series:
    """Return the two columns of sentences as one. Either may be NULL in a row."""
    pairs = pl.DataFrame({"first": first, "second": second})
    both = worded(pairs, (col("first").is_not_null() & col("second").is_not_null(), Addition.BOTH))
    return pairs.select(pl.coalesce(both, "first", "second")).to_series()
