"""Describe a figure as plain data: its panels, their axes, and marks at the coordinates of the data.

Each figure is described once. The module `svg` writes it for a page in about a millisecond. The module
`plots` draws it with matplotlib, for Word and for notebooks. All sizes are in pixels.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from numpy.typing import ArrayLike

from kcstats.base.terminal import printable
from kcstats.stats.points import Bools, Floats

INK, GREY, FAINT, BAND, GRID = "#1b2430", "#5f6b7a", "#b4bcc7", "#e2e7ed", "#eceff3"
BLUE, LIGHT_BLUE, RED, AMBER = "#1d5fa8", "#a9c8e8", "#c2410c", "#e8b13c"

Marker = Literal["", "o", "s", "^", "v", ">", "D", "P", "X"]  # as matplotlib names them
Dash = Literal["-", "--", "-.", ":"]


@dataclass(frozen=True)
class Pen:
    """The look of a line and of its markers."""

    colour: str = INK
    width: float = 1.3  # of the line; 0 draws the markers alone
    dash: Dash = "-"
    marker: Marker = ""
    size: float = 7
    hollow: bool = False


def dots(colour: str = INK, marker: Marker = "o", size: float = 7, *, hollow: bool = False) -> Pen:
    """Return a pen that draws markers without a line."""
    return Pen(colour, width=0, marker=marker, size=size, hollow=hollow)


def swatch(colour: str) -> Pen:
    """Return the pen with which a legend shows a filled area."""
    return dots(colour, "s", 13)


# These are Okabe and Ito's colours. Each series also has its own marker and dash, for printing in grey.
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
    """A line, or its markers, or both. A NaN leaves a gap in the line."""

    x: ArrayLike
    y: ArrayLike
    pen: Pen


@dataclass(frozen=True)
class Bars:
    """Vertical error bars from middle − half_width to middle + half_width."""

    x: ArrayLike
    middle: ArrayLike
    half_width: ArrayLike
    pen: Pen

    @property
    def capped(self) -> bool:
        """Whether the bars end in short cross lines. Only thin bars do."""
        return self.pen.width < 2


@dataclass(frozen=True)
class Band:
    """A filled area between two curves."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: str = BAND


@dataclass(frozen=True)
class Boxes:
    """Filled rectangles of one colour."""

    left: ArrayLike
    right: ArrayLike
    bottom: ArrayLike
    top: ArrayLike
    colour: str = BAND


@dataclass(frozen=True)
class Level:
    """A horizontal line across the whole panel."""

    y: float
    pen: Pen = Pen(GREY, 0.8)


@dataclass(frozen=True)
class Note:
    """A line of text. Its vertical middle lies at y."""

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
    """A name or a number at a place on an axis."""

    place: float
    text: str
    bold: bool = False  # where names would overlap, the bold ones are kept
    link: str = ""


@dataclass(frozen=True)
class Axis:
    """The label and the limits of an axis."""

    label: str = ""
    names: Sequence[Tick] | None = None  # shown in place of numbers; an empty list hides the axis
    low: float | None = None  # None fits the limit to the marks
    high: float | None = None
    log: bool = False


@dataclass(frozen=True)
class Heading:
    """A name above a part of the x axis."""

    left: float
    right: float
    text: str


@dataclass(frozen=True)
class Panel:
    """One pair of axes with its marks. Later marks are drawn over earlier ones."""

    marks: Sequence[Mark]
    x: Axis
    y: Axis
    title: str = ""
    height: float = 200  # in pixels, without the labels
    headings: Sequence[Heading] = ()


@dataclass(frozen=True)
class Chart:
    """A whole figure, whose panels stand in rows of `columns`."""

    panels: Sequence[Panel]
    caption: str
    legend: Sequence[tuple[str, Pen]] = ()
    columns: int = 1
    synthetic: bool = False

    def in_parts(self, rows: int) -> Iterator["Chart"]:
        """Yield the chart in parts of at most this many rows of panels, so that each fits on paper."""
        size = rows * self.columns
        for start in range(0, len(self.panels), size):
            caption = "Continued." if start else self.caption
            yield replace(self, panels=self.panels[start : start + size], caption=caption)


def markers(x: Floats, y: Floats, kinds: Iterable[tuple[str, Bools, Pen]]) -> dict[str, Line]:
    """Return the markers of each kind of point that occurs, by its label.

    A kind is its label in the legend, the flags that say which points are of that kind, and its pen.
    """
    return {label: Line(x[chosen], y[chosen], pen) for label, chosen, pen in kinds if chosen.any()}


def short(text: str, length: int = 22) -> str:
    """Return a label on one line. If it is too long, its middle is left out."""
    text = printable(text)
    if len(text) <= length:
        return text
    head = length // 2
    tail = length - head - 1
    return f"{text[:head]}…{text[-tail:]}"


def with_unit(label: str, unit: str | None, longest: int = 20) -> str:
    """Return a label such as 'd / mg', in the form of the SI Brochure."""
    if not unit:
        return label
    unit = short(unit, longest)
    return f"{label} / ({unit})" if "/" in unit or " " in unit else f"{label} / {unit}"
