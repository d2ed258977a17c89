"""Find the results that a later comparison has superseded (docs/cmcs.md, "Superseded results").

A result is superseded for a claim when one other comparison has later results of the lab that tested the
claim, could have seen the old error, and span the old result's place. The comparisons may lie in different
batches, so this step sees the dated results of the whole archive.
"""

from collections.abc import Mapping
from typing import Any

import polars as pl

from kcstats.stats.options import ON_THRESHOLD
from kcstats.tables.frames import first_of

col = pl.col

# Only results that are alike in all of these can supersede one another. Each is NULL where it plays no part.
_ALIKE = ["cmc_id", "condition", "analyte_key", "common_unit", "nominal_dimension", "same_point"]


def find_superseded(dated: pl.DataFrame, thresholds: Mapping[str, Any]) -> pl.DataFrame:
    """Return the `index` of each superseded row of `dated`, with `later_comparison` and `later_year`."""
    # Most claims rest on a single comparison, and need no more work.
    dated = dated.with_row_index().filter(col("comparison").n_unique().over("cmc_id") > 1)
    if dated.is_empty() or not thresholds["supersede"]:
        return dated.clear().select("index", later_comparison="comparison", later_year="year")
    # Results that are alike share a track, and the later results of one comparison and year form a group.
    dated = dated.with_columns(track=col("index").min().over(_ALIKE))

    spans = _spans_by_resolution(dated.filter("tests_claim"))
    later = first_of(spans, "group").select("group", "track", "later_comparison", "later_year")
    candidates = (
        dated.select("index", "track", "comparison", "year", col("error_to_see").fill_null(float("inf")))
        .join(later, on="track")
        .filter(
            col("later_comparison") != col("comparison"),
            col("later_year") >= col("year") + thresholds["supersede_years"],
        )
    )
    # This keeps the span of just those later results whose resolution is below the old error.
    sharp_enough = candidates.sort("error_to_see").join_asof(
        spans.drop("track", "later_comparison", "later_year"),
        left_on="error_to_see",
        right_on="resolution",
        by="group",
        allow_exact_matches=False,
        check_sortedness=False,
    )
    by_comparison = (
        sharp_enough.drop_nulls("resolution")
        .group_by("index", "later_comparison")
        .agg(
            col("lowest_place", "lowest_nominal").min(),
            col("highest_place", "highest_nominal", "later_year").max(),
        )
    )
    superseding = by_comparison.join(dated, on="index").filter(_is_spanned(thresholds))
    latest_first = superseding.sort(
        "index", "later_year", "later_comparison", descending=[False, True, False]
    )
    return first_of(latest_first, "index").select("index", "later_comparison", "later_year")


def _spans_by_resolution(tests: pl.DataFrame) -> pl.DataFrame:
    """Return for each result the span of those in its comparison and year that are at least as sharp.

    A spectrum has thousands of results. With these running limits, an old result needs one look-up in each
    later comparison, and not one for each of its results.
    """
    tests = tests.drop_nulls("resolution").sort("resolution", "index")
    tests = tests.with_columns(group=col("index").min().over("track", "comparison", "year"))
    return tests.select(
        "group",
        "track",
        "resolution",
        later_comparison="comparison",
        later_year="year",
        lowest_place=col("place_from").cum_min().over("group"),
        highest_place=col("place_to").cum_max().over("group"),
        lowest_nominal=col("common_nominal").cum_min().over("group"),
        highest_nominal=col("common_nominal").cum_max().over("group"),
    )


def _is_spanned(thresholds: Mapping[str, Any]) -> pl.Expr:
    """Return whether the later results span an old one: in its place, and in any other nominal value."""
    margin: float = thresholds["span_margin"] + ON_THRESHOLD
    factor = thresholds["span_factor"] * (1 + ON_THRESHOLD)

    def within_margin(first: str, last: str, lowest: pl.Expr, highest: pl.Expr) -> pl.Expr:
        return (col(first) >= lowest - margin * lowest.abs()) & (
            col(last) <= highest + margin * highest.abs()
        )

    lowest, highest = col("lowest_place"), col("highest_place")
    # Dividing widens a positive lower end, and multiplying a negative one. Neither changes the sign.
    widened_lowest = pl.min_horizontal(lowest / factor, lowest * factor)
    widened_highest = pl.max_horizontal(highest / factor, highest * factor)
    place_is_spanned = (
        pl.when("placed_by_x_ref")
        .then((col("place_from") >= widened_lowest) & (col("place_to") <= widened_highest))
        .otherwise(within_margin("place_from", "place_to", lowest, highest))
    )
    nominal_is_spanned = within_margin(
        "common_nominal", "common_nominal", col("lowest_nominal"), col("highest_nominal")
    )
    has_no_place, has_no_other_nominal = col("common_unit").is_null(), col("nominal_dimension").is_null()
    return (has_no_place | place_is_spanned) & (has_no_other_nominal | nominal_is_spanned)
