"""The entry point of the `kcstats` command, and its exit status.

The status of a command that publishes tells what happened to the database. So a closed pipe or a full disk
on standard output must not end such a command, or change its status.
"""

import errno
import gc
import io
import os
import signal
import sys
import traceback
from types import FrameType
from typing import Any, NoReturn, TextIO

from cyclopts import CycloptsError

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say
from kcstats.base.shutdown import leave
from kcstats.cli.commands import app

NOTHING_PUBLISHED = 2
_PUBLISHING = ("run", "demo", "study", "schedule", "prune")


class OutputLostError(Exception):
    """Standard output is gone. This ends a command whose only work is to print."""


def is_closed_pipe(error: OSError) -> bool:
    """Return whether the reader of a pipe has left, as `head` does.

    Windows reports that as an invalid argument.
    """
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


class GuardedStream:
    """A standard stream that remembers its first failure, and discards all later text."""

    def __init__(self, stream: TextIO, *, ends_command: bool = False) -> None:
        self._stream, self._ends_command = stream, ends_command
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write the text, unless the stream has failed."""
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
            if self._ends_command:
                raise OutputLostError from error
        return len(text)

    def flush(self) -> None:
        """Flush the stream, unless it has failed."""
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure = error
        # Python flushes once more on its way out, and would exit with 120 if that failed.
        os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    raise KeyboardInterrupt


def _was_interrupted(error: BaseException | None) -> bool:
    """Return whether Ctrl-C caused the error. DuckDB turns an interrupt into an error of its own."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt):
            return True
        if isinstance(error, RuntimeError) and str(error) == "Query interrupted":
            return True
        error = error.__context__
    return False


def execute(arguments: list[str]) -> int:
    """Run a command and return its exit status.

    The status 1 means that something was published, so every failure gives 2.
    """
    try:
        return int(app(arguments, exit_on_error=False) or 0)
    except CycloptsError:
        pass  # cyclopts has printed the reason
    except OutputLostError:  # as in `kcstats query ... | head`
        return 0
    except (Exception, KeyboardInterrupt) as error:
        if _was_interrupted(error):
            say("Stopped. The database is whole, and the next run goes on from here.")
        elif isinstance(error, KcstatsError):
            say(f"error: {error}")
        else:
            traceback.print_exc()
            say("This is a fault in kcstats, not in your input. Please report it with the lines above.")
    return NOTHING_PUBLISHED


def _execute_guarded(arguments: list[str]) -> int:
    """Run a command with streams whose failure cannot end it."""
    command = arguments[0] if arguments else ""
    output = GuardedStream(sys.stdout or io.StringIO(), ends_command=command == "query")
    sys.stdout, sys.stderr = output, GuardedStream(sys.stderr or io.StringIO())
    status = execute(arguments)
    output.flush()
    if output.failure is None or is_closed_pipe(output.failure):
        return status
    say(f"error: Cannot write to standard output: {output.failure.strerror}. Send it somewhere else.")
    return status if command in _PUBLISHING else NOTHING_PUBLISHED


def main() -> NoReturn:
    """Run the installed command, and end the process."""
    signal.signal(signal.SIGTERM, _interrupt)
    if sys.platform == "win32":  # where Ctrl-Break, not SIGTERM, is how a service manager asks for a stop
        signal.signal(signal.SIGBREAK, _interrupt)
    # Imports make many objects and no garbage, and collecting costs a fifth of their time. gc.freeze() would
    # save the last collection too, but DuckDB 2.0.0 then reports each of its objects as leaked.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):  # a console that lacks µ must not end the run
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    leave(_execute_guarded(sys.argv[1:]))
