"""Quantities in D-SI, the XML form that the BIPM's files and calibration certificates share."""

import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from xml.etree.ElementTree import Element

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import UnreadableError
from kcstats.ingest.readers.structured import line_of
from kcstats.quantities import units
from kcstats.quantities.numbers import read_number

_STANDARD = ("valueStandardMU", "standardMU", "standardUnc")
_EXPANDED = ("valueExpandedMU", "uncertainty")
_LIST = "XMLList"  # ends the tags of a list, whose entries are separated by spaces


@dataclass(frozen=True)
class StatedQuantity:
    value: Decimal  # with every digit of the file
    u: float | None  # standard; None if no uncertainty is stated
    unit: str
    line: int


def read_quantities(element: Element) -> list[StatedQuantity]:
    """The quantity that an element holds, or each one of its list; nothing if it has no value."""
    parts = {part.tag.removesuffix(_LIST): part for part in reversed(list(element.iter())) if _has_text(part)}
    if "value" not in parts:
        return []
    values = _numbers(parts["value"])

    def each(*tags: str) -> list[Decimal | None]:
        part = next((parts[tag] for tag in tags if tag in parts), None)
        found = [None] if part is None else _numbers(part)
        return [found[place] for place in _places(len(found), len(values), element)]

    stated_units = _entries(parts["unit"]) if "unit" in parts else [""]
    unit_places = _places(len(stated_units), len(values), element)
    quantities = []
    for value, standard, expanded, k, place in zip(
        values, each(*_STANDARD), each(*_EXPANDED), each("coverageFactor"), unit_places, strict=True
    ):
        if value is not None:
            u = _standard_uncertainty(standard, expanded, k, element)
            quantities.append(StatedQuantity(value, u, units.from_dsi(stated_units[place]), line_of(element)))
    return quantities


def lacks_uncertainty(element: Element) -> UnreadableError:
    """The refusal of a result whose uncertainty is absent or unusable."""
    message = (
        "The quantity needs a positive standard uncertainty, or an expanded one with its coverageFactor."
    )
    return UnreadableError(message, line_of(element), element.tag)


def _standard_uncertainty(
    standard: Decimal | None, expanded: Decimal | None, k: Decimal | None, element: Element
) -> float | None:
    if standard is None and expanded is None:
        return None
    if standard is not None and standard > 0:
        return float(standard)
    if standard is None and expanded and k and expanded > 0 and k > 0:
        return float(expanded / k)
    raise lacks_uncertainty(element)


def _has_text(element: Element) -> bool:
    return bool(element.text and element.text.strip())


def _entries(element: Element) -> list[str]:
    text = (element.text or "").strip()
    return text.split() if element.tag.endswith(_LIST) else [text]


def _places(count: int, needed: int, element: Element) -> list[int]:
    """Which entry of a list belongs to each value. A single entry holds for all."""
    if count not in (1, needed):
        message = f"A list has {count} entries for {needed} values. Give one for each, or one for all."
        raise UnreadableError(message, line_of(element), element.tag)
    return list(range(needed)) if count == needed else [0] * needed


def _numbers(element: Element) -> list[Decimal | None]:
    return [_number(text, element) for text in _entries(element)]


def _number(text: str, element: Element) -> Decimal | None:
    try:
        number = Decimal(text) if re.fullmatch(r"[-+.0-9eE]{1,100}", text) else None
    except InvalidOperation:
        number = None
    if number is None:  # XML's own form of a number is the rule, but files are typed by hand too
        reading = read_number(text, ".")
        if reading.error:
            raise UnreadableError(reading.error, line_of(element), element.tag)
        if reading.value is None:
            return None
        number = Decimal(repr(reading.value))
    if number and not limits.SMALLEST**2 <= abs(float(number)) <= limits.LARGEST**2:
        raise UnreadableError(f"'{text}' is out of range. Correct it.", line_of(element), element.tag)
    return number
