"""Write one grid as .xlsx, .xls or .ods. Merged ranges are (top, left, bottom, right), from 0."""

import xlsxwriter
import xlwt
from odf import opendocument, table, text


def write_workbook(path, sheets, merged=()):
    {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](path, sheets, merged)


def _cells(rows):
    return ((r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row) if cell is not None)


def _xlsx(path, sheets, merged):
    with xlsxwriter.Workbook(path) as book:
        percent = book.add_format({"num_format": "0.00%"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for span in merged:
                sheet.merge_range(*span, "")
            for r, c, cell in _cells(rows):
                sheet.write(r, c, *((cell[0], percent) if isinstance(cell, tuple) else (cell,)))


def _xls(path, sheets, merged):
    book, percent = xlwt.Workbook(), xlwt.easyxf(num_format_str="0.00%")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for top, left, bottom, right in merged:
            sheet.merge(top, bottom, left, right)
        for r, c, cell in _cells(rows):
            sheet.write(r, c, *((cell[0], percent) if isinstance(cell, tuple) else (cell,)))
    book.save(path)


def _ods(path, sheets, merged):
    book = opendocument.OpenDocumentSpreadsheet()
    spans = {
        (top, left): {"numberrowsspanned": bottom - top + 1, "numbercolumnsspanned": right - left + 1}
        for top, left, bottom, right in merged
    }
    for name, rows in sheets.items():
        sheet = table.Table(name=name)
        for r, row in enumerate(rows):
            line = table.TableRow()
            for c, cell in enumerate(row):
                stored = (
                    {"valuetype": "percentage", "value": cell[0]}
                    if isinstance(cell, tuple)
                    else {"valuetype": "float", "value": cell}
                    if isinstance(cell, int | float)
                    else {}
                )
                element = table.TableCell(**stored, **spans.get((r, c), {}))
                element.addElement(text.P(text="" if cell is None else str(cell)))
                line.addElement(element)
            line.addElement(table.TableCell(numbercolumnsrepeated=16000))
            sheet.addElement(line)
        sheet.addElement(table.TableRow(numberrowsrepeated=1_000_000))
        book.spreadsheet.addElement(sheet)
    book.save(path)
