"""The entry point, and the exit status."""

import gc
import io
import signal
import sys
import traceback
from types import FrameType
from typing import NoReturn

from cyclopts import CycloptsError

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say
from kcstats.base.shutdown import leave
from kcstats.cli import commands  # noqa: F401  (it adds them to the application)
from kcstats.cli.app import app
from kcstats.cli.streams import GuardedStream, OutputLostError, is_closed_pipe

NOTHING_PUBLISHED = 2
_PUBLISHING = ("run", "demo", "study", "schedule", "prune")


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    raise KeyboardInterrupt


def _was_interrupted(error: BaseException | None) -> bool:
    """DuckDB turns an interrupt during a statement into an error of its own."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt):
            return True
        if isinstance(error, RuntimeError) and str(error) == "Query interrupted":
            return True
        error = error.__context__
    return False


def execute(arguments: list[str]) -> int:
    """Run a command. Exit status 1 means that something was published, so every failure must be 2."""
    try:
        return int(app(arguments, exit_on_error=False) or 0)
    except CycloptsError:
        pass  # it has said why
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
    """The status of a command that publishes tells of the database, whatever becomes of its output."""
    command = next(iter(arguments), "")
    output = GuardedStream(sys.stdout or io.StringIO(), ends_command=command == "query")
    sys.stdout, sys.stderr = output, GuardedStream(sys.stderr or io.StringIO())
    status = execute(arguments)
    output.flush()
    if output.failure is None or is_closed_pipe(output.failure):
        return status
    say(f"error: Cannot write to standard output: {output.failure.strerror}. Send it somewhere else.")
    return status if command in _PUBLISHING else NOTHING_PUBLISHED


def main() -> NoReturn:
    """The installed command."""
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
