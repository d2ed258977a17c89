"""Collect the cells of a workbook while it is read, and keep them within the limits."""

from bisect import bisect_right
from dataclasses import dataclass, field

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Cell, CellWarning, Sheet, UnreadableError, check_width, is_number
from kcstats.ingest.readers.workbooks.rich_text import ShownText
from kcstats.messages.files import Workbooks


@dataclass
class BookCells:
    """This class holds the sheets of a workbook.

    Cells are counted before they are made, as a small file can ask for many.
    """

    grids: list["SheetCells"] = field(default_factory=list)
    exported: bool = False  # whether kcstats itself wrote the workbook
    cells: int = 0
    copies: int = 0

    def add_grid(self, name: str, hidden: bool) -> "SheetCells":
        """Add an empty sheet, and return it."""
        self.grids.append(SheetCells(self, name, hidden))
        return self.grids[-1]

    def count_cells(self, cells: int, row: int | None = None) -> None:
        """Count new cells, and refuse the workbook if it has too many."""
        self.cells += cells
        if self.cells > limits.CELLS:
            raise UnreadableError(Workbooks.TOO_MANY_CELLS(limit=limits.CELLS), row)

    def count_copies(self, copies: int, row: int) -> None:
        """Count cells that are filled from another cell, and refuse the workbook if it has too many."""
        self.copies += copies
        if self.copies > limits.COPIED_CELLS:
            raise UnreadableError(Workbooks.TOO_MANY_COPIES(limit=limits.COPIED_CELLS), row)


@dataclass
class SheetCells:
    """This class holds the cells of one sheet. Rows count from 1, and columns from 0."""

    book: BookCells
    name: str
    hidden: bool
    rows: dict[int, list[Cell]] = field(default_factory=dict)
    warnings: list[CellWarning] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    _merged: list[tuple[int, int, int]] = field(default_factory=list)

    def check_place(self, row: int, column: int) -> None:
        """Refuse a cell that lies outside the limits."""
        if not 1 <= row <= limits.ROWS:
            raise UnreadableError(Workbooks.ROW_NUMBER(number=str(row)[:30], limit=limits.ROWS))
        check_width(column + 1, row)

    def put(self, row: int, column: int, cell: Cell, struck: bool = False) -> None:
        """Put a cell in its place, unless it is blank."""
        if cell == "":
            return
        self.check_place(row, column)
        cells = self.rows.setdefault(row, [])
        missing = column + 1 - len(cells)
        if missing > 0:
            self.book.count_cells(missing, row)
            cells += [""] * missing
        cells[column] = cell
        if struck:
            self.warnings.append(CellWarning(row, column, Workbooks.STRUCK_ROW(), of_row=True))

    def put_text(self, row: int, column: int, shown: ShownText) -> None:
        """Put a cell of text in its place, with a warning if it has lost the mark of a footnote."""
        self.put(row, column, shown.text, shown.struck)
        if shown.footnote:
            message = Workbooks.FOOTNOTE(mark=shown.footnote, cell=shown.text)
            self.warnings.append(CellWarning(row, column, message))

    def merge(self, top: int, bottom: int, column: int) -> None:
        """Note a merged range. Only its first column is filled, as filling sideways would invent numbers."""
        self._merged.append((top, bottom, column))

    def sheet(self) -> Sheet:
        """Return the finished sheet."""
        lines = sorted(self.rows)
        for top, bottom, column in self._merged:
            lines_below = lines[bisect_right(lines, top) : bisect_right(lines, bottom)]
            self.book.count_copies(len(lines_below), top)
            top_cells = self.rows.get(top, [])
            if column < len(top_cells):
                for line in lines_below:
                    self.put(line, column, top_cells[column])
        self._warn_of_hidden_numbers(lines)
        # A table will be as wide as its longest row, so the blanks that fill it count as cells too.
        lengths = [len(cells) for cells in self.rows.values()]
        self.book.count_cells(max(lengths) * len(lengths) - sum(lengths))
        return Sheet([(line, self.rows[line]) for line in lines], self.name, warnings=self.warnings)

    def _warn_of_hidden_numbers(self, lines: list[int]) -> None:
        """Warn of hidden rows and columns that hold numbers. A pilot may hide a result to withdraw it."""
        if not self.hidden_rows and not self.hidden_columns:
            return
        of_row, of_column = Workbooks.HIDDEN_ROW(), Workbooks.HIDDEN_COLUMN()
        for line in lines:
            for column, cell in enumerate(self.rows[line]):
                if line in self.hidden_rows and is_number(cell):
                    self.warnings.append(CellWarning(line, column, of_row, of_row=True))
                elif column in self.hidden_columns and is_number(cell):
                    self.warnings.append(CellWarning(line, column, of_column))
