"""Worksheets of real numbers, shown to the digits of their uncertainty, and of text that stays text."""

from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from kcstats.base.errors import InputError
from kcstats.quantities.rounding import decimals
from kcstats.report.comparison.bilateral import Square
from kcstats.report.database import Record
from kcstats.report.listings import expanded

LAST_ROW = 1_048_575
MARK = "kcstats export"  # a document property; only workbooks that have it are overwritten

# The column to whose two digits each one is shown. The cell keeps every digit.
_SHOWN_TO = {
    "value": "u_x",
    "x_ref": "u_ref",
    "D": "U (k=2)",
    "D relative": "U relative (k=2)",
    "Di": "Ui",
    "correction": "u_after",
}
_OWN_DIGITS = {"u", "tau", "qde68", "qde95", "half_width95", "min_claim", *_SHOWN_TO.values()}


def _width(frame: pl.DataFrame, name: str) -> int:
    """In characters."""
    column, longest = frame[name], 0
    if column.dtype == pl.String:
        longest = frame.select(pl.col(name).str.len_chars().max()).item() or 0
    elif name in _SHOWN_TO and (frame[_SHOWN_TO[name]] == 0).any():
        longest = 21  # all digits, with a sign and an exponent
    elif column.dtype.is_float():
        longest = 14
    return min(max(len(name) + 3, longest + 1), 50)


class SheetWriter:
    """Each sheet is written from top to bottom, so that memory stays small."""

    def __init__(self, path: Path) -> None:
        self._file = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent})
        self._file.set_custom_property("Written by", MARK)
        self._heading = self._file.add_format({"bold": True, "bg_color": "#e5e7eb", "bottom": 1})
        self._formats: dict[str, Any] = {}
        self._verdicts = {
            "fail": self._file.add_format({"bold": True, "bg_color": "#fbd9cf"}),
            "inconclusive": self._file.add_format({"italic": True, "bg_color": "#fbeec1"}),
        }

    def _number_format(self, value: float, uncertainty: float | None) -> Any:
        """An exact value is shown in full, and a number that has no uncertainty to three decimals."""
        if uncertainty == 0:
            place = len(f"{Decimal(f'{value:.15g}'):f}".partition(".")[2])
        else:
            place = 3 if uncertainty is None else decimals(uncertainty)
        pattern = "0" + "." * (place > 0) + "0" * place
        if place > 12 and value and uncertainty is not None:
            pattern = "0." + "0" * min(max(place - decimals(abs(value)) + 1, 1), 14) + "E+00"
        if pattern not in self._formats:
            self._formats[pattern] = self._file.add_format({"num_format": pattern})
        return self._formats[pattern]

    def _write_row(self, sheet: Any, number: int, row: Record) -> None:
        for index, (name, value) in enumerate(row.items()):
            if isinstance(value, str) and value:  # never write(), which would take =1+1 for a formula
                sheet.write_string(
                    number, index, value, self._verdicts.get(value) if name == "verdict" else None
                )
            elif isinstance(value, bool):
                sheet.write_boolean(number, index, value)
            elif isinstance(value, float):
                own = value if name in _OWN_DIGITS or name.startswith("u_") else None
                uncertainty = row[_SHOWN_TO[name]] if name in _SHOWN_TO else own
                sheet.write_number(number, index, value, self._number_format(value, uncertainty))
            elif isinstance(value, int):
                sheet.write_number(number, index, value)

    def table(self, title: str, frame: pl.DataFrame, *, under_header: Record | None = None) -> None:
        """A sheet with a header, and perhaps a row of units."""
        sheet = self._file.add_worksheet(title)
        for index, name in enumerate(frame.columns):
            sheet.set_column(index, index, _width(frame, name))
            sheet.write_string(0, index, name, self._heading)
        if under_header:
            self._write_row(sheet, 1, dict.fromkeys(frame.columns) | under_header)
        else:
            sheet.autofilter(0, 0, frame.height, frame.width - 1)
        first = 2 if under_header else 1
        for number, row in enumerate(frame.iter_rows(named=True), first):
            self._write_row(sheet, number, row)
        sheet.freeze_panes(first, 0)

    def arrays(self, squares: Iterable[tuple[str, Square]]) -> None:
        """For each titled point, square arrays side by side: row lab against column lab."""
        sheet, top = self._file.add_worksheet("Bilateral arrays"), 0
        sheet.set_column(0, 0, 18)
        for title, square in squares:
            if top + len(square.names) + 3 > LAST_ROW:
                raise InputError("The bilateral arrays do not fit a sheet. Name fewer comparisons.")
            step = len(square.names) + 2
            sheet.write_string(top, 0, title, self._heading)
            for block, label in enumerate(("D", "U (k=2)", "QDE 95 %", "QDC")):
                for index, text in enumerate([label, *square.names]):
                    sheet.write_string(top + 1, block * step + index, text, self._heading)
            for number, (name, pairs) in enumerate(zip(square.names, square.pairs, strict=True), top + 2):
                self._write_pairs(sheet, number, name, pairs, step)
            top += len(square.names) + 3

    def _write_pairs(self, sheet: Any, number: int, name: str, pairs: list[Record | None], step: int) -> None:
        """One lab's row of all four arrays, which lie `step` columns apart."""
        for block in range(4):
            sheet.write_string(number, block * step, name, self._heading)
        for index, pair in enumerate(pairs, 1):
            if pair is None:
                continue
            reach = expanded(pair["u_d"])
            shown_to = ((pair["d"], reach), (reach, reach), (pair["qde95"], reach), (pair["qdc"], None))
            for block, (value, uncertainty) in enumerate(shown_to):
                if value is not None:
                    sheet.write_number(
                        number, block * step + index, value, self._number_format(value, uncertainty)
                    )

    def close(self) -> None:
        try:
            self._file.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(str(error)) from error
