"""Which files make up which comparison.

A *bundle* is a results file with its manifest and companions. It may hold several comparisons, and a
comparison that the input names may lie in several bundles.
"""

from collections import defaultdict

import polars as pl

from kcstats.base.messages import as_message
from kcstats.ingest.columns.constants import constant_text, unused_selections
from kcstats.ingest.findings import REGISTER_KINDS, Findings, Problem
from kcstats.ingest.intake import Intake
from kcstats.tables.frames import run_starts


def origins_by_comparison(rows: pl.DataFrame, findings: Findings) -> dict[str, list[int]]:
    """Several files may share a comparison that they name; two that are only called alike may not."""
    rows = rows.select("comparison", "origin", "measured")
    is_new = run_starts(rows["comparison"]) | run_starts(rows["origin"]) | run_starts(rows["measured"])
    seen = rows.filter(is_new)
    measured = set(seen.filter("measured")["comparison"])
    origins_of: dict[str, list[int]] = defaultdict(list)
    for name, origin in sorted(set(seen.select("comparison", "origin").iter_rows())):
        origins_of[name].append(origin)
    for name, numbers in origins_of.items():
        paths = sorted({findings.origins[number].path for number in numbers})
        if len(paths) > 1 and any(findings.origins[number].named_by_file for number in numbers):
            message = (
                f"{' and '.join(paths[:5])} each make a comparison called '{name}'. Rename or remove one; "
                "or, if they are parts of one comparison, name it in a `comparison` column in each."
            )
            findings.problems += [
                Problem(number, as_message(message), column="comparison", comparison=name)
                for number in numbers
            ]
        elif name not in measured:
            message = "No row has a value. Fill them in, or remove the table."
            findings.problems.append(
                Problem(numbers[0], as_message(message), column="value", comparison=name)
            )
    return dict(origins_of)


def comparisons_by_bundle(intake: Intake, origins_of: dict[str, list[int]]) -> dict[int, list[str]]:
    """Each bundle's comparisons. One that could not be read at all is known by its file's name."""
    findings = intake.findings
    found: dict[int, list[str]] = defaultdict(list)
    for name, numbers in origins_of.items():
        for bundle in {findings.origins[number].bundle for number in numbers}:
            found[bundle].append(name)
    for problem in findings.errors():
        origin = findings.origins[problem.origin]
        if origin.kind == "results" and origin.bundle not in found:
            stated = intake.manifests[origin.bundle].constants.get("comparison")
            found[origin.bundle].append(
                origin.default_comparison if stated is None else constant_text(stated)
            )
    return dict(sorted(found.items()))


def check_bundles(intake: Intake, comparisons_of: dict[int, list[str]]) -> None:
    """Refuse what speaks of results that are not there: a companion, or a manifest's [[where]]."""
    findings = intake.findings
    selections: dict[int, set[str]] = defaultdict(set)
    for origin, selection in findings.selections:
        selections[findings.origins[origin].bundle].add(selection)
    for source in intake.sources:
        messages = []
        if source.bundle not in comparisons_of and source.kinds - {*REGISTER_KINDS}:
            messages.append(
                "There are no results beside this table. Name it after its results file: "
                f"{source.file.stem}.csv is missing or empty."
            )
        elif source.bundle in comparisons_of and source.file.kind == "manifest":
            unused = unused_selections(intake.manifests[source.bundle], selections[source.bundle])
            messages += [f"No result matches [[where]] {keys}. Correct it, or remove it." for keys in unused]
        findings.problems += [Problem(source.origin, as_message(message)) for message in messages]
