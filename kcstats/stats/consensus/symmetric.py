"""The hierarchical models whose labs' effects λ are Gaussian or Laplace."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy.special import erfcx, ndtr

from kcstats.stats.consensus.axis import SinhAxis
from kcstats.stats.consensus.priors import Priors
from kcstats.stats.consensus.quadrature import PosteriorGrid
from kcstats.stats.points import Floats, slices

_AT_ONCE = 50_000  # kernel values
_KEPT = 2_000_000  # kernel values kept for the labs' figures; the rest are computed again


class _Symmetric(ABC):
    """A posterior over (τ, μ)."""

    tolerance = 0.003
    coarseness = 1.0
    most_nodes = 150_000
    shape_axes: tuple[SinhAxis, ...] = ()

    def __init__(self, priors: Priors) -> None:
        self.priors = priors
        self._shares: dict[int, Floats] = {}  # by lab, on the latest grid

    @staticmethod
    @abstractmethod
    def log_kernel(r: Floats, sigma: Floats, tau: Floats) -> Floats:
        """The log density of λ + N(0, σ²) at r, up to a constant."""

    @staticmethod
    @abstractmethod
    def distribution(z: Floats) -> Floats:
        """The distribution function of λ/τ."""

    def survey(self, tau: Floats, locations: Floats) -> Floats:
        return self.log_density([tau, locations])

    def mu(self, nodes: list[Floats]) -> Floats:
        return nodes[1]

    def log_density(self, nodes: list[Floats]) -> Floats:
        priors, tau, mu = self.priors, nodes[0][:, None], nodes[1]
        logs = np.zeros((len(tau), len(mu))) + priors.log_density(mu, tau)
        x, u = priors.x[priors.exact, None, None], priors.u[priors.exact, None, None]
        for labs in slices(len(x), logs.size, _AT_ONCE):
            logs += self.log_kernel(x[labs] - mu, u[labs], tau).sum(axis=0)
        self._shares, kept = {}, 0
        for lab in priors.sigmas:
            log_kernel, shares = self._over_sigma(lab, nodes)
            logs += log_kernel
            if (kept := kept + shares.size) <= _KEPT:
                self._shares[lab] = shares
        return logs

    def _over_sigma(self, lab: int, nodes: list[Floats]) -> tuple[Floats, Floats]:
        """The lab's log kernel with σ integrated out, and each σ's share in it."""
        sigma, r = self.priors.sigmas[lab], self.priors.x[lab] - nodes[1]
        terms = self.log_kernel(r, sigma.nodes[:, None, None], nodes[0][:, None])
        terms += sigma.log_weights[:, None, None]
        largest = terms.max(axis=0)
        terms -= largest
        np.exp(np.maximum(terms, -700, out=terms), out=terms)  # exp is slow to underflow
        whole = terms.sum(axis=0)
        terms *= 1 / whole
        return largest + np.log(whole), terms

    def mu_axis(self, grid: PosteriorGrid) -> SinhAxis:
        return grid.axes[1]

    def onto_mu(self, grid: PosteriorGrid, mass: Floats) -> Floats:
        return mass

    def mass_by_sigma(self, grid: PosteriorGrid, lab: int) -> Iterator[Floats]:
        shares = self._shares[lab] if lab in self._shares else self._over_sigma(lab, grid.nodes)[1]
        yield shares * grid.mass

    def effect_below(self, grid: PosteriorGrid, edges: Floats) -> Floats:
        return self.distribution(edges / grid.nodes[0][:, None])


class Gauss(_Symmetric):
    """λ ~ N(0, τ²)."""

    @staticmethod
    def log_kernel(r: Floats, sigma: Floats, tau: Floats) -> Floats:
        variance = sigma**2 + tau**2
        logs: Floats = r**2 * (-0.5 / variance)
        logs -= 0.5 * np.log(variance)
        return logs

    @staticmethod
    def distribution(z: Floats) -> Floats:
        below: Floats = ndtr(z)
        return below


class Laplace(_Symmetric):
    """λ is Laplace, with the standard deviation τ."""

    @staticmethod
    def log_kernel(r: Floats, sigma: Floats, tau: Floats) -> Floats:
        """With k = σ/τ and z = |r|/(√2·σ), the density is e^(−z²)·[erfcx(k − z) + erfcx(k + z)]/τ."""
        tau = np.maximum(tau, 1e-8 * sigma)  # at 0 the formula has a limit, but no value
        k, z = sigma / tau, np.abs(r) / (2**0.5 * sigma)
        near = np.minimum(z, k + 5)  # beyond it the density is exponential, and erfcx would overflow
        logs: Floats = np.log((erfcx(k - near) + erfcx(k + near)) / tau)
        logs -= near * near + 2 * k * (z - near)
        return logs

    @staticmethod
    def distribution(z: Floats) -> Floats:
        beyond = np.exp(-(2**0.5) * np.abs(z)) / 2
        return np.where(z < 0, beyond, 1 - beyond)
