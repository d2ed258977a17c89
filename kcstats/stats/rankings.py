"""The subsets of independent results among which the largest consistent one must be.

At its own mean y, the best subset of k results holds the k with the least (x − y)²/u². That ranking changes
only where two of them cross, so one probe between each two crossings meets every such subset. Bounds on
whole runs of probes then spare nearly all of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kcstats.stats.points import Bools, Floats, Ints, slices

BUDGET = 200_000  # array elements handled at once
_WORTH_SCREENING = 10_000  # elements in all the rankings
_ROUNDING = 1e-9


class Candidates(NamedTuple):
    """Subsets that may be the largest consistent ones of their points."""

    rows: Ints
    subsets: Bools


class _Gaps(NamedTuple):
    """Between crossings, in order of point and then of y."""

    rows: Ints
    low: Floats
    high: Floats


def passing_prefixes(x: Floats, variance: Floats, rows: Ints, limits: Floats) -> Iterator[Candidates]:
    """The candidates of those rows. `limits[k]` is the most χ² that k results may have."""
    n, a = x.shape[1], 1 / variance
    limits = limits[: n + 1]  # The point has limits for more results if some of its results are excluded.
    largest = np.full(len(x), 2)  # the size that each point is known to reach, if any two agree
    for part in slices(len(rows), n**2, BUDGET):
        gaps = _gaps(x, variance, rows[part])
        wanted: Ints = np.arange(len(gaps.rows))
        if len(wanted) * n > _WORTH_SCREENING:
            wanted = _screened(x, a, gaps, limits)
        owners, probes = gaps.rows[wanted], (gaps.low[wanted] + gaps.high[wanted]) / 2
        for some in slices(len(wanted), n, BUDGET):
            yield _best_prefixes(x, a, owners[some], probes[some], limits, largest)


def _gaps(x: Floats, variance: Floats, rows: Ints) -> _Gaps:
    x, u = x[rows], np.sqrt(variance[rows])
    i, j = np.triu_indices(x.shape[1], 1)
    distance = (x[:, j] - x[:, i]) * u[:, i]
    low, high = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    between, beyond = x[:, i] + distance / (u[:, i] + u[:, j]), x[:, i] + distance / (u[:, i] - u[:, j])
    crossings = np.sort(np.fmin(np.fmax(np.hstack([low, high, between, beyond]), low), high), axis=1)
    owner, at = np.nonzero(crossings[:, 1:] > crossings[:, :-1])
    return _Gaps(rows[owner], crossings[owner, at], crossings[owner, at + 1])


def _screened(x: Floats, a: Floats, gaps: _Gaps, limits: Floats) -> Ints:
    """The gaps that need a probe, by halving each point's run of gaps.

    A run is dropped if no subset of the size reached so far can pass anywhere in it. One gap stands for it
    if the subsets that can pass are the same all along it.
    """
    sizes, reached = np.arange(1, x.shape[1] + 1), np.full(len(x), 2)
    first = np.flatnonzero(np.diff(gaps.rows, prepend=-1))
    last = np.append(first[1:], len(gaps.rows)) - 1
    wanted = []
    while len(first):
        can_pass, changes = np.empty((2, len(first)), dtype=bool)
        for some in slices(len(first), len(sizes), BUDGET):
            rows = gaps.rows[first[some]]
            values, weights = x[rows], a[rows]
            below, above = gaps.low[first[some], None] - values, values - gaps.high[last[some], None]
            # Each result's least and greatest share in χ², for a mean within the run.
            least = np.sort(np.maximum(np.maximum(below, above), 0) ** 2 * weights, axis=1)
            greatest = np.sort(np.minimum(below, above) ** 2 * weights, axis=1)
            certain = greatest.cumsum(axis=1) <= limits[1:] * (1 - _ROUNDING)
            np.maximum.at(reached, rows, (certain * sizes).max(axis=1))
            possible = (least.cumsum(axis=1) <= limits[1:] * (1 + _ROUNDING)) & (sizes >= reached[rows, None])
            overlapping = greatest[:, :-1] * (1 + _ROUNDING) >= least[:, 1:]
            can_pass[some], changes[some] = possible.any(axis=1), (possible[:, :-1] & overlapping).any(axis=1)
        halved, halfway = changes & (first < last), (first + last) // 2
        wanted.append(halfway[can_pass & ~halved])
        first = np.concatenate([first[halved], halfway[halved] + 1])
        last = np.concatenate([halfway[halved], last[halved]])
    return np.sort(np.concatenate(wanted))


def _best_prefixes(x: Floats, a: Floats, rows: Ints, y: Floats, limits: Floats, largest: Ints) -> Candidates:
    """The longest passing prefix of each ranking, if it is as long as its point's `largest` so far."""
    n = x.shape[1]
    order = np.argsort((x[rows] - y[:, None]) ** 2 * a[rows], axis=1, kind="stable")
    ranked = np.ascontiguousarray((order + n * rows[:, None]).T)
    values, weights = x.take(ranked), a.take(ranked)
    mean, weight, chi2 = values[0], weights[0], np.zeros(len(rows))
    size = np.zeros(len(rows), dtype=np.intp)
    for k in range(1, n):  # Welford's update, which subtracts no large sums
        step, grown = values[k] - mean, weight + weights[k]
        moved = step * (weights[k] / grown)
        chi2 += weight * step * moved
        mean, weight = mean + moved, grown
        size[chi2 <= limits[k + 1]] = k + 1
    np.maximum.at(largest, rows, size)
    keep = size == largest[rows]
    rows, order = rows[keep], order[keep]
    subsets = np.empty(order.shape, dtype=bool)
    np.put_along_axis(subsets, order, np.arange(n) < size[keep, None], axis=1)
    fresh = np.ones(len(rows), dtype=bool)
    fresh[1:] = (rows[1:] != rows[:-1]) | (subsets[1:] != subsets[:-1]).any(axis=1)
    return Candidates(rows[fresh], subsets[fresh])
