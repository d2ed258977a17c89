"""Read a claim that is given as a table of uncertainties, and look a result up in it.

Most tables are a matrix, with the measurand down the side and a parameter along the top, or the reverse:

            40 Hz   1 kHz   100 kHz
    1 V     20      9       40
    5 V     22      10      -

A table may also be a list, with one or more columns of labels beside the uncertainties. Either way it becomes
a set of cells, each with one label on each axis. An axis is known by the dimension of its labels.
A table that cannot be read raises a ValueError whose message says why.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

from kcstats.messages.register import UncertaintyTable
from kcstats.quantities import units
from kcstats.quantities.intervals import Amount, Interval, read_intervals
from kcstats.quantities.numbers import is_missing
from kcstats.quantities.spellings import without_html

MASKED = "<masked>"  # what the KCDB gives in place of a table's cells
# A record's own limits are rounded, so a cell or an equation may be outside them by this factor.
TOLERATED_FACTOR = 1.5

_NO_UNIT = "1"
_NAMES_THE_CLAIM = re.compile(r"(?i:uncertaint|incertitude|incertidumbre|unsicherheit)|^(?:U|CMC)\b")
_NAMES_A_CATEGORY = re.compile(r"service|categor", re.IGNORECASE)  # its numbers, such as 5.2, are no claims
_CLAUSE_END = re.compile(r"[.;,](?: |$)| and | with | for | at ")
# A clause of a comment may also be about the labels, as `Frequency in kHz` is. These are about the cells.
_ABOUT_THE_CELLS = re.compile(
    r"(?:all |the |they )*(?:values?|are|expressed|given|in|units?)\b|\S+$", re.IGNORECASE
)
_UNIT_IN_HEADING = (
    r".*\b(dimensionless)\b.*",
    r"(?:.* )?(?<!parts )[Ii]n (?:units of |terms of )?(.+?)(?: \([^()]*=[^()]*\))?",  # in µV/V (k = 2)
    r"[^/]*?(?: / ?|: )(?:\(([^()]+)\)|(.+))",  # Frequency / kHz
    r".*?[(\[]([^()\[\]=]+)[)\]](?: \([^()]*=[^()]*\))?",  # Frequency (kHz)
    r"[^/ ]{1,2}/(.*Hz)",  # f/kHz
)

Grid = list[list[str]]


class Limits(NamedTuple):
    """This class holds the smallest and the largest that a claim may be.

    Both are NaN where the claim is in doubt.
    """

    smallest: float
    largest: float


IN_DOUBT = Limits(math.nan, math.nan)


class Label(NamedTuple):
    """This is the label of a row or a column, and the intervals that it stands for."""

    text: str
    intervals: tuple[Interval, ...]

    def holds(self, amount: Amount) -> bool:
        """Return whether the amount lies in one of the label's intervals."""
        return any(interval.holds(amount) for interval in self.intervals)


@dataclass(frozen=True)
class Cell:
    """This is one uncertainty of a table, with its label on each axis."""

    labels: tuple[Label, ...]
    text: str
    place: tuple[int, int]  # its row and its column
    claim: Limits = IN_DOUBT


@dataclass(frozen=True)
class Axis:
    """This class holds the labels along one side of a table."""

    unit: str
    labels: tuple[Label, ...]

    def labels_around(self, amount: Amount, nearness: float) -> list[list[Label]]:
        """Return the labels at the amount as one group, or else those below and above it as two groups.

        There is no group if the amount is beyond the first or the last label. An amount that misses a label
        by less than the share `nearness` is at that label.
        """
        at_amount = self._holding(amount)
        if at_amount:
            return [at_amount]
        value = amount.in_unit(self.unit) or 0.0
        ends = [end for label in self.labels for each in label.intervals for end in (each.low, each.high)]
        nearest = min(ends, key=lambda end: abs(end - value))
        if abs(nearest - value) < nearness * abs(value):
            return [self._holding(Amount(nearest, self.unit))]
        below, above = [end for end in ends if end < value], [end for end in ends if end > value]
        if not below or not above:
            return []
        return [self._holding(Amount(end, self.unit)) for end in (max(below), min(above))]

    def _holding(self, amount: Amount) -> list[Label]:
        return [label for label in self.labels if label.holds(amount)]


@dataclass(frozen=True)
class ClaimTable:
    """This is a table of uncertainties. It has no cell where the table has a dash or a blank."""

    unit: str | None
    axes: tuple[Axis, ...]
    cells: tuple[Cell, ...]
    limits: Limits  # as the record states them, or else as the cells give them
    rows: Grid  # as they are typed

    def claim_at(
        self, amounts: Sequence[Amount], claimed: Sequence[Interval] = (), nearness: float = 0.0
    ) -> Limits | None:
        """Return what the table claims for a result that states these amounts, or None if it claims nothing.

        If the result states nothing for an axis, it may be anywhere along that axis. `claimed` holds the
        record's range and parameters. Where they reach beyond the table, only the record's limits are known.
        """
        groups_of_axes, is_beyond_table = [], False
        for axis in self.axes:
            stated = [amount for amount in amounts if amount.converts_to(axis.unit)]
            groups = [] if stated else [list(axis.labels)]
            for amount in stated:
                around = axis.labels_around(amount, nearness)
                if not around and not any(interval.holds(amount) for interval in claimed):
                    return None
                is_beyond_table = is_beyond_table or not around
                groups += around
            groups_of_axes.append(groups)
        if is_beyond_table:
            return self.limits

        claims = []
        for corner in product(*groups_of_axes):
            found = [claim for labels in product(*corner) for claim in self._claims_by_labels.get(labels, [])]
            if not found:  # between a cell and a dash nothing is claimed either
                return None
            claims += found
        return IN_DOUBT if IN_DOUBT in claims else _enclosing(claims)

    def cells_in_doubt(self, claimed: Interval | None) -> list[Cell]:
        """Return the cells in doubt, apart from those outside the range `claimed`.

        Several records often share one table, and the limits of each hold for its own range only.
        """
        doubted = [cell for cell in self.cells if cell.claim is IN_DOUBT]
        for number, axis in enumerate(self.axes):
            span = claimed.in_unit(axis.unit) if claimed else None
            if span:
                doubted = [cell for cell in doubted if _overlaps(cell.labels[number], span)]
        return doubted

    @cached_property
    def _claims_by_labels(self) -> dict[tuple[Label, ...], list[Limits]]:
        claims: dict[tuple[Label, ...], list[Limits]] = {}
        for cell in self.cells:
            claims.setdefault(cell.labels, []).append(cell.claim)
        return claims


def table_of(cmc: Mapping[str, Any]) -> ClaimTable:
    """Return the table of a row of the register."""
    ends = cmc["claim"], cmc["claim_at_max"]
    limits = None if None in ends else Limits(*sorted(ends))
    return _read_table(
        cmc["claim_table"], cmc["table_comment"] or "", cmc["claim_unit"], cmc["range_unit"], limits
    )


def rewritten_table(table: ClaimTable, changed: Callable[[float], float]) -> str:
    """Return the table as a JSON list of rows, with each uncertainty changed. Its layout stays."""
    rows = [list(row) for row in table.rows]
    for cell in table.cells:
        row, column = cell.place
        parts = []
        for interval in read_intervals(rows[row][column].removeprefix("±").strip(), _NO_UNIT):
            ends = dict.fromkeys(f"{changed(end):g}" for end in (interval.low, interval.high))
            unit = "" if interval.unit == _NO_UNIT else f" {interval.unit}"
            parts.append(" to ".join(ends) + unit if math.isfinite(interval.high - interval.low) else "")
        if parts and all(parts):  # a cell that cannot be read stays as it is
            rows[row][column] = " / ".join(parts)
    return json.dumps(rows, ensure_ascii=False)


def range_of(cmc: Mapping[str, Any]) -> Interval | None:
    """Return the range of a row of the register, if it has one with a unit."""
    low, high = cmc["range_min"], cmc["range_max"]
    if not cmc["range_unit"] or (low is None and high is None):
        return None
    return Interval(-math.inf if low is None else low, math.inf if high is None else high, cmc["range_unit"])


def read_rows(contents: str) -> Grid:
    """Return the cells as plain text. The JSON is the KCDB's `tableContents`, or a list of rows."""
    if contents == MASKED:
        raise ValueError(UncertaintyTable.MASKED())
    try:
        rows = [[without_html(cell) for cell in _in_order(row)] for row in _in_order(json.loads(contents))]
    except (ValueError, RecursionError):
        raise ValueError(UncertaintyTable.NOT_ROWS()) from None
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows if any(row)]


def _in_order(items: Any) -> list[Any]:
    """Return the items of a list, or of an object with keys such as `col_1`, whose order means nothing."""
    if isinstance(items, list):
        return items
    if not isinstance(items, dict):
        raise ValueError(items)
    numbered = {int(key.rpartition("_")[2]): item for key, item in items.items()}
    count = max(numbered, default=0)
    if count > 10_000 or min(numbered, default=1) < 0:
        raise ValueError(count)
    # A cell that is left out must not move the later cells to the left.
    are_rows = any(isinstance(item, dict | list) for item in items.values())
    blank: list[str] | None = [] if are_rows else None
    return [numbered.get(number, blank) for number in range(0 if 0 in numbered else 1, count + 1)]


@lru_cache(maxsize=1024)
def _read_table(
    contents: str, comment: str, claim_unit: str | None, range_unit: str | None, limits: Limits | None
) -> ClaimTable:
    """Read the table. A list may run down or across, so the reading with fewer cells in doubt is taken."""
    rows = read_rows(contents)
    texts = [without_html(comment), *(cell for row in rows for cell in row if _NAMES_THE_CLAIM.search(cell))]
    stated = _units_of_cells(texts)
    # Labels without a unit are understood only if the measurand itself has none.
    bare_unit = range_unit if range_unit and units.fraction(range_unit) == 1 else ""
    columns = _transposed(rows)
    directions = [rows, columns]
    if rows and not any(map(_is_numeric, columns[0])) and any(map(_is_numeric, rows[0])):
        directions.reverse()  # the headings stand at the left

    tables, errors = [], []
    for grid in directions:
        try:
            cells = _find_cells(grid, bare_unit)
            if grid is not rows:
                cells = [replace(cell, place=(cell.place[1], cell.place[0])) for cell in cells]
            tables.append(_table(rows, cells, stated, claim_unit, limits))
        except ValueError as error:
            errors.append(error)
        if tables and not _count_in_doubt(tables[0].cells):
            break
    if not tables:
        raise errors[0]
    return min(tables, key=lambda table: _count_in_doubt(table.cells) / len(table.cells))


def _table(
    rows: Grid, cells: list[Cell], stated: list[str], claim_unit: str | None, limits: Limits | None
) -> ClaimTable:
    """Return the table of these cells. `stated` holds the units that its comment and headings give them."""
    axes, cells = _with_axes(cells)  # a row of dashes keeps its label, so that nothing is claimed near it
    cells = [cell for cell in cells if not is_missing(cell.text)]
    if not claim_unit:
        typed = [interval.unit for cell in cells for interval in read_intervals(cell.text)]
        claim_unit = next(iter(stated + typed), None)
    cells = _with_claims(cells, stated, claim_unit, limits)
    readable = [cell.claim for cell in cells if cell.claim is not IN_DOUBT]
    return ClaimTable(claim_unit, axes, tuple(cells), limits or _enclosing(readable), rows)


def _find_cells(rows: Grid, bare_unit: str) -> list[Cell]:
    """Find the labels, and return the cells with them. Titles above and beside the labels may give units."""
    top = next((number for number, row in enumerate(rows) if any(map(_is_numeric, row))), None)
    if top is None:
        raise ValueError(UncertaintyTable.NO_LABELS())
    columns = _transposed(rows)
    left = next(number for number, column in enumerate(columns) if any(map(_is_numeric, column)))
    if _is_numeric(rows[top][left]):  # a matrix has no number in its corner
        return _cells_of_list(columns, top, bare_unit)

    corner = [cell for row in rows[: top + 1] for cell in row[: left + 1]]
    body = {line: row for line, row in enumerate(rows) if line > top and any(map(_is_numeric, row))}
    titles_above = [cell for row in rows[:top] for cell in row[left + 1 :]]
    titles_beside = [cell for row in body.values() for cell in row[:left]]
    unit_across = _unit_of_labels(titles_above) or _unit_of_labels(corner) or bare_unit
    unit_down = _unit_of_labels(titles_beside) or _unit_of_labels(corner) or bare_unit
    cells = []
    for number in range(left + 1, len(columns)):
        headings = columns[number][: top + 1]
        has_numbers = any(_is_numeric(row[number]) for row in body.values())
        if not _is_numeric(headings[-1]) and (
            not has_numbers or _NAMES_A_CATEGORY.search(" ".join(headings))
        ):
            continue
        for line, row in body.items():
            text = row[number]
            if _is_numeric(row[left]) or not is_missing(text):
                labels = _label(row[left], unit_down, text), _label(headings[-1], unit_across, text)
                cells.append(Cell(labels, text, (line, number)))
    return cells


def _cells_of_list(all_columns: Grid, top: int, bare_unit: str) -> list[Cell]:
    """Return the cells of a table whose first `top` rows are headings in words.

    If headings name the columns of uncertainties, the other columns with units are labels. Otherwise only the
    first column is. Each cell of a row may be the claim there, since nothing says which applies.
    """
    columns = [
        column
        for column in all_columns
        if any(map(_is_numeric, column)) and not _NAMES_A_CATEGORY.search(" ".join(column[:top]))
    ]
    named = [column for column in columns[1:] if any(map(_NAMES_THE_CLAIM.search, column[:top]))]
    of_claims = named or columns[1:]
    if not of_claims:
        raise ValueError(UncertaintyTable.NO_CELLS())
    of_labels = [(columns[0], _unit_of_labels(columns[0][:top]) or (bare_unit if top else ""))]
    for column in columns[1:]:
        unit = _unit_of_labels(column[:top])
        if column not in of_claims and (unit or any(read_intervals(cell) for cell in column)):
            of_labels.append((column, unit))

    cells = []
    for place, column in enumerate(all_columns):
        if column not in of_claims:
            continue
        unit = "" if named else _unit_of_labels(column[:top])
        for number in range(top, len(column)):
            text = column[number]
            if not any(_is_numeric(each[number]) for each in columns):
                continue
            labels = tuple(_label(each[number], its_unit, text) for each, its_unit in of_labels)
            lacks_unit = _is_numeric(text) and not read_intervals(text)
            cells.append(Cell(labels, f"{text} {unit}" if unit and lacks_unit else text, (number, place)))
    return cells


def _transposed(rows: Grid) -> Grid:
    return [list(column) for column in zip(*rows, strict=True)]


def _is_numeric(text: str) -> bool:
    """Return whether the text is a value, a range or a list, with or without a unit."""
    return bool(text and read_intervals(text, _NO_UNIT))


def _label(text: str, unit: str, cell: str) -> Label:
    """Read the label of a cell. `unit` is that of its heading, if there is one."""
    if not text:
        raise ValueError(UncertaintyTable.LABEL_MISSING(text=cell))
    if not _is_numeric(text):
        raise ValueError(UncertaintyTable.LABEL_UNREADABLE(text=text))
    intervals = read_intervals(text, unit)
    if not intervals:
        raise ValueError(UncertaintyTable.LABEL_WITHOUT_UNIT(text=text))
    return Label(text, intervals)


def _with_axes(cells: list[Cell]) -> tuple[tuple[Axis, ...], list[Cell]]:
    """Return the axes, and the cells with the labels of each axis in one unit."""
    if not cells:
        raise ValueError(UncertaintyTable.NO_CELLS())
    axes: list[Axis] = []
    converted = []
    for labels in zip(*(cell.labels for cell in cells), strict=True):
        unit = labels[0].intervals[0].unit
        if any(units.conversion(unit, axis.unit) for axis in axes):
            raise ValueError(UncertaintyTable.AXES_ALIKE(unit=unit))
        in_unit = {}
        for label in dict.fromkeys(labels):
            intervals = [interval.in_unit(unit) for interval in label.intervals]
            if None in intervals:
                raise ValueError(UncertaintyTable.MIXED_LABELS(first=labels[0].text, text=label.text))
            in_unit[label] = Label(label.text, tuple(filter(None, intervals)))
        axes.append(Axis(unit, tuple(in_unit.values())))
        converted.append([in_unit[label] for label in labels])
    by_cell = zip(*converted, strict=True)
    return tuple(axes), [replace(cell, labels=labels) for cell, labels in zip(cells, by_cell, strict=True)]


def _unit_in(heading: str) -> str:
    """Return the unit that a heading or a clause names, as `Frequency (kHz)` does, or an empty text."""
    for pattern in _UNIT_IN_HEADING:
        match = re.fullmatch(pattern, heading)
        unit = match[match.lastindex or 1] if match else ""
        if unit and units.is_unit(unit):
            return unit
    return heading if units.is_unmistakable(heading) else ""


def _unit_of_labels(headings: Iterable[str]) -> str:
    """Return the one unit that these headings give to labels, or an empty text."""
    found = {_unit_in(heading) for heading in set(headings) if not _NAMES_THE_CLAIM.search(heading)} - {""}
    return found.pop() if len(found) == 1 else ""


def _units_of_cells(texts: Iterable[str]) -> list[str]:
    """Return the units that a comment and headings give to the uncertainties."""
    found: list[str] = []
    for text in texts:
        clauses = _CLAUSE_END.split(text)
        on_claim = [_unit_in(clause) for clause in clauses if _NAMES_THE_CLAIM.search(clause)]
        on_cells = [_unit_in(clause) for clause in clauses if _ABOUT_THE_CELLS.match(clause)]
        found += filter(None, on_claim if any(on_claim) else on_cells)
    return found


def _with_claims(
    cells: list[Cell], stated: list[str], claim_unit: str | None, limits: Limits | None
) -> list[Cell]:
    """Return the cells with their claims in `claim_unit`. `stated` holds the units that the table names."""
    unit = claim_unit or _NO_UNIT
    read = [replace(cell, claim=_claim(cell.text, unit, unit, limits)) for cell in cells]
    scales = {units.conversion(each, unit, difference=True) for each in stated}
    if scales - {(1, 0)}:
        # Another multiple of the record's unit is believed only if more cells then fit the record's limits.
        other = next(each for each in stated if units.conversion(each, unit, difference=True) != (1, 0))
        rescaled = [replace(cell, claim=_claim(cell.text, other, unit, limits)) for cell in cells]
        has_bare_cells = not all(read_intervals(cell.text) for cell in cells)
        fits_better = _count_in_doubt(rescaled) < _count_in_doubt(read)
        if None in scales or len(scales) > 1 or (has_bare_cells and not fits_better):
            raise ValueError(UncertaintyTable.UNITS_DISAGREE(unit=other, claim_unit=unit))
        read = rescaled
    if _count_in_doubt(read) < len(read):
        return read
    if limits and any(_claim(cell.text, unit, unit, None) is not IN_DOUBT for cell in cells):
        raise ValueError(UncertaintyTable.ALL_IN_DOUBT(smallest=limits.smallest, largest=limits.largest))
    raise ValueError(UncertaintyTable.NO_CELLS())


def _claim(text: str, cell_unit: str, claim_unit: str, limits: Limits | None) -> Limits:
    """Read a cell, which may be a range. It is in doubt if it is unreadable or far outside the limits."""
    text = text.removeprefix("±").strip()
    if not units.is_unit(cell_unit):  # a unit that we do not know needs no conversion if it is the record's
        cell_unit = claim_unit = _NO_UNIT
    intervals = [each.in_unit(claim_unit, difference=True) for each in read_intervals(text, cell_unit)]
    if not intervals or None in intervals:
        return IN_DOUBT
    claim = _enclosing([Limits(each.low, each.high) for each in filter(None, intervals)])
    if not 0 < claim.smallest <= claim.largest < math.inf:
        return IN_DOUBT
    factor = TOLERATED_FACTOR * (1 + 1e-9)
    if limits and (claim.smallest * factor < limits.smallest or claim.largest > limits.largest * factor):
        return IN_DOUBT
    return claim


def _count_in_doubt(cells: Sequence[Cell]) -> int:
    return sum(1 for cell in cells if cell.claim is IN_DOUBT)


def _enclosing(claims: Sequence[Limits]) -> Limits:
    return Limits(min(claim.smallest for claim in claims), max(claim.largest for claim in claims))


def _overlaps(label: Label, span: Interval) -> bool:
    ends = [Amount(end, span.unit) for each in label.intervals for end in (each.low, each.high)]
    return any(span.holds(end) for end in ends) or label.holds(Amount(span.low, span.unit))
