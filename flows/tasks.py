"""The stages as Prefect tasks, on this machine or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from kcstats.pipeline.cores import WORKERS, Cores
from kcstats.pipeline.jobs import Job

T = TypeVar("T")


# The lake is the cache, and Prefect's own would hash every argument. The pipeline does its own retrying.
@task(cache_policy=NO_CACHE, persist_result=False)
def do_step(step: Callable[[], Any]) -> Any:
    """Given a callable, neither Prefect nor Dask walks through a job's thousands of file records."""
    return step()


def _named(name: str, run_name: str) -> Task[..., Any]:
    # Prefect formats a run's name, and file names may hold braces.
    return do_step.with_options(name=name, task_run_name=run_name[:200].replace("{", "{{").replace("}", "}}"))


class PrefectRunner:
    """The pipeline's `Runner`, with a task for each job and step."""

    def __init__(self, task_runner: TaskRunner[Any] | None = None, cores: Cores | None = None) -> None:
        self._task_runner, self._cores = task_runner, cores

    def run(self, jobs: Sequence[Job]) -> Iterator[object]:
        assert self._task_runner is not None
        if self._cores:
            self._cores.expect(jobs)
        futures = []
        for job in jobs:
            named = _named(job.stage, f"{job.stage} {job.label}")
            step = partial(self._cores.do, job) if self._cores else job.do
            futures.append(self._task_runner.submit(named, {"step": step}))
        try:
            for future in futures:
                yield future.result()
        except Exception:
            for future in futures:  # none may still be writing when the workspace is released
                future.wait()
            raise

    def call(self, label: str, step: Callable[[], T]) -> T:
        if self._cores:
            self._cores.release()
        result: T = _named(label, label)(step)
        return result


@contextmanager
def prefect_runner(dask: str | None) -> Iterator[PrefectRunner]:
    """On this machine's cores, or on the Dask cluster at that address."""
    if dask:
        from .cluster import dask_runner

        with dask_runner(dask) as cluster:
            yield PrefectRunner(cluster)
        return
    cores = Cores()
    threads: TaskRunner[Any] = ThreadPoolTaskRunner(max_workers=WORKERS)
    try:
        with threads:
            yield PrefectRunner(threads, cores)
    finally:
        cores.release()
