"""Linear functions of results, as the rows of a sparse matrix, and their variances.

A link touches a few results of several comparisons, and no two links need have the same shape. Sparse
rows let them all go through at once. Each row is kept sorted and summed by itself, so that other rows
never change its last bit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kcstats.stats.points import Floats, Ints, slices

Forms = Any  # a scipy.sparse.csr_array, with a row for each function
SUBTRACTED = "subtracted"  # the kind of loading whose variance counts negative
_BLOCK_ELEMENTS = 200_000


def forms_of(form: Ints, column: Ints, coefficient: Floats, shape: tuple[int, int]) -> Forms:
    """Forms from their terms, which come in the order of `form`. Terms in one column are not yet added."""
    ends = np.cumsum(np.bincount(form, minlength=shape[0]))
    return sparse.csr_array((coefficient, column, np.concatenate([[0], ends])), shape=shape)


def each_alone(columns: Ints, width: int, coefficient: Floats | float = 1.0) -> Forms:
    """The forms that have one term each."""
    count = len(columns)
    return sparse.csr_array(
        (np.full(count, coefficient), columns, np.arange(count + 1)), shape=(count, width)
    )


def mix(coefficients: Forms, forms: Forms) -> Forms:
    """Linear combinations of forms."""
    mixed = coefficients @ forms
    mixed.sort_indices()
    return mixed


def summed(form: Ints, column: Ints, terms: Floats, shape: tuple[int, int]) -> Forms:
    """As `forms_of`, with each column's terms added. A product adds them in order, which a sort would not."""
    return mix(forms_of(form, column, terms, shape), each_alone(np.arange(shape[1]), shape[1]))


def added(first: Forms, second: Forms) -> Forms:
    """The sums, row by row."""
    result = first + second
    result.sort_indices()
    return result


def stacked(*parts: Forms) -> Forms:
    """The rows of all the parts."""
    return sparse.vstack(parts, format="csr")


def form_of_term(forms: Forms) -> Ints:
    """The row of each stored coefficient."""
    return np.repeat(np.arange(forms.shape[0]), np.diff(forms.indptr))


def sum_by(label: Ints, terms: Floats, count: int) -> Floats:
    """The sum of each label's terms, taken in their order."""
    return np.asarray(np.bincount(label, terms, minlength=count), dtype=np.float64)


def same_shapes(*sizes: Ints) -> Iterator[Ints]:
    """The places at which all the sizes are alike, in runs whose square matrices fit the cache."""
    order = np.lexsort(sizes)
    changes = np.flatnonzero(np.any([np.diff(size[order]) for size in sizes], axis=0)) + 1
    for alike in np.split(order, changes) if len(order) else []:
        side = int(sum(size[alike[0]] for size in sizes))
        for part in slices(len(alike), side * side, _BLOCK_ELEMENTS):
            yield alike[part]


def runs(starts: Ints, length: int) -> Ints:
    """A row of `length` consecutive places from each start."""
    return starts[:, None] + np.arange(length)


@dataclass(frozen=True)
class Loadings:
    """Forms, written in independent errors of variance 1. Each kind of error has a matrix of its own."""

    count: int
    kinds: dict[str, Forms]

    @cached_property
    def variance(self) -> Floats:
        variance = np.zeros(self.count)
        for kind, matrix in self.kinds.items():
            variance += _sign(kind) * _row_sums(matrix, matrix.data**2)
        return variance

    def covariance_with(self, others: "Loadings", chosen: Ints) -> Floats:
        """Of each form with its `chosen` one among the others."""
        covariance = np.zeros(self.count)
        for kind, matrix in self.kinds.items():
            if kind in others.kinds and matrix.nnz:
                theirs = others.kinds[kind][chosen[form_of_term(matrix)], matrix.indices]
                covariance += _sign(kind) * _row_sums(matrix, matrix.data * theirs)
        return covariance

    def covariances(self, blocks: Ints) -> Floats:
        """The covariance matrix of the forms in each row of `blocks`."""
        count, size = blocks.shape
        found = np.zeros((count, size, size))
        for kind, matrix in self.kinds.items():
            by_error = matrix[blocks.ravel()].tocsc()
            block, place = np.divmod(by_error.indices, size)
            # An error that several blocks share is split among them, which keeps the product within blocks.
            starts = np.zeros(by_error.nnz + 1, dtype=bool)
            starts[by_error.indptr] = True
            starts[1:-1] |= block[1:] != block[:-1]
            bounds = np.flatnonzero(starts)
            errors = len(bounds) - 1
            left = sparse.csc_array((by_error.data, by_error.indices, bounds), shape=(count * size, errors))
            right = sparse.csr_array((by_error.data, place, bounds), shape=(errors, size))
            found += _sign(kind) * (left.tocsr() @ right).toarray().reshape(found.shape)
        return found


def _sign(kind: str) -> int:
    return -1 if kind == SUBTRACTED else 1


def _row_sums(matrix: Forms, terms: Floats) -> Floats:
    return sum_by(form_of_term(matrix), terms, matrix.shape[0])
