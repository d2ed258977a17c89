"""The degrees of equivalence: each result against the reference value, and against each other result."""

from dataclasses import dataclass, replace

import numpy as np

from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import (
    Floats,
    Ints,
    Points,
    diagonal,
    matvec,
    others,
    pick,
    positive_definite,
    total,
    with_diagonal,
)
from kcstats.stats.probability import Mixture, half_width, mass_within
from kcstats.stats.reference import Fit, least_squares


def deviations(points: Points, fit: Fit) -> Floats:
    """Return d = x − x_ref."""
    return points.x - fit.centre[:, None] - fit.offset[:, None]


def deviation_variance(points: Points, fit: Fit, *, tau_in_doe: bool = False) -> Floats:
    """Return u_d² = V_ii − 2(Vw)_i + u_ref². With `tau_in_doe`, (1 − 2w_i)·τ² is added.

    If one result has nearly all the weight, those terms cancel. So the sum is rearranged wherever the method
    gives the `excess` of u_ref² over wᵀVw.
    """
    weights = fit.weights
    if fit.deviation_variance is not None:
        return fit.deviation_variance
    if fit.excess is None:
        variance = points.variance - 2 * points.times_covariance(weights) + fit.variance[:, None]
    elif points.covariance is None:
        spread = fit.remaining**2 * points.variance + others(weights**2 * points.variance)
        variance = spread + fit.excess[:, None]
    else:
        variance = _correlated_deviation_variance(points.covariance, weights, fit.excess)
    if tau_in_doe and fit.tau2 is not None:
        variance = variance + (1 - 2 * weights) * fit.tau2[:, None]
    return variance


def _correlated_deviation_variance(covariance: Floats, weights: Floats, excess: Floats) -> Floats:
    """Return u_d², from the covariance of the results' differences from the one with the most weight."""
    heaviest = np.abs(weights).argmax(axis=1)
    with_heaviest = covariance[np.arange(len(weights)), heaviest]
    less_its_variance = with_heaviest - pick(with_heaviest, heaviest)[:, None]
    of_differences = (covariance - with_heaviest[:, None, :]) - less_its_variance[:, :, None]
    own_variance = diagonal(of_differences)
    with_mean = matvec(of_differences, weights)
    variance = own_variance - 2 * with_mean + (total(weights * with_mean) + excess)[:, None]
    # A result that shares its whole uncertainty with the others is the reference. Only rounding is left.
    return np.where(variance > 1e-13 * own_variance, variance, 0)


def bias_scale(points: Points, fit: Fit | None = None) -> Floats:
    """Return σ² = u_d²/(1 − w)². A bias of one lab alone is seen on the scale σ.

    Without a fit, the reference is the least-squares mean.
    """
    if fit is None and points.covariance is None:
        return points.variance + 1 / others(points.included / points.variance)
    fit = fit or least_squares(points)
    return deviation_variance(points, fit) / fit.remaining**2


def ideal_bias_scale(points: Points, base_variance: Floats, fit: Fit | None) -> Floats:
    """Return σ₀², which is `bias_scale` with u_base² on the diagonal of V.

    It is NaN where that matrix is not positive definite.
    """
    if points.covariance is None:
        return bias_scale(replace(points, variance=base_variance), fit)
    covariance = with_diagonal(points.covariance, base_variance)
    possible = positive_definite(covariance)
    covariance[~possible] *= np.eye(covariance.shape[1])
    scale = bias_scale(replace(points, variance=base_variance, covariance=covariance), fit)
    return np.where(possible[:, None], scale, np.nan)


def effective_dof(own: Points, dof: Floats, fit: Fit, variance: Floats) -> Floats:
    """Return the degrees of freedom of u_d, by the Welch-Satterthwaite formula.

    `own` holds the labs' own variances, without the transfer standard. `variance` is u_d².
    """
    weights = fit.weights
    if fit.deviation_variance is not None:
        # A simulated u_d can be smaller than u, but a result's share in u_d² must not exceed 1.
        variance = np.maximum(variance, own.variance)
    if fit.dof is not None:
        spread = ((1 - 2 * weights) * own.variance / variance) ** 2 / dof
        spread += (fit.variance[:, None] / variance) ** 2 / fit.dof[:, None]
    else:
        minus_weights = np.repeat(-weights[:, None], weights.shape[1], axis=1)
        sensitivity = with_diagonal(minus_weights, fit.remaining)  # Row i holds ∂d_i/∂x_j.
        if own.covariance is None:
            with_results = sensitivity * own.variance[:, None]
        else:
            with_results = sensitivity @ own.covariance
        shares = sensitivity * with_results / variance[:, :, None]
        spread = (shares**2 / dof[:, None, :]).sum(axis=2)
    return 1 / spread


def pooled_differences(
    block: Points, x: Floats, variance: Floats, dof: tuple[Floats, Floats] | None
) -> Mixture:
    """Return the distribution of each result less a draw from the pool of `block`'s results.

    `dof` holds u⁴/ν for the results and for the pool. Source: Steele, Wood and Douglas, section 6.4.
    """

    def against_pool(of_results: Floats, of_pool: Floats) -> Floats:
        """Return a row for each result, which holds its sum with each member of the pool."""
        sums = of_results[:, :, None] + of_pool[:, None, :]
        return sums.reshape(-1, of_pool.shape[1])

    d = against_pool(x, -block.x)
    pair_variance = against_pool(variance, block.variance)
    pair_dof = None if dof is None else pair_variance**2 / against_pool(*dof)
    return Mixture(d, np.sqrt(pair_variance), pair_dof)


@dataclass(frozen=True)
class Pairs:
    """The statistics of each pair of results, in the shape (points, pairs). `first` comes before `second`."""

    first: Ints
    second: Ints
    d: Floats
    u_d: Floats
    dof: Floats | None
    qdc: Floats  # The confidence of agreement within the first result's claim.
    qdc_reversed: Floats  # The same within the second result's claim.
    qde68: Floats
    qde95: Floats


def pair_statistics(points: Points, own: Points, dof: Floats | None = None) -> Pairs:
    """Return each result against each later one. `own` leaves out the transfer standard."""
    i, j = np.triu_indices(points.x.shape[1], 1)
    d = points.x[:, i] - points.x[:, j]
    shared = 0 if points.covariance is None else points.covariance[:, i, j]
    variance = (points.variance[:, i] - shared) + (points.variance[:, j] - shared)
    u_d = np.sqrt(variance)
    claim = COVERAGE_FACTOR * np.sqrt(own.variance)
    if dof is not None:
        shared = 0 if own.covariance is None else own.covariance[:, i, j]
        first_share = (own.variance[:, i] - shared) / variance
        second_share = (own.variance[:, j] - shared) / variance
        of_first = first_share**2 / dof[:, i]
        of_second = second_share**2 / dof[:, j]
        dof = 1 / (of_first + of_second)  # the Welch-Satterthwaite formula
    return Pairs(
        first=i,
        second=j,
        d=d,
        u_d=u_d,
        dof=dof,
        qdc=mass_within(claim[:, i], d, u_d, dof=dof),
        qdc_reversed=mass_within(claim[:, j], d, u_d, dof=dof),
        qde68=half_width(0.68, d, u_d, dof=dof),
        qde95=half_width(0.95, d, u_d, dof=dof),
    )
