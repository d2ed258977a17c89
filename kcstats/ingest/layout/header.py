"""Read the header that a layout points to: which columns there are, and what each one means."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter

from kcstats.config.manifest import Layout
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import Area, texts_of
from kcstats.ingest.layout.headings import (
    Heading,
    bare_unit,
    heading_topic,
    mapped_heading,
    read_heading,
    without_argument,
)
from kcstats.ingest.layout.rivals import settle
from kcstats.ingest.layout.words import squashed
from kcstats.ingest.readers.cells import Remark, Row, UnreadableError, column_letters
from kcstats.quantities import units
from kcstats.quantities.numbers import is_missing

_CELLS = itemgetter(1)  # of a row
_LETTERS = re.compile(r"[A-Z]{1,2}|column [A-Z]{1,3}")
_ARGUMENT = re.compile(r"[uU]\w?\s*\(([^()=%]+)\)")


@dataclass(frozen=True)
class ColumnGroup:
    """Columns that make one table. The wide layout has a group for each lab, or whatever stands across."""

    headings: dict[int, Heading]  # by position
    labels: dict[str, str] = field(default_factory=dict)  # what the header says of all the group's rows


@dataclass(frozen=True)
class Header:
    above: list[Row]
    rows: list[Row]
    body: list[Row]
    groups: list[ColumnGroup]
    keys: list[str]  # what [columns] calls each column
    remarks: list[Remark] = field(default_factory=list)

    @property
    def width(self) -> int:
        """The number of its columns."""
        return len(self.keys)

    @property
    def line(self) -> int | None:
        """The number of the header's first row."""
        return self.rows[0][0] if self.rows and self.rows[0][0] > 0 else None

    def places(self, names: Sequence[str] | None = None) -> list[int]:
        """The positions of the columns with one of these meanings, or with any."""
        return sorted(
            {
                place
                for group in self.groups
                for place, heading in group.headings.items()
                if heading.name and (names is None or heading.name in names)
            }
        )


class ColumnMap:
    """Finds what a layout's `columns` say of a column, by its heading or its letter."""

    def __init__(self, columns: Mapping[str, str], left: int, texts: Sequence[str], kind: str) -> None:
        self._columns = {" ".join(key.split()): target for key, target in columns.items()}
        self._left, self._kind = left, kind
        self._texts = {" ".join(text.split()) for text in texts} if columns else set()

    def letters(self, place: int) -> str:
        """The column's letters in the sheet."""
        return column_letters(self._left + place)

    def own_keys(self, texts: Sequence[str]) -> list[str]:
        """A key for each column alone: its heading where no other has that, and else its letter."""
        counts = Counter(texts)
        return [
            text if text and counts[text] == 1 else f"column {self.letters(place)}"
            for place, text in enumerate(texts)
        ]

    def _key_for(self, place: int, text: str) -> str | None:
        """The key of `columns` that names this column. A heading such as N is not the column N."""
        if not self._columns:
            return None
        letters = self.letters(place)
        keys = [f"column {letters}", " ".join(text.split())]
        if self._kind == "results" and letters not in self._texts and len(letters) < 3:
            keys.append(letters)
        return next((key for key in keys if key in self._columns), None)

    def target(self, place: int, text: str) -> str | None:
        """What the column is stated to be."""
        key = self._key_for(place, text)
        return None if key is None else self._columns[key]

    def heading(self, place: int, text: str) -> Heading:
        """The column's heading, as stated or else as it reads."""
        return mapped_heading(text, self._kind, self.target(place, text))


def by_heading(columns: Mapping[str, str]) -> dict[str, str]:
    """Those entries of [columns] that cannot be a column's letters."""
    return {key: target for key, target in columns.items() if not _LETTERS.fullmatch(key)}


def split_at_header(area: Area, layout: Layout) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows above the header, its own, and those below."""
    rows, depth = area.rows, layout.header_rows or 1
    if layout.header_row == 0:
        return [], [], rows
    start = next((place for place, (line, _) in enumerate(rows) if line >= (layout.header_row or 0)), None)
    if start is None:
        message = f"There is nothing in or below row {layout.header_row}. Correct header_row in the manifest."
        raise UnreadableError(message)
    return rows[:start], rows[start : start + depth], rows[start + depth :]


def read_long_header(area: Area, layout: Layout, kind: str) -> Header:
    """The usual header: a row of headings, perhaps over a row of units."""
    above, rows, body = split_at_header(area, layout)
    # In a text table, cells beyond the header's are a sign of damage.
    width = len(rows[0][1]) if rows and area.delimited else max(map(len, map(_CELLS, rows + body)))
    texts = texts_of(rows[0][1] if rows else [], width)
    columns = ColumnMap(layout.columns, area.left, texts, kind)
    lower = [_aligned(texts_of(cells, width), texts) for _, cells in rows[1:]]
    subjects = {
        squashed(" ".join(heading_topic(text).subject)) for text in texts if not _ARGUMENT.match(text)
    }
    headings: list[Heading] = []
    for place, text in enumerate(texts):
        target = columns.target(place, text)
        # A symbol is often the initial of the heading before it, as in Volume, U(V).
        initials = {each.text[:1].casefold() for each in headings[-1:] if not (each.name or each.is_stated)}
        heading = _heading(text, kind, target, subjects, initials)
        for cells in lower:
            heading = _extended(heading, cells[place], kind, target)
        if heading.name and not heading.text:
            heading = replace(heading, text=f"column {columns.letters(place)}")
        headings.append(heading)
    settled, remarks = settle(headings, kind)
    keys = columns.own_keys(texts) if rows else list(map(columns.letters, range(width)))
    header = Header(above, rows, body, [ColumnGroup(dict(enumerate(settled)))], keys)
    return replace(header, remarks=[replace(remark, row=header.line) for remark in remarks])


def _heading(text: str, kind: str, target: str | None, subjects: set[str], initials: set[str]) -> Heading:
    """In u(V) beside a column V, the brackets hold no unit."""
    argument = _ARGUMENT.match(text)
    symbol = squashed(argument[1]) if argument else ""
    if argument is None or not symbol or symbol not in {*subjects, *initials, "di", "doe"} - {"x"}:
        return mapped_heading(text, kind, target)
    if target is not None:
        return replace(mapped_heading(without_argument(text), kind, target), text=text)
    own = read_heading(text, kind)
    return Heading(text) if own.unit == argument[1] or own.name in ("u", "expanded_u") else own


def _aligned(below: list[str], texts: list[str]) -> list[str]:
    """Pasted from a web page, a row of units loses the empty cell under the labs."""
    first = next((place for place, text in enumerate(texts) if text), 0)
    if below[first].startswith("/") and not below[-1] and read_heading(texts[first], "results").name == "lab":
        below = ["", *below[:-1]]
    return ["" if cell == text else cell for cell, text in zip(below, texts, strict=True)]


def _extended(heading: Heading, below: str, kind: str, target: str | None) -> Heading:
    """A heading with the cell under it, which may be its unit, its k or the rest of its words."""
    if is_missing(below) or (heading.unit and units.same(heading.unit, bare_unit(below))):
        return heading
    run_on = mapped_heading(f"{heading.text} {below}".strip(), kind, target)
    if heading.name not in (*vocabulary.NUMBERS, "point"):
        return run_on if heading.name is None and run_on.name else heading
    is_marked = below[0] in "([/" or ("k" in below and "=" in below)
    has_words = len(below) > 3 and read_heading(run_on.text, kind).name and run_on.unit is None
    text = f"{heading.text} {below}" if is_marked or has_words else f"{heading.text} [{below}]"
    if heading.unit is None and heading.is_stated:
        return replace(mapped_heading(without_argument(text), kind, target), text=text)
    return mapped_heading(text, kind, target)
