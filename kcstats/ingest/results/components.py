"""Complete each result's uncertainty from the parts that it gives, and refuse parts that disagree.

    u² = u_base² + u_repeat²        u_base² = u_cmc² − u_bed²        u_repeat = s/√n

(Wright, eq. 1 and 6.) A missing part is found from the others. Where only `u` is given, or only the scatter
of the lab's readings, that is its base uncertainty too.
"""

import polars as pl

from kcstats.ingest.columns.cells import has_any
from kcstats.ingest.columns.numeric import ROUNDING
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.vocabulary import TOTAL_UNCERTAINTIES

col = pl.col

_COMBINED = (col("u_base") ** 2 + col("u_repeat").fill_null(0) ** 2).sqrt()


def _form_headed(origin: int, findings: Findings) -> str | None:
    return next((name for name in TOTAL_UNCERTAINTIES if name in findings.origins[origin].headings), None)


def without_bare_tables(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Refuse a table with no uncertainty of any kind, and drop its rows: their other faults would mislead."""
    parts = ("u", "u_base", "u_cmc", "u_repeat", "s")
    if any(frame[name].null_count() == 0 for name in parts):
        return frame
    says_something = pl.any_horizontal(col(parts).is_not_null(), "is_replicate")
    silent = frame.group_by("origin").agg(says_something.any().alias("says")).filter(~col("says"))
    bare = col("origin").is_in([origin for origin in silent["origin"] if not _form_headed(origin, findings)])
    message = (
        "No column is understood as an uncertainty. Head one u (standard) or U (k=2); or, in the manifest, "
        'map it, give it as a constant, or write replicates = "average" if the rows are repeated readings.'
    )
    findings.flag_tables(frame.filter(bare & ~col("wrong")), "u", message)
    return frame.filter(~bare)


def complete_uncertainties(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Fill in u, u_base and u_repeat."""
    if has_any(frame, "s"):
        frame = _repeatability(frame, findings)
    if has_any(frame, "u_cmc", "u_bed"):
        frame = _base_from_claim(frame, findings)
    if has_any(frame, "u") and has_any(frame, "u_base", "u_repeat"):
        frame = _check_sum(frame, findings)
    if frame["u"].null_count() and frame["u_base"].null_count():
        frame = _scatter_alone(frame, findings)
        _flag_missing(frame, findings)
    frame = frame.with_columns(
        u=pl.coalesce("u", _COMBINED),
        u_base=pl.coalesce("u_base", _rest_of_u("u_repeat"), "u"),
        u_repeat=pl.coalesce("u_repeat", _rest_of_u("u_base"), 0.0),
    )
    if frame["is_replicate"].any():
        frame = _with_dof_of_scatter(frame, col("is_replicate"))
    for name in ("u_random", "u_common"):
        if has_any(frame, name):
            message = f"{name} is {{}}, more than u, {{}}, of which it is a part. Correct one of them."
            frame = _refuse(frame, col(name) > col("u") * (1 + 1e-9), findings, name, message, name, "u")
    return frame


def _rest_of_u(part: str) -> pl.Expr:
    return (col("u") ** 2 - col(part) ** 2).clip(0).sqrt()


def _differ(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    return (one - other).abs() > ROUNDING * pl.max_horizontal(one, other)


def _refuse(
    frame: pl.DataFrame, where: pl.Expr, findings: Findings, column: str, message: str, *values: str | pl.Expr
) -> pl.DataFrame:
    """Flag the rows that have no other fault yet, and mark them as wrong."""
    bad = frame.select(where.fill_null(False) & ~col("wrong")).to_series()
    findings.flag(frame, bad, column, message, *values)
    return frame.with_columns(frame["wrong"] | bad)


def _repeatability(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    lacks_n = col("s").is_not_null() & pl.all_horizontal(col("n", "u_repeat", "u").is_null())
    message = "`s` needs `n`, the number of repeats. Fill it in, or map this column in the manifest."
    frame = _refuse(frame, lacks_n, findings, "n", message)
    is_no_count = (col("n") < 1) | (col("n") != col("n").round())
    frame = _refuse(
        frame, is_no_count, findings, "n", "{} is no count of repeats. Write a whole number.", "n"
    )
    of_mean = col("s") / col("n").sqrt()
    message = "u_repeat is {}, but s/√n is {}. Correct one of them."
    frame = _refuse(
        frame, _differ(col("u_repeat"), of_mean), findings, "u_repeat", message, "u_repeat", of_mean
    )
    return frame.with_columns(u_repeat=pl.coalesce("u_repeat", of_mean))


def _base_from_claim(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    message = "u_bed is a part of u_cmc, so it must be smaller. Correct one of them."
    frame = _refuse(frame, col("u_bed") >= col("u_cmc"), findings, "u_bed", message)
    from_claim = (col("u_cmc") ** 2 - col("u_bed").fill_null(0) ** 2).sqrt()
    contradicts = _differ(col("u_base"), from_claim) & col("u_bed").is_not_null()
    message = "u_base is {}, but u_cmc and u_bed give {}. Correct one of them."
    frame = _refuse(frame, contradicts, findings, "u_base", message, "u_base", from_claim)
    return frame.with_columns(u_base=pl.coalesce("u_base", from_claim))


def _check_sum(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    # Without u_repeat, a u that is larger than u_base only implies one.
    contradicts = _differ(col("u"), _COMBINED) & (col("u_repeat").is_not_null() | (col("u") < _COMBINED))
    message = (
        "u is {}, but u_base and u_repeat give {}. Correct one of them; u leaves out the transfer standard."
    )
    frame = _refuse(frame, contradicts, findings, "u", message, "u", _COMBINED)
    message = "u_repeat is a part of u, so it must be smaller. Correct one of them."
    return _refuse(
        frame, col("u_base").is_null() & (col("u_repeat") >= col("u")), findings, "u_repeat", message
    )


def _scatter_alone(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """In a table that states nothing else, the scatter of the readings is the whole uncertainty."""
    if not has_any(frame, "u_repeat"):
        return frame
    others = frame.filter(col("u").is_not_null() | col("u_base").is_not_null())["origin"].unique()
    origins = [
        origin for origin in {*frame["origin"].unique()} - {*others} if not _form_headed(origin, findings)
    ]
    alone = col("origin").is_in(origins) & (col("u_repeat") > 0).fill_null(False)
    message = (
        "The scatter of the readings, s/√n, is taken as the whole uncertainty, which leaves out every "
        "systematic part. Add u_base."
    )
    findings.flag_tables(frame.filter(alone), "value", message, "warning")
    whole = pl.when(alone).then("u_repeat")
    frame = frame.with_columns(col("u", "u_base").fill_null(whole))
    return _with_dof_of_scatter(frame, alone)


def _with_dof_of_scatter(frame: pl.DataFrame, where: pl.Expr) -> pl.DataFrame:
    """Welch-Satterthwaite, with n − 1 for the scatter and infinity for the rest. A stated dof stays."""
    dof = (col("n") - 1) * (col("u") / col("u_repeat")) ** 4
    is_known = where & (col("n") > 1) & (col("u_repeat") > 0)
    return frame.with_columns(col("dof").fill_null(pl.when(is_known).then(dof)))


def _flag_missing(frame: pl.DataFrame, findings: Findings) -> None:
    lacking = frame.filter(col("u").is_null() & col("u_base").is_null() & ~col("wrong"))
    message = "The uncertainty is missing. Fill it in, or blank the value if it was not measured."
    for (origin,), rows in lacking.group_by("origin"):
        findings.flag(rows, True, _form_headed(origin, findings) or "u", message)
