"""What every reader returns: a document with sheets of typed cells, and remarks about them.

A cell is text only if its file stores text. A stored number stays a float, so its decimal mark is never in
doubt. A blank cell is the empty string. Compare with "" to find it, because the number 0.0 is false too.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from kcstats.base.messages import Message
from kcstats.ingest import limits
from kcstats.messages.files import Files, Workbooks
from kcstats.quantities.numbers import looks_numeric
from kcstats.quantities.rounding import FLOAT_DIGITS

if TYPE_CHECKING:  # a run that only lists the files should not wait for polars
    import polars as pl

UNNUMBERED = -1  # the number of the row with a frame's column names, which stands before its row 1


class UnreadableError(Exception):
    """This error says that a file or a sheet cannot be read at all. The message gives the remedy."""

    def __init__(self, message: Message, row: int | None = None, column: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.row, self.column = row, column

    def remark(self, sheet: str | None = None) -> "Remark":
        """Return the error as a problem to report."""
        return Remark(self.message, self.row, self.column, sheet)


class NotInputError(Exception):
    """This error says that a file or a sheet, such as a README, is not meant as input."""


@dataclass(frozen=True, slots=True)
class FormattedNumber:
    """This is a stored number to which its format adds something, such as a unit or the zeros of 007."""

    number: float
    text: str  # the cell as a label
    unit: str | None = None


@dataclass(frozen=True, slots=True)
class UnknownNumber:
    """This is a cell that stands for a number, where the file does not tell which number."""

    reason: Message
    text: str = ""  # the cell as a label, if it can be one


UNCOMPUTED = UnknownNumber(Workbooks.UNCOMPUTED())

Cell = str | float | FormattedNumber | UnknownNumber
Row = tuple[int, Sequence[Cell]]  # the number of the row in the file, and its cells


@dataclass(frozen=True)
class Remark:
    """This is a message about one place in a file. Its severity is that of its wording."""

    message: Message
    row: int | None = None
    column: str | None = None
    sheet: str | None = None

    @property
    def severity(self) -> str:
        """Return whether this is an error, a warning or a note."""
        return self.message.wording.severity


@dataclass(frozen=True)
class CellWarning:
    """This is a warning about how a cell looks, such as struck through.

    It is given only if the cell is read.
    """

    row: int
    column: int  # from 0
    message: Message
    of_row: bool = False  # whether it is given once for the whole row


@dataclass
class Sheet:
    """This class holds the rows of one sheet of a workbook, or of a whole file in any other format."""

    rows: list[Row]
    name: str | None = None
    kind: str | None = None  # the kind of table, if the format fixes it. The first row is then the header.
    delimited: bool = False  # whether it is a text table, in which a short row has lost cells
    warnings: list[CellWarning] = field(default_factory=list)


@dataclass
class Document:
    """This class holds all that a reader found in one file."""

    description: str  # of the format, as `check` prints it
    sheets: list[Sheet] = field(default_factory=list)
    frame: "pl.DataFrame | None" = None  # typed columns, in place of sheets
    declared: dict[str, Any] = field(default_factory=dict)  # options, which a manifest may override
    remarks: list[Remark] = field(default_factory=list)
    encoding: str | None = None
    separator: str | None = None
    exported: bool = False  # whether kcstats itself wrote this workbook


def cell_of(value: Any) -> Cell:
    """Return the cell for a value from JSON, XML or a frame. A number too long for a float stays text."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | Decimal):
        digits = "".join(map(str, Decimal(value).as_tuple().digits)).strip("0")
        return float(Decimal(value)) if len(digits) <= FLOAT_DIGITS else str(value)
    return value if isinstance(value, float) else str(value).strip()


def text_of(cell: Cell) -> str:
    """Return a cell as a label, or as a message quotes it."""
    if isinstance(cell, str):
        return cell
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else cell.text


def is_number(cell: Cell) -> bool:
    """Return whether a cell is meant as a number. This helps to find a layout, but reads no number."""
    return not isinstance(cell, str) or (cell != "" and looks_numeric(cell))


def has_number(cells: Sequence[Cell]) -> bool:
    """Return whether any of the cells is meant as a number, as in a row of data."""
    return any(map(is_number, cells))


def has_spread(cells: Sequence[Cell], in_brackets_too: bool = True) -> bool:
    """Return whether some values carry their uncertainty, as 1.23 ± 0.05 and 1.23(5) do."""
    pattern = re.compile(r"±|\+/?-|\d ?\(" if in_brackets_too else r"±|\+/?-")
    return any(isinstance(cell, str) and pattern.search(cell) for cell in cells)


def filled_places(cells: Sequence[Cell]) -> list[int]:
    """Return the positions of the cells that are not blank."""
    return [place for place, cell in enumerate(cells) if cell != ""]


def check_width(width: int, row: int) -> None:
    """Refuse a row that reaches past the limit on columns."""
    if width > limits.COLUMNS:
        raise UnreadableError(Files.TOO_MANY_COLUMNS(limit=limits.COLUMNS), row)


def column_letters(index: int) -> str:
    """Return the letters of a column that is counted from 0, such as "AA" for 26."""
    higher, last = divmod(index, 26)
    return (column_letters(higher - 1) if higher else "") + chr(ord("A") + last)


@lru_cache(maxsize=1024)
def column_index(letters: str) -> int:
    """Return the position of a column from its letters, such as 0 for "A" and 26 for "AA"."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
