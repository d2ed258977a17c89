"""Plain text for a terminal or a log."""

import re
from collections.abc import Iterator, Sequence


def printable(text: str) -> str:
    """Return the text with its control characters escaped.

    Users' text must not move the cursor or recolour the screen.
    """
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]], to_right: Sequence[bool]) -> Iterator[str]:
    """Yield the lines of a table, with a rule under its header."""
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = [
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, to_right, strict=True)
        ]
        yield "  ".join(cells).rstrip()
