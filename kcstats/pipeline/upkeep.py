"""Look after a workspace: rebuild an earlier run, prune old runs, and verify what is stored."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb

from kcstats.base.errors import InputError, WorkspaceError
from kcstats.base.progress import counted, say, tracked
from kcstats.store import sql
from kcstats.store.damage import bad_blocks, damaged, raise_unless_damage, unreadable_tables
from kcstats.store.files import WriteError, replacing, storage_errors
from kcstats.store.lake import DamagedPartError, Lake
from kcstats.store.page_status import PageStatus
from kcstats.store.publish import load, loadable_parts, publishing
from kcstats.store.state import State, if_readable, stored_tables
from kcstats.store.workspace import Workspace
from kcstats.tables.history import CHANGES, RUNS


@dataclass(frozen=True)
class Pruned:
    """How many runs and bytes `prune` removed."""

    runs: int
    bytes: int


def last_inputs(workspace: Workspace) -> list[str] | None:
    """Return the paths that the last run was given, or None if there is no run. It writes nothing."""
    runs = workspace.state().runs
    if not runs:
        return None
    stated = "[]"
    if workspace.lake.has(runs[-1].record):
        stated = workspace.lake.facts(runs[-1].record)["rows"][RUNS.name][0]["inputs"]
    else:
        with if_readable(workspace.database), sql.connect(workspace.database, read_only=True) as connection:
            ((stated,),) = connection.execute("SELECT arg_max(inputs, run_id) FROM _store.runs").fetchall()
    paths: list[str] = json.loads(stated or "[]")
    return paths


def require_runs(workspace: Workspace) -> None:
    """Raise an error with a remedy if the folder is no workspace."""
    if not workspace.lake.root.exists() and not workspace.database.exists():
        raise WorkspaceError(
            f"There are no runs in {workspace.root}. Use `kcstats run` first, or name another --workspace."
        )


def rebuild(workspace: Workspace, run_id: int, output: Path) -> None:
    """Write the database as that run published it, in the schema of its time. It needs only the lake."""
    require_runs(workspace)
    if output.exists():
        raise InputError(f"{output} exists already. Name a new file.")
    lake = workspace.lake
    with workspace.turn_to_read():
        runs = workspace.state().runs
        ids = [run.id for run in runs]
        if run_id not in ids:
            kept = f"It holds runs {ids[0]} to {ids[-1]}." if ids else "It holds none."
            raise InputError(f"The workspace has no run {run_id}. {kept}")
        earlier = State(runs[: ids.index(run_id) + 1])
        try:
            for key in earlier.current(lake):
                lake.require(key)
            with (
                sql.database_errors(output.parent),
                replacing(output) as draft,
                sql.connect(draft, temp_directory="", **sql.BULK_SETTINGS) as connection,
            ):
                load(connection, lake, earlier.runs[-1].schema(lake), loadable_parts(earlier, lake), None)
        except DamagedPartError as error:
            raise WorkspaceError(
                f"Run {run_id} cannot be rebuilt. {error} Restore the lake from a backup. A run on the same "
                "input and configuration makes the same tables again."
            ) from None


def prune(workspace: Workspace, keep: int) -> Pruned:
    """Delete all but the last runs. The tables of the old runs go first, since that needs no free space."""
    if keep < 1:
        raise InputError("--keep must be at least 1: the last run is the current database.")
    require_runs(workspace)
    lake = workspace.lake
    with workspace.turn() as state:
        kept = replace(state, runs=state.runs[-keep:])
        try:
            needed = set(kept.lasting_parts)
            for run in kept.runs:
                needed.update(run.parts(lake))
        except DamagedPartError as error:
            raise WorkspaceError(
                f"{error} It is not known which parts are still needed, so nothing was removed. Restore the "
                "lake from a backup, or keep only the runs after that one."
            ) from None
        with storage_errors(workspace.root):
            freed = lake.keep_only(needed | set(state.lasting_parts))
            size = _size_of(workspace.database)
            if kept != state:
                _forget(workspace, state, kept)
            freed += max(size - _size_of(workspace.database), 0)
            freed += lake.keep_only(needed)
    return Pruned(len(state.runs) - len(kept.runs), freed)


def _size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _forget(workspace: Workspace, state: State, kept: State) -> None:
    """Take the removed runs' rows out of the database: in a copy, or in place if there is no room."""
    with suppress(WriteError), publishing(workspace, state, kept, compact=True):
        pass
    published = workspace.stored_state()
    if published and published.runs == kept.runs:
        return
    PageStatus(workspace).prepare_for(kept)
    # Without a stamp, the next run loads all its tables afresh, whatever becomes of the rows here.
    replace(kept, stamp=None).write(workspace.state_file)
    history = {table.name for table in (RUNS, *CHANGES)}
    try:
        workspace.require_database()
        with sql.connect(workspace.database) as connection:
            tables = history.intersection(stored_tables(connection))
            deletions = (f"DELETE FROM _store.{name} WHERE run_id < {kept.runs[0].id}" for name in tables)
            connection.execute(f"BEGIN; {'; '.join(deletions)}; COMMIT")
    except (duckdb.Error, WorkspaceError):
        say("warning: There is no room to write the database. The removed runs' rows go with the next run.")


@dataclass(frozen=True)
class Verified:
    """The faults that `verify` found, and how many parts it read."""

    faults: list[str]  # each with its remedy
    n_parts: int
    n_without_checksums: int  # parts of format 1, which could only be decoded


def verify(workspace: Workspace) -> Verified:
    """Read the whole lake and the whole database, and say what is damaged. It changes nothing."""
    require_runs(workspace)
    lake, faults = workspace.lake, []
    with workspace.turn_to_read():
        try:
            state = workspace.state()
        except WorkspaceError as error:
            state = State()
            faults.append(str(error))
        if state.runs and state != workspace.stored_state():
            faults.append(
                f"{workspace.state_file} is missing, damaged or outdated. "
                "The next run recovers it from the database."
            )
        remedies = dict.fromkeys(lake.stored(), "No run needs it, and `kcstats prune` removes it.")
        remedies |= _remedies(state, lake, faults)
        for key in tracked(remedies, len(remedies), "Reading the lake"):
            if damage := lake.damage(key):
                faults.append(f"{damage} {remedies[key]}")
        if state.runs or state.studies or workspace.database.exists():
            faults += _faults_of_database(workspace)
        n_without_checksums = sum(lake.has(key) and "checksums" not in lake.facts(key) for key in remedies)
    return Verified(faults, len(remedies), n_without_checksums)


def _remedies(state: State, lake: Lake, faults: list[str]) -> dict[str, str]:
    """Return the remedy for each part that a run needs, in case it is damaged.

    If the list of the parts of a run is lost, that is added to `faults`.
    """
    remedies: dict[str, str] = {}
    for run in state.runs:
        remedy = f"Run {run.id} cannot be rebuilt without it. Restore it from a backup, or prune that run."
        if run is state.runs[-1]:
            remedy = "`kcstats run` makes it again, if its input is unchanged."
        try:
            remedies |= dict.fromkeys(run.parts(lake), remedy)
        except DamagedPartError as error:
            if lake.has(run.record):
                faults.append(
                    f"{error} That run cannot be rebuilt. Restore the lake from a backup, or prune it."
                )
    remedy = "It holds history or a study. The next run recovers its rows from the database."
    return remedies | dict.fromkeys(state.lasting_parts, remedy)


def _faults_of_database(workspace: Workspace) -> Iterator[str]:
    """Yield what is wrong with the database, with its remedy."""
    database = workspace.database
    if not database.exists():
        yield f"{database} is missing. `kcstats run` builds it again, with its history and studies."
        return
    try:
        tables = unreadable_tables(database)
    except duckdb.Error as error:
        raise_unless_damage(error, database)
        yield str(damaged(database))
        return
    if tables:
        yield f"{damaged(database)} These cannot be read: {', '.join(tables)}."
    elif blocks := bad_blocks(database).damaged:
        yield f"{damaged(database)} Every table can still be read, but not {counted(blocks, 'other block')}."
