"""Write tables as an Excel workbook, in which each number is shown to two digits of its uncertainty.

A workbook is a zip file of XML texts. polars builds the text of a whole column at once, and the text goes
straight into the zip file. A library that writes cell by cell takes many minutes for a large comparison,
and keeps every sheet in a temporary file.
"""

import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import chain, groupby
from pathlib import Path
from xml.sax.saxutils import escape

import polars as pl

from kcstats.tables.frames import map_distinct

ROWS_PER_SHEET = 1_000_000  # Excel allows 1,048,576
_BYTES_PER_SHEET = 2**30  # a part of an ordinary zip file must stay below 2 GiB
_ROWS_AT_ONCE = 20_000
_LONGEST_TEXT = 32_767  # in a cell of Excel
_MARK = "kcstats export"  # a property of the document; only a workbook that has it may be overwritten

# For each column of values, the column of the uncertainty whose two digits decide how it is shown.
UNCERTAINTY_OF = {
    "value": "u_x",
    "x_ref": "u_ref",
    "D": "U (k=2)",
    "D relative": "U relative (k=2)",
    "Di": "Ui",
    "correction": "u_after",
    "regional_x_ref": "regional_u_ref",
    "result": "u_estimate",
    "estimate": "u_estimate",
    "coefficient": "u",
}
# These are shown to two digits of their own, and so is every column whose name begins with u_.
_UNCERTAINTIES = {
    "covariance",
    "tau",
    "qde68",
    "qde95",
    "half_width95",
    "min_claim",
    "proposed_claim",
    "proposed_claim_at_max",
    *UNCERTAINTY_OF.values(),
}

# A cell names its style by a number. The styles of texts come first, and then those of numbers.
_TEXT_STYLES = {"heading": ("<b/>", "E5E7EB"), "fail": ("<b/>", "FBD9CF"), "inconclusive": ("<i/>", "FBEEC1")}
_MOST_DECIMALS, _MOST_DIGITS = 12, 14
_NUMBER_FORMATS = [
    "0",
    *("0." + "0" * decimals for decimals in range(1, _MOST_DECIMALS + 1)),
    *("0." + "0" * digits + "E+00" for digits in range(1, _MOST_DIGITS + 1)),
]
_FIRST_NUMBER_STYLE = 1 + len(_TEXT_STYLES)
EMPTY_CELL = "<c/>"

_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_OFFICE_TYPE = "application/vnd.openxmlformats-officedocument"


def is_export(file: Path) -> bool:
    """Return whether kcstats wrote this workbook."""
    try:
        with zipfile.ZipFile(file) as workbook:
            return _MARK.encode() in workbook.read("docProps/custom.xml")
    except (OSError, KeyError, zipfile.BadZipFile, zlib.error):
        return False


def text_cell(text: str, style: str = "") -> str:
    """Return the XML of a cell that holds a text. Excel never takes such a cell for a formula."""
    if not text:
        return EMPTY_CELL
    # Excel spells a character that XML cannot hold as _x0007_. In a text that looks so, it spells the _.
    unwritable = r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"
    content = re.sub(unwritable, lambda match: f"_x{ord(match[0]):04X}_", escape(text[:_LONGEST_TEXT]))
    number = list(_TEXT_STYLES).index(style) + 1 if style in _TEXT_STYLES else 0
    return f'<c s="{number}" t="inlineStr"><is><t xml:space="preserve">{content}</t></is></c>'


def _exponent(values: pl.Expr) -> pl.Expr:
    """Return the power of ten of each value's first digit, after rounding to two digits."""
    return (values.abs() / 0.995).log10().floor().cast(pl.Int64, strict=False)


def _all_decimals(value: float) -> int:
    return len(format(Decimal(f"{value:.15g}"), "f").partition(".")[2])


def number_cells(values: pl.Expr, uncertainties: pl.Expr | None = None) -> pl.Expr:
    """Return the XML of cells of numbers. An exact one is shown in full, and one without u to 0.001."""
    decimals = pl.lit(3)
    if uncertainties is not None:
        exact = pl.when(uncertainties == 0).then(values)
        in_full = exact.map_batches(lambda column: map_distinct(column, _all_decimals, pl.Int64), pl.Int64)
        decimals = pl.coalesce(in_full, 1 - _exponent(uncertainties), decimals)
    digits = (decimals + _exponent(values)).fill_null(1).clip(1, _MOST_DIGITS)
    number_format = pl.when(decimals > _MOST_DECIMALS).then(_MOST_DECIMALS + digits).otherwise(decimals)
    style = _FIRST_NUMBER_STYLE + number_format.clip(0)
    return pl.when(values.is_finite()).then(pl.format('<c s="{}"><v>{}</v></c>', style, values))


def _cells(frame: pl.DataFrame, name: str) -> pl.Expr:
    """Return the XML of the cells of one column. It is NULL for an empty cell."""
    column, values = frame[name], pl.col(name)
    if column.dtype == pl.Boolean:
        return pl.format('<c t="b"><v>{}</v></c>', values.cast(pl.Int8))
    if column.dtype.is_integer():
        return pl.format("<c><v>{}</v></c>", values)
    if not column.dtype.is_float():
        texts = column.cast(pl.String)
        return pl.lit(map_distinct(texts, lambda text: text_cell(text, text if name == "verdict" else "")))
    if name in _UNCERTAINTIES or name.startswith("u_"):
        return number_cells(values, values)
    uncertainty = UNCERTAINTY_OF.get(name, "")
    return number_cells(values, pl.col(uncertainty) if uncertainty in frame.columns else None)


def _rows(frames: Iterable[pl.DataFrame]) -> Iterator[pl.Series]:
    """Yield the XML of the cells of each row, in blocks of rows."""
    for frame in frames:
        for block in frame.iter_slices(_ROWS_AT_ONCE):
            cells = [_cells(block, name).fill_null(EMPTY_CELL) for name in block.columns]
            yield block.select(pl.concat_str(cells)).to_series()


def _column_width(frame: pl.DataFrame, name: str) -> int:
    """Return the width of a column, in characters."""
    longest = 0
    if frame[name].dtype == pl.String:
        longest = frame.select(pl.col(name).str.len_chars().max()).item() or 0
    elif UNCERTAINTY_OF.get(name) in frame.columns and (frame[UNCERTAINTY_OF[name]] == 0).any():
        longest = 21  # an exact value has all its digits, a sign and an exponent
    elif frame[name].dtype.is_float():
        longest = 14
    return min(max(len(name) + 3, longest + 1), 50)


def _with_sheet_numbers(blocks: Iterable[pl.Series]) -> Iterator[tuple[int, pl.Series]]:
    """Yield each block of rows with the number of the sheet that has room for it."""
    sheet, n_rows, n_bytes = 1, 0, 0
    for block in blocks:
        size = int(block.str.len_bytes().sum())
        if n_rows + len(block) > ROWS_PER_SHEET or n_bytes + size > _BYTES_PER_SHEET:
            sheet, n_rows, n_bytes = sheet + 1, 0, 0
        n_rows, n_bytes = n_rows + len(block), n_bytes + size
        yield sheet, block


def _column_letters(number: int) -> str:
    """Return the name of a column: A for 1, and AA for 27."""
    before, last = divmod(number - 1, 26)
    return (_column_letters(before) if before else "") + chr(ord("A") + last)


class Workbook:
    """A workbook that is written sheet by sheet, inside a `with` statement."""

    def __init__(self, path: Path) -> None:
        self._file = zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        self._filters: dict[str, str] = {}  # for each sheet's title, the range of its filter or ''

    def __enter__(self) -> "Workbook":
        return self

    def __exit__(self, error_type: type | None, *details: object) -> None:
        with self._file:
            if error_type is None:
                for name, text in _other_parts(self._filters).items():
                    self._file.writestr(name, _DECLARATION + text)

    def table(
        self, title: str, frames: Iterable[pl.DataFrame], unit_row: Mapping[str, str] | None = None
    ) -> None:
        """Write a header, perhaps a row of units, and the rows of the frames. No rows give no sheet."""
        filled = (frame for frame in frames if frame.height)
        first = next(filled, None)
        if first is None:
            return
        head = ["".join(text_cell(name, "heading") for name in first.columns)]
        if unit_row:
            head.append("".join(text_cell(unit_row.get(name, "")) for name in first.columns))
        widths = [_column_width(first, name) for name in first.columns]
        self.sheets(title, _rows(chain([first], filled)), widths, head)

    def sheets(
        self, title: str, blocks: Iterable[pl.Series], widths: list[int], head: Iterable[str] = ()
    ) -> None:
        """Write blocks of rows. What does not fit goes on in 'title 2' and so on, under the same head."""
        head_rows = pl.Series(list(head), dtype=pl.String)
        for number, numbered in groupby(_with_sheet_numbers(blocks), key=lambda each: each[0]):
            sheet_title = title if number == 1 else f"{title} {number}"
            self._sheet(sheet_title, head_rows, (block for _, block in numbered), widths)

    def _sheet(self, title: str, head: pl.Series, blocks: Iterable[pl.Series], widths: list[int]) -> None:
        frozen = ""
        if len(head):
            frozen = f'<pane ySplit="{len(head)}" topLeftCell="A{len(head) + 1}" state="frozen"/>'
        columns = "".join(
            f'<col min="{number}" max="{number}" width="{width}" customWidth="1"/>'
            for number, width in enumerate(widths, 1)
        )
        with self._file.open(f"xl/worksheets/sheet{len(self._filters) + 1}.xml", "w") as part:
            part.write(
                f'{_DECLARATION}<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0">{frozen}'
                f"</sheetView></sheetViews><cols>{columns}</cols><sheetData>".encode()
            )
            n_rows = 0
            for block in chain([head], blocks):
                numbered = block.to_frame("cells").with_row_index("number", offset=n_rows + 1)
                rows = numbered.select(pl.format('<row r="{}">{}</row>', "number", "cells")).to_series()
                part.write("".join(rows).encode())
                n_rows += len(block)
            # A filter would sort a row of units in among the numbers.
            self._filters[title] = f"$A$1:${_column_letters(len(widths))}${n_rows}" if len(head) == 1 else ""
            with_filter = f'<autoFilter ref="{self._filters[title].replace("$", "")}"/>'
            part.write(f"</sheetData>{with_filter if self._filters[title] else ''}</worksheet>".encode())


def _styles() -> str:
    """Return the XML that defines the styles of texts and of numbers."""
    formats = ""
    fonts = '<font><sz val="11"/><name val="Calibri"/></font>'
    fills = '<fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>'
    styles = '<xf xfId="0"/>'
    for number, (emphasis, colour) in enumerate(_TEXT_STYLES.values(), 1):
        fonts += f'<font>{emphasis}<sz val="11"/><name val="Calibri"/></font>'
        fills += f'<fill><patternFill patternType="solid"><fgColor rgb="FF{colour}"/></patternFill></fill>'
        styles += f'<xf xfId="0" fontId="{number}" fillId="{number + 1}" applyFont="1" applyFill="1"/>'
    for number, pattern in enumerate(_NUMBER_FORMATS, 164):  # Excel keeps the lower numbers for itself
        formats += f'<numFmt numFmtId="{number}" formatCode="{pattern}"/>'
        styles += f'<xf xfId="0" numFmtId="{number}" applyNumberFormat="1"/>'
    return (
        f"<styleSheet {_MAIN}><numFmts>{formats}</numFmts><fonts>{fonts}</fonts><fills>{fills}</fills>"
        f"<borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs><cellXfs>{styles}</cellXfs>"
        '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
    )


def _relations(kinds: Mapping[str, str]) -> str:
    """Return the XML that leads to other parts of the zip file. `kinds` has the kind of each part."""
    items = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{part}"/>'
        for number, (part, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{items}</Relationships>'


def _other_parts(filters: Mapping[str, str]) -> dict[str, str]:
    """Return the XML of all parts of the zip file other than the sheets, by their names."""
    sheets = names = ""
    kinds = {}
    for number, (title, cells) in enumerate(filters.items(), 1):
        kinds[f"worksheets/sheet{number}.xml"] = "worksheet"
        sheets += f'<sheet name="{title}" sheetId="{number}" r:id="rId{number}"/>'
        if cells:
            names += (
                f'<definedName name="_xlnm._FilterDatabase" localSheetId="{number - 1}" hidden="1">'
                f"'{title}'!{cells}</definedName>"
            )
    names = names and f"<definedNames>{names}</definedNames>"
    kinds["styles.xml"] = "styles"
    types = {f"xl/{part}": f"spreadsheetml.{kind}" for part, kind in kinds.items()}
    types |= {"xl/workbook.xml": "spreadsheetml.sheet.main", "docProps/custom.xml": "custom-properties"}
    overrides = "".join(
        f'<Override PartName="/{part}" ContentType="{_OFFICE_TYPE}.{kind}+xml"/>'
        for part, kind in types.items()
    )
    top_parts = {"xl/workbook.xml": "officeDocument", "docProps/custom.xml": "custom-properties"}
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>',
        "_rels/.rels": _relations(top_parts),
        "xl/_rels/workbook.xml.rels": _relations(kinds),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{sheets}</sheets>{names}</workbook>",
        "xl/styles.xml": _styles(),
        "docProps/custom.xml": f'<Properties xmlns="{_SCHEMAS}/officeDocument/2006/custom-properties" '
        f'xmlns:vt="{_SCHEMAS}/officeDocument/2006/docPropsVTypes">'
        '<property fmtid="{D5CDD505-2E9C-101B-9397-08002B2CF9AE}" pid="2" name="Written by">'
        f"<vt:lpwstr>{_MARK}</vt:lpwstr></property></Properties>",
    }
