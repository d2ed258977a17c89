"""Recover the labs' own uncertainties from a table of published degrees of equivalence.

A published u(D) holds the uncertainty of the reference value too. If the manifest says what kind of reference
that was, and u_ref is known, then each lab's u_x follows:

    u_x² = u(D)² + u_ref²     for a lab that is included in a weighted mean
    u_x² = u(D)² − u_ref²     for any other lab

A u_ts beside the table is a part of u_x, and the lab's own u is what remains.
"""

import polars as pl

from kcstats.ingest.columns.cells import is_blank_among_stated
from kcstats.ingest.results.attach import Archive
from kcstats.ingest.results.declarations import Declared
from kcstats.messages.results import PublishedTable
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import first_of
from kcstats.tables.point_entries import selected_by

col = pl.col

# A u_ref that is rounded to two digits can be wrong by 5 %, and the sum of the weights then by twice that.
_TOLERANCE_OF_WEIGHTS = 0.1


def with_own_uncertainties(
    archive: Archive, declarations: list[Declared], references: pl.DataFrame | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the results with the labs' own u, and the references with 0 ± u_ref at the published points.

    `declarations` are those of the published tables that state `published_reference`.
    """
    findings = archive.findings
    points = _points_with_u_ref(archive, declarations, references)
    known = points.drop_nulls("u_ref")
    # A table that has no u_ref at all gets the warning that `published_reference` is not used.
    incomplete = points.filter(is_blank_among_stated("u_ref", "comparison"))
    findings.flag(incomplete, True, "point", PublishedTable.NO_U_REF)
    stated, of_column = col("u_ref"), col("u_ref_of_column")
    findings.flag(
        known, ~stated.is_close(of_column), "u_ref", PublishedTable.TWO_U_REFS, u_ref=stated, other=of_column
    )

    rows = archive.results.drop("u_ref", strict=False)
    rows = rows.join(known.select("point_index", "u_ref", "is_mean"), on="point_index", maintain_order="left")
    in_mean, u_ref = col("is_mean") & col("included"), col("u_ref")
    sign = pl.when(in_mean).then(1).otherwise(-1)
    rows = rows.with_columns(u_x2=col("u") ** 2 + sign * u_ref**2)
    rows = rows.with_columns(
        u2=col("u_x2") - col("u_ts").fill_null(0) ** 2,
        weight_in_mean=pl.when(in_mean).then(u_ref**2 / col("u_x2")).otherwise(0),
    )
    is_impossible = col("u2") <= pl.max_horizontal("u_repeat", "u_random", "u_common") ** 2
    figures = {"lab": col("lab"), "u": col("u"), "u_ref": u_ref}
    findings.flag(rows, is_impossible, "u", PublishedTable.NO_OWN_UNCERTAINTY, **figures)
    means = rows.filter("is_mean").with_columns(total=col("weight_in_mean").sum().over("point_index"))
    is_far_from_one = (col("total") - 1).abs() > _TOLERANCE_OF_WEIGHTS
    findings.flag(
        first_of(means, "point_index"), is_far_from_one, None, PublishedTable.WEIGHTS, total=col("total")
    )

    u_base = (col("u2") - col("u_repeat") ** 2).sqrt()
    possible = rows.filter(~is_impossible)
    own = possible.select("row", u=col("u2").sqrt(), u_base=u_base, u_x=col("u_x2").sqrt())
    given = known.select(
        "comparison", "point_index", "u_ref", x_ref=0.0, x_ref_remainder=pl.lit(None, pl.Float64)
    )
    if references is not None:
        others = references.join(points, on="point_index", how="anti")
        given = pl.concat([others, given], how="diagonal_relaxed").sort("point_index")
    return archive.results.update(own, on="row"), given


def _points_with_u_ref(
    archive: Archive, declarations: list[Declared], references: pl.DataFrame | None
) -> pl.DataFrame:
    """Return the points of these tables, with `u_ref`, and `is_mean` where the reference is a weighted mean.

    The first entry of [[points]] that matches a point gives its u_ref. Without one, a column gives it.
    """
    parts = []
    all_points = archive.points.select("origin", "source_row", "point_index", *POINT_KEY)
    from_column = pl.lit(None, pl.Float64)
    if references is not None:
        from_column = col("point_index").replace_strict(
            references["point_index"], references["u_ref"], default=None
        )
    for declared in declarations:
        entries = [entry for entry in declared.stated.get("points", []) if "u_ref" in entry]
        from_entries = [pl.when(selected_by(entry)).then(entry["u_ref"]) for entry in entries]
        points = all_points.filter(comparison=declared.comparison).with_columns(
            u_ref=pl.coalesce(*from_entries, from_column).cast(pl.Float64),
            u_ref_of_column=from_column.cast(pl.Float64),
            is_mean=declared.stated["published_reference"] == "weighted_mean",
        )
        parts.append(points)
    return pl.concat(parts)
