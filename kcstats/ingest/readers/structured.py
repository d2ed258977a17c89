"""JSON and XML, parsed within the limits on nesting and without entities."""

import json
import re
from itertools import accumulate
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import UnreadableError

_TOO_DEEP = (
    f"The file is nested deeper than the limit of {limits.NESTING} levels. Check that it is the right one."
)
LINE = "line"


def parse_json(text: str) -> Any:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise UnreadableError(
            f"This is not valid JSON: {error.msg}. Export it again.", error.lineno
        ) from None
    except RecursionError:
        raise UnreadableError(_TOO_DEEP) from None
    except ValueError as error:
        raise UnreadableError(f"This is not valid JSON: {error}. Export it again.") from None
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"|[^\[\]{}"]+', "", text)
    if max(accumulate(1 if char in "[{" else -1 for char in brackets), default=0) > limits.NESTING:
        raise UnreadableError(_TOO_DEEP)
    return data


def parse_xml(text: str | bytes) -> Element:
    """Tags and attributes lose their prefixes, and each element notes its line."""
    parser, builder, depth = expat.ParserCreate(), TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.NESTING:
            raise UnreadableError(_TOO_DEEP, parser.CurrentLineNumber)
        local = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        builder.start(tag.rpartition(":")[2], local | {LINE: str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_doctype(*_: object) -> None:
        raise UnreadableError(
            "The XML has a DOCTYPE, and no DTD or entity is read. Remove it.", parser.CurrentLineNumber
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise UnreadableError(f"This is not valid XML: {reason}. Export it again.", error.lineno) from None
    except (ValueError, LookupError) as error:
        raise UnreadableError(f"This is not valid XML: {error}. Export it again.") from None
    return builder.close()
