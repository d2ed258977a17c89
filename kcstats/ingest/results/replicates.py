"""Average a lab's replicates at a point into one result.

The result has their mean as its value, and their number and standard deviation as `n` and `s`, from which
`components` takes u_repeat = s/√n. Any uncertainty that the rows state is averaged too.
"""

from datetime import datetime, timedelta

import polars as pl

from kcstats.ingest.columns.cells import has_any
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.common_unit import convert_units
from kcstats.ingest.results.digits import with_remainders
from kcstats.quantities.dates import iso_form
from kcstats.tables.declare import RESULT_KEY
from kcstats.tables.frames import days, first_of, map_distinct

col = pl.col

_UNCERTAINTIES = ("u", "u_base", "u_cmc", "u_bed", "u_ts", "u_random", "u_common")
_ONE_PER_RESULT = (
    "included",
    "weight",
    "dof",
    "common_source",
    "quantity",
    "analyte",
    "abscissa",
    "x_ref",
    "u_ref",
)


def average_replicates(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The frame with one row for each series of replicates."""
    if not frame["is_replicate"].any():
        return frame
    series = _split_by_date(frame.filter("is_replicate"))
    series = with_remainders(series, "value", 0.0)
    series = _in_first_unit(series, findings)
    _check_series(series, findings)
    averaged = _check_scatter(_averaged(series), findings)
    return pl.concat([frame.filter(~col("is_replicate")), averaged], how="diagonal_relaxed")


def _split_by_date(series: pl.DataFrame) -> pl.DataFrame:
    """Replicates that are numbered afresh on another day are another entry."""
    restarts = (col("replicate").is_not_null() & col("replicate").is_duplicated()).any().over(RESULT_KEY)
    by_date = restarts & (col("entry") == "") & col("date").is_not_null()
    return series.with_columns(entry=pl.when(by_date).then("date").otherwise("entry"))


def _in_first_unit(series: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    series = series.with_columns(_unit=col("unit").drop_nulls().first().over(RESULT_KEY))
    message = "The unit is blank, and other replicates are in '{}'. Fill it in."
    findings.flag(series, col("unit").is_null() & col("_unit").is_not_null(), "unit", message, "_unit")
    series = series.with_columns(_near=col("value").first().over(RESULT_KEY))
    series = convert_units(series, "_unit", "value", _UNCERTAINTIES, "_near", findings)
    return series.with_columns(unit="_unit").drop("_unit", "_near", "scale")


def _check_series(series: pl.DataFrame, findings: Findings) -> None:
    repeated = col("replicate").is_not_null() & ~col("replicate").is_first_distinct().over(RESULT_KEY)
    message = "{} already has a replicate {} at this point. Remove one, or tell the series apart by entry."
    findings.flag(series, repeated, "replicate", message, "lab", "replicate")
    for name in ("s", "u_repeat"):
        message = (
            f"`{name}` is found from the replicates, and cannot be stated too. "
            'Remove it, or map it to "ignore" in the manifest.'
        )
        findings.flag(series, col(name).is_not_null() & (pl.len().over(RESULT_KEY) > 1), name, message)
    for name in _ONE_PER_RESULT:
        if has_any(series, name):
            differing = series.filter(col(name) != col(name).drop_nulls().first().over(RESULT_KEY))
            message = f"The replicates of {{}} become one result, but differ in `{name}`. Make them agree."
            findings.flag(first_of(differing, RESULT_KEY), True, name, message, "lab")


def _averaged(series: pl.DataFrame) -> pl.DataFrame:
    # From the first value, so that no digit is lost.
    deviation = col("value") - col("value").first() + col("value_remainder").fill_null(0)
    is_single = pl.len() == 1
    computed = {
        "_deviation": deviation.mean(),
        "_day": pl.when(col("date").n_unique() > 1).then(days(col("date")).mean()),
        "value": col("value").first(),
        "s": pl.when(is_single).then(col("s").first()).otherwise(deviation.std()),
        "n": pl.when(is_single).then(col("n").first()).otherwise(pl.len().cast(pl.Float64)),
        "wrong": col("wrong").any(),
    } | {name: col(name).mean() for name in (*_UNCERTAINTIES, "nominal", "u_abscissa")}
    others = pl.exclude(*RESULT_KEY, *computed).drop_nulls().first()
    results = series.group_by(RESULT_KEY, maintain_order=True).agg(others, **computed)
    mean = col("value") + col("_deviation")
    return results.with_columns(
        value=mean,
        value_remainder=col("value") - mean + col("_deviation"),
        date=map_distinct(results["_day"], _date_of_day).fill_null(results["date"]),
    ).drop("_deviation", "_day")


def _date_of_day(day: float) -> str:
    return iso_form(datetime(1970, 1, 1) + timedelta(seconds=round(day * 86400)))


def _check_scatter(results: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    nothing_stated = pl.all_horizontal(col("u", "u_base", "u_cmc", "u_repeat").is_null())
    no_scatter = nothing_stated & (col("s").fill_null(0) == 0) & ~col("wrong")
    message = (
        "{} has a single replicate, or equal ones, and so no scatter to take its uncertainty from. "
        "State u_base."
    )
    findings.flag(results, no_scatter, "value", message, "lab")
    of_mean = col("s") / col("n").sqrt()
    too_much = (col("u_base").is_null() & col("u_cmc").is_null() & (of_mean >= col("u"))).fill_null(False)
    message = (
        "The replicates of {} give s/√n = {}, and u, which includes that, is only {}. "
        "If u leaves the scatter out, head it u_base."
    )
    findings.flag(results, too_much, "u", message, "lab", of_mean.round_sig_figs(3), "u")
    return results.with_columns(wrong=col("wrong") | no_scatter | too_much)
