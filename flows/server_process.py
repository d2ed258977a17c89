"""Prefect's server on loopback, in a process that ends when its parent does, however that ends."""

import os
import socket
import sys
import threading
import time


def main() -> None:
    with_services = "--ui" in sys.argv
    listener = socket.create_server(("127.0.0.1", int(sys.argv[1])))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    os.environ |= {"PREFECT_API_URL": f"{url}/api", "PREFECT_SERVER_UI_API_URL": "/api"}
    os.environ["PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT"] = "false"
    orphaned = threading.Event()

    def watch_parent() -> None:
        os.read(0, 1)  # the system closes this pipe even after SIGKILL
        orphaned.set()
        time.sleep(5)
        os._exit(1)

    threading.Thread(target=watch_parent, daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                print(f"ready {url}", flush=True)
                os.dup2(2, 1)  # nobody reads the pipe from here on

        async def on_tick(self, counter: int) -> bool:
            return await super().on_tick(counter) or orphaned.is_set()

    app = create_app(ephemeral=not with_services, final=True)
    Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=1)).run([listener])
    os._exit(0)  # unloading Prefect takes longer than everything else here


if __name__ == "__main__":
    main()
