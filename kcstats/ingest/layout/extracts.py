"""This module holds the tables that are cut out of a sheet, and prepares their numbers.

An `Extract` has typed cells under understood headings. Once the decimal mark of its file is known, it
becomes a `RawTable`, which is the frame that `ingest.columns` reads.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from kcstats.base.messages import Message
from kcstats.ingest.columns.cells import number_column, unit_column
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import WITH_UNIT, Heading
from kcstats.ingest.readers.cells import Cell, FormattedNumber, Remark, text_of
from kcstats.messages.layout import NumberColumns
from kcstats.quantities.numbers import decimal_marks, is_missing, read_number

EXTRA = "extra:"  # This stands before the name of a column that is only kept.
# For each decimal mark, this finds a number that has the other mark before its last three digits.
_THOUSANDS = {
    ".": re.compile(r"[+−-]?[1-9]\d{0,2},\d{3}(?![\d.,])"),
    ",": re.compile(r"[+−-]?[1-9]\d{0,2}\.\d{3}(?![\d.,])"),
}


@dataclass
class CellColumn:
    """A CellColumn is one column of an extract."""

    heading: Heading
    cells: Sequence[Cell]
    letters: str = ""  # of its place in the sheet
    key: str | None = None  # what [columns] calls it; None if the sheet has no such column


@dataclass
class Extract:
    """An Extract is a table that was cut out of a sheet."""

    kind: str
    columns: list[CellColumn]
    lines: list[int]  # the number of each row in the file
    header_row: int | None
    sheet: str | None = None
    damage: dict[int, Message] = field(default_factory=dict)  # what is wrong with a row, by its number

    @property
    def names(self) -> set[str]:
        """The names are the meanings that its columns have."""
        return {column.heading.name for column in self.columns if column.heading.name}

    def column(self, name: str) -> CellColumn | None:
        """Return the column with this meaning, if there is one."""
        return next((column for column in self.columns if column.heading.name == name), None)

    def cells(self, name: str) -> Sequence[Cell]:
        """Return the cells of the column with this meaning, or no cells if there is no such column."""
        column = self.column(name)
        return column.cells if column else ()

    def add_constant(self, heading: Heading, cell: Cell) -> None:
        """Add a first column that holds the same cell in every row."""
        self.columns.insert(0, CellColumn(heading, [cell] * len(self.lines)))


def assumed_mark(separator: str | None) -> str | None:
    """Return the decimal mark that may be assumed. With semicolons there is none: 1.234 may mean 1234."""
    return None if separator == ";" else "."


def marks_shown(extracts: Sequence[Extract]) -> set[str]:
    """Return the decimal marks that the columns of numbers show beyond doubt."""
    return decimal_marks(_typed_texts(extracts, vocabulary.NUMBERS))


def decimal_mark(extracts: Sequence[Extract], assumed: str | None, remarks: list[Remark]) -> str | None:
    """Return the decimal mark of a file. None means that it is open, and then 1,234 will be refused."""
    of_numbers = marks_shown(extracts)
    of_points = decimal_marks(_typed_texts(extracts, ["point"]))
    if len(of_numbers | of_points) > 1:
        return None
    if of_numbers:
        mark = of_numbers.pop()
        for extract in extracts:
            remarks += _warn_of_thousands(extract, mark)
        return mark
    # A point such as 2.5 may be the number of a section, so it must not make a value 1000 times larger.
    likely = of_points.pop() if of_points else assumed
    return None if likely is None or first_in_thousands(extracts, likely) else likely


def first_in_thousands(extracts: Sequence[Extract], mark: str) -> str | None:
    """Return the first number that would be read as thousands under this decimal mark."""
    return next(filter(_THOUSANDS[mark].search, _typed_texts(extracts, WITH_UNIT)), None)


def _typed_texts(extracts: Sequence[Extract], names: Sequence[str]) -> Iterator[str]:
    """Yield the cells of these columns that are text. A stored number has no decimal mark."""
    for extract in extracts:
        for column in extract.columns:
            if column.heading.name in names and str in set(map(type, column.cells)):
                yield from (cell for cell in dict.fromkeys(column.cells) if isinstance(cell, str))


def _warn_of_thousands(extract: Extract, mark: str) -> Iterator[Remark]:
    """Warn where only other columns say that 1,234 is thousands, since they may be from another source."""
    for name in vocabulary.NUMBERS:
        texts = list(_typed_texts([extract], [name]))
        doubtful = next(filter(_THOUSANDS[mark].search, texts), None)
        column = extract.column(name)
        if column and doubtful and not decimal_marks(texts):
            line = extract.lines[column.cells.index(doubtful)]
            message = NumberColumns.READ_AS_THOUSANDS(cell=doubtful, mark=mark)
            yield Remark(message, line, column.heading.text, extract.sheet)


def warn_of_missing_formats(extract: Extract) -> list[Remark]:
    """Warn of numbers that lack the unit which a number format gives to their neighbours.

    A cell that was typed or pasted later easily misses the format.
    """
    remarks = []
    values_are_percent = "%" in _units_of_formats(extract.cells("value"))
    for column in extract.columns:
        heading = column.heading
        is_uncertainty = heading.name in vocabulary.UNCERTAINTIES
        if heading.name not in vocabulary.NUMBERS or (is_uncertainty and "u_unit" in extract.names):
            continue
        if units := _units_of_formats(column.cells) - {heading.unit}:
            for line, cell in zip(extract.lines, column.cells, strict=True):
                if _has_no_unit(cell):
                    message = NumberColumns.FORMAT_MISSING(cell=text_of(cell), unit=min(units))
                    remarks.append(Remark(message, line, heading.text))
        # A percent format multiplies by 100, which the uncertainty may need too.
        elif (
            is_uncertainty
            and values_are_percent
            and not heading.unit
            and any(map(_has_no_unit, column.cells))
        ):
            remarks.append(Remark(NumberColumns.PERCENT_FORMAT_MISSING(), extract.header_row, heading.text))
    return remarks


def _units_of_formats(cells: Sequence[Cell]) -> set[str]:
    if FormattedNumber not in set(map(type, cells)):  # This test is much quicker than the next line.
        return set()
    return {cell.unit for cell in cells if isinstance(cell, FormattedNumber) and cell.unit}


def _has_no_unit(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and cell[-1:].isdigit())


def merge_sides(extract: Extract, is_published: bool, decimal: str | None) -> list[Remark]:
    """Replace the two sides of an asymmetric interval, Uneg and Upos, by one uncertainty.

    A degree of equivalence is judged by whether its interval reaches zero. So the side that faces zero is
    taken, which keeps the published verdict. A measured value has no such side, and takes the larger one.
    """
    sides = [column for column in map(extract.column, vocabulary.SIDES) if column]
    if not sides:
        return []
    extract.columns = [column for column in extract.columns if column not in sides]
    lower, upper = sides[0], sides[-1]
    # The upper side need not repeat the unit.
    like_lower = replace(upper.heading, text=lower.heading.text, name=lower.heading.name)
    like_lower = replace(like_lower, unit=like_lower.unit or lower.heading.unit)
    if like_lower != lower.heading or "expanded_u" in extract.names:
        return [Remark(NumberColumns.SIDES_DO_NOT_MATCH(), extract.header_row, upper.heading.text)]

    remarks, merged = [], []
    for line, value, *cells in zip(
        extract.lines, extract.cells("value"), lower.cells, upper.cells, strict=True
    ):
        stated = [_without_sign(cell) for cell in cells if not is_missing(text_of(cell))]
        sizes = [_number_in(cell, decimal) for cell in stated]
        if None in sizes:  # This cell is refused later, like any other that is no number.
            merged.append(stated[sizes.index(None)])
        elif len(set(sizes)) < 2:
            merged.append(stated[0] if stated else "")
        else:
            degree = _number_in(value, decimal) if is_published else None
            side = sizes.index(max(filter(None, sizes)))
            wording = NumberColumns.LARGER_SIDE
            if degree:
                side = 0 if degree > 0 else 1
                wording = NumberColumns.SIDE_THAT_FACES_ZERO
            merged.append(stated[side])
            remarks.append(Remark(wording(cell=text_of(stated[side])), line, sides[side].heading.text))
    name = "expanded_u" if lower.heading.expanded else "u"
    extract.columns.append(CellColumn(replace(lower.heading, name=name), merged))
    return remarks


def _without_sign(cell: Cell) -> Cell:
    if isinstance(cell, FormattedNumber):
        return replace(cell, number=abs(cell.number))
    if isinstance(cell, str):
        return cell.lstrip("+-−– ")
    return abs(cell) if isinstance(cell, float) else cell


def _number_in(cell: Cell, decimal: str | None) -> float | None:
    return read_number(cell, decimal).value if isinstance(cell, str) else _stored_number(cell)


def _stored_number(cell: Cell) -> float | None:
    if isinstance(cell, FormattedNumber):
        return cell.number
    return cell if isinstance(cell, float) else None


@dataclass(frozen=True)
class RawTable:
    """A RawTable is a frame of cells under their meanings. Its text is not yet read as numbers.

    The frame also has the column `source_row`, and `damage` if a row is broken. `damage` holds a message as
    JSON. Stored numbers stay numbers, as `columns.cells` describes.
    """

    kind: str
    headings: tuple[Heading, ...]
    frame: pl.DataFrame
    decimal: str | None = "."  # None where the file leaves it open
    day_first: bool | None = None
    typed_by_hand: bool = True  # so that a blank key may stand for the one above
    sheet: str | None = None
    header_row: int | None = None

    def describe(self) -> list[str]:
        """Return the lines in which `kcstats check` says how the table was understood."""
        title = f"sheet '{self.sheet}': {self.kind}" if self.sheet else self.kind
        if self.header_row:
            title += f", header in row {self.header_row}"
        return [title, *(f"  {heading.describe()}" for heading in self.headings)]


def column_names(headings: Sequence[Heading]) -> list[str]:
    """Return the name that each column has in the frame. No two are the same."""
    names: dict[str, None] = {}
    for place, heading in enumerate(headings, 1):
        name = heading.name or EXTRA + heading.text
        while name in names:
            name = f"{name} ({place})"
        names[name] = None
    return list(names)


def raw_table(extract: Extract, decimal: str | None, day_first: bool | None) -> RawTable:
    """Return the extract as a frame."""
    headings = tuple(column.heading for column in extract.columns)
    series = []
    for name, column in zip(column_names(headings), extract.columns, strict=True):
        series += _as_series(name, column.cells)
    series.append(pl.Series("source_row", extract.lines, pl.Int32))
    if extract.damage:
        stored = {line: message.to_json() for line, message in extract.damage.items()}
        series.append(pl.Series("damage", list(map(stored.get, extract.lines)), pl.String))
    frame = pl.DataFrame(series)
    return RawTable(
        extract.kind, headings, frame, decimal, day_first, sheet=extract.sheet, header_row=extract.header_row
    )


def _as_series(name: str, cells: Sequence[Cell]) -> list[pl.Series]:
    """Return the texts, the stored numbers and the units of one column, as far as it has them."""
    types = set(map(type, cells))
    if types <= {str}:
        return [pl.Series(name, [cell or None for cell in cells], pl.String)]
    if name not in (*WITH_UNIT, "condition"):
        return [pl.Series(name, [text_of(cell) or None for cell in cells], pl.String)]
    if types == {float}:
        return [pl.Series(name, cells, pl.Float64)]
    if name in vocabulary.KEYS:  # The unit is a part of the label, since 1 g and 1 kg are two points.
        cells = [cell if isinstance(cell, float) else text_of(cell) for cell in cells]
    series = [pl.Series(name, list(map(_stored_number, cells)), pl.Float64)]
    texts = [cell if cell and isinstance(cell, str) else None for cell in cells]
    if any(texts):
        series = [pl.Series(name, texts, pl.String), series[0].alias(number_column(name))]
    units = [cell.unit if isinstance(cell, FormattedNumber) else None for cell in cells]
    if any(units):
        series.append(pl.Series(unit_column(name), units, pl.String))
    return series
