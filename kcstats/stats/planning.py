"""The planning of a comparison: what it could show with a transfer standard of a given quality."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.agreement import content_probability
from kcstats.stats.arguments import between, finite_series, not_negative
from kcstats.stats.detection import power, power_loss
from kcstats.stats.points import Bools, Floats, others, total
from kcstats.stats.probability import bisect, floats


@dataclass(frozen=True)
class Plan:
    """The answer of `plan`. The first five arrays have a row for each u_ts and a column for each lab.

    Attributes:
        u_ref: The uncertainty of the weighted mean of all labs.
        u_d: The uncertainty of the lab's degree of equivalence.
        power: The chance to detect the given bias of that lab.
        power_loss: The statistic of criterion C.
        p_content: The statistic of criterion D at d = 0, the best that the lab can do.
        max_u_ts_b: For each lab, the largest u_ts that keeps criterion B conclusive.
        max_u_ts_c: The same for C; NaN where not even a perfect standard is enough.
        max_u_ts_d: The same for D.
    """

    u_ref: Floats
    u_d: Floats
    power: Floats
    power_loss: Floats
    p_content: Floats
    max_u_ts_b: Floats
    max_u_ts_c: Floats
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
    """Return what each lab could show with each transfer standard, under the weighted mean of all labs.

    With u_x² = u_base² + u_repeat² + u_ts², u_ref² = 1/Σ(1/u_x²) and u_d² = u_x² − u_ref². A lab's bias is
    seen on the scale σ, where σ² is its u_x² plus the variance of the other labs' mean.

    Source: the final report of CCM.FF-K5.a, table 2; Wright et al. (2016), section 6.

    Args:
        u_base: The standard uncertainty of each lab's reference standard, for two labs or more.
        u_ts: The standard uncertainties of the transfer standard to try.
        u_repeat: Each lab's repeatability.
        bias: The bias whose detection `power` gives, in units of the lab's u_base.
        ratio: The threshold of criterion B.
        loss: The threshold of criterion C.
        content: The threshold of criterion D.

    Returns:
        A `Plan`.

    Example:
        >>> found = plan([0.075, 0.1], u_ts=0)
        >>> print(found.u_ref.round(3), found.max_u_ts_b)
        [[0.06 0.06]] [0.15 0.2 ]
    """
    base = floats(u_base)
    is_positive = np.isfinite(base) & (base > 0)
    if base.ndim != 1 or len(base) < 2 or not is_positive.all():
        raise ValueError("A plan needs a positive u_base for each of two labs or more.")
    standards = finite_series("u_ts", np.atleast_1d(not_negative("u_ts", u_ts)))
    repeat = np.broadcast_to(not_negative("u_repeat", u_repeat), base.shape)
    not_negative("bias", bias)
    between("ratio", ratio, 0, np.inf)
    between("loss", loss, 0, 0.95)
    between("content", content, 0, 1)

    def largest(inconclusive: Callable[[_Outlook], Bools]) -> Floats:
        """Return the largest u_ts that is conclusive for each lab, or NaN if there is none."""

        def is_past(each: Floats) -> Bools:
            # Each lab tries a u_ts of its own, so its answer is on the diagonal.
            return inconclusive(_Outlook(base, repeat, each)).diagonal()

        perfect = np.zeros_like(base)
        hopeless = np.full_like(base, 1e4 * base.max())
        return np.where(is_past(perfect), np.nan, bisect(is_past, perfect, hopeless))

    outlook = _Outlook(base, repeat, standards)
    return Plan(
        u_ref=outlook.u_ref,
        u_d=outlook.variance / outlook.sigma,
        power=power(bias * base / outlook.sigma),
        power_loss=outlook.power_loss,
        p_content=outlook.p_content,
        max_u_ts_b=ratio * base,
        max_u_ts_c=largest(lambda tried: tried.power_loss > loss),
        max_u_ts_d=largest(lambda tried: tried.p_content < content),
    )


class _Outlook:
    """The figures that a comparison would have, with a row for each u_ts and a column for each lab."""

    def __init__(self, u_base: Floats, u_repeat: Floats, u_ts: Floats) -> None:
        self.variance = u_base**2 + u_repeat**2 + u_ts[:, None] ** 2
        u_ref = total(1 / self.variance) ** -0.5
        self.u_ref = np.broadcast_to(u_ref[:, None], self.variance.shape)
        self.sigma = _bias_scale(self.variance)
        self.power_loss = power_loss(self.sigma / _bias_scale(u_base[None] ** 2))
        self.p_content = content_probability(0, u_base, self.u_ref)


def _bias_scale(variance: Floats) -> Floats:
    """Return σ, the standard uncertainty of a lab's difference from the weighted mean of the others."""
    return floats(np.sqrt(variance + 1 / others(1 / variance)))
