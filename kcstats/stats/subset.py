"""The largest consistent subset (Cox 2007), exactly.

Independent results need only the candidates of `rankings`. Correlated ones are searched from the full set
down, within a limit.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np
from scipy.special import chdtri

from kcstats.stats.equivalence import deviations
from kcstats.stats.options import ON_THRESHOLD, SUBSET_LIMIT
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, matvec, others, outer, slices, total
from kcstats.stats.rankings import BUDGET, Candidates, passing_prefixes
from kcstats.stats.reference import Fit, chi_squared, least_squares


def consistent_subset_fit(points: Points, alpha: float) -> Fit:
    """The weighted mean of the largest subset that passes χ². Results must be in order of lab name."""
    dof = np.maximum(np.arange(points.x.shape[1] + 1) - 1, 1)
    limits = chdtri(dof, alpha) * (1 + ON_THRESHOLD)  # of χ², by the number of results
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


def _independent_candidates(block: Points, limits: Floats) -> Iterator[Candidates]:
    n = block.x.shape[1]
    if n < 3:
        return
    x, a = block.centred, 1 / block.variance
    # Most discrepant points have one outlier, and leaving each result out in turn costs only O(n).
    mean = least_squares(block)
    chi2 = chi_squared(block, mean)[:, None]
    share = (x - mean.offset[:, None]) ** 2 * a / others(mean.weights)
    rows, dropped = np.nonzero(chi2 - share <= limits[n - 1] + 1e-12 * chi2)
    one_short = _passing(block, Candidates(rows, np.arange(n) != dropped[:, None]), limits)
    yield one_short

    rest = np.flatnonzero(np.bincount(one_short.rows, minlength=len(x)) == 0)
    yield from passing_prefixes(x, block.variance, rest, limits)


def _correlated_candidates(
    block: Points, covariance: Floats, limits: Floats
) -> tuple[list[Candidates], Bools]:
    """Drop one result, then two, and so on. Also returns the points that met the limit."""
    count, n = block.x.shape
    u = np.sqrt(block.variance)
    inverse = np.linalg.inv(covariance / outer(u))
    pull = matvec(inverse, 1 / u)
    # In units of each result's u. Dropping the set D lowers χ² by e_Dᵀ·(P_DD)⁻¹·e_D, with e = P·x.
    projector = inverse - outer(pull) / total(pull / u)[:, None, None]
    x = block.centred / u
    e = matvec(projector, x)
    chi2 = total(e * x)
    # That downdate only screens; it loses digits when one result holds nearly all the weight.
    slack = np.where(np.einsum("pii->pi", projector).min(axis=1) > 1e-6, 1e-6 * chi2, np.inf)

    found: list[Candidates] = []
    searching, tried = np.arange(count), 1
    gave_up = np.zeros(count, dtype=bool)
    for k in range(1, n - 1):
        tried += comb(n, k)
        gave_up[searching] = tried > SUBSET_LIMIT
        if tried > SUBSET_LIMIT or not len(searching):
            break
        drops = np.array(list(combinations(range(n), k)))
        solved = np.zeros(count, dtype=bool)
        for part in slices(len(searching), len(drops) * k * k, 5 * BUDGET):
            rows = searching[part]
            gain = _quadratic_forms(projector[rows], e[rows], drops)
            at, which = np.nonzero(~((chi2 - slack)[rows, None] - gain > limits[n - k]))
            subsets = np.ones((len(at), n), dtype=bool)
            np.put_along_axis(subsets, drops[which], False, axis=1)
            found.append(_passing(block, Candidates(rows[at], subsets), limits))
            solved[found[-1].rows] = True
        searching = searching[~solved[searching]]
    return found, gave_up


def _quadratic_forms(matrices: Floats, vectors: Floats, picks: Ints) -> Floats:
    """vᵀM⁻¹v on each picked submatrix. For matrices this small, elimination by hand beats LAPACK."""
    k = picks.shape[1]
    v = [vectors[:, picks[:, i]] for i in range(k)]
    m = [[matrices[:, picks[:, i], picks[:, j]] for j in range(i + 1)] for i in range(k)]
    form = np.zeros_like(v[0])
    for pivot in range(k):
        form += v[pivot] ** 2 / m[pivot][pivot]
        for i in range(pivot + 1, k):
            factor = m[i][pivot] / m[pivot][pivot]
            v[i] -= factor * v[pivot]
            for j in range(pivot + 1, i + 1):
                m[i][j] -= factor * m[j][pivot]
    return form


def _measure(block: Points, candidates: Candidates) -> tuple[Floats, Floats]:
    """Each candidate's χ² and u_ref², computed afresh."""
    rows, subsets = candidates
    chi2, variance = np.empty((2, len(rows)))
    cost = block.x.shape[1] ** (1 if block.covariance is None else 2)
    for part in slices(len(rows), cost, 5 * BUDGET):
        points = block.take(rows[part]).including(subsets[part])
        mean = least_squares(points)
        chi2[part], variance[part] = chi_squared(points, mean), mean.variance
    return chi2, variance


def _passing(block: Points, candidates: Candidates, limits: Floats) -> Candidates:
    rows, subsets = candidates
    if not len(rows):
        return candidates
    passes = _measure(block, candidates)[0] <= limits[subsets.sum(axis=1)]
    return Candidates(rows[passes], subsets[passes])


def _choose(block: Points, found: list[Candidates], limits: Floats) -> tuple[Bools, Bools]:
    """The largest, then least χ², then least u_ref, then first by name; and whether it had a rival."""
    count = len(block.x)
    chosen, tied = np.zeros(block.x.shape, dtype=bool), np.zeros(count, dtype=bool)
    if not any(len(rows) for rows, _ in found):
        return chosen, tied
    rows, subsets = (np.concatenate(parts) for parts in zip(*found, strict=True))

    def least(values: Floats, among: Bools, absolute: float = 0) -> Bools:
        best = np.full(count, np.inf)
        np.minimum.at(best, rows[among], values[among])
        near: Bools = values <= best[rows] + ON_THRESHOLD * np.abs(best[rows]) + absolute
        return among & near

    largest = least(-subsets.sum(axis=1).astype(float), np.ones(len(rows), dtype=bool))
    chi2, variance = _measure(block, Candidates(rows, subsets))
    best = np.flatnonzero(least(variance, least(chi2, largest, absolute=1e-18)))
    left_out = np.packbits(~subsets[best], axis=1)  # sorts a subset with the earlier names first
    best = best[np.lexsort((*left_out.T[::-1], rows[best]))]
    best = best[np.unique(rows[best], return_index=True)[1]]
    chosen[rows[best]] = subsets[best]
    tied[rows[largest & (subsets != chosen[rows]).any(axis=1)]] = True
    if block.covariance is None:
        solved = rows[best]
        tied[solved] |= _swap_passes(block.take(solved).including(subsets[best]), limits)
    return chosen, tied


def _swap_passes(points: Points, limits: Floats) -> Bools:
    """The runner-up is another ranking's prefix or one swap from the best, so this makes the flag exact."""
    mean = least_squares(points)
    residual = deviations(points, mean)
    rest = others(mean.weights)
    without = chi_squared(points, mean)[:, None] - residual**2 / points.variance / rest
    shifted_mean, variance = -mean.weights * residual / rest, mean.variance[:, None] / rest
    passes = np.zeros(len(rest), dtype=bool)
    for part in slices(len(rest), rest.shape[1] ** 2, BUDGET):
        gap = residual[part, None, :] - shifted_mean[part, :, None]
        swapped = without[part, :, None] + gap**2 / (variance[part, :, None] + points.variance[part, None, :])
        possible = points.included[part, :, None] & ~points.included[part, None, :]
        passes[part] = (possible & (swapped <= limits[points.n[part], None, None])).any(axis=(1, 2))
    return passes
