"""The errors that a user can mend. Commands print them without a traceback."""

import difflib
from collections.abc import Iterable

from kcstats.base.messages import Message, Wording


class Verbatim:
    """The message of an error that was raised with a text of its own."""

    TEXT = Wording("{text}")


def message_of(error: Exception) -> Message:
    """Return the message that the error was raised with. A plain text is wrapped as it is."""
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return Verbatim.TEXT(text=str(error))


class KcstatsError(Exception):
    """Something the user can put right; the message says how."""


class InputError(KcstatsError, ValueError):
    """Input or configuration that cannot be used."""


class WorkspaceError(KcstatsError):
    """The workspace cannot be read or written just now."""


class InputChangedError(KcstatsError):
    """A file was edited between being hashed and being read."""


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence that suggests the closest choice, or lists them all."""
    choices = list(choices)
    close = difflib.get_close_matches(word, choices, n=1, cutoff=cutoff)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."
