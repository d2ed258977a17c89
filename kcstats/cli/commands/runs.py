"""The commands that publish a run."""

from typing import Annotated

from cyclopts import Parameter

from kcstats.cli.app import Config, Dask, Direct, Paths, Place, app

AllowEmpty = Annotated[
    bool, Parameter(help="Publish even if a path or link that held input in the last run holds none.")
]


@app.command(sort_key=1)
def demo(*, workspace: Place = "workspace", direct: Direct = False) -> int:
    """Run on the shipped comparisons, show a few answers and write the reports."""
    from kcstats.cli import demonstrating

    return demonstrating.demo(workspace, direct)


@app.command(sort_key=3)
def run(
    *paths: Paths,
    config: Config = None,
    workspace: Place = "workspace",
    direct: Direct = False,
    dask: Dask = None,
    allow_empty: AllowEmpty = False,
) -> int:
    """Read comparisons, analyse them and publish the database."""
    from kcstats.cli import running
    from kcstats.flows.request import RunRequest

    return running.run(RunRequest(list(paths), config, workspace, dask, allow_empty), direct)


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
    allow_empty: AllowEmpty = False,
) -> None:
    """Serve the run as a Prefect deployment, until stopped."""
    from kcstats.cli import running
    from kcstats.flows.request import RunRequest

    running.schedule(RunRequest(list(paths), config, workspace, dask, allow_empty), cron, timezone, port)
