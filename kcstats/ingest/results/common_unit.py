"""Bring the numbers of a point to one unit.

Between two scales of temperature the units alone do not say enough: 11 mK is −273.139 °C, but a deviation of
11 mK is one of 0.011 °C. A value whose heading calls it a difference takes no offset. Any other takes it only
if that brings it nearer to the values that it is compared with.
"""

from fractions import Fraction
from itertools import combinations

import polars as pl

from kcstats.ingest.columns.cells import has_any, map_distinct_rows
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.digits import remainder_column
from kcstats.quantities import units
from kcstats.quantities.exact import split
from kcstats.tables.frames import first_of, run_starts

col = pl.col

_UNCERTAINTIES = ("u", "u_base", "u_repeat", "u_ts", "u_random", "u_common")
_CONVERSION = {"scale": pl.Float64, "_offset": pl.Float64}


def one_unit_per_point(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Convert to whichever of a point's units is commonest in its comparison.

    `mixed_units` marks the points at which a number without a unit could be of several sizes.
    """
    changes = run_starts(frame["unit"]) & ~run_starts(frame["point_index"])
    if not changes.any():
        return frame.with_columns(mixed_units=False)
    frame = frame.with_columns(_count=col("unit").count().over("comparison", "unit"))
    by_frequency = col("unit").sort_by("_count", "unit", descending=[True, False])
    frame = frame.with_columns(_usual=by_frequency.first().over("point_index"))
    message = "The unit is blank, and other results at this point are in '{}'. Fill it in."
    findings.flag(frame, col("unit").is_null() & col("_usual").is_not_null(), "unit", message, "_usual")
    _flag_unlike_kinds(frame, findings)
    frame = frame.with_columns(
        col("is_difference").any().over("point_index"),
        _near=col("value").filter(col("unit") == col("_usual")).median().over("point_index"),
    )
    frame = convert_units(frame, "_usual", "value", _UNCERTAINTIES, "_near", findings)
    frame = frame.with_columns(mixed_units=(col("scale") != 1).any().over("point_index"), unit="_usual")
    message = (
        "The manifest gives an uncertainty without a unit, and this point's results differ in theirs. "
        'Write it as "0.5 kBq".'
    )
    findings.flag(first_of(frame.filter("mixed_units", "bare_constant"), "comparison"), True, "unit", message)
    return frame.drop("_count", "_usual", "_near", "scale")


def _flag_unlike_kinds(frame: pl.DataFrame, findings: Findings) -> None:
    """Two units may each convert to the point's and not to each other, as Gy and Sv do to J/kg."""
    others = frame.filter(col("unit") != col("_usual"))
    points = others.group_by("point_index", "_usual").agg(col("unit").unique().sort())
    for (usual, stated), alike in points.filter(col("unit").list.len() > 1).group_by("_usual", "unit"):
        fitting = [unit for unit in stated if units.conversion(unit, usual)]
        for one, other in combinations(fitting, 2):
            if units.conversion(one, other) is None:
                these = col("point_index").is_in(alike["point_index"].to_list()) & (col("unit") == other)
                message = "'{}' does not convert to '{}', another unit at this point. Correct it."
                findings.flag(others, these, "unit", message, "unit", pl.lit(one))


def convert_units(
    frame: pl.DataFrame, target: str, value: str, spreads: tuple[str, ...], near: str, findings: Findings
) -> pl.DataFrame:
    """From `unit` to the unit in the column `target`, where both are stated. The frame gains `scale`.

    `spreads` take no offset. The column `near` holds a value to compare with, in the target unit.
    """
    frame = frame.hstack(map_distinct_rows(frame.select("unit", _to=target), _conversion, _CONVERSION))
    message = "'{}' does not convert to '{}', the unit of the results at this point. Correct it."
    findings.flag(frame, frame["scale"].is_null(), "unit", message, "unit", target)
    frame = frame.with_columns(col("scale").fill_null(1))
    if (frame["_offset"] != 0).any():
        frame = _without_wrong_offsets(frame, target, value, near, findings)
    converted = frame.with_columns(col(value) * col("scale") + col("_offset"), col(spreads) * col("scale"))
    if has_any(frame, remainder_column(value)):
        converted = _convert_exactly(frame, converted, target, value)
    return converted.drop("_offset")


def _conversion(old: str | None, new: str | None) -> tuple[float | None, float]:
    if old is None or new is None:
        return 1.0, 0.0
    return units.conversion(old, new) or (None, 0.0)


def _without_wrong_offsets(
    frame: pl.DataFrame, target: str, value: str, near: str, findings: Findings
) -> pl.DataFrame:
    gap = col(value) * col("scale") - col(near)
    said_to_be = col("is_difference").fill_null(False)
    seems_to_be = (gap + col("_offset")).abs() > gap.abs()
    message = (
        "{} {} is read as a difference, without the offset to {}, which would move it away from the results. "
        "If it is one, head the values `deviation`."
    )
    findings.flag(frame, seems_to_be & ~said_to_be, value, message, value, "unit", target, severity="warning")
    return frame.with_columns(_offset=pl.when(said_to_be | seems_to_be).then(0.0).otherwise("_offset"))


def _convert_exactly(frame: pl.DataFrame, converted: pl.DataFrame, target: str, value: str) -> pl.DataFrame:
    """Do the values that have a remainder again, in fractions."""
    remainder = remainder_column(value)
    places = (frame[remainder].is_not_null() & ((frame["scale"] != 1) | (frame["_offset"] != 0))).arg_true()
    rows = frame.select(value, remainder, "unit", _to=target, _takes_offset=col("_offset") != 0)[places]
    numbers = []
    for nearest, rest, old, new, takes_offset in rows.iter_rows():
        conversion = units.exact_conversion(old, new)
        assert conversion is not None
        scaled = (Fraction(nearest) + Fraction(rest)) * conversion.scale
        numbers.append(split(scaled + conversion.offset if takes_offset else scaled))
    if not numbers:
        return converted
    return converted.with_columns(
        converted[value].clone().scatter(places, [number.nearest for number in numbers]),
        converted[remainder].clone().scatter(places, [number.remainder for number in numbers]),
    )
