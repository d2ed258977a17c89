"""Find which files make up which comparison, and record what became of each file, comparison and lab.

A *bundle* is a results file with its manifest and its companion tables. A bundle may hold several
comparisons. A comparison that the input names may also lie in several bundles.
"""

import json
from collections import defaultdict
from typing import Any

import polars as pl

from kcstats.base.labs import current_name, lab_key
from kcstats.config.manifest import Manifest
from kcstats.ingest.columns.cells import present
from kcstats.ingest.columns.constants import constant_text, unused_selections
from kcstats.ingest.findings import REGISTER_KINDS, Findings
from kcstats.ingest.intake import FileReading, Intake
from kcstats.ingest.layout import vocabulary
from kcstats.messages.results import ComparisonFiles, ManifestEntry
from kcstats.tables import inputs
from kcstats.tables.frames import conform, from_rows, run_starts, stack, with_lab_key

col = pl.col


def origins_by_comparison(rows: pl.DataFrame, findings: Findings) -> dict[str, list[int]]:
    """Return the tables that hold each comparison.

    Several files may share a comparison if each names it. Files that only have the same name are refused.
    """
    rows = rows.select("comparison", "origin", "measured")
    rows = rows.filter(
        run_starts(rows["comparison"]) | run_starts(rows["origin"]) | run_starts(rows["measured"])
    )
    measured = set(rows.filter("measured")["comparison"])
    origins_of: dict[str, list[int]] = defaultdict(list)
    for name, origin in sorted(set(rows.select("comparison", "origin").iter_rows())):
        origins_of[name].append(origin)

    for name, numbers in origins_of.items():
        origins = [findings.origins[number] for number in numbers]
        paths = sorted({origin.path for origin in origins})
        # The forms of one folder count as one file.
        files = {origin.bundle if origin.is_form else origin.path for origin in origins}
        if len(files) > 1 and any(origin.named_by_file for origin in origins):
            message = ComparisonFiles.SAME_NAME(paths=paths[:5], comparison=name)
            for number in numbers:
                findings.report(number, message, "comparison", name)
        elif name not in measured:
            findings.report(numbers[0], ComparisonFiles.NO_VALUES(), "value", name)
    return dict(origins_of)


def comparisons_by_bundle(intake: Intake, origins_of: dict[str, list[int]]) -> dict[int, list[str]]:
    """Return the comparisons of each bundle. One that could not be read at all has the name of its file."""
    findings = intake.findings
    found: dict[int, list[str]] = defaultdict(list)
    for name, numbers in origins_of.items():
        for bundle in {findings.origins[number].bundle for number in numbers}:
            found[bundle].append(name)
    for problem in findings.errors():
        origin = findings.origins[problem.origin]
        if origin.kind == "results" and origin.bundle not in found:
            stated = intake.manifests[origin.bundle].constants.get("comparison")
            found[origin.bundle] = [origin.default_comparison if stated is None else constant_text(stated)]
    return dict(sorted(found.items()))


def check_bundles(intake: Intake, comparisons_of: dict[int, list[str]]) -> None:
    """Refuse a companion table, or a manifest's [[where]], that is about results which are not there."""
    findings = intake.findings
    used_selections: dict[int, set[str]] = defaultdict(set)
    for origin, selection in findings.selections:
        used_selections[findings.origins[origin].bundle].add(selection)
    for source in intake.sources:
        has_results = source.bundle in comparisons_of
        if not has_results and source.kinds.difference(REGISTER_KINDS):
            findings.report(source.origin, ComparisonFiles.NO_RESULTS(stem=source.file.stem))
        elif not has_results and source.file.kind == "manifest":
            for section in sorted({"tags", "thresholds"} & intake.manifests[source.bundle].model_fields_set):
                findings.report(source.origin, ManifestEntry.SECTION_WITHOUT_RESULTS(section=section))
        elif source.file.kind == "manifest":
            for keys in unused_selections(intake.manifests[source.bundle], used_selections[source.bundle]):
                findings.report(source.origin, ManifestEntry.MATCHES_NOTHING(section="where", keys=keys))


def lost_evidence(
    intake: Intake, refused_rows: pl.DataFrame, comparisons_of: dict[int, list[str]], refused: set[str]
) -> pl.DataFrame:
    """Return the labs and quantities of the refused comparisons, as far as their rows could be read."""
    findings = intake.findings
    seen = refused_rows.group_by("comparison", "lab", "quantity").len("n_rows")
    unknown = refused - set(seen["comparison"])
    for problem in findings.errors():
        origin = findings.origins[problem.origin]
        # A manifest, or a table that was refused as a whole, may have given any lab or quantity.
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

    def add_to_bundle(lab: str, bundle: int) -> None:
        """Add the lab to each comparison of the bundle. A bundle without results has none."""
        for comparison in comparisons_of.get(bundle, []):
            seen.add((comparison, lab))
        if bundle not in comparisons_of:
            seen.add((None, lab))

    for table in tables:
        for column in present(table, *vocabulary.LABS):
            named = table.select("origin", "comparison", column).drop_nulls(column).unique()
            for origin, comparison, lab in named.iter_rows():
                if comparison is None:
                    add_to_bundle(lab, intake.findings.origins[origin].bundle)
                else:
                    seen.add((comparison, lab))
    for bundle, manifest in enumerate(intake.manifests):
        for lab in _labs_named_in(manifest):
            add_to_bundle(lab, bundle)
            add_to_bundle(current_name(lab, aliases), bundle)
    rows = ({"comparison": comparison, "lab": lab, "lab_key": lab_key(lab)} for comparison, lab in seen)
    return from_rows(inputs.LABS_SEEN, rows).sort("comparison", "lab")


def check_stated_labs(
    intake: Intake, seen: pl.DataFrame, comparisons_of: dict[int, list[str]], aliases: dict[str, str]
) -> None:
    """Warn of a name in a manifest's `labs` that is not among the labs `seen` in its comparisons."""
    for source in intake.sources:
        if source.file.kind != "manifest" or source.bundle not in comparisons_of:
            continue
        for lab in intake.manifests[source.bundle].labs:
            comparisons = seen.filter(lab_key=lab_key(current_name(lab, aliases)))["comparison"]
            if set(comparisons).isdisjoint(comparisons_of[source.bundle]):
                intake.findings.report(source.origin, ManifestEntry.UNKNOWN_LAB(lab=lab))


def _labs_named_in(manifest: Manifest) -> list[str]:
    stated = manifest.stated()
    names = [stated.get("reference_lab"), stated.get("against"), *stated.get("linking_labs", [])]
    if isinstance(stated.get("link_weights"), dict):
        names += stated["link_weights"]
    names += [entry.get("reference_lab") for entry in stated.get("points", [])]
    for constants in (manifest.constants, *manifest.where):
        names.append(constant_text(constants.get("lab", "")))
    return [name for name in names if name]


def comparison_rows(
    intake: Intake,
    origins_of: dict[str, list[int]],
    comparisons_of: dict[int, list[str]],
    declared: dict[str, dict[str, Any]],
    refused: set[str],
) -> list[dict[str, Any]]:
    """Return what the files and manifests say of each comparison, in the order of the names."""
    rows: dict[str, dict[str, Any]] = {}
    for bundle, names in comparisons_of.items():
        manifest = intake.manifests[bundle]
        supports = manifest.supports.model_dump_json() if manifest.supports else None
        for name in names:
            known = rows.get(name, {})  # from another bundle that holds a part of it
            origins = [intake.findings.origins[number] for number in origins_of.get(name, [])]
            rows[name] = {
                "comparison": name,
                "title": known.get("title") or manifest.title,
                "status": "refused" if name in refused else "published",
                "declared": json.dumps(declared.get(name, {}), sort_keys=True),
                "synthetic": known.get("synthetic") or manifest.synthetic,
                "anonymous": known.get("anonymous") or manifest.anonymous,
                "supports": known.get("supports") or supports,
                "divisible": not any(origin.named_by_file for origin in origins),
            }
    return [rows[name] for name in sorted(rows)]


def comparisons_table(rows: list[dict[str, Any]], results: pl.DataFrame, batch: int) -> pl.DataFrame:
    """Return the table `comparisons`: the `comparison_rows`, with the counts of their published results."""
    participants = results.select("comparison")[results["participant"].arg_unique()]
    n_labs = participants.group_by("comparison").len("n_labs")
    # The results are sorted, so a comparison reaches from the end of the previous one to its own end.
    is_last = run_starts(results["comparison"]).shift(-1, fill_value=True)
    ends = results.select("comparison", "row", "point_index").filter(is_last)
    sizes = ends.select(
        "comparison",
        n_points=col("point_index") - col("point_index").shift(fill_value=-1),
        n_results=col("row") - col("row").shift(fill_value=-1),
    )
    counts = sizes.join(n_labs, on="comparison").rows_by_key("comparison", named=True, unique=True)
    nothing = {"n_points": 0, "n_results": 0, "n_labs": 0}
    counted = (row | counts.get(row["comparison"], nothing) | {"batch": batch} for row in rows)
    return from_rows(inputs.COMPARISONS, counted)


def sources_table(intake: Intake, comparisons_of: dict[int, list[str]], refused: set[str]) -> pl.DataFrame:
    """Return the table `sources`, which has one row for each file."""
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
    holds_only_registers = bool(source.kinds) and source.kinds.issubset(REGISTER_KINDS)
    return source.file.kind in REGISTER_KINDS or holds_only_registers


def _status(source: FileReading, names: list[str], refused: set[str], has_errors: bool) -> str:
    if not has_errors and refused.isdisjoint(names):
        return "skipped" if source.skipped else "read"
    some_claims_stand = _is_register(source) and source.kinds
    some_comparisons_stand = not refused.issuperset(names)
    return "partly_refused" if some_claims_stand or some_comparisons_stand else "refused"
