"""Which files make up which comparison, and how each comparison says that it was evaluated."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import polars as pl

from kcstats.base.errors import nearest
from kcstats.config.settings import Configuration, current_name
from kcstats.ingest.columns.constants import constant_text, unused_selections
from kcstats.ingest.findings import REGISTER_KINDS, Findings, Problem
from kcstats.ingest.intake import Intake
from kcstats.ingest.readers.cells import Remark

col = pl.col
Declare = Callable[[str], dict[str, Any]]  # options for a comparison, beyond its manifests'


def origins_by_comparison(rows: pl.DataFrame, findings: Findings) -> dict[str, list[int]]:
    """Several files may share a comparison that they name.

    Two that only happen to be called alike may not.
    """
    origins_of: dict[str, list[int]] = defaultdict(list)
    seen = rows.group_by("comparison", "origin").agg(col("measured").any()).sort("comparison", "origin")
    measured = set(seen.filter("measured")["comparison"])
    for name, origin, _ in seen.iter_rows():
        origins_of[name].append(origin)
    for name, numbers in origins_of.items():
        paths = sorted({findings.origins[number].path for number in numbers})
        if len(paths) > 1 and any(findings.origins[number].named_by_file for number in numbers):
            message = (
                f"{' and '.join(paths[:5])} each make a comparison called '{name}'. Rename or remove one; "
                "or, if they are parts of one comparison, name it in a `comparison` column in each."
            )
            findings.problems += [
                Problem(number, "error", message, None, "comparison", name) for number in numbers
            ]
        elif name not in measured:
            findings.problems.append(
                Problem(
                    numbers[0],
                    "error",
                    "No row has a value. Fill them in, or remove the table.",
                    None,
                    "value",
                    name,
                )
            )
    return origins_of


def comparisons_by_bundle(intake: Intake, origins_of: dict[str, list[int]]) -> dict[int, list[str]]:
    findings = intake.findings
    found: dict[int, dict[str, None]] = defaultdict(dict)
    for name, numbers in origins_of.items():
        for number in numbers:
            found[findings.origins[number].bundle][name] = None
    for problem in findings.errors():
        origin = findings.origins[problem.origin]
        if origin.kind == "results" and origin.bundle not in found:  # unreadable, and known by its name alone
            stated = intake.manifests[origin.bundle].constants.get("comparison")
            found[origin.bundle][origin.default_comparison if stated is None else constant_text(stated)] = (
                None
            )
    for source in intake.sources:
        if source.bundle not in found and source.kinds - {*REGISTER_KINDS}:
            message = (
                "There are no results beside this table. Name it after its results file: "
                f"{source.file.stem}.csv is missing or empty."
            )
            findings.remark(source.origin, Remark("error", message))
        elif (
            source.file.kind == "manifest"
            and intake.manifests[source.bundle].where
            and source.bundle in found
        ):
            used = {
                text
                for number, text in findings.selections
                if findings.origins[number].bundle == source.bundle
            }
            for selectors in unused_selections(intake.manifests[source.bundle], used):
                findings.remark(
                    source.origin,
                    Remark("error", f"No result matches [[where]] {selectors}. Correct it, or remove it."),
                )
    return {bundle: list(names) for bundle, names in found.items()}


def declared_options(
    intake: Intake,
    origins_of: dict[str, list[int]],
    results: pl.DataFrame,
    references: pl.DataFrame | None,
    configuration: Configuration,
    declare: Declare | None,
) -> dict[str, dict[str, Any]]:
    """Each comparison's own options: its manifest's, else `given` if it has references, else its format's."""
    findings = intake.findings
    of_format = {source.file.path: source.declared for source in intake.sources}
    of_manifest = {
        source.bundle: source.origin for source in intake.sources if source.file.kind == "manifest"
    }
    with_references = set() if references is None else set(references["comparison"].unique())
    declared = {}
    for name, numbers in origins_of.items():
        own: dict[str, Any] = {}
        blamed = numbers[0]
        for bundle in sorted({findings.origins[number].bundle for number in numbers} & of_manifest.keys()):
            stated, blamed = intake.manifests[bundle].stated(), of_manifest[bundle]
            if clash := [key for key in stated if own.get(key, stated[key]) != stated[key]]:
                findings.problems.append(
                    Problem(
                        blamed,
                        "error",
                        f"Another manifest of '{name}' gives another `{clash[0]}`. Make them agree.",
                        comparison=name,
                    )
                )
            own |= stated
        own |= declare(name) if declare else {}
        own = (
            of_format[findings.origins[numbers[0]].path]
            | ({"reference": "given"} if name in with_references else {})
            | own
        )
        if (
            own.get("reference") == "given"
            and name not in with_references
            and not findings.refused({findings.origins[blamed].bundle: [name]})
        ):
            findings.problems.append(
                Problem(
                    blamed,
                    "error",
                    'reference = "given" needs a references table. Add NAME.references.csv.',
                    comparison=name,
                )
            )
        if "reference_lab" in own:
            own["reference_lab"] = current_name(own["reference_lab"], configuration.aliases)
            labs = results.filter(col("comparison") == name)["lab"].unique().sort().to_list()
            if labs and own["reference_lab"].lower() not in map(str.lower, labs):
                message = (
                    f"reference_lab: there is no lab '{own['reference_lab']}'. "
                    f"{nearest(own['reference_lab'], labs)}"
                )
                findings.problems.append(Problem(blamed, "error", message, comparison=name))
        if "linking_labs" in own:
            own["linking_labs"] = [current_name(lab, configuration.aliases) for lab in own["linking_labs"]]
        declared[name] = own
    return declared
