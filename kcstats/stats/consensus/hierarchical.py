"""The figures of a hierarchical model: the consensus value, τ, and each lab's degree of equivalence.

Over the joint posterior, a lab's d has the error x_ref − μ + N(0, σ²), and with dark uncertainty a new λ too.
That is a mixture of normal distributions over the nodes of μ, or of μ − λ, and of the lab's σ.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy.special import sici

from kcstats.stats.consensus import quadrature
from kcstats.stats.consensus.axis import Axis, Focus
from kcstats.stats.consensus.intervals import mixture_half_width
from kcstats.stats.consensus.one_point import Density, Deviations, OnePoint
from kcstats.stats.consensus.priors import Priors
from kcstats.stats.consensus.quadrature import Grid
from kcstats.stats.consensus.skew import SkewStudent
from kcstats.stats.consensus.symmetric import Gauss, Laplace
from kcstats.stats.options import Options
from kcstats.stats.points import Floats


class _Model(quadrature.Model, Protocol):
    """Here the grid has rows, each with one distribution of λ, and a column for each location."""

    def mu_axis(self, grid: Grid) -> Axis:
        """The nodes on which `onto_mu` puts the mass."""

    def onto_mu(self, grid: Grid, mass: Floats) -> Floats:
        """Masses (parts, *grid) as (parts, rows, μ)."""

    def mass_by_sigma(self, grid: Grid, lab: int) -> Iterator[Floats]:
        """The mass at each node of a lab's σ, some nodes at a time: (σ, *grid)."""

    def effect_below(self, grid: Grid, edges: Floats) -> Floats:
        """The distribution function of λ: (rows, edges)."""


class Posterior:
    """The `Consensus` of a hierarchical model."""

    weights: Floats | float = 0.0

    def __init__(self, point: OnePoint, model: _Model) -> None:
        self._point, self._model = point, model
        self._grid = grid = quadrature.integrate(model)
        self._mu_axis = axis = model.mu_axis(grid)
        self._by_mu = model.onto_mu(grid, grid.mass[None])
        self._mu_mass = self._by_mu.sum(axis=(0, 1))
        self._tau_mass = grid.parts_along(len(grid.axes) - 2)[0]
        self.x_ref, self.u_ref = grid.mean, grid.variance**0.5
        self.tau = _median(grid.axes[-2], self._tau_mass)
        width = mixture_half_width(self._mu_mass, self.x_ref - axis.nodes, np.zeros((1, 1, 1)), axis.spacing)
        self.half_width95 = float(width[0])

    def deviations(self, with_dark: bool) -> Deviations:
        point, model, grid = self._point, self._model, self._grid
        centres = (
            _WithEffect(model, grid, self._mu_axis, self.half_width95) if with_dark else _Mu(self._mu_axis)
        )
        shifts = self.x_ref - centres.nodes
        sigma2, half_width95 = point.u**2, np.empty(len(point.u))
        exact = ~point.included | np.isinf(point.dof)
        if exact.any():
            mass = centres.mass(self._by_mu)
            half_width95[exact] = mixture_half_width(mass, shifts, sigma2[exact, None, None], centres.spacing)
        for column, (lab, sigma) in zip(np.flatnonzero(~exact), model.priors.sigmas.items(), strict=True):
            mass = np.concatenate(
                [centres.mass(model.onto_mu(grid, some)) for some in model.mass_by_sigma(grid, lab)]
            )
            by_sigma = mass.sum(axis=1)
            sigma2[column] = (by_sigma * sigma.squares).sum()
            held = by_sigma > 1e-7
            variances = sigma.nodes[None, held, None] ** 2
            half_width95[column] = mixture_half_width(mass[held], shifts, variances, centres.spacing)[0]
        return Deviations(np.sqrt(grid.variance + sigma2 + with_dark * grid.mean_tau2), half_width95)

    def value_density(self) -> Density:
        return _smooth_density(self._mu_axis, self._mu_mass)

    def dark_density(self) -> Density:
        return _smooth_density(self._grid.axes[-2], self._tau_mass)


class _Mu:
    """The nodes of μ, as the centres of the labs' errors."""

    def __init__(self, axis: Axis) -> None:
        self.nodes, self.spacing = axis.nodes, axis.spacing

    def mass(self, by_mu: Floats) -> Floats:
        """(parts, rows, μ) as (parts, nodes)."""
        mass: Floats = by_mu.sum(axis=1)
        return mass


class _WithEffect:
    """The same for μ − λ, with a new λ."""

    def __init__(self, model: _Model, grid: Grid, mu_axis: Axis, scale: float) -> None:
        farthest = 6 * float(grid.nodes[-2][-1])
        effects = Axis((Focus(0, scale / 2),), 0.07).covering(-farthest, farthest)
        below = model.effect_below(grid, effects.value_at(effects.positions[1:] - 0.5))
        self._effect_mass = np.diff(below, prepend=0, append=1, axis=1)
        differences = mu_axis.nodes[:, None] - effects.nodes
        axis = mu_axis.finer().covering(differences.min(), differences.max())
        self._gathering = axis.gathering(differences.reshape(1, -1))
        self.nodes, self.spacing = axis.nodes, 2 * axis.spacing  # where τ is small, only μ's nodes hold mass

    def mass(self, by_mu: Floats) -> Floats:
        pairs = by_mu.transpose(0, 2, 1) @ self._effect_mass
        mass: Floats = (self._gathering @ pairs.reshape(len(pairs), -1).T).T
        return mass


def _median(axis: Axis, mass: Floats) -> float:
    """Of a folded axis. Between its nodes, a density that the trapezoid rule resolves is a sum of sincs."""
    cumulated = mass.cumsum()
    near = axis.first + np.searchsorted(cumulated, 0.5) + np.linspace(-0.75, 0.75, 7)
    mirrored = np.array([axis.positions, -axis.positions])
    below = (sici(np.pi * (near[:, None, None] - mirrored))[0] * mass).sum(axis=(1, 2)) / np.pi
    return float(axis.value_at(np.interp([0.5], below, near))[0])


def _smooth_density(axis: Axis, mass: Floats) -> Density:
    """Through the nodes that hold all but a little of the mass."""
    from scipy.interpolate import CubicSpline  # slow to import, and only figures need it

    first, last = np.searchsorted(mass.cumsum(), [0.001, 0.997])
    positions = np.linspace(
        axis.positions[max(first - 1, 0)], axis.positions[min(last + 1, len(axis) - 1)], 200
    )
    root = np.sqrt(np.maximum(mass, 0) / np.exp(axis.log_weights))
    return Density(axis.value_at(positions), CubicSpline(axis.positions, root)(positions) ** 2)


def _solver(model: Callable[[Priors], _Model]) -> Callable[[OnePoint, Options], Posterior]:
    return lambda point, options: Posterior(point, model(Priors(point, options.prior)))


gauss, laplace, skew_student = _solver(Gauss), _solver(Laplace), _solver(SkewStudent)
