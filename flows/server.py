"""The Prefect server that a command uses: the user's, or one of our own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say

from .connection import server_fault
from .server_process import ADDRESS, PARENT_LOCK

_SECONDS_TO_START = 180  # Prefect's own 20 are too few for the first start, which makes its database
_SECONDS_TO_END = 10


@contextmanager
def prefect_server(*, with_ui: bool = False, port: int = 0) -> Iterator[str | None]:
    """Give Prefect a server within this block. Yield the address of its UI, if it has one."""
    settings = get_current_settings()
    if settings.api.url:
        if fault := server_fault():
            raise KcstatsError(f"{fault} Correct that, or unset PREFECT_API_URL; --direct needs no server.")
        yield settings.ui_url
        return
    if with_ui:
        say("Starting a local Prefect server, which takes 10 to 20 seconds ...")
    else:
        say("Starting a temporary Prefect server, which takes 10 to 20 seconds (--direct needs none) ...")
    with _own_server(with_ui, port) as url, temporary_settings({PREFECT_API_URL: f"{url}/api"}):
        # A proxy named in the environment must not see the traffic to our own server.
        exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = f"{exempt},127.0.0.1" if exempt else "127.0.0.1"
        yield url if with_ui else None


@contextmanager
def _own_server(with_ui: bool, port: int) -> Iterator[str]:
    """Start a server that ends with this process.

    Prefect's own temporary server would outlive SIGTERM and SIGKILL.
    """
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        parent_lock = stack.enter_context(FileLock(folder / PARENT_LOCK))
        with FileLock(home / "kcstats-server.lock"):  # two at once would both migrate Prefect's database
            process = _start(folder, with_ui, port)
            stack.callback(_end, process, parent_lock)
            url = _await_address(process, folder)
        yield url


def _start(folder: Path, with_ui: bool, port: int) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-m", "kcstats.flows.server_process", str(folder), str(port)]
    if with_ui:
        command.append("--ui")
    environment = os.environ | get_current_settings().to_environment_variables(exclude_unset=True)
    environment |= {"PREFECT_SERVER_UI_ENABLED": str(with_ui), "PYTHONIOENCODING": "utf-8"}
    with (folder / "log").open("wb") as log:
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment, **_ignoring_ctrl_c()
        )


def _ignoring_ctrl_c() -> dict[str, Any]:
    """Return the options that keep the server up after Ctrl-C, while the flow reports its end."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _await_address(process: subprocess.Popen[bytes], folder: Path) -> str:
    """Wait until the server is up, and return its address."""
    ephemeral = get_current_settings().server.ephemeral
    chosen = "startup_timeout_seconds" in ephemeral.model_fields_set
    seconds = ephemeral.startup_timeout_seconds if chosen else _SECONDS_TO_START
    deadline = time.monotonic() + seconds
    while not (folder / ADDRESS).exists():
        if process.poll() is not None:
            lines = (folder / "log").read_text(encoding="utf-8", errors="replace").strip().splitlines()
            raise _not_started(lines[-1] if lines else "no message")
        if time.monotonic() > deadline:
            process.kill()
            raise _not_started(
                f"it was not up after {seconds} s; PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS sets that"
            )
        time.sleep(0.05)
    return (folder / ADDRESS).read_text(encoding="utf-8")


def _not_started(reason: str) -> KcstatsError:
    return KcstatsError(
        f"The Prefect server did not start ({reason}). Correct that, set PREFECT_API_URL, or use --direct."
    )


def _end(process: subprocess.Popen[bytes], parent_lock: FileLock) -> None:
    parent_lock.release()
    try:
        process.wait(_SECONDS_TO_END)
    except (subprocess.TimeoutExpired, KeyboardInterrupt):  # the run keeps its exit status
        process.kill()
        process.wait()
