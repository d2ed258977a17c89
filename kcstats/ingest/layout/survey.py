"""This module searches a sheet for its header, and detects the usual layout, with one row for each result.

It also defines what every detector is given, a `Survey`, and what it gives back, a `Proposal`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

from kcstats.base.messages import Message
from kcstats.config.manifest import Layout
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.guesses import guess_columns
from kcstats.ingest.layout.header import Area, ColumnMap, area_of, by_heading, read_long_header, texts_of
from kcstats.ingest.layout.headings import DOE, IGNORE, Heading, is_degree, read_heading
from kcstats.ingest.layout.vocabulary import missing_names
from kcstats.ingest.readers.cells import Cell, Remark, Row, Sheet, filled_places, has_number
from kcstats.ingest.readers.workbooks.rich_text import RAISED_CHARACTERS
from kcstats.messages.layout import Detected
from kcstats.quantities.numbers import is_missing, looks_numeric

HEADER_WITHIN = 200  # The header is looked for in so many rows.
_LETTER = re.compile(r"[^\W\d]")


class Merit(IntEnum):
    """The merit of a proposal says how certain it is. The highest one wins."""

    PARTIAL = 1  # it is the nearest thing to a table, but lacks a column that is needed
    INFERRED = 2  # the cells have the shape of a table
    COMPLETE = 3  # a header names all that is needed
    STATED = 4  # the manifest asks for it
    SIGNATURE = 5  # the header is that of a known format


@dataclass(frozen=True)
class Proposal:
    """A Proposal is a layout that a detector found, with its reasons."""

    layout: Layout  # what the manifest states, completed by what was found
    merit: Merit
    reasons: list[Message]
    remarks: list[Remark] = field(default_factory=list)
    # A format can imply more than its layout. A manifest would state these at its top or under [constants].
    declared: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Cell] = field(default_factory=dict)
    day_first: bool | None = None


@dataclass(frozen=True)
class HeaderRow:
    """A HeaderRow is a row that may be the header, with the meanings that it would give."""

    index: int  # among the rows of the area
    line: int  # its number in the file
    texts: list[str]
    names: set[str]


@dataclass
class Survey:
    """A Survey is a sheet, what its manifest states of it, and the findings that detectors share."""

    sheet: Sheet
    kind: str
    stated: Layout
    given: frozenset[str] = frozenset()  # the columns that constants or the sheet's name will fill
    exported: bool = False  # kcstats wrote the file
    keys_are_used: bool = False  # a companion table or the manifest may refer to its artefacts and points

    @cached_property
    def area(self) -> Area:
        """The area holds the cells that the manifest leaves to be read."""
        return area_of(self.sheet, self.stated)

    @cached_property
    def header(self) -> HeaderRow:
        """This is the likeliest header for the kind of table that is expected."""
        return self.header_as(self.kind)

    def header_as(self, kind: str) -> HeaderRow:
        """Return the stated header, or else the first row that names the most columns of this kind."""
        if self.stated.header_row:
            return self._as_header(self.area.index_of(self.stated.header_row) or 0, kind)
        best = self._as_header(0, kind)
        for index, (_, cells) in enumerate(self.area.rows[1:HEADER_WITHIN], 1):
            is_complete = not missing_names(best.names, kind) and (len(best.names) > 2 or kind != "results")
            if is_complete and (kind == "links" or has_number(cells)):
                break  # The rows of data have begun.
            candidate = self._as_header(index, kind)
            if count_known(candidate.names, candidate.texts) > count_known(best.names, best.texts):
                best = candidate
        return best

    def headings_of(self, texts: Sequence[str]) -> list[Heading]:
        """Return each text as a heading of results, with the meaning that the manifest gives it."""
        columns = ColumnMap(self.stated.columns, self.area.left, texts, "results")
        return [columns.heading(place, text) for place, text in enumerate(texts)]

    def _as_header(self, index: int, kind: str) -> HeaderRow:
        line, cells = self.area.rows[index]
        texts = texts_of(cells)
        columns = self.stated.columns
        # The letter of a column fits a row of data as well as it fits the header.
        if columns and has_number(cells):
            columns = by_heading(columns)
        return HeaderRow(index, line, texts, known_names(texts, kind, columns, self.area.left))


def known_names(texts: Sequence[str], kind: str, columns: Mapping[str, str], left: int = 0) -> set[str]:
    """Return the meanings that a row would give its columns if it were the header."""
    column_map = ColumnMap(columns, left, texts, kind)
    headings = [
        column_map.heading(place, text)
        for place, text in enumerate(texts)
        if _LETTER.search(text) or text in columns
    ]
    return {heading.name for heading in headings if heading.name}


def count_known(names: set[str], texts: Sequence[str]) -> int:
    """Return how many headings of a row are known. Di counts too, though it has no meaning by itself."""
    if names and any(map(is_degree, texts)):
        return len(names) + 1
    return len(names)


def long_table(survey: Survey) -> Proposal:
    """Propose the usual layout, with a header and one row for each result. Any sheet can be read so."""
    row = _header_row(survey)
    if row is None:
        merit = Merit.STATED if survey.stated.header_row == 0 else Merit.PARTIAL
        return Proposal(survey.stated.completed(header_row=0), merit, [Detected.NO_HEADER()])
    layout = with_header_at(survey, row, survey.kind)
    reasons = [Detected.HEADER(row=row.line)] if survey.stated.header_row is None else []
    names = set(row.names)
    remarks: list[Remark] = []
    if survey.kind == "results":
        header = read_long_header(survey.area, layout, survey.kind)
        targets, remarks = guess_columns(header.headings, header.body, survey.given, survey.keys_are_used)
        remarks = [replace(remark, row=header.line) for remark in remarks]
        columns = {header.keys[place]: target for place, target in targets.items()}
        for key, target in columns.items():
            if target != IGNORE:
                names.add("value" if target == DOE else target)
                reasons.append(Detected.COLUMN(heading=key, name=target))
        layout = layout.completed(columns=columns)
        if any(_has_raised_marks(header.body, place) for place in header.places("lab")):
            layout = layout.completed(footnote_marks=True)

    if missing_names(names, survey.kind):
        merit = Merit.PARTIAL
    elif missing_names(row.names, survey.kind):
        merit = Merit.INFERRED
    else:
        merit = Merit.COMPLETE
    return Proposal(layout, merit, reasons, remarks)


def with_header_at(survey: Survey, row: HeaderRow, kind: str, **found: object) -> Layout:
    """Return the stated layout with its header in this row. A row of units under it is part of the header."""
    layout = survey.stated.completed(header_row=row.line, **found)
    if layout.header_rows is None and row.index + 1 < len(survey.area.rows):
        headings = read_long_header(survey.area, layout, kind).headings
        _, below = survey.area.rows[row.index + 1]
        if _continues_header(texts_of(below, len(headings)), headings):
            return layout.completed(header_rows=2)
    return layout.completed(header_rows=1)


def _header_row(survey: Survey) -> HeaderRow | None:
    """Return the header, or None for a table without one.

    Where few words are known, the header is the widest row of text above the first row of numbers.
    """
    known = survey.header
    if survey.stated.header_row is not None:
        return known if survey.stated.header_row else None
    if not missing_names(known.names, survey.kind):
        return known
    rows = [cells for _, cells in survey.area.rows[:HEADER_WITHIN]]
    with_data = (index for index, cells in enumerate(rows) if len(cells) > 1 and has_number(cells))
    first_data = next(with_data, None)
    if first_data is None or _is_credible(known, rows[known.index], first_data, survey.kind):
        return known
    widths = [(len(filled_places(cells)), index) for index, cells in enumerate(rows[:first_data])]
    width, index = max(widths, default=(0, 0))
    if width < 2:
        return None if survey.kind == "results" else known
    line, cells = survey.area.rows[index]
    return HeaderRow(index, line, texts_of(cells), set())


def _is_credible(row: HeaderRow, cells: Sequence[Cell], first_data: int, kind: str) -> bool:
    """Return whether a row with a few known words is a header. An x among numbers is only a mark."""
    if has_number(cells):  # as in lab, 65, 100
        return row.index <= first_data and read_heading(row.texts[0], kind).name is not None
    if len(row.names) == 1:
        return row.index < first_data and len(filled_places(cells)) > 1
    return len(row.names) > 1


def _continues_header(below: list[str], headings: list[Heading]) -> bool:
    """Return whether a row holds units: it has no lab and no number, but text above some numbers."""
    has_no_known_numbers = all(heading.name not in (*vocabulary.NUMBERS, "cmc_id") for heading in headings)
    has_unit = False
    for heading, cell in zip(headings, below, strict=True):
        if cell == heading.text or is_missing(cell):
            continue
        is_caption = cell.lower().rstrip(":") in ("unit", "units") or cell.startswith("/")
        if heading.name in ("lab", "cmc_id") and not is_caption:
            return False
        if looks_numeric(cell) and "^" not in cell and "⁻" not in cell:  # 10^-6 is a unit.
            return False
        if heading.name in vocabulary.NUMBERS or (has_no_known_numbers and cell[0] in "/[("):
            has_unit = True
    return has_unit


def _has_raised_marks(body: list[Row], place: int) -> bool:
    labels = {cells[place] for _, cells in body if place < len(cells)}
    return any(isinstance(label, str) and label.endswith(tuple(RAISED_CHARACTERS)) for label in labels)
