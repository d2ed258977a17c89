"""The archive's CMC register: all batches' claims and links, put together and checked."""

import polars as pl

from kcstats.tables import claims, inputs
from kcstats.tables.frames import Frames, conform, stack, table_in

col = pl.col


def problems_of(rows: pl.DataFrame, severity: str, column: str, message: str, *values: str) -> pl.DataFrame:
    described = rows.select("source_row", path="source", message=pl.format(message, *values))
    return conform(inputs.PROBLEMS, described, severity=severity, column_name=column)


def compile_register(frames: Frames) -> Frames:
    """`cmcs`, and as `links` every way in which a claim names a comparison."""
    registered, links = table_in(frames, claims.REGISTERED), table_in(frames, claims.LINKS)
    content = [name for name in claims.CMCS.names if name not in ("source", "source_row", "beside")]
    registered = registered.sort("source", "source_row").with_columns(
        _first=col("source").first().over("cmc_id"),
        _first_row=col("source_row").first().over("cmc_id"),
        _versions=pl.struct(content).n_unique().over("cmc_id"),
    )
    again = registered.filter(~col("cmc_id").is_first_distinct())
    place = "cmc_id", "_first_row", "_first"
    problems = [
        problems_of(
            again.filter(col("_versions") == 1),
            "warning",
            "cmc_id",
            "{} repeats row {} of {}, and counts once.",
            *place,
        ),
        problems_of(
            again.filter(col("_versions") > 1),
            "error",
            "cmc_id",
            "{} is another claim in row {} of {}. Give each its own id.",
            *place,
        ),
    ]
    twice = pl.when(col("_versions") > 1).then(pl.lit("the register has different claims with this id"))
    cmcs = conform(
        claims.CMCS,
        registered.filter(col("cmc_id").is_first_distinct()).with_columns(
            reason=pl.coalesce(twice, "reason")
        ),
    )

    unknown = links.drop_nulls("cmc_id").join(cmcs, on="cmc_id", how="anti")
    problems.append(
        problems_of(
            unknown,
            "error",
            "cmc_id",
            "No register has the claim '{}'. Correct the id, or add its register to the input.",
            "cmc_id",
        )
    )
    unlinked = ~col("cmc_id").is_in(links["cmc_id"].drop_nulls().implode()) & col("quantity").is_null()
    own = cmcs.with_columns(
        comparison=pl.coalesce("comparison", pl.when(unlinked).then("beside"))
    ).drop_nulls("comparison")
    routes = stack(claims.LINKS, [conform(claims.LINKS, own, broken=False), links]).sort(pl.all())
    return {
        claims.CMCS.name: cmcs,
        claims.LINKS.name: routes,
        inputs.PROBLEMS.name: stack(inputs.PROBLEMS, problems),
    }


def lab_key() -> pl.Expr:
    return col("lab").str.to_lowercase().alias("lab_key")


def check_links(register: Frames, results: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Problems with the links into one batch, and the claims whose link names a point that is not there."""
    links = table_in(register, claims.LINKS).filter(
        ~col("broken") & col("comparison").is_in(results["comparison"].unique().implode())
    )
    links = links.join(table_in(register, claims.CMCS).select("cmc_id", "lab", lab_key()), on="cmc_id")
    absent = links.drop_nulls("lab").join(
        results.select("comparison", "lab").unique().with_columns(lab_key()),
        on=["comparison", "lab_key"],
        how="anti",
    )
    message = (
        "{} has no result in '{}', so that is no evidence for {}. Check the lab's name, or add an alias."
    )
    problems = [problems_of(absent, "warning", "lab", message, "lab", "comparison", "cmc_id")]
    astray: list[str] = []
    for name in ("artefact", "condition", "point"):
        if links[name].null_count() < links.height:
            unknown = links.drop_nulls(name).join(
                results.select("comparison", name).unique(), on=["comparison", name], how="anti"
            )
            problems.append(
                problems_of(
                    unknown, "error", name, f"'{{}}' has no {name} '{{}}'. Correct it.", "comparison", name
                )
            )
            astray += unknown["cmc_id"].to_list()
    return stack(inputs.PROBLEMS, problems).sort(pl.all()), sorted(set(astray))


def links_to_nowhere(register: Frames, comparisons: pl.DataFrame) -> pl.DataFrame:
    return (
        table_in(register, claims.LINKS)
        .filter(~col("broken"))
        .join(comparisons, on="comparison", how="anti", maintain_order="left")
    )


def check_comparisons(register: Frames, comparisons: pl.DataFrame) -> pl.DataFrame:
    message = "The input has no comparison '{}', so that is no evidence for {}. Check the name."
    return problems_of(
        links_to_nowhere(register, comparisons), "warning", "comparison", message, "comparison", "cmc_id"
    )
