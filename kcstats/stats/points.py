"""A dense block of points with the same number of results, and exact sums over it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]

_SMALLEST_EIGENVALUE = 1e-12  # of a correlation matrix; below it, r = 1 would pass by rounding


@dataclass(frozen=True)
class Points:
    """Arrays of shape (points, results). Column-major ones sum fastest."""

    x: Floats
    variance: Floats
    included: Bools
    covariance: Floats | None = None  # (points, results, results), with `variance` on the diagonal

    def take(self, rows: Ints | slice) -> "Points":
        covariance = None if self.covariance is None else self.covariance[rows]
        return Points(self.x[rows], self.variance[rows], self.included[rows], covariance)

    def including(self, included: Bools) -> "Points":
        return self if included is self.included else replace(self, included=included)

    @cached_property
    def all_included(self) -> bool:
        return bool(self.included.all())

    @cached_property
    def n(self) -> Ints:
        """The size of the included set."""
        if self.all_included:
            return np.full(len(self.x), self.x.shape[1], dtype=np.int32)
        count: Ints = self.included.sum(axis=1, dtype=np.int32)
        return count

    @property
    def dof(self) -> Floats:
        return (self.n - 1).astype(np.float64)

    @cached_property
    def counted_variance(self) -> Floats:
        """Infinite outside the included set."""
        return self.variance if self.all_included else np.where(self.included, self.variance, np.inf)

    @cached_property
    def best_variance(self) -> Floats:
        """That of the most precise included result."""
        least: Floats = self.counted_variance.min(axis=1)
        return least

    @cached_property
    def best(self) -> Ints:
        """Its column."""
        return column_of(self.counted_variance, self.best_variance)

    @cached_property
    def centre(self) -> Floats:
        """Its value. Subtracting that first keeps shared leading digits out of sums."""
        return pick(self.x, self.best)

    @cached_property
    def centred(self) -> Floats:
        return self.x - self.centre[:, None]

    @property
    def sample_variance(self) -> Floats:
        """Of the included values."""
        values = self.centred * self.included
        residuals = (values - (total(values) / self.n)[:, None]) * self.included
        return total(residuals**2) / (self.n - 1)

    @property
    def correlated(self) -> Bools:
        """Whether any two included results of a point are correlated."""
        if self.covariance is None:
            return np.zeros(len(self.x), dtype=bool)
        linked = (self.covariance != 0) & outer(self.included)
        more_than_diagonal: Bools = linked.sum(axis=(1, 2)) > self.n
        return more_than_diagonal

    @property
    def correlated_with_included(self) -> Bools:
        """Whether any result of a point, included or not, is correlated with an included one."""
        if self.covariance is None:
            return np.zeros(len(self.x), dtype=bool)
        linked = (self.covariance != 0) & self.included[:, None, :]
        more_than_diagonal: Bools = linked.sum(axis=(1, 2)) > self.n
        return more_than_diagonal

    def times_covariance(self, vector: Floats) -> Floats:
        """V·vector."""
        if self.covariance is None:
            return self.variance * vector
        return matvec(self.covariance, vector)

    def compact(self, wanted: Bools) -> Iterator[tuple[Ints, Ints, "Points"]]:
        """The wanted points' included results alone, as dense blocks: (rows, columns, block)."""
        n, correlated = self.n, self.correlated
        kind = 2 * n + correlated  # one number for each size, with or without correlations
        for code in np.unique(kind[wanted]):
            rows = np.flatnonzero(wanted & (kind == code))
            columns = np.nonzero(self.included[rows])[1].reshape(len(rows), code // 2)
            at = rows[:, None], columns
            covariance = None
            if self.covariance is not None and code % 2:
                covariance = self.covariance[rows[:, None, None], columns[:, :, None], columns[:, None, :]]
            yield rows, columns, Points(self.x[at], self.variance[at], self.included[at], covariance)


def total(values: Floats) -> Floats:
    """Row sums, always taken left to right, so that other points never change a point's last bit."""
    if len(values) == 1:
        return values.cumsum(axis=1)[:, -1]
    sums: Floats = np.asfortranarray(values).sum(axis=1)
    return sums


def total_of_products(first: Floats, second: Floats) -> Floats:
    """The row sums of first·second, without that array. Other points never change a last bit here either."""
    if len(first) == 1:  # numpy would sum a single row in another order
        return total_of_products(np.repeat(first, 2, axis=0), np.repeat(second, 2, axis=0))[:1]
    sums: Floats = np.einsum("ij,ij->i", np.asfortranarray(first), np.asfortranarray(second))
    return sums


def others(values: Floats) -> Floats:
    """For each entry, the sum of the rest of its row. Exact even when one entry dwarfs the rest."""
    rest = total(values)[:, None] - values
    largest = np.arange(len(values)), heaviest(values)
    without = values.copy(order="F")
    without[largest] = 0
    rest[largest] = total(without)
    return rest


def column_of(values: Floats | Ints, wanted: Floats | Ints) -> Ints:
    """The last column in which each row holds its wanted value. argmax is slow across short rows."""
    columns = np.arange(values.shape[1], dtype=np.min_scalar_type(values.shape[1]))
    places = (values == wanted[:, None]).view(np.uint8) * columns
    last: Ints = places.max(axis=1).astype(np.intp)
    return last


def heaviest(values: Floats) -> Ints:
    """The column of each row's largest modulus."""
    sizes = np.abs(values)
    return column_of(sizes, sizes.max(axis=1))


def pick(values: Floats, columns: Ints) -> Floats:
    """One entry of each row."""
    if values.flags.f_contiguous:
        return values.ravel(order="F").take(columns * len(values) + np.arange(len(values)))
    return values[np.arange(len(values)), columns]


def outer(values: NDArray[Any]) -> NDArray[Any]:
    """Each row's outer product with itself."""
    product: NDArray[Any] = values[:, :, None] * values[:, None, :]
    return product


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return (matrices @ np.ascontiguousarray(vectors)[:, :, None])[:, :, 0]


def diagonal(matrices: Floats) -> Floats:
    """Return the diagonal of each matrix. Writing into it changes the matrices."""
    view: Floats = np.einsum("pii->pi", matrices)
    return view


def with_diagonal(matrices: Floats, values: Floats | float) -> Floats:
    """A copy of the matrices with another diagonal."""
    result = matrices.copy()
    diagonal(result)[...] = values
    return result


def positive_definite(covariance: Floats) -> Bools:
    """For each matrix, and by more than rounding."""
    scale = np.sqrt(diagonal(covariance))
    shifted = with_diagonal(covariance / outer(scale), 1 - _SMALLEST_EIGENVALUE)
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        definite: Bools = np.linalg.eigvalsh(shifted)[:, 0] > 0
        return definite
    return np.ones(len(covariance), dtype=bool)


def slices(length: int, cost: int, budget: int) -> Iterator[slice]:
    """Cut `length` items of `cost` elements each into runs of about `budget` elements."""
    step = max(1, budget // max(1, cost))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))
