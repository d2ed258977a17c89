"""The one validator of results: components, units, keys and marks."""

from collections import Counter

import numpy as np
import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.common_unit import one_unit_per_point
from kcstats.ingest.results.components import complete_uncertainties
from kcstats.stats.points import Ints
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import days, distinct, first_of, map_distinct, natural_key, run_starts

col = pl.col


def validate(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The measured results, sorted by their key, with `point_index`."""
    findings.flag(frame, col("lab").is_null(), "lab", "The lab is missing. Fill it in.")
    frame = _fill_keys(
        frame.filter(col("lab").is_not_null()) if frame["lab"].null_count() else frame, findings
    )
    frame = _one_spelling(frame, findings)
    frame = complete_uncertainties(frame, findings)
    frame = _included(frame, findings)
    frame = _sort_and_number(frame, findings)
    frame = one_unit_per_point(frame, findings)
    frame = _one_abscissa_per_point(frame, findings)
    if frame["weight"].null_count() < frame.height:
        lacking = (
            col("weight").is_null() & col("included") & col("weight").is_not_null().any().over("point_index")
        )
        findings.flag(
            frame,
            lacking,
            "weight",
            "Other results at this point have a weight. Give this one a weight, or 0.",
        )
    point_number = map_distinct(frame["point"], _number_or_none, pl.Float64)
    return frame.with_columns(
        u_x=(col("u") ** 2 + col("u_ts").fill_null(0) ** 2).sqrt(),
        nominal=col("nominal").fill_null(point_number),
    )


def _one_abscissa_per_point(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """It may be stated in any of a point's rows, and holds for all of them."""
    if frame["abscissa"].null_count() == frame.height:
        return frame
    frame = frame.with_columns(_first=col("abscissa").drop_nulls().first().over("point_index"))
    differs = (col("abscissa") - col("_first")).abs() > 1e-12 * col("_first").abs()
    message = (
        "The abscissa is {} here and {} in another row of this point. "
        "Give each abscissa a point of its own, or leave the column of points out."
    )
    findings.flag(frame, differs, "abscissa", message, "abscissa", "_first")
    return frame.with_columns(abscissa="_first").drop("_first")


def _number_or_none(point: str) -> float | None:
    return float(point) if point.lstrip("-").replace(".", "", 1).isdigit() and point.isascii() else None


def _fill_keys(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    for name in POINT_KEY[1:]:
        if 0 < frame[name].null_count() < frame.height:
            scope = POINT_KEY[:3] if name == "point" else POINT_KEY[:1]
            odd = col(name).is_null() & col(name).is_not_null().any().over(scope)
            if name == "point":
                findings.flag(
                    frame,
                    odd,
                    name,
                    "The point is blank, though the comparison's other rows name theirs. Fill it in.",
                )
            else:
                first = frame.filter(odd).pipe(first_of, "comparison")
                message = (
                    f"The {name} is blank here and stated elsewhere, so these rows form points of their "
                    "own. Fill it in if they should not."
                )
                findings.flag(first, True, name, message, severity="warning")
    return frame.with_columns(
        col(POINT_KEY[1:]).fill_null(""), entry=pl.coalesce("entry", "date", pl.lit(""))
    )


def _one_spelling(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Within a comparison, labels that differ only in letter case take their commonest spelling."""
    for name in ("lab", "artefact", "common_source"):
        folded = Counter(label.lower() for label in distinct(frame[name]))
        if max(folded.values(), default=1) == 1:
            continue
        frame = frame.with_columns(
            _folded=col(name).str.to_lowercase(), _count=pl.len().over("comparison", name)
        )
        commonest = (
            col(name).sort_by("_count", name, descending=[True, False]).first().over("comparison", "_folded")
        )
        frame = frame.with_columns(_usual=commonest)
        odd = frame.filter(col(name) != col("_usual")).pipe(first_of, ["comparison", name])
        findings.flag(odd, True, name, "'{}' is taken to be '{}'.", name, "_usual", severity="note")
        frame = frame.with_columns(col("_usual").alias(name)).drop("_folded", "_count", "_usual")
    return frame


def _included(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """A blank is the opposite of the marks that its file's column holds."""
    if frame["included"].null_count() in (0, frame.height):
        return frame.with_columns(col("included").fill_null(True))
    frame = frame.with_columns(findings.per_row(frame, "path"))
    blank = col("included").is_null() & col("has_marks").fill_null(False)
    some_in, some_out = col("included").any().over("path"), (~col("included")).any().over("path")
    unreadable = {(problem.origin, problem.row) for problem in findings.errors()}
    mixed = frame.filter(blank & some_in & some_out)
    fresh = pl.Series(
        [key not in unreadable for key in mixed.select("origin", "source_row").iter_rows()], dtype=pl.Boolean
    )
    findings.flag(
        mixed,
        fresh,
        "included",
        "This is blank, and the column holds both true and false. Write one of them.",
    )
    return frame.with_columns(
        included=pl.when(blank).then(~some_in).otherwise(col("included").fill_null(True))
    ).drop("path")


def _ranks(column: pl.Series, natural: bool) -> tuple[Ints, int]:
    is_start = run_starts(column)
    heads = column.filter(is_start)
    labels = sorted(heads.unique().to_list(), key=natural_key if natural else None)
    ranks = heads.cast(pl.Enum(labels)).to_physical().to_numpy()
    return ranks[is_start.to_numpy().cumsum() - 1], max(len(labels), 1)


def _combined_rank(frame: pl.DataFrame, names: list[str], start: Ints) -> Ints:
    """One integer that sorts as the columns would; sorting the texts themselves is several times slower."""
    key = start
    for name in names:
        ranks, count = _ranks(frame[name], natural=name != "lab")
        if key.max(initial=0) >= 2**62 // count:
            key = np.unique(key, return_inverse=True)[1]
        key = key * count + ranks
    return key


def _sort_and_number(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    point = _combined_rank(frame, POINT_KEY, np.zeros(frame.height, dtype=np.int64))
    lab = _combined_rank(frame, ["lab"], point)
    result = _combined_rank(frame, ["entry"], lab)
    order = np.argsort(result, kind="stable")
    frame = frame[order].rechunk()
    new_point, new_lab, new_result = (np.diff(key[order], prepend=-1) != 0 for key in (point, lab, result))
    point_index = np.cumsum(new_point) - 1
    frame = frame.with_columns(point_index=point_index.astype(np.int32), latest=True, order_unknown=False)
    if not new_result.all():
        message = (
            "{} already has a result at this point, in row {} of {}. "
            "Remove one, or tell them apart by entry, date, point, condition or artefact."
        )
        before = frame.with_columns(
            _row=col("source_row").shift(), _path=findings.per_row(frame, "path").shift()
        )
        findings.flag(before, pl.Series(~new_result), "lab", message, "lab", "_row", "_path")
    place = np.arange(frame.height) - np.flatnonzero(new_point)[point_index]
    message = (
        f"This point has more than the limit of {limits.RESULTS_PER_POINT} results. "
        "Check the columns that name the points."
    )
    findings.flag(frame, pl.Series(place == limits.RESULTS_PER_POINT), "lab", message)
    return frame if new_lab.all() else _mark_latest(frame.with_columns(_lab=np.cumsum(new_lab)), findings)


def _mark_latest(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """By year, then by date, then by entry: a partly unknown date such as ??/??/1984 still has its year."""
    when = pl.coalesce("date", "entry")
    frame = frame.with_row_index("_place").with_columns(
        _year=when.str.extract(r"(?:^|\D)([12]\d{3})(?:\D|$)").cast(pl.Int32, strict=False).fill_null(0),
        _day=days(when),
    )
    last = col("_place").sort_by("_year", "_day", "_place").last().over("_lab")
    rivals = col("_year") == col("_year").max().over("_lab")
    unread = col("_day").is_null() & col("date").is_not_null() & ~col("date").str.contains(r"^\d{4}$")
    unknown = (rivals.sum().over("_lab") > 1) & (rivals & unread).any().over("_lab")
    dated = col("_year") > 0
    partly_dated = (dated.any() & ~dated.all()).over("_lab")
    numbered = (col("entry").str.replace_all(r"\d+|\b\w$", "").n_unique() == 1).over("_lab")
    frame = frame.with_columns(latest=col("_place") == last, order_unknown=unknown | partly_dated)
    message = (
        "'{}' is taken as the latest entry of {}, on which its CMCs rest. Date each entry, or number them."
    )
    guessed = col("latest") & (partly_dated | ~(dated | numbered))
    findings.flag(frame, guessed, "entry", message, "entry", "lab", severity="warning")
    return frame.drop("_place", "_year", "_day", "_lab")
