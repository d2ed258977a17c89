"""The hierarchical model whose labs' effects λ are skew-Student.

    λ = ω·(T − E T)        T = (δ|Z₁| + √(1 − δ²)·Z₂)/√G        ω = τ/sd(T)
    δ = α/√(1 + α²)        α ~ N(0, 4²)        G ~ χ²_k/k       k ~ Gamma(3, rate 0.25), k > 3

Given ρ = ω/√G, a result is skew-normal about the location ξ = μ − ω·E T. So each lab's density is tabulated
once over (α, ρ, ξ), and one matrix product mixes it over ρ for every k and τ.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import gammaln, ndtr, stdtr

from kcstats.stats.consensus.axis import Focus, SinhAxis
from kcstats.stats.consensus.one_point import NotAssessedError
from kcstats.stats.consensus.priors import Priors
from kcstats.stats.consensus.quadrature import PosteriorGrid
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats

_ALPHA_SD = 4
_K_SHAPE, _K_RATE, _K_LEAST = 3, 0.25, 3
_RHO_STEP = 0.22  # in ln ρ, whose standard deviation given ω is 1/√(2k)
_LARGEST_ARRAY = 10_000_000
_SURVEYED_ALPHA = np.array([-5.0, -1.5, 0, 1.5, 5])
_SURVEYED_K = np.array([3.3, 7, 18])


class _Shapes:
    """The distributions of λ on a grid: arrays that broadcast to (α, k, τ, 1)."""

    def __init__(self, nodes: list[Floats]) -> None:
        self.alpha = nodes[0][:, None, None, None]
        self.k = _K_LEAST + np.exp(nodes[1])[:, None, None]
        self.tau = nodes[2][:, None]
        self.delta = self.alpha / np.hypot(1, self.alpha)
        mean_modulus = np.sqrt(self.k / np.pi) * np.exp(gammaln((self.k - 1) / 2) - gammaln(self.k / 2))
        self.mean = self.delta * mean_modulus  # of T
        self.omega = self.tau / np.sqrt(self.k / (self.k - 2) - self.mean**2)

    def log_prior(self) -> Floats:
        """Of α and ln(k − 3)."""
        of_k = (_K_SHAPE - 1) * np.log(self.k) - _K_RATE * self.k + np.log(self.k - _K_LEAST)
        logs: Floats = of_k - 0.5 * (self.alpha / _ALPHA_SD) ** 2
        return logs


class _Mixing:
    """The labs' kernels on a grid."""

    def __init__(self, priors: Priors, nodes: list[Floats]) -> None:
        self.shapes = shapes = _Shapes(nodes)
        self._priors, self._xi = priors, nodes[3]
        low = shapes.omega[shapes.omega > 0].min() / 4
        high = max(6 * shapes.omega.max(), 4 * priors.span)
        log_rho = np.arange(math.log(low), math.log(high) + _RHO_STEP, _RHO_STEP)
        table_size = len(nodes[0]) * len(log_rho) * len(nodes[3])
        if max(table_size, shapes.omega.size * len(log_rho)) > _LARGEST_ARRAY:
            raise NotAssessedError(Outcome.NOT_CONVERGED)
        y = log_rho - np.log(np.maximum(shapes.omega, low))
        density = np.exp(-shapes.k * (y + np.expm1(-2 * y) / 2)) * (shapes.omega > 0)
        weights = np.concatenate([shapes.omega == 0, density], axis=-1)  # ρ = 0 serves τ = 0
        weights /= weights.sum(axis=-1, keepdims=True)
        self._weights = weights.reshape(len(weights), -1, weights.shape[-1])
        self._rho = np.concatenate([[0], np.exp(log_rho)])[:, None]
        self._shape = tuple(map(len, nodes))

    def tables(self, lab: int) -> Iterator[Floats]:
        """For each node of the lab's σ, its weight times the skew-normal density: (α, ρ, ξ)."""
        priors, rho, delta = self._priors, self._rho, self.shapes.delta[..., 0]
        sigmas, weights = priors.u[lab : lab + 1], np.ones(1)
        if lab in priors.sigmas:
            sigmas, weights = priors.sigmas[lab].nodes, np.exp(priors.sigmas[lab].log_weights)
        for sigma, weight in zip(sigmas, weights, strict=True):
            scale = np.hypot(rho, sigma)
            z = (priors.x[lab] - self._xi) / scale
            slant = rho * delta / np.sqrt(sigma**2 + rho**2 * (1 - delta**2))
            bell = np.exp(-0.5 * z * z) * (weight / scale)
            yield bell * ndtr(slant * z)

    def mixed(self, table: Floats) -> Floats:
        """A table mixed over ρ: (α, k, τ, ξ)."""
        kernel: Floats = (self._weights @ table).reshape(self._shape)
        return kernel


class SkewStudent:
    """A posterior over (α, ln(k − 3), τ, ξ)."""

    tolerance = 0.015
    coarseness = 1.35
    most_nodes = 4_000_000
    shape_axes: tuple[SinhAxis, ...] = (
        SinhAxis((Focus(0, 2.3),), 0.45, -6, 6),
        SinhAxis((Focus(2, 1.5),), 0.42, -7, 3),
    )

    def __init__(self, priors: Priors) -> None:
        self.priors = priors
        self._mixing: _Mixing  # of the latest grid
        self._gathering: Any = None

    def survey(self, tau: Floats, locations: Floats) -> Floats:
        logs = self.log_density([_SURVEYED_ALPHA, np.log(_SURVEYED_K - _K_LEAST), tau, locations])
        highest: Floats = logs.max(axis=(0, 1))
        return highest

    def mu(self, nodes: list[Floats]) -> Floats:
        shapes = _Shapes(nodes)
        mu: Floats = nodes[3] + shapes.omega * shapes.mean
        return mu

    def log_density(self, nodes: list[Floats]) -> Floats:
        self._mixing = mixing = _Mixing(self.priors, nodes)
        mu = self.mu(nodes)
        logs = np.zeros(mu.shape) + mixing.shapes.log_prior() + self.priors.log_density(mu, mixing.shapes.tau)
        for lab in range(self.priors.n):
            table: Any = sum(mixing.tables(lab))
            logs += np.log(np.maximum(mixing.mixed(table), 1e-300))
        return logs

    def mu_axis(self, grid: PosteriorGrid) -> SinhAxis:
        """About the median of μ, since the mean may lie in a long tail."""
        held = grid.mass > 1e-9 / grid.mass.size**0.5
        mu, mass = grid.mu[held], grid.mass[held]
        core = mass > 1e-4 * mass.max()
        low, median, high = np.quantile(
            mu[core], [0.25, 0.5, 0.75], weights=mass[core], method="inverted_cdf"
        )
        width = max(high - low, float(grid.axes[3].spacing.min()))
        return SinhAxis((Focus(median, width),), 0.12).covering(
            min(mu.min(), low - width), max(mu.max(), high + width)
        )

    def onto_mu(self, grid: PosteriorGrid, mass: Floats) -> Floats:
        if self._gathering is None:
            self._gathering = self.mu_axis(grid).gathering(grid.mu.reshape(-1, grid.mu.shape[-1]))
        gathered: Floats = self._gathering @ mass.ravel()
        return gathered.reshape(1, grid.mass.size // grid.mass.shape[-1], -1)

    def mass_by_sigma(self, grid: PosteriorGrid, lab: int) -> Iterator[Floats]:
        tables = list(self._mixing.tables(lab))
        whole: Any = sum(tables)
        without_lab = grid.mass / np.maximum(self._mixing.mixed(whole), 1e-300)
        for table in tables:
            yield (without_lab * self._mixing.mixed(table))[None]

    def effect_below(self, grid: PosteriorGrid, edges: Floats) -> Floats:
        shapes = self._mixing.shapes
        axis = SinhAxis((Focus(0, 0.2),), 0.05, -170, 170)
        t, k = axis.nodes, shapes.k
        student = (1 + t * t / k) ** (-(k + 1) / 2)
        mass = student * stdtr(k + 1, shapes.alpha * t * np.sqrt((k + 1) / (k + t * t))) * axis.spacing
        below_t = (mass.cumsum(axis=-1) - mass / 2) / mass.sum(axis=-1, keepdims=True)
        standardised = edges / shapes.omega + shapes.mean
        below = [np.interp(standardised[at], t, below_t[at][0]) for at in np.ndindex(standardised.shape[:2])]
        return np.concatenate(below)
