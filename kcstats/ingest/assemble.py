"""Turn the tables that were read from a batch of files into validated tables.

Nothing stops at the first error. Every table is checked as far as it can be, so that a user sees all the
problems at once. The refused comparisons are taken out only at the end.
"""

import json
from collections import defaultdict
from dataclasses import replace
from functools import partial

import polars as pl

from kcstats.config.settings import Configuration
from kcstats.ingest.columns.cells import has_any, present
from kcstats.ingest.columns.normalise import gather
from kcstats.ingest.findings import Findings
from kcstats.ingest.intake import Intake
from kcstats.ingest.isolation import isolated
from kcstats.ingest.register import read_register
from kcstats.ingest.results import inventory
from kcstats.ingest.results.attach import Archive
from kcstats.ingest.results.companions import COMPANIONS, check_positive_definite
from kcstats.ingest.results.declarations import (
    Declare,
    Declared,
    StatedOptions,
    check_declarations,
    declare_references,
    read_declarations,
    respell_entries,
    tags_table,
)
from kcstats.ingest.results.kinds import mark_quantities
from kcstats.ingest.results.own_uncertainties import with_own_uncertainties
from kcstats.ingest.results.references import (
    check_linear_drift,
    with_references_beside,
)
from kcstats.ingest.results.stars import reduce_stars, refuse_companions_of_stars
from kcstats.ingest.results.suspects import warn_of_suspects
from kcstats.ingest.results.validate import validate
from kcstats.ingest.standing import warn_of_future_years, with_standing
from kcstats.tables import inputs
from kcstats.tables.declare import PLACE_KEY, Table
from kcstats.tables.frames import Frames, conform, map_distinct, with_lab_key
from kcstats.tables.point_entries import selected_by

col = pl.col

_Resolved = dict[Table, pl.DataFrame]  # companion tables, by the table that each becomes


def assemble(
    intake: Intake, configuration: Configuration, batch: int, declare: Declare | None = None
) -> Frames:
    """Return the tables of `tables.inputs`, and the register. `declare` adds options to the manifests'."""
    findings, aliases = intake.findings, configuration.aliases
    rows = intake.normalised("results", aliases)
    origins_of = inventory.origins_by_comparison(rows, findings)
    comparisons_of = inventory.comparisons_by_bundle(intake, origins_of)
    inventory.check_bundles(intake, comparisons_of)
    declarations = read_declarations(intake, origins_of, aliases, declare)

    # Validate the results, then their companion tables, and then both together.
    archive, readings = _validate_results(rows, declarations, comparisons_of, findings)
    kinds = dict.fromkeys(companion.kind for companion in COMPANIONS if intake.has(companion.kind))
    companion_tables = {kind: intake.normalised(kind, aliases) for kind in kinds}
    companions = _resolve_companions(companion_tables, archive)
    if inputs.GIVEN in companions:
        declare_references(declarations, companions[inputs.GIVEN], archive)
    respell_entries(declarations, archive)
    check_declarations(declarations, archive.results, findings.refused(comparisons_of), findings)
    published = [declared for declared in declarations if declared.gives_own_uncertainties]
    if published:
        results, companions[inputs.GIVEN] = with_own_uncertainties(
            archive, published, companions.get(inputs.GIVEN)
        )
        archive = replace(archive, results=results)
    options = {declared.comparison: declared.options() for declared in declarations}
    _check_together(archive, companions, origins_of, options, configuration)
    frames = read_register(intake, comparisons_of, aliases)

    # Keep what must be known of the refused comparisons, and then take them out.
    refused = findings.refused(comparisons_of)
    refused_rows = rows.clear()
    if refused:
        refused_rows = rows.filter(col("comparison").is_in(list(refused)))
        frames[inputs.LOST.name] = inventory.lost_evidence(intake, refused_rows, comparisons_of, refused)
    with_labs = [archive.participants, archive.unmeasured, refused_rows, *companion_tables.values()]
    if readings is not None:
        with_labs.append(readings)
        readings = readings.filter(~_is_one_of(list(refused))).sort("row")
        frames[inputs.READINGS.name] = conform(
            inputs.READINGS, readings.with_columns(source=findings.per_row(readings, "path"))
        )
    frames[inputs.LABS_SEEN.name] = inventory.labs_seen(intake, with_labs, comparisons_of, aliases)
    inventory.check_stated_labs(intake, frames[inputs.LABS_SEEN.name], comparisons_of, aliases)
    frames[inputs.UNMEASURED.name] = conform(inputs.UNMEASURED, with_lab_key(archive.unmeasured))
    results, companions = _without_refused(refused, archive, companions)

    results = results.with_columns(source=findings.per_row(results, "path"), pilot_weight="weight")
    years = [intake.manifests[origin.bundle].year for origin in findings.origins]
    results = with_standing(results, pl.Series(years, dtype=pl.Int32).gather(results["origin"]))
    warn_of_future_years(results, findings)
    frames[inputs.RESULTS.name] = conform(inputs.RESULTS, with_lab_key(results), batch=batch)
    for table, frame in companions.items():
        frames[table.name] = conform(table, frame, batch=batch)
    comparisons = inventory.comparison_rows(intake, origins_of, comparisons_of, options, refused)
    thresholds = {each.comparison: json.dumps(each.thresholds) for each in declarations if each.thresholds}
    comparisons = [row | {"thresholds": thresholds.get(row["comparison"])} for row in comparisons]
    frames[inputs.COMPARISONS.name] = inventory.comparisons_table(comparisons, results, batch)
    frames[inputs.COMPARISON_TAGS.name] = tags_table(declarations, refused)
    frames[inputs.SOURCES.name] = inventory.sources_table(intake, comparisons_of, refused)
    frames[inputs.PROBLEMS.name] = findings.table(comparisons_of)
    return frames


def _validate_results(
    rows: pl.DataFrame,
    declarations: list[Declared],
    comparisons_of: dict[int, list[str]],
    findings: Findings,
) -> tuple[Archive, pl.DataFrame | None]:
    """Return the validated results, and the readings of the stars among them if there are any."""

    def step(measured: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame | None]:
        results = validate(measured, findings)
        warn_of_suspects(results, findings)
        results, readings = reduce_stars(results, findings)
        return mark_quantities(results, is_quantity), readings

    unmeasured = rows.clear()
    if not rows["measured"].all():
        unmeasured = rows.filter(~col("measured")).with_columns(col(*PLACE_KEY, "entry").fill_null(""))
        rows = rows.filter("measured")
    published = [each.comparison for each in declarations if each.is_published]
    on_curve = [each.comparison for each in declarations if each.stated.get("reference") == "curve"]
    in_percent = [each.comparison for each in declarations if each.stated.get("against_scale") == "relative"]
    pilots = {each.comparison: each.stated["against"] for each in declarations if "against" in each.stated}
    with_own = [each.comparison for each in declarations if each.gives_own_uncertainties]
    is_quantity = {each.comparison: each.is_quantity for each in declarations if each.is_quantity is not None}
    rows = rows.with_columns(
        gives_own_uncertainties=_is_one_of(with_own),
        is_published=_is_one_of(published),
        on_curve=_is_one_of(on_curve),
        against=map_distinct(rows["comparison"], pilots.get) if pilots else pl.lit(None, pl.String),
        in_percent=_is_one_of(in_percent),
        level=pl.lit(None, pl.Float64),
        level_unit=pl.lit(None, pl.String),
    )
    results, readings = isolated(step, rows, findings, by="comparison")
    return Archive(results, unmeasured, comparisons_of, findings), readings


def _is_one_of(comparisons: list[str]) -> pl.Expr:
    return col("comparison").is_in(comparisons) if comparisons else pl.lit(False)


def _resolve_companions(tables: Frames, archive: Archive) -> _Resolved:
    """Return the companion tables with the rows and points that they are about."""
    refuse_companions_of_stars(tables, archive)
    if has_any(archive.results, "x_ref", "u_ref"):
        stated = tables.get("references", gather([], "references"))
        tables = tables | {"references": with_references_beside(stated, archive.results)}
    if has_any(archive.results, "published_d", "u_published_d"):
        tables = {"published": gather([], "published")} | tables
    resolved = {}
    for kind, resolve, table in COMPANIONS:
        if kind in tables:
            resolved[table] = isolated(partial(resolve, archive), tables[kind], archive.findings)
    return resolved


def _select_linear_drift(options_of: dict[str, StatedOptions], configuration: Configuration) -> list[pl.Expr]:
    """Return the conditions that select the results for which some scenario uses linear drift."""
    alike: dict[str, list[str]] = defaultdict(list)  # most comparisons declare the same options
    for name, options in options_of.items():
        alike[json.dumps(options, sort_keys=True)].append(name)
    selections = []
    for names in alike.values():
        options = options_of[names[0]]
        if any(scenario.options(options).drift == "linear" for scenario in configuration.scenarios.values()):
            selections.append(_is_one_of(names))
        for entry in options.get("points", []):
            if entry.get("drift") == "linear":
                selections.append(_is_one_of(names) & selected_by(entry))
    return selections


def _check_together(
    archive: Archive,
    companions: _Resolved,
    origins_of: dict[str, list[int]],
    options_of: dict[str, StatedOptions],
    configuration: Configuration,
) -> None:
    """Make the checks that need the results of a comparison and its companion tables at once."""
    findings = archive.findings
    linear_drift = _select_linear_drift(options_of, configuration)

    def step(comparisons: pl.DataFrame) -> None:
        names = comparisons["comparison"].to_list()
        if linear_drift:
            drifting = archive.results.filter(pl.any_horizontal(linear_drift), _is_one_of(names))
            check_linear_drift(drifting, companions.get(inputs.CALIBRATIONS), findings)
        sound = list(set(names) - findings.refused(archive.comparisons_of))
        check_positive_definite(archive, companions.get(inputs.COVARIANCES), sound)

    rows = [(name, origins[0]) for name, origins in origins_of.items()]
    comparisons = pl.DataFrame(rows, schema={"comparison": pl.String, "origin": pl.Int32}, orient="row")
    isolated(step, comparisons, findings, by="comparison")


def _without_refused(
    refused: set[str], archive: Archive, companions: _Resolved
) -> tuple[pl.DataFrame, _Resolved]:
    """Return the results and companions without the refused comparisons, with rows and points renumbered."""
    if not refused:
        return archive.results, companions
    is_kept = ~col("comparison").is_in(list(refused))
    new_number = is_kept.cum_sum().cast(pl.Int32) - 1
    new_rows = archive.results.select(new_number).to_series()
    new_points = archive.points.select(new_number).to_series()
    new_numbers = {"row": new_rows, "other_row": new_rows, "point_index": new_points}

    def renumbered(frame: pl.DataFrame) -> pl.DataFrame:
        frame = frame.filter(is_kept)
        for name in present(frame, *new_numbers):
            frame = frame.with_columns(new_numbers[name].gather(frame[name]).alias(name))
        return frame

    return renumbered(archive.results), {table: renumbered(frame) for table, frame in companions.items()}
