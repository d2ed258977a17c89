"""Earlier runs: rebuilding their databases, and pruning them."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb

from kcstats.base.errors import InputError, WorkspaceError
from kcstats.base.progress import say
from kcstats.store import sql
from kcstats.store.files import WriteError, replacing, storage_errors
from kcstats.store.lake import DamagedPartError
from kcstats.store.load import load, loadable_parts
from kcstats.store.publish import publishing
from kcstats.store.recovery import if_readable, stored_tables
from kcstats.store.state import State
from kcstats.store.workspace import Workspace
from kcstats.tables.history import CMC_VERDICT_CHANGES, RUNS, VERDICT_CHANGES


@dataclass(frozen=True)
class Pruned:
    """What `prune` removed."""

    runs: int
    bytes: int


def last_inputs(workspace: Workspace) -> list[str] | None:
    """The paths that the last run was given; None if there is none. It writes nothing."""
    if not (runs := workspace.state().runs):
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
    """The database as that run published it, in the schema of its time, from the lake alone."""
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
        then = State(runs[: ids.index(run_id) + 1])
        try:
            for key in then.current(lake):
                lake.require(key)
            with (
                sql.database_errors(output.parent),
                replacing(output) as draft,
                sql.connect(draft, temp_directory="", **sql.BULK_SETTINGS) as connection,
            ):
                load(connection, lake, then.runs[-1].schema(lake), loadable_parts(then, lake), None)
        except DamagedPartError as error:
            raise WorkspaceError(
                f"Run {run_id} cannot be rebuilt. {error} Restore the lake from a backup. A run on the same "
                "input and configuration makes the same tables again."
            ) from None


def prune(workspace: Workspace, keep: int) -> Pruned:
    """Forget all but the last runs. The tables of the others go first, since that needs no room."""
    if keep < 1:
        raise InputError("--keep must be at least 1: the last run is the current database.")
    require_runs(workspace)
    lake = workspace.lake
    with workspace.turn() as state:
        kept = replace(state, runs=state.runs[-keep:])
        try:
            needed = {*kept.lasting, *(key for run in kept.runs for key in run.parts(lake))}
        except DamagedPartError as error:
            raise WorkspaceError(
                f"{error} So nobody knows which parts are still needed, and nothing was removed. Restore the "
                "lake from a backup, or keep only the runs after that one."
            ) from None
        with storage_errors(workspace.root):
            freed = lake.keep_only(needed | set(state.lasting))
            if kept != state:
                _forget(workspace, state, kept)
            freed += lake.keep_only(needed)
    return Pruned(len(state.runs) - len(kept.runs), freed)


def _forget(workspace: Workspace, state: State, kept: State) -> None:
    """Take the removed runs' rows out of the database: in a copy, or in place if there is no room."""
    with suppress(WriteError), publishing(workspace, state, kept):
        pass
    if (published := workspace.stored_state()) and published.runs == kept.runs:
        return
    # Without a stamp, the next run loads all its tables afresh, whatever becomes of the rows here.
    replace(kept, stamp=None).write(workspace.state_file)
    history = {table.name for table in (RUNS, VERDICT_CHANGES, CMC_VERDICT_CHANGES)}
    try:
        workspace.require_database()
        with sql.connect(workspace.database) as connection:
            tables = history.intersection(stored_tables(connection))
            deletions = (f"DELETE FROM _store.{name} WHERE run_id < {kept.runs[0].id}" for name in tables)
            connection.execute(f"BEGIN; {'; '.join(deletions)}; COMMIT")
    except (duckdb.Error, WorkspaceError):
        say("warning: There is no room to write the database. The removed runs' rows go with the next run.")
