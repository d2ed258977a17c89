"""What a workspace has published: which parts are its runs, its history and its studies.

This state is kept in `state.json`, and the history's rows are kept in the lake. The database holds both as
well, since each of its rows names its part. So where the lake has lost them, the database gives them back.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.store import sql
from kcstats.store.damage import is_damage, raise_unless_damage
from kcstats.store.files import read_json, sealed, write_json
from kcstats.store.lake import KEY_LENGTH, DamagedPartError, Facts, Lake, number_of
from kcstats.store.schema import Schema
from kcstats.tables.history import CHANGES, RUNS
from kcstats.tables.studies import STUDIES


@dataclass(frozen=True)
class Run:
    """A published run, with the keys of the parts that hold its history."""

    id: int
    record: str  # the part with its row of `runs`, and the list of the parts that were its tables
    changes: str | None  # the part with its changed results and verdicts

    def parts(self, lake: Lake) -> list[str]:
        """Return the parts that held its tables. Raise `DamagedPartError` if that list is lost."""
        parts: list[str] | None = lake.facts(self.record).get("parts")
        if parts is None:
            raise DamagedPartError(f"The list of the parts of run {self.id} was lost from {lake.root}.")
        return parts

    def schema(self, lake: Lake) -> Schema:
        """Return the schema in which the run was published."""
        key = lake.facts(self.record).get("schema")
        return Schema.of_format_1() if key is None else Schema.from_json(lake.facts(key))


@dataclass(frozen=True)
class State:
    """The content of `state.json`."""

    runs: list[Run] = field(default_factory=list)
    studies: dict[str, str] = field(default_factory=dict)
    stamp: list[Any] | None = None  # of the database as we left it

    @property
    def lasting_parts(self) -> list[str]:
        """The parts of the history and the studies, which no input can make again."""
        history = [key for run in self.runs for key in (run.record, run.changes) if key]
        return [*history, *self.studies.values()]

    def current(self, lake: Lake) -> list[str]:
        """Return the parts that hold the last run's tables."""
        return self.runs[-1].parts(lake) if self.runs else []

    @classmethod
    def read(cls, path: Path) -> "State | None":
        """Return the state in this file, or None if the file is missing or damaged."""
        stored = read_json(path) or {}
        try:
            return cls([Run(**run) for run in stored["runs"]], stored["studies"], stored["stamp"])
        except (KeyError, TypeError):
            return None

    def write(self, path: Path) -> None:
        """Write the state, and replace the old file in one step."""
        write_json(path, sealed(asdict(self)))


def stamp_of(path: Path) -> list[Any] | None:
    """Return the size and time of a file, which change when anyone writes to it. None means no file."""
    if not path.exists():
        return None
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


@contextmanager
def if_readable(database: Path) -> Iterator[None]:
    """Give up the block quietly if the database is missing or damaged, but not if it is only busy."""
    try:
        yield
    except duckdb.Error as error:
        raise_unless_damage(error, database)


def recovered_state(stored: State | None, lake: Lake, database: Path) -> State | None:
    """Return the database's state, if `stored` is lost or older than that. Otherwise return None."""
    if stored is not None and stored.stamp is not None and stored.stamp[:2] == stamp_of(database):
        return None
    published, holds_tables = None, False
    with if_readable(database), sql.connect(database, read_only=True) as connection:
        holds_tables = bool(stored_tables(connection))
        published = _state_in(connection, lake)
    if stored is not None:
        is_newer = published is not None and _last_id(published) > _last_id(stored)
        return published if is_newer else None
    if published is None and (holds_tables or any(_is_history(lake, key) for key in lake.stored())):
        raise WorkspaceError(
            f"{lake.root / 'state.json'} is missing or damaged, and so is the database, from which it "
            "could be recovered. Nothing was changed. Restore either from a backup, or use a new --workspace."
        )
    return published


def _last_id(state: State) -> int:
    return state.runs[-1].id if state.runs else 0


def _is_history(lake: Lake, key: str) -> bool:
    tables = lake.facts(key).get("rows", {}) if lake.has(key) else {}
    return RUNS.name in tables or STUDIES.name in tables


def stored_tables(connection: sql.Connection) -> list[str]:
    """Return the names of the tables in the schema `_store`."""
    listing = (
        "SELECT table_name FROM duckdb_tables() WHERE database_name = 'kcstats' AND schema_name = '_store'"
    )
    return [name for (name,) in connection.execute(listing).fetchall()]


def _state_in(connection: sql.Connection, lake: Lake) -> State:
    """Return the state that the rows of the database show."""
    # A row holds only the start of its part's key. If the part is gone, any key with that start will do.
    known = {key[:15]: key for key in lake.stored()}

    def parts_by(column: str, table: str) -> dict[int | str, str]:
        rows = connection.execute(f"SELECT DISTINCT {column}, part FROM _store.{table} ORDER BY 1").fetchall()
        starts = {name: f"{number:015x}" for name, number in rows}
        return {name: known.get(start, start.ljust(KEY_LENGTH, "0")) for name, start in starts.items()}

    changes: dict[int | str, str] = {}
    for table in {table.name for table in CHANGES} & set(stored_tables(connection)):
        changes |= parts_by("run_id", table)
    runs = [Run(int(id_), key, changes.get(id_)) for id_, key in parts_by("run_id", RUNS.name).items()]
    return State(runs, {str(name): key for name, key in parts_by("study", STUDIES.name).items()})


def restore_lasting_parts(state: State, lake: Lake, database: Path) -> None:
    """Write the damaged parts of the history and the studies again, from their rows in the database."""
    damage = {key: what for key in state.lasting_parts if (what := lake.damage(key))}
    if not damage:
        return
    with if_readable(database), sql.connect(database, read_only=True, temp_directory="") as connection:
        for key in damage:
            try:
                _restore(connection, lake, key)
            except (duckdb.Error, WorkspaceError) as error:
                if not is_damage(error):
                    raise
                # Going on would drop the rows that can still be read, of which there is no other copy.
                raise WorkspaceError(
                    f"{damage[key]} Its rows cannot be recovered, since {database} is damaged too. Nothing "
                    "was published. Restore either from a backup, or move the database out of the workspace."
                ) from None
    if restored := [key for key in damage if lake.has(key)]:
        others = f" So were those of {len(restored) - 1:,} more parts." if len(restored) > 1 else ""
        say(f"warning: {damage[restored[0]]} Its rows were recovered from the database.{others}")


def _restore(connection: sql.Connection, lake: Lake, key: str) -> None:
    """Write one part again, from the rows that the database has of it."""
    rows_of = {}
    for table in stored_tables(connection):
        rows = f"SELECT * EXCLUDE (part) FROM _store.{table} WHERE part = {number_of(key)}"
        if connection.execute(f"{rows} LIMIT 1").fetchall():
            rows_of[table] = rows
    if not rows_of:
        return
    facts: Facts = {}
    with lake.drafting(key, facts) as folder, sql.database_errors(lake.root):
        for table, rows in rows_of.items():
            if table in (RUNS.name, STUDIES.name):
                cursor = connection.execute(f"SELECT COLUMNS(*)::VARCHAR FROM ({rows})")
                names = [column[0] for column in cursor.description or ()]
                facts["rows"] = {table: [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]}
            else:
                target = sql.literal(str(folder / f"{table}.parquet"))
                connection.execute(f"COPY ({rows}) TO {target} (FORMAT parquet)")
