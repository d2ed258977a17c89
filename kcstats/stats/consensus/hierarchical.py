"""The figures that follow from a hierarchical model: the consensus value, τ and the degrees of equivalence.

Over the joint posterior, a lab's d has the error x_ref − μ + N(0, σ²). With dark uncertainty, a new effect λ
is added to it. This error is a mixture of normal distributions, over the nodes of μ (or μ − λ) and of σ.
"""

import numpy as np

from kcstats.stats.consensus import quadrature
from kcstats.stats.consensus.models import Gauss, Laplace, Priors, SkewStudent
from kcstats.stats.consensus.one_point import (
    Density,
    LabUncertainties,
    NotAssessedError,
    OnePoint,
    PointConsensus,
    mixture_half_width,
)
from kcstats.stats.consensus.quadrature import Focus, Marginal, PosteriorGrid, SinhAxis
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats


class Posterior:
    """The `PointConsensus` of a hierarchical model, from its posterior on a grid.

    x_ref and u_ref are the posterior mean and standard deviation of μ. `tau` is the posterior median of τ.
    """

    weights: Floats | float = 0.0

    def __init__(self, point: OnePoint, model: quadrature.Model) -> None:
        grid = quadrature.integrate(model)
        self._point = point
        self._model = model
        self._grid = grid
        self._mu_axis = model.mu_axis(grid)
        self._by_mu = model.onto_mu(grid, grid.mass[None])
        self._mu = Marginal(self._mu_axis, self._by_mu.sum(axis=(0, 1)))
        self._tau = Marginal(grid.axes[-2], grid.shares_along[-2][0])
        self.x_ref = grid.mean
        self.u_ref = grid.variance**0.5
        self.tau = self._tau.quantile(0.5)
        self.half_width95 = self._mu.half_width95(self.x_ref)

    def deviations(self, with_dark: bool) -> LabUncertainties:
        """Return the uncertainty of each d: u_d² = u_ref² + E σ², and with dark uncertainty also + E τ²."""
        point, model, grid = self._point, self._model, self._grid
        centres: _Centres | _CentresWithEffect
        if with_dark:
            centres = _CentresWithEffect(model, grid, self._mu_axis, self.half_width95)
        else:
            centres = _Centres(self._mu_axis, self._divisions())
        shifts = self.x_ref - centres.nodes
        sigma2 = point.u**2
        half_width95 = np.empty(len(point.u))
        known = ~point.included | np.isinf(point.dof)  # These results have σ = u.
        if known.any():
            mass = centres.mass(self._by_mu)
            half_width95[known] = mixture_half_width(mass, shifts, sigma2[known, None, None], centres.spacing)
        for column, (lab, sigma) in zip(np.flatnonzero(~known), model.priors.sigmas.items(), strict=True):
            parts = model.mass_by_sigma(grid, lab)
            mass = np.concatenate([centres.mass(model.onto_mu(grid, part)) for part in parts])
            by_sigma = mass.sum(axis=1)
            sigma2[column] = (by_sigma * sigma.squares).sum()
            likely = by_sigma > 1e-5
            variances = sigma.nodes[None, likely, None] ** 2
            half_width95[column] = mixture_half_width(mass[likely], shifts, variances, centres.spacing)[0]
        dark = grid.mean_tau2 if with_dark else 0
        u_d = np.sqrt(grid.variance + sigma2 + dark)
        return LabUncertainties(u_d, half_width95, np.where(known, np.nan, np.sqrt(sigma2)))

    def _divisions(self) -> int:
        """Return 2 if some lab's u is below the spacing of the nodes at the interval's ends, else 1."""
        ends = self.x_ref + np.array([-1, 1]) * self.half_width95
        return 2 if self._point.u.min() < self._mu_axis.spacing_at(ends).max() else 1

    def value_density(self) -> Density:
        """Return the posterior density of μ."""
        return self._mu.density()

    def dark_density(self) -> Density:
        """Return the posterior density of τ."""
        return self._tau.density()


class _Centres:
    """The nodes of μ, on which the labs' errors are centred."""

    def __init__(self, axis: SinhAxis, divisions: int) -> None:
        self._axis = axis
        self._divisions = divisions
        divided = axis.finer(divisions) if divisions > 1 else axis
        self.nodes = divided.nodes
        self.spacing = divided.spacing

    def mass(self, by_mu: Floats) -> Floats:
        """Return masses in the shape (parts, nodes), from those in the shape (parts, rows, μ)."""
        mass: Floats = by_mu.sum(axis=1)
        return self._axis.divide(mass, self._divisions) if self._divisions > 1 else mass


class _CentresWithEffect:
    """The nodes of μ − λ, on which the labs' errors are centred if they include a new effect λ."""

    def __init__(self, model: quadrature.Model, grid: PosteriorGrid, mu_axis: SinhAxis, scale: float) -> None:
        farthest = 5 * float(grid.nodes[-2][-1])
        effects = SinhAxis((Focus(0, scale / 2),), 0.07).covering(-farthest, farthest)
        below = model.effect_below(grid, effects.value_at(effects.positions[1:] - 0.5))
        self._effect_mass = np.diff(below, prepend=0, append=1, axis=1)
        self._mu_axis = mu_axis
        divided = mu_axis.finer()
        differences = divided.nodes[:, None] - effects.nodes
        axis = divided.covering(differences.min(), differences.max())
        self._gathering = axis.gathering(differences.reshape(1, -1))
        self.nodes = axis.nodes
        self.spacing = np.maximum(axis.spacing, effects.spacing_at(axis.nodes - grid.mean))

    def mass(self, by_mu: Floats) -> Floats:
        """Return masses in the shape (parts, nodes), from those in the shape (parts, rows, μ)."""
        pairs = self._mu_axis.divide(by_mu, 2).transpose(0, 2, 1) @ self._effect_mass
        mass: Floats = (self._gathering @ pairs.reshape(len(pairs), -1).T).T
        return mass


def gauss(point: OnePoint, options: Options) -> PointConsensus:
    """Return the consensus of the model with Gaussian effects."""
    priors = Priors(point, options.prior)
    if options.prior == "flat" and not priors.sigmas:
        return NormalMixture(point, priors)
    return Posterior(point, Gauss(priors))


def laplace(point: OnePoint, options: Options) -> PointConsensus:
    """Return the consensus of the model with Laplace effects."""
    return Posterior(point, Laplace(Priors(point, options.prior)))


def skew_student(point: OnePoint, options: Options) -> PointConsensus:
    """Return the consensus of the model with skew-Student effects."""
    return Posterior(point, SkewStudent(Priors(point, options.prior)))


class NormalMixture:
    """The `PointConsensus` of the Gaussian model, if every σ is known and the prior of μ is flat.

    Given τ, μ is then normal about the mean with the weights a = 1/(u² + τ²), and has the variance 1/Σa. So
    only τ needs a grid, which is much faster.
    """

    weights: Floats | float = 0.0

    def __init__(self, point: OnePoint, priors: Priors) -> None:
        self._point = point
        axis = SinhAxis((Focus(0, priors.least_tau),), priors.tau_step, folded=True)
        axis = axis.covering(0, priors.greatest_tau)
        for _ in range(quadrature.MOST_PASSES):
            shares = self._integrate(axis, priors)
            improved = quadrature.improved_axis(axis, shares, Gauss.tolerance)
            if improved is axis:
                break
            axis = improved
        else:
            raise NotAssessedError(Outcome.NOT_CONVERGED)
        self._tau = Marginal(axis, shares[0])
        self.tau = self._tau.quantile(0.5)
        self.half_width95 = float(self._half_widths(np.zeros(1), with_dark=False)[0])

    def _integrate(self, axis: SinhAxis, priors: Priors) -> Floats:
        """Find the moments on this axis of τ, and return each node's shares in them."""
        tau2 = axis.nodes**2
        a = 1 / (priors.u[:, None] ** 2 + tau2)
        variance = 1 / a.sum(axis=0)
        mean = (a * priors.x[:, None]).sum(axis=0) * variance
        residuals = priors.x[:, None] - mean
        of_each_lab = a * residuals**2 - np.log(a)
        deviance = of_each_lab.sum(axis=0) - np.log(variance)
        logs = priors.log_density(mean, axis.nodes) + axis.log_weights - deviance / 2
        moments = quadrature.Moments(logs, mean, tau2, variance)
        self.x_ref = moments.mean
        self.u_ref = moments.variance**0.5
        self._mean_tau2 = moments.mean_tau2
        likely = moments.mass > 1e-6
        self._mass = moments.mass[likely]
        self._shifts = self.x_ref - mean[likely]
        self._variances = variance[likely]
        self._tau2 = tau2[likely]
        return moments.shares

    def _half_widths(self, own_variances: Floats, with_dark: bool) -> Floats:
        """Return the half-width that holds 95 % of the error of d, for results with these variances."""
        shared = self._variances + self._tau2 if with_dark else self._variances
        return mixture_half_width(self._mass, self._shifts, own_variances[:, None, None] + shared)

    def deviations(self, with_dark: bool) -> LabUncertainties:
        """Return the uncertainty of each d: u_d² = u_ref² + u², and with dark uncertainty also + E τ²."""
        own = self._point.u**2
        dark = self._mean_tau2 if with_dark else 0
        return LabUncertainties(np.sqrt(self.u_ref**2 + own + dark), self._half_widths(own, with_dark))

    def value_density(self) -> Density:
        """Return the posterior density of μ."""
        errors = self.half_width95 * np.sinh(np.linspace(-2, 2, 201)) / 2
        distances = errors[:, None] + self._shifts
        bells = np.exp(-0.5 * distances**2 / self._variances)
        heights = self._mass / np.sqrt(2 * np.pi * self._variances)
        return Density(self.x_ref + errors, bells @ heights)

    def dark_density(self) -> Density:
        """Return the posterior density of τ."""
        return self._tau.density()
