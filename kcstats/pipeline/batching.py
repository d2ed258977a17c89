"""Cut the archive into batches, so that an edit disturbs only its own.

A comparison must be validated whole, and analysed with its family. So bundles that hold or link to the
same comparison are kin, and stay together. Which those are is known only once they have been read: the
first cut rests on a guess, and `build` cuts again if that was wrong.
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
    """What the last run found; else a file is named after its comparison, and a manifest names the parent."""

    def guess(bundle: Bundle) -> list[str]:
        manifests = [file.content() for file in bundle if file.kind == "manifest" and file.sha256]
        parents = [name.decode(errors="replace") for text in manifests for name in _LINKED_TO.findall(text)]
        return [*(file.stem for file in bundle if file.kind == "results"), *parents]

    return {
        bundle[0].path: known[bundle[0].path] if bundle[0].path in known else guess(bundle)
        for bundle in bundles
    }


def cut(bundles: Sequence[Bundle], ties: Ties) -> list[Batch]:
    """The cuts fall after files whose names hash low, so they stay put when other files come and go."""
    sizes = [_size(bundle) for bundle in bundles]
    aim = BATCH_BYTES
    while aim > _LEAST_BATCH_BYTES and sum(sizes) < _FEWEST_BATCHES * aim:
        aim //= 2
    batches: list[list[int]] = [[]]
    size = 0
    for kin in _kin(bundles, ties):
        own = sum(sizes[index] for index in kin)
        batches[-1] += kin
        size += own
        lot = int.from_bytes(hashlib.sha256(bundles[kin[0]][0].path.encode()).digest()[:4]) / 2**32
        if size >= 1.5 * aim or (size >= 0.7 * aim and lot < own / (0.3 * aim)):
            batches.append([])
            size = 0
    return [tuple(bundles[index] for index in sorted(batch)) for batch in batches if batch]


def _size(bundle: Bundle) -> int:
    """A companion is only read, where results are analysed too."""
    return _BYTES_PER_BUNDLE + sum(file.size if file.kind == "results" else file.size // 4 for file in bundle)


def _kin(bundles: Sequence[Bundle], ties: Ties) -> list[list[int]]:
    """The bundles' indices in groups that share no comparison, each at the place of its first member."""
    leader = list(range(len(bundles)))

    def find(index: int) -> int:
        while leader[index] != index:
            leader[index] = leader[leader[index]]
            index = leader[index]
        return index

    first_seen: dict[str, int] = {}
    for index, bundle in enumerate(bundles):
        for name in ties[bundle[0].path]:
            low, high = sorted((find(first_seen.setdefault(name, index)), find(index)))
            leader[high] = low
    groups: dict[int, list[int]] = {}
    for index in range(len(bundles)):
        groups.setdefault(find(index), []).append(index)
    return list(groups.values())
