"""Office Open XML, transitional or strict: they differ in namespaces, which are not looked at, and in dates.

A sheet whose cells are all of the simplest forms is scanned with one regular expression, several times
faster than it is parsed. Both ways end in the same `_CellReader`.
"""

import operator
import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import UNCOMPUTED, Cell, UnreadableError, column_index, column_letters
from kcstats.ingest.readers.structured import parse_xml, stream_xml
from kcstats.ingest.readers.workbooks.grid import BookCells, SheetCells
from kcstats.ingest.readers.workbooks.number_formats import shown_by
from kcstats.ingest.readers.workbooks.rich_text import Font, ShownText, TextRun, shown_text

_BUILT_IN_DATES = (*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59), *range(71, 82))
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%", 67: "0%", 68: "0.00%"} | dict.fromkeys(_BUILT_IN_DATES, "yyyy")
_SIMPLE_CELL = re.compile(
    r'<c r="([A-Z]++)([0-9]++)"([^>]*+)><(?:v>|is><t>|f[^<]*+<(?:/f><)?v>)([^<&]++)</(?:v|t></is)></c>'
)
_FIRST_COLUMNS = tuple(map(column_letters, range(256)))
_PLACE = re.compile(r"\$?([A-Z]{1,3})\$?([0-9]+)")
_SCANNED_BYTES = 32 * limits.MIB  # a scan holds the whole sheet at once
_TRUE = ("1", "true")


@dataclass(frozen=True)
class _Style:
    number_format: str = "General"
    font: Font = Font()  # noqa: RUF009  (it is frozen)


@dataclass(frozen=True)
class _Part:
    kind: str
    path: str


def fill(book: BookCells, archive: ZipFile) -> None:
    """Add the workbook's sheets to the book."""
    main = next(part.path for part in _related(archive, "").values() if part.kind == "officeDocument")
    if main.endswith(".bin"):
        raise UnreadableError("This is a binary workbook (.xlsb), which is not read. Save it as .xlsx.")
    workbook, parts = parse_xml(archive.read(main)), _related(archive, main)
    paths = {part.kind: part.path for part in parts.values() if part.path in archive.NameToInfo}
    strings = stream_xml(archive.read(paths["sharedStrings"]), {"si"}) if "sharedStrings" in paths else ()
    reader = _CellReader(
        [_runs(string) for string in strings],
        _styles(archive.read(paths["styles"])) if "styles" in paths else (),
        from_1904=any(each.get("date1904") in _TRUE for each in workbook.iter("workbookPr")),
        # Programs that write formulas without computing them leave a 0 and ask for a recalculation.
        stale=any(each.get("fullCalcOnLoad") in _TRUE for each in workbook.iter("calcPr")),
    )
    if "docProps/custom.xml" in archive.NameToInfo:
        book.exported = b">kcstats export<" in archive.read("docProps/custom.xml")
    for sheet in workbook.iterfind("sheets/sheet"):
        part = parts.get(sheet.get("id", ""))
        if part and part.kind == "worksheet":
            grid = book.add_grid(sheet.get("name", ""), sheet.get("state", "visible") != "visible")
            source = archive.read(part.path)
            _parse(_scan(source, reader, grid), reader, grid)


def _related(archive: ZipFile, path: str) -> dict[str, _Part]:
    """The parts that one part refers to, by their id."""
    folder, name = posixpath.split(path)
    relationships = parse_xml(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        each.attrib["Id"]: _Part(
            each.attrib["Type"].rpartition("/")[2],
            posixpath.normpath(posixpath.join(folder, each.attrib["Target"])).lstrip("/"),
        )
        for each in relationships
    }


def _font(properties: Element) -> Font:
    raised = any(each.get("val") == "superscript" for each in properties.iterfind("vertAlign"))
    return Font(raised, any(each.get("val", "1") in _TRUE for each in properties.iterfind("strike")))


@lru_cache(maxsize=8)  # an archive's workbooks often share their styles
def _styles(content: bytes) -> tuple[_Style, ...]:
    root = parse_xml(content)
    codes = BUILT_IN_FORMATS | {
        int(each.attrib["numFmtId"]): each.get("formatCode", "") for each in root.iterfind("numFmts/numFmt")
    }
    fonts = dict(enumerate(map(_font, root.iterfind("fonts//font"))))
    return tuple(
        _Style(codes.get(int(xf.get("numFmtId", 0)), "General"), fonts.get(int(xf.get("fontId", 0)), Font()))
        for xf in root.iterfind("cellXfs//xf")
    )


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    return re.sub("_x(00[0-9A-Fa-f]{2})_", lambda code: chr(int(code[1], 16)), text)


_Runs = list[tuple[str, Font | None]]  # a run without a font has its cell's


def _runs(string: Element) -> _Runs:
    runs: _Runs = []
    for part in string:
        if part.tag == "t":
            runs.append((_unescaped(part.text or ""), None))
        elif part.tag == "r":
            properties = part.find("rPr")
            runs.append(
                (_unescaped(part.findtext("t") or ""), None if properties is None else _font(properties))
            )
    return runs


def _shown(runs: _Runs, font: Font) -> ShownText:
    return shown_text([TextRun(text, own or font) for text, own in runs])


class _CellReader:
    def __init__(
        self, strings: list[_Runs], styles: tuple[_Style, ...], from_1904: bool, stale: bool
    ) -> None:
        self.stale = stale
        self._strings, self._styles, self._from_1904 = strings, dict(enumerate(styles)), from_1904
        self._plain_strings = {
            str(number): runs[0][0].strip()
            for number, runs in enumerate(strings)
            if len(runs) == 1 and runs[0][1] is None and runs[0][0].strip()
        }

    def shortcut(self, kind: str, style_number: int) -> Callable[[str], Cell | None]:
        """From stored text to the cell, for cells of this type and style; to None where `put` is needed."""
        style = self._styles.get(style_number, _Style())
        if style.font.struck or kind not in ("n", "s", "inlineStr"):
            return lambda _: None
        if kind == "s":
            return self._plain_strings.get
        if kind == "inlineStr":
            return lambda stored: _unescaped(stored).strip() or None
        show = shown_by(style.number_format, self._from_1904)
        return float if show is float else lambda stored: show(float(stored))

    def put(
        self, grid: SheetCells, row: int, column: int, kind: str, style_number: int, stored: str | _Runs
    ) -> None:
        style = self._styles.get(style_number, _Style())
        if isinstance(stored, list):
            grid.put_text(row, column, _shown(stored, style.font))
        elif kind == "s":
            grid.put_text(row, column, _shown(self._strings[int(stored)], style.font))
        elif kind == "n":
            show = shown_by(style.number_format, self._from_1904)
            grid.put(row, column, show(float(stored)), style.font.struck)
        elif kind == "b":
            grid.put(row, column, str(stored in _TRUE).lower(), style.font.struck)
        else:  # text, an error such as #REF!, or a date in ISO's form
            grid.put(row, column, _unescaped(stored).strip(), style.font.struck)


def _scan(source: bytes, reader: _CellReader, grid: SheetCells) -> bytes:
    """Read the cells if all are simple, and return the XML that is left to parse."""
    start, end = source.find(b"<sheetData>"), source.rfind(b"</sheetData>")
    if not 0 <= start < end <= _SCANNED_BYTES or b"<!" in source[:start]:
        return source
    data = source[start:end].decode()
    found = _SIMPLE_CELL.findall(data)
    if len(found) != data.count("</c") or "<!" in data or ":c" in data or (reader.stale and "<f" in data):
        return source
    if found:
        _put_scanned(found, reader, grid)
    return source[:start] + source[end + len(b"</sheetData>") :]


def _put_scanned(found: list[tuple[str, str, str, str]], reader: _CellReader, grid: SheetCells) -> None:
    """A row that starts in column A and has no gap is taken whole; in any other, each cell is put."""
    letters, rows, attributes, stored = zip(*found, strict=True)
    stated = {each: dict(re.findall(r"""(\w+)\s*=\s*["'](\w+)""", each)) for each in set(attributes)}
    forms = {each: (said.get("t", "n"), int(said.get("s", 0))) for each, said in stated.items()}
    shortcuts = {each: reader.shortcut(*form) for each, form in forms.items()}
    cells = list(map(operator.call, map(shortcuts.__getitem__, attributes), stored))
    all_simple = type(None) not in set(map(type, cells))
    end = 0
    for number, alike in groupby(rows):
        row, start, end = int(number), end, end + len(list(alike))
        is_whole = letters[start:end] == _FIRST_COLUMNS[: end - start] and row not in grid.rows
        if is_whole and (all_simple or None not in cells[start:end]):
            grid.rows[row] = cells[start:end]  # type: ignore[assignment]
            continue
        for at in range(start, end):
            column, cell = column_index(letters[at]), cells[at]
            if cell is None:
                reader.put(grid, row, column, *forms[attributes[at]], stored[at])
            else:
                grid.put(row, column, cell)


def _parse(source: bytes, reader: _CellReader, grid: SheetCells) -> None:
    row = 0
    for element in stream_xml(source, {"row", "mergeCell"}):
        if element.tag == "mergeCell":
            corners = _PLACE.findall(element.get("ref", ""))
            if len(corners) == 2:
                grid.merge(int(corners[0][1]), int(corners[1][1]), column_index(corners[0][0]))
        else:
            row, column = int(element.get("r", row + 1)), -1
            for cell in element.iterfind("c"):
                place = _PLACE.fullmatch(cell.get("r", ""))
                column = column_index(place[1]) if place else column + 1
                _parse_cell(cell, reader, grid, row, column)


def _parse_cell(cell: Element, reader: _CellReader, grid: SheetCells, row: int, column: int) -> None:
    kind, stored, inline = cell.get("t", "n"), cell.findtext("v"), cell.find("is")
    if cell.find("f") is not None and inline is None:
        gave_blank = kind == "str" and stored is not None
        if (not stored and not gave_blank) or (reader.stale and stored in ("", "0", "0.0")):
            return grid.put(row, column, UNCOMPUTED)
    content = _runs(inline) if inline is not None else (stored or "").strip()
    return reader.put(grid, row, column, kind, int(cell.get("s", 0)), content) if content else None
