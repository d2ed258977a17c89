"""The dark uncertainty τ² at the global maximum of a likelihood, which can have several peaks.

With R and T as in `dark`, the score ln(R/T) has the sign of the likelihood's slope. As a function of
s = ln(1 + t/λ_min) its curvature lies between −0.75 and 1.25, since R and T are sums of powers of λ + t.
That tells from a cell's two ends that it holds one root or none, so every peak is isolated and compared.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from kcstats.stats.dark import Contrasts, per_point
from kcstats.stats.points import Bools, Floats, Ints, Points

_MOST_CONVEX, _MOST_CONCAVE = 1.25, 0.75
_SOLVED = 1e-13  # a score this near 0
_SECANTS, _HALVINGS = 16, 60


class _ScoreCells(NamedTuple):
    """Intervals of s, with the score at their ends."""

    rows: Ints  # the point of each
    low: Floats
    high: Floats
    at_low: Floats
    at_high: Floats

    def where(self, chosen: Bools) -> "_ScoreCells":
        places = np.flatnonzero(chosen)
        return _ScoreCells._make(values.take(places) for values in self)


def _joined(parts: list[_ScoreCells]) -> _ScoreCells:
    return _ScoreCells(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class _Score:
    contrasts: Contrasts
    smallest: Floats  # λ_min

    def take(self, rows: Ints) -> Self:
        return type(self)(self.contrasts.take(rows), self.smallest.take(rows))

    def at(self, s: Floats) -> Floats:
        log_ratio: Floats = np.log(
            np.maximum(self.contrasts.r_over_trace(self.smallest * np.expm1(s)), 1e-300)
        )
        return log_ratio


def reml_variance(points: Points) -> Floats:
    """τ² at the global maximum of the restricted likelihood."""
    return per_point(points, _global_maximum)


def maximum_likelihood_variance(points: Points) -> Floats:
    """τ² at the global maximum of the likelihood."""
    return per_point(points, _global_maximum, restricted=False)


def _global_maximum(contrasts: Contrasts) -> Floats:
    bounds = contrasts.bounds()
    smallest, score = bounds.smallest, _Score(contrasts, bounds.smallest)
    # R ≤ Σz²/(λ_min + t)² and T ≥ ν/(λ_max + t), so the slope is negative past this t + λ_min.
    half = bounds.squares / contrasts.dof / 2
    last_peak = half + np.sqrt(half) * np.sqrt(half + 2 * (bounds.largest - smallest))
    end = np.log(np.maximum(1.01 * last_peak / smallest, 1))
    # Past λ_max − 2·λ_min the slope can only cross zero downwards, and so only once.
    single = np.log(np.maximum(bounds.largest / smallest - 1, 1))
    start = np.zeros_like(end)
    whole = _ScoreCells(np.arange(len(end)), start, end, score.at(start), score.at(end))
    peaks = _isolate_peaks(score, whole, single)
    at_boundary = np.flatnonzero(whole.at_low <= 0)
    rows = np.concatenate([at_boundary, peaks.rows])
    t = np.concatenate([np.zeros(len(at_boundary)), smallest[peaks.rows] * np.expm1(_roots(score, peaks))])
    return _highest(contrasts, rows, t)


def _isolate_peaks(score: _Score, cells: _ScoreCells, single: Floats) -> _ScoreCells:
    """Halve the cells until each holds one root or none, and keep those whose root is a peak."""
    peaks = []
    while True:
        width = cells.high - cells.low
        # Written so that a score that is not finite settles its cell.
        unclear = (_least_distance(cells.at_low) + _least_distance(cells.at_high) <= width) & (width < np.inf)
        settled = ~(unclear & (width > 1e-6) & (cells.low < single.take(cells.rows)))
        peaks.append(cells.where(settled & (cells.at_low > 0) & (cells.at_high <= 0)))
        if settled.all():
            return _joined(peaks)
        cells = cells.where(~settled)
        halfway = (cells.low + cells.high) / 2
        at_halfway = score.take(cells.rows).at(halfway)
        lower = cells._replace(high=halfway, at_high=at_halfway)
        cells = _joined([lower, cells._replace(low=halfway, at_low=at_halfway)])


def _least_distance(score: Floats) -> Floats:
    """How far the score must run from 0, starting level, to reach this value.

    A root that the signs at a cell's ends do not show needs room for such a run to each end.
    """
    return np.sqrt(np.maximum(score * (2 / _MOST_CONVEX), score * (-2 / _MOST_CONCAVE)))


def _roots(score: _Score, cells: _ScoreCells) -> Floats:
    """The root in each cell by the secant method, and by halving where that strays."""
    roots = np.full(len(cells.rows), np.nan)
    going, among = np.arange(len(roots)), score.take(cells.rows)
    low, high, unsolved = cells.low, cells.high, np.ones(len(roots), dtype=bool)
    before, last, at_before, at_last = low, high, cells.at_low, cells.at_high
    for _ in range(_SECANTS):
        guess = last - at_last * (last - before) / (at_last - at_before)
        # The curvature bounds the score at the guess, which spares the last evaluation.
        close = _MOST_CONVEX / 2 * np.abs((guess - last) * (guess - before)) < _SOLVED
        solved = np.flatnonzero(close & unsolved & (low <= guess) & (guess <= high))
        roots[going[solved]], unsolved[solved] = guess[solved], False
        if not unsolved.any():
            return roots
        if unsolved.mean() < 0.7:  # until then, carrying the solved ones costs less than dropping them
            rest = np.flatnonzero(unsolved)
            going, among, unsolved = going[rest], among.take(rest), unsolved[rest]
            low, high, last, at_last, guess = low[rest], high[rest], last[rest], at_last[rest], guess[rest]
        before, at_before, last = last, at_last, np.minimum(np.maximum(guess, low), high)
        at_last = among.at(last)
    rest = np.flatnonzero(unsolved)
    roots[going[rest]] = _by_halving(among.take(rest), low[rest], high[rest])
    return roots


def _by_halving(score: _Score, low: Floats, high: Floats) -> Floats:
    for _ in range(_HALVINGS):
        halfway = (low + high) / 2
        at_halfway = score.at(halfway)
        low, high = np.where(at_halfway <= 0, low, halfway), np.where(at_halfway <= 0, halfway, high)
    return np.where(np.isnan(at_halfway), np.nan, halfway)


def _highest(contrasts: Contrasts, rows: Ints, t: Floats) -> Floats:
    """For each point, the t of its highest peak."""
    tau2 = np.full(len(contrasts.dof), np.nan)
    tau2[rows] = t
    rivals = np.flatnonzero(np.bincount(rows, minlength=len(tau2))[rows] > 1)
    if len(rivals):
        rows, t = rows[rivals], t[rivals]
        deviance = contrasts.take(rows).deviance(t)
        order = np.lexsort((np.nan_to_num(deviance, nan=-np.inf), rows))  # a failure must not be outvoted
        best = order[np.unique(rows[order], return_index=True)[1]]
        tau2[rows[best]] = t[best]
    return tau2
