"""The archive's CMC register: all batches' claims and links, put together and checked."""

import polars as pl

from kcstats.tables import claims, inputs
from kcstats.tables.frames import Frames, conform, stack, table_in

col = pl.col


def problems_of(rows: pl.DataFrame, severity: str, column: str, message: str, *values: str) -> pl.DataFrame:
    """One problem for each row, at its `source` and `source_row`. `values` fill the message's braces."""
    described = rows.select("source_row", path="source", message=pl.format(message, *values))
    return conform(inputs.PROBLEMS, described, severity=severity, column_name=column, comparison=None)


def compile_register(frames: Frames) -> Frames:
    """Each claim once, with the way by which it finds its comparisons.

    `links` gains the comparisons that claims name themselves.
    """
    registered = table_in(frames, claims.REGISTERED).sort("source", "source_row")
    links, beside = table_in(frames, claims.LINKS), table_in(frames, claims.BESIDE)
    cmcs, repeats = _each_once(registered)

    filed = registered.select("cmc_id", "source").unique(maintain_order=True)
    filed = filed.filter(_is_among("source", beside))
    of_anonymous_lab = _is_among("cmc_id", filed.filter(_is_among("source", beside.filter("anonymous"))))
    matched_by = (
        pl.when(col("comparison").is_not_null() | _is_among("cmc_id", links))
        .then(pl.lit("comparison"))
        .when(col("quantity").is_not_null() & ~of_anonymous_lab)
        .then(pl.lit("quantity"))
        .otherwise(pl.lit("file"))
    )
    cmcs = conform(claims.CMCS, cmcs.with_columns(matched_by=matched_by))

    message = "No register has the claim '{}'. Correct the id, or add its register to the input."
    unknown = problems_of(links_without_claim(links, cmcs), "error", "cmc_id", message, "cmc_id")
    own_links = conform(claims.LINKS, cmcs.drop_nulls("comparison"), point=None, broken=False)
    return {
        claims.CMCS.name: cmcs,
        claims.LINKS.name: stack(claims.LINKS, [own_links, links]).sort(pl.all()),
        claims.FILED.name: filed.filter(_is_among("cmc_id", cmcs.filter(matched_by="file"))),
        claims.BESIDE.name: beside.sort(pl.all()),
        inputs.PROBLEMS.name: stack(inputs.PROBLEMS, [repeats, unknown]),
    }


def links_without_claim(links: pl.DataFrame, cmcs: pl.DataFrame) -> pl.DataFrame:
    """The links whose `cmc_id` no register has."""
    return links.drop_nulls("cmc_id").join(cmcs, on="cmc_id", how="anti", maintain_order="left")


def _is_among(name: str, others: pl.DataFrame) -> pl.Expr:
    return col(name).is_in(others[name].drop_nulls().implode())


def _each_once(registered: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The first claim of each id, and the problems with the others."""
    repeated = registered.filter(col("cmc_id").is_duplicated())
    again = repeated.with_columns(
        first_source=col("source").first().over("cmc_id"),
        first_row=col("source_row").first().over("cmc_id"),
        differs=pl.struct(pl.exclude("source", "source_row")).n_unique().over("cmc_id") > 1,
    ).filter(~col("cmc_id").is_first_distinct())
    place = "cmc_id", "first_row", "first_source"
    same = "{} repeats row {} of {}, and counts once."
    other = "{} is another claim in row {} of {}. Give each its own id."
    problems = [
        problems_of(again.filter(~col("differs")), "warning", "cmc_id", same, *place),
        problems_of(again.filter("differs"), "error", "cmc_id", other, *place),
    ]
    reason = (
        pl.when(_is_among("cmc_id", again.filter("differs")))
        .then(pl.lit("the register has different claims with this id"))
        .otherwise("reason")
    )
    firsts = registered.filter(col("cmc_id").is_first_distinct()).with_columns(reason=reason)
    return firsts, stack(inputs.PROBLEMS, problems)
