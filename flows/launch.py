"""Start a flow from the command line, with a server to report to.

Importing Prefect takes over a second, so each function here does it only when called.
"""

import os

from kcstats.flows.request import RunRequest, Timetable
from kcstats.pipeline.summary import Summary

# We say ourselves what happened. Prefect's log of it, tracebacks and all, goes to its server.
os.environ.setdefault(
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", os.environ.get("PREFECT_LOGGING_LEVEL", "CRITICAL")
)


def run(request: RunRequest) -> Summary:
    """Run the archive as a flow."""
    from .connection import supervise
    from .run import path_parameters, run_flow
    from .server import prefect_server

    with prefect_server(), path_parameters(request.paths) as paths:
        # The command draws the pages itself, after it has printed the summary.
        parameters = vars(request) | paths | {"report": False}
        return supervise(lambda: run_flow(**parameters, return_state=True))


def study(name: str, config: str | None, workspace: str) -> Summary:
    """Make a study as a flow."""
    from .connection import supervise
    from .run import study_flow
    from .server import prefect_server

    with prefect_server():
        return supervise(lambda: study_flow(name, workspace, config, return_state=True))


def schedule(request: RunRequest, timetable: Timetable, port: int) -> None:
    """Serve the run as a deployment, until a signal stops it."""
    from .schedule import serve

    serve(request, timetable, port)
