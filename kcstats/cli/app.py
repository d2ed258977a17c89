"""The application, and the arguments that several commands share."""

from typing import Annotated, Literal

from cyclopts import App, Parameter

from kcstats.base.version import __version__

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
Format = Annotated[
    Literal["table", "csv", "excel", "json"],
    Parameter(help="Only the table rounds. excel is CSV that Excel opens rightly."),
]
