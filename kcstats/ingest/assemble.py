"""From an intake to the validated tables of a batch, without the comparisons that were refused.

Nothing stops at the first error. Every table is checked as far as it can be, so that a user sees all the
problems at once, and only at the end are the refused comparisons taken out.
"""

import json
from typing import NamedTuple

import polars as pl

from kcstats.config.settings import Configuration
from kcstats.ingest.columns.normalise import gather
from kcstats.ingest.findings import Findings
from kcstats.ingest.intake import Intake
from kcstats.ingest.isolation import isolated
from kcstats.ingest.register import read_register
from kcstats.ingest.results import inventory
from kcstats.ingest.results.attach import Archive
from kcstats.ingest.results.companions import COMPANIONS
from kcstats.ingest.results.correlations import check_definite
from kcstats.ingest.results.declarations import (
    Declare,
    Declared,
    StatedOptions,
    check_declarations,
    read_declarations,
)
from kcstats.ingest.results.ownership import check_bundles, comparisons_by_bundle, origins_by_comparison
from kcstats.ingest.results.pilot import check_linear_drift
from kcstats.ingest.results.references import has_references_beside, with_references_beside
from kcstats.ingest.results.suspects import warn_of_suspects
from kcstats.ingest.results.validate import validate
from kcstats.ingest.standing import with_standing
from kcstats.tables import inputs
from kcstats.tables.frames import Frames, conform, from_rows, with_lab_key
from kcstats.tables.point_entries import selected_by

col = pl.col


class _Kept(NamedTuple):
    results: pl.DataFrame
    companions: Frames  # by kind


def assemble(
    intake: Intake, configuration: Configuration, batch: int, declare: Declare | None = None
) -> Frames:
    """The tables of `tables.inputs`, and the register. `declare` adds options to those of the manifests."""
    findings, aliases = intake.findings, configuration.aliases
    rows = intake.normalised("results", aliases)
    origins_of = origins_by_comparison(rows, findings)
    comparisons_of = comparisons_by_bundle(intake, origins_of)
    check_bundles(intake, comparisons_of)
    declarations = read_declarations(intake, origins_of, aliases, declare)

    archive = _validated(rows, declarations, comparisons_of, findings)
    tables = {kind: intake.normalised(kind, aliases) for kind in COMPANIONS if intake.has(kind)}
    companions = _resolved(dict(tables), archive)
    with_references = (
        set(companions["references"]["comparison"].unique()) if "references" in companions else set()
    )
    check_declarations(
        declarations, archive.results, with_references, findings.refused(comparisons_of), findings
    )
    declared = {each.comparison: each.options(each.comparison in with_references) for each in declarations}
    _check_together(archive, companions, origins_of, _linear_drift(declared, configuration))

    frames = read_register(intake, comparisons_of, aliases)
    refused = findings.refused(comparisons_of)
    if refused:
        frames[inputs.LOST.name] = inventory.lost_evidence(intake, rows, comparisons_of, refused)
    named = [
        archive.results.select("origin", "comparison", "lab")[archive.results["participant"].arg_unique()]
    ]
    named += [archive.unmeasured, *tables.values()]
    if refused:
        named.append(rows.filter(col("comparison").is_in(list(refused))))
    frames[inputs.LABS_SEEN.name] = inventory.labs_seen(intake, named, comparisons_of, aliases)
    results, companions = _without(refused, archive, companions)
    results = results.with_columns(source=findings.per_row(results, "path"), pilot_weight="weight")
    years = [intake.manifests[origin.bundle].year for origin in findings.origins]
    results = with_standing(results, pl.Series(years, dtype=pl.Int32).gather(results["origin"]))
    frames[inputs.RESULTS.name] = conform(inputs.RESULTS, with_lab_key(results), batch=batch)
    for kind, frame in companions.items():
        table = COMPANIONS[kind].table
        frames[table.name] = conform(table, frame, batch=batch)
    printed = [row for row in intake.published if row["comparison"] not in refused]
    frames[inputs.PUBLISHED_REFERENCES.name] = from_rows(inputs.PUBLISHED_REFERENCES, printed)
    comparisons = inventory.comparison_rows(intake, origins_of, comparisons_of, declared, refused)
    frames[inputs.COMPARISONS.name] = inventory.comparisons_table(comparisons, results, batch)
    frames[inputs.SOURCES.name] = inventory.sources_table(intake, comparisons_of, refused)
    frames[inputs.PROBLEMS.name] = findings.table(comparisons_of)
    return frames


def _validated(
    rows: pl.DataFrame,
    declarations: list[Declared],
    comparisons_of: dict[int, list[str]],
    findings: Findings,
) -> Archive:
    def step(measured: pl.DataFrame) -> pl.DataFrame:
        results = validate(measured, findings)
        warn_of_suspects(results, findings)
        return results

    unmeasured = rows.clear()
    if not rows["measured"].all():
        unmeasured = rows.filter(~col("measured"))
        unmeasured = unmeasured.with_columns(col("artefact", "condition", "point", "entry").fill_null(""))
        rows = rows.filter("measured")
    marks = {
        "is_published": [each.comparison for each in declarations if each.is_published],
        "on_curve": [each.comparison for each in declarations if each.stated.get("reference") == "curve"],
    }
    for mark, names in marks.items():
        rows = rows.with_columns((col("comparison").is_in(names) if names else pl.lit(False)).alias(mark))
    return Archive(isolated(step, rows, findings, by="comparison"), unmeasured, comparisons_of, findings)


def _resolved(tables: Frames, archive: Archive) -> Frames:
    """The companions that the batch has, by kind."""

    def resolved(kind: str, table: pl.DataFrame) -> pl.DataFrame:
        return isolated(lambda rows: COMPANIONS[kind].resolve(rows, archive), table, archive.findings)

    if has_references_beside(archive.results):
        stated = tables.get("references", gather([], "references"))
        tables["references"] = with_references_beside(stated, archive.results)
    return {kind: resolved(kind, table) for kind, table in tables.items()}


def _linear_drift(declared: dict[str, StatedOptions], configuration: Configuration) -> list[pl.Expr]:
    """What selects the results that some scenario corrects for linear drift."""
    alike: dict[str, list[str]] = {}
    for name, options in declared.items():
        alike.setdefault(json.dumps(options, sort_keys=True), []).append(name)
    selections = []
    for names in alike.values():
        options, these = declared[names[0]], col("comparison").is_in(names)
        if any(scenario.options(options).drift == "linear" for scenario in configuration.scenarios.values()):
            selections.append(these)
        entries = options.get("points", [])
        selections += [these & selected_by(entry) for entry in entries if entry.get("drift") == "linear"]
    return selections


def _check_together(
    archive: Archive, companions: Frames, origins_of: dict[str, list[int]], linear_drift: list[pl.Expr]
) -> None:
    """The checks that need a comparison's results and companions at once."""
    findings = archive.findings

    def step(owners: pl.DataFrame) -> None:
        names = owners["comparison"].to_list()
        if linear_drift:
            drifting = archive.results.filter(pl.any_horizontal(linear_drift), col("comparison").is_in(names))
            check_linear_drift(archive, companions.get("pilot"), drifting)
        refused = findings.refused(archive.comparisons_of)
        check_definite(
            archive, companions.get("correlations"), [name for name in names if name not in refused]
        )

    firsts = [(name, origins[0]) for name, origins in origins_of.items()]
    owners = pl.DataFrame(firsts, schema={"comparison": pl.String, "origin": pl.Int32}, orient="row")
    isolated(step, owners, findings, by="comparison")


def _without(refused: set[str], archive: Archive, companions: Frames) -> _Kept:
    """Drop the refused comparisons, and number the remaining rows and points afresh."""
    if not refused:
        return _Kept(archive.results, companions)
    is_kept = ~col("comparison").is_in(list(refused))
    new_number = is_kept.cum_sum().cast(pl.Int32) - 1
    new_row = archive.results.select(new_number).to_series()
    new_point = archive.points.select(new_number).to_series()
    numbering = {"row": new_row, "other_row": new_row, "point_index": new_point}

    def renumbered(frame: pl.DataFrame) -> pl.DataFrame:
        frame = frame.filter(is_kept)
        return frame.with_columns(
            new.gather(frame[name]).alias(name) for name, new in numbering.items() if name in frame.columns
        )

    return _Kept(renumbered(archive.results), {kind: renumbered(frame) for kind, frame in companions.items()})
