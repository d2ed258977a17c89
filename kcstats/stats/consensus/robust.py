"""References that an outlier hardly moves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Points, slices, total
from kcstats.stats.reference import Fit, Given, independent_fit

MAD_TO_SIGMA = 1.4826  # for normal values
_MULLER = 1.858

# ISO 13528 rounds its constants so.
_ISO_MAD_TO_SIGMA, _CLIP, _CLIPPED_TO_SIGMA, _ISO_EFFICIENCY = 1.483, 1.5, 1.134, 1.25
_CLIPPINGS = 10_000


class _Location(NamedTuple):
    """Of each point's values."""

    value: Floats
    scale: Floats


def _median_and_mad(values: Floats) -> _Location:
    middle = np.median(values, axis=1)
    return _Location(middle, np.median(np.abs(values - middle[:, None]), axis=1))


def median(points: Points, options: Options, given: Given) -> Fit:
    """The median, with the uncertainty that `median_uncertainty` makes of the MAD."""
    centre, n = points.centre, points.n
    offset, mad = np.full((2, len(n)), np.nan)
    for rows, _, block in points.compact(n > 0):
        offset[rows], mad[rows] = _median_and_mad(block.x - centre[rows, None])
    variance = {
        "normal": np.pi / (2 * n) * (MAD_TO_SIGMA * mad) ** 2,
        "muller": (_MULLER * mad) ** 2 / (n - 1),
        "plain": (MAD_TO_SIGMA * mad) ** 2 / n,
    }[options.median_uncertainty]
    fit = independent_fit(points, centre, offset, variance)
    return fit.unless(n == 0, Outcome.NONE_INCLUDED).unless(mad == 0, Outcome.ZERO_MAD)


def algorithm_a(points: Points, options: Options, given: Given) -> Fit:
    """ISO 13528: the mean and the standard deviation of the values, clipped to 1.5 of that."""
    centre, n = points.centre, points.n
    offset, scale = np.full((2, len(n)), np.nan)
    for rows, _, block in points.compact(n > 0):
        offset[rows], scale[rows] = _settled(block.x - centre[rows, None])
    fit = independent_fit(points, centre, offset, (_ISO_EFFICIENCY * scale) ** 2 / n)
    fit = fit.unless(n == 0, Outcome.NONE_INCLUDED).unless(scale == 0, Outcome.ZERO_MAD)
    return fit.unless(np.isnan(scale), Outcome.NOT_CONVERGED)


def _settled(values: Floats) -> _Location:
    """Clip again and again, until it is clear which values stay clipped. The limit then has a closed form."""
    middle, mad = _median_and_mad(values)
    found = _Location(middle.copy(), np.where(mad == 0, 0, np.nan))
    rows = np.flatnonzero(mad > 0)
    values, now = (
        values[rows] - middle[rows, None],
        _Location(np.zeros(len(rows)), _ISO_MAD_TO_SIGMA * mad[rows]),
    )
    for _ in range(_CLIPPINGS):
        if not len(rows):
            break
        limit = _limit(values, now)
        again = _clipped(values, limit)
        done = np.hypot(again.value - limit.value, again.scale - limit.scale) < 1e-11 * limit.scale
        found.value[rows[done]] += limit.value[done]
        found.scale[rows[done]] = limit.scale[done]
        rows, values = rows[~done], values[~done]
        now = _clipped(values, _Location(now.value[~done], now.scale[~done]))
    return found


def _clipped(values: Floats, last: _Location) -> _Location:
    """One step of the algorithm."""
    reach, n = _CLIP * last.scale, values.shape[1]
    clipped = np.clip(values, (last.value - reach)[:, None], (last.value + reach)[:, None])
    mean = total(clipped) / n
    return _Location(mean, _CLIPPED_TO_SIGMA * np.sqrt(total((clipped - mean[:, None]) ** 2) / (n - 1)))


def _limit(values: Floats, last: _Location) -> _Location:
    """Where the steps would end if they kept clipping the same values; NaN if they would grow for ever."""
    residuals, n = values - last.value[:, None], values.shape[1]
    side = np.sign(residuals) * (np.abs(residuals) > _CLIP * last.scale[:, None])
    inner = (side == 0).astype(float)
    count = total(inner)
    mean = total(values * inner) / count
    pull = _CLIP * total(side) / count  # of the clipped values on the mean, in units of the scale
    room = (n - 1) / _CLIPPED_TO_SIGMA**2 - count * pull**2 - _CLIP**2 * (n - count)
    scale = np.sqrt(total(((values - mean[:, None]) * inner) ** 2) / room)
    return _Location(mean + pull * scale, scale)


def monte_carlo_median(points: Points, options: Options, given: Given) -> Fit:
    """The mean and the variance of the medians of draws from N(x, V)."""
    assert given.seeds is not None
    centre, pairs = points.centre, (options.draws + 1) // 2
    offset, variance = np.full((2, len(centre)), np.nan)
    deviation_variance = np.full_like(points.x, np.nan)
    # Each point has a random stream of its own; the arrays run over its draws.
    for row in np.flatnonzero(points.n > 0):
        random = np.random.default_rng(int(given.seeds[row]))
        x, inside, n = points.centred[row], points.included[row], points.n[row]
        root = None if points.covariance is None else np.linalg.cholesky(points.covariance[row])
        start = np.median(x[inside])
        sums, squares = np.zeros((2, len(x) + 1))
        for part in slices(pairs, 2 * len(x), 200_000):
            noise = random.standard_normal((part.stop - part.start, len(x)))
            noise = noise * np.sqrt(points.variance[row]) if root is None else noise @ root.T
            # Mirrored draws have a mean of exactly 0. Any other would fail a lab that is nearly always
            # the median, whose u_d is smaller than that sampling error.
            noise = np.vstack([noise, -noise])
            ranked = np.sort((x - start)[inside] + noise[:, inside], axis=1)
            medians = (ranked[:, [(n - 1) // 2]] + ranked[:, [n // 2]]) / 2
            sample = np.hstack([medians, noise - medians])
            sums += sample.sum(axis=0)
            squares += np.einsum("ij,ij->j", sample, sample)
        variances = (squares - sums**2 / (2 * pairs)) / (2 * pairs - 1)
        offset[row], variance[row] = start + sums[0] / (2 * pairs), variances[0]
        deviation_variance[row] = variances[1:]
        given.point_done()
    fit = replace(independent_fit(points, centre, offset, variance), deviation_variance=deviation_variance)
    return fit.unless(points.n == 0, Outcome.NONE_INCLUDED)
