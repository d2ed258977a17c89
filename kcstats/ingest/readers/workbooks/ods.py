"""OpenDocument spreadsheets. A cell holds the text that it shows beside its value, so no format is run."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import UNCOMPUTED, Cell, check_width
from kcstats.ingest.readers.structured import stream_xml
from kcstats.ingest.readers.workbooks.grid import BookCells, SheetCells
from kcstats.ingest.readers.workbooks.number_formats import Appearance
from kcstats.ingest.readers.workbooks.rich_text import Font, TextRun, shown_text
from kcstats.quantities import units

_STYLE_TAGS = ("style", "number-style")
_SHOWN_NUMBER = re.compile(
    r"(?P<before>\D*?)(?P<digits>[.,]?\d(?:[\d.,'/\s]*\d)?[.,]?(?:[eE][-+]?\d+)?)(?P<after>.*)", re.DOTALL
)
_SCIENTIFIC = re.compile(r"[0-9]*\.?[0-9]+[eE][-+]?[0-9]+")


@dataclass
class _Styles:
    """Each style's own attributes and those of its properties, by its name."""

    stated: dict[str, dict[str, str]] = field(default_factory=dict)

    def add(self, style: Element) -> None:
        merged = {key: value for part in style.iter() for key, value in part.attrib.items()}
        self.stated[style.get("name", "")] = merged

    def get(self, name: str | None, key: str) -> str | None:
        for _ in range(limits.NESTING):  # a damaged file's styles may be each other's parents
            style = self.stated.get(name or "")
            if style is None or key in style:
                return (style and style[key]) or None
            name = style.get("parent-style-name")
        return None

    def font(self, name: str | None, outer: Font) -> Font:
        position = self.get(name, "text-position")
        line = self.get(name, "text-line-through-style") or self.get(name, "text-line-through-type")
        raised = outer.raised if position is None else bool(re.match(r"super|0*\.?0*[1-9]", position))
        return Font(raised, outer.struck if line is None else line != "none")

    def power(self, name: str | None) -> int:
        """A format may show a number in thousands."""
        factor = self.get(self.get(name, "data-style-name"), "display-factor")
        return -round(math.log10(float(factor))) if factor else 0


def fill(book: BookCells, archive: ZipFile) -> None:
    """Add the workbook's sheets to the book."""
    styles = _Styles()
    if "styles.xml" in archive.NameToInfo:
        for style in stream_xml(archive.read("styles.xml"), _STYLE_TAGS):
            styles.add(style)
    grid, row, column_styles = SheetCells(book, "", False), 1, list[str | None]()
    for element in stream_xml(
        archive.read("content.xml"), {*_STYLE_TAGS, "table-column", "table-row", "table"}
    ):
        if element.tag in _STYLE_TAGS:
            styles.add(element)
        elif element.tag == "table-column":
            times = min(int(element.get("number-columns-repeated", 1)), limits.COLUMNS - len(column_styles))
            column_styles += [element.get("default-cell-style-name")] * times
        elif element.tag == "table-row":
            times = int(element.get("number-rows-repeated", 1))
            _put_row(grid, row, element, styles, column_styles)
            _repeat_row(grid, row, times)
            row += times
        else:  # a table ends after its rows
            grid.name = element.get("name", "")
            grid.hidden = styles.get(element.get("style-name"), "display") == "false"
            # A link to another file keeps a copy of that file's cells.
            if not (grid.name.startswith("'") and element.find("table-source") is not None):
                book.grids.append(grid)
            grid, row, column_styles = SheetCells(book, "", False), 1, []


def _repeat_row(grid: SheetCells, row: int, times: int) -> None:
    if times > 1 and row in grid.rows:
        grid.book.count_copies((times - 1) * len(grid.rows[row]), row)
        grid.rows |= {copy: list(grid.rows[row]) for copy in range(row + 1, row + times)}


def _put_row(
    grid: SheetCells, row: int, element: Element, styles: _Styles, column_styles: list[str | None]
) -> None:
    start = 0
    for cell in element:
        columns = range(start, start + int(cell.get("number-columns-repeated", 1)))
        start = columns.stop
        if cell.tag != "table-cell" or not (len(cell) or cell.get("value-type") or cell.get("formula")):
            continue
        of_column = column_styles[columns.start] if columns.start < len(column_styles) else None
        style = cell.get("style-name") or element.get("default-cell-style-name") or of_column
        font = styles.font(style, Font())
        shown = shown_text(list(_paragraphs(cell, styles, font)))
        stored = _stored(cell, shown.text, styles.power(style))
        if stored is None and not shown.text:
            continue
        check_width(columns.stop, row)
        grid.book.count_copies(len(columns) - 1, row)
        for column in columns:
            if stored is None:
                grid.put_text(row, column, shown)
            else:
                grid.put(row, column, stored, font.struck)
        if (spanned := int(cell.get("number-rows-spanned", 1))) > 1:
            grid.merge(row, row + spanned - 1, columns.start)


def _paragraphs(cell: Element, styles: _Styles, font: Font) -> Iterator[TextRun]:
    for place, paragraph in enumerate(cell.iterfind("p")):
        yield TextRun(" " if place else "", font)
        yield from _runs(paragraph, styles, font)


def _runs(element: Element, styles: _Styles, outer: Font) -> Iterator[TextRun]:
    font = styles.font(element.get("style-name"), outer)
    yield TextRun(" " if element.tag in ("s", "tab", "line-break") else element.text or "", font)
    for part in element:
        yield from _runs(part, styles, font)
        yield TextRun(part.tail or "", font)


def _stored(cell: Element, shown: str, power: int) -> Cell | None:
    """The cell by its value; None for text."""
    kind = cell.get("value-type")
    stated = cell.get("date-value") or cell.get("boolean-value") or cell.get("string-value")
    if cell.get("formula") and cell.find("p") is None and not stated and float(cell.get("value", 0)) == 0:
        return UNCOMPUTED
    if kind in ("float", "percentage", "currency") and "value" in cell.attrib:
        return _number(float(cell.attrib["value"]), kind, shown, power)
    return None if kind == "string" and shown else stated or None


def _number(number: float, kind: str, shown: str, power: int) -> Cell:
    parts = _SHOWN_NUMBER.fullmatch(shown)
    if parts is None:  # the format shows a word, a dash or nothing in place of the number
        if any(char.isalpha() for char in shown):
            return shown
        return Appearance(after="%", power=2).show(number) if kind == "percentage" else number
    before, after = parts["before"].rstrip("-−"), parts["after"]
    if kind == "currency" and not units.is_unmistakable(after.strip()):
        return number
    if kind == "percentage":
        before, after = before.replace("%", ""), after if "%" in after else "%" + after.strip(",")
        power += 2
    elif scientific := _SCIENTIFIC.fullmatch(parts["digits"].replace(",", ".")):
        # An exponent may be the format's literal text, and then the cell shows another size than it stores.
        ratio = abs(float(scientific[0]) / number) if number else 0
        power = round(math.log10(ratio)) if 0 < ratio < math.inf else power
    zeros = len(parts["digits"]) if re.fullmatch(r"0\d+", parts["digits"]) else 0
    return Appearance(before, after, power, zeros).show(number)
