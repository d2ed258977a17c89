"""A Dask cluster as the task runner."""

import importlib.util
from typing import Any

from prefect.task_runners import TaskRunner

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say
from kcstats.config.resources import code_digest


def _installed_code() -> str:
    """To call this a worker imports kcstats.flows, which turns Prefect's telemetry off there too."""
    return code_digest()


def _check_cluster(address: str) -> None:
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
    """A task runner on that cluster, if its workers all have this version of kcstats."""
    _check_cluster(address)
    from prefect_dask.task_runners import DaskTaskRunner

    return DaskTaskRunner(address=address)
