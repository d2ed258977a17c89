"""The power of the En test, and how much of it an unstable standard takes (Wright section 6)."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from kcstats.stats.interpolation import Spline, bisect
from kcstats.stats.points import Bools, Floats
from kcstats.stats.probability import Z95, floats

_LAST_LOG_RATIO = 20.0  # beyond it the loss is 0.95 to fifteen digits


def power(t: ArrayLike) -> Floats:
    """π(t): the chance that a test at 95 % detects a bias of t standard deviations."""
    t = floats(t)
    return floats(ndtr(t - Z95) + ndtr(-t - Z95))


def power_loss(rho: ArrayLike) -> Floats:
    """The largest π(t) − π(t/ρ), where ρ = σ/σ₀ is how much the standard widens the test."""
    return _loss_curve()(np.log(np.maximum(floats(rho), 1)))


@lru_cache(maxsize=64)
def largest_rho(loss: float) -> float:
    """The ρ at which `power_loss` reaches the given loss."""
    log_rho = bisect(lambda s: _loss_curve()(s) > loss, np.zeros(1), np.full(1, _LAST_LOG_RATIO))
    return float(np.exp(log_rho[0]))


@cache
def _loss_curve() -> Spline:
    step = 1 / 256
    log_rho = np.arange(0, _LAST_LOG_RATIO + step, step)
    rho = np.exp(np.maximum(log_rho, 1e-6))  # at ρ = 1 the worst t exists only as a limit

    def log_slope(t: Floats) -> Floats:
        return floats(np.log(2 * np.sinh(t * Z95)) - (t * t + Z95**2 + np.log(2 * np.pi)) / 2)

    def is_past(t: Floats) -> Bools:
        return np.asarray(log_slope(t) < log_slope(t / rho) - np.log(rho))

    worst = bisect(is_past, np.full_like(rho, 0.5), np.full_like(rho, 20))
    widened = worst / np.exp(log_rho)
    return Spline(step, power(worst) - power(widened), np.exp(log_slope(widened)) * widened)
