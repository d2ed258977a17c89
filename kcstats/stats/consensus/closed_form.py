"""The Gaussian model with every σ known and μ's prior flat, which needs a grid of τ alone.

Given τ, μ is normal about the weighted mean with the weights a = 1/(u² + τ²), and has the variance 1/Σa.
"""

import numpy as np

from kcstats.stats.consensus import quadrature
from kcstats.stats.consensus.axis import Focus, Marginal, SinhAxis
from kcstats.stats.consensus.intervals import mixture_half_width
from kcstats.stats.consensus.one_point import Density, LabUncertainties, NotAssessedError, OnePoint
from kcstats.stats.consensus.priors import Priors
from kcstats.stats.consensus.symmetric import Gauss
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats


class NormalMixture:
    """The `PointConsensus` of that model."""

    weights: Floats | float = 0.0

    def __init__(self, point: OnePoint, priors: Priors) -> None:
        self._point = point
        axis = SinhAxis((Focus(0, priors.least_tau),), priors.tau_step, folded=True).covering(
            0, priors.greatest_tau
        )
        for _ in range(quadrature.PASSES):
            parts = self._integrate(axis, priors)
            axis, tried = quadrature.mended(axis, parts, Gauss.tolerance), axis
            if axis is tried:
                break
        else:
            raise NotAssessedError(Outcome.NOT_CONVERGED)
        self._tau = Marginal(axis, parts[0])
        self.tau = self._tau.quantile(0.5)
        self.half_width95 = float(self._half_widths(np.zeros(1), with_dark=False)[0])

    def _integrate(self, axis: SinhAxis, priors: Priors) -> Floats:
        """Find the moments on this axis, and return each node's part in them."""
        tau2 = axis.nodes**2
        a = 1 / (priors.u[:, None] ** 2 + tau2)
        variance = 1 / a.sum(axis=0)
        mean = (a * priors.x[:, None]).sum(axis=0) * variance
        deviance = (a * (priors.x[:, None] - mean) ** 2 - np.log(a)).sum(axis=0) - np.log(variance)
        logs = priors.log_density(mean, axis.nodes) + axis.log_weights - deviance / 2
        moments = quadrature.Moments(logs, mean, tau2, variance)
        self.x_ref, self.u_ref, self._mean_tau2 = moments.mean, moments.variance**0.5, moments.mean_tau2
        held = moments.mass > 1e-6
        self._mass, self._shifts = moments.mass[held], self.x_ref - mean[held]
        self._variances, self._tau2 = variance[held], tau2[held]
        return moments.parts

    def _half_widths(self, own_variances: Floats, with_dark: bool) -> Floats:
        shared = self._variances + self._tau2 if with_dark else self._variances
        return mixture_half_width(self._mass, self._shifts, own_variances[:, None, None] + shared)

    def deviations(self, with_dark: bool) -> LabUncertainties:
        own = self._point.u**2
        return LabUncertainties(
            np.sqrt(self.u_ref**2 + own + with_dark * self._mean_tau2), self._half_widths(own, with_dark)
        )

    def value_density(self) -> Density:
        errors = self.half_width95 * np.sinh(np.linspace(-2, 2, 201)) / 2
        bells = np.exp(-0.5 * (errors[:, None] + self._shifts) ** 2 / self._variances)
        return Density(self.x_ref + errors, bells @ (self._mass / np.sqrt(2 * np.pi * self._variances)))

    def dark_density(self) -> Density:
        return self._tau.density()
