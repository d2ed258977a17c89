"""Read the database, and turn the rows of a query into typed objects.

A row type is a dataclass whose fields are named like the columns of a query. To use one more column, add a
field. mypy then checks each use of it, and `rows_of` raises an error if the query does not give it.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import polars as pl

from kcstats.base.errors import InputError, nearest
from kcstats.quantities import units
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.points import Bools, Floats
from kcstats.store.sql import Connection, literal
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import natural_key

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Row = TypeVar("Row", bound="DataclassInstance")
Item = TypeVar("Item")
Key = TypeVar("Key")
Ask = Callable[[str], pl.DataFrame]  # runs an SQL query
_MANY_ROWS = 10_000
_MOST_ROWS = 500  # in a table of changes, refusals or claims


def asking(connection: Connection) -> Ask:
    """Return a function that runs a query on this connection."""
    return lambda query: connection.sql(query).pl()


def first_rows(ask: Ask, query: str) -> tuple[pl.DataFrame, int]:
    """Return the rows of a query for which a table of a page has room, and the number of the other rows."""
    rows = ask(f"FROM ({query}) LIMIT {_MOST_ROWS}")
    if rows.height < _MOST_ROWS:
        return rows, 0
    return rows, ask(f"SELECT count(*) FROM ({query})").item() - _MOST_ROWS


def among(names: Iterable[str]) -> str:
    """Return the SQL that tests for one of these names, such as `IN ('a', 'b')`."""
    return f"IN ({', '.join(map(literal, names)) or 'NULL'})"


def at_points(points: pl.DataFrame) -> str:
    """Return the SQL condition that selects the points that have the keys in this frame."""
    keys = ("\n".join(key) for key in points.select(POINT_KEY).iter_rows())
    # The first test is quick, and spares the database most of its rows.
    return (
        f"comparison {among(points['comparison'].unique())} "
        f"AND concat_ws(chr(10), {', '.join(POINT_KEY)}) {among(keys)}"
    )


def columns_of(row_type: type[Row]) -> str:
    """Return the fields of a row type as a list of columns for SELECT."""
    return ", ".join(f'"{field.name}"' for field in fields(row_type))


def rows_of(frame: pl.DataFrame, row_type: type[Row]) -> list[Row]:
    """Return the rows of the frame as objects of `row_type`. A missing column raises KeyError."""
    names = [field.name for field in fields(row_type)]
    missing = set(names) - set(frame.columns)
    if missing:
        raise KeyError(f"{row_type.__name__} needs columns that its query does not give: {sorted(missing)}")
    if frame.height < _MANY_ROWS:
        return [row_type(*values) for values in frame[names].iter_rows()]
    rows: list[Row] = []
    for block in frame.iter_slices(_MANY_ROWS):
        rows += map(row_type, *(_with_shared_objects(block[name]) for name in names))
    return rows


def _with_shared_objects(column: pl.Series) -> list[Any]:
    """Return the values of a column. Equal values become one object, which saves much memory."""
    numbered = column.to_frame("value").with_row_index("row")
    first_row = numbered.select(pl.col("row").first().over("value")).to_series()
    rows = first_row.unique()
    distinct = dict(zip(rows, column[rows].to_list(), strict=True))
    return [distinct[row] for row in first_row]


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Return the items in groups that have the same key. Groups and items keep their order."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def fetch_for_each(
    ask: Ask, queries: Mapping[str, str], column: str, names: Sequence[str]
) -> Iterator[dict[str, pl.DataFrame]]:
    """Yield, for each name, the rows of every query that have this name in `column`.

    Each query costs some time however few rows it gives, so it is run only once for all the names.
    """
    frames = {title: ask(query) for title, query in queries.items()}
    if len(names) == 1:  # a copy of a very large comparison would take much memory
        yield frames
        return
    parts = {title: frame.partition_by(column, as_dict=True) for title, frame in frames.items()}
    empty = {title: frame.clear() for title, frame in frames.items()}
    for name in names:
        yield {title: parts[title].get((name,), empty[title]) for title in queries}


def floats(values: Iterable[float | None]) -> Floats:
    """Return the values as an array for a figure, with NaN in place of None."""
    return np.array(list(values), dtype=float)


def flags(values: Iterable[bool | None]) -> Bools:
    """Return the values as an array for a figure, with False in place of None."""
    return np.array(list(values), dtype=bool)


def converted(
    values: Floats, from_units: Sequence[str | None], to_unit: str | None, *, difference: bool = True
) -> Floats:
    """Return the values in one unit, or NaN where a value cannot be converted.

    A difference is only scaled. Other values also take the offset between units such as °C and K.
    """
    scales, offsets = np.ones(len(values)), np.zeros(len(values))
    for index, from_unit in enumerate(from_units):
        if from_unit and to_unit:
            conversion = units.conversion(from_unit, to_unit) or units.Conversion(np.nan, np.nan)
            scales[index], offsets[index] = conversion.scale, conversion.offset
    return values * scales if difference else values * scales + offsets


def scenario_names(ask: Ask) -> list[str]:
    """Return the scenarios in the order of the configuration. Reports show the first."""
    return ask("SELECT scenario FROM scenarios ORDER BY position").to_series().to_list()


def published_names(ask: Ask, wanted: Sequence[str] | None = None) -> list[str]:
    """Return the wanted comparisons in order, or all published ones if `wanted` is None."""
    status = dict(ask("SELECT comparison, status FROM comparisons").iter_rows())
    if wanted is None:
        wanted = [name for name in status if status[name] == "published"]
    for name in wanted:
        if name not in status:
            raise InputError(f"There is no comparison '{name}'. {nearest(name, sorted(status))}")
        if status[name] == "refused":
            raise InputError(f"The comparison '{name}' was refused. `kcstats query problems` says why.")
    return sorted(set(wanted), key=natural_key)


@dataclass(frozen=True)
class Run:
    """A row of the table `runs`."""

    run_id: int
    finished_at: datetime
    version: str
    libraries: str | None
    configuration: str
    n_comparisons: int
    n_refused: int
    n_cmcs: int
    n_warnings: int

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The configuration of the run, read from its JSON."""
        return dict(json.loads(self.configuration))

    @property
    def scenarios(self) -> list[str]:
        """The names of the run's scenarios. Reports show the first."""
        return list(self.settings["scenarios"])

    def thresholds(self, scenario: str) -> dict[str, float]:
        """Return the thresholds of a scenario, by their names in the configuration."""
        return dict(self.settings["scenarios"][scenario]["thresholds"])

    def en_threshold(self, scenario: str) -> float:
        """Return the largest |En| that passes criterion A in a scenario."""
        return self.thresholds(scenario)[EN_TEST.threshold]


def last_run(ask: Ask) -> Run | None:
    """Return the run that made the current tables, or None if the workspace holds only studies."""
    runs = rows_of(ask("FROM runs ORDER BY run_id DESC LIMIT 1"), Run)
    return runs[0] if runs else None
