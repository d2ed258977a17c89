"""The tables that say what became of each comparison and each file, and what was lost with the refused."""

import json
from typing import Any

import polars as pl

from kcstats.base.labs import current_name, lab_key
from kcstats.config.manifest import Manifest
from kcstats.ingest.columns.constants import constant_text
from kcstats.ingest.findings import REGISTER_KINDS
from kcstats.ingest.intake import FileReading, Intake
from kcstats.ingest.layout import vocabulary
from kcstats.tables import inputs
from kcstats.tables.frames import conform, from_rows, run_starts, stack, with_lab_key

col = pl.col


def lost_evidence(
    intake: Intake, rows: pl.DataFrame, comparisons_of: dict[int, list[str]], refused: set[str]
) -> pl.DataFrame:
    """The labs and quantities of the refused comparisons, as far as their rows could be read."""
    findings = intake.findings
    seen = rows.filter(col("comparison").is_in(list(refused)))
    seen = seen.group_by("comparison", "lab", "quantity").len("n_rows")
    unknown = refused - set(seen["comparison"])
    for problem in findings.errors():
        origin = findings.origins[problem.origin]
        # A manifest or a table that was refused whole may have given any lab or quantity.
        is_whole_table = origin.kind == "results" and problem.row is None and problem.comparison is None
        if origin.kind == "manifest" or is_whole_table:
            unknown.update(comparisons_of.get(origin.bundle, []))
    unread = from_rows(inputs.LOST, ({"comparison": name, "n_rows": 0} for name in unknown))
    return stack(inputs.LOST, [conform(inputs.LOST, with_lab_key(seen)), unread]).sort(pl.all())


def labs_seen(
    intake: Intake, tables: list[pl.DataFrame], comparisons_of: dict[int, list[str]], aliases: dict[str, str]
) -> pl.DataFrame:
    """Return every lab that the tables or the manifests name, so that an anonymised export can hide it."""
    seen: set[tuple[str | None, str]] = set()

    def add(lab: str, bundle: int) -> None:
        comparisons = comparisons_of.get(bundle) or [None]
        seen.update((comparison, lab) for comparison in comparisons)

    for table in tables:
        for column in set(vocabulary.LABS) & set(table.columns):
            named = table.select("origin", "comparison", column).drop_nulls(column).unique()
            for origin, comparison, lab in named.iter_rows():
                if comparison is None:
                    add(lab, intake.findings.origins[origin].bundle)
                else:
                    seen.add((comparison, lab))
    for bundle, manifest in enumerate(intake.manifests):
        for lab in _labs_named_in(manifest):
            add(lab, bundle)
            add(current_name(lab, aliases), bundle)
    rows = ({"comparison": comparison, "lab": lab, "lab_key": lab_key(lab)} for comparison, lab in seen)
    return from_rows(inputs.LABS_SEEN, rows).sort("comparison", "lab")


def _labs_named_in(manifest: Manifest) -> list[str]:
    names = [manifest.reference_lab, *(manifest.linking_labs or [])]
    names += [entry.reference_lab for entry in manifest.points]
    names += [
        constant_text(entry["lab"]) for entry in (manifest.constants, *manifest.where) if "lab" in entry
    ]
    return [name for name in names if name]


def comparison_rows(
    intake: Intake,
    origins_of: dict[str, list[int]],
    comparisons_of: dict[int, list[str]],
    declared: dict[str, dict[str, Any]],
    refused: set[str],
) -> list[dict[str, Any]]:
    """What the files and manifests say of each comparison, in the order of the names."""
    rows: dict[str, dict[str, Any]] = {}
    for bundle, names in comparisons_of.items():
        manifest = intake.manifests[bundle]
        for name in names:
            known = rows.get(name, {})
            origins = [intake.findings.origins[number] for number in origins_of.get(name, [])]
            rows[name] = {
                "comparison": name,
                "title": known.get("title") or manifest.title,
                "status": "refused" if name in refused else "published",
                "declared": json.dumps(declared.get(name, {}), sort_keys=True),
                "synthetic": known.get("synthetic") or manifest.synthetic,
                "anonymous": known.get("anonymous") or manifest.anonymous,
                "supports": known.get("supports")
                or (manifest.supports and manifest.supports.model_dump_json()),
                "divisible": not any(origin.named_by_file for origin in origins),
            }
    return [rows[name] for name in sorted(rows)]


def comparisons_table(rows: list[dict[str, Any]], results: pl.DataFrame, batch: int) -> pl.DataFrame:
    """`comparison_rows`, with the counts of the published results."""
    labs = (
        results.select("comparison")[results["participant"].arg_unique()].group_by("comparison").len("n_labs")
    )
    # The results are sorted, so a comparison reaches from the end of the previous one to its own.
    ends = results.select("comparison", "row", "point_index").filter(
        run_starts(results["comparison"]).shift(-1, fill_value=True)
    )
    sizes = ends.select(
        "comparison",
        n_points=col("point_index") - col("point_index").shift(fill_value=-1),
        n_results=col("row") - col("row").shift(fill_value=-1),
    ).join(labs, on="comparison")
    counts = sizes.rows_by_key("comparison", named=True, unique=True)
    nothing = {"n_points": 0, "n_results": 0, "n_labs": 0}
    counted = (row | counts.get(row["comparison"], nothing) | {"batch": batch} for row in rows)
    return from_rows(inputs.COMPARISONS, counted)


def sources_table(intake: Intake, comparisons_of: dict[int, list[str]], refused: set[str]) -> pl.DataFrame:
    """One row for each file."""
    faulty = {intake.findings.origins[problem.origin].path for problem in intake.findings.errors()}
    rows = []
    for source in intake.sources:
        names = [] if source.skipped or _is_register(source) else comparisons_of.get(source.bundle, [])
        rows.append(
            {
                "path": source.file.path,
                "sha256": source.file.sha256,
                "status": _status(source, names, refused, source.file.path in faulty),
                "reading": source.reading or None,
                "comparisons": names,
            }
        )
    return from_rows(inputs.SOURCES, rows).sort("path")


def _is_register(source: FileReading) -> bool:
    return source.file.kind in REGISTER_KINDS or bool(source.kinds and source.kinds <= {*REGISTER_KINDS})


def _status(source: FileReading, names: list[str], refused: set[str], has_errors: bool) -> str:
    if not has_errors and refused.isdisjoint(names):
        return "skipped" if source.skipped else "read"
    some_claims_stand = _is_register(source) and source.kinds
    return "partly_refused" if some_claims_stand or not refused.issuperset(names) else "refused"
