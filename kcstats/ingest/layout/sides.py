"""An uncertainty that is stated as two sides, Uneg and Upos, becomes one.

A degree of equivalence is judged by whether its interval reaches zero, so the side that faces zero decides.
Taking that side keeps the published verdict. A measured value has no such side, and takes the larger.
"""

from dataclasses import replace

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import CellColumn, Extract
from kcstats.ingest.readers.cells import Cell, FormattedNumber, Remark, text_of
from kcstats.quantities.numbers import is_missing, read_number


def merge_sides(extract: Extract, published: bool, decimal: str | None) -> list[Remark]:
    """Replace the columns of the two sides by `expanded_u`."""
    sides = [column for name in vocabulary.SIDES if (column := extract.column(name))]
    if not sides:
        return []
    below, above = sides[0], sides[-1]
    if "expanded_u" in extract.names or replace(below.heading, text="", name=None) != replace(
        above.heading, text="", name=None, unit=above.heading.unit or below.heading.unit
    ):
        message = (
            "The two sides of the uncertainty need one unit and one k, and no third column. Head them so."
        )
        extract.columns = [column for column in extract.columns if column not in sides]
        return [Remark("error", message, extract.header_row, above.heading.text)]
    remarks, merged = [], []
    for line, value, low, high in zip(
        extract.lines, extract.cells("value"), below.cells, above.cells, strict=True
    ):
        stated = [_unsigned(cell) for cell in (low, high) if not is_missing(text_of(cell))]
        sizes = [_number(cell, decimal) for cell in stated]
        if None in sizes:  # it goes on, to be refused as any other cell that is no number
            merged.append(stated[sizes.index(None)])
        elif len(set(sizes)) < 2:
            merged.append(stated[0] if stated else "")
        else:
            d = _number(value, decimal) if published else None
            side = int(d < 0) if d else sizes.index(max(filter(None, sizes)))
            why = "faces zero, and so decides whether Di agrees with it" if d else "is the larger"
            message = f"The two sides differ. '{text_of(stated[side])}' is taken, since it {why}."
            merged.append(stated[side])
            remarks.append(Remark("note", message, line, sides[side].heading.text))
    extract.columns = [column for column in extract.columns if column not in sides]
    name = "expanded_u" if below.heading.expanded else "u"
    extract.columns.append(CellColumn(replace(below.heading, name=name), merged))
    return remarks


def _unsigned(cell: Cell) -> Cell:
    if isinstance(cell, FormattedNumber):
        return replace(cell, number=abs(cell.number))
    if isinstance(cell, str):
        return cell.lstrip("+-−– ")
    return abs(cell) if isinstance(cell, float) else cell


def _number(cell: Cell, decimal: str | None) -> float | None:
    if isinstance(cell, str):
        return read_number(cell, decimal).value
    return cell.number if isinstance(cell, FormattedNumber) else cell if isinstance(cell, float) else None
