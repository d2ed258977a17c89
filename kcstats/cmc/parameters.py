"""The parameters that narrow a claim, such as `Frequency: 40 Hz to 1 kHz; Temperature: 23 °C`.

A result is outside them when its condition or set point has a parameter's dimension and lies outside it.
A parameter that cannot be read, or whose dimension the result does not state, is not applied, and is named.
Nor is it held against a set point that is the size of the measurand, which is the range's to limit: a
thermometer's claim for 0 to 100 °C, at an ambient 23 °C, covers the point 50 °C.
"""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from kcstats.quantities import units
from kcstats.quantities.numbers import read_number
from kcstats.stats.options import ON_THRESHOLD

# A comma after a digit may be a decimal one, and a slash after a single digit makes a fraction.
_LIST = re.compile(r"(?i:;|,\s|(?<![0-9]),|\s(?:and|or|&)\s)|(?<!\b[0-9])\s?/\s?(?=[0-9])")
_TO = re.compile(r"\s(?i:(?:up\s)?to)\s|\s?(?:[–—~…]|\.\.\.?)\s?|\s-\s|(?<=[^\s^(eE])-(?=[0-9.]+\s?[^\W\d])")
_ONE_SIDED = re.compile(r"(<=?|≤|>=?|≥)\s?(.*)")
# Other ways to write a limit or an interval, each with the plain one. They are applied in this order.
_REWORDINGS = tuple(
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (r"\.$|\s\([^\W\d][^()0-9]{3,}\)$", ""),  # a full stop, or a remark without a number
        (r"^(?:from|at|about|approx\.?|approximately|nominal|nominally)\s|^[~≈]\s?", ""),
        (r"^between (.+) and (.+)", r"\1 to \2"),
        (r"^(?:below|less than)\s", "<"),
        (r"^(?:above|more than|greater than)\s", ">"),
        (r"(^|, |and |or )(?:up to|max(?:imum|\.)?)\s?", r"\1≤"),
        (r"^(.+) max(?:imum)?$", r"≤\1"),
        (r"^min(?:imum|\.)?\s?", "≥"),
        (r"^([^<>≤≥]+?) ?<(?!=) ?[^\W\d]\w* ?([<≤].+)", r">\1 to \2"),  # 40 Hz < f ≤ 1 kHz
        (r"^([^<>≤≥]+?) ?(?:≤|<=) ?[^\W\d]\w* ?([<≤].+)", r"\1 to \2"),
        (r"^[^\W\d]\w? ?(?=[<>≤≥])", ""),  # f < 1 kHz
        (r"^([>≥].+?)(?: and|,) ([<≤].+)", r"\1 to \2"),
        (r"^(?:±|\+/-)\s?(.+)", r"-\1 to \1"),
    )
)
_BRACKETED = re.compile(r"\(([^()±]*)\)\s?(.+)")  # as in (40 to 60) Hz
_AMOUNT = re.compile(
    r"(?<![\w.,])[-−]?[0-9]+(?: [0-9]{3})*(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?\s?[^\s\d,;()][^\s,;()]*"
)


@dataclass(frozen=True)
class Amount:
    value: float
    unit: str

    def is_like(self, unit: str | None) -> bool:
        """Whether it has that unit's dimension."""
        return unit is not None and units.conversion(self.unit, unit) is not None


@dataclass(frozen=True)
class Interval:
    """An interval, ends included. Its unit is None until a neighbour in its list lends it one."""

    low: float
    high: float
    unit: str | None

    def holds(self, amount: Amount) -> bool | None:
        """None if the amount is of another dimension."""
        converted = units.conversion(amount.unit, self.unit) if self.unit else None
        if converted is None:
            return None
        scale, offset = converted
        value, slack = amount.value * scale + offset, ON_THRESHOLD * (abs(amount.value * scale) + abs(offset))
        return self.low - slack <= value <= self.high + slack


@dataclass(frozen=True)
class Parameter:
    name: str
    spans: tuple[Interval, ...]  # none if its value cannot be read

    def holds(self, amount: Amount) -> bool | None:
        """None if the amount is of another dimension."""
        answers = {span.holds(amount) for span in self.spans} - {None}
        return any(answers) if answers else None


@dataclass(frozen=True)
class Narrowing:
    """What a claim's parameters say about a result."""

    outside: str | None  # the parameters that exclude it
    unapplied: str | None  # the names of those that could not be held against it, a line each
    nominal_is_parameter: bool


def narrow(
    parameters: str,
    condition: str,
    point: str,
    nominal: float | None,
    nominal_unit: str | None,
    measurand_unit: str | None = None,
) -> Narrowing:
    """Hold a result's condition and set point against a claim's parameters.

    `measurand_unit` is that of the claim's range, or else of the result.
    """
    nominals = [Amount(nominal, nominal_unit)] if nominal is not None and nominal_unit else []
    labelled = [each for each in _amounts_in(point) if not each.is_like(nominal_unit if nominals else None)]
    set_point = [each for each in nominals if not each.is_like(measurand_unit)]
    labelled = [each for each in labelled if not each.is_like(measurand_unit)]
    amounts = [*_amounts_in(condition), *set_point, *labelled]
    stated = parse_parameters(parameters)
    applied: set[Parameter] = set()
    outside: dict[str, None] = {}
    for amount in amounts:
        alike = [parameter for parameter in stated if parameter.holds(amount) is not None]
        applied.update(alike)
        # Nothing says which of two parameters of one dimension an amount is, so either may hold it.
        if not any(parameter.holds(amount) for parameter in alike):
            outside |= dict.fromkeys(parameter.name for parameter in alike)
    return Narrowing(
        outside=", ".join(outside) or None,
        unapplied="\n".join(parameter.name for parameter in stated if parameter not in applied) or None,
        nominal_is_parameter=any(p.holds(each) is not None for p in stated for each in set_point),
    )


@lru_cache(maxsize=4096)
def parse_parameters(text: str) -> tuple[Parameter, ...]:
    """`name: value`, with semicolons between them. A bare value is its own name."""
    found = []
    for part in filter(None, (" ".join(part.split()) for part in text.split(";"))):
        name, value = (
            re.split(r"\s?(?::|(?<![<>])=)\s?", part, maxsplit=1) if _has_name(part) else (part, part)
        )
        found.append(Parameter(name or value, _spans(value)))
    return tuple(found)


def _has_name(text: str) -> bool:
    return re.search(r":|(?<![<>])=", text) is not None


def _spans(text: str) -> tuple[Interval, ...]:
    """A list such as `50, 60 Hz and 1 kHz to 5 kHz`. None if a part of it cannot be read."""
    unit: str | None = None
    for pattern, plain in _REWORDINGS:
        text = pattern.sub(plain, text)
    if bracketed := _BRACKETED.fullmatch(text):
        text, unit = bracketed[1], bracketed[2]
    spans = []
    for item in reversed(_LIST.split(text)):
        span = _span(item.strip())
        unit = span.unit if span and span.unit else unit
        if span is None or unit is None or not units.is_unit(unit):
            return ()
        spans.append(Interval(span.low, span.high, unit))
    return tuple(spans)


def _span(text: str) -> Interval | None:
    """A value, a limit, or two of them with `to` between."""
    ends = [_end(end) for end in _TO.split(text)]
    first, last = ends[0], ends[-1]
    if first is None or last is None or len(ends) > 2:
        return None
    converted = units.conversion(first.unit, last.unit) if first.unit and last.unit else (1.0, 0.0)
    if converted is None:
        return None
    limits = (first.low * converted[0] + converted[1], last.high)
    return Interval(min(limits), max(limits), last.unit or first.unit)


def _end(text: str) -> Interval | None:
    """A value, or all that lies on one side of it."""
    one_sided = _ONE_SIDED.fullmatch(text)
    end = _value(one_sided[2] if one_sided else text)
    if end is None or one_sided is None:
        return end
    margin = 10 * ON_THRESHOLD * abs(end.low) if one_sided[1] in ("<", ">") else 0
    if one_sided[1].startswith((">", "≥")):
        return Interval(end.low + margin, math.inf, end.unit)
    return Interval(-math.inf, end.high - margin, end.unit)


def _value(text: str) -> Interval | None:
    """A number with its unit, and perhaps a tolerance, as in `(23 ± 1) °C`."""
    if text.strip().upper() == "DC":
        return Interval(0, 0, "Hz")
    reading = read_number(text, None if "," in text else ".")
    if reading.value is None:
        return None
    value, tolerance, unit = (
        float(reading.value),
        float(reading.spread or 0),
        reading.unit or reading.spread_unit,
    )
    if tolerance:
        scale = units.uncertainty_scale(reading.spread_unit, unit, None)
        if scale is None:
            return None
        factor, relative = scale
        tolerance *= factor * (abs(value) if relative else 1)
    return Interval(value - tolerance, value + tolerance, unit)


@lru_cache(maxsize=4096)
def _amounts_in(label: str) -> tuple[Amount, ...]:
    """The amounts in a label such as `f = 1 kHz, 23 °C`."""
    amounts = []
    for part in _LIST.split(re.sub("[@_]", ";", label)):
        for texts in ([part], _AMOUNT.findall(part)):
            values = filter(None, map(_value, texts))
            found = [Amount((v.low + v.high) / 2, v.unit) for v in values if v.unit and units.is_unit(v.unit)]
            if found:
                amounts += found
                break
    return tuple(amounts)
