"""Which of its eligible results lie in a claim's range, and what it claims at each of them.

A result's place is its nominal value, and else the reference value. A result with neither may lie anywhere,
so it counts as covered: a point that loses its reference value must not slip out of the range.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Ints

col = pl.col
_OF_CLAIM = ("claim", "claim_at_max", "claim_slope", "k", "range_min", "range_max", "form")
_OF_PAIRING = (
    "to_range",
    "range_offset",
    "factor",
    "relative",
    "of_nominal",
    "placed_by_nominal",
    "common_unit",
    "to_common",
    "common_offset",
)
BY_NOMINAL, BY_CONDITION, BY_X_REF = "nominal", "condition", "x_ref"


def covered_results(
    cmcs: pl.DataFrame, eligible: pl.DataFrame, members: pl.DataFrame, nominal: Floats, x_ref: Floats
) -> pl.DataFrame:
    """A row for each claim and covered result, in the order of `eligible`.

    It has `pairing` (the row of `eligible`), `row`, `place`, `unplaced`, and at k = 2 `claim` and
    `claim_largest`. The claim is NULL where its units do not fit or it needs a place that is unknown.
    """
    candidates = eligible.select("cmc_id", "group_id", *_OF_PAIRING).join(
        cmcs.select("cmc_id", *_OF_CLAIM), on="cmc_id", maintain_order="left"
    )
    pairing, row = _in_range(candidates, members, nominal, x_ref)
    pairs = candidates.drop("cmc_id", "group_id")[pairing].with_columns(
        pairing=pairing,
        row=row,
        nominal=pl.Series(nominal[row], nan_to_null=True),
        x_ref=pl.Series(x_ref[row], nan_to_null=True),
    )
    place = pl.when("placed_by_nominal").then("nominal").otherwise("x_ref") * col("to_range") + col(
        "range_offset"
    )
    share_of = pl.when("of_nominal").then("nominal").otherwise("x_ref").abs()
    to_result = col("factor") * pl.when("relative").then(share_of).otherwise(1) * COVERAGE_FACTOR / col("k")
    has_range = col("range_min").is_not_null() | col("range_max").is_not_null()
    largest = pl.when(col("form") == "limits").then(pl.max_horizontal("claim", "claim_at_max"))
    covered = pairs.with_columns(place=place).select(
        "pairing",
        "row",
        "place",
        "common_unit",
        common_place=col("place") * col("to_common") + col("common_offset"),
        placed_by=pl.when("placed_by_nominal").then(pl.lit(BY_NOMINAL)).otherwise(pl.lit(BY_X_REF)),
        tested_min="place",
        tested_max="place",
        indirect=False,
        unplaced=has_range & col("place").is_null(),
        claim=_as_registered() * to_result,
        claim_largest=largest * to_result,
        to_result=to_result,
    )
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
    return covered.hstack(covered.hstack(of_pairing).select(obstacle=obstacle.cast(pl.UInt8)))


def claim_over_range(cmc: Mapping[str, Any], places: Floats, relative: bool) -> Floats:
    """A row of `cmcs` at places in its `range_unit`: the claim in its `claim_unit`, at k = 2.

    Of a claim known only within limits this is the smaller one.
    """
    row = pl.DataFrame([{name: cmc[name] for name in _OF_CLAIM}]).cast(
        dict.fromkeys(_OF_CLAIM[:-1], pl.Float64)
    )
    along = row.join(
        pl.DataFrame({"place": places, "relative": relative}), how="cross", maintain_order="right"
    )
    return along.select(_as_registered() * COVERAGE_FACTOR / col("k")).to_series().to_numpy()


def _as_registered() -> pl.Expr:
    """The claim at `place`, in its own unit and at its own k. Of one known within limits, the smaller."""
    x, low, high = col("place"), col("range_min"), col("range_max")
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
    forms = {
        "constant": a,
        "limits": pl.min_horizontal(a, at_max),
        "interpolated": interpolated,
        "linear": a + b * x.abs(),
        "quadrature": (a**2 + (b * x) ** 2).sqrt(),
    }
    return pl.coalesce(pl.when(col("form") == form).then(claim) for form, claim in forms.items())


def _in_range(
    candidates: pl.DataFrame, members: pl.DataFrame, nominal: Floats, x_ref: Floats
) -> tuple[Ints, Ints]:
    """The candidate and the result of each covered pair, sorted by candidate."""
    rows, groups = members["row"].to_numpy(), members["group_id"].to_numpy()
    found = [(np.zeros(0, np.intp), np.zeros(0, np.intp))]
    for by_nominal, places in ((True, nominal), (False, x_ref)):
        chosen = np.flatnonzero(candidates["placed_by_nominal"].to_numpy() == by_nominal)
        if len(chosen):
            candidate, member = _search(candidates[chosen], groups, places[rows])
            found.append((chosen[candidate], rows[member]))
    candidate, row = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.argsort(candidate, kind="stable")
    return candidate[order], row[order]


def _search(candidates: pl.DataFrame, groups: Ints, places: Floats) -> tuple[Ints, Ints]:
    """An interval join: sort the results by group and place, and look each range up."""
    levels, rank = np.unique(places, return_inverse=True)  # NaN, if there is any, is the last level
    n_known, stride = np.count_nonzero(~np.isnan(levels)), len(levels) + 1
    keys = groups.astype(np.int64) * stride + rank
    order = np.argsort(keys, kind="stable")
    keys, first_key = keys[order], candidates["group_id"].to_numpy().astype(np.int64) * stride

    low = np.searchsorted(levels[:n_known], _limit(candidates, "range_min", -1), side="left")
    high = np.searchsorted(levels[:n_known], _limit(candidates, "range_max", 1), side="right")
    # Each candidate takes two runs of the sorted results: those in its range, and those without a place.
    starts = np.searchsorted(keys, np.concatenate([first_key + low, first_key + n_known]))
    ends = np.searchsorted(keys, np.concatenate([first_key + high, first_key + stride]))
    counts = np.maximum(ends - starts, 0)
    run = np.repeat(np.arange(len(counts)), counts)
    within_run = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
    return run % candidates.height, order[starts[run] + within_run]


def _limit(candidates: pl.DataFrame, end: str, outwards: int) -> Floats:
    """An end of each range in the results' unit, widened for rounding. It is infinite where there is none."""
    limit = (col(end) + outwards * ON_THRESHOLD * col(end).abs() - col("range_offset")) / col("to_range")
    return candidates.select(limit.fill_null(outwards * np.inf)).to_series().to_numpy()
