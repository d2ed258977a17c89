"""Tell the notes under a header from its data, and propose to skip them.

A whole row with a number is data. Any other is a note only if it shows one of the signs below; if it shows
none, it stays, and is refused or noted as a row that lacks something.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from kcstats.ingest.layout.apply import MOVE_IT, may_bear_on_results, read_header
from kcstats.ingest.layout.area import area_of, quoted, texts_of
from kcstats.ingest.layout.damage import RowShape
from kcstats.ingest.layout.detectors.survey import Proposal, Survey
from kcstats.ingest.layout.vocabulary import SPREADSHEET_ERROR
from kcstats.ingest.readers.cells import UNCOMPUTED, Cell, Remark, filled_places, is_number, text_of
from kcstats.quantities.numbers import is_missing

_LABELLED = re.compile(r"[*†‡]|\(?\w\)\s|[^\W\d][^:]*:(\s|$)")
_COMMENTED = re.compile(r"#(?!\s?\d+$)")


@dataclass(frozen=True)
class _Traits:
    commented: bool  # it starts with #
    labelled: bool  # it starts like a footnote, or like "Note:"
    prose: bool  # its first cell has three words or more
    apart: bool  # a blank row lies between it and the last data
    short: bool  # it lacks cells that the header needs
    sparse: bool  # it fills fewer than three cells
    indented: bool
    has_number: bool


_SIGNS_OF_A_NOTE: tuple[Callable[[_Traits], bool], ...] = (
    lambda row: row.commented or row.labelled,
    lambda row: row.apart and row.prose,
    lambda row: row.apart and row.sparse and not row.has_number,
    lambda row: row.prose and row.short and not row.has_number,
    lambda row: row.prose and row.sparse and not row.indented and not row.has_number,
)


def with_notes(survey: Survey, proposal: Proposal) -> Proposal:
    """The proposal, with its notes and repeated headers among the rows to skip."""
    layout = proposal.layout
    if layout.transposed:
        return proposal
    area = area_of(survey.sheet, layout) if layout.skip_rows else survey.area
    header = read_header(area, layout, layout.table or survey.kind)
    shape, body = RowShape(header), header.body
    needed = shape.needed if area.delimited else 0
    headers = [cells for _, cells in header.rows]
    notes: dict[int, tuple[Sequence[Cell], _Traits]] = {}
    repeated = []
    previous, last_data, apart = header.rows[-1][0] if header.rows else None, 0, False
    for index, (line, cells) in enumerate(body):
        apart, previous = apart or (previous is not None and line > previous + 1), line
        if cells in headers:
            repeated.append(line)
            continue
        if _is_commented(cells) or len(cells) < needed or not _has_number(cells, shape):
            traits = _traits(cells, shape, apart, short=len(cells) < needed)
            below = body[index + 1][1] if index + 1 < len(body) else []
            is_section = shape.heads_section(cells, below) and not traits.commented
            if any(sign(traits) for sign in _SIGNS_OF_A_NOTE) and not is_section and UNCOMPUTED not in cells:
                notes[line] = cells, traits
                continue
        last_data, apart = line, False
    if not (notes or repeated):
        return proposal
    remarks = [
        _about(line, cells, traits, shape, line < last_data) for line, (cells, traits) in notes.items()
    ]
    layout = layout.completed(skip_rows=sorted([*notes, *repeated]))
    return replace(proposal, layout=layout, remarks=proposal.remarks + remarks)


def _is_commented(cells: Sequence[Cell]) -> bool:
    first = cells[0]
    return (
        isinstance(first, str)
        and first[:1] == "#"
        and bool(_COMMENTED.match(first))
        and not SPREADSHEET_ERROR.fullmatch(first)
    )


def _has_number(cells: Sequence[Cell], shape: RowShape) -> bool:
    """A mark for "not measured" counts; and in a table without numbers, any two cells do."""
    if not shape.numbers:
        return len(filled_places(cells)) > 1
    for place in shape.numbers:
        cell = cells[place] if place < len(cells) else ""
        if type(cell) is float or (cell != "" and (is_number(cell) or is_missing(text_of(cell)))):
            return True
    return False


def _traits(cells: Sequence[Cell], shape: RowShape, apart: bool, short: bool) -> _Traits:
    filled = filled_places(cells)
    first = text_of(cells[filled[0]])
    return _Traits(
        commented=_is_commented(cells),
        labelled=_LABELLED.match(first) is not None,
        prose=len(first.split()) > 2,
        apart=apart or not any(char.isalnum() for text in texts_of(cells) for char in text),
        short=short,
        sparse=len(filled) < 3,
        indented=filled[0] > 0,
        has_number=_has_number(cells, shape),
    )


def _about(line: int, cells: Sequence[Cell], traits: _Traits, shape: RowShape, amid_data: bool) -> Remark:
    filled = filled_places(cells)
    is_marked = traits.commented or traits.labelled
    if amid_data and not is_marked and traits.indented and not set(filled).isdisjoint(shape.numbers):
        message = (
            f"{quoted(cells)} may be a new header or new units for the rows below it. Put that table in a "
            "file or sheet of its own; if it is a note, start the row with #, or skip it in the manifest."
        )
        return Remark("error", message, line)
    spans_table = len(filled) > 1 and len(cells) >= shape.needed
    among_data = amid_data or (len(filled) > 1 and not traits.apart)
    message = f"{quoted(cells)} was taken for a note and is not read."
    if spans_table or (among_data and not is_marked) or may_bear_on_results(cells):
        return Remark("warning", message + MOVE_IT, line)
    return Remark("note", message, line)
