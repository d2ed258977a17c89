"""Bring the numbers of a point to one unit."""

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.quantities import units
from kcstats.tables.frames import first_of

col = pl.col

_SCALED = ("u", "u_base", "u_repeat", "u_ts", "u_random", "u_common")


def one_unit_per_point(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Convert to whichever of a point's units is commonest in its comparison.

    `mixed_units` marks such points.
    """
    differs = col("unit").ne_missing(col("unit").shift()) & (col("point_index") == col("point_index").shift())
    if not frame.select(differs.any()).item():
        return frame.with_columns(mixed_units=False)
    frame = frame.with_columns(_count=col("unit").count().over("comparison", "unit"), _differs=differs)
    usual = col("unit").sort_by("_count", "unit", descending=[True, False]).first().over("point_index")
    frame = frame.with_columns(_usual=usual, mixed_units=col("_differs").any().over("point_index"))
    message = "The unit is blank, and other results at this point are in '{}'. Fill it in."
    findings.flag(frame, col("unit").is_null() & col("_usual").is_not_null(), "unit", message, "_usual")
    frame = convert_units(frame, "_usual", "value", _SCALED, findings)
    really_mixed = (col("scale") != 1).any().over("point_index")
    frame = frame.with_columns(mixed_units=really_mixed, unit="_usual")
    bare = col("mixed_units") & col("bare_constant")
    message = (
        "The manifest gives an uncertainty without a unit, and this point's results differ in theirs. "
        'Write it as "0.5 kBq".'
    )
    findings.flag(frame.filter(bare).pipe(first_of, "comparison"), True, "unit", message)
    return frame.drop("_count", "_differs", "_usual", "scale")


def convert_units(
    frame: pl.DataFrame, target: str, value: str, spreads: tuple[str, ...], findings: Findings
) -> pl.DataFrame:
    """From `unit` to the unit in the column `target`, where both are stated. The frame gains `scale`."""
    scale, offset = pl.lit(1.0), pl.lit(0.0)
    for old, new in frame.select("unit", target).drop_nulls().unique().iter_rows():
        these = (col("unit") == old) & (col(target) == new)
        converted = units.conversion(old, new)
        if converted is None:
            findings.flag(
                frame,
                these,
                "unit",
                "'{}' does not convert to '{}', the unit of the results at this point. Correct it.",
                "unit",
                target,
            )
        elif converted != (1, 0):
            scale = pl.when(these).then(converted[0]).otherwise(scale)
            offset = pl.when(these).then(converted[1]).otherwise(offset)
    return frame.with_columns(
        col(value) * scale + offset, *(col(name) * scale for name in spreads), scale=scale
    )
