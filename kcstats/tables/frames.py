"""Polars frames that follow the declared tables, and helpers for them that several layers use."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from kcstats.base.errors import ContractError
from kcstats.base.labs import lab_key
from kcstats.quantities import dates
from kcstats.quantities.labels import quantity_key
from kcstats.stats.extensions import in_use
from kcstats.tables import declare
from kcstats.tables.declare import Table
from kcstats.tables.inputs import RESULTS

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
    f"{declare.REAL}[]": pl.List(pl.Float64),
}


def schema_of(table: Table) -> dict[str, pl.DataType]:
    """Return each column's type in polars."""
    return {column.name: _TYPES[column.type] for column in table.columns}


def conform(table: Table, data: pl.DataFrame | Mapping[str, Any], **constants: Any) -> pl.DataFrame:
    """Return the table's columns, in their declared order and type. A number that is not finite becomes NULL.

    Every column must be in `data` or in `constants`. Give the constant None for one that has no values.
    """
    frame = data if isinstance(data, pl.DataFrame) else pl.DataFrame(dict(data))
    given = {column.name: column for column in frame.get_columns()}
    if missing := [name for name in table.names if name not in given and name not in constants]:
        raise ContractError(f"The rows for the table {table.name} lack the columns {missing}.")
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
    """Return the column with NULL for what is not finite. A call of numpy is quicker than one of polars."""
    values = column.to_numpy()
    finite = np.isfinite(values)
    if np.count_nonzero(finite) + column.null_count() == len(values):
        return column
    return pl.Series(column.name, np.where(finite, values, np.nan), nan_to_null=True)


@cache
def _empty_with(table: Table, extensions: tuple[tuple[str, bool], ...]) -> pl.DataFrame:
    return pl.DataFrame(schema=schema_of(table))


def _empty(table: Table) -> pl.DataFrame:
    # A user's own criteria add columns, so they belong to the key of the cache.
    return _empty_with(table, tuple((each.name, each.is_criterion) for each in in_use()))


def empty(table: Table) -> pl.DataFrame:
    """Return the table without rows."""
    return _empty(table).clone()


def nulls(table: Table, name: str, height: int) -> pl.Series:
    """Return one of the table's columns, filled with NULL."""
    return _empty(table).get_column(name).clear(height)


def stack(table: Table, frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Return the frames, which follow the table, as one. The list may be empty."""
    return pl.concat([empty(table), *frames])


def from_rows(table: Table, rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """Return the table with these rows. A row may leave a column out, but may not name an unknown one."""
    rows = list(rows)
    if unknown := {name for row in rows for name in row} - set(table.names):
        raise ContractError(f"The table {table.name} has no columns {sorted(unknown)}.")
    return pl.DataFrame(rows, schema=schema_of(table))


def table_in(frames: Frames, table: Table) -> pl.DataFrame:
    """Return the table from among the frames that a stage was given."""
    if table.name not in frames:
        raise ContractError(f"This stage reads the table {table.name}, but does not list it among its needs.")
    return frames[table.name]


def with_lab_key(frame: pl.DataFrame) -> pl.DataFrame:
    """Add the column `lab_key`, by which all later stages tell who a lab is."""
    return frame.with_columns(lab_key=map_distinct(frame["lab"], lab_key))


def distinct(column: pl.Series) -> list[Any]:
    """Return the different values, without NULL.

    Keys come in long runs, and skipping those is much quicker than hashing them.
    """
    column = column.drop_nulls()
    if column.dtype == pl.String and len(column) > 1000:
        column = column.filter(run_starts(column))
    return column.unique().to_list()


def run_starts(column: pl.Series) -> pl.Series:
    """Return whether each value differs from the one before it."""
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


def quantity_keys(labels: pl.Expr) -> pl.Expr:
    """Return a key for each label of a point or condition. `1 kHz` and `1000 Hz` get the same key."""
    return labels.map_batches(
        lambda column: map_distinct(column, quantity_key), pl.String, is_elementwise=True
    )


def spelt_as(rows: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """Respell a condition or point such as `1000 Hz`, if its comparison's results have it only as `1 kHz`."""
    for name in ("condition", "point"):
        if all(quantity_key(label) == label for label in distinct(rows[name])):
            continue
        known = results.select(
            "comparison", _usual=name, _key=quantity_keys(full_label(results, name))
        ).unique()
        labels = rows.select("comparison", name, _key=quantity_keys(pl.col(name))).unique()
        # If the results keep two spellings apart, then only the exact one will do.
        spellings = labels.join(known, on=["comparison", "_key"]).unique(["comparison", name], keep="none")
        rows = rows.join(spellings.drop("_key"), on=["comparison", name], how="left", maintain_order="left")
        rows = rows.with_columns(pl.coalesce("_usual", name).alias(name)).drop("_usual")
    return rows


def full_label(results: pl.DataFrame, name: str) -> pl.Expr:
    """Return the labels of a column. A point that is a plain number gets the unit that its table gives it."""
    if name != "point" or results["nominal_unit"].null_count() == results.height:
        return pl.col(name)
    point, nominal = pl.col("point"), pl.col("nominal")
    number = point.cast(pl.Float64, strict=False)
    is_nominal = number == nominal.fill_null(number)
    return pl.when(is_nominal).then(point + " " + pl.col("nominal_unit")).fill_null(point)


def comparable_labels(points: pl.DataFrame, name: str) -> pl.Series:
    """Return the `quantity_keys` of a column, by which the points of different comparisons are matched.

    Two labels that one comparison keeps apart stay as they are.
    """
    keys = map_distinct(points[name], quantity_key)
    if keys.equals(points[name]):
        return keys
    is_only_spelling = pl.col(name).n_unique().over("comparison", "key") == 1
    keyed = points.select("comparison", name, key=keys)
    return keyed.select(pl.when(is_only_spelling).then("key").otherwise(name)).to_series()


def natural_key(text: str) -> tuple[Any, ...]:
    """Return a sort key that puts 65 before 100, and Lab 2 before Lab 10."""
    parts = re.split(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)", text)
    return [float(part) if index % 2 else part.casefold() for index, part in enumerate(parts)], text


def days(texts: pl.Expr) -> pl.Expr:
    """Return the days since 1970 of an ISO date or time, a month or a decimal year. Other texts give NULL."""
    return texts.map_batches(_days_of, pl.Float64, is_elementwise=True)


def _days_of(texts: pl.Series) -> pl.Series:
    padded = (texts + " 00:00:00").zip_with(texts.str.len_bytes() == 10, texts)
    exact = padded.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False).dt.epoch("s") / 86400
    if exact.null_count() == texts.null_count():
        return exact
    others = texts.set(exact.is_not_null(), None)
    return exact.fill_null(map_distinct(others, dates.approximate_day, pl.Float64))


def first_of(frame: pl.DataFrame, group: str | list[str]) -> pl.DataFrame:
    """Return each group's first row, in their order."""
    return frame.unique(group, keep="first", maintain_order=True)


def columns_for_own_criteria(results: pl.DataFrame, included: Any) -> dict[str, Any]:
    """Return the columns of `results` that a user's own criteria may read, as arrays. NULL becomes NaN.

    `included` says which results are in the scenario's final set.
    """
    if not any(extension.is_criterion for extension in in_use()):
        return {}
    numbers = [
        column.name for column in RESULTS.public_columns if column.type in (declare.REAL, declare.COUNT)
    ]
    return {name: results[name].cast(float).to_numpy() for name in numbers} | {"included": included}
