"""What a transfer standard of a given quality would let a comparison show (K5.a table 2, Wright
section 6).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.detection import power, power_loss
from kcstats.stats.interpolation import bisect
from kcstats.stats.points import Bools, Floats, others, total
from kcstats.stats.probability import content_probability, floats


@dataclass(frozen=True)
class Plan:
    """Under the weighted mean of all. Arrays of shape (u_ts, labs), and for the limits (labs,)."""

    u_ref: Floats
    u_d: Floats
    power: Floats
    power_loss: Floats
    p_content: Floats  # at d = 0, the best that a lab can do
    max_u_ts_b: Floats
    max_u_ts_c: Floats  # NaN where not even a perfect standard is enough
    max_u_ts_d: Floats


def plan(
    u_base: ArrayLike,
    u_ts: ArrayLike = 0,
    *,
    u_repeat: ArrayLike = 0,
    bias: float = 4,
    ratio: float = 2,
    loss: float = 0.6,
    content: float = 0.35,
) -> Plan:
    """`power` is the chance to detect a bias of `bias`·u_base; the last three are B's, C's and D's
    thresholds.
    """
    base = floats(u_base)
    if base.ndim != 1 or len(base) < 2 or not (base > 0).all():
        raise ValueError("A plan needs a positive u_base for each of two labs or more.")
    own = base**2 + floats(u_repeat) ** 2
    ideal_sigma2 = base**2 + 1 / others(1 / base[None] ** 2)

    def outlook(standards: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        variance = own + standards[:, None] ** 2
        u_ref = np.broadcast_to(total(1 / variance)[:, None] ** -0.5, variance.shape)
        sigma2 = variance + 1 / others(1 / variance)
        return u_ref, sigma2, power_loss(np.sqrt(sigma2 / ideal_sigma2)), content_probability(0, base, u_ref)

    def largest(inconclusive: Callable[[Floats], Bools]) -> Floats:
        perfect, hopeless = np.zeros_like(base), np.full_like(base, 1e4 * base.max())
        return np.where(inconclusive(perfect), np.nan, bisect(inconclusive, perfect, hopeless))

    standards = np.atleast_1d(floats(u_ts))
    u_ref, sigma2, lost, p_content = outlook(standards)
    return Plan(
        u_ref,
        (own + standards[:, None] ** 2) / np.sqrt(sigma2),
        power(bias * base / np.sqrt(sigma2)),
        lost,
        p_content,
        ratio * base,
        largest(lambda each: outlook(each)[2].diagonal() > loss),
        largest(lambda each: outlook(each)[3].diagonal() < content),
    )
