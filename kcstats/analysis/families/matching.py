"""How the results of a child find those of its parent: by set point, by lab and in a common unit.

In this package a *set point* is one condition and point of one comparison, whatever the artefact. So a
comparison with three artefacts has three points at each set point. Labels are turned into numbers here, so
that all comparisons of a batch are matched at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.analysis.families.tree import FamilyTree
from kcstats.base.labs import lab_key
from kcstats.quantities import units
from kcstats.quantities.numbers import plain_label
from kcstats.stats.linear.indexing import NOT_FOUND, any_by, find, first_places, numbered
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import comparable_labels, full_label, spelt_as


@dataclass(frozen=True)
class Labels:
    """A column of text, in which row i holds `texts[number[i]]`."""

    texts: list[str]
    number: Ints


def labels_of(column: pl.Series) -> Labels:
    """Number the texts of a column, with '' for NULL.

    The texts are sorted. Their order, and that of every sum that follows it, is then the same in any batch.
    """
    column = column.fill_null("")
    texts = column.unique().sort().to_list()
    return Labels(texts, column.cast(pl.Enum(texts)).to_physical().to_numpy().astype(np.intp))


@dataclass(frozen=True)
class Conversions:
    """Conversions of the form new = scale·old + offset. Both are NaN where the units do not convert."""

    scale: Floats
    offset: Floats


def conversions(names: Sequence[str], source: Ints, target: Ints) -> Conversions:
    """Return the conversion from each source unit to its target. Both are given as places in `names`."""
    scale = np.ones(len(source))
    offset = np.zeros(len(source))
    differing = np.flatnonzero(source != target)
    pair = numbered(source[differing], target[differing])
    examples = differing[first_places(pair)]
    of_pair = np.full((len(examples), 2), np.nan)
    for number, example in enumerate(examples):
        old = names[source[example]]
        new = names[target[example]]
        if old and new:
            of_pair[number] = units.conversion(old, new) or np.nan
    scale[differing], offset[differing] = of_pair[pair].T
    return Conversions(scale, offset)


def _whole_in(unit: str) -> float:
    """Return the number 1 in a relative unit, such as 100 for %. Return 0 for any other unit."""
    fraction = units.fraction(unit) if unit and not units.is_content(unit) else None
    return 1 / fraction if fraction else 0


@dataclass(frozen=True)
class Combinations:
    """Results, gathered into one combination for each set point and lab."""

    rows: Ints
    number: Ints  # the combination of each of the `rows`
    keys: Ints  # for each combination, its set point and lab as one number; these are sorted
    first_row: Ints  # for each combination
    included: Bools  # for each combination, whether the input includes any of its results
    withdrawn: Bools  # for each combination, whether all its results are withdrawn


@dataclass(frozen=True)
class _LinkPoints:
    """What the option `link_points` says of each point."""

    point: Ints  # the number of the label that it looks for in the parent, or NOT_FOUND
    is_stated: Bools
    unknown: list[tuple[int, str, str]]


def _points_with_units(batch: BatchArrays, tree: FamilyTree) -> pl.DataFrame:
    """Return the points, with the unit of their heading added where a family uses several such units.

    So 1 under `point / kHz` meets 1000 under `point / Hz`, and does not meet 1 there. If any table of the
    family gives a number without a unit, only the numbers can be compared.
    """
    if batch.results["nominal_unit"].n_unique() < 2:
        return batch.points
    points = batch.results.select("comparison", "point", "nominal", "nominal_unit")[batch.starts]
    points = points.with_columns(
        label=full_label(points, "point"), family=pl.Series(tree.family).gather(tree.comparison_of_point)
    )
    is_number = pl.col("point").cast(pl.Float64, strict=False).is_not_null()
    lacks_unit = is_number & (pl.col("label") == pl.col("point"))
    needs_units = (pl.col("nominal_unit").n_unique() > 1) & ~lacks_unit.any()
    # The dot of 1.125 kHz could separate thousands. With a fourth decimal it cannot.
    label = pl.col("label").str.replace(r"(\.\d{3}) ", "${1}0 ")
    return points.with_columns(
        point=pl.when(is_number & needs_units.over("family")).then(label).otherwise("point")
    )


class Matching:
    """The labs, set points and units of a batch, as numbers. `included` has a flag for each result."""

    def __init__(self, batch: BatchArrays, tree: FamilyTree, included: Bools) -> None:
        self.batch, self.tree, self.included = batch, tree, included
        # One entry for each result:
        self.comparison: Ints = tree.comparison_of_point[batch.point_of]
        labs = labels_of(batch.results["lab_key"])
        self.lab = labs.number
        self._lab_numbers = {key: number for number, key in enumerate(labs.texts)}
        # One entry for each point:
        self.condition = labels_of(comparable_labels(batch.points, "condition")).number
        self._point = labels_of(comparable_labels(_points_with_units(batch, tree), "point")).number
        self.set_point = numbered(tree.comparison_of_point, self.condition, self._point)
        self.units = labels_of(batch.units)

    def groups_across(self, label: str) -> Ints:
        """Return a number for each point. Points that differ only in this label get the same number."""
        if label == "artefact":
            return self.set_point
        artefact = labels_of(self.batch.points["artefact"]).number
        return numbered(self.tree.comparison_of_point, artefact, self.condition)

    def have_same_point(self, point: int, other: int) -> bool:
        """Return whether two points have the same label `point`, in any spelling."""
        return bool(self._point[point] == self._point[other])

    @cached_property
    def parent_set_point(self) -> Ints:
        """For each point, the set point of its parent that matches it, or NOT_FOUND."""
        comparison = self.tree.comparison_of_point
        parent = self.tree.parent[comparison]
        stated_point = self._link_points.point

        def key_of(in_comparison: Ints, point: Ints) -> Ints:
            """Return one number for a comparison, a condition and a point. It sorts as `set_point` does."""
            of_condition = in_comparison * (self.condition.max() + 1) + self.condition
            key: Ints = of_condition * (self._point.max() + 1) + point
            return key

        found = find(np.unique(key_of(comparison, self._point)), key_of(parent, stated_point))
        with_labels = np.where(stated_point == NOT_FOUND, NOT_FOUND, found)
        # Two comparisons with one set point each always match, however they name it.
        has_one = np.bincount(comparison[first_places(self.set_point)]) == 1
        always_match = has_one[comparison] & has_one[parent] & (stated_point != NOT_FOUND)
        matched = np.where(always_match, self.set_point[self.tree.first_point[parent]], with_labels)
        return np.where(self.tree.generation[comparison] > 0, matched, NOT_FOUND)

    @cached_property
    def is_unlinked(self) -> Bools:
        """Whether each point of a child gets a reference value of its own, because the parent lacks it.

        A point that `link_points` names was meant to be linked, and a link that fails is never replaced.
        """
        tree = self.tree
        allows_own = np.array([each.unlinked_points == "own" for each in tree.options])
        allows_own &= tree.generation > 0
        lacks_parent = (self.parent_set_point == NOT_FOUND) & ~self._link_points.is_stated
        is_unlinked: Bools = allows_own[tree.comparison_of_point] & lacks_parent
        return is_unlinked

    @cached_property
    def is_linked(self) -> Bools:
        """Whether each point takes its reference value from a link, or has none if that link fails."""
        return self.tree.linked[self.tree.comparison_of_point] & ~self.is_unlinked

    @property
    def unknown_link_points(self) -> list[tuple[int, str, str]]:
        """The unknown names in `link_points`, each after its child and the comparison that lacks it."""
        return self._link_points.unknown

    @cached_property
    def _link_points(self) -> _LinkPoints:
        """The parent's point that each point asks for. Without `link_points`, it has the same label."""
        tree = self.tree
        found = _LinkPoints(self._point.copy(), np.zeros(len(self._point), dtype=bool), [])
        for child in np.flatnonzero(tree.generation > 0).tolist():
            pairs = tree.options[child].link_points
            if not pairs:
                continue
            own_names, parent_names = zip(*pairs, strict=True)
            own = self._find_points(child, own_names)
            theirs = self._find_points(tree.parent[child], parent_names)
            for (own_name, parent_name), point, parent_point in zip(pairs, own, theirs, strict=True):
                chosen = (tree.comparison_of_point == child) & (self._point == point)
                found.point[chosen] = parent_point
                found.is_stated[chosen] = True
                if point == NOT_FOUND:
                    found.unknown.append((child, tree.names[child], own_name))
                if parent_point == NOT_FOUND:
                    found.unknown.append((child, tree.names[tree.parent[child]], parent_name))
        return found

    def _find_points(self, comparison: int, names: Sequence[str]) -> list[int]:
        """Return the number of each label among a comparison's points, in any spelling, or NOT_FOUND."""
        its_points = np.flatnonzero(self.tree.comparison_of_point == comparison)
        results = self.batch.results[self.batch.starts[its_points]]
        numbers = dict(zip(results["point"], self._point[its_points].tolist(), strict=True))
        labels = [name if name in numbers else plain_label(name, ".") for name in names]
        typed = pl.DataFrame({"comparison": self.tree.names[comparison], "condition": "", "point": labels})
        return [numbers.get(label, NOT_FOUND) for label in spelt_as(typed, results)["point"]]

    @cached_property
    def branch(self) -> Ints:
        """For each point, the number of its branch. No fit uses results from two branches.

        A branch is a set point of a first ancestor, together with all set points that are linked to it.
        Under a curve, the set points that share a condition lie in one branch.
        """
        tree, comparison = self.tree, self.tree.comparison_of_point
        has_curve = any_by(comparison, tree.across_set_points & ~self.is_linked)
        branch = numbered(comparison, self.condition, np.where(has_curve[comparison], 0, self.set_point))
        first_point = first_places(self.set_point)
        generation = np.where(self.parent_set_point == NOT_FOUND, 0, tree.generation[comparison])
        for number in range(1, generation.max() + 1):
            children = generation == number
            branch[children] = branch[first_point[self.parent_set_point[children]]]
        return branch

    def combinations(self, rows: Ints) -> Combinations:
        """Gather these results by set point and lab. A withdrawn one counts only if its lab has no other."""
        key_of_row = self._with_lab(self.set_point[self.batch.point_of[rows]], self.lab[rows])
        keys, number = np.unique(key_of_row, return_inverse=True)
        stands = ~self.batch.withdrawn[rows]
        withdrawn = ~any_by(number, stands)
        counts = stands | withdrawn[number]
        rows, number = rows[counts], number[counts]
        included = any_by(number, self.included[rows])
        return Combinations(rows, number, keys, rows[first_places(number)], included, withdrawn)

    def partners(self, rows: Ints, parents: Combinations) -> Ints:
        """Return for each result of a child the parent's combination with which it links, or NOT_FOUND.

        The result must be included. Its lab must be named in `linking_labs` or `link_weights`. If the
        child names no lab, it must have an included result in the parent. A withdrawn result never links.
        """
        comparison = self.comparison[rows]
        lab = self.lab[rows]
        partner = find(parents.keys, self._with_lab(self.parent_set_point[self.batch.point_of[rows]], lab))
        is_included_in_parent = np.isin(partner, np.flatnonzero(parents.included))
        is_named = find(self._named_labs, self._with_lab(comparison, lab)) != NOT_FOUND
        may_link = np.where(self._n_named_labs[comparison] > 0, is_named, is_included_in_parent)
        is_withdrawn_in_parent = np.isin(partner, np.flatnonzero(parents.withdrawn))
        return np.where(may_link & self.included[rows] & ~is_withdrawn_in_parent, partner, NOT_FOUND)

    def linked_by(self, rows: Ints) -> Bools:
        """Return the points that these results link. With loops, each links its whole set point."""
        points = np.zeros(len(self.set_point), dtype=bool)
        points[self.batch.point_of[rows]] = True
        in_loops = self.tree.joins_loops
        return points | (in_loops & any_by(self.set_point, points & in_loops)[self.set_point])

    @cached_property
    def names_absent_lab(self) -> Bools:
        """For each comparison, whether a linking lab that it names is missing or withdrawn on either side."""
        child, lab = np.divmod(self._named_labs, len(self._lab_numbers))
        present = self._with_lab(self.comparison, self.lab)[~self.batch.withdrawn]
        in_child = np.isin(self._named_labs, present)
        in_parent = np.isin(self._with_lab(self.tree.parent[child], lab), present)
        n_in_both = np.bincount(child[in_child & in_parent], minlength=len(self.tree.names))
        return n_in_both < self._n_named_labs

    def link_scales(self, from_points: Ints, to_points: Ints) -> Floats:
        """Return the factors that convert differences at some points into the units of others."""
        source = self.units.number[from_points]
        target = self.units.number[to_points]
        is_blank = np.array([text == "" for text in self.units.texts])
        # A point that states no unit is taken to have the unit of the other.
        source = np.where(is_blank[source] | is_blank[target], target, source)
        return conversions(self.units.texts, source, target).scale

    def link_bases(self, parent_points: Ints) -> Floats:
        """Return what a relative link adds to the values at each of the parents' points.

        A published D in % stands for the value 100 + D against 100. A D in mg/kg may be a difference of two
        contents as well, so it is not taken as relative. A star's differences get the pilot's value back.
        """
        whole_of_unit = np.array([_whole_in(unit) for unit in self.units.texts])
        of_published = whole_of_unit[self.units.number[parent_points]]
        is_published = self.tree.is_published[self.tree.comparison_of_point[parent_points]]
        return np.where(is_published, of_published, self.star_bases[parent_points])

    @cached_property
    def star_bases(self) -> Floats:
        """The pilot's value at each point of a star, in the unit of its differences. Elsewhere it is 0."""
        batch = self.batch
        of_results = np.where(batch.results["in_percent"].to_numpy(), 100, np.nan_to_num(batch["level"]))
        bases: Floats = np.bincount(batch.point_of, of_results) / batch.sizes
        return bases

    def link_weights(self, points: Ints, rows: Ints) -> Floats:
        """Return the stated weight with which each result links its point, or NaN for least squares."""
        comparison = self.comparison[rows]
        lab = self.lab[rows]
        weights = np.full(len(rows), np.nan)
        for child in np.unique(comparison).tolist():
            stated = self.tree.options[child].link_weights
            if stated == "equal":
                weights[comparison == child] = 1
            elif not isinstance(stated, str):
                of_child = np.flatnonzero(comparison == child)
                of_lab = {self._lab_numbers.get(lab_key(name)): weight for name, weight in stated}
                # A lab with several entries at a point shares its weight among them.
                lab_at_point = numbered(points[of_child], lab[of_child])
                n_entries = np.bincount(lab_at_point)[lab_at_point]
                weights[of_child] = [of_lab[number] for number in lab[of_child].tolist()] / n_entries
        return weights

    def lab_names(self, rows: Ints, owner: Ints) -> dict[int, list[str]]:
        """Return the names of the labs of these results, as a list for each `owner`, such as each point."""
        first = first_places(self._with_lab(owner, self.lab[rows]))
        labs = self.batch.results["lab"].gather(rows[first])
        names: dict[int, list[str]] = {}
        for number, lab in zip(owner[first].tolist(), labs, strict=True):
            names.setdefault(number, []).append(lab)
        return names

    def _with_lab(self, number: Ints, lab: Ints) -> Ints:
        """Return one sortable key for each pair of a number and a lab."""
        return number * len(self._lab_numbers) + lab

    @cached_property
    def _named_keys(self) -> list[set[str]]:
        return [set(map(lab_key, options.named_linking_labs)) for options in self.tree.options]

    @cached_property
    def _n_named_labs(self) -> Ints:
        return np.array([len(keys) for keys in self._named_keys])

    @cached_property
    def _named_labs(self) -> Ints:
        """The sorted keys of each comparison with each lab of the batch that it names as a linking lab."""
        pairs = []
        for comparison, keys in enumerate(self._named_keys):
            for key in keys & self._lab_numbers.keys():
                pairs.append((comparison, self._lab_numbers[key]))
        comparisons, labs = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        return np.sort(self._with_lab(comparisons, labs))
