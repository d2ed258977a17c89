"""Excel's binary workbooks, through xlrd."""

import io
import struct
from collections.abc import Iterator
from typing import Any

from kcstats.ingest.readers.cells import UNCOMPUTED
from kcstats.ingest.readers.workbooks.grid import Book, Grid
from kcstats.ingest.readers.workbooks.number_formats import shown_by
from kcstats.ingest.readers.workbooks.rich_text import Font, TextRun, shown_text
from kcstats.ingest.readers.workbooks.xlsx import BUILT_IN_FORMATS

_FORMULA, _END_OF_PART, _UNCALCULATED, _START_OF_PART = 0x0006, 0x000A, 0x005E, 0x0809
# What a writer leaves that cannot compute. Excel's own blank result has zeros in the middle.
_NO_RESULT = b"\x03" + b"\xff" * 7


def fill(book: Book, content: bytes) -> None:
    """Add the workbook's sheets to the book."""
    import xlrd

    workbook = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )
    for number in range(workbook.nsheets):
        sheet = workbook.sheet_by_index(number)
        grid = book.add_grid(sheet.name, bool(sheet.visibility))
        for top, bottom, left, _ in sheet.merged_cells:
            grid.merge(top + 1, bottom, left)
        for row in range(sheet.nrows):
            for column in range(sheet.row_len(row)):
                _put(grid, sheet, row, column)
        # xlrd hands on a formula's result alone, and does not say whether there was one.
        for row, column in _uncomputed(workbook.mem, workbook._sh_abs_posn[number]):
            grid.put(row + 1, column, UNCOMPUTED)


def _font(workbook: Any, number: int) -> Font:
    font = workbook.font_list[number]
    return Font(raised=font.escapement == 1, struck=bool(font.struck_out))


def _put(grid: Grid, sheet: Any, row: int, column: int) -> None:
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


def _uncomputed(stream: bytes, position: int) -> Iterator[tuple[int, int]]:
    """The row and column, from 0, of each formula without a result in the sheet that starts here."""
    placeholders, depth = {_NO_RESULT}, 0
    while position + 4 <= len(stream):
        record, length = struct.unpack_from("<HH", stream, position)
        body = stream[position + 4 : position + 4 + length]
        position += 4 + length
        depth += (record == _START_OF_PART) - (record == _END_OF_PART)  # a chart is a part within the sheet
        if depth == 0:
            return
        if record == _UNCALCULATED:
            placeholders.add(bytes(8))
        elif record == _FORMULA and body[6:14] in placeholders:
            yield struct.unpack_from("<HH", body)
