"""Print rows on standard output: as a table for people, or as CSV or JSON for programs.

CSV cannot say that a cell is text. Excel computes a lab named `=1+1`, turns `007` into 7, and turns `1-2`
into a date. An apostrophe in front keeps such a cell as text, but it changes the cell. So only
`--format excel` adds one.
"""

import csv
import json
import locale
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from kcstats.base.progress import say
from kcstats.base.terminal import aligned, printable
from kcstats.quantities.rounding import rounded

TABLE_ROWS = 1000

# Each value is rounded to the first of these uncertainties that the query shows.
_UNCERTAINTY_OF = {
    "value": ("u_x", "u", "u_base", "u_d"),
    "x_ref": ("u_ref",),
    "d": ("u_d",),
    "guard_band": ("u_d",),
    "d_exclusive": ("u_d_exclusive",),
    "correction": ("u_after", "u_before"),
    "slope": ("u_slope",),
}
_TWO_DIGITS = ("u", "tau", "qde68", "qde95", "half_width95")  # and whatever starts with u_
_TWO_DECIMALS = ("en", "en_total", "ratio", "birge_ratio", "chi2", "claim_factor", "capability_index")
_THREE_DECIMALS = (
    "p_content",
    "p_conformance",
    "qdc",
    "power",
    "power_loss",
    "consumer_risk",
    "weight",
    "statistic",
)
_ALL_DIGITS = ("nominal", "range_min", "range_max")  # and whatever holds "value" or "x_ref"

_BYTE_ORDER_MARK = "\ufeff"  # without it Excel takes the file to be in the legacy code page
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,10})(\.\d{0,3}[1-9])?")  # Excel shows these as they are written
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NUMBER_OR_DATE = re.compile(
    rf"\s*(\(?\d[\d\s.,:/e+%)-]*|[.,]\d+|{_MONTH}[\s/-]*\d+|\d+[\s/-]*{_MONTH}[\s\d/-]*|true|false)\s*",
    re.IGNORECASE,
)


def show(names: Sequence[str], rows: Iterable[Sequence[Any]], form: str) -> None:
    """Print the rows in the form that `--format` names."""
    if form == "table":
        write_table(names, rows)
        return
    use_utf8_in_pipes()
    writers = {"csv": write_csv, "excel": write_for_excel, "json": write_json}
    writers[form](names, rows)


def use_utf8_in_pipes() -> None:
    """Write UTF-8 to a pipe or file. Windows would use a code page without Ω, and change the line ends."""
    if not sys.stdout.isatty() and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")


def write_table(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print the first rows, and say so if there are more."""
    first = list(islice(rows, TABLE_ROWS + 1))
    cells = [_cells(names, row) for row in first[:TABLE_ROWS]]
    holds_numbers = []
    for column in range(len(names)):
        holds_numbers.append(any(type(row[column]) in (int, float, Decimal) for row in first))
    print(*aligned(names, cells, to_right=holds_numbers), sep="\n")
    if len(first) > TABLE_ROWS:
        say(f"Only the first {TABLE_ROWS:,} rows are shown; --format csv gives them all.")


def _cells(names: Sequence[str], row: Sequence[Any]) -> list[str]:
    """Return the texts of one row of the table."""
    by_name = dict(zip(names, row, strict=True))
    # Where names repeat, as in a self-join, nothing tells which uncertainty belongs to which value.
    names_repeat = len(by_name) < len(names)
    cells = []
    for name, value in zip(names, row, strict=True):
        if not isinstance(value, float):
            cells.append(_text(value))
        elif names_repeat:
            cells.append(rounded(value, None))
        else:
            cells.append(_number(name, value, by_name))
    return cells


def _text(value: Any) -> str:
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _number(name: str, value: float, row: Mapping[str, Any]) -> str:
    """Return a number, rounded as its column's name suggests."""
    for partner in _UNCERTAINTY_OF.get(name, ()):
        if isinstance(row.get(partner), float) and row[partner] > 0:
            return rounded(value, row[partner])
    if name in _TWO_DIGITS or name.startswith("u_"):
        return rounded(value, value)
    if name in _TWO_DECIMALS:
        return f"{value:.2f}"
    if name in _THREE_DECIMALS:
        return f"{value:.3f}"
    if name in _ALL_DIGITS or "value" in name or "x_ref" in name:
        return f"{value:.15g}"
    # An unknown column may be a value whose leading digits are all shared.
    return f"{value:.6g}" if abs(value) < 1 else f"{value:.12g}"


def write_csv(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print every cell as it is, and warn if a spreadsheet would compute one."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    formula = None
    for row in chain([names], rows):
        if formula is None:
            formula = next(filter(_is_formula, row), None)
        writer.writerow(map(_text, row))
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
    """Return a cell so that Excel takes a number for a number, and a text for a text."""
    if isinstance(value, float | Decimal):
        return str(value).replace(".", decimal_mark)
    if not isinstance(value, str):
        return _text(value)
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


def write_json(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a JSON array with one object on each line, and every digit of each number."""
    keys = _distinct(names)
    print("[", end="")
    separator = "\n"
    for row in rows:
        print(separator + _json(dict(zip(keys, row, strict=True))), end="")
        separator = ",\n"
    print("\n]")


def _json(value: Any) -> str:
    """Return a value as JSON.

    `json.dumps` cannot write a Decimal in full, and it writes NaN, which is not JSON.
    """
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else "null"
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, dict):
        members = (f"{_json(str(key))}: {_json(item)}" for key, item in value.items())
        return "{" + ", ".join(members) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_json, value)) + "]"
    if value is None or isinstance(value, int):
        return json.dumps(value)
    return json.dumps(str(value), ensure_ascii=False)


def _distinct(names: Sequence[str]) -> list[str]:
    """Return a different key for each column. A repeated name gains its column's number."""
    keys: list[str] = []
    for number, name in enumerate(names, 1):
        key = name
        while key in keys or (key != name and key in names):
            key += f"_{number}"
        keys.append(key)
    return keys
