"""Describe a table of a report as plain data, and format the numbers in its cells.

The pages and the Word report both lay out a `Listing`, so a table is built only once.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from kcstats.quantities.rounding import plus_minus, rounded
from kcstats.report.wording import CONTENT_TEST
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.outcomes import VERDICTS

Item = TypeVar("Item")
SIGNS = dict(zip(VERDICTS, "✓✗?–", strict=True))
VERDICT_HEADINGS = [verdict.replace("_", " ").capitalize() for verdict in VERDICTS]


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell of a table that needs more than its text.

    `style` is a verdict, or one of "remark", "bold", "muted" and "italic". Each is a class in page.css.
    `is_text` aligns the cell to the left, even if it stands among the columns of numbers.
    """

    text: str
    style: str = ""
    link: str = ""
    is_text: bool = False


Cells = Sequence[str | Cell]


@dataclass(frozen=True)
class Listing:
    """A table of a report."""

    header: Sequence[str]
    rows: Sequence[Cells]
    labels: int = 1  # the number of columns at the left that hold names, not numbers
    omitted: int = 0  # the number of rows for which there was no room
    caption: str = ""
    grouped: bool = False  # whether the first column names groups of rows

    @cached_property
    def text_columns(self) -> set[int]:
        """The places of the columns that hold sentences or verdicts."""
        places: set[int] = set()
        for row in self.rows:
            places.update(place for place, cell in enumerate(row) if isinstance(cell, Cell) and cell.is_text)
        return places

    def lines(self) -> Iterator[list[Cell]]:
        """Yield the rows as they are shown. A group is named only in its first row."""
        group = None
        for row in self.rows:
            cells = [Cell(cell) if isinstance(cell, str) else cell for cell in row]
            if self.grouped and cells[0] == group:
                cells[0] = Cell("")
            else:
                group = cells[0]
            yield cells


def listing(
    header: Sequence[str],
    rows: Iterable[Cells],
    labels: int = 1,
    omitted: int = 0,
    caption: str = "",
    *,
    grouped: bool = False,
) -> Listing:
    """Return a table of these rows, without the columns that are empty in every row."""
    rows = list(rows)
    used = [place for place in range(len(header)) if any(_text_of(row[place]) for row in rows)]
    return Listing(
        header=[header[place] for place in used],
        rows=[[row[place] for place in used] for row in rows],
        labels=len([place for place in used if place < labels]),
        omitted=max(omitted, 0),
        caption=caption,
        grouped=grouped and 0 in used,
    )


def _text_of(cell: str | Cell) -> str:
    return cell if isinstance(cell, str) else cell.text


def even_parts(items: Sequence[Item], most: int) -> list[Sequence[Item]]:
    """Cut the items into the fewest parts of at most `most` items, all about equally long."""
    if not items:
        return []
    count = math.ceil(len(items) / most)
    size = math.ceil(len(items) / count)
    return [items[start : start + size] for start in range(0, len(items), size)]


def remark(text: str | None) -> Cell:
    """Return a cell of text that may take several lines."""
    return Cell(text, "remark", is_text=True) if text else Cell("")


def bold_if(condition: bool, text: str) -> Cell:
    """Return a cell whose text is bold if the condition holds."""
    return Cell(text, "bold" if condition else "")


def count_cell(count: int, verdict: str) -> Cell:
    """Return a count in the colour of its verdict, or in grey if it is 0."""
    return Cell(f"{count:,}", verdict if count else "muted")


def verdict_text(verdict: str) -> str:
    """Return the sign and the name of a verdict, such as '✓ pass'."""
    return f"{SIGNS[verdict]} {verdict.replace('_', ' ')}"


def verdict_cell(verdict: str) -> Cell:
    """Return the sign and the name of a verdict, in its colour."""
    return Cell(verdict_text(verdict), verdict)


def verdicts_cell(verdicts: Mapping[str, str]) -> Cell:
    """Return the verdicts under all criteria in one cell.

    The cell holds '✓' if all of them pass. Otherwise it gives the verdict under A, and those of the other
    criteria that do not pass, as in '✓ A  ? B, D  ✗ qdc'.
    """
    under_a = verdicts.get(EN_TEST.name, "not_assessed")
    if under_a == "not_assessed" or set(verdicts.values()) == {"pass"}:
        return Cell(SIGNS[under_a], is_text=True)

    names_by_verdict = {under_a: [EN_TEST.name]}
    for criterion in CRITERIA:
        verdict = verdicts.get(criterion.name, "pass")
        fails_because_of_a = criterion.after_en and under_a == "fail"
        if criterion is not EN_TEST and verdict != "pass" and not fails_because_of_a:
            names_by_verdict.setdefault(verdict, []).append(criterion.name)
    parts = [f"{SIGNS[verdict]}\u00a0{', '.join(names)}" for verdict, names in names_by_verdict.items()]

    style = ""
    if under_a == "fail":
        style = "fail"
    elif verdicts.get(CONTENT_TEST.name) == "inconclusive":
        style = "inconclusive"
    return Cell("  ".join(parts), style, is_text=True)


def fixed(value: float | None, decimals: int = 2) -> str:
    """Return a number that has no unit and no uncertainty, with this many decimals."""
    return "" if value is None else f"{value:z.{decimals}f}"


def percent(value: float | None, decimals: int = 0) -> str:
    """Return a probability or a share in per cent."""
    return "" if value is None else f"{100 * value:.{decimals}f} %"


def p_text(p: float | None) -> str:
    """Return a p-value with three decimals, or '< 0.001'."""
    return "< 0.001" if p is not None and p < 0.001 else fixed(p, 3)


def expanded(u: float | None) -> float | None:
    """Return the expanded uncertainty (k = 2) of a standard uncertainty."""
    return None if u is None else COVERAGE_FACTOR * u


def two_digits(uncertainty: float | None, unit: str | None = None) -> str:
    """Return an uncertainty rounded to two significant digits, with its unit."""
    if uncertainty is None:
        return ""
    return f"{rounded(uncertainty, uncertainty)} {unit or ''}".strip()


def rounded_to(value: float | None, uncertainty: float | None, unit: str | None) -> str:
    """Return a value with its unit, rounded to two digits of an uncertainty that is not shown."""
    return "" if value is None else f"{rounded(value, uncertainty)} {unit or ''}"


def two_digit_range(smallest: float | None, largest: float | None, unit: str | None = None) -> str:
    """Return a range of uncertainties such as '0.12 to 0.30', or one number if both ends round to it."""
    low, high = two_digits(smallest, unit), two_digits(largest, unit)
    return low if low == high else f"{low} to {high}"


def with_expanded(d: float | None, u_d: float | None, unit: str | None) -> str:
    """Return d ± 2 u_d, rounded to two digits of the expanded uncertainty."""
    return plus_minus(d, expanded(u_d), unit)
