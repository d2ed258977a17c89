"""Parse JSON, XML and Parquet within the limits on size and nesting. No DTD or entity of XML is read."""

import io
import json
import re
from collections.abc import Container, Iterator
from decimal import Decimal
from itertools import accumulate
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Document, UnreadableError, cell_of
from kcstats.messages.files import StructuredFiles
from kcstats.quantities.rounding import FLOAT_DIGITS

_TOO_DEEP = StructuredFiles.TOO_DEEP(limit=limits.NESTING)
_TOO_MANY_TAGS = StructuredFiles.TOO_MANY_TAGS(limit=limits.TAGS)
_ALL_BUT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.)*+"|[^\[\]{}"]+')
# JSON writes a rare character as two escapes, called surrogates. One of them alone is no character.
_ESCAPE = re.compile(r"(?i)\\(?:ud[89ab]..\\ud[c-f]..|(?P<half>ud[89a-f]..)|.)")
_LINE = "line"  # the attribute in which the parser keeps the line of each element
_CHUNK_BYTES = 2**18


def read_parquet(content: bytes) -> Document:
    """Return the typed columns of a Parquet file."""
    import polars as pl
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        # On a damaged file pyarrow raises an error, where polars may end the whole process.
        file = pq.ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows > limits.ROWS or file.metadata.num_columns > limits.COLUMNS:
            raise UnreadableError(StructuredFiles.PARQUET_TOO_LARGE(rows=limits.ROWS, columns=limits.COLUMNS))
        table = file.read()
        table.validate(full=True)
        frame = pl.DataFrame(table)
    except (pa.ArrowException, pl.exceptions.PolarsError, OSError, ValueError) as error:
        raise UnreadableError(StructuredFiles.PARQUET_DAMAGED(cause=str(error)[:100])) from None
    return Document("Parquet", frame=frame)


def parse_json(text: str) -> Any:
    """Return the data of a JSON text. A number with more digits than a float holds stays text."""
    try:
        data = json.loads(text, parse_float=_exact_number)
    except json.JSONDecodeError as error:
        raise _invalid("JSON", error.msg, error.lineno) from None
    except RecursionError:
        raise UnreadableError(_TOO_DEEP) from None
    except (ValueError, ArithmeticError) as error:
        raise _invalid("JSON", str(error)) from None
    brackets = _ALL_BUT_BRACKETS.sub("", text)
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in brackets)
    if max(depths, default=0) > limits.NESTING:
        raise UnreadableError(_TOO_DEEP)
    for escape in _ESCAPE.finditer(text):
        if escape["half"]:
            line = text.count("\n", 0, escape.start()) + 1
            raise UnreadableError(StructuredFiles.HALF_A_CHARACTER(escape=escape[0]), line)
    return data


def _exact_number(digits: str) -> Any:
    return float(digits) if len(digits) <= FLOAT_DIGITS else cell_of(Decimal(digits))


def _invalid(format_name: str, cause: str, line: int | None = None) -> UnreadableError:
    return UnreadableError(StructuredFiles.INVALID(format=format_name, cause=cause), line)


def parse_xml(content: str | bytes) -> Element:
    """Return the whole tree. Tags and attributes lose their prefixes, so namespaces play no part."""
    if _count_tags(content) > limits.TAGS:
        raise UnreadableError(_TOO_MANY_TAGS)
    parser = _XmlParser(streamed_tags=())
    parser.feed(content, is_last=True)
    return parser.builder.close()


def stream_xml(content: bytes, tags: Container[str]) -> Iterator[Element]:
    """Yield each element with one of these tags when it ends. It is taken out of the tree, to save memory."""
    parser = _XmlParser(tags)
    tags_held = 0
    for start in range(0, len(content), _CHUNK_BYTES):
        end = start + _CHUNK_BYTES
        chunk = content[start:end]
        parser.feed(chunk, is_last=end >= len(content))
        tags_held = 0 if parser.finished else tags_held + _count_tags(chunk)
        if tags_held > limits.TAGS:
            raise UnreadableError(_TOO_MANY_TAGS)
        yield from parser.finished
        parser.finished.clear()


def line_of(element: Element) -> int:
    """Return the line on which an element starts."""
    return int(element.attrib[_LINE])


def text_at(element: Element, path: str) -> str:
    """Return the text of the first element on a path, or "" if there is none."""
    return (element.findtext(path) or "").strip()


def _count_tags(content: str | bytes) -> int:
    return content.count("<") if isinstance(content, str) else content.count(b"<")


class _XmlParser:
    """This is a parser that builds a tree.

    It moves the elements with the streamed tags to the list `finished`.
    """

    def __init__(self, streamed_tags: Container[str]) -> None:
        self.builder = TreeBuilder()
        self.finished: list[Element] = []
        self._streamed_tags = streamed_tags
        self._open_elements: list[Element] = []
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self.builder.data
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype

    def feed(self, content: str | bytes, is_last: bool) -> None:
        """Parse the next piece of the file."""
        try:
            self._expat.Parse(content, is_last)
        except expat.ExpatError as error:
            raise _invalid("XML", expat.ErrorString(error.code), error.lineno) from None
        except (ValueError, LookupError) as error:
            raise _invalid("XML", str(error)) from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open_elements) >= limits.NESTING:
            raise UnreadableError(_TOO_DEEP, self._expat.CurrentLineNumber)
        without_prefixes = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        without_prefixes[_LINE] = str(self._expat.CurrentLineNumber)
        self._open_elements.append(self.builder.start(tag.rpartition(":")[2], without_prefixes))

    def _end(self, _: str) -> None:
        element = self._open_elements.pop()
        self.builder.end(element.tag)
        if element.tag in self._streamed_tags and self._open_elements:
            parent = self._open_elements[-1]
            del parent[-1]
            self.finished.append(element)

    def _refuse_doctype(self, *_: object) -> None:
        raise UnreadableError(StructuredFiles.DOCTYPE(), self._expat.CurrentLineNumber)
