"""The commands that look at input files."""

from kcstats.cli.app import Config, Paths, app


@app.command(sort_key=2)
def check(*paths: Paths, config: Config = None) -> int:
    """Say how each file is understood and list every problem. Writes nothing."""
    from kcstats.cli import checking

    return checking.check(list(paths), config)
