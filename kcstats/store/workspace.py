"""A workspace: its lock, the record of what is published, and its database to read."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.base.retries import retried
from kcstats.config.resources import WORKSPACE_MARKER
from kcstats.store import sql
from kcstats.store.adapt import adapt
from kcstats.store.damage import damaged, is_damage, raise_unless_damage
from kcstats.store.files import replace, storage_errors
from kcstats.store.lake import Lake
from kcstats.store.migrate import format_of, mark
from kcstats.store.recovery import recovered_state, restore_lasting_parts
from kcstats.store.schema import Schema
from kcstats.store.state import State


class Workspace:
    """The folder with a lake, a database and reports. Making one writes nothing."""

    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).absolute()
        sql.require_usable_folder(self.root)
        self.database = self.root / "kcstats.duckdb"
        self.reports = self.root / "reports"
        self.lake = Lake(self.root / "lake")
        self.staging = self.lake.root / "staging"
        self.staged_database = self.staging / "kcstats.duckdb"
        self.marker = self.root / WORKSPACE_MARKER
        self.state_file = self.lake.root / "state.json"
        self._next_state = self.lake.root / "next-state.json"
        format_of(self.marker)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        from filelock import FileLock, Timeout

        lock = FileLock(self.lake.root / "lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            say(f"Waiting for another run on {self.root} to finish ...")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def turn(self) -> Iterator[State]:
        """To write: wait for any other run, tidy up after one that was killed, and recover lost history."""
        with ExitStack() as held:
            with storage_errors(self.root):
                self.lake.root.mkdir(parents=True, exist_ok=True)
                held.enter_context(self._locked())
                is_new = format_of(self.marker) is None  # the run that we waited for may have been newer
                self.settle()
                self.lake.remove_drafts()
                state = retried(self.state, self.database)
                if state != self.stored_state():
                    self._replace_lost_state(state, is_new)
                if is_new:
                    mark(self.marker, self.lake)
                restore_lasting_parts(state, self.lake, self.database)
            yield state

    def _replace_lost_state(self, state: State, is_new: bool) -> None:
        if state.runs or state.studies:
            say(f"warning: {self.state_file} was lost or outdated. The history is taken from the database.")
            with suppress(OSError):  # `prune` must get by on a full disk
                state.write(self.state_file)
            return
        if not is_new:
            say(f"warning: No earlier run is left in {self.root}, so its history starts at 1.")
        state.write(self.state_file)  # though empty, so that from here on its absence means a loss

    @contextmanager
    def turn_to_read(self) -> Iterator[None]:
        """Keep runs waiting, unless the workspace is read-only to us. Nothing in it changes."""
        with ExitStack() as held:
            with suppress(OSError):
                if self.lake.root.is_dir():
                    held.enter_context(self._locked())
            yield

    def stored_state(self) -> State | None:
        """What the lake says is published. None if that record is missing or damaged."""
        is_kept = self._next_state.exists() and not self.staged_database.exists()
        return State.read(self._next_state if is_kept else self.state_file)

    def state(self) -> State:
        """What is published. It writes nothing."""
        stored = self.stored_state()
        return recovered_state(stored, self.lake, self.database) or stored or State()

    def promise(self, state: State) -> None:
        """Note the state that will hold once the staged database is renamed into place."""
        state.write(self._next_state)

    def settle(self) -> None:
        """That rename is the commit: if the staged file is gone it happened, and the promise holds."""
        if self._next_state.exists():
            if self.staged_database.exists():
                self._next_state.unlink()
            else:
                replace(self._next_state, self.state_file)
        shutil.rmtree(self.staging, ignore_errors=True)

    def require_database(self) -> None:
        """Raise an error with a remedy if nothing is published."""
        if not self.database.exists():
            raise WorkspaceError(
                f"There is no database in {self.root}. Use `kcstats run` first, or name another --workspace."
            )

    @contextmanager
    def open(self, users_names_first: bool = False) -> Iterator[sql.Connection]:
        """The database in today's schema: read-only, and unable to touch any other file.

        Users' own SQL needs `users_names_first`, in case a table of theirs has a name that ours took later.
        """
        self.require_database()
        try:
            connection = sql.connect(self.database, read_only=True)
        except duckdb.Error as error:
            raise_unless_damage(error, self.database)
            if is_damage(error):
                raise damaged(self.database) from None
            raise WorkspaceError(
                f"Cannot open {self.database}: {error}. The next `kcstats run` builds it again."
            ) from None
        with self.noticing_damage(), connection:
            if not (schema := Schema.declared()).is_that_of(connection):
                adapt(connection, self.database, schema, users_names_first)
            connection.execute(
                "SET temp_directory = ''; SET enable_external_access = false; "
                "SET disabled_filesystems = 'LocalFileSystem'; SET lock_configuration = true"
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
