"""Read quantities in D-SI, the form of XML that the BIPM's files and calibration certificates share."""

import re
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import TypeVar
from xml.etree.ElementTree import Element

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import UnreadableError
from kcstats.ingest.readers.structured import line_of
from kcstats.messages.files import XmlQuantities
from kcstats.quantities import units
from kcstats.quantities.numbers import read_number

T = TypeVar("T")

_STANDARD_TAGS = ("valueStandardMU", "standardMU", "standardUnc")
_EXPANDED_TAGS = ("valueExpandedMU", "uncertainty")
_LIST_ENDING = "XMLList"  # A tag with this ending holds a list, with spaces between its entries.


@dataclass(frozen=True)
class StatedQuantity:
    """This is one value as the file states it."""

    value: Decimal  # with every digit of the file
    u: float | None  # the standard uncertainty, or None if the file states no uncertainty
    unit: str
    line: int


def read_quantities(element: Element) -> list[StatedQuantity]:
    """Return the quantities that an element holds: one, one for each entry of its list, or none."""
    parts: dict[str, Element] = {}
    for part in element.iter():
        if part.text and part.text.strip():
            parts.setdefault(part.tag.removesuffix(_LIST_ENDING), part)
    if "value" not in parts:
        return []
    values = _numbers(parts["value"])

    def for_each_value(entries: list[T]) -> list[T]:
        if len(entries) == 1:
            return entries * len(values)
        if len(entries) != len(values):
            message = XmlQuantities.LIST_LENGTH(entries=len(entries), values=len(values))
            raise UnreadableError(message, line_of(element), element.tag)
        return entries

    def numbers_in(*tags: str) -> list[Decimal | None]:
        for tag in tags:
            if tag in parts:
                return for_each_value(_numbers(parts[tag]))
        return [None] * len(values)

    # The `uncertainty` of an si:constant is a standard one, and has no coverage factor.
    is_constant = element.tag == "constant" and "coverageFactor" not in parts
    standard_tags = (*_STANDARD_TAGS, "uncertainty") if is_constant else _STANDARD_TAGS
    quantities = []
    for value, unit, standard, expanded, k in zip(
        values,
        for_each_value(_entries(parts["unit"]) if "unit" in parts else [""]),
        numbers_in(*standard_tags),
        numbers_in(*_EXPANDED_TAGS),
        numbers_in("coverageFactor"),
        strict=True,
    ):
        if value is not None:
            is_exact = is_constant and standard == 0
            u = None if is_exact else _standard_uncertainty(standard, expanded, k, element)
            quantities.append(StatedQuantity(value, u, units.from_dsi(unit), line_of(element)))
    return quantities


def lacks_uncertainty(element: Element) -> UnreadableError:
    """Return the error for a result whose uncertainty is missing or cannot be used."""
    return UnreadableError(XmlQuantities.NO_UNCERTAINTY(), line_of(element), element.tag)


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


def _entries(element: Element) -> list[str]:
    text = (element.text or "").strip()
    return text.split() if element.tag.endswith(_LIST_ENDING) else [text]


def _numbers(element: Element) -> list[Decimal | None]:
    numbers = []
    for text in _entries(element):
        number = _number(text, element)
        if number and not limits.SMALLEST**2 <= abs(float(number)) <= limits.LARGEST**2:
            raise UnreadableError(XmlQuantities.OUT_OF_RANGE(number=text), line_of(element), element.tag)
        numbers.append(number)
    return numbers


def _number(text: str, element: Element) -> Decimal | None:
    """Return the number with all its digits, or None if the text means "not measured"."""
    if re.fullmatch(r"[-+.0-9eE]{1,100}", text):
        with suppress(InvalidOperation):
            return Decimal(text)
    # XML has its own form of a number, but these files are also typed by hand.
    reading = read_number(text, ".")
    if reading.error:
        raise UnreadableError(reading.error, line_of(element), element.tag)
    return None if reading.value is None else Decimal(repr(reading.value))
