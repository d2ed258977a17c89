"""What a stage is given, and what runs the stages."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar

from kcstats.ingest.discover import Bundle

T = TypeVar("T")
Stage = Literal["ingest", "analyse", "register", "match", "judge"]
WORKERS = min(os.cpu_count() or 1, 8)  # each holds a batch in memory


@dataclass(frozen=True)
class Job:
    """Make one part of the lake, from input files or from other parts."""

    stage: Stage
    key: str
    label: str
    lake: Path
    configuration: dict[str, Any]
    parts: tuple[str, ...] = ()
    bundles: tuple[Bundle, ...] = ()

    def do(self) -> None:
        from kcstats.pipeline.stages import STAGES  # a run with nothing to do never imports polars

        STAGES[self.stage](self)


class Runner(Protocol):
    def run(self, jobs: Sequence[Job]) -> Iterator[object]:
        """Do the jobs, in any order and anywhere, yielding as each one ends."""

    def call(self, label: str, step: Callable[[], T]) -> T:
        """Do a step in this process."""


class DirectRunner:
    """Threads suffice: numpy, polars and DuckDB do the work outside the interpreter's lock."""

    def run(self, jobs: Sequence[Job]) -> Iterator[object]:
        pool = ThreadPoolExecutor(WORKERS)
        try:
            for future in as_completed([pool.submit(job.do) for job in jobs]):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def call(self, label: str, step: Callable[[], T]) -> T:
        return step()
