"""Which comparison is linked to which, under one scenario."""

from functools import cached_property

import numpy as np
import polars as pl

from kcstats.analysis.declared import PointOptions
from kcstats.base.messages import Message
from kcstats.messages.analysis import NoReference
from kcstats.stats.linear.indexing import any_by, first_places
from kcstats.stats.methods import METHODS
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.tables.blocks import BatchArrays

NO_PARENT = -1
BROKEN = -1  # the generation of a comparison whose chain of links does not lead to a first ancestor


def needs_other_points(options: Options) -> bool:
    """Return whether a point with these options takes its reference value from more than its own results."""
    return options.linked_to is not None or METHODS[options.reference].scope != "point"


class FamilyTree:
    """The links between the comparisons of a batch. Comparisons without results are left out.

    Attributes:
        names: The name of each comparison.
        options: The options of each comparison's first point. Those of a link are the same at all points.
        is_published: Whether its values are finished degrees of equivalence.
        linked: Whether it names a parent.
        is_relative: Whether that link is on the relative scale.
        parent: The number of that parent, or NO_PARENT.
        generation: 0 without a parent, 1 for a child, 2 for a grandchild and so on, or BROKEN.
        family: The name of its first ancestor.
        outcome: 0, or why its link fails as a whole.
        reasons: The same as a message, or None.
        across_artefacts: For each point, whether its method fits it together with other artefacts.
        across_set_points: For each point, whether its method fits it together with other set points.
        joins_loops: For each point, whether its manifest declares both a link and a joint fit.
        knows_published_reference: For each point, whether it is a published one whose u_ref is known.
    """

    def __init__(self, batch: BatchArrays, comparisons: pl.DataFrame, options: PointOptions) -> None:
        self.comparison_of_point = batch.comparison_of_point
        self.first_point = first_places(self.comparison_of_point)
        self.names: list[str] = batch.points["comparison"].gather(self.first_point).to_list()
        self.options = [options.distinct[number] for number in options.number[self.first_point]]
        across = options.each(_fitted_across)
        self.across_artefacts: Bools = across == "artefact"
        self.across_set_points: Bools = across == "point"
        self.joins_loops: Bools = options.each(lambda each: each.joins_loops)
        self.knows_published_reference: Bools = options.each(lambda each: each.states("published_reference"))

        numbers = {name: number for number, name in enumerate(self.names)}
        self.linked: Bools = np.array([each.linked_to is not None for each in self.options])
        self.is_relative: Bools = np.array([each.link_scale == "relative" for each in self.options])
        self.is_published: Bools = np.array([METHODS[each.reference].published for each in self.options])
        self.parent: Ints = np.array([numbers.get(each.linked_to or "", NO_PARENT) for each in self.options])
        self.generation: Ints = np.where(self.linked, BROKEN, 0)
        self.family = list(self.names)
        self.outcome = np.zeros(len(self.names), dtype=np.uint8)
        self.reasons: list[Message | None] = [None] * len(self.names)
        self.names_in_input: set[str] = set(comparisons["comparison"])  # with the refused ones
        self._anonymous = set(comparisons["comparison"].filter(comparisons["anonymous"]))
        self._follow_links()

    @cached_property
    def is_member(self) -> Bools:
        """Whether each comparison belongs to a family: it is joint, is linked or is linked to."""
        return self.linked | self.is_parent | any_by(self.comparison_of_point, self.across_artefacts)

    @cached_property
    def is_parent(self) -> Bools:
        """Whether another comparison is linked to each comparison."""
        return np.isin(np.arange(len(self.names)), self.parent)

    @cached_property
    def lab_correlation(self) -> Floats:
        """The r that holds when a comparison (the row) is evaluated, for each generation (the column).

        An ancestor that states no r takes that of the next comparison down the chain.
        """
        n_generations = self.generation.max(initial=0) + 1
        table = np.zeros((len(self.names), n_generations))
        for evaluated in np.flatnonzero(self.generation != BROKEN).tolist():
            r = 0.0
            for ancestor in self.with_ancestors(evaluated):
                stated = self.options[ancestor].lab_correlation
                if stated is not None:
                    r = stated
                table[evaluated, self.generation[ancestor]] = r
        return table

    def with_ancestors(self, comparison: int) -> list[int]:
        """Return a comparison, its parent, and so on. A comparison whose chain is broken has no ancestors."""
        chain = [comparison]
        while self.generation[chain[-1]] > 0:
            chain.append(int(self.parent[chain[-1]]))
        return chain

    def _follow_links(self) -> None:
        """Walk up from each child to a comparison that is already placed, and place the chain from there."""
        placed = {NO_PARENT, *np.flatnonzero(~self.linked).tolist()}
        for comparison in np.flatnonzero(self.linked).tolist():
            chain: list[int] = []
            while comparison not in placed:
                placed.add(comparison)
                chain.append(comparison)
                comparison = int(self.parent[comparison])
            if comparison in chain:
                start_of_cycle = chain.index(comparison)
                self._refuse_cycle(chain[start_of_cycle:])
                del chain[start_of_cycle:]
            for child in reversed(chain):
                self._place(child)

    def _refuse_cycle(self, members: list[int]) -> None:
        names = sorted(self.names[member] for member in members)
        reason = NoReference.CYCLE(comparisons=names)
        for member in members:
            self.family[member] = names[0]
            self._refuse(member, Outcome.LINK_CYCLE, reason)

    def _place(self, child: int) -> None:
        """Give a child its family and generation, or the reason why its link fails."""
        parent = self.parent[child]
        parent_name = self.options[child].linked_to
        if parent == NO_PARENT:
            if parent_name in self.names_in_input:
                self._refuse(child, Outcome.PARENT_REFUSED, NoReference.PARENT_REFUSED(parent=parent_name))
            else:
                self._refuse(child, Outcome.PARENT_MISSING, NoReference.PARENT_MISSING(parent=parent_name))
            return
        self.family[child] = self.family[parent]
        if self.names[child] in self._anonymous or parent_name in self._anonymous:
            self._refuse(child, Outcome.LINK_ANONYMOUS, NoReference.ANONYMOUS(parent=parent_name))
        elif self.outcome[parent]:
            reason = NoReference.PARENT_NOT_LINKED(parent=parent_name)
            self._refuse(child, Outcome.PARENT_NOT_ASSESSED, reason)
        else:
            self.generation[child] = self.generation[parent] + 1

    def _refuse(self, child: int, outcome: Outcome, reason: Message) -> None:
        self.outcome[child] = outcome
        self.reasons[child] = reason


def _fitted_across(options: Options) -> str:
    """Return the label in which the points of one group differ, or '' for a method of a single point."""
    design = METHODS[options.reference].design
    return "" if design is None else design.across
