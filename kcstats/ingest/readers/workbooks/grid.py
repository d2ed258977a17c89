"""The cells of a workbook while it is read, kept within the limits."""

from bisect import bisect_right
from dataclasses import dataclass, field

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Cell, CellWarning, Sheet, UnreadableError, check_width
from kcstats.ingest.readers.workbooks.rich_text import ShownText

_STRUCK = (
    "The row is struck through, but is read. If it does not count, delete it, "
    "or list it in skip_rows under [layout] in the manifest."
)


@dataclass
class BookCells:
    """A small file can ask for a vast sheet, so cells are counted before they are made."""

    grids: list["SheetCells"] = field(default_factory=list)
    exported: bool = False
    cells: int = 0
    copies: int = 0

    def add_grid(self, name: str, hidden: bool) -> "SheetCells":
        self.grids.append(SheetCells(self, name, hidden))
        return self.grids[-1]

    def count_cells(self, cells: int, row: int | None = None) -> None:
        self.cells += cells
        if self.cells > limits.CELLS:
            raise UnreadableError(f"The workbook is past the limit of {limits.CELLS:,} cells. Split it.", row)

    def count_copies(self, copies: int, row: int) -> None:
        self.copies += copies
        if self.copies > limits.COPIED_CELLS:
            message = (
                f"Merged and repeated cells fill more than the limit of {limits.COPIED_CELLS:,} cells. "
                "Save the table as CSV."
            )
            raise UnreadableError(message, row)


@dataclass
class SheetCells:
    """One sheet. Rows count from 1 and columns from 0."""

    book: BookCells
    name: str
    hidden: bool
    rows: dict[int, list[Cell]] = field(default_factory=dict)
    warnings: list[CellWarning] = field(default_factory=list)
    _merged: list[tuple[range, int]] = field(default_factory=list)

    def put(self, row: int, column: int, cell: Cell, struck: bool = False) -> None:
        if cell == "":
            return
        check_width(column + 1, row)
        cells = self.rows.setdefault(row, [])
        if column >= len(cells):
            self.book.count_cells(column + 1 - len(cells), row)
            cells += [""] * (column + 1 - len(cells))
        cells[column] = cell
        if struck:
            self.warnings.append(CellWarning(row, column, _STRUCK, of_row=True))

    def put_text(self, row: int, column: int, shown: ShownText, struck: bool = False) -> None:
        self.put(row, column, shown.text, struck or shown.struck)
        if shown.footnote:
            message = (
                f"The raised '{shown.footnote}' is taken for a footnote's mark, and the cell is read as "
                f"{shown.text}. Check what the footnote says."
            )
            self.warnings.append(CellWarning(row, column, message))

    def merge(self, top: int, bottom: int, column: int) -> None:
        """A merged range fills its first column only: sideways it would invent numbers."""
        self._merged.append((range(top, bottom + 1), column))

    def sheet(self) -> Sheet:
        lines = sorted(self.rows)
        for span, column in self._merged:
            first = self.rows.get(span.start, [])
            below = lines[bisect_right(lines, span.start) : bisect_right(lines, span.stop - 1)]
            self.book.count_copies(len(below), span.start)
            for line in below if column < len(first) else ():
                self.put(line, column, first[column])
        # A table is as wide as its longest row, and the blanks count too.
        lengths = list(map(len, self.rows.values()))
        self.book.count_cells(max(lengths) * len(lengths) - sum(lengths))
        return Sheet([(line, self.rows[line]) for line in lines], self.name, warnings=self.warnings)
