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

    pruned = history.prune(Workspace(workspace), keep)
    print(f"Removed {counted(pruned.runs, 'run')} and freed {pruned.bytes / 1e6:,.1f} MB.")


@app.command(sort_key=13)
def verify(*, workspace: Place = "workspace") -> None:
    """Read every part of the lake and every block of the database, and name what is damaged."""
    from kcstats.base.errors import WorkspaceError
    from kcstats.base.progress import counted
    from kcstats.base.terminal import printable
    from kcstats.pipeline.verify import verify
    from kcstats.store.workspace import Workspace

    place = Workspace(workspace)
    found = verify(place)
    for fault in found.faults:
        print(printable(fault))
    if found.n_without_checksums:
        parts = counted(found.n_without_checksums, "part")
        print(f"Of format 1, without checksums until the next run, and so only decoded: {parts}.")
    if found.faults:
        raise WorkspaceError(f"{place.root} has {counted(len(found.faults), 'fault')}. Nothing was changed.")
    print(f"The database and the lake's {counted(found.n_parts, 'part')} are sound.")
