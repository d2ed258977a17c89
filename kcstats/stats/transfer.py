"""The stability of the transfer standard: its drift, and its reproducibility apart from the facility's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from kcstats.stats.arguments import between, finite_series, one_each, real
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.probability import floats

ENOUGH_CALIBRATIONS = 5  # With fewer, random drift is found from their range.


def _group_numbers(groups: ArrayLike | None, size: int) -> Ints:
    """Return the number of each value's group. The groups are numbered from 0, in sorted order."""
    return np.zeros(size, dtype=np.intp) if groups is None else np.unique(groups, return_inverse=True)[1]


def _less_group_mean(values: Floats, group: Ints) -> Floats:
    """Return each value less the mean of its group."""
    _, first_of_group = np.unique(group, return_index=True)
    centred = values - values[first_of_group][group]  # Shared leading digits must stay out of the sums.
    means = np.bincount(group, centred) / np.bincount(group)
    return floats(centred - means[group])


@dataclass(frozen=True)
class Drift:
    """The answer of `drift`, for each point.

    `u_random` needs two calibrations. The line needs three that have a time.

    Attributes:
        n: The number of calibrations.
        u_random: The uncertainty from drift, if it is random.
        mean_time: The time to which a line corrects the results.
        slope: The change per unit of time.
        u_slope: Its standard uncertainty.
        u_residual: The uncertainty from drift about that line.
    """

    n: Ints
    u_random: Floats
    mean_time: Floats
    slope: Floats
    u_slope: Floats
    u_residual: Floats


def drift(values: ArrayLike, *, times: ArrayLike | None = None, points: ArrayLike | None = None) -> Drift:
    """Return the drift of a transfer standard, from the pilot's repeated calibrations.

    Random drift is their standard deviation if there are five or more, and else their range/(2·√3). Linear
    drift is the least-squares line in time.

    Source: Wright et al. (2016), eq. 3.

    Args:
        values: The calibrations.
        times: When each was made, in any one unit.
        points: A label for each one's point. The points come back in sorted order.

    Returns:
        A `Drift`, with NaN for what too few calibrations leave open.

    Example:
        >>> found = drift([10.0, 10.3, 10.6], times=[0, 100, 200])
        >>> print(found.u_random.round(3), found.slope.round(4))
        [0.173] [0.003]
    """
    values = finite_series("values", values)
    one_each("times", times, len(values))
    one_each("points", points, len(values))
    group = _group_numbers(points, len(values))
    times = np.full(len(values), np.nan) if times is None else real("times", times)
    n = np.bincount(group)
    y = _less_group_mean(values, group)
    t = _less_group_mean(times, group)
    highest, lowest = np.zeros((2, len(n)))
    np.maximum.at(highest, group, y)
    np.minimum.at(lowest, group, y)
    with np.errstate(divide="ignore", invalid="ignore"):
        s = np.sqrt(np.bincount(group, y * y) / (n - 1))
        rectangular = (highest - lowest) / (2 * np.sqrt(3))
        u_random = np.select([n >= ENOUGH_CALIBRATIONS, n >= 2], [s, rectangular], np.nan)
        leverage = np.bincount(group, t * t)
        slope = np.where(n >= 3, np.bincount(group, t * y) / leverage, np.nan)
        residuals = y - slope[group] * t
        u_residual = np.sqrt(np.bincount(group, residuals**2) / (n - 2))
        u_slope = u_residual / np.sqrt(leverage)
    return Drift(n, u_random, np.bincount(group, times) / n, slope, u_slope, u_residual)


@dataclass(frozen=True)
class Reproducibility:
    """The answer of `reproducibility`. Each group has a row, with columns for the facility and each meter.

    Attributes:
        dof: For each group, the number of runs less the number of set points.
        s: The standard deviations.
        negative: Whether the variance came out negative, so that s is 0.
        lower: The lower confidence limit of s, by the modified large-sample method.
        upper: The upper confidence limit.
        chi2_lower: The lower limit of CCM.FF-K5.a's eq. 11, which covers less than it claims.
        chi2_upper: The upper limit of its eq. 12.
    """

    dof: Ints
    s: Floats
    negative: Bools
    lower: Floats
    upper: Floats
    chi2_lower: Floats
    chi2_upper: Floats


def reproducibility(
    first: ArrayLike,
    second: ArrayLike,
    *,
    points: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    level: float = 0.95,
) -> Reproducibility:
    """Split the scatter of two meters in series into the facility's share and their own.

    About each meter's mean at each set point, s_facility² = (s²(sum) − s²(difference))/4, and
    s_meter² = s² − s_facility².

    Source: the final report of CCM.FF-K5.a, Metrologia 43 (2006) Tech. Suppl. 07001, eq. 2 to 12.

    Args:
        first: The first meter's reading in each run.
        second: The second meter's reading in each run.
        points: A label for each run's set point.
        groups: A label for the facility at which each run was made. The groups come back in sorted order.
        level: The confidence of the limits, as a fraction.

    Returns:
        A `Reproducibility`.

    Example:
        Meters that always move together leave all the scatter to the facility.

        >>> print(reproducibility([1, 2, 3], [11, 12, 13]).s)
        [[1. 0. 0.]]
    """
    first = finite_series("first", first)
    second = finite_series("second", second)
    for name, labels in (("second", second), ("points", points), ("groups", groups)):
        one_each(name, labels, len(first))
    between("level", level, 0, 1)
    group = _group_numbers(groups, len(first))
    point = _group_numbers(points, len(first))
    cell = _group_numbers(group * (point.max() + 1) + point, len(first))
    _, first_of_cell = np.unique(cell, return_index=True)
    dof = np.bincount(group) - np.bincount(group[first_of_cell])
    one = _less_group_mean(first, cell)
    two = _less_group_mean(second, cell)

    def covariance(a: Floats, b: Floats) -> Floats:
        return floats(np.bincount(group, a * b) / dof)

    def spread(a: Floats) -> Floats:
        return np.sqrt(covariance(a, a))

    # Multiplying out eq. 9 and 10 shows that each of the three variances is the covariance of two series.
    series = (one, two), (one, one - two), (two, two - one)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.column_stack([covariance(a, b) for a, b in series])
        scale = np.column_stack([spread(a) * spread(b) for a, b in series])
        shrink = (dof / chdtri(dof, (1 - level) / 2))[:, None]
        stretch = (dof / chdtri(dof, (1 + level) / 2))[:, None]
    # Scaled to equal spread, the series' sum and difference are independent, as the method needs.
    plus = (scale + variance) / 2
    minus = (scale - variance) / 2
    lower = variance - np.hypot(plus * (1 - shrink), minus * (stretch - 1))
    upper = variance + np.hypot(plus * (stretch - 1), minus * (1 - shrink))
    s, lower, upper = (np.sqrt(np.maximum(v, 0)) for v in (variance, lower, upper))
    chi2_lower = s * np.sqrt(shrink)
    chi2_upper = s * np.sqrt(stretch)
    return Reproducibility(dof, s, variance < 0, lower, upper, chi2_lower, chi2_upper)
