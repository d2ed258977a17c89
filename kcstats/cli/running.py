"""`kcstats run` and `kcstats schedule`."""

from kcstats.base.errors import InputError, WorkspaceError
from kcstats.base.progress import say
from kcstats.flows import launch
from kcstats.flows.request import RunRequest
from kcstats.pipeline import run as pipeline
from kcstats.pipeline.jobs import DirectRunner


def run(request: RunRequest, direct: bool) -> int:
    """Publish a run, print its summary, and return the exit status."""
    if direct and request.dask:
        raise InputError("--dask runs through Prefect, so it does not go with --direct. Choose one.")
    if direct:
        summary = pipeline.run(
            request.paths, request.config, request.workspace, DirectRunner(), allow_empty=request.allow_empty
        )
    else:
        pipeline.prepare(request.paths, request.config, request.workspace)
        summary = launch.run(request)
    for line in summary.problems:
        say(line)
    print(summary.text)
    return 1 if summary.n_errors else 0


def schedule(request: RunRequest, cron: str, timezone: str, port: int) -> None:
    """Serve the run, once it is clear that its paths and configuration are usable."""
    pipeline.prepare(request.paths, request.config, request.workspace)
    launch.schedule(request, cron, timezone, port)


def report_on_published(workspace: str, wanted: list[str] | None) -> None:
    """Write the pages. A failure must not give exit status 2, which says that the database is untouched."""
    from kcstats.report.site import write_reports

    try:
        print(write_reports(workspace, wanted))
    except (WorkspaceError, KeyboardInterrupt) as error:
        say(f"warning: The tables are published, but `kcstats report` must still write the pages. {error}")
