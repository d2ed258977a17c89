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

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say
from kcstats.base.shutdown import leave, this_command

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
    this_command.was_interrupted = True
    raise KeyboardInterrupt


def execute(arguments: list[str]) -> int:
    """Run a command and return its exit status.

    The status 1 means that something was published, so every failure gives 2.
    """
    this_command.start()
    try:
        return _dispatch(arguments)
    except OutputLostError:  # as in `kcstats query ... | head`
        return 0
    except (Exception, KeyboardInterrupt) as error:
        # A library may turn an interrupt into an error of its own, as DuckDB does.
        if this_command.was_interrupted or isinstance(error, KeyboardInterrupt):
            return _report_interrupt()
        if isinstance(error, KcstatsError):
            say(f"error: {error}")
        else:
            traceback.print_exc()
            say("This is a fault in kcstats, not in your input. Please report it with the lines above.")
    return NOTHING_PUBLISHED


def _dispatch(arguments: list[str]) -> int:
    """Call the command that the arguments name.

    The imports are here so that Ctrl-C during them is a plain stop too.
    """
    from cyclopts import CycloptsError

    from kcstats.cli.commands import app

    try:
        return int(app(arguments, exit_on_error=False) or 0)
    except CycloptsError:  # cyclopts has printed the reason
        return NOTHING_PUBLISHED


def _report_interrupt() -> int:
    """Say whether the command had published when it was stopped, and return its exit status."""
    if this_command.published_status is None:
        say("Stopped. The database is unchanged, and finished work is kept.")
        return NOTHING_PUBLISHED
    say("Stopped, but the new database was already published.")
    return this_command.published_status


def _execute_guarded(arguments: list[str]) -> int:
    """Run a command with streams whose failure cannot end it."""
    command = arguments[0] if arguments else ""
    output = GuardedStream(sys.stdout or io.StringIO(), ends_command=command in ("query", "digest"))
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
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # a job in the background ignores Ctrl-C
        signal.signal(signal.SIGINT, _interrupt)
    if sys.platform == "win32":  # where Ctrl-Break, not SIGTERM, is how a service manager asks for a stop
        signal.signal(signal.SIGBREAK, _interrupt)
    # kcstats shares its work among the cores itself. Threads of the linear algebra library would only compete
    # for them, which nearly doubles the time of an archive with links.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Imports make many objects and no garbage, and collecting costs a fifth of their time. gc.freeze() would
    # save the last collection too, but DuckDB 2.0.0 then reports each of its objects as leaked.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):  # a console that lacks µ must not end the run
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # A notebook passes on its own backend. matplotlib would refuse it, unless it is installed here too.
    os.environ.pop("MPLBACKEND", None)
    status = _execute_guarded(sys.argv[1:])
    for number in (
        signal.SIGINT,
        signal.SIGTERM,
    ):  # the work is over, and a signal must not change its status
        signal.signal(number, signal.SIG_IGN)
    leave(status)
