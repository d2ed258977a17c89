"""The page of a study: its conclusion and one figure, followed by the details.

Each study has a function in a module of this package. It takes the study's tables and returns a `Writeup`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from kcstats.config.studies import STUDIES
from kcstats.report.database import rows_of
from kcstats.report.listings import Listing, percent
from kcstats.report.markup import render
from kcstats.report.style import data_url

Tables = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class Passage:
    """One section of a study's page."""

    title: str
    text: str = ""
    table: Listing | None = None
    figure: Figure | None = None


@dataclass(frozen=True)
class Writeup:
    """All that a study's page says. The conclusion and its figure fill the first screen."""

    conclusion: str
    figure: Figure | None
    caption: str
    sections: Sequence[Passage]


@dataclass(frozen=True)
class StudyRun:
    """A row of the table `studies`."""

    run_id: int | None
    finished_at: datetime
    synthetic: bool


@dataclass(frozen=True)
class Rate:
    """A share of cases, with its 95 % interval."""

    rate: float
    rate_lower: float
    rate_upper: float

    def __str__(self) -> str:
        """Return the share and its interval in per cent, as in '4.6 % (4.3 to 4.9)'."""
        return f"{percent(self.rate, 1)} ({100 * self.rate_lower:.1f} to {100 * self.rate_upper:.1f})"


def study_page(name: str, tables: Tables) -> str:
    """Return the HTML of a study's page. `tables` holds the study's own tables, and its row of `studies`."""
    study = STUDIES[name]
    describe = study.function_in(__name__)
    (about,) = rows_of(tables["studies"], StudyRun)
    return render("study.html", name=name, study=study, about=about, page=describe(tables), data_url=data_url)


def rate_of(rows: pl.DataFrame, decimals: int = 0, **key: object) -> str:
    """Return the largest rate among the rows with this key, in per cent, for use in a sentence."""
    rates = [each.rate for each in rows_of(rows.filter(**key), Rate)]
    return percent(max(rates), decimals) if rates else "none"


def with_interval(rows: pl.DataFrame, **key: object) -> str:
    """Return the rate of the row with this key and its interval, or an empty text if there is no such row."""
    rates = rows_of(rows.filter(**key), Rate)
    return str(rates[0]) if rates else ""


def split_by(rows: pl.DataFrame, *columns: str) -> dict[tuple[Any, ...], pl.DataFrame]:
    """Return the rows in groups, by their values in these columns. The groups keep their order."""
    return rows.partition_by(columns, as_dict=True)
