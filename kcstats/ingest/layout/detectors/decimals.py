"""Which decimal mark a file uses, where cells such as 1,234 leave it open. Only text can be in doubt."""

import re
from collections.abc import Iterator, Sequence

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import Extract
from kcstats.ingest.readers.cells import Cell, Remark
from kcstats.quantities.numbers import decimal_marks

# By decimal mark: a number that has the other mark before its last three digits.
_AS_THOUSANDS = {
    mark: re.compile(rf"[+−-]?[1-9]\d{{0,2}}{re.escape(other)}\d{{3}}(?![\d.,])")
    for mark, other in (".,", ",.")
}


def assumed_mark(separator: str | None) -> str | None:
    """Semicolons go with decimal commas, and then 1.234 may well be a thousand and more."""
    return None if separator == ";" else "."


def marks_shown(extracts: Sequence[Extract]) -> set[str]:
    """The marks that the columns of numbers show beyond doubt."""
    return decimal_marks(_texts(extracts, vocabulary.NUMBERS))


def decimal_mark(extracts: Sequence[Extract], assumed: str | None, remarks: list[Remark]) -> str | None:
    """None if the cells leave it open, so that an ambiguous one is refused."""
    marks, of_points = marks_shown(extracts), decimal_marks(_texts(extracts, ["point"]))
    if len(marks | of_points) > 1:
        return None
    if marks:
        mark = marks.pop()
        remarks += _thousands(extracts, mark)
        return mark
    # A point such as 2.5 may be a section's number, and so never makes a value a thousand times larger.
    likely = of_points.pop() if of_points else assumed
    return None if likely is None or first_grouped(extracts, likely) else likely


def first_grouped(extracts: Sequence[Extract], mark: str) -> str | None:
    """A number that would be thousands under this decimal mark."""
    texts = _texts(extracts, (*vocabulary.NUMBERS, "point"))
    return next((text for text in texts if _is_grouped(text, mark)), None)


def _texts(extracts: Sequence[Extract], names: Sequence[str]) -> Iterator[str]:
    for extract in extracts:
        for column in extract.columns:
            if column.heading.name in names and str in set(map(type, column.cells)):
                yield from (cell for cell in dict.fromkeys(column.cells) if isinstance(cell, str))


def _is_grouped(cell: Cell, mark: str) -> bool:
    return isinstance(cell, str) and _AS_THOUSANDS[mark].search(cell) is not None


def _thousands(extracts: Sequence[Extract], mark: str) -> list[Remark]:
    """Columns pasted from different sources may differ in their marks."""
    remarks = []
    for extract in extracts:
        for column in extract.columns:
            cells = column.cells if column.heading.name in vocabulary.NUMBERS else []
            at = next((index for index, cell in enumerate(cells) if _is_grouped(cell, mark)), None)
            if at is not None and not decimal_marks(cell for cell in cells if isinstance(cell, str)):
                message = (
                    f"'{cells[at]}' is read as thousands, since other columns have '{mark}' as their "
                    "decimal mark. If that is wrong, use one mark throughout."
                )
                remarks.append(
                    Remark("warning", message, extract.lines[at], column.heading.text, extract.sheet)
                )
    return remarks
