"""Excel's binary workbooks, through xlrd."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from kcstats.ingest.readers.cells import UNCOMPUTED
from kcstats.ingest.readers.workbooks.grid import BookCells, SheetCells
from kcstats.ingest.readers.workbooks.number_formats import shown_by
from kcstats.ingest.readers.workbooks.rich_text import Font, TextRun, shown_text
from kcstats.ingest.readers.workbooks.xlsx import BUILT_IN_FORMATS

_FORMULA, _END_OF_PART, _UNCALCULATED, _START_OF_PART = 0x0006, 0x000A, 0x005E, 0x0809
_BLANK, _ZERO = b"\x03" + bytes(5) + b"\xff\xff", bytes(8)


@dataclass(frozen=True)
class _Formula:
    grid: SheetCells
    row: int  # from 1
    column: int
    result: bytes
    is_stale: bool  # its sheet says that it was not calculated


def fill(book: BookCells, content: bytes) -> None:
    """Add the workbook's sheets to the book."""
    import xlrd

    workbook = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )
    formulas: list[_Formula] = []
    for number in range(workbook.nsheets):
        sheet = workbook.sheet_by_index(number)
        grid = book.add_grid(sheet.name, bool(sheet.visibility))
        for top, bottom, left, _ in sheet.merged_cells:
            grid.merge(top + 1, bottom, left)
        for row in range(sheet.nrows):
            for column in range(sheet.row_len(row)):
                _put(grid, sheet, row, column)
        formulas += _formulas(grid, workbook.mem, workbook._sh_abs_posn[number])
    # A program that cannot compute gives every formula the result of one that gave a blank.
    all_blank = all(formula.result == _BLANK for formula in formulas)
    for formula in formulas:
        if all_blank or (formula.is_stale and formula.result in (_BLANK, _ZERO)):
            formula.grid.put(formula.row, formula.column, UNCOMPUTED)


def _font(workbook: Any, number: int) -> Font:
    font = workbook.font_list[number]
    return Font(raised=font.escapement == 1, struck=bool(font.struck_out))


def _put(grid: SheetCells, sheet: Any, row: int, column: int) -> None:
    import xlrd

    cell, workbook = sheet.cell(row, column), sheet.book
    if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
        return
    style = workbook.xf_list[cell.xf_index]
    font = _font(workbook, style.font_index)
    if cell.ctype == xlrd.XL_CELL_TEXT:
        changes = sheet.rich_text_runlist_map.get((row, column), [])
        starts = [0, *(start for start, _ in changes), len(cell.value)]
        fonts = [font, *(_font(workbook, number) for _, number in changes)]
        runs = [
            TextRun(cell.value[starts[place] : starts[place + 1]], own) for place, own in enumerate(fonts)
        ]
        grid.put_text(row + 1, column, shown_text(runs))
    elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
        grid.put(row + 1, column, str(bool(cell.value)).lower(), font.struck)
    elif cell.ctype == xlrd.XL_CELL_ERROR:
        grid.put(row + 1, column, xlrd.error_text_from_code[cell.value], font.struck)
    else:
        stated = workbook.format_map.get(style.format_key)
        code = (stated and stated.format_str) or BUILT_IN_FORMATS.get(style.format_key, "General")
        grid.put(row + 1, column, shown_by(code, bool(workbook.datemode))(float(cell.value)), font.struck)


def _formulas(grid: SheetCells, stream: bytes, position: int) -> Iterator[_Formula]:
    """Those of the sheet that starts here. xlrd hands on their results, but not that they are formulas."""
    is_stale, depth = False, 0
    while position + 4 <= len(stream):
        record, length = struct.unpack_from("<HH", stream, position)
        if record == _FORMULA:
            row, column, _, result = struct.unpack_from("<HHH8s", stream, position + 4)
            yield _Formula(grid, row + 1, column, result, is_stale)
        is_stale |= record == _UNCALCULATED
        depth += (record == _START_OF_PART) - (record == _END_OF_PART)  # a chart is a part within the sheet
        if depth == 0:
            return
        position += 4 + length
