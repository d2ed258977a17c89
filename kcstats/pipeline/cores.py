"""This machine's cores, for the jobs of a run.

Much of a job is Python code, of which a process runs one piece at a time. So for a large archive, every
core but one gets a process of its own. A small archive is done before such a process has started.
"""

import multiprocessing
import threading
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import TYPE_CHECKING

from kcstats.base.machine import CORES
from kcstats.base.shutdown import follow_parent
from kcstats.store.lake import Lake

if TYPE_CHECKING:
    from kcstats.pipeline.jobs import Job

WORKERS = min(CORES, 8)  # each holds a batch in memory
# A phase's bytes of input times its steps. Below it, threads are as quick: a process takes a second to start.
WORTH_PROCESSES = 140 * 2**20


class Cores:
    """Up to `WORKERS` threads may call `do` at once."""

    def __init__(self) -> None:
        self._own_core = threading.Lock()
        self._pool: ProcessPoolExecutor | None = None

    def expect(self, jobs: Sequence["Job"]) -> None:
        """Start the processes if these jobs are worth it. Later jobs then use them too."""
        share_a_lake = all(isinstance(job.parts, Lake) for job in jobs)
        is_large = len(jobs) > 1 and sum(job.input_bytes * len(job.steps) for job in jobs) >= WORTH_PROCESSES
        if self._pool is None and WORKERS > 1 and share_a_lake and is_large:
            with suppress(OSError, NotImplementedError):  # a system that allows none
                context = multiprocessing.get_context("spawn")
                self._pool = ProcessPoolExecutor(WORKERS - 1, context, initializer=follow_parent)

    def do(self, job: "Job") -> None:
        """Here if this process is free, and else in another."""
        if (pool := self._pool) is None:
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
