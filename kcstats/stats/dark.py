"""The four estimators of dark uncertainty τ²: DerSimonian-Laird, Mandel-Paule, REML and maximum likelihood.

A point's n results are described by n − 1 independent contrasts, which are differences that do not depend on
the reference value. With z their values, λ their variances and t a trial value of τ², the estimators use

    Q(t) = Σz²/(λ + t)        R(t) = −Q′(t)        T(t) = Σ1/(λ + t)

Q is χ² about the weighted mean under V + t·I. For the likelihood that is not restricted, T sums over the n
eigenvalues of V instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from kcstats.stats.points import Bools, Floats, Ints, Points, matvec, total, total_of_products
from kcstats.stats.probability import bisect, floats

_MOST_ITERATIONS = 100

_MOST_CONVEX = 1.25  # The curvature of the score is at most this,
_MOST_CONCAVE = 0.75  # and at least minus this.
_SOLVED = 1e-13  # A score that is this near to 0 counts as a root.
_SECANT_STEPS = 16
_HALVINGS = 60


class _Bounds(NamedTuple):
    """_Bounds on each point's contrasts."""

    smallest: Floats  # No λ is smaller.
    largest: Floats  # No λ is larger.
    squares: Floats  # Σz² is not larger.


class _Contrasts(Protocol):
    """The contrasts of many points, each of which has two or more included results."""

    @property
    def dof(self) -> Floats:
        """The number of contrasts, ν = n − 1."""

    def take(self, rows: Ints) -> Self:
        """Return the contrasts of some of the points."""

    def q_and_trace(self) -> tuple[Floats, Floats]:
        """Return Q(0) and T(0)."""

    def q_and_r(self, t: Floats) -> tuple[Floats, Floats]:
        """Return Q(t) and R(t)."""

    def r_over_trace(self, t: Floats) -> Floats:
        """Return R(t)/T(t)."""

    def deviance(self, t: Floats) -> Floats:
        """Return −2·ln(likelihood) = Σ ln(λ + t) + Q(t), up to a constant."""

    def bounds(self) -> _Bounds:
        """Return bounds on λ and Σz²."""


class _WeightedMean(NamedTuple):
    """The weighted mean of independent results at one t.

    The weights are relative to that of the most precise result, so that no square overflows.
    """

    scale: Floats  # The variance of the most precise result, with t.
    weights: Floats  # Those of the other results.
    weight_sum: Floats
    mean: Floats
    y: Floats

    def q(self) -> Floats:
        """Return Q."""
        residuals = self.y - self.mean[:, None]
        return (total_of_products(self.weights * residuals, residuals) + self.mean**2) / self.scale

    def scaled_r(self) -> Floats:
        """Return R·scale²."""
        pulls = self.y - self.mean[:, None]
        pulls *= self.weights
        return total_of_products(pulls, pulls) + self.mean**2

    def scaled_trace(self) -> Floats:
        """Return T·scale, for the restricted likelihood."""
        squares = total_of_products(self.weights, self.weights)
        return (self.weight_sum * (2 + self.weight_sum) - squares) / (1 + self.weight_sum)


@dataclass(frozen=True)
class _IndependentResults:
    """The `_Contrasts` of independent results.

    The most precise result is kept apart from the sums. So no digits cancel, however much it dominates.
    """

    dof: Floats
    best_variance: Floats
    variance: Floats  # It is infinite for the most precise result, and for excluded ones.
    y: Floats  # The values less the most precise one. It is 0 for excluded results.
    restricted: bool

    @classmethod
    def of(cls, points: Points, restricted: bool) -> Self:
        """Return the contrasts of these points, for the restricted or the ordinary likelihood."""
        variance = points.counted_variance.copy(order="F")
        place_of_best = points.best * len(variance) + np.arange(len(variance))
        variance.ravel(order="F")[place_of_best] = np.inf
        y = points.centred if points.all_included else points.centred * points.included
        return cls(points.dof, points.best_variance, variance, y, restricted)

    def take(self, rows: Ints) -> Self:
        # Taking columns of the transpose keeps the arrays column-major, in which they sum fastest.
        variance = self.variance.T.take(rows, axis=1).T
        y = self.y.T.take(rows, axis=1).T
        return type(self)(self.dof.take(rows), self.best_variance.take(rows), variance, y, self.restricted)

    def _mean_at(self, t: Floats | None) -> _WeightedMean:
        """Return the weighted mean with t added to each variance. None is a faster way to add 0."""
        if t is None:
            scale = self.best_variance
            weights = scale[:, None] / self.variance
        else:
            scale = self.best_variance + t
            weights = self.variance + t[:, None]
            np.divide(scale[:, None], weights, out=weights)
        weight_sum = total(weights)
        mean = total_of_products(weights, self.y) / (1 + weight_sum)
        return _WeightedMean(scale, weights, weight_sum, mean, self.y)

    def q_and_trace(self) -> tuple[Floats, Floats]:
        mean = self._mean_at(None)
        return mean.q(), mean.scaled_trace() / mean.scale

    def q_and_r(self, t: Floats) -> tuple[Floats, Floats]:
        mean = self._mean_at(t)
        return mean.q(), mean.scaled_r() / mean.scale / mean.scale

    def r_over_trace(self, t: Floats) -> Floats:
        mean = self._mean_at(t)
        scaled_trace = mean.scaled_trace() if self.restricted else 1 + mean.weight_sum
        return mean.scaled_r() / mean.scale / scaled_trace

    def deviance(self, t: Floats) -> Floats:
        mean = self._mean_at(t)
        widened = self.variance + t[:, None]
        logs_of_others = total(np.log(np.where(np.isfinite(widened), widened, 1)))
        last_log = np.log1p(mean.weight_sum) if self.restricted else np.log(mean.scale)
        return logs_of_others + last_log + mean.q()

    def bounds(self) -> _Bounds:
        # Multiplying is faster than selecting. It turns ∞ into NaN, which fmax skips.
        largest = np.fmax.reduce(self.variance * (self.variance < np.inf), axis=1)
        of_mean = total(self.y) ** 2 / (self.dof + 1)
        squares = total_of_products(self.y, self.y) - of_mean
        return _Bounds(self.best_variance, largest, squares)


@dataclass(frozen=True)
class _CorrelatedResults:
    """The `_Contrasts` of correlated results, which a rotation makes independent."""

    eigenvalues: Floats
    z2: Floats
    # These are the λ in T. Without restriction they are the eigenvalues of V, which enclose the others.
    of_trace: Floats

    @classmethod
    def of(cls, covariance: Floats, centred: Floats, restricted: bool) -> Self:
        """Return the contrasts of points with these covariance matrices and centred values."""
        _, _, rotation = np.linalg.svd(np.ones((1, centred.shape[1])))
        basis = rotation[1:]  # These rows are orthogonal to the mean.
        eigenvalues, vectors = np.linalg.eigh(basis @ covariance @ basis.T)
        z = matvec(vectors.transpose(0, 2, 1) @ basis, centred)
        of_trace = floats(eigenvalues if restricted else np.linalg.eigvalsh(covariance))
        eigenvalues = np.where(eigenvalues > 0, eigenvalues, np.nan)
        of_trace = np.where(of_trace > 0, of_trace, np.nan)
        return cls(eigenvalues, z * z, of_trace)

    @property
    def dof(self) -> Floats:
        return np.full(len(self.z2), float(self.z2.shape[1]))

    def take(self, rows: Ints) -> Self:
        return type(self)(self.eigenvalues[rows], self.z2[rows], self.of_trace[rows])

    def q_and_trace(self) -> tuple[Floats, Floats]:
        return total(self.z2 / self.eigenvalues), total(1 / self.of_trace)

    def q_and_r(self, t: Floats) -> tuple[Floats, Floats]:
        a = 1 / (self.eigenvalues + t[:, None])
        return total(self.z2 * a), total(self.z2 * a * a)

    def r_over_trace(self, t: Floats) -> Floats:
        _, r = self.q_and_r(t)
        return r / total(1 / (self.of_trace + t[:, None]))

    def deviance(self, t: Floats) -> Floats:
        q, _ = self.q_and_r(t)
        return total(np.log(self.of_trace + t[:, None])) + q

    def bounds(self) -> _Bounds:
        return _Bounds(self.of_trace[:, 0], self.of_trace[:, -1], total(self.z2))


def _estimate(points: Points, estimator: Callable[[_Contrasts], Floats], restricted: bool = True) -> Floats:
    """Return τ² for each point. It is 0 for fewer than two results, and NaN where the estimator fails."""
    several = points.n > 1
    if points.covariance is None and several.all():
        return estimator(_IndependentResults.of(points, restricted))
    tau2 = np.zeros(len(points.x))
    correlated = points.correlated
    rows = np.flatnonzero(several & ~correlated)
    if len(rows):
        tau2[rows] = estimator(_IndependentResults.of(points, restricted).take(rows))
    for group, _, block in points.compact(correlated):
        assert block.covariance is not None
        tau2[group] = estimator(_CorrelatedResults.of(block.covariance, block.centred, restricted))
    return tau2


def dersimonian_laird_variance(points: Points) -> Floats:
    """Return DerSimonian and Laird's (1986) estimate, τ² = max(0, (Q(0) − ν)/T(0))."""
    return _estimate(points, _moment_estimate)


def mandel_paule_variance(points: Points) -> Floats:
    """Return Paule and Mandel's (1982) estimate: the τ² at which Q(τ²) = ν, or 0 if Q(0) < ν."""
    return _estimate(points, _solve_q_equals_dof)


def _moment_estimate(contrasts: _Contrasts) -> Floats:
    q, trace = contrasts.q_and_trace()
    return np.maximum((q - contrasts.dof) / trace, 0)


def _solve_q_equals_dof(contrasts: _Contrasts) -> Floats:
    """Return the t at which Q(t) = ν, by Newton's method on 1/Q.

    1/Q is concave and nearly straight, so a step cannot pass the solution.
    """
    tau2 = np.zeros_like(contrasts.dof)
    rows = np.arange(len(tau2))
    for _ in range(_MOST_ITERATIONS):
        q, r = contrasts.q_and_r(tau2[rows])
        surplus = q / contrasts.dof - 1
        tau2[rows] += np.where(surplus <= 0, 0, surplus * q / r)
        unsolved_rows = np.flatnonzero(surplus > 1e-8)  # The step that was just taken squared this error.
        if not len(unsolved_rows):
            return tau2
        if len(unsolved_rows) < len(rows):
            rows = rows[unsolved_rows]
            contrasts = contrasts.take(unsolved_rows)
    tau2[rows] = np.nan
    return tau2


class _Intervals(NamedTuple):
    """Intervals of s = ln(1 + t/λ_min), with the score at their ends."""

    rows: Ints  # The point to which each interval belongs.
    low: Floats
    high: Floats
    at_low: Floats
    at_high: Floats

    def where(self, chosen: Bools) -> "_Intervals":
        """Return the chosen intervals."""
        places = np.flatnonzero(chosen)
        return _Intervals._make(values.take(places) for values in self)


def _concatenated(parts: list[_Intervals]) -> _Intervals:
    return _Intervals(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class _Score:
    """The score ln(R/T) of many points, as a function of s. It has the sign of the likelihood's slope."""

    contrasts: _Contrasts
    smallest: Floats  # λ_min

    def take(self, rows: Ints) -> Self:
        """Return the score of some of the points."""
        return type(self)(self.contrasts.take(rows), self.smallest.take(rows))

    def at(self, s: Floats) -> Floats:
        """Return the score of each point at its own s."""
        t = self.smallest * np.expm1(s)
        log_ratio: Floats = np.log(np.maximum(self.contrasts.r_over_trace(t), 1e-300))
        return log_ratio


def reml_variance(points: Points) -> Floats:
    """Return the τ² at the global maximum of the restricted likelihood (Viechtbauer 2005)."""
    return _estimate(points, _global_maximum)


def maximum_likelihood_variance(points: Points) -> Floats:
    """Return the τ² at the global maximum of the likelihood (Hardy and Thompson 1996)."""
    return _estimate(points, _global_maximum, restricted=False)


def _global_maximum(contrasts: _Contrasts) -> Floats:
    """Return the t at the highest peak of the likelihood, which can have several peaks.

    R and T are sums of powers of λ + t, so the curvature of the score is bounded. The score at the two ends
    of an interval can therefore show that it holds one root or none. In this way every peak is found.
    """
    bounds = contrasts.bounds()
    smallest = bounds.smallest
    score = _Score(contrasts, smallest)
    # R ≤ Σz²/(λ_min + t)² and T ≥ ν/(λ_max + t), so the slope is negative beyond this t + λ_min.
    half = bounds.squares / contrasts.dof / 2
    last_peak = half + np.sqrt(half) * np.sqrt(half + 2 * (bounds.largest - smallest))
    end = np.log(np.maximum(1.01 * last_peak / smallest, 1))
    # Beyond t = λ_max − 2·λ_min the slope can cross zero only downwards, and so only once.
    one_root_beyond = np.log(np.maximum(bounds.largest / smallest - 1, 1))
    start = np.zeros_like(end)
    whole = _Intervals(np.arange(len(end)), start, end, score.at(start), score.at(end))
    peaks = _isolate_peaks(score, whole, one_root_beyond)
    t_of_peaks = smallest[peaks.rows] * np.expm1(_roots(score, peaks))
    peaking_at_zero = np.flatnonzero(whole.at_low <= 0)
    rows = np.concatenate([peaking_at_zero, peaks.rows])
    t = np.concatenate([np.zeros(len(peaking_at_zero)), t_of_peaks])
    return _highest_peak(contrasts, rows, t)


def _isolate_peaks(score: _Score, intervals: _Intervals, one_root_beyond: Floats) -> _Intervals:
    """Halve the intervals until each holds one root or none. Return those whose root is a peak."""
    peaks = []
    while True:
        width = intervals.high - intervals.low
        room_needed = _least_distance(intervals.at_low) + _least_distance(intervals.at_high)
        # A score or a width that is not finite fails these tests, so its interval is not halved for ever.
        may_hide_roots = (room_needed <= width) & (width > 1e-6) & (width < np.inf)
        may_hide_roots &= intervals.low < one_root_beyond.take(intervals.rows)
        holds_peak = (intervals.at_low > 0) & (intervals.at_high <= 0)
        peaks.append(intervals.where(holds_peak & ~may_hide_roots))
        if not may_hide_roots.any():
            return _concatenated(peaks)
        intervals = intervals.where(may_hide_roots)
        halfway = (intervals.low + intervals.high) / 2
        at_halfway = score.take(intervals.rows).at(halfway)
        lower = intervals._replace(high=halfway, at_high=at_halfway)
        upper = intervals._replace(low=halfway, at_low=at_halfway)
        intervals = _concatenated([lower, upper])


def _least_distance(score: Floats) -> Floats:
    """Return how far s must go from a level root before the score can reach this value.

    A root that the signs at an interval's ends do not show needs this much room on both sides.
    """
    return np.sqrt(np.maximum(score * (2 / _MOST_CONVEX), score * (-2 / _MOST_CONCAVE)))


def _roots(score: _Score, intervals: _Intervals) -> Floats:
    """Return the root in each interval, by the secant method. Where that fails, the interval is halved."""
    roots = np.full(len(intervals.rows), np.nan)
    places = np.arange(len(roots))  # Where in `roots` the intervals belong that are still carried along.
    unsolved = np.ones(len(roots), dtype=bool)
    score = score.take(intervals.rows)
    low, high = intervals.low, intervals.high
    before, at_before = low, intervals.at_low
    last, at_last = high, intervals.at_high
    for _ in range(_SECANT_STEPS):
        guess = last - at_last * (last - before) / (at_last - at_before)
        # The curvature bounds the score at the guess, which saves the last evaluation.
        largest_score = _MOST_CONVEX / 2 * np.abs((guess - last) * (guess - before))
        solved = np.flatnonzero(unsolved & (largest_score < _SOLVED) & (low <= guess) & (guess <= high))
        roots[places[solved]] = guess[solved]
        unsolved[solved] = False
        if not unsolved.any():
            return roots
        if unsolved.mean() < 0.7:  # Until then, it costs less to carry the solved ones than to drop them.
            rest = np.flatnonzero(unsolved)
            score = score.take(rest)
            places, unsolved = places[rest], unsolved[rest]
            low, high = low[rest], high[rest]
            last = last[rest]
            at_last = at_last[rest]
            guess = guess[rest]
        before, at_before = last, at_last
        last = np.minimum(np.maximum(guess, low), high)
        at_last = score.at(last)
    rest = np.flatnonzero(unsolved)
    roots[places[rest]] = _by_halving(score.take(rest), low[rest], high[rest])
    return roots


def _by_halving(score: _Score, low: Floats, high: Floats) -> Floats:
    """Return the root in each interval by bisection, or NaN where the score cannot be computed there."""
    root = bisect(lambda s: score.at(s) <= 0, low, high, _HALVINGS - 1)
    return np.where(np.isnan(score.at(root)), np.nan, root)


def _highest_peak(contrasts: _Contrasts, rows: Ints, t: Floats) -> Floats:
    """Return the t of the highest peak of each point, given the row and the t of every peak."""
    tau2 = np.full(len(contrasts.dof), np.nan)
    tau2[rows] = t
    n_peaks = np.bincount(rows, minlength=len(tau2))
    rivals = np.flatnonzero(n_peaks[rows] > 1)
    if len(rivals):
        rows, t = rows[rivals], t[rivals]
        deviance = contrasts.take(rows).deviance(t)
        # A peak that could not be computed comes first, so that its point is reported as a failure.
        order = np.lexsort((np.nan_to_num(deviance, nan=-np.inf), rows))
        _, first_of_point = np.unique(rows[order], return_index=True)
        best = order[first_of_point]
        tau2[rows[best]] = t[best]
    return tau2
