"""Below a header: tell data from notes, units and damaged rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from kcstats.ingest.cells import Remark, Row
from kcstats.ingest.headings import Heading
from kcstats.ingest.numbers import is_missing, looks_numeric
from kcstats.ingest.vocabulary import SPREADSHEET_ERROR


@dataclass
class Block:
    """Rows of cells under understood headings."""

    kind: str
    headings: list[Heading]
    rows: list[Row]
    header_row: int | None
    sheet: str | None = None
    damage: dict[int, str] = field(default_factory=dict)  # by row number
    wide: bool = False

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


def skip_title(rows: Sequence[Row], remarks: list[Remark]) -> None:
    for line, cells in rows:
        telling = sum(map(looks_numeric, cells)) > 1 or re.search(
            r"\bk\s*=\s*[2-9]|[Ee]xpanded", " ".join(cells)
        )
        message = f"{quoted(cells)} stands above the header and is not read."
        remedy = " If it bears on the results, move it into the table or the manifest." if telling else ""
        remarks.append(Remark("warning" if telling else "note", message + remedy, line))


def data_rows(
    rows: Sequence[Row],
    header: Sequence[Row],
    numeric: Sequence[int],
    width: int,
    needed_width: int,
    remarks: list[Remark],
) -> tuple[list[Row], dict[int, str]]:
    """The data, padded to `width`, and what is wrong with damaged rows.

    `needed_width` is how many cells a row of a text table must have; 0 in a workbook.
    """
    data: list[Row] = []
    damage: dict[int, str] = {}
    headers = [cells for _, cells in header]
    previous = header[-1][0]
    apart = False  # a blank row lies between this row and the last data
    for line, cells in rows:
        apart, previous = apart or line > previous + 1, line
        if cells in headers or not any(char.isalnum() for cell in cells for char in cell):  # or a ruled line
            continue
        commented = re.match(r"#(?!\s?\d+$)", cells[0]) and not SPREADSHEET_ERROR.fullmatch(cells[0])
        if commented or _is_note(cells, numeric, needed_width, apart):
            severity = "warning" if len(cells) >= width and sum(map(bool, cells)) > 1 else "note"
            remarks.append(Remark(severity, f"{quoted(cells)} was taken for a note and is not read.", line))
            continue
        apart = False
        if len(cells) < needed_width:
            damage[line] = (
                f"The row has {len(cells)} of the header's {width} cells: it may be cut off. Complete it."
            )
        elif needed_width and any(cells[width:]):
            damage[line] = (
                f"The row has {len(cells)} cells for the header's {width}. "
                "Put quotes round a cell that holds the "
                "separator, such as a number with a decimal comma."
            )
        data.append((line, padded(cells, width)))
    return data, damage


def _is_note(cells: list[str], numeric: Sequence[int], needed_width: int, apart: bool) -> bool:
    short = len(cells) < needed_width
    numbers = [cells[index] for index in numeric if index < len(cells) and cells[index]]
    has_number = any(looks_numeric(cell) or is_missing(cell) for cell in numbers)
    if has_number and not short:
        return False
    filled = [cell for cell in cells if cell]
    labelled = re.match(r"[*†]|\(?\w\)\s|[^\W\d][^:]*:(\s|$)", filled[0]) is not None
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
