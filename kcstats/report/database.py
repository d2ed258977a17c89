"""Asking the database, from which alone the reports are made."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from kcstats.base.errors import InputError, nearest
from kcstats.store.sql import Connection, literal
from kcstats.tables.frames import natural_key

Ask = Callable[[str], pl.DataFrame]
Record = dict[str, Any]  # one row of a query
Records = Sequence[Record]


def asking(connection: Connection) -> Ask:
    """A function from a query to its rows."""
    return lambda query: connection.sql(query).pl()


def among(names: Iterable[str]) -> str:
    """The SQL that tests for one of these names."""
    return f"IN ({', '.join(map(literal, names)) or 'NULL'})"


def fetch_apart(
    ask: Ask, queries: Mapping[str, str], key: str, names: Sequence[str]
) -> Iterator[dict[str, pl.DataFrame]]:
    """Each name's rows of every query. One set of queries serves many names, since each has a fixed cost."""
    frames = {field: ask(query) for field, query in queries.items()}
    parts = {field: frame.partition_by(key, as_dict=True) for field, frame in frames.items()}
    none = {field: frame.clear() for field, frame in frames.items()}
    for name in names:
        yield {field: parts[field].get((name,), none[field]) for field in queries}


def scenario_names(ask: Ask) -> list[str]:
    """In the configuration's order. Reports show the first."""
    return ask("SELECT scenario FROM scenarios ORDER BY position").to_series().to_list()


def published_names(ask: Ask, wanted: Sequence[str] | None = None) -> list[str]:
    """The wanted comparisons, or all published ones."""
    status = dict(ask("SELECT comparison, status FROM comparisons").iter_rows())
    for name in wanted or ():
        if name not in status:
            raise InputError(f"There is no comparison '{name}'. {nearest(name, sorted(status))}")
        if status[name] == "refused":
            raise InputError(f"The comparison '{name}' was refused. `kcstats query problems` says why.")
    return sorted(
        {name for name in (status if wanted is None else wanted) if status[name] == "published"},
        key=natural_key,
    )


@dataclass(frozen=True)
class LastRun:
    """The run that made the current tables."""

    record: pl.DataFrame  # its row of `runs`

    @cached_property
    def facts(self) -> Record:
        return self.record.row(0, named=True)

    @cached_property
    def configuration(self) -> dict[str, Any]:
        return dict(json.loads(self.facts["configuration"]))

    @property
    def scenarios(self) -> list[str]:
        return list(self.configuration["scenarios"])

    def thresholds(self, scenario: str) -> dict[str, float]:
        return dict(self.configuration["scenarios"][scenario]["thresholds"])


def last_run(ask: Ask) -> LastRun | None:
    """None in a workspace that holds only studies."""
    record = ask("FROM runs ORDER BY run_id DESC LIMIT 1")
    return LastRun(record) if record.height else None
