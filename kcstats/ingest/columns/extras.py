"""The columns of a results table that have no meaning to kcstats. They are kept, and searched for flags."""

import polars as pl

from kcstats.ingest.columns.cells import as_text, is_filled
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.layout.raw import EXTRA
from kcstats.ingest.layout.wide import is_unit_row
from kcstats.ingest.standing import has_status
from kcstats.quantities.numbers import LIMIT_FLAG
from kcstats.tables.inputs import WITHDRAWN

_CELLS_LOOKED_AT = 200
_SAYS_EXPANDED = r"(?i)\bk\s*=\s*(?:[2-9]|1[.,][1-9])|\bexpanded\b|^erweitert|\b9[59] ?% ?(?:c[il]|conf)"
_USUAL_LEVEL = r"^9[59](?:[.,]45)? ?%$"
_DISOWNED = r"(?i)^\s*(?:outlier|withdrawn|excluded|rejected|invalid|discarded|not (?:used|included|valid))\b"


def extra_columns(frame: pl.DataFrame) -> list[str]:
    """The names of those columns."""
    return [name for name in frame.columns if name.startswith(EXTRA)]


def keep_extras(frame: pl.DataFrame, headings: dict[str, Heading], findings: Findings) -> pl.DataFrame:
    """Fold them into one JSON object a row, `extra`."""
    if "status" in headings:  # It may hold any words, so it is kept as it was typed too.
        frame = frame.with_columns(pl.col("status").alias(EXTRA + headings["status"].text))
    names = extra_columns(frame)
    if not names:
        return frame
    kept = pl.DataFrame([as_text(frame[name]).alias(name.removeprefix(EXTRA)) for name in names])
    for name, cells in zip(names, kept, strict=True):
        if not frame[name].dtype.is_numeric():
            _warn_of_flags(frame, cells, findings)
            _warn_of_units(frame, cells, findings)
            if "u" in headings and "expanded_u" not in headings:
                _warn_of_coverage(frame, cells, findings)
    return frame.drop(names).with_columns(extra=kept.to_struct().struct.json_encode())


def _warn_of_units(frame: pl.DataFrame, cells: pl.Series, findings: Findings) -> None:
    stated = cells.drop_nulls().head(_CELLS_LOOKED_AT).unique().to_list()
    if is_unit_row(stated):
        message = (
            "This column holds units, but is not used. If they are the values', head it `unit`; "
            "if the uncertainties', `u_unit`."
        )
        findings.flag_tables(frame.filter(cells.is_in(stated)), cells.name, message, "warning")


def _warn_of_coverage(frame: pl.DataFrame, cells: pl.Series, findings: Findings) -> None:
    """A recovery may be 95 % too, so a level counts only if it is all that the column holds."""
    is_said = cells.str.contains(_SAYS_EXPANDED)
    if cells.str.contains(_USUAL_LEVEL).all():
        is_said = cells.is_not_null()
    if is_said.any():
        message = (
            "'{}' may say that this uncertainty is expanded, but `u` is read as a standard one. "
            "If it is expanded, head the column U and give each row its k."
        )
        rows = frame.with_columns(_flag=cells).filter(is_said)
        findings.flag(rows, True, cells.name, message, "_flag", severity="warning")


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
    if "status" in frame.columns:
        counts &= ~has_status(WITHDRAWN)
    is_disowned = cells.str.contains(_DISOWNED)
    if is_disowned.any() and "included" not in frame.columns:
        message = (
            "This result is marked '{}', but enters the reference value. "
            "To leave it out, add a column `included`."
        )
        findings.flag(rows.filter(is_disowned), counts, cells.name, message, "_flag", severity="warning")
