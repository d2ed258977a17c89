"""One cause gives one message.

A wrong unit in a heading is wrong in every row under it. Messages that differ only in their place and in
the cells that they quote are folded into the first, which then says where the others are.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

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
class Message:
    severity: str
    path: str
    comparison: str | None
    text: str
    place: CellPlace
    cause: str | None = None  # by default the text without what it quotes
    subject: str | None = None
    others: tuple["Message", ...] = ()  # that were folded into it

    def worded(self) -> str:
        """The text, with its sheet and the places of the others."""
        text = f"Sheet '{self.place.sheet}': {self.text}" if self.place.sheet else self.text
        if not self.others:
            return text
        return f"{text} The same holds in {len(self.others):,} more places: {_places(self)}."


def folded(messages: Iterable[Message]) -> list[Message]:
    """Those of one cause in one file become one, or one for each of its comparisons if these are few."""
    distinct = sorted(dict.fromkeys(messages), key=lambda each: (each.place.row or 0, each.comparison or ""))
    kept = []
    for alike in _grouped(distinct, lambda each: (each.path, each.severity, _cause(each))):
        by_comparison = _grouped(alike, lambda each: each.comparison)
        if len(by_comparison) > _FEW_COMPARISONS:
            kept.append(replace(alike[0], comparison=None, others=tuple(alike[1:])))
            continue
        for own in by_comparison:
            kept += own if len(own) <= _FEW else [replace(own[0], others=tuple(own[1:]))]
    return kept


def _grouped(messages: list[Message], key: Callable[[Message], Hashable]) -> list[list[Message]]:
    groups = defaultdict(list)
    for message in messages:
        groups[key(message)].append(message)
    return list(groups.values())


def _cause(message: Message) -> str:
    return message.cause or _masked(message.text)


@lru_cache(maxsize=1024)
def _masked(text: str) -> str:
    return _NUMBER.sub("0", _QUOTATION.sub("''", text))


def _subject(message: Message) -> str:
    quotation = _QUOTATION.search(message.text)
    return (message.subject or (quotation[1] if quotation else ""))[:40]


def _places(first: Message) -> str:
    """Each place by what sets it apart from the first; runs of rows by their ends."""
    own = _subject(first)
    runs: list[list[Message]] = []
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


def _run(run: list[Message], first: Message) -> str:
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
