"""The covariance V_y of later measurements that are corrected by −d (CCM.FF-K5.a, annex A).

    V_y = V′ + A·V·Aᵀ − C·Aᵀ − A·C        with A = I − 1·wᵀ

V′ is V without the transfer standard, and C = V′ − diag(u_random²) is the part that persists. Written out,
V_y is a diagonal matrix plus a few outer products. So no matrices are multiplied, even with correlations.
"""

from dataclasses import dataclass

from kcstats.stats.points import Floats, Ints, outer, total, with_diagonal


@dataclass(frozen=True)
class Corrected:
    """V_y for each point of a block, as diag(diagonal) + shared·1ᵀ + 1·sharedᵀ + drift·driftᵀ."""

    diagonal: Floats
    shared: Floats  # what each result shares with all others, through the reference value
    drift: Floats | None  # the uncertainty of each result's correction for linear drift, with its sign

    def variance(self) -> Floats:
        """Return the variance of each corrected measurement."""
        variance = self.diagonal + 2 * self.shared
        return variance if self.drift is None else variance + self.drift**2

    def between(self, i: Ints, j: Ints) -> Floats:
        """Return the covariance of each result `i` with the different result `j`."""
        covariance = self.shared[:, i] + self.shared[:, j]
        if self.drift is not None:
            covariance += self.drift[:, i] * self.drift[:, j]
        return covariance

    def matrix(self) -> Floats:
        """Return the whole matrix V_y of each point."""
        covariance = self.shared[:, :, None] + self.shared[:, None, :]
        if self.drift is not None:
            covariance += outer(self.drift)
        return with_diagonal(covariance, self.variance())


def corrected(
    weights: Floats,
    reference_variance: Floats,
    random_variance: Floats,
    transfer_variance: Floats,
    drift: Floats | None = None,
) -> Corrected:
    """Return V_y for a block of points. `reference_variance` is the larger of u_ref² and wᵀVw."""
    not_persistent = random_variance + transfer_variance  # the diagonal of V − C
    shared = reference_variance[:, None] / 2 - not_persistent * weights
    if drift is not None:
        shared -= drift * total(drift * weights)[:, None]
    return Corrected(not_persistent + random_variance, shared, drift)
