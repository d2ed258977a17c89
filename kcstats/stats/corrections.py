"""The covariance of later measurements corrected by −d (CCM.FF-K5.a, annex A)."""

from dataclasses import dataclass

import numpy as np

from kcstats.stats.points import Floats, Ints, total


@dataclass(frozen=True)
class Corrected:
    """V_y = diag(diagonal) + loading·1ᵀ + 1·loadingᵀ + drift·driftᵀ.

    V_y = V′ + AVAᵀ − CAᵀ − AC with A = I − 1wᵀ expands to (V − V′) + 2·diag(u_random²) plus terms of
    rank one, so no matrix product is needed, with or without correlations.
    """

    diagonal: Floats
    loading: Floats
    drift: Floats | None  # each result's share of a common drift slope

    def variance(self) -> Floats:
        variance = self.diagonal + 2 * self.loading
        return variance if self.drift is None else variance + self.drift**2

    def between(self, i: Ints, j: Ints) -> Floats:
        covariance = self.loading[:, i] + self.loading[:, j]
        return covariance if self.drift is None else covariance + self.drift[:, i] * self.drift[:, j]

    def matrix(self) -> Floats:
        covariance = self.loading[:, :, None] + self.loading[:, None, :]
        if self.drift is not None:
            covariance += self.drift[:, :, None] * self.drift[:, None, :]
        np.einsum("pii->pi", covariance)[...] = self.variance()
        return covariance


def corrected(
    weights: Floats,
    reference_variance: Floats,
    random_variance: Floats,
    transfer_variance: Floats,
    drift: Floats | None = None,
) -> Corrected:
    """`reference_variance` is the larger of u_ref² and wᵀVw."""
    fleeting = random_variance + transfer_variance  # the diagonal of V − C
    loading = reference_variance[:, None] / 2 - fleeting * weights
    if drift is not None:
        loading -= drift * total(drift * weights)[:, None]
    return Corrected(fleeting + random_variance, loading, drift)
