"""Dark uncertainty τ²: what all its estimators need, and those of DerSimonian-Laird and Mandel-Paule.

They see a point through its n − 1 contrasts. With λ their variances and z their values,
Q(t) = Σz²/(λ + t), R(t) = −Q′(t) and T(t) = Σ1/(λ + t), the trace of P. For the likelihood that is not
restricted, T sums over the n eigenvalues of V instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from kcstats.stats.points import Floats, Ints, Points, matvec, total, total_of_products

_ITERATIONS = 100


class Bounds(NamedTuple):
    smallest: Floats  # no λ is less
    largest: Floats  # no λ is more
    squares: Floats  # nor is Σz²


class Contrasts(Protocol):
    """Many points, each with two included results or more."""

    @property
    def dof(self) -> Floats: ...

    def take(self, rows: Ints) -> Self: ...

    def q_and_trace(self) -> tuple[Floats, Floats]:
        """Q and T at 0."""

    def q_and_r(self, t: Floats) -> tuple[Floats, Floats]: ...

    def r_over_trace(self, t: Floats) -> Floats: ...

    def deviance(self, t: Floats) -> Floats:
        """Σ ln(λ + t) + Q(t), but for a constant."""

    def bounds(self) -> Bounds: ...


class _Weighing(NamedTuple):
    """Independent results at one t. Weights relative to the best one's keep every square in range."""

    scale: Floats  # the best result's variance
    weights: Floats  # of the others
    rest: Floats  # their sum
    mean: Floats
    y: Floats

    def q(self) -> Floats:
        residuals = self.y - self.mean[:, None]
        return (total_of_products(self.weights * residuals, residuals) + self.mean**2) / self.scale

    def scaled_r(self) -> Floats:
        """R·scale²."""
        pulls = self.y - self.mean[:, None]
        pulls *= self.weights
        return total_of_products(pulls, pulls) + self.mean**2

    def scaled_trace(self) -> Floats:
        """T·scale, restricted."""
        return (self.rest * (2 + self.rest) - total_of_products(self.weights, self.weights)) / (1 + self.rest)


@dataclass(frozen=True)
class _Independent:
    """The most precise result stands apart, so that it cancels nothing however much it dominates."""

    dof: Floats
    best_variance: Floats
    variance: Floats  # infinite for the most precise result and for excluded ones
    y: Floats  # the values less the most precise one; 0 for excluded ones
    restricted: bool

    @classmethod
    def of(cls, points: Points, restricted: bool) -> Self:
        variance = points.counted_variance.copy(order="F")
        variance.ravel(order="F")[points.best * len(variance) + np.arange(len(variance))] = np.inf
        y = points.centred if points.all_included else points.centred * points.included
        return cls(points.dof, points.best_variance, variance, y, restricted)

    def take(self, rows: Ints) -> Self:
        variance, y = (values.T.take(rows, axis=1).T for values in (self.variance, self.y))  # column-major
        return type(self)(self.dof.take(rows), self.best_variance.take(rows), variance, y, self.restricted)

    def _weigh(self, t: Floats | None) -> _Weighing:
        if t is None:
            scale = self.best_variance
            weights = scale[:, None] / self.variance
        else:
            scale, weights = self.best_variance + t, self.variance + t[:, None]
            np.divide(scale[:, None], weights, out=weights)
        rest = total(weights)
        mean = total_of_products(weights, self.y) / (1 + rest)
        return _Weighing(scale, weights, rest, mean, self.y)

    def q_and_trace(self) -> tuple[Floats, Floats]:
        at_zero = self._weigh(None)
        return at_zero.q(), at_zero.scaled_trace() / at_zero.scale

    def q_and_r(self, t: Floats) -> tuple[Floats, Floats]:
        at_t = self._weigh(t)
        return at_t.q(), at_t.scaled_r() / at_t.scale / at_t.scale

    def r_over_trace(self, t: Floats) -> Floats:
        at_t = self._weigh(t)
        return at_t.scaled_r() / at_t.scale / (at_t.scaled_trace() if self.restricted else 1 + at_t.rest)

    def deviance(self, t: Floats) -> Floats:
        at_t, widened = self._weigh(t), self.variance + t[:, None]
        logs = total(np.log(np.where(np.isfinite(widened), widened, 1)))
        return logs + (np.log1p(at_t.rest) if self.restricted else np.log(at_t.scale)) + at_t.q()

    def bounds(self) -> Bounds:
        largest = np.fmax.reduce(self.variance * (self.variance < np.inf), axis=1)  # fmax skips ∞·0
        squares = total_of_products(self.y, self.y) - total(self.y) ** 2 / (self.dof + 1)
        return Bounds(self.best_variance, largest, squares)


@dataclass(frozen=True)
class _Spectrum:
    """Correlated results, rotated into independent contrasts."""

    eigenvalues: Floats
    z2: Floats
    of_trace: Floats  # the λ of T: those eigenvalues, or V's own, which enclose them

    @classmethod
    def of(cls, covariance: Floats, centred: Floats, restricted: bool) -> Self:
        basis = np.linalg.svd(np.ones((1, centred.shape[1])))[2][1:]
        eigenvalues, vectors = np.linalg.eigh(basis @ covariance @ basis.T)
        z = matvec(vectors.transpose(0, 2, 1) @ basis, centred)
        of_trace = eigenvalues if restricted else np.linalg.eigvalsh(covariance)
        return cls(
            np.where(eigenvalues > 0, eigenvalues, np.nan), z * z, np.where(of_trace > 0, of_trace, np.nan)
        )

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
        return self.q_and_r(t)[1] / total(1 / (self.of_trace + t[:, None]))

    def deviance(self, t: Floats) -> Floats:
        return total(np.log(self.of_trace + t[:, None])) + self.q_and_r(t)[0]

    def bounds(self) -> Bounds:
        return Bounds(self.of_trace[:, 0], self.of_trace[:, -1], total(self.z2))


def per_point(points: Points, estimator: Callable[[Contrasts], Floats], restricted: bool = True) -> Floats:
    """τ² per point: 0 for fewer than two results, NaN where the estimator did not converge."""
    several = points.n > 1
    if points.covariance is None and several.all():
        return estimator(_Independent.of(points, restricted))
    tau2 = np.zeros(len(points.x))
    correlated = points.correlated
    rows = np.flatnonzero(several & ~correlated)
    if len(rows):
        tau2[rows] = estimator(_Independent.of(points, restricted).take(rows))
    for group, _, block in points.compact(correlated):
        assert block.covariance is not None
        tau2[group] = estimator(_Spectrum.of(block.covariance, block.centred, restricted))
    return tau2


def dersimonian_laird_variance(points: Points) -> Floats:
    """τ² = max(0, (Q(0) − ν)/T(0))."""
    return per_point(points, _moment_estimate)


def mandel_paule_variance(points: Points) -> Floats:
    """The τ² at which Q = ν, or 0."""
    return per_point(points, _where_q_is_dof)


def _moment_estimate(contrasts: Contrasts) -> Floats:
    q, trace = contrasts.q_and_trace()
    return np.maximum((q - contrasts.dof) / trace, 0)


def _where_q_is_dof(contrasts: Contrasts) -> Floats:
    """By Newton's method on 1/Q, which is concave and nearly straight: it cannot overshoot."""
    tau2 = np.zeros_like(contrasts.dof)
    rows = np.arange(len(tau2))
    for _ in range(_ITERATIONS):
        q, r = contrasts.q_and_r(tau2[rows])
        surplus = q / contrasts.dof - 1
        tau2[rows] += np.where(surplus <= 0, 0, surplus * q / r)
        going = np.flatnonzero(surplus > 1e-8)  # the step just taken squared what was left
        if not len(going):
            return tau2
        if len(going) < len(rows):
            rows, contrasts = rows[going], contrasts.take(going)
    tau2[rows] = np.nan
    return tau2
