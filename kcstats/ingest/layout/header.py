"""This module reads the header that a layout points to: which columns there are, and what each one means.

It begins with the *area*, which is the part of a sheet that the layout leaves to be read.
"""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from kcstats.config.manifest import RANGE, ROW_SPAN, Layout
from kcstats.ingest import limits
from kcstats.ingest.layout.guesses import settle
from kcstats.ingest.layout.headings import (
    WITH_UNIT,
    Heading,
    bare_unit,
    heading_topic,
    mapped_heading,
    read_heading,
)
from kcstats.ingest.layout.words import squashed
from kcstats.ingest.readers.cells import (
    Cell,
    Remark,
    Row,
    Sheet,
    UnreadableError,
    column_index,
    column_letters,
    filled_places,
    text_of,
)
from kcstats.messages.layout import Rows, Tables
from kcstats.quantities import units
from kcstats.quantities.numbers import is_missing

RULING = "-=_:+*|–— "  # A row of these characters alone is a ruled line.
_LETTERS = re.compile(r"[A-Z]{1,2}|column [A-Z]{1,3}")
_U_WITH_ARGUMENT = re.compile(r"^([uU](?:\w?|_?9[059]))\s*\(([^()=%]+)\)")


def padded(cells: Sequence[Cell], width: int) -> Sequence[Cell]:
    """Return the cells, cut to a width or filled with blanks up to it."""
    if len(cells) == width:
        return cells
    blanks = [""] * (width - len(cells))
    return [*cells[:width], *blanks]


def texts_of(cells: Sequence[Cell], width: int | None = None) -> list[str]:
    """Return the cells as text, in a given width if there is one."""
    return [text_of(cell) for cell in (cells if width is None else padded(cells, width))]


def line_of(cells: Sequence[Cell]) -> str:
    """Return the cells of a title or a note as one line of text. A very long one is cut."""
    return " ".join(filter(None, texts_of(cells)))[:2000]


def start_of(cells: Sequence[Cell]) -> str:
    """Return the start of a row, which a message can quote."""
    text = line_of(cells)
    return text if len(text) <= 70 else text[:70] + "..."


def width_of(rows: Sequence[Row]) -> int:
    """Return the number of cells in the longest row."""
    return max((len(cells) for _, cells in rows), default=0)


def by_column(rows: Sequence[Row], width: int) -> list[Sequence[Cell]]:
    """Return the cells of the rows, column by column."""
    if not rows:
        return [()] * width
    full_rows = [padded(cells, width) for _, cells in rows]
    return list(zip(*full_rows, strict=True))


@dataclass(frozen=True)
class Area:
    """An Area is the part of a sheet that a layout leaves to be read."""

    rows: list[Row]  # without blank rows and ruled lines
    left: int = 0  # the column of the sheet in which the cells start
    delimited: bool = False  # it is a text table, in which every row should have as many cells as the header
    before_turning: Sequence[Row] = ()  # for a table on its side, the rows as they stand in the file

    def index_of(self, line: int) -> int | None:
        """Return the index of the first row that has this number in the file, or a higher one."""
        return next((index for index, row in enumerate(self.rows) if row[0] >= line), None)


def area_of(sheet: Sheet, layout: Layout) -> Area:
    """Return the cells within the layout's range and outside its skipped rows, turned if it says so."""
    rows, left = _within_range(sheet.rows, layout.range)
    if layout.skip_rows:
        is_skipped = _skipped_by(layout)
        rows = [row for row in rows if not is_skipped(row[0])]
    rows = [row for row in rows if _has_content(row[1])]
    if not layout.transposed:
        return Area(rows, left, sheet.delimited)
    if len(rows) > limits.COLUMNS:
        raise UnreadableError(Tables.TOO_LONG_TO_TURN(limit=limits.COLUMNS))
    width = width_of(rows)
    turned = enumerate(by_column(rows, width), left + 1)
    return Area([row for row in turned if _has_content(row[1])], before_turning=rows)


def notes_on_cells_left_out(sheet: Sheet, stated: Layout) -> list[Remark]:
    """Return notes of the cells that a manifest keeps from being read."""
    if not (stated.range or stated.skip_rows):
        return []
    rows, _ = _within_range(sheet.rows, stated.range)
    is_skipped = _skipped_by(stated)
    remarks = [
        Remark(Rows.SKIPPED_BY_MANIFEST(start=start_of(cells)), line)
        for line, cells in rows
        if is_skipped(line) and _has_content(cells)
    ]
    if outside := _count_filled(sheet.rows) - _count_filled(rows):
        remarks.append(Remark(Rows.OUTSIDE_RANGE(range=stated.range, count=outside)))
    return remarks


def _skipped_by(layout: Layout) -> Callable[[int], bool]:
    """Return a function that says whether the layout skips the row of a given number.

    A table can have thousands of notes, so the function searches the sorted spans by bisection.
    """
    matches = [ROW_SPAN.fullmatch(str(rows)) for rows in layout.skip_rows]
    spans = [(int(match[1]), int(match[2] or match[1])) for match in matches if match]
    starts = [0]
    furthest_ends = [-1]  # of all spans up to each one
    for first, last in sorted(spans):
        starts.append(first)
        furthest_ends.append(max(last, furthest_ends[-1]))
    return lambda line: 0 < line <= furthest_ends[bisect_right(starts, line) - 1]


def _within_range(rows: list[Row], cell_range: str | None) -> tuple[list[Row], int]:
    """Return the cells within a range such as "B3:F20", and the index of its first column."""
    corners = RANGE.fullmatch(cell_range or "")
    if corners is None:
        return rows, 0
    left = column_index(corners["left"] or "A")
    right = column_index(corners["right"]) + 1 if corners["right"] else None
    top = int(corners["top"] or 0)
    bottom = int(corners["bottom"] or 2**31)
    return [(line, cells[left:right]) for line, cells in rows if top <= line <= bottom], left


def _has_content(cells: Sequence[Cell]) -> bool:
    for cell in cells:  # noqa: SIM110  (this runs for every row, and any() takes three times as long)
        if not isinstance(cell, str) or cell.strip(RULING):
            return True
    return False


def _count_filled(rows: list[Row]) -> int:
    return sum(len(filled_places(cells)) for _, cells in rows)


@dataclass(frozen=True)
class ColumnGroup:
    """A ColumnGroup is the columns that make one table. A wide table has one for each label across."""

    headings: dict[int, Heading]  # by position
    labels: dict[str, str] = field(default_factory=dict)  # what the header says of all the group's rows


@dataclass(frozen=True)
class Header:
    """A Header is the understood columns of a sheet, with the rows above, in and below the header."""

    above: list[Row]
    rows: list[Row]
    body: list[Row]
    groups: list[ColumnGroup]
    keys: list[str]  # what [columns] calls each column
    remarks: list[Remark]

    @property
    def width(self) -> int:
        """The width is the number of columns."""
        return len(self.keys)

    @property
    def line(self) -> int | None:
        """This is the number of the header's first row in the file, if it has one."""
        line = self.rows[0][0] if self.rows else 0
        return line if line > 0 else None

    @property
    def headings(self) -> list[Heading]:
        """These are the headings of the first group. Only a wide table has further groups."""
        return list(self.groups[0].headings.values())

    def places(self, *names: str) -> list[int]:
        """Return the positions of the columns that have one of these meanings, or else any meaning."""
        places = set()
        for group in self.groups:
            for place, heading in group.headings.items():
                if heading.name and (not names or heading.name in names):
                    places.add(place)
        return sorted(places)


class ColumnMap:
    """A ColumnMap finds what a layout's `columns` say of a column, by its heading or by its letter."""

    def __init__(self, columns: Mapping[str, str], left: int, texts: Sequence[str], kind: str) -> None:
        self._columns = {" ".join(key.split()): target for key, target in columns.items()}
        self._left = left
        self._kind = kind
        self._texts = {" ".join(text.split()) for text in texts} if columns else set()

    def letters(self, place: int) -> str:
        """Return the letters that the column has in the sheet."""
        return column_letters(self._left + place)

    def own_keys(self, texts: Sequence[str]) -> list[str]:
        """Return a key for each column: its heading if no other column has that, and else its letter."""
        counts = Counter(texts)
        return [
            text if text and counts[text] == 1 else f"column {self.letters(place)}"
            for place, text in enumerate(texts)
        ]

    def target(self, place: int, text: str) -> str | None:
        """Return what the column is stated to be, if anything."""
        if not self._columns:
            return None
        letters = self.letters(place)
        keys = [f"column {letters}", " ".join(text.split())]
        # If a column is headed N, the key N means that heading, and not the 14th column.
        if self._kind == "results" and letters not in self._texts and len(letters) < 3:
            keys.append(letters)
        return next((self._columns[key] for key in keys if key in self._columns), None)

    def heading(self, place: int, text: str) -> Heading:
        """Return the column's heading as it is stated, or else as it reads."""
        return mapped_heading(text, self._kind, self.target(place, text))


def by_heading(columns: Mapping[str, str]) -> dict[str, str]:
    """Return those entries of [columns] whose keys cannot be the letters of a column."""
    return {key: target for key, target in columns.items() if not _LETTERS.fullmatch(key)}


def split_at_header(area: Area, layout: Layout) -> tuple[list[Row], list[Row], list[Row]]:
    """Return the rows above the header, the header's own rows, and the rows below it."""
    if layout.header_row == 0:
        return [], [], area.rows
    start = area.index_of(layout.header_row or 0)
    if start is None:
        raise UnreadableError(Tables.NOTHING_AT_HEADER_ROW(row=layout.header_row))
    end = start + (layout.header_rows or 1)
    return area.rows[:start], area.rows[start:end], area.rows[end:]


def read_long_header(area: Area, layout: Layout, kind: str) -> Header:
    """Return the usual header, which is a row of headings, perhaps above a row of units."""
    above, rows, body = split_at_header(area, layout)
    # In a text table, cells beyond the header are a sign of damage, and no further columns.
    width = width_of(rows[:1] if rows and area.delimited else rows + body)
    texts = texts_of(rows[0][1] if rows else [], width)
    columns = ColumnMap(layout.columns, area.left, texts, kind)
    lower_rows = [_aligned(texts_of(cells, width), texts) for _, cells in rows[1:]]
    quantities = [heading_topic(text) for text in texts if not _U_WITH_ARGUMENT.match(text)]
    symbols = {"di", "doe", *(squashed("".join(topic.subject)) for topic in quantities)}
    symbols |= {f"{symbol}rel" for symbol in symbols if symbol}  # as in d_rel, U(d_rel)

    headings: list[Heading] = []
    for place, text in enumerate(texts):
        target = columns.target(place, text)
        # A symbol is often the initial of the heading before it, as in Volume, U(V).
        follows_unknown = headings and headings[-1].is_unknown
        initial = texts[place - 1][:1].casefold() if follows_unknown else ""
        heading = _heading_beside(text, kind, target, symbols | {initial})
        for cells in lower_rows:
            heading = _with_cell_below(heading, cells[place], kind, target)
        if heading.name and not heading.text:
            heading = replace(heading, text=f"column {columns.letters(place)}")
        headings.append(heading)

    settled, remarks = settle(headings, kind, body)
    keys = columns.own_keys(texts) if rows else list(map(columns.letters, range(width)))
    header = Header(above, rows, body, [ColumnGroup(dict(enumerate(settled)))], keys, [])
    return replace(header, remarks=[replace(remark, row=header.line) for remark in remarks])


def _heading_beside(text: str, kind: str, target: str | None, symbols: set[str]) -> Heading:
    """Return a heading, given the symbols of the other columns. Beside a column V, u(V) is not in volts."""
    argument = _U_WITH_ARGUMENT.match(text)
    if argument is None or squashed(argument[2]) not in symbols - {"x", ""}:
        return mapped_heading(text, kind, target)
    if target is not None:
        return _mapped_without_argument(text, kind, target)
    heading = read_heading(text, kind)
    if heading.unit == argument[2] or heading.name in ("u", "expanded_u"):
        return Heading(text)
    return heading


def _mapped_without_argument(text: str, kind: str, target: str | None) -> Heading:
    return replace(mapped_heading(_U_WITH_ARGUMENT.sub(r"\1", text), kind, target), text=text)


def _aligned(below: list[str], texts: list[str]) -> list[str]:
    """Return a lower row of the header in line with the first row, and without cells that repeat it."""
    first = next((place for place, text in enumerate(texts) if text), 0)
    # When it is pasted from a web page, a row of units loses the empty cell under the labs.
    starts_with_labs = read_heading(texts[first], "results").name == "lab"
    if starts_with_labs and below[first].startswith("/") and not below[-1]:
        below = ["", *below[:-1]]
    return ["" if cell == text else cell for cell, text in zip(below, texts, strict=True)]


def _with_cell_below(heading: Heading, below: str, kind: str, target: str | None) -> Heading:
    """Return a heading with the cell under it, which may be its unit, its k or the rest of its words."""
    if is_missing(below) or (heading.unit and units.same(heading.unit, bare_unit(below))):
        return heading
    joined = mapped_heading(f"{heading.text} {below}".strip(), kind, target)
    if heading.name not in WITH_UNIT:
        return joined if heading.name is None and joined.name else heading
    is_marked = below[0] in "([/" or ("k" in below and "=" in below)
    is_more_words = len(below) > 3 and read_heading(joined.text, kind).name and joined.unit is None
    ending = below if is_marked or is_more_words else f"[{below}]"
    text = f"{heading.text} {ending}"
    if heading.unit is None and heading.is_stated:
        return _mapped_without_argument(text, kind, target)
    return mapped_heading(text, kind, target)
