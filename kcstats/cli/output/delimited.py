"""Rows as CSV: exactly for programs, or so that Excel reads them rightly.

CSV cannot say that a cell is text. Excel computes a lab named `=1+1`, and turns `007` into 7 and `1-2` into a
date. An apostrophe in front keeps such a cell text, but changes it, so only `--format excel` adds one.
"""

import csv
import locale
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

from kcstats.base.progress import say
from kcstats.base.terminal import printable

_BYTE_ORDER_MARK = "\ufeff"  # without it Excel takes the file to be in the legacy code page
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,10})(\.\d{0,3}[1-9])?")  # Excel shows these as they are written
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NUMBER_OR_DATE = re.compile(
    rf"\s*(\(?\d[\d\s.,:/e+%)-]*|[.,]\d+|{_MONTH}[\s/-]*\d+|\d+[\s/-]*{_MONTH}[\s\d/-]*|true|false)\s*",
    re.IGNORECASE,
)


def write_csv(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print every cell as it is, and warn if a spreadsheet would compute one."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    formula = None
    for row in chain([names], rows):
        if formula is None:
            formula = next(filter(_is_formula, row), None)
        writer.writerow([str(value).lower() if isinstance(value, bool) else value for value in row])
    if formula is not None:
        say(
            f"warning: A spreadsheet would take the text '{printable(formula[:40])}' for a formula. "
            "Use --format excel for a file that you will open in one."
        )


def write_for_excel(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print CSV with the separator and the decimal mark that Excel expects on this computer."""
    decimal_mark = _regional_decimal_mark()
    print(_BYTE_ORDER_MARK, end="")
    writer = csv.writer(sys.stdout, delimiter=";" if decimal_mark == "," else ",", lineterminator="\r\n")
    for row in chain([names], rows):
        writer.writerow([_excel_cell(value, decimal_mark) for value in row])


def _is_formula(value: Any) -> bool:
    return isinstance(value, str) and bool(_FORMULA.match(value)) and not _NUMBER.fullmatch(value)


def _excel_cell(value: Any, decimal_mark: str) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float | Decimal):
        return str(value).replace(".", decimal_mark)
    if not isinstance(value, str):
        return value
    if _PLAIN_NUMBER.fullmatch(value):  # a set point, such as -40 or 0.5
        return value.replace(".", decimal_mark)
    if _FORMULA.match(value) or _NUMBER_OR_DATE.fullmatch(value):
        return "'" + value
    return value


def _regional_decimal_mark() -> str:
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "")
        return "," if locale.localeconv()["decimal_point"] == "," else "."
    except locale.Error:  # the environment names a locale that is not installed
        return "."
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
