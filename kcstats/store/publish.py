"""Publish a database. It is built in a copy and renamed into place, so nobody ever sees half a run.

The copy keeps whatever tables users have added. Only the parts that differ from the last run are exchanged.
"""

import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.base.shutdown import this_command
from kcstats.store import files, sql
from kcstats.store.damage import held_for_writing, is_undamaged, raise_unless_damage
from kcstats.store.lake import Constants, DamagedPartError, Lake, number_of
from kcstats.store.migrate import migrate
from kcstats.store.page_status import PageStatus
from kcstats.store.schema import (
    Schema,
    comments_on_stored,
    definition_of_stored,
    description_of_stored,
    empty_database,
    published_names,
)
from kcstats.store.state import State, stamp_of
from kcstats.store.workspace import Workspace
from kcstats.tables.declare import Table
from kcstats.tables.history import RUNS


def _log_of(database: Path) -> Path:
    """Return the path of the database's write-ahead log."""
    return database.with_name(database.name + ".wal")


@contextmanager
def publishing(
    workspace: Workspace, old: State, new: State, has_refusals: bool = False, compact: bool = False
) -> Iterator[sql.Connection]:
    """Yield the new database to look at, and then put it in place. Call this within `workspace.turn()`."""
    lake, staged = workspace.lake, workspace.staged_database
    is_ready = False
    try:
        with workspace.noticing_damage(), sql.database_errors(workspace.root):
            wanted = loadable_parts(new, lake)
            schema = new.runs[-1].schema(lake).with_lasting_tables() if new.runs else Schema.declared()
            workspace.staging.mkdir()
            can_be_opened = _copy_database(workspace.database, staged)
            before = stamp_of(workspace.database), stamp_of(_log_of(workspace.database))
            if can_be_opened and stamp_of(staged) != before[0]:
                raise held_for_writing(workspace.database)
            present: list[str] | None = None
            if can_be_opened and before[1] is None:
                present = _parts_in(staged, old, lake, schema)
            elif not can_be_opened and (empty := empty_database(schema)):
                staged.write_bytes(empty)
                present = []
            spill = str(workspace.staging / "spill")
            with sql.connect(staged, temp_directory=spill, **sql.BULK_SETTINGS) as connection:
                if present is None:
                    _rename_users_tables(connection, schema)
                load(connection, lake, schema, wanted, present)
                yield connection
            if compact:
                _compact(staged)
            files.sync(staged)
            migrate(workspace.marker, lake)
            # A part that was left out may be restored, and must then be loaded.
            is_complete = set(new.lasting_parts) <= set(wanted)
            workspace.note_next_state(replace(new, stamp=_stamp(staged, schema) if is_complete else None))
            PageStatus(workspace).prepare_for(new)
            is_ready = True
            _put_in_place(workspace, before, can_be_opened)
    except DamagedPartError as error:
        raise DamagedPartError(
            f"{error} Nothing was published. `kcstats run` makes the current tables again from the input."
        ) from None
    finally:
        if is_ready and not staged.exists():
            this_command.note_published(has_refusals)
        with suppress(OSError):  # the next turn finishes it otherwise
            workspace.finish_publishing()


def add_run_in_place(workspace: Workspace, old: State, new: State, has_refusals: bool) -> bool:
    """Publish a run that changed no table, by adding its row to `runs` in the database itself.

    This saves copying the database. Return False if it cannot be done: the database is not as we published
    it, or a client has it open. DuckDB's own log keeps the file whole if we are killed meanwhile.
    """
    lake, database = workspace.lake, workspace.database
    schema = new.runs[-1].schema(lake).with_lasting_tables()
    if _log_of(database).exists() or old.stamp != _stamp(database, schema) or not is_undamaged(database):
        return False
    try:
        with sql.connect(database, **sql.BULK_SETTINGS) as connection:
            if old.stamp != _stamp(database, schema):  # someone wrote to it just before we got it
                return False
            connection.execute("; ".join(_insertions(lake, RUNS, [new.runs[-1].record], {})))
            this_command.note_published(has_refusals)
    except duckdb.Error:
        return False
    # If this is not written, the next run recovers the state from the database.
    with suppress(OSError):
        replace(new, stamp=_stamp(database, schema)).write(workspace.state_file)
    return True


def _compact(database: Path) -> None:
    """Write the database again without its unused space, which DuckDB reuses but does not give back."""
    compact = database.with_name("compact.duckdb")
    try:
        with sql.connect(compact, **sql.BULK_SETTINGS | {"preserve_insertion_order": True}) as connection:
            connection.execute(
                f"ATTACH {sql.literal(str(database))} AS loose (TYPE duckdb, READ_ONLY); "
                "COPY FROM DATABASE loose TO kcstats; CHECKPOINT kcstats"
            )
    except duckdb.Error as error:  # there is no room, or an object of a user cannot be copied
        say(f"warning: The database keeps its size, since it could not be written again: {error}")
        return
    if compact.stat().st_size < database.stat().st_size:
        compact.replace(database)


def _stamp(database: Path, schema: Schema) -> list[Any]:
    return [*(stamp_of(database) or ()), schema.key]


def _parts_in(database: Path, state: State, lake: Lake, schema: Schema) -> list[str] | None:
    """Return the parts that the database holds.

    The answer is None unless the file is as we published it: in this schema, unchanged and undamaged.
    """
    if state.stamp != _stamp(database, schema):
        return None
    if not is_undamaged(database):
        say(
            "warning: The database has a damaged block, so its tables are loaded again from the lake. "
            "`kcstats verify` tells whether one of your own is affected."
        )
        return None
    with suppress(DamagedPartError):
        return [*state.current(lake), *state.lasting_parts]
    return None


def _copy_database(database: Path, copy: Path) -> bool:
    """Copy the database, and return whether there was one that could be opened."""
    if not database.exists():
        return False
    log = _log_of(database)
    if log.exists():  # left by a client that crashed; opening for writing folds it in
        with suppress(duckdb.Error), sql.connect(database) as connection:
            connection.execute("CHECKPOINT kcstats")
    try:
        sql.connect(database, read_only=True).close()
    except duckdb.Error as error:
        raise_unless_damage(error, database)
        return False
    shutil.copy2(database, copy)
    if log.exists():
        shutil.copyfile(log, _log_of(copy))
    return True


def _put_in_place(workspace: Workspace, before: tuple[Any, Any], can_be_opened: bool) -> None:
    """Rename the new database over the old one, unless someone wrote to the old one meanwhile."""
    database, log = workspace.database, _log_of(workspace.database)
    try:
        # While we read the old file, no client can start writing to it. Windows cannot rename over
        # it, though.
        guard = sql.connect(database, read_only=True) if can_be_opened else None
    except duckdb.Error:
        raise held_for_writing(database) from None
    with guard or nullcontext():
        if (stamp_of(database), stamp_of(log)) != before:
            raise WorkspaceError(
                f"Another program wrote to {database} during this run. Nothing was replaced; run again."
            )
        if guard and sys.platform == "win32":
            guard.close()
        aside = workspace.root / f"damaged-{time.strftime('%Y%m%d-%H%M%S')}.duckdb"
        if not can_be_opened and database.exists():
            shutil.copy2(database, aside)
            say(f"{database} could not be opened and is built again. The old file is kept as {aside.name}.")
        moved_log = _log_of(workspace.staging / "old" if can_be_opened else aside)
        try:
            if log.exists():  # beside the new file, it would be replayed into it
                log.replace(moved_log)
            files.rename(workspace.staged_database, database)
        except OSError as error:
            if moved_log.exists():
                moved_log.replace(log)
            raise WorkspaceError(
                f"The system refused to replace {database}: {error.strerror or error}. "
                "Close the programs that have it open, and run again. "
                "The database is unchanged, and finished work is kept."
            ) from error
    with suppress(OSError):  # it is published by now, whatever this says
        files.sync(workspace.root)


def loadable_parts(state: State, lake: Lake) -> list[str]:
    """Return the parts of this state's database.

    Lost history gets a warning, so that it does not stop every later run.
    """
    intact = []
    for key in state.lasting_parts:
        if damage := lake.damage(key):
            say(f"warning: {damage} Its history or study is left out. Restore it from a backup.")
        else:
            intact.append(key)
    return [*state.current(lake), *intact]


def load(
    connection: sql.Connection,
    lake: Lake,
    schema: Schema,
    wanted: Sequence[str],
    present: Sequence[str] | None,
) -> None:
    """Make the database hold exactly the wanted parts.

    `present` lists the parts that it is known to hold in this schema. If that is None, our tables are made
    again. Whatever else is in the database belongs to the users, and stays.
    """
    statements: list[str] = []
    if present is None:
        # With a checkpoint, so that the space is reused.
        connection.execute("DROP SCHEMA IF EXISTS _store CASCADE; CHECKPOINT kcstats")
        statements += schema.statements()
    elif gone := set(present) - set(wanted):
        unload(connection, schema.stored, gone)
    known = set(present or ())
    new = [key for key in dict.fromkeys(wanted) if key not in known]
    listing = """
        SELECT table_name, comment FROM duckdb_tables()
        WHERE database_name = 'kcstats' AND schema_name = '_store'"""
    descriptions = dict(connection.execute(listing).fetchall())
    for table in schema.stored:
        constants = lake.constants(wanted, table)
        as_it_is = descriptions.get(table.name, description_of_stored(table, {}))
        if as_it_is == description_of_stored(table, constants):
            statements += _insertions(lake, table, new, constants)
        else:  # other columns are constant than before, so the table is made again
            statements += [definition_of_stored(table, constants), *comments_on_stored(table, constants)]
            statements += _insertions(lake, table, list(dict.fromkeys(wanted)), constants)
    connection.execute("; ".join(["BEGIN", *statements, "COMMIT", "CHECKPOINT kcstats"]))


def unload(connection: sql.Connection, tables: Iterable[Table], keys: Iterable[str]) -> None:
    """Delete the rows that came from those parts."""
    numbers = ", ".join(str(number_of(key)) for key in keys)
    deletions = (f"DELETE FROM _store.{table.name} WHERE part IN ({numbers})" for table in tables)
    connection.execute(f"BEGIN; {'; '.join(deletions)}; COMMIT")


def _insertions(lake: Lake, table: Table, keys: list[str], constants: Constants) -> Iterator[str]:
    """Yield the SQL that inserts a table from these parts.

    Columns are matched by name, since a part of the history may be older or newer than the table.
    """
    if holding := lake.holding(keys, table):
        numbers = ", ".join(str(number_of(key)) for key in holding)
        names = "|".join(name for name in table.names if name not in constants)
        yield (
            f"INSERT INTO _store.{table.name} BY NAME "
            f"SELECT COLUMNS('^(?:{names})$'), [{numbers}][file_index::BIGINT + 1] AS part "
            f"FROM {sql.parquet(lake.files(holding, table))}"
        )
    rows = []
    for key in keys:
        for row in lake.facts(key).get("rows", {}).get(table.name, []):
            values = [sql.literal(row.get(name)) for name in table.names]
            rows.append(", ".join([*values, str(number_of(key))]))
    if rows:
        yield f"INSERT INTO _store.{table.name} VALUES ({'), ('.join(rows)})"


def _rename_users_tables(connection: sql.Connection, schema: Schema) -> None:
    """Rename the users' tables and views whose names we need, such as one that a newer version has taken."""
    listing = """
        SELECT lower(table_name), if(table_type = 'VIEW', 'view', 'table') FROM information_schema.tables
        WHERE table_catalog = 'kcstats' AND table_schema = 'main'"""
    kinds = dict(connection.execute(listing).fetchall())
    ours = {name for name in published_names(connection) if kinds.get(name) == "view"}
    renamed = {}
    for name in sorted({table.name for table in schema.public} & (kinds.keys() - ours)):
        candidates = (f"{name}_user_{number}" for number in count(1))
        renamed[name] = next(candidate for candidate in candidates if candidate not in kinds)
        try:
            connection.execute(f"ALTER {kinds[name]} {name} RENAME TO {renamed[name]}")
        except duckdb.DependencyException as error:
            raise WorkspaceError(
                f"Your {kinds[name]} {name} has a name that kcstats uses, and cannot be renamed while an "
                "index or a foreign key depends on it. In a DuckDB client, drop the index, or copy the table "
                "to another name and drop it; then run again. The database is unchanged."
            ) from error
    for name, free in renamed.items():  # only now, since one refusal undoes them all
        say(
            f"Your {kinds[name]} {name} has a name that kcstats uses. It is now called {free}. "
            "Change the name in your views and scripts too."
        )
