"""The transfer standard: its drift, and its reproducibility beside the facility's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.probability import floats


def _labels(groups: ArrayLike | None, size: int) -> Ints:
    """Number the groups from 0, in sorted order."""
    return np.zeros(size, dtype=np.intp) if groups is None else np.unique(groups, return_inverse=True)[1]


def _about_mean(values: Floats, group: Ints) -> Floats:
    first = values[np.unique(group, return_index=True)[1]]
    centred: Floats = values - first[group]
    return floats(centred - (np.bincount(group, centred) / np.bincount(group))[group])


@dataclass(frozen=True)
class Drift:
    """One entry a point. The line needs three dated calibrations, `u_random` two; else NaN."""

    n: Ints
    u_random: Floats  # u_drift if the drift is random
    mean_time: Floats
    slope: Floats
    u_slope: Floats
    u_residual: Floats  # u_drift about the line


def drift(values: ArrayLike, *, times: ArrayLike | None = None, points: ArrayLike | None = None) -> Drift:
    """Drift from the pilot's repeated calibrations (Wright eq. 3). `points` labels each one's point."""
    values = floats(values)
    group = _labels(points, len(values))
    times = np.full(len(values), np.nan) if times is None else floats(times)
    n = np.bincount(group)
    y, t = _about_mean(values, group), _about_mean(times, group)
    highest, lowest = np.zeros((2, len(n)))
    np.maximum.at(highest, group, y)
    np.minimum.at(lowest, group, y)
    with np.errstate(divide="ignore", invalid="ignore"):
        s = np.sqrt(np.bincount(group, y * y) / (n - 1))
        u_random = np.where(n >= 5, s, np.where(n > 1, (highest - lowest) / (2 * np.sqrt(3)), np.nan))
        leverage = np.bincount(group, t * t)
        slope = np.where(n >= 3, np.bincount(group, t * y) / leverage, np.nan)
        u_residual = np.sqrt(np.bincount(group, (y - slope[group] * t) ** 2) / (n - 2))
        u_slope = u_residual / np.sqrt(leverage)
    return Drift(n, u_random, np.bincount(group, times) / n, slope, u_slope, u_residual)


@dataclass(frozen=True)
class Reproducibility:
    """Standard deviations of shape (groups, 3): the facility, the first meter and the second."""

    dof: Ints
    s: Floats
    negative: Bools  # the variance came out negative, and s is 0
    lower: Floats  # modified large-sample limits
    upper: Floats
    chi2_lower: Floats  # K5.a's eq. 11 and 12, which cover less than they claim
    chi2_upper: Floats


def reproducibility(
    first: ArrayLike,
    second: ArrayLike,
    *,
    points: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    level: float = 0.95,
) -> Reproducibility:
    """Split the scatter of two meters read together into the facility's and their own (K5.a eq. 2 to 12).

    `points` labels each run's set point, and `groups` the facility at which it was made.
    """
    first, second = floats(first), floats(second)
    group, point = _labels(groups, len(first)), _labels(points, len(first))
    cell = _labels(group * (point.max() + 1) + point, len(first))
    dof = np.bincount(group) - np.bincount(group[np.unique(cell, return_index=True)[1]])
    one, two = _about_mean(first, cell), _about_mean(second, cell)

    def moment(a: Floats, b: Floats) -> Floats:
        return floats(np.bincount(group, a * b) / dof)

    # Each variance is the covariance of two series: eq. 9 and 10, multiplied out.
    series = (one, two), (one, one - two), (two, two - one)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.column_stack([moment(a, b) for a, b in series])
        scale = np.column_stack([np.sqrt(moment(a, a)) * np.sqrt(moment(b, b)) for a, b in series])
        shrink, stretch = ((dof / chdtri(dof, tail))[:, None] for tail in ((1 - level) / 2, (1 + level) / 2))
    # Scaled to equal spread, the series' sum and difference are independent, as the method needs.
    plus, minus = (scale + variance) / 2, (scale - variance) / 2
    lower = variance - np.hypot(plus * (1 - shrink), minus * (stretch - 1))
    upper = variance + np.hypot(plus * (stretch - 1), minus * (1 - shrink))
    s, lower, upper = (np.sqrt(np.maximum(v, 0)) for v in (variance, lower, upper))
    return Reproducibility(dof, s, variance < 0, lower, upper, s * np.sqrt(shrink), s * np.sqrt(stretch))
