"""The plan of an evaluation: which fit each point gets under one scenario, and which options that fit uses.

The plan follows from the input alone. So `kcstats check` can warn of an option that no fit would use, and a
run can store the options that each point really used. Both rest on the declarations in `stats/options.py`
and `stats/methods.py`, so a new option needs no change here.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from kcstats.analysis.declared import declared_at_points, options_at_points
from kcstats.analysis.families.matching import Matching
from kcstats.analysis.families.tree import FamilyTree, needs_other_points
from kcstats.config.settings import Configuration
from kcstats.stats.linear.indexing import any_by, first_places, numbered
from kcstats.stats.methods import METHODS
from kcstats.stats.options import LINK_OPTIONS, OPTIONS, Options
from kcstats.stats.points import Bools, Ints
from kcstats.tables import inputs
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import Frames, table_in

WEIGHT = "weight"  # This column of the input changes a fit as an option does, so it is treated as one.


@dataclass(frozen=True)
class Usage:
    """What is stated for some points that are evaluated alike, and what their evaluation uses of it."""

    options: Options
    declared: dict[str, Any]  # by the manifest, or by the input's columns
    chosen: dict[str, Any]  # what the scenario keeps of that, with its own options
    used: dict[str, Any]

    def ignores(self, name: str) -> bool:
        """Return whether an option is chosen and differs from its default, but is not used."""
        return name in self.chosen and name not in self.used and self.options.states(name)


class Plan:
    """How each point of a batch is evaluated under one scenario.

    Attributes:
        included: Whether each result may enter its reference value.
        matching: The links and groups of the batch, or None if each point is fitted by itself.
        options: The options of each point's fit. They name a parent only where the point is linked.
    """

    def __init__(
        self, batch: BatchArrays, frames: Frames, configuration: Configuration, scenario: str
    ) -> None:
        self._batch, self._frames = batch, frames
        self.scenario = configuration.scenarios[scenario]
        comparisons = table_in(frames, inputs.COMPARISONS)
        self._declared = declared_at_points(batch.points, comparisons)
        options = options_at_points(self._declared, configuration, scenario)
        # Without its u_ref, a published point does not give the labs' own uncertainties.
        options = options.changed(_as_published, where=~batch.points_in(table_in(frames, inputs.GIVEN)))

        self.included: Bools = batch.results["included"].to_numpy()
        if self.scenario.include == "all":
            # The marks of a published table say which labs its reference value had, and that cannot change.
            has_fixed_set = options.each(lambda each: each.published_reference is not None)
            self.included = self.included | ~has_fixed_set[batch.point_of]
        self.included = self.included & ~batch.withdrawn

        self.matching: Matching | None = None
        if any(map(needs_other_points, options.distinct)):
            self.matching = Matching(batch, FamilyTree(batch, comparisons, options), self.included)
            options = options.changed(_without_parent, where=self.matching.is_unlinked)
        self.options = options.changed(_with_loops_joined)

    @cached_property
    def usages(self) -> tuple[list[Usage], Ints]:
        """The distinct usages of options, and the number of each point's usage."""
        batch = self._batch
        has_weights = any_by(batch.point_of, ~np.isnan(batch["pilot_weight"]))
        is_parent = is_unlinked = np.zeros(len(batch.sizes), dtype=bool)
        if self.matching is not None:
            is_parent = self.matching.tree.is_parent[batch.comparison_of_point]
            is_unlinked = self.matching.is_unlinked
        declaration = self._declared.rank("dense").to_numpy().astype(np.intp)
        flags = np.array([has_weights, is_parent, is_unlinked], dtype=np.intp)
        number = numbered(declaration, self.options.number, *flags)

        usages = []
        for point in first_places(number).tolist():
            options = self.options.distinct[self.options.number[point]]
            declared = json.loads(self._declared[point])
            chosen = self.scenario.chosen(declared)
            if has_weights[point]:
                declared[WEIGHT] = chosen[WEIGHT] = "column"
            used = {name: value for name, value in chosen.items() if _uses(options, name, is_parent[point])}
            if is_unlinked[point]:
                used["unlinked_points"] = options.unlinked_points
            usages.append(Usage(options, declared, chosen, used))
        return usages, number

    def options_used(self) -> pl.Series:
        """Return the column `options_used` of the table `reference_values`."""
        usages, number = self.usages
        # The option `drift` has nothing to act on at a point without the pilot's calibrations.
        texts = [_as_json(usage.used, without=("reference", "drift")) for usage in usages]
        texts += [_as_json(usage.used, without=("reference",)) for usage in usages]
        has_calibrations = self._batch.points_in(table_in(self._frames, inputs.CALIBRATIONS))
        return pl.Series(texts).gather(np.where(has_calibrations, number + len(usages), number))

    def without_effect(self) -> Iterator[tuple[str, Bools]]:
        """Yield each option that differs from its default at some points but is not used there."""
        usages, number = self.usages
        for name in OPTIONS:
            is_idle = [usage.ignores(name) for usage in usages]
            # A scenario with link = false leaves the options of a link aside on purpose.
            if any(is_idle) and name not in LINK_OPTIONS:
                yield name, np.array(is_idle)[number]


def overruling(options: Options, name: str) -> list[str]:
    """Return the stated options that leave this one without effect."""
    others = ("cutoff",) if name == WEIGHT else OPTIONS[name].overruled_by
    return [other for other in others if options.states(other)]


def _uses(options: Options, name: str, is_parent: bool) -> bool:
    """Return whether the evaluation of a point with these options uses the one of this name."""
    method = METHODS[options.reference]
    is_linked = options.linked_to is not None
    if name == "reference":
        return not is_linked or options.joins_loops
    if overruling(options, name):
        return False
    if name == WEIGHT:
        return not is_linked and "weights" in method.needs
    if is_parent and "parent" in OPTIONS[name].scopes:
        return True
    if method.published:
        # Only a table that gives the labs' own uncertainties is evaluated at all.
        is_evaluated = options.states("published_reference")
        return is_evaluated and (name in method.options or "point" in OPTIONS[name].scopes)
    return "link" in OPTIONS[name].scopes if is_linked else method.uses(name)


def _as_published(options: Options) -> Options:
    """Return the options of a published point whose uncertainties are taken as they stand."""
    if not METHODS[options.reference].published:
        return options
    return replace(options, published_reference=None, ignore_transfer=True)


def _with_loops_joined(options: Options) -> Options:
    """Return the options of a point's first fit. A child with loops joins them under every scenario."""
    return replace(options, reference="joint") if options.joins_loops else options


def _without_parent(options: Options) -> Options:
    return replace(options, linked_to=None, joins_loops=False)


def _as_json(options: dict[str, Any], without: tuple[str, ...]) -> str:
    kept = {name: value for name, value in options.items() if name not in without}
    return json.dumps(kept, sort_keys=True, ensure_ascii=False)
