"""Text tables, with any separator."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Document, Row, Sheet, UnreadableError, check_width
from kcstats.quantities.numbers import looks_numeric

HeadingCounter = Callable[[Sequence[str]], int]  # how many columns a row would name, were it the header
_TextRow = tuple[int, list[str]]

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", "  ": "spaces", " ": "spaces"}
_SAMPLE_LINES, _SAMPLE_CELLS = 120, 300


class _Plausibility(NamedTuple):
    headings: int = 0  # the most that are known in one row; a single one proves nothing
    numbers: int = 0


def describe(separator: str) -> str:
    """The format, as `check` names it."""
    return f"text separated by {_SEPARATORS.get(separator, repr(separator))}"


def read_table(text: str, separator: str | None, count_known: HeadingCounter) -> Document:
    """The rows of a text table. The separator is found if none is stated."""
    if hint := re.match(r'"?sep=(.)"?[^\r\n]*', text):  # Excel's own first line
        separator, text = separator or hint[1], text[hint.end() :]
    separator = separator or _likeliest_separator(text, count_known)
    rows: list[Row] = []
    has_quotes = '"' in text
    for line, cells in _split(text, separator):
        if len(cells) > limits.COLUMNS and any(map(str.strip, cells[limits.COLUMNS :])):
            check_width(len(cells), line)
        if has_quotes and _swallows_rows(cells, separator):
            raise UnreadableError(
                "A quotation mark here swallows the rows below. Close it or remove it.", line
            )
        rows.append((line, [cell.strip() for cell in cells[: limits.COLUMNS]]))
    if has_quotes:
        _check_last_quote(text, separator)
    return Document(describe(separator), [Sheet(rows, delimited=True)], separator=separator)


def _likeliest_separator(text: str, count_known: HeadingCounter) -> str:
    sample = "".join(islice(io.StringIO(text[:500_000], newline=""), _SAMPLE_LINES))

    @cache
    def plausibility(separator: str) -> _Plausibility:
        return _plausibility(sample, separator, count_known) if separator in sample else _Plausibility()

    marks = [mark for mark in _SEPARATORS if mark.strip(" ")]
    likeliest = max(marks, key=lambda mark: (plausibility(mark), mark in sample))
    if plausibility(likeliest).headings or re.search("[;\t|]", sample):
        return likeliest
    spaced = max(_SEPARATORS, key=plausibility)
    # Spaces also split headings such as "PTB value" into known words, but not the numbers below.
    return spaced if 2 * plausibility(spaced).numbers >= plausibility(likeliest).numbers else likeliest


def _plausibility(sample: str, separator: str, count_known: HeadingCounter) -> _Plausibility:
    headings = numbers = 0
    try:
        for _, raw in _split(sample, separator):
            if len(raw) > 1 and ":" not in raw:  # else a title, split at its spaces
                cells = [cell.strip() for cell in raw[:_SAMPLE_CELLS]]
                in_row = sum(looks_numeric(cell) and not cell.endswith(",") for cell in cells)
                numbers += in_row
                headings = max(headings, 0 if in_row else count_known(cells))
    except UnreadableError:
        return _Plausibility()
    return _Plausibility(headings if headings > 1 else 0, numbers)


def _split(text: str, separator: str, *, strict: bool = False) -> Iterator[_TextRow]:
    if separator == "  ":
        text, separator = re.sub(r"(?m)^ +|(?<! ) +(?=\r?$)", "", text), "\t"
        text = re.sub(" {2,}", "\t", text)
    elif separator == " ":
        text = re.sub(r"(?m)(?<! ) +(?=\r?$)", "", text)
        text = re.sub(r"(?<!\S)/ ", "/", re.sub(r"\bLab i\b", "Lab_i", text))  # as the KCDB's header has them
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        message = f"The row cannot be split into cells ({error}). Check its quotation marks."
        raise UnreadableError(message, line) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A stray quotation mark takes the rows after it into one cell, labs and all."""
    inner_rows = (line.split(separator) for cell in cells for line in cell.strip().splitlines()[1:])
    return len(cells) > 1 and any(
        len(inner) >= len(cells) and any(looks_numeric(cell.strip()) for cell in inner)
        for inner in inner_rows
    )


def _check_last_quote(text: str, separator: str) -> None:
    try:
        for _ in _split(text, separator, strict=True):
            pass
    except UnreadableError as error:
        if "unexpected end" in str(error):
            raise
