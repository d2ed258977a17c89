"""Read the columns that hold text: the keys, the labs, the marks of yes or no, and the dates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from kcstats.base.decoding import plain_text
from kcstats.base.errors import message_of
from kcstats.base.labs import current_name, lab_key
from kcstats.base.messages import Wording
from kcstats.ingest.columns.cells import as_text, is_filled, is_partly_blank, number_column, present
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading
from kcstats.messages.columns import DateCell, LabelCell
from kcstats.quantities import dates
from kcstats.quantities.numbers import is_missing, plain_label
from kcstats.tables.frames import days, distinct, first_of, map_distinct

col = pl.col

# Unlike "yes" or "x", these words mean the same under the headings `included` and `excluded`.
_SAYS_INCLUDED = ("included", "include", "accepted", "accept")
_SAYS_EXCLUDED = ("excluded", "exclude", "rejected", "reject")


def tidy_column(
    frame: pl.DataFrame, name: str, decimal: str | None, renamed: Mapping[str, str], findings: Findings
) -> pl.DataFrame:
    """Make a column text without stray spaces. A point that is a number gets one spelling, as 65 for 65.0.

    `renamed` holds the manifest's [labels].
    """
    is_key = name in (*vocabulary.KEYS, *vocabulary.LABS)
    errors: dict[str, str] = {}  # the message for each bad cell, as JSON

    def tidy(cell: str, mark: str | None) -> str | None:
        """Return the cell as a label. What is wrong with it goes to `errors`."""
        text = plain_text(cell)
        if not (text and is_key):
            return text or None
        text = renamed.get(text, text)
        if vocabulary.SPREADSHEET_ERROR.fullmatch(text):
            errors[cell] = LabelCell.SPREADSHEET_ERROR(cell=text).to_json()
        try:
            return plain_label(text, mark) if name in ("point", "condition") else text
        except ValueError as error:
            errors[cell] = message_of(error).to_json()
            return text

    cells = as_text(frame[name])
    column = map_distinct(cells, partial(tidy, mark="." if frame[name].dtype.is_numeric() else decimal))
    stored = number_column(name)
    if stored in frame.columns:
        column = column.fill_null(map_distinct(as_text(frame[stored]), partial(tidy, mark=".")))
        frame = frame.drop(stored)
    if errors:
        rows = frame.select("origin", "source_row", error=cells.replace_strict(errors, default=None))
        findings.flag_stored(rows, name, "error")
    return frame.with_columns(column)


def with_aliases(frame: pl.DataFrame, aliases: Mapping[str, str]) -> pl.DataFrame:
    """Return the frame with every lab under its current name."""
    if not aliases:
        return frame
    rename = partial(current_name, aliases=aliases)
    return frame.with_columns(map_distinct(frame[name], rename) for name in present(frame, *vocabulary.LABS))


def mark_stated_labs(frame: pl.DataFrame, labs: list[str], aliases: Mapping[str, str]) -> pl.DataFrame:
    """Add `is_stated_lab`, which is true for the labs that the manifest lists under `labs`."""
    if not labs or "lab" not in frame.columns:
        return frame.with_columns(is_stated_lab=False)
    keys = [lab_key(current_name(lab, aliases)) for lab in labs]
    return frame.with_columns(is_stated_lab=map_distinct(frame["lab"], lab_key).is_in(keys).fill_null(False))


def fill_down(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Fill blank keys from the row above.

    When merged cells are saved as text, their label stands in the first row and leaves blanks below it. The
    label holds only while the keys to its left stay the same.
    """
    keys = [name for name in frame.columns if name in (*vocabulary.KEYS, "lab")]
    keys.sort(key=lambda name: name != "comparison")  # the comparison is the outermost, wherever it stands
    outer_keys = ["origin"]
    for name in keys:
        if is_partly_blank(frame[name]):
            frame = _fill_column(frame, name, outer_keys, findings)
        outer_keys.append(name)
    return frame


def _fill_column(frame: pl.DataFrame, name: str, outer_keys: list[str], findings: Findings) -> pl.DataFrame:
    label, section = col(name), pl.struct(outer_keys).rle_id()
    # If a label is typed out on consecutive rows, then the blanks in its column mean something else.
    repeats_label = (label == label.shift()) & (section == section.shift())
    is_typed_out = repeats_label.any().over("origin")
    from_above = label.forward_fill().over(section)
    filled = frame.with_columns(pl.when(is_typed_out).then(label).otherwise(from_above))
    changed = filled.filter(frame[name].is_null(), label.is_not_null(), is_filled(frame, "value"))
    wording = LabelCell.LABS_FILLED_DOWN if name == "lab" else LabelCell.FILLED_DOWN
    findings.flag(first_of(changed, "origin"), True, name, wording)
    return filled


def read_marks(frame: pl.DataFrame, name: str, inverted: bool, findings: Findings) -> pl.Series:
    """Return a column of marks as true, false or blank. `inverted` is for a heading such as `excluded`."""
    if frame[name].dtype == pl.Boolean:
        return ~frame[name] if inverted else frame[name]

    def read(cell: str) -> bool | None:
        word = cell.casefold() if cell.isalpha() else plain_label(cell, ".")
        if word in vocabulary.TRUE:
            return not inverted
        if word in vocabulary.FALSE:
            return inverted
        if word in _SAYS_INCLUDED:
            return True
        return False if word in _SAYS_EXCLUDED else None

    cells = frame[name].replace(["-", "–", "—"], None)
    marks = map_distinct(cells, read, pl.Boolean)
    findings.flag(frame, marks.is_null() & cells.is_not_null(), name, LabelCell.NOT_A_MARK, cell=col(name))
    return marks


def read_dates(
    frame: pl.DataFrame, heading: Heading, day_first: bool | None, findings: Findings
) -> pl.Series:
    """Return the dates in ISO 8601 where they are beyond doubt, and else as typed."""
    stated = dates.Convention(day_first, dates.names_modified_julian(heading.text))
    if not any(map(_depends_on_its_file, distinct(frame["date"]))):
        read = map_distinct(frame["date"], partial(dates.iso_date, convention=stated))
        _warn_of_unread_dates(frame.with_columns(read), findings)
        return read
    rows = frame.select("origin", "source_row", "date", path=findings.per_row(frame, "path")).with_row_index()
    files = [_read_dates_of_file(file, stated, findings) for file in rows.partition_by("path")]
    return pl.concat(files).sort("index")["date"]


def _depends_on_its_file(date: str) -> bool:
    tests = (dates.is_ambiguous, dates.has_short_year, dates.is_too_late_for_a_serial, dates.is_decimal_year)
    return any(test(date) for test in tests)


def _warn_of_unread_dates(rows: pl.DataFrame, findings: Findings) -> None:
    """Warn of each date that stayed text, unless it is a year or a month, or says that it is unknown."""
    unread = rows.filter(days(col("date")).is_null() & col("date").is_not_null())
    is_unreadable = map_distinct(unread["date"], _is_unreadable, pl.Boolean)
    findings.flag(unread, is_unreadable, "date", DateCell.UNREADABLE, date=col("date"))


def _is_unreadable(date: str) -> bool:
    return not (dates.is_incomplete(date) or is_missing(date))


def _read_dates_of_file(rows: pl.DataFrame, stated: dates.Convention, findings: Findings) -> pl.DataFrame:
    """Read the dates of one file. Its other dates may show how a doubtful one is meant."""
    cells = distinct(rows["date"])
    convention = dates.convention_of(cells)
    if stated.day_first is not None:
        convention = replace(convention, day_first=stated.day_first)
    if stated.modified_julian:
        convention = replace(convention, modified_julian=True)
    rows = rows.with_columns(read=map_distinct(rows["date"], partial(dates.iso_date, convention=convention)))

    def warn_once(among: pl.DataFrame, is_doubtful: Callable[[str], bool], wording: Wording) -> None:
        """Warn of the first doubtful date among the rows. One remedy mends them all."""
        first = among.filter(col("date").is_in(list(filter(is_doubtful, cells)))).head(1)
        findings.flag(first, True, "date", wording, **{name: col(name) for name in wording.fields})

    if convention.day_first is None:
        warn_once(rows, dates.is_ambiguous, DateCell.DAY_OR_MONTH_FIRST)
    converted = rows.filter(col("date") != col("read"))
    warn_once(converted, dates.has_short_year, DateCell.SHORT_YEAR)
    if not stated.modified_julian:
        warn_once(converted, dates.is_too_late_for_a_serial, DateCell.MODIFIED_JULIAN)
    decimal_years = [cell for cell in cells if dates.is_decimal_year(cell)]
    if all(map(dates.may_be_year_and_month, decimal_years)):
        warn_once(rows, dates.is_decimal_year, DateCell.DECIMAL_YEAR_OR_MONTH)

    rows = rows.with_columns(date="read")
    is_reported = map_distinct(rows["date"], dates.is_ambiguous, pl.Boolean)
    _warn_of_unread_dates(rows.filter(~is_reported) if convention.day_first is None else rows, findings)
    return rows
