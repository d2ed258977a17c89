"""A workspace: its lock, the record of what is published, and its database."""

import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.base.retries import retried
from kcstats.config.resources import WORKSPACE_MARKER
from kcstats.stats.extensions import using
from kcstats.store import sql
from kcstats.store.adapt import adapt
from kcstats.store.damage import damaged, is_damage, is_locked, raise_unless_damage
from kcstats.store.files import replace, storage_errors
from kcstats.store.lake import Lake
from kcstats.store.migrate import format_of, mark
from kcstats.store.schema import Schema, extensions_of
from kcstats.store.state import State, recovered_state, restore_lasting_parts

_PAUSES_FOR_A_WRITER = (0.1, 0.3, 0.6)  # seconds


class Workspace:
    """The folder that holds a lake, a database and reports. Making this object writes nothing."""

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
        """Take our turn to write, and yield what is published.

        This waits for any other run, tidies up after one that was killed, and recovers lost history.
        """
        with ExitStack() as held:
            with storage_errors(self.root):
                self.lake.root.mkdir(parents=True, exist_ok=True)
                held.enter_context(self._locked())
                is_new = format_of(self.marker) is None  # the run that we waited for may have been newer
                self.finish_publishing()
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
        """Take our turn to read, so that runs wait meanwhile.

        A read-only workspace is read without the lock.
        """
        with ExitStack() as held:
            with suppress(OSError):
                if self.lake.root.is_dir():
                    held.enter_context(self._locked())
            yield

    def stored_state(self) -> State | None:
        """Return what the lake says is published, or None if that record is missing or damaged."""
        was_published = self._next_state.exists() and not self.staged_database.exists()
        return State.read(self._next_state if was_published else self.state_file)

    def state(self) -> State:
        """Return what is published. It writes nothing."""
        stored = self.stored_state()
        return recovered_state(stored, self.lake, self.database) or stored or State()

    def note_next_state(self, state: State) -> None:
        """Note the state that will hold once the staged database is renamed into place."""
        state.write(self._next_state)

    def finish_publishing(self) -> None:
        """Make the next state the state, if its database was published, and otherwise drop it.

        The rename of the database is what publishes. So it happened if the staged file is gone.
        """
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
        """Yield the database in today's schema. It is read-only, and cannot touch any other file.

        Users' own SQL needs `users_names_first`, in case a newer version took the name of one of their
        tables. Inside the block, the extensions of the last run are in use, without their code.
        """
        self.require_database()
        try:
            connection = self._connect_to_read()
        except duckdb.Error as error:
            raise_unless_damage(error, self.database)
            if is_damage(error):
                raise damaged(self.database) from None
            raise WorkspaceError(
                f"Cannot open {self.database}: {error}. The next `kcstats run` builds it again."
            ) from None
        with self.noticing_damage(), connection, using(extensions_of(connection)):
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

    def _connect_to_read(self) -> sql.Connection:
        """Connect read-only. A run that changed nothing holds the file for a moment, so wait a little."""
        for pause in _PAUSES_FOR_A_WRITER:
            try:
                return sql.connect(self.database, read_only=True)
            except duckdb.Error as error:
                if not is_locked(error):
                    raise
            time.sleep(pause)
        return sql.connect(self.database, read_only=True)

    @contextmanager
    def noticing_damage(self) -> Iterator[None]:
        """Report a damaged block as such.

        A block is tested only when it is read, so any statement may be the first to fail.
        """
        try:
            yield
        except Exception as error:  # of another type, if it came by way of Arrow
            if is_damage(error):
                raise damaged(self.database) from error
            raise
