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


class ContractError(Exception):
    """A stage asked for a table or column that it was not given. The fault is ours, and not the input's."""


class InputChangedError(KcstatsError):
    """A file was edited between being hashed and being read."""


class Suggestion:
    """What a user may have meant by a name that is not known."""

    CLOSEST = Wording("Did you mean '{choice}'?")
    ALL = Wording("Choose from: {choices}.")


def suggestion(word: str, choices: Iterable[str], cutoff: float = 0.6) -> Message:
    """Return a sentence that suggests the choice closest to the word, or else lists the choices."""
    choices = list(choices)
    close = difflib.get_close_matches(word, choices, n=1, cutoff=cutoff)
    if close:
        return Suggestion.CLOSEST(choice=close[0])
    shown = choices if len(choices) <= 30 else [*choices[:30], "..."]
    return Suggestion.ALL(choices=", ".join(shown))


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """Return the `suggestion` as text, for an error that is only printed."""
    return str(suggestion(word, choices, cutoff))
