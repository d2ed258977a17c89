"""The fit of a reference curve, with uncertainties in both axes (ISO 6143).

If an abscissa t is uncertain, its result is fitted at the most likely abscissa τ. The slope g of the curve
there turns u_t into an uncertainty g·u_t of the value. τ and g are found by iteration.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import comb

from kcstats.stats.linear.designs import CurveDesign, exponents
from kcstats.stats.linear.fit import LinearFit, fit_linear
from kcstats.stats.linear.indexing import same_label
from kcstats.stats.options import ON_THRESHOLD, Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, diagonal, matvec, with_diagonal
from kcstats.stats.reference import Outcomes

_REACH = 0.25  # A curve is trusted up to this share of its range beyond each end.
_MOST_ITERATIONS = 200
_SETTLED = 1e-10  # The iteration ends when nothing moves by more than this share of its uncertainty.
_ROUNDING = 1e-14  # It cannot settle more closely than this share of a value.


@dataclass(frozen=True)
class Range:
    """The range of some abscissae, on the scale of the curve."""

    low: Floats
    high: Floats
    intercept: bool = True  # A curve without one is known at 0 too, so its range reaches there.

    @classmethod
    def of(cls, t: Floats, counted: Bools, intercept: bool = True) -> "Range":
        """Return the range of the counted abscissae along the last axis, which keeps a length of 1."""
        low = np.where(counted, t, np.inf).min(axis=-1, keepdims=True)
        high = np.where(counted, t, -np.inf).max(axis=-1, keepdims=True)
        if not intercept:
            low = np.minimum(low, 0)
            high = np.maximum(high, 0)
        return cls(low, high, intercept)

    @property
    def middle(self) -> Floats:
        """The abscissa that is scaled to 0. A curve through zero must keep its zero."""
        return (self.low + self.high) / 2 if self.intercept else np.zeros_like(self.low)

    @property
    def half_width(self) -> Floats:
        """The distance from the middle to the farther end of the range, or 1 if the range has no width."""
        half_width = (self.high - self.low) / 2 if self.intercept else np.maximum(self.high, -self.low)
        return np.where(self.high > self.low, half_width, 1)

    def scaled(self, t: Floats) -> Floats:
        """Return t scaled so that the range runs from −1 to 1. Powers of t lose the fewest digits there."""
        return (t - self.middle) / self.half_width

    def is_far_from(self, t: Floats) -> Bools:
        """Return whether each t lies too far outside the range for the curve to be trusted."""
        reach = _REACH * (1 + ON_THRESHOLD) * (self.high - self.low)
        return ~((self.low - t <= reach) & (t - self.high <= reach))


def has_enough_abscissae(t: Floats, included: Bools, options: Options) -> Bools:
    """Return whether the included results of each group lie at enough distinct abscissae to fix its curve."""
    scaled = np.where(included, Range.of(t, included, options.intercept).scaled(t), np.nan)
    if not options.intercept:  # The zero is one more place at which the curve is known.
        scaled = np.pad(scaled, ((0, 0), (0, 1)))
    distances = np.diff(np.sort(scaled, axis=1), axis=1)
    steps = (distances > ON_THRESHOLD).sum(axis=1)  # A difference that comes from rounding does not count.
    has_enough: Bools = included.any(axis=1) & (steps >= options.degree)
    return has_enough


def is_beyond_other_labs(t: Floats, included: Bools, labs: Ints, intercept: bool) -> Bools:
    """Return whether each result lies so far outside the other labs' range that the curve bends to it."""
    of_other_labs = included[:, None, :] & ~same_label(labs)
    their_range = Range.of(t[:, None, :], of_other_labs, intercept)
    return their_range.is_far_from(t[:, :, None])[:, :, 0]


@dataclass(frozen=True)
class CurveFit:
    """The curves of several groups of the same shape."""

    fit: LinearFit
    range: Range  # of the included results; `fit` is in terms of the abscissae that it scales
    added_u: Floats  # |g|·u_t for each result, which counts as a u_ts
    settled: Bools  # whether the iteration of each group came to an end
    outside: Bools  # whether each result lies too far outside the range to have a reference value

    @property
    def outcome(self) -> Outcomes:
        """For each result 0, or why it has no reference value."""
        outcome = np.zeros(self.outside.shape, dtype=np.uint8)
        outcome[self.outside] = Outcome.OUTSIDE_CURVE
        outcome[~self.settled] = Outcome.NOT_CONVERGED
        return outcome

    def polynomial(self, centre: Floats, options: Options) -> tuple[Floats, Floats]:
        """Return the coefficients of 1, t, t² and so on for the unscaled t, and their covariance matrix.

        `centre` is the constant that was subtracted from each group's values before the fit.
        """
        # Row j and column k hold the coefficient of t^j in ((t − middle)/half_width)^k.
        j = np.arange(options.degree + 1)[:, None]
        k = exponents(options)
        middle = self.range.middle[:, :, None]
        half_width = self.range.half_width[:, :, None]
        unscale = comb(k, j) * (-middle) ** np.maximum(k - j, 0) / half_width**k
        unscale[~self.settled] = np.nan
        coefficients = matvec(unscale, self.fit.coefficients)
        coefficients[:, :1] += centre
        return coefficients, unscale @ self.fit.coefficient_covariance @ unscale.swapaxes(1, 2)


def fit_curve(
    x: Floats,
    t: Floats,
    u_t: Floats,
    covariance: Floats,
    included: Bools,
    design: CurveDesign,
    options: Options,
) -> CurveFit:
    """Fit a curve to each group. `t` and `u_t` are on the scale of the curve, which may be logarithmic."""
    t_range = Range.of(t, included, options.intercept)
    outside = t_range.is_far_from(t)
    t = np.where(outside, 0, t_range.scaled(t))
    u_t = np.where(outside, 0, u_t / t_range.half_width)
    variance = diagonal(covariance)
    move = np.zeros_like(x)  # τ − t
    slope = np.zeros_like(x)  # g

    def fit_at_tau(groups: Ints) -> LinearFit:
        """Move each result along the slope to τ, fit there, and move the reference values back."""
        rise = slope[groups] * move[groups]
        added_u = slope[groups] * u_t[groups]
        widened = with_diagonal(covariance[groups], variance[groups] + added_u**2)
        at_tau = design.matrix(t[groups] + move[groups], options)
        fit = fit_linear(x[groups] + rise, at_tau, widened, included[groups])
        return replace(fit, x_ref=fit.x_ref - rise)

    largest_value = np.abs(x * included).max(axis=1)
    smallest_u = np.sqrt(variance.min(axis=1))
    tolerance = _SETTLED + _ROUNDING * largest_value / smallest_u
    settled: Bools = (u_t == 0).all(axis=1)
    # Each group stops by itself, so that its figures do not depend on the other groups.
    active = np.flatnonzero(~settled)
    for _ in range(_MOST_ITERATIONS):
        if not len(active):
            break
        fit, u = fit_at_tau(active), u_t[active]
        new_move = u**2 * slope[active] * fit.weighted_d
        new_slope = matvec(design.derivative(t[active] + new_move, options), fit.coefficients)
        change_of_move = np.abs(new_move - move[active]) / np.where(u > 0, u, 1)
        change_of_slope = np.abs(new_slope - slope[active]) * u / np.sqrt(diagonal(fit.covariance))
        change = np.maximum(change_of_move, change_of_slope).max(axis=1)
        move[active], slope[active] = new_move, new_slope
        settled[active] = change <= tolerance[active]
        has_run_away = ~np.isfinite(change + ((new_slope * u) ** 2).sum(axis=1))
        active = active[~settled[active] & ~has_run_away]

    move[~settled] = 0
    slope[~settled] = 0
    fit = fit_at_tau(np.arange(len(x)))
    return CurveFit(fit, t_range, np.abs(slope) * u_t, settled, outside)
