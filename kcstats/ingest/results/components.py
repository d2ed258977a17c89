"""Complete each result's uncertainty from the parts that it gives, and refuse parts that disagree.

    u² = u_base² + u_repeat²        u_base² = u_cmc² − u_bed²        u_repeat = s/√n

These are Wright's equations 1 and 6. A missing part is found from the others. If a result gives only `u`, or
only the scatter of its readings, then that is its base uncertainty too.

A lab may give the readings themselves, as *replicates*. They are first averaged into one result, which has
their number as `n` and their standard deviation as `s`. Any uncertainty that they state is averaged too.
"""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from kcstats.base.messages import Wording
from kcstats.ingest.columns.cells import first_stated, has_any
from kcstats.ingest.columns.numbers import ROUNDING, mark_wrong
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.vocabulary import TOTAL_UNCERTAINTIES
from kcstats.ingest.results.values import convert_units, with_remainders, wrap_angles
from kcstats.messages.results import Replicates, UncertaintyParts
from kcstats.quantities.dates import iso_form
from kcstats.tables.declare import RESULT_KEY
from kcstats.tables.frames import days, first_of, map_distinct

col = pl.col

_U_FROM_PARTS = (col("u_base") ** 2 + col("u_repeat").fill_null(0) ** 2).sqrt()
U_WITH_TRANSFER = (col("u") ** 2 + col("u_ts").fill_null(0) ** 2).sqrt()  # this is u_x
_U_FROM_SCATTER = col("s") / col("n").sqrt()

_AVERAGED_UNCERTAINTIES = ("u", "u_base", "u_cmc", "u_bed", "u_ts", "u_random", "u_common")
_SAME_IN_ALL_REPLICATES = (
    *("included", "weight", "dof", "common_source"),
    *("quantity", "analyte", "abscissa", "x_ref", "u_ref"),
)


def refuse_tables_without_uncertainty(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Refuse a table that has no uncertainty of any kind. Its rows are dropped, to give just one message."""
    parts = ("u", "u_base", "u_cmc", "u_repeat", "s")
    if any(frame[name].null_count() == 0 for name in parts):
        return frame
    lacks_all = _tables_without(pl.any_horizontal(col(parts).is_not_null(), "is_replicate"), frame, findings)
    findings.flag_tables(frame.filter(lacks_all & ~col("wrong")), "u", UncertaintyParts.NO_COLUMN())
    return frame.filter(~lacks_all)


def _tables_without(is_stated: pl.Expr, frame: pl.DataFrame, findings: Findings) -> pl.Expr:
    """Select the tables that have no column for the whole uncertainty, and no row where `is_stated` holds."""
    with_statement = frame.filter(is_stated)["origin"].unique()
    origins = set(frame["origin"].unique()).difference(with_statement)
    return col("origin").is_in([origin for origin in origins if not _uncertainty_column(origin, findings)])


def _uncertainty_column(origin: int, findings: Findings) -> str | None:
    """Return the column in which a table states the whole uncertainty, if it has one."""
    headings = findings.origins[origin].headings
    return next((name for name in TOTAL_UNCERTAINTIES if name in headings), None)


def average_replicates(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Return the frame with one row for each series of replicates."""
    if not frame["is_replicate"].any():
        return frame
    replicates = _split_by_date(frame.filter("is_replicate"))
    replicates = with_remainders(replicates, "value", 0.0)
    replicates = _in_first_unit(replicates, findings)
    replicates = wrap_angles(replicates, RESULT_KEY, findings)
    _check_replicates(replicates, findings)
    averaged = _check_scatter(_averaged(replicates), findings)
    return pl.concat([frame.filter(~col("is_replicate")), averaged], how="diagonal_relaxed")


def _split_by_date(replicates: pl.DataFrame) -> pl.DataFrame:
    """Make the date the entry of replicates whose numbers start again on another day."""
    number_recurs = col("replicate").is_not_null() & col("replicate").is_duplicated()
    has_only_date = (col("entry") == "") & col("date").is_not_null()
    needs_entry = number_recurs.any().over(RESULT_KEY) & has_only_date
    return replicates.with_columns(entry=pl.when(needs_entry).then("date").otherwise("entry"))


def _in_first_unit(replicates: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    replicates = replicates.with_columns(
        target_unit=first_stated("unit", RESULT_KEY),
        typical_value=col("value").first().over(RESULT_KEY),
    )
    lacks_unit = col("unit").is_null() & col("target_unit").is_not_null()
    findings.flag(replicates, lacks_unit, "unit", Replicates.NO_UNIT, unit=col("target_unit"))
    replicates = convert_units(replicates, "value", _AVERAGED_UNCERTAINTIES, findings)
    return replicates.with_columns(unit="target_unit").drop("target_unit", "typical_value", "scale")


def _check_replicates(replicates: pl.DataFrame, findings: Findings) -> None:
    number = col("replicate")
    recurs = number.is_not_null() & ~number.is_first_distinct().over(RESULT_KEY)
    findings.flag(replicates, recurs, "replicate", Replicates.NUMBER_RECURS, lab=col("lab"), number=number)
    for name in ("s", "u_repeat"):
        is_stated = col(name).is_not_null() & (pl.len().over(RESULT_KEY) > 1)
        findings.flag(replicates, is_stated, name, Replicates.SCATTER_IS_STATED, column=name)
    for name in _SAME_IN_ALL_REPLICATES:
        if has_any(replicates, name):
            differs = col(name) != first_stated(name, RESULT_KEY)
            differing = first_of(replicates.filter(differs), RESULT_KEY)
            findings.flag(differing, True, name, Replicates.DIFFER, lab=col("lab"), column=name)


def _averaged(replicates: pl.DataFrame) -> pl.DataFrame:
    """Return one row for each series, with its mean value, its mean date, `s` and `n`."""
    # The mean is taken of the deviations from the first value, so that no digit is lost.
    deviation = col("value") - col("value").first() + col("value_remainder").fill_null(0)
    is_single = pl.len() == 1
    computed = {
        "_deviation": deviation.mean(),
        "_day": pl.when(col("date").n_unique() > 1).then(col("_day").mean()),
        "value": col("value").first(),
        "s": pl.when(is_single).then(col("s").first()).otherwise(deviation.std()),
        "n": pl.when(is_single).then(col("n").first()).otherwise(pl.len().cast(pl.Float64)),
        "wrong": col("wrong").any(),
    }
    for name in (*_AVERAGED_UNCERTAINTIES, "nominal", "u_abscissa"):
        computed[name] = col(name).mean()
    others = pl.exclude(*RESULT_KEY, *computed).drop_nulls().first()
    replicates = replicates.with_columns(_day=days(col("date")))
    results = replicates.group_by(RESULT_KEY, maintain_order=True).agg(others, **computed)

    mean = col("value") + col("_deviation")
    results = results.with_columns(
        value=mean,
        value_remainder=col("value") - mean + col("_deviation"),
        date=map_distinct(results["_day"], date_of_day).fill_null(results["date"]),
    )
    return results.drop("_deviation", "_day")


def date_of_day(day: float) -> str:
    """Return the date for a number of days since 1970."""
    return iso_form(datetime(1970, 1, 1) + timedelta(seconds=round(day * 86400)))


def _check_scatter(results: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    has_no_scatter = _are_blank("u", "u_base", "u_cmc", "u_repeat") & (col("s").fill_null(0) == 0)
    results = _refuse(results, has_no_scatter, findings, "value", Replicates.NO_SCATTER, lab=col("lab"))
    exceeds_u = _are_blank("u_base", "u_cmc") & _exceeds_u(_U_FROM_SCATTER)
    figures = {"lab": col("lab"), "found": _U_FROM_SCATTER, "u": col("u")}
    return _refuse(results, exceeds_u, findings, "u", Replicates.SCATTER_EXCEEDS_U, **figures)


def complete_uncertainties(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Fill in `u`, `u_base` and `u_repeat`."""
    if has_any(frame, "s"):
        frame = _find_u_repeat(frame, findings)
    if has_any(frame, "u_cmc", "u_bed"):
        frame = _find_u_base(frame, findings)
    if has_any(frame, "u") and has_any(frame, "u_base", "u_repeat"):
        frame = _check_u(frame, findings)
    if frame["u"].null_count() and frame["u_base"].null_count():
        frame = _use_scatter_alone(frame, findings)
        _refuse_missing(frame, findings)
    frame = frame.with_columns(
        u=pl.coalesce("u", _U_FROM_PARTS),
        u_base=pl.coalesce("u_base", _u_without("u_repeat"), "u"),
        u_repeat=pl.coalesce("u_repeat", _u_without("u_base"), 0.0),
    )
    if frame["is_replicate"].any():
        frame = _with_dof_of_scatter(frame, col("is_replicate"))
    for name in ("u_random", "u_common"):
        if has_any(frame, name):
            exceeds_u = col(name) > col("u") * (1 + 1e-9)
            figures = {"column": name, "part": col(name), "u": col("u")}
            frame = _refuse(frame, exceeds_u, findings, name, UncertaintyParts.PART_EXCEEDS_U, **figures)
    return frame


def _are_blank(*names: str) -> pl.Expr:
    return pl.all_horizontal(col(names).is_null())


def _u_without(part: str) -> pl.Expr:
    """Return what remains of u when this part is taken out in quadrature."""
    return (col("u") ** 2 - col(part) ** 2).clip(0).sqrt()


def _exceeds_u(part: pl.Expr) -> pl.Expr:
    """Return whether a part of u is larger than u, by more than rounding can explain."""
    return col("u") < part * (1 - ROUNDING)


def _disagree(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    return (one - other).abs() > ROUNDING * pl.max_horizontal(one, other)


def _refuse(
    frame: pl.DataFrame, where: pl.Expr, findings: Findings, column: str, wording: Wording, /, **values: Any
) -> pl.DataFrame:
    """Refuse those of the rows that have no other fault yet, and mark them as wrong."""
    is_refused = frame.select(where & ~col("wrong")).to_series()
    findings.flag(frame, is_refused, column, wording, **values)
    return mark_wrong(frame, is_refused)


def _find_u_repeat(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    n, u_repeat = col("n"), col("u_repeat")
    lacks_n = col("s").is_not_null() & _are_blank("n", "u_repeat", "u")
    frame = _refuse(frame, lacks_n, findings, "n", UncertaintyParts.NO_COUNT)
    is_no_count = (n < 1) | (n != n.round())
    frame = _refuse(frame, is_no_count, findings, "n", UncertaintyParts.BAD_COUNT, n=n)
    disagrees = _disagree(u_repeat, _U_FROM_SCATTER)
    figures = {"u_repeat": u_repeat, "found": _U_FROM_SCATTER}
    frame = _refuse(frame, disagrees, findings, "u_repeat", UncertaintyParts.REPEAT_DISAGREES, **figures)
    return frame.with_columns(u_repeat.fill_null(_U_FROM_SCATTER))


def _find_u_base(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    u_base, u_cmc, u_bed = col("u_base"), col("u_cmc"), col("u_bed")
    frame = _refuse(frame, u_bed >= u_cmc, findings, "u_bed", UncertaintyParts.BED_EXCEEDS_CMC)
    from_claim = (u_cmc**2 - u_bed.fill_null(0) ** 2).sqrt()
    disagrees = _disagree(u_base, from_claim) & u_bed.is_not_null()
    figures = {"u_base": u_base, "found": from_claim}
    frame = _refuse(frame, disagrees, findings, "u_base", UncertaintyParts.BASE_DISAGREES, **figures)
    return frame.with_columns(u_base.fill_null(from_claim))


def _check_u(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    u, u_repeat = col("u"), col("u_repeat")
    # If u_repeat is not stated, then a u that is larger than u_base only implies one.
    disagrees = _disagree(u, _U_FROM_PARTS) & (u_repeat.is_not_null() | (u < _U_FROM_PARTS))
    frame = _refuse(frame, disagrees, findings, "u", UncertaintyParts.SUM_DISAGREES, u=u, found=_U_FROM_PARTS)
    exceeds_u = col("u_base").is_null() & _exceeds_u(u_repeat)
    frame = _refuse(frame, exceeds_u, findings, "u_repeat", UncertaintyParts.REPEAT_EXCEEDS_U)

    # A u that is its own repeatability, within rounding, is a scatter alone. So it is u_base too.
    whole = pl.when(col("u_base").is_null() & (u_repeat >= u)).then(u)
    return frame.with_columns(u_repeat=pl.coalesce(whole, u_repeat), u_base=pl.coalesce(whole, "u_base"))


def _use_scatter_alone(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """In a table that states nothing else, take the scatter of the readings as the whole uncertainty."""
    if not has_any(frame, "u_repeat"):
        return frame
    states_more = ~_are_blank("u", "u_base")
    is_alone = _tables_without(states_more, frame, findings) & (col("u_repeat") > 0).fill_null(False)
    findings.flag_tables(frame.filter(is_alone), "value", UncertaintyParts.SCATTER_ALONE())
    frame = frame.with_columns(col("u", "u_base").fill_null(pl.when(is_alone).then("u_repeat")))
    return _with_dof_of_scatter(frame, is_alone)


def _with_dof_of_scatter(frame: pl.DataFrame, where: pl.Expr) -> pl.DataFrame:
    """Fill in `dof` by the Welch-Satterthwaite formula: (n − 1)·(u/u_repeat)⁴.

    The scatter has n − 1 degrees of freedom, and the rest of u is taken to have infinitely many.
    """
    dof = (col("n") - 1) * (col("u") / col("u_repeat")) ** 4
    is_known = where & (col("n") > 1) & (col("u_repeat") > 0)
    return frame.with_columns(col("dof").fill_null(pl.when(is_known).then(dof)))


def _refuse_missing(frame: pl.DataFrame, findings: Findings) -> None:
    missing = frame.filter(_are_blank("u", "u_base"), ~col("wrong"))
    for (origin,), rows in missing.group_by("origin"):
        findings.flag(rows, True, _uncertainty_column(origin, findings) or "u", UncertaintyParts.MISSING)
