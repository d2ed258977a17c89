"""The year of each result, and its standing: withdrawn, superseded, outdated or current."""

from datetime import date

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.messages.results import LikelyMistake
from kcstats.quantities.dates import year_of
from kcstats.tables.frames import map_distinct
from kcstats.tables.inputs import CURRENT, OUTDATED, SUPERSEDED, WITHDRAWN

col = pl.col

# Entries of one year, or of two years in a row, are usually parts of one campaign.
YEARS_TO_SUPERSEDE = 2


def has_status(word: str, column: str = "status") -> pl.Expr:
    """Return whether the input column `status` holds this word, in any letter case."""
    return (col(column).str.to_lowercase() == word).fill_null(False)


def exclude_withdrawn(results: pl.DataFrame) -> pl.DataFrame:
    """Return the results, with `included` false for those that are withdrawn."""
    return results.with_columns(included=col("included") & ~has_status(WITHDRAWN))


def with_standing(results: pl.DataFrame, manifest_year: pl.Series) -> pl.DataFrame:
    """Add the columns `year` and `standing`. `manifest_year` is the `year` of each result's manifest."""
    results = results.with_columns(year=_years(results, manifest_year))
    is_superseded = pl.lit(False)
    if not results["latest"].all():
        standing_year = pl.when(~has_status(WITHDRAWN)).then("year")
        last_year = standing_year.max().over("point_index", "lab")
        is_superseded = last_year >= col("year") + YEARS_TO_SUPERSEDE
    standing = (
        pl.when(has_status(WITHDRAWN))
        .then(pl.lit(WITHDRAWN))
        .when(is_superseded)
        .then(pl.lit(SUPERSEDED))
        .when(has_status(OUTDATED))
        .then(pl.lit(OUTDATED))
        .otherwise(pl.lit(CURRENT))
    )
    return results.with_columns(standing=standing)


def warn_of_future_years(results: pl.DataFrame, findings: Findings) -> None:
    """Warn of a year that is probably mistyped. Next year is allowed, in case of a slow clock."""
    is_future = col("year") > date.today().year + 1
    findings.flag(results, is_future, "date", LikelyMistake.FUTURE_YEAR, year=col("year"))


def _years(results: pl.DataFrame, manifest_year: pl.Series) -> pl.Series:
    """Return the year of each result's date, and else that of its manifest."""
    years = map_distinct(results["date"], year_of, pl.Int32)
    if manifest_year.null_count() == results.height:
        return years
    # A comparison may lie in several files, of which only one has a manifest.
    stated = results.select("comparison", year=manifest_year)
    of_comparison = stated.select(col("year").fill_null(col("year").max().over("comparison")))
    return years.fill_null(of_comparison.to_series())
