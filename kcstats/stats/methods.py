"""The reference methods, and the registry that scenarios choose from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kcstats.stats import dark
from kcstats.stats.options import Method, Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, slices, total
from kcstats.stats.reference import Fit, independent_fit, least_squares, linear_fit
from kcstats.stats.subset import consistent_subset_fit


@dataclass(frozen=True)
class Given:
    """What some methods need beside the results."""

    x_ref: Floats | None = None
    u_ref: Floats | None = None
    weights: Floats | None = None  # set by the pilot; NaN where not
    reference_result: Bools | None = None
    seeds: Ints | None = None


def _weighted_mean(points: Points, options: Options, given: Given) -> Fit:
    if options.cutoff is not None:
        return linear_fit(points, points.included / np.maximum(points.variance, options.cutoff**2))
    fit = least_squares(points)
    if given.weights is None:
        return fit
    set_by_pilot = ~np.isnan(given.weights).all(axis=1, keepdims=True)
    weights = np.where(points.included, np.where(set_by_pilot, given.weights, fit.weights), 0)
    weighted = replace(linear_fit(points, weights), outcome=fit.outcome)
    return weighted.unless(~(total(weights) > 0), Outcome.NO_WEIGHT)


def _mean(points: Points, options: Options, given: Given) -> Fit:
    return linear_fit(points, points.included.astype(float))


def _lab(points: Points, options: Options, given: Given) -> Fit:
    assert given.reference_result is not None
    fit = linear_fit(points, given.reference_result.astype(float))
    return replace(fit, outcome=np.where(fit.outcome == 0, fit.outcome, np.uint8(Outcome.NO_REFERENCE_LAB)))


def _given(points: Points, options: Options, given: Given) -> Fit:
    assert given.x_ref is not None and given.u_ref is not None
    fit = independent_fit(points, given.x_ref, np.zeros_like(given.x_ref), given.u_ref**2)
    return fit.unless(np.isnan(given.x_ref), Outcome.NO_GIVEN)


def _median(points: Points, options: Options, given: Given) -> Fit:
    centre, n = points.centre, points.n
    offset, mad = np.full((2, len(n)), np.nan)
    for rows, _, block in points.compact(n > 0):
        values = block.x - centre[rows, None]
        offset[rows] = np.median(values, axis=1)
        mad[rows] = np.median(np.abs(values - offset[rows, None]), axis=1)
    fit = independent_fit(points, centre, offset, np.pi / (2 * n) * (1.4826 * mad) ** 2)
    return fit.unless(n == 0, Outcome.NONE_INCLUDED).unless(mad == 0, Outcome.ZERO_MAD)


def _monte_carlo_median(points: Points, options: Options, given: Given) -> Fit:
    assert given.seeds is not None
    centre, pairs = points.centre, (options.draws + 1) // 2
    offset, variance = np.full((2, len(centre)), np.nan)
    deviation_variance = np.full_like(points.x, np.nan)
    # Each point has a random stream of its own; the arrays run over its draws.
    for row in np.flatnonzero(points.n > 0):
        random = np.random.default_rng(int(given.seeds[row]))
        x, inside = points.x[row] - centre[row], points.included[row]
        root = None if points.covariance is None else np.linalg.cholesky(points.covariance[row])
        start = np.median(x[inside])
        sums, squares = np.zeros((2, len(x) + 1))
        for part in slices(pairs, 2 * len(x), 200_000):
            noise = random.standard_normal((part.stop - part.start, len(x)))
            noise = noise * np.sqrt(points.variance[row]) if root is None else noise @ root.T
            # Mirrored draws have a mean of exactly 0. Any other would fail a lab that is nearly always
            # the median, whose u_d is smaller than that sampling error.
            noise = np.vstack([noise, -noise])
            ranked = np.sort((x - start)[inside] + noise[:, inside], axis=1)
            median = (ranked[:, [(inside.sum() - 1) // 2]] + ranked[:, [inside.sum() // 2]]) / 2
            sample = np.hstack([median, noise - median])
            sums += sample.sum(axis=0)
            squares += np.einsum("ij,ij->j", sample, sample)
        variances = (squares - sums**2 / (2 * pairs)) / (2 * pairs - 1)
        offset[row], variance[row] = start + sums[0] / (2 * pairs), variances[0]
        deviation_variance[row] = variances[1:]
    fit = replace(independent_fit(points, centre, offset, variance), deviation_variance=deviation_variance)
    return fit.unless(points.n == 0, Outcome.NONE_INCLUDED)


def _largest_consistent_subset(points: Points, options: Options, given: Given) -> Fit:
    return consistent_subset_fit(points, options.alpha)


def _random_effects(estimator: Callable[[dark.Contrasts], Floats]) -> Callable[[Points, Options, Given], Fit]:
    def method(points: Points, options: Options, given: Given) -> Fit:
        tau2 = dark.dark_variance(points, estimator)
        failed = ~np.isfinite(tau2)
        return least_squares(points, np.where(failed, 0, tau2)).unless(failed, Outcome.NOT_CONVERGED)

    return method


def _power_moderated_mean(points: Points, options: Options, given: Given) -> Fit:
    """Pommé and Keightley (2015), with the power 2 − 3/n."""
    n = points.n
    tau2 = dark.dark_variance(points, dark.mandel_paule_variance)
    a = points.included / (points.variance + tau2[:, None])
    typical = np.fmax(_sample_variance(points), n / total(a))
    moderated = np.where(points.included, (a * typical[:, None]) ** (1 - 1.5 / n[:, None]), 0)
    fit = linear_fit(points, moderated)
    variance = np.where(n == 1, fit.variance, typical / total(moderated))
    fit = replace(fit, variance=variance, excess=None, tau2=tau2)
    return fit.unless(points.correlated, Outcome.CORRELATED).unless(np.isnan(tau2), Outcome.NOT_CONVERGED)


METHODS: dict[Method, Callable[[Points, Options, Given], Fit]] = {
    "weighted_mean": _weighted_mean,
    "mean": _mean,
    "lab": _lab,
    "given": _given,
    "median": _median,
    "monte_carlo_median": _monte_carlo_median,
    "largest_consistent_subset": _largest_consistent_subset,
    "dersimonian_laird": _random_effects(dark.dersimonian_laird_variance),
    "mandel_paule": _random_effects(dark.mandel_paule_variance),
    "reml": _random_effects(dark.reml_variance),
    "power_moderated_mean": _power_moderated_mean,
}


def _sample_variance(points: Points) -> Floats:
    values = points.centred * points.included
    residuals = (values - (total(values) / points.n)[:, None]) * points.included
    return total(residuals**2) / (points.n - 1)


def with_reference_uncertainty(fit: Fit, points: Points, options: Options) -> Fit:
    """Replace u_ref as `reference_uncertainty` asks (Steele section 6)."""
    choice = options.reference_uncertainty
    if choice == "method":
        return fit
    points = points.including(fit.included)
    n = points.n
    fit = replace(fit, excess=None, deviation_variance=None)
    if choice == "scatter":
        fit = replace(fit, variance=_sample_variance(points) / n, dof=points.dof)
        fit = fit.unless(np.full(len(n), options.reference != "mean"), Outcome.NOT_SCATTER)
        return fit.unless(n < 2, Outcome.TOO_FEW).unless(points.correlated, Outcome.CORRELATED)
    fit = replace(fit, weights=np.zeros_like(fit.weights))
    if choice == "zero":
        return replace(fit, variance=np.zeros_like(fit.variance))
    if choice == "spread":
        return replace(fit, variance=_sample_variance(points), dof=points.dof).unless(n < 2, Outcome.TOO_FEW)
    between = np.where(n > 1, _sample_variance(points) * (n - 1), 0)
    pooled = (between + total(points.variance * points.included)) / n
    return replace(fit, variance=pooled).unless(n == 0, Outcome.NONE_INCLUDED)
