"""Resolve each kind of companion table to the rows and points of the results.

`COMPANIONS`, at the end, lists the kinds. A new kind needs its columns in `layout.vocabulary`, its table in
`tables.inputs`, and a function here that resolves it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from kcstats.base.labs import lab_key
from kcstats.ingest import limits
from kcstats.ingest.columns.cells import has_any, map_distinct_rows
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.attach import Archive, most_specific, require
from kcstats.ingest.results.published import resolve_published_degrees, resolve_published_references
from kcstats.ingest.results.references import resolve_pilot, resolve_references
from kcstats.ingest.results.values import convert_units
from kcstats.ingest.standing import has_status
from kcstats.messages.results import RepeatRuns, ReviewerDecision, StatedCorrelation
from kcstats.messages.stars import StarCompanion
from kcstats.quantities import units
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import positive_definite, with_diagonal
from kcstats.tables import audit, inputs
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.declare import PLACE_KEY, Table
from kcstats.tables.frames import conform, empty, first_of, map_distinct
from kcstats.tables.inputs import WITHDRAWN

col = pl.col

_ONE = 1 + 1e-9  # with room for rounding
_PRODUCT_OF_U = col("result_u") * col("other_u")
_COEFFICIENT = pl.coalesce(col("covariance") / _PRODUCT_OF_U, "r")

_FACILITY = ["comparison", "lab", "condition"]
_RUN = [*_FACILITY, "point", "run"]


def _resolve_correlations(archive: Archive, table: pl.DataFrame) -> pl.DataFrame:
    """Return each stated pair of results once, as `row` and `other_row` with their `covariance`."""
    findings = archive.findings
    rows = require(table, ("lab", "other_lab"), findings)
    is_blank = col("r").is_null() & col("covariance").is_null()
    findings.flag(rows, is_blank, "r", StatedCorrelation.BLANK)
    is_too_large = (col("r").abs() > 1).fill_null(False)
    findings.flag(rows, is_too_large, "r", StatedCorrelation.R_TOO_LARGE, r=col("r"))
    pairs = _pairs_of_results(archive.with_comparisons(rows.filter(~is_blank & ~is_too_large)), archive)

    # A row that names one lab twice is about that lab's several entries. If it has only one, r must be 1.
    is_itself = col("result_row") == col("other_row")
    is_wrong = is_itself.all().over("item") & ((_COEFFICIENT - 1).abs() > 0.1)
    findings.flag(first_of(pairs.filter(is_wrong), "item"), True, "other_lab", StatedCorrelation.WITH_ITSELF)
    pairs = pairs.filter(~is_itself)

    if has_any(pairs, "covariance"):
        _check_covariances(pairs, findings)
    pairs = pairs.with_columns(
        point_index="result_point_index",
        row=pl.min_horizontal("result_row", "other_row"),
        other_row=pl.max_horizontal("result_row", "other_row"),
        covariance=pl.coalesce("covariance", col("r") * _PRODUCT_OF_U),
        r=_COEFFICIENT,
        specificity=col("specificity") + col("other_specificity"),
    )
    return most_specific(pairs, ["row", "other_row"], ["r"], findings).filter(col("r").abs() <= _ONE)


def _pairs_of_results(rows: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    first = archive.attach_to_results(rows, "point_index", "row", "u", "mixed_units", entry="entry")
    second = archive.attach_to_results(rows, "point_index", "row", "u", lab="other_lab", entry="other_entry")
    second = second.select(
        "item",
        "result_point_index",
        other_row="result_row",
        other_u="result_u",
        other_specificity="specificity",
    )
    return first.join(second, on=["item", "result_point_index"], maintain_order="left_right")


def _check_covariances(pairs: pl.DataFrame, findings: Findings) -> None:
    unit_is_unclear = col("covariance").is_not_null() & col("result_mixed_units")
    findings.flag(pairs, unit_is_unclear, "covariance", StatedCorrelation.MIXED_UNITS)
    disagrees = (_COEFFICIENT - col("r")).abs() > 0.05
    findings.flag(pairs, disagrees, "covariance", StatedCorrelation.DISAGREE, found=_COEFFICIENT, r=col("r"))
    is_too_large = _COEFFICIENT.abs() > _ONE
    findings.flag(pairs, is_too_large, "covariance", StatedCorrelation.COVARIANCE_TOO_LARGE, r=_COEFFICIENT)


def check_positive_definite(
    archive: Archive, covariances: pl.DataFrame | None, comparisons: list[str]
) -> None:
    """Refuse those of the comparisons whose correlations are impossible together.

    Each coefficient may be possible by itself, while the set is not. If A goes with B and with C, then B
    cannot go against C. So the whole covariance matrix of a point must be positive definite.
    """
    results, findings = archive.results, archive.findings
    if covariances is None and not has_any(results, "u_common"):
        return
    impossible = _impossible_points(results, covariances, comparisons)
    if not impossible:
        return
    name = pl.concat_str(PLACE_KEY, separator=" ").str.strip_chars()
    points = archive.points[impossible].select("point_index", point_name=name)
    if covariances is not None:
        stated = first_of(covariances.join(points, on="point_index").sort("item"), "point_index")
        findings.flag(stated, True, "r", StatedCorrelation.IMPOSSIBLE, point=col("point_name"))
        points = points.join(stated, on="point_index", how="anti")
    sharing = results.filter(col("u_common") > 0).join(points, on="point_index", maintain_order="left")
    sharing = first_of(sharing, "point_index")
    findings.flag(sharing, True, "u_common", StatedCorrelation.IMPOSSIBLE, point=col("point_name"))


def _impossible_points(
    results: pl.DataFrame, covariances: pl.DataFrame | None, comparisons: list[str]
) -> list[int]:
    stated = empty(inputs.COVARIANCES) if covariances is None else conform(inputs.COVARIANCES, covariances)
    arrays = BatchArrays(results, stated)
    wanted = arrays.points["comparison"].is_in(comparisons).to_numpy()
    impossible = []
    for block in arrays.blocks(arrays.correlated & wanted & (arrays.sizes <= limits.RESULTS_PER_POINT)):
        assert block.covariance is not None
        variance = arrays["u"][block.rows] ** 2
        transfer = np.nan_to_num(arrays["u_ts"][block.rows]) ** 2
        # Labs may be fully correlated if the transfer standard adds its own part, but never more than fully.
        labs_are_possible = positive_definite(with_diagonal(block.covariance, variance * _ONE))
        total_is_possible = positive_definite(with_diagonal(block.covariance, variance + transfer))
        impossible += block.points[~(labs_are_possible & total_is_possible)].tolist()
    return impossible


def _resolve_repeats(archive: Archive, table: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each run of two meters in series, with the readings `first` and `second`."""
    findings = archive.findings
    readings = archive.with_comparisons(require(table, ("lab", "artefact", "run", "value"), findings))
    readings = _with_labs_of_results(readings, archive).with_columns(col("condition", "point").fill_null(""))

    readings = readings.with_columns(target_unit=col("unit").min().over(_FACILITY))
    in_target_unit = col("value").filter(col("unit") == col("target_unit"))
    readings = readings.with_columns(typical_value=in_target_unit.median().over(*_FACILITY, "point"))
    readings = convert_units(readings, "value", (), findings)

    readings = _complete_runs(readings.sort(*_RUN, "artefact"), findings)
    first, second = readings.gather_every(2), readings.gather_every(2, offset=1)
    return first.with_columns(
        first="value",
        first_artefact="artefact",
        second=second["value"],
        second_artefact=second["artefact"],
        unit="target_unit",
    )


def _with_labs_of_results(readings: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    """Spell the labs as the results do. Only the lab must be known, as the runs may use other set points."""
    labs = first_of(readings, ["comparison", "lab"])
    labs = labs.with_columns(pl.lit(None, pl.String).alias(name) for name in PLACE_KEY)
    spellings = archive.attach_to_results(labs, "lab").select("comparison", "lab", "result_lab").unique()
    readings = readings.join(spellings, on=["comparison", "lab"], how="left")
    return readings.with_columns(lab=pl.coalesce("result_lab", "lab"))


def _complete_runs(readings: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    readings = readings.with_columns(n_meters=col("artefact").n_unique().over(_FACILITY))
    has_two_meters = col("n_meters") == 2
    facilities = first_of(readings.filter(~has_two_meters), _FACILITY)
    findings.flag(facilities, True, "artefact", RepeatRuns.NOT_TWO_METERS, count=col("n_meters"))
    readings = readings.filter(has_two_meters)
    is_complete = ((pl.len() == 2) & (col("artefact").n_unique() == 2)).over(_RUN)
    findings.flag(readings, ~is_complete, "run", RepeatRuns.INCOMPLETE, run=col("run"))
    return readings.filter(is_complete)


def _resolve_decisions(archive: Archive, table: pl.DataFrame) -> pl.DataFrame:
    """Return the claimant's `row` and the reviewer's `other_row` for each decision and shared point.

    A decision holds for the latest results of the two labs, unless they were withdrawn.
    """
    findings = archive.findings
    rows = require(table, ("reviewer", "lab", "accepted"), findings)
    is_own_review = map_distinct(rows["reviewer"], lab_key) == map_distinct(rows["lab"], lab_key)
    findings.flag(rows, is_own_review, "reviewer", ReviewerDecision.OWN_REVIEW)
    rows = archive.with_comparisons(rows.filter(~is_own_review))

    for_claims = ("unit", "value", "level", "level_unit", "in_percent")
    claimants = archive.attach_to_results(rows, "point_index", "row", "latest", "status", *for_claims)
    reviewers = archive.attach_to_results(rows, "point_index", "row", "latest", "status", lab="reviewer")
    counts = col("result_latest") & ~has_status(WITHDRAWN, "result_status")
    latest_reviewers = reviewers.filter(counts).select("item", "result_point_index", other_row="result_row")
    pairs = claimants.filter(counts).join(latest_reviewers, on=["item", "result_point_index"])

    labs_are_known = rows.join(claimants, on="item", how="semi").join(reviewers, on="item", how="semi")
    unused = labs_are_known.join(pairs, on="item", how="anti")
    findings.flag(unused, True, "reviewer", ReviewerDecision.NO_SHARED_POINT)
    pairs = _with_absolute_claims(pairs, findings).with_columns(row="result_row")
    return pairs.sort("row", "other_row", "item")


def _with_absolute_claims(pairs: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Put each claim in the unit of the results, at k = 2."""

    def scale(unit: str | None, value_unit: str | None) -> tuple[float | None, bool]:
        return units.uncertainty_scale(unit, value_unit, None) or (None, False)

    # A claim is about the readings of a star, and not about their differences from the pilot.
    level, in_percent = col("result_level"), col("result_in_percent")
    pairs = pairs.with_columns(
        result_value=pl.coalesce(level, "result_value"),
        result_unit=pl.when(level.is_null()).then("result_unit").otherwise("result_level_unit"),
    )
    lacks_unit = in_percent & col("claim").is_not_null() & col("claim_unit").is_null()
    findings.flag(pairs, lacks_unit, "claim", StarCompanion.CLAIM_WITHOUT_UNIT)
    schema = {"factor": pl.Float64, "relative": pl.Boolean}
    pairs = pairs.hstack(map_distinct_rows(pairs.select("claim_unit", "result_unit"), scale, schema))
    findings.flag(pairs, col("factor").is_null(), "claim", ReviewerDecision.BAD_UNIT, unit=col("claim_unit"))
    size = pl.when("relative").then(col("result_value").abs()).otherwise(1)
    size *= pl.when(in_percent).then(100 / level.abs()).otherwise(1)
    k = col("k").fill_null(2) if "k" in pairs.columns else pl.lit(2.0)
    return pairs.with_columns(claim=col("claim") * col("factor") * size * COVERAGE_FACTOR / k)


def _resolve_truth(archive: Archive, table: pl.DataFrame) -> pl.DataFrame:
    """Return what a simulation knows about each result."""
    values = ["true_value", "bias", "true_u"]
    rows = archive.with_comparisons(require(table, ("lab", *values), archive.findings))
    matched = archive.attach_to_results(rows, "row", entry="entry")
    matched = matched.select(
        "origin", "source_row", "comparison", "item", "specificity", *values, row="result_row"
    )
    return most_specific(matched, ["row"], values, archive.findings).sort("row")


class Companion(NamedTuple):
    """This is a kind of companion table, the function that resolves it, and the table that it becomes."""

    kind: str
    resolve: Callable[[Archive, pl.DataFrame], pl.DataFrame]
    table: Table


COMPANIONS = (
    Companion("references", resolve_references, inputs.GIVEN),
    Companion("correlations", _resolve_correlations, inputs.COVARIANCES),
    Companion("pilot", resolve_pilot, inputs.CALIBRATIONS),
    Companion("repeats", _resolve_repeats, inputs.REPEATS),
    Companion("decisions", _resolve_decisions, inputs.DECISIONS),
    Companion("truth", _resolve_truth, inputs.TRUE_VALUES),
    Companion("published", resolve_published_references, audit.PUBLISHED_REFERENCES),
    Companion("published", resolve_published_degrees, audit.PUBLISHED_DEGREES),
)
