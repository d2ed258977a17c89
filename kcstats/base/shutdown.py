"""The end of the process, when a library's threads cannot be waited for."""

import os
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
