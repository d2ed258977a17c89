"""The pipeline's jobs as Prefect tasks, on this machine or on a Dask cluster."""

import importlib.util
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say
from kcstats.config.resources import code_digest
from kcstats.pipeline.jobs import WORKERS, Cores, Job

T = TypeVar("T")


# The lake is the cache, and Prefect's own would hash every argument. The pipeline does its own retrying.
@task(cache_policy=NO_CACHE, persist_result=False)
def do_step(step: Callable[[], Any]) -> Any:
    """Call the step.

    It is passed as a function, so that Prefect and Dask do not walk through a job's thousands of file
    records.
    """
    return step()


def _named(name: str, run_name: str) -> Task[..., Any]:
    """Return the task under another name, as Prefect's UI shows it."""
    # Prefect formats a run's name, and file names may hold braces.
    return do_step.with_options(name=name, task_run_name=run_name[:200].replace("{", "{{").replace("}", "}}"))


class PrefectRunner:
    """The pipeline's `Runner` that makes a task of each job and step."""

    def __init__(self, task_runner: TaskRunner[Any] | None = None, cores: Cores | None = None) -> None:
        self._task_runner, self._cores = task_runner, cores

    def run(self, jobs: Sequence[Job]) -> Iterator[object]:
        """Submit a task for each job, and yield as they end."""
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
        """Do a step as a task in this process."""
        if self._cores:
            self._cores.release()
        result: T = _named(label, label)(step)
        return result


@contextmanager
def prefect_runner(dask: str | None) -> Iterator[PrefectRunner]:
    """Yield a runner on this machine's cores, or on the Dask cluster at that address."""
    if dask:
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


def _installed_code() -> str:
    """Return the digest of a worker's code.

    To call this, the worker imports kcstats.flows, which turns Prefect's telemetry off there too.
    """
    return code_digest()


def _check_cluster(address: str) -> None:
    """Refuse a cluster that does not answer, or whose workers have another kcstats."""
    if importlib.util.find_spec("prefect_dask") is None:
        raise KcstatsError('--dask needs the extra `dask`. In the checkout, run: pip install ".[dask]"')
    import distributed

    client: Any = distributed.Client
    try:
        with client(address, timeout=10, set_as_default=False) as connected:
            found = connected.run(_installed_code, on_error="return")
    except (OSError, ValueError) as error:
        raise KcstatsError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or correct the address."
        ) from None
    if different := [worker for worker, digest in found.items() if digest != code_digest()]:
        raise KcstatsError(
            f"The Dask worker {different[0]} has another kcstats, or none. "
            "Install this version on every worker."
        )
    if not found:
        say(f"The Dask scheduler at {address} has no workers yet. Waiting for one ...")


def dask_runner(address: str) -> TaskRunner[Any]:
    """Return a task runner on that cluster, if all its workers have this version of kcstats."""
    _check_cluster(address)
    from prefect_dask.task_runners import DaskTaskRunner

    return DaskTaskRunner(address=address)
