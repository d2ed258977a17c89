"""Validate the tables that stand beside results, and resolve them to rows and points."""

from collections.abc import Callable

import polars as pl

from kcstats.ingest.results.attach import Archive, most_specific, require
from kcstats.ingest.results.common_unit import convert_units
from kcstats.ingest.results.correlations import resolve_correlations
from kcstats.quantities import units
from kcstats.quantities.dates import is_ambiguous
from kcstats.tables import inputs
from kcstats.tables.declare import Table
from kcstats.tables.frames import days, first_of, map_distinct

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
    bare = bare.join(matched, on="point_index", how="anti").pipe(first_of, "point_index")
    message = (
        "The references table gives no value for this point, so the reference `given` does not assess it. "
        "Add one."
    )
    archive.findings.flag(bare, True, "point", message, severity="warning")
    return matched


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
        both.pipe(first_of, "comparison"),
        True,
        "u_ts",
        message,
        severity="warning",
    )
    return matched.sort("point_index", "date", "value")


def check_linear_drift(archive: Archive, pilot: pl.DataFrame | None, comparisons: list[str]) -> None:
    bare = archive.results.filter(col("comparison").is_in(comparisons))
    if pilot is not None:
        bare = bare.join(pilot, on="point_index", how="anti", maintain_order="left")
        _check_dates(archive, pilot.filter(col("comparison").is_in(comparisons)))
    message = (
        "Linear drift is not corrected at this point, which has no pilot calibrations (such points in this "
        "comparison: {}). Add them to NAME.pilot.csv."
    )
    bare = bare.with_columns(_points=col("point_index").n_unique().over("comparison"))
    archive.findings.flag(
        bare.pipe(first_of, "comparison"), True, None, message, "_points", severity="warning"
    )


def _check_dates(archive: Archive, pilot: pl.DataFrame) -> None:
    """Dates matter to linear drift, so there one that could be read two ways is an error."""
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
    labs = archive.attach(keyless.pipe(first_of, ["comparison", "lab"]), "lab", lab="lab")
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
        frame.with_columns(_meters=meters).filter(col("_meters") != 2).pipe(first_of, facility),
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
    "correlations": (resolve_correlations, inputs.COVARIANCES),
    "pilot": (_pilot, inputs.PILOT),
    "repeats": (_repeats, inputs.REPEATS),
    "decisions": (_decisions, inputs.DECISIONS),
    "truth": (_truth, inputs.TRUE_VALUES),
}
