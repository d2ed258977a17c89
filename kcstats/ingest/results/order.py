"""Sort the results by their key, number their points, and find each lab's latest entry.

Sorting texts is slow. So each label is replaced by its rank among its column's labels, and the ranks of a key
are packed into one integer, as the digits of a number are. Where that integer changes, a new point starts.
"""

import numpy as np
import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.findings import Findings
from kcstats.quantities.dates import year_of
from kcstats.stats.points import Ints
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import days, map_distinct, natural_key, run_starts

col = pl.col


def sort_and_number(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The frame gains `row`, `point_index`, `latest` and `order_unknown`."""
    point = _with_ranks(np.zeros(frame.height, dtype=np.int64), frame.select(POINT_KEY))
    lab = _with_ranks(point, frame.select("lab"))
    result = _with_ranks(lab, frame.select("entry"))
    order = np.argsort(result, kind="stable")
    starts_point, starts_lab, starts_result = (
        np.diff(key[order], prepend=-1) != 0 for key in (point, lab, result)
    )
    frame = _in_order(frame, order).with_columns(
        row=np.arange(frame.height, dtype=np.int32),
        point_index=np.cumsum(starts_point, dtype=np.int32) - 1,
        latest=True,
        order_unknown=False,
    )
    if not starts_result.all():
        _flag_duplicates(frame, pl.Series(~starts_result), findings)
    _flag_crowded_points(frame, np.flatnonzero(starts_point), findings)
    return (
        frame if starts_lab.all() else _mark_latest(frame.with_columns(_lab=np.cumsum(starts_lab)), findings)
    )


def _with_ranks(key: Ints, columns: pl.DataFrame) -> Ints:
    """A key that sorts as `key` does, and then as the columns do."""
    for column in columns:
        is_start = run_starts(column)
        heads = column.filter(is_start)
        labels = sorted(heads.unique().to_list(), key=None if column.name == "lab" else natural_key)
        if len(labels) < 2:
            continue
        ranks = heads.cast(pl.Enum(labels)).to_physical().to_numpy()
        run_lengths = np.diff(is_start.arg_true().to_numpy(), append=len(column))
        if key.max() >= 2**62 // len(labels):  # close the gaps, to make room
            key = np.unique(key, return_inverse=True)[1]
        key = key * len(labels) + np.repeat(ranks, run_lengths)
    return key


def _in_order(frame: pl.DataFrame, order: Ints) -> pl.DataFrame:
    """Most columns are blank throughout, and need not be moved."""
    filled = [column.name for column in frame if column.null_count() < frame.height]
    return frame.with_columns(frame.select(filled)[order].rechunk()) if filled else frame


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
    last = col("row").sort_by("_year", "_day", "row").last().over("_lab")

    in_last_year = col("_year") == col("_year").max().over("_lab")
    sorts_as_text = col("date").str.contains(r"^\d{4}(?:-\d\d|Q\d)?$")  # a year, a month or a quarter
    unread = col("_day").is_null() & ~sorts_as_text.fill_null(True)
    rivals_unread = (in_last_year.sum().over("_lab") > 1) & (in_last_year & unread).any().over("_lab")
    dated = col("_year") > 0
    partly_dated = (dated.any() & ~dated.all()).over("_lab")
    recurs = col("recurs") if "recurs" in frame.columns else pl.lit(False)
    frame = frame.with_columns(latest=col("row") == last, order_unknown=rivals_unread | partly_dated | recurs)

    numbered = (col("entry").str.replace_all(r"\d+|\b\w$", "").n_unique() == 1).over("_lab")
    guessed = col("latest") & (partly_dated | ~(dated | numbered))
    message = (
        "'{}' is taken as the latest entry of {}, on which its CMCs rest. Date each entry, or number them."
    )
    findings.flag(frame, guessed, "entry", message, "entry", "lab", severity="warning")
    return frame.drop("_year", "_day", "_lab")
