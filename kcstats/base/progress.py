"""Progress and messages, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
_SECONDS_BETWEEN_LINES = 2.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def tracked(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """A bar on a terminal; in a log, a line now and then."""
    if total and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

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
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"
