"""Show progress and messages on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
_SECONDS_BETWEEN_LINES = 2.0
_listeners: list[Callable[[str], None]] = []


def say(message: str) -> None:
    """Tell the user something. Listeners get a copy."""
    print(message, file=sys.stderr, flush=True)
    _tell_listeners(message)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Give the listener a copy of each message within this block, from any thread."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _tell_listeners(message: str) -> None:
    for listener in _listeners:
        listener(message)


def tracked(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield the items, and show the progress: a bar on a terminal, or a line now and then in a log."""
    if total and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        _tell_listeners(f"{label} ...")
        yield from track(items, label, total=total, console=Console(stderr=True), transient=True)
        return
    last = time.monotonic()
    if total:
        say(f"{label} ...")
    for done, item in enumerate(items, 1):
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            say(f"{label}: {done} of {total}")
            last = time.monotonic()
        yield item


def counted(n: int, noun: str, plural: str | None = None) -> str:
    """Return a number with its noun, as in "1 file" and "2,000 files"."""
    if n == 1:
        return f"1 {noun}"
    return f"{n:,} {plural or noun + 's'}"
