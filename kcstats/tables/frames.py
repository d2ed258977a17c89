"""polars frames that follow the table declarations, and the helpers that several layers use on them."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from kcstats.tables import declare
from kcstats.tables.declare import Table

Frames = dict[str, pl.DataFrame]

_TYPES: dict[str, pl.DataType] = {
    declare.TEXT: pl.String(),
    declare.REAL: pl.Float64(),
    declare.FLAG: pl.Boolean(),
    declare.COUNT: pl.Int32(),
    declare.CODE: pl.UInt8(),
    declare.ID: pl.Int64(),
    declare.TIME: pl.Datetime("us"),
    f"{declare.TEXT}[]": pl.List(pl.String),
}


def schema_of(table: Table) -> dict[str, pl.DataType]:
    """Each column's type in polars."""
    return {column.name: _TYPES[column.type] for column in table.columns}


def conform(table: Table, data: pl.DataFrame | Mapping[str, Any], **constants: Any) -> pl.DataFrame:
    """The declared columns, in order and type. What is absent or not finite is NULL."""
    frame = data if isinstance(data, pl.DataFrame) else pl.DataFrame(dict(data))
    given = {column.name: column for column in frame.get_columns()}
    columns = []
    for name, dtype in schema_of(table).items():
        if name in constants:
            column = pl.Series(name, [constants[name]], dtype=dtype).new_from_index(0, frame.height)
        elif name not in given:
            column = nulls(table, name, frame.height)
        elif isinstance(dtype, pl.Float64):
            column = _finite(given[name].cast(dtype))
        else:
            column = given[name].cast(dtype)
        columns.append(column)
    return pl.DataFrame(columns)


def _finite(column: pl.Series) -> pl.Series:
    """In numpy, since each call of polars costs more than a small batch's numbers do."""
    values = column.to_numpy()
    finite = np.isfinite(values)
    if np.count_nonzero(finite) + column.null_count() == len(values):
        return column
    return pl.Series(column.name, np.where(finite, values, np.nan), nan_to_null=True)


@cache
def _empty(table: Table) -> pl.DataFrame:
    return pl.DataFrame(schema=schema_of(table))


def nulls(table: Table, name: str, height: int) -> pl.Series:
    """One of the table's columns, all NULL."""
    return _empty(table).get_column(name).clear(height)


def stack(table: Table, frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The frames, which follow the table, as one. There need be none."""
    return pl.concat([_empty(table).clone(), *frames])


def from_rows(table: Table, rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """The table, from rows that may leave columns out."""
    return pl.DataFrame(list(rows), schema=schema_of(table))


def table_in(frames: Frames, table: Table) -> pl.DataFrame:
    """The table among the frames; without rows if it is not there."""
    return frames[table.name] if table.name in frames else _empty(table).clone()


def distinct(column: pl.Series) -> list[Any]:
    """The values other than NULL. Keys come in long runs, which are far cheaper to skip than to hash."""
    column = column.drop_nulls()
    if column.dtype == pl.String and len(column) > 1000:
        column = column.filter(run_starts(column))
    return column.unique().to_list()


def run_starts(column: pl.Series) -> pl.Series:
    """Whether each value differs from the one before it."""
    return column.ne_missing(column.shift())


def map_distinct(column: pl.Series, function: Callable[[Any], Any], dtype: Any = pl.String) -> pl.Series:
    """Apply a Python function once per distinct value. NULL stays NULL."""
    old = distinct(column)
    new = [function(value) for value in old]
    if new == old and dtype == column.dtype:
        return column
    if not old:
        return pl.Series(column.name, [None], dtype=dtype).new_from_index(0, len(column))
    return column.replace_strict(old, pl.Series(new, dtype=dtype), default=None, return_dtype=dtype)


def natural_key(text: str) -> tuple[Any, ...]:
    """Sorts 65 before 100, and Lab 2 before Lab 10."""
    parts = re.split(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)", text)
    return [float(part) if index % 2 else part.casefold() for index, part in enumerate(parts)], text


def days(dates: pl.Expr) -> pl.Expr:
    """Days since 1970 of an ISO date or time; NULL for a date that stayed text."""
    padded = pl.when(dates.str.len_bytes() == 10).then(dates + " 00:00:00").otherwise(dates)
    return padded.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False).dt.epoch("s") / 86400


def first_of(frame: pl.DataFrame, group: str | list[str]) -> pl.DataFrame:
    """Each group's first row, in order."""
    return frame.unique(group, keep="first", maintain_order=True)
