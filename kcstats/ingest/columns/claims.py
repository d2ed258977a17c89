"""Read what is special in the columns of a register: equations, and what the claim's heading says."""

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.headings import Heading
from kcstats.messages.quantities import Number
from kcstats.messages.register import Register
from kcstats.quantities.numbers import read_number
from kcstats.tables.frames import map_distinct


def move_equations(frame: pl.DataFrame, decimal: str | None) -> pl.DataFrame:
    """Move each cell of `claim` that is not a number to `equation`, since it may be one."""
    claims = frame["claim"]
    if claims.dtype != pl.String:
        return frame

    def is_text(cell: str) -> bool:
        error = read_number(cell, decimal).error
        return error is not None and error.wording in (Number.NOT_A_NUMBER, Number.IS_A_LIMIT)

    is_plain_number = claims.cast(pl.Float64, strict=False).is_not_null()
    moves = map_distinct(claims.set(is_plain_number, None), is_text, pl.Boolean).fill_null(False)
    equations = frame["equation"] if "equation" in frame.columns else claims.clear(frame.height)
    return frame.with_columns(equation=claims.zip_with(moves, equations), claim=claims.set(moves, None))


def apply_claim_heading(
    frame: pl.DataFrame, headings: dict[str, Heading], findings: Findings
) -> pl.DataFrame:
    """Fill the columns `mode` and `k` from a heading such as `relative claim (k=1)`."""
    is_bare_unit = "claim_unit" in headings and headings["claim_unit"].text.lower() in ("unit", "units")
    if is_bare_unit and "range_unit" in frame.columns:
        findings.flag_tables(frame.filter(pl.col("range_unit").is_null()), "claim_unit", Register.BARE_UNIT())
    claim = headings.get("claim", Heading(""))
    if claim.k and "k" not in frame.columns:
        frame = frame.with_columns(k=claim.k)
    if claim.relative is not None and "mode" not in frame.columns:
        frame = frame.with_columns(mode=pl.lit("relative" if claim.relative else "absolute"))
    return frame
