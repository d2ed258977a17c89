"""Cut the archive into batches, so that an edit makes only one batch be computed again.

A comparison must be validated as a whole, and analysed with its family. So bundles of files that hold or link
to the same comparison stay together. Which bundles those are is known only after reading them. The first cut
therefore rests on a guess, and `build` cuts again if the guess was wrong.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence

from kcstats.ingest.discover import Bundle

Batch = tuple[Bundle, ...]
Ties = Mapping[str, Sequence[str]]  # the comparisons that each bundle holds or links to, by its first path
BATCH_BYTES = 8 * 2**20  # at most; about 100,000 results
_LEAST_BATCH_BYTES = 2**19  # below this, a batch costs more than its results do
_FEWEST_BATCHES = 4  # of an archive that is large enough: they share the cores, and an edit stores one
_BYTES_PER_BUNDLE = 4096  # what one costs, however small
_LINKED_TO = re.compile(rb"""^\s*linked_to\s*=\s*["']([^"'\n]+)""", re.MULTILINE)


def guess_ties(bundles: Sequence[Bundle], known: Ties) -> Ties:
    """Return the comparisons of each bundle: those that the last run found, or else a guess."""

    ties = {}
    for bundle in bundles:
        path = bundle[0].path
        ties[path] = known[path] if path in known else _guessed_comparisons(bundle)
    return ties


def _guessed_comparisons(bundle: Bundle) -> list[str]:
    """Guess that a results file is named after its comparison, and that a manifest names the parent."""
    names = [file.stem for file in bundle if file.kind == "results"]
    for file in bundle:
        if file.kind == "manifest" and file.sha256:
            names += [name.decode(errors="replace") for name in _LINKED_TO.findall(file.content())]
    return names


def cut(bundles: Sequence[Bundle], ties: Ties) -> list[Batch]:
    """Return the batches.

    Where a cut falls depends on the names of the files there, so the cuts stay in place when other files come
    and go.
    """
    sizes = [_size(bundle) for bundle in bundles]
    target = BATCH_BYTES
    while target > _LEAST_BATCH_BYTES and sum(sizes) < _FEWEST_BATCHES * target:
        target //= 2
    batches: list[list[int]] = [[]]
    size = 0
    for related in _related_groups(bundles, ties):
        group_size = sum(sizes[index] for index in related)
        batches[-1] += related
        size += group_size
        # From 0.7 of the target on, a cut is drawn by lot, with a chance that grows with the group's size.
        drawn = _lot(bundles[related[0]][0].path) < group_size / (0.3 * target)
        if size >= 1.5 * target or (size >= 0.7 * target and drawn):
            batches.append([])
            size = 0
    return [tuple(bundles[index] for index in sorted(batch)) for batch in batches if batch]


def _lot(path: str) -> float:
    """Return a number from 0 to 1 that looks random, but depends on the path alone."""
    return int.from_bytes(hashlib.sha256(path.encode()).digest()[:4]) / 2**32


def _size(bundle: Bundle) -> int:
    """Return the work that a bundle causes, in bytes.

    A companion table counts less, since it is not analysed.
    """
    return _BYTES_PER_BUNDLE + sum(file.size if file.kind == "results" else file.size // 4 for file in bundle)


def _related_groups(bundles: Sequence[Bundle], ties: Ties) -> list[list[int]]:
    """Return the indices of the bundles, in groups that share no comparison with one another."""
    first_of_group = list(range(len(bundles)))

    def find(index: int) -> int:
        while first_of_group[index] != index:
            first_of_group[index] = first_of_group[first_of_group[index]]
            index = first_of_group[index]
        return index

    first_seen: dict[str, int] = {}
    for index, bundle in enumerate(bundles):
        for name in ties[bundle[0].path]:
            low, high = sorted((find(first_seen.setdefault(name, index)), find(index)))
            first_of_group[high] = low
    groups: dict[int, list[int]] = {}
    for index in range(len(bundles)):
        groups.setdefault(find(index), []).append(index)
    return list(groups.values())
