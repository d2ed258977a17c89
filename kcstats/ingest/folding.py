"""One cause gives one message.

A wrong unit in a heading is wrong in every row under it. Messages that differ only in their place and in
the cells that they quote are folded into the first, which then says where the others are.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from kcstats.base.messages import Message

_QUOTATION = re.compile(r"(?<!\w)'(.*?)'(?!\w)")
_NUMBER = re.compile(r"-?\d[\d.,]*(?:e[-+]?\d+)?")
_FEW = 3  # so many are easier to read one by one
_FEW_COMPARISONS = 20  # so many keep a message each, for their own pages
_PLACES_SHOWN = 12


@dataclass(frozen=True, slots=True)
class CellPlace:
    sheet: str | None
    row: int | None
    column: str | None


@dataclass(frozen=True, slots=True)
class Entry:
    severity: str
    path: str
    comparison: str | None
    message: Message
    place: CellPlace
    others: tuple["Entry", ...] = ()  # that were folded into it

    def worded(self) -> str:
        """The text, with its sheet and the places of the others."""
        text = f"Sheet '{self.place.sheet}': {self.message}" if self.place.sheet else str(self.message)
        if not self.others:
            return text
        return f"{text} The same holds in {len(self.others):,} more places: {_places(self)}."


def folded(messages: Iterable[Entry]) -> list[Entry]:
    """Those of one cause in one file become one, or one for each of its comparisons if these are few."""
    distinct = sorted(dict.fromkeys(messages), key=lambda each: (each.place.row or 0, each.comparison or ""))
    kept = []
    for alike in _grouped(distinct, lambda each: (each.path, each.severity, _cause(each.message))):
        by_comparison = _grouped(alike, lambda each: each.comparison)
        if len(by_comparison) > _FEW_COMPARISONS:
            kept.append(replace(alike[0], comparison=None, others=tuple(alike[1:])))
            continue
        for own in by_comparison:
            kept += own if len(own) <= _FEW else [replace(own[0], others=tuple(own[1:]))]
    return kept


def _grouped(messages: list[Entry], key: Callable[[Entry], Hashable]) -> list[list[Entry]]:
    groups = defaultdict(list)
    for message in messages:
        groups[key(message)].append(message)
    return list(groups.values())


def manifest_helps(message: Message) -> bool:
    """Return whether a manifest can mend what the message, or one inside it, is about."""
    if message.code.startswith("Plain."):
        return "manifest" in str(message)
    inner = [value for _, value in message.values if isinstance(value, Message)]
    return message.wording.manifest_helps or any(map(manifest_helps, inner))


def _cause(message: Message) -> Hashable:
    if message.code.startswith("Plain."):
        return _masked(str(message))
    parts: list[Hashable] = [message.code]
    for name, value in message.values:
        if isinstance(value, Message):
            parts.append(_cause(value))
        elif name.endswith("column"):
            parts.append(value)
    return tuple(parts)


@lru_cache(maxsize=1024)
def _masked(text: str) -> str:
    return _NUMBER.sub("0", _QUOTATION.sub("''", text))


def _subject(entry: Entry) -> str:
    message = entry.message
    while message.values and isinstance(message.values[0][1], Message):
        message = message.values[0][1]
    if message.code.startswith("Plain."):
        quotation = _QUOTATION.search(str(message))
        return quotation[1][:40] if quotation else ""
    first = message.values[0][1] if message.values else ""
    if isinstance(first, float):
        return f"{first:.12g}"
    return str(first)[:40] if isinstance(first, str | int) else ""


def _places(first: Entry) -> str:
    """Each place by what sets it apart from the first; runs of rows by their ends."""
    own = _subject(first)
    runs: list[list[Entry]] = []
    is_short = len(first.others) <= _PLACES_SHOWN
    for message in sorted(
        first.others, key=lambda each: (each.place.sheet or "", each.place.column or "", each.place.row or 0)
    ):
        last = runs[-1][-1].place if runs else None
        follows = (
            last is not None and last.row is not None and replace(last, row=last.row + 1) == message.place
        )
        if follows and not (is_short and _subject(message) != own):
            runs[-1].append(message)
        elif len(runs) == _PLACES_SHOWN:
            return ", ".join(_run(run, first) for run in runs) + ", ..."
        else:
            runs.append([message])
    return ", ".join(_run(run, first) for run in runs)


def _run(run: list[Entry], first: Entry) -> str:
    place, parts = run[0].place, []
    if place.sheet != first.place.sheet:
        parts.append(f"sheet '{place.sheet}'")
    if place.row:
        parts.append(f"row {place.row}" if len(run) == 1 else f"rows {place.row} to {run[-1].place.row}")
    if place.column and place.column != first.place.column:
        parts.append(f"column '{place.column}'")
    subject = _subject(run[0])
    if len(run) == 1 and subject not in ("", _subject(first), place.column):
        parts.append(f"({subject})")
    return " ".join(parts) or f"comparison '{run[0].comparison}'"
