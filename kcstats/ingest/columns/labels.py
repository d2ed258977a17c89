"""Normalise the text columns: keys, labs, flags and dates."""

import unicodedata
from collections.abc import Mapping
from functools import partial

import polars as pl

from kcstats.base.decoding import FULL_WIDTH
from kcstats.config.settings import current_name
from kcstats.ingest.columns.cells import is_filled, number_column
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.quantities.numbers import plain_label
from kcstats.tables.frames import first_of, map_distinct

_PLAIN = FULL_WIDTH | dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\u00ad"))


def tidy(text: str) -> str | None:
    return " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN).split()) or None


def as_text(column: pl.Series) -> pl.Series:
    """A typed column, as the text that a person would have typed."""
    if column.dtype == pl.String:
        return column
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        return pl.Series(
            column.name, [None if cell is None else str(cell) for cell in column.to_list()], pl.String
        )
    return column.cast(pl.String)


def tidy_column(
    frame: pl.DataFrame, name: str, decimal: str | None, labels: Mapping[str, str], findings: Findings
) -> pl.Series:
    doubtful: dict[str, str] = {}
    renames = name in (*vocabulary.KEYS, *vocabulary.LABS)

    def convert(cell: str, decimal: str | None) -> str | None:
        text = tidy(cell)
        text = labels.get(text, text) if text and renames else text
        if text and renames and vocabulary.SPREADSHEET_ERROR.fullmatch(text):
            doubtful[cell] = f"'{text}' is a spreadsheet's error. Mend the formula behind it."
        try:
            return plain_label(text, decimal) if text and name in ("point", "condition") else text
        except ValueError as error:
            doubtful[cell] = str(error)
            return text

    cells = as_text(frame[name])
    column = map_distinct(cells, partial(convert, decimal="." if frame[name].dtype.is_numeric() else decimal))
    if number_column(name) in frame.columns:
        stored = as_text(frame[number_column(name)])
        column = column.fill_null(map_distinct(stored, partial(convert, decimal=".")))
    for cell, message in doubtful.items():
        findings.flag(frame.drop("comparison", strict=False), cells == cell, name, message)
    return column


def with_aliases(labs: pl.Series, aliases: Mapping[str, str]) -> pl.Series:
    return map_distinct(labs, lambda lab: current_name(lab, aliases)) if aliases else labs


def fill_down(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Merged cells, saved as text, leave a label on its first row and blanks below it.

    A label that is typed out on consecutive rows shows that blanks in its column mean something else.
    """
    keys = [name for name in frame.columns if name in (*vocabulary.KEYS, "lab")]
    scope = ["origin"]
    for name in sorted(keys, key=lambda name: name != "comparison"):
        if 0 < frame[name].null_count() < frame.height:
            column, run = pl.col(name), pl.struct(scope).rle_id()
            typed_out = ((column == column.shift()) & (run == run.shift())).any().over("origin")
            filled = pl.when(typed_out).then(column).otherwise(column.forward_fill().over(run))
            grown = frame.with_columns(filled.alias(name), _was_blank=column.is_null())
            changed = grown.filter(pl.col("_was_blank") & column.is_not_null() & is_filled(frame, "value"))
            message = "Blank cells of this column were filled from the row above, as for merged cells."
            severity = "warning" if name == "lab" else "note"
            findings.flag(
                changed.pipe(first_of, "origin"),
                True,
                name,
                message,
                severity=severity,
            )
            frame = grown.drop("_was_blank")
        scope.append(name)
    return frame


def read_flags(frame: pl.DataFrame, name: str, inverted: bool, findings: Findings) -> pl.Series:
    if frame[name].dtype == pl.Boolean:
        return frame[name] ^ inverted

    frame = frame.with_columns(pl.col(name).replace(["-", "–", "—"], None))

    def convert(cell: str) -> bool | None:
        word = cell.casefold() if cell.isalpha() else plain_label(cell, ".")
        if word in ("included", "excluded", "include", "exclude", "accepted", "rejected", "accept", "reject"):
            return word.startswith(("in", "ac"))
        known = word in vocabulary.TRUE or word in vocabulary.FALSE
        return (word in vocabulary.TRUE) != inverted if known else None

    flags = map_distinct(frame[name], convert, pl.Boolean)
    unreadable = flags.is_null() & frame[name].is_not_null()
    findings.flag(frame, unreadable, name, "'{}' is neither true nor false. Write true or false.", name)
    return flags
