"""A table cut out of a sheet: typed cells under understood headings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.readers.cells import Cell


@dataclass
class CellColumn:
    heading: Heading
    cells: Sequence[Cell]
    letters: str = ""  # of its place in the sheet
    key: str | None = None  # what [columns] calls it; None if the sheet has no such column


@dataclass
class Extract:
    kind: str
    columns: list[CellColumn]
    lines: list[int]  # each row's number in the file
    header_row: int | None
    sheet: str | None = None
    damage: dict[int, str] = field(default_factory=dict)  # what is wrong with a row, by its number

    @property
    def names(self) -> set[str]:
        """The meanings that its columns have."""
        return {column.heading.name for column in self.columns if column.heading.name}

    def column(self, name: str) -> CellColumn | None:
        """The column with this meaning."""
        return next((column for column in self.columns if column.heading.name == name), None)

    def cells(self, name: str) -> Sequence[Cell]:
        """The cells of the column with this meaning; none if there is no such column."""
        column = self.column(name)
        return column.cells if column else ()

    def add_constant(self, heading: Heading, cell: Cell) -> None:
        """A first column that holds one cell throughout."""
        self.columns.insert(0, CellColumn(heading, [cell] * len(self.lines)))
