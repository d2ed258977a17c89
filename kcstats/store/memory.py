"""Parts that are never written to disk, for `check` and `evaluate`."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from kcstats.store.lake import Facts
from kcstats.tables.declare import Table
from kcstats.tables.frames import Frames


class Memory:
    """`Parts` in this process."""

    def __init__(self) -> None:
        self._frames: dict[str, Frames] = {}
        self._facts: dict[str, Facts] = {}

    def has(self, key: str) -> bool:
        return key in self._facts

    def facts(self, key: str) -> Facts:
        return self._facts[key]

    def read(self, keys: Iterable[str], *tables: Table) -> Frames:
        parts = [self._frames[key] for key in keys]
        return {
            table.name: pl.concat(found, rechunk=True)
            for table in tables
            if (found := [part[table.name] for part in parts if table.name in part])
        }

    def write(self, key: str, frames: Frames, facts: Mapping[str, Any] | None = None) -> None:
        self._frames[key] = {name: frame for name, frame in frames.items() if frame.height}
        # Nothing here is reused or can be damaged, so the key will do for a checksum.
        checksums = {f"{name}.parquet": key for name in self._frames[key]}
        self._facts[key] = {**(facts or {}), "checksums": checksums}
