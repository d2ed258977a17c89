"""A figure as plain data: panels, their axes, and marks at the data's own coordinates.

Each figure is described once. `svg` writes it for a page in about a millisecond, and `plots` draws it with
matplotlib. Sizes are in pixels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from numpy.typing import ArrayLike

from kcstats.base.terminal import printable

INK, GREY, FAINT, BAND, GRID = "#1b2430", "#5f6b7a", "#b4bcc7", "#e2e7ed", "#eceff3"
BLUE, LIGHT_BLUE, RED, AMBER = "#1d5fa8", "#a9c8e8", "#c2410c", "#e8b13c"

Marker = Literal["", "o", "s", "^", "v", ">", "D", "P", "X"]  # as matplotlib names them
Dash = Literal["-", "--", "-.", ":"]


@dataclass(frozen=True)
class Pen:
    colour: str = INK
    width: float = 1.3  # of the line; 0 draws the markers alone
    dash: Dash = "-"
    marker: Marker = ""
    size: float = 7
    hollow: bool = False


def dots(colour: str = INK, marker: Marker = "o", size: float = 7, *, hollow: bool = False) -> Pen:
    """A pen for markers without a line."""
    return Pen(colour, width=0, marker=marker, size=size, hollow=hollow)


def swatch(colour: str) -> Pen:
    """The legend's sign for a filled area."""
    return dots(colour, "s", 13)


# Okabe and Ito's colours. Each series has a marker and a dash of its own too, for print.
SERIES = (
    Pen("#0072b2", marker="o", size=6),
    Pen("#d55e00", dash="--", marker="s", size=6),
    Pen("#009e73", dash="-.", marker="^", size=6),
    Pen("#cc79a7", dash=":", marker="D", size=6),
    Pen("#e69f00", marker="v", size=6),
    Pen("#56b4e9", dash="--", marker="P", size=6),
)


@dataclass(frozen=True)
class Line:
    """A line, its markers, or both. NaN breaks it."""

    x: ArrayLike
    y: ArrayLike
    pen: Pen


@dataclass(frozen=True)
class Bars:
    """Upright error bars. Thin ones have caps."""

    x: ArrayLike
    middle: ArrayLike
    reach: ArrayLike
    pen: Pen

    @property
    def capped(self) -> bool:
        return self.pen.width < 2


@dataclass(frozen=True)
class Band:
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: str = BAND


@dataclass(frozen=True)
class Boxes:
    left: ArrayLike
    right: ArrayLike
    bottom: ArrayLike
    top: ArrayLike
    colour: str = BAND


@dataclass(frozen=True)
class Level:
    """A line across the whole panel."""

    y: float
    pen: Pen = Pen(GREY, 0.8)


@dataclass(frozen=True)
class Note:
    """A line of text, centred in height on its place."""

    x: float
    y: float
    text: str
    colour: str = INK
    anchor: Literal["start", "middle", "end"] = "middle"
    bold: bool = False
    link: str = ""


Mark = Line | Bars | Band | Boxes | Level | Note


@dataclass(frozen=True)
class Tick:
    place: float
    text: str
    bold: bool = False  # such a name is the last to be left out where names would overlap
    link: str = ""


@dataclass(frozen=True)
class Axis:
    label: str = ""
    names: Sequence[Tick] | None = None  # instead of numbers; empty for a bare axis
    low: float | None = None  # None follows the marks
    high: float | None = None
    log: bool = False


@dataclass(frozen=True)
class Banner:
    """A name over a stretch of the x axis."""

    left: float
    right: float
    text: str


@dataclass(frozen=True)
class Panel:
    marks: Sequence[Mark]
    x: Axis
    y: Axis
    title: str = ""
    height: float = 200  # without its labels
    headings: Sequence[Banner] = ()


@dataclass(frozen=True)
class Chart:
    panels: Sequence[Panel]
    caption: str
    legend: Sequence[tuple[str, Pen]] = field(default_factory=list)
    columns: int = 1
    synthetic: bool = False

    def in_parts(self, rows: int) -> Iterator["Chart"]:
        """Charts of at most that many rows of panels, each of which fits a sheet of paper."""
        size = rows * self.columns
        for start in range(0, len(self.panels), size):
            caption = "Continued." if start else self.caption
            yield replace(self, panels=self.panels[start : start + size], caption=caption)


def short(text: str, length: int = 22) -> str:
    """A label on one line, with its middle left out if it is longer."""
    text = printable(text)
    if len(text) <= length:
        return text
    head = length // 2
    tail = length - head - 1
    return f"{text[:head]}…{text[-tail:]}"


def with_unit(label: str, unit: str | None) -> str:
    """A quantity over its unit, as the SI Brochure heads axes and columns."""
    if not unit:
        return label
    unit = short(unit, 20)
    return f"{label} / ({unit})" if "/" in unit or " " in unit else f"{label} / {unit}"
