"""The commands that write documents."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from kcstats.cli.app import Comparisons, Place, app


@app.command(sort_key=5)
def report(*comparisons: Comparisons, workspace: Place = "workspace") -> None:
    """Write HTML reports into the workspace's reports folder."""
    from kcstats.report.site import write_reports

    print(write_reports(workspace, list(comparisons) or None))


@app.command(sort_key=6)
def export(
    file: Annotated[Path, Parameter(help="The .xlsx or .docx file to write.")],
    /,
    *comparisons: Comparisons,
    draft: Annotated[
        Literal["A", "B"] | None, Parameter(help="Mark a Word report as this draft. Draft A is confidential.")
    ] = None,
    anonymise: Annotated[
        bool, Parameter(help="Replace the labs by codes, and write the key to FILE's name with .key.txt.")
    ] = False,
    workspace: Place = "workspace",
) -> None:
    """Write the tables of comparisons as a workbook, or the report of one as a Word document."""
    from kcstats.report.export import command

    for line in command.export(workspace, file, list(comparisons), draft=draft, anonymise=anonymise):
        print(line)
