"""What readers yield: raw cells, and what a format implies about them."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from kcstats.quantities.numbers import Number


class UnreadableError(Exception):
    """A file or sheet that cannot be read at all. The message gives the remedy."""

    def __init__(self, message: str, row: int | None = None, column: str | None = None) -> None:
        super().__init__(message)
        self.row, self.column = row, column


class NotInputError(Exception):
    """A file that is no input of ours, such as a README."""


Row = tuple[int, list[str]]  # its number in the file, and its cells


@dataclass(frozen=True)
class Remark:
    severity: str
    message: str
    row: int | None = None
    column: str | None = None


SheetRemarks = list[tuple[str | None, Remark]]  # each with its sheet's name


@dataclass
class Sheet:
    rows: list[Row]
    name: str | None = None
    kind: str | None = None  # where the format fixes it
    delimited: bool = False  # a text table, in which a short row has lost cells


@dataclass
class Document:
    description: str
    sheets: list[Sheet] = field(default_factory=list)
    frame: pl.DataFrame | None = None  # instead of sheets, for typed columns
    declared: dict[str, Any] = field(default_factory=dict)  # options of the format; a manifest overrides them
    decimal: str | None = "."  # assumed where the cells do not show it; None if nothing may be assumed
    day_first: bool | None = None
    published: dict[str, Any] | None = None
    remarks: list[Remark] = field(default_factory=list)


def cell_of(value: Any) -> str:
    """The cell for a value of JSON, TOML or a workbook."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return Number.of(value) if isinstance(value, int | float) else str(value).strip()
