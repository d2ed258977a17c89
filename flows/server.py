"""The Prefect server that a command uses: the user's, or one of our own."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from filelock import FileLock
from prefect import get_client
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say


@contextmanager
def prefect_server(*, with_ui: bool = False, port: int = 0) -> Iterator[str | None]:
    """Yields the address of the UI, if there is one."""
    settings = get_current_settings()
    if settings.api.url:
        with get_client(sync_client=True) as client:
            trouble = client.api_healthcheck()
        if trouble:
            host = urlsplit(settings.api.url).netloc.rpartition("@")[2]
            raise KcstatsError(
                f"The Prefect server at {host} does not answer ({trouble}). "
                "Start it, unset PREFECT_API_URL, or use --direct."
            )
        yield settings.ui_url
        return
    say(
        f"Starting a {'local' if with_ui else 'temporary'} Prefect server, which takes 10 to 20 seconds"
        + (" ..." if with_ui else " (--direct needs none) ...")
    )
    with _own_server(with_ui, port) as url, temporary_settings({PREFECT_API_URL: f"{url}/api"}):
        # A proxy named in the environment must not see the traffic to our own server.
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = ",".join(
                filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
            )
        yield url if with_ui else None


@contextmanager
def _own_server(with_ui: bool, port: int) -> Iterator[str]:
    """Prefect's own temporary server outlives SIGTERM and SIGKILL; this one cannot."""
    settings = get_current_settings()
    settings.home.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-P", "-m", "kcstats.flows.server_process", str(port), *["--ui"] * with_ui]
    environment = (
        os.environ
        | settings.to_environment_variables(exclude_unset=True)
        | {"PREFECT_SERVER_UI_ENABLED": str(with_ui)}
    )
    with tempfile.TemporaryFile("w+") as log:
        process = None
        try:
            with FileLock(
                settings.home / "kcstats-server.lock"
            ):  # two at once would both migrate Prefect's database
                # In a session of its own, so that Ctrl-C leaves it up while the flow reports its end.
                pipe = subprocess.PIPE
                process = subprocess.Popen(
                    command,
                    stdin=pipe,
                    stdout=pipe,
                    stderr=log,
                    env=environment,
                    text=True,
                    start_new_session=True,
                )
                url = next(
                    (line.split()[1] for line in process.stdout or () if line.startswith("ready ")), None
                )
            if url is None:
                process.wait()
                log.seek(0)
                reason = (log.read().strip().splitlines() or ["no message"])[-1]
                raise KcstatsError(
                    f"The Prefect server did not start ({reason}). "
                    "Mend that, set PREFECT_API_URL, or use --direct."
                )
            yield url
        finally:
            if process is not None:
                process.communicate()  # closes its standard input, and waits
