"""Account for every row: each is used, or is skipped with a word, or refuses its comparison."""

from typing import NamedTuple

import polars as pl

from kcstats.ingest.columns.cells import is_filled
from kcstats.ingest.columns.numeric import read_column
from kcstats.ingest.columns.summaries import is_summary
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.tables.frames import distinct

col = pl.col

# Where a summary row of each kind of table has its name, beside the column of labs.
_COUNTERS = {"results": ("replicate", "entry", "date"), "pilot": ("date",), "repeats": ("run",)}


class Measured(NamedTuple):
    """A table's rows with a value, and those without."""

    rows: pl.DataFrame
    skipped: pl.DataFrame


def name_comparisons(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The rows of a table that names no comparison belong to the one that its file names."""
    if "comparison" not in frame.columns:
        return frame.with_columns(comparison=findings.per_row(frame, "default_comparison"))
    if not frame["comparison"].null_count():
        return frame
    stray = col("comparison").is_null() & col("comparison").is_not_null().any().over("origin")
    message = "The row names no comparison, though others do. Fill it in."
    findings.flag(frame, stray & is_filled(frame, "value"), "comparison", message)
    frame = frame.filter(~stray)
    return frame.with_columns(frame["comparison"].fill_null(findings.per_row(frame, "default_comparison")))


def flag_damage(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Refuse the rows that are cut off or too long, at the first cell that each has lost."""
    if "damage" not in frame.columns or frame["damage"].null_count() == frame.height:
        return frame.drop("damage", strict=False)
    broken = col("damage").is_not_null()
    if "comparison" in frame.columns:
        # If the cut runs through the comparison's name, any comparison of the file may have lost the row.
        orphaned = broken.all().over("origin", "comparison") & ~broken.all().over("origin")
        findings.flag_stored(frame.filter(orphaned).drop("comparison"), None, "damage")
        frame = frame.filter(~orphaned)
    needed = [name for name in frame.columns if name in (*vocabulary.NUMBERS, *vocabulary.FLAGS, "lab")]
    blanks = [pl.when(~is_filled(frame, name)).then(pl.lit(name)) for name in needed]
    damaged = frame.filter(broken).with_columns(_first_lost=pl.coalesce(*blanks, pl.lit(None, pl.String)))
    for (column,), rows in damaged.group_by("_first_lost"):
        findings.flag_stored(rows, column, "damage")
    return frame.with_columns(wrong=broken).drop("damage")


def skip_summaries(frame: pl.DataFrame, kind: str, findings: Findings) -> pl.DataFrame:
    """Drop the rows such as Mean or Total. The name stands for the lab, or elsewhere if the lab is blank."""
    if "lab" in frame.columns:
        frame = _skip_named(frame, "lab", pl.lit(True), findings)
    for name in _COUNTERS.get(kind, ()):
        if name in frame.columns:
            frame = _skip_named(frame, name, pl.lit(True), findings)
    owner = "comparison" if kind == "links" else "lab"
    if owner in frame.columns and frame[owner].null_count():
        for name in frame.columns:
            if name in (*vocabulary.KEYS, "cmc_id", "quantity", "analyte"):
                frame = _skip_named(frame, name, col(owner).is_null(), findings)
    return frame


def _skip_named(frame: pl.DataFrame, name: str, where: pl.Expr, findings: Findings) -> pl.DataFrame:
    labels = [label for label in distinct(frame[name]) if is_summary(label)]
    if not labels:
        return frame
    summary = (col(name).is_in(labels) & where).fill_null(False)
    what = "a lab" if name == "lab" else "a row of its own"
    message = (
        f"'{{}}' is taken for a summary of the others, not {what}, and is skipped. Rename it if it is one."
    )
    findings.flag(frame, summary, name, message, name, severity="warning")
    return frame.filter(~summary)


def read_values(frame: pl.DataFrame, decimal: str | None, findings: Findings) -> Measured:
    """Read the column of values first, since nothing else matters in a row that has none."""
    damaged = frame["wrong"]
    frame = read_column(frame, "value", decimal, findings)
    if not frame["value"].null_count():
        return Measured(frame, frame.clear())
    unreadable = frame["wrong"] & ~damaged
    missing = frame["value"].is_null() & ~unreadable
    lab = col("lab").fill_null("This row") if "lab" in frame.columns else pl.lit("This row")
    message = "{} has no value here: not measured, and skipped."
    findings.flag(frame, missing & ~damaged, "value", message, lab, severity="note")
    return Measured(frame.filter(~missing), frame.filter(missing))
