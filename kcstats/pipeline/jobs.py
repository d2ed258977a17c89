"""The work that is handed to a thread or a cluster, and what runs it."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from kcstats.base.retries import retried
from kcstats.pipeline.cores import WORKERS, Cores
from kcstats.pipeline.stages import STAGES
from kcstats.store.lake import PartStore
from kcstats.tables.declare import Table
from kcstats.tables.inputs import PROBLEMS

if TYPE_CHECKING:
    from kcstats.tables.frames import Frames

T = TypeVar("T")

TablesToRead = tuple[tuple[Table, tuple[str, ...]], ...]  # tables, each with the parts that hold it


@dataclass(frozen=True)
class JobStep:
    """Make one part, by one call of a stage's function."""

    stage: str
    key: str
    label: str
    arguments: Mapping[str, Any]
    readings: Mapping[str, TablesToRead] = field(
        default_factory=dict
    )  # further arguments, read from other parts


@dataclass(frozen=True)
class Job:
    """Steps that read much the same, and so are done together."""

    stage: str  # the name of its phase
    label: str
    parts: PartStore
    steps: tuple[JobStep, ...]
    input_bytes: int = 0  # of its batch's files: a measure of the work

    def do(self) -> None:
        """Safe to repeat: a part that is there already is not made again."""
        retried(self._attempt, self.label)
        # The collector counts objects and not bytes, so a batch's few, large frames could wait for long.
        gc.collect(1)

    def _attempt(self) -> None:
        @cache
        def shared(table: Table, keys: tuple[str, ...]) -> "Frames":
            return self.parts.read(keys, table)

        readers = [source for step in self.steps for reading in step.readings.values() for source in reading]

        def read(reading: TablesToRead) -> "Frames":
            frames: Frames = {}
            for table, keys in reading:
                is_shared = readers.count((table, keys)) > 1
                frames |= shared(table, keys) if is_shared else self.parts.read(keys, table)
            return frames

        for step in self.steps:
            if not self.parts.has(step.key):
                self._make(step, {name: read(reading) for name, reading in step.readings.items()})

    def _make(self, step: JobStep, frames: dict[str, "Frames"]) -> None:
        stage = STAGES[step.stage]
        made = stage.function(**frames, **step.arguments)
        assert not (stage.per_scenario and PROBLEMS.name in made.frames), "`check` would miss these problems"
        self.parts.write(step.key, made.frames, made.facts | {"label": step.label})


class Runner(Protocol):
    """What does the jobs: this process, or Prefect."""

    def run(self, jobs: Sequence[Job]) -> Iterator[object]:
        """Do the jobs, in any order and anywhere, yielding as each one ends."""

    def call(self, label: str, step: Callable[[], T]) -> T:
        """Do a step in this process."""


class DirectRunner:
    """On this machine, without Prefect."""

    def __init__(self) -> None:
        self._cores = Cores()

    def run(self, jobs: Sequence[Job]) -> Iterator[object]:
        self._cores.expect(jobs)
        pool = ThreadPoolExecutor(WORKERS)
        try:
            for future in as_completed([pool.submit(self._cores.do, job) for job in jobs]):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def call(self, label: str, step: Callable[[], T]) -> T:
        self._cores.release()
        return step()
