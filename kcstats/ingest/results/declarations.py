"""How each comparison says that it was evaluated.

Its manifests have the last word; before them come its given references, and before those its file's format.
The exception is a table of finished degrees of equivalence. Its values have had their reference taken from
them, so nothing can give it another.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from kcstats.base.errors import nearest
from kcstats.base.labs import current_name
from kcstats.base.messages import as_message
from kcstats.ingest.findings import Findings, Problem
from kcstats.ingest.intake import Intake
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.point_entries import selected_by

col = pl.col

StatedOptions = dict[str, Any]
Declare = Callable[[str], StatedOptions]  # a caller's options for a comparison, over those of its manifests
_PUBLISHED = "published"


@dataclass
class Declared:
    """What is said of one comparison."""

    comparison: str
    of_format: StatedOptions
    stated: StatedOptions  # by its manifests and the caller
    origin: int  # the file to blame: its manifest, if it has one

    @property
    def is_published(self) -> bool:
        """Whether its values are finished degrees of equivalence."""
        return _PUBLISHED in (self.of_format.get("reference"), self.stated.get("reference"))

    def options(self, has_references: bool) -> StatedOptions:
        """All that holds for it."""
        if self.is_published:
            return self.of_format | self.stated | {"reference": _PUBLISHED}
        return self.of_format | ({"reference": "given"} if has_references else {}) | self.stated

    def report(self, findings: Findings, message: str, severity: str = "error") -> None:
        """A problem of this declaration."""
        findings.problems.append(
            Problem(self.origin, as_message(message, severity), comparison=self.comparison)
        )


def read_declarations(
    intake: Intake, origins_of: dict[str, list[int]], aliases: dict[str, str], declare: Declare | None
) -> list[Declared]:
    """One declaration for each comparison, from all the files that it lies in."""
    findings = intake.findings
    of_format = {source.file.path: source.declared for source in intake.sources}
    manifest_of = {
        source.bundle: source.origin for source in intake.sources if source.file.kind == "manifest"
    }
    declarations = []
    for name, numbers in origins_of.items():
        origins = [findings.origins[number] for number in numbers]
        declaration = Declared(name, of_format[origins[0].path], {}, numbers[0])
        if len({of_format[origin.path].get("reference") == _PUBLISHED for origin in origins}) > 1:
            message = (
                "Finished degrees of equivalence and raw results cannot be one comparison. Name them apart."
            )
            declaration.report(findings, message)
        for bundle in sorted({origin.bundle for origin in origins} & manifest_of.keys()):
            declaration.origin = manifest_of[bundle]
            _add_manifest(declaration, intake.manifests[bundle].stated(), findings)
        stated = declaration.stated | (declare(name) if declare else {})
        declaration.stated = _with_current_names(stated, aliases)
        declarations.append(declaration)
    return declarations


def _add_manifest(declaration: Declared, stated: StatedOptions, findings: Findings) -> None:
    clashes = [key for key, value in stated.items() if declaration.stated.get(key, value) != value]
    if clashes:
        message = (
            f"Another manifest of '{declaration.comparison}' gives another `{clashes[0]}`. Make them agree."
        )
        declaration.report(findings, message)
    declaration.stated |= stated


def _with_current_names(stated: StatedOptions, aliases: dict[str, str]) -> StatedOptions:
    renamed = dict(stated)
    if "reference_lab" in stated:
        renamed["reference_lab"] = current_name(stated["reference_lab"], aliases)
    if "linking_labs" in stated:
        renamed["linking_labs"] = [current_name(lab, aliases) for lab in stated["linking_labs"]]
    if "points" in stated:
        renamed["points"] = [_with_current_names(entry, aliases) for entry in stated["points"]]
    return renamed


def check_declarations(
    declarations: list[Declared],
    results: pl.DataFrame,
    with_references: set[str],
    refused: set[str],
    findings: Findings,
) -> None:
    """Refuse a declaration that names what is not there. A refused comparison may have lost just that."""
    sound = [declaration for declaration in declarations if declaration.comparison not in refused]
    for declaration in sound:
        stated = declaration.stated
        if declaration.is_published:
            _check_published(declaration, findings)
            continue
        for options in (stated, *stated.get("points", [])):
            _check_reference(declaration, options, results, with_references, findings)
    _check_entries([each for each in declarations if each.stated.get("points")], results, refused, findings)


def _check_reference(
    declaration: Declared,
    options: StatedOptions,
    results: pl.DataFrame,
    with_references: set[str],
    findings: Findings,
) -> None:
    """`options` are the declaration's own, or an entry of its [[points]]."""
    needs_table = options.get("reference") == "given" and declaration.comparison not in with_references
    lab = options.get("reference_lab")
    if not (needs_table or lab):
        return
    own = results.select(*POINT_KEY, "lab").filter(col("comparison") == declaration.comparison)
    if own.filter(selected_by(options)).is_empty():  # the entry is meant for another comparison
        return
    if needs_table:
        declaration.report(findings, 'reference = "given" needs a references table. Add NAME.references.csv.')
    labs = own["lab"].unique().sort().to_list()
    if lab and lab.lower() not in map(str.lower, labs):
        declaration.report(findings, f"reference_lab: there is no lab '{lab}'. {nearest(lab, labs)}")


def _check_published(declaration: Declared, findings: Findings) -> None:
    if declaration.stated.get("points"):
        message = "Finished degrees of equivalence have no reference to declare. Remove [[points]]."
        declaration.report(findings, message)
    if (method := declaration.stated.get("reference", _PUBLISHED)) != _PUBLISHED:
        message = (
            f'reference = "{method}" is not used: the table holds finished degrees of equivalence, '
            "from which no reference can be computed."
        )
        declaration.report(findings, message, "warning")


def _check_entries(
    declarations: list[Declared], results: pl.DataFrame, refused: set[str], findings: Findings
) -> None:
    """An entry of [[points]] must match a point, in any comparison that its manifest stands beside."""
    if not declarations:
        return
    points = results.select(*POINT_KEY, "unit").unique()
    by_manifest: dict[tuple[int, str], list[Declared]] = {}
    for declaration in declarations:
        bundle = findings.origins[declaration.origin].bundle
        by_manifest.setdefault((bundle, str(declaration.stated["points"])), []).append(declaration)
    for siblings in by_manifest.values():
        names = [declaration.comparison for declaration in siblings]
        own = points.filter(col("comparison").is_in(names))
        for entry in siblings[0].stated["points"]:
            matched = own.filter(selected_by(entry))
            keys = {key: entry[key] for key in POINT_KEY if key in entry}
            if matched.is_empty() and refused.isdisjoint(names):
                message = f"No result matches [[points]] {keys}. Correct it, or remove it."
            elif "u_ref" in entry and matched["unit"].n_unique() > 1:
                message = f"[[points]] {keys} gives one u_ref for several units. Give an entry for each."
            else:
                continue
            findings.problems.append(Problem(siblings[0].origin, as_message(message)))
