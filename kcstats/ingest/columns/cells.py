"""The columns of a frame that hold the cells of one input column, while it is being read.

A file may store some cells of a column as numbers and others as text. A stored number has no decimal mark
that could be misread, so the two are kept apart. The column NAME holds the text, and `number of NAME` holds
the numbers. If all cells are stored numbers, NAME itself is numeric. `unit of NAME` holds the units that
single cells show.
"""

from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from kcstats.ingest.layout.headings import Heading
from kcstats.quantities import units

Headings = dict[str, Heading]  # by the name of the column


def number_column(name: str) -> str:
    """Return the name of the column for the stored numbers of a column that holds text too."""
    return f"number of {name}"


def unit_column(name: str) -> str:
    """Return the name of the column for the units that a column's cells, or their number formats, show."""
    return f"unit of {name}"


def digits_column(name: str) -> str:
    """Return the name of the column for a value's digits as typed. They may be more than a float holds."""
    return f"digits of {name}"


def is_filled(frame: pl.DataFrame, name: str) -> pl.Expr:
    """Return whether each row has a cell in this column, as text or as a number."""
    parts = present(frame, name, number_column(name))
    return pl.any_horizontal(False, *(pl.col(part).is_not_null() for part in parts))


def present(frame: pl.DataFrame, *names: str) -> list[str]:
    """Return those of the names that are columns of the frame."""
    columns = frame.columns
    return [name for name in names if name in columns]


def has_any(frame: pl.DataFrame, *names: str) -> bool:
    """Return whether one of these columns holds a cell. This is quick, so it can spare a slower check."""
    return any(frame[name].null_count() < frame.height for name in present(frame, *names))


def is_partly_blank(column: pl.Series) -> bool:
    """Return whether some cells of the column are blank, but not all."""
    return 0 < column.null_count() < len(column)


def is_stored_number(column: pl.Series) -> bool:
    """Return whether the column holds integers or floats of double precision."""
    return column.dtype == pl.Float64 or column.dtype.is_integer()


def stated_unit(frame: pl.DataFrame, name: str, heading: Heading | None) -> pl.Expr:
    """Return the unit of each cell of a column: its own if it shows one, and else that of its heading."""
    of_heading = pl.lit(heading.unit if heading else None, pl.String)
    return pl.coalesce(*present(frame, unit_column(name)), of_heading)


def states_unit(frame: pl.DataFrame, name: str, heading: Heading | None) -> bool:
    """Return whether a column's heading or any of its cells names a unit."""
    return bool(heading and heading.unit) or unit_column(name) in frame.columns


def as_text(column: pl.Series) -> pl.Series:
    """Return a column of any type as the text that a person would have typed."""
    if column.dtype == pl.String:
        return column
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        texts = [None if cell is None else str(cell) for cell in column.to_list()]
        return pl.Series(column.name, texts, pl.String)
    return column.cast(pl.String)


def conversions(frame: pl.DataFrame, source: str, target: str) -> pl.DataFrame:
    """Return each row's `scale` and `offset` between two columns of units. They are NULL if there is none."""

    def conversion(old: str | None, new: str | None) -> tuple[float | None, float | None]:
        found = units.conversion(old, new) if old and new else None
        return found or (None, None)

    return map_distinct_rows(
        frame.select(source, target), conversion, {"scale": pl.Float64, "offset": pl.Float64}
    )


def first_stated(name: str, group: Sequence[str]) -> pl.Expr:
    """Return the first cell of a column that is not blank, within each row's group."""
    return pl.col(name).drop_nulls().first().over(group)


def is_blank_among_stated(name: str, *group: str) -> pl.Expr:
    """Return whether a cell is blank, although another row of its group fills this column."""
    return pl.col(name).is_null() & pl.col(name).is_not_null().any().over(group)


def map_distinct_rows(
    columns: pl.DataFrame, function: Callable[..., tuple[Any, ...]], schema: dict[str, Any]
) -> pl.DataFrame:
    """Return a row of `schema` for each row of `columns`. The function is called once per distinct row."""
    distinct = columns.unique()
    answers = pl.DataFrame([function(*row) for row in distinct.iter_rows()], schema=schema, orient="row")
    if distinct.height == 1:
        return pl.DataFrame([answer.new_from_index(0, columns.height) for answer in answers])
    known = distinct.hstack(answers)
    joined = columns.join(known, on=columns.columns, how="left", nulls_equal=True, maintain_order="left")
    return joined.select(*schema)
