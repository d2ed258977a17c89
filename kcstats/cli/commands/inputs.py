"""The commands that look at input files."""

from typing import Annotated

from cyclopts import Parameter

from kcstats.cli.app import Config, Paths, app


@app.command(sort_key=2)
def check(*paths: Paths, config: Config = None) -> int:
    """Say how each file is understood and list every problem. Writes nothing."""
    from kcstats.cli import checking

    return checking.check(list(paths), config)


@app.command(sort_key=2)
def init(
    *paths: Paths,
    show: Annotated[bool, Parameter(help="Print the manifests, and write nothing.")] = False,
) -> int:
    """Write each file's manifest from what is detected in it. Never overwrites one."""
    from kcstats.cli import drafting

    return drafting.init(list(paths), show)
