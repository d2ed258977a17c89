"""The raw table, which is what layout hands on: a frame of cells under their meanings."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from kcstats.ingest.columns.cells import number_column, unit_column
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import Extract
from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.readers.cells import Cell, FormattedNumber, text_of

EXTRA = "extra:"  # before the name of a column that is only kept
_NUMBERED_LABELS = ("point", "condition")


@dataclass(frozen=True)
class RawTable:
    """Cells under their meanings, with `source_row`, and `damage` if a row is broken.

    Stored numbers stay numbers, as `columns.cells` describes.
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
        """How the table was understood, as `check` prints it."""
        where = f"sheet '{self.sheet}': " if self.sheet else ""
        title = where + self.kind + (f", header in row {self.header_row}" if self.header_row else "")
        return [title, *(f"  {heading.text} -> {heading.describe()}" for heading in self.headings)]


def column_names(headings: Sequence[Heading]) -> list[str]:
    """The frame's name for each column."""
    names: dict[str, None] = {}
    for place, heading in enumerate(headings, 1):
        name = heading.name or EXTRA + heading.text
        while name in names:
            name = f"{name} ({place})"
        names[name] = None
    return list(names)


def raw_table(extract: Extract, decimal: str | None, day_first: bool | None) -> RawTable:
    """The extract as a frame."""
    headings = tuple(column.heading for column in extract.columns)
    series = [
        part
        for name, column in zip(column_names(headings), extract.columns, strict=True)
        for part in _series(name, column.cells)
    ]
    series.append(pl.Series("source_row", extract.lines, pl.Int32))
    if extract.damage:
        series.append(pl.Series("damage", list(map(extract.damage.get, extract.lines)), pl.String))
    frame = pl.DataFrame(series)
    return RawTable(
        extract.kind, headings, frame, decimal, day_first, True, extract.sheet, extract.header_row
    )


def _series(name: str, cells: Sequence[Cell]) -> list[pl.Series]:
    types = set(map(type, cells))
    if types <= {str}:
        return [pl.Series(name, [cell or None for cell in cells], pl.String)]
    if name not in (*vocabulary.NUMBERS, *_NUMBERED_LABELS):
        return [pl.Series(name, [text_of(cell) or None for cell in cells], pl.String)]
    if types == {float}:
        return [pl.Series(name, cells, pl.Float64)]
    if name in _NUMBERED_LABELS:  # 1 g and 1 kg are two points
        cells = [cell if isinstance(cell, float) else text_of(cell) for cell in cells]
    texts = [cell or None if isinstance(cell, str) else None for cell in cells]
    numbers = [cell.number if isinstance(cell, FormattedNumber) else cell for cell in cells]
    stored = pl.Series(
        name, [number if isinstance(number, float) else None for number in numbers], pl.Float64
    )
    series = (
        [pl.Series(name, texts, pl.String), stored.alias(number_column(name))] if any(texts) else [stored]
    )
    units = [cell.unit if isinstance(cell, FormattedNumber) else None for cell in cells]
    return [*series, pl.Series(unit_column(name), units, pl.String)] if any(units) else series
