"""Try again after a short failure of shared storage. Bad input, a full disk and a bug are never retried."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say

T = TypeVar("T")
PAUSES = (0.5, 1.5, 5.0)  # seconds before each further attempt
_TRANSIENT = {
    errno.EIO,
    errno.ESTALE,
    errno.EAGAIN,
    errno.EBUSY,
    errno.EINTR,
    errno.ETIMEDOUT,
    errno.ECONNRESET,
    errno.ENOTCONN,
    errno.ENETDOWN,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
}
# A file that a virus scanner holds (32, 33), and a share that dropped out (59, 64, 121).
_TRANSIENT_ON_WINDOWS = {32, 33, 59, 64, 121}


class UnavailableError(KcstatsError):
    """The storage did not answer, however often it was asked."""


def transient_cause(error: BaseException | None) -> OSError | None:
    """Return the system's error behind this one, if it may be temporary."""
    while error is not None:
        if isinstance(error, OSError) and (
            error.errno in _TRANSIENT or getattr(error, "winerror", None) in _TRANSIENT_ON_WINDOWS
        ):
            return error
        error = error.__cause__
    return None


def retried(step: Callable[[], T], place: object) -> T:
    """Do the step, again if need be, and return its result.

    `place` is the file or folder that a message names.
    """
    pauses = iter(PAUSES)
    while True:
        try:
            return step()
        except Exception as error:
            if (cause := transient_cause(error)) is None:
                raise
            trouble = f"{cause.filename or place} is not available: {cause.strerror}."
            if (pause := next(pauses, None)) is None:
                # Without its cause, so that a retry further out does not begin again.
                raise UnavailableError(
                    f"{trouble} Nothing was published. Check the disk or share, and run again."
                ) from None
            say(f"{trouble} Trying again ...")
            time.sleep(pause)
