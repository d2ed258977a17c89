"""The columns that hold one input column's cells, while it is being read.

A file may store some cells of a column as numbers and others as text. A stored number has no decimal mark to
doubt, so the two are never mixed: NAME holds the text, and `number of NAME` the numbers. A column of stored
numbers alone is simply numeric. `unit of NAME` holds the units that single cells show.
"""

from collections.abc import Callable
from typing import Any

import polars as pl

from kcstats.ingest.layout.headings import Heading


def number_column(name: str) -> str:
    """The column for the stored numbers of a column that holds text too."""
    return f"number of {name}"


def unit_column(name: str) -> str:
    """The column for the units that a column's cells, or their number formats, show."""
    return f"unit of {name}"


def digits_column(name: str) -> str:
    """The column for a value's digits as typed, which may be more than its float holds."""
    return f"digits of {name}"


def is_filled(frame: pl.DataFrame, name: str) -> pl.Expr:
    """Whether a row has a cell in this column, be it text or a number."""
    parts = [part for part in (name, number_column(name)) if part in frame.columns]
    return pl.any_horizontal(False, *(pl.col(part).is_not_null() for part in parts))


def is_stored_number(column: pl.Series) -> bool:
    """Whether a column's type is one that a float holds as it is meant."""
    return column.dtype == pl.Float64 or column.dtype.is_integer()


def stated_unit(frame: pl.DataFrame, name: str, heading: Heading | None) -> pl.Expr:
    """A cell's own unit, else its heading's."""
    of_heading = pl.lit(heading.unit if heading else None, pl.String)
    return (
        pl.col(unit_column(name)).fill_null(of_heading) if unit_column(name) in frame.columns else of_heading
    )


def states_unit(frame: pl.DataFrame, name: str, heading: Heading | None) -> bool:
    """Whether a column's heading or any of its cells names a unit."""
    return bool(heading and heading.unit) or unit_column(name) in frame.columns


def has_any(frame: pl.DataFrame, *names: str) -> bool:
    """Whether one of these columns holds a cell. It costs nothing, and spares checks that have no object."""
    return any(name in frame.columns and frame[name].null_count() < frame.height for name in names)


def as_text(column: pl.Series) -> pl.Series:
    """A typed column, as the text that a person would have typed."""
    if column.dtype == pl.String:
        return column
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        texts = [None if cell is None else str(cell) for cell in column.to_list()]
        return pl.Series(column.name, texts, pl.String)
    return column.cast(pl.String)


def map_distinct_rows(
    columns: pl.DataFrame, function: Callable[..., tuple[Any, ...]], schema: dict[str, Any]
) -> pl.DataFrame:
    """A row of `schema` for each row of `columns`. The function is called once for each distinct one."""
    different = columns.unique()
    answers = pl.DataFrame([function(*row) for row in different.iter_rows()], schema=schema, orient="row")
    if different.height == 1:
        return pl.DataFrame([answer.new_from_index(0, columns.height) for answer in answers])
    known = different.hstack(answers)
    return columns.join(
        known, on=columns.columns, how="left", nulls_equal=True, maintain_order="left"
    ).select(*schema)
