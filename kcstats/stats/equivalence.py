"""Degrees of equivalence: each result against the reference, and against each other result."""

from dataclasses import dataclass, replace

import numpy as np

from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import (
    Floats,
    Ints,
    Points,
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
    """d = x − x_ref."""
    return points.x - fit.centre[:, None] - fit.offset[:, None]


def deviation_variance(points: Points, fit: Fit, *, tau_in_doe: bool = False) -> Floats:
    """u_d² = V_ii − 2(Vw)_i + u_ref², in a form that survives one result holding all the weight."""
    weights = fit.weights
    if fit.deviation_variance is not None:
        return fit.deviation_variance
    if fit.excess is None:
        variance = points.variance - 2 * points.times_covariance(weights) + fit.variance[:, None]
    elif points.covariance is None:
        spread = fit.remaining**2 * points.variance + others(weights**2 * points.variance)
        variance = spread + fit.excess[:, None]
    else:
        heaviest = np.abs(weights).argmax(axis=1)
        with_heaviest = points.covariance[np.arange(len(weights)), heaviest]
        # The covariance of the differences from the heaviest result, whose own row is exactly 0.
        shifted = (points.covariance - with_heaviest[:, None, :]) - (
            with_heaviest - pick(with_heaviest, heaviest)[:, None]
        )[:, :, None]
        pulled = matvec(shifted, weights)
        variance = (
            np.einsum("pii->pi", shifted) - 2 * pulled + (total(weights * pulled) + fit.excess)[:, None]
        )
        # A result whose whole uncertainty is shared with the rest is the reference; only rounding is left.
        variance = np.where(variance > 1e-13 * np.einsum("pii->pi", shifted), variance, 0)
    if tau_in_doe and fit.tau2 is not None:
        variance = variance + (1 - 2 * weights) * fit.tau2[:, None]
    return variance


def bias_scale(points: Points, fit: Fit | None = None) -> Floats:
    """σ² = u_d²/(1 − w)², on which a bias of one lab alone is seen; by default under least squares."""
    if fit is None and points.covariance is None:
        return points.variance + 1 / others(points.included / points.variance)
    fit = fit or least_squares(points)
    return deviation_variance(points, fit) / fit.remaining**2


def ideal_bias_scale(points: Points, base_variance: Floats, fit: Fit | None) -> Floats:
    """σ₀²: `bias_scale` with u_base² on the diagonal. NaN where that matrix is impossible."""
    if points.covariance is None:
        return bias_scale(replace(points, variance=base_variance), fit)
    covariance = with_diagonal(points.covariance, base_variance)
    possible = positive_definite(covariance)
    covariance[~possible] *= np.eye(covariance.shape[1])
    scale = bias_scale(replace(points, variance=base_variance, covariance=covariance), fit)
    return np.where(possible[:, None], scale, np.nan)


def effective_dof(own: Points, dof: Floats, fit: Fit, variance: Floats) -> Floats:
    """Welch-Satterthwaite degrees of freedom of u_d. `own` leaves the transfer standard out."""
    weights = fit.weights
    if fit.deviation_variance is not None:  # simulated: a result's own share of u_d² is at most all of it
        variance = np.maximum(variance, own.variance)
    if fit.dof is not None:
        spread = ((1 - 2 * weights) * own.variance / variance) ** 2 / dof
        spread += (fit.variance[:, None] / variance) ** 2 / fit.dof[:, None]
    else:
        sensitivity = with_diagonal(np.repeat(-weights[:, None], weights.shape[1], 1), fit.remaining)
        pulled = (
            sensitivity * own.variance[:, None] if own.covariance is None else sensitivity @ own.covariance
        )
        spread = ((sensitivity * pulled / variance[:, :, None]) ** 2 / dof[:, None, :]).sum(axis=2)
    return 1 / spread


def pooled_differences(
    block: Points, x: Floats, variance: Floats, dof: tuple[Floats, Floats] | None
) -> Mixture:
    """Each result less a draw from the pool of `block`'s results (Steele section 6.4).

    `dof` holds u⁴/ν for the results and for the pool.
    """
    size = block.x.shape[1]
    d = (x[:, :, None] - block.x[:, None, :]).reshape(-1, size)
    pair_variance = (variance[:, :, None] + block.variance[:, None, :]).reshape(-1, size)
    if dof is None:
        return Mixture(d, np.sqrt(pair_variance))
    spread = (dof[0][:, :, None] + dof[1][:, None, :]).reshape(-1, size)
    return Mixture(d, np.sqrt(pair_variance), pair_variance**2 / spread)


@dataclass(frozen=True)
class Pairs:
    """Each pair once, `first` before `second`: arrays of shape (points, pairs)."""

    first: Ints
    second: Ints
    d: Floats
    u_d: Floats
    dof: Floats | None
    qdc: Floats  # within the first result's claim
    qdc_reversed: Floats
    qde68: Floats
    qde95: Floats


def pair_statistics(points: Points, own: Points, dof: Floats | None = None) -> Pairs:
    """Each result against each later one. `own` leaves the transfer standard out."""
    i, j = np.triu_indices(points.x.shape[1], 1)
    d = points.x[:, i] - points.x[:, j]
    shared = 0 if points.covariance is None else points.covariance[:, i, j]
    variance = (points.variance[:, i] - shared) + (points.variance[:, j] - shared)
    u_d, claim = np.sqrt(variance), COVERAGE_FACTOR * np.sqrt(own.variance)
    if dof is not None:
        shared = 0 if own.covariance is None else own.covariance[:, i, j]
        first, second = (((own.variance[:, k] - shared) / variance) ** 2 / dof[:, k] for k in (i, j))
        dof = 1 / (first + second)
    return Pairs(
        i,
        j,
        d,
        u_d,
        dof,
        mass_within(claim[:, i], d, u_d, dof=dof),
        mass_within(claim[:, j], d, u_d, dof=dof),
        half_width(0.68, d, u_d, dof=dof),
        half_width(0.95, d, u_d, dof=dof),
    )
