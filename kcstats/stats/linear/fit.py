"""The one linear fit: from a design matrix X and a covariance matrix V to every result's reference value.

With S the included results, the weights h of the reference values are the rows of

    H = X·(X_Sᵀ W X_S)⁻¹·X_Sᵀ W

Generalised least squares takes W = V_S⁻¹. A method may give its own diagonal W instead. The uncertainties
come from V in both cases, and χ² = d_Sᵀ V_S⁻¹ d_S is always taken about the least-squares fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kcstats.stats.linear.indexing import same_label
from kcstats.stats.points import (
    Bools,
    Floats,
    Ints,
    diagonal,
    matvec,
    outer,
    positive_definite,
    with_diagonal,
)
from kcstats.stats.reference import Consistency, chi_squared_test

OWN_REFERENCE = 1e-9  # A lab whose weight is this close to 1 is its own reference value.
_DEPENDENT = 1e-14  # A column of X adds nothing if no more than this share of it is new.


@dataclass(frozen=True)
class Deviations:
    """Each result against its reference value."""

    d: Floats
    variance: Floats  # u_d² = aᵀVa
    ideal_variance: Floats  # aᵀV₀a, which u_d² would be with a perfect transfer standard
    own_weight: Floats  # h_i, the weight of the result in its own reference value
    weight: Floats  # the sum of h over all results of the lab, since a bias of the lab shows in them all
    rest: Floats  # 1 − weight
    alone: Bools  # whether the lab is its own reference, so that nothing tests the result


@dataclass(frozen=True)
class LinearFit:
    """The fit of several blocks of the same shape."""

    design: Floats  # X
    covariance: Floats  # V
    estimator: Floats  # the matrix that turns the results into the coefficients
    coefficients: Floats
    x_ref: Floats  # for each result
    d: Floats
    weighted_d: Floats  # V_S⁻¹·d, and 0 for a result that is not included
    test: Consistency

    @cached_property
    def h(self) -> Floats:
        """H, whose row i holds the weights in the reference value of result i."""
        return self.design @ self.estimator

    @cached_property
    def coefficient_covariance(self) -> Floats:
        """The covariance matrix of the coefficients."""
        return self.estimator @ self.covariance @ self.estimator.swapaxes(1, 2)

    def variance_at(self, design: Floats) -> Floats:
        """Return u_ref² at each row of a design matrix, which need not be the one that was fitted."""
        return _variance_of(design, self.coefficient_covariance)

    def deviations(self, labs: Ints, ideal_covariance: Floats) -> Deviations:
        """Return each result's deviation, with its uncertainty and its lab's weight."""
        a = np.eye(self.h.shape[1]) - self.h
        same_lab = same_label(labs)
        weight = (self.h * same_lab).sum(axis=2)
        of_other_labs = (self.h * ~same_lab).sum(axis=2)
        # 1 − weight loses its digits if one lab has nearly all the weight. Where the weights add up to 1,
        # as they do in every fit that has a constant term, the sum over the other labs keeps them.
        adds_up_to_one = np.abs(weight + of_other_labs - 1) < OWN_REFERENCE
        rest = np.where(adds_up_to_one, of_other_labs, 1 - weight)
        return Deviations(
            d=self.d,
            variance=_variance_of(a, self.covariance),
            ideal_variance=_variance_of(a, ideal_covariance),
            own_weight=diagonal(self.h),
            weight=weight,
            rest=rest,
            alone=np.abs(rest) < OWN_REFERENCE,
        )


def fit_linear(
    x: Floats, design: Floats, covariance: Floats, included: Bools, weights: Floats | None = None
) -> LinearFit:
    """Fit x ≈ X·coefficients to the included results, by generalised least squares or with given weights.

    V must be positive definite. A block whose results do not determine the coefficients gives NaN.
    """
    whitening = _whitening(covariance, included)
    estimator = _estimator(design, whitening)
    coefficients, d = _solve(x, design, estimator)
    chi2 = (matvec(whitening, d) ** 2).sum(axis=1)
    if weights is not None:
        root_of_weights = np.sqrt(weights * included)[:, :, None] * np.eye(x.shape[1])
        estimator = _estimator(design, root_of_weights)
        coefficients, d = _solve(x, design, estimator)
    return LinearFit(
        design=design,
        covariance=covariance,
        estimator=estimator,
        coefficients=coefficients,
        x_ref=matvec(design, coefficients),
        d=d,
        weighted_d=matvec(whitening.swapaxes(1, 2), matvec(whitening, d)),
        test=chi_squared_test(chi2, dof=included.sum(axis=1) - design.shape[2]),
    )


def weights_of_mean(covariance: Floats) -> Floats:
    """Return the weights g ∝ V⁻¹·1 of the least-squares mean, or NaN where V is singular."""
    constant = np.ones((*covariance.shape[:2], 1))
    weights = _estimator(constant, _whitening_if_possible(covariance))[:, 0]
    # The sum is 1 but for rounding. Dividing by it gives a single value a weight of exactly 1.
    normalised: Floats = weights / weights.sum(axis=1, keepdims=True)
    return normalised


def chi_squared_of(d: Floats, covariance: Floats) -> Floats:
    """Return dᵀV⁻¹d, or NaN where V is singular."""
    chi2: Floats = (matvec(_whitening_if_possible(covariance), d) ** 2).sum(axis=1)
    return chi2


def central_coefficients(x: Floats, design: Floats, covariance: Floats, included: Bools) -> Floats:
    """Return rough coefficients, whose fitted values can be subtracted from x without any rounding.

    Real values share many leading digits, which would be lost in the sums of a fit. A column of X that holds
    only 0 and 1 is a constant for some of the results. It takes the value of the most precise of them.
    All other columns take 0, and so does a constant for results that already have one.
    """
    is_one = design == 1
    is_constant = (is_one | (design == 0)).all(axis=1)
    covered = is_one & is_constant[:, None, :]
    is_second_constant = (covered & (covered.cumsum(axis=2) > 1)).any(axis=1)
    is_candidate = covered & included[:, :, None]
    variance = np.where(is_candidate, diagonal(covariance)[:, :, None], np.inf)
    most_precise = np.take_along_axis(x, variance.argmin(axis=1), axis=1)
    return np.where(is_constant & ~is_second_constant, most_precise, 0)


def blank_untested(d: Floats, variance: Floats, u_x: Floats, untested: Bools) -> None:
    """Set d and u_d² of the results that are not assessed to NaN, so that they show no En.

    A result that is its own reference value keeps d = 0 ± 0, as it does in the fit of a single point.
    """
    negligible = OWN_REFERENCE * u_x
    is_reference = untested & (variance <= negligible**2) & (np.abs(d) <= negligible)
    for values in (d, variance):
        values[untested] = np.nan
        values[is_reference] = 0


def _whitening(covariance: Floats, included: Bools) -> Floats:
    """Return the matrix T with TᵀT = V_S⁻¹. It makes the included results independent, with variance 1."""
    inverse_u = included / np.sqrt(diagonal(covariance))
    correlation = with_diagonal(covariance * outer(inverse_u), 1)
    whitening: Floats = np.linalg.inv(np.linalg.cholesky(correlation)) * inverse_u[:, None, :]
    return whitening


def _whitening_if_possible(covariance: Floats) -> Floats:
    """Return T for all results, and NaN for a singular V. One such block must not stop the others."""
    is_finite = np.isfinite(covariance).all(axis=(1, 2))
    has_variances = (diagonal(covariance) > 0).all(axis=1)
    usable = np.flatnonzero(is_finite & has_variances)
    possible = usable[positive_definite(covariance[usable])]
    whitening = np.full_like(covariance, np.nan)
    whitening[possible] = _whitening(covariance[possible], np.ones(covariance.shape[1], dtype=bool))
    return whitening


def _estimator(design: Floats, whitening: Floats) -> Floats:
    """Return (XᵀWX)⁻¹·XᵀW, with W = TᵀT. Forming XᵀWX would lose half the digits, so this uses QR."""
    whitened = whitening @ design
    q, r = np.linalg.qr(whitened)
    is_dependent = np.abs(diagonal(r)) <= _DEPENDENT * np.linalg.norm(whitened, axis=1)
    diagonal(r)[is_dependent] = np.nan
    return np.linalg.solve(r, q.swapaxes(1, 2) @ whitening)


def _solve(x: Floats, design: Floats, estimator: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the deviations d."""
    coefficients = matvec(estimator, x)
    d = x - matvec(design, coefficients)
    # A second pass removes the rounding of the first. That matters where the range of x is far above u.
    refinement = matvec(estimator, d)
    return coefficients + refinement, d - matvec(design, refinement)


def _variance_of(weights: Floats, covariance: Floats) -> Floats:
    """Return aᵀVa for each row a of the weights."""
    variance: Floats = ((weights @ covariance) * weights).sum(axis=2)
    return variance
