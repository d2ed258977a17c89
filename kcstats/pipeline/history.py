"""Earlier runs: rebuilding their databases, and pruning them."""

from dataclasses import replace
from pathlib import Path

from kcstats.base.errors import InputError, WorkspaceError
from kcstats.store import sql
from kcstats.store.files import replacing, storage_errors
from kcstats.store.load import BULK_SETTINGS, load
from kcstats.store.publish import database_errors, publishing
from kcstats.store.workspace import State, Workspace


def _require_runs(workspace: Workspace) -> None:
    if not workspace.lake.root.exists():
        raise WorkspaceError(
            f"There are no runs in {workspace.root}. Use `kcstats run` first, or name another --workspace."
        )


def rebuild(workspace: Workspace, run_id: int, output: Path) -> None:
    """The database as that run published it, from the lake alone."""
    _require_runs(workspace)
    if output.exists():
        raise InputError(f"{output} exists already. Name a new file.")
    with workspace.turn() as state:
        ids = [run.id for run in state.runs]
        if run_id not in ids:
            kept = f"It holds runs {ids[0]} to {ids[-1]}." if ids else "It holds none."
            raise InputError(f"The workspace has no run {run_id}. {kept}")
        parts = State(state.runs[: ids.index(run_id) + 1]).parts(workspace.lake)
        if not all(map(workspace.lake.has, parts)):
            raise WorkspaceError(
                f"Parts of run {run_id} are missing from {workspace.lake.root}. Restore them from a backup."
            )
        with (
            database_errors(output.parent),
            replacing(output) as draft,
            sql.connect(draft, temp_directory="", **BULK_SETTINGS) as connection,
        ):
            load(connection, workspace.lake, parts, None)


def prune(workspace: Workspace, keep: int) -> tuple[int, int]:
    """Forget all but the last runs. Returns the runs removed and the bytes freed."""
    if keep < 1:
        raise InputError("--keep must be at least 1: the last run is the current database.")
    _require_runs(workspace)
    with workspace.turn() as state:
        kept = replace(state, runs=state.runs[-keep:])
        if kept != state:
            with publishing(workspace, state, kept):
                pass
        needed = {
            *kept.parts(workspace.lake),
            *(key for run in kept.runs for key in workspace.lake.facts(run.record)["parts"]),
        }
        with storage_errors(workspace.root):
            return len(state.runs) - len(kept.runs), workspace.lake.keep_only(needed)
