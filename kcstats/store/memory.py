"""Parts that are never written to disk, for `check` and `evaluate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from kcstats.store.lake import Facts
from kcstats.store.parquet import decoded, encoded
from kcstats.tables.declare import Table
from kcstats.tables.frames import Frames, empty


class Memory:
    """The `PartStore` in this process.

    If `packed`, the tables are kept as Parquet, which takes a tenth of the memory and a little time.
    """

    def __init__(self, packed: bool = False) -> None:
        self._packed = packed
        self._tables: dict[tuple[str, str], pl.DataFrame | bytes] = {}
        self._facts: dict[str, Facts] = {}

    def has(self, key: str) -> bool:
        """Return whether the part exists."""
        return key in self._facts

    def facts(self, key: str) -> Facts:
        """Return what was noted with the part."""
        return self._facts[key]

    def read(self, keys: Sequence[str], *tables: Table) -> Frames:
        """Return each table over all those parts. It has no rows if no part holds it."""

        def each(table: Table) -> list[pl.DataFrame]:
            kept = [self._tables[key, table.name] for key in keys if (key, table.name) in self._tables]
            return [decoded(rows, table) if isinstance(rows, bytes) else rows for rows in kept]

        return {table.name: pl.concat(each(table) or [empty(table)], rechunk=True) for table in tables}

    def write(self, key: str, frames: Frames, facts: Mapping[str, Any] | None = None) -> None:
        """Keep the frames as a part."""
        names = [name for name, frame in frames.items() if frame.height]
        for name in names:
            self._tables[key, name] = encoded(frames[name]) if self._packed else frames[name]
        # Nothing here is reused or can be damaged, so the key will do for a checksum.
        self._facts[key] = {**(facts or {}), "checksums": {f"{name}.parquet": key for name in names}}
