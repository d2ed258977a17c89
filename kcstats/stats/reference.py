"""What every reference method returns, and the least-squares mean that most of them start from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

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
    """What some methods need beside the results. Each is filled only for a method that `needs` it."""

    x_ref: Floats | None = None
    u_ref: Floats | None = None
    weights: Floats | None = None  # set by the pilot; NaN where not
    reference_result: Bools | None = None
    seeds: Ints | None = None
    dof: Floats | None = None  # of each result's u; infinite where it states none
    with_deviations: bool = True  # False spares a slow method the labs' figures
    point_done: Callable[[], None] = lambda: None  # a slow method calls it after each point

    def take(self, rows: slice) -> Given:
        """For some of the points."""
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]


@dataclass(frozen=True)
class TreePath:
    """How the decision tree chose at each point. The χ² test is its first."""

    leaf: NDArray[np.object_]  # the method's name
    p_symmetry: Floats
    p_normal: Floats


@dataclass(frozen=True)
class Fit:
    """A reference value per point, held as centre + offset so that no digit of a deviation is lost."""

    centre: Floats
    offset: Floats
    variance: Floats  # u_ref²
    weights: Floats
    included: Bools
    outcome: Outcomes  # 0, or why the point is not assessed
    excess: Floats | None = None  # u_ref² − wᵀVw, where the method knows it without subtracting
    tau2: Floats | None = None
    dof: Floats | None = None  # of a u_ref that comes from the scatter of the values
    deviation_variance: Floats | None = None  # u_d², where the method finds it, `tau_in_doe` and all
    half_width95: Floats | None = None  # about x_ref, where the method has a distribution of its own
    deviation_half_width95: Floats | None = None  # likewise, about d
    model_sigma: Floats | None = None  # each lab's σ where a hierarchical model estimates it, else NaN
    path: TreePath | None = None
    tied: Bools | None = None  # another subset of this size passes too
    is_least_squares: bool = False  # of `included`, without τ: the χ² test need not find that mean again

    @cached_property
    def remaining(self) -> Floats:
        """1 − w, summed from the other weights. It is 1 under an independent reference."""
        return np.where(self.weights == 0, 1.0, others(self.weights))

    def unless(self, failed: Bools, outcome: Outcome) -> Fit:
        """Mark points as not assessed. The first reason stands."""
        if not failed.any():
            return self
        outcomes = np.where(failed & (self.outcome == 0), np.uint8(outcome), self.outcome)
        return replace(self, outcome=outcomes)


@dataclass(frozen=True)
class Consistency:
    """The χ² test of the included results. NaN where there are fewer than two.

    Attributes:
        chi2: About their least-squares mean.
        dof: n − 1.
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
    """A reference that counts as independent of every result."""
    outcome = np.zeros(len(centre), dtype=np.uint8)
    return Fit(centre, offset, variance, np.zeros_like(points.x), points.included, outcome)


def linear_fit(points: Points, unscaled: Floats) -> Fit:
    """The mean with weights in proportion to `unscaled`, which is 0 outside the included set."""
    weights = unscaled / total(unscaled)[:, None]
    centre = pick(points.x, heaviest(unscaled))
    offset = total(weights * (points.x - centre[:, None]))
    variance = total(weights * points.times_covariance(weights))
    outcome = np.where(unscaled.any(axis=1), np.uint8(0), np.uint8(Outcome.NONE_INCLUDED))
    return Fit(centre, offset, variance, weights, points.included, outcome, excess=np.zeros_like(centre))


def solve_included(points: Points, vector: Floats | float, tau2: Floats | None = None) -> Floats:
    """(V_S + τ²·I)⁻¹·vector, and 0 outside the included set S."""
    variance = points.variance if tau2 is None else points.variance + tau2[:, None]
    if points.covariance is None:
        return points.included * vector / variance
    inverse_u = points.included / np.sqrt(variance)
    correlation = with_diagonal(points.covariance * outer(inverse_u), 1)
    solved: Floats = np.linalg.solve(correlation, (vector * inverse_u)[:, :, None])[:, :, 0] * inverse_u
    return solved


def least_squares(points: Points, tau2: Floats | None = None) -> Fit:
    """The generalised least-squares mean under V + τ²·I."""
    if points.covariance is None:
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
            outcome=(points.n == 0) * np.uint8(Outcome.NONE_INCLUDED),
            excess=np.zeros_like(precision) if tau2 is None else tau2 * total_of_products(weights, weights),
            tau2=tau2,
            is_least_squares=tau2 is None,
        )
    fit = linear_fit(points, solve_included(points, 1, tau2))
    if tau2 is None:
        return replace(fit, is_least_squares=True)
    excess = tau2 * total(fit.weights**2)
    return replace(fit, variance=fit.variance + excess, excess=excess, tau2=tau2)


def chi_squared(points: Points, mean: Fit) -> Floats:
    """χ² of the included results about their least-squares mean."""
    residuals = points.x - mean.centre[:, None] - mean.offset[:, None]
    return np.maximum(total_of_products(residuals, solve_included(points, residuals)), 0)


def consistency_test(points: Points, mean: Fit) -> Consistency:
    """The χ² test, given the least-squares mean."""
    return chi_squared_test(chi_squared(points, mean), points.n - 1)


def chi_squared_test(chi2: Floats, dof: Ints) -> Consistency:
    """The test of a χ². NaN without a degree of freedom."""
    chi2 = np.where(dof > 0, chi2, np.nan)
    return Consistency(chi2, dof, chdtrc(dof, chi2), np.sqrt(chi2 / np.maximum(dof, 1)))
