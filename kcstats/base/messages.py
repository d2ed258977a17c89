"""A message is data until it is shown: a code, and the values that it is about.

The package `kcstats.messages` holds the wording of every message. The rest of the program only picks a
message and gives it its values. Whatever groups, counts or anonymises messages looks at the code and the
values, and never at the English text.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from string import Formatter
from typing import Any, Literal, TypeAlias

Severity = Literal["error", "warning", "note"]
Value: TypeAlias = "str | int | float | Message | tuple[Value, ...] | None"

WORDINGS: dict[str, "Wording"] = {}  # by their codes


class Wording:
    """The English text of one message, with a named field in braces for each of its values.

    Declare it as an attribute of a class in `kcstats.messages`. The names of the class and the attribute
    become its code. Call it with the values to get a `Message`.

    A field that holds labs must be named `lab` or `labs`, or end in `_lab` or `_labs`, so that an anonymised
    export can find it. `manifest_helps` marks a refusal that a manifest can mend.
    """

    def __init__(self, text: str, severity: Severity = "error", *, manifest_helps: bool = False) -> None:
        self.text = text
        self.severity = severity
        self.manifest_helps = manifest_helps
        self.fields = tuple(dict.fromkeys(name for _, name, _, _ in Formatter().parse(text) if name))

    def __set_name__(self, owner: type, name: str) -> None:
        self.code = f"{owner.__name__}.{name}"
        if self.code in WORDINGS:
            raise TypeError(f"Two messages have the code {self.code}.")
        WORDINGS[self.code] = self

    def __call__(self, **values: Any) -> "Message":
        """Return the message with these values. A list becomes 'a, b and c' when it is worded."""
        if values.keys() != set(self.fields):
            raise TypeError(f"{self.code} needs the values {self.fields}, but got {tuple(values)}.")
        return Message(self.code, tuple((name, _as_value(values[name])) for name in self.fields))


@dataclass(frozen=True, slots=True)
class Message:
    """One thing to tell the user. `str` gives its English text."""

    code: str
    values: tuple[tuple[str, Value], ...] = ()

    @property
    def wording(self) -> Wording:
        """The declaration of this message, with its text and its severity."""
        return WORDINGS[self.code]

    def __str__(self) -> str:
        """Return the text of the message, with its values filled in."""
        values = dict(self.values)
        parts = []
        for words, name, number_format, _ in Formatter().parse(self.wording.text):
            parts.append(words)
            if name:
                parts.append(_worded(values[name], number_format or ""))
        return "".join(parts)

    def replace_texts(self, lab: Callable[[str], str], other: Callable[[str], str]) -> "Message":
        """Return the message with each lab's name passed through `lab`, and other texts through `other`.

        A list of labs is sorted again, since its old order would give the old names away.
        """

        def replaced(name: str, value: Value) -> Value:
            if isinstance(value, Message):
                return value.replace_texts(lab, other)
            if isinstance(value, tuple):
                items = [replaced(name, item) for item in value]
                return tuple(sorted(items, key=str) if holds_labs(name) else items)
            if isinstance(value, str):
                return lab(value) if holds_labs(name) else other(value)
            return value

        return Message(self.code, tuple((name, replaced(name, value)) for name, value in self.values))

    def to_json(self) -> str:
        """Return the message as a table stores it: {"code": ..., "values": {...}}."""
        return json.dumps(
            self, default=lambda each: {"code": each.code, "values": dict(each.values)}, ensure_ascii=False
        )

    @staticmethod
    def from_json(stored: str) -> "Message | None":
        """Return a stored message, or None if it is from a version whose messages were different."""
        try:
            return _from_stored(json.loads(stored))
        except (KeyError, TypeError):
            return None


def holds_labs(field: str) -> bool:
    """Return whether a field or column of this name holds the names of labs."""
    return field == "against" or field.rpartition("_")[2] in ("lab", "labs")


def listed(items: Iterable[str]) -> str:
    """Return the items as 'a, b and c'."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def _as_value(value: Any) -> Value:
    """Return the value in a type that can be hashed and stored as JSON."""
    if value is None or isinstance(value, str | Message):
        return value
    if isinstance(value, dict):
        return _from_stored(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Iterable):
        return tuple(_as_value(item) for item in value)
    return str(value)


def _from_stored(stored: dict[str, Any]) -> Message:
    return WORDINGS[stored["code"]](**stored["values"])


def _worded(value: Value, number_format: str) -> str:
    if isinstance(value, tuple):
        return listed(_worded(item, number_format) for item in value)
    if isinstance(value, float):
        return format(value, number_format or ".12g")
    if isinstance(value, int):
        return format(value, number_format)
    return "" if value is None else str(value)
