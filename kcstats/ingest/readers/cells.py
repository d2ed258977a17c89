"""What readers yield: typed cells in rows, and what a format implies about them.

A cell is text only if its file stores text. A stored number stays a float, and so has no decimal mark
to doubt. A blank is the empty string; take care that 0.0 is no blank.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import Any

import polars as pl

from kcstats.base.messages import Message, as_message
from kcstats.ingest import limits
from kcstats.quantities.exact import FLOAT_DIGITS
from kcstats.quantities.numbers import looks_numeric

UNNUMBERED = -1  # for the row of a frame's names, which stands before its row 1


class UnreadableError(Exception):
    """A file or sheet that cannot be read at all. The message gives the remedy."""

    def __init__(self, message: Message | str, row: int | None = None, column: str | None = None) -> None:
        super().__init__(message)
        self.message = as_message(message)
        self.row, self.column = row, column

    def remark(self, sheet: str | None = None) -> "Remark":
        """The error as a problem to report."""
        return Remark(self.message, self.row, self.column, sheet)


class NotInputError(Exception):
    """A file that is no input of ours, such as a README."""


@dataclass(frozen=True, slots=True)
class FormattedNumber:
    """A stored number to which its format adds something: a unit, or the zeros of 007."""

    number: float
    text: str  # what it is as a label
    unit: str | None = None


@dataclass(frozen=True, slots=True)
class UnknownNumber:
    """A cell that stands for a number which the file does not give away."""

    reason: Message | str  # with the remedy
    text: str = ""  # what it is as a label, if it can be one


UNCOMPUTED = UnknownNumber(
    "holds a formula never computed. Open the workbook and save it, or clear the cell."
)

Cell = str | float | FormattedNumber | UnknownNumber
Row = tuple[int, Sequence[Cell]]  # its number in the file, and its cells


@dataclass(frozen=True, init=False)
class Remark:
    """A message about one place in a file. Its severity is that of its wording."""

    message: Message
    row: int | None = None
    column: str | None = None
    sheet: str | None = None

    def __init__(self, *given: Any, **named: Any) -> None:
        if given and isinstance(given[0], str):  # a severity, and then a plain text
            given = (as_message(given[1], given[0]), *given[2:])
        named |= dict(zip(("message", "row", "column", "sheet"), given, strict=False))
        for name in ("message", "row", "column", "sheet"):
            object.__setattr__(self, name, named.get(name))

    @property
    def severity(self) -> str:
        """Whether this is an error, a warning or a note."""
        return self.message.wording.severity


@dataclass(frozen=True)
class CellWarning:
    """Something that a cell shows beside its content. It matters only if the cell is read."""

    row: int
    column: int  # from 0
    message: Message | str
    of_row: bool = False  # said once for the row, however many of its cells show it


@dataclass
class Sheet:
    rows: list[Row]
    name: str | None = None
    kind: str | None = None  # where the format fixes it; the first row is then the header
    delimited: bool = False  # a text table, in which a short row has lost cells
    warnings: list[CellWarning] = field(default_factory=list)


@dataclass
class Document:
    description: str
    sheets: list[Sheet] = field(default_factory=list)
    frame: pl.DataFrame | None = None  # instead of sheets, for typed columns
    declared: dict[str, Any] = field(default_factory=dict)  # options of the format; a manifest overrides them
    published: dict[str, Any] | None = None
    remarks: list[Remark] = field(default_factory=list)
    encoding: str | None = None
    separator: str | None = None
    exported: bool = False  # a workbook that kcstats wrote


def cell_of(value: Any) -> Cell:
    """The cell for a value of JSON, XML or a frame. Digits that no float holds stay text."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | Decimal):
        digits = "".join(map(str, Decimal(value).as_tuple().digits)).strip("0")
        return float(Decimal(value)) if len(digits) <= FLOAT_DIGITS else str(value)
    return value if isinstance(value, float) else str(value).strip()


def text_of(cell: Cell) -> str:
    """A cell as a label, or as a message quotes it."""
    if isinstance(cell, str):
        return cell
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else cell.text


def is_number(cell: Cell) -> bool:
    """Whether a cell is meant as a number. It decides layouts, and reads nothing."""
    return not isinstance(cell, str) or (cell != "" and looks_numeric(cell))


def has_spread(cells: Sequence[Cell], in_brackets_too: bool = True) -> bool:
    """Whether values carry their uncertainty, as 1.23 ± 0.05 and 1.23(5) do."""
    pattern = re.compile(r"±|\+/?-|\d ?\(" if in_brackets_too else r"±|\+/?-")
    return any(isinstance(cell, str) and pattern.search(cell) for cell in cells)


def filled_places(cells: Sequence[Cell]) -> list[int]:
    """The positions of the cells that are not blank."""
    return [place for place, cell in enumerate(cells) if cell != ""]


def check_width(width: int, row: int) -> None:
    """Refuse a row that reaches past the limit on columns."""
    if width > limits.COLUMNS:
        message = f"The row has more than the limit of {limits.COLUMNS:,} columns. Split the table."
        raise UnreadableError(message, row)


def column_letters(index: int) -> str:
    """A spreadsheet's name for the column that is counted from 0."""
    higher, last = divmod(index, 26)
    return (column_letters(higher - 1) if higher else "") + chr(ord("A") + last)


@lru_cache(maxsize=1024)
def column_index(letters: str) -> int:
    """0 for column A, 26 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
