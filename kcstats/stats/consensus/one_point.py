"""Methods that give a point a distribution of its own, and so take the points one at a time.

A point sees nothing of its block, so the same input gives the same bits in any batch, and memory does
not grow with the number of points.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Points
from kcstats.stats.reference import Fit, Given, independent_fit

FEWEST_RESULTS = 3
_AS_GOOD_AS_INFINITE = 1e9  # degrees of freedom


class NotAssessedError(Exception):
    """A point has no value under this method."""

    def __init__(self, outcome: Outcome, x_ref: float = math.nan) -> None:
        super().__init__(outcome.reason)
        self.outcome = outcome
        self.x_ref = x_ref  # where only its uncertainty is lacking


def seed_of(key: Sequence[str]) -> int:
    """The seed of the point (comparison, artefact, condition, point)."""
    return int.from_bytes(hashlib.sha256(json.dumps(list(key)).encode()).digest()[:8], "little")


def middle(values: Floats) -> float:
    """The median, several times sooner than numpy finds that of a dozen values."""
    ranked = sorted(values.tolist())
    return float(ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2


@dataclass(frozen=True)
class OnePoint:
    """A point's results, less a central value and in a `unit` near their uncertainty."""

    x: Floats
    u: Floats
    dof: Floats
    included: Bools
    unit: float  # a power of two, so that dividing by it rounds nothing
    seed: int

    @classmethod
    def of(cls, points: Points, given: Given, row: int) -> Self:
        u, included = np.sqrt(points.variance[row]), points.included[row]
        unit = math.ldexp(1, math.frexp(middle(u[included]))[1])
        dof = np.full(len(u), np.inf) if given.dof is None else given.dof[row]
        dof = np.where(dof > _AS_GOOD_AS_INFINITE, np.inf, dof)
        seed = 0 if given.seeds is None else int(given.seeds[row])
        return cls(points.centred[row] / unit, u / unit, dof, included, unit, seed)

    @cached_property
    def inside(self) -> "OnePoint":
        """The included results alone."""
        kept = self.included
        return OnePoint(self.x[kept], self.u[kept], self.dof[kept], kept[kept], self.unit, self.seed)


@dataclass(frozen=True)
class LabUncertainties:
    """The uncertainty of each result's d."""

    u_d: Floats
    half_width95: Floats
    sigma: Floats | float = math.nan  # each lab's σ where the model estimates it, else NaN


@dataclass(frozen=True)
class Density:
    """A curve to draw."""

    at: Floats
    density: Floats


class PointConsensus(Protocol):
    """What such a method finds at one point, in that point's unit."""

    x_ref: float
    u_ref: float
    half_width95: float
    tau: float  # NaN where the method has none
    weights: Floats | float

    def deviations(self, with_dark: bool) -> LabUncertainties: ...

    def value_density(self) -> Density: ...

    def dark_density(self) -> Density | None: ...


Solver = Callable[[OnePoint, Options], PointConsensus]


class BlockFit:
    """The fit of a block, filled in point by point."""

    def __init__(self, points: Points, options: Options, given: Given) -> None:
        self._points, self._options, self._given = points, options, given
        self._offset, self._u_ref, self._half_width95, self._tau = np.full((4, len(points.x)), np.nan)
        self._u_d, self._d_half_width95, self._sigma = np.full((3, *points.x.shape), np.nan)
        self._weights = np.zeros_like(points.x)
        self._outcome = np.zeros(len(points.x), dtype=np.uint8)
        self._outcome[points.correlated_with_included] = Outcome.CORRELATED
        self._outcome[points.n < FEWEST_RESULTS] = Outcome.NEEDS_THREE
        self._outcome[points.n == 0] = Outcome.NONE_INCLUDED

    def each_point(self) -> Iterator[tuple[int, OnePoint]]:
        """The points that qualify, with their rows."""
        for row in range(len(self._outcome)):
            if not self._outcome[row]:
                yield row, OnePoint.of(self._points, self._given, row)
            self._given.point_done()

    def solve(self, row: int, point: OnePoint, solver: Solver) -> None:
        """Record what the solver finds at a point, or why it finds nothing."""
        try:
            found = solver(point, self._options)
            labs = found.deviations(self._options.tau_in_doe) if self._given.with_deviations else None
        except NotAssessedError as error:
            self._outcome[row], self._offset[row] = error.outcome, error.x_ref * point.unit
            return
        self._offset[row], self._u_ref[row] = found.x_ref * point.unit, found.u_ref * point.unit
        self._half_width95[row], self._tau[row] = found.half_width95 * point.unit, found.tau * point.unit
        self._weights[row] = found.weights
        if labs is not None:
            self._u_d[row], self._d_half_width95[row] = labs.u_d * point.unit, labs.half_width95 * point.unit
            self._sigma[row] = labs.sigma * point.unit

    def fit(self) -> Fit:
        """All that was recorded."""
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
    """The fit of a block that applies the solver to each of its points."""

    def fit(points: Points, options: Options, given: Given) -> Fit:
        block = BlockFit(points, options, given)
        for row, point in block.each_point():
            block.solve(row, point, solver)
        return block.fit()

    return fit
