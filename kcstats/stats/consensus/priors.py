"""What the hierarchical models assume, whatever the shape of the labs' effects λ.

x_j = μ + λ_j + N(0, σ_j²)        ν_j·u_j²/σ_j² ~ χ²(ν_j), or σ_j = u_j for infinite ν
σ_j ~ half-Cauchy(median u)       τ ~ half-Cauchy(1.4826·MAD of x; median u if that is 0)
"""

import math
from dataclasses import dataclass

import numpy as np

from kcstats.stats.consensus.one_point import NotAssessedError, OnePoint, middle
from kcstats.stats.consensus.robust import MAD_TO_SIGMA
from kcstats.stats.options import Prior
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats

_NEGLIGIBLE = 12.0  # a density this far below its peak, in natural logarithms, is left out
_WIDEST_RANGE = 1e50  # of the scales of τ that a grid can span
_NIST_SCALE = 0.5774  # of the values' standard deviation


@dataclass(frozen=True)
class Sigma:
    """The nodes of one lab's true standard deviation σ, given its u and ν."""

    nodes: Floats
    log_weights: Floats  # up to a constant
    squares: Floats  # σ², where the last one stands for the whole tail beyond it


class Priors:
    """The included results of a point, and the priors that they set."""

    def __init__(self, point: OnePoint, prior: Prior) -> None:
        self.x, self.u, self.dof = point.inside.x, point.inside.u, point.inside.dof
        self.n = len(self.x)
        self.median_u = middle(self.u)
        self.tau_scale = MAD_TO_SIGMA * middle(np.abs(self.x - middle(self.x))) or self.median_u
        self.span = float(self.x.max() - self.x.min())
        # Values that are all equal would make NIST's prior a spike, and u_ref 0.
        self._mu_scale = _NIST_SCALE * (self.x.std(ddof=1) or self.median_u) if prior == "nist" else None
        self.least_sigma = self.u * np.sqrt(np.minimum(self.dof, 1))  # that each lab can well have
        # Below the first the posterior is flat in τ. Past the data, τ² times it falls as τ^(2 − n) in ln τ.
        self.least_tau = min(float(self.least_sigma.min()), self.tau_scale)
        self.greatest_tau = 3 * max(self.span, float(self.u.max())) * math.exp(9 / (self.n - 2))
        if not self.greatest_tau < _WIDEST_RANGE * self.least_tau:
            raise NotAssessedError(Outcome.NOT_CONVERGED)
        self.tau_step = min(0.25, 0.8 / math.sqrt(2 * self.n))  # ln τ is known to 1/√(2n) at best
        self.exact = np.isinf(self.dof)  # the labs whose σ is their u
        self.sigmas = {
            int(lab): self._sigma(self.u[lab], self.dof[lab]) for lab in np.flatnonzero(~self.exact)
        }

    def log_density(self, mu: Floats, tau: Floats) -> Floats:
        """Of μ and τ, up to a constant. The two broadcast."""
        of_tau: Floats = -np.log1p((tau / self.tau_scale) ** 2)
        if self._mu_scale is None:
            return of_tau
        both: Floats = of_tau - 2 * np.log1p(((mu - self.x.mean()) / self._mu_scale) ** 2 / 3)
        return both

    def _sigma(self, u: float, dof: float) -> Sigma:
        """A trapezoid rule in y = ln(σ/u).

        Whatever μ and τ are, the integrand is a mixture of log-gamma densities of order ν + 2 or less, which
        this step integrates to about 1e-4. An outlier moves its peak, so the step is the same all the way.
        """
        step = 1.1 / math.sqrt(2 * dof + 8)
        # A large σ can explain an outlier, but only while that costs less than a large τ does.
        cost_of_tau = self.n * (1 + math.log1p(self.span / min(self.u.min(), self.tau_scale)))
        affordable = _reach(dof - 3, _NEGLIGIBLE + cost_of_tau)
        farthest = max(self.span, self.median_u, u) / u
        needed = math.log1p(farthest**2 / max(dof, 1)) / 2 + min(_reach(dof, 9), 8)
        lowest = -min(math.sqrt(_NEGLIGIBLE / dof), math.log(3 + 4 * _NEGLIGIBLE / dof) / 2)
        y = step * np.arange(math.floor(lowest / step), math.ceil(min(affordable, needed) / step) + 1)
        nodes = u * np.exp(y)
        log_weights = -dof * (y + np.expm1(-2 * y) / 2) + y - np.log1p((nodes / self.median_u) ** 2)
        squares = nodes**2
        squares[-1] /= -math.expm1(-dof * step)  # from here on, σ² times the posterior falls as σ^−ν
        return Sigma(nodes, log_weights, squares)


def _reach(order: float, drop: float) -> float:
    """A y at which exp(−order·(y + e^(−2y)/2)) lies at least `drop` below its peak, in logarithms."""
    if order <= 0:
        return math.inf
    return drop / order + min(math.sqrt(drop / order), 0.5)
