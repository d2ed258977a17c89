"""The fit of groups of points. Each group is one block, and its method supplies the design matrix."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kcstats.analysis.families.context import Context
from kcstats.analysis.families.matching import conversions
from kcstats.messages.analysis import Remark
from kcstats.stats.linear.covariance import impossible_pair
from kcstats.stats.linear.designs import JOINT, GroupDesign, GroupResults
from kcstats.stats.linear.fit import LinearFit, central_coefficients, fit_linear
from kcstats.stats.linear.indexing import (
    Members,
    any_by,
    first_places,
    numbered,
    same_label,
    same_shapes,
    sum_by,
)
from kcstats.stats.linear.sums import Terms
from kcstats.stats.options import Options
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Floats, Ints, diagonal, matvec, outer, positive_definite


@dataclass(frozen=True)
class Groups:
    """Groups of the same shape, as arrays of (groups, results). Each is in the unit of its first point."""

    rows: Ints
    points: Ints
    included: Bools
    scale: Floats  # A result's value in that unit is scale·value + offset.
    offset: Floats
    covariance: Floats  # V
    ideal_covariance: Floats  # V₀

    def take(self, kept: Bools) -> "Groups":
        """Return some of the groups."""
        return Groups(**{name: values[kept] for name, values in vars(self).items()})


class GroupFitter:
    """The fit of the `wanted` points in groups. They all have the same method and options."""

    def __init__(self, context: Context, wanted: Bools, design: GroupDesign, options: Options) -> None:
        self._context = context
        self._wanted = wanted
        self._design = design
        self._options = options
        self._group = context.matching.groups_across(design.across)
        context.points.refuse(wanted & ~context.has_included, Outcome.NONE_INCLUDED)
        mark_weakened(context, wanted, self._group)

    def fit(self, chunk: Bools) -> list[Terms]:
        """Fit the groups in a chunk of points, and return the weights h that the links will need."""
        context, design = self._context, self._design
        weights_of_references = []
        for groups in blocks_of_groups(context, self._wanted & chunk, self._group):
            starts_point = groups.rows == context.batch.starts[groups.points]
            results = GroupResults(
                point=np.cumsum(starts_point, axis=1) - 1,
                lab=context.matching.lab[groups.rows],
                variance=diagonal(groups.covariance),
            )
            matrix = design.matrix(results, self._options)
            if matrix.shape[2] > matrix.shape[1]:  # There are more unknowns than results.
                context.points.refuse(groups.points.ravel(), Outcome.NOT_FINITE)
                continue
            weights = None if design.weights is None else design.weights(results, self._options)
            x, centre = centred_values(context, groups, matrix)
            fit = fit_linear(x, matrix, groups.covariance, groups.included, weights)
            weights_of_references.append(record_fit(context, groups, centre, fit))
            if design is JOINT and results.point.any():
                apart = _points_not_joined(groups)
                is_linked = context.matching.is_linked[apart]
                context.points.remark(apart[~is_linked], Remark.NOT_JOINED())
                context.points.remark(apart[is_linked], Remark.LOOP_NOT_JOINED())
        return weights_of_references


def mark_weakened(context: Context, wanted: Bools, group: Ints) -> None:
    """Mark the wanted points whose group lacks a refused point that has included results."""
    is_lost = wanted & context.has_included & ~context.points.not_refused
    context.weakened |= wanted & any_by(group, is_lost)[group]


def blocks_of_groups(context: Context, wanted: Bools, group_of_point: Ints) -> Iterator[Groups]:
    """Yield the groups of the wanted points in chunks of one shape. Refuse those that cannot be fitted."""
    batch = context.batch
    errors = context.errors
    units = context.matching.units
    all_rows = batch.rows_of(wanted & context.points.not_refused)
    points = batch.point_of[all_rows]  # like `group` and `converted`, with an entry for each of `all_rows`
    group = numbered(group_of_point[points])
    unit = units.number[points]
    converted = conversions(units.texts, unit, unit[first_places(group)][group])
    members = Members(group)
    n_points = np.bincount(group[all_rows == batch.starts[points]])

    too_large = members.sizes > GROUP_LIMIT
    has_mixed_units = any_by(group, np.isnan(converted.scale))
    context.points.refuse(points[too_large[group]], Outcome.GROUP_TOO_LARGE)
    context.points.refuse(points[has_mixed_units[group]], Outcome.MIXED_UNITS)

    for chosen in same_shapes(np.flatnonzero(~too_large & ~has_mixed_units), members.sizes, n_points):
        places = members.of(chosen)
        rows, scale = all_rows[places], converted.scale[places]
        own = errors.own_covariance(rows, evaluated=context.matching.comparison[rows[:, 0]])
        groups = Groups(
            rows=rows,
            points=points[places],
            included=context.included[rows],
            scale=scale,
            offset=converted.offset[places],
            covariance=errors.covariance(own, rows) * outer(scale),
            ideal_covariance=own * outer(scale * errors.base_share(rows)),
        )
        possible = positive_definite(groups.covariance)
        if not possible.all():
            refused = groups.take(~possible)
            context.refuse_impossible(refused.points, impossible_pair(refused.covariance, refused.rows))
            groups = groups.take(possible)
        if len(groups.rows):
            yield groups


def centred_values(context: Context, groups: Groups, design: Floats) -> tuple[Floats, Floats]:
    """Return each result's value as x and a centre, whose sum is the value in the unit of its group."""
    batch, rows = context.batch, groups.rows
    rounded = batch["value"][rows] * groups.scale + groups.offset
    small_terms = np.nan_to_num(batch["value_remainder"][rows]) - context.model.drift_correction[rows]
    centre = matvec(design, central_coefficients(rounded, design, groups.covariance, groups.included))
    return (rounded - centre) + small_terms * groups.scale, centre


def record_fit(context: Context, groups: Groups, centre: Floats, fit: LinearFit) -> Terms:
    """Store a fit, and return the weights h that the links will need."""
    batch, rows, scale = context.batch, groups.rows, groups.scale
    context.record_results(rows, fit.deviations(context.matching.lab[rows], groups.ideal_covariance), scale)

    is_first = rows == batch.starts[groups.points]  # of the results at its point
    points = groups.points[is_first]
    place_of_point = np.cumsum(is_first) - 1

    def mean_at_points(values: Floats) -> Floats:
        """Return the mean over each point's results. These differ where their abscissae are uncertain."""
        first: Floats = values[is_first]
        sizes: Ints = batch.sizes[points]
        return first + sum_by(place_of_point, values.ravel() - first[place_of_point]) / sizes

    x_ref = (centre - groups.offset)[is_first] + mean_at_points(fit.x_ref)
    context.points.x_ref[points] = x_ref / scale[is_first]
    variance = mean_at_points(fit.variance_at(fit.design))
    context.points.variance[points] = variance / scale[is_first] ** 2
    context.points.record_test(points, fit.test, which=np.nonzero(is_first)[0])
    return _weights_of_references(context, groups, fit, is_first)


def _weights_of_references(context: Context, groups: Groups, fit: LinearFit, is_first: Bools) -> Terms:
    """Return the weights h at the points that belong to a family. No other point needs them again."""
    rows, scale = groups.rows, groups.scale
    in_family = context.tree.is_member[context.matching.comparison[rows]]
    # The row of H of a point's first result stands for the point.
    group, result = np.nonzero(is_first & in_family)
    h = fit.h[group, result] * scale[group] / scale[group, result, None]  # in the results' own units
    point = np.broadcast_to(groups.points[group, result, None], h.shape)
    is_used = h != 0
    return Terms(point[is_used], rows[group][is_used], h[is_used])


def _points_not_joined(groups: Groups) -> Ints:
    """Return the points at which no included result is correlated with one at another point."""
    joins = (groups.covariance != 0) & ~same_label(groups.points) & outer(groups.included)
    return np.setdiff1d(groups.points, groups.points[joins.any(axis=2)])
