"""What a method of a single point is given and returns, and the weighted means that most methods use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kcstats.stats import special
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import (
    Bools,
    Floats,
    Ints,
    Points,
    heaviest,
    others,
    outer,
    pick,
    total,
    total_of_products,
    with_diagonal,
)

Outcomes = NDArray[np.uint8]


@dataclass(frozen=True)
class Given:
    """The data that some methods need beside the results. A field is filled only if the method `needs` it."""

    x_ref: Floats | None = None
    u_ref: Floats | None = None
    weights: Floats | None = None  # set by the pilot; NaN for a result that has none
    reference_result: Bools | None = None
    seeds: Ints | None = None
    dof: Floats | None = None  # of each result's u; infinite where it states none
    own_variance: Floats | None = None  # each result's u², without the transfer standard
    origin: Floats | None = None  # the number from which the values of each point are counted
    with_deviations: bool = True  # If False, a slow method may skip the figures of each lab.
    point_done: Callable[[], None] = lambda: None  # A slow method calls this after each point.

    def take(self, rows: slice) -> Given:
        """Return the data of some of the points."""
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]


@dataclass(frozen=True)
class TreePath:
    """The method that the decision tree chose at each point, and the tests that it made after that of χ²."""

    leaf: NDArray[np.object_]  # the method's name
    p_symmetry: Floats
    p_normal: Floats


@dataclass(frozen=True)
class Fit:
    """The reference value of each point of a block.

    Attributes:
        centre: A value near x_ref. Keeping it apart from the offset preserves all digits of the deviations.
        offset: x_ref − centre.
        variance: u_ref².
        weights: Each result's weight w. All are 0 if the reference counts as independent of the results.
        included: Whether each result is in the final set.
        outcome: 0, or why the point is not assessed.
        excess: u_ref² − wᵀVw, if the method knows it without that subtraction.
        tau2: τ², if the method estimates a dark uncertainty.
        dof: The degrees of freedom of a u_ref that comes from the scatter of the values.
        deviation_variance: u_d², if the method finds it itself. It then allows for `tau_in_doe` too.
        half_width95: The half-width about x_ref that holds 95 %, if the method has its own distribution.
        deviation_half_width95: The same about each d.
        model_sigma: Each lab's σ where a hierarchical model estimates it, and NaN elsewhere.
        path: The choices of the decision tree.
        tied: Whether another subset of the same size is consistent too.
        is_least_squares: Whether this is the least-squares mean without τ, which the χ² test can use again.
        is_normalised: Whether the weights add up to 1, unless all are 0.
    """

    centre: Floats
    offset: Floats
    variance: Floats
    weights: Floats
    included: Bools
    outcome: Outcomes
    excess: Floats | None = None
    tau2: Floats | None = None
    dof: Floats | None = None
    deviation_variance: Floats | None = None
    half_width95: Floats | None = None
    deviation_half_width95: Floats | None = None
    model_sigma: Floats | None = None
    path: TreePath | None = None
    tied: Bools | None = None
    is_least_squares: bool = False
    is_normalised: bool = True

    @cached_property
    def remaining(self) -> Floats:
        """1 − w, summed from the other weights. It is 1 under an independent reference."""
        if not self.is_normalised:
            return 1 - self.weights
        return np.where(self.weights == 0, 1.0, others(self.weights))

    def unless(self, failed: Bools, outcome: Outcome) -> Fit:
        """Return the fit with the failed points marked as not assessed. A point keeps its first reason."""
        if not failed.any():
            return self
        outcomes = np.where(failed & (self.outcome == 0), np.uint8(outcome), self.outcome)
        return replace(self, outcome=outcomes)


@dataclass(frozen=True)
class Consistency:
    """The χ² test of the included results. Its figures are NaN where there are fewer than two.

    Attributes:
        chi2: χ² about their least-squares mean.
        dof: The degrees of freedom, n − 1.
        p_value: The probability of a larger χ² among consistent results.
        birge_ratio: √(χ²/dof).

    Example:
        >>> from kcstats.stats import consistency
        >>> print(consistency([0, 10], [3, 4]).birge_ratio.round(6))
        2.0
    """

    chi2: Floats
    dof: Ints
    p_value: Floats
    birge_ratio: Floats


def independent_fit(points: Points, centre: Floats, offset: Floats, variance: Floats) -> Fit:
    """Return a reference value that counts as independent of every result."""
    outcome = np.zeros(len(centre), dtype=np.uint8)
    return Fit(centre, offset, variance, np.zeros_like(points.x), points.included, outcome)


def linear_fit(points: Points, unscaled: Floats) -> Fit:
    """Return the mean with weights in proportion to `unscaled`, which is 0 outside the included set."""
    weights = unscaled / total(unscaled)[:, None]
    centre = pick(points.x, heaviest(unscaled))
    offset = total(weights * (points.x - centre[:, None]))
    variance = total(weights * points.times_covariance(weights))
    outcome = np.where(unscaled.any(axis=1), np.uint8(0), np.uint8(Outcome.NONE_INCLUDED))
    return Fit(centre, offset, variance, weights, points.included, outcome, excess=np.zeros_like(centre))


def solve_included(points: Points, vector: Floats | float, tau2: Floats | None = None) -> Floats:
    """Return (V_S + τ²·I)⁻¹·vector, with 0 outside the included set S."""
    variance = points.variance if tau2 is None else points.variance + tau2[:, None]
    if points.covariance is None:
        return points.included * vector / variance
    # Solving with the correlation matrix keeps very different uncertainties from costing digits.
    inverse_u = points.included / np.sqrt(variance)
    correlation = with_diagonal(points.covariance * outer(inverse_u), 1)
    column = (vector * inverse_u)[:, :, None]
    solved: Floats = np.linalg.solve(correlation, column)[:, :, 0] * inverse_u
    return solved


def least_squares(points: Points, tau2: Floats | None = None) -> Fit:
    """Return the generalised least-squares mean under V + τ²·I, whose weights are w ∝ (V + τ²·I)⁻¹·1."""
    if points.covariance is None:
        return _inverse_variance_mean(points, tau2)
    fit = linear_fit(points, solve_included(points, 1, tau2))
    if tau2 is None:
        return replace(fit, is_least_squares=True)
    excess = tau2 * total(fit.weights**2)
    return replace(fit, variance=fit.variance + excess, excess=excess, tau2=tau2)


def _inverse_variance_mean(points: Points, tau2: Floats | None) -> Fit:
    """Return `least_squares` for independent results. Large archives spend much of their time here."""
    if tau2 is None:
        weights = 1 / points.counted_variance
    else:
        weights = points.counted_variance + tau2[:, None]
        np.divide(1, weights, out=weights)
    precision = total(weights)
    weights /= precision[:, None]
    return Fit(
        centre=points.centre,
        offset=total_of_products(weights, points.centred),
        variance=1 / precision,
        weights=weights,
        included=points.included,
        outcome=np.where(points.n == 0, np.uint8(Outcome.NONE_INCLUDED), np.uint8(0)),
        excess=np.zeros_like(precision) if tau2 is None else tau2 * total_of_products(weights, weights),
        tau2=tau2,
        is_least_squares=tau2 is None,
    )


def chi_squared(points: Points, mean: Fit) -> Floats:
    """Return the χ² of the included results about their least-squares mean."""
    residuals = points.x - mean.centre[:, None] - mean.offset[:, None]
    return np.maximum(total_of_products(residuals, solve_included(points, residuals)), 0)


def consistency_test(points: Points, mean: Fit) -> Consistency:
    """Return the χ² test of the included results, given their least-squares mean."""
    return chi_squared_test(chi_squared(points, mean), points.n - 1)


def chi_squared_test(chi2: Floats, dof: Ints) -> Consistency:
    """Return the test of a χ². Its figures are NaN where there is no degree of freedom."""
    chi2 = np.where(dof > 0, chi2, np.nan)
    p_value = special.chdtrc(dof, chi2)
    birge_ratio = np.sqrt(chi2 / np.maximum(dof, 1))
    return Consistency(chi2, dof, p_value, birge_ratio)
