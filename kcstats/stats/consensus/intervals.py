"""The half-width about 0 that holds 95 % of a mixture of normal distributions."""

import numpy as np
from scipy.special import ndtr, ndtri

from kcstats.stats.consensus.one_point import NotAssessedError
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats
from kcstats.stats.probability import Z95

_OUTSIDE = 0.05
_NARROWEST = 0.7  # of the nodes' spacing: a sum over the nodes misses a narrower normal distribution
_ITERATIONS = 60
_ROOT_2_PI = (2 * np.pi) ** 0.5
_SIDES = np.array([1.0, -1.0]).reshape(2, 1, 1, 1)


def mixture_half_width(
    weights: Floats, shifts: Floats, variances: Floats, spacing: Floats | None = None
) -> Floats:
    """For each mixture, the h at which the weighted N(shift, variance) hold 95 % within ±h.

    `weights` and `variances` broadcast to (mixtures, components, shifts). The shifts may be nodes of a smooth
    density, `spacing` apart. A component that is narrower than that is widened, and the first two terms of
    its Gram-Charlier series take the added variance off again.
    """
    widened = variances if spacing is None else np.maximum(variances, np.square(_NARROWEST * spacing))
    inverse_scale = 1 / np.sqrt(widened)
    if spacing is not None:
        sharpening = (variances / widened - 1) / 2
        linear, cubic = (sharpening - 1.5 * sharpening**2) / _ROOT_2_PI, 0.5 * sharpening**2 / _ROOT_2_PI
    either_side = _SIDES * shifts

    def weighted(values: Floats) -> Floats:
        sums: Floats = (weights * (values[0] + values[1])).sum(axis=(1, 2))
        return sums

    rms = np.sqrt((np.abs(weights) * (variances + shifts**2)).sum(axis=(1, 2)))  # some are interpolated
    low, high = np.zeros_like(rms), rms / _OUTSIDE**0.5  # Chebyshev's inequality
    width = Z95 * rms
    for _ in range(_ITERATIONS):
        z = (width[:, None, None] - either_side) * inverse_scale
        z2 = z * z
        bell = np.exp(-0.5 * z2)
        outside = weighted(ndtr(-z) if spacing is None else ndtr(-z) + bell * z * (linear + cubic * z2))
        # Newton's method on the normal quantile of that mass, which is nearly proportional to the width.
        quantile = -ndtri(outside / 2)
        step = (Z95 - quantile) * 2 * np.exp(-0.5 * quantile**2) / weighted(bell * inverse_scale)
        proposed: Floats = width + step
        settled = (np.abs(step) < 5e-3 * width) & (np.abs(outside - _OUTSIDE) < 2e-3)
        if settled.all():
            return proposed
        too_narrow = outside > _OUTSIDE
        low, high = np.where(too_narrow, width, low), np.where(too_narrow, high, width)
        width = np.where(settled | ((low < proposed) & (proposed < high)), proposed, (low + high) / 2)
        if (settled | (high - low < 1e-6 * high)).all():
            return width
    raise NotAssessedError(Outcome.NOT_CONVERGED)
