"""Account for every row of a table. Each row is used, or is skipped with a message, or is refused.

Columns that kcstats does not know are kept too. They are searched for remarks that would change what a row
means, such as "withdrawn".
"""

import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.columns.cells import Headings, as_text, is_blank_among_stated, is_filled, present
from kcstats.ingest.columns.numbers import read_column
from kcstats.ingest.columns.summaries import is_summary
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import EXTRA
from kcstats.ingest.layout.headings import is_unit_row
from kcstats.ingest.standing import has_status
from kcstats.messages.columns import TableRow, UnusedColumn
from kcstats.messages.results import ResultKey
from kcstats.quantities.numbers import LIMIT_FLAG
from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import distinct
from kcstats.tables.inputs import WITHDRAWN

col = pl.col

# Besides the column of labs, these are the columns in which a summary row has its name.
_COUNTING_COLUMNS = {"results": ("replicate", "entry", "date"), "pilot": ("date",), "repeats": ("run",)}

_CELLS_SEARCHED_FOR_UNITS = 200
_SAYS_EXPANDED = r"(?i)\bk\s*=\s*(?:[2-9]|1[.,][1-9])|\bexpanded\b|^erweitert|\b9[59] ?% ?(?:c[il]|conf)"
_USUAL_LEVEL = r"^9[59](?:[.,]45)? ?%$"
_SAYS_WITHDRAWN = (
    r"(?i)^\s*(?:outlier|withdrawn|excluded|rejected|invalid|discarded|not (?:used|included|valid))\b"
)


def name_comparisons(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Give each row its comparison. In a table that names none, that is the name of the file."""
    if "comparison" not in frame.columns:
        return frame.with_columns(comparison=findings.per_row(frame, "default_comparison"))
    if not frame["comparison"].null_count():
        return frame
    is_stray = is_blank_among_stated("comparison", "origin")
    findings.flag(frame, is_stray & is_filled(frame, "value"), "comparison", TableRow.NO_COMPARISON)
    frame = frame.filter(~is_stray)
    return frame.with_columns(frame["comparison"].fill_null(findings.per_row(frame, "default_comparison")))


def refuse_damaged(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Refuse the rows that are cut off or too long. The message points at the first cell that a row lost."""
    if "damage" not in frame.columns or frame["damage"].null_count() == frame.height:
        return frame.drop("damage", strict=False)
    is_damaged = col("damage").is_not_null()
    if "comparison" in frame.columns:
        # If the cut runs through the comparison's name, any comparison of the file may have lost the row.
        name_is_cut = is_damaged.all().over("origin", "comparison") & ~is_damaged.all().over("origin")
        findings.flag_stored(frame.filter(name_is_cut).drop("comparison"), None, "damage")
        frame = frame.filter(~name_is_cut)

    needed = [name for name in frame.columns if name in (*vocabulary.NUMBERS, *vocabulary.FLAGS, "lab")]
    names_if_blank = [pl.when(~is_filled(frame, name)).then(pl.lit(name)) for name in needed]
    first_blank = pl.coalesce(*names_if_blank, pl.lit(None, pl.String))
    damaged = frame.filter(is_damaged).with_columns(_first_blank=first_blank)
    for (column,), rows in damaged.group_by("_first_blank"):
        findings.flag_stored(rows, column, "damage")
    return frame.with_columns(wrong=is_damaged).drop("damage")


def refuse_crowded_points(frame: pl.DataFrame, findings: Findings) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Refuse the points with far more labs than the limit. Return the rows within it, and those beyond.

    The exact limit is checked later. But until then each lab's name is examined, and that would take long.
    """
    limit = limits.RESULTS_PER_POINT
    if "lab" not in frame.columns or frame["lab"].n_unique() <= 10 * limit:
        return frame, frame.clear()
    point = present(frame, "comparison", *PLACE_KEY)
    is_crowded = col("lab").n_unique().over(point) > 10 * limit
    place = pl.int_range(pl.len()).over(point)
    findings.flag(frame, is_crowded & (place == limit), "lab", ResultKey.TOO_MANY_RESULTS, limit=limit)
    is_too_many = frame.select(is_crowded & (place >= limit)).to_series()
    return frame.filter(~is_too_many), frame.filter(is_too_many)


def skip_summaries(frame: pl.DataFrame, kind: str, findings: Findings) -> pl.DataFrame:
    """Drop the rows with a name such as Mean or Total."""
    if "lab" in frame.columns:
        frame = _skip_summaries_in(frame, "lab", ~col("is_stated_lab"), findings)
    for name in present(frame, *_COUNTING_COLUMNS.get(kind, ())):
        frame = _skip_summaries_in(frame, name, pl.lit(True), findings)

    # A row without a lab may have such a name in any other column of labels.
    owner = "comparison" if kind == "links" else "lab"
    if owner in frame.columns and frame[owner].null_count():
        for name in frame.columns:
            if name in (*vocabulary.KEYS, "cmc_id", "quantity", "analyte"):
                frame = _skip_summaries_in(frame, name, col(owner).is_null(), findings)
    return frame


def _skip_summaries_in(frame: pl.DataFrame, name: str, among: pl.Expr, findings: Findings) -> pl.DataFrame:
    labels = [label for label in distinct(frame[name]) if is_summary(label)]
    if not labels:
        return frame
    is_skipped = (col(name).is_in(labels) & among).fill_null(False)
    if name == "lab":
        findings.flag(frame, is_skipped, name, TableRow.SUMMARY_AS_LAB, lab=col(name))
    else:
        findings.flag(frame, is_skipped, name, TableRow.SUMMARY, label=col(name))
    return frame.filter(~is_skipped)


def read_values(
    frame: pl.DataFrame, decimal: str | None, findings: Findings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Read the column of values. Return the rows that were measured, and the rows that were not."""
    is_damaged = frame["wrong"]
    frame = read_column(frame, "value", decimal, findings)
    if not frame["value"].null_count():
        return frame, frame.clear()
    is_unreadable = frame["wrong"] & ~is_damaged
    is_blank = frame["value"].is_null() & ~is_unreadable

    blank = frame.filter(is_blank & ~is_damaged)
    has_lab = is_filled(blank, "lab")
    if "lab" in blank.columns:
        findings.flag(blank, has_lab, "value", TableRow.NOT_MEASURED, lab=col("lab"))
    findings.flag(blank.filter(~has_lab), True, "value", TableRow.NO_VALUE)
    return frame.filter(~is_blank), frame.filter(is_blank)


def extra_columns(frame: pl.DataFrame) -> list[str]:
    """Return the names of the columns that have no meaning to kcstats."""
    return [name for name in frame.columns if name.startswith(EXTRA)]


def keep_extras(frame: pl.DataFrame, headings: Headings, findings: Findings) -> pl.DataFrame:
    """Put the columns that have no meaning to kcstats into the column `extra`, as a JSON object per row."""
    if "status" in headings:  # it may hold any words, so it is also kept as it was typed
        frame = frame.with_columns(col("status").alias(EXTRA + headings["status"].text))
    names = extra_columns(frame)
    if not names:
        return frame
    extras = pl.DataFrame([as_text(frame[name]).alias(name.removeprefix(EXTRA)) for name in names])
    for name, cells in zip(names, extras, strict=True):
        if frame[name].dtype.is_numeric():
            continue
        rows = frame.with_columns(_remark=cells)
        _warn_of_remarks_on_values(rows, cells.name, findings)
        _warn_of_unused_units(rows, cells.name, findings)
        if "u" in headings and "expanded_u" not in headings:
            _warn_of_coverage(rows, cells.name, findings)
    return frame.drop(names).with_columns(extra=extras.to_struct().struct.json_encode())


def _warn_of_remarks_on_values(rows: pl.DataFrame, heading: str, findings: Findings) -> None:
    """Warn of a remark which says that its value is only a limit, or was withdrawn."""
    is_used = is_filled(rows, "value")
    if "status" in rows.columns:
        is_used &= ~has_status(WITHDRAWN)
    wordings = {LIMIT_FLAG: UnusedColumn.SAYS_LIMIT}
    if "included" in rows.columns:
        is_used &= col("included").fill_null(True)
    else:
        wordings[_SAYS_WITHDRAWN] = UnusedColumn.SAYS_WITHDRAWN
    for pattern, wording in wordings.items():
        says_so = rows["_remark"].str.contains(pattern)
        if says_so.any():
            findings.flag(rows.filter(says_so), is_used, heading, wording, cell=col("_remark"))


def _warn_of_unused_units(rows: pl.DataFrame, heading: str, findings: Findings) -> None:
    cells = rows["_remark"].drop_nulls().head(_CELLS_SEARCHED_FOR_UNITS).unique().to_list()
    if is_unit_row(cells):
        findings.flag_tables(rows.filter(col("_remark").is_in(cells)), heading, UnusedColumn.HOLDS_UNITS())


def _warn_of_coverage(rows: pl.DataFrame, heading: str, findings: Findings) -> None:
    remarks = rows["_remark"]
    # A recovery may be 95 % too. So a bare level counts only if the column holds nothing else.
    holds_only_levels = remarks.str.contains(_USUAL_LEVEL).all()
    says_so = remarks.is_not_null() if holds_only_levels else remarks.str.contains(_SAYS_EXPANDED)
    findings.flag(rows, says_so, heading, UnusedColumn.SAYS_EXPANDED, cell=col("_remark"))
