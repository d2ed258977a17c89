"""Parts that are never written to disk, for `check` and `evaluate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from kcstats.store.lake import Facts
from kcstats.store.parquet import decoded, encoded
from kcstats.tables.declare import Table
from kcstats.tables.frames import Frames, empty


class Memory:
    """`PartStore` in this process. Packed as Parquet they take a tenth of the room, and a little time."""

    def __init__(self, packed: bool = False) -> None:
        self._packed = packed
        self._tables: dict[tuple[str, str], pl.DataFrame | bytes] = {}
        self._facts: dict[str, Facts] = {}

    def has(self, key: str) -> bool:
        return key in self._facts

    def facts(self, key: str) -> Facts:
        return self._facts[key]

    def read(self, keys: Sequence[str], *tables: Table) -> Frames:
        def each(table: Table) -> list[pl.DataFrame]:
            kept = [self._tables[key, table.name] for key in keys if (key, table.name) in self._tables]
            return [decoded(rows, table) if isinstance(rows, bytes) else rows for rows in kept]

        return {table.name: pl.concat(each(table) or [empty(table)], rechunk=True) for table in tables}

    def write(self, key: str, frames: Frames, facts: Mapping[str, Any] | None = None) -> None:
        names = [name for name, frame in frames.items() if frame.height]
        for name in names:
            self._tables[key, name] = encoded(frames[name]) if self._packed else frames[name]
        # Nothing here is reused or can be damaged, so the key will do for a checksum.
        self._facts[key] = {**(facts or {}), "checksums": {f"{name}.parquet": key for name in names}}
