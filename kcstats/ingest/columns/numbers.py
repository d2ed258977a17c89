"""Read the columns of numbers, check their ranges, and gather their units.

polars reads all the simple cells of a column at once. Only the others, such as `1.23(5)` or `4 µm`, go
through `read_number`. A row with a bad cell is marked `wrong`. Later checks leave such a row alone, so that
one mistake gets one message.

A number's unit may stand in its cell, in its heading or in a column of units. If it stands in several of
these, they must agree.
"""

import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.columns.cells import (
    Headings,
    as_text,
    digits_column,
    is_partly_blank,
    is_stored_number,
    map_distinct_rows,
    number_column,
    present,
    stated_unit,
    states_unit,
    unit_column,
)
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading
from kcstats.messages.columns import NumberCell, StatedUnit
from kcstats.quantities import units
from kcstats.quantities.intervals import read_amount
from kcstats.quantities.numbers import AMBIGUOUS_DOT, read_number
from kcstats.tables.frames import distinct, first_of

col = pl.col

ROUNDING = 0.05  # two numbers that should be equal may differ by this share, if each has only two digits
MAY_BE_ZERO = ("u_repeat", "s", "u_ts", "u_bed", "u_random", "u_common", "u_ref", "weight", "u_abscissa")
_NEVER_NEGATIVE = (
    *vocabulary.UNCERTAINTIES,
    *("spread", "u_abscissa", "true_u", "claim", "claim_at_max"),
    *("k", "n", "dof", "weight"),
)
# These are the fields of `Reading`. The *spread* is the uncertainty in a value's own cell.
_READING = {
    "value": pl.Float64,
    "unit": pl.String,
    "spread": pl.Float64,
    "spread_unit": pl.String,
    "in_brackets": pl.Boolean,
    "digits": pl.String,
}

# The column that keeps the unit of each number.
_UNIT_OF = {
    "value": "unit",
    "x_ref": "unit",
    "published_d": "unit",
    "nominal": "nominal_unit",
    "abscissa": "abscissa_unit",
    "claim": "claim_unit",
    "claim_at_max": "claim_unit",
    "range_min": "range_unit",
    "range_max": "range_unit",
}
_IN_UNIT_OF_RESULTS = ("covariance", "true_value", "bias", "true_u")
_MAY_BE_PERCENT = ("r", "weight")


def read_column(frame: pl.DataFrame, name: str, decimal: str | None, findings: Findings) -> pl.DataFrame:
    """Make a column numeric. NaN counts as a blank.

    Units that are typed in its cells get a column of their own. So do a value's digits and its spread.
    """
    cells = frame[name]
    if is_stored_number(cells):
        frame = frame.with_columns(cells.cast(pl.Float64))
    elif cells.dtype == pl.Float32:  # by way of its decimals, so that 0.1 stays 0.1
        frame = frame.with_columns(cells.cast(pl.String).cast(pl.Float64))
    else:
        frame = _read_text(frame, as_text(cells), decimal, findings)
    if name in vocabulary.VALUES and cells.dtype.is_integer():
        frame = frame.with_columns(as_text(cells).alias(digits_column(name)))
    if name == "value" and cells.dtype == pl.Float32:
        frame = frame.with_columns(single_precision=True)
    stored = number_column(name)
    if stored in frame.columns:
        frame = frame.with_columns(pl.coalesce(name, stored)).drop(stored)
    return check_range(frame, name, findings)


def _read_text(
    frame: pl.DataFrame, cells: pl.Series, decimal: str | None, findings: Findings
) -> pl.DataFrame:
    with_dots = cells if decimal == "." else cells.str.replace(",", ".", literal=True)
    numbers = with_dots.cast(pl.Float64, strict=False)
    is_hard = numbers.is_null() & cells.is_not_null()
    # polars reads 1.234 as a decimal number, but its mark may separate thousands.
    if decimal is None:
        is_hard |= with_dots.str.contains(AMBIGUOUS_DOT).fill_null(False)
    elif decimal == "," and cells.str.contains(".", literal=True).any():
        is_hard |= cells.str.contains(AMBIGUOUS_DOT).fill_null(False)
    frame = frame.with_columns(numbers)
    if cells.name in vocabulary.VALUES:
        frame = frame.with_columns(with_dots.alias(digits_column(cells.name)))
    if is_hard.any():
        frame = _read_hard_cells(frame, cells.set(~is_hard, None), decimal, findings)
    return frame


def _read_hard_cells(
    frame: pl.DataFrame, cells: pl.Series, decimal: str | None, findings: Findings
) -> pl.DataFrame:
    """Read the cells that polars could not read. All other cells are blank in `cells`."""

    def read_cell(cell: str | None) -> tuple[object, ...]:
        reading = read_number(cell or "", decimal)
        error = reading.error.to_json() if reading.error else None
        return (*(getattr(reading, field) for field in _READING), error)

    name, is_hard = cells.name, cells.is_not_null()
    read = map_distinct_rows(cells.to_frame("cell"), read_cell, _READING | {"error": pl.String})
    findings.flag_stored(frame.with_columns(read["error"]), name, "error")
    frame = mark_wrong(frame, read["error"].is_not_null())
    frame = frame.with_columns(read["value"].zip_with(is_hard, frame[name]).alias(name))

    if name in vocabulary.VALUES:
        digits = digits_column(name)
        frame = frame.with_columns(read["digits"].zip_with(is_hard, frame[digits]).alias(digits))
    if read["unit"].is_not_null().any():
        typed_unit = read["unit"].alias(unit_column(name))
        frame = frame.with_columns(pl.coalesce(typed_unit, *present(frame, typed_unit.name)))
    has_spread = read["spread"].is_not_null()
    if name in vocabulary.VALUES and has_spread.any():
        spread_unit = read["spread_unit"].alias(unit_column("spread"))
        return frame.with_columns(read["spread"], read["in_brackets"], spread_unit)
    findings.flag(frame.with_columns(cells), has_spread, name, NumberCell.TWO_NUMBERS, cell=col(name))
    return frame


def mark_wrong(frame: pl.DataFrame, is_wrong: pl.Series) -> pl.DataFrame:
    """Mark these rows as `wrong`, so that later checks leave them alone."""
    return frame.with_columns(frame["wrong"] | is_wrong.fill_null(False))


def check_range(frame: pl.DataFrame, name: str, findings: Findings) -> pl.DataFrame:
    """Refuse the numbers that the column cannot hold, such as a negative uncertainty, and blank them."""
    column = frame[name]
    numbers = column.to_numpy()
    is_usable = abs(numbers) <= limits.LARGEST
    wording = NumberCell.NOT_FINITE
    if name in MAY_BE_ZERO:
        is_usable &= (numbers >= limits.SMALLEST) | (numbers == 0)
        wording = NumberCell.NEGATIVE
    elif name in _NEVER_NEGATIVE:
        is_usable &= numbers >= limits.SMALLEST
        wording = NumberCell.NOT_POSITIVE
    if is_usable.sum() + column.null_count() == len(column):
        return frame

    column = column.fill_nan(None)
    if name == "dof":  # a blank means infinitely many
        column = column.replace(float("inf"), None)
    is_bad = pl.Series(~is_usable) & column.is_not_null()
    is_extreme = column.is_finite() & ((column > 0) | (column < -limits.LARGEST))
    place, meaning = ("value", "u") if name == "spread" else (name, name)
    findings.flag(frame, is_bad & ~is_extreme, place, wording, number=col(name), column=meaning)
    bounds = {"smallest": limits.SMALLEST, "largest": limits.LARGEST}
    findings.flag(frame, is_bad & is_extreme, place, NumberCell.OUT_OF_RANGE, number=col(name), **bounds)
    return mark_wrong(frame.with_columns(column.set(is_bad, None)), is_bad)


def gather_units(frame: pl.DataFrame, headings: Headings, findings: Findings) -> pl.DataFrame:
    """Move each number's unit to the column that keeps it. The units of uncertainties stay where they are."""
    for name, heading in headings.items():
        if name in _UNIT_OF:
            frame = gather_unit(frame, name, _UNIT_OF[name], heading, findings)
        elif name in vocabulary.NUMBERS and name not in (*vocabulary.UNCERTAINTIES, "u_abscissa"):
            frame = _as_pure_number(frame, name, heading, findings)
    return frame


def gather_unit(
    frame: pl.DataFrame, name: str, target: str, heading: Heading | None, findings: Findings
) -> pl.DataFrame:
    """Move the unit of one column to the column `target`. Where that has a unit too, they must agree."""
    if target not in frame.columns:
        frame = frame.with_columns(pl.lit(None, pl.String).alias(target))
    if not states_unit(frame, name, heading):
        return frame
    frame = frame.with_columns(_own=stated_unit(frame, name, heading))
    for own, other in frame.select("_own", target).drop_nulls().unique().iter_rows():
        if units.conversion(own, other) != (1, 0):
            message = StatedUnit.TWO_UNITS(unit=own, other_unit=other, unit_column=target)
            findings.flag(frame, (col("_own") == own) & (col(target) == other), name, message)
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
    """Fill the blanks of the column `unit`, if the rest of the column holds only one unit."""
    if "unit" not in frame.columns or not is_partly_blank(frame["unit"]):
        return frame
    stated = col("unit").drop_nulls()
    only_unit = pl.when(stated.n_unique() == 1).then(stated.first()).over("origin", "comparison")
    filled = frame.filter(col("unit").is_null() & only_unit.is_not_null())
    findings.flag(first_of(filled, "origin"), True, "unit", StatedUnit.BLANKS_FILLED)
    return frame.with_columns(unit=pl.coalesce("unit", only_unit))


def _as_pure_number(frame: pl.DataFrame, name: str, heading: Heading, findings: Findings) -> pl.DataFrame:
    """Refuse a unit on a number that takes none. A correlation or a weight may be given in %."""
    if not states_unit(frame, name, heading):
        return frame
    unit = stated_unit(frame, name, heading)
    is_percent = unit == "%" if name in _MAY_BE_PERCENT else pl.lit(False)
    has_other_unit = col(name).is_not_null() & unit.is_not_null() & ~is_percent
    wording = StatedUnit.TAKES_UNIT_OF_RESULTS if name in _IN_UNIT_OF_RESULTS else StatedUnit.TAKES_NO_UNIT
    findings.flag(frame, has_other_unit, name, wording, column=name, unit=unit)
    number = pl.when(is_percent).then(col(name) / 100).otherwise(name)
    return frame.with_columns(number.alias(name)).drop(unit_column(name), strict=False)
