"""Gather the units that a table states. One may stand in a column, in a heading or in a cell, but alike."""

import polars as pl

from kcstats.ingest.columns.cells import stated_unit, states_unit, unit_column
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading
from kcstats.quantities import units
from kcstats.quantities.intervals import read_amount
from kcstats.tables.frames import distinct, first_of

col = pl.col

# Where each number's unit is kept.
_UNIT_OF = {
    "value": "unit",
    "x_ref": "unit",
    "nominal": "nominal_unit",
    "abscissa": "abscissa_unit",
    "claim": "claim_unit",
    "claim_at_max": "claim_unit",
    "range_min": "range_unit",
    "range_max": "range_unit",
}
_IN_RESULTS_UNIT = ("covariance", "true_value", "bias", "true_u")
_MAY_BE_PERCENT = ("r", "weight")


def gather_units(frame: pl.DataFrame, headings: dict[str, Heading], findings: Findings) -> pl.DataFrame:
    """Move each number's unit to the column that keeps it. The uncertainties' units stay where they are."""
    for name, heading in headings.items():
        if name in _UNIT_OF:
            frame = gather_unit(frame, name, _UNIT_OF[name], heading, findings)
        elif name in vocabulary.NUMBERS and name not in (*vocabulary.UNCERTAINTIES, "u_abscissa"):
            frame = _as_pure_number(frame, name, heading, findings)
    return frame


def gather_unit(
    frame: pl.DataFrame, name: str, target: str, heading: Heading | None, findings: Findings
) -> pl.DataFrame:
    """Move one column's unit to the column `target`, with which it must agree."""
    if target not in frame.columns:
        frame = frame.with_columns(pl.lit(None, pl.String).alias(target))
    if not states_unit(frame, name, heading):
        return frame
    frame = frame.with_columns(_own=stated_unit(frame, name, heading))
    message = f"This is said to be in both '{{}}' and '{{}}'. Correct it, or `{target}`."
    for own, other in frame.select("_own", target).drop_nulls().unique().iter_rows():
        if units.conversion(own, other) != (1, 0):
            clash = (col("_own") == own) & (col(target) == other)
            findings.flag(frame, clash, name, message, "_own", target)
    frame = frame.with_columns(pl.coalesce("_own", target).alias(target))
    return frame.drop("_own", unit_column(name), strict=False)


def nominal_from_point(frame: pl.DataFrame, decimal: str | None) -> pl.DataFrame:
    """Take a set point that is typed with its unit, such as `100 mm`, as the nominal value of its row."""
    if "point" not in frame.columns:
        return frame
    values, their_units = {}, {}
    for point in distinct(frame["point"]):
        amount = None if point.replace(".", "").isdigit() else read_amount(point, decimal)
        if amount:
            values[point], their_units[point] = amount.value, amount.unit
    if not values:
        return frame
    nominal = col("nominal") if "nominal" in frame.columns else pl.lit(None, pl.Float64)
    nominal_unit = col("nominal_unit") if "nominal_unit" in frame.columns else pl.lit(None, pl.String)
    typed = col("point").replace_strict(values, default=None, return_dtype=pl.Float64)
    typed_unit = col("point").replace_strict(their_units, default=None, return_dtype=pl.String)
    # A stated nominal value goes first. It takes the point's unit only if it is the same number.
    takes_unit = typed.is_not_null() & (nominal.is_null() | ((nominal == typed) & nominal_unit.is_null()))
    return frame.with_columns(
        nominal=pl.coalesce(nominal, typed),
        nominal_unit=pl.when(takes_unit).then(typed_unit).otherwise(nominal_unit),
    )


def fill_blank_units(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """A unit that is typed once, and is the only one in its column, holds for the blanks too."""
    if "unit" not in frame.columns or frame["unit"].null_count() in (0, frame.height):
        return frame
    stated = col("unit").drop_nulls()
    sole = pl.when(stated.n_unique() == 1).then(stated.first()).over("origin", "comparison")
    filled = frame.filter(col("unit").is_null() & sole.is_not_null())
    message = "Blank units were filled with the only one in the column."
    findings.flag(first_of(filled, "origin"), True, "unit", message, severity="warning")
    return frame.with_columns(unit=pl.coalesce("unit", sole))


def _as_pure_number(frame: pl.DataFrame, name: str, heading: Heading, findings: Findings) -> pl.DataFrame:
    if not states_unit(frame, name, heading):
        return frame
    unit = stated_unit(frame, name, heading)
    is_percent = (unit == "%") & (name in _MAY_BE_PERCENT)
    remedy = "Remove it, using the results' unit." if name in _IN_RESULTS_UNIT else "Remove it."
    message = f"`{name}` takes no unit of its own, and this has '{{}}'. {remedy}"
    findings.flag(frame, unit.is_not_null() & ~is_percent & col(name).is_not_null(), name, message, unit)
    scaled = pl.when(is_percent).then(col(name) / 100).otherwise(name)
    return frame.with_columns(scaled.alias(name)).drop(unit_column(name), strict=False)
