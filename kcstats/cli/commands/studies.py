"""The commands that plan, simulate and study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from kcstats.cli.app import Config, Direct, Format, Place, app
from kcstats.config.studies import STUDIES

if TYPE_CHECKING:
    StudyName = str
else:
    StudyName = Literal[tuple(STUDIES)]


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
    comparisons: Annotated[int | None, Parameter(help="How many; by default 2000.")] = None,
    seed: Annotated[int, Parameter(help="The same seed gives the same files.")] = 0,
    config: Config = None,
) -> None:
    """Write a synthetic archive with CMCs and known truth."""
    from kcstats.cli import studying

    studying.simulate(folder, comparisons, seed, config)


@app.command(sort_key=9)
def study(
    name: Annotated[StudyName, Parameter(help="The study.")],
    /,
    *,
    workspace: Place = "workspace",
    direct: Direct = False,
    config: Config = None,
) -> None:
    """Study how criteria, claims, links and methods behave: tables in the database, and a report."""
    from kcstats.cli import studying

    studying.study(name, config, workspace, direct)
