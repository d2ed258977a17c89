"""Which comparison is linked to which, in one scenario."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.analysis.choices import Choices
from kcstats.base.errors import nearest
from kcstats.base.messages import Message
from kcstats.messages.analysis import NoReference
from kcstats.stats.methods import METHODS
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import run_starts

NO_PARENT = -1
BROKEN = -1  # the generation of a comparison whose chain has no sound first ancestor


def spans_points(choices: Choices) -> Bools:
    """The points whose reference value does not come from their own results alone."""
    spans = [
        each.linked_to is not None or METHODS[each.reference].scope != "point" for each in choices.options
    ]
    return np.array(spans, dtype=bool)[choices.choice]


class Kinship:
    """One entry for each comparison that has results, in the batch's order."""

    def __init__(self, batch: BatchArrays, comparisons: pl.DataFrame, choices: Choices) -> None:
        starts = run_starts(batch.points["comparison"]).to_numpy()
        self.of_point: Ints = np.cumsum(starts) - 1
        self.first_point: Ints = np.flatnonzero(starts)
        self.names: list[str] = batch.points["comparison"].gather(self.first_point).to_list()
        self.options = [choices.options[number] for number in choices.choice[self.first_point]]
        methods = np.array([each.reference for each in choices.options])
        self.joint: Bools = (methods == "joint")[choices.choice]  # of each point, as is `curve`
        self.curve: Bools = (methods == "curve")[choices.choice]

        numbers = {name: number for number, name in enumerate(self.names)}
        self.linked = np.array([each.linked_to is not None for each in self.options])
        self.parent = np.array([numbers.get(each.linked_to or "", NO_PARENT) for each in self.options])
        self.generation = np.where(self.linked, BROKEN, 0)
        self.family = list(self.names)
        self.outcome = np.zeros(len(self.names), dtype=np.uint8)  # why the link fails as a whole
        self._cycles: dict[int, list[str]] = {}
        self._known = set(comparisons["comparison"])
        self._anonymous = set(comparisons["comparison"].filter(comparisons["anonymous"]))
        self._trace()

    def _trace(self) -> None:
        """Walk up from each child to a comparison that is settled, then settle the chain from the top."""
        settled = set(np.flatnonzero(~self.linked).tolist())
        for child in np.flatnonzero(self.linked).tolist():
            walked: dict[int, None] = {}
            while child != NO_PARENT and child not in settled and child not in walked:
                walked[child] = None
                child = int(self.parent[child])
            chain = list(walked)
            if child in walked:
                self._settle_cycle(chain[chain.index(child) :])
                chain = chain[: chain.index(child)]
            for member in reversed(chain):
                self._settle(member)
            settled.update(walked)

    def _settle_cycle(self, members: list[int]) -> None:
        names = [self.names[member] for member in members]
        first = names.index(min(names))
        for member in members:
            self.outcome[member], self.family[member] = Outcome.LINK_CYCLE, names[first]
            self._cycles[member] = names[first:] + names[: first + 1]

    def _settle(self, child: int) -> None:
        parent = self.parent[child]
        if parent == NO_PARENT:
            refused = self.options[child].linked_to in self._known
            self.outcome[child] = Outcome.PARENT_REFUSED if refused else Outcome.PARENT_MISSING
            return
        self.family[child] = self.family[parent]
        if self._anonymous & {self.names[child], self.names[parent]}:
            self.outcome[child] = Outcome.LINK_ANONYMOUS
        elif self.outcome[parent]:
            self.outcome[child] = Outcome.PARENT_NOT_ASSESSED
        else:
            self.generation[child] = self.generation[parent] + 1

    def reason(self, child: int) -> Message | None:
        """Why its link fails as a whole, if it does."""
        parent, outcome = self.options[child].linked_to, self.outcome[child]
        if outcome == Outcome.LINK_CYCLE:
            *children, last = self._cycles[child]
            chain: str | Message = last
            for name in reversed(children):
                chain = NoReference.CHAIN(child=name, parents=chain)
            return NoReference.CYCLE(chain=chain)
        reasons = {
            Outcome.PARENT_MISSING: NoReference.PARENT_MISSING(parent=parent),
            Outcome.PARENT_REFUSED: NoReference.PARENT_REFUSED(parent=parent),
            Outcome.PARENT_NOT_ASSESSED: NoReference.PARENT_NOT_LINKED(parent=parent),
            Outcome.LINK_ANONYMOUS: NoReference.ANONYMOUS(parent=parent),
        }
        return reasons.get(Outcome(outcome))

    def remedy(self, child: int, known: Iterable[str]) -> str:
        """What mends a link that fails as a whole. `known` are comparisons beyond this batch."""
        if self.outcome[child] == Outcome.PARENT_MISSING:
            others = sorted((self._known | set(known)) - {self.names[child]})
            suggestion = nearest(self.options[child].linked_to or "", others) if others else ""
            return f"Add it, or correct linked_to. {suggestion}".strip()
        if self.outcome[child] == Outcome.LINK_CYCLE:
            return "Take linked_to out of the manifest of the first comparison of the family."
        if self.outcome[child] == Outcome.LINK_ANONYMOUS:
            return "Give both the labs' own names, and take anonymous out of the manifest."
        return "Mend the parent."

    @cached_property
    def member(self) -> Bools:
        """Whether it is joint, is linked or is linked to."""
        member: Bools = self.linked | (np.bincount(self.of_point, self.joint) > 0)
        member[self.parent[self.parent != NO_PARENT]] = True
        return member

    @cached_property
    def lab_correlation(self) -> Floats:
        """The r that holds, when a comparison is evaluated, for its ancestor of each generation.

        An ancestor that states none takes that of the next comparison down the chain.
        """
        stated = np.array([each.lab_correlation for each in self.options], dtype=np.float64)
        table = np.zeros((len(stated), max(self.generation.max(), 0) + 1))
        evaluated = ancestor = np.flatnonzero(self.generation != BROKEN)
        r = np.zeros(len(evaluated))
        while len(evaluated):
            r = np.where(np.isnan(stated[ancestor]), r, stated[ancestor])
            table[evaluated, self.generation[ancestor]] = r
            further = self.linked[ancestor]
            evaluated, ancestor, r = evaluated[further], self.parent[ancestor[further]], r[further]
        return table
