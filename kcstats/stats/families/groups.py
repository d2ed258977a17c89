"""Generalised least squares over a group of points, with the labs' persistent errors in V.

    H = X·(X_Sᵀ V_S⁻¹ X_S)⁻¹·X_Sᵀ V_S⁻¹        χ² = d_Sᵀ V_S⁻¹ d_S

The rows of H are the h of the results. X has a column for each artefact in a joint fit, and for each
power of the abscissa in a curve. Arrays have the shape (groups, results, ...).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kcstats.stats.families.deviations import OWN_REFERENCE, Deviations
from kcstats.stats.families.errors import alike
from kcstats.stats.points import Bools, Floats, Ints, matvec, outer, with_diagonal
from kcstats.stats.reference import Consistency, chi_squared_test


@dataclass(frozen=True)
class GroupFit:
    """The fit of groups of one shape."""

    design: Floats  # X
    covariance: Floats  # V
    gain: Floats  # the coefficients are gain·x
    coefficients: Floats
    fitted: Floats  # each result's x_ref, counted from where its x is
    d: Floats
    pull: Floats  # V_S⁻¹·d, and 0 outside S
    test: Consistency

    @cached_property
    def h(self) -> Floats:
        return self.design @ self.gain

    @cached_property
    def coefficient_covariance(self) -> Floats:
        return self.gain @ self.covariance @ self.gain.swapaxes(1, 2)

    def variance_at(self, design: Floats) -> Floats:
        """u_ref² at any rows of a design matrix."""
        return _quadratic(design, self.coefficient_covariance)

    def deviations(self, labs: Ints, ideal_covariance: Floats) -> Deviations:
        h, same_lab = self.h, alike(labs)
        a = np.eye(h.shape[1]) - h
        rest = (h * ~same_lab).sum(axis=2)  # each row of H sums to 1
        return Deviations(
            d=self.d,
            variance=_quadratic(a, self.covariance),
            ideal_variance=_quadratic(a, ideal_covariance),
            own_weight=np.einsum("pii->pi", h),
            weight=(h * same_lab).sum(axis=2),
            rest=rest,
            alone=np.abs(rest) < OWN_REFERENCE,
        )


def fit_group(x: Floats, design: Floats, covariance: Floats, included: Bools) -> GroupFit:
    """V must be positive definite. The normal equations would square its condition, so this uses QR."""
    inverse_u = included / np.sqrt(np.einsum("pii->pi", covariance))
    root = np.linalg.cholesky(with_diagonal(covariance * outer(inverse_u), 1))
    whitening = np.linalg.inv(root) * inverse_u[:, None, :]
    q, r = np.linalg.qr(whitening @ design)
    diagonal = np.einsum("pii->pi", r)
    diagonal[diagonal == 0] = np.nan  # one singular group must not stop the others
    gain = np.linalg.solve(r, q.swapaxes(1, 2) @ whitening)

    coefficients = matvec(gain, x)
    d = x - matvec(design, coefficients)
    # A second pass takes out the rounding of the first, which counts where the range dwarfs the uncertainty.
    refinement = matvec(gain, d)
    coefficients, d = coefficients + refinement, d - matvec(design, refinement)
    whitened = matvec(whitening, d)
    test = chi_squared_test((whitened**2).sum(axis=1), included.sum(axis=1) - design.shape[2])
    pull = matvec(whitening.swapaxes(1, 2), whitened)
    return GroupFit(design, covariance, gain, coefficients, matvec(design, coefficients), d, pull, test)


def centres(variance: Floats, included: Bools, labels: Ints) -> Ints:
    """For each result, the place of the most precise included result with its label.

    Subtracting that one's value first keeps shared leading digits out of the sums.
    """
    counted = np.where(included, variance, np.inf)
    places: Ints = np.where(alike(labels), counted[:, None, :], np.inf).argmin(axis=2)
    return places


def joint_design(artefacts: Ints) -> Floats:
    """A column for each artefact. They are numbered from 0 in each group."""
    design: Floats = (artefacts[:, :, None] == np.arange(artefacts.max() + 1)).astype(np.float64)
    return design


def _quadratic(rows: Floats, matrices: Floats) -> Floats:
    values: Floats = ((rows @ matrices) * rows).sum(axis=2)
    return values
