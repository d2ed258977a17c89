"""Read Excel's old binary workbooks (.xls) with the library xlrd."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from kcstats.ingest.readers.cells import UNCOMPUTED, Cell, cell_of
from kcstats.ingest.readers.workbooks.grid import BookCells, SheetCells
from kcstats.ingest.readers.workbooks.number_formats import BUILT_IN_FORMATS, shown_by
from kcstats.ingest.readers.workbooks.rich_text import Font, TextRun, shown_text

# The types of the records in the file.
_FORMULA = 0x0006
_END_OF_PART = 0x000A
_UNCALCULATED = 0x005E
_START_OF_PART = 0x0809

# Two results of a formula, as the file stores them.
_BLANK = b"\x03" + bytes(5) + b"\xff\xff"
_ZERO = bytes(8)


@dataclass(frozen=True)
class _Formula:
    """This is a cell that holds a formula."""

    grid: SheetCells
    row: int  # from 1
    column: int
    result: bytes
    is_stale: bool  # whether its sheet says that it was not calculated


def fill(book: BookCells, content: bytes) -> None:
    """Add the sheets of the workbook to the book."""
    import xlrd

    workbook = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )
    formulas: list[_Formula] = []
    for number in range(workbook.nsheets):
        sheet = workbook.sheet_by_index(number)
        grid = book.add_grid(sheet.name, hidden=bool(sheet.visibility))
        grid.hidden_rows = {row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden}
        grid.hidden_columns = {column for column, info in sheet.colinfo_map.items() if info.hidden}
        for top, bottom, left, _ in sheet.merged_cells:
            grid.merge(top + 1, bottom, left)
        for row in range(sheet.nrows):
            for column in range(sheet.row_len(row)):
                _put_cell(grid, sheet, row, column)
        formulas += _formulas(grid, workbook.mem, workbook._sh_abs_posn[number])
    # A program that cannot compute stores a blank as the result of every formula.
    all_blank = all(formula.result == _BLANK for formula in formulas)
    for formula in formulas:
        if all_blank or (formula.is_stale and formula.result in (_BLANK, _ZERO)):
            formula.grid.put(formula.row, formula.column, UNCOMPUTED)


def _font(workbook: Any, number: int) -> Font:
    font = workbook.font_list[number]
    return Font(raised=font.escapement == 1, struck=bool(font.struck_out), name=font.name)


def _put_cell(grid: SheetCells, sheet: Any, row: int, column: int) -> None:
    """Put one cell into the grid. xlrd counts rows from 0."""
    import xlrd

    cell, workbook = sheet.cell(row, column), sheet.book
    if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
        return
    style = workbook.xf_list[cell.xf_index]
    font = _font(workbook, style.font_index)
    if cell.ctype == xlrd.XL_CELL_TEXT:
        font_changes = sheet.rich_text_runlist_map.get((row, column), [])
        borders = [(0, style.font_index), *font_changes, (len(cell.value), style.font_index)]
        runs = [
            TextRun(cell.value[start:end], _font(workbook, font_number))
            for (start, font_number), (end, _) in pairwise(borders)
        ]
        grid.put_text(row + 1, column, shown_text(runs))
        return
    shown: Cell
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        shown = cell_of(bool(cell.value))
    elif cell.ctype == xlrd.XL_CELL_ERROR:
        shown = xlrd.error_text_from_code[cell.value]
    else:
        stated = workbook.format_map.get(style.format_key)
        code = (stated and stated.format_str) or BUILT_IN_FORMATS.get(style.format_key, "General")
        shown = shown_by(code, bool(workbook.datemode), font)(float(cell.value))
    grid.put(row + 1, column, shown, font.struck)


def _formulas(grid: SheetCells, stream: bytes, position: int) -> Iterator[_Formula]:
    """Yield the formulas of the sheet that starts at this position. xlrd gives only their results."""
    is_stale = False
    depth = 0  # A chart is a part within the part of its sheet.
    while position + 4 <= len(stream):
        record, length = struct.unpack_from("<HH", stream, position)
        if record == _FORMULA:
            row, column, _, result = struct.unpack_from("<HHH8s", stream, position + 4)
            yield _Formula(grid, row + 1, column, result, is_stale)
        elif record == _UNCALCULATED:
            is_stale = True
        elif record == _START_OF_PART:
            depth += 1
        elif record == _END_OF_PART:
            depth -= 1
        if depth == 0:
            return
        position += 4 + length
