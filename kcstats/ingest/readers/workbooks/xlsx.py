"""Read Office Open XML workbooks (.xlsx and .xlsm), in their transitional and their strict form.

There are two ways to read a sheet. If all its cells have the simplest forms, one regular expression *scans*
it. Any other sheet is *parsed* as XML, which is several times slower. A test holds both to the same cells.
"""

import operator
import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import (
    UNCOMPUTED,
    Cell,
    UnreadableError,
    cell_of,
    column_index,
    column_letters,
)
from kcstats.ingest.readers.structured import parse_xml, stream_xml
from kcstats.ingest.readers.workbooks.grid import BookCells, SheetCells
from kcstats.ingest.readers.workbooks.number_formats import BUILT_IN_FORMATS, shown_by
from kcstats.ingest.readers.workbooks.rich_text import Font, TextRun, shown_text
from kcstats.messages.files import SkippedFiles

_SIMPLE_CELL = re.compile(
    r'<c r="([A-Z]++)([0-9]++)"([^>]*+)><(?:v>|is><t>|f[^<]*+<(?:/f><)?v>)([^<&]++)</(?:v|t></is)></c>'
)
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*["'](\w+)""")
# A row is hidden by hidden="1" or by the height ht="0". The common first letter makes the search quick.
_HIDDEN_ROW = re.compile(r"""h(?:idden\s*=\s*["'][1t]|(?<= h)t\s*=\s*["']0)""")
_CELL_REFERENCE = re.compile(r"\$?([A-Z]+)\$?([0-9]*)")
_FIRST_COLUMNS = tuple(map(column_letters, range(256)))
_SCANNED_BYTES = 32 * limits.MIB  # A larger sheet is parsed, because a scan holds the whole sheet in memory.
_TRUE = ("1", "true")

# The runs of a text. A run without a font of its own has the font of its cell.
_Runs = list[tuple[str, Font | None]]


@dataclass(frozen=True)
class _Style:
    """This class holds what matters in the style of a cell."""

    number_format: str = "General"
    font: Font = field(default_factory=Font)


class _Part(NamedTuple):
    """This is one of the XML files inside a workbook."""

    kind: str
    path: str


class _CellForm(NamedTuple):
    """This class says how a cell is stored."""

    type: str  # "n" for a number, "s" for a shared text, "b" for true or false, and so on
    style: int

    @classmethod
    def of(cls, attributes: dict[str, str]) -> "_CellForm":
        """Return the form of a cell with these attributes."""
        return cls(attributes.get("t", "n"), int(attributes.get("s", 0)))


class _Package:
    """This class finds the parts of a workbook. Like Excel, it ignores letter case and the kind of slash."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._entries = {self._key(entry.filename): entry for entry in archive.infolist()}

    @staticmethod
    def _key(path: str) -> str:
        return posixpath.normpath(unquote(path).replace("\\", "/")).lstrip("/").lower()

    def has(self, path: str) -> bool:
        """Return whether the workbook has a part at this path."""
        return self._key(path) in self._entries

    def read(self, path: str) -> bytes:
        """Return the content of the part at this path."""
        if not self.has(path):
            raise ValueError(f"{path} is missing")
        return self._archive.read(self._entries[self._key(path)])

    def related_parts(self, path: str) -> dict[str, _Part]:
        """Return the parts to which the part at this path refers, by their id."""
        folder, name = posixpath.split(path)
        parts = {}
        for relation in parse_xml(self.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
            kind = relation.attrib["Type"].rpartition("/")[2]
            target = posixpath.join(folder, relation.attrib["Target"].replace("\\", "/"))
            parts[relation.attrib["Id"]] = _Part(kind, target)
        return parts


def fill(book: BookCells, archive: ZipFile) -> None:
    """Add the sheets of the workbook to the book."""
    package = _Package(archive)
    main = next(part.path for part in package.related_parts("").values() if part.kind == "officeDocument")
    if main.endswith(".bin"):
        raise UnreadableError(SkippedFiles.OTHER_SPREADSHEET(suffix=".xlsb"))
    workbook = parse_xml(package.read(main))
    parts = package.related_parts(main)
    paths = {part.kind: part.path for part in parts.values() if package.has(part.path)}
    shared_texts = []
    if "sharedStrings" in paths:
        shared_texts = [_runs(text) for text in stream_xml(package.read(paths["sharedStrings"]), {"si"})]
    reader = _CellReader(
        shared_texts,
        _styles(package.read(paths["styles"])) if "styles" in paths else {},
        from_1904=any(each.get("date1904") in _TRUE for each in workbook.iter("workbookPr")),
        # A program that writes formulas without computing them stores 0, and asks for a recalculation.
        is_stale=any(each.get("fullCalcOnLoad") in _TRUE for each in workbook.iter("calcPr")),
    )
    if package.has("docProps/custom.xml"):
        book.exported = b">kcstats export<" in package.read("docProps/custom.xml")
    for sheet in workbook.iterfind("sheets/sheet"):
        name, is_hidden = sheet.get("name", ""), sheet.get("state", "visible") != "visible"
        part = parts.get(sheet.get("id", ""))
        # An old module of macros is listed as a hidden sheet without a part.
        if part is None and not is_hidden:
            raise ValueError(f"the sheet '{name}' is missing")
        if part and part.kind == "worksheet":
            grid = book.add_grid(name, is_hidden)
            rest = _scan(package.read(part.path), reader, grid)
            _parse(rest, reader, grid)


@lru_cache(maxsize=8)  # The workbooks of an archive often have the same styles.
def _styles(content: bytes) -> dict[int, _Style]:
    """Return the styles of the cells, by their number."""
    root = parse_xml(content)
    codes = dict(BUILT_IN_FORMATS)
    for number_format in root.iterfind("numFmts/numFmt"):
        codes[int(number_format.attrib["numFmtId"])] = number_format.get("formatCode", "")
    fonts = dict(enumerate(map(_font, root.iterfind("fonts//font"))))
    styles = {}
    for number, style in enumerate(root.iterfind("cellXfs//xf")):
        code = codes.get(int(style.get("numFmtId", 0)), "General")
        styles[number] = _Style(code, fonts.get(int(style.get("fontId", 0)), Font()))
    return styles


def _font(properties: Element) -> Font:
    stated = {each.tag: each.get("val", "1") for each in properties}
    return Font(
        raised=stated.get("vertAlign") == "superscript",
        struck=stated.get("strike") in _TRUE,
        name=stated.get("name") or stated.get("rFont", ""),
    )


def _runs(text: Element) -> _Runs:
    runs: _Runs = []
    for part in text:
        if part.tag == "t":
            runs.append((_unescaped(part.text or ""), None))
        elif part.tag == "r":
            properties = part.find("rPr")
            font = None if properties is None else _font(properties)
            runs.append((_unescaped(part.findtext("t") or ""), font))
    return runs


def _unescaped(text: str) -> str:
    """Return the text with Excel's escapes, such as _x000D_, turned into their characters."""
    if "_x" not in text:
        return text
    return re.sub("_x(00[0-9A-Fa-f]{2})_", lambda code: chr(int(code[1], 16)), text)


class _CellReader:
    """This class turns what a cell stores into what it shows, with the workbook's texts and styles."""

    def __init__(
        self, shared_texts: list[_Runs], styles: dict[int, _Style], from_1904: bool, is_stale: bool
    ) -> None:
        self.is_stale = is_stale
        self._shared_texts = shared_texts
        self._styles = styles
        self._from_1904 = from_1904
        self._plain_texts = {}
        for number, runs in enumerate(shared_texts):
            match runs:
                case [(text, None)] if text.strip():
                    self._plain_texts[str(number)] = text.strip()

    def shortcut(self, form: _CellForm) -> Callable[[str], Cell | None]:
        """Return a quick function that reads cells of this form. It gives None if a cell needs `put`."""
        style = self._styles.get(form.style, _Style())
        if style.font.struck or style.font.is_symbol or form.type not in ("n", "s", "inlineStr"):
            return lambda _: None
        if form.type == "s":
            return self._plain_texts.get
        if form.type == "inlineStr":
            return lambda stored: _unescaped(stored).strip() or None
        show = shown_by(style.number_format, self._from_1904)
        return float if show is float else lambda stored: show(float(stored))

    def put(self, grid: SheetCells, row: int, column: int, form: _CellForm, stored: str | _Runs) -> None:
        """Put a cell of any form into the grid."""
        style = self._styles.get(form.style, _Style())
        if isinstance(stored, list):
            runs = stored
        elif form.type == "s":
            runs = self._shared_texts[int(stored)]
        elif form.type == "n":
            show = shown_by(style.number_format, self._from_1904, style.font)
            return grid.put(row, column, show(float(stored)), style.font.struck)
        elif form.type == "b":
            return grid.put(row, column, cell_of(stored in _TRUE), style.font.struck)
        else:  # a text, an error such as #REF!, or a date in ISO's form
            runs = [(_unescaped(stored), None)]
        shown = shown_text([TextRun(text, _font_of_run(font, style.font)) for text, font in runs])
        return grid.put_text(row, column, shown)


def _font_of_run(own: Font | None, of_cell: Font) -> Font:
    if own is None:
        return of_cell
    return own if own.name else replace(own, name=of_cell.name)


def _scan(source: bytes, reader: _CellReader, grid: SheetCells) -> bytes:
    """Read the cells of a sheet if they are all simple, and return the XML that is left to parse."""
    start, end = source.find(b"<sheetData>"), source.rfind(b"</sheetData>")
    if not 0 <= start < end <= _SCANNED_BYTES or b"<!" in source[:start]:
        return source
    data = source[start:end].decode()
    has_comments_or_prefixes = "<!" in data or ":c" in data
    if has_comments_or_prefixes or _HIDDEN_ROW.search(data) or (reader.is_stale and "<f" in data):
        return source
    found = _SIMPLE_CELL.findall(data)
    if len(found) != data.count("</c"):
        return source
    if found:
        _put_scanned(found, reader, grid)
    return source[:start] + source[end + len(b"</sheetData>") :]


def _put_scanned(found: list[tuple[str, str, str, str]], reader: _CellReader, grid: SheetCells) -> None:
    """Put the scanned cells into the grid. For speed, a row without gaps is put as a whole."""
    letters, row_numbers, attributes, stored = zip(*found, strict=True)
    forms = {text: _CellForm.of(dict(_ATTRIBUTE.findall(text))) for text in set(attributes)}
    shortcuts = {text: reader.shortcut(form) for text, form in forms.items()}
    cells = list(map(operator.call, map(shortcuts.__getitem__, attributes), stored))
    all_are_read = type(None) not in set(map(type, cells))
    end = 0
    for number, cells_of_row in groupby(row_numbers):
        row = int(number)
        start = end
        end += len(list(cells_of_row))
        has_no_gaps = letters[start:end] == _FIRST_COLUMNS[: end - start] and row not in grid.rows
        if has_no_gaps and (all_are_read or None not in cells[start:end]):
            grid.check_place(row, 0)
            grid.rows[row] = cells[start:end]  # type: ignore[assignment]
            continue
        for index in range(start, end):
            column, cell = column_index(letters[index]), cells[index]
            if cell is None:
                reader.put(grid, row, column, forms[attributes[index]], stored[index])
            else:
                grid.put(row, column, cell)


def _parse(source: bytes, reader: _CellReader, grid: SheetCells) -> None:
    """Read the rows, hidden columns and merged ranges of a sheet. A row without a number follows the last."""
    row = 0
    for element in stream_xml(source, {"col", "row", "mergeCell"}):
        if element.tag == "row":
            row = _parse_row(element, int(element.get("r", row + 1)), reader, grid)
        elif element.tag == "mergeCell":
            match _CELL_REFERENCE.findall(element.get("ref", "").upper()):
                case [(letters, top), (_, bottom)] if top and bottom:
                    grid.merge(int(top), int(bottom), column_index(letters[:4]))
        elif element.get("hidden") in _TRUE:
            first, last = int(element.attrib["min"]), int(element.attrib["max"])
            grid.hidden_columns.update(range(max(first - 1, 0), min(last, limits.COLUMNS)))


def _parse_row(element: Element, row: int, reader: _CellReader, grid: SheetCells) -> int:
    """Read the cells of a row, and return its number. The references of its cells go before its own."""
    is_hidden = element.get("hidden") in _TRUE or float(element.get("ht") or 1) == 0
    column = -1
    for cell in element.iterfind("c"):
        column += 1
        if cell.get("r"):
            reference = _CELL_REFERENCE.fullmatch(cell.attrib["r"].strip().upper())
            if reference is None:  # To guess its place could put a number under another heading.
                raise ValueError(f"'{cell.get('r')}' is no cell")
            column = column_index(reference[1][:4])
            row = int(reference[2] or row)
        _parse_cell(cell, reader, grid, row, column)
        if is_hidden:
            grid.hidden_rows.add(row)
    return row


def _parse_cell(cell: Element, reader: _CellReader, grid: SheetCells, row: int, column: int) -> None:
    form = _CellForm.of(cell.attrib)
    stored, inline_text = cell.findtext("v"), cell.find("is")
    if inline_text is not None:
        reader.put(grid, row, column, form, _runs(inline_text))
    elif cell.find("f") is not None and _is_uncomputed(stored, form, reader.is_stale):
        grid.put(row, column, UNCOMPUTED)
    elif stored and stored.strip():
        reader.put(grid, row, column, form, stored.strip())


def _is_uncomputed(result: str | None, form: _CellForm, is_stale: bool) -> bool:
    """Return whether the stored result of a formula is only a placeholder."""
    if is_stale and result in ("", "0", "0.0"):
        return True
    gave_empty_text = result == "" and form.type == "str"
    return not result and not gave_empty_text
