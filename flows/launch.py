"""Start a flow from the command line, with a server to report to."""

import hashlib
import logging
import os
import re
from pathlib import Path
from typing import Any

from kcstats.base.errors import InputError
from kcstats.base.progress import say
from kcstats.pipeline.summary import Summary

# We say ourselves what happened. Prefect's log of it, tracebacks and all, goes to its server.
os.environ.setdefault(
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", os.environ.get("PREFECT_LOGGING_LEVEL", "CRITICAL")
)


def _outcome(flow_name: str, **parameters: Any) -> Summary:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    from . import run as flows
    from .server import prefect_server

    logging.getLogger("prefect.events.worker").setLevel(logging.ERROR)
    with prefect_server():
        try:
            state = getattr(flows, flow_name)(**parameters, return_state=True)
        finally:  # while the server is still there to hear it
            EventsWorker.drain_all(timeout=10)
            APILogWorker.drain_all(timeout=10)
    summary: Summary = state.result()
    return summary


def run(paths: list[str], config: str | None, workspace: str, dask: str | None) -> Summary:
    return _outcome("run_flow", paths=paths, workspace=workspace, config=config, dask=dask)


def study(name: str, config: str | None, workspace: str) -> Summary:
    return _outcome("study_flow", name=name, workspace=workspace, config=config)


def schedule(
    paths: list[str],
    config: str | None,
    workspace: str,
    dask: str | None,
    cron: str,
    timezone: str,
    port: int,
) -> None:
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.types.entrypoint import EntrypointType
    from pydantic import ValidationError

    from .run import run_flow
    from .server import prefect_server

    try:
        when = CronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ").splitlines()[0][:120]
        raise InputError(
            f"The schedule is not valid: {reason}. "
            'For 02:00 each night, use --cron "0 2 * * *" --timezone Europe/Paris.'
        ) from None
    place = Path(workspace).absolute()
    # One deployment per workspace, so that serving it again replaces its schedule.
    name = f"{re.sub(r'[^A-Za-z0-9_-]+', '-', place.name)}-{hashlib.sha256(bytes(place)).hexdigest()[:6]}"
    parameters = {
        "paths": [str(Path(path).absolute()) for path in paths],
        "workspace": str(place),
        "config": config and str(Path(config).absolute()),
        "dask": dask,
        "echo": True,
    }
    with prefect_server(with_ui=True, port=port) as ui:
        say(
            f"Serving {run_flow.name}/{name} at '{cron}' ({timezone}). Ctrl-C stops it."
            + (f"\nPrefect UI: {ui}" if ui else "")
        )
        run_flow.serve(
            name,
            schedules=[when],
            parameters=parameters,
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
