"""Read amounts and intervals from labels, such as `100 mm`, `40 Hz to 1 kHz` or `]0.4, 20]`.

Set points, conditions, the parameters of a claim and the labels of a table of claims are all read here. A
text is read as a whole or not at all, because half of a list would say something that the text does not.
"""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from kcstats.quantities import units
from kcstats.quantities.numbers import read_number
from kcstats.quantities.symbols import listed_symbol

# A value that misses an end by less than this share is at that end, since converting a unit rounds.
_ROUNDING = 1e-9

# A comma after a digit may be a decimal mark, and a slash after a single digit makes a fraction.
_BETWEEN_ITEMS = re.compile(r"(?i:;|,\s|(?<![0-9]),|\s(?:and|or|&)\s)|(?<!\b[0-9])\s?/\s?(?=[0-9])")
_BETWEEN_ENDS = re.compile(
    r"\s(?i:(?:up\s)?to)\s|\s?(?:[–—~…÷]|\.\.\.?)\s?|\s-\s|(?<=[^\s^(eE])-(?=[0-9.]+\s?[^\W\d])"
)
_ONE_SIDED = re.compile(r"(?P<sign><=?|≤|>=?|≥)\s?(?P<limit>.*)")
_UNIT_AFTER_BRACKETS = re.compile(r"\((?P<inside>[^()±]*)\)\s?(?P<unit>.+)")  # as in (40 to 60) Hz
# As in [1, 10[ V or (1; 10] V. With two round brackets it would be a list.
_MATHEMATICAL = re.compile(
    r"(?!\([^\[\]]*$)(?P<opening>[\[\](])\s?(?P<low>[^;\[\]]+?)\s?(?:;|, |,(?=[^,;]*$))\s?"
    r"(?P<high>[^;\[\])]+?)\s?(?P<closing>[\[\])])(?P<unit>.*)"
)
_AMOUNT = re.compile(
    r"(?<![\w.,])[-−]?[0-9]+(?: [0-9]{3})*(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?\s?[^\s\d,;()][^\s,;()]*"
)

# Other ways to write a limit or an interval, each with the plain way. They are applied in this order.
_REWORDINGS = (
    (r"\.$|\s\([^\W\d][^()0-9]{3,}\)$", ""),  # a full stop, or a remark without a number
    (r",? \(?(?:at|in|with) [0-9][^,;]* (?:intervals|steps|increments)\)?", ""),  # at 10 nm intervals
    (r",? \(?(?:at|in|with) (?:intervals|steps|increments) of [0-9][^,;]*", ""),
    (r",? in decade(?:s| steps| values)", ""),
    (r"^(?:from|at|about|approx\.?|approximately|nominal|nominally)\s|^[~≈]\s?", ""),
    (r"^between (.+) and (.+)", r"\1 to \2"),
    (r"^(?:below|less than)\s", "<"),
    (r"^(?:above|more than|greater than)\s", ">"),
    (r"(^|, |and |or )(?:up to|to |max(?:imum|\.)?)\s?", r"\1≤"),
    (r"^(.+) max(?:imum)?$", r"≤\1"),
    (r"^min(?:imum|\.)?\s?", "≥"),
    (r"^([^<>≤≥]+?) ?<(?!=) ?[^\W\d]\w* ?([<≤].+)", r">\1 to \2"),  # 40 Hz < f ≤ 1 kHz
    (r"^([^<>≤≥]+?) ?(?:≤|<=) ?[^\W\d]\w* ?([<≤].+)", r"\1 to \2"),  # 40 Hz ≤ f < 1 kHz
    (r"^[^\W\d]\w? ?(?=[<>≤≥])", ""),  # f < 1 kHz
    (r"^([>≥].+?)(?: and|,) ([<≤].+)", r"\1 to \2"),
    (r"^(?:±|\+/-)\s?(.+)", r"-\1 to \1"),
)


@dataclass(frozen=True)
class Amount:
    """This is a number with its unit."""

    value: float
    unit: str

    def converts_to(self, unit: str | None) -> bool:
        """Return whether the amount can be given in that unit."""
        return unit is not None and units.conversion(self.unit, unit) is not None

    def in_unit(self, unit: str) -> float | None:
        """Return the number in that unit, or None if the units do not convert."""
        converted = units.conversion(self.unit, unit)
        return None if converted is None else self.value * converted.scale + converted.offset


@dataclass(frozen=True)
class Interval:
    """This is an interval that includes its ends. A single value is an interval whose ends are equal.

    The unit is empty only while the text is being read.
    """

    low: float
    high: float
    unit: str

    def holds(self, amount: Amount) -> bool | None:
        """Return whether the amount lies in the interval, or None if it is of another dimension."""
        converted = units.conversion(amount.unit, self.unit)
        if converted is None:
            return None
        scaled = amount.value * converted.scale
        slack = _ROUNDING * (abs(scaled) + abs(converted.offset))
        return self.low - slack <= scaled + converted.offset <= self.high + slack

    def in_unit(self, unit: str, *, difference: bool = False) -> "Interval | None":
        """Return the interval in that unit, or None if the units do not convert."""
        converted = units.conversion(self.unit, unit, difference=difference)
        if converted is None:
            return None
        scale, offset = converted
        return Interval(self.low * scale + offset, self.high * scale + offset, unit)


def read_amount(label: str, mark: str | None) -> Amount | None:
    """Return the amount if the whole label is one number with its unit, such as `100 mm`."""
    # Without a space, only a common symbol counts: `1st` is not one stone.
    joined = re.fullmatch(r"[-+−0-9.,]+([a-z]+)", label, re.IGNORECASE)
    if joined and not listed_symbol(joined[1]):
        return None
    reading = read_number(label, mark)
    if reading.value is None or reading.unit is None or reading.spread is not None:
        return None
    return Amount(reading.value, reading.unit) if math.isfinite(reading.value) else None


@lru_cache(maxsize=4096)
def amounts_in(label: str) -> tuple[Amount, ...]:
    """Return all amounts in a label such as `f = 1 kHz, 23 °C`."""
    amounts = []
    for item in _BETWEEN_ITEMS.split(re.sub("[@_]", ";", label)):
        whole = _read_value(item)
        values = [whole] if whole and whole.unit else map(_read_value, _AMOUNT.findall(item))
        for value in values:
            if value and value.unit:
                amounts.append(Amount((value.low + value.high) / 2, value.unit))
    return tuple(amounts)


@lru_cache(maxsize=16384)
def read_intervals(text: str, unit: str = "") -> tuple[Interval, ...]:
    """Return the intervals of a list such as `50, 60 Hz and 1 kHz to 5 kHz`, or none if it cannot be read.

    An item without a unit takes the unit of the next item. The last item takes `unit`.
    """
    text = _reworded(text)
    bracketed = _UNIT_AFTER_BRACKETS.fullmatch(text)
    if bracketed:
        text, unit = bracketed["inside"], bracketed["unit"]
    intervals: list[Interval] = []
    for item in reversed(_BETWEEN_ITEMS.split(text)):
        interval = _read_interval(item.strip())
        if interval is None:
            return ()
        unit = interval.unit or unit
        if not (unit and units.is_unit(unit)):
            return ()
        intervals.insert(0, Interval(interval.low, interval.high, unit))
    return tuple(intervals)


def _reworded(text: str) -> str:
    """Return the text with each interval written as `a to b`, and each open end with < or >."""
    interval = _MATHEMATICAL.fullmatch(text)
    if interval:
        above = "" if interval["opening"] == "[" else ">"
        below = "" if interval["closing"] == "]" else "<"
        return f"{above}{interval['low']} to {below}{interval['high']}{interval['unit']}"
    for pattern, plain in _REWORDINGS:
        text = re.sub(pattern, plain, text, flags=re.IGNORECASE)
    return text


def _read_interval(text: str) -> Interval | None:
    """Read a value, a limit, or two of them with `to` between them."""
    ends = [_read_end(end) for end in _BETWEEN_ENDS.split(text)]
    first, last = ends[0], ends[-1]
    if first is None or last is None or len(ends) > 2:
        return None
    if first.unit and last.unit:
        first = first.in_unit(last.unit)
        if first is None:
            return None
    low, high = sorted((first.low, last.high))
    return Interval(low, high, last.unit or first.unit)


def _read_end(text: str) -> Interval | None:
    """Read a value, or a limit such as `< 10 V`, which stands for everything on one side of it."""
    one_sided = _ONE_SIDED.fullmatch(text)
    if one_sided is None:
        return _read_value(text)
    limit = _read_value(one_sided["limit"])
    if limit is None:
        return None
    # An open end moves inwards by more than the rounding that `Interval.holds` allows.
    inwards = 10 * _ROUNDING * abs(limit.low) if one_sided["sign"] in ("<", ">") else 0
    if one_sided["sign"].startswith((">", "≥")):
        return Interval(limit.low + inwards, math.inf, limit.unit)
    return Interval(-math.inf, limit.high - inwards, limit.unit)


def _read_value(text: str) -> Interval | None:
    """Read a number with its unit, and perhaps with a tolerance, as in `(23 ± 1) °C`."""
    if text.strip().upper() == "DC":
        return Interval(0, 0, "Hz")
    reading = read_number(text, None if "," in text else ".")
    if reading.value is None:
        return None
    unit = reading.unit or reading.spread_unit or ""
    tolerance = reading.spread or 0.0
    if tolerance:
        scale = units.uncertainty_scale(reading.spread_unit, unit, None)
        if scale is None:
            return None
        tolerance *= scale.factor * (abs(reading.value) if scale.relative else 1)
    return Interval(reading.value - tolerance, reading.value + tolerance, unit)
