"""Prefect's server on loopback, in a process that ends when its parent does, however that ends.

The two share a folder. The parent holds a lock there, which the system releases even after SIGKILL, and the
server writes its address there once it is up. They share no pipe: on Windows, a thread that waits on standard
input can hang the first import of numpy.
"""

import os
import shutil
import socket
import sys
import threading
import time
from pathlib import Path

from filelock import FileLock

PARENT_LOCK = "lifeline.lock"
ADDRESS = "address"
_SECONDS_TO_END = 5


def _watch_parent(folder: Path, parent_ended: threading.Event) -> None:
    """Wait for the parent's lock, and then end this process."""
    with FileLock(folder / PARENT_LOCK):
        parent_ended.set()
    shutil.rmtree(folder, ignore_errors=True)
    time.sleep(_SECONDS_TO_END)
    os._exit(1)


def main(folder: Path, port: int, with_ui: bool) -> None:
    """Serve until the parent ends. Only a server with a UI has the services that schedules need."""
    listener = socket.create_server(("127.0.0.1", port))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    os.environ |= {"PREFECT_API_URL": f"{url}/api", "PREFECT_SERVER_UI_API_URL": "/api"}
    os.environ["PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT"] = "false"
    parent_ended = threading.Event()
    threading.Thread(target=_watch_parent, args=(folder, parent_ended), daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                draft = folder / "draft"  # so that the parent never reads half of it
                draft.write_text(url, encoding="utf-8")
                draft.replace(folder / ADDRESS)

        async def on_tick(self, counter: int) -> bool:
            return await super().on_tick(counter) or parent_ended.is_set()

    app = create_app(ephemeral=not with_ui, final=True)
    Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=1)).run([listener])
    os._exit(0)  # unloading Prefect takes longer than everything else here


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), "--ui" in sys.argv)
