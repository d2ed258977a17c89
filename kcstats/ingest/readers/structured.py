"""JSON and XML, parsed within the limits on nesting and size, and without entities."""

import json
import re
from collections.abc import Container, Iterator
from decimal import Decimal
from itertools import accumulate
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import UnreadableError, cell_of
from kcstats.quantities.exact import FLOAT_DIGITS

_TOO_DEEP = (
    f"The file is nested deeper than the limit of {limits.NESTING} levels. Check that it is the right one."
)
_TOO_MANY_TAGS = f"The XML has more than the limit of {limits.TAGS:,} tags. Check that it is the right file."
_LINE = "line"
_CHUNK = 2**18


def parse_json(text: str) -> Any:
    """The data. A number with more digits than a float holds stays text."""
    try:
        data = json.loads(text, parse_float=_exact_number)
    except json.JSONDecodeError as error:
        raise UnreadableError(
            f"This is not valid JSON: {error.msg}. Export it again.", error.lineno
        ) from None
    except RecursionError:
        raise UnreadableError(_TOO_DEEP) from None
    except (ValueError, ArithmeticError) as error:
        raise UnreadableError(f"This is not valid JSON: {error}. Export it again.") from None
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"|[^\[\]{}"]+', "", text)
    if max(accumulate(1 if char in "[{" else -1 for char in brackets), default=0) > limits.NESTING:
        raise UnreadableError(_TOO_DEEP)
    return data


def _exact_number(digits: str) -> Any:
    return float(digits) if len(digits) <= FLOAT_DIGITS else cell_of(Decimal(digits))


def parse_xml(content: str | bytes) -> Element:
    """The whole tree. Tags and attributes lose their prefixes, and so their namespaces."""
    if _count_tags(content) > limits.TAGS:
        raise UnreadableError(_TOO_MANY_TAGS)
    parser = _Parser(())
    parser.feed(content, is_last=True)
    return parser.builder.close()


def stream_xml(content: bytes, tags: Container[str]) -> Iterator[Element]:
    """Each element with one of these tags, as it ends. It leaves the tree, which so stays small."""
    parser, held = _Parser(tags), 0
    for start in range(0, len(content), _CHUNK):
        chunk = content[start : start + _CHUNK]
        parser.feed(chunk, is_last=start + _CHUNK >= len(content))
        held = 0 if parser.finished else held + _count_tags(chunk)
        if held > limits.TAGS:
            raise UnreadableError(_TOO_MANY_TAGS)
        yield from parser.finished
        parser.finished.clear()


def line_of(element: Element) -> int:
    """The line on which an element starts."""
    return int(element.attrib[_LINE])


def text_at(element: Element, path: str) -> str:
    """The text of the first element on a path, or nothing."""
    return (element.findtext(path) or "").strip()


def _count_tags(content: str | bytes) -> int:
    return content.count("<") if isinstance(content, str) else content.count(b"<")


class _Parser:
    def __init__(self, streamed: Container[str]) -> None:
        self.builder = TreeBuilder()
        self.finished: list[Element] = []
        self._streamed = streamed
        self._open: list[Element] = []
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end
        self._expat.CharacterDataHandler = self.builder.data
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype

    def feed(self, content: str | bytes, is_last: bool) -> None:
        try:
            self._expat.Parse(content, is_last)
        except expat.ExpatError as error:
            reason = expat.ErrorString(error.code)
            raise UnreadableError(
                f"This is not valid XML: {reason}. Export it again.", error.lineno
            ) from None
        except (ValueError, LookupError) as error:
            raise UnreadableError(f"This is not valid XML: {error}. Export it again.") from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open) >= limits.NESTING:
            raise UnreadableError(_TOO_DEEP, self._expat.CurrentLineNumber)
        local = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        local[_LINE] = str(self._expat.CurrentLineNumber)
        self._open.append(self.builder.start(tag.rpartition(":")[2], local))

    def _end(self, _: str) -> None:
        element = self._open.pop()
        self.builder.end(element.tag)
        if element.tag in self._streamed and self._open:
            del self._open[-1][-1]
            self.finished.append(element)

    def _refuse_doctype(self, *_: object) -> None:
        message = "The XML has a DOCTYPE, and no DTD or entity is read. Remove it."
        raise UnreadableError(message, self._expat.CurrentLineNumber)
