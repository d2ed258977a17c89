"""Cut the archive into batches, so that an edit disturbs only its own."""

import hashlib
from collections.abc import Iterable, Sequence

from kcstats.ingest.discover import Bundle

Batch = tuple[Bundle, ...]
BATCH_BYTES = 8 * 2**20  # about 100,000 results
_BYTES_PER_FILE = 4096  # what a file costs, however small


def cut(bundles: Sequence[Bundle]) -> list[Batch]:
    """The cuts fall after files whose names hash low, so they stay put when other files come and go."""
    batches: list[Batch] = []
    current: list[Bundle] = []
    size = 0
    for bundle in bundles:
        own = sum(file.size + _BYTES_PER_FILE for file in bundle)
        current.append(bundle)
        size += own
        lot = int.from_bytes(hashlib.sha256(bundle[0].path.encode()).digest()[:4]) / 2**32
        if size >= 1.5 * BATCH_BYTES or (size >= 0.7 * BATCH_BYTES and lot < own / (0.3 * BATCH_BYTES)):
            batches.append(tuple(current))
            current, size = [], 0
    return [*batches, tuple(current)] if current else batches


def join_overlapping(batches: Sequence[Batch], comparisons: Sequence[Iterable[str]]) -> list[Batch]:
    """Batches that share a comparison become one, since it must be validated and analysed whole."""
    leader = list(range(len(batches)))

    def find(index: int) -> int:
        while leader[index] != index:
            index = leader[index]
        return index

    first_seen: dict[str, int] = {}
    for index, names in enumerate(comparisons):
        for name in names:
            low, high = sorted((find(first_seen.setdefault(name, index)), find(index)))
            leader[high] = low
    joined: dict[int, Batch] = {}
    for index, batch in enumerate(batches):
        joined[find(index)] = joined.get(find(index), ()) + batch
    return list(joined.values())
