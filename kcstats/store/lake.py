"""The lake holds the parts. A part is a folder of Parquet tables that never changes.

A part is named by the hash of what made it. Its `part.json` holds the checksum of each table, and a checksum
of itself. No table is used before its checksum has been tested.
"""

import json
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.store.files import (
    checksum,
    read_bytes,
    read_json,
    rename,
    sealed,
    storage_errors,
    sync,
    write_json,
)

if TYPE_CHECKING:
    from kcstats.tables.declare import Table
    from kcstats.tables.frames import Frames

Facts = dict[str, Any]
Constants = dict[str, Any]  # the value of each column that is the same in every row of a table
KEY_LENGTH = 30
# Loading a column into the database takes as long when it is empty or constant. These tables have a row for
# each result and many such columns, so their parts note which columns those are.
_LONG_TABLES = ("results", "assessments", "evidence")
FEWEST_ROWS_FOR_CONSTANTS = 50_000  # with fewer, making the table again would cost more than it saves
_INDEX = "part.json"
_DRAFT = "draft-"


class DamagedPartError(WorkspaceError):
    """A part is missing, or is not what was written."""


def part_key(*content: Any) -> str:
    """Return the key of the part that is made from this content."""
    return checksum(json.dumps(content).encode())[:KEY_LENGTH]


def fresh_key() -> str:
    """Return a key that no other part has, such as for the record of a run."""
    return uuid.uuid4().hex[:KEY_LENGTH]


def number_of(key: str) -> int:
    """Return the key as the number that tables hold."""
    return int(key[:15], 16)


def file_name(table: "Table") -> str:
    """Return the name of the table's file in a part."""
    return f"{table.name}.parquet"


class PartStore(Protocol):
    """Where the stages keep their work: the lake, or memory."""

    def has(self, key: str) -> bool:
        """Return whether the part exists and is undamaged."""

    def facts(self, key: str) -> Facts:
        """Return what was noted with the part. `rows` may hold the rows of very small tables."""

    def read(self, keys: Sequence[str], *tables: "Table") -> "Frames":
        """Return each table over all those parts. It has no rows if no part holds it."""

    def write(self, key: str, frames: "Frames", facts: Mapping[str, Any] | None = None) -> None:
        """Keep the frames as a part."""


class Lake:
    """The `PartStore` on disk. One object serves one command, and remembers which parts it has tested."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._parts = root / "parts"
        self._facts: dict[str, Facts] = {}
        self._tested: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Lake, (self.root,)

    def folder(self, key: str) -> Path:
        """Return the folder of a part, whether or not it exists."""
        return self._parts / key

    def stored(self) -> list[str]:
        """Return the keys of all parts, damaged or not."""
        folders = self._parts.iterdir() if self._parts.is_dir() else ()
        return sorted(path.name for path in folders if len(path.name) == KEY_LENGTH and path.is_dir())

    def has(self, key: str) -> bool:
        """Return whether the part exists and is undamaged."""
        return self.damage(key) is None

    def damage(self, key: str) -> str | None:
        """Return a sentence on what is wrong with the part, or None."""
        try:
            self.require(key)
        except DamagedPartError as error:
            return str(error)
        return None

    def require(self, key: str) -> None:
        """Test the whole part, and raise `DamagedPartError` if it fails."""
        if key not in self._tested:
            for name in self.facts(key)["files"]:
                self._content(key, name)
            self._tested.add(key)

    def facts(self, key: str) -> Facts:
        """Return what was noted with the part. `rows` may hold the rows of very small tables."""
        facts = self._facts.get(key)
        if facts is None:
            facts = read_json(self.folder(key) / _INDEX)
            if facts is None or "files" not in facts or ("checksums" in facts) != ("seal" in facts):
                raise self._damaged(key, _INDEX)
            self._facts[key] = facts
        return facts

    def holding(self, keys: Iterable[str], table: "Table") -> list[str]:
        """Return those of the parts that have a file of the table."""
        return [key for key in keys if file_name(table) in self.facts(key)["files"]]

    def files(self, keys: Iterable[str], table: "Table") -> list[Path]:
        """Return the table's files in those parts, after testing them.

        A file may lack a column that is all NULL.
        """
        keys = self.holding(keys, table)
        for key in keys:
            # An earlier test is not enough: DuckDB reads the file itself, and may not notice damage.
            self._content(key, file_name(table))
        return [self.folder(key) / file_name(table) for key in keys]

    def read(self, keys: Sequence[str], *tables: "Table") -> "Frames":
        """Return each table over all those parts. It has no rows if no part holds it."""
        import polars as pl  # late, so that `kcstats query` does not wait for it

        from kcstats.store.parquet import decoded
        from kcstats.tables.frames import empty

        def each(table: "Table") -> list[pl.DataFrame]:
            return [decoded(self._content(key, file_name(table)), table) for key in self.holding(keys, table)]

        return {table.name: pl.concat(each(table) or [empty(table)], rechunk=True) for table in tables}

    def write(self, key: str, frames: "Frames", facts: Mapping[str, Any] | None = None) -> None:
        """Keep the frames as a part."""
        noted = dict(facts or {})
        with self.drafting(key, noted) as folder:
            for name, frame in frames.items():
                from kcstats.store import parquet  # late, since a record has no frames

                if frame.height:
                    (folder / f"{name}.parquet").write_bytes(parquet.encoded(frame))
                if frame.height and name in _LONG_TABLES:
                    long_tables = noted.setdefault("long_tables", {})
                    long_tables[name] = {"n_rows": frame.height, "constants": parquet.constants_of(frame)}

    def constants(self, keys: Iterable[str], table: "Table") -> Constants:
        """Return the columns that have one value in all of these parts, if that is worth knowing."""
        if table.name not in _LONG_TABLES:
            return {}
        notes = [self.facts(key).get("long_tables", {}).get(table.name) for key in self.holding(keys, table)]
        if not all(notes) or sum(note["n_rows"] for note in notes) < FEWEST_ROWS_FOR_CONSTANTS:
            return {}
        shared = set.intersection(*(set(note["constants"].items()) for note in notes))
        return dict(sorted(shared))

    @contextmanager
    def drafting(self, key: str, facts: Facts) -> Iterator[Path]:
        """Yield a folder to fill, which then becomes the part. The caller may add to `facts` meanwhile."""
        draft, final = self._parts / f"{_DRAFT}{uuid.uuid4().hex}", self.folder(key)
        try:
            with storage_errors(self.root):
                draft.mkdir(parents=True)
                yield draft
                names = sorted(path.name for path in draft.iterdir() if path.is_file())
                (draft / _INDEX).write_text(json.dumps(_index(draft, names, facts)), encoding="utf-8")
                for path in (*draft.iterdir(), draft):
                    sync(path)
                self._forget(key)
                if final.exists() and (damage := self.damage(key)):
                    say(f"warning: {damage} It is made again.")
                    shutil.rmtree(final)
                    self._forget(key)
                try:
                    rename(draft, final)
                except OSError:
                    if not self.has(key):  # else a task that a cluster ran twice got here first
                        raise
                sync(self._parts)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def add_checksums(self, key: str) -> None:
        """Give a part of format 1 the checksums of its files, if the files can be read at all."""
        if self.has(key) and "checksums" not in (facts := self.facts(key)):
            write_json(self.folder(key) / _INDEX, _index(self.folder(key), list(facts["files"]), facts))
            self._forget(key)

    def remove_drafts(self) -> None:
        """Tidy up after a run that was killed."""
        for folder in self._parts.glob(f"{_DRAFT}*"):
            shutil.rmtree(folder, ignore_errors=True)

    def keep_only(self, keys: set[str]) -> int:
        """Delete every other part, and return the bytes freed."""
        freed = 0
        for key in set(self.stored()) - keys:
            freed += sum(path.stat().st_size for path in self.folder(key).iterdir())
            shutil.rmtree(self.folder(key))
            self._forget(key)
        return freed

    def forget(self) -> None:
        """Test every part again when it is next asked for."""
        self._facts.clear()
        self._tested.clear()

    def _forget(self, key: str) -> None:
        self._facts.pop(key, None)
        self._tested.discard(key)

    def _content(self, key: str, name: str) -> bytes:
        facts, content = self.facts(key), read_bytes(self.folder(key) / name)
        if content is None or not _is_undamaged(content, name, facts):
            raise self._damaged(key, name)
        return content

    def _damaged(self, key: str, name: str) -> DamagedPartError:
        made_from = self._facts.get(key, {}).get("label")
        self._forget(key)  # another process may make it again
        path = self.folder(key) / name
        what = f"{path} ({made_from})" if made_from else str(path)
        return DamagedPartError(f"{what} is {'damaged' if path.exists() else 'missing'}.")


def _index(folder: Path, names: list[str], facts: Facts) -> Facts:
    sizes = {name: (folder / name).stat().st_size for name in names}
    checksums = {name: checksum((folder / name).read_bytes()) for name in names}
    return sealed(facts | {"files": sizes, "checksums": checksums})


def _is_undamaged(content: bytes, name: str, facts: Facts) -> bool:
    if len(content) != facts["files"][name]:
        return False
    if "checksums" in facts:
        return bool(checksum(content) == facts["checksums"][name])
    from kcstats.store.parquet import is_readable

    return is_readable(content)  # all that can be asked of a file of format 1
