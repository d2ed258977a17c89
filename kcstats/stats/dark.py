"""Dark uncertainty τ²: DerSimonian-Laird, Mandel-Paule and REML.

All three see a point through its n − 1 contrasts. With λ their variances and z their values,
Q(t) = Σz²/(λ + t), R(t) = −Q′(t) and T(t) = Σ1/(λ + t), the trace of P.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from kcstats.stats.points import Floats, Ints, Points, matvec, pick, total

_ITERATIONS = 100


class Contrasts(Protocol):
    @property
    def dof(self) -> Floats: ...

    def take(self, rows: Ints) -> Self: ...

    def sums(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Q, R and T at t."""

    def at_zero(self) -> tuple[Floats, Floats]:
        """Q and T at 0."""

    def log_determinant(self, t: Floats) -> Floats:
        """Σ ln(λ + t), but for a constant."""

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        """A lower and an upper bound on λ, and an upper bound on Σz²."""


def _rows(values: Floats, rows: Ints) -> Floats:
    return values.T.take(rows, axis=1).T  # keeps the column-major order


@dataclass(frozen=True)
class _Independent:
    """The most precise result stands apart, so that it cancels nothing however much it dominates."""

    dof: Floats
    best_variance: Floats
    variance: Floats  # infinite for the most precise result and for excluded ones
    y: Floats  # the values less the most precise one

    @classmethod
    def of(cls, points: Points) -> Self:
        variance = points.counted_variance.copy(order="K")
        variance[np.arange(len(variance)), points.best] = np.inf
        return cls(points.dof, pick(points.variance, points.best), variance, points.centred)

    def take(self, rows: Ints) -> Self:
        variance, y = _rows(self.variance, rows), _rows(self.y, rows)
        return type(self)(self.dof[rows], self.best_variance[rows], variance, y)

    def sums(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        scale = self.best_variance + t
        q, trace, pulls, mean = self._weigh(scale, self.variance + t[:, None])
        return q, (total(np.square(pulls, out=pulls)) + mean**2) / scale / scale, trace

    def at_zero(self) -> tuple[Floats, Floats]:
        return self._weigh(self.best_variance, self.variance)[:2]

    def _weigh(self, scale: Floats, variance: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Q, T, the weighted residuals and the mean."""
        # Weights relative to the best one's keep every square in range, whatever the unit.
        a = scale[:, None] / variance
        rest = total(a)
        work = a * self.y
        mean = total(work) / (1 + rest)
        residual = self.y - mean[:, None]
        np.multiply(a, residual, out=work)
        q = (total(np.multiply(work, residual, out=residual)) + mean**2) / scale
        trace = (rest * (2 + rest) - total(np.square(a, out=a))) / (1 + rest) / scale
        return q, trace, work, mean

    def log_determinant(self, t: Floats) -> Floats:
        widened = self.variance + t[:, None]
        logs = total(np.log(np.where(np.isfinite(widened), widened, 1)))
        return logs + np.log1p((self.best_variance + t) * total(1 / widened))

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        counted = np.isfinite(self.variance)
        y = self.y * counted
        largest = np.where(counted, self.variance, 0).max(axis=1)
        return self.best_variance, largest, total(y * y) - total(y) ** 2 / (self.dof + 1)


@dataclass(frozen=True)
class _Spectrum:
    """Correlated results, rotated into independent contrasts."""

    eigenvalues: Floats
    z2: Floats

    @classmethod
    def of(cls, covariance: Floats, centred: Floats) -> Self:
        basis = np.linalg.svd(np.ones((1, centred.shape[1])))[2][1:]
        eigenvalues, vectors = np.linalg.eigh(basis @ covariance @ basis.T)
        z = matvec(vectors.transpose(0, 2, 1) @ basis, centred)
        return cls(np.where(eigenvalues > 0, eigenvalues, np.nan), z * z)

    @property
    def dof(self) -> Floats:
        return np.full(len(self.z2), float(self.z2.shape[1]))

    def take(self, rows: Ints) -> Self:
        return type(self)(self.eigenvalues[rows], self.z2[rows])

    def sums(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        a = 1 / (self.eigenvalues + t[:, None])
        return total(self.z2 * a), total(self.z2 * a * a), total(a)

    def at_zero(self) -> tuple[Floats, Floats]:
        return total(self.z2 / self.eigenvalues), total(1 / self.eigenvalues)

    def log_determinant(self, t: Floats) -> Floats:
        return total(np.log(self.eigenvalues + t[:, None]))

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        return self.eigenvalues[:, 0], self.eigenvalues[:, -1], total(self.z2)


def dark_variance(points: Points, estimator: Callable[[Contrasts], Floats]) -> Floats:
    """τ² per point: 0 for fewer than two results, NaN where the estimator did not converge."""
    several = points.n > 1
    if points.covariance is None and several.all():
        return estimator(_Independent.of(points))
    tau2 = np.zeros(len(points.x))
    correlated = points.correlated
    rows = np.flatnonzero(several & ~correlated)
    if len(rows):
        tau2[rows] = estimator(_Independent.of(points).take(rows))
    for group, _, block in points.compact(correlated):
        assert block.covariance is not None
        tau2[group] = estimator(_Spectrum.of(block.covariance, block.centred))
    return tau2


def dersimonian_laird_variance(contrasts: Contrasts) -> Floats:
    q, trace = contrasts.at_zero()
    return np.maximum((q - contrasts.dof) / trace, 0)


def mandel_paule_variance(contrasts: Contrasts) -> Floats:
    """Q(t) = ν by Newton's method on 1/Q, which is concave and nearly straight: it cannot overshoot."""
    tau2 = np.zeros_like(contrasts.dof)
    rows = np.arange(len(tau2))
    for _ in range(_ITERATIONS):
        q, r, _trace = contrasts.sums(tau2[rows])
        surplus = q / contrasts.dof - 1
        tau2[rows] += np.where(surplus <= 0, 0, surplus * q / r)
        going = np.flatnonzero(surplus > 1e-8)  # the step just taken squared what was left
        if not len(going):
            return tau2
        rows, contrasts = rows[going], contrasts.take(going)
    tau2[rows] = np.nan
    return tau2


def reml_variance(contrasts: Contrasts) -> Floats:
    """The global maximum of the restricted likelihood: every peak is isolated, found and compared."""
    smallest, largest, squares = contrasts.bounds()

    def score(rows: Ints, s: Floats) -> Floats:
        """ln(R/T), which has the sign of the likelihood's slope, at s = ln(1 + t/λ_min)."""
        _, r, trace = contrasts.take(rows).sums(smallest[rows] * np.expm1(s))
        log_ratio: Floats = np.log(np.maximum(r / trace, 1e-300))
        return log_ratio

    # R ≤ Σz²/(λ_min + t)² and T ≥ ν/(λ_max + t), so the slope is negative past this t + λ_min.
    half = squares / contrasts.dof / 2
    end = np.log(
        np.maximum(1.01 * (half + np.sqrt(half) * np.sqrt(half + 2 * (largest - smallest))) / smallest, 1)
    )
    # Past λ_max − 2·λ_min the slope can only cross zero downwards, and so only once.
    single = np.log(np.maximum(largest / smallest - 1, 1))
    everywhere = np.arange(len(end))
    at_zero = score(everywhere, np.zeros_like(end))
    cells = np.stack([everywhere, np.zeros_like(end), end, at_zero, score(everywhere, end)])
    peaks = _isolate_peaks(score, cells, single)
    peak_rows = peaks[0].astype(np.intp)
    boundary = np.flatnonzero(at_zero <= 0)
    rows = np.concatenate([boundary, peak_rows])
    t = np.concatenate([np.zeros(len(boundary)), smallest[peak_rows] * np.expm1(_refine(score, peaks))])

    tau2: Floats = np.full_like(end, np.nan)
    tau2[rows] = t
    rivals = np.flatnonzero(np.bincount(rows, minlength=len(end))[rows] > 1)
    if len(rivals):
        rows, t = rows[rivals], t[rivals]
        chosen = contrasts.take(rows)
        deviance = chosen.log_determinant(t) + chosen.sums(t)[0]
        order = np.lexsort((np.nan_to_num(deviance, nan=-np.inf), rows))  # a failure must not be outvoted
        best = order[np.unique(rows[order], return_index=True)[1]]
        tau2[rows[best]] = t[best]
    return tau2


def _isolate_peaks(score: Callable[[Ints, Floats], Floats], cells: Floats, single: Floats) -> Floats:
    """Halve cells (row, from, to, score at from, score at to) until each holds one root or none.

    R and T are sums of powers of λ + t, which bounds the score's curvature in s by 1.25.
    """
    curvature = 1.25
    peaks: list[Floats] = []
    while cells.shape[1]:
        rows, low, high, at_low, at_high = cells
        bend = curvature / 2 * (high - low) ** 2
        crossing = (at_low > 0) != (at_high > 0)
        one_root = np.abs(at_high - at_low) > bend
        no_root = (np.sqrt(np.abs(at_low)) + np.sqrt(np.abs(at_high))) ** 2 > bend
        settled = np.where(crossing, one_root, no_root) | (low >= single[rows.astype(np.intp)])
        settled |= (bend < 1e-12) | ~np.isfinite(bend + at_low + at_high)
        peaks.append(cells[:, settled & crossing & (at_low > 0)])
        left = cells[:, ~settled]
        if not left.shape[1]:
            break
        right = left.copy()
        left[2] = right[1] = (left[1] + left[2]) / 2
        left[4] = right[3] = score(left[0].astype(np.intp), left[2])
        cells = np.concatenate([left, right], axis=1)
    return np.hstack(peaks)


def _refine(score: Callable[[Ints, Floats], Floats], cells: Floats) -> Floats:
    """The root in each cell, by the Anderson-Björck false position."""
    roots = np.full(cells.shape[1], np.nan)
    going, rows = np.arange(len(roots)), cells[0].astype(np.intp)
    kept, last, at_kept, at_last = cells[1:]
    for _ in range(_ITERATIONS):
        if not len(going):
            break
        guess = last - at_last * (last - kept) / (at_last - at_kept)
        at_guess = score(rows, guess)
        flipped = (at_guess > 0) != (at_last > 0)
        damping = 1 - at_guess / at_last
        kept = np.where(flipped, last, kept)
        at_kept = np.where(flipped, at_last, at_kept * np.where(damping > 0, damping, 0.5))
        done = (np.abs(at_guess) < 1e-13) | (np.abs(guess - kept) <= 1e-13 * guess)
        roots[going[done]] = guess[done]
        going, rows, kept, at_kept, last, at_last = (
            values[~done] for values in (going, rows, kept, at_kept, guess, at_guess)
        )
    return roots
