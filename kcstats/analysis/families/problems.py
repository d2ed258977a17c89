"""What a user should know about a batch's families. It needs no fit, and names no scenario."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from kcstats.analysis.choices import choices_of
from kcstats.analysis.declared import declared_at_points
from kcstats.analysis.families.kinship import Kinship
from kcstats.analysis.families.places import UNMATCHED, Places, first_with, labels_of, numbered
from kcstats.config.settings import Configuration
from kcstats.stats.methods import METHODS
from kcstats.stats.points import Bools, Ints
from kcstats.tables import inputs
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import Frames, conform, empty, natural_key, table_in

_LINK_KEYS = ("linked_to", "linking_labs", "link_scale")
_MOST_NAMED = 8  # points in one message
_NO_CORRELATION = (
    "Several results of a lab are combined, and neither lab_correlation nor u_random says how much of its "
    "error persists between them. None is assumed, which can fail honest labs far too often. "
    "State lab_correlation in the manifest, even if it is 0."
)


@dataclass(frozen=True, order=True)
class _FamilyProblem:
    comparison: int
    severity: str
    message: str


def family_problems(frames: Frames, configuration: Configuration, known: Iterable[str] = ()) -> pl.DataFrame:
    """Rows of `problems`, from `inputs.RESULTS` and `inputs.COMPARISONS`.

    `known` names the archive's other comparisons, of which a missing parent may be a misspelling.
    """
    results, comparisons = table_in(frames, inputs.RESULTS), table_in(frames, inputs.COMPARISONS)
    wider = [name for name, method in METHODS.items() if method.scope != "point"]
    is_declared = comparisons["declared"].str.contains_any([*_LINK_KEYS, *wider]).any()
    is_chosen = any(scenario.reference in wider for scenario in configuration.scenarios.values())
    if results.is_empty() or not (is_declared or is_chosen):
        return empty(inputs.PROBLEMS)

    batch, known = BatchArrays(results, table_in(frames, inputs.COVARIANCES)), list(known)
    declared = declared_at_points(batch.points, comparisons)
    found: set[_FamilyProblem] = set()
    seen: set[bytes] = set()
    links_reported = False
    for name in configuration.scenarios:
        kinship = Kinship(batch, comparisons, choices_of(declared, configuration, name))
        unstated = np.array([each.lab_correlation is None for each in kinship.options])
        shape = np.concatenate([kinship.linked, kinship.joint, kinship.curve, unstated]).tobytes()
        if shape in seen:
            continue
        seen.add(shape)
        links = _LinkingResults(Places(batch, kinship))
        if kinship.linked.any() and not links_reported:
            found.update(links.problems(known))
            links_reported = True
        if unstated.any():
            found.update(_FamilyProblem(each, "warning", _NO_CORRELATION) for each in links.unsure(unstated))

    problems = sorted(found.union(_idle_settings(kinship, declared)))
    rows = batch.starts[kinship.first_point[[problem.comparison for problem in problems]]]
    return conform(
        inputs.PROBLEMS,
        {
            "severity": [problem.severity for problem in problems],
            "path": results["source"].gather(rows),
            "comparison": results["comparison"].gather(rows),
            "message": [problem.message for problem in problems],
        },
        source_row=None,
        column_name=None,
    )


def _idle_settings(kinship: Kinship, declared: pl.Series) -> Iterator[_FamilyProblem]:
    """Settings of a link that no scenario can use. `declared` has each point's JSON."""
    for comparison, text in enumerate(declared.gather(kinship.first_point)):
        said = json.loads(text)
        stated = " and ".join(key for key in _LINK_KEYS if key in said)
        if stated and "linked_to" not in said:
            message = f'Nothing is linked by {stated} alone. Name the parent with linked_to = "NAME".'
            yield _FamilyProblem(comparison, "warning", message)
        elif stated and METHODS[kinship.options[comparison].reference].published:
            message = (
                "Finished degrees of equivalence are taken as they are, and are not linked again. "
                "Remove linked_to, or give the labs' results instead."
            )
            yield _FamilyProblem(comparison, "warning", message)


class _LinkingResults:
    """The results that link, as far as the input shows."""

    def __init__(self, places: Places) -> None:
        self.places, self.kinship, self.batch = places, places.kinship, places.batch
        included = self.batch.results["included"].to_numpy()
        self.labs = places.gathered(places.rows_of(self.kinship.member[self.kinship.of_point]), included)
        self.is_child: Bools = self.kinship.generation[self.kinship.of_point] > 0
        rows = places.rows_of(self.is_child & (places.parent_level != UNMATCHED))
        partner = places.partners(rows, self.labs, included)
        self.rows, self.partner = rows[partner != UNMATCHED], partner[partner != UNMATCHED]
        self.comparison = places.comparison_of_row[self.rows]

    def problems(self, known: list[str]) -> Iterator[_FamilyProblem]:
        kinship = self.kinship
        for child in np.flatnonzero(kinship.outcome).tolist():
            message = f"'{kinship.names[child]}' is not assessed: {kinship.reason(child)}."
            yield _FamilyProblem(child, "warning", f"{message} {kinship.remedy(child, known)}")
        yield from self._linking_labs()
        yield from self._unlinked_points()
        yield from self._units()

    def _link(self, child: int) -> str:
        return f"The link of '{self.kinship.names[child]}' to '{self.kinship.options[child].linked_to}'"

    def _linking_labs(self) -> Iterator[_FamilyProblem]:
        labs_of = dict(self.places.labs_by(self.comparison, self.rows).iter_rows())
        for child in np.flatnonzero(self.kinship.generation > 0).tolist():
            labs = labs_of.get(child, [])
            if labs:
                yield _FamilyProblem(
                    child, "note", f"{self._link(child)} has the linking labs {', '.join(labs)}."
                )
            named = self.kinship.options[child].linking_labs or ()
            linking = {lab.casefold() for lab in labs} if named else set()
            if idle := [lab for lab in named if lab.casefold() not in linking]:
                yield _FamilyProblem(
                    child,
                    "warning",
                    f"{self._link(child)} cannot use {', '.join(idle)} of linking_labs. A linking lab needs "
                    "an included result here and one at the same point of the parent. Check the spelling.",
                )

    def _unlinked_points(self) -> Iterator[_FamilyProblem]:
        unmatched = self.is_child & (self.places.parent_level == UNMATCHED)
        for child, points in self._named_points(unmatched, "condition", "point").items():
            yield _FamilyProblem(
                child,
                "warning",
                f"{self._link(child)} leaves unmatched points, which are not assessed: {points}. "
                "Spell condition and point as the parent does.",
            )
        has_link = np.bincount(self.batch.point_of[self.rows], minlength=len(unmatched)) > 0
        unlinked = self.is_child & ~unmatched & ~has_link
        for child, points in self._named_points(unlinked, "artefact", "condition", "point").items():
            yield _FamilyProblem(
                child,
                "warning",
                f"{self._link(child)} has no linking lab at some points, which are not assessed: {points}. "
                "Each artefact needs an included result of a lab that the parent includes, or that "
                "linking_labs names. If a lab was renamed, add it to [aliases].",
            )

    def _named_points(self, points: Bools, *keys: str) -> dict[int, str]:
        """For each comparison that has some of these points, their names."""
        at = np.flatnonzero(points)
        names: dict[int, set[str]] = {}
        labels = self.batch.points.select(keys)[at].iter_rows()
        for comparison, label in zip(self.kinship.of_point[at].tolist(), labels, strict=True):
            names.setdefault(comparison, set()).add(" / ".join(filter(None, label)) or "its unnamed point")
        return {comparison: _listed(sorted(each, key=natural_key)) for comparison, each in names.items()}

    def _units(self) -> Iterator[_FamilyProblem]:
        places, point_of, unit = self.places, self.batch.point_of, self.places.units.number
        theirs, ours = point_of[self.labs.first[self.partner]], point_of[self.rows]
        differing = np.flatnonzero(unit[theirs] != unit[ours])
        at = differing[
            first_with(numbered(self.comparison[differing], unit[theirs[differing]], unit[ours[differing]]))
        ]
        for place, scale in zip(at, places.link_scales(theirs[at], ours[at]), strict=True):
            child = int(self.comparison[place])
            old, new = places.units.texts[unit[theirs[place]]], places.units.texts[unit[ours[place]]]
            if self.kinship.options[child].link_scale == "relative":
                continue
            if not (old and new):
                message = f"takes both to be in '{old or new}', since the other states no unit. State it."
                yield _FamilyProblem(child, "warning", f"{self._link(child)} {message}")
            elif np.isnan(scale):
                message = (
                    f"cannot convert '{old}' into '{new}', so those points are not assessed. "
                    'Correct the unit, or set link_scale = "relative".'
                )
                yield _FamilyProblem(child, "warning", f"{self._link(child)} {message}")

    def unsure(self, unstated: Bools) -> list[int]:
        """The comparisons that combine results of a lab without knowing how much of its error persists."""
        places, kinship, labs = self.places, self.kinship, self.labs
        silent = np.isnan(self.batch["u_random"]) & unstated[places.comparison_of_row]
        group_is_silent = np.bincount(labs.group, silent[labs.rows]) > 0
        combined = labs.first[group_is_silent & (np.bincount(labs.group) > 1)]
        linking = self.rows[unstated[self.comparison] & (silent[self.rows] | group_is_silent[self.partner])]
        on_curves = self._repeated_on_curves(kinship.curve & ~kinship.linked[kinship.of_point])
        rows = np.concatenate([combined, linking, on_curves[silent[on_curves]]])
        comparisons: list[int] = np.flatnonzero(np.bincount(places.comparison_of_row[rows])).tolist()
        return comparisons

    def _repeated_on_curves(self, points: Bools) -> Ints:
        places, rows = self.places, self.places.rows_of(points)
        point, artefact = self.batch.point_of[rows], labels_of(self.batch.points["artefact"]).number
        lab = numbered(
            places.comparison_of_row[rows], artefact[point], places.condition[point], places.lab[rows]
        )
        return rows[np.bincount(lab)[lab] > 1]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(names[:_MOST_NAMED]) + more
