"""The columns that hold one input column's cells, while it is being read.

A file may store some cells of a column as numbers and others as text. A stored number has no decimal mark to
doubt, so the two are never mixed: NAME holds the text, and `number of NAME` the numbers. A column of stored
numbers alone is simply numeric. `unit of NAME` holds the units that single cells show.
"""

import polars as pl


def number_column(name: str) -> str:
    """The column for the stored numbers of a column that holds text too."""
    return f"number of {name}"


def unit_column(name: str) -> str:
    """The column for the units that a column's cells, or their number formats, show."""
    return f"unit of {name}"


def is_filled(frame: pl.DataFrame, name: str) -> pl.Expr:
    """Whether a row has a cell in this column, be it text or a number."""
    parts = [part for part in (name, number_column(name)) if part in frame.columns]
    return pl.any_horizontal(False, *(pl.col(part).is_not_null() for part in parts))


def is_stored_number(column: pl.Series) -> bool:
    """Whether a column's type is one that a float holds as it is meant."""
    return column.dtype == pl.Float64 or column.dtype.is_integer()
