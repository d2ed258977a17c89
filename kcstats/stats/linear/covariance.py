"""The covariance matrix V of results. Every fit takes its V from here.

The diagonal of V is u² + u_ts² + s², and two different results have the covariance

    c_i·c_j   if they have the same common source, with c = u_common
  + q_i·q_j   if they come from the same lab
  + s_i·s_j   if they lie at the same point, with s from the uncertain slope of a linear drift

A pair in the correlations table replaces the first two terms.

q stands for the part of a lab's error that persists from one artefact, set point or comparison to the next.
The persistent variance is p² = u² − u_random² if u_random is stated, and min(r·u², u_base²) if not. Then
q² = max(0, p² − c²). The fit of a single point leaves q out.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from kcstats.stats.linear.indexing import NOT_FOUND, find
from kcstats.stats.points import Bools, Floats, Ints, diagonal, outer

_ALL = slice(None)
_NEGLIGIBLE_SHARE = 1e-11  # of u²


@dataclass(frozen=True)
class StatedPairs:
    """The covariances of a correlations table. Each pair of results is listed once."""

    first: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    second: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    covariance: Floats = field(default_factory=lambda: np.zeros(0))

    def write_into(self, matrices: Floats, rows: Ints, columns: Ints) -> None:
        """Overwrite the stated elements of matrices whose rows and columns stand for these results."""
        keys, covariances = self._sorted
        place = find(keys, _pair_key(rows[:, :, None], columns[:, None, :]))
        is_stated = place != NOT_FOUND
        matrices[is_stated] = covariances[place[is_stated]]

    @cached_property
    def _sorted(self) -> tuple[Ints, Floats]:
        keys = _pair_key(self.first, self.second)
        order = np.argsort(keys)
        return keys[order], self.covariance[order]


def _pair_key(one: Ints, other: Ints) -> Ints:
    """Return one number for each pair of results, whichever of the two comes first."""
    first = np.minimum(one, other).astype(np.int64)
    key: Ints = first * 2**32 + np.maximum(one, other)
    return key


@dataclass(frozen=True)
class Persistence:
    """What decides how much of each result's error persists in its lab's other results.

    r is no property of a result alone: a parent that states no r takes that of the child that is being
    evaluated. So `lab_correlation` has a row for each evaluated comparison, and a column for each generation.
    """

    lab: Ints
    base_variance: Floats  # u_base²
    random_variance: Floats  # u_random², or NaN where it is not stated
    generation: Ints  # of the result's comparison: 0 without a parent, 1 for a child, and so on
    lab_correlation: Floats


@dataclass(frozen=True)
class Errors:
    """The parts of each result's uncertainty, and the labels that say which results share them.

    The methods take `rows`, which has the shape (blocks, results) and picks the results of each block.
    """

    variance: Floats  # u², the lab's own
    transfer_variance: Floats  # u_ts²
    common: Floats  # c, or 0 where it is not stated
    source: Ints
    drift: Floats  # s
    point: Ints
    stated: StatedPairs = field(default_factory=StatedPairs)
    persistence: Persistence | None = None

    @property
    def count(self) -> int:
        """The number of results."""
        return len(self.variance)

    def total_variance(self, rows: Ints) -> Floats:
        """Return u_x², which is the diagonal of V."""
        return self.variance[rows] + self.transfer_variance[rows] + self.drift[rows] ** 2

    def own_covariance(self, rows: Ints, evaluated: Ints | None = None, columns: slice = _ALL) -> Floats:
        """Return the part of V that comes from the labs themselves, without the transfer standard.

        Args:
            rows: The results of each block.
            evaluated: For each block, the comparison that is being evaluated. Without it, nothing persists.
            columns: The columns of each matrix that are wanted, if it is too large to build at once.
        """
        own = np.zeros((*rows.shape, rows[:, columns].shape[1]))
        _add_shared(own, self.common[rows], self.source[rows], columns)
        if self.persistence is not None and evaluated is not None:
            r = self.persistence.lab_correlation[evaluated[:, None], self.persistence.generation[rows]]
            _add_shared(own, np.sqrt(self._lab_variance(rows, r)), self.persistence.lab[rows], columns)
        if self._is_in_pair[rows].any():
            self.stated.write_into(own, rows, rows[:, columns])
        diagonal(own[:, columns])[...] = self.variance[rows[:, columns]]
        return own

    def covariance(self, own: Floats, rows: Ints, columns: slice = _ALL) -> Floats:
        """Return V, by adding the transfer standard and its drift to the matrices of `own_covariance`."""
        covariance = own.copy()
        _add_shared(covariance, self.drift[rows], self.point[rows], columns)
        diagonal(covariance[:, columns])[...] = self.total_variance(rows[:, columns])
        return covariance

    def base_share(self, rows: Ints) -> Floats:
        """Return u_base/u. V₀ is the labs' own covariance with each row and column scaled by this."""
        assert self.persistence is not None
        return np.sqrt(self.persistence.base_variance[rows] / self.variance[rows])

    @cached_property
    def may_be_singular(self) -> Bools:
        """Whether each result is in a stated pair, or shares all of its error with other results.

        V is always positive definite unless it holds two such results.
        """
        assert self.persistence is not None
        largest_r = self.persistence.lab_correlation.max()
        shared = self.common**2 + self._lab_variance(np.arange(self.count), largest_r)
        unshared = self.variance + self.transfer_variance - shared
        return self._is_in_pair | (unshared <= _NEGLIGIBLE_SHARE * self.variance)

    def with_independent_terms(self, count: int) -> "Errors":
        """Return these errors with `count` more at the end, which are independent and have the variance 1.

        A weighted sum can use one of them for an uncertainty that comes from no result, such as that of a
        given reference value.
        """
        assert self.persistence is not None

        def extended(values: Any, fill: int) -> Any:
            return np.concatenate([values, np.full(count, fill)])

        return Errors(
            variance=extended(self.variance, 1),
            transfer_variance=extended(self.transfer_variance, 0),
            common=extended(self.common, 0),
            source=extended(self.source, 0),
            drift=extended(self.drift, 0),
            point=extended(self.point, 0),
            stated=self.stated,
            persistence=replace(
                self.persistence,
                lab=extended(self.persistence.lab, 0),
                base_variance=extended(self.persistence.base_variance, 1),
                random_variance=extended(self.persistence.random_variance, 1),
                generation=extended(self.persistence.generation, 0),
            ),
        )

    def _lab_variance(self, rows: Ints, r: Floats) -> Floats:
        """Return q², the variance that each result shares with the other results of its lab."""
        assert self.persistence is not None
        variance = self.variance[rows]
        random_variance = self.persistence.random_variance[rows]
        from_r = np.minimum(r * variance, self.persistence.base_variance[rows])
        persistent = np.where(np.isnan(random_variance), from_r, variance - random_variance)
        return np.maximum(persistent - self.common[rows] ** 2, 0)

    @cached_property
    def _is_in_pair(self) -> Bools:
        is_in_pair = np.zeros(self.count, dtype=bool)
        is_in_pair[self.stated.first] = True
        is_in_pair[self.stated.second] = True
        return is_in_pair


def _add_shared(matrices: Floats, u: Floats, label: Ints, columns: slice) -> None:
    """Add u_i·u_j to the matrices wherever the results i and j have the same label."""
    if u.any():
        same = label[:, :, None] == label[:, None, columns]
        matrices += u[:, :, None] * u[:, None, columns] * same


def impossible_pair(covariance: Floats, rows: Ints) -> Ints:
    """Return for each V that is not positive definite the two of its `rows` that are most to blame.

    The eigenvector of the smallest eigenvalue is a weighted sum whose variance is 0 or less. The pair is the
    one that takes the most from that variance.
    """
    count, size = rows.shape
    correlation = covariance / outer(np.sqrt(diagonal(covariance)))
    weakest = np.linalg.eigh(np.nan_to_num(correlation)).eigenvectors[:, :, 0]
    contributions = (correlation * outer(weakest)).reshape(count, size * size)
    places = np.stack(np.divmod(contributions.argmin(axis=1), size), axis=1)
    return np.take_along_axis(rows, places, axis=1)
