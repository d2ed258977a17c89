"""The two bootstraps: of DerSimonian-Laird's mean, and of the weighted median."""

from dataclasses import dataclass

import numpy as np

from kcstats.stats import dark
from kcstats.stats.consensus.intervals import mixture_half_width
from kcstats.stats.consensus.one_point import Density, LabUncertainties, NotAssessedError, OnePoint
from kcstats.stats.equivalence import deviations
from kcstats.stats.formulas import NORMAL_95
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Points, others, slices
from kcstats.stats.reference import Fit, chi_squared, least_squares

DRAWS = 5000
_ENOUGH_TO_RESAMPLE = 15  # distinct values
_ONE_SIGMA = 0.6827


def _dersimonian_laird(x: Floats, variance: Floats) -> tuple[Points, Fit]:
    points = Points(np.asfortranarray(x), np.asfortranarray(variance), np.ones_like(x, dtype=bool, order="F"))
    return points, least_squares(points, dark.dersimonian_laird_variance(points))


@dataclass(frozen=True)
class _Refits:
    errors: Floats  # m* − x_ref
    d: Floats  # x* − m*: (draws, included results)


class RandomEffects:
    """The `PointConsensus` of DerSimonian-Laird's mean, whose τ, values and uncertainties are drawn anew."""

    def __init__(self, point: OnePoint, options: Options) -> None:
        self._point, inside = point, point.inside
        points, fit = _dersimonian_laird(inside.x[None], inside.u[None] ** 2)
        assert fit.tau2 is not None
        self.x_ref, self.tau = float(fit.centre[0] + fit.offset[0]), float(fit.tau2[0]) ** 0.5
        weights = np.zeros(len(point.x))
        weights[point.included] = fit.weights[0]
        self.weights: Floats | float = weights

        random = np.random.default_rng(point.seed)
        self._noise = random.standard_normal((len(inside.x), DRAWS)).T
        self._variance = np.tile(inside.u[:, None] ** 2, DRAWS).T
        for lab in np.flatnonzero(np.isfinite(inside.dof)):
            self._variance[:, lab] /= _chi_squared_over_dof(random, inside.dof[lab])
        self._tau2 = _draw_dark_variance(random, points)
        self._analytic_u_ref = float(fit.variance[0]) ** 0.5
        self._with_dark: _Refits | None = None
        self.u_ref, self.half_width95 = self._uncertainty()

    def _uncertainty(self) -> tuple[float, float]:
        errors = self._refits(with_dark=True).errors
        return float(errors.std(ddof=1)), float(np.quantile(np.abs(errors), 0.95))

    def _refits(self, with_dark: bool) -> _Refits:
        if with_dark and self._with_dark is not None:
            return self._with_dark
        variance = self._point.inside.u**2 + (self._tau2[:, None] if with_dark else 0)
        points, fit = _dersimonian_laird(self._noise * np.sqrt(variance), self._variance)
        refits = _Refits(fit.centre + fit.offset, deviations(points, fit))
        if with_dark:
            self._with_dark = refits
        return refits

    def deviations(self, with_dark: bool) -> LabUncertainties:
        point, refits = self._point, self._refits(with_dark)
        u_d, half_width95 = np.empty((2, len(point.x)))
        u_d[point.included] = refits.d.std(axis=0, ddof=1)
        half_width95[point.included] = np.quantile(np.abs(refits.d - refits.d.mean(axis=0)), 0.95, axis=0)
        if not point.included.all():
            own = point.u[~point.included] ** 2 + with_dark * self.tau**2
            excluded = _apart_from(refits.errors - refits.errors.mean(), own)
            u_d[~point.included], half_width95[~point.included] = excluded.u_d, excluded.half_width95
        return LabUncertainties(u_d, half_width95)

    def value_density(self) -> Density:
        return _histogram(self.x_ref + self._refits(with_dark=True).errors)

    def dark_density(self) -> Density | None:
        return _histogram(np.sqrt(self._tau2)) if np.quantile(self._tau2, 0.997) > 0 else None


class RandomEffectsLeaf(RandomEffects):
    """The same with the estimator's own u_ref, as the decision tree has it."""

    def _uncertainty(self) -> tuple[float, float]:
        return self._analytic_u_ref, NORMAL_95 * self._analytic_u_ref


def _chi_squared_over_dof(random: np.random.Generator, dof: float) -> Floats:
    return np.maximum(random.chisquare(dof, DRAWS) / dof, 1e-30)  # a tiny ν draws exact zeros


def _draw_dark_variance(random: np.random.Generator, point: Points) -> Floats:
    """τ*², from a gamma distribution with the mean and the variance of Q (Biggerstaff and Tweedie 1997)."""
    mean = least_squares(point)
    q, dof = float(chi_squared(point, mean)[0]), float(point.dof[0])
    if q < 1e-100:
        return np.zeros(DRAWS)
    # c and S₂ − 2S₃/S₁ + S₂²/S₁² are the traces of P and P². Summed so, no dominant result cancels them.
    precision = 1 / point.variance
    diagonal = precision * mean.remaining
    c = diagonal.sum()
    trace_of_square = (diagonal**2 + mean.weights**2 * others(precision**2)).sum()
    t = (q - dof) / c
    variance = 2 * (q * q / dof + t * t * max(trace_of_square - c * c / dof, 0))
    tau2: Floats = np.maximum(random.gamma(q * q / variance, variance / q, DRAWS) - dof, 0) / c
    return tau2


class WeightedMedian:
    """The `PointConsensus` of the median with the weights 1/u²."""

    tau = np.nan
    weights: Floats | float = 0.0

    def __init__(self, point: OnePoint, options: Options) -> None:
        self._point, inside = point, point.inside
        self.x_ref = float(_weighted_medians(inside.x[None], inside.u[None] ** -2)[0])
        random = np.random.default_rng(point.seed)
        draw = _resampled if len(np.unique(inside.x)) >= _ENOUGH_TO_RESAMPLE else _smoothed
        medians = [
            draw(random, inside, some.stop - some.start) for some in slices(DRAWS, len(inside.x), 500_000)
        ]
        self._errors = np.concatenate(medians) - self.x_ref
        self.u_ref, self.half_width95 = np.quantile(np.abs(self._errors), [_ONE_SIGMA, 0.95]).tolist()
        if self.u_ref == 0:
            raise NotAssessedError(Outcome.NO_SPREAD, self.x_ref)

    def deviations(self, with_dark: bool) -> LabUncertainties:
        return _apart_from(self._errors, self._point.u**2)

    def value_density(self) -> Density:
        return _histogram(self.x_ref + self._errors)

    def dark_density(self) -> None:
        return None


def _resampled(random: np.random.Generator, point: OnePoint, draws: int) -> Floats:
    order = np.lexsort((point.u, point.x))  # so that the labs' order changes nothing
    picks = order[random.integers(len(order), size=(draws, len(order)))]
    return _weighted_medians(point.x[picks], (point.u**-2)[picks])


def _smoothed(random: np.random.Generator, point: OnePoint, draws: int) -> Floats:
    """Too few values to resample: each is drawn from a Laplace distribution about itself."""
    noise = random.laplace(size=(draws, len(point.x)))
    scale = np.tile(point.u / 2**0.5, (draws, 1))
    for lab in np.flatnonzero(np.isfinite(point.dof)):
        dof = 2 * point.dof[lab] + 2
        scale[:, lab] *= dof / random.chisquare(dof, draws)
    return _weighted_medians(point.x + scale * noise, scale**-2)


def _weighted_medians(x: Floats, weights: Floats) -> Floats:
    """For each row, the first value at which the weight reaches ½; midway to the next if it is exactly ½."""
    order, rows = np.argsort(x, axis=1), np.arange(len(x))
    cumulated = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    half, rounding = cumulated[:, -1:] / 2, 1e-12
    reaching = (cumulated < half * (1 - rounding)).sum(axis=1)
    passing = (cumulated <= half * (1 + rounding)).sum(axis=1)
    passing = np.minimum(passing, reaching + 1)
    medians: Floats = (x[rows, order[rows, reaching]] + x[rows, order[rows, passing]]) / 2
    return medians


def _apart_from(errors: Floats, variances: Floats) -> LabUncertainties:
    """Of results with these variances, which are independent of the reference's drawn errors."""
    representatives = np.sort(errors)[12::25]  # the middle one of each 25
    share = np.full(len(representatives), 1 / len(representatives))
    half_width95 = mixture_half_width(share, representatives, variances[:, None, None])
    return LabUncertainties(np.sqrt(variances + errors.var(ddof=1)), half_width95)


def _histogram(draws: Floats) -> Density:
    low, high = np.quantile(draws, [0.003, 0.997])
    counts, edges = np.histogram(draws, 40, (low, high))
    return Density((edges[1:] + edges[:-1]) / 2, counts / len(draws) / np.diff(edges))
