"""Sort the results by their key, number their points, and find each lab's latest entry."""

import numpy as np
import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.ranks import packed, ranks_of
from kcstats.ingest.standing import has_status
from kcstats.quantities.dates import year_of
from kcstats.stats.points import Bools, Ints
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import days, map_distinct, natural_key
from kcstats.tables.inputs import WITHDRAWN

col = pl.col


def sort_and_number(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The frame gains `row`, `point_index`, `latest` and `order_unknown`.

    It also gains `participant`, a number for each lab of each comparison.
    """
    comparison, *others = (ranks_of(frame[name], natural_key) for name in POINT_KEY)
    labs = ranks_of(frame["lab"], str)
    point = packed(comparison, *others)
    lab = packed(point, labs)
    result = packed(lab, ranks_of(frame["entry"], natural_key))
    order = np.argsort(result.ranks, kind="stable")
    starts_point, starts_lab, starts_result = (_changes(key.ranks[order]) for key in (point, lab, result))
    frame = _in_order(frame, order).with_columns(
        row=np.arange(frame.height, dtype=np.int32),
        point_index=np.cumsum(starts_point, dtype=np.int32) - 1,
        participant=packed(comparison, labs).ranks[order],
        latest=True,
        order_unknown=False,
    )
    if not starts_result.all():
        _flag_duplicates(frame, pl.Series(~starts_result), findings)
    _flag_crowded_points(frame, np.flatnonzero(starts_point), findings)
    if starts_lab.all():
        return frame
    return _mark_latest(frame.with_columns(_lab=np.cumsum(starts_lab)), findings)


def _changes(key: Ints) -> Bools:
    changes = np.ones(len(key), dtype=bool)
    changes[1:] = key[1:] != key[:-1]
    return changes


def _in_order(frame: pl.DataFrame, order: Ints) -> pl.DataFrame:
    """Most columns are blank throughout, and need not be moved."""
    blanks = frame.null_count().row(0, named=True)
    filled = [name for name in frame.columns if blanks[name] < frame.height]
    return frame.with_columns(frame.select(filled).rechunk()[order]) if filled else frame


def _flag_duplicates(frame: pl.DataFrame, is_duplicate: pl.Series, findings: Findings) -> None:
    message = (
        "{} already has a result at this point, in row {} of {}. Remove one, or tell them apart by entry, "
        'date, point, condition or artefact. If they are replicates, write replicates = "average" in '
        "the manifest."
    )
    before = frame.with_columns(_row=col("source_row").shift(), _path=findings.per_row(frame, "path").shift())
    findings.flag(before, is_duplicate, "lab", message, "lab", "_row", "_path")


def _flag_crowded_points(frame: pl.DataFrame, starts: Ints, findings: Findings) -> None:
    crowded = starts[np.diff(starts, append=frame.height) > limits.RESULTS_PER_POINT]
    if len(crowded):
        message = (
            f"This point has more than the limit of {limits.RESULTS_PER_POINT} results. "
            "Check the columns that name the points."
        )
        findings.flag(frame[crowded + limits.RESULTS_PER_POINT], True, "lab", message)


def _mark_latest(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """By year, then by date, then by entry: a partly unknown date such as ??/??/1984 still has its year."""
    when = frame["date"].fill_null(frame["entry"])
    frame = frame.with_columns(
        _year=map_distinct(when, year_of, pl.Int32).fill_null(0), _day=days(pl.lit(when))
    )
    in_order = pl.struct("_year", "_day", "row").rank()
    frame = frame.with_columns(_rank=in_order)
    last_standing = pl.when(~has_status(WITHDRAWN)).then("_rank").max().over("_lab")
    is_latest = col("_rank") >= last_standing.fill_null(0)

    in_last_year = col("_year") == col("_year").max().over("_lab")
    sorts_as_text = col("date").str.contains(r"^\d{4}(?:-\d\d|Q\d)?$")  # a year, a month or a quarter
    unread = col("_day").is_null() & ~sorts_as_text.fill_null(True)
    rivals_unread = (in_last_year.sum().over("_lab") > 1) & (in_last_year & unread).any().over("_lab")
    dated = col("_year") > 0
    partly_dated = (dated.any() & ~dated.all()).over("_lab")
    recurs = col("recurs") if "recurs" in frame.columns else pl.lit(False)
    frame = frame.with_columns(latest=is_latest, order_unknown=rivals_unread | partly_dated | recurs)

    numbered = (col("entry").str.replace_all(r"\d+|\b\w$", "").n_unique() == 1).over("_lab")
    guessed = col("latest") & ~has_status(WITHDRAWN) & (partly_dated | ~(dated | numbered))
    message = (
        "'{}' is taken as the latest entry of {}, on which its CMCs rest. Date each entry, or number them."
    )
    findings.flag(frame, guessed, "entry", message, "entry", "lab", severity="warning")
    return frame.drop("_year", "_day", "_lab", "_rank")
