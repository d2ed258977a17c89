"""Publish by rename, so that nobody ever sees half a run."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.store import files, sql
from kcstats.store.damage import held_for_writing, is_undamaged, raise_unless_damage
from kcstats.store.lake import DamagedPartError, Lake
from kcstats.store.load import load, loadable_parts
from kcstats.store.migrate import migrate
from kcstats.store.names import free_our_names
from kcstats.store.schema import Schema, empty_database
from kcstats.store.state import State, stamp_of
from kcstats.store.workspace import Workspace


def _log_of(database: Path) -> Path:
    return database.with_name(database.name + ".wal")


@contextmanager
def publishing(workspace: Workspace, old: State, new: State) -> Iterator[sql.Connection]:
    """Yields the new database to look at, and then puts it in place. Call it within `workspace.turn()`.

    It starts as a copy of the old one, which keeps whatever users added. If that is as we published it,
    only the parts that differ are exchanged.
    """
    lake, staged = workspace.lake, workspace.staged_database
    try:
        with workspace.noticing_damage(), sql.database_errors(workspace.root):
            wanted = loadable_parts(new, lake)
            schema = new.runs[-1].schema(lake).with_lasting_tables() if new.runs else Schema.declared()
            workspace.staging.mkdir()
            sound = _copy_database(workspace.database, staged)
            before = stamp_of(workspace.database), stamp_of(_log_of(workspace.database))
            if sound and stamp_of(staged) != before[0]:
                raise held_for_writing(workspace.database)
            present: list[str] | None = None
            if sound and before[1] is None:
                present = _parts_in(staged, old, lake, schema)
            elif not sound and (empty := empty_database(schema)):
                staged.write_bytes(empty)
                present = []
            spill = str(workspace.staging / "spill")
            with sql.connect(staged, temp_directory=spill, **sql.BULK_SETTINGS) as connection:
                if present is None:
                    free_our_names(connection, schema)
                load(connection, lake, schema, wanted, present)
                yield connection
            files.sync(staged)
            migrate(workspace.marker, lake)
            # A part that was left out may be restored, and must then be loaded.
            is_complete = set(new.lasting) <= set(wanted)
            workspace.promise(replace(new, stamp=_stamp(staged, schema) if is_complete else None))
            _swap(workspace, before, sound)
    except DamagedPartError as error:
        raise DamagedPartError(
            f"{error} Nothing was published. `kcstats run` makes the current tables again from the input."
        ) from None
    finally:
        with suppress(OSError):  # the next turn settles it otherwise
            workspace.settle()


def _stamp(database: Path, schema: Schema) -> list[Any]:
    return [*(stamp_of(database) or ()), schema.key]


def _parts_in(database: Path, state: State, lake: Lake, schema: Schema) -> list[str] | None:
    """None unless the file is as we published it: in that schema, unwritten and undamaged."""
    if state.stamp != _stamp(database, schema):
        return None
    if not is_undamaged(database):
        say(
            "warning: The database has a damaged block, so its tables are loaded again from the lake. "
            "`kcstats verify` tells whether one of your own is affected."
        )
        return None
    with suppress(DamagedPartError):
        return [*state.current(lake), *state.lasting]
    return None


def _copy_database(database: Path, copy: Path) -> bool:
    """False if there is nothing usable to start from."""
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


def _swap(workspace: Workspace, before: tuple[Any, Any], sound: bool) -> None:
    database, log = workspace.database, _log_of(workspace.database)
    try:
        # While we read the old file, no client can start writing to it. Windows cannot rename over
        # it, though.
        guard = sql.connect(database, read_only=True) if sound else None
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
        if not sound and database.exists():
            shutil.copy2(database, aside)
            say(f"{database} could not be opened and is built again. The old file is kept as {aside.name}.")
        moved_log = _log_of(workspace.staging / "old" if sound else aside)
        try:
            if log.exists():  # beside the new file, it would be replayed into it
                log.replace(moved_log)
            files.rename(workspace.staged_database, database)
        except OSError as error:
            if moved_log.exists():
                moved_log.replace(log)
            raise WorkspaceError(
                f"The system refused to replace {database}: {error.strerror or error}. "
                "Close the programs that have it "
                "open, and run again. The database is unchanged, and finished work is kept."
            ) from error
    with suppress(OSError):  # it is published by now, whatever this says
        files.sync(workspace.root)
