"""Find how each comparison says that it was evaluated, and check that against its results.

A file's format may imply a method. Given reference values overrule that, and a manifest overrules both. The
one exception is a table of finished degrees of equivalence. Their reference value has been subtracted
already, so nothing can give them another.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from kcstats.base.errors import suggestion
from kcstats.base.labs import current_name, lab_key
from kcstats.base.messages import Message
from kcstats.config.manifest import Manifest
from kcstats.ingest.findings import Findings
from kcstats.ingest.intake import Intake
from kcstats.ingest.results.attach import Archive
from kcstats.ingest.results.references import equals_weighted_mean
from kcstats.messages.results import ComparisonFiles, GivenReference, ManifestEntry
from kcstats.tables import inputs
from kcstats.tables.declare import PLACE_KEY, POINT_KEY
from kcstats.tables.frames import from_rows, spelt_as
from kcstats.tables.point_entries import selected_by

col = pl.col

StatedOptions = dict[str, Any]
Declare = Callable[[str], StatedOptions]  # gives a caller's options for a comparison, which overrule its own
_PUBLISHED = "published"


@dataclass
class Declared:
    """This class holds what the input says about the evaluation of one comparison."""

    comparison: str
    of_format: StatedOptions
    stated: StatedOptions  # by its manifests and by the caller
    origin: int  # the file that a message points at: the manifest, if there is one
    entries_as_typed: str = ""  # its [[points]], before they were spelt as the results are
    has_references: bool = False
    of_references: StatedOptions = field(default_factory=dict)  # what its given reference values imply
    thresholds: dict[str, float] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    on_claims: dict[str, Any] = field(default_factory=dict)  # its [supports], if a manifest has one

    @property
    def is_published(self) -> bool:
        """Return whether its values are finished degrees of equivalence."""
        return _PUBLISHED in (self.of_format.get("reference"), self.stated.get("reference"))

    @property
    def gives_own_uncertainties(self) -> bool:
        """Return whether it is a published table that says what kind of reference value it had."""
        return self.is_published and "published_reference" in self.stated

    @property
    def is_quantity(self) -> bool | None:
        """What it states with the key `is_quantity`. That cannot hold for a star or a published table."""
        if self.is_published or "against" in self.stated:
            return None
        stated: bool | None = self.stated.get("is_quantity")
        return stated

    def options(self) -> StatedOptions:
        """Return all the options that hold for the comparison."""
        if self.is_published:
            return self.of_format | self.stated | {"reference": _PUBLISHED}
        if "reference" in self.stated:
            return self.of_format | self.stated
        options = self.of_format | self.of_references | self.stated
        if "points" in self.of_references:  # the first entry that matches a point wins
            options["points"] = [*self.stated.get("points", []), *self.of_references["points"]]
        return options

    def report(self, message: Message, findings: Findings) -> None:
        """Record a problem with this declaration."""
        findings.report(self.origin, message, comparison=self.comparison)


def read_declarations(
    intake: Intake, origins_of: dict[str, list[int]], aliases: dict[str, str], declare: Declare | None
) -> list[Declared]:
    """Return one declaration for each comparison, gathered from all the files that hold it."""
    findings = intake.findings
    of_format = {source.file.path: source.declared for source in intake.sources}
    manifest_of = {
        source.bundle: source.origin for source in intake.sources if source.file.kind == "manifest"
    }
    declarations = []
    for name, numbers in origins_of.items():
        origins = [findings.origins[number] for number in numbers]
        declared = Declared(name, of_format[origins[0].path], {}, numbers[0])
        are_published = [of_format[origin.path].get("reference") == _PUBLISHED for origin in origins]
        if any(are_published) and not all(are_published):
            declared.report(ComparisonFiles.PUBLISHED_AND_RAW(), findings)
        for bundle in sorted({origin.bundle for origin in origins} & manifest_of.keys()):
            declared.origin = manifest_of[bundle]
            _add_manifest(declared, intake.manifests[bundle], findings)
        if declare:
            declared.stated |= declare(name)
        declared.stated = _with_current_names(declared.stated, aliases)
        declarations.append(declared)
    return declarations


def _add_manifest(declared: Declared, manifest: Manifest, findings: Findings) -> None:
    """Add what one manifest states. It must agree with the other manifests of the same comparison."""
    thresholds = manifest.thresholds.model_dump(exclude_unset=True) if manifest.thresholds else {}
    sections: list[tuple[dict[str, Any], dict[str, Any]]] = [
        (declared.stated, manifest.stated()),
        (declared.thresholds, thresholds),
        (declared.tags, manifest.tags),
        (declared.on_claims, {"supports": manifest.supports} if manifest.supports else {}),
    ]
    for known, stated in sections:
        differing = [key for key, value in stated.items() if known.get(key, value) != value]
        if differing:
            message = ManifestEntry.OTHER_MANIFEST_DIFFERS(comparison=declared.comparison, key=differing[0])
            declared.report(message, findings)
        known.update(stated)


def tags_table(declarations: list[Declared], refused: set[str]) -> pl.DataFrame:
    """Return the table `comparison_tags` for the comparisons that are not refused."""
    rows = []
    for declared in declarations:
        if declared.comparison not in refused:
            for name, value in sorted(declared.tags.items()):
                rows.append({"comparison": declared.comparison, "name": name, "value": value})
    return from_rows(inputs.COMPARISON_TAGS, rows)


def _with_current_names(stated: StatedOptions, aliases: dict[str, str]) -> StatedOptions:
    renamed = dict(stated)
    for key in ("reference_lab", "against"):
        if key in stated:
            renamed[key] = current_name(stated[key], aliases)
    if "linking_labs" in stated:
        renamed["linking_labs"] = [current_name(lab, aliases) for lab in stated["linking_labs"]]
    if isinstance(stated.get("link_weights"), dict):
        renamed["link_weights"] = {}
        for lab, weight in stated["link_weights"].items():
            name = current_name(lab, aliases)
            renamed["link_weights"][name] = renamed["link_weights"].get(name, 0) + weight
    if "points" in stated:
        renamed["points"] = [_with_current_names(entry, aliases) for entry in stated["points"]]
    return renamed


def respell_entries(declarations: list[Declared], archive: Archive) -> None:
    """Spell the conditions and points in each entry of [[points]] as the results do."""
    keys = ("condition", "point")
    for declared in declarations:
        entries = declared.stated.get("points", [])
        if not entries:
            continue
        declared.entries_as_typed = str(entries)
        labels = pl.DataFrame(entries, schema=dict.fromkeys(keys, pl.String))
        labels = spelt_as(labels.with_columns(comparison=pl.lit(declared.comparison)), archive.points)
        for entry, respelt in zip(entries, labels.iter_rows(named=True), strict=True):
            entry.update({key: respelt[key] for key in keys if key in entry})


def declare_references(declarations: list[Declared], references: pl.DataFrame, archive: Archive) -> None:
    """Let given reference values decide the method of each comparison that states none.

    The method `given` takes a reference value as independent of the results. That is wrong if a pilot has
    written the weighted mean of those results beside them. So there the weighted mean is evaluated instead.
    """
    with_references = set(references["comparison"].unique())
    references = references.with_columns(is_own_mean=equals_weighted_mean(references, archive.results))
    with_own_mean = references.filter(col("is_own_mean").any().over("comparison"))
    references_of = with_own_mean.partition_by("comparison", as_dict=True)
    for declared in declarations:
        if declared.comparison not in with_references or declared.is_published:
            continue
        declared.has_references = True
        declared.of_references = {"reference": "given"}
        own_references = references_of.get((declared.comparison,))
        if own_references is not None and declared.stated.get("reference", "given") == "given":
            _use_weighted_mean(declared, own_references, archive)


def _use_weighted_mean(declared: Declared, references: pl.DataFrame, archive: Archive) -> None:
    """Declare the weighted mean for the points whose reference `is_own_mean`, if that leaves no doubt."""
    findings = archive.findings
    equal, others = references.filter("is_own_mean"), references.filter(~col("is_own_mean"))
    # Among many points, a few independent references will equal the mean by chance.
    may_be_chance = equal.height < others.height
    if "reference" in declared.stated or not equal["is_beside"].all():
        if not may_be_chance:
            findings.flag(equal, True, "x_ref", GivenReference.STATED_BUT_EQUALS_MEAN)
    elif may_be_chance:
        findings.flag(equal, True, "x_ref", GivenReference.MAY_BE_OWN_MEAN)
    else:
        findings.flag(equal, True, "x_ref", GivenReference.IS_OWN_MEAN)
        declared.of_references = {"reference": "weighted_mean"}
        if others.height:
            points = archive.points.select(PLACE_KEY)[others["point_index"].sort()]
            declared.of_references["points"] = points.with_columns(reference=pl.lit("given")).to_dicts()


def check_declarations(
    declarations: list[Declared], results: pl.DataFrame, refused: set[str], findings: Findings
) -> None:
    """Refuse a declaration that names a lab, point or table that is not there.

    A comparison that is refused already is not checked, because it may have lost the very thing named.
    """
    for declared in declarations:
        if declared.comparison in refused:
            continue
        if declared.is_published:
            _check_published(declared, findings)
            continue
        for options in (declared.stated, *declared.stated.get("points", [])):
            _check_reference(declared, options, results, findings)
    with_entries = [declared for declared in declarations if declared.stated.get("points")]
    if with_entries:
        _check_entries(with_entries, results, refused, findings)


def _check_reference(
    declared: Declared, options: StatedOptions, results: pl.DataFrame, findings: Findings
) -> None:
    """Check the options of a whole comparison, or those of one entry of its [[points]]."""
    lacks_table = options.get("reference") == "given" and not declared.has_references
    lab = options.get("reference_lab")
    if not (lacks_table or lab):
        return
    own_results = results.select(*POINT_KEY, "lab").filter(comparison=declared.comparison)
    if own_results.filter(selected_by(options)).is_empty():  # the entry is meant for another comparison
        return
    if lacks_table:
        declared.report(ManifestEntry.NEEDS_REFERENCES(), findings)
    labs = own_results["lab"].unique().sort().to_list()
    if lab and lab_key(lab) not in map(lab_key, labs):
        declared.report(
            ManifestEntry.UNKNOWN_REFERENCE_LAB(lab=lab, suggestion=suggestion(lab, labs)), findings
        )


def _check_published(declared: Declared, findings: Findings) -> None:
    if any(entry.keys() - {*POINT_KEY, "u_ref"} for entry in declared.stated.get("points", [])):
        declared.report(ManifestEntry.POINTS_OF_PUBLISHED(), findings)
    method = declared.stated.get("reference", _PUBLISHED)
    if method != _PUBLISHED:
        declared.report(ManifestEntry.METHOD_OF_PUBLISHED(method=method), findings)


def _check_entries(
    declarations: list[Declared], results: pl.DataFrame, refused: set[str], findings: Findings
) -> None:
    """Check that each entry of [[points]] matches a point, in any comparison that its manifest describes."""
    points = results.select(*POINT_KEY, "unit").unique()
    by_manifest: dict[tuple[int, str], list[Declared]] = defaultdict(list)
    for declared in declarations:
        by_manifest[findings.origins[declared.origin].bundle, declared.entries_as_typed].append(declared)

    for described in by_manifest.values():
        manifest = described[0].origin
        names = [declared.comparison for declared in described]
        own_points = points.filter(col("comparison").is_in(names))
        # Each comparison has the entry in its own spelling.
        for spellings in zip(*(declared.stated["points"] for declared in described), strict=True):
            entry = spellings[0]
            distinct_spellings = {str(spelling): spelling for spelling in spellings}.values()
            matched = own_points.filter(pl.any_horizontal(map(selected_by, distinct_spellings)))
            keys = ", ".join(f"{key} = {entry[key]!r}" for key in POINT_KEY if key in entry)
            if matched.is_empty() and refused.isdisjoint(names):
                findings.report(manifest, ManifestEntry.MATCHES_NOTHING(section="points", keys=keys))
            elif "u_ref" in entry and matched["unit"].n_unique() > 1:
                findings.report(manifest, ManifestEntry.U_REF_FOR_SEVERAL_UNITS(keys=keys))
