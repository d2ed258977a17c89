"""Resolve stated correlations to pairs of results, and refuse impossible ones.

Each coefficient may be possible by itself and the set still not: if A goes with B and with C, then B cannot
go against C. So a point's whole covariance matrix must be positive definite.
"""

import numpy as np
import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.columns.cells import has_any
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.attach import Archive, most_specific, require
from kcstats.stats.points import positive_definite, with_diagonal
from kcstats.tables import inputs
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import conform, empty, first_of

col = pl.col

_ONE = 1 + 1e-9  # with room for rounding
_PRODUCT = col("to_u") * col("other_u")
_COEFFICIENT = pl.coalesce(col("covariance") / _PRODUCT, "r")


def resolve_correlations(table: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    """Each stated pair once, as `row` and `other_row` with their `covariance`."""
    findings = archive.findings
    frame = require(table, ("lab", "other_lab"), findings)
    is_blank = col("r").is_null() & col("covariance").is_null()
    findings.flag(frame, is_blank, "r", "The row has neither r nor a covariance. Fill one in.")
    is_too_large = (col("r").abs() > 1).fill_null(False)
    findings.flag(
        frame, is_too_large, "r", "{} is no correlation coefficient. Write one between -1 and 1.", "r"
    )
    pairs = _pairs(archive.scope(frame.filter(~is_blank & ~is_too_large)), archive)
    pairs = _without_diagonal(pairs, findings)
    _check_covariances(pairs, findings)
    pairs = pairs.with_columns(
        point_index="to_point_index",
        row=pl.min_horizontal("to_row", "to_other"),
        other_row=pl.max_horizontal("to_row", "to_other"),
        covariance=pl.coalesce("covariance", col("r") * _PRODUCT),
        r=_COEFFICIENT,
        specificity=col("specificity") + col("other_specificity"),
    )
    return most_specific(pairs, ["row", "other_row"], ["r"], findings).filter(col("r").abs() <= _ONE)


def _pairs(scoped: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    first = archive.attach(scoped, "point_index", "row", "u", "mixed_units", lab="lab", entry="entry")
    second = archive.attach(scoped, "point_index", "row", "u", lab="other_lab", entry="other_entry")
    second = second.select(
        "item", "to_point_index", to_other="to_row", other_u="to_u", other_specificity="specificity"
    )
    return first.join(second, on=["item", "to_point_index"], maintain_order="left_right")


def _without_diagonal(pairs: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """A row that names one lab twice speaks of its several entries, or else must say 1."""
    is_itself = col("to_row") == col("to_other")
    is_wrong = is_itself.all().over("item") & ((_COEFFICIENT - 1).abs() > 0.1)
    message = "A result's correlation with itself is 1. Correct the labs, or remove the row."
    findings.flag(first_of(pairs.filter(is_wrong), "item"), True, "other_lab", message)
    return pairs.filter(~is_itself)


def _check_covariances(pairs: pl.DataFrame, findings: Findings) -> None:
    if not has_any(pairs, "covariance"):
        return
    message = "The results at this point are in different units. Give r instead."
    findings.flag(pairs, col("covariance").is_not_null() & col("to_mixed_units"), "covariance", message)
    message = "The covariance means r = {}, but r is {}. Give only one."
    findings.flag(pairs, (_COEFFICIENT - col("r")).abs() > 0.05, "covariance", message, _COEFFICIENT, "r")
    message = "The covariance is larger than the two uncertainties allow (r = {}). Correct it."
    findings.flag(pairs, _COEFFICIENT.abs() > _ONE, "covariance", message, _COEFFICIENT.round_sig_figs(3))


def check_definite(archive: Archive, covariances: pl.DataFrame | None, comparisons: list[str]) -> None:
    """Refuse those of the comparisons whose correlations no set of errors could have."""
    results = archive.results
    if covariances is None and not has_any(results, "u_common"):
        return
    impossible = _impossible_points(results, covariances, comparisons)
    if not impossible:
        return
    place = pl.concat_str("artefact", "condition", "point", separator=" ").str.strip_chars()
    places = archive.points[impossible].select("point_index", place=place)
    message = (
        "The correlations at the point '{}' are impossible together: "
        "the covariance matrix is not positive definite. Lower them."
    )
    if covariances is not None:
        stated = first_of(covariances.join(places, on="point_index").sort("item"), "point_index")
        archive.findings.flag(stated, True, "r", message, "place")
        places = places.join(stated, on="point_index", how="anti")
    shared = results.filter(col("u_common") > 0).join(places, on="point_index", maintain_order="left")
    archive.findings.flag(first_of(shared, "point_index"), True, "u_common", message, "place")


def _impossible_points(
    results: pl.DataFrame, covariances: pl.DataFrame | None, comparisons: list[str]
) -> list[int]:
    arrays = BatchArrays(
        results,
        empty(inputs.COVARIANCES) if covariances is None else conform(inputs.COVARIANCES, covariances),
    )
    wanted = arrays.points["comparison"].is_in(comparisons).to_numpy()
    impossible = []
    for block in arrays.blocks(arrays.correlated & wanted & (arrays.sizes <= limits.RESULTS_PER_POINT)):
        assert block.covariance is not None
        variance = arrays["u"][block.rows] ** 2
        transfer = np.nan_to_num(arrays["u_ts"][block.rows]) ** 2
        # Fully correlated labs are possible once the standard adds its own part; beyond that nothing is.
        own = positive_definite(with_diagonal(block.covariance, variance * _ONE))
        whole = positive_definite(with_diagonal(block.covariance, variance + transfer))
        impossible += block.points[~(own & whole)].tolist()
    return impossible
