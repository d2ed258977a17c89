"""Given reference values, from a table of their own or from `x_ref` and `u_ref` beside the results."""

import polars as pl

from kcstats.ingest.columns.cells import digits_column, has_any
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.results.attach import Archive, most_specific, require
from kcstats.ingest.results.point_values import in_point_unit
from kcstats.tables.frames import first_of

col = pl.col

_REMEDY = (
    "A point has one reference value: remove one of them. If each lab has its own, give the differences "
    "from it as the values."
)


def has_references_beside(results: pl.DataFrame) -> bool:
    """Whether any results table has reference values in columns of its own."""
    return has_any(results, "x_ref", "u_ref")


def with_references_beside(table: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """The references tables' rows, and those beside the results, which know their `point_index` already."""
    digits = [name for name in results.columns if name == digits_column("x_ref")]
    beside = results.filter(~col("wrong"), col("x_ref").is_not_null() | col("u_ref").is_not_null()).select(
        *("origin", "source_row", "comparison", "point_index", "x_ref", "u_ref", "is_difference", *digits),
        unit="reference_unit",
    )
    return pl.concat([table, beside], how="diagonal_relaxed")


def resolve_references(table: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    """One reference for each point that has any."""
    findings, beside = archive.findings, table.clear()
    if "point_index" in table.columns:
        beside = table.drop_nulls("point_index")
        table = table.filter(col("point_index").is_null()).drop("point_index")
    scoped = archive.scope(require(table, ("x_ref", "u_ref"), findings))
    matched = archive.attach(scoped, "point_index").rename({"to_point_index": "point_index"})
    if beside.height:
        matched = _merged(matched, beside, findings)
    matched = in_point_unit(_without_published(matched, archive), "x_ref", ("u_ref",), archive)
    values = ["x_ref", "u_ref", "x_ref_remainder"]
    matched = most_specific(
        matched, ["point_index"], values, findings, within=col("least_u") / 1000, remedy=_REMEDY
    )

    bare = archive.points.filter(col("comparison").is_in(matched["comparison"].unique().to_list()))
    message = (
        "No reference value is given for this point, so the reference `given` does not assess it. Add one."
    )
    findings.flag(
        bare.join(matched, on="point_index", how="anti"), True, "point", message, severity="warning"
    )
    return matched


def _merged(matched: pl.DataFrame, rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The tables' references, and the distinct complete ones among the `rows` beside the results."""
    digits = [name for name in rows.columns if name == digits_column("x_ref")]
    for name, other in (("x_ref", "u_ref"), ("u_ref", "x_ref")):
        alone = col(other).is_null().all().over("origin")
        message = f"This column is not used as the reference, which needs `{other}` too. Add it."
        findings.flag_tables(rows.filter(alone), name, message, "warning")
        rows = rows.filter(~alone)
    complete = rows.drop_nulls(["x_ref", "u_ref"])
    for name, other in (("x_ref", "u_ref"), ("u_ref", "x_ref")):
        lacking = rows.filter(col(other).is_null()).join(complete, on=["point_index", name], how="anti")
        findings.flag(lacking, True, other, f"`{other}` is missing. Fill it in.")
    beside = first_of(
        complete.sort("origin", "source_row"), ["point_index", "x_ref", "u_ref", "unit", *digits]
    )
    # Neither place is more specific than the other, so where both speak they must agree.
    most_keys = col("specificity") == col("specificity").max().over("point_index")
    both = pl.concat([matched.filter(most_keys), beside], how="diagonal_relaxed")
    return both.drop("item").with_row_index("item").with_columns(specificity=len(vocabulary.KEYS))


def _without_published(matched: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    is_published = archive.points["is_published"].gather(matched["point_index"])
    message = (
        "The results are finished degrees of equivalence, from which the reference value has been taken "
        "already. This one is not used."
    )
    archive.findings.flag(matched, is_published, "x_ref", message, severity="warning")
    return matched.filter(~is_published)
