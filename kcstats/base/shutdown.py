"""How a process ends: after an interrupt, when a library's threads are stuck, or when its parent has gone."""

import os
import signal
import sys
import threading
from typing import NoReturn

_threads_abandoned = threading.Event()


class CommandState:
    """What a command must know to end truthfully, wherever an interrupt finds it."""

    def __init__(self) -> None:
        self.start()

    def start(self) -> None:
        """Note that a new command begins."""
        self.was_interrupted = False
        self.published_status: int | None = None  # the exit status, once the database is in place

    def note_published(self, has_refusals: bool) -> None:
        """Note that the new database is in place."""
        self.published_status = 1 if has_refusals else 0


this_command = CommandState()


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


def end_with_parent() -> None:
    """Make this process end when its parent does, even if the parent is killed."""
    import multiprocessing  # late, since every command imports this module

    def wait_for_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait_for_parent, daemon=True).start()


def follow_parent() -> None:
    """Make a worker process ignore Ctrl-C, and end when its parent ends in any way."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
