"""The lake: immutable parts, each a folder of Parquet tables named by the hash of what made it."""

import hashlib
import io
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcstats.store.files import read_json, storage_errors, sync
from kcstats.tables.declare import Table

if TYPE_CHECKING:
    from kcstats.tables.frames import Frames

_INDEX = "part.json"
_DRAFT = "draft-"


def key_of(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:30]


def number_of(key: str) -> int:
    """The key as tables hold it."""
    return int(key[:15], 16)


class Lake:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._parts = root / "parts"

    def has(self, key: str) -> bool:
        """Whether the part is there, whole."""
        folder = self._parts / key
        try:
            sizes = json.loads((folder / _INDEX).read_bytes())["files"]
            return all((folder / name).stat().st_size == size for name, size in sizes.items())
        except (OSError, ValueError):
            return False

    def facts(self, key: str) -> dict[str, Any]:
        """What was noted with the part. Under `rows` it may hold the rows of very small tables."""
        facts: dict[str, Any] = read_json(self._parts / key / _INDEX)
        return facts

    def files(self, keys: Iterable[str], table: Table) -> list[Path]:
        return [path for key in keys if (path := self._parts / key / f"{table.name}.parquet").exists()]

    def read(self, keys: Iterable[str], *tables: Table) -> "Frames":
        import polars as pl

        keys = list(keys)
        return {
            table.name: pl.concat(
                [pl.read_parquet(path.read_bytes(), columns=table.names) for path in paths], rechunk=True
            )
            for table in tables
            if (paths := self.files(keys, table))
        }

    def write(self, key: str, frames: "Frames", facts: Mapping[str, Any] | None = None) -> None:
        with self.drafting(key, dict(facts or {})) as folder:
            for name, frame in frames.items():
                if frame.height:
                    import polars as pl

                    buffer = io.BytesIO()  # so that a full disk is an OSError like any other
                    marked = frame.with_columns(part=pl.lit(number_of(key), pl.Int64))
                    marked.write_parquet(buffer, compression="lz4", statistics=False, row_group_size=122_880)
                    (folder / f"{name}.parquet").write_bytes(buffer.getbuffer())

    @contextmanager
    def drafting(self, key: str, facts: dict[str, Any]) -> Iterator[Path]:
        """Yields a folder to fill, which becomes the part. `facts` is stored as it stands by then."""
        draft, final = self._parts / f"{_DRAFT}{uuid.uuid4().hex}", self._parts / key
        try:
            with storage_errors(self.root):
                draft.mkdir(parents=True)
                yield draft
                sizes = {path.name: path.stat().st_size for path in draft.iterdir()}
                (draft / _INDEX).write_text(json.dumps(facts | {"files": sizes}), encoding="utf-8")
                for path in (*draft.iterdir(), draft):
                    sync(path)
                if final.exists() and not self.has(key):
                    shutil.rmtree(final)
                try:
                    draft.rename(final)
                except OSError:
                    if not self.has(key):  # else a task that a cluster ran twice got here first
                        raise
                sync(self._parts)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def remove_drafts(self) -> None:
        for folder in self._parts.glob(f"{_DRAFT}*"):
            shutil.rmtree(folder, ignore_errors=True)

    def keep_only(self, keys: set[str]) -> int:
        """Delete every other part, and return the bytes freed."""
        freed = 0
        for folder in self._parts.iterdir():
            if folder.name not in keys and folder.is_dir():
                freed += sum(path.stat().st_size for path in folder.iterdir())
                shutil.rmtree(folder)
        return freed
