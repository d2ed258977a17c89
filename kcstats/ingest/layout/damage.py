"""Rows that cannot be trusted: cut off, split at a decimal comma, or holding a number that is not there."""

from collections.abc import Sequence

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import padded, texts_of
from kcstats.ingest.layout.extracts import Extract
from kcstats.ingest.layout.header import Header
from kcstats.ingest.readers.cells import Cell, UnknownNumber, filled_places, is_number


class RowShape:
    """What a header expects of the rows under it."""

    def __init__(self, header: Header) -> None:
        self.width = header.width
        self.keys = header.places((*vocabulary.KEYS, "lab", "entry"))
        self.numbers = header.places(vocabulary.NUMBERS)
        self.optional = header.places(["u_pos"])  # one side of an interval may stand for both
        used = [place for place in header.places() if place not in self.optional]
        self.needed = max(used, default=-1) + 1  # people leave trailing comments off

    def heads_section(self, cells: Sequence[Cell], below: Sequence[Cell]) -> bool:
        """A key alone in its row stands for the blanks under it."""
        filled, below = filled_places(cells), padded(below, self.width)
        return (
            len(filled) == 1
            and filled[0] in self.keys
            and below[filled[0]] == ""
            and any(is_number(below[place]) for place in self.numbers)
        )


def damaged_rows(header: Header) -> dict[int, str]:
    """What is wrong with the rows of a text table that do not fit its header, by their number."""
    shape, body, damage = RowShape(header), header.body, {}
    for index, (line, cells) in enumerate(body):
        if len(cells) < shape.needed:
            if not (index + 1 < len(body) and shape.heads_section(cells, body[index + 1][1])):
                damage[line] = (
                    f"The row has {len(cells)} of the header's {shape.width} cells: "
                    "it may be cut off. Complete it."
                )
        elif len(cells) > shape.width and filled_places(cells[shape.width :]):
            damage[line] = (
                f"The row has {len(cells)} cells for the header's {shape.width}. "
                "Put quotes round a cell that holds the separator, such as a number with a decimal comma."
            )
    return _stray_digits(header, shape) | _cut_last_row(header, shape) | damage


def _cut_last_row(header: Header, shape: RowShape) -> dict[int, str]:
    if len(header.body) < 2 or not header.rows or shape.optional or len(header.groups) > 1:
        return {}
    *others, (line, last) = header.body
    titled = filled_places(header.rows[0][1])[-1] + 1
    if len(last) < titled and all(len(last) < len(cells) for _, cells in others):
        return {line: "The last row is shorter than the others: it may be cut off. Complete it."}
    return {}


def _stray_digits(header: Header, shape: RowShape) -> dict[int, str]:
    """A cell under a trailing separator is what a decimal comma leaves behind."""
    headings = header.groups[0].headings
    untitled = [
        place
        for place, heading in headings.items()
        if header.rows and place >= shape.needed and not (heading.text or heading.is_stated)
    ]
    return {
        line: f"'{text}' stands under no heading. Name that column, or remove it."
        for place in untitled
        for line, cells in header.body
        for text in texts_of(cells[place : place + 1])
        if text.isdigit()
    }


def unknown_numbers(extract: Extract) -> dict[int, str]:
    """The rows in which a column that is used holds a number that the file does not give."""
    damage: dict[int, str] = {}
    for column in extract.columns:
        name = column.heading.name
        if name and UnknownNumber in set(map(type, column.cells)):
            for line, cell in zip(extract.lines, column.cells, strict=True):
                if isinstance(cell, UnknownNumber) and (name in vocabulary.NUMBERS or not cell.text):
                    damage[line] = damage.get(line) or f"Under '{column.heading.text}': {cell.reason}"
    return damage
