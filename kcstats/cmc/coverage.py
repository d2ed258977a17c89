"""Find the eligible results that lie in a claim's range, and what it claims at each of them.

A result whose place is unknown may lie anywhere, so it counts as covered. Otherwise a point that loses its
reference value would slip out of the range, and losing evidence could make a pass.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from kcstats.cmc.parameters import parse_parameters
from kcstats.cmc.placing import BY_CONDITION as BY_CONDITION
from kcstats.cmc.placing import BY_NOMINAL as BY_NOMINAL
from kcstats.cmc.placing import BY_X_REF as BY_X_REF
from kcstats.quantities.claim_tables import Limits, range_of, table_of
from kcstats.quantities.intervals import Amount
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Ints
from kcstats.tables import claims

col = pl.col
_NUMBERS_OF_CLAIM = ("claim", "claim_at_max", "claim_slope", "k", "range_min", "range_max")
_OF_PAIRING = (
    *("placed_by", "condition_place", "to_range", "range_offset", "factor", "share_of"),
    *("common_unit", "to_common", "common_offset", "quantity_in_doubt", "analyte_in_doubt"),
    *("indirect", "widened"),
)
# A reference value is never exactly the round number that labels a row of a table. This share is near enough.
_NEAR_A_LABEL = 0.01


def covered_results(
    cmcs: pl.DataFrame,
    eligible: pl.DataFrame,
    members: pl.DataFrame,
    nominal: Floats,
    x_ref: Floats,
    to_percent: Floats,
) -> pl.DataFrame:
    """Return a row for each claim and each result that it covers, in the order of `eligible`.

    `to_percent` puts the unit of a star's readings in the % of its results. It is 1 for all other results.

    | column | meaning |
    |---|---|
    | `pairing`, `row` | the row of `eligible`, and the result's row in its batch |
    | `place`, `placed_by` | where the result lies, in the range's unit, and what gives that place |
    | `common_place`, `common_unit` | that place in a unit that all comparisons share |
    | `tested_min`, `tested_max` | the part of the range that the result tests |
    | `indirect` | whether it is evidence by a manifest's [supports] |
    | `claim`, `claim_largest` | the claim at k = 2 in the result's unit, and its upper limit if it has one |
    | `to_result` | what puts 1 claim_unit in the result's unit |
    | `obstacle` | 0, or the `Outcome` that says why the claim cannot be held against the result |
    """
    of_claims = cmcs.select("cmc_id", "form", *_NUMBERS_OF_CLAIM)
    candidates = eligible.select("cmc_id", "group_id", *_OF_PAIRING)
    candidates = candidates.join(of_claims, on="cmc_id", maintain_order="left")
    pairing, row = _in_range(candidates, members, nominal, x_ref)
    # There may be millions of pairs, and an enumeration is far quicker to copy and compare than text.
    candidates = candidates.drop("cmc_id", "group_id").with_columns(
        col("placed_by", "share_of").cast(pl.Enum([BY_NOMINAL, BY_CONDITION, BY_X_REF])),
        col("form").cast(pl.Enum(claims.FORMS)),
        relative=col("share_of").is_not_null(),
    )
    pairs = candidates[pairing].with_columns(
        pairing=pairing,
        row=row,
        to_percent=to_percent[row],
        nominal=pl.Series(nominal[row], nan_to_null=True),
        x_ref=pl.Series(x_ref[row], nan_to_null=True),
    )
    pairs = pairs.with_columns(place=_chosen_by("placed_by") * col("to_range") + col("range_offset"))
    pairs = pairs.with_columns(tested_min="place", tested_max="place", cell_in_doubt=False)
    if candidates["widened"].any():
        overlaps = eligible.select("same_analyte", "overlap_min", "overlap_max")[pairing]
        pairs = _at_smallest_in_overlap(pairs.hstack(overlaps))

    forms = candidates["form"].unique().to_list()
    has_limits = (col("form") == "limits") | (col("form") == "table")
    largest = pl.when(has_limits).then(pl.max_horizontal("claim", "claim_at_max"))
    pairs = pairs.with_columns(claim=_as_registered(col("place"), forms), claim_largest=largest)
    if "table" in forms:
        pairs = _with_cells(pairs, cmcs, eligible)

    size = pl.when("relative").then(_chosen_by("share_of").abs()).otherwise(1)
    pairs = pairs.with_columns(to_result=col("factor") * size * col("to_percent"))
    at_k_2 = col("to_result") * COVERAGE_FACTOR / col("k")
    return pairs.with_columns(col("claim", "claim_largest") * at_k_2).select(
        *("pairing", "row", "place", "placed_by", "common_unit", "tested_min", "tested_max", "indirect"),
        *("claim", "claim_largest", "to_result"),
        common_place=col("place") * col("to_common") + col("common_offset"),
        obstacle=_obstacle(),
    )


def claim_over_range(cmc: Mapping[str, Any], places: Floats, relative: bool) -> Floats:
    """Return the claim of a row of `cmcs` at these places, in its claim_unit and at k = 2.

    For a table, or a claim that is known only within limits, this is the smaller limit.
    """
    if cmc["form"] == "constant":  # most claims are, and a report may ask for thousands of them
        return np.full(len(places), cmc["claim"] * COVERAGE_FACTOR / cmc["k"])
    numbers = {name: pl.lit(cmc[name], pl.Float64) for name in _NUMBERS_OF_CLAIM}
    along = pl.DataFrame({"place": places}).with_columns(
        form=pl.lit(cmc["form"]), relative=relative, **numbers
    )
    at_k_2 = _as_registered(col("place"), [cmc["form"]]) * COVERAGE_FACTOR / col("k")
    return along.select(at_k_2).to_series().to_numpy()


def _chosen_by(name: str) -> pl.Expr:
    """Return the nominal value, the condition's place or the reference value, as the column `name` says."""
    return (
        pl.when(col(name) == BY_NOMINAL)
        .then("nominal")
        .when(col(name) == BY_CONDITION)
        .then("condition_place")
        .otherwise("x_ref")
    )


def _obstacle() -> pl.Expr:
    """Return 0, or the outcome that says why the claim cannot be held against the result."""
    has_range = col("range_min").is_not_null() | col("range_max").is_not_null()
    # A share of a set point of 0 is a claim of 0. A reference value of 0 is that of deviations, and no size.
    is_share_of_zero = (col("share_of") != BY_X_REF) & (col("claim") == 0)
    has_size = ((col("claim") > 0) | is_share_of_zero).fill_null(False)
    causes = {
        Outcome.CLAIM_UNIT: col("factor").is_null(),
        Outcome.CLAIM_QUANTITY: col("quantity_in_doubt"),
        Outcome.CLAIM_ANALYTE: col("analyte_in_doubt"),
        Outcome.CLAIM_PLACE: has_range & col("place").is_null(),
        Outcome.CLAIM_CELL: col("cell_in_doubt"),
    }
    first_cause = [pl.when(holds).then(int(outcome)) for outcome, holds in causes.items()]
    return pl.coalesce(*first_cause, pl.when(has_size).then(0).otherwise(int(Outcome.CLAIM_PLACE))).cast(
        pl.UInt8
    )


# The claim at a result


def _as_registered(x: pl.Expr, forms: Sequence[str] = claims.FORMS) -> pl.Expr:
    """Return the claim at the place x, in its own unit and at its own k. Of two limits it is the smaller.

    To save time, only the formulas of the given forms are calculated.
    """
    low, high = col("range_min"), col("range_max")
    a, b, at_max = col("claim"), col("claim_slope"), col("claim_at_max")
    share = ((x - low) / (high - low)).clip(0, 1)
    # The KCDB makes both ends of a relative claim absolute, and the line runs between those.
    between_absolutes = (a * low.abs() * (1 - share) + at_max * high.abs() * share) / x.abs()
    interpolated = (
        pl.when(low == high)
        .then(pl.min_horizontal(a, at_max))
        .when(col("relative") & (low * high >= 0) & (x != 0))
        .then(between_absolutes)
        .otherwise(a + (at_max - a) * share)
    )
    formulas = {
        "constant": a,
        "limits": pl.min_horizontal(a, at_max),
        "table": a,
        "interpolated": interpolated,
        "linear": a + b * x.abs(),
        "quadrature": (a**2 + (b * x) ** 2).sqrt(),
    }
    return pl.coalesce(
        *(pl.when(col("form") == form).then(formulas[form]) for form in forms), pl.lit(None, pl.Float64)
    )


def _at_smallest_in_overlap(pairs: pl.DataFrame) -> pl.DataFrame:
    """Move each result that [supports] widens to the level of the overlap at which the claim is smallest.

    Every form of claim only rises or only falls over a range of levels, so that level is an end. A constant
    claim is placed at the level that is nearest to the measured one.
    """
    low, high, measured = col("overlap_min"), col("overlap_max"), col("place")
    nearest = pl.min_horizontal(pl.max_horizontal(measured, low), high)
    # A result for the claim's own analyte tests its own level too, even if [supports] leaves that out.
    in_range = (measured >= col("range_min")).fill_null(True) & (measured <= col("range_max")).fill_null(True)
    direct = pl.when(col("same_analyte") & in_range).then(measured)
    pairs = pairs.with_columns(best=pl.coalesce(direct, nearest))
    for end in (low, high):
        is_smaller = _as_registered(end) < _as_registered(col("best")) * (1 - ON_THRESHOLD)
        pairs = pairs.with_columns(best=pl.when(is_smaller).then(end).otherwise("best"))
    return pairs.with_columns(
        place=pl.when("widened").then("best").otherwise(measured),
        tested_min=pl.when("widened").then(pl.min_horizontal(low, direct, "best")).otherwise(measured),
        tested_max=pl.when("widened").then(pl.max_horizontal(high, direct, "best")).otherwise(measured),
    )


def _with_cells(pairs: pl.DataFrame, cmcs: pl.DataFrame, eligible: pl.DataFrame) -> pl.DataFrame:
    """Look the results up in the claims that are tables, and drop those at which a table claims nothing."""
    # Over a whole overlap with [supports], only the limits of a table are known.
    in_table = (col("form") == "table") & ~col("widened")
    cases = pairs.filter(in_table).select("pairing", "place").unique()
    of_pairing = eligible.select("cmc_id", "amounts", "placed_by")[cases["pairing"]]
    records = cmcs.join(of_pairing, on="cmc_id", how="semi").rows_by_key("cmc_id", named=True, unique=True)
    found = []
    for place, (cmc_id, amounts, placed_by) in zip(cases["place"], of_pairing.iter_rows(), strict=True):
        found.append(_look_up(records[cmc_id], amounts, place, placed_by) or (None, None))
    cells = pl.DataFrame(found, schema={"smallest": pl.Float64, "largest": pl.Float64}, orient="row")
    pairs = pairs.join(
        cases.hstack(cells), on=cases.columns, how="left", nulls_equal=True, maintain_order="left"
    )

    smallest, largest = col("smallest").fill_nan(None), col("largest").fill_nan(None)
    return pairs.filter(~in_table | col("smallest").is_not_null()).with_columns(
        claim=pl.when(in_table).then(smallest).otherwise("claim"),
        claim_largest=pl.when(~in_table).then("claim_largest").when(largest > smallest).then(largest),
        cell_in_doubt=in_table & col("smallest").is_nan(),
    )


def _look_up(cmc: Mapping[str, Any], stated: str, place: float | None, placed_by: str) -> Limits | None:
    """Return what a claim's table says at one result. `stated` holds the result's amounts, as JSON."""
    amounts = [Amount(value, unit) for value, unit in json.loads(stated)]
    range_unit = cmc["range_unit"]
    if range_unit:
        amounts = [amount for amount in amounts if not amount.converts_to(range_unit)]
    if range_unit and place is not None and math.isfinite(place):
        amounts.append(Amount(place, range_unit))
    claimed = [
        each for parameter in parse_parameters(cmc["parameters"] or "") for each in parameter.intervals
    ]
    span = range_of(cmc)
    nearness = _NEAR_A_LABEL if placed_by == BY_X_REF else 0.0
    return table_of(cmc).claim_at(amounts, [*claimed, span] if span else claimed, nearness)


# The results within a range


def _in_range(
    candidates: pl.DataFrame, members: pl.DataFrame, nominal: Floats, x_ref: Floats
) -> tuple[Ints, Ints]:
    """Return the candidate and the result of each covered pair, sorted by candidate."""
    rows, groups = members["row"].to_numpy(), members["group_id"].to_numpy()
    by_nominal = (candidates["placed_by"] == BY_NOMINAL).to_numpy()
    covering, covered = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
    for is_chosen, places in ((by_nominal, nominal), (~by_nominal, x_ref)):
        chosen = np.flatnonzero(is_chosen)
        if len(chosen):
            candidate, member = _search(candidates[chosen], groups, places[rows])
            covering.append(chosen[candidate])
            covered.append(rows[member])
    candidate, row = np.concatenate(covering), np.concatenate(covered)
    order = np.argsort(candidate, kind="stable")
    return candidate[order], row[order]


def _search(candidates: pl.DataFrame, groups: Ints, places: Floats) -> tuple[Ints, Ints]:
    """Return each candidate with each member of its group that lies in its range.

    To try every pair would be too slow. So the members are sorted by one whole number, which stands for
    their group and the rank of their place. The members in a range are then one run of that order.
    """
    levels, rank = np.unique(places, return_inverse=True)  # NaN, if there is any, is the last level
    n_known, keys_per_group = np.count_nonzero(~np.isnan(levels)), len(levels) + 1
    keys = groups.astype(np.int64) * keys_per_group + rank
    order = np.argsort(keys, kind="stable")
    keys = keys[order]

    first_key = candidates["group_id"].to_numpy().astype(np.int64) * keys_per_group
    low = np.searchsorted(levels[:n_known], _end_of_range(candidates, "range_min", -1), side="left")
    high = np.searchsorted(levels[:n_known], _end_of_range(candidates, "range_max", 1), side="right")
    # Each candidate takes two runs: the members in its range, and the members without a place.
    starts = np.searchsorted(keys, np.concatenate([first_key + low, first_key + n_known]))
    ends = np.searchsorted(keys, np.concatenate([first_key + high, first_key + keys_per_group]))
    counts = np.maximum(ends - starts, 0)
    run = np.repeat(np.arange(len(counts)), counts)
    within_run = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
    return run % candidates.height, order[starts[run] + within_run]


def _end_of_range(candidates: pl.DataFrame, end: str, outwards: int) -> Floats:
    """Return one end of each range in the results' unit, moved outwards a little to allow for rounding.

    The end is infinite if there is none, and if matching has already decided on the whole group.
    """
    limit = (col(end) + outwards * ON_THRESHOLD * col(end).abs() - col("range_offset")) / col("to_range")
    is_decided = col("widened") | (col("placed_by") == BY_CONDITION)
    return (
        candidates.select(pl.when(~is_decided).then(limit).fill_null(outwards * np.inf))
        .to_series()
        .to_numpy()
    )
