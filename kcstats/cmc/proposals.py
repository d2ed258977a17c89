"""Propose a larger claim for one that does not pass, in the form and the unit of its register.

Every number of the claim is multiplied by the claim's factor, and rounded up to two digits. The claim then
keeps its shape over the range, and it is nowhere below the smallest claim that a result supports.
"""

from collections.abc import Callable
from typing import Any

import polars as pl

from kcstats.quantities.claim_tables import rewritten_table, table_of
from kcstats.quantities.equations import rewritten_equation
from kcstats.quantities.rounding import rounded_up
from kcstats.stats.options import ON_THRESHOLD
from kcstats.tables.frames import map_distinct

col = pl.col
_OF_CLAIM = ("form", "claim", "claim_at_max", "equation", "claim_table", "table_comment", "claim_unit")


def with_proposals(cases: pl.DataFrame, cmcs: pl.DataFrame) -> pl.DataFrame:
    """Add the proposed claim to each case that does not pass, and that some result finds too small.

    A claim that only lacks evidence gets no proposal. A smaller one would rest on the results that are left,
    and the lost ones may have failed.
    """
    is_too_small = (col("verdict") != "pass") & (col("claim_factor") > 1 + ON_THRESHOLD)
    rows = cases.filter(is_too_small).select("case", "cmc_id", "claim_factor")
    rows = rows.join(cmcs.select("cmc_id", "range_unit", *_OF_CLAIM), on="cmc_id", maintain_order="left")

    def enlarged(name: str) -> pl.Series:
        product = rows.select(pl.when(col("equation").is_null()).then(col(name) * col("claim_factor")))
        return map_distinct(product.to_series(), rounded_up, pl.Float64)

    proposals = rows.select("case").with_columns(
        proposed_claim=enlarged("claim"), proposed_claim_at_max=enlarged("claim_at_max")
    )
    equations = _texts(rows.drop_nulls("equation"), "proposed_equation", _enlarged_equation)
    tables = _texts(rows.filter(form="table"), "proposed_table", _enlarged_table)
    for columns in (proposals, equations, tables):
        cases = cases.join(columns, on="case", how="left", maintain_order="left")
    return cases


def _texts(rows: pl.DataFrame, name: str, text_of: Callable[[dict[str, Any]], str]) -> pl.DataFrame:
    """Return each row's case, and its text in a column of this name."""
    texts = pl.Series(name, [text_of(row) for row in rows.iter_rows(named=True)], pl.String)
    return rows.select("case").with_columns(texts)


def _enlarged_equation(cmc: dict[str, Any]) -> str:
    return rewritten_equation(cmc["equation"], lambda number: rounded_up(number * cmc["claim_factor"]))


def _enlarged_table(cmc: dict[str, Any]) -> str:
    return rewritten_table(table_of(cmc), lambda number: rounded_up(number * cmc["claim_factor"]))
