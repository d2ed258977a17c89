"""Read the number columns, and check their ranges.

polars reads the plain cells of a column at once. Only the others, such as `1.23(5)` or `4 µm`, go through
`read_number`, once for each distinct one. A row with a bad cell is marked `wrong`, so that later checks leave
it alone and one mistake gets one message.
"""

import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.columns.cells import (
    as_text,
    digits_column,
    is_stored_number,
    map_distinct_rows,
    number_column,
    unit_column,
)
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.quantities.numbers import AMBIGUOUS_DOT, read_number

ROUNDING = 0.05  # two numbers that should be equal may differ this much, if each was rounded to two digits
MAY_BE_ZERO = ("u_repeat", "s", "u_ts", "u_bed", "u_random", "u_common", "u_ref", "weight", "u_abscissa")
_POSITIVE = (
    *vocabulary.UNCERTAINTIES,
    *("spread", "u_abscissa", "true_u", "claim", "claim_at_max"),
    *("k", "n", "dof", "weight"),
)
_READING = {
    "value": pl.Float64,
    "unit": pl.String,
    "spread": pl.Float64,
    "spread_unit": pl.String,
    "in_brackets": pl.Boolean,
    "error": pl.String,
    "digits": pl.String,
}


def read_column(frame: pl.DataFrame, name: str, decimal: str | None, findings: Findings) -> pl.DataFrame:
    """Make a column numeric. NaN is a blank.

    Units typed in its cells get a column of their own, as do a value's digits and its ± or brackets.
    """
    cells = frame[name]
    if is_stored_number(cells):
        frame = frame.with_columns(cells.cast(pl.Float64))
    elif cells.dtype == pl.Float32:  # by its decimals, so that 0.1 stays 0.1
        frame = frame.with_columns(cells.cast(pl.String).cast(pl.Float64))
    else:
        frame = _read_text(frame, as_text(cells), decimal, findings)
    if name in vocabulary.VALUES and cells.dtype.is_integer():
        frame = frame.with_columns(as_text(cells).alias(digits_column(name)))
    if name == "value" and cells.dtype == pl.Float32:
        frame = frame.with_columns(single_precision=True)
    if (stored := number_column(name)) in frame.columns:
        frame = frame.with_columns(pl.coalesce(name, stored)).drop(stored)
    return check_range(frame, name, findings)


def _read_text(
    frame: pl.DataFrame, cells: pl.Series, decimal: str | None, findings: Findings
) -> pl.DataFrame:
    name = cells.name
    with_dots = cells if decimal == "." else cells.str.replace(",", ".", literal=True)
    numbers = with_dots.cast(pl.Float64, strict=False)
    is_hard = numbers.is_null() & cells.is_not_null()
    if decimal is None:
        is_hard |= with_dots.str.contains(AMBIGUOUS_DOT).fill_null(False)
    elif decimal == "," and cells.str.contains(".", literal=True).any():
        is_hard |= cells.str.contains(AMBIGUOUS_DOT).fill_null(False)
    frame = frame.with_columns(numbers)
    if name in vocabulary.VALUES:
        frame = frame.with_columns(with_dots.alias(digits_column(name)))
    if is_hard.any():
        frame = _read_hard_cells(frame, cells.set(~is_hard, None), decimal, findings)
    return frame


def _read_hard_cells(
    frame: pl.DataFrame, cells: pl.Series, decimal: str | None, findings: Findings
) -> pl.DataFrame:
    def fields(cell: str | None) -> tuple[object, ...]:
        reading = read_number(cell or "", decimal)
        stored = vars(reading) | {"error": reading.error.to_json() if reading.error else None}
        return tuple(stored[field] for field in _READING)

    name, is_hard = cells.name, cells.is_not_null()
    read = map_distinct_rows(cells.to_frame("cell"), fields, _READING)
    is_wrong = read["error"].is_not_null()
    findings.flag_stored(frame.with_columns(read["error"]), name, "error")
    frame = _mark_wrong(frame, is_wrong).with_columns(
        read["value"].zip_with(is_hard, frame[name]).alias(name)
    )
    if name in vocabulary.VALUES:
        digits = digits_column(name)
        frame = frame.with_columns(read["digits"].zip_with(is_hard, frame[digits]).alias(digits))
    if read["unit"].is_not_null().any():
        typed = read["unit"].alias(unit_column(name))
        frame = frame.with_columns(
            typed.fill_null(frame[typed.name]) if typed.name in frame.columns else typed
        )
    has_spread = read["spread"].is_not_null()
    if name in vocabulary.VALUES and has_spread.any():
        spread_unit = read["spread_unit"].alias(unit_column("spread"))
        return frame.with_columns(read["spread"], read["in_brackets"], spread_unit)
    findings.flag(
        frame.with_columns(_cell=cells), has_spread, name, "'{}' is two numbers. Write one.", "_cell"
    )
    return frame


def _mark_wrong(frame: pl.DataFrame, wrong: pl.Series) -> pl.DataFrame:
    return frame.with_columns(frame["wrong"] | wrong.fill_null(False))


def check_range(frame: pl.DataFrame, name: str, findings: Findings) -> pl.DataFrame:
    """Refuse and blank what the column cannot hold, such as a negative uncertainty."""
    column = frame[name]
    numbers = column.to_numpy()
    usable = abs(numbers) <= limits.LARGEST
    if name in _POSITIVE:
        usable &= (numbers >= limits.SMALLEST) | ((numbers == 0) & (name in MAY_BE_ZERO))
    if usable.sum() + column.null_count() == len(column):
        return frame
    column = column.fill_nan(None)
    if name == "dof":
        column = column.replace(float("inf"), None)
    bad = pl.Series(~usable) & column.is_not_null()
    extreme = column.is_finite() & ((column > 0) | (column < -limits.LARGEST))
    place = "value" if name == "spread" else name
    what = "an uncertainty" if name == "spread" else f"a `{name}`"
    findings.flag(frame, bad & ~extreme, place, f"{{}} cannot be {what}. Write {_expected(name)}.", name)
    message = (
        "{} is out of range. "
        f"Choose a unit that brings it between {limits.SMALLEST:g} and {limits.LARGEST:g} in size."
    )
    findings.flag(frame, bad & extreme, place, message, name)
    return _mark_wrong(frame.with_columns(column.set(bad, None)), bad)


def _expected(name: str) -> str:
    if name in MAY_BE_ZERO:
        return "0 or a positive number"
    return "a positive number" if name in _POSITIVE else "a number"
