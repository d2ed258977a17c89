"""Weighted sums of results, and their variances.

A reference value, a lab's mean and the difference of the two are all weighted sums of results. A link builds
its reference value from such sums of its parent, so they must be carried from one comparison to the next.

`Sums` is a matrix with a row for each sum and a column for each result of the batch. Nearly all weights are
0, and only the others are stored. Sums are added, subtracted and picked like the rows of any matrix.
To find variances, the sums are sorted into blocks. Each block gets a dense V of the results that it touches.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kcstats.stats.linear.covariance import Errors
from kcstats.stats.linear.indexing import Members, numbered, same_shapes
from kcstats.stats.points import Bools, Floats, Ints, slices

Sums = Any  # a scipy.sparse.csr_array

# Each artefact of a child has results of its own. So fewer sums in a block of `variances` make its V smaller.
_MOST_SUMS = 100
_MOST_ELEMENTS = 200_000  # This many elements of V are built at once, because they fit the processor's cache.


class Terms(NamedTuple):
    """Terms of weighted sums: the sum number `owner[k]` holds `weight[k]` times the result `row[k]`."""

    owner: Ints
    row: Ints
    weight: Floats


def sums_of(terms: Sequence[Terms], count: int, width: int) -> Sums:
    """Return the `count` sums that have these terms. `width` is the number of results that they could use."""
    owner, row, weight = (np.concatenate(parts) for parts in zip(*terms, strict=True))
    return sparse.csr_array((weight, (owner, row)), shape=(count, width))


def single_results(rows: Ints, width: int) -> Sums:
    """Return a sum for each of the results, which holds that result alone."""
    count = len(rows)
    return sparse.csr_array((np.ones(count), rows, np.arange(count + 1)), shape=(count, width))


def scaled(factors: Floats, sums: Sums) -> Sums:
    """Return each sum multiplied by its factor."""
    weights = sums.data * np.repeat(factors, np.diff(sums.indptr))
    return sparse.csr_array((weights, sums.indices, sums.indptr), shape=sums.shape)


def added_up(sums: Sums, terms: Terms, count: int) -> Sums:
    """Return `count` weighted sums of sums. Here `terms.row` picks one of the `sums`, and not a result."""
    totals = sums_of([terms], count, sums.shape[0]) @ sums
    totals.sort_indices()  # scipy adds sorted sums faster
    return totals


def stacked(*parts: Sums) -> Sums:
    """Return the sums of all the parts, one part after the other."""
    return sparse.vstack(parts, format="csr")


class TouchedResults:
    """The results that the sums of each block use. `block` has the number of each sum's block."""

    def __init__(self, sums: Sums, block: Ints) -> None:
        # All weights count as 1 here, so that those of different sums cannot cancel.
        ones = sparse.csr_array((np.ones(sums.nnz), sums.indices, sums.indptr), shape=sums.shape)
        each_sum = Terms(block, np.arange(len(block)), np.ones(len(block)))
        self._touched = added_up(ones, each_sum, block.max(initial=-1) + 1)
        self.sizes: Ints = np.diff(self._touched.indptr)

    def of(self, blocks: Ints) -> Ints:
        """Return a sorted row with the results of each of these blocks, which must have the same size."""
        places = self._touched.indptr[blocks, None] + np.arange(self.sizes[blocks[0]])
        rows: Ints = self._touched.indices[places].astype(np.intp)
        return rows

    def count(self, flags: Bools) -> Floats:
        """Return how many of each block's results have their flag set."""
        counts: Floats = self._touched.sign() @ flags
        return counts


@dataclass(frozen=True)
class _DenseBlocks:
    """Blocks of the same shape, with the weights of their sums written out."""

    members: Ints  # (blocks, sums)
    rows: Ints  # (blocks, results)
    weights: Floats  # (blocks, sums, results)
    evaluated: Ints  # (blocks,)

    def covariances(self, errors: Errors) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield a slice of columns, with those columns of the labs' own covariance and of V.

        Nearly always there is one slice. Only a V of hundreds of results comes in several.
        """
        size = self.rows.shape[1]
        for columns in slices(size, size, _MOST_ELEMENTS):
            own = errors.own_covariance(self.rows, self.evaluated, columns)
            yield columns, own, errors.covariance(own, self.rows, columns)


def _dense_blocks(sums: Sums, block: Ints, evaluated: Ints) -> Iterator[_DenseBlocks]:
    """Yield all blocks, in chunks of the same shape."""
    members, touched = Members(block), TouchedResults(sums, block)
    for blocks in same_shapes(np.flatnonzero(members.sizes), members.sizes, touched.sizes):
        chosen = members.of(blocks)
        rows = touched.of(blocks)
        yield _DenseBlocks(chosen, rows, _dense_weights(sums, chosen, rows), evaluated[chosen[:, 0]])


def _dense_weights(sums: Sums, members: Ints, rows: Ints) -> Floats:
    """Return the weights that each block's member sums give to its `rows`."""
    (n_blocks, n_sums) = members.shape
    n_results = rows.shape[1]
    width = sums.shape[1]
    terms = terms_of(sums, members.ravel())
    block = terms.owner // n_sums
    # With the block's number in front, the results of all blocks form one sorted list that can be searched.
    keys = (np.arange(n_blocks)[:, None] * width + rows).ravel()
    column = np.searchsorted(keys, block * width + terms.row) - block * n_results
    weights = np.zeros((n_blocks * n_sums, n_results))
    weights[terms.owner, column] = terms.weight
    return weights.reshape(n_blocks, n_sums, n_results)


def terms_of(sums: Sums, chosen: Ints) -> Terms:
    """Return the terms of the chosen sums. scipy's own indexing is too slow for thousands of small calls."""
    starts = sums.indptr[chosen]
    lengths = sums.indptr[chosen + 1] - starts
    owner = np.repeat(np.arange(len(chosen)), lengths)
    place_in_sum = np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
    stored_at = starts[owner] + place_in_sum
    return Terms(owner, sums.indices[stored_at], sums.data[stored_at])


def variances(errors: Errors, sums: Sums, block: Ints, evaluated: Ints) -> tuple[Floats, Floats]:
    """Return the variance aᵀVa of each sum, and its variance aᵀV₀a with a perfect transfer standard.

    Args:
        errors: The errors of the results.
        sums: The weighted sums.
        block: A label for each sum. Sums that touch much the same results should have the same label, so
            that their V is built only once. The labels decide the speed, and not the variances.
        evaluated: For each sum, the comparison that is being evaluated. It is the same within a block.
    """
    variance = np.zeros(len(block))
    ideal_variance = np.zeros(len(block))
    for dense in _dense_blocks(sums, _split_large_blocks(block), evaluated):
        a = dense.weights
        ideal_a = a * errors.base_share(dense.rows)[:, None, :]
        for columns, own, covariance in dense.covariances(errors):
            variance[dense.members] += ((a @ covariance) * a[:, :, columns]).sum(axis=2)
            ideal_variance[dense.members] += ((ideal_a @ own) * ideal_a[:, :, columns]).sum(axis=2)
    return variance, ideal_variance


def covariance_matrices(
    errors: Errors, sums: Sums, block: Ints, evaluated: Ints
) -> Iterator[tuple[Ints, Floats]]:
    """Yield the numbers of the sums in some blocks, and the covariance matrix A·V·Aᵀ of each block's sums."""
    for dense in _dense_blocks(sums, block, evaluated):
        a = dense.weights
        matrices = np.zeros((*dense.members.shape, dense.members.shape[1]))
        for columns, _, covariance in dense.covariances(errors):
            matrices += a @ covariance @ a[:, :, columns].swapaxes(1, 2)
        yield dense.members, matrices


def _split_large_blocks(block: Ints) -> Ints:
    """Return new block numbers, so that no block has more than `_MOST_SUMS` sums."""
    order = np.argsort(block, kind="stable")
    place_in_block = np.empty_like(order)
    start_of_block = np.searchsorted(block[order], block[order])
    place_in_block[order] = np.arange(len(block)) - start_of_block
    return numbered(block, place_in_block // _MOST_SUMS)
