"""What detectors are given, and what they give back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

from kcstats.config.manifest import Layout
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import Area, area_of, texts_of
from kcstats.ingest.layout.header import ColumnMap, by_heading
from kcstats.ingest.layout.headings import is_degree
from kcstats.ingest.readers.cells import Cell, Remark, Sheet, is_number

HEADER_WITHIN = 200  # rows
_LETTER = re.compile(r"[^\W\d]")


class Merit(IntEnum):
    PARTIAL = 1  # the nearest thing to a table, which lacks a column that is needed
    INFERRED = 2  # the cells have the shape of a table
    COMPLETE = 3  # a header names all that is needed
    STATED = 4  # the manifest asks for it
    SIGNATURE = 5  # the header is that of a known format


@dataclass(frozen=True)
class Proposal:
    layout: Layout  # what was stated, completed by what was found
    merit: Merit
    reasons: list[str]
    remarks: list[Remark] = field(default_factory=list)
    # What a format implies beside its layout. A manifest states these at its top, or under [constants].
    declared: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Cell] = field(default_factory=dict)
    day_first: bool | None = None


@dataclass(frozen=True)
class HeaderRow:
    index: int  # among the area's rows
    line: int
    texts: list[str]
    names: set[str]

    @property
    def score(self) -> int:
        """How many of its headings are known."""
        return count_known(self.names, self.texts)


@dataclass
class Survey:
    """A sheet, what its manifest states of it, and the looks at it that several detectors need."""

    sheet: Sheet
    kind: str
    stated: Layout
    given: frozenset[str] = frozenset()  # the columns that constants or the sheet's name will fill
    exported: bool = False

    @cached_property
    def area(self) -> Area:
        """The cells that the manifest leaves to be read."""
        return area_of(self.sheet, self.stated)

    @cached_property
    def header(self) -> HeaderRow:
        """The likeliest header of the kind of table that is expected."""
        return self.header_as(self.kind)

    def header_as(self, kind: str) -> HeaderRow:
        """The stated row, or else the first of those that name the most columns of this kind of table."""
        rows, stated = self.area.rows[:HEADER_WITHIN], self.stated.header_row
        if stated:
            index = next((at for at, (line, _) in enumerate(self.area.rows) if line >= stated), 0)
            return self._as_header(index, kind)
        best = self._as_header(0, kind)
        for index in range(1, len(rows)):
            is_whole = not lacking(best.names, kind) and (len(best.names) > 2 or kind != "results")
            if is_whole and (kind == "links" or any(map(is_number, rows[index][1]))):
                break  # the table has begun
            candidate = self._as_header(index, kind)
            best = candidate if candidate.score > best.score else best
        return best

    def column_map(self, texts: Sequence[str], kind: str = "results") -> ColumnMap:
        """What the manifest says of the columns under these headings."""
        return ColumnMap(self.stated.columns, self.area.left, texts, kind)

    def cells_under(self, header: HeaderRow, place: int) -> list[Cell]:
        """A column's cells below a header, without the blanks."""
        rows = self.area.rows[header.index + 1 :]
        return [cells[place] for _, cells in rows if place < len(cells) and cells[place] != ""]

    def _as_header(self, index: int, kind: str) -> HeaderRow:
        line, cells = self.area.rows[index]
        texts = texts_of(cells)
        columns = self.stated.columns
        if columns and any(map(is_number, cells)):  # a letter fits a row of data as well as it does a header
            columns = by_heading(columns)
        return HeaderRow(index, line, texts, known_names(texts, kind, columns, self.area.left))


def known_names(texts: Sequence[str], kind: str, columns: Mapping[str, str], left: int = 0) -> set[str]:
    """The meanings that a row would give its columns, were it the header."""
    stated = ColumnMap(columns, left, texts, kind)
    worded = (
        stated.heading(place, text)
        for place, text in enumerate(texts)
        if _LETTER.search(text) or text in columns
    )
    return {heading.name for heading in worded if heading.name}


def count_known(names: set[str], texts: Sequence[str]) -> int:
    """Di has no meaning until a detector gives it one, but beside other known headings it shows a header."""
    return len(names) + (bool(names) and any(map(is_degree, texts)))


def lacking(names: set[str], kind: str) -> list[str]:
    """The columns that this kind of table needs, beyond those named."""
    return [" or ".join(choices) for choices in vocabulary.REQUIRED[kind] if names.isdisjoint(choices)]
