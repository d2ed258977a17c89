"""Bring the values of a point to one unit, without losing any of their digits.

**Offsets.** Between two scales of temperature, the units alone do not say enough. 11 mK is −273.139 °C, but
a deviation of 11 mK is a deviation of 0.011 °C. A value whose heading calls it a difference takes no offset.
Any other value takes the offset only if that brings it nearer to the values that it is compared with.

**Angles.** 179.9° and −179.9° are only 0.2° apart. If the values at a point span more than half a turn, and
whole turns bring them within a quarter of a turn, then those turns are added.

**Digits.** A few values have more digits than a float holds. For those, the *remainder* is kept: the number
as typed, less its nearest float (see `quantities.rounding`). Whether a value needs its remainder depends only
on its own file, so the answer is the same in any batch.
"""

from fractions import Fraction
from itertools import combinations

import polars as pl

from kcstats.ingest.columns.cells import digits_column, has_any, map_distinct_rows
from kcstats.ingest.columns.uncertainties import doubt_of_spelling
from kcstats.ingest.findings import Findings
from kcstats.messages.results import PointValues
from kcstats.quantities import units
from kcstats.quantities.rounding import FLOAT_DIGITS, NEEDS_REMAINDER, remainder_of, short_digits, split
from kcstats.tables.frames import distinct, first_of, map_distinct, run_starts

col = pl.col

UNCERTAINTIES = ("u", "u_base", "u_repeat", "u_ts", "u_random", "u_common")  # of a validated result
_CONVERSION = {"scale": pl.Float64, "_offset": pl.Float64, "_doubt": pl.String}

# The step between neighbouring floats, as a share of their size.
_DOUBLE_STEP = 2.0**-52
_SINGLE_STEP = 2.0**-23
_HARMLESS_STEP = 0.05  # as a share of the uncertainty


def one_unit_per_point(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Convert the results of each point to whichever of its units is commonest in the comparison.

    The frame gains `mixed_units`. It marks the points where a number without a unit would be ambiguous.
    """
    unit_changes = run_starts(frame["unit"]) & ~run_starts(frame["point_index"])
    if not unit_changes.any():
        return frame.with_columns(mixed_units=False)
    frame = frame.with_columns(_count=col("unit").count().over("comparison", "unit"))
    commonest = col("unit").sort_by("_count", "unit", descending=[True, False]).first()
    frame = frame.with_columns(target_unit=commonest.over("point_index"))
    lacks_unit = col("unit").is_null() & col("target_unit").is_not_null()
    findings.flag(frame, lacks_unit, "unit", PointValues.NO_UNIT, unit=col("target_unit"))
    _refuse_unlike_kinds(frame, findings)

    in_target_unit = col("value").filter(col("unit") == col("target_unit"))
    frame = frame.with_columns(
        is_difference=col("is_difference").any().over("point_index"),
        typical_value=in_target_unit.median().over("point_index"),
    )
    frame = convert_units(frame, "value", UNCERTAINTIES, findings)
    frame = frame.with_columns(mixed_units=(col("scale") != 1).any().over("point_index"), unit="target_unit")
    ambiguous = first_of(frame.filter("mixed_units", "constant_lacks_unit"), "comparison")
    findings.flag(ambiguous, True, "unit", PointValues.CONSTANT_NEEDS_UNIT)
    return frame.drop("_count", "target_unit", "typical_value", "scale")


def _refuse_unlike_kinds(frame: pl.DataFrame, findings: Findings) -> None:
    """Refuse two units that convert to the point's unit but not to each other, as Gy and Sv beside J/kg."""
    converted = frame.filter(col("unit") != col("target_unit"))
    points = converted.group_by("point_index", "target_unit").agg(col("unit").unique().sort())
    points = points.filter(col("unit").list.len() > 1)
    for (target, stated), alike in points.group_by("target_unit", "unit"):
        convertible = [unit for unit in stated if units.conversion(unit, target)]
        for one, other in combinations(convertible, 2):
            if units.conversion(one, other) is None:
                rows = converted.filter(unit=other).join(alike, on="point_index", how="semi")
                findings.flag(rows, True, "unit", PointValues.UNLIKE_KINDS, unit=other, other=one)


def convert_units(
    frame: pl.DataFrame, value: str, uncertainties: tuple[str, ...], findings: Findings
) -> pl.DataFrame:
    """Convert the columns from `unit` to `target_unit`, where both are stated. The frame gains `scale`.

    The frame's column `typical_value` holds a value to compare with, in the target unit.
    """
    frame = frame.hstack(map_distinct_rows(frame.select("unit", "target_unit"), _conversion, _CONVERSION))
    both_units = {"unit": col("unit"), "target": col("target_unit")}
    findings.flag(frame, frame["scale"].is_null(), "unit", PointValues.DOES_NOT_CONVERT, **both_units)
    findings.flag_stored(frame, "unit", "_doubt")
    frame = frame.with_columns(col("scale").fill_null(1)).drop("_doubt")
    if (frame["_offset"] != 0).any():
        frame = _without_offsets_of_differences(frame, value, findings)
    converted = frame.with_columns(
        col(value) * col("scale") + col("_offset"), col(uncertainties) * col("scale")
    )
    if has_any(frame, _remainder_column(value)):
        converted = _convert_exactly(frame, converted, value)
    return converted.drop("_offset")


def _conversion(old: str | None, new: str | None) -> tuple[float | None, float, str | None]:
    """Return a row of `_CONVERSION`. Its scale is None if the units do not convert."""
    conversion = units.conversion_if_stated(units.literally(old or ""), units.literally(new or ""))
    if conversion is None:
        return None, 0.0, None
    doubt = doubt_of_spelling(old, new)
    return conversion.scale, conversion.offset, doubt.to_json() if doubt else None


def _without_offsets_of_differences(frame: pl.DataFrame, value: str, findings: Findings) -> pl.DataFrame:
    gap = col(value) * col("scale") - col("typical_value")
    is_headed_so = col("is_difference").fill_null(False)
    seems_so = (gap + col("_offset")).abs() > gap.abs()
    figures = {"value": col(value), "unit": col("unit"), "target": col("target_unit")}
    findings.flag(frame, seems_so & ~is_headed_so, value, PointValues.TAKEN_AS_DIFFERENCE, **figures)
    return frame.with_columns(_offset=pl.when(is_headed_so | seems_so).then(0.0).otherwise("_offset"))


def _convert_exactly(original: pl.DataFrame, converted: pl.DataFrame, value: str) -> pl.DataFrame:
    """Convert the values that have a remainder once more, in exact fractions."""
    remainder = _remainder_column(value)
    has_changed = (original["scale"] != 1) | (original["_offset"] != 0)
    places = (original[remainder].is_not_null() & has_changed).arg_true()
    if places.is_empty():
        return converted
    numbers = []
    rows = original.select(value, remainder, "unit", "target_unit", "_offset")[places]
    for nearest, rest, old_unit, new_unit, offset in rows.iter_rows():
        conversion = units.exact_conversion(units.literally(old_unit), units.literally(new_unit))
        assert conversion is not None
        scaled = (Fraction(nearest) + Fraction(rest)) * conversion.scale
        numbers.append(split(scaled + conversion.offset if offset else scaled))
    return converted.with_columns(
        converted[value].clone().scatter(places, [number.nearest for number in numbers]),
        converted[remainder].clone().scatter(places, [number.remainder for number in numbers]),
    )


def wrap_angles(frame: pl.DataFrame, group: list[str], findings: Findings) -> pl.DataFrame:
    """Add whole turns to the angles of each group, where that brings them together. Most stay as they are."""
    if not any(map(units.whole_turn, distinct(frame["unit"]))):
        return frame
    value, turn = col("value"), col("_turn")
    frame = frame.with_columns(
        _turn=map_distinct(frame["unit"], units.whole_turn, pl.Float64),
        _middle=value.quantile(0.5, "higher").over(group),
    )
    frame = frame.with_columns(_wrapped=_nearest_turn(value, col("_middle"), turn))
    is_split = _span("value").over(group) > turn / 2
    comes_together = _span("_wrapped").over(group) <= turn / 4
    return _with_wrapped(frame, "value", is_split & comes_together, "unit", findings).drop("_middle")


def wrap_to_results(rows: pl.DataFrame, value: str, findings: Findings) -> pl.DataFrame:
    """Add whole turns to a companion's angles, where that brings them close to `typical_value`."""
    if not any(map(units.whole_turn, distinct(rows["target_unit"]))):
        return rows
    rows = rows.with_columns(_turn=map_distinct(rows["target_unit"], units.whole_turn, pl.Float64))
    rows = rows.with_columns(_wrapped=_nearest_turn(col(value), col("typical_value"), col("_turn")))
    comes_close = (col("_wrapped") - col("typical_value")).abs() <= col("_turn") / 4
    return _with_wrapped(rows, value, comes_close, "target_unit", findings)


def _span(name: str) -> pl.Expr:
    return col(name).max() - col(name).min()


def _nearest_turn(angle: pl.Expr, near: pl.Expr, turn: pl.Expr) -> pl.Expr:
    """Return the angle with as many whole turns added as bring it closest to `near`."""
    return angle + turn * ((near - angle) / turn).round()


def _with_wrapped(
    frame: pl.DataFrame, value: str, where: pl.Expr, unit: str, findings: Findings
) -> pl.DataFrame:
    changes = where & (col("_wrapped") != col(value))
    figures = {"value": col(value), "wrapped": col("_wrapped"), "unit": col(unit)}
    findings.flag(frame, changes, value, PointValues.ANGLE_WRAPPED, **figures)
    wrapped = pl.when(changes).then("_wrapped").otherwise(value)
    return frame.with_columns(wrapped.alias(value)).drop("_turn", "_wrapped")


def _remainder_column(name: str) -> str:
    return f"{name}_remainder"


def with_remainders(frame: pl.DataFrame, name: str, uncertainty: pl.Series | float) -> pl.DataFrame:
    """Add the column's remainders where they matter beside the uncertainty. Elsewhere they are NULL.

    A remainder that the frame has already is kept.
    """
    remainder = _remainder_column(name)
    matters = (frame[name].abs() > NEEDS_REMAINDER * uncertainty).fill_null(False)
    if not matters.any():
        return frame.with_columns(pl.lit(None, pl.Float64).alias(remainder))
    rows = frame.filter(matters)
    found = []
    for value, typed, known in zip(
        rows[name], _as_typed(rows, name), _or_blank(rows, remainder), strict=True
    ):
        found.append(remainder_of(value, typed) if known is None and typed else known)
    blanks = frame[name].clear(frame.height)
    column = blanks.scatter(matters.arg_true(), pl.Series(found, dtype=pl.Float64))
    return frame.with_columns(column.alias(remainder))


def _as_typed(rows: pl.DataFrame, name: str) -> pl.Series:
    """Return the digits of each value as a person typed them, or NULL for a value that was computed.

    Stored floats count as typed if all those of their table have 15 digits or fewer.
    """
    texts = _or_blank(rows, digits_column(name))
    stored = rows[name].set(texts.is_not_null(), None)
    rows = rows.select("origin", text=texts, short=map_distinct(stored, short_digits))
    table_is_typed = pl.coalesce("text", "short").is_not_null().all().over("origin")
    return rows.select(pl.coalesce("text", pl.when(table_is_typed).then("short"))).to_series()


def _or_blank(frame: pl.DataFrame, name: str) -> pl.Series:
    """Return the column, or one of blanks if the frame lacks it."""
    blanks = pl.Series(name, dtype=pl.String).clear(frame.height)
    return frame.get_column(name, default=blanks)


def warn_of_lost_digits(frame: pl.DataFrame, name: str, uncertainty: pl.Series, findings: Findings) -> None:
    """Warn of values that a float, or the 15 digits of a spreadsheet, rounded before kcstats saw them."""
    size = frame[name].abs() / uncertainty
    is_coarse = size * _DOUBLE_STEP > _HARMLESS_STEP
    if name == "value" and "single_precision" in frame.columns:
        is_coarse |= frame["single_precision"] & (size * _SINGLE_STEP > _HARMLESS_STEP)
    if not is_coarse.any():
        return
    coarse = frame.filter(is_coarse)
    mantissa = _or_blank(coarse, digits_column(name)).str.replace(r"[eE].*", "")
    significant = mantissa.str.replace_all(r"\D", "").str.strip_chars_start("0")
    has_all_digits = (significant.str.len_bytes() > FLOAT_DIGITS).fill_null(False)
    findings.flag(coarse, ~has_all_digits, name, PointValues.DIGITS_LOST)
