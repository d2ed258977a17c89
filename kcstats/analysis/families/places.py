"""Labels as numbers, by which the results of a child find those of its parent.

A level is a condition and point of one comparison, whatever the artefact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.analysis.families.kinship import Kinship
from kcstats.quantities import units
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.tables.blocks import BatchArrays

UNMATCHED = -1


@dataclass(frozen=True)
class Labels:
    """A column of text, numbered in sorted order. NULL counts as ''."""

    texts: list[str]
    number: Ints


def labels_of(column: pl.Series) -> Labels:
    """The sorted order is the same in any batch, and so is the order of every sum that follows it."""
    column = column.fill_null("")
    texts = column.unique().sort().to_list()
    return Labels(texts, column.cast(pl.Enum(texts)).to_physical().to_numpy().astype(np.intp))


def numbered(*labels: Ints) -> Ints:
    """The distinct combinations of labels, numbered from 0 in their sorted order."""
    number = np.zeros(len(labels[0]), dtype=np.intp)
    for label in labels:
        number = np.unique(number * (label.max(initial=0) + 1) + label, return_inverse=True)[1]
    return number


def first_with(number: Ints) -> Ints:
    """The first place of each number."""
    places: Ints = np.unique(number, return_index=True)[1]
    return places


def find(keys: Ints, wanted: Ints) -> Ints:
    """The place of each wanted key among the sorted `keys`, or `UNMATCHED`."""
    if not len(keys):
        return np.full(len(wanted), UNMATCHED)
    place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[place] == wanted, place, UNMATCHED)


@dataclass(frozen=True)
class Conversions:
    """new = scale·old + offset. NaN where the units do not convert."""

    scale: Floats
    offset: Floats


def conversions(names: Sequence[str], source: Ints, target: Ints) -> Conversions:
    """Between units that are given as places in `names`."""
    scale, offset = np.ones(len(source)), np.zeros(len(source))
    differing = np.flatnonzero(source != target)
    pairs, pair = np.unique(source[differing] * len(names) + target[differing], return_inverse=True)
    found = np.full((len(pairs), 2), np.nan)
    for place, code in enumerate(pairs):
        old, new = names[code // len(names)], names[code % len(names)]
        if old and new:
            found[place] = units.conversion(old, new) or np.nan
    scale[differing], offset[differing] = found[pair].T
    return Conversions(scale, offset)


@dataclass(frozen=True)
class LabsAtLevels:
    """Results, gathered by level and lab."""

    rows: Ints  # in that order
    group: Ints  # of each of `rows`
    keys: Ints  # of each group
    first: Ints  # each group's first row
    included: Bools  # whether the input includes any of its results


class Places:
    """The labs, levels and units of a batch."""

    def __init__(self, batch: BatchArrays, kinship: Kinship) -> None:
        self.batch, self.kinship = batch, kinship
        self.comparison_of_row: Ints = kinship.of_point[batch.point_of]
        spelt = labels_of(batch.results["lab"])
        folded = [text.casefold() for text in spelt.texts]
        self._labs = {name: number for number, name in enumerate(sorted(set(folded)))}
        self.lab: Ints = np.array([self._labs[name] for name in folded])[spelt.number]
        self.condition = labels_of(batch.points["condition"]).number
        self._measurand = numbered(self.condition, labels_of(batch.points["point"]).number)
        self.level = numbered(kinship.of_point, self._measurand)  # of each point
        self.units = labels_of(batch.results["unit"].gather(batch.starts))  # of each point

    def rows_of(self, points: Bools) -> Ints:
        return np.flatnonzero(points[self.batch.point_of])

    @cached_property
    def parent_level(self) -> Ints:
        """For each point, the matching level of its comparison's parent, or `UNMATCHED`."""
        kinship, first = self.kinship, first_with(self.level)
        parent, size = kinship.parent[kinship.of_point], self._measurand.max() + 1
        keys = kinship.of_point[first] * size + self._measurand[first]
        single = np.bincount(kinship.of_point[first]) == 1
        matched = np.where(
            single[kinship.of_point] & single[parent],
            self.level[kinship.first_point[parent]],
            find(keys, parent * size + self._measurand),
        )
        return np.where(kinship.generation[kinship.of_point] > 0, matched, UNMATCHED)

    def gathered(self, rows: Ints, included: Bools) -> LabsAtLevels:
        """`included` has an entry for every result of the batch."""
        keys = self._key(self.level[self.batch.point_of[rows]], rows)
        order = np.argsort(keys, kind="stable")
        rows, keys = rows[order], keys[order]
        starts = np.diff(keys, prepend=-1) > 0
        group = np.cumsum(starts) - 1
        return LabsAtLevels(rows, group, keys[starts], rows[starts], np.bincount(group, included[rows]) > 0)

    def partners(self, rows: Ints, parents: LabsAtLevels, included: Bools) -> Ints:
        """For each result of a child, the group of `parents` with which it links, or `UNMATCHED`."""
        partner = find(parents.keys, self._key(self.parent_level[self.batch.point_of[rows]], rows))
        may_link = np.append(parents.included, False)[partner]
        names_labs = np.array([each.linking_labs is not None for each in self.kinship.options])
        if names_labs.any():
            comparison = self.comparison_of_row[rows]
            named = find(self._named, self._key(comparison, rows)) != UNMATCHED
            may_link = np.where(names_labs[comparison], named, may_link)
        return np.where(may_link & included[rows], partner, UNMATCHED)

    @cached_property
    def _named(self) -> Ints:
        keys = [
            comparison * len(self._labs) + self._labs[lab.casefold()]
            for comparison, options in enumerate(self.kinship.options)
            for lab in options.linking_labs or ()
            if lab.casefold() in self._labs
        ]
        return np.unique(np.array(keys, dtype=np.intp))

    @cached_property
    def names_absent_lab(self) -> Bools:
        """For each comparison, whether `linking_labs` has a name that it or its parent lacks."""
        options = self.kinship.options
        n_named = np.array([len({lab.casefold() for lab in each.linking_labs or ()}) for each in options])
        if not n_named.any():
            return np.zeros(len(options), dtype=bool)
        present = np.unique(self._key(self.comparison_of_row, np.arange(len(self.lab))))
        child, lab = np.divmod(self._named, len(self._labs))
        of_parent = self.kinship.parent[child] * len(self._labs) + lab
        in_both = np.isin(self._named, present) & np.isin(of_parent, present)
        absent: Bools = np.bincount(child[in_both], minlength=len(options)) < n_named
        return absent

    def _key(self, place: Ints, rows: Ints) -> Ints:
        return place * len(self._labs) + self.lab[rows]

    def link_scales(self, parent_points: Ints, points: Ints) -> Floats:
        """What puts a difference at a parent's point in its child's unit. A blank unit is the other's."""
        source, target = self.units.number[parent_points], self.units.number[points]
        if self.units.texts[0] == "":
            source = np.where((source == 0) | (target == 0), target, source)
        return conversions(self.units.texts, source, target).scale

    def labs_by(self, owner: Ints, rows: Ints) -> pl.DataFrame:
        """The names of the `labs` of some results, as a list for each `owner`."""
        first = first_with(self._key(owner, rows))
        named = pl.DataFrame({"owner": owner[first], "labs": self.batch.results["lab"].gather(rows[first])})
        return named.group_by("owner").agg("labs")
