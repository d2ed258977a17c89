"""The commands that write documents."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from kcstats.cli.app import Comparisons, Place, app


@app.command(sort_key=5)
def report(*comparisons: Comparisons, workspace: Place = "workspace") -> None:
    """Write HTML reports into the workspace's reports folder."""
    from kcstats.report.site import write_reports

    print(write_reports(workspace, list(comparisons) or None))


@app.command(sort_key=6)
def export(
    file: Annotated[Path, Parameter(help="The .xlsx file to write.")],
    /,
    *comparisons: Comparisons,
    workspace: Place = "workspace",
) -> None:
    """Write the tables of comparisons as a workbook."""
    from kcstats.report.workbook import export_workbook

    export_workbook(workspace, file, list(comparisons))
    print(f"Workbook: {file.absolute()}")
