"""A block of points that have the same number of results, and the array operations that all fits share.

The sums here never depend on the other points of a block, not even in their last digit. So a comparison gets
the same figures in any archive.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]

_SMALLEST_EIGENVALUE = 1e-12  # of a correlation matrix. With a lower limit, rounding would let r = 1 pass.


@dataclass(frozen=True)
class Points:
    """The results of some points, as arrays of the shape (points, results).

    Arrays that are stored column by column are summed fastest. `covariance` is None for independent results.
    """

    x: Floats
    variance: Floats
    included: Bools
    covariance: Floats | None = None  # (points, results, results), with `variance` on the diagonal

    def take(self, rows: Ints | slice) -> "Points":
        """Return some of the points."""
        covariance = None if self.covariance is None else self.covariance[rows]
        return Points(self.x[rows], self.variance[rows], self.included[rows], covariance)

    def including(self, included: Bools) -> "Points":
        """Return the same results with another included set."""
        return self if included is self.included else replace(self, included=included)

    @cached_property
    def all_included(self) -> bool:
        """Whether no result of any point is left out."""
        return bool(self.included.all())

    @cached_property
    def n(self) -> Ints:
        """The number of included results at each point."""
        if self.all_included:
            return np.full(len(self.x), self.x.shape[1], dtype=np.int32)
        count: Ints = self.included.sum(axis=1, dtype=np.int32)
        return count

    @property
    def dof(self) -> Floats:
        """The degrees of freedom n − 1 of each point."""
        return (self.n - 1).astype(np.float64)

    @cached_property
    def counted_variance(self) -> Floats:
        """The variance of each result, made infinite for those that are not included."""
        return self.variance if self.all_included else np.where(self.included, self.variance, np.inf)

    @cached_property
    def best_variance(self) -> Floats:
        """The variance of each point's most precise included result."""
        least: Floats = self.counted_variance.min(axis=1)
        return least

    @cached_property
    def best(self) -> Ints:
        """The column of each point's most precise included result."""
        return column_of(self.counted_variance, self.best_variance)

    @cached_property
    def centre(self) -> Floats:
        """The value of that most precise result. Subtracting it keeps shared leading digits out of sums."""
        return pick(self.x, self.best)

    @cached_property
    def centred(self) -> Floats:
        """The values, less the centre of their point."""
        return self.x - self.centre[:, None]

    @property
    def sample_variance(self) -> Floats:
        """The sample variance of each point's included values."""
        values = self.centred * self.included
        residuals = (values - (total(values) / self.n)[:, None]) * self.included
        return total(residuals**2) / (self.n - 1)

    @property
    def correlated(self) -> Bools:
        """Whether any two included results of a point are correlated."""
        return self._correlates_with_included(self.included)

    @property
    def correlated_with_included(self) -> Bools:
        """Whether any result of a point, included or not, is correlated with an included one."""
        return self._correlates_with_included(np.ones_like(self.included))

    def _correlates_with_included(self, chosen: Bools) -> Bools:
        """Return whether a chosen result is correlated with an included one. All included ones are chosen."""
        if self.covariance is None:
            return np.zeros(len(self.x), dtype=bool)
        nonzero = (self.covariance != 0) & chosen[:, :, None] & self.included[:, None, :]
        more_than_diagonal: Bools = nonzero.sum(axis=(1, 2)) > self.n
        return more_than_diagonal

    def times_covariance(self, vector: Floats) -> Floats:
        """Return V·vector for each point."""
        if self.covariance is None:
            return self.variance * vector
        return matvec(self.covariance, vector)

    def compact(self, wanted: Bools) -> Iterator[tuple[Ints, Ints, "Points"]]:
        """Yield the wanted points in blocks that hold only included results, as (rows, columns, block)."""
        for correlated in (False, True):
            chosen = wanted & (self.correlated == correlated)
            for size in np.unique(self.n[chosen]):
                rows = np.flatnonzero(chosen & (self.n == size))
                columns = np.nonzero(self.included[rows])[1].reshape(len(rows), size)
                at = rows[:, None], columns
                covariance = None
                if self.covariance is not None and correlated:
                    pairs = rows[:, None, None], columns[:, :, None], columns[:, None, :]
                    covariance = self.covariance[pairs]
                yield rows, columns, Points(self.x[at], self.variance[at], self.included[at], covariance)


def total(values: Floats) -> Floats:
    """Return the sum of each row, always taken from left to right."""
    if len(values) == 1:  # numpy would sum a single row in another order.
        return values.cumsum(axis=1)[:, -1]
    sums: Floats = np.asfortranarray(values).sum(axis=1)
    return sums


def total_of_products(first: Floats, second: Floats) -> Floats:
    """Return the sum of each row of first·second, without building the array of products."""
    if len(first) == 1:  # numpy would sum a single row in another order.
        return total_of_products(np.repeat(first, 2, axis=0), np.repeat(second, 2, axis=0))[:1]
    sums: Floats = np.einsum("ij,ij->i", np.asfortranarray(first), np.asfortranarray(second))
    return sums


def others(values: Floats) -> Floats:
    """Return for each entry the sum of the rest of its row. It keeps its digits beside a far larger entry."""
    rest = total(values)[:, None] - values
    largest = np.arange(len(values)), heaviest(values)
    without = values.copy(order="F")
    without[largest] = 0
    rest[largest] = total(without)
    return rest


def column_of(values: Floats | Ints, wanted: Floats | Ints) -> Ints:
    """Return the last column in which each row holds its wanted value."""
    # argmax is slow along short rows, so this takes the largest of the matching column numbers.
    columns = np.arange(values.shape[1], dtype=np.min_scalar_type(values.shape[1]))
    places = (values == wanted[:, None]).view(np.uint8) * columns
    last: Ints = places.max(axis=1).astype(np.intp)
    return last


def heaviest(values: Floats) -> Ints:
    """Return the column in which each row has its largest absolute value."""
    sizes = np.abs(values)
    return column_of(sizes, sizes.max(axis=1))


def pick(values: Floats, columns: Ints) -> Floats:
    """Return one entry of each row, from the given column."""
    if values.flags.f_contiguous:
        return values.ravel(order="F").take(columns * len(values) + np.arange(len(values)))
    return values[np.arange(len(values)), columns]


def outer(values: NDArray[Any]) -> NDArray[Any]:
    """Return each row's outer product with itself."""
    product: NDArray[Any] = values[:, :, None] * values[:, None, :]
    return product


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    """Return each matrix times its vector."""
    return (matrices @ np.ascontiguousarray(vectors)[:, :, None])[:, :, 0]


def diagonal(matrices: Floats) -> Floats:
    """Return the diagonal of each matrix. Writing into it changes the matrices."""
    view: Floats = np.einsum("pii->pi", matrices)
    return view


def with_diagonal(matrices: Floats, values: Floats | float) -> Floats:
    """Return a copy of the matrices with another diagonal."""
    result = matrices.copy()
    diagonal(result)[...] = values
    return result


def positive_definite(covariance: Floats) -> Bools:
    """Return whether each matrix is positive definite, by more than rounding."""
    scale = np.sqrt(diagonal(covariance))
    shifted = with_diagonal(covariance / outer(scale), 1 - _SMALLEST_EIGENVALUE)
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:  # The quick test does not say which of the matrices has failed.
        definite: Bools = np.linalg.eigvalsh(shifted)[:, 0] > 0
        return definite
    return np.ones(len(covariance), dtype=bool)


def slices(length: int, cost: int, budget: int) -> Iterator[slice]:
    """Cut `length` items of `cost` elements each into slices of about `budget` elements."""
    step = max(1, budget // max(1, cost))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))
