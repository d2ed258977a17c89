"""Split a text table into cells, and find its separator if the manifest states none."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Document, Row, Sheet, UnreadableError, check_width
from kcstats.messages.files import TextTables
from kcstats.quantities.numbers import looks_numeric

# Such a function returns how many columns a row would name, if it were the header.
HeadingCounter = Callable[[Sequence[str]], int]

_ALIGNED = "  "  # This separator stands for two or more spaces.
_MARKS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_SEPARATORS = _MARKS | {_ALIGNED: "spaces", " ": "spaces"}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\r\n]*')  # Excel lets the first line name the separator.
_SAMPLE_LINES = 120
_SAMPLE_CELLS = 300


class _Score(NamedTuple):
    """This class says how well a separator splits a sample.

    The headings count first, and then the numbers.
    """

    headings: int = 0  # the most known headings in one row
    numbers: int = 0


def describe(separator: str) -> str:
    """Return the name of the format, as `check` prints it."""
    return f"text separated by {_SEPARATORS.get(separator, repr(separator))}"


def read_table(text: str, separator: str | None, count_headings: HeadingCounter) -> Document:
    """Return the rows of a text table."""
    hint = _EXCEL_HINT.match(text)
    if hint:
        separator = separator or hint[1]
        text = text[hint.end() :]
    separator = separator or _likeliest_separator(text, count_headings)
    has_quotes = '"' in text
    rows: list[Row] = []
    for line, cells in _split(text, separator):
        if len(cells) > limits.COLUMNS and any(map(str.strip, cells[limits.COLUMNS :])):
            check_width(len(cells), line)
        if has_quotes and _holds_later_rows(cells, separator):
            raise UnreadableError(TextTables.OPEN_QUOTE(), line)
        rows.append((line, [cell.strip() for cell in cells[: limits.COLUMNS]]))
    if has_quotes:
        _check_last_quote(text, separator)
    return Document(describe(separator), [Sheet(rows, delimited=True)], separator=separator)


def _likeliest_separator(text: str, count_headings: HeadingCounter) -> str:
    sample = "".join(islice(io.StringIO(text[:500_000], newline=""), _SAMPLE_LINES))
    scores = {mark: _score(sample, mark, count_headings) for mark in _MARKS}
    best_mark = max(_MARKS, key=lambda mark: (scores[mark], mark in sample))
    if scores[best_mark].headings or re.search("[;\t|]", sample):
        return best_mark
    for spaces in (_ALIGNED, " "):
        scores[spaces] = _score(sample, spaces, count_headings)
    best = max(scores, key=scores.__getitem__)
    # Spaces also split a heading such as "PTB value" into known words. But they do not split the numbers.
    return best if 2 * scores[best].numbers >= scores[best_mark].numbers else best_mark


def _score(sample: str, separator: str, count_headings: HeadingCounter) -> _Score:
    if separator not in sample:
        return _Score()
    try:
        rows = [cells for _, cells in _split(sample, separator)]
    except UnreadableError:
        return _Score()
    headings = numbers = 0
    for row in rows:
        if len(row) < 2 or ":" in row:  # A lone colon shows a title that was split at its spaces.
            continue
        cells = [cell.strip() for cell in row[:_SAMPLE_CELLS]]
        numbers_in_row = sum(looks_numeric(cell) and not cell.endswith(",") for cell in cells)
        numbers += numbers_in_row
        if not numbers_in_row:
            headings = max(headings, count_headings(cells))
    return _Score(headings if headings > 1 else 0, numbers)  # A single known word proves nothing.


def _split(text: str, separator: str, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row, with the line on which the row starts."""
    if separator == _ALIGNED:
        text = re.sub(r"(?m)^ +|(?<! ) +(?=\r?$)", "", text)
        text = re.sub(" {2,}", "\t", text)
        separator = "\t"
    elif separator == " ":
        text = re.sub(r"(?m)(?<! ) +(?=\r?$)", "", text)
        # The KCDB's header has a space inside the cells "Lab i" and "/ mg".
        text = re.sub(r"\bLab i\b", "Lab_i", text)
        text = re.sub(r"(?<!\S)/ ", "/", text)
    lines = io.StringIO(text, newline="")
    line = 1
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise UnreadableError(TextTables.CANNOT_SPLIT(cause=str(error)), line) from error


def _holds_later_rows(cells: list[str], separator: str) -> bool:
    """Return whether a stray quotation mark has taken whole rows of results into one of these cells."""
    if len(cells) < 2:
        return False
    for cell in cells:
        for inner_line in cell.strip().splitlines()[1:]:
            inner_cells = inner_line.split(separator)
            if len(inner_cells) >= len(cells) and any(looks_numeric(each.strip()) for each in inner_cells):
                return True
    return False


def _check_last_quote(text: str, separator: str) -> None:
    """Refuse a file that ends inside quotation marks. The csv module reports this only if it is strict."""
    try:
        for _ in _split(text, separator, strict=True):
            pass
    except UnreadableError as error:
        if "unexpected end" in str(error.__cause__):
            raise
