"""Serve the run as a deployment until a signal stops it, also through an outage of the server."""

import asyncio
import hashlib
import io
import math
import multiprocessing
import re
import time
from concurrent.futures import Future
from contextlib import redirect_stdout, suppress
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from prefect.client.schemas.schedules import CronSchedule
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from kcstats.base.errors import InputError, KcstatsError
from kcstats.base.progress import say
from kcstats.base.shutdown import abandon_threads
from kcstats.flows.request import RunRequest, Timetable

from .connection import in_background, server_fault, server_name, wait_while_server_answers, why_it_ended
from .run import path_parameters, run_flow
from .server import prefect_server

_SECONDS_BETWEEN_CHECKS = 5
_SECONDS_TO_STOP = 20


def serve(request: RunRequest, timetable: Timetable, port: int) -> None:
    """Serve the schedule, and return when Ctrl-C or SIGTERM has stopped it."""
    when = _cron_schedule(timetable.cron, timetable.timezone)
    workspace = Path(request.workspace).absolute()
    name = _deployment_name(workspace)
    with (
        prefect_server(with_ui=True, port=port) as ui,
        path_parameters([str(Path(path).absolute()) for path in request.paths]) as paths,
        redirect_stdout(io.StringIO()),  # where Prefect prints a traceback for each failed request
    ):
        config = request.config and str(Path(request.config).absolute())
        parameters = vars(request) | paths | {"workspace": str(workspace), "config": config, "echo": True}
        service = _Service(name, when, parameters)
        try:
            service.require_start()
            in_background(lambda: _end_overdue_runs(timetable.minutes_allowed))
            say(f"Serving {run_flow.name}/{name} at '{when.cron}' ({when.timezone}). Ctrl-C stops it.")
            if ui:
                say(f"Prefect UI: {ui}")
            service.keep_alive()
        except KeyboardInterrupt:
            say("Stopping the schedule ...")
            service.stop()
        finally:
            abandon_threads()  # Prefect's last messages may have no server to go to


def _cron_schedule(cron: str, timezone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ").splitlines()[0][:120]
        raise InputError(
            f"The schedule is not valid: {reason}. "
            'For 02:00 each night, use --cron "0 2 * * *" --timezone Europe/Paris.'
        ) from None


def _end_overdue_runs(minutes_allowed: float) -> None:
    """Watch the processes of the runs, and kill one that takes too long, so that later runs can start.

    A run cannot be trusted to end itself, since it may hang inside a library.
    """
    started_at: dict[BaseProcess, float] = {}
    while True:
        now = time.monotonic()
        started_at = {run: started_at.get(run, now) for run in multiprocessing.active_children()}
        for run, start in started_at.items():
            if now - start > 60 * minutes_allowed:
                run.kill()  # the database is whole at any moment
                started_at[run] = math.inf
                say(
                    f"error: A run took longer than the limit of {minutes_allowed:g} minutes, and was ended. "
                    "The next run keeps its finished work. If runs need more time, raise --time-limit."
                )
        time.sleep(1)


def _deployment_name(workspace: Path) -> str:
    """Return a name that belongs to the workspace, so that serving it again replaces its schedule."""
    readable = re.sub(r"[^A-Za-z0-9_-]+", "-", workspace.name)
    return f"{readable}-{hashlib.sha256(bytes(workspace)).hexdigest()[:6]}"


class _Service:
    """Prefect's runner, in a background thread.

    It asks the server which runs are due, and starts a process for each.
    """

    def __init__(self, name: str, when: CronSchedule, parameters: dict[str, Any]) -> None:
        self._name, self._when, self._parameters = name, when, parameters
        self._start()

    def _start(self) -> None:
        self._runner = Runner(name=self._name, limit=1)
        self._deployed: Future[None] = Future()
        self._serving = in_background(self._deploy_and_serve)

    def _deploy_and_serve(self) -> None:
        self._runner.add_flow(
            run_flow,
            name=self._name,
            schedules=[self._when],
            parameters=self._parameters,
            paused=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        self._deployed.set_result(None)
        asyncio.run(self._runner.start())

    def require_start(self) -> None:
        """Wait until the server has taken the schedule, or raise an error."""
        fault = wait_while_server_answers(self._deployed, self._serving, seconds=120)
        if not self._deployed.done():
            if fault is None:
                fault = f"{server_name()} did not take the schedule ({why_it_ended(self._serving)})."
            raise KcstatsError(f"{fault} Correct that, and start the schedule again.")

    def keep_alive(self) -> None:
        """Say when the server goes and comes, and serve again if Prefect's runner has given up meanwhile."""
        was_down = False
        while True:
            time.sleep(_SECONDS_BETWEEN_CHECKS)
            fault = server_fault()
            if fault and not was_down:
                say(f"warning: {fault} No run can start until it is back. Waiting for it ...")
            if was_down and not fault:
                say(f"{server_name()} answers again, and the schedule goes on.")
            was_down = fault is not None
            if self._serving.done() and not fault:
                reason = why_it_ended(self._serving)
                say(f"warning: The schedule was interrupted ({reason}). Serving it again.")
                self._start()

    def stop(self) -> None:
        """Have the runner cancel its run and pause the schedule. Without a server, only end the run."""
        fault = None
        with suppress(KeyboardInterrupt):  # a second one means at once
            fault = server_fault()
            if not fault and self._runner.started:
                self._runner.execute_in_background(self._runner.astop)
                fault = wait_while_server_answers(self._serving, seconds=_SECONDS_TO_STOP)
        if fault:
            say(f"warning: {fault} The schedule is not paused there, so its runs will show as late.")
        for process in multiprocessing.active_children():
            process.kill()  # the database is whole at any moment
