"""Other uncertainties for a reference value than its method's own: see the option `reference_uncertainty`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kcstats.stats import special
from kcstats.stats.consensus.bootstrap import RandomEffects
from kcstats.stats.consensus.one_point import point_by_point
from kcstats.stats.equivalence import deviations
from kcstats.stats.methods import METHODS
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Points, total
from kcstats.stats.reference import Fit, Given, solve_included


def with_reference_uncertainty(fit: Fit, points: Points, options: Options, given: Given) -> Fit:
    """Return the fit with the published u_ref, or with the one that the options ask for."""
    choice = options.reference_uncertainty
    if options.u_ref is not None:
        return _published(fit, options.u_ref)
    if choice == "method":
        return fit
    points = points.including(fit.included)
    if not METHODS[options.reference].takes(choice):
        reason = Outcome.NOT_SCATTER if choice == "scatter" else Outcome.UNCERTAINTY_NOT_APPLICABLE
        return fit.unless(np.ones(len(points.x), dtype=bool), reason)
    if choice == "bootstrap":
        return point_by_point(RandomEffects)(points, options, given)
    return _CHOICES[choice](fit, points)


def _with_variance(fit: Fit, variance: Floats) -> Fit:
    """Return the fit with this u_ref², and without all that followed from the method's own."""
    return replace(
        fit,
        variance=variance,
        excess=None,
        half_width95=None,
        deviation_variance=None,
        deviation_half_width95=None,
    )


def _independent(fit: Fit, variance: Floats) -> Fit:
    """Return the fit with this u_ref², as a reference that is independent of every result."""
    return replace(_with_variance(fit, variance), weights=np.zeros_like(fit.weights))


def _published(fit: Fit, u_ref: float) -> Fit:
    """Return the fit with a published u_ref. A median that lacked only an uncertainty is then assessed."""
    lacks_uncertainty = np.isin(fit.outcome, [Outcome.ZERO_MAD, Outcome.NO_SPREAD]) & np.isfinite(fit.offset)
    outcome = np.where(lacks_uncertainty, np.uint8(0), fit.outcome)
    fit = _with_variance(fit, np.full_like(fit.variance, u_ref**2))
    return replace(fit, outcome=outcome)


def _scatter(fit: Fit, points: Points) -> Fit:
    """Return the fit with u_ref = s/√n, the standard error of the mean of the values."""
    fit = replace(_with_variance(fit, points.sample_variance / points.n), dof=points.dof)
    return fit.unless(points.n < 2, Outcome.TOO_FEW).unless(points.correlated, Outcome.CORRELATED)


def _zero(fit: Fit, points: Points) -> Fit:
    """Return the fit with u_ref = 0 (Steele, Wood and Douglas, section 6.1)."""
    return _independent(fit, np.zeros_like(fit.variance))


def _spread(fit: Fit, points: Points) -> Fit:
    """Return the fit whose u_ref is the standard deviation of the values (Steele et al., section 6.4)."""
    fit = replace(_independent(fit, points.sample_variance), dof=points.dof)
    return fit.unless(points.n < 2, Outcome.TOO_FEW)


def _pool(fit: Fit, points: Points) -> Fit:
    """Return the fit whose u_ref is that of an equal mixture of the results (Steele et al., section 6.4)."""
    between = np.where(points.n > 1, points.sample_variance * points.dof, 0)
    pooled = (between + total(points.variance * points.included)) / points.n
    return _independent(fit, pooled).unless(points.n == 0, Outcome.NONE_INCLUDED)


def _knapp_hartung(fit: Fit, points: Points) -> Fit:
    """Return the fit with Knapp and Hartung's (2003) u_ref, and an interval from Student's t.

    The method's own u_ref² is multiplied by Q(τ²)/(n − 1) if that factor is above 1.
    """
    assert fit.excess is not None
    residuals = deviations(points, fit)
    q = total(residuals * solve_included(points, residuals, fit.tau2))
    added = np.maximum(q / points.dof - 1, 0) * fit.variance
    variance = fit.variance + added
    half_width95 = special.stdtrit(points.dof, 0.975) * np.sqrt(variance)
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
