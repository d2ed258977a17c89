"""The one validator of results: components, units, keys and marks."""

from collections import Counter

import numpy as np
import polars as pl

from kcstats import units
from kcstats.frames import days, distinct, map_distinct, natural_key, run_starts
from kcstats.ingest import limits
from kcstats.ingest.findings import Findings
from kcstats.ingest.quantities import ROUNDING
from kcstats.stats.points import Ints
from kcstats.tables.declare import POINT_KEY

_SCALED = ("u", "u_base", "u_repeat", "u_ts", "u_random", "u_common")
col = pl.col


def validate(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The measured results, sorted by their key, with `point_index`."""
    findings.flag(frame, col("lab").is_null(), "lab", "The lab is missing. Fill it in.")
    frame = _fill_keys(
        frame.filter(col("lab").is_not_null()) if frame["lab"].null_count() else frame, findings
    )
    frame = _one_spelling(frame, findings)
    frame = _uncertainties(frame, findings)
    frame = _included(frame, findings)
    frame = _sort_and_number(frame, findings)
    frame = _one_unit_per_point(frame, findings)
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
                first = frame.filter(odd).unique("comparison", keep="first", maintain_order=True)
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
        odd = frame.filter(col(name) != col("_usual")).unique(
            ["comparison", name], keep="first", maintain_order=True
        )
        findings.flag(odd, True, name, "'{}' is taken to be '{}'.", name, "_usual", severity="note")
        frame = frame.with_columns(col("_usual").alias(name)).drop("_folded", "_count", "_usual")
    return frame


def _uncertainties(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """u² = u_base² + u_repeat², from whichever parts are given (Wright eq. 1 and 6)."""

    def has(*names: str) -> bool:
        return any(frame[name].null_count() < frame.height for name in names)

    def refuse(where: pl.Expr, column: str, message: str, *values: str | pl.Expr) -> pl.DataFrame:
        bad = frame.select(where.fill_null(False) & ~col("wrong")).to_series()
        findings.flag(frame, bad, column, message, *values)
        return frame.with_columns(wrong=col("wrong") | bad)

    def differs(one: pl.Expr, other: pl.Expr) -> pl.Expr:
        return (one - other).abs() > ROUNDING * pl.max_horizontal(one, other)

    if has("s"):
        frame = refuse(
            col("s").is_not_null() & col("n").is_null() & col("u_repeat").is_null() & col("u").is_null(),
            "n",
            "`s` needs `n`, the number of repeats. Fill it in.",
        )
        frame = refuse(
            (col("n") < 1) | (col("n") != col("n").round()),
            "n",
            "{} is no count of repeats. Write a whole number.",
            "n",
        )
        from_repeats = col("s") / col("n").sqrt()
        frame = refuse(
            differs(col("u_repeat"), from_repeats),
            "u_repeat",
            "u_repeat is {}, but s/√n is {}. Correct one of them.",
            "u_repeat",
            from_repeats,
        )
        frame = frame.with_columns(u_repeat=pl.coalesce("u_repeat", from_repeats))
    if has("u_cmc", "u_bed"):
        frame = refuse(
            col("u_bed") >= col("u_cmc"),
            "u_bed",
            "u_bed is a part of u_cmc, so it must be smaller. Correct one of them.",
        )
        from_claim = (col("u_cmc") ** 2 - col("u_bed").fill_null(0) ** 2).sqrt()
        message = "u_base is {}, but u_cmc and u_bed give {}. Correct one of them."
        frame = refuse(
            differs(col("u_base"), from_claim) & col("u_bed").is_not_null(),
            "u_base",
            message,
            "u_base",
            from_claim,
        )
        frame = frame.with_columns(u_base=pl.coalesce("u_base", from_claim))
    combined = (col("u_base") ** 2 + col("u_repeat").fill_null(0) ** 2).sqrt()
    if has("u") and has("u_base", "u_repeat"):
        contradicts = differs(col("u"), combined) & (col("u_repeat").is_not_null() | (combined > col("u")))
        message = (
            "u is {}, but u_base and u_repeat give {}. Correct one of them; "
            "u leaves out the transfer standard."
        )
        frame = refuse(contradicts, "u", message, "u", combined)
        message = "u_repeat is a part of u, so it must be smaller. Correct one of them."
        frame = refuse(col("u_base").is_null() & (col("u_repeat") >= col("u")), "u_repeat", message)
    lacking = frame.select(col("u").is_null() & col("u_base").is_null() & ~col("wrong")).to_series()
    for (origin,), rows in frame.filter(lacking).group_by("origin"):
        forms = [
            name
            for name in ("u", "expanded_u", "u_base", "u_cmc")
            if name in findings.origins[origin].headings
        ]
        if forms or rows.height < (frame["origin"] == origin).sum():
            findings.flag(
                rows,
                True,
                forms[0] if forms else "u",
                "The uncertainty is missing. Fill it in, or blank the value if it was not measured.",
            )
        else:
            message = (
                "No column is understood as an uncertainty. "
                "Head one u (standard) or U (k=2), or map it, or give it as a constant, in the manifest."
            )
            findings.flag_tables(rows, "u", message)

    def remainder(part: str) -> pl.Expr:
        return (col("u") ** 2 - col(part) ** 2).clip(0).sqrt()

    frame = frame.with_columns(
        u=pl.coalesce("u", combined),
        u_base=pl.coalesce("u_base", remainder("u_repeat"), "u"),
        u_repeat=pl.coalesce("u_repeat", remainder("u_base"), 0.0),
    )
    for name in ("u_random", "u_common"):
        if has(name):
            message = f"{name} is {{}}, more than u, {{}}, of which it is a part. Correct one of them."
            frame = refuse(col(name) > col("u") * (1 + 1e-9), name, message, name, "u")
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
    return frame if new_lab.all() else _mark_latest(frame.with_columns(_lab=np.cumsum(new_lab)))


def _mark_latest(frame: pl.DataFrame) -> pl.DataFrame:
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
    return frame.with_columns(latest=col("_place") == last, order_unknown=unknown).drop(
        "_place", "_year", "_day", "_lab"
    )


def _one_unit_per_point(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Convert to whichever of a point's units is commonest in its comparison.

    `mixed_units` marks such points.
    """
    differs = col("unit").ne_missing(col("unit").shift()) & (col("point_index") == col("point_index").shift())
    if not frame.select(differs.any()).item():
        return frame.with_columns(mixed_units=False)
    frame = frame.with_columns(_count=col("unit").count().over("comparison", "unit"), _differs=differs)
    usual = col("unit").sort_by("_count", "unit", descending=[True, False]).first().over("point_index")
    frame = frame.with_columns(_usual=usual, mixed_units=col("_differs").any().over("point_index"))
    message = "The unit is blank, and other results at this point are in '{}'. Fill it in."
    findings.flag(frame, col("unit").is_null() & col("_usual").is_not_null(), "unit", message, "_usual")
    frame = convert_units(frame, "_usual", "value", _SCALED, findings)
    really_mixed = (col("scale") != 1).any().over("point_index")
    frame = frame.with_columns(mixed_units=really_mixed, unit="_usual")
    bare = col("mixed_units") & col("bare_constant")
    message = (
        "The manifest gives an uncertainty without a unit, and this point's results differ in theirs. "
        'Write it as "0.5 kBq".'
    )
    findings.flag(
        frame.filter(bare).unique("comparison", keep="first", maintain_order=True), True, "unit", message
    )
    return frame.drop("_count", "_differs", "_usual", "scale")


def convert_units(
    frame: pl.DataFrame, target: str, value: str, spreads: tuple[str, ...], findings: Findings
) -> pl.DataFrame:
    """From `unit` to the unit in the column `target`, where both are stated. The frame gains `scale`."""
    scale, offset = pl.lit(1.0), pl.lit(0.0)
    for old, new in frame.select("unit", target).drop_nulls().unique().iter_rows():
        these = (col("unit") == old) & (col(target) == new)
        converted = units.conversion(old, new)
        if converted is None:
            findings.flag(
                frame,
                these,
                "unit",
                "'{}' does not convert to '{}', the unit of the results at this point. Correct it.",
                "unit",
                target,
            )
        elif converted != (1, 0):
            scale = pl.when(these).then(converted[0]).otherwise(scale)
            offset = pl.when(these).then(converted[1]).otherwise(offset)
    return frame.with_columns(
        col(value) * scale + offset, *(col(name) * scale for name in spreads), scale=scale
    )
