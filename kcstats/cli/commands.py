"""The commands of `kcstats` and their flags. The docstring of each command is its help text.

Each command imports its code only when it is called, so that `kcstats --help` answers at once.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Parameter

from kcstats.base.errors import InputError
from kcstats.base.version import __version__
from kcstats.config.studies import STUDIES

app = App(
    name="kcstats",
    help="Re-analyse key comparisons in bulk, and the CMC claims that rest on them.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    help_format="plaintext",
    suppress_keyboard_interrupt=False,
    result_action="return_value",
)

Paths = Annotated[str, Parameter(name="PATH", help="Input files and folders.", required=True)]
Comparisons = Annotated[str, Parameter(name="COMPARISON", help="The comparisons; all if none is named.")]
Config = Annotated[str | None, Parameter(help="A TOML file of scenarios, thresholds and aliases.")]
WorkspaceFolder = Annotated[str, Parameter(help="The folder with kcstats.duckdb, the lake and the reports.")]
Direct = Annotated[bool, Parameter(help="Run the same stages without Prefect.")]
Dask = Annotated[
    str | None, Parameter(help="The address of a Dask scheduler whose workers share the storage.")
]
Format = Annotated[
    Literal["table", "csv", "excel", "json"],
    Parameter(help="Only `table` rounds numbers. `excel` is CSV that Excel opens correctly."),
]


AllowEmpty = Annotated[
    bool, Parameter(help="Publish even if a folder that held input in the last run is empty now.")
]
NoReport = Annotated[
    bool, Parameter(help="Do not draw the workspace's pages again. They then say that they are out of date.")
]

if TYPE_CHECKING:
    StudyName = str
else:
    StudyName = Literal[tuple(STUDIES)]


@app.command(sort_key=1)
def demo(*, workspace: WorkspaceFolder = "workspace", direct: Direct = False) -> int:
    """Run on the shipped comparisons, show a few answers and write the reports."""
    from kcstats.cli.demo import demo

    return demo(workspace, direct)


@app.command(sort_key=2)
def check(*paths: Paths, config: Config = None) -> int:
    """Say how each file is understood, and list every problem. It writes nothing."""
    from kcstats.cli import checking

    return checking.check(list(paths), config)


@app.command(sort_key=2)
def init(
    *paths: Paths,
    show: Annotated[bool, Parameter(help="Print the manifests, and write nothing.")] = False,
) -> int:
    """Write a manifest for each file, from what is detected in it. It never overwrites one."""
    from kcstats.cli import drafting

    return drafting.init(list(paths), show)


@app.command(sort_key=3)
def run(
    *paths: Paths,
    config: Config = None,
    workspace: WorkspaceFolder = "workspace",
    direct: Direct = False,
    dask: Dask = None,
    allow_empty: AllowEmpty = False,
    no_report: NoReport = False,
) -> int:
    """Read comparisons, analyse them and publish the database."""
    from kcstats.cli import running
    from kcstats.flows.request import RunRequest

    return running.run(RunRequest(list(paths), config, workspace, dask, allow_empty, not no_report), direct)


@app.command(sort_key=4)
def query(
    sql: Annotated[
        str | None,
        Parameter(
            help="SQL, or the name of a table or a shipped query. Leave it out to list the queries.",
            allow_leading_hyphen=True,  # SQL may start with a comment
        ),
    ] = None,
    /,
    *,
    workspace: WorkspaceFolder = "workspace",
    format: Format = "table",
) -> None:
    """Ask the database a question. It changes nothing."""
    from kcstats.cli import querying

    querying.query(sql, workspace, format)


@app.command(sort_key=4)
def digest(
    *,
    lab: Annotated[str | None, Parameter(help="Show only the results and claims of this lab.")] = None,
    since: Annotated[
        str | None,
        Parameter(
            help="A date such as 2024-03-01, or the number of a run. By default, the run before the last."
        ),
    ] = None,
    workspace: WorkspaceFolder = "workspace",
    format: Annotated[
        Literal["markdown", "table", "csv", "excel", "json"],
        Parameter(help="Markdown is fit for a mail. The other formats are those of `query`."),
    ] = "markdown",
) -> None:
    """Print the results that were added, revised or removed, and the verdicts that changed."""
    from kcstats.cli.digest import print_digest

    print_digest(workspace, lab, since, format)


@app.command(sort_key=4)
def audit(
    *,
    config: Annotated[str | None, Parameter(help="A configuration whose own methods are tried too.")] = None,
    workspace: WorkspaceFolder = "workspace",
) -> None:
    """List the published figures that the last run did not reproduce, and name the methods that would."""
    from kcstats.cli import auditing

    auditing.audit(workspace, config)


@app.command(sort_key=5)
def report(*comparisons: Comparisons, workspace: WorkspaceFolder = "workspace") -> None:
    """Write HTML reports into the workspace's reports folder."""
    from kcstats.report.site import write_reports

    print(write_reports(workspace, list(comparisons) or None))


@app.command(sort_key=6)
def export(
    file: Annotated[Path, Parameter(help="The .xlsx, .docx, .svg or .pdf file to write.")],
    /,
    *comparisons: Comparisons,
    draft: Annotated[
        Literal["A", "B"] | None, Parameter(help="Mark a Word report as this draft. Draft A is confidential.")
    ] = None,
    anonymise: Annotated[
        bool, Parameter(help="Replace the labs by codes, and write the key to FILE's name with .key.txt.")
    ] = False,
    relative: Annotated[
        bool, Parameter(help="Give D relative to the reference value, in the sheet KCDB or in the graph.")
    ] = False,
    review: Annotated[
        bool,
        Parameter(help="Write the review of the claims: each one's action, proposed claim and evidence."),
    ] = False,
    lab: Annotated[
        str | None, Parameter(help="Review only this lab's claims, and name no other lab.")
    ] = None,
    workspace: WorkspaceFolder = "workspace",
) -> None:
    """Write a workbook of comparisons or of a review of claims, or a comparison's Word report or graph."""
    from kcstats.report.export import command

    if lab is not None and not review:
        raise InputError("--lab goes with --review. Add --review, or leave --lab out.")
    if review and (draft or relative):
        raise InputError("--draft and --relative mean nothing in a review. Leave them out.")
    wanted = list(comparisons)
    if review:
        lines = command.export_review(workspace, file, wanted, lab=lab, anonymise=anonymise)
    else:
        lines = command.export(workspace, file, wanted, draft=draft, anonymise=anonymise, relative=relative)
    for line in lines:
        print(line)


@app.command(sort_key=7)
def plan(
    file: Annotated[str, Parameter(help="A table with the columns lab, u_base and perhaps u_repeat.")],
    /,
    *,
    u_ts: Annotated[
        tuple[float, ...],
        Parameter(
            help="Transfer uncertainties to try; by default 0 to 4 times the median u_base.",
            consume_multiple=True,
        ),
    ] = (),
    bias: Annotated[
        float, Parameter(help="The bias, in units of a lab's u_base, whose detection `power` gives.")
    ] = 4.0,
    config: Config = None,
    format: Format = "table",
) -> None:
    """Show how stable a future comparison's transfer standard must be."""
    from kcstats.cli import planning

    planning.plan(file, u_ts, bias, config, format)


@app.command(sort_key=8)
def simulate(
    folder: Annotated[Path, Parameter(name="DIR", help="A new or empty folder.")],
    /,
    *,
    like: Annotated[
        Path | None, Parameter(help="Real comparisons whose designs to keep. Each is copied equally often.")
    ] = None,
    comparisons: Annotated[
        int | None, Parameter(help="How many comparisons to write in all; by default 2000.")
    ] = None,
    seed: Annotated[int, Parameter(help="The same seed gives the same files.")] = 0,
    config: Config = None,
) -> None:
    """Write a synthetic archive with CMCs and known truth."""
    from kcstats.cli import running

    running.simulate(folder, like, comparisons, seed, config)


@app.command(sort_key=9)
def study(
    name: Annotated[StudyName, Parameter(help="The study.")],
    /,
    *,
    workspace: WorkspaceFolder = "workspace",
    direct: Direct = False,
    config: Config = None,
) -> None:
    """Study how criteria, claims, links and methods behave: tables in the database, and a report."""
    from kcstats.cli import running

    running.study(name, config, workspace, direct)


@app.command(sort_key=10)
def schedule(
    *paths: Paths,
    cron: Annotated[str, Parameter(help='When to run, such as "0 2 * * *".')],
    timezone: Annotated[str, Parameter(help="The time zone of the schedule, such as Europe/Paris.")] = "UTC",
    config: Config = None,
    workspace: WorkspaceFolder = "workspace",
    dask: Dask = None,
    port: Annotated[
        int, Parameter(help="The port of the local server, if one is started; 0 takes a free one.")
    ] = 0,
    allow_empty: AllowEmpty = False,
    time_limit: Annotated[float, Parameter(help="End a run that has taken this many minutes.")] = 360,
    no_report: NoReport = False,
) -> None:
    """Run on a schedule, as a Prefect deployment, until you stop it."""
    from kcstats.cli import running
    from kcstats.flows.request import RunRequest, Timetable

    request = RunRequest(list(paths), config, workspace, dask, allow_empty, not no_report)
    running.schedule(request, Timetable(cron, timezone, time_limit), port)


@app.command(sort_key=11)
def rebuild(
    run_id: Annotated[int, Parameter(help="The run, as in `kcstats query history`.")],
    file: Annotated[Path, Parameter(help="The new .duckdb file.")],
    /,
    *,
    workspace: WorkspaceFolder = "workspace",
) -> None:
    """Write an earlier run's database again, from the lake alone."""
    from kcstats.pipeline import upkeep
    from kcstats.store.workspace import Workspace

    upkeep.rebuild(Workspace(workspace), run_id, file.absolute())
    print(f"The database of run {run_id}: {file.absolute()}")


@app.command(sort_key=12)
def prune(
    *,
    keep: Annotated[int, Parameter(help="How many of the latest runs stay.")],
    workspace: WorkspaceFolder = "workspace",
) -> None:
    """Delete old runs from the lake and the history. This cannot be undone."""
    from kcstats.base.progress import counted
    from kcstats.pipeline import upkeep
    from kcstats.report.refresh import refresh_pages
    from kcstats.store.workspace import Workspace

    pruned = upkeep.prune(Workspace(workspace), keep)
    print(f"Removed {counted(pruned.runs, 'run')} and freed {pruned.bytes / 1e6:,.1f} MB.")
    refresh_pages(workspace)


@app.command(sort_key=13)
def verify(*, workspace: WorkspaceFolder = "workspace") -> None:
    """Read every part of the lake and every block of the database, and name what is damaged."""
    from kcstats.base.errors import WorkspaceError
    from kcstats.base.progress import counted
    from kcstats.base.terminal import printable
    from kcstats.pipeline.upkeep import verify
    from kcstats.store.workspace import Workspace

    place = Workspace(workspace)
    found = verify(place)
    for fault in found.faults:
        print(printable(fault))
    if found.n_without_checksums:
        parts = counted(found.n_without_checksums, "part")
        print(f"Format 1 has no checksums, so {parts} could only be decoded. A run adds them.")
    if found.faults:
        raise WorkspaceError(f"{place.root} has {counted(len(found.faults), 'fault')}. Nothing was changed.")
    print(f"The database and the lake's {counted(found.n_parts, 'part')} are sound.")
