"""What joint fits, curves and links all say about their results."""

from dataclasses import dataclass

import numpy as np

from kcstats.stats.points import Bools, Floats

OWN_REFERENCE = 1e-9  # a lab whose weight is this close to 1 is its own reference


@dataclass(frozen=True)
class Deviations:
    """One entry for each result."""

    d: Floats
    variance: Floats  # aᵀVa
    ideal_variance: Floats  # aᵀV₀a
    own_weight: Floats  # h_i
    weight: Floats  # the sum of h over the lab's results in its comparison, since a bias shows in them all
    rest: Floats  # 1 − weight
    alone: Bools  # nothing tests it


def blank_untested(d: Floats, variance: Floats, u_x: Floats, untested: Bools) -> None:
    """Take the deviation from results that are not assessed, so that they show no En.

    One that is its own reference value keeps d = 0 ± 0, as it does in a point's own fit.
    """
    negligible = OWN_REFERENCE * u_x
    is_reference = untested & (variance <= negligible**2) & (np.abs(d) <= negligible)
    d[untested] = variance[untested] = np.nan
    d[is_reference] = variance[is_reference] = 0
