"""Which decimal mark a file uses, where cells such as 1,234 leave it open."""

import re
from collections.abc import Iterator, Sequence

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.body import Block
from kcstats.ingest.readers.cells import Remark, SheetRemarks
from kcstats.quantities.numbers import Number, decimal_marks

_AS_THOUSANDS = {
    mark: re.compile(rf"[+−-]?[1-9]\d{{0,2}}{re.escape(other)}\d{{3}}(?![\d.,])")
    for mark, other in (".,", ",.")
}


def decimal_mark(blocks: Sequence[Block], assumed: str | None, remarks: SheetRemarks) -> str | None:
    """None if the cells leave it open, so that an ambiguous one is refused."""
    marks = decimal_marks(_cells(blocks, vocabulary.NUMBERS))
    if len(marks) == 1:
        mark = marks.pop()
        if decimal_marks(_cells(blocks, ["point"])) - {mark}:
            return None
        remarks += _thousands(blocks, mark)
        return mark
    # A point such as 2.5 may be a section's number, and so never makes a value a thousand times larger.
    marks = marks or decimal_marks(_cells(blocks, ["point"])) or {assumed or ""}
    if len(marks) > 1 or not (mark := marks.pop()):
        return None
    grouped = any(_is_grouped(cell, mark) for cell in _cells(blocks, (*vocabulary.NUMBERS, "point")))
    return None if grouped else mark


def _cells(blocks: Sequence[Block], names: Sequence[str]) -> Iterator[str]:
    return (cell for block in blocks for name in block.names & {*names} for cell in set(block.column(name)))


def _is_grouped(cell: str, mark: str) -> bool:
    return not isinstance(cell, Number) and _AS_THOUSANDS[mark].search(cell) is not None


def _thousands(blocks: Sequence[Block], mark: str) -> SheetRemarks:
    """Columns pasted from different sources may differ in their marks."""
    remarks: SheetRemarks = []
    for block in blocks:
        for heading in block.headings:
            cells = block.column(heading.name) if heading.name in vocabulary.NUMBERS else []
            at = next((index for index, cell in enumerate(cells) if _is_grouped(cell, mark)), None)
            if at is not None and not decimal_marks(cells):
                message = (
                    f"'{cells[at]}' is read as thousands, since other columns have '{mark}' as their "
                    "decimal mark. If that is wrong, use one mark throughout."
                )
                remarks.append((block.sheet, Remark("warning", message, block.rows[at][0], heading.text)))
    return remarks
