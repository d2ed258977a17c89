"""Standard streams whose failure, by a closed pipe or a full disk, does not end a run."""

import errno
import os
import sys
from typing import Any, TextIO


class OutputLostError(Exception):
    """Ends a command whose only work is to print."""


def is_closed_pipe(error: OSError) -> bool:
    """Whether the reader has left, as `head` does. Windows calls that an invalid argument."""
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


class GuardedStream:
    """Notes its first failure, and discards whatever is written from then on."""

    def __init__(self, stream: TextIO, *, ends_command: bool = False) -> None:
        self._stream, self._ends_command = stream, ends_command
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
            if self._ends_command:
                raise OutputLostError from error
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure = error
        # Python flushes once more on its way out, and would exit with 120 if that failed.
        os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
