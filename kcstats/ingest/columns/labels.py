"""Normalise the text columns: keys, labs and marks of yes or no."""

from collections.abc import Mapping
from functools import partial

import polars as pl

from kcstats.base.decoding import plain_text
from kcstats.base.labs import current_name
from kcstats.ingest.columns.cells import as_text, is_filled, number_column
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.quantities.numbers import plain_label
from kcstats.tables.frames import first_of, map_distinct

col = pl.col

# These mean the same whatever their column is called, unlike yes or x.
_OUTCOMES = dict.fromkeys(("included", "include", "accepted", "accept"), True) | dict.fromkeys(
    ("excluded", "exclude", "rejected", "reject"), False
)


def tidy_column(
    frame: pl.DataFrame, name: str, decimal: str | None, renamed: Mapping[str, str], findings: Findings
) -> pl.DataFrame:
    """Make a column text, without stray spaces, and with one spelling for a point that is a number."""
    is_key = name in (*vocabulary.KEYS, *vocabulary.LABS)
    errors: dict[str, str] = {}

    def convert(cell: str, mark: str | None) -> str | None:
        text = plain_text(cell)
        if not (text and is_key):
            return text or None
        text = renamed.get(text, text)
        if vocabulary.SPREADSHEET_ERROR.fullmatch(text):
            errors[cell] = f"'{text}' is a spreadsheet's error. Mend the formula behind it."
        try:
            return plain_label(text, mark) if name in ("point", "condition") else text
        except ValueError as error:
            errors[cell] = str(error)
            return text

    cells = as_text(frame[name])
    column = map_distinct(cells, partial(convert, mark="." if frame[name].dtype.is_numeric() else decimal))
    if (stored := number_column(name)) in frame.columns:
        column = column.fill_null(map_distinct(as_text(frame[stored]), partial(convert, mark=".")))
        frame = frame.drop(stored)
    if errors:
        rows = frame.select("origin", "source_row", _error=cells.replace_strict(errors, default=None))
        findings.flag(rows, col("_error").is_not_null(), name, "{}", "_error")
    return frame.with_columns(column)


def with_aliases(frame: pl.DataFrame, aliases: Mapping[str, str]) -> pl.DataFrame:
    """Every lab under its current name."""
    if not aliases:
        return frame
    rename = partial(current_name, aliases=aliases)
    names = [name for name in vocabulary.LABS if name in frame.columns]
    return frame.with_columns(map_distinct(frame[name], rename) for name in names)


def fill_down(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Merged cells, saved as text, leave a label on its first row and blanks below it.

    A label holds only while the keys to its left stay the same.
    """
    keys = [name for name in frame.columns if name in (*vocabulary.KEYS, "lab")]
    scope = ["origin"]
    for name in sorted(keys, key=lambda name: name != "comparison"):
        if 0 < frame[name].null_count() < frame.height:
            frame = _fill_column(frame, name, scope, findings)
        scope.append(name)
    return frame


def _fill_column(frame: pl.DataFrame, name: str, scope: list[str], findings: Findings) -> pl.DataFrame:
    label, section = col(name), pl.struct(scope).rle_id()
    # A label that is typed out on consecutive rows shows that blanks in its column mean something else.
    typed_out = ((label == label.shift()) & (section == section.shift())).any().over("origin")
    filled = frame.with_columns(pl.when(typed_out).then(label).otherwise(label.forward_fill().over(section)))
    changed = filled.filter(frame[name].is_null(), label.is_not_null(), is_filled(frame, "value"))
    message = "Blank cells of this column were filled from the row above, as for merged cells."
    severity = "warning" if name == "lab" else "note"
    findings.flag(first_of(changed, "origin"), True, name, message, severity=severity)
    return filled


def read_flags(frame: pl.DataFrame, name: str, inverted: bool, findings: Findings) -> pl.Series:
    """A column of marks as true, false or blank. `inverted` is for a heading such as `excluded`."""
    if frame[name].dtype == pl.Boolean:
        return frame[name] ^ inverted

    def convert(cell: str) -> bool | None:
        word = cell.casefold() if cell.isalpha() else plain_label(cell, ".")
        if word in vocabulary.TRUE:
            return not inverted
        if word in vocabulary.FALSE:
            return inverted
        return _OUTCOMES.get(word)

    cells = frame[name].replace(["-", "–", "—"], None)
    flags = map_distinct(cells, convert, pl.Boolean)
    message = "'{}' is neither true nor false. Write true or false."
    findings.flag(frame, flags.is_null() & cells.is_not_null(), name, message, name)
    return flags
