"""Small tools that number things, find them again, and sort them into blocks of the same shape."""

from collections.abc import Iterator

import numpy as np

from kcstats.stats.points import Bools, Floats, Ints, slices

NOT_FOUND = -1
_ELEMENTS_AT_ONCE = 200_000  # Square matrices with this many elements in all fit the processor's cache.


def numbered(*labels: Ints) -> Ints:
    """Return a number for each distinct combination of the labels, counted from 0 in their sorted order."""
    number = np.zeros(len(labels[0]), dtype=np.intp)
    for label in labels:
        combination = number * (label.max(initial=0) + 1) + label
        number = np.unique(combination, return_inverse=True)[1]
    return number


def first_places(labels: Ints) -> Ints:
    """Return the place at which each distinct label first occurs, in the sorted order of the labels."""
    places: Ints = np.unique(labels, return_index=True)[1]
    return places


def find(keys: Ints, wanted: Ints) -> Ints:
    """Return the place of each wanted key among the sorted `keys`, or `NOT_FOUND`."""
    if not len(keys):
        return np.full(wanted.shape, NOT_FOUND)
    place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[place] == wanted, place, NOT_FOUND)


def sum_by(labels: Ints, values: Floats | Bools, count: int = 0) -> Floats:
    """Return the sum of the values that have each label, for at least `count` labels."""
    return np.asarray(np.bincount(labels, values, minlength=count), dtype=np.float64)


def any_by(labels: Ints, flags: Bools) -> Bools:
    """Return for each label whether any flag that has this label is true."""
    return sum_by(labels, flags) > 0


def same_label(labels: Ints) -> Bools:
    """Return for each row of labels a square matrix that says which two of them are equal."""
    equal: Bools = labels[:, :, None] == labels[:, None, :]
    return equal


class Members:
    """The members of each block, given the number of the block to which each item belongs."""

    def __init__(self, block: Ints) -> None:
        self.sizes: Ints = np.bincount(block)
        self._order = np.argsort(block, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes

    def of(self, blocks: Ints) -> Ints:
        """Return a row with the items of each of these blocks, which must have the same size."""
        size = self.sizes[blocks[0]]
        items: Ints = self._order[self._starts[blocks, None] + np.arange(size)]
        return items


def same_shapes(blocks: Ints, *sizes: Ints) -> Iterator[Ints]:
    """Yield the blocks in chunks that agree in each of the `sizes`, and that need little memory.

    Blocks are never padded to a common size. Padding would change the order of their sums, and the last
    digit of a result would then depend on the other comparisons in the archive.
    """
    shape = numbered(*(size[blocks] for size in sizes))
    for number in np.unique(shape):
        alike = blocks[shape == number]
        side = max(int(size[alike[0]]) for size in sizes)
        for chunk in slices(len(alike), side * side, _ELEMENTS_AT_ONCE):
            yield alike[chunk]
