"""Complete the keys that tell results apart, and sort the results by them.

The keys of a result are its comparison, artefact, condition, point, lab and entry. The first four make its
*point*. Sorting and joining texts is slow. So each label is replaced by its rank among the labels of its
column, and the ranks of all keys are packed into one integer, like the digits of a number.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from kcstats.base.labs import lab_key
from kcstats.ingest import limits
from kcstats.ingest.columns.cells import (
    conversions,
    first_stated,
    has_any,
    is_blank_among_stated,
    is_partly_blank,
)
from kcstats.ingest.findings import Findings
from kcstats.ingest.standing import has_status
from kcstats.messages.results import ResultKey
from kcstats.quantities.dates import year_of
from kcstats.quantities.labels import quantity_key
from kcstats.stats.points import Bools, Ints
from kcstats.tables.declare import PLACE_KEY, POINT_KEY, RESULT_KEY
from kcstats.tables.frames import (
    days,
    distinct,
    first_of,
    full_label,
    map_distinct,
    natural_key,
    quantity_keys,
    run_starts,
)
from kcstats.tables.inputs import WITHDRAWN

col = pl.col

# For each column, the function gives the text that all spellings of one label share.
SPELLING_KEYS: dict[str, Callable[[str], str]] = {
    "lab": lab_key,
    "artefact": str.lower,
    "common_source": str.lower,
}
_YEAR_OR_QUARTER = r"^\d{4}(?:Q\d)?$"
_NUMBER_OR_LETTER = r"\d+|\b\w$"  # as in "run 2" and "run b"


def complete_keys(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Make every key a text, which is empty where the key is absent. A row without a lab is refused."""
    if frame["lab"].null_count():
        findings.flag(frame, col("lab").is_null(), "lab", ResultKey.NO_LAB)
        frame = frame.drop_nulls("lab")
    for name in ("artefact", "condition"):
        if is_partly_blank(frame[name]):
            blank = frame.filter(is_blank_among_stated(name, "comparison"))
            findings.flag(first_of(blank, "comparison"), True, name, ResultKey.PARTLY_BLANK, column=name)
    if is_partly_blank(frame["point"]):
        is_blank = is_blank_among_stated("point", "comparison", "artefact", "condition")
        findings.flag(frame, is_blank, "point", ResultKey.NO_POINT)
    if has_any(frame, "date"):  # replicates of several days are still one result
        date_as_entry = pl.when(~col("is_replicate")).then("date")
        frame = frame.with_columns(col("entry").fill_null(date_as_entry))
    return frame.with_columns(_without_nulls(frame[name]) for name in (*PLACE_KEY, "entry"))


def _without_nulls(column: pl.Series) -> pl.Expr | pl.Series:
    if column.null_count() == len(column):  # a constant column is much quicker to make
        return pl.lit("").alias(column.name)
    return column.fill_null("")


def unify_spellings(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Give each label the spelling that is commonest in its comparison, as PTB for ptb."""
    for name, spelling_key in SPELLING_KEYS.items():
        labels = distinct(frame[name])
        if len(set(map(spelling_key, labels))) == len(labels):
            continue
        frame = frame.with_columns(
            _spelling=name,
            _key=map_distinct(frame[name], spelling_key),
            _count=pl.len().over("comparison", name),
        )
        frame = frame.with_columns(_usual=_of_commonest(name).over("comparison", "_key"))
        respelt = first_of(frame.filter(col(name) != col("_usual")), ["comparison", name])
        findings.flag(respelt, True, name, ResultKey.RESPELT, label=col(name), usual=col("_usual"))
        frame = frame.with_columns(col("_usual").alias(name)).drop("_spelling", "_key", "_count", "_usual")
    return frame


def separate_units(frame: pl.DataFrame) -> pl.DataFrame:
    """Add the unit to points that are the same number in different units, such as 100 Hz and 100 kHz."""
    stated = frame.select("comparison", "nominal_unit")
    stated = stated.filter(run_starts(frame["comparison"]) | run_starts(frame["nominal_unit"]))
    if stated.drop_nulls().unique()["comparison"].is_unique().all():  # each comparison has one unit
        return frame

    rows = frame.with_columns(label=full_label(frame, "point"), other=first_stated("nominal_unit", POINT_KEY))
    rows = rows.with_columns(differs=conversions(rows, "nominal_unit", "other")["scale"] != 1)
    needs_unit = col("differs").any() & (col("label") != col("point")).all()
    when_needed = pl.when(needs_unit.over(POINT_KEY))
    renamed = rows.select(
        point=when_needed.then("label").otherwise("point"),
        nominal=when_needed.then(col("point").cast(pl.Float64, strict=False)).otherwise("nominal"),
    )
    return frame.with_columns(*renamed)


def unify_quantities(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Give one spelling to the conditions or points of a comparison that are the same quantity.

    `1000 Hz` becomes `1 kHz` if that is commoner. But if one lab has results under both labels, it must mean
    different things by them, such as two ranges of a meter. Then they stay apart.
    """
    for name, other_key in (("condition", "point"), ("point", "condition")):
        spelling = full_label(frame, name)
        if not _has_equal_quantities(frame.select(label=name, spelling=spelling)):
            continue
        frame = frame.with_columns(_spelling=spelling, _key=quantity_keys(spelling))
        frame = frame.with_columns(
            _count=pl.len().over("comparison", "_spelling"),
            _lab_uses_both=col(name).n_unique().over("comparison", "_key", "lab", "artefact", other_key) > 1,
        )
        is_unified = (col(name).n_unique() > 1) & ~col("_lab_uses_both").any()
        frame = frame.with_columns(
            _usual=pl.when(is_unified).then(_of_commonest("_spelling")).over("comparison", "_key"),
            _usual_unit=pl.when(is_unified).then(_of_commonest("nominal_unit")).over("comparison", "_key"),
        )
        respelt = first_of(frame.filter(col(name) != col("_usual")), ["comparison", "_spelling"])
        findings.flag(respelt, True, name, ResultKey.RESPELT, label=col(name), usual=col("_usual"))
        if name == "point":
            frame = _with_nominal_in_usual_unit(frame)
        frame = frame.with_columns(pl.coalesce("_usual", name).alias(name))
        frame = frame.drop("_spelling", "_key", "_count", "_lab_uses_both", "_usual", "_usual_unit")
    return frame


def _has_equal_quantities(labels: pl.DataFrame) -> bool:
    """Return whether two labels anywhere in the batch are the same quantity. Mostly none are."""
    labels = labels.filter(run_starts(labels["label"]) | run_starts(labels["spelling"])).unique()
    return len(set(map(quantity_key, labels["spelling"]))) < labels.height


def _of_commonest(name: str) -> pl.Expr:
    """Return the column's cell in a row whose `_spelling` is the commonest one of its group."""
    return col(name).sort_by("_count", "_spelling", descending=[True, False]).first()


def _with_nominal_in_usual_unit(frame: pl.DataFrame) -> pl.DataFrame:
    """Convert the nominal values of the points that are spelt anew, so that each point has one unit."""
    scale, offset = conversions(frame, "nominal_unit", "_usual_unit")
    nominal = frame["nominal"].fill_null(frame["point"].cast(pl.Float64, strict=False))
    return frame.with_columns(
        nominal=(nominal * scale + offset).round_sig_figs(15).fill_null(frame["nominal"]),
        nominal_unit=frame["_usual_unit"].zip_with(scale.is_not_null(), frame["nominal_unit"]),
    )


def number_recurring_labs(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Number the rows of a lab that stands twice in a table of finished degrees of equivalence.

    This is no mistake there, because linked comparisons share one such table.
    """
    if not frame["is_published"].any():
        return frame
    frame = frame.with_columns(
        recurs=col("is_published") & (pl.len().over(RESULT_KEY) > 1),
        _number=pl.int_range(1, pl.len() + 1).over(RESULT_KEY),
    )
    is_second_row = col("recurs") & (col("_number") == 2)
    findings.flag(frame, is_second_row, "lab", ResultKey.LAB_RECURS, lab=col("lab"))
    numbered = pl.concat_str("entry", "_number", separator=" ").str.strip_chars()
    return frame.with_columns(entry=pl.when("recurs").then(numbered).otherwise("entry")).drop("_number")


class Ranks(NamedTuple):
    """This class holds the rank of each row. All ranks are at least 0 and less than `size`."""

    ranks: Ints
    size: int


def ranks_of(column: pl.Series, sort_key: Callable[[str], Any]) -> Ranks:
    """Return the ranks of a column without blanks. Labels with the same `sort_key` have the same rank."""
    # Points come in long runs, which are quicker to skip than to look up. Labs do not.
    starts = None if column.name == "lab" else run_starts(column).arg_true()
    first_cells = column if starts is None else column.gather(starts)
    labels = first_cells.unique().to_list()
    if len(labels) < 2:
        return Ranks(np.zeros(len(column), dtype=np.int64), 1)
    labels.sort(key=sort_key)
    steps = [one != other for one, other in pairwise(map(sort_key, labels))]
    rank_of_label = np.cumsum([False, *steps])
    ranks = rank_of_label[first_cells.cast(pl.Enum(labels)).to_physical().to_numpy()]
    if starts is not None:
        ranks = np.repeat(ranks, np.diff(starts.to_numpy(), append=len(column)))
    return Ranks(ranks, len(labels))


def packed(first: Ranks, *others: Ranks) -> Ranks:
    """Return ranks that sort as the first ranks do, and where those are equal, as the others do."""
    ranks, size = first
    for other in others:
        if other.size == 1:
            continue
        if size * other.size >= 2**62:  # close the gaps, so that the product fits in 64 bits
            used, ranks = np.unique(ranks, return_inverse=True)
            size = len(used)
        ranks = ranks * other.size + other.ranks
        size *= other.size
    return Ranks(ranks, size)


def sort_and_number(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Sort the results by their keys, and add `row`, `point_index`, `latest` and `order_unknown`.

    The frame also gains `participant`, which is a number for each lab of each comparison.
    """
    comparison, *place = (ranks_of(frame[name], natural_key) for name in POINT_KEY)
    lab = ranks_of(frame["lab"], str)
    point = packed(comparison, *place)
    lab_at_point = packed(point, lab)
    result = packed(lab_at_point, ranks_of(frame["entry"], natural_key))

    order = np.argsort(result.ranks, kind="stable")
    starts_point = _differs_from_previous(point.ranks[order])
    starts_lab = _differs_from_previous(lab_at_point.ranks[order])
    starts_result = _differs_from_previous(result.ranks[order])
    frame = _reordered(frame, order).with_columns(
        row=np.arange(frame.height, dtype=np.int32),
        point_index=np.cumsum(starts_point, dtype=np.int32) - 1,
        participant=packed(comparison, lab).ranks[order],
        latest=True,
        order_unknown=False,
    )
    if not starts_result.all():
        _refuse_duplicates(frame, pl.Series(~starts_result), findings)
    _refuse_crowded_points(frame, np.flatnonzero(starts_point), findings)
    if starts_lab.all():
        return frame
    return _mark_latest(frame.with_columns(_lab=np.cumsum(starts_lab)), findings).drop("_lab")


def point_starts(results: pl.DataFrame) -> Ints:
    """Return the first row of each point of the sorted results."""
    return run_starts(results["point_index"]).arg_true().to_numpy().astype(np.int64)


def _differs_from_previous(ranks: Ints) -> Bools:
    differs: Bools = np.diff(ranks, prepend=-1) != 0
    return differs


def _reordered(frame: pl.DataFrame, order: Ints) -> pl.DataFrame:
    # Most columns are blank throughout, and need not be moved.
    n_blanks = frame.null_count().row(0, named=True)
    filled = [name for name, count in n_blanks.items() if count < frame.height]
    return frame.with_columns(frame.select(filled).rechunk()[order]) if filled else frame


def _refuse_duplicates(frame: pl.DataFrame, is_duplicate: pl.Series, findings: Findings) -> None:
    frame = frame.with_columns(_row=col("source_row").shift(), _path=findings.per_row(frame, "path").shift())
    earlier = {"row": col("_row"), "path": col("_path")}
    findings.flag(frame, is_duplicate, "lab", ResultKey.DUPLICATE, lab=col("lab"), **earlier)


def _refuse_crowded_points(frame: pl.DataFrame, starts: Ints, findings: Findings) -> None:
    limit = limits.RESULTS_PER_POINT
    crowded = starts[np.diff(starts, append=frame.height) > limit]
    if len(crowded):
        findings.flag(frame[crowded + limit], True, "lab", ResultKey.TOO_MANY_RESULTS, limit=limit)


def _mark_latest(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Mark each lab's latest entry at each point. `_lab` numbers the labs at the points.

    Entries are ordered by year, then by date, and then by name. The year comes first because a partly
    unknown date, such as ??/??/1984, still has one. An entry that was withdrawn does not displace an
    earlier one.
    """
    when = frame["date"].fill_null(frame["entry"])
    frame = frame.with_columns(
        _year=map_distinct(when, year_of, pl.Int32).fill_null(0), _day=days(pl.lit(when))
    )
    frame = frame.with_columns(_rank=pl.struct("_year", "_day", "row").rank())
    is_withdrawn = has_status(WITHDRAWN)
    last_rank = pl.when(~is_withdrawn).then("_rank").max().over("_lab")
    is_latest = col("_rank") >= last_rank.fill_null(0)

    # The order is unknown if a date of the last year cannot be read, or if only some entries have a date.
    in_last_year = col("_year") == col("_year").max()
    sorts_as_text = col("date").str.contains(_YEAR_OR_QUARTER).fill_null(True)
    is_unread = col("_day").is_null() & ~sorts_as_text
    last_year_is_unclear = ((in_last_year.sum() > 1) & (in_last_year & is_unread).any()).over("_lab")
    is_dated = col("_year") > 0
    is_partly_dated = (is_dated.any() & ~is_dated.all()).over("_lab")
    order_unknown = last_year_is_unclear | is_partly_dated
    if "recurs" in frame.columns:
        order_unknown |= col("recurs")
    frame = frame.with_columns(latest=is_latest, order_unknown=order_unknown)

    is_numbered = (col("entry").str.replace_all(_NUMBER_OR_LETTER, "").n_unique() == 1).over("_lab")
    is_guessed = col("latest") & ~is_withdrawn & (is_partly_dated | ~(is_dated | is_numbered))
    is_guessed &= col("against").is_null()  # in a star all entries are averaged, so their order is no matter
    findings.flag(frame, is_guessed, "entry", ResultKey.LATEST_IS_GUESSED, entry=col("entry"), lab=col("lab"))
    return frame.drop("_year", "_day", "_rank")
