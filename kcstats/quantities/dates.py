"""Read dates as people type them, and write them in ISO 8601 where there is no doubt.

One cell often does not show how it is meant. In 06/07/21 the day may come first or second, and 58849 may
count the days from one of two epochs. So `convention_of` first looks at a whole column. Then `iso_date`
reads each cell by that convention.
"""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

_TIME = (
    r"(?:[T ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?"
    r"\s*(?P<half>[AaPp][Mm])?\s*(?P<zone>Z|UTC|[+-]\d\d:?\d\d)?)?"
)
_YEAR = r"'?(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_MONTH_NAME = r"(?P<month>[^\W\d]{3,10})\.?"
_YEAR_LAST = re.compile(rf"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<middle>\d\d?)(?P=gap) ?{_YEAR}{_TIME}")
_UNMISTAKABLE = tuple(
    re.compile(pattern + _TIME)
    for pattern in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}\.?[-/ ]?(?:de |of )?{_MONTH_NAME},?[-/ ]?(?:de )?{_YEAR}",
        rf"{_MONTH_NAME} {_DAY},? {_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH_NAME}[-/ ]{_DAY}",
    )
)
# The names of the months in English, German, French, Spanish and Italian, without accents.
_MONTHS = (
    "january januar janvier enero gennaio",
    "february februar fevrier febrero febbraio",
    "march marz maerz mrz mars marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)

_MONTH_AND_YEAR = tuple(
    re.compile(pattern)
    for pattern in (
        r"(?P<year>(?:19|20)\d\d)(?:[-/]|年 ?)(?P<month>\d\d?)月?",
        r"(?P<month>\d\d?)[-/.](?P<year>(?:19|20)\d\d)",
        rf"{_MONTH_NAME},?[-/ ]?(?:de )?(?P<year>(?:19|20)\d\d)",
        rf"(?P<year>(?:19|20)\d\d)[-/ ]{_MONTH_NAME}",
    )
)
_DECIMAL_YEAR = re.compile(r"(?P<year>(?:19|20)\d\d)[.,](?P<fraction>\d+)")
_YEAR_ALONE = re.compile(r"(?:19|20)\d\d")
_INCOMPLETE = re.compile(r"\d{4}(?:Q[1-4])?|[-/.\d]*\?[-/.\d?]*")

_DAY_COUNT = re.compile(r"(?i)(?P<before>M?JD)?[ :=]*(?P<days>(?:24)?\d{5}(?:[.,]\d+)?) ?(?P<after>M?JD)?")
_SAYS_MJD = re.compile(r"(?i)(?<![a-z])mjd|m\.j\.d|mod(?:ifi\w+|\.)?[ _]*julian")
_SPREADSHEET_EPOCH, _MJD_EPOCH = datetime(1899, 12, 30), datetime(1858, 11, 17)
_MJD_ZERO = 2400000.5  # as a Julian Date
_FIRST_SERIAL = 20000  # this is in 1954, and a smaller number is not taken as a date
_SERIAL_TOO_LATE = 50000  # 2036 as a spreadsheet's serial number, but 1995 as a Modified Julian Date


@dataclass(frozen=True)
class Convention:
    """This class says how a column writes its dates."""

    day_first: bool | None = None  # None if the column does not show it
    modified_julian: bool = False  # else a count of days is a spreadsheet's serial number
    decimal_years: bool = False  # so that 2020 stands for 2020.0


def names_modified_julian(heading: str) -> bool:
    """Return whether a heading says that its dates are Modified Julian Dates."""
    return _SAYS_MJD.search(heading) is not None


def convention_of(cells: Collection[str]) -> Convention:
    """Return the convention that the cells of a column show."""
    return Convention(
        _day_comes_first(cells), any(map(is_too_late_for_a_serial, cells)), any(map(is_decimal_year, cells))
    )


def _day_comes_first(cells: Collection[str]) -> bool | None:
    """Return whether the day comes first, or None if the cells do not show it.

    A number above 12 must be the day. Dots also show it, since nobody writes the month first with dots.
    """
    matches = [match for match in map(_YEAR_LAST.fullmatch, cells) if match]
    first_is_day = any(int(match["first"]) > 12 for match in matches)
    middle_is_day = any(int(match["middle"]) > 12 for match in matches)
    if first_is_day != middle_is_day:
        return first_is_day
    if matches and not first_is_day and all(match["gap"] == "." for match in matches):
        return True
    return None


def is_too_late_for_a_serial(text: str) -> bool:
    """Return whether a bare count of days is so large that it must be a Modified Julian Date."""
    match = _DAY_COUNT.fullmatch(text)
    return match is not None and match["days"] == text and _SERIAL_TOO_LATE <= _days(match) < 100_000


def is_ambiguous(text: str) -> bool:
    """Return whether the text can be read only if the order of day and month is known."""
    return _YEAR_LAST.fullmatch(text) is not None


def _match(text: str) -> re.Match[str] | None:
    """Return the match of the first form of calendar date that fits the text."""
    for pattern in (*_UNMISTAKABLE, _YEAR_LAST):
        match = pattern.fullmatch(text)
        if match:
            return match
    return None


def has_short_year(text: str) -> bool:
    """Return whether the text is a date whose century has to be guessed."""
    match = _match(text)
    return match is not None and len(match["year"]) == 2


def year_of(text: str) -> int | None:
    """Return the year of a date, even of one that could not be read whole, such as ??/??/1984 or 01/02/19."""
    four_digits = re.search(r"(?<!\d)[12]\d{3}(?!\d)", text)
    if four_digits:
        return int(four_digits[0])
    match = _YEAR_LAST.fullmatch(text) or re.fullmatch(r"[\d?]{1,2}([-/.])[\d?]{1,2}\1(?P<year>\d\d)", text)
    if match is None or len(match["year"]) != 2:
        return None
    year = 2000 + int(match["year"])
    return year - 100 if year > datetime.now().year else year


def is_decimal_year(text: str) -> bool:
    """Return whether the text is a year with a fraction, such as 2019.5."""
    return _DECIMAL_YEAR.fullmatch(text) is not None


def may_be_year_and_month(text: str) -> bool:
    """Return whether a decimal year may also be a year and a month, as 2019.07 may."""
    return re.fullmatch(r"\d{4}\.(?:0[1-9]|1[012]?)", text) is not None


def is_incomplete(text: str) -> bool:
    """Return whether the text is only a year or a quarter, or marks its unknown parts as ??/??/1984 does."""
    return _INCOMPLETE.fullmatch(text) is not None


def approximate_day(text: str) -> float | None:
    """Return the days since 1970 of a decimal year, or of the middle of a month. Other texts give None."""
    decimal = _DECIMAL_YEAR.fullmatch(text)
    if decimal:
        year = int(decimal["year"])
        share = float("0." + decimal["fraction"])
        return _day_between(datetime(year, 1, 1), datetime(year + 1, 1, 1), share)
    for pattern in _MONTH_AND_YEAR:
        match = pattern.fullmatch(text)
        if match:
            try:
                first_day = datetime(int(match["year"]), _month(match["month"]), 1)
            except ValueError:
                return None
            next_month = (first_day + timedelta(days=31)).replace(day=1)
            return _day_between(first_day, next_month, 0.5)
    return None


def _day_between(start: datetime, end: datetime, share: float) -> float:
    return (start - datetime(1970, 1, 1)).days + share * (end - start).days


def iso_date(text: str, convention: Convention) -> str:
    """Return the date in ISO 8601. A text that cannot be read as a date is returned as it is."""
    if convention.decimal_years and _YEAR_ALONE.fullmatch(text):  # a spreadsheet drops the .0
        return f"{text}.0"
    try:
        moment = _from_day_count(text, convention) or _from_calendar(text, convention)
    except (ValueError, OverflowError):
        return text
    return text if moment is None else iso_form(moment)


def iso_form(moment: datetime) -> str:
    """Return the date in ISO 8601, with the time unless that is midnight."""
    return moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")


def _days(match: re.Match[str]) -> float:
    return float(match["days"].replace(",", "."))


def _from_day_count(text: str, convention: Convention) -> datetime | None:
    """Read a Julian Date, a Modified Julian Date or a spreadsheet's serial number."""
    match = _DAY_COUNT.fullmatch(text)
    if match is None:
        return None
    days = _days(match)
    if days > _MJD_ZERO:
        epoch, days = _MJD_EPOCH, days - _MJD_ZERO
    elif convention.modified_julian or match["before"] or match["after"]:
        epoch = _MJD_EPOCH
    else:
        epoch = _SPREADSHEET_EPOCH
    return epoch + timedelta(seconds=round(days * 86400)) if _FIRST_SERIAL <= days < 70_000 else None


def _from_calendar(text: str, convention: Convention) -> datetime | None:
    """Read a date that has a day, a month and a year, and perhaps a time."""
    match = _match(text)
    if match is None:
        return None
    if match.re is not _YEAR_LAST:
        day, month = int(match["day"]), _month(match["month"])
    elif convention.day_first is None:
        return None
    elif convention.day_first:
        day, month = int(match["first"]), int(match["middle"])
    else:
        month, day = int(match["first"]), int(match["middle"])
    year = int(match["year"])
    if len(match["year"]) == 2:  # take the latest such year that is not in the future
        is_future = datetime(2000 + year, month, day) > datetime.now()
        year += 1900 if is_future else 2000
    return datetime(year, month, day) + _time_of_day(match)


def _month(text: str) -> int:
    """Return the number of a month from its digits, or from the first letters of its name."""
    if text.isdigit():
        return int(text)
    bare = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()
    fitting = []
    for number, names in enumerate(_MONTHS, start=1):
        if any(name.startswith(bare) for name in names.split()):
            fitting.append(number)
    if len(fitting) != 1 or len(bare) < 3:
        raise ValueError(f"'{text}' is not a month.")
    return fitting[0]


def _time_of_day(match: re.Match[str]) -> timedelta:
    """Return the time since midnight. If the text names a time zone, the time is given in UTC."""
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if hour > 23 or minute > 59 or second > 59:
        raise ValueError("This is not a time of day.")
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    zone = match["zone"] or "Z"
    if zone[0] not in "+-":
        return time
    ahead = timedelta(hours=int(zone[1:3]), minutes=int(zone[-2:]))
    return time - ahead if zone[0] == "+" else time + ahead
