"""Tables as plain data, which a page and a Word document both set, and the forms of numbers in them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from kcstats.quantities.rounding import plus_minus, rounded
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.outcomes import VERDICTS

T = TypeVar("T")
SIGNS = dict(zip(VERDICTS, "✓✗?–", strict=True))
VERDICT_HEADINGS = [verdict.replace("_", " ").capitalize() for verdict in VERDICTS]
PROSE_HEADINGS = (
    "It asks",
    "Method",
    "Note",
    "Verdicts",
    "Why",
)  # columns of text that may stand among the numbers


@dataclass(frozen=True, slots=True)
class Marked:
    """A cell's text with a style (a verdict, remark, raised or lower) or a link."""

    text: str
    style: str = ""
    link: str = ""


Cells = Sequence[str | Marked]


@dataclass(frozen=True)
class Listing:
    """The first `labels` columns are text, and the rest are numbers or remarks."""

    header: Sequence[str]
    rows: Sequence[Cells]
    labels: int = 1
    omitted: int = 0
    caption: str = ""
    grouped: bool = False  # the first column names groups of rows

    def lines(self) -> Iterator[list[Marked]]:
        """The rows as they are set: a group is named on its first row alone."""
        group = None
        for row in self.rows:
            cells = [Marked(cell) if isinstance(cell, str) else cell for cell in row]
            if self.grouped and cells[0] == group:
                cells[0] = Marked("")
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
    """Columns that are empty throughout are left out."""
    rows = list(rows)
    used = [i for i in range(len(header)) if any(getattr(row[i], "text", row[i]) for row in rows)]
    return Listing(
        [header[i] for i in used],
        [[row[i] for i in used] for row in rows],
        sum(i < labels for i in used),
        max(omitted, 0),
        caption,
        grouped and 0 in used,
    )


def even_parts(items: Sequence[T], most: int) -> list[Sequence[T]]:
    """As few parts of at most that size as will do, all about equally long."""
    if not items:
        return []
    count = math.ceil(len(items) / most)
    size = math.ceil(len(items) / count)
    return [items[start : start + size] for start in range(0, len(items), size)]


def remark(text: str | None) -> Marked:
    """Prose, which may take several lines."""
    return Marked(text, "remark") if text else Marked("")


def verdict_cell(verdict: str | None, *, spelt: bool = True) -> Marked:
    """A verdict's sign, and its name."""
    if verdict is None:
        return Marked("")
    sign = SIGNS[verdict]
    return Marked(f"{sign} {verdict.replace('_', ' ')}" if spelt else sign, verdict)


def count_cell(n: int, verdict: str) -> Marked:
    """A count, in its verdict's colour unless it is 0."""
    return Marked(f"{n:,}", verdict if n else "nought")


def fixed(value: float | None, decimals: int = 2) -> str:
    """A number without a unit or an uncertainty; never -0.00."""
    return "" if value is None else f"{round(value, decimals) + 0:.{decimals}f}"


def percent(value: float | None, decimals: int = 0) -> str:
    """A probability or a share."""
    return "" if value is None else f"{100 * value:.{decimals}f} %"


def p_text(p: float | None) -> str:
    """A p-value."""
    return "< 0.001" if p is not None and p < 0.001 else fixed(p, 3)


def expanded(u: float | None) -> float | None:
    """At k = 2."""
    return None if u is None else COVERAGE_FACTOR * u


def two_digits(uncertainty: float | None, unit: str | None = None) -> str:
    """An uncertainty that stands alone."""
    if uncertainty is None:
        return ""
    return f"{rounded(uncertainty, uncertainty)} {unit or ''}".strip()


def with_expanded(d: float | None, u_d: float | None, unit: str | None) -> str:
    """d ± 2 u_d."""
    return plus_minus(d, expanded(u_d), unit)
