"""What the methods share that give each point a distribution of its own: bootstraps and Bayesian models.

They take the points one at a time. A point is fitted without any knowledge of the others in its block. So the
same input gives exactly the same numbers in any batch, and memory does not grow with the number of points.
"""

import hashlib
import json
import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from kcstats.stats import special
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Points
from kcstats.stats.probability import Z95
from kcstats.stats.reference import Fit, Given, independent_fit

FEWEST_RESULTS = 3
_LARGEST_FINITE_DOF = 1e9  # More degrees of freedom count as infinitely many.
_OUTSIDE = 0.05  # The probability outside the interval.
_NARROWEST = 0.7  # A sum over nodes misses a normal distribution that is narrower than this many spacings.
_MOST_ITERATIONS = 60
_ROOT_2_PI = (2 * np.pi) ** 0.5
_BOTH_SIGNS = np.array([1.0, -1.0]).reshape(2, 1, 1, 1)


class NotAssessedError(Exception):
    """The method can find no reference value at this point."""

    def __init__(self, outcome: Outcome, x_ref: float = math.nan) -> None:
        super().__init__(outcome.reason)
        self.outcome = outcome
        self.x_ref = x_ref  # It is a number if only the uncertainty is missing.


def seed_of(key: Sequence[str]) -> int:
    """Return the seed of the random draws at the point (comparison, artefact, condition, point)."""
    digest = hashlib.sha256(json.dumps(list(key)).encode()).digest()
    return int.from_bytes(digest[:8], "little")


def quick_median(values: Floats) -> float:
    """Return the median. For a dozen values this is several times faster than numpy's function."""
    return float(statistics.median(values.tolist()))


@dataclass(frozen=True)
class OnePoint:
    """The results of one point, less a central value, in a `unit` that is near their uncertainty."""

    x: Floats
    u: Floats
    dof: Floats
    included: Bools
    unit: float  # It is a power of two, so that dividing by it rounds nothing.
    seed: int

    @classmethod
    def of(cls, points: Points, given: Given, row: int) -> Self:
        """Return the point in this row of a block."""
        u = np.sqrt(points.variance[row])
        included = points.included[row]
        _, exponent = math.frexp(quick_median(u[included]))
        unit = math.ldexp(1, exponent)
        dof = np.full(len(u), np.inf) if given.dof is None else given.dof[row]
        dof = np.where(dof > _LARGEST_FINITE_DOF, np.inf, dof)
        seed = 0 if given.seeds is None else int(given.seeds[row])
        return cls(points.centred[row] / unit, u / unit, dof, included, unit, seed)

    @cached_property
    def only_included(self) -> "OnePoint":
        """The same point with its included results only."""
        kept = self.included
        return replace(self, x=self.x[kept], u=self.u[kept], dof=self.dof[kept], included=kept[kept])


@dataclass(frozen=True)
class LabUncertainties:
    """The standard uncertainty of each result's d, and the half-width that holds 95 %."""

    u_d: Floats
    half_width95: Floats
    sigma: Floats | float = math.nan  # Each lab's σ. It is NaN unless the model estimates it.


@dataclass(frozen=True)
class Density:
    """A probability density at some values, for a figure."""

    at: Floats
    density: Floats


class PointConsensus(Protocol):
    """What a method finds at one point, in that point's unit."""

    x_ref: float
    u_ref: float
    half_width95: float
    tau: float  # It is NaN under a method without dark uncertainty.
    weights: Floats | float

    def deviations(self, with_dark: bool) -> LabUncertainties:
        """Return the uncertainty of each result's d, with or without the dark uncertainty."""

    def value_density(self) -> Density:
        """Return the distribution of the reference value."""

    def dark_density(self) -> Density | None:
        """Return the distribution of τ, or None if there is none."""


Solver = Callable[[OnePoint, Options], PointConsensus]


class BlockFit:
    """The fit of a block of points, which is filled in one point after another."""

    def __init__(self, points: Points, options: Options, given: Given) -> None:
        self._points = points
        self._options = options
        self._given = given
        self._offset, self._u_ref, self._half_width95, self._tau = np.full((4, len(points.x)), np.nan)
        self._u_d, self._d_half_width95, self._sigma = np.full((3, *points.x.shape), np.nan)
        self._weights = np.zeros_like(points.x)
        self._outcome = np.zeros(len(points.x), dtype=np.uint8)
        self._outcome[points.correlated_with_included] = Outcome.CORRELATED
        self._outcome[points.n < FEWEST_RESULTS] = Outcome.NEEDS_THREE
        self._outcome[points.n == 0] = Outcome.NONE_INCLUDED

    def each_point(self) -> Iterator[tuple[int, OnePoint]]:
        """Yield the row and the results of each point that can be assessed."""
        for row in range(len(self._outcome)):
            if not self._outcome[row]:
                yield row, OnePoint.of(self._points, self._given, row)
            self._given.point_done()

    def solve(self, row: int, point: OnePoint, solver: Solver) -> None:
        """Record what the solver finds at a point, or why it finds nothing."""
        unit = point.unit
        try:
            found = solver(point, self._options)
            if self._given.with_deviations:
                labs = found.deviations(self._options.tau_in_doe)
                self._u_d[row] = labs.u_d * unit
                self._d_half_width95[row] = labs.half_width95 * unit
                self._sigma[row] = labs.sigma * unit
        except NotAssessedError as error:
            self._outcome[row] = error.outcome
            self._offset[row] = error.x_ref * unit
            return
        self._offset[row] = found.x_ref * unit
        self._u_ref[row] = found.u_ref * unit
        self._half_width95[row] = found.half_width95 * unit
        self._tau[row] = found.tau * unit
        self._weights[row] = found.weights

    def fit(self) -> Fit:
        """Return all that was recorded, as the fit of the block."""
        return replace(
            independent_fit(self._points, self._points.centre, self._offset, self._u_ref**2),
            weights=self._weights,
            outcome=self._outcome,
            tau2=self._tau**2,
            half_width95=self._half_width95,
            deviation_variance=self._u_d**2,
            deviation_half_width95=self._d_half_width95,
            model_sigma=self._sigma,
        )


def point_by_point(solver: Solver) -> Callable[[Points, Options, Given], Fit]:
    """Return a method that fits a block by applying the solver to each of its points."""

    def fit(points: Points, options: Options, given: Given) -> Fit:
        block = BlockFit(points, options, given)
        for row, point in block.each_point():
            block.solve(row, point, solver)
        return block.fit()

    return fit


def mixture_half_width(
    weights: Floats, shifts: Floats, variances: Floats, spacing: Floats | None = None
) -> Floats:
    """Return, for each mixture of the distributions N(shift, variance), the h for which ±h holds 95 %.

    `weights` and `variances` broadcast to the shape (mixtures, components, shifts). The shifts may be the
    nodes of a smooth density, `spacing` apart. A component that is narrower than that is widened. The first
    two terms of its Gram-Charlier series then take the added variance off again.
    """
    widened = variances
    if spacing is not None:
        widened = np.maximum(variances, np.square(_NARROWEST * spacing))
        sharpening = (variances / widened - 1) / 2
        linear = (sharpening - 1.5 * sharpening**2) / _ROOT_2_PI
        cubic = 0.5 * sharpening**2 / _ROOT_2_PI
    inverse_scale = 1 / np.sqrt(widened)
    mirrored_shifts = _BOTH_SIGNS * shifts

    def sum_over_both_tails(values: Floats) -> Floats:
        sums: Floats = (weights * (values[0] + values[1])).sum(axis=(1, 2))
        return sums

    # An interpolated weight can be slightly negative.
    rms = np.sqrt((np.abs(weights) * (variances + shifts**2)).sum(axis=(1, 2)))
    low = np.zeros_like(rms)
    high = rms / _OUTSIDE**0.5  # This bound is Chebyshev's inequality.
    width = Z95 * rms
    for _ in range(_MOST_ITERATIONS):
        z = (width[:, None, None] - mirrored_shifts) * inverse_scale
        z2 = z * z
        bell = np.exp(-0.5 * z2)
        tails = special.ndtr(-z)
        if spacing is not None:
            tails += bell * z * (linear + cubic * z2)
        outside = sum_over_both_tails(tails)
        # Newton's method works on the normal quantile of that mass, which is nearly proportional to h.
        quantile = -special.ndtri(outside / 2)
        slope = sum_over_both_tails(bell * inverse_scale)
        step = (Z95 - quantile) * 2 * np.exp(-0.5 * quantile**2) / slope
        proposed: Floats = width + step
        converged = (np.abs(step) < 5e-3 * width) & (np.abs(outside - _OUTSIDE) < 2e-3)
        if converged.all():
            return proposed
        too_narrow = outside > _OUTSIDE
        low = np.where(too_narrow, width, low)
        high = np.where(too_narrow, high, width)
        within_bounds = (low < proposed) & (proposed < high)
        width = np.where(converged | within_bounds, proposed, (low + high) / 2)
        if (converged | (high - low < 1e-6 * high)).all():
            return width
    raise NotAssessedError(Outcome.NOT_CONVERGED)
