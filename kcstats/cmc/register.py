"""Put the claims and links of all batches together into the archive's register, and check them."""

import polars as pl

from kcstats.base.messages import Wording
from kcstats.messages.register import Claim, Register
from kcstats.tables import claims, inputs
from kcstats.tables.frames import Frames, conform, stack, table_in
from kcstats.tables.reasons import worded

col = pl.col


def compile_register(frames: Frames) -> Frames:
    """Return each claim once, with the way by which it finds its comparisons.

    The table `links` gains the comparisons that the claims name themselves.
    """
    registered = table_in(frames, claims.REGISTERED).sort("source", "source_row")
    links, beside = table_in(frames, claims.LINKS), table_in(frames, claims.BESIDE)
    cmcs, repeats = _each_once(registered)

    filed = registered.select("cmc_id", "source").unique(maintain_order=True)
    filed = filed.filter(_is_among("source", beside))
    beside_anonymous = filed.filter(_is_among("source", beside.filter("anonymous")))
    matched_by = (
        pl.when(col("comparison").is_not_null() | _is_among("cmc_id", links))
        .then(pl.lit("comparison"))
        .when(col("quantity").is_not_null() & ~_is_among("cmc_id", beside_anonymous))
        .then(pl.lit("quantity"))
        .otherwise(pl.lit("file"))
    )
    cmcs = conform(claims.CMCS, cmcs.with_columns(matched_by=matched_by))

    orphans = links_without_claim(links, cmcs)
    unknown = problems_of(orphans, "cmc_id", Register.UNKNOWN_CLAIM)
    own_links = conform(claims.LINKS, cmcs.drop_nulls("comparison"), point=None, broken=False)
    return {
        claims.CMCS.name: cmcs,
        claims.LINKS.name: stack(claims.LINKS, [own_links, links]).sort(pl.all()),
        claims.FILED.name: filed.filter(_is_among("cmc_id", cmcs.filter(matched_by="file"))),
        claims.BESIDE.name: beside.sort(pl.all()),
        inputs.PROBLEMS.name: stack(inputs.PROBLEMS, [repeats, unknown]),
    }


def links_without_claim(links: pl.DataFrame, cmcs: pl.DataFrame) -> pl.DataFrame:
    """Return the links whose `cmc_id` is in no register."""
    return links.drop_nulls("cmc_id").join(cmcs, on="cmc_id", how="anti", maintain_order="left")


def problems_of(rows: pl.DataFrame, column: str, wording: Wording) -> pl.DataFrame:
    """Return one problem for each row, at its place in its file. Its columns fill the wording's fields."""
    message = worded(rows, (True, wording)).struct.field("reason")
    described = rows.select("source_row", path="source").with_columns(message=message)
    return conform(inputs.PROBLEMS, described, severity=wording.severity, column_name=column, comparison=None)


def _is_among(name: str, others: pl.DataFrame) -> pl.Expr:
    return col(name).is_in(others[name].drop_nulls().implode())


def _each_once(registered: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the first claim of each id, and the problems with the later ones."""
    repeated = registered.filter(col("cmc_id").is_duplicated()).with_columns(
        path=col("source").first().over("cmc_id"),
        row=col("source_row").first().over("cmc_id"),
        differs=pl.struct(pl.exclude("source", "source_row")).n_unique().over("cmc_id") > 1,
    )
    later = repeated.filter(~col("cmc_id").is_first_distinct())
    problems = [
        problems_of(later.filter(~col("differs")), "cmc_id", Register.REPEATED),
        problems_of(later.filter("differs"), "cmc_id", Register.ID_USED_TWICE),
    ]
    is_disputed, why = _is_among("cmc_id", later.filter("differs")), Claim.ID_NOT_UNIQUE()
    firsts = registered.filter(col("cmc_id").is_first_distinct()).with_columns(
        reason=pl.when(is_disputed).then(pl.lit(str(why))).otherwise("reason"),
        reason_data=pl.when(is_disputed).then(pl.lit(why.to_json())).otherwise("reason_data"),
    )
    return firsts, stack(inputs.PROBLEMS, problems)
