"""Write one grid as .xlsx, .xls or .ods. Merged ranges are (top, left, bottom, right), from 0.

A cell is text, a number, a number in a tuple for a percent format, or one of the classes below.
"""

from dataclasses import dataclass

import xlsxwriter
import xlwt
from odf import opendocument, style, table, text


@dataclass
class Formatted:
    number: float
    code: str
    shown: str  # which .ods stores too


@dataclass
class Raised:
    """Text of which every second part is a superscript."""

    parts: tuple[str, ...]


@dataclass
class Struck:
    content: str | float


@dataclass
class Uncomputed:
    formula: str = "1+1"


def write_workbook(path, sheets, merged=()):
    {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](path, sheets, merged)


def _cells(rows):
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if cell is not None:
                yield r, c, Formatted(cell[0], "0.00%", f"{cell[0]:.2%}") if isinstance(cell, tuple) else cell


def _xlsx(path, sheets, merged):
    with xlsxwriter.Workbook(path) as book:
        raised, struck = book.add_format({"font_script": 1}), book.add_format({"font_strikeout": True})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for span in merged:
                sheet.merge_range(*span, "")
            for r, c, cell in _cells(rows):
                match cell:
                    case Formatted(number, code):
                        sheet.write(r, c, number, book.add_format({"num_format": code}))
                    case Raised(parts):
                        runs = ([raised, part] if at % 2 else [part] for at, part in enumerate(parts) if part)
                        sheet.write_rich_string(r, c, *(each for run in runs for each in run))
                    case Struck(content):
                        sheet.write(r, c, content, struck)
                    case Uncomputed(formula):
                        sheet.write_formula(r, c, formula)
                    case _:
                        sheet.write(r, c, cell)


def _xls(path, sheets, merged):
    book, fonts = xlwt.Workbook(), [xlwt.Font(), xlwt.easyfont("escapement superscript")]
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for top, left, bottom, right in merged:
            sheet.merge(top, bottom, left, right)
        for r, c, cell in _cells(rows):
            match cell:
                case Formatted(number, code):
                    sheet.write(r, c, number, xlwt.easyxf(num_format_str=code))
                case Raised(parts):
                    sheet.write_rich_text(
                        r, c, [(part, fonts[at % 2]) for at, part in enumerate(parts) if part]
                    )
                case Struck(content):
                    sheet.write(r, c, content, xlwt.easyxf("font: struck_out on"))
                case Uncomputed(formula):
                    sheet.write(r, c, xlwt.Formula(formula))
                case _:
                    sheet.write(r, c, cell)
    book.save(path)


def _ods(path, sheets, merged):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, family, properties in (
        ("raised", "text", {"textposition": "super 58%"}),
        ("struck", "table-cell", {"textlinethroughstyle": "solid"}),
    ):
        book.automaticstyles.addElement(added := style.Style(name=name, family=family))
        added.addElement(style.TextProperties(**properties))
    spans = {
        (top, left): {"numberrowsspanned": bottom - top + 1, "numbercolumnsspanned": right - left + 1}
        for top, left, bottom, right in merged
    }
    for name, rows in sheets.items():
        sheet, cells = table.Table(name=name), {(r, c): cell for r, c, cell in _cells(rows)}
        for r, row in enumerate(rows):
            line = table.TableRow()
            for c in range(len(row)):
                line.addElement(_ods_cell(cells.get((r, c), ""), **spans.get((r, c), {})))
            line.addElement(table.TableCell(numbercolumnsrepeated=16000))
            sheet.addElement(line)
        sheet.addElement(table.TableRow(numberrowsrepeated=1_000_000))
        book.spreadsheet.addElement(sheet)
    book.save(path)


def _ods_cell(cell, **attributes):
    paragraph = text.P()
    match cell:
        case Struck(content):
            return _ods_cell(content, stylename="struck", **attributes)
        case Uncomputed(formula):
            return table.TableCell(formula=f"of:={formula}", valuetype="float", **attributes)
        case Formatted(number, code, shown):
            attributes |= {"valuetype": "percentage" if code.endswith("0%") else "float", "value": number}
            paragraph.addText(shown)
        case Raised(parts):
            for at, part in enumerate(parts):
                paragraph.addElement(text.Span(text=part, **{"stylename": "raised"} if at % 2 else {}))
        case _:
            attributes |= {} if isinstance(cell, str) else {"valuetype": "float", "value": cell}
            paragraph.addText(str(cell))
    element = table.TableCell(**attributes)
    element.addElement(paragraph)
    return element
