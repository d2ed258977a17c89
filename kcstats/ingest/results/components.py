"""Complete each result's uncertainty from the parts that it gives, and refuse parts that disagree."""

import polars as pl

from kcstats.ingest.columns.numeric import ROUNDING
from kcstats.ingest.findings import Findings

col = pl.col


def complete_uncertainties(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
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
