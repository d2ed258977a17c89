"""The commands that publish a run."""

from typing import Annotated

from cyclopts import Parameter

from kcstats.cli.app import Config, Dask, Direct, Paths, Place, app


@app.command(sort_key=1)
def demo(*, workspace: Place = "workspace", direct: Direct = False) -> int:
    """Run on the shipped comparisons, show a few answers and write the reports."""
    from kcstats.cli import running

    return running.demo(workspace, direct)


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
