"""A polynomial as the reference, with uncertainty in both axes (ISO 6143).

Where an abscissa t is uncertain, the result is fitted at its most likely place τ, and the curve's slope g
turns u_t into an uncertainty of the value. τ and g are found by iteration. Abscissae are mapped so that
the included ones span −1 to 1, where powers are well conditioned.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyvander

from kcstats.stats.families.errors import alike
from kcstats.stats.families.groups import GroupFit, fit_group
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, matvec, with_diagonal
from kcstats.stats.reference import Outcomes

REACH = 0.25  # of a range: how far outside it a curve is still trusted
_MOST_ITERATIONS = 200
_SETTLED = 1e-10  # of an uncertainty
_ROUNDING = 1e-14  # of a value


@dataclass(frozen=True)
class Span:
    """The range of the included abscissae, on the curve's scale."""

    low: Floats
    high: Floats

    @property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> Floats:
        return np.where(self.high > self.low, (self.high - self.low) / 2, 1)

    def mapped(self, t: Floats) -> Floats:
        return (t - self.middle) / self.half_width

    def far_from(self, t: Floats) -> Bools:
        reach = REACH * (1 + ON_THRESHOLD) * (self.high - self.low)
        return ~((self.low - t <= reach) & (t - self.high <= reach))


def span_of(t: Floats, included: Bools) -> Span:
    """Along the last axis, which is kept with a length of 1."""
    return Span(
        np.where(included, t, np.inf).min(axis=-1, keepdims=True),
        np.where(included, t, -np.inf).max(axis=-1, keepdims=True),
    )


def count_places(t: Floats, included: Bools) -> Ints:
    """How many distinct abscissae the included results of each group have, rounding aside."""
    ordered = np.sort(np.where(included, span_of(t, included).mapped(t), np.nan), axis=1)
    count: Ints = included.any(axis=1) + (np.diff(ordered, axis=1) > ON_THRESHOLD).sum(axis=1)
    return count


def beyond_others(t: Floats, included: Bools, labs: Ints) -> Bools:
    """The results far outside the range of the other labs, which would bend the curve to themselves."""
    others = span_of(t[:, None, :], included[:, None, :] & ~alike(labs))
    return others.far_from(t[:, :, None])[:, :, 0]


def powers(t: Floats, degree: int) -> Floats:
    """X: the powers of t from 0 up, along a new last axis."""
    design: Floats = np.ascontiguousarray(polyvander(t, degree), dtype=np.float64)
    return design


@dataclass(frozen=True)
class CurveFit:
    fit: GroupFit
    added: Floats  # |g|·u_t, which counts as a u_ts
    settled: Bools  # for each group
    span: Span  # by which the abscissae of `fit` are mapped
    outside: Bools  # the results too far from it to have a reference value

    @property
    def outcome(self) -> Outcomes:
        """For each result 0, or why it has no reference value."""
        unsettled = np.uint8(Outcome.NOT_CONVERGED)
        return np.where(self.settled[:, None], self.outside * np.uint8(Outcome.OUTSIDE_CURVE), unsettled)


def fit_curve(
    x: Floats, t: Floats, u_t: Floats, covariance: Floats, included: Bools, degree: int
) -> CurveFit:
    """`t` and `u_t` are on the curve's scale. Each group stops iterating by itself."""
    span = span_of(t, included)
    outside = span.far_from(t)
    t, u_t = np.where(outside, 0, span.mapped(t)), np.where(outside, 0, u_t / span.half_width)
    variance = np.einsum("pii->pi", covariance)
    move, slope = np.zeros((2, *x.shape))  # τ − t, and g

    def fit_of(some: Ints) -> GroupFit:
        widened = with_diagonal(covariance[some], variance[some] + (slope[some] * u_t[some]) ** 2)
        lift = slope[some] * move[some]
        fit = fit_group(x[some] + lift, powers(t[some] + move[some], degree), widened, included[some])
        return replace(fit, fitted=fit.fitted - lift)

    tolerance = _SETTLED + _ROUNDING * np.abs(x * included).max(axis=1) / np.sqrt(variance.min(axis=1))
    settled: Bools = np.abs(u_t).max(axis=1) == 0
    active = np.flatnonzero(~settled)
    for _ in range(_MOST_ITERATIONS):
        if not len(active):
            break
        fit, u = fit_of(active), u_t[active]
        new_move = u**2 * slope[active] * fit.pull
        new_slope = _slopes(fit.coefficients, t[active] + new_move)
        u_x = np.sqrt(np.einsum("pii->pi", fit.covariance))
        moved = np.abs(new_move - move[active]) / np.where(u > 0, u, 1)
        turned = np.abs(new_slope - slope[active]) * u / u_x
        change = np.maximum(moved, turned).max(axis=1)
        move[active], slope[active] = new_move, new_slope
        settled[active] = change <= tolerance[active]
        active = active[~settled[active] & np.isfinite(change + ((new_slope * u) ** 2).sum(axis=1))]
    move[~settled] = slope[~settled] = 0
    return CurveFit(fit_of(np.arange(len(x))), np.abs(slope) * u_t, settled, span, outside)


def _slopes(coefficients: Floats, t: Floats) -> Floats:
    degree = coefficients.shape[1] - 1
    return matvec(powers(t, degree)[:, :, :degree], coefficients[:, 1:] * np.arange(1, degree + 1))
