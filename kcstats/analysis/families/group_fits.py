"""Fits whose scope is a group of points. Groups of one shape go through as a dense block."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kcstats.analysis.families.places import conversions, first_with, numbered
from kcstats.analysis.families.scope import Scope
from kcstats.messages.analysis import Remark
from kcstats.stats.families.errors import alike, culprits
from kcstats.stats.families.forms import runs, same_shapes, sum_by
from kcstats.stats.families.groups import GroupFit, centres, fit_group, joint_design
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Floats, Ints, outer, positive_definite


@dataclass(frozen=True)
class Terms:
    """Terms of the points' reference values, as linear functions of results."""

    point: Ints
    column: Ints
    coefficient: Floats


@dataclass(frozen=True)
class Groups:
    """Groups of one shape: arrays of (groups, results), in the unit of each group's first point."""

    rows: Ints
    points: Ints
    included: Bools
    scale: Floats  # into that unit
    offset: Floats
    covariance: Floats
    ideal_covariance: Floats

    def take(self, kept: Bools) -> "Groups":
        return Groups(**{name: values[kept] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Centred:
    """A result's value is centre + x, in the group's unit."""

    x: Floats
    centre: Floats


def fit_joint(scope: Scope, wanted: Bools) -> list[Terms]:
    """Fit the wanted points together with those that share their condition and point."""
    scope.refuse(wanted & (np.bincount(scope.batch.point_of, scope.included) == 0), Outcome.NONE_INCLUDED)
    scope.weaken_groups(wanted, scope.places.level)
    points = np.flatnonzero(wanted & scope.sound)
    group = numbered(scope.places.level[points])
    terms, unjoined = [], np.zeros(len(wanted), dtype=bool)
    for groups in blocks_of(scope, points, group, np.bincount(group)):
        artefacts = np.cumsum(np.diff(groups.points, prepend=-1) > 0, axis=1) - 1
        x = centred(scope, groups, artefacts)
        fit = fit_group(x.x, joint_design(artefacts), groups.covariance, groups.included)
        terms.append(record(scope, groups, x, fit))
        if artefacts.any():
            joins = (groups.covariance != 0) & ~alike(artefacts) & outer(groups.included)
            unjoined[groups.points] = True
            unjoined[groups.points[joins.any(axis=2)]] = False
    scope.remark(unjoined, Remark.NOT_JOINED())
    return terms


def blocks_of(scope: Scope, points: Ints, group: Ints, columns: Ints) -> Iterator[Groups]:
    """The groups that can be fitted. `group` numbers the `points`, and `columns` is the width of each X."""
    batch, errors, units = scope.batch, scope.errors, scope.places.units
    unit = units.number[points]
    converted = conversions(units.texts, unit, unit[first_with(group)][group])
    sizes = np.bincount(group, batch.sizes[points]).astype(np.intp)
    too_large, mixed = sizes > GROUP_LIMIT, np.bincount(group, np.isnan(converted.scale)) > 0
    scope.refuse(points[too_large[group]], Outcome.GROUP_TOO_LARGE)
    scope.refuse(points[mixed[group]], Outcome.MIXED_UNITS)

    place = np.repeat(np.arange(len(points)), batch.sizes[points])  # of each result's point among `points`
    all_rows = scope.places.rows_of(np.isin(np.arange(len(batch.sizes)), points))
    order, starts = np.argsort(group[place], kind="stable"), np.cumsum(sizes) - sizes
    usable = np.flatnonzero(~too_large & ~mixed)
    for some in same_shapes(sizes[usable], columns[usable]):
        at = order[runs(starts[usable[some]], sizes[usable[some[0]]])]
        rows, scale = all_rows[at], converted.scale[place[at]]
        own = errors.own_covariance(rows, scope.places.comparison_of_row[rows[:, 0]])
        groups = Groups(
            rows=rows,
            points=batch.point_of[rows],
            included=scope.included[rows],
            scale=scale,
            offset=converted.offset[place[at]],
            covariance=errors.covariance(rows, own) * outer(scale),
            ideal_covariance=own * outer(scale * errors.ideal_scale(rows)),
        )
        possible = positive_definite(groups.covariance)
        if not possible.all():
            bad = groups.take(~possible)
            blamed = np.take_along_axis(bad.rows, culprits(bad.covariance), axis=1)
            scope.blame(bad.points.ravel(), np.repeat(blamed, rows.shape[1], axis=0))
            groups = groups.take(possible)
        if len(groups.rows):
            yield groups


def centred(scope: Scope, groups: Groups, labels: Ints) -> Centred:
    """The values as typed, less that of the best result with the same label."""
    batch, rows = scope.batch, groups.rows
    leading = batch["value"][rows] * groups.scale + groups.offset
    trailing = np.nan_to_num(batch["value_remainder"][rows])
    if scope.model.shift is not None:
        trailing = trailing - scope.model.shift[rows]
    best = centres(np.einsum("pii->pi", groups.covariance), groups.included, labels)
    centre = np.take_along_axis(leading, best, axis=1)
    return Centred((leading - centre) + trailing * groups.scale, centre)


def record(scope: Scope, groups: Groups, x: Centred, fit: GroupFit) -> Terms:
    """Write a fit's findings, and return the reference values of those points that a family needs."""
    rows, scale, found = groups.rows, groups.scale, scope.fitted.points
    scope.record_results(rows, fit.deviations(scope.places.lab[rows], groups.ideal_covariance), scale)

    is_first = rows == scope.batch.starts[groups.points]
    points, place = groups.points[is_first], np.cumsum(is_first) - 1

    def at_points(values: Floats) -> Floats:
        """The results of a point differ in these only where their abscissae are uncertain."""
        first: Floats = values[is_first]
        sizes: Ints = scope.batch.sizes[points]
        return first + sum_by(place, values.ravel() - first[place], 0) / sizes

    found.x_ref[points] = ((x.centre - groups.offset)[is_first] + at_points(fit.fitted)) / scale[is_first]
    found.variance[points] = at_points(fit.variance_at(fit.design)) / scale[is_first] ** 2
    scope.record_test(points, fit.test, np.nonzero(is_first)[0])

    group, result = np.nonzero(is_first & scope.kinship.member[scope.kinship.of_point[groups.points]])
    h = fit.h[group, result] * scale[group] / scale[group, result, None]
    touched = h != 0
    point = np.broadcast_to(groups.points[group, result, None], h.shape)
    return Terms(point[touched], rows[group][touched], h[touched])
