"""Dates as people type them, turned into ISO 8601 where they are beyond doubt."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta

_TIME = r"(?:[T ,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([AaPp][Mm])?\s*(Z|UTC|[+-]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}", re.ASCII)
_COMPACT = re.compile(rf"((?:19|20)\d\d)(\d\d)(\d\d){_TIME}", re.ASCII)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}){_TIME}", re.ASCII)
_NAMED = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%d. %B %Y")


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """What a column shows: a day above 12, or dots, which nobody writes month-first."""
    matches = [match for cell in cells if (match := _YEAR_LAST.fullmatch(cell))]
    first, second = (any(int(match[part]) > 12 for match in matches) for part in (1, 3))
    if first != second:
        return first
    return True if not first and matches and all(match[2] == "." for match in matches) else None


def is_ambiguous(text: str) -> bool:
    return _YEAR_LAST.fullmatch(text) is not None


def iso_date(text: str, day_first: bool | None) -> str:
    """The ISO form, or the text as it is."""
    try:
        moment = _parse(text, day_first)
    except (ValueError, OverflowError):
        return text
    return text if moment is None else moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")


def _parse(text: str, day_first: bool | None) -> datetime | None:
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        year, month, day = map(int, match.groups()[:3])
    elif match := _YEAR_LAST.fullmatch(text):
        if day_first is None:
            return None
        year = int(match[4])
        day, month = (int(match[1]), int(match[3]))[:: 1 if day_first else -1]
    elif re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text, re.ASCII):  # a spreadsheet's serial number, 1954 to 2091
        return datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86400))
    else:
        for pattern in _NAMED:
            try:
                return datetime.strptime(text, pattern)
            except ValueError:
                continue
        return None
    hour, minute, second, half, zone = match.groups()[-5:]
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    moment = datetime(year, month, day, hours, int(minute or 0), int(second or 0))
    if zone and zone[0] in "+-":
        moment -= int(zone[0] + "1") * timedelta(hours=int(zone[1:3]), minutes=int(zone[-2:]))
    return moment
