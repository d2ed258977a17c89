"""The power of the En test, and how much of it is lost through an unstable transfer standard."""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats import special
from kcstats.stats.arguments import not_negative, real
from kcstats.stats.points import Bools, Floats
from kcstats.stats.probability import Z95, Spline, bisect, floats

_LAST_LOG_RATIO = 20.0  # Beyond this ln ρ, the loss is 0.95 to fifteen digits.


def power(t: ArrayLike) -> Floats:
    """Return the power of a two-sided test at 95 %, π(t) = Φ(t − 1.96) + Φ(−t − 1.96).

    Source: Wright et al. (2016), section 6.

    Args:
        t: The bias, in standard deviations of the difference that is tested.

    Returns:
        The chance that the test detects that bias.

    Example:
        >>> print(power([0, 2.8]).round(2))
        [0.05 0.8 ]
    """
    t = real("t", t)
    return floats(special.ndtr(t - Z95) + special.ndtr(-t - Z95))


def power_loss(rho: ArrayLike) -> Floats:
    """Return the power lost through an unstable standard: the largest π(t) − π(t/ρ) over all biases t.

    Source: Wübbeler, Bodnar, Mickan and Elster, Metrologia 52 (2015) 400, as Wright et al. (2016) apply it
    in their section 6. It is the statistic of criterion C.

    Args:
        rho: σ/σ₀, the factor by which the standard widens the test. For two equal labs it is u_x/u_base.

    Returns:
        The loss, between 0 and 0.95.

    Example:
        Wright's "about 0.6", where u_ts is twice u_base:

        >>> print(power_loss(5**0.5).round(4))
        0.5955
    """
    return _loss_curve()(np.log(np.maximum(not_negative("rho", rho), 1)))


@lru_cache(maxsize=64)
def largest_rho(loss: float) -> float:
    """Return the ρ at which `power_loss` reaches this loss."""
    log_rho = bisect(lambda s: _loss_curve()(s) > loss, np.zeros(1), np.full(1, _LAST_LOG_RATIO))
    return float(np.exp(log_rho[0]))


@cache
def _loss_curve() -> Spline:
    """Return the loss as a function of ln ρ. It is largest where π(t) and π(t/ρ) have the same slope."""
    step = 1 / 256
    log_rho = np.arange(0, _LAST_LOG_RATIO + step, step)
    rho = np.exp(np.maximum(log_rho, 1e-6))  # At ρ = 1, the worst t exists only as a limit.

    def log_slope(t: Floats) -> Floats:
        """Return ln π′(t)."""
        exponent = t * t + Z95**2 + np.log(2 * np.pi)
        of_both_tails = np.log(2 * np.sinh(t * Z95))
        return floats(of_both_tails - exponent / 2)

    def is_past(t: Floats) -> Bools:
        return np.asarray(log_slope(t) < log_slope(t / rho) - np.log(rho))

    worst = bisect(is_past, np.full_like(rho, 0.5), np.full_like(rho, 20))
    widened = worst / np.exp(log_rho)
    return Spline(step, power(worst) - power(widened), np.exp(log_slope(widened)) * widened)
