"""The dark uncertainty τ² at the global maximum of a likelihood, which can have several peaks.

With R and T as in `dark`, the score ln(R/T) has the sign of the likelihood's slope. As a function of
s = ln(1 + t/λ_min) its curvature is at most 1.25, since R and T are sums of powers of λ + t. That bound
tells from a cell's two ends that it holds one root or none, so every peak is isolated, found and compared.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from kcstats.stats.dark import ITERATIONS, Contrasts, per_point
from kcstats.stats.points import Bools, Floats, Ints, Points

_CURVATURE = 1.25


@dataclass(frozen=True)
class _Cells:
    """Intervals of s, with the score at their ends."""

    rows: Ints  # the point of each
    low: Floats
    high: Floats
    at_low: Floats
    at_high: Floats

    def where(self, chosen: Bools) -> Self:
        places = np.flatnonzero(chosen)
        return type(self)(*(getattr(self, field.name).take(places) for field in fields(self)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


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
    whole = _Cells(np.arange(len(end)), start, end, score.at(start), score.at(end))
    peaks = _isolate_peaks(score, whole, single)
    at_boundary = np.flatnonzero(whole.at_low <= 0)
    rows = np.concatenate([at_boundary, peaks.rows])
    t = np.concatenate([np.zeros(len(at_boundary)), smallest[peaks.rows] * np.expm1(_roots(score, peaks))])
    return _highest(contrasts, rows, t)


def _isolate_peaks(score: _Score, cells: _Cells, single: Floats) -> _Cells:
    """Halve the cells until each holds one root or none, and keep those whose root is a peak."""
    peaks = []
    while True:
        bend = _CURVATURE / 2 * (cells.high - cells.low) ** 2
        rising = cells.at_low > 0
        crossing = rising != (cells.at_high > 0)
        one_root = np.abs(cells.at_high - cells.at_low) > bend
        no_root = (np.sqrt(np.abs(cells.at_low)) + np.sqrt(np.abs(cells.at_high))) ** 2 > bend
        settled = (crossing & one_root) | (~crossing & no_root) | (cells.low >= single.take(cells.rows))
        settled |= (bend < 1e-12) | ~np.isfinite(bend + cells.at_low + cells.at_high)
        peaks.append(cells.where(settled & crossing & rising))
        if settled.all():
            return _Cells.joined(peaks)
        cells = cells.where(~settled)
        halfway = (cells.low + cells.high) / 2
        at_halfway = score.take(cells.rows).at(halfway)
        lower, upper = (
            replace(cells, high=halfway, at_high=at_halfway),
            replace(cells, low=halfway, at_low=at_halfway),
        )
        cells = _Cells.joined([lower, upper])


def _roots(score: _Score, cells: _Cells) -> Floats:
    """The root in each cell, by the Anderson-Björck false position."""
    roots = np.full(len(cells.rows), np.nan)
    going, score = np.arange(len(roots)), score.take(cells.rows)
    kept, last, at_kept, at_last = cells.low, cells.high, cells.at_low, cells.at_high
    for _ in range(ITERATIONS):
        if not len(going):
            break
        guess = last - at_last * (last - kept) / (at_last - at_kept)
        at_guess = score.at(guess)
        flipped = (at_guess > 0) != (at_last > 0)
        damping = 1 - at_guess / at_last
        kept = np.where(flipped, last, kept)
        at_kept = np.where(flipped, at_last, at_kept * np.where(damping > 0, damping, 0.5))
        last, at_last = guess, at_guess
        done = (np.abs(at_guess) < 1e-13) | (np.abs(guess - kept) <= 1e-13 * guess)
        if done.any():
            roots[going[done]] = guess[done]
            rest = np.flatnonzero(~done)
            going, score = going[rest], score.take(rest)
            kept, at_kept, last, at_last = kept[rest], at_kept[rest], last[rest], at_last[rest]
    return roots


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
