"""Read OpenDocument spreadsheets (.ods).

A cell holds the text that it shows beside its stored number. The stored number gives the digits. The text
gives the unit, and the scale at which the number is shown, such as in percent or in thousands. The styles
cannot be trusted for that scale: Gnumeric leaves the thousands out, and SheetJS writes no number styles.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import UNCOMPUTED, Cell, UnknownNumber, text_of
from kcstats.ingest.readers.structured import stream_xml
from kcstats.ingest.readers.workbooks.grid import BookCells, SheetCells
from kcstats.ingest.readers.workbooks.number_formats import Appearance, meets
from kcstats.ingest.readers.workbooks.rich_text import Font, TextRun, shown_text
from kcstats.messages.files import Workbooks
from kcstats.quantities import units
from kcstats.quantities.spellings import LOWERED

_STYLE_TAGS = ("style", "font-face", "number-style", "percentage-style")
_HIDDEN = ("collapse", "filter")
_SHOWN_NUMBER = re.compile(
    r"""
    (?P<before>\D*?)
    (?P<digits>[.,]?\d(?:[\d.,'/\s]*\d)?[.,]?)
    (?:(?:[eE]|\s?[x×·*]\s?10(?!0)\^?)(?P<exponent>[-+−⁻⁺]?[\d⁰¹²³⁴-⁹]{1,4}))?
    (?P<after>.*)
    """,
    re.VERBOSE | re.DOTALL,
)
_THOUSANDS = (0, -3, -6, -9, -12)  # the powers of ten by which a format can scale a number down


@dataclass(frozen=True)
class _NumberStyle:
    """This class holds what the style of a number says about the digits that it shows."""

    power: int = 0  # The number is shown multiplied by 10 to this power.
    has_grouping: bool = True  # whether a mark may separate thousands
    is_stated: bool = False  # whether the file has such a style for the cell at all


@dataclass
class _Styles:
    """This class holds the styles of a workbook, by their names."""

    _attributes: dict[str, dict[str, str]] = field(default_factory=dict)  # with those of their properties
    _number_styles: dict[str, Element] = field(default_factory=dict)
    _font_families: dict[str, str] = field(default_factory=dict)

    def add(self, style: Element) -> None:
        """Keep a style, a number style or the declaration of a font."""
        name = style.get("name", "")
        if style.tag == "font-face":
            self._font_families[name] = style.get("font-family", name)
        elif style.tag == "style":
            self._attributes[name] = {}
            for part in style.iter():
                self._attributes[name] |= part.attrib
        else:
            self._number_styles[name] = style

    def get(self, name: str | None, *keys: str) -> str | None:
        """Return the first of these attributes that a style has, or else that one of its parents has."""
        for _ in range(limits.NESTING):  # In a damaged file, styles may be each other's parents.
            attributes = self._attributes.get(name or "")
            if attributes is None:
                break
            for key in keys:
                if attributes.get(key):
                    return attributes[key]
            name = attributes.get("parent-style-name")
        return None

    def font(self, name: str | None, outer: Font) -> Font:
        """Return the font of a style. What the style leaves open is taken from the outer font."""
        position = self.get(name, "text-position")
        line = self.get(name, "text-line-through-style", "text-line-through-type")
        family = self.get(name, "font-name", "font-family")
        return Font(
            raised=outer.raised if position is None else bool(re.match(r"super|0*\.?0*[1-9]", position)),
            struck=outer.struck if line is None else line != "none",
            name=outer.name if family is None else self._font_families.get(family, family),
        )

    def number_style(self, name: str | None, number: float) -> _NumberStyle:
        """Return the number style of a cell. A conditional format picks one by the size of the number."""
        style = self._number_styles.get(self.get(name, "data-style-name") or "")
        if style is None:
            return _NumberStyle()
        for choice in style.iterfind("map"):
            condition = choice.get("condition", "").removeprefix("value()").replace("!=", "<>")
            if meets(number, condition):
                style = self._number_styles.get(choice.get("apply-style-name", ""), style)
                break
        digits = style.find("number")
        stated = {} if digits is None else digits.attrib
        power = -round(math.log10(float(stated.get("display-factor", 1))))
        if style.tag == "percentage-style":
            power += 2
        return _NumberStyle(power, has_grouping=stated.get("grouping") == "true", is_stated=True)


def fill(book: BookCells, archive: ZipFile) -> None:
    """Add the sheets of the workbook to the book."""
    styles = _Styles()
    if "styles.xml" in archive.NameToInfo:
        for style in stream_xml(archive.read("styles.xml"), _STYLE_TAGS):
            styles.add(style)
    sheet = _SheetReader(book, styles)
    tags = {*_STYLE_TAGS, "table-column", "table-row", "table"}
    for element in stream_xml(archive.read("content.xml"), tags):
        if element.tag in _STYLE_TAGS:
            styles.add(element)
        elif element.tag == "table-column":
            sheet.add_columns(element)
        elif element.tag == "table-row":
            sheet.add_rows(element)
        else:  # The element of a table ends after those of its rows.
            sheet.finish(element)
            sheet = _SheetReader(book, styles)


class _SheetReader:
    """This class fills one sheet. One of its elements may stand for many equal rows, columns or cells."""

    def __init__(self, book: BookCells, styles: _Styles) -> None:
        self._grid = SheetCells(book, name="", hidden=False)
        self._styles = styles
        self._column_styles: list[str | None] = []
        self._row = 1

    def add_columns(self, element: Element) -> None:
        """Note the style of the next columns, and whether they are hidden."""
        first = len(self._column_styles)
        count = min(_count(element, "number-columns-repeated"), limits.COLUMNS - first)
        self._column_styles += [element.get("default-cell-style-name")] * count
        if element.get("visibility") in _HIDDEN:
            self._grid.hidden_columns.update(range(first, first + count))

    def add_rows(self, element: Element) -> None:
        """Read the next row, and its repetitions."""
        grid, row = self._grid, self._row
        next_column = 0
        for cell in element:
            columns = range(next_column, next_column + _count(cell, "number-columns-repeated"))
            next_column = columns.stop
            if cell.tag == "table-cell" and (len(cell) or cell.get("value-type") or cell.get("formula")):
                style = cell.get("style-name") or element.get("default-cell-style-name")
                if not style and columns.start < len(self._column_styles):
                    style = self._column_styles[columns.start]
                self._put_cell(cell, columns, style)
        self._row += _count(element, "number-rows-repeated")
        if row in grid.rows:
            grid.book.count_copies((self._row - row - 1) * len(grid.rows[row]), row)
            for copy in range(row + 1, self._row):
                grid.rows[copy] = list(grid.rows[row])
            if element.get("visibility") in _HIDDEN:
                grid.hidden_rows.update(range(row, self._row))

    def finish(self, table: Element) -> None:
        """Add the sheet to its book, unless it is only the copy that a link keeps of another file."""
        grid = self._grid
        grid.name = table.get("name", "")
        grid.hidden = self._styles.get(table.get("style-name"), "display") == "false"
        is_copy_of_link = grid.name.startswith("'") and table.find("table-source") is not None
        if not is_copy_of_link:
            grid.book.grids.append(grid)

    def _put_cell(self, cell: Element, columns: range, style: str | None) -> None:
        grid, row = self._grid, self._row
        font = self._styles.font(style, Font())
        runs: list[TextRun] = []
        for paragraph in cell.iterfind("p"):
            runs += [TextRun(" " if runs else "", font), *self._runs(paragraph, font)]
        shown = shown_text(runs)
        stored = self._stored_value(cell, shown.text, style)
        if stored is None and not shown.text:
            return
        grid.check_place(row, columns[-1])
        grid.book.count_copies(len(columns) - 1, row)
        for column in columns:
            if stored is None:
                grid.put_text(row, column, shown)
            else:
                grid.put(row, column, stored, font.struck)
        rows_spanned = _count(cell, "number-rows-spanned")
        if rows_spanned > 1:
            grid.merge(row, row + rows_spanned - 1, columns.start)

    def _runs(self, element: Element, outer: Font) -> Iterator[TextRun]:
        font = self._styles.font(element.get("style-name"), outer)
        is_space = element.tag in ("s", "tab", "line-break")
        yield TextRun(" " if is_space else element.text or "", font)
        for part in element:
            yield from self._runs(part, font)
            yield TextRun(part.tail or "", font)

    def _stored_value(self, cell: Element, shown: str, style: str | None) -> Cell | None:
        """Return the cell from its stored value, or None if the text that it shows is all that counts."""
        if _is_uncomputed(cell):
            return UNCOMPUTED
        kind = cell.get("value-type")
        if kind in ("float", "percentage", "currency") and "value" in cell.attrib:
            number = float(cell.attrib["value"])
            return _number_cell(number, kind, shown, self._styles.number_style(style, number))
        if kind == "string" and shown:
            return None
        return cell.get("date-value") or cell.get("boolean-value") or cell.get("string-value") or None


def _count(element: Element, attribute: str) -> int:
    """Return for how many rows or columns an element stands, which is at least one."""
    return max(int(element.get(attribute, 1)), 1)


def _is_uncomputed(cell: Element) -> bool:
    """Return whether the cell has a formula and no result. Excel stores an empty text as string-value=""."""
    if not cell.get("formula") or cell.find("p") is not None:
        return False
    gave_text = cell.get("value-type") == "string" and "string-value" in cell.attrib
    has_result = gave_text or cell.get("string-value") or cell.get("date-value") or cell.get("boolean-value")
    return not has_result and float(cell.get("value", 0)) == 0


def _number_cell(number: float, kind: str, shown: str, style: _NumberStyle) -> Cell:
    """Return the cell for a stored number, with the unit and the scale of the text that it shows."""
    parts = _SHOWN_NUMBER.fullmatch(shown)
    if parts is None:  # The format shows a word, a dash or nothing in place of the number.
        if any(char.isalpha() for char in shown):
            return shown
        return Appearance(after="%", power=2).show(number) if kind == "percentage" else number
    before, digits, after = parts["before"].rstrip("-−"), parts["digits"], parts["after"]
    if kind == "currency" and not units.is_unmistakable(after.strip()):
        return number
    if kind == "percentage" or before.strip(" -−") == "%":  # Turkish puts the percent sign first.
        before = before.replace("%", "")
        after = after if "%" in after else "%" + after.strip(",")
    if kind == "percentage" and not style.is_stated:
        style = _NumberStyle(power=2, is_stated=True)
    if parts["exponent"]:
        power: int | None = _power_by_exponent(number, digits, parts["exponent"], style)
    else:
        power = _power_by_digits(number, digits, after.strip(" )"), style)
    if power is None:
        return UnknownNumber(Workbooks.UNCLEAR_SCALE(shown=shown, stored=number), text_of(number))
    width = len(digits) if re.fullmatch(r"0\d+", digits) else 0
    return Appearance(before, after, power, width).show(number)


def _power_by_exponent(number: float, digits: str, exponent: str, style: _NumberStyle) -> int:
    """Return the scale of a number that is shown with an exponent.

    The exponent is usually the number's own, and the scale is 0. But a format may add it as literal text.
    """
    exponent = exponent.translate(LOWERED).replace("−", "-")
    try:
        ratio = abs(float(f"{digits.replace(',', '.')}e{exponent}") / number)
        return round(math.log10(ratio))
    except (ValueError, ArithmeticError):  # One of the two is zero, or the digits are grouped.
        return style.power


def _power_by_digits(number: float, digits: str, unit: str, style: _NumberStyle) -> int | None:
    """Return the scale at which the number gives the digits that are shown, or None if that is in doubt."""
    percent = [2 + power for power in _THOUSANDS] if "%" in unit else []
    readings = _readings(digits, style.has_grouping)

    def fits(power: int) -> bool:
        scaled = abs(number) * 10.0**power
        return any(abs(scaled - value) <= 0.51 * last_place for value, last_place in readings)

    if number == 0 or (fits(style.power) and (style.is_stated or not unit)):
        return style.power
    fitting = [power for power in (*_THOUSANDS, *percent) if fits(power)]
    if not fitting:  # The text shows a fraction, or is out of date.
        return style.power
    if len(fitting) == 1:
        return fitting[0]
    # Several scales fit if the text is rounded to zero, or if its one mark may separate thousands.
    if not unit or (0 in fitting and 2 not in fitting and not re.fullmatch(r"[1-9]\d*\.\d{3}", digits)):
        return style.power
    return None


def _readings(digits: str, has_grouping: bool) -> list[tuple[float, float]]:
    """Return each number that the digits may show, with the size of its last decimal place."""
    if "/" in digits or len(digits) > 100:
        return []
    whole_number = int(re.sub(r"\D", "", digits))
    last_mark = re.search(r"[.,]([\d\s]*)$", digits)
    decimals = sum(map(str.isdigit, last_mark[1])) if last_mark else 0
    readings = [(whole_number / 10**decimals, 10.0**-decimals)]
    if has_grouping and decimals == 3 and not digits.startswith(("0", ".", ",")):
        readings.append((whole_number, 1.0))
    return readings
