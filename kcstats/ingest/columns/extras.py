"""The columns of a results table that have no meaning to kcstats. They are kept, and searched for flags."""

import polars as pl

from kcstats.ingest.columns.cells import as_text, is_filled
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.raw import EXTRA
from kcstats.quantities.numbers import LIMIT_FLAG

_DISOWNED = r"(?i)^\s*(?:outlier|withdrawn|excluded|rejected|invalid|discarded|not (?:used|included|valid))\b"


def extra_columns(frame: pl.DataFrame) -> list[str]:
    """The names of those columns."""
    return [name for name in frame.columns if name.startswith(EXTRA)]


def keep_extras(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Fold them into one JSON object a row, `extra`."""
    names = extra_columns(frame)
    if not names:
        return frame
    kept = pl.DataFrame([as_text(frame[name]).alias(name.removeprefix(EXTRA)) for name in names])
    for name, cells in zip(names, kept, strict=True):
        if not frame[name].dtype.is_numeric():
            _warn_of_flags(frame, cells, findings)
    return frame.drop(names).with_columns(extra=kept.to_struct().struct.json_encode())


def _warn_of_flags(frame: pl.DataFrame, cells: pl.Series, findings: Findings) -> None:
    """A remark beside a value may say that it is no measurement."""
    rows = frame.with_columns(_flag=cells)
    counts = is_filled(frame, "value")
    if "included" in frame.columns:
        counts &= pl.col("included").fill_null(True)
    is_limit = cells.str.contains(LIMIT_FLAG)
    if is_limit.any():
        message = (
            "'{}' may flag this value as a limit, but it is read as a measurement. "
            "If it is a limit, blank the value."
        )
        findings.flag(rows.filter(is_limit), counts, cells.name, message, "_flag", severity="warning")
    is_disowned = cells.str.contains(_DISOWNED)
    if is_disowned.any() and "included" not in frame.columns:
        message = (
            "This result is marked '{}', but enters the reference value. "
            "To leave it out, add a column `included`."
        )
        findings.flag(rows.filter(is_disowned), counts, cells.name, message, "_flag", severity="warning")
