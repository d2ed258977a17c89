"""Keys of text as integers.

Sorting and joining texts is slow. So each label is replaced by its rank among its column's labels, and the
ranks of a key are packed into one integer, as the digits of a number are.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from kcstats.stats.points import Ints
from kcstats.tables.frames import run_starts


class Ranks(NamedTuple):
    """Each row's rank, from 0 to below `size`."""

    ranks: Ints
    size: int


def ranks_of(column: pl.Series, sort_key: Callable[[str], Any]) -> Ranks:
    """The ranks of a column without blanks. Labels with the same `sort_key` have the same rank."""
    # Points come in long runs, which are cheaper to skip than to look up. Labs do not.
    starts = None if column.name == "lab" else run_starts(column).arg_true()
    heads = column if starts is None else column.gather(starts)
    labels = heads.unique().to_list()
    if len(labels) < 2:
        return Ranks(np.zeros(len(column), dtype=np.int64), 1)
    labels.sort(key=sort_key)
    keys = [sort_key(label) for label in labels]
    rank_of_label = np.cumsum([False, *(one != other for one, other in pairwise(keys))])
    ranks = rank_of_label[heads.cast(pl.Enum(labels)).to_physical().to_numpy()]
    if starts is not None:
        ranks = np.repeat(ranks, np.diff(starts.to_numpy(), append=len(column)))
    return Ranks(ranks, len(labels))


def packed(first: Ranks, *others: Ranks) -> Ranks:
    """Ranks that sort as the first do, and where those are equal as the others do."""
    key, count = first
    for other in others:
        if other.size == 1:
            continue
        if count * other.size >= 2**62:  # close the gaps, to make room
            levels, key = np.unique(key, return_inverse=True)
            count = len(levels)
        key, count = key * other.size + other.ranks, count * other.size
    return Ranks(key, count)
