"""From an intake to the validated tables of a batch, without the comparisons that were refused."""

import json
from typing import Any

import numpy as np
import polars as pl

from kcstats.config.settings import Configuration
from kcstats.ingest.findings import REGISTER_KINDS
from kcstats.ingest.intake import Intake
from kcstats.ingest.register import read_register
from kcstats.ingest.results import companions
from kcstats.ingest.results.attach import Archive
from kcstats.ingest.results.correlations import check_definite
from kcstats.ingest.results.ownership import (
    Declare,
    comparisons_by_bundle,
    declared_options,
    origins_by_comparison,
)
from kcstats.ingest.results.suspects import warn_of_typos
from kcstats.ingest.results.validate import validate
from kcstats.tables import inputs
from kcstats.tables.frames import Frames, conform, from_rows, stack

col = pl.col


def assemble(
    intake: Intake, configuration: Configuration, batch: int, declare: Declare | None = None
) -> Frames:
    findings, aliases = intake.findings, configuration.aliases
    rows = intake.normalised("results", aliases)
    origins_of = origins_by_comparison(rows, findings)
    comparisons_of = comparisons_by_bundle(intake, origins_of)
    unmeasured = rows.filter(~col("measured")).with_columns(
        col("artefact", "condition", "point", "entry").fill_null("")
    )
    results = validate(rows.filter("measured") if unmeasured.height else rows, findings)
    results = results.with_columns(row=np.arange(results.height, dtype=np.int32))
    warn_of_typos(results, findings)

    archive = Archive(results, unmeasured, comparisons_of, findings)
    resolved = {
        kind: resolve(intake.normalised(kind, aliases), archive)
        for kind, (resolve, _) in companions.RESOLVERS.items()
        if intake.has(kind)
    }
    declared = declared_options(
        intake, origins_of, results, resolved.get("references"), configuration, declare
    )
    scenarios = configuration.scenarios.values()
    linear = [
        name for name in declared if any(s.options(declared[name]).drift == "linear" for s in scenarios)
    ]
    if linear:
        companions.check_linear_drift(archive, resolved.get("pilot"), linear)
    check_definite(archive, resolved.get("correlations"), findings.refused(comparisons_of))

    frames = read_register(intake, comparisons_of, aliases)

    refused = findings.refused(comparisons_of)
    if refused:
        faulty = (findings.origins[problem.origin] for problem in findings.errors())
        # A manifest that was refused may have given the lab or the quantity.
        unknown = {
            name
            for origin in faulty
            if origin.kind == "manifest"
            for name in comparisons_of.get(origin.bundle, [])
        }
        frames[inputs.LOST.name] = _lost(rows, refused, unknown)
        results, resolved = _without(refused, results, resolved)
    results = results.with_columns(source=findings.per_row(results, "path"), pilot_weight="weight")
    frames[inputs.RESULTS.name] = conform(inputs.RESULTS, results, batch=batch)
    for kind, frame in resolved.items():
        table = companions.RESOLVERS[kind][1]
        frames[table.name] = conform(table, frame, batch=batch)
    published = [row for row in intake.published if row["comparison"] not in refused]
    frames[inputs.PUBLISHED_REFERENCES.name] = from_rows(inputs.PUBLISHED_REFERENCES, published)
    named_by_file = [
        name
        for name, numbers in origins_of.items()
        if any(findings.origins[n].named_by_file for n in numbers)
    ]
    frames[inputs.COMPARISONS.name] = _comparisons(
        intake, comparisons_of, declared, results, refused, batch
    ).with_columns(divisible=~col("comparison").is_in(named_by_file))
    frames[inputs.SOURCES.name] = _sources(intake, comparisons_of, refused)
    frames[inputs.PROBLEMS.name] = findings.table(comparisons_of)
    return frames


def _lost(rows: pl.DataFrame, refused: set[str], unknown: set[str]) -> pl.DataFrame:
    seen = (
        rows.filter(col("comparison").is_in(list(refused)))
        .group_by("comparison", "lab", "quantity")
        .len("n_rows")
    )
    unread = [{"comparison": name, "n_rows": 0} for name in (refused - set(seen["comparison"])) | unknown]
    return stack(inputs.LOST, [conform(inputs.LOST, seen), from_rows(inputs.LOST, unread)]).sort(pl.all())


def _without(refused: set[str], results: pl.DataFrame, resolved: Frames) -> tuple[pl.DataFrame, Frames]:
    """Drop the refused comparisons, and number the remaining rows and points afresh."""
    kept = ~col("comparison").is_in(list(refused))
    new_row = (results.select(kept).to_series().cum_sum().cast(pl.Int32) - 1).alias("row")
    first_of_point = results.filter(col("point_index").diff().fill_null(1) != 0)
    new_point = first_of_point.select(kept).to_series().cum_sum().cast(pl.Int32) - 1

    def renumbered(frame: pl.DataFrame) -> pl.DataFrame:
        frame = frame.filter(kept)
        numbering = {"row": new_row, "other_row": new_row, "point_index": new_point}
        return frame.with_columns(
            new.gather(frame[name]).alias(name) for name, new in numbering.items() if name in frame.columns
        )

    return renumbered(results), {kind: renumbered(frame) for kind, frame in resolved.items()}


def _comparisons(
    intake: Intake,
    comparisons_of: dict[int, list[str]],
    declared: dict[str, dict[str, Any]],
    results: pl.DataFrame,
    refused: set[str],
    batch: int,
) -> pl.DataFrame:
    sizes = results.group_by("comparison").agg(
        n_points=col("point_index").max() - col("point_index").min() + 1,
        n_results=pl.len(),
        n_labs=col("lab").n_unique(),
    )
    counts = sizes.rows_by_key("comparison", named=True, unique=True)
    rows: dict[str, dict[str, Any]] = {}
    for bundle, names in comparisons_of.items():
        manifest = intake.manifests[bundle]
        for name in names:
            known = rows.get(name, {})
            rows[name] = {
                "comparison": name,
                "title": known.get("title") or manifest.title,
                "status": "refused" if name in refused else "published",
                "declared": json.dumps(declared.get(name, {}), sort_keys=True),
                "synthetic": known.get("synthetic") or manifest.synthetic,
                "anonymous": known.get("anonymous") or manifest.anonymous,
                "batch": batch,
                **counts.get(name, {"n_points": 0, "n_results": 0, "n_labs": 0}),
            }
    return from_rows(inputs.COMPARISONS, (rows[name] for name in sorted(rows)))


def _sources(intake: Intake, comparisons_of: dict[int, list[str]], refused: set[str]) -> pl.DataFrame:
    faulty = {intake.findings.origins[problem.origin].path for problem in intake.findings.errors()}
    rows = []
    for source in intake.sources:
        only_register = source.file.kind in REGISTER_KINDS or (
            source.kinds and source.kinds <= {*REGISTER_KINDS}
        )
        names = [] if source.skipped or only_register else comparisons_of.get(source.bundle, [])
        lost = refused.intersection(names)
        status = "skipped" if source.skipped else "read"
        if lost or source.file.path in faulty:
            status = (
                "partly_refused" if len(lost) < len(names) or (only_register and source.kinds) else "refused"
            )
        file = source.file
        rows.append(
            {
                "path": file.path,
                "sha256": file.sha256,
                "status": status,
                "reading": source.reading or None,
                "comparisons": names,
            }
        )
    return from_rows(inputs.SOURCES, rows).sort("path")
