"""What a user should know about the links and groups of a batch.

These problems show in the input, so they are found without any fit, and `kcstats check` can print them.
"""

import difflib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from kcstats.analysis.declared import declared_at_points, options_at_points
from kcstats.analysis.families.matching import Matching
from kcstats.analysis.families.tree import FamilyTree
from kcstats.base.labs import lab_key
from kcstats.base.messages import Message, Wording
from kcstats.config.settings import Configuration
from kcstats.messages.analysis import LinkProblem
from kcstats.stats.linear.indexing import NOT_FOUND, any_by, first_places, numbered
from kcstats.stats.methods import METHODS
from kcstats.stats.options import LINK_OPTIONS
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Ints
from kcstats.tables import inputs
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import Frames, conform, empty, natural_key, table_in

_MOST_POINTS_NAMED = 8  # in one message
_REMEDIES = {
    Outcome.PARENT_MISSING: LinkProblem.ADD_PARENT,
    Outcome.PARENT_REFUSED: LinkProblem.CORRECT_PARENT,
    Outcome.PARENT_NOT_ASSESSED: LinkProblem.CORRECT_PARENT,
    Outcome.LINK_CYCLE: LinkProblem.BREAK_CYCLE,
    Outcome.LINK_ANONYMOUS: LinkProblem.NAME_THE_LABS,
}


class _Problem(NamedTuple):
    comparison: int
    message: Message


def family_problems(frames: Frames, configuration: Configuration, known: Iterable[str] = ()) -> pl.DataFrame:
    """Return the rows of `problems` about a batch's links and groups, under any of the scenarios.

    `known` names the other comparisons of the archive. A missing parent may be one of them, misspelt.
    """
    results, comparisons = table_in(frames, inputs.RESULTS), table_in(frames, inputs.COMPARISONS)
    if results.is_empty() or not _may_have_families(comparisons, configuration):
        return empty(inputs.PROBLEMS)

    batch = BatchArrays(results, table_in(frames, inputs.COVARIANCES))
    declared = declared_at_points(batch.points, comparisons)
    other_names = set(known)
    found: set[_Problem] = set()
    for tree in _distinct_trees(batch, comparisons, declared, configuration):
        links = _LinkChecks(Matching(batch, tree, results["included"].to_numpy()))
        found.update(links.problems(other_names))
        found.update(_unused_link_options(tree, declared))

    problems = sorted(found, key=_order)
    first_rows = batch.starts[first_places(batch.comparison_of_point)]
    rows = first_rows[[problem.comparison for problem in problems]]
    columns = {
        "severity": [problem.message.wording.severity for problem in problems],
        "path": results["source"].gather(rows),
        "comparison": results["comparison"].gather(rows),
        "message": [str(problem.message) for problem in problems],
    }
    return conform(inputs.PROBLEMS, columns, source_row=None, column_name=None)


def _order(problem: _Problem) -> tuple[int, str, str]:
    return problem.comparison, problem.message.wording.severity, problem.message.to_json()


def _may_have_families(comparisons: pl.DataFrame, configuration: Configuration) -> bool:
    """Return False if no manifest and no scenario asks for a link or a group. Most archives have none."""
    group_methods = [name for name, method in METHODS.items() if method.scope != "point"]
    if comparisons["declared"].str.contains_any([*LINK_OPTIONS, *group_methods]).any():
        return True
    return any(scenario.reference in group_methods for scenario in configuration.scenarios.values())


def _distinct_trees(
    batch: BatchArrays, comparisons: pl.DataFrame, declared: pl.Series, configuration: Configuration
) -> Iterator[FamilyTree]:
    """Yield the family tree of each scenario, unless an earlier one must give the same problems."""
    seen = set()
    for scenario in configuration.scenarios:
        tree = FamilyTree(batch, comparisons, options_at_points(declared, configuration, scenario))
        flags = [tree.linked, tree.across_artefacts, tree.across_set_points, _states_no_correlation(tree)]
        fingerprint = np.concatenate(flags).tobytes()
        if fingerprint not in seen:
            seen.add(fingerprint)
            yield tree


def _states_no_correlation(tree: FamilyTree) -> Bools:
    return np.array([options.lab_correlation is None for options in tree.options])


def _unused_link_options(tree: FamilyTree, declared: pl.Series) -> Iterator[_Problem]:
    """Yield a problem for each manifest whose options of a link no scenario can use."""
    for comparison, text in enumerate(declared.gather(tree.first_point)):
        manifest = json.loads(text)
        stated = [name for name in LINK_OPTIONS if name in manifest]
        if stated and "linked_to" not in stated:
            yield _Problem(comparison, LinkProblem.NO_PARENT_NAMED(settings=stated))
        elif stated and METHODS[tree.options[comparison].reference].published:
            yield _Problem(comparison, LinkProblem.ALREADY_FINISHED())


class _LinkChecks:
    """The checks of one family tree. They rest on the results that link, as far as the input shows them."""

    def __init__(self, matching: Matching) -> None:
        self._matching, self._tree, self._batch = matching, matching.tree, matching.batch
        comparison = self._tree.comparison_of_point
        self._combinations = matching.combinations(self._batch.rows_of(self._tree.is_member[comparison]))
        self._is_child: Bools = self._tree.generation[comparison] > 0  # for each point
        rows = self._batch.rows_of(self._is_child & (matching.parent_set_point != NOT_FOUND))
        partner = matching.partners(rows, self._combinations)
        # These three have an entry for each linking result.
        self._rows = rows[partner != NOT_FOUND]
        self._partner = partner[partner != NOT_FOUND]
        self._child = matching.comparison[self._rows]

    def problems(self, other_names: set[str]) -> Iterator[_Problem]:
        """Yield all problems. `other_names` are those of the comparisons in other batches."""
        yield from self._broken_links(other_names)
        yield from self._linking_labs()
        yield from self._points_without_link()
        yield from self._units()
        for comparison in self._combining_without_correlation().tolist():
            yield _Problem(comparison, LinkProblem.NO_LAB_CORRELATION())

    def _about_link(self, child: int, wording: Wording, **values: Any) -> _Problem:
        name, parent = self._tree.names[child], self._tree.options[child].linked_to
        return _Problem(child, wording(child=name, parent=parent, **values))

    def _broken_links(self, other_names: set[str]) -> Iterator[_Problem]:
        tree = self._tree
        for child in np.flatnonzero(tree.outcome).tolist():
            name, outcome, reason = tree.names[child], Outcome(tree.outcome[child]), tree.reasons[child]
            message = _REMEDIES[outcome](child=name, reason=reason)
            if outcome == Outcome.PARENT_MISSING:
                candidates = (tree.names_in_input | other_names) - {name}
                similar = difflib.get_close_matches(tree.options[child].linked_to or "", candidates, n=1)
                if similar:
                    message = LinkProblem.PARENT_MISSPELT(child=name, reason=reason, suggestion=similar[0])
            yield _Problem(child, message)

    def _linking_labs(self) -> Iterator[_Problem]:
        labs_of_child = self._matching.lab_names(self._rows, self._child)
        for child in np.flatnonzero(self._tree.generation > 0).tolist():
            labs = labs_of_child.get(child, [])
            if labs:
                yield self._about_link(child, LinkProblem.LINKING_LABS, labs=labs)
            keys = {lab_key(lab) for lab in labs}
            named = self._tree.options[child].linking_labs or ()
            unusable = [lab for lab in named if lab_key(lab) not in keys]
            if unusable:
                yield self._about_link(child, LinkProblem.UNUSABLE_LABS, labs=unusable)

    def _points_without_link(self) -> Iterator[_Problem]:
        unmatched = self._is_child & (self._matching.parent_set_point == NOT_FOUND)
        for child, names in self._names_of_points(unmatched, "condition", "point"):
            yield self._about_link(child, LinkProblem.UNMATCHED_POINTS, points=names)
        without_lab = self._is_child & ~unmatched
        without_lab[self._batch.point_of[self._rows]] = False
        for child, names in self._names_of_points(without_lab, "artefact", "condition", "point"):
            yield self._about_link(child, LinkProblem.NO_LINKING_LAB, points=names)

    def _names_of_points(self, chosen: Bools, *keys: str) -> Iterator[tuple[int, list[str | Message]]]:
        """Yield each comparison that has some of the chosen points, with the first few of their names."""
        points = np.flatnonzero(chosen)
        comparisons = self._tree.comparison_of_point[points].tolist()
        names_in: dict[int, set[str]] = defaultdict(set)
        for comparison, labels in zip(
            comparisons, self._batch.points.select(keys)[points].rows(), strict=True
        ):
            names_in[comparison].add(" / ".join(label for label in labels if label))
        for comparison, names in names_in.items():
            first_few = sorted(names, key=natural_key)[:_MOST_POINTS_NAMED]
            shown = [name or LinkProblem.UNNAMED_POINT() for name in first_few]
            if len(names) > len(first_few):
                shown.append(LinkProblem.MORE_POINTS(count=len(names) - len(first_few)))
            yield comparison, shown

    def _units(self) -> Iterator[_Problem]:
        """Yield a problem for each pair of units that an absolute link has to guess or cannot convert."""
        units = self._matching.units
        points = self._batch.point_of[self._rows]
        parent_points = self._batch.point_of[self._combinations.first_row[self._partner]]
        ours, theirs = units.number[points], units.number[parent_points]
        differing = np.flatnonzero(ours != theirs)
        examples = differing[
            first_places(numbered(self._child[differing], ours[differing], theirs[differing]))
        ]
        scales = self._matching.link_scales(parent_points[examples], points[examples])
        for example, scale in zip(examples, scales, strict=True):
            child = int(self._child[example])
            unit, parent_unit = units.texts[ours[example]], units.texts[theirs[example]]
            if self._tree.options[child].link_scale == "relative":
                continue
            if not unit or not parent_unit:
                yield self._about_link(child, LinkProblem.UNIT_ASSUMED, unit=unit or parent_unit)
            elif np.isnan(scale):
                yield self._about_link(child, LinkProblem.UNITS_DIFFER, unit=unit, parent_unit=parent_unit)

    def _combining_without_correlation(self) -> Ints:
        """Return the comparisons that combine results of a lab, and do not say how much persists."""
        matching, combinations = self._matching, self._combinations
        states_no_r = _states_no_correlation(self._tree)
        is_unknown = np.isnan(self._batch["u_random"]) & states_no_r[matching.comparison]  # for each result
        has_unknown = any_by(combinations.number, is_unknown[combinations.rows])  # for each combination

        at_one_set_point = combinations.first_row[has_unknown & (np.bincount(combinations.number) > 1)]
        in_links = self._rows[
            states_no_r[self._child] & (is_unknown[self._rows] | has_unknown[self._partner])
        ]
        on_curves = self._repeated_on_curves()
        rows = np.concatenate([at_one_set_point, in_links, on_curves[is_unknown[on_curves]]])
        return np.unique(matching.comparison[rows])

    def _repeated_on_curves(self) -> Ints:
        """Return the results whose lab has more than one result on their curve."""
        tree = self._tree
        rows = self._batch.rows_of(tree.across_set_points & ~tree.linked[tree.comparison_of_point])
        curve = self._matching.groups_across("point")[self._batch.point_of[rows]]
        lab_on_curve = numbered(curve, self._matching.lab[rows])
        return rows[np.bincount(lab_on_curve)[lab_on_curve] > 1]
