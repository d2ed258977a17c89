"""Below a header: tell data from notes, units and damaged rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.layout.vocabulary import SPREADSHEET_ERROR
from kcstats.ingest.readers.cells import Remark, Row
from kcstats.quantities import units
from kcstats.quantities.numbers import is_missing, looks_numeric

HEADER_WITHIN = 200  # rows
_ABOUT_COVERAGE = re.compile(r"\bk\s*=\s*[2-9]|[Ee]xpanded")
_LABELLED = re.compile(r"[*†]|\(?\w\)\s|[^\W\d][^:]*:(\s|$)")
_REMEDY = " If it bears on the results, move it into the table or the manifest."


@dataclass
class Block:
    """Rows of cells under understood headings."""

    kind: str
    headings: list[Heading]
    rows: list[Row]
    header_row: int | None
    sheet: str | None = None
    damage: dict[int, str] = field(default_factory=dict)  # by row number

    @property
    def names(self) -> set[str]:
        return {heading.name for heading in self.headings if heading.name}

    def column(self, name: str) -> list[str]:
        index = [heading.name for heading in self.headings].index(name)
        return [cells[index] for _, cells in self.rows]

    def add_constant(self, heading: Heading, cell: str) -> None:
        self.headings = [heading, *self.headings]
        self.rows = [(line, [cell, *cells]) for line, cells in self.rows]


def padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def quoted(cells: Sequence[str]) -> str:
    text = " ".join(cell for cell in cells if cell)
    return f"'{text[:70]}{'...' if len(text) > 70 else ''}'"


def is_unit_row(cells: Sequence[str]) -> bool:
    texts = [cell.strip("[()]") for cell in cells if cell]
    return any(map(units.is_unmistakable, texts)) and all(map(units.is_unit, texts))


def skip_title(rows: Sequence[Row], remarks: list[Remark]) -> None:
    for line, cells in rows:
        telling = (
            sum(map(looks_numeric, cells)) > 1
            or _ABOUT_COVERAGE.search(" ".join(cells))
            or is_unit_row(cells)
        )
        message = f"{quoted(cells)} stands above the header and is not read." + _REMEDY * bool(telling)
        remarks.append(Remark("warning" if telling else "note", message, line))


@dataclass(frozen=True)
class Columns:
    keys: Sequence[int]
    numeric: Sequence[int]
    width: int
    needed: int  # how many cells a row of a text table must have; 0 in a workbook


def data_rows(
    rows: Sequence[Row], header: Sequence[Row], columns: Columns, remarks: list[Remark]
) -> tuple[list[Row], dict[int, str]]:
    """The data, padded to the header's width, and what is wrong with damaged rows."""
    data: list[Row] = []
    damage: dict[int, str] = {}
    notes: list[tuple[Row, bool]] = []
    headers, width = [cells for _, cells in header], columns.width
    previous = header[-1][0]
    apart = False  # a blank row lies between this row and the last data
    for index, (line, cells) in enumerate(rows):
        apart, previous = apart or line > previous + 1, line
        if cells in headers or not any(char.isalnum() for cell in cells for char in cell):  # or a ruled line
            continue
        if _is_commented(cells) or _is_note(cells, columns, apart):
            below = rows[index + 1][1] if index + 1 < len(rows) else []
            if not _heads_section(padded(cells, width), padded(below, width), columns):
                notes.append(((line, cells), apart))
                continue
            cells = padded(cells, width)
        apart = False
        if len(cells) < columns.needed:
            damage[line] = (
                f"The row has {len(cells)} of the header's {width} cells: it may be cut off. Complete it."
            )
        elif columns.needed and any(cells[width:]):
            damage[line] = (
                f"The row has {len(cells)} cells for the header's {width}. "
                "Put quotes round a cell that holds the separator, such as a number with a decimal comma."
            )
        data.append((line, padded(cells, width)))
    last = data[-1][0] if data else 0
    remarks += [_about_note(row, columns, apart, amid_data=row[0] < last) for row, apart in notes]
    return data, damage


def _is_commented(cells: list[str]) -> bool:
    return bool(re.match(r"#(?!\s?\d+$)", cells[0])) and not SPREADSHEET_ERROR.fullmatch(cells[0])


def _heads_section(cells: list[str], below: list[str], columns: Columns) -> bool:
    """A key alone in its row stands for the blanks under it."""
    filled = [index for index, cell in enumerate(cells) if cell]
    return (
        len(filled) == 1
        and filled[0] in columns.keys
        and not (below[filled[0]] or _is_commented(cells))
        and any(looks_numeric(below[index]) for index in columns.numeric)
    )


def _about_note(row: Row, columns: Columns, apart: bool, amid_data: bool) -> Remark:
    line, cells = row
    filled = [index for index, cell in enumerate(cells) if cell]
    marked = _is_commented(cells) or _LABELLED.match(cells[filled[0]])
    if amid_data and not marked and filled[0] > 0 and not set(filled).isdisjoint(columns.numeric):
        message = (
            f"{quoted(cells)} may be a new header or new units for the rows below it. "
            "Put that table in a file or sheet of its own; if it is a note, start the row with #."
        )
        return Remark("error", message, line)
    telling = (
        (len(cells) >= columns.width and len(filled) > 1)
        or (not marked and (amid_data or (len(filled) > 1 and not apart)))
        or _ABOUT_COVERAGE.search(" ".join(cells))
    )
    message = f"{quoted(cells)} was taken for a note and is not read." + _REMEDY * bool(telling)
    return Remark("warning" if telling else "note", message, line)


def _is_note(cells: list[str], columns: Columns, apart: bool) -> bool:
    short, numeric = len(cells) < columns.needed, columns.numeric
    numbers = [cells[index] for index in numeric if index < len(cells) and cells[index]]
    has_number = any(looks_numeric(cell) or is_missing(cell) for cell in numbers)
    if has_number and not short:
        return False
    filled = [cell for cell in cells if cell]
    labelled = _LABELLED.match(filled[0]) is not None
    prose = len(filled[0].split()) > 2
    if has_number:
        return labelled or (prose and apart)
    if not numeric:
        return len(filled) == 1 and (labelled or prose or apart)
    return (
        labelled
        or (apart and (len(filled) < 3 or prose))
        or (prose and (short or (cells[0] != "" and len(filled) < 3)))
    )
