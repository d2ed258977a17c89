"""References that are a weighted mean of the results, or are not computed from them at all."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kcstats.stats import dark
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Points, total
from kcstats.stats.reference import Fit, Given, independent_fit, least_squares, linear_fit
from kcstats.stats.subset import consistent_subset_fit


def weighted_mean(points: Points, options: Options, given: Given) -> Fit:
    """By least squares, unless a cutoff or the pilot sets the weights."""
    if options.cutoff is not None:
        return linear_fit(points, points.included / np.maximum(points.variance, options.cutoff**2))
    fit = least_squares(points)
    if given.weights is None:
        return fit
    set_by_pilot = ~np.isnan(given.weights).all(axis=1, keepdims=True)
    weights = np.where(points.included, np.where(set_by_pilot, given.weights, fit.weights), 0)
    weighted = replace(linear_fit(points, weights), outcome=fit.outcome)
    return weighted.unless(~(total(weights) > 0), Outcome.NO_WEIGHT)


def mean(points: Points, options: Options, given: Given) -> Fit:
    """Equal weights."""
    return linear_fit(points, points.included.astype(float))


def reference_lab(points: Points, options: Options, given: Given) -> Fit:
    """All the weight on one result."""
    assert given.reference_result is not None
    fit = linear_fit(points, given.reference_result.astype(float))
    return replace(fit, outcome=np.where(fit.outcome == 0, fit.outcome, np.uint8(Outcome.NO_REFERENCE_LAB)))


def given_value(points: Points, options: Options, given: Given) -> Fit:
    """The value of the references table."""
    assert given.x_ref is not None and given.u_ref is not None
    fit = independent_fit(points, given.x_ref, np.zeros_like(given.x_ref), given.u_ref**2)
    return fit.unless(np.isnan(given.x_ref), Outcome.NO_GIVEN)


def largest_consistent_subset(points: Points, options: Options, given: Given) -> Fit:
    """The weighted mean of the most results that pass the χ² test together."""
    return consistent_subset_fit(points, options.alpha)


def random_effects(estimator: Callable[[Points], Floats]) -> Callable[[Points, Options, Given], Fit]:
    """The weighted mean under V + τ²·I, with τ² from the estimator."""

    def method(points: Points, options: Options, given: Given) -> Fit:
        tau2 = estimator(points)
        failed = ~np.isfinite(tau2)
        tau2[failed] = 0
        return least_squares(points, tau2).unless(failed, Outcome.NOT_CONVERGED)

    return method


def power_moderated_mean(points: Points, options: Options, given: Given) -> Fit:
    """Pommé and Keightley (2015), with the power 2 − 3/n."""
    n = points.n
    tau2 = dark.mandel_paule_variance(points)
    a = points.included / (points.variance + tau2[:, None])
    typical = np.fmax(points.sample_variance, n / total(a))
    moderated = np.where(points.included, (a * typical[:, None]) ** (1 - 1.5 / n[:, None]), 0)
    fit = linear_fit(points, moderated)
    variance = np.where(n == 1, fit.variance, typical / total(moderated))
    fit = replace(fit, variance=variance, excess=None, tau2=tau2)
    return fit.unless(points.correlated, Outcome.CORRELATED).unless(np.isnan(tau2), Outcome.NOT_CONVERGED)


def published(points: Points, options: Options, given: Given) -> Fit:
    """The values are deviations already, so the reference is 0 ± 0."""
    zero = np.zeros(len(points.x))
    return independent_fit(points, zero, zero, zero)
