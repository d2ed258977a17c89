"""The part of a sheet that a layout leaves to be read."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from kcstats.config.manifest import RANGE, ROW_SPAN, Layout
from kcstats.ingest import limits
from kcstats.ingest.readers.cells import (
    Cell,
    Remark,
    Row,
    Sheet,
    UnreadableError,
    column_index,
    filled_places,
    text_of,
)

RULING = "-=_:+*|–— "  # a row of these alone is a ruled line


@dataclass(frozen=True)
class Area:
    rows: list[Row]  # without blank rows and ruled lines
    left: int = 0  # the sheet's column in which the cells start
    delimited: bool = False


def area_of(sheet: Sheet, layout: Layout) -> Area:
    """The cells within the layout's range and outside its skipped rows, turned if it says so."""
    rows, left = _within(sheet.rows, layout.range)
    if layout.skip_rows:
        is_skipped = skipped_by(layout)
        rows = [row for row in rows if not is_skipped(row[0])]
    rows = [row for row in rows if _has_content(row[1])]
    if not layout.transposed:
        return Area(rows, left, sheet.delimited)
    if len(rows) > limits.COLUMNS:
        raise UnreadableError(
            f"Transposed, the table is past the limit of {limits.COLUMNS:,} columns. Split it."
        )
    width = max((len(cells) for _, cells in rows), default=0)
    turned = enumerate(zip(*(padded(cells, width) for _, cells in rows), strict=True), left + 1)
    return Area([row for row in turned if _has_content(row[1])])


def left_out(sheet: Sheet, stated: Layout) -> list[Remark]:
    """Notes of what a manifest keeps from being read."""
    if not (stated.range or stated.skip_rows):
        return []
    rows, _ = _within(sheet.rows, stated.range)
    is_skipped = skipped_by(stated)
    remarks = [
        Remark("note", f"{quoted(cells)} is not read, since the manifest skips its row.", line)
        for line, cells in rows
        if is_skipped(line) and _has_content(cells)
    ]
    outside = _count_filled(sheet.rows) - _count_filled(rows)
    if outside:
        message = f"The manifest's range is {stated.range}. The cells outside it ({outside:,}) are not read."
        remarks.append(Remark("note", message))
    return remarks


def skipped_by(layout: Layout) -> Callable[[int], bool]:
    """A test of whether the layout skips the row of a given number."""
    spans = filter(None, (ROW_SPAN.fullmatch(str(rows)) for rows in layout.skip_rows))
    starts: list[int] = []
    ends: list[int] = []  # the furthest that any span up to this one reaches
    for first, last in sorted((int(span[1]), int(span[2] or span[1])) for span in spans):
        starts.append(first)
        ends.append(max([last, *ends[-1:]]))
    return lambda line: (place := bisect_right(starts, line)) > 0 and line <= ends[place - 1]


def padded(cells: Sequence[Cell], width: int) -> Sequence[Cell]:
    """The cells, cut or filled with blanks to a width."""
    return cells if len(cells) == width else [*cells[:width], *[""] * (width - len(cells))]


def texts_of(cells: Sequence[Cell], width: int | None = None) -> list[str]:
    """A row as labels."""
    return [text_of(cell) for cell in (cells if width is None else padded(cells, width))]


def quoted(cells: Sequence[Cell]) -> str:
    """The start of a row, for a message."""
    text = " ".join(filter(None, texts_of(cells)))
    return f"'{text[:70]}{'...' if len(text) > 70 else ''}'"


def _within(rows: list[Row], cell_range: str | None) -> tuple[list[Row], int]:
    corners = RANGE.fullmatch(cell_range or "")
    if corners is None:
        return rows, 0
    left = column_index(corners["left"] or "A")
    right = column_index(corners["right"]) + 1 if corners["right"] else None
    top, bottom = int(corners["top"] or 0), int(corners["bottom"] or 2**31)
    return [(line, cells[left:right]) for line, cells in rows if top <= line <= bottom], left


def _has_content(cells: Sequence[Cell]) -> bool:
    for cell in cells:  # noqa: SIM110  (this runs for every row, and any() takes three times as long)
        if not isinstance(cell, str) or cell.strip(RULING):
            return True
    return False


def _count_filled(rows: list[Row]) -> int:
    return sum(len(filled_places(cells)) for _, cells in rows)
