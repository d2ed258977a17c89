"""The means and medians, which are fitted for a whole block of points at once.

The weighted means come first. The medians and Algorithm A follow, which an outlier hardly moves.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kcstats.stats import dark
from kcstats.stats.options import ON_THRESHOLD, Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Points, pick, slices, total
from kcstats.stats.reference import Fit, Given, independent_fit, least_squares, linear_fit
from kcstats.stats.subset import consistent_subset_fit

MAD_TO_SIGMA = 1.4826  # The standard deviation of normal values, over their median absolute deviation (MAD).
_MULLER_FACTOR = 1.858

# These are the constants of Algorithm A, as ISO 13528 rounds them.
_ISO_MAD_TO_SIGMA = 1.483
_CLIP = 1.5
_CLIPPED_TO_SIGMA = 1.134
_ISO_EFFICIENCY = 1.25
_MOST_CLIPPINGS = 10_000


def weighted_mean(points: Points, options: Options, given: Given) -> Fit:
    """Return the weighted mean, by least squares unless a cutoff or the pilot sets the weights.

    Least squares gives w ∝ V⁻¹·1 (Cox 2002, procedure A). A cutoff c gives w ∝ 1/max(u, c)².
    """
    if options.cutoff == "lower_half":
        return linear_fit(points, _weights_with_lower_half(points, given))
    if options.cutoff is not None:
        return linear_fit(points, points.included / np.maximum(points.variance, options.cutoff**2))
    fit = least_squares(points)
    if given.weights is None:
        return fit
    set_by_pilot = ~np.isnan(given.weights).all(axis=1, keepdims=True)
    weights = np.where(set_by_pilot, given.weights, fit.weights)
    weights = np.where(points.included, weights, 0)
    weighted = replace(linear_fit(points, weights), outcome=fit.outcome)
    return weighted.unless(~(total(weights) > 0), Outcome.NO_WEIGHT)


def _weights_with_lower_half(points: Points, given: Given) -> Floats:
    """Return w ∝ 1/(max(u, c)² + u_ts²), where c is the mean of the included u up to their median."""
    own_variance = points.variance if given.own_variance is None else given.own_variance
    u = np.sqrt(own_variance)
    # No u lies between the two middle ones, so the lower of them selects just what the median does.
    ordered = np.sort(np.where(points.included, u, np.inf), axis=1)
    lower_middle = pick(ordered, np.maximum(points.n - 1, 0) // 2)
    in_lower_half = points.included & (u <= lower_middle[:, None] * (1 + ON_THRESHOLD))
    cutoff = total(u * in_lower_half) / np.maximum(in_lower_half.sum(axis=1), 1)
    added = np.maximum(cutoff[:, None] ** 2 - own_variance, 0)
    weights: Floats = points.included / (points.variance + added)
    return weights


def mean(points: Points, options: Options, given: Given) -> Fit:
    """Return the arithmetic mean, in which each included result has the weight 1/n."""
    return linear_fit(points, points.included.astype(float))


def reference_lab(points: Points, options: Options, given: Given) -> Fit:
    """Return the reference lab's result, which has all the weight."""
    assert given.reference_result is not None
    fit = linear_fit(points, given.reference_result.astype(float))
    outcome = np.where(fit.outcome == 0, fit.outcome, np.uint8(Outcome.NO_REFERENCE_LAB))
    return replace(fit, outcome=outcome)


def given_value(points: Points, options: Options, given: Given) -> Fit:
    """Return the value from the table of references, which is independent of the results."""
    assert given.x_ref is not None and given.u_ref is not None
    fit = independent_fit(points, given.x_ref, np.zeros_like(given.x_ref), given.u_ref**2)
    return fit.unless(np.isnan(given.x_ref), Outcome.NO_GIVEN)


def largest_consistent_subset(points: Points, options: Options, given: Given) -> Fit:
    """Return the weighted mean of the largest subset that passes the χ² test."""
    return consistent_subset_fit(points, options.alpha)


def random_effects(estimate_tau2: Callable[[Points], Floats]) -> Callable[[Points, Options, Given], Fit]:
    """Return a method that takes the weighted mean under V + τ²·I, with τ² from the given estimator."""

    def method(points: Points, options: Options, given: Given) -> Fit:
        tau2 = estimate_tau2(points)
        failed = ~np.isfinite(tau2)
        tau2[failed] = 0
        return least_squares(points, tau2).unless(failed, Outcome.NOT_CONVERGED)

    return method


def power_moderated_mean(points: Points, options: Options, given: Given) -> Fit:
    """Return the power-moderated mean (Pommé and Keightley 2015).

    With Mandel-Paule's τ² and the power α = 2 − 3/n, the weights are w ∝ g = (u² + τ²)^(−α/2)·s^(α − 2), and
    u_ref² = 1/Σg. Here s² is the larger of the sample variance and n/Σ(1/(u² + τ²)).
    """
    n = points.n
    tau2 = dark.mandel_paule_variance(points)
    precision = points.included / (points.variance + tau2[:, None])
    s2 = np.fmax(points.sample_variance, n / total(precision))
    half_power = 1 - 1.5 / n[:, None]
    weights = np.where(points.included, (precision * s2[:, None]) ** half_power, 0)
    fit = linear_fit(points, weights)
    variance = np.where(n == 1, fit.variance, s2 / total(weights))
    fit = replace(fit, variance=variance, excess=None, tau2=tau2)
    fit = fit.unless(points.correlated, Outcome.CORRELATED)
    return fit.unless(np.isnan(tau2), Outcome.NOT_CONVERGED)


def published(points: Points, options: Options, given: Given) -> Fit:
    """Return the reference value 0, since the values are deviations already.

    Its uncertainty is 0 too, unless the manifest says what kind of reference it was. In a weighted mean, an
    included result had the weight w = u_ref²/u_x². These weights are not normalised, so that each u_d comes
    out as it was published. What they leave of u_ref² counts as independent of the results.
    """
    zero = np.zeros(len(points.x))
    if options.published_reference is None:
        return independent_fit(points, zero, zero, zero)
    assert given.u_ref is not None
    variance = given.u_ref**2
    fit = independent_fit(points, zero, zero, variance)
    if options.published_reference == "independent":
        return fit
    weights = points.included * variance[:, None] / points.variance
    return replace(fit, weights=weights, excess=variance * (1 - total(weights)), is_normalised=False)


class _Estimate(NamedTuple):
    """A central value and a spread of each point's values."""

    value: Floats
    scale: Floats


def median(points: Points, options: Options, given: Given) -> Fit:
    """Return the median, with the uncertainty that the option `median_uncertainty` derives from the MAD."""
    n = points.n
    offset, mad = _of_included_values(points, _median_and_mad)
    variances = {
        "normal": np.pi / (2 * n) * (MAD_TO_SIGMA * mad) ** 2,
        "muller": (_MULLER_FACTOR * mad) ** 2 / (n - 1),  # Müller (2000)
        "plain": (MAD_TO_SIGMA * mad) ** 2 / n,
    }
    fit = independent_fit(points, points.centre, offset, variances[options.median_uncertainty])
    return fit.unless(n == 0, Outcome.NONE_INCLUDED).unless(mad == 0, Outcome.ZERO_MAD)


def algorithm_a(points: Points, options: Options, given: Given) -> Fit:
    """Return the robust mean of Algorithm A (ISO 13528, annex C), with u_ref = 1.25·s/√n.

    The values are clipped to x_ref ± 1.5·s. Their mean is the next x_ref, and 1.134 times their standard
    deviation is the next s. This is repeated until both converge.
    """
    offset, scale = _of_included_values(points, _converged_estimate)
    fit = independent_fit(points, points.centre, offset, (_ISO_EFFICIENCY * scale) ** 2 / points.n)
    fit = fit.unless(points.n == 0, Outcome.NONE_INCLUDED).unless(scale == 0, Outcome.ZERO_MAD)
    return fit.unless(np.isnan(scale), Outcome.NOT_CONVERGED)


def _of_included_values(points: Points, estimate: Callable[[Floats], _Estimate]) -> _Estimate:
    """Return the estimate from each point's included values, less its centre. It is NaN without any."""
    offset, scale = np.full((2, len(points.x)), np.nan)
    for rows, _, block in points.compact(points.n > 0):
        offset[rows], scale[rows] = estimate(block.x - points.centre[rows, None])
    return _Estimate(offset, scale)


def _median_and_mad(values: Floats) -> _Estimate:
    middle = np.median(values, axis=1)
    return _Estimate(middle, np.median(np.abs(values - middle[:, None]), axis=1))


def _converged_estimate(values: Floats) -> _Estimate:
    """Return the estimate to which Algorithm A converges. Its scale is NaN if it does not converge.

    The steps are repeated only until it is clear which values stay clipped. The limit then has a closed form.
    """
    middle, mad = _median_and_mad(values)
    found = _Estimate(middle.copy(), np.where(mad == 0, 0, np.nan))
    rows = np.flatnonzero(mad > 0)
    values = values[rows] - middle[rows, None]
    current = _Estimate(np.zeros(len(rows)), _ISO_MAD_TO_SIGMA * mad[rows])
    for _ in range(_MOST_CLIPPINGS):
        if not len(rows):
            break
        limit = _limit_of_clipping(values, current)
        again = _clip_once(values, limit)
        change = np.hypot(again.value - limit.value, again.scale - limit.scale)
        done = change < 1e-11 * limit.scale
        found.value[rows[done]] += limit.value[done]
        found.scale[rows[done]] = limit.scale[done]
        rows = rows[~done]
        values = values[~done]
        current = _clip_once(values, _Estimate(current.value[~done], current.scale[~done]))
    return found


def _clip_once(values: Floats, last: _Estimate) -> _Estimate:
    """Return the estimate after one more step of Algorithm A."""
    n = values.shape[1]
    middle = last.value[:, None]
    reach = _CLIP * last.scale[:, None]
    clipped = np.clip(values, middle - reach, middle + reach)
    average = total(clipped) / n
    variance = total((clipped - average[:, None]) ** 2) / (n - 1)
    return _Estimate(average, _CLIPPED_TO_SIGMA * np.sqrt(variance))


def _limit_of_clipping(values: Floats, last: _Estimate) -> _Estimate:
    """Return where the steps would end if they kept clipping the same values. It is NaN if they never end."""
    n = values.shape[1]
    residuals = values - last.value[:, None]
    is_clipped = np.abs(residuals) > _CLIP * last.scale[:, None]
    side = np.where(is_clipped, np.sign(residuals), 0)
    inner = (~is_clipped).astype(float)
    n_inner = total(inner)
    inner_mean = total(values * inner) / n_inner
    inner_squares = total(((values - inner_mean[:, None]) * inner) ** 2)
    pull = _CLIP * total(side) / n_inner  # The clipped values move the mean by this many times the scale.
    of_clipped = _CLIP**2 * (n - n_inner)
    divisor = (n - 1) / _CLIPPED_TO_SIGMA**2 - n_inner * pull**2 - of_clipped
    scale = np.sqrt(inner_squares / divisor)
    return _Estimate(inner_mean + pull * scale, scale)


def monte_carlo_median(points: Points, options: Options, given: Given) -> Fit:
    """Return the mean and the variance of the medians of draws from N(x, V) (Cox 2002, procedure B).

    A result's u_d² is the variance of its own draw less the median.
    """
    assert given.seeds is not None
    pairs = (options.draws + 1) // 2
    draws = 2 * pairs
    offset, variance = np.full((2, len(points.x)), np.nan)
    deviation_variance = np.full_like(points.x, np.nan)
    for row in np.flatnonzero(points.n > 0):
        random = np.random.default_rng(int(given.seeds[row]))  # Other points must not change these draws.
        x = points.centred[row]
        included = points.included[row]
        root = None if points.covariance is None else np.linalg.cholesky(points.covariance[row])
        start = np.median(x[included])
        sums, squares = np.zeros((2, len(x) + 1))  # The first is for the median, the rest for the results.
        for part in slices(pairs, 2 * len(x), 200_000):
            noise = random.standard_normal((part.stop - part.start, len(x)))
            noise = noise * np.sqrt(points.variance[row]) if root is None else noise @ root.T
            # Mirrored draws have a mean of exactly 0. Any other mean would fail a lab that is nearly always
            # the median, because its u_d is smaller than that sampling error.
            noise = np.vstack([noise, -noise])
            drawn = (x - start)[included] + noise[:, included]
            medians = medians_of_sorted(np.sort(drawn, axis=1))
            sample = np.hstack([medians, noise - medians])
            sums += sample.sum(axis=0)
            squares += np.einsum("ij,ij->j", sample, sample)
        variances = (squares - sums**2 / draws) / (draws - 1)
        offset[row] = start + sums[0] / draws
        variance[row] = variances[0]
        deviation_variance[row] = variances[1:]
        given.point_done()
    fit = independent_fit(points, points.centre, offset, variance)
    fit = replace(fit, deviation_variance=deviation_variance)
    return fit.unless(points.n == 0, Outcome.NONE_INCLUDED)


def medians_of_sorted(rows: Floats) -> Floats:
    """Return the median of each sorted row, as a column."""
    n = rows.shape[1]
    lower = rows[:, [(n - 1) // 2]]
    upper = rows[:, [n // 2]]
    return (lower + upper) / 2
