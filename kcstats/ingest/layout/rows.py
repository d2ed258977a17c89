"""This module sorts the rows around a header into data, notes and damaged rows.

A complete row with a number is data. Any other row is a note only if it shows a sign of being one. If it
shows none, it stays in the table, and is later refused or noted as a row that lacks something.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import multimode

from kcstats.base.messages import Message
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.header import Area, Header, line_of, padded, start_of, texts_of
from kcstats.ingest.layout.headings import COVERAGE_LEVEL, is_unit_row
from kcstats.ingest.readers.cells import UNCOMPUTED, Cell, Remark, filled_places, is_number, text_of
from kcstats.messages.layout import Rows
from kcstats.quantities import units
from kcstats.quantities.numbers import is_missing

_NOTE_MARK = re.compile(r"[*†‡]|\(?\w\)\s|[^\W\d][^:]*:(\s|$)")  # *, (a) or "Note:"
_COMMENT_MARK = re.compile(r"#(?!\s?\d+$)")  # #3 is a label
SAYS_EXPANDED = re.compile(r"\bk\s*=\s*(?!1(?![.,\d]))\d|[Ee]xpanded|[Ee]rweiterte|élargie|expandida")
_SAYS_UNIT = re.compile(
    rf"(?i:relative (?:standard )?unc|(?:uncertaint|unsicherheit|incertitude)\w*(?: \w+){{0,3}},? "
    rf"(?:relativ|[ie]n (?:%|‰|ppm|(?-i:{units.PREFIXED})\b)))"
)


def _may_bear_on_results(cells: Sequence[Cell]) -> bool:
    """Return whether a title or a note may say of what kind the uncertainties are, or in what unit."""
    text = line_of(cells)
    return any(pattern.search(text) for pattern in (SAYS_EXPANDED, COVERAGE_LEVEL, _SAYS_UNIT))


def remarks_on_titles(header: Header) -> list[Remark]:
    """Return a note of each row above the header, or a warning if the row may matter."""
    remarks = []
    for line, cells in header.above:
        may_matter = (
            sum(map(is_number, cells)) > 1 or _may_bear_on_results(cells) or is_unit_row(texts_of(cells))
        )
        wording = Rows.TITLE_MAY_MATTER if may_matter else Rows.TITLE
        remarks.append(Remark(wording(start=start_of(cells)), line))
    return remarks


class _Body:
    """This class holds the rows under a header, and what the header expects of them."""

    def __init__(self, header: Header) -> None:
        self.rows = header.body
        self.width = header.width
        self.keys = header.places(*vocabulary.ROW_KEYS)
        self.numbers = header.places(*vocabulary.NUMBERS)
        # People leave off comments at the end of a row, and one side of an interval may stand for both.
        self.optional = header.places("u_pos")
        self.cells_needed = max(set(header.places()).difference(self.optional), default=-1) + 1

    def heads_section(self, index: int) -> bool:
        """Return whether a row holds only a key, which stands for the blank cells under it."""
        filled = filled_places(self.rows[index][1])
        holds_only_a_key = len(filled) == 1 and filled[0] in self.keys
        if not holds_only_a_key or index + 1 == len(self.rows):
            return False
        below = padded(self.rows[index + 1][1], self.width)
        data_follow = any(is_number(below[place]) for place in self.numbers)
        return data_follow and below[filled[0]] == ""

    def has_number(self, cells: Sequence[Cell]) -> bool:
        """Return whether a row has a number, or a mark for "not measured", in a column of numbers."""
        if not self.numbers:  # In a table without numbers, any two cells are data.
            return len(filled_places(cells)) > 1
        for place in self.numbers:
            cell = cells[place] if place < len(cells) else ""
            if type(cell) is float or (cell != "" and (is_number(cell) or is_missing(text_of(cell)))):
                return True
        return False


@dataclass(frozen=True)
class _Note:
    line: int
    cells: Sequence[Cell]
    is_marked: bool  # it starts with #, like a footnote, or like "Note:"
    is_apart: bool  # a blank row lies between it and the data above


def find_notes(header: Header, delimited: bool) -> tuple[list[int], list[Remark]]:
    """Return the numbers of the rows under a header that are notes or repeat it, and remarks on the notes."""
    body = _Body(header)
    cells_needed = body.cells_needed if delimited else 0
    header_cells = [cells for _, cells in header.rows]
    notes, repeats = [], []
    previous_line = header.rows[-1][0] if header.rows else None
    last_data_line = 0
    is_apart = False
    for index, (line, cells) in enumerate(body.rows):
        if previous_line is not None and line > previous_line + 1:
            is_apart = True
        previous_line = line
        if cells in header_cells:
            repeats.append(line)
            continue
        is_short = len(cells) < cells_needed
        may_be_note = is_short or _is_comment(cells) or not body.has_number(cells)
        note = _as_note(body, index, is_apart, is_short) if may_be_note else None
        if note:
            notes.append(note)
        else:
            last_data_line = line
            is_apart = False
    remarks = [_remark_on_note(note, body, is_amid_data=note.line < last_data_line) for note in notes]
    return sorted([note.line for note in notes] + repeats), remarks


def _is_comment(cells: Sequence[Cell]) -> bool:
    first = cells[0]
    if not isinstance(first, str) or first[:1] != "#":
        return False
    return bool(_COMMENT_MARK.match(first)) and not vocabulary.SPREADSHEET_ERROR.fullmatch(first)


def _as_note(body: _Body, index: int, is_apart: bool, is_short: bool) -> _Note | None:
    """Return an incomplete row as a note, if it shows a sign of being one."""
    line, cells = body.rows[index]
    if UNCOMPUTED in cells or (body.heads_section(index) and not _is_comment(cells)):
        return None
    filled = filled_places(cells)
    first = text_of(cells[filled[0]])
    is_marked = _is_comment(cells) or _NOTE_MARK.match(first) is not None
    is_apart = is_apart or not any(map(str.isalnum, line_of(cells)))
    is_prose = len(first.split()) > 2
    is_sparse = len(filled) < 3
    has_only_text = not body.has_number(cells)
    signs = (
        is_marked,
        is_apart and is_prose,
        has_only_text and is_sparse and is_apart,
        has_only_text and is_prose and is_short,
        has_only_text and is_prose and is_sparse and filled[0] == 0,
    )
    return _Note(line, cells, is_marked, is_apart) if any(signs) else None


def _remark_on_note(note: _Note, body: _Body, is_amid_data: bool) -> Remark:
    """Return a remark that is the more severe, the more the note looks like a part of the table."""
    filled = filled_places(note.cells)
    stands_above_numbers = filled[0] > 0 and not set(filled).isdisjoint(body.numbers)
    spans_table = len(filled) > 1 and len(note.cells) >= body.cells_needed
    touches_data = is_amid_data or (len(filled) > 1 and not note.is_apart)
    if is_amid_data and stands_above_numbers and not note.is_marked:
        wording = Rows.MAY_BE_NEW_HEADER
    elif spans_table or (touches_data and not note.is_marked) or _may_bear_on_results(note.cells):
        wording = Rows.NOTE_MAY_MATTER
    else:
        wording = Rows.NOTE
    return Remark(wording(start=start_of(note.cells)), note.line)


def damaged_rows(header: Header) -> dict[int, Message]:
    """Return what is wrong with each row of a text table that does not fit its header, by its number."""
    body = _Body(header)
    damage = (
        _digits_under_no_heading(header, body) | _cut_last_row(header, body) | _shifted_rows(header, body)
    )
    for index, (line, cells) in enumerate(body.rows):
        if len(cells) < body.cells_needed and not body.heads_section(index):
            damage[line] = Rows.TOO_FEW_CELLS(count=len(cells), width=body.width)
        elif len(cells) > body.width and filled_places(cells[body.width :]):
            damage[line] = Rows.TOO_MANY_CELLS(count=len(cells), width=body.width)
    return damage


def _shifted_rows(header: Header, body: _Body) -> dict[int, Message]:
    """Find rows that are too long, and whose numbers reach further to the right than in any regular row.

    This finds a cell too many where only a blank is pushed out at the end, and where there is no header.
    """
    width = body.width
    if body.rows and not header.rows:
        width = max(min(multimode(len(cells) for _, cells in body.rows)), body.cells_needed)
    too_long = [row for row in body.rows if len(row[1]) > width]
    if not too_long or len(too_long) == len(body.rows):
        return {}
    usual_reach = max(_reach_of_numbers(cells) for _, cells in body.rows if len(cells) <= width)
    return {
        line: Rows.TOO_MANY_CELLS(count=len(cells), width=width)
        for line, cells in too_long
        if _reach_of_numbers(cells) > usual_reach > 0
    }


def _reach_of_numbers(cells: Sequence[Cell]) -> int:
    """Return the number of cells up to the last one that holds a number."""
    return max((count for count, cell in enumerate(cells, 1) if is_number(cell)), default=0)


def refuse_uneven_turned_rows(header: Header, area: Area, delimited: bool) -> list[Remark]:
    """Return errors for the rows of a table on its side that do not line up with its labs.

    One cell too many or too few would give every later lab the number of its neighbour.
    """
    rows = area.before_turning
    labelled = header.places(*vocabulary.ROW_KEYS, "date", "replicate") or header.places("value")
    if not labelled:
        return []
    width = max(filled_places(rows[place][1])[-1] + 1 for place in labelled)
    errors = []
    for place in header.places():
        line, cells = rows[place]
        # In a workbook no separator can split a cell, so text beyond the table is only a note.
        count = filled_places(cells)[-1] + 1 if delimited else _reach_of_numbers(cells)
        lacks_values = delimited and len(cells) < width and place in header.places("value")
        if count > width or lacks_values:
            errors.append(Remark(Rows.TURNED_ROW_UNEVEN(row=line, count=count, width=width), line))
    return errors


def _cut_last_row(header: Header, body: _Body) -> dict[int, Message]:
    """Find a last row that is shorter than all others, as it is in a file that was cut off."""
    if len(body.rows) < 2 or not header.rows or body.optional or len(header.groups) > 1:
        return {}
    *others, (line, last) = body.rows
    with_heading = filled_places(header.rows[0][1])[-1] + 1
    shortest_other = min(len(cells) for _, cells in others)
    if len(last) < min(with_heading, shortest_other):
        return {line: Rows.LAST_ROW_CUT()}
    return {}


def _digits_under_no_heading(header: Header, body: _Body) -> dict[int, Message]:
    """Find digits after the last heading. A decimal comma pushes them there if lines end in a separator."""
    damage = {}
    for group in header.groups if header.rows else ():
        for place, heading in group.headings.items():
            has_heading = any(padded(cells, body.width)[place] != "" for _, cells in header.rows)
            if has_heading or heading.is_stated or place < body.cells_needed:
                continue
            for line, cells in body.rows:
                if place < len(cells) and text_of(cells[place]).isdigit():
                    damage[line] = Rows.UNDER_NO_HEADING(cell=text_of(cells[place]))
    return damage
