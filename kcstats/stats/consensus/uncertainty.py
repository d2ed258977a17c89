"""Other uncertainties for a reference value than its method's own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from kcstats.stats.consensus.bootstrap import RandomEffects
from kcstats.stats.consensus.one_point import point_by_point
from kcstats.stats.equivalence import deviations
from kcstats.stats.methods import METHODS
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Points, total
from kcstats.stats.reference import Fit, Given, solve_included


def with_reference_uncertainty(fit: Fit, points: Points, options: Options, given: Given) -> Fit:
    """The fit with a published u_ref, or with the one that `reference_uncertainty` asks for."""
    choice = options.reference_uncertainty
    if options.u_ref is not None:
        return _published(fit, options.u_ref)
    if choice == "method":
        return fit
    points = points.including(fit.included)
    if not METHODS[options.reference].takes(choice):
        why = Outcome.NOT_SCATTER if choice == "scatter" else Outcome.UNCERTAINTY_NOT_APPLICABLE
        return fit.unless(np.ones(len(points.x), dtype=bool), why)
    if choice == "bootstrap":
        return point_by_point(RandomEffects)(points, options, given)
    return _CHOICES[choice](fit, points)


def _with_variance(fit: Fit, variance: Floats) -> Fit:
    """Without all that followed from the method's own u_ref."""
    return replace(
        fit,
        variance=variance,
        excess=None,
        half_width95=None,
        deviation_variance=None,
        deviation_half_width95=None,
    )


def _independent(fit: Fit, variance: Floats) -> Fit:
    return replace(_with_variance(fit, variance), weights=np.zeros_like(fit.weights))


def _published(fit: Fit, u_ref: float) -> Fit:
    """A median that lacked only an uncertainty has one now."""
    lacked_only_that = (fit.outcome == Outcome.ZERO_MAD) | (fit.outcome == Outcome.NO_SPREAD)
    outcome = fit.outcome * ~(lacked_only_that & np.isfinite(fit.offset))
    return replace(_with_variance(fit, np.full_like(fit.variance, u_ref**2)), outcome=outcome)


def _scatter(fit: Fit, points: Points) -> Fit:
    """s/√n."""
    fit = replace(_with_variance(fit, points.sample_variance / points.n), dof=points.dof)
    return fit.unless(points.n < 2, Outcome.TOO_FEW).unless(points.correlated, Outcome.CORRELATED)


def _zero(fit: Fit, points: Points) -> Fit:
    """Steele section 6.1."""
    return _independent(fit, np.zeros_like(fit.variance))


def _spread(fit: Fit, points: Points) -> Fit:
    """The standard deviation of the values (Steele section 6.4)."""
    return replace(_independent(fit, points.sample_variance), dof=points.dof).unless(
        points.n < 2, Outcome.TOO_FEW
    )


def _pool(fit: Fit, points: Points) -> Fit:
    """That of the equal mixture of the results' distributions (Steele section 6.4)."""
    between = np.where(points.n > 1, points.sample_variance * points.dof, 0)
    pooled = (between + total(points.variance * points.included)) / points.n
    return _independent(fit, pooled).unless(points.n == 0, Outcome.NONE_INCLUDED)


def _knapp_hartung(fit: Fit, points: Points) -> Fit:
    """u_ref² times Q(τ²)/(n − 1) where that exceeds 1, and an interval from Student's t."""
    assert fit.excess is not None
    residuals = deviations(points, fit)
    q = total(residuals * solve_included(points, residuals, fit.tau2))
    added = np.maximum(q / points.dof - 1, 0) * fit.variance
    variance = fit.variance + added
    half_width95 = stdtrit(points.dof, 0.975) * np.sqrt(variance)
    fit = replace(
        fit, variance=variance, excess=fit.excess + added, dof=points.dof, half_width95=half_width95
    )
    return fit.unless(points.n < 2, Outcome.TOO_FEW)


_CHOICES: dict[str, Callable[[Fit, Points], Fit]] = {
    "scatter": _scatter,
    "zero": _zero,
    "spread": _spread,
    "pool": _pool,
    "knapp_hartung": _knapp_hartung,
}
