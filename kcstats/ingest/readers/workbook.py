"""Workbooks: .xlsx, .xls and .ods.

A cell's stored number is not always what its author saw. 0.15 % is stored as 0.0015, and an error
or an uncomputed formula can pass for a blank, so these readers look at types and formats too.
"""

import io
import re
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from itertools import repeat
from typing import Any
from xml.etree.ElementTree import Element

import openpyxl
import xlrd
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Document, Remark, Sheet, UnreadableError, cell_of
from kcstats.ingest.readers.structured import parse_xml
from kcstats.quantities import units
from kcstats.quantities.numbers import Number, beyond_doubt

_UNCOMPUTED = "a formula never computed: open the workbook and save it"
_UNIT_SUFFIX = re.compile(r'[^"]*[0#l](?:\\? )*" ?((?![eE][+-])(?:[^\W\d]|[°%])[^"]*)"')  # as in 0.0" mm"
_TOO_LARGE = (
    f"The workbook is past the limit of {limits.CELLS:,} cells or {limits.COLUMNS} columns. Split it."
)


@dataclass
class _Grid:
    name: str
    hidden: bool
    cells: dict[tuple[int, int], str] = field(default_factory=dict)  # by row from 1 and column from 0
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # first row, last row, column

    def put(self, row: int, column: int, cell: str) -> None:
        if cell:
            if column >= limits.COLUMNS or len(self.cells) >= limits.CELLS:
                raise UnreadableError(_TOO_LARGE, row)
            self.cells[row, column] = cell

    def sheet(self) -> Sheet:
        """A merged range fills its first column only: sideways it would invent numbers."""
        used = sorted({row for row, _ in self.cells})
        width = max((column + 1 for _, column in self.cells), default=0)
        if len(used) * width > limits.CELLS:
            raise UnreadableError(_TOO_LARGE)
        rows = {row: [""] * width for row in used}
        for (row, column), cell in self.cells.items():
            rows[row][column] = cell
        for first, last, column in self.merged:
            if cell := self.cells.get((first, column), ""):
                for row in used[bisect_right(used, first) : bisect_right(used, last)]:
                    rows[row][column] = cell
        return Sheet(list(rows.items()), self.name)


def read_workbook(content: bytes) -> Document:
    try:
        if content.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
                limit = limits.UNPACKED_BYTES // limits.MIB
                raise UnreadableError(
                    f"The workbook unpacks to more than the limit of {limit} MiB. Save it as CSV."
                )
            is_ods = "content.xml" in archive.namelist()
            kind, grids = ("ods", list(_ods(archive))) if is_ods else ("xlsx", list(_xlsx(content, archive)))
        else:
            kind, grids = "xls", list(_xls(content))
    except UnreadableError:
        raise
    except Exception as error:  # on a damaged file these libraries raise whatever they run into
        message = f"The workbook is damaged or has a password ({str(error)[:80]}). Open it and save it again."
        raise UnreadableError(message) from None
    document = Document(
        f"{kind} workbook", [grid.sheet() for grid in grids if grid.cells and not grid.hidden]
    )
    for grid in grids:
        if grid.hidden and grid.cells:
            document.remarks.append(
                Remark("warning", f"The hidden sheet '{grid.name}' is not read. Unhide it if it counts.")
            )
    return document


def _as_shown(value: Any, number_format: str) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return cell_of(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):
        return Number(f"{Decimal(repr(value)).scaleb(2):f}e0 %")
    if re.fullmatch("00+", number_format) and float(value).is_integer():  # a lab shown as 007
        return Number(f"{int(value):0{len(number_format)}}")
    if (suffix := _UNIT_SUFFIX.fullmatch(number_format.partition(";")[0])) and units.is_unit(suffix[1]):
        return Number(f"{beyond_doubt(cell_of(value))} {suffix[1]}")
    return cell_of(value)


def _xlsx(content: bytes, archive: zipfile.ZipFile) -> Iterator[_Grid]:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions that we do not use
        book: Any = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        # Programs that write formulas without computing them leave a 0 and ask for a recalculation.
        stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        no_value = rb"(?:<v ?/>|<v></v>" + (rb"|<v>0</v>" if stale else b"") + rb")?</c>"
        for sheet in book.worksheets:
            grid = _Grid(sheet.title, sheet.sheet_state != "visible")
            sheet.reset_dimensions()
            visited = 0
            for cells in sheet.iter_rows():
                if (visited := visited + len(cells) + 1) > 2 * limits.CELLS:
                    raise UnreadableError(_TOO_LARGE)
                for cell in cells:
                    if cell.value is not None:
                        grid.put(cell.row, cell.column - 1, _as_shown(cell.value, cell.number_format or ""))
            source = archive.read(
                sheet._worksheet_path
            )  # the streaming reader leaves merges and formulas out
            for span in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', source):
                left, top, _, bottom = (bound or 1 for bound in range_boundaries(span.decode()))
                grid.merged.append((top, bottom, left - 1))
            formula = rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)'
            for place in re.findall(formula + no_value, source):
                row, column = coordinate_to_tuple(place.decode())
                grid.put(row, column - 1, _UNCOMPUTED)
            yield grid


def _xls(content: bytes) -> Iterator[_Grid]:
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    for sheet in book.sheets():
        grid = _Grid(sheet.name, bool(sheet.visibility))
        grid.merged = [(top + 1, bottom, left) for top, bottom, left, _ in sheet.merged_cells]
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                value = cell.value
                if cell.ctype == xlrd.XL_CELL_DATE:
                    value = xlrd.xldate_as_datetime(value, book.datemode)
                elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                    value = bool(value)
                elif cell.ctype == xlrd.XL_CELL_ERROR:
                    value = xlrd.error_text_from_code[value]
                style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
                grid.put(row + 1, column, _as_shown(value, style.format_str if style else ""))
        yield grid


def _ods(archive: zipfile.ZipFile) -> Iterator[_Grid]:
    root = parse_xml(archive.read("content.xml"))
    hidden = {
        style.get("name") for style in root.iter("style") if style.find("*[@display='false']") is not None
    }
    for table in root.iterfind("body/spreadsheet/table"):
        grid, row = _Grid(table.get("name", ""), table.get("style-name", "") in hidden), 1
        for element in table.iter("table-row"):
            times = int(element.get("number-rows-repeated", 1))
            cells = list(_ods_cells(element))
            if times * len(cells) > limits.CELLS:
                raise UnreadableError(_TOO_LARGE, row)
            for column, cell, span in cells:
                grid.merged += [(row, row + span - 1, column)] * (span > 1)
                for copy in range(row, row + times):
                    grid.put(copy, column, cell)
            row += times
        yield grid


def _ods_cells(row: Iterable[Element]) -> Iterator[tuple[int, str, int]]:
    column = 0
    for element in row:
        times = int(element.get("number-columns-repeated", 1))
        cell = _ods_cell(element) if element.tag == "table-cell" else ""
        if cell:
            if column + times > limits.COLUMNS:
                raise UnreadableError(_TOO_LARGE)
            yield from zip(
                range(column, column + times),
                repeat(cell),
                repeat(int(element.get("number-rows-spanned", 1))),
            )
        column += times


def _ods_cell(element: Element) -> str:
    for space in element.iter("s"):
        space.text = " "
    shown = " ".join("".join(paragraph.itertext()) for paragraph in element.findall("p")).strip()
    kind = element.get("value-type")
    if kind in ("float", "percentage", "currency"):
        style = (
            "0" * len(shown) if re.fullmatch(r"0\d+", shown) else re.sub(r"^[-−\d.,\s]+(.*)", r'0"\1"', shown)
        )
        return _as_shown(float(element.attrib["value"]), "%" if kind == "percentage" else style)
    stored = element.get("date-value") or element.get("boolean-value")
    return stored or shown or (_UNCOMPUTED if element.get("formula") and kind is None else "")
