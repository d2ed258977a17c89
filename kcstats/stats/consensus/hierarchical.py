"""The figures of a hierarchical model: the consensus value, τ, and each lab's degree of equivalence.

Over the joint posterior, a lab's d has the error x_ref − μ + N(0, σ²), and with dark uncertainty a new λ too.
That is a mixture of normal distributions over the nodes of μ, or of μ − λ, and of the lab's σ.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from kcstats.stats.consensus import quadrature
from kcstats.stats.consensus.axis import Focus, Marginal, SinhAxis
from kcstats.stats.consensus.closed_form import NormalMixture
from kcstats.stats.consensus.intervals import mixture_half_width
from kcstats.stats.consensus.one_point import Density, LabUncertainties, OnePoint, PointConsensus
from kcstats.stats.consensus.priors import Priors
from kcstats.stats.consensus.quadrature import PosteriorGrid
from kcstats.stats.consensus.skew import SkewStudent
from kcstats.stats.consensus.symmetric import Gauss, Laplace
from kcstats.stats.options import Options
from kcstats.stats.points import Floats


class _Hierarchy(quadrature.Integrand, Protocol):
    """Here the grid has rows, each with one distribution of λ, and a column for each location."""

    def mu_axis(self, grid: PosteriorGrid) -> SinhAxis:
        """The nodes on which `onto_mu` puts the mass."""

    def onto_mu(self, grid: PosteriorGrid, mass: Floats) -> Floats:
        """Masses (parts, *grid) as (parts, rows, μ)."""

    def mass_by_sigma(self, grid: PosteriorGrid, lab: int) -> Iterator[Floats]:
        """The mass at each node of a lab's σ, some nodes at a time: (σ, *grid)."""

    def effect_below(self, grid: PosteriorGrid, edges: Floats) -> Floats:
        """The distribution function of λ: (rows, edges)."""


class Posterior:
    """The `PointConsensus` of a hierarchical model."""

    weights: Floats | float = 0.0

    def __init__(self, point: OnePoint, model: _Hierarchy) -> None:
        self._point, self._model = point, model
        self._grid = grid = quadrature.integrate(model)
        self._mu_axis = model.mu_axis(grid)
        self._by_mu = model.onto_mu(grid, grid.mass[None])
        self._mu = Marginal(self._mu_axis, self._by_mu.sum(axis=(0, 1)))
        self._tau = Marginal(grid.axes[-2], grid.parts_along[-2][0])
        self.x_ref, self.u_ref = grid.mean, grid.variance**0.5
        self.tau, self.half_width95 = self._tau.quantile(0.5), self._mu.half_width95(self.x_ref)

    def deviations(self, with_dark: bool) -> LabUncertainties:
        point, model, grid = self._point, self._model, self._grid
        plain = _Centres(self._mu_axis, self._divisions())
        centres = _CentresWithEffect(model, grid, self._mu_axis, self.half_width95) if with_dark else plain
        shifts = self.x_ref - centres.nodes
        sigma2, half_width95 = point.u**2, np.empty(len(point.u))
        exact = ~point.included | np.isinf(point.dof)
        if exact.any():
            mass = centres.mass(self._by_mu)
            half_width95[exact] = mixture_half_width(mass, shifts, sigma2[exact, None, None], centres.spacing)
        for column, (lab, sigma) in zip(np.flatnonzero(~exact), model.priors.sigmas.items(), strict=True):
            parts = model.mass_by_sigma(grid, lab)
            mass = np.concatenate([centres.mass(model.onto_mu(grid, part)) for part in parts])
            by_sigma = mass.sum(axis=1)
            sigma2[column] = (by_sigma * sigma.squares).sum()
            held = by_sigma > 1e-5
            variances = sigma.nodes[None, held, None] ** 2
            half_width95[column] = mixture_half_width(mass[held], shifts, variances, centres.spacing)[0]
        u_d = np.sqrt(grid.variance + sigma2 + with_dark * grid.mean_tau2)
        return LabUncertainties(u_d, half_width95, np.where(exact, np.nan, np.sqrt(sigma2)))

    def _divisions(self) -> int:
        """A lab whose u is less than the spacing where its interval ends needs closer nodes."""
        ends = self.x_ref + np.array([-1, 1]) * self.half_width95
        return 2 if self._point.u.min() < self._mu_axis.spacing_at(ends).max() else 1

    def value_density(self) -> Density:
        return self._mu.density()

    def dark_density(self) -> Density:
        return self._tau.density()


class _Centres:
    """The nodes of μ, as the centres of the labs' errors."""

    def __init__(self, axis: SinhAxis, divisions: int) -> None:
        self._axis, self._divisions = axis, divisions
        divided = axis.finer(divisions) if divisions > 1 else axis
        self.nodes, self.spacing = divided.nodes, divided.spacing

    def mass(self, by_mu: Floats) -> Floats:
        """(parts, rows, μ) as (parts, nodes)."""
        mass: Floats = by_mu.sum(axis=1)
        return self._axis.divide(mass, self._divisions) if self._divisions > 1 else mass


class _CentresWithEffect:
    """The same for μ − λ, with a new λ."""

    def __init__(self, model: _Hierarchy, grid: PosteriorGrid, mu_axis: SinhAxis, scale: float) -> None:
        farthest = 5 * float(grid.nodes[-2][-1])
        effects = SinhAxis((Focus(0, scale / 2),), 0.07).covering(-farthest, farthest)
        below = model.effect_below(grid, effects.value_at(effects.positions[1:] - 0.5))
        self._effect_mass = np.diff(below, prepend=0, append=1, axis=1)
        self._mu_axis, divided = mu_axis, mu_axis.finer()
        differences = divided.nodes[:, None] - effects.nodes
        axis = divided.covering(differences.min(), differences.max())
        self._gathering = axis.gathering(differences.reshape(1, -1))
        self.nodes = axis.nodes
        self.spacing = np.maximum(axis.spacing, effects.spacing_at(axis.nodes - grid.mean))

    def mass(self, by_mu: Floats) -> Floats:
        pairs = self._mu_axis.divide(by_mu, 2).transpose(0, 2, 1) @ self._effect_mass
        mass: Floats = (self._gathering @ pairs.reshape(len(pairs), -1).T).T
        return mass


def gauss(point: OnePoint, options: Options) -> PointConsensus:
    """With Gaussian effects of the labs."""
    priors = Priors(point, options.prior)
    if options.prior == "flat" and not priors.sigmas:
        return NormalMixture(point, priors)
    return Posterior(point, Gauss(priors))


def laplace(point: OnePoint, options: Options) -> PointConsensus:
    """With Laplace effects."""
    return Posterior(point, Laplace(Priors(point, options.prior)))


def skew_student(point: OnePoint, options: Options) -> PointConsensus:
    """With skew-Student effects."""
    return Posterior(point, SkewStudent(Priors(point, options.prior)))
