"""What a user should know about the links and groups of a batch.

These problems show in the input, so they are found without any fit, and `kcstats check` can print them.
"""

import difflib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kcstats.analysis.families.matching import Matching
from kcstats.analysis.families.tree import FamilyTree
from kcstats.base.labs import lab_key
from kcstats.base.messages import Message, Wording
from kcstats.messages.analysis import LinkProblem
from kcstats.stats.linear.indexing import NOT_FOUND, any_by, first_places, numbered
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Ints
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import natural_key

_MOST_POINTS_NAMED = 8  # in one message
_REMEDIES = {
    Outcome.PARENT_MISSING: LinkProblem.ADD_PARENT,
    Outcome.PARENT_REFUSED: LinkProblem.CORRECT_PARENT,
    Outcome.PARENT_NOT_ASSESSED: LinkProblem.CORRECT_PARENT,
    Outcome.LINK_CYCLE: LinkProblem.BREAK_CYCLE,
    Outcome.LINK_ANONYMOUS: LinkProblem.NAME_THE_LABS,
}


class Problem(NamedTuple):
    """A message about the comparison that has this number in its batch."""

    comparison: int
    message: Message


def link_problems(batch: BatchArrays, trees: list[FamilyTree], other_names: set[str]) -> Iterator[Problem]:
    """Yield the problems of each scenario's family tree. `other_names` are the other batches' comparisons."""
    seen = set()
    for tree in trees:
        # Most scenarios have the same links and groups, and so the same problems.
        flags = [tree.linked, tree.across_artefacts, tree.across_set_points, _states_no_correlation(tree)]
        fingerprint = np.concatenate(flags).tobytes()
        if fingerprint not in seen:
            seen.add(fingerprint)
            matching = Matching(batch, tree, batch.results["included"].to_numpy())
            yield from _LinkChecks(matching).problems(other_names)


def _states_no_correlation(tree: FamilyTree) -> Bools:
    return np.array([options.lab_correlation is None for options in tree.options])


class _LinkChecks:
    """The checks of one family tree. They rest on the results that link, as far as the input shows them."""

    def __init__(self, matching: Matching) -> None:
        self._matching = matching
        self._tree = matching.tree
        self._batch = matching.batch
        comparison = self._tree.comparison_of_point
        self._combinations = matching.combinations(self._batch.rows_of(self._tree.is_member[comparison]))
        self._is_child: Bools = self._tree.generation[comparison] > 0  # for each point
        rows = self._batch.rows_of(self._is_child & (matching.parent_set_point != NOT_FOUND))
        partner = matching.partners(rows, self._combinations)
        # These have an entry for each linking result.
        self._rows = rows[partner != NOT_FOUND]
        self._partner = partner[partner != NOT_FOUND]
        self._child = matching.comparison[self._rows]
        self._points = self._batch.point_of[self._rows]
        self._parent_points = self._batch.point_of[self._combinations.first_row[self._partner]]

    def problems(self, other_names: set[str]) -> Iterator[Problem]:
        """Yield all problems. `other_names` are those of the comparisons in other batches."""
        yield from self._broken_links(other_names)
        yield from self._linking_labs()
        yield from self._points_without_link()
        yield from self._units()
        yield from self._published_parents()
        yield from self._ratios_of_deviations()
        yield from self._only_set_points()
        for comparison in self._combining_without_correlation().tolist():
            yield Problem(comparison, LinkProblem.NO_LAB_CORRELATION())

    def _about_link(self, child: int, wording: Wording, **values: Any) -> Problem:
        name = self._tree.names[child]
        parent = self._tree.options[child].linked_to
        return Problem(child, wording(child=name, parent=parent, **values))

    def _broken_links(self, other_names: set[str]) -> Iterator[Problem]:
        tree = self._tree
        for child in np.flatnonzero(tree.outcome).tolist():
            name = tree.names[child]
            reason = tree.reasons[child]
            outcome = Outcome(tree.outcome[child])
            message = _REMEDIES[outcome](child=name, reason=reason)
            if outcome == Outcome.PARENT_MISSING:
                candidates = (tree.names_in_input | other_names) - {name}
                similar = difflib.get_close_matches(tree.options[child].linked_to or "", candidates, n=1)
                if similar:
                    message = LinkProblem.PARENT_MISSPELT(child=name, reason=reason, suggestion=similar[0])
            yield Problem(child, message)

    def _linking_labs(self) -> Iterator[Problem]:
        labs_of_child = self._matching.lab_names(self._rows, self._child)
        for child in np.flatnonzero(self._tree.generation > 0).tolist():
            labs = labs_of_child.get(child, [])
            if labs:
                yield self._about_link(child, LinkProblem.LINKING_LABS, labs=labs)
            keys = {lab_key(lab) for lab in labs}
            named = self._tree.options[child].named_linking_labs
            unusable = [lab for lab in named if lab_key(lab) not in keys]
            if unusable:
                yield self._about_link(child, LinkProblem.UNUSABLE_LABS, labs=unusable)

    def _points_without_link(self) -> Iterator[Problem]:
        matching = self._matching
        for child, lacking, name in matching.unknown_link_points:
            yield self._about_link(child, LinkProblem.UNKNOWN_LINK_POINT, comparison=lacking, point=name)
        unmatched = self._is_child & (matching.parent_set_point == NOT_FOUND)
        for child, names in self._names_of_points(unmatched & matching.is_linked, "condition", "point"):
            yield self._about_link(child, LinkProblem.UNMATCHED_POINTS, points=names)
        for child, names in self._names_of_points(matching.is_unlinked, "condition", "point"):
            yield self._about_link(child, LinkProblem.UNLINKED_POINTS, points=names)
        without_lab = self._is_child & ~unmatched & ~matching.linked_by(self._rows)
        for child, names in self._names_of_points(without_lab, "artefact", "condition", "point"):
            yield self._about_link(child, LinkProblem.NO_LINKING_LAB, points=names)

    def _names_of_points(self, chosen: Bools, *keys: str) -> Iterator[tuple[int, list[str | Message]]]:
        """Yield each comparison that has some of the chosen points, with the first few of their names."""
        points = np.flatnonzero(chosen)
        comparisons = self._tree.comparison_of_point[points].tolist()
        labels_of_points = self._batch.points.select(keys)[points].rows()
        names_in: dict[int, set[str]] = defaultdict(set)
        for comparison, labels in zip(comparisons, labels_of_points, strict=True):
            names_in[comparison].add(" / ".join(label for label in labels if label))
        for comparison, names in names_in.items():
            first_few = sorted(names, key=natural_key)[:_MOST_POINTS_NAMED]
            shown = [name or LinkProblem.UNNAMED_POINT() for name in first_few]
            if len(names) > len(first_few):
                shown.append(LinkProblem.MORE_POINTS(count=len(names) - len(first_few)))
            yield comparison, shown

    def _units(self) -> Iterator[Problem]:
        """Yield a problem for each pair of units that an absolute link has to guess or cannot convert."""
        units = self._matching.units
        points, parent_points = self._points, self._parent_points
        ours = units.number[points]
        theirs = units.number[parent_points]
        differing = np.flatnonzero((ours != theirs) & ~self._tree.is_relative[self._child])
        kind = numbered(self._child[differing], ours[differing], theirs[differing])
        examples = differing[first_places(kind)]
        scales = self._matching.link_scales(parent_points[examples], points[examples])
        for example, scale in zip(examples, scales, strict=True):
            child = int(self._child[example])
            unit = units.texts[ours[example]]
            parent_unit = units.texts[theirs[example]]
            if not unit or not parent_unit:
                yield self._about_link(child, LinkProblem.UNIT_ASSUMED, unit=unit or parent_unit)
            elif np.isnan(scale):
                yield self._about_link(child, LinkProblem.UNITS_DIFFER, unit=unit, parent_unit=parent_unit)

    def _published_parents(self) -> Iterator[Problem]:
        """Yield the problems of links to tables of published degrees of equivalence."""
        tree, children = self._tree, self._child
        to_published = tree.is_published[tree.parent[children]]
        lacks_u_ref = to_published & ~tree.knows_published_reference[self._parent_points]
        for child in np.unique(children[lacks_u_ref]).tolist():
            yield self._about_link(child, LinkProblem.PUBLISHED_WITHOUT_U_REF)
        lacks_relative_unit = to_published & (self._matching.link_bases(self._parent_points) == 0)
        for child in np.unique(children[lacks_relative_unit & tree.is_relative[children]]).tolist():
            yield self._about_link(child, LinkProblem.PUBLISHED_NOT_RELATIVE)

    def _ratios_of_deviations(self) -> Iterator[Problem]:
        """Yield a problem for each relative link through values that are not the measured quantity itself."""
        tree, batch = self._tree, self._batch
        # A link adds their base to the differences of a star, and to published degrees of equivalence.
        has_base = (self._matching.star_bases != 0) | tree.is_published[tree.comparison_of_point]
        has_ratios = has_base | batch.results["is_quantity"].to_numpy()[batch.starts]
        for points in (self._points, self._parent_points):
            is_doubtful = tree.is_relative[self._child] & ~has_ratios[points]
            comparisons = tree.comparison_of_point[points[is_doubtful]]
            for child, comparison in set(zip(self._child[is_doubtful], comparisons, strict=True)):
                name = tree.names[comparison]
                yield self._about_link(int(child), LinkProblem.RATIO_OF_DEVIATIONS, comparison=name)

    def _only_set_points(self) -> Iterator[Problem]:
        """Yield a problem where a point is linked only because neither comparison has another."""
        tree, labels = self._tree, self._batch.points["point"]
        for link in first_places(self._child).tolist():
            child = int(self._child[link])
            if tree.options[child].unlinked_points != "own" or tree.options[child].link_points:
                continue
            point = int(self._points[link])
            parent_point = int(self._parent_points[link])
            are_named = labels[point] and labels[parent_point]
            if are_named and not self._matching.have_same_point(point, parent_point):
                names = {"point": labels[point], "parent_point": labels[parent_point]}
                yield self._about_link(child, LinkProblem.ONLY_POINTS, **names)

    def _combining_without_correlation(self) -> Ints:
        """Return the comparisons that combine results of a lab, and do not say how much persists."""
        matching, combinations = self._matching, self._combinations
        states_no_r = _states_no_correlation(self._tree)
        is_unknown = np.isnan(self._batch["u_random"]) & states_no_r[matching.comparison]  # for each result
        has_unknown = any_by(combinations.number, is_unknown[combinations.rows])  # for each combination

        at_one_set_point = combinations.first_row[has_unknown & (np.bincount(combinations.number) > 1)]
        is_unknown_in_link = is_unknown[self._rows] | has_unknown[self._partner]
        in_links = self._rows[states_no_r[self._child] & is_unknown_in_link]
        on_curves = self._repeated_on_curves()
        rows = np.concatenate([at_one_set_point, in_links, on_curves[is_unknown[on_curves]]])
        return np.unique(matching.comparison[rows])

    def _repeated_on_curves(self) -> Ints:
        """Return the results whose lab has more than one result on their curve."""
        tree = self._tree
        rows = self._batch.rows_of(tree.across_set_points & ~self._matching.is_linked)
        curve = self._matching.groups_across("point")[self._batch.point_of[rows]]
        lab_on_curve = numbered(curve, self._matching.lab[rows])
        return rows[np.bincount(lab_on_curve)[lab_on_curve] > 1]
