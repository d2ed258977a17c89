"""The jobs of a run, and how this machine's cores share them.

Much of a job is Python code, and a process runs only one piece of that at a time. So for a large archive,
every core but one gets a process of its own. A small archive is done before such a process has started.
"""

import gc
import multiprocessing
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from kcstats.base.errors import ContractError, KcstatsError
from kcstats.base.machine import CORES
from kcstats.base.retries import retried
from kcstats.base.shutdown import follow_parent
from kcstats.pipeline.stages import STAGES
from kcstats.stats.extensions import Extension, in_use, using
from kcstats.store.lake import Lake, PartStore
from kcstats.tables.declare import Table
from kcstats.tables.inputs import PROBLEMS

if TYPE_CHECKING:
    from kcstats.tables.frames import Frames

T = TypeVar("T")
WORKERS = min(CORES, 8)  # each holds a batch in memory
# A phase's bytes of input times its steps. Below it, threads are as quick: a process takes a second to start.
WORTH_PROCESSES = 140 * 2**20

TablesToRead = tuple[tuple[Table, tuple[str, ...]], ...]  # tables, each with the parts that hold it


class StageError(Exception):
    """A stage raised an error that nobody foresaw. The fault is ours, but some input brought it out."""

    def __init__(self, error_type: str, detail: str) -> None:
        super().__init__(error_type, detail)
        self.error_type, self.detail = error_type, detail


@dataclass(frozen=True)
class JobStep:
    """One call of a stage's function, which makes one part."""

    stage: str
    key: str
    label: str
    arguments: Mapping[str, Any]
    readings: Mapping[str, TablesToRead] = field(default_factory=dict)  # arguments to read from other parts


@dataclass(frozen=True)
class Job:
    """A job is a few steps that read much the same tables, and so are done together."""

    stage: str  # the name of its phase
    label: str
    parts: PartStore
    steps: tuple[JobStep, ...]
    input_bytes: int = 0  # of its batch's files: a measure of the work
    extensions: tuple[Extension, ...] = field(default_factory=in_use)  # The job takes them to its worker.

    def do(self) -> None:
        """Do the steps. This is safe to repeat, since a part that exists is not made again."""
        with using(self.extensions):
            retried(self._attempt, self.label)
        # The collector counts objects and not bytes, so a batch's few, large frames could wait for long.
        gc.collect(1)

    def _attempt(self) -> None:
        n_readers: Counter[tuple[Table, tuple[str, ...]]] = Counter()
        for step in self.steps:
            for reading in step.readings.values():
                n_readers.update(reading)
        read_once = cache(self.parts.read)

        def read(reading: TablesToRead) -> "Frames":
            frames: Frames = {}
            for table, keys in reading:
                # Only a table that several steps need is kept in memory between them.
                reader = read_once if n_readers[table, keys] > 1 else self.parts.read
                frames |= reader(keys, table)
            return frames

        for step in self.steps:
            if not self.parts.has(step.key):
                self._make(step, {name: read(reading) for name, reading in step.readings.items()})

    def _make(self, step: JobStep, frames: dict[str, "Frames"]) -> None:
        stage = STAGES[step.stage]
        function = stage.function
        try:
            made = function(**frames, **step.arguments)
        except (KcstatsError, ContractError, OSError, MemoryError, KeyboardInterrupt, SystemExit):
            raise  # none of these is caused by what one file holds
        except BaseException as error:  # a panic of polars is no Exception
            raise StageError(type(error).__name__, str(error).partition("\n")[0][:200]) from error
        assert not (stage.per_scenario and PROBLEMS.name in made.frames), "`check` would miss these problems"
        self.parts.write(step.key, made.frames, made.facts | {"label": step.label})


class Runner(Protocol):
    """A runner does the jobs, either in this process or through Prefect."""

    def run(self, jobs: Sequence[Job]) -> Iterator[object]:
        """Do the jobs, in any order and anywhere, yielding as each one ends."""

    def call(self, label: str, step: Callable[[], T]) -> T:
        """Do a step in this process."""


class DirectRunner:
    """The runner that works on this machine, without Prefect."""

    def __init__(self) -> None:
        self._cores = Cores()

    def run(self, jobs: Sequence[Job]) -> Iterator[object]:
        """Do the jobs in threads or processes, and yield as each one ends."""
        self._cores.expect(jobs)
        pool = ThreadPoolExecutor(WORKERS)
        try:
            for future in as_completed([pool.submit(self._cores.do, job) for job in jobs]):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def call(self, label: str, step: Callable[[], T]) -> T:
        """Do a step in this process, after freeing the memory of the others."""
        self._cores.release()
        return step()


class Cores:
    """This machine's cores. Up to `WORKERS` threads may call `do` at once."""

    def __init__(self) -> None:
        self._own_core = threading.Lock()
        self._pool: ProcessPoolExecutor | None = None

    def expect(self, jobs: Sequence[Job]) -> None:
        """Start the processes if these jobs are worth it. Later jobs then use them too."""
        share_a_lake = all(isinstance(job.parts, Lake) for job in jobs)
        work = sum(job.input_bytes * len(job.steps) for job in jobs)
        is_large = len(jobs) > 1 and work >= WORTH_PROCESSES
        if self._pool is None and WORKERS > 1 and share_a_lake and is_large:
            with suppress(OSError, NotImplementedError):  # a system that allows none
                context = multiprocessing.get_context("spawn")
                self._pool = ProcessPoolExecutor(WORKERS - 1, context, initializer=follow_parent)

    def do(self, job: Job) -> None:
        """Do the job in this process if it is free, and otherwise in another one."""
        pool = self._pool
        if pool is None:
            job.do()
        elif self._own_core.acquire(blocking=False):
            try:
                job.do()
            finally:
                self._own_core.release()
        else:
            try:
                pool.submit(job.do).result()
            except BrokenProcessPool:  # the system ended a process; a job is safe to repeat
                job.do()

    def release(self) -> None:
        """End the processes, and free their memory."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
