"""Symbols with subscripts. Prose, headings and labels spell them as the tables' columns do, as in u_ref."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

from markupsafe import Markup

_SUBSCRIPT = re.compile(r"(?<=\b[uUxD])_(d|x|i|ref|base|ts|drift|random|repeat)\b")


@dataclass(frozen=True)
class Stretch:
    text: str
    lowered: bool


def stretches(text: str) -> Iterator[Stretch]:
    """The text, cut where a subscript begins or ends."""
    for index, part in enumerate(_SUBSCRIPT.split(text)):
        if part:
            yield Stretch(part, lowered=index % 2 == 1)


def subscripted(text: str, element: str = "<sub>{}</sub>") -> Markup:
    """The text escaped for a page, with its subscripts lowered."""
    return Markup(_SUBSCRIPT.sub(lambda match: element.format(match[1]), escape(text)))


def as_mathtext(text: str) -> str | None:
    """For matplotlib. None if it has no subscript, or has signs that would be read as a formula."""
    if not _SUBSCRIPT.search(text) or "$" in text or "\\" in text:
        return None
    return _SUBSCRIPT.sub(r"$_\\mathrm{\1}$", text)
