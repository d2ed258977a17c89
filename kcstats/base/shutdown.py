"""End a process when a library's threads are stuck, or when its parent has gone."""

import os
import signal
import sys
import threading
from typing import NoReturn

_threads_abandoned = threading.Event()


def abandon_threads() -> None:
    """Note that some thread is stuck, so that Python must not wait for it on the way out."""
    _threads_abandoned.set()


def leave(status: int) -> NoReturn:
    """End the process with this exit status."""
    if _threads_abandoned.is_set():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def follow_parent() -> None:
    """Make a worker process ignore Ctrl-C, and end when its parent ends in any way."""
    import multiprocessing  # late, since every command imports this module

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
