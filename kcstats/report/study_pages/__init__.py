"""What each study's page says. A module's `describe` takes the study's tables, and gives a `Writeup`."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
from matplotlib.figure import Figure

from kcstats.report.listings import Listing, percent

Tables = dict[str, pl.DataFrame]
SUBJECTS = {"result": "results", "cmc": "CMCs"}
ERROR_RATES = (
    "A result is flawed if the simulation biased its lab or let it understate its uncertainty, and a CMC, "
    "a lab's registered claim, if any result that it covers is. A false pass is a flawed case that passes, "
    "as a share of the flawed ones. A false fail is an honest case that fails, as a share of the honest "
    "ones. Inconclusives are a share of all assessed cases. Bands and brackets are 95 % intervals that "
    "treat whole comparisons as the independent units."
)


@dataclass(frozen=True)
class Passage:
    title: str
    text: str = ""
    table: Listing | None = None
    figure: Figure | None = None


@dataclass(frozen=True)
class Writeup:
    """The conclusion and its figure fill the first screen."""

    conclusion: str
    figure: Figure | None
    caption: str
    sections: Sequence[Passage]


def rate_of(rows: pl.DataFrame, decimals: int = 0, **key: object) -> str:
    """The largest `rate` among the rows with this key, for a sentence."""
    rate = rows.filter(**key).select(pl.col("rate").max()).item()
    return "none" if rate is None else percent(rate, decimals)


def with_interval(rows: pl.DataFrame, name: str = "rate") -> str:
    """The first row's share with its interval, as in '4.6 % (4.3 to 4.9)'; empty without one."""
    if rows.is_empty() or rows[name][0] is None:
        return ""
    rate, lower, upper = rows.select(name, f"{name}_lower", f"{name}_upper").row(0)
    return f"{percent(rate, 1)} ({100 * lower:.1f} to {100 * upper:.1f})"
