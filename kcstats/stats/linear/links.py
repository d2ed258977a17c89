"""A link: the reference value at a point of a child comparison, on the scale of its parent.

1. A lab's results at a set point of the parent are combined into x̄. Their reference values are combined in
   the same way into x̄_ref, so the lab's degree of equivalence there is D = x̄ − x̄_ref.
2. Each result y of a linking lab in the child gives an estimate z of the artefact's value. It is
   z = y − x̄ + x̄_ref, or z = y·x̄_ref/x̄ on the relative scale.
3. The child's reference value is the least-squares mean of the estimates. Its weights g allow for the errors
   of y and x̄, but not for that of x̄_ref. So a link never changes the parent's reference value.
   A pilot may state other weights g.
4. A χ² test, which allows for all three errors, shows whether the estimates agree.

If the child has loops, they are first fitted jointly. Then y is the artefact's level β in that fit, plus the
lab's degree of equivalence D′ there. So a lab can link an artefact that it did not measure.
"""

from dataclasses import dataclass

import numpy as np

from kcstats.stats.linear.covariance import Errors, impossible_pair
from kcstats.stats.linear.fit import OWN_REFERENCE, Deviations, chi_squared_of, weights_of_mean
from kcstats.stats.linear.indexing import NOT_FOUND, any_by, find, same_shapes, sum_by
from kcstats.stats.linear.sums import (
    Sums,
    Terms,
    TouchedResults,
    added_up,
    covariance_matrices,
    scaled,
    single_results,
    stacked,
    sums_of,
    terms_of,
    variances,
)
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Floats, Ints, diagonal, positive_definite
from kcstats.stats.reference import Consistency, Outcomes, chi_squared_test

LINK_ALPHA = 0.001  # A link whose χ² has a smaller p-value than this gives no reference value.
_ROUNDING = 1e-24  # A variance below this share of the lab's own is 0 but for rounding.


@dataclass(frozen=True)
class ResultsToCombine:
    """The results that have a reference value, and the combined result to which each belongs."""

    combination: Ints  # numbered from 0
    rows: Ints
    included: Bools
    d: Floats
    x_ref: Floats  # already in the unit of the combined result
    scale: Floats  # the factor that converts d into that unit


@dataclass(frozen=True)
class CombinedResults:
    """One combined result for each lab and set point."""

    d: Floats  # D
    x_ref: Floats  # x̄_ref
    mean: Sums  # x̄, as a weighted sum of results
    reference: Sums  # x̄_ref, as a weighted sum of results

    def variance(self, errors: Errors, block: Ints, evaluated: Ints) -> Floats:
        """Return u²(D). `block` and `evaluated` are as in `sums.variances`."""
        variance, _ = variances(errors, self.mean - self.reference, block, evaluated)
        # A lab that is its own reference has u(D) = 0. Rounding must not give it an En.
        of_mean = self.mean.power(2) @ errors.variance
        return np.where(np.abs(variance) > _ROUNDING * of_mean, variance, 0)


def combine_results(errors: Errors, results: ResultsToCombine, references: Sums) -> CombinedResults:
    """Combine each lab's results at a set point. `references` has the reference value of each point.

    A lab's included results count, or all of them if none is included. The weights are in proportion to
    1/u_x². Unlike those of least squares, they are never negative.
    """
    has_included = any_by(results.combination, results.included)
    count = len(has_included)
    counted = results.included | ~has_included[results.combination]
    combination = results.combination[counted]
    rows = results.rows[counted]
    scale = results.scale[counted]
    precision = 1 / (errors.total_variance(rows) * scale**2)
    weights = precision / sum_by(combination, precision)[combination]
    return CombinedResults(
        d=sum_by(combination, weights * scale * results.d[counted]),
        x_ref=sum_by(combination, weights * results.x_ref[counted]),
        mean=sums_of([Terms(combination, rows, weights * scale)], count, errors.count),
        reference=added_up(references, Terms(combination, errors.point[rows], weights * scale), count),
    )


@dataclass(frozen=True)
class Children:
    """The points of child comparisons that are to be linked, and the results at those points."""

    # One entry for each point:
    origin: Floats  # the value from which its y and its x_ref are counted
    relative: Bools  # whether it is linked on the relative scale
    block: Ints  # `block` and `evaluated` are as in `sums.variances`
    evaluated: Ints
    # One entry for each result:
    point: Ints  # numbered from 0
    rows: Ints  # sorted
    lab: Ints
    y: Floats
    scale: Floats  # the factor that converts its unit into one that all artefacts of its set point share


@dataclass(frozen=True)
class LinkingValues:
    """The values y with which labs link the points of `Children`. Each gives one estimate."""

    point: Ints
    lab: Ints
    y: Floats  # counted from the origin of the point
    error: Sums  # y, as a weighted sum of results
    partner: Ints  # the lab's combined result in the parent
    scale: Floats  # the factor that converts a difference from the partner's unit into that of y
    base: Floats  # what a relative link adds to the partner's x̄ and x̄_ref: 100 for a published D in %, else 0
    weight: Floats  # its stated weight, or NaN for least squares


@dataclass(frozen=True)
class WeightedEstimates:
    """The estimates z behind the reference values, as a report shows them."""

    value: Ints  # its place among the `LinkingValues`
    z: Floats  # counted from the origin of the point
    variance: Floats  # of the error that comes from the linking lab
    g: Floats


@dataclass(frozen=True)
class LinkFit:
    """What the links found. The attributes before `deviations` have one entry for each point."""

    outcome: Outcomes  # 0, or why the point has no reference value
    x_ref: Floats  # counted from the origin
    variance: Floats  # u_ref²
    test: Consistency
    reference: Sums  # h
    impossible_pair: Ints  # the two results to blame, where V is not positive definite
    deviations: Deviations
    estimates: WeightedEstimates


@dataclass(frozen=True)
class _Estimates:
    """The estimates z = y − correction, at the points that can be linked."""

    value: Ints  # its place among the `LinkingValues`
    point: Ints
    evaluated: Ints
    y: Floats
    correction: Floats
    lab_error: Sums  # the error of z that comes from the linking lab, through y and x̄
    reference_error: Sums  # the error of z that comes from x̄_ref

    def minus_y_of(self, other: Ints) -> Floats:
        """Return each z less the y of another estimate. Subtracting first keeps shared digits out of sums."""
        return (self.y - self.y[other]) - self.correction


def fit_links(errors: Errors, parent: CombinedResults, children: Children, linking: LinkingValues) -> LinkFit:
    """Link each point of the children to the combined results of its parent."""
    count = len(children.origin)
    outcome = np.zeros(count, dtype=np.uint8)
    estimates = _estimates(parent, children, linking, outcome)
    blamed = _refuse_impossible(errors, estimates, children, outcome)

    g, of_estimates, best = _weights(errors, estimates, linking.weight[estimates.value])
    total_error = estimates.lab_error + estimates.reference_error
    n_estimates = np.bincount(estimates.point, minlength=count)
    chi2 = _chi_squared(errors, estimates, total_error, best, count)
    test = chi_squared_test(np.where(outcome == 0, chi2, np.nan), dof=n_estimates - 1)

    # x_ref = centre + offset, where the centre is the y of the most precise estimate.
    centre = np.full(count, np.nan)
    centre[estimates.point] = estimates.y[best]
    offset = sum_by(estimates.point, g * estimates.minus_y_of(best), count)
    outcome[(outcome == 0) & ~np.isfinite(offset + chi2)] = Outcome.NOT_FINITE
    outcome[test.p_value < LINK_ALPHA] = Outcome.LINK_DISCREPANT

    # h is the same mean, taken of the errors of the estimates. a = e_i − h is the error of a deviation.
    h = added_up(total_error, Terms(estimates.point, np.arange(len(g)), g), count)
    a = single_results(children.rows, errors.count) - h[children.point]
    point = np.concatenate([np.arange(count), children.point])  # of each row of h, and then of a
    variance, ideal = variances(errors, stacked(h, a), children.block[point], children.evaluated[point])

    own_weight, weight = _weights_of_results(children, h)
    # On the relative scale or with loops, a sole linking lab's weight is not 1. So count its estimates.
    ones = np.ones(len(g))
    n_estimates_of_lab = _sum_over_lab(children, estimates.point, linking.lab[estimates.value], ones)
    is_sole_linking_lab = n_estimates_of_lab == n_estimates[children.point]
    deviations = Deviations(
        d=children.y - centre[children.point] - offset[children.point],
        variance=variance[count:],
        ideal_variance=ideal[count:],
        own_weight=own_weight,
        weight=weight,
        rest=1 - weight,
        alone=is_sole_linking_lab | (np.abs(1 - weight) < OWN_REFERENCE),
    )
    weighted = WeightedEstimates(estimates.value, estimates.y - estimates.correction, of_estimates, g)
    return LinkFit(outcome, centre + offset, variance[:count], test, h, blamed, deviations, weighted)


def _weights_of_results(children: Children, h: Sums) -> tuple[Floats, Floats]:
    """Return the weight of each result in its own reference value, and that of all its lab's results."""
    terms = terms_of(h, np.arange(h.shape[0]))
    result = find(children.rows, terms.row)
    in_child = result != NOT_FOUND
    point = terms.owner[in_child]
    result = result[in_child]
    weight = terms.weight[in_child]
    own_weight = sum_by(result, weight * (point == children.point[result]), len(children.rows))
    of_lab = _sum_over_lab(children, point, children.lab[result], weight / children.scale[result])
    return own_weight, of_lab * children.scale


def _sum_over_lab(children: Children, point: Ints, lab: Ints, values: Floats) -> Floats:
    """Return for each result the sum of those values that have its point and its lab."""
    n_labs = children.lab.max() + 1
    keys, key_of_result = np.unique(children.point * n_labs + children.lab, return_inverse=True)
    key = find(keys, point * n_labs + lab)
    has_result = key != NOT_FOUND
    return sum_by(key[has_result], values[has_result], len(keys))[key_of_result]


def _estimates(
    parent: CombinedResults, children: Children, linking: LinkingValues, outcome: Outcomes
) -> _Estimates:
    """Return the estimates at the points that can be linked, and give the other points their `outcome`.

    On both scales z = y − f·D. To first order its error is δz = k·δy − k·f·δx̄ + f·δx̄_ref.
    On the absolute scale f converts the unit, and k = 1. On the relative scale f = y/x̄, and k = x̄_ref/x̄.
    """
    point, partner = linking.point, linking.partner
    relative = children.relative[point]
    y = children.origin[point] + linking.y
    d = parent.d[partner]
    x_ref = parent.x_ref[partner] + linking.base
    f = np.where(relative, y / (x_ref + d), linking.scale)
    k = np.where(relative, x_ref / (x_ref + d), 1)

    n_estimates = np.bincount(point, minlength=len(outcome))
    has_ratio = (k > 0) & np.isfinite(f) & (y != 0)
    outcome[n_estimates == 0] = Outcome.NO_LINKING_RESULT
    outcome[n_estimates > GROUP_LIMIT] = Outcome.GROUP_TOO_LARGE
    outcome[point[relative & ~has_ratio]] = Outcome.NO_RATIO
    lacks_conversion = np.isnan(d) | (~relative & np.isnan(f))
    outcome[point[lacks_conversion]] = Outcome.MIXED_UNITS

    usable = np.flatnonzero(outcome[point] == 0)
    point, partner = point[usable], partner[usable]
    d = d[usable]
    f = f[usable]
    k = k[usable]
    return _Estimates(
        value=usable,
        point=point,
        evaluated=children.evaluated[point],
        y=linking.y[usable],
        correction=f * d,
        lab_error=scaled(k, linking.error[usable]) - scaled(k * f, parent.mean[partner]),
        reference_error=scaled(f, parent.reference[partner]),
    )


def _refuse_impossible(errors: Errors, estimates: _Estimates, children: Children, outcome: Outcomes) -> Ints:
    """Give an `outcome` to the points whose V is not positive definite, and return the pairs to blame."""
    blamed = np.zeros((len(outcome), 2), dtype=np.intp)
    if not errors.may_be_singular.any():
        return blamed
    touched = TouchedResults(
        stacked(estimates.lab_error, estimates.reference_error, single_results(children.rows, errors.count)),
        np.concatenate([estimates.point, estimates.point, children.point]),
    )
    doubtful = (touched.count(errors.may_be_singular) > 1) & (outcome == 0)
    too_large = touched.sizes > GROUP_LIMIT
    outcome[doubtful & too_large] = Outcome.GROUP_TOO_LARGE
    for points in same_shapes(np.flatnonzero(doubtful & ~too_large), touched.sizes):
        rows = touched.of(points)
        covariance = errors.covariance(errors.own_covariance(rows, children.evaluated[points]), rows)
        impossible = ~positive_definite(covariance)
        outcome[points[impossible]] = Outcome.NOT_DEFINITE
        blamed[points[impossible]] = impossible_pair(covariance[impossible], rows[impossible])
    return blamed


def _weights(errors: Errors, estimates: _Estimates, stated: Floats) -> tuple[Floats, Floats, Ints]:
    """Return for each estimate its weight g, its variance, and the most precise estimate at its point."""
    g = np.empty(len(stated))
    variance = np.empty(len(stated))
    best = np.empty(len(stated), dtype=np.intp)
    for members, covariance in covariance_matrices(
        errors, estimates.lab_error, estimates.point, estimates.evaluated
    ):
        g[members] = weights_of_mean(covariance)
        variance[members] = diagonal(covariance)
        most_precise = diagonal(covariance).argmin(axis=1, keepdims=True)
        best[members] = np.take_along_axis(members, most_precise, axis=1)
    normalised = stated / sum_by(estimates.point, stated)[estimates.point]
    return np.where(np.isnan(stated), g, normalised), variance, best


def _chi_squared(errors: Errors, estimates: _Estimates, total_error: Sums, best: Ints, count: int) -> Floats:
    """Return for each point the χ² of its estimates about their least-squares mean.

    That equals the χ² of their differences from any one of them. In those differences the error of a shared
    reference value cancels exactly, however large it is.
    """
    others = np.flatnonzero(best != np.arange(len(best)))
    z = estimates.minus_y_of(best)
    differences = z[others] - z[best[others]]
    error_of_differences = total_error[others] - total_error[best[others]]
    point = estimates.point[others]
    chi2 = np.zeros(count)
    for members, covariance in covariance_matrices(
        errors, error_of_differences, point, estimates.evaluated[others]
    ):
        chi2[point[members[:, 0]]] = chi_squared_of(differences[members], covariance)
    return chi2
