"""Values that a companion gives for a point, brought to the results' unit with all their digits."""

import polars as pl

from kcstats.ingest.results.attach import Archive
from kcstats.ingest.results.common_unit import convert_units
from kcstats.ingest.results.digits import warn_of_lost_digits, with_remainders
from kcstats.ingest.results.slips import SENTINEL_WARNING, SENTINELS

col = pl.col


def in_point_unit(
    matched: pl.DataFrame, value: str, spreads: tuple[str, ...], archive: Archive
) -> pl.DataFrame:
    """`matched` has `point_index`. It gains `least_u`, the smallest uncertainty of that point's results."""
    findings = archive.findings
    points = archive.results.group_by("point_index").agg(
        _unit=col("unit").first(),
        _mixed=col("mixed_units").first(),
        _are_differences=col("is_difference").any(),
        _near=col("value").median(),
        _reach=col("value").max() - col("value").min() + 3 * col("u").min(),
        least_u=col("u").min(),
    )
    matched = matched.join(points, on="point_index", maintain_order="left")
    matched = matched.with_columns(col("is_difference").fill_null(False) | col("_are_differences"))
    message = "The results at this point are in different units, so this needs a `unit` column. Add it."
    findings.flag(matched, col("unit").is_null() & col("_mixed"), value, message)
    # The values are few, and which remainders matter shows only in the results' unit.
    exact = convert_units(with_remainders(matched, value, 0.0), "_unit", value, spreads, "_near", findings)
    lies_apart = (exact[value] - exact["_near"]).abs() > 3 * exact["_reach"]
    is_sentinel = matched[value].is_in(SENTINELS) & lies_apart
    findings.flag(matched, is_sentinel, value, SENTINEL_WARNING, value, severity="warning")
    warn_of_lost_digits(matched, value, exact["least_u"] / exact["scale"], findings)
    exact = exact.drop("_unit", "_mixed", "_are_differences", "_near", "_reach")
    return with_remainders(exact, value, exact["least_u"])
