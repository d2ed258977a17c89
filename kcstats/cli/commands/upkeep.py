"""The commands that look after a workspace."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from kcstats.cli.app import Place, app


@app.command(sort_key=11)
def rebuild(
    run_id: Annotated[int, Parameter(help="The run, as in `kcstats query history`.")],
    file: Annotated[Path, Parameter(help="The new .duckdb file.")],
    /,
    *,
    workspace: Place = "workspace",
) -> None:
    """Write an earlier run's database again, from the lake alone."""
    from kcstats.pipeline import history
    from kcstats.store.workspace import Workspace

    history.rebuild(Workspace(workspace), run_id, file.absolute())
    print(f"The database of run {run_id}: {file.absolute()}")


@app.command(sort_key=12)
def prune(
    *,
    keep: Annotated[int, Parameter(help="How many of the latest runs stay.")],
    workspace: Place = "workspace",
) -> None:
    """Delete old runs from the lake and the history, for good."""
    from kcstats.base.progress import counted
    from kcstats.pipeline import history
    from kcstats.store.workspace import Workspace

    runs, freed = history.prune(Workspace(workspace), keep)
    print(f"Removed {counted(runs, 'run')} and freed {freed / 1e6:,.1f} MB.")
