"""Small servers on loopback: one that answers as it is told, and a line to another that can be cut."""

import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def answering(status_of):
    """Yields its address and the bodies posted to it. `status_of` gives the status for a request's path."""
    posted = []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            if body := self.rfile.read(int(self.headers.get("Content-Length", 0))):
                posted.append(body)
            self.send_response(status_of(self.path))
            self.send_header("Content-Length", "2")
            self.end_headers()
            self.wfile.write(b"{}")

        do_GET = do_POST = answer

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", posted
        finally:
            server.shutdown()


class Line:
    """Passes connections on to a port. Once cut it drops them; once silenced it swallows what they send."""

    def __init__(self, port):
        self._port, self._sockets, self.state = port, [], "open"
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.api = f"http://127.0.0.1:{self._listener.getsockname()[1]}/api"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._sockets.append(self._listener)
        self.set("cut")
        for each in self._sockets:
            each.close()

    def set(self, state):
        self.state = state
        if state == "cut":
            for each in self._sockets:
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.state == "cut":
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                if self.state == "open":
                    target.sendall(data)
            target.shutdown(socket.SHUT_WR)
