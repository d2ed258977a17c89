"""The commands, their flags and their exit status."""

import gc
import io
import signal
import sys
import traceback
from pathlib import Path
from types import FrameType
from typing import Annotated, Literal, NoReturn

from cyclopts import App, CycloptsError, Parameter

from kcstats.cli.streams import GuardedStream, OutputLostError
from kcstats.errors import KcstatsError
from kcstats.progress import say
from kcstats.version import __version__

NOTHING_PUBLISHED = 2
_PUBLISHING = ("run", "demo", "study", "schedule", "prune")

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
Place = Annotated[str, Parameter(help="The folder with kcstats.duckdb, the lake and the reports.")]
Direct = Annotated[bool, Parameter(help="Run the same stages without Prefect.")]
Dask = Annotated[
    str | None, Parameter(help="The address of a Dask scheduler whose workers share the storage.")
]
StudyName = Literal["parameter-space", "operating-characteristics", "thresholds", "agreement"]


@app.command(sort_key=1)
def demo(*, workspace: Place = "workspace", direct: Direct = False) -> int:
    """Run on the shipped comparisons, show a few answers and write the reports."""
    from kcstats.cli import running

    return running.demo(workspace, direct)


@app.command(sort_key=2)
def check(*paths: Paths, config: Config = None) -> int:
    """Say how each file is understood and list every problem. Writes nothing."""
    from kcstats.cli import checking

    return checking.check(list(paths), config)


@app.command(sort_key=3)
def run(
    *paths: Paths,
    config: Config = None,
    workspace: Place = "workspace",
    direct: Direct = False,
    dask: Dask = None,
) -> int:
    """Read comparisons, analyse them and publish the database."""
    from kcstats.cli import running

    return running.run(list(paths), config, workspace, direct, dask)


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
    workspace: Place = "workspace",
    format: Annotated[Literal["table", "csv", "json"], Parameter(help="Only the table rounds.")] = "table",
) -> None:
    """Ask the database, read-only."""
    from kcstats.cli import querying

    querying.query(sql, workspace, format)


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
    format: Annotated[Literal["table", "csv", "json"], Parameter(help="Only the table rounds.")] = "table",
) -> None:
    """Show how stable a future comparison's transfer standard must be."""
    from kcstats.cli import planning

    planning.plan(file, u_ts, bias, config, format)


@app.command(sort_key=8)
def simulate(
    folder: Annotated[Path, Parameter(name="DIR", help="A new or empty folder.")],
    /,
    *,
    comparisons: Annotated[int | None, Parameter(help="How many; by default 2000.")] = None,
    seed: Annotated[int, Parameter(help="The same seed gives the same files.")] = 0,
    config: Config = None,
) -> None:
    """Write a synthetic archive with CMCs and known truth."""
    from kcstats.cli import running

    running.simulate(folder, comparisons, seed, config)


@app.command(sort_key=9)
def study(
    name: Annotated[StudyName, Parameter(help="The study.")],
    /,
    *,
    workspace: Place = "workspace",
    direct: Direct = False,
    config: Config = None,
) -> None:
    """Study how the criteria behave: tables in the database, and a report."""
    from kcstats.cli import running

    running.study(name, config, workspace, direct)


@app.command(sort_key=10)
def schedule(
    *paths: Paths,
    cron: Annotated[str, Parameter(help='When to run, such as "0 2 * * *".')],
    timezone: Annotated[str, Parameter(help="The time zone of that, such as Europe/Paris.")] = "UTC",
    config: Config = None,
    workspace: Place = "workspace",
    dask: Dask = None,
    port: Annotated[
        int, Parameter(help="The port of the local server, if one is started; 0 takes a free one.")
    ] = 0,
) -> None:
    """Serve the run as a Prefect deployment, until stopped."""
    from kcstats.flows import launch
    from kcstats.pipeline.run import prepare

    prepare(paths, config, workspace)
    launch.schedule(list(paths), config, workspace, dask, cron, timezone, port)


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
    from kcstats.pipeline import history
    from kcstats.progress import counted
    from kcstats.store.workspace import Workspace

    runs, freed = history.prune(Workspace(workspace), keep)
    print(f"Removed {counted(runs, 'run')} and freed {freed / 1e6:,.1f} MB.")


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    raise KeyboardInterrupt


def _was_interrupted(error: BaseException | None) -> bool:
    """DuckDB turns an interrupt during a statement into an error of its own."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt) or (
            isinstance(error, RuntimeError) and str(error) == "Query interrupted"
        ):
            return True
        error = error.__context__
    return False


def execute(arguments: list[str]) -> int:
    """Exit status 1 means that something was published, so every failure must be 2."""
    try:
        return int(app(arguments, exit_on_error=False) or 0)
    except CycloptsError:
        pass  # it has said why
    except OutputLostError:  # as in `kcstats query ... | head`
        return 0
    except (Exception, KeyboardInterrupt) as error:
        if _was_interrupted(error):
            say("Stopped. The database is whole, and the next run goes on from here.")
        elif isinstance(error, KcstatsError):
            say(f"error: {error}")
        else:
            traceback.print_exc()
            say("This is a fault in kcstats, not in your input. Please report it with the lines above.")
    return NOTHING_PUBLISHED


def _execute_guarded(arguments: list[str]) -> int:
    """The status of a command that publishes tells of the database, whatever becomes of its output."""
    command = next(iter(arguments), "")
    output = GuardedStream(sys.stdout or io.StringIO(), ends_command=command == "query")
    sys.stdout, sys.stderr = output, GuardedStream(sys.stderr or io.StringIO())
    status = execute(arguments)
    output.flush()
    if output.failure is None or isinstance(output.failure, BrokenPipeError):
        return status
    say(f"error: Cannot write to standard output: {output.failure.strerror}. Send it somewhere else.")
    return status if command in _PUBLISHING else NOTHING_PUBLISHED


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, _interrupt)
    gc.set_threshold(
        100_000
    )  # imports make many objects and no garbage; collecting costs a fifth of their time
    for stream in (sys.stdout, sys.stderr):  # a console that lacks µ must not end the run
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = _execute_guarded(sys.argv[1:])
    gc.freeze()  # nor need they be traversed on the way out
    sys.exit(status)
