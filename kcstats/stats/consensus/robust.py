"""References that an outlier hardly moves."""

from dataclasses import replace

import numpy as np

from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Points, slices
from kcstats.stats.reference import Fit, Given, independent_fit


def median(points: Points, options: Options, given: Given) -> Fit:
    centre, n = points.centre, points.n
    offset, mad = np.full((2, len(n)), np.nan)
    for rows, _, block in points.compact(n > 0):
        values = block.x - centre[rows, None]
        offset[rows] = np.median(values, axis=1)
        mad[rows] = np.median(np.abs(values - offset[rows, None]), axis=1)
    fit = independent_fit(points, centre, offset, np.pi / (2 * n) * (1.4826 * mad) ** 2)
    return fit.unless(n == 0, Outcome.NONE_INCLUDED).unless(mad == 0, Outcome.ZERO_MAD)


def monte_carlo_median(points: Points, options: Options, given: Given) -> Fit:
    assert given.seeds is not None
    centre, pairs = points.centre, (options.draws + 1) // 2
    offset, variance = np.full((2, len(centre)), np.nan)
    deviation_variance = np.full_like(points.x, np.nan)
    # Each point has a random stream of its own; the arrays run over its draws.
    for row in np.flatnonzero(points.n > 0):
        random = np.random.default_rng(int(given.seeds[row]))
        x, inside = points.x[row] - centre[row], points.included[row]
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
            median = (ranked[:, [(inside.sum() - 1) // 2]] + ranked[:, [inside.sum() // 2]]) / 2
            sample = np.hstack([median, noise - median])
            sums += sample.sum(axis=0)
            squares += np.einsum("ij,ij->j", sample, sample)
        variances = (squares - sums**2 / (2 * pairs)) / (2 * pairs - 1)
        offset[row], variance[row] = start + sums[0] / (2 * pairs), variances[0]
        deviation_variance[row] = variances[1:]
    fit = replace(independent_fit(points, centre, offset, variance), deviation_variance=deviation_variance)
    return fit.unless(points.n == 0, Outcome.NONE_INCLUDED)
