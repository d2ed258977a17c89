"""Validate the tables that stand beside results, and resolve them to rows and points."""

from collections.abc import Callable

import numpy as np
import polars as pl

from kcstats import units
from kcstats.blocks import Layout
from kcstats.frames import conform, days, map_distinct
from kcstats.ingest import limits
from kcstats.ingest.attach import Archive, most_specific, require
from kcstats.ingest.dates import is_ambiguous
from kcstats.ingest.validate import convert_units
from kcstats.stats.points import positive_definite, with_diagonal
from kcstats.tables import inputs
from kcstats.tables.declare import Table

col = pl.col
_MIXED = "The results at this point are in different units, so this needs a `unit` column. Add it."


def _in_point_unit(
    matched: pl.DataFrame, value: str, spreads: tuple[str, ...], archive: Archive
) -> pl.DataFrame:
    archive.findings.flag(matched, col("unit").is_null() & col("to_mixed_units"), value, _MIXED)
    return convert_units(matched, "to_unit", value, spreads, archive.findings).rename(
        {"to_point_index": "point_index"}
    )


def _references(frame: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    frame = archive.scope(require(frame, ("x_ref", "u_ref"), archive.findings))
    matched = _in_point_unit(
        archive.attach(frame, "point_index", "unit", "mixed_units"), "x_ref", ("u_ref",), archive
    )
    matched = most_specific(matched, ["point_index"], ["x_ref", "u_ref"], archive.findings)
    bare = archive.results.filter(col("comparison").is_in(matched["comparison"].unique().to_list()))
    bare = bare.join(matched, on="point_index", how="anti").unique("point_index", keep="first")
    message = (
        "The references table gives no value for this point, so the reference `given` does not assess it. "
        "Add one."
    )
    archive.findings.flag(bare, True, "point", message, severity="warning")
    return matched


def _correlations(frame: pl.DataFrame, archive: Archive) -> pl.DataFrame:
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
    layout = Layout(
        results, conform(inputs.COVARIANCES, pl.DataFrame() if covariances is None else covariances)
    )
    sound = ~layout.points["comparison"].is_in(list(refused)).to_numpy() & (
        layout.sizes <= limits.RESULTS_PER_POINT
    )
    impossible = []
    for block in layout.blocks(layout.correlated & sound):
        assert block.covariance is not None
        transfer = np.nan_to_num(layout["u_ts"][block.rows]) ** 2
        # Fully correlated labs are possible once the standard adds its own part; beyond that nothing is.
        own = positive_definite(with_diagonal(block.covariance, layout["u"][block.rows] ** 2 * (1 + 1e-9)))
        whole = positive_definite(with_diagonal(block.covariance, layout["u"][block.rows] ** 2 + transfer))
        impossible += block.points[~(own & whole)].tolist()
    if not impossible:
        return
    places = layout.points.filter(col("point_index").is_in(impossible)).select(
        "point_index", place=pl.concat_str("artefact", "condition", "point", separator=" ").str.strip_chars()
    )
    message = (
        "The correlations at the point '{}' are impossible together: "
        "the covariance matrix is not positive definite. Lower them."
    )
    if covariances is not None:
        stated = covariances.join(places, on="point_index").sort("item").unique("point_index", keep="first")
        archive.findings.flag(stated, True, "r", message, "place")
        places = places.join(stated, on="point_index", how="anti")
    shared = (
        results.filter(col("u_common") > 0).join(places, on="point_index").unique("point_index", keep="first")
    )
    archive.findings.flag(shared, True, "u_common", message, "place")


def _pilot(frame: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    findings = archive.findings
    frame = archive.scope(require(frame, ("value",), findings))
    matched = _in_point_unit(
        archive.attach(frame, "point_index", "unit", "mixed_units"), "value", (), archive
    )
    message = "One calibration shows no drift, so it is not used. Add the others at this point."
    findings.flag(matched, pl.len().over("point_index") == 1, "value", message, severity="warning")
    both = archive.results.filter(col("u_ts") > 0).join(matched, on="point_index", how="semi")
    message = (
        "u_ts is stated beside a pilot table, whose drift is added to it. Make sure that u_ts excludes drift."
    )
    findings.flag(
        both.unique("comparison", keep="first", maintain_order=True),
        True,
        "u_ts",
        message,
        severity="warning",
    )
    return matched.sort("point_index", "date", "value")


def check_dates(archive: Archive, pilot: pl.DataFrame, linear: set[str]) -> None:
    """Dates matter to linear drift, so there one that could be read two ways is an error."""
    pilot = pilot.filter(col("comparison").is_in(list(linear)))
    for frame in (pilot, archive.results.join(pilot, on="point_index", how="semi")):
        unread = frame.filter(days(col("date")).is_null())
        message = (
            "Linear drift needs this date, and '{}' may be day-first or month-first. "
            "Write it as 2021-07-06, or set day_first under [layout]."
        )
        archive.findings.flag(
            unread, map_distinct(unread["date"], is_ambiguous, pl.Boolean), "date", message, "date"
        )


def _repeats(frame: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    findings = archive.findings
    frame = archive.scope(require(frame, ("lab", "artefact", "run", "value"), findings))
    # Pre-tests may run at other set points than the comparison did, so only the lab must be known.
    keyless = frame.with_columns(
        pl.lit(None, pl.String).alias(name) for name in ("artefact", "condition", "point")
    )
    labs = archive.attach(keyless.unique(["comparison", "lab"], keep="first"), "lab", lab="lab")
    frame = frame.join(
        labs.select("comparison", "lab", "to_lab").unique(), on=["comparison", "lab"], how="left"
    )
    frame = frame.with_columns(col("condition", "point").fill_null(""), lab=pl.coalesce("to_lab", "lab"))
    facility, run = ["comparison", "lab", "condition"], ["comparison", "lab", "condition", "point", "run"]
    frame = frame.with_columns(_usual=col("unit").min().over(facility))
    frame = convert_units(frame, "_usual", "value", (), findings).sort(*run, "artefact")
    meters = col("artefact").n_unique().over(facility)
    message = (
        "This lab's runs name {} artefacts, and reproducibility needs exactly two in series. "
        "Correct the names."
    )
    findings.flag(
        frame.with_columns(_meters=meters).filter(col("_meters") != 2).unique(facility, keep="first"),
        True,
        "artefact",
        message,
        "_meters",
    )
    frame = frame.filter(meters == 2)
    paired = (pl.len().over(run) == 2) & (col("artefact").n_unique().over(run) == 2)
    findings.flag(
        frame,
        ~paired,
        "run",
        "Run {} does not have exactly one reading of each meter. Complete it, or remove it.",
        "run",
    )
    frame = frame.filter(paired)
    first, second = frame.gather_every(2), frame.gather_every(2, offset=1)
    return first.with_columns(
        first="value",
        first_artefact="artefact",
        unit="_usual",
        second=second["value"],
        second_artefact=second["artefact"],
    )


def _decisions(frame: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    findings = archive.findings
    frame = require(frame, ("reviewer", "lab", "accepted"), findings)
    own = col("reviewer").str.to_lowercase() == col("lab").str.to_lowercase()
    findings.flag(frame, own, "reviewer", "A lab cannot review itself. Correct the name.")
    frame = archive.scope(frame.filter(~own))
    claimant = archive.attach(frame, "point_index", "row", "latest", "unit", "value", lab="lab").filter(
        "to_latest"
    )
    reviewer = archive.attach(frame, "point_index", "row", "latest", lab="reviewer").filter("to_latest")
    pairs = claimant.join(
        reviewer.select("item", "to_point_index", other_row="to_row"), on=["item", "to_point_index"]
    )
    apart = (
        frame.join(pairs, on="item", how="anti")
        .join(claimant, on="item", how="semi")
        .join(reviewer, on="item", how="semi")
    )
    findings.flag(
        apart,
        True,
        "reviewer",
        "The two labs share no point, so this decision is not used.",
        severity="warning",
    )
    claim = col("claim")
    for unit, value_unit in (
        pairs.drop_nulls("claim_unit").select("claim_unit", "to_unit").unique().iter_rows()
    ):
        these = (col("claim_unit") == unit) & col("to_unit").eq_missing(value_unit)
        if scale := units.uncertainty_scale(unit, value_unit, None):
            claim = (
                pl.when(these)
                .then(col("claim") * scale[0] * (col("to_value").abs() if scale[1] else 1))
                .otherwise(claim)
            )
        else:
            findings.flag(
                pairs, these, "claim", "'{}' does not convert to the results' unit. Correct it.", "claim_unit"
            )
    coverage = col("k") if "k" in pairs.columns else pl.lit(2.0)
    return pairs.with_columns(row="to_row", claim=claim * 2 / coverage.fill_null(2)).sort(
        "row", "other_row", "item"
    )


def _truth(frame: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    values = ["true_value", "bias", "true_u"]
    frame = archive.scope(require(frame, ("lab", *values), archive.findings))
    matched = archive.attach(frame, "row", lab="lab", entry="entry").rename({"to_row": "row"})
    return most_specific(matched, ["row"], values, archive.findings).sort("row")


# For each kind of companion: how it is resolved, and the table that it becomes.
RESOLVERS: dict[str, tuple[Callable[[pl.DataFrame, Archive], pl.DataFrame], Table]] = {
    "references": (_references, inputs.GIVEN),
    "correlations": (_correlations, inputs.COVARIANCES),
    "pilot": (_pilot, inputs.PILOT),
    "repeats": (_repeats, inputs.REPEATS),
    "decisions": (_decisions, inputs.DECISIONS),
    "truth": (_truth, inputs.TRUE_VALUES),
}
