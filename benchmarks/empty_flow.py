"""What Prefect costs before any work: a flow that does nothing, on its own temporary server."""

import os

import kcstats.flows  # noqa: F401  (it turns the telemetry off)

os.environ |= {
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
}

from prefect import flow


@flow
def empty():
    pass


empty()
