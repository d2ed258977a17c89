"""Other uncertainties for a reference value than its method's own."""

from dataclasses import replace

import numpy as np

from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Points, total
from kcstats.stats.reference import Fit


def with_reference_uncertainty(fit: Fit, points: Points, options: Options) -> Fit:
    """Replace u_ref as `reference_uncertainty` asks (Steele section 6)."""
    choice = options.reference_uncertainty
    if choice == "method":
        return fit
    points = points.including(fit.included)
    n = points.n
    fit = replace(fit, excess=None, deviation_variance=None)
    if choice == "scatter":
        fit = replace(fit, variance=points.sample_variance / n, dof=points.dof)
        fit = fit.unless(np.full(len(n), options.reference != "mean"), Outcome.NOT_SCATTER)
        return fit.unless(n < 2, Outcome.TOO_FEW).unless(points.correlated, Outcome.CORRELATED)
    fit = replace(fit, weights=np.zeros_like(fit.weights))
    if choice == "zero":
        return replace(fit, variance=np.zeros_like(fit.variance))
    if choice == "spread":
        return replace(fit, variance=points.sample_variance, dof=points.dof).unless(n < 2, Outcome.TOO_FEW)
    between = np.where(n > 1, points.sample_variance * (n - 1), 0)
    pooled = (between + total(points.variance * points.included)) / n
    return replace(fit, variance=pooled).unless(n == 0, Outcome.NONE_INCLUDED)
