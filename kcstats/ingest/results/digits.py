"""Keep the digits that a float loses, for the few values whose uncertainty is small enough to show them.

`quantities.exact` has the idea. Whether a value needs its remainder depends on its own file alone, so
the answer is the same in any batch.
"""

import polars as pl

from kcstats.ingest.columns.cells import digits_column
from kcstats.ingest.findings import Findings
from kcstats.quantities.exact import FLOAT_DIGITS, NEEDS_REMAINDER, remainder_of, short_digits
from kcstats.tables.frames import map_distinct

col = pl.col

_DOUBLE_STEP, _SINGLE_STEP = 2.0**-52, 2.0**-23  # between neighbouring floats, relative to their size
_HARMLESS_STEP = 0.05  # relative to the uncertainty


def remainder_column(name: str) -> str:
    """The column for a value's remainder."""
    return f"{name}_remainder"


def with_remainders(frame: pl.DataFrame, name: str, uncertainty: pl.Series | float) -> pl.DataFrame:
    """Add the column's remainders where they matter beside the uncertainty; elsewhere they are NULL.

    A remainder that the frame has already is kept.
    """
    remainder = remainder_column(name)
    matters = (frame[name].abs() > NEEDS_REMAINDER * uncertainty).fill_null(False)
    if not matters.any():
        return frame.with_columns(pl.lit(None, pl.Float64).alias(remainder))
    fine = frame.filter(matters)
    known = fine.with_columns(_or_blank(fine, remainder))[remainder]
    found = [
        remainder_of(value, typed) if kept is None and typed else kept
        for value, typed, kept in zip(fine[name], _as_typed(fine, name), known, strict=True)
    ]
    column = frame[name].clear(frame.height).scatter(matters.arg_true(), pl.Series(found, dtype=pl.Float64))
    return frame.with_columns(column.alias(remainder))


def _as_typed(rows: pl.DataFrame, name: str) -> pl.Series:
    """Floats were typed if all of their table's have 15 digits or fewer. Computed ones stay as they are."""
    rows = rows.select("origin", name, _text=_or_blank(rows, digits_column(name)))
    floats = rows[name].set(rows["_text"].is_not_null(), None)
    rows = rows.with_columns(_short=map_distinct(floats, short_digits))
    all_typed = pl.coalesce("_text", "_short").is_not_null().all().over("origin")
    return rows.select(pl.coalesce("_text", pl.when(all_typed).then("_short"))).to_series()


def _or_blank(frame: pl.DataFrame, name: str) -> pl.Expr:
    return col(name) if name in frame.columns else pl.lit(None, pl.String).alias(name)


def warn_of_lost_digits(frame: pl.DataFrame, name: str, uncertainty: pl.Series, findings: Findings) -> None:
    """Warn of values that a float, or a spreadsheet's 15 digits, rounded before they came here."""
    step = frame[name].abs() / uncertainty * _DOUBLE_STEP
    if name == "value" and "single_precision" in frame.columns:
        step *= 1 + frame["single_precision"].fill_null(False).cast(pl.Float64) * _SINGLE_STEP / _DOUBLE_STEP
    if not (step > _HARMLESS_STEP).any():
        return
    typed = _or_blank(frame, digits_column(name))
    significant = typed.str.replace(r"[eE].*", "").str.replace_all(r"\D", "").str.strip_chars_start("0")
    has_all_digits = (significant.str.len_bytes() > FLOAT_DIGITS).fill_null(False)
    message = (
        "A float, or a spreadsheet's 15 digits, is too coarse for this value beside its uncertainty, so its "
        "last digits may be lost. Give all of them as text, or subtract a nominal value first."
    )
    findings.flag(frame.filter(step > _HARMLESS_STEP), ~has_all_digits, name, message, severity="warning")
