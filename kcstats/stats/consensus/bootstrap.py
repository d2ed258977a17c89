"""The two bootstraps: that of DerSimonian-Laird's mean, and that of the weighted median.

Sources: Koepke, Lafarge, Possolo and Toman, Metrologia 54 (2017) S34; Possolo, Koepke, Newton and
Winchester, Journal of Research of NIST 126 (2021) 126007. A star, as in m*, marks a quantity of one draw.
"""

from dataclasses import dataclass

import numpy as np

from kcstats.stats import dark
from kcstats.stats.consensus.one_point import (
    Density,
    LabUncertainties,
    NotAssessedError,
    OnePoint,
    mixture_half_width,
)
from kcstats.stats.equivalence import deviations
from kcstats.stats.formulas import NORMAL_95
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Points, others, slices
from kcstats.stats.reference import Fit, chi_squared, least_squares

DRAWS = 5000
_ENOUGH_TO_RESAMPLE = 15  # The number of distinct values from which on the results are resampled.
_ONE_SIGMA = 0.6827  # The probability within one standard deviation of a normal distribution.


def _dersimonian_laird(x: Floats, variance: Floats) -> tuple[Points, Fit]:
    """Return each row of values as a point, and its DerSimonian-Laird mean m."""
    included = np.ones_like(x, dtype=bool, order="F")
    points = Points(np.asfortranarray(x), np.asfortranarray(variance), included)
    return points, least_squares(points, dark.dersimonian_laird_variance(points))


@dataclass(frozen=True)
class _Refits:
    """The DerSimonian-Laird means of all draws."""

    errors: Floats  # m* − x_ref
    d: Floats  # x* − m*, in the shape (draws, included results)


class RandomEffects:
    """DerSimonian-Laird's mean at one point, with uncertainties from a bootstrap.

    Each draw has a new τ*, new values x* ~ N(x_ref, u² + τ*²) and new uncertainties u* = u·√(ν/χ²_ν). u_ref
    is the standard deviation of the means m* of these draws. The class is a `PointConsensus`.
    """

    def __init__(self, point: OnePoint, options: Options) -> None:
        self._point = point
        inside = point.only_included
        points, fit = _dersimonian_laird(inside.x[None], inside.u[None] ** 2)
        assert fit.tau2 is not None
        self.x_ref = float(fit.centre[0] + fit.offset[0])
        self.tau = float(fit.tau2[0]) ** 0.5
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
        """Return u_ref, and the half-width that holds 95 %."""
        errors = self._refits(with_dark=True).errors
        return float(errors.std(ddof=1)), float(np.quantile(np.abs(errors), 0.95))

    def _refits(self, with_dark: bool) -> _Refits:
        """Return the means of values that are drawn with the dark uncertainty, or without it."""
        if with_dark and self._with_dark is not None:
            return self._with_dark
        variance = self._point.only_included.u**2 + (self._tau2[:, None] if with_dark else 0)
        points, fit = _dersimonian_laird(self._noise * np.sqrt(variance), self._variance)
        refits = _Refits(fit.centre + fit.offset, deviations(points, fit))
        if with_dark:
            self._with_dark = refits
        return refits

    def deviations(self, with_dark: bool) -> LabUncertainties:
        """Return the uncertainty of each d. For an included result it is that of x* − m*."""
        point = self._point
        refits = self._refits(with_dark)
        u_d, half_width95 = np.empty((2, len(point.x)))
        u_d[point.included] = refits.d.std(axis=0, ddof=1)
        distances = np.abs(refits.d - refits.d.mean(axis=0))
        half_width95[point.included] = np.quantile(distances, 0.95, axis=0)
        if not point.included.all():
            own = point.u[~point.included] ** 2 + (self.tau**2 if with_dark else 0)
            excluded = _of_independent_results(refits.errors - refits.errors.mean(), own)
            u_d[~point.included] = excluded.u_d
            half_width95[~point.included] = excluded.half_width95
        return LabUncertainties(u_d, half_width95)

    def value_density(self) -> Density:
        """Return a histogram of the means m*."""
        return _histogram(self.x_ref + self._refits(with_dark=True).errors)

    def dark_density(self) -> Density | None:
        """Return a histogram of τ*, or None if nearly all draws of it are 0."""
        return _histogram(np.sqrt(self._tau2)) if np.quantile(self._tau2, 0.997) > 0 else None


class RandomEffectsLeaf(RandomEffects):
    """DerSimonian-Laird's mean in the decision tree, where only the labs' figures come from the bootstrap."""

    def _uncertainty(self) -> tuple[float, float]:
        return self._analytic_u_ref, NORMAL_95 * self._analytic_u_ref


def _chi_squared_over_dof(random: np.random.Generator, dof: float) -> Floats:
    """Return draws of χ²_ν/ν."""
    return np.maximum(random.chisquare(dof, DRAWS) / dof, 1e-30)  # A tiny ν would give draws of exactly 0.


def _draw_dark_variance(random: np.random.Generator, point: Points) -> Floats:
    """Return draws of τ*² = max(0, (G − ν)/c) (Biggerstaff and Tweedie 1997).

    G has a gamma distribution with the mean and the variance of Cochran's Q. With S_r = Σu^(−2r),
    c = S₁ − S₂/S₁.
    """
    mean = least_squares(point)
    q = float(chi_squared(point, mean)[0])
    dof = float(point.dof[0])
    if q < 1e-100:
        return np.zeros(DRAWS)
    # c and S₂ − 2S₃/S₁ + S₂²/S₁² are the traces of the matrices P and P². They are summed as traces, because
    # the differences would lose all their digits if one result had nearly all the weight.
    precision = 1 / point.variance
    diagonal = precision * mean.remaining
    c = diagonal.sum()
    trace_of_square = (diagonal**2 + mean.weights**2 * others(precision**2)).sum()
    t = (q - dof) / c
    from_unequal_u = max(trace_of_square - c * c / dof, 0)
    variance = 2 * (q * q / dof + t * t * from_unequal_u)
    drawn_q = random.gamma(q * q / variance, variance / q, DRAWS)
    tau2: Floats = np.maximum(drawn_q - dof, 0) / c
    return tau2


class WeightedMedian:
    """The median of one point with the weights 1/u², and its uncertainty from a bootstrap.

    u_ref is the half-width that holds 68.27 % of the drawn medians. The class is a `PointConsensus`.
    """

    tau = np.nan
    weights: Floats | float = 0.0

    def __init__(self, point: OnePoint, options: Options) -> None:
        self._point = point
        inside = point.only_included
        self.x_ref = float(_weighted_medians(inside.x[None], inside.u[None] ** -2)[0])
        random = np.random.default_rng(point.seed)
        has_many_values = len(np.unique(inside.x)) >= _ENOUGH_TO_RESAMPLE
        draw = _medians_of_resamples if has_many_values else _medians_of_laplace_draws
        parts = slices(DRAWS, len(inside.x), 500_000)
        medians = [draw(random, inside, part.stop - part.start) for part in parts]
        self._errors = np.concatenate(medians) - self.x_ref
        self.u_ref, self.half_width95 = np.quantile(np.abs(self._errors), [_ONE_SIGMA, 0.95]).tolist()
        if self.u_ref == 0:
            raise NotAssessedError(Outcome.NO_SPREAD, self.x_ref)

    def deviations(self, with_dark: bool) -> LabUncertainties:
        """Return the uncertainty of each d. The median counts as independent of the results."""
        return _of_independent_results(self._errors, self._point.u**2)

    def value_density(self) -> Density:
        """Return a histogram of the drawn medians."""
        return _histogram(self.x_ref + self._errors)

    def dark_density(self) -> None:
        """Return None, since this method has no dark uncertainty."""
        return


def _medians_of_resamples(random: np.random.Generator, point: OnePoint, draws: int) -> Floats:
    """Return the weighted medians of the pairs (x, u), drawn with replacement."""
    order = np.lexsort((point.u, point.x))  # The order of the labs must not change the draws.
    picks = order[random.integers(len(order), size=(draws, len(order)))]
    return _weighted_medians(point.x[picks], (point.u**-2)[picks])


def _medians_of_laplace_draws(random: np.random.Generator, point: OnePoint, draws: int) -> Floats:
    """Return the weighted medians of values drawn from a Laplace distribution about each x.

    This serves where there are too few values to resample.
    """
    noise = random.laplace(size=(draws, len(point.x)))
    scale = np.tile(point.u / 2**0.5, (draws, 1))
    for lab in np.flatnonzero(np.isfinite(point.dof)):
        dof = 2 * point.dof[lab] + 2
        scale[:, lab] *= dof / random.chisquare(dof, draws)
    return _weighted_medians(point.x + scale * noise, scale**-2)


def _weighted_medians(x: Floats, weights: Floats) -> Floats:
    """Return the first value in each row at which the summed weight reaches half the total.

    If it is exactly half there, the median lies midway to the next value.
    """
    order = np.argsort(x, axis=1)
    rows = np.arange(len(x))
    cumulated = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    half = cumulated[:, -1:] / 2
    rounding = 1e-12
    reaching = (cumulated < half * (1 - rounding)).sum(axis=1)
    passing = (cumulated <= half * (1 + rounding)).sum(axis=1)
    passing = np.minimum(passing, reaching + 1)
    lower = x[rows, order[rows, reaching]]
    upper = x[rows, order[rows, passing]]
    medians: Floats = (lower + upper) / 2
    return medians


def _of_independent_results(errors: Floats, variances: Floats) -> LabUncertainties:
    """Return the uncertainty of d for results that are independent of the reference.

    `errors` are draws of the reference's error, and `variances` are those of the results.
    """
    # The middle one of each 25 draws stands for them, which is faster.
    representatives = np.sort(errors)[12::25]
    share = np.full(len(representatives), 1 / len(representatives))
    half_width95 = mixture_half_width(share, representatives, variances[:, None, None])
    return LabUncertainties(np.sqrt(variances + errors.var(ddof=1)), half_width95)


def _histogram(draws: Floats) -> Density:
    """Return the density of the draws, without the far tails."""
    low, high = np.quantile(draws, [0.003, 0.997])
    counts, edges = np.histogram(draws, 40, (low, high))
    centres = (edges[1:] + edges[:-1]) / 2
    return Density(centres, counts / len(draws) / np.diff(edges))
