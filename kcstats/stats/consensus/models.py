"""The three hierarchical models, which differ in the distribution of the labs' effects λ.

In each model, λ has the mean 0 and the standard deviation τ, and

    x_j = μ + λ_j + N(0, σ_j²)        ν_j·u_j²/σ_j² ~ χ²(ν_j), or σ_j = u_j if ν_j is infinite
    σ_j ~ half-Cauchy(median u)       τ ~ half-Cauchy(1.4826·MAD of x, or median u if that is 0)

The kernel of a lab is the density of its result, given μ and τ.

Sources: Koepke, Lafarge, Possolo and Toman, Metrologia 54 (2017) S34; Possolo, Koepke, Newton and Winchester,
Journal of Research of NIST 126 (2021) 126007.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcstats.stats import special
from kcstats.stats.consensus.means import MAD_TO_SIGMA
from kcstats.stats.consensus.one_point import NotAssessedError, OnePoint, quick_median
from kcstats.stats.consensus.quadrature import Focus, PosteriorGrid, SinhAxis
from kcstats.stats.options import Prior
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, slices

_NEGLIGIBLE = 12.0  # A density whose logarithm is this far below its peak is left out.
_WIDEST_RANGE = 1e50  # The largest ratio between two values of τ that one grid can span.
_NIST_SCALE = 0.5774  # The scale of NIST's prior of μ, over the standard deviation of the values.
_VALUES_AT_ONCE = 50_000  # This many values of the kernels are computed in one step.
_VALUES_KEPT = 2_000_000  # This many are kept for the labs' figures. The rest are computed again.

# These belong to the skew model.
_ALPHA_SD = 4
_K_SHAPE = 3
_K_RATE = 0.25
_K_LEAST = 3
_RHO_STEP = 0.22  # The step in ln ρ, whose standard deviation given ω is 1/√(2k).
_LARGEST_ARRAY = 10_000_000
_SURVEYED_ALPHA = np.array([-5.0, -1.5, 0, 1.5, 5])
_SURVEYED_K = np.array([3.3, 7, 18])


@dataclass(frozen=True)
class Sigma:
    """The nodes over which one lab's true standard deviation σ is integrated, given its u and ν."""

    nodes: Floats
    log_weights: Floats  # They are right up to a constant.
    squares: Floats  # σ² at each node. The last one also stands for the whole tail beyond it.


class Priors:
    """The included results of a point, and the prior distributions that follow from them."""

    def __init__(self, point: OnePoint, prior: Prior) -> None:
        included = point.only_included
        self.x = included.x
        self.u = included.u
        self.n = len(self.x)
        self.span = float(self.x.max() - self.x.min())
        self.median_u = quick_median(self.u)
        mad = quick_median(np.abs(self.x - quick_median(self.x)))
        self.tau_scale = MAD_TO_SIGMA * mad or self.median_u
        self._mu_scale = None
        if prior == "nist":
            # If all values were equal, NIST's prior would be a spike, and u_ref would be 0.
            self._mu_scale = _NIST_SCALE * (self.x.std(ddof=1) or self.median_u)

        self.least_sigma = self.u * np.sqrt(np.minimum(included.dof, 1))  # A smaller σ is very unlikely.
        # Below `least_tau` the posterior is flat in τ. Above the spread of the data, τ² times the posterior
        # of ln τ falls as τ^(2 − n), so nothing is left beyond `greatest_tau`.
        self.least_tau = min(float(self.least_sigma.min()), self.tau_scale)
        spread = max(self.span, float(self.u.max()))
        self.greatest_tau = 3 * spread * math.exp(9 / (self.n - 2))
        if not self.greatest_tau < _WIDEST_RANGE * self.least_tau:
            raise NotAssessedError(Outcome.NOT_CONVERGED)
        self.tau_step = min(0.25, 0.8 / math.sqrt(2 * self.n))  # ln τ is known to 1/√(2n) at best.

        self.sigma_is_known = np.isinf(included.dof)  # These labs have σ = u.
        self.sigmas: dict[int, Sigma] = {}
        for lab in np.flatnonzero(~self.sigma_is_known):
            self.sigmas[int(lab)] = self._sigma(self.u[lab], included.dof[lab])

    def log_density(self, mu: Floats, tau: Floats) -> Floats:
        """Return the logarithm of the prior density of μ and τ, up to a constant."""
        of_tau: Floats = -np.log1p((tau / self.tau_scale) ** 2)
        if self._mu_scale is None:
            return of_tau
        t = (mu - self.x.mean()) / self._mu_scale  # It has Student's distribution with 3 degrees of freedom.
        both: Floats = of_tau - 2 * np.log1p(t**2 / 3)
        return both

    def _sigma(self, u: float, dof: float) -> Sigma:
        """Return the nodes of σ for one lab, as a trapezoid rule in y = ln(σ/u).

        Whatever μ and τ are, the integrand is a mixture of log-gamma densities of order ν + 2 or less. The
        chosen step integrates those to about 1e-4. An outlier moves the peak, so the step is the same
        everywhere.
        """
        step = 1.1 / math.sqrt(2 * dof + 8)
        # A large σ can explain an outlier, but only while that costs less than a large τ does.
        smallest_scale = min(self.u.min(), self.tau_scale)
        cost_of_tau = self.n * (1 + math.log1p(self.span / smallest_scale))
        affordable = _reach(dof - 3, _NEGLIGIBLE + cost_of_tau)
        farthest = max(self.span, self.median_u, u) / u
        peak_of_outlier = math.log1p(farthest**2 / max(dof, 1)) / 2
        needed = peak_of_outlier + min(_reach(dof, 9), 8)
        drop = _NEGLIGIBLE / dof
        lowest = -min(math.sqrt(drop), math.log(3 + 4 * drop) / 2)
        highest = min(affordable, needed)
        first = math.floor(lowest / step)
        last = math.ceil(highest / step)
        y = step * np.arange(first, last + 1, dtype=np.float64)
        nodes = u * np.exp(y)
        log_prior = -np.log1p((nodes / self.median_u) ** 2)
        log_weights = _log_likelihood_of_scale(y, dof) + y + log_prior
        squares = nodes**2
        squares[-1] /= -math.expm1(-dof * step)  # Beyond it, σ² times the posterior falls as σ^−ν.
        return Sigma(nodes, log_weights, squares)


def _log_likelihood_of_scale(y: Floats, dof: Floats | float) -> Floats:
    """Return the log likelihood, up to a constant, that a standard deviation is e^y times its estimate."""
    return -dof * (y + np.expm1(-2 * y) / 2)


def _reach(order: float, drop: float) -> float:
    """Return a y at which −order·(y + e^(−2y)/2) lies at least `drop` below its maximum."""
    if order <= 0:
        return math.inf
    return drop / order + min(math.sqrt(drop / order), 0.5)


class _SymmetricModel(ABC):
    """A `Model` whose labs' effects are symmetric about 0. Its grid has the axes τ and μ."""

    tolerance = 0.003
    coarseness = 1.0
    most_nodes = 150_000
    shape_axes: tuple[SinhAxis, ...] = ()

    def __init__(self, priors: Priors) -> None:
        self.priors = priors
        self._shares: dict[int, Floats] = {}  # They are kept by lab, for the latest grid.

    @staticmethod
    @abstractmethod
    def log_kernel(r: Floats, sigma: Floats, tau: Floats) -> Floats:
        """Return the logarithm of the density of λ + N(0, σ²) at r, up to a constant."""

    @staticmethod
    @abstractmethod
    def distribution(z: Floats) -> Floats:
        """Return the probability that λ/τ is below z."""

    def survey(self, tau: Floats, locations: Floats) -> Floats:
        return self.log_density([tau, locations])

    def mu(self, nodes: list[Floats]) -> Floats:
        return nodes[1]

    def log_density(self, nodes: list[Floats]) -> Floats:
        priors = self.priors
        tau = nodes[0][:, None]
        mu = nodes[1]
        logs = np.zeros((len(tau), len(mu))) + priors.log_density(mu, tau)
        x = priors.x[priors.sigma_is_known, None, None]
        u = priors.u[priors.sigma_is_known, None, None]
        for labs in slices(len(x), logs.size, _VALUES_AT_ONCE):
            logs += self.log_kernel(x[labs] - mu, u[labs], tau).sum(axis=0)
        self._shares = {}
        size = 0
        for lab in priors.sigmas:
            log_kernel, shares = self._over_sigma(lab, nodes)
            logs += log_kernel
            size += shares.size
            if size <= _VALUES_KEPT:
                self._shares[lab] = shares
        return logs

    def _over_sigma(self, lab: int, nodes: list[Floats]) -> tuple[Floats, Floats]:
        """Return a lab's log kernel with σ integrated out, and each σ's share in it."""
        sigma = self.priors.sigmas[lab]
        r = self.priors.x[lab] - nodes[1]
        terms = self.log_kernel(r, sigma.nodes[:, None, None], nodes[0][:, None])
        terms += sigma.log_weights[:, None, None]
        largest = terms.max(axis=0)
        terms -= largest
        np.exp(np.maximum(terms, -700, out=terms), out=terms)  # exp is slow where it underflows.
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


class Gauss(_SymmetricModel):
    """The model with Gaussian effects, λ ~ N(0, τ²)."""

    @staticmethod
    def log_kernel(r: Floats, sigma: Floats, tau: Floats) -> Floats:
        """Return the logarithm of the density of N(0, σ² + τ²) at r, up to a constant."""
        variance = sigma**2 + tau**2
        logs: Floats = r**2 * (-0.5 / variance)
        logs -= 0.5 * np.log(variance)
        return logs

    @staticmethod
    def distribution(z: Floats) -> Floats:
        """Return the probability that λ/τ is below z."""
        below: Floats = special.ndtr(z)
        return below


class Laplace(_SymmetricModel):
    """The model in which λ has a Laplace distribution with the standard deviation τ."""

    @staticmethod
    def log_kernel(r: Floats, sigma: Floats, tau: Floats) -> Floats:
        """Return the logarithm of e^(−z²)·[erfcx(k − z) + erfcx(k + z)]/τ.

        With k = σ/τ and z = |r|/(√2·σ), this is the density of λ + N(0, σ²) at r, up to a factor.
        """
        tau = np.maximum(tau, 1e-8 * sigma)  # At τ = 0 the formula has a limit, but no value.
        k = sigma / tau
        z = np.abs(r) / (2**0.5 * sigma)
        near = np.minimum(z, k + 5)  # Beyond this the density is exponential, and erfcx would overflow.
        of_both_sides = special.erfcx(k - near) + special.erfcx(k + near)
        logs: Floats = np.log(of_both_sides / tau)
        logs -= near * near + 2 * k * (z - near)
        return logs

    @staticmethod
    def distribution(z: Floats) -> Floats:
        """Return the probability that λ/τ is below z."""
        beyond = np.exp(-(2**0.5) * np.abs(z)) / 2
        return np.where(z < 0, beyond, 1 - beyond)


class _SkewShapes:
    """The skew-Student distributions of λ on a grid. The arrays broadcast to (α, k, τ, 1)."""

    def __init__(self, nodes: list[Floats]) -> None:
        self.alpha = nodes[0][:, None, None, None]
        self.k = _K_LEAST + np.exp(nodes[1])[:, None, None]
        self.tau = nodes[2][:, None]
        self.delta = self.alpha / np.hypot(1, self.alpha)
        k = self.k
        log_of_gammas = special.gammaln((k - 1) / 2) - special.gammaln(k / 2)
        mean_modulus = np.sqrt(k / np.pi) * np.exp(log_of_gammas)
        self.mean = self.delta * mean_modulus  # This is E T.
        variance_of_t = k / (k - 2) - self.mean**2
        self.omega = self.tau / np.sqrt(variance_of_t)

    def log_prior(self) -> Floats:
        """Return the logarithm of the prior density of α and ln(k − 3)."""
        log_gamma_density = (_K_SHAPE - 1) * np.log(self.k) - _K_RATE * self.k
        of_k = log_gamma_density + np.log(self.k - _K_LEAST)  # The axis is ln(k − 3), and not k.
        logs: Floats = of_k - 0.5 * (self.alpha / _ALPHA_SD) ** 2
        return logs


class _SkewKernels:
    """The density of each lab's result on a grid of the skew model.

    Given ρ = ω/√G, a result is skew-normal about the location ξ = μ − ω·E T. So each lab's density is
    tabulated once over (α, ρ, ξ). One matrix product then mixes it over ρ, for every k and τ.
    """

    def __init__(self, priors: Priors, nodes: list[Floats]) -> None:
        self.shapes = shapes = _SkewShapes(nodes)
        self._priors = priors
        self._xi = nodes[3]
        low = shapes.omega[shapes.omega > 0].min() / 4
        high = max(6 * shapes.omega.max(), 4 * priors.span)
        log_rho = np.arange(math.log(low), math.log(high) + _RHO_STEP, _RHO_STEP)
        table_size = len(nodes[0]) * len(log_rho) * len(nodes[3])
        if max(table_size, shapes.omega.size * len(log_rho)) > _LARGEST_ARRAY:
            raise NotAssessedError(Outcome.NOT_CONVERGED)
        y = log_rho - np.log(np.maximum(shapes.omega, low))
        density = np.exp(_log_likelihood_of_scale(y, shapes.k)) * (shapes.omega > 0)
        weights = np.concatenate([shapes.omega == 0, density], axis=-1)  # τ = 0 needs a node at ρ = 0.
        weights /= weights.sum(axis=-1, keepdims=True)
        self._weights = weights.reshape(len(weights), -1, weights.shape[-1])
        self._rho = np.concatenate([[0], np.exp(log_rho)])[:, None]
        self._shape = tuple(map(len, nodes))

    def tables(self, lab: int) -> Iterator[Floats]:
        """Yield the skew-normal density over (α, ρ, ξ), times its weight, for each node of a lab's σ."""
        priors = self._priors
        rho = self._rho
        delta = self.shapes.delta[..., 0]
        if lab in priors.sigmas:
            sigmas = priors.sigmas[lab].nodes
            weights = np.exp(priors.sigmas[lab].log_weights)
        else:
            sigmas = priors.u[[lab]]
            weights = np.ones(1)
        for sigma, weight in zip(sigmas, weights, strict=True):
            scale = np.hypot(rho, sigma)
            z = (priors.x[lab] - self._xi) / scale
            slant = rho * delta / np.sqrt(sigma**2 + rho**2 * (1 - delta**2))
            bell = np.exp(-0.5 * z * z) * (weight / scale)
            yield bell * special.ndtr(slant * z)

    def mixed(self, table: Floats) -> Floats:
        """Return such a table mixed over ρ, in the shape (α, k, τ, ξ)."""
        kernel: Floats = (self._weights @ table).reshape(self._shape)
        return kernel


class SkewStudent:
    """The `Model` whose labs' effects λ are skew-Student. Its grid has the axes α, ln(k − 3), τ and ξ.

    The effects are
        λ = ω·(T − E T)        T = (δ|Z₁| + √(1 − δ²)·Z₂)/√G        ω = τ/sd(T)
        δ = α/√(1 + α²)        α ~ N(0, 4²)        G ~ χ²_k/k       k ~ Gamma(3, rate 0.25), k > 3
    """

    tolerance = 0.015
    coarseness = 1.35
    most_nodes = 4_000_000
    shape_axes: tuple[SinhAxis, ...] = (
        SinhAxis((Focus(0, 2.3),), 0.45, -6, 6),
        SinhAxis((Focus(2, 1.5),), 0.42, -7, 3),
    )

    def __init__(self, priors: Priors) -> None:
        self.priors = priors
        self._kernels: _SkewKernels  # They are those of the latest grid.
        self._gathering: Any = None

    def survey(self, tau: Floats, locations: Floats) -> Floats:
        """Return the highest log density over a few shapes of λ, in the shape (τ, locations)."""
        logs = self.log_density([_SURVEYED_ALPHA, np.log(_SURVEYED_K - _K_LEAST), tau, locations])
        highest: Floats = logs.max(axis=(0, 1))
        return highest

    def mu(self, nodes: list[Floats]) -> Floats:
        """Return μ = ξ + ω·E T at every combination of the nodes."""
        shapes = _SkewShapes(nodes)
        mu: Floats = nodes[3] + shapes.omega * shapes.mean
        return mu

    def log_density(self, nodes: list[Floats]) -> Floats:
        """Return the logarithm of the posterior density at every combination of the nodes."""
        self._kernels = kernels = _SkewKernels(self.priors, nodes)
        mu = self.mu(nodes)
        logs = np.zeros(mu.shape) + kernels.shapes.log_prior()
        logs += self.priors.log_density(mu, kernels.shapes.tau)
        for lab in range(self.priors.n):
            table: Any = sum(kernels.tables(lab))
            logs += np.log(np.maximum(kernels.mixed(table), 1e-300))
        return logs

    def mu_axis(self, grid: PosteriorGrid) -> SinhAxis:
        """Return nodes of μ about its median. Its mean may lie far out in a long tail."""
        held = grid.mass > 1e-9 / grid.mass.size**0.5
        mu = grid.mu[held]
        mass = grid.mass[held]
        core = mass > 1e-4 * mass.max()
        low, median, high = np.quantile(
            mu[core], [0.25, 0.5, 0.75], weights=mass[core], method="inverted_cdf"
        )
        width = max(high - low, float(grid.axes[3].spacing.min()))
        axis = SinhAxis((Focus(median, width),), 0.12)
        return axis.covering(min(mu.min(), low - width), max(mu.max(), high + width))

    def onto_mu(self, grid: PosteriorGrid, mass: Floats) -> Floats:
        """Move masses from the nodes of ξ to those of `mu_axis`."""
        if self._gathering is None:
            mu_by_row = grid.mu.reshape(-1, grid.mu.shape[-1])
            self._gathering = self.mu_axis(grid).gathering(mu_by_row)
        gathered: Floats = self._gathering @ mass.ravel()
        return gathered.reshape(1, grid.mass.size // grid.mass.shape[-1], -1)

    def mass_by_sigma(self, grid: PosteriorGrid, lab: int) -> Iterator[Floats]:
        """Yield the mass on the grid for each node of a lab's σ."""
        tables = list(self._kernels.tables(lab))
        whole: Any = sum(tables)
        without_lab = grid.mass / np.maximum(self._kernels.mixed(whole), 1e-300)
        for table in tables:
            yield (without_lab * self._kernels.mixed(table))[None]

    def effect_below(self, grid: PosteriorGrid, edges: Floats) -> Floats:
        """Return the probability that λ is below each edge, in the shape (rows, edges)."""
        shapes = self._kernels.shapes
        axis = SinhAxis((Focus(0, 0.2),), 0.05, -170, 170)
        t = axis.nodes
        k = shapes.k
        student = (1 + t * t / k) ** (-(k + 1) / 2)
        slant = shapes.alpha * t * np.sqrt((k + 1) / (k + t * t))
        skewing = special.stdtr(k + 1, slant)
        mass = student * skewing * axis.spacing
        below_t = (mass.cumsum(axis=-1) - mass / 2) / mass.sum(axis=-1, keepdims=True)
        standardised = edges / shapes.omega + shapes.mean
        below = []
        for alpha_and_k in np.ndindex(standardised.shape[:2]):
            below.append(np.interp(standardised[alpha_and_k], t, below_t[alpha_and_k][0]))
        return np.concatenate(below)
