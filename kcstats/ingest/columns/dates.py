"""Read the column of dates. Each file shows, or fails to show, its own way of writing them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.headings import Heading
from kcstats.quantities import dates
from kcstats.tables.frames import distinct, map_distinct


def read_dates(
    frame: pl.DataFrame, heading: Heading, day_first: bool | None, findings: Findings
) -> pl.Series:
    """The dates in ISO 8601 where they are beyond doubt, and else as typed."""
    stated = dates.Convention(day_first, dates.names_modified_julian(heading.text))
    doubts = (dates.is_ambiguous, dates.has_short_year, dates.is_too_late_for_a_serial)
    if not any(is_doubtful(cell) for cell in distinct(frame["date"]) for is_doubtful in doubts):
        return map_distinct(frame["date"], partial(dates.iso_date, convention=stated))
    rows = frame.select("origin", "source_row", "date", path=findings.per_row(frame, "path")).with_row_index()
    files = [_read_file(file, stated, findings) for file in rows.partition_by("path")]
    return pl.concat(files).sort("index")["date"]


def _read_file(rows: pl.DataFrame, stated: dates.Convention, findings: Findings) -> pl.DataFrame:
    cells = distinct(rows["date"])
    convention = dates.convention_of(cells)
    if stated.day_first is not None:
        convention = replace(convention, day_first=stated.day_first)
    if stated.modified_julian:
        convention = replace(convention, modified_julian=True)
    rows = rows.with_columns(read=map_distinct(rows["date"], partial(dates.iso_date, convention=convention)))

    def warn_once(among: pl.DataFrame, concerns: Callable[[str], bool], message: str) -> None:
        first = among.filter(pl.col("date").is_in(list(filter(concerns, cells)))).head(1)
        findings.flag(first, True, "date", message, "date", "read", severity="warning")

    if convention.day_first is None:
        message = (
            "'{}' may be day-first or month-first, so the dates stay text. Write them as 2021-07-06, "
            "or set day_first under [layout] in the manifest."
        )
        warn_once(rows, dates.is_ambiguous, message)
    converted = rows.filter(pl.col("date") != pl.col("read"))
    message = "'{}' has a year of two digits, and is read as {}. Write the years in full."
    warn_once(converted, dates.has_short_year, message)
    if not stated.modified_julian:
        message = "'{}' is taken for a Modified Julian Date, {}. If it is one, head the column MJD."
        warn_once(converted, dates.is_too_late_for_a_serial, message)
    return rows.with_columns(date="read")
