"""The largest consistent subset (Cox, Metrologia 44 (2007) 187), found by an exact search.

For independent results, only a few subsets can be the largest, and rankings of the results find them.
Correlated results are searched from the full set downwards, up to a limit on the number of subsets.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from kcstats.stats import special
from kcstats.stats.equivalence import deviations
from kcstats.stats.options import ON_THRESHOLD, SUBSET_LIMIT
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, diagonal, matvec, others, outer, slices, total
from kcstats.stats.reference import Fit, chi_squared, least_squares

_ELEMENTS_AT_ONCE = 200_000  # The size of the arrays that are handled in one step.
_WORTH_SCREENING = 10_000  # If all rankings have fewer elements than this, it is faster to try them all.
_ROUNDING = 1e-9


class _Candidates(NamedTuple):
    """Subsets that may be the largest consistent ones, each with the row of its point."""

    rows: Ints
    subsets: Bools


class _Gaps(NamedTuple):
    """Intervals of a trial mean y in which the ranking of the results is fixed, by point and then by y."""

    rows: Ints
    low: Floats
    high: Floats


def consistent_subset_fit(points: Points, alpha: float) -> Fit:
    """Return the weighted mean of the largest subset that passes the χ² test at the level `alpha`.

    The results must be in the order of the labs' names, which settles the last ties.
    """
    dof = np.maximum(np.arange(points.x.shape[1] + 1) - 1, 1)
    limits = special.chdtri(dof, alpha) * (1 + ON_THRESHOLD)  # the largest χ² with which k results pass.
    everyone = least_squares(points)
    discrepant = (points.n > 1) & (chi_squared(points, everyone) > limits[points.n])
    tied, gave_up = np.zeros((2, len(discrepant)), dtype=bool)
    if not discrepant.any():
        return replace(everyone, tied=tied)
    included = points.included & ~discrepant[:, None]
    for rows, columns, block in points.compact(discrepant):
        if block.covariance is None:
            found = list(_independent_candidates(block, limits))
        else:
            found, gave_up[rows] = _correlated_candidates(block, block.covariance, limits)
        subset, tied[rows] = _choose(block, found, limits)
        included[rows[:, None], columns] = subset
    fit = least_squares(points.including(included))
    fit = replace(fit, outcome=everyone.outcome, tied=tied).unless(gave_up, Outcome.TOO_MANY_SUBSETS)
    return fit.unless(~included.any(axis=1), Outcome.NO_TWO_AGREE)


def _independent_candidates(block: Points, limits: Floats) -> Iterator[_Candidates]:
    """Yield the candidates for points with independent results."""
    n = block.x.shape[1]
    if n < 3:
        return
    x = block.centred
    # Most discrepant points have one outlier, and it costs little to leave out each result in turn.
    mean = least_squares(block)
    chi2 = chi_squared(block, mean)[:, None]
    chi2_saved = (x - mean.offset[:, None]) ** 2 / block.variance / others(mean.weights)
    rows, dropped = np.nonzero(chi2 - chi2_saved <= limits[n - 1] + 1e-12 * chi2)
    without_one = _passing(block, _Candidates(rows, np.arange(n) != dropped[:, None]), limits)
    yield without_one

    rest = np.flatnonzero(np.bincount(without_one.rows, minlength=len(x)) == 0)
    yield from _candidates_from_rankings(x, block.variance, rest, limits)


def _correlated_candidates(
    block: Points, covariance: Floats, limits: Floats
) -> tuple[list[_Candidates], Bools]:
    """Return the candidates for points with correlated results, and where the search gave up.

    The search drops one result in every possible way, then two, and so on.
    """
    count, n = block.x.shape
    u = np.sqrt(block.variance)
    inverse = np.linalg.inv(covariance / outer(u))
    pull = matvec(inverse, 1 / u)
    # The values are taken in units of their u.
    # Dropping the set D lowers χ² by e_Dᵀ·(P_DD)⁻¹·e_D, with e = P·x.
    projector = inverse - outer(pull) / total(pull / u)[:, None, None]
    x = block.centred / u
    e = matvec(projector, x)
    chi2 = total(e * x)
    # That formula only selects candidates, since it loses digits if one result has nearly all the weight.
    keeps_digits = diagonal(projector).min(axis=1) > 1e-6
    slack = np.where(keeps_digits, 1e-6 * chi2, np.inf)

    found: list[_Candidates] = []
    searching = np.arange(count)
    tried = 1
    gave_up = np.zeros(count, dtype=bool)
    for k in range(1, n - 1):
        tried += comb(n, k)
        gave_up[searching] = tried > SUBSET_LIMIT
        if tried > SUBSET_LIMIT or not len(searching):
            break
        drops = np.array(list(combinations(range(n), k)))
        solved = np.zeros(count, dtype=bool)
        for part in slices(len(searching), len(drops) * k * k, 5 * _ELEMENTS_AT_ONCE):
            rows = searching[part]
            gain = _quadratic_forms(projector[rows], e[rows], drops)
            surely_fails = (chi2 - slack)[rows, None] - gain > limits[n - k]
            at, which = np.nonzero(~surely_fails)
            subsets = np.ones((len(at), n), dtype=bool)
            np.put_along_axis(subsets, drops[which], False, axis=1)
            found.append(_passing(block, _Candidates(rows[at], subsets), limits))
            solved[found[-1].rows] = True
        searching = searching[~solved[searching]]
    return found, gave_up


def _quadratic_forms(matrices: Floats, vectors: Floats, picks: Ints) -> Floats:
    """Return vᵀM⁻¹v for each picked part of the matrices and vectors.

    For matrices this small, Gaussian elimination over whole arrays is faster than LAPACK.
    """
    k = picks.shape[1]
    v = [vectors[:, row] for row in picks.T]
    m = []  # the lower triangle of M, row by row
    for i, row in enumerate(picks.T):
        m.append([matrices[:, row, column] for column in picks.T[: i + 1]])
    form = np.zeros_like(v[0])
    for pivot in range(k):
        form += v[pivot] ** 2 / m[pivot][pivot]
        for i in range(pivot + 1, k):
            factor = m[i][pivot] / m[pivot][pivot]
            v[i] -= factor * v[pivot]
            for j in range(pivot + 1, i + 1):
                m[i][j] -= factor * m[j][pivot]
    return form


def _chi2_and_variance(block: Points, candidates: _Candidates) -> tuple[Floats, Floats]:
    """Return the χ² and the u_ref² of each candidate, computed without any shortcut."""
    rows, subsets = candidates
    chi2, variance = np.empty((2, len(rows)))
    n = block.x.shape[1]
    cost = n if block.covariance is None else n * n
    for part in slices(len(rows), cost, 5 * _ELEMENTS_AT_ONCE):
        points = block.take(rows[part]).including(subsets[part])
        mean = least_squares(points)
        chi2[part] = chi_squared(points, mean)
        variance[part] = mean.variance
    return chi2, variance


def _passing(block: Points, candidates: _Candidates, limits: Floats) -> _Candidates:
    """Return the candidates that pass the χ² test."""
    rows, subsets = candidates
    if not len(rows):
        return candidates
    chi2, _ = _chi2_and_variance(block, candidates)
    passes = chi2 <= limits[subsets.sum(axis=1)]
    return _Candidates(rows[passes], subsets[passes])


def _choose(block: Points, found: list[_Candidates], limits: Floats) -> tuple[Bools, Bools]:
    """Return the best subset of each point, and whether another subset of that size passes too.

    The best is the largest. Ties go to the least χ², then to the least u_ref, and then to the earlier names.
    """
    count = len(block.x)
    chosen = np.zeros(block.x.shape, dtype=bool)
    tied = np.zeros(count, dtype=bool)
    if not any(len(rows) for rows, _ in found):
        return chosen, tied
    rows = np.concatenate([each.rows for each in found])
    subsets = np.concatenate([each.subsets for each in found])

    def least(values: Floats, among: Bools, absolute: float = 0) -> Bools:
        """Return which of the candidates `among` have the least value of their point, within rounding."""
        best = np.full(count, np.inf)
        np.minimum.at(best, rows[among], values[among])
        near: Bools = values <= best[rows] + ON_THRESHOLD * np.abs(best[rows]) + absolute
        return among & near

    largest = least(-subsets.sum(axis=1).astype(float), np.ones(len(rows), dtype=bool))
    chi2, variance = _chi2_and_variance(block, _Candidates(rows, subsets))
    most_consistent = least(chi2, largest, absolute=1e-18)
    best = np.flatnonzero(least(variance, most_consistent))
    left_out = np.packbits(~subsets[best], axis=1)  # These bits sort a subset with earlier names first.
    best = best[np.lexsort((*left_out.T[::-1], rows[best]))]
    _, first_of_point = np.unique(rows[best], return_index=True)
    best = best[first_of_point]
    chosen[rows[best]] = subsets[best]
    differs_from_chosen = (subsets != chosen[rows]).any(axis=1)
    tied[rows[largest & differs_from_chosen]] = True
    if block.covariance is None:
        solved = rows[best]
        tied[solved] |= _swap_passes(block.take(solved).including(subsets[best]), limits)
    return chosen, tied


def _swap_passes(points: Points, limits: Floats) -> Bools:
    """Return whether the subset still passes when one of its results is swapped for one outside.

    The second best subset either leads another ranking, or is one swap away from the best. So with this
    test, no tie is missed.
    """
    mean = least_squares(points)
    residual = deviations(points, mean)
    rest = others(mean.weights)
    chi2_without = chi_squared(points, mean)[:, None] - residual**2 / points.variance / rest
    shifted_mean = -mean.weights * residual / rest
    variance = mean.variance[:, None] / rest
    passes = np.zeros(len(rest), dtype=bool)
    for part in slices(len(rest), rest.shape[1] ** 2, _ELEMENTS_AT_ONCE):
        gap = residual[part, None, :] - shifted_mean[part, :, None]
        gap_variance = variance[part, :, None] + points.variance[part, None, :]
        chi2_swapped = chi2_without[part, :, None] + gap**2 / gap_variance
        is_swap = points.included[part, :, None] & ~points.included[part, None, :]
        is_consistent = chi2_swapped <= limits[points.n[part], None, None]
        passes[part] = (is_swap & is_consistent).any(axis=(1, 2))
    return passes


def _candidates_from_rankings(
    x: Floats, variance: Floats, rows: Ints, limits: Floats
) -> Iterator[_Candidates]:
    """Yield the subsets of independent results among which the largest consistent one must be.

    At its own mean y, the best subset of k results holds the k results with the least (x − y)²/u². That
    ranking changes only at a y where two results cross. So one trial value of y in each gap between two
    crossings finds every such subset.
    """
    n = x.shape[1]
    precision = 1 / variance
    largest = np.full(len(x), 2)  # The size that each point is known to reach, if any two results agree.
    for part in slices(len(rows), n**2, _ELEMENTS_AT_ONCE):
        gaps = _gaps(x, variance, rows[part])
        wanted: Ints = np.arange(len(gaps.rows))
        if len(wanted) * n > _WORTH_SCREENING:
            wanted = _gaps_worth_trying(x, precision, gaps, limits[: n + 1])
        gap_rows = gaps.rows[wanted]
        y = (gaps.low[wanted] + gaps.high[wanted]) / 2
        for some in slices(len(wanted), n, _ELEMENTS_AT_ONCE):
            yield _best_of_rankings(x, precision, gap_rows[some], y[some], limits, largest)


def _gaps(x: Floats, variance: Floats, rows: Ints) -> _Gaps:
    """Return the gaps between the values of y at which two results have the same |x − y|/u."""
    x = x[rows]
    u = np.sqrt(variance[rows])
    i, j = np.triu_indices(x.shape[1], 1)
    x_i = x[:, i]
    u_i = u[:, i]
    u_j = u[:, j]
    distance = (x[:, j] - x_i) * u_i
    between = x_i + distance / (u_i + u_j)
    beyond = x_i + distance / (u_i - u_j)
    low = x.min(axis=1, keepdims=True)
    high = x.max(axis=1, keepdims=True)
    crossings = np.hstack([low, high, between, beyond])
    crossings = np.sort(np.fmin(np.fmax(crossings, low), high), axis=1)  # A mean lies within the values.
    point, place = np.nonzero(np.diff(crossings, axis=1) > 0)
    return _Gaps(rows[point], crossings[point, place], crossings[point, place + 1])


def _gaps_worth_trying(x: Floats, precision: Floats, gaps: _Gaps, limits: Floats) -> Ints:
    """Return the few gaps that need a trial. They are found by halving each point's run of gaps.

    A run is dropped if no subset of the size reached so far can pass anywhere in it. One gap stands for a
    whole run if the subsets that can pass are the same all along it.
    """
    sizes = np.arange(1, x.shape[1] + 1)
    reached = np.full(len(x), 2)
    first = np.flatnonzero(np.diff(gaps.rows, prepend=-1))
    last = np.append(first[1:], len(gaps.rows)) - 1
    wanted = []
    while len(first):
        can_pass, changes = np.empty((2, len(first)), dtype=bool)
        for some in slices(len(first), len(sizes), _ELEMENTS_AT_ONCE):
            rows = gaps.rows[first[some]]
            values, weights = x[rows], precision[rows]
            below = gaps.low[first[some], None] - values
            above = values - gaps.high[last[some], None]
            # These are each result's least and greatest term in χ², for a mean within the run.
            distance_from_run = np.maximum(np.maximum(below, above), 0)
            least = np.sort(distance_from_run**2 * weights, axis=1)
            greatest = np.sort(np.minimum(below, above) ** 2 * weights, axis=1)
            must_pass = greatest.cumsum(axis=1) <= limits[1:] * (1 - _ROUNDING)
            np.maximum.at(reached, rows, np.where(must_pass, sizes, 0).max(axis=1))
            may_pass = least.cumsum(axis=1) <= limits[1:] * (1 + _ROUNDING)
            may_pass &= sizes >= reached[rows, None]
            overlapping = greatest[:, :-1] * (1 + _ROUNDING) >= least[:, 1:]
            can_pass[some] = may_pass.any(axis=1)
            changes[some] = (may_pass[:, :-1] & overlapping).any(axis=1)
        halved = changes & (first < last)
        halfway = (first + last) // 2
        wanted.append(halfway[can_pass & ~halved])
        first = np.concatenate([first[halved], halfway[halved] + 1])
        last = np.concatenate([halfway[halved], last[halved]])
    return np.sort(np.concatenate(wanted))


def _best_of_rankings(
    x: Floats, precision: Floats, rows: Ints, y: Floats, limits: Floats, largest: Ints
) -> _Candidates:
    """Rank the results by their distance from each y, and return the most leading ones that pass together.

    `largest` holds the largest size found so far for each point, and is updated. Smaller ones are left out.
    """
    n = x.shape[1]
    terms_of_chi2 = (x[rows] - y[:, None]) ** 2 * precision[rows]
    order = np.argsort(terms_of_chi2, axis=1, kind="stable")
    ranked = np.ascontiguousarray((order + n * rows[:, None]).T)
    values = x.take(ranked)
    weights = precision.take(ranked)
    mean = values[0]
    weight = weights[0]
    chi2 = np.zeros(len(rows))
    size = np.zeros(len(rows), dtype=np.intp)
    for k in range(1, n):  # This is Welford's update, which subtracts no large sums.
        step = values[k] - mean
        new_weight = weight + weights[k]
        shift = step * (weights[k] / new_weight)
        chi2 += weight * step * shift
        mean = mean + shift
        weight = new_weight
        size[chi2 <= limits[k + 1]] = k + 1
    np.maximum.at(largest, rows, size)
    keep = size == largest[rows]
    rows, order = rows[keep], order[keep]
    subsets = np.empty(order.shape, dtype=bool)
    np.put_along_axis(subsets, order, np.arange(n) < size[keep, None], axis=1)
    is_new = np.ones(len(rows), dtype=bool)  # Neighbouring gaps often give the same subset.
    is_other_subset = np.diff(subsets, axis=0).any(axis=1)
    is_new[1:] = is_other_subset | (np.diff(rows) != 0)
    return _Candidates(rows[is_new], subsets[is_new])
