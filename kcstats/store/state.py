"""The record of what a workspace has published: which parts are its runs, its history and its studies."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from kcstats.store.files import read_json, sealed, write_json
from kcstats.store.lake import DamagedPartError, Lake
from kcstats.store.schema import Schema


@dataclass(frozen=True)
class Run:
    """A published run, by the keys of its history."""

    id: int
    record: str  # the part with its row of `runs`, and the list of the parts that were its tables
    changes: str | None  # the part with its changed verdicts

    def parts(self, lake: Lake) -> list[str]:
        """The parts that were its tables. Raises `DamagedPartError` if that is no longer known."""
        parts: list[str] | None = lake.facts(self.record).get("parts")
        if parts is None:
            raise DamagedPartError(f"The list of the parts of run {self.id} was lost from {lake.root}.")
        return parts

    def schema(self, lake: Lake) -> Schema:
        """The schema in which it was published."""
        key = lake.facts(self.record).get("schema")
        return Schema.of_format_1() if key is None else Schema.from_json(lake.facts(key))


@dataclass(frozen=True)
class State:
    """The content of `state.json`."""

    runs: list[Run] = field(default_factory=list)
    studies: dict[str, str] = field(default_factory=dict)
    stamp: list[Any] | None = None  # of the database as we left it

    @property
    def lasting(self) -> list[str]:
        """The parts of the history and the studies, which no input can make again."""
        history = [key for run in self.runs for key in (run.record, run.changes) if key]
        return [*history, *self.studies.values()]

    def current(self, lake: Lake) -> list[str]:
        """The parts of the last run's tables."""
        return self.runs[-1].parts(lake) if self.runs else []

    @classmethod
    def read(cls, path: Path) -> "State | None":
        """None if the file is missing or damaged."""
        stored = read_json(path) or {}
        try:
            return cls([Run(**run) for run in stored["runs"]], stored["studies"], stored["stamp"])
        except (KeyError, TypeError):
            return None

    def write(self, path: Path) -> None:
        """Replace the file in one step."""
        write_json(path, sealed(asdict(self)))


def stamp_of(path: Path) -> list[Any] | None:
    """Changes whenever anyone writes to the file. None if there is no file."""
    status = path.stat() if path.exists() else None
    return status and [status.st_size, status.st_mtime_ns]
