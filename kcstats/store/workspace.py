"""A workspace: its format version, its lock, and the record of what is published."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.config.resources import WORKSPACE_MARKER
from kcstats.store import sql
from kcstats.store.files import read_json, replace, storage_errors, write_json
from kcstats.store.lake import Lake

FORMAT = 1


@dataclass(frozen=True)
class Run:
    id: int
    record: str  # the part with its row of `runs`, and the list of the parts that were its tables
    changes: str | None  # the part with its verdict_changes


@dataclass(frozen=True)
class State:
    runs: list[Run] = field(default_factory=list)
    studies: dict[str, str] = field(default_factory=dict)
    stamp: list[Any] | None = None  # of the database as we left it

    def parts(self, lake: Lake) -> list[str]:
        """The parts that make up the database."""
        current = lake.facts(self.runs[-1].record)["parts"] if self.runs else []
        history = [key for run in self.runs for key in (run.record, run.changes) if key]
        return [*current, *history, *self.studies.values()]


class Workspace:
    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).absolute()
        sql.require_usable_folder(self.root)
        self.database = self.root / "kcstats.duckdb"
        self.reports = self.root / "reports"
        self.lake = Lake(self.root / "lake")
        self.staging = self.lake.root / "staging"
        self.staged_database = self.staging / "kcstats.duckdb"
        self._marker = self.root / WORKSPACE_MARKER
        self._state = self.lake.root / "state.json"
        self._next_state = self.lake.root / "next-state.json"
        if self._marker.exists():
            marker = read_json(self._marker)
            found = marker.get("format") if isinstance(marker, dict) else None
            if found != FORMAT:
                raise WorkspaceError(
                    f"The workspace {self.root} has format version {found}, from a newer kcstats; "
                    "this one reads "
                    f"version {FORMAT}. Upgrade kcstats, or use another --workspace."
                )

    @contextmanager
    def turn(self) -> Iterator[State]:
        """Wait for any other run, and tidy up after one that was killed."""
        from filelock import FileLock, Timeout

        with storage_errors(self.root):
            self.lake.root.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.lake.root / "lock")
            try:
                lock.acquire(timeout=0)
            except Timeout:
                say(f"Waiting for another run on {self.root} to finish ...")
                lock.acquire()
        try:
            with storage_errors(self.root):
                if not self._marker.exists():
                    write_json(self._marker, {"format": FORMAT})
                self.settle()
                self.lake.remove_drafts()
            yield self.state()
        finally:
            lock.release()

    def state(self) -> State:
        if not self._state.exists():
            return State()
        stored = read_json(self._state)
        return State([Run(**run) for run in stored["runs"]], stored["studies"], stored["stamp"])

    def promise(self, state: State) -> None:
        """Note the state that will hold once the staged database is renamed into place."""
        write_json(self._next_state, asdict(state))

    def settle(self) -> None:
        """That rename is the commit: if the staged file is gone it happened, and the promise holds."""
        if self._next_state.exists():
            if self.staged_database.exists():
                self._next_state.unlink()
            else:
                replace(self._next_state, self._state)
        shutil.rmtree(self.staging, ignore_errors=True)

    def require_database(self) -> None:
        if not self.database.exists():
            raise WorkspaceError(
                f"There is no database in {self.root}. Use `kcstats run` first, or name another --workspace."
            )

    @contextmanager
    def open(self) -> Iterator[sql.Connection]:
        """Read-only, and unable to touch any other file."""
        self.require_database()
        try:
            connection = sql.connect(self.database, read_only=True)
        except duckdb.Error as error:
            if is_locked(error):
                raise held_for_writing(self.database) from None
            if is_damage(error):
                raise damaged(self.database) from None
            raise WorkspaceError(
                f"Cannot open {self.database}: {error}. The next `kcstats run` builds it again."
            ) from None
        with self.noticing_damage(), connection:
            connection.execute(
                "SET temp_directory = ''; SET enable_external_access = false; SET lock_configuration = true"
            )
            try:
                yield connection
            finally:
                connection.interrupt()  # after Ctrl-C, closing would wait for the statement to finish

    @contextmanager
    def noticing_damage(self) -> Iterator[None]:
        """A block's checksum is tested only when it is read, so any statement may be the first to fail."""
        try:
            yield
        except Exception as error:  # of another type, if it came by way of Arrow
            if is_damage(error):
                raise damaged(self.database) from error
            raise


def is_damage(error: Exception) -> bool:
    return "Corrupt database file" in str(error)


def damaged(database: Path) -> WorkspaceError:
    return WorkspaceError(
        f"{database} is damaged. Move it out of the workspace, and `kcstats run` builds it again with its "
        "history and studies. Tables that you added stay in the old file."
    )


def is_locked(error: duckdb.Error) -> bool:
    return any(
        sign in str(error)
        for sign in ("Could not set lock", "another process", "already open", "already attached")
    )


def held_for_writing(database: Path) -> WorkspaceError:
    return WorkspaceError(
        f"Another program holds {database} open for writing. Close it, or open it read-only, and try again. "
        "The database is unchanged, and finished work is kept."
    )
