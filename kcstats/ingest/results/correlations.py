"""Resolve stated correlations to pairs of results, and refuse impossible ones."""

import numpy as np
import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.results.attach import Archive, most_specific, require
from kcstats.stats.points import positive_definite, with_diagonal
from kcstats.tables import inputs
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import conform, first_of

col = pl.col


def resolve_correlations(frame: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    findings = archive.findings
    frame = require(frame, ("lab", "other_lab"), findings)
    findings.flag(
        frame,
        col("r").is_null() & col("covariance").is_null(),
        "r",
        "The row has neither r nor a covariance. Fill one in.",
    )
    findings.flag(
        frame, col("r").abs() > 1, "r", "{} is no correlation coefficient. Write one between -1 and 1.", "r"
    )
    frame = archive.scope(frame.filter(pl.coalesce(col("r").abs() <= 1, col("covariance").is_not_null())))
    first = archive.attach(frame, "point_index", "row", "u", "mixed_units", lab="lab", entry="entry")
    second = archive.attach(frame, "point_index", "row", "u", lab="other_lab", entry="other_entry")
    second = second.select(
        "item", "to_point_index", to_other="to_row", other_u="to_u", other_specificity="specificity"
    )
    pairs = first.join(second, on=["item", "to_point_index"], maintain_order="left_right")
    product = col("to_u") * col("other_u")
    stated = pl.coalesce(col("covariance") / product, "r")
    itself = col("to_row") == col("to_other")
    several = (~itself).any().over("item")
    message = "A result's correlation with itself is 1. Correct the labs, or remove the row."
    findings.flag(
        pairs.filter(itself & ~several & ((stated - 1).abs() > 0.1)).unique("item"),
        True,
        "other_lab",
        message,
    )
    pairs = pairs.filter(~itself)
    findings.flag(
        pairs,
        col("covariance").is_not_null() & col("to_mixed_units"),
        "covariance",
        "The results at this point are in different units. Give r instead.",
    )
    findings.flag(
        pairs,
        (stated - col("r")).abs() > 0.05,
        "covariance",
        "The covariance means r = {}, but r is {}. Give only one.",
        stated,
        "r",
    )
    message = "The covariance is larger than the two uncertainties allow (r = {}). Correct it."
    findings.flag(pairs, stated.abs() > 1 + 1e-9, "covariance", message, stated.round_sig_figs(3))
    pairs = pairs.with_columns(
        point_index="to_point_index",
        row=pl.min_horizontal("to_row", "to_other"),
        other_row=pl.max_horizontal("to_row", "to_other"),
        covariance=pl.coalesce("covariance", col("r") * product),
        r=stated,
        specificity=col("specificity") + col("other_specificity"),
    )
    return most_specific(pairs, ["row", "other_row"], ["r"], findings).filter(col("r").abs() <= 1 + 1e-9)


def check_definite(archive: Archive, covariances: pl.DataFrame | None, refused: set[str]) -> None:
    """Refuse a comparison whose correlations no set of errors could have."""
    results = archive.results
    if covariances is None and results["u_common"].null_count() == results.height:
        return
    arrays = BatchArrays(
        results, conform(inputs.COVARIANCES, pl.DataFrame() if covariances is None else covariances)
    )
    sound = ~arrays.points["comparison"].is_in(list(refused)).to_numpy() & (
        arrays.sizes <= limits.RESULTS_PER_POINT
    )
    impossible = []
    for block in arrays.blocks(arrays.correlated & sound):
        assert block.covariance is not None
        transfer = np.nan_to_num(arrays["u_ts"][block.rows]) ** 2
        # Fully correlated labs are possible once the standard adds its own part; beyond that nothing is.
        own = positive_definite(with_diagonal(block.covariance, arrays["u"][block.rows] ** 2 * (1 + 1e-9)))
        whole = positive_definite(with_diagonal(block.covariance, arrays["u"][block.rows] ** 2 + transfer))
        impossible += block.points[~(own & whole)].tolist()
    if not impossible:
        return
    places = arrays.points.filter(col("point_index").is_in(impossible)).select(
        "point_index", place=pl.concat_str("artefact", "condition", "point", separator=" ").str.strip_chars()
    )
    message = (
        "The correlations at the point '{}' are impossible together: "
        "the covariance matrix is not positive definite. Lower them."
    )
    if covariances is not None:
        stated = covariances.join(places, on="point_index").sort("item").pipe(first_of, "point_index")
        archive.findings.flag(stated, True, "r", message, "place")
        places = places.join(stated, on="point_index", how="anti")
    shared = results.filter(col("u_common") > 0).join(places, on="point_index").pipe(first_of, "point_index")
    archive.findings.flag(shared, True, "u_common", message, "place")
