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
from kcstats.config.resources import code_digest
from kcstats.store import files, sql
from kcstats.store.load import BULK_SETTINGS, load
from kcstats.store.workspace import State, Workspace, held_for_writing, is_locked


def _stamp(path: Path) -> list[Any] | None:
    status = path.stat() if path.exists() else None
    return status and [status.st_size, status.st_mtime_ns, code_digest()]


def _log_of(database: Path) -> Path:
    return database.with_name(database.name + ".wal")


@contextmanager
def database_errors(place: Path) -> Iterator[None]:
    with files.storage_errors(place):
        try:
            yield
        except (duckdb.OperationalError, duckdb.FatalException) as error:  # a full disk among them
            raise OSError(str(error)) from error


@contextmanager
def publishing(workspace: Workspace, old: State, new: State) -> Iterator[sql.Connection]:
    """Yields the new database to look at, and then puts it in place. Call it within `workspace.turn()`.

    It starts as a copy of the old one, which keeps whatever users added. If nobody has written to
    that since we published it, only the parts that differ are exchanged.
    """
    lake, staged = workspace.lake, workspace.staged_database
    wanted = new.parts(lake)
    try:
        with workspace.noticing_damage(), database_errors(workspace.root):
            workspace.staging.mkdir()
            sound = _copy_database(workspace.database, staged)
            before = _stamp(workspace.database), _stamp(_log_of(workspace.database))
            untouched = (
                sound and before == (old.stamp, None) and all(lake.has(run.record) for run in old.runs[-1:])
            )
            if before[0] is not None and sound and _stamp(staged) != before[0]:
                raise held_for_writing(workspace.database)
            with sql.connect(
                staged, temp_directory=str(workspace.staging / "spill"), **BULK_SETTINGS
            ) as connection:
                load(connection, lake, wanted, old.parts(lake) if untouched else None)
                yield connection
            files.sync(staged)
            workspace.promise(replace(new, stamp=_stamp(staged)))
            _swap(workspace, before, sound)
    finally:
        with suppress(OSError):  # the next turn settles it otherwise
            workspace.settle()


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
        if is_locked(error):
            raise held_for_writing(database) from None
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
        if (_stamp(database), _stamp(log)) != before:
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
            workspace.staged_database.replace(database)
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
