"""Where a panel's parts go: limits, ticks and margins, the same for both ways of drawing."""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from kcstats.report.charts.model import Axis, Band, Bars, Boxes, Level, Line, Panel, Tick, short
from kcstats.stats.points import Floats

FONT = 11.5
LINE = 13  # the room that a line of that text needs
_LONGEST_NAME = 26
_ROOM_FOR_ANY_NAME = 130  # with so much, a name is shortened and not turned upright
_BOLDER = 1.12  # the width of bold text over that of plain
_PADDING = 0.06  # of the marks' range, at each end


@lru_cache(maxsize=4096)
def text_width(text: str) -> float:
    """A generous guess, since the reader's font is not known."""
    ems = 0.0
    for letter in text:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "…%MWmw":
            ems += 1
        elif letter in " .,:;iljtfrI()-/|":
            ems += 0.38
        else:
            ems += 0.7 if letter.isupper() else 0.63
    return FONT * ems


def fitted(text: str, width: float) -> str:
    """The text, shortened to the width."""
    text = short(text, 200)
    if text_width(text) <= width:
        return text
    return short(text, max(3, int(len(text) * width / text_width(text)) - 1))


def number_text(value: float) -> str:
    """A tick's number, without the noise of binary fractions."""
    text = f"{value + 0:.13g}" if 1e-4 <= abs(value) < 1e7 else f"{value + 0:.12e}"
    if "e" in text:
        digits, _, power = text.partition("e")
        text = f"{digits.rstrip('0').rstrip('.')}e{int(power)}" if value else "0"
    return text.replace("-", "−")


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    log: bool
    length: float  # in pixels

    def pixels(self, values: ArrayLike) -> Floats:
        """The distance from the low end."""
        places = np.atleast_1d(np.asarray(values, dtype=float))
        if self.log:
            shares = np.log(places / self.low) / math.log(self.high / self.low)
        else:
            shares = (places - self.low) / (self.high - self.low)
        return np.asarray(shares * self.length)

    def round_ticks(self, room: float) -> list[Tick]:
        """Round numbers that lie about `room` pixels apart, or further."""
        count = max(self.length / room, 2)
        if self.log and self.high > 5 * self.low:
            decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            digits = (1, 2, 5) if 3 * math.log10(self.high / self.low) <= count + 1 else (1,)
            places = [digit * 10.0**decade for decade in decades for digit in digits]
        else:
            least = (self.high - self.low) / count
            decade = 10.0 ** math.floor(math.log10(least))
            step = next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= 0.8 * least)
            places = [n * step for n in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        return [Tick(place, number_text(place)) for place in places if self.low <= place <= self.high]


@dataclass(frozen=True)
class Frame:
    """A panel's plotting area, with the margins around it."""

    x: Scale
    y: Scale
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    upright_names: bool
    headings: list[Tick]  # of one or two lines
    left: float
    top: float
    below: float

    @property
    def height(self) -> float:
        return self.top + self.y.length + self.below


def _x_extents(panel: Panel) -> Iterator[ArrayLike]:
    for mark in panel.marks:
        if isinstance(mark, Line | Bars | Band):
            yield mark.x
        elif isinstance(mark, Boxes):
            yield from (mark.left, mark.right)


def _y_extents(panel: Panel) -> Iterator[ArrayLike]:
    for mark in panel.marks:
        if isinstance(mark, Line | Level):
            yield mark.y
        elif isinstance(mark, Bars):
            yield from (np.subtract(mark.middle, mark.reach), np.add(mark.middle, mark.reach))
        elif isinstance(mark, Band):
            yield from (mark.low, mark.high)
        elif isinstance(mark, Boxes):
            yield from (mark.bottom, mark.top)


def _scale(axis: Axis, extents: Iterator[ArrayLike], length: float) -> Scale:
    if axis.low is not None and axis.high is not None:
        return Scale(axis.low, axis.high, axis.log, length)
    values = np.concatenate([[], *(np.ravel(np.asarray(each, dtype=float)) for each in extents)])
    values = values[np.isfinite(values)]
    if axis.log:
        values = np.log(values[values > 0])
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if axis.low is not None and not axis.log:
        low = axis.low
    spread = high - low
    padding = _PADDING * spread if spread > 1e-12 * abs(high) else 0.1 * abs(high) or 1.0
    low, high = low - padding, high + padding
    if axis.log:
        low, high = math.exp(low), math.exp(high)
    return Scale(low if axis.low is None else axis.low, high, axis.log, length)


def on_one_scale(panels: Sequence[Panel]) -> list[Panel]:
    """The panels with the same limits of y."""
    extents = (extent for panel in panels for extent in _y_extents(panel))
    shared = _scale(panels[0].y, extents, 1)
    return [replace(panel, y=replace(panel.y, low=shared.low, high=shared.high)) for panel in panels]


def _spaced(ticks: Sequence[Tick], scale: Scale, room: float) -> list[Tick]:
    """As many of the ticks as stay `room` pixels apart, the bold ones first."""
    pixels = scale.pixels([tick.place for tick in ticks]).tolist()
    kept: list[int] = []
    for index in sorted(range(len(ticks)), key=lambda index: not ticks[index].bold):
        if all(abs(pixels[index] - pixels[other]) >= room for other in kept):
            kept.append(index)
    return [ticks[index] for index in sorted(kept)]


def _shortened(names: Sequence[Tick]) -> list[Tick]:
    """If long names would become the same, the words that all of them share are left out first."""
    texts = [tick.text for tick in names]
    if len({short(text, _LONGEST_NAME) for text in texts}) < len(set(texts)):
        words = [text.split() for text in texts if len(text) > _LONGEST_NAME]
        shared = {word for word in words[0] if all(word in others for others in words)}
        texts = [_without(text, shared) if len(text) > _LONGEST_NAME else text for text in texts]
    return [replace(tick, text=short(text, _LONGEST_NAME)) for tick, text in zip(names, texts, strict=True)]


def _without(text: str, words: set[str]) -> str:
    runs = groupby(text.split(), key=lambda word: word in words)
    return " ".join("…" if left_out else " ".join(run) for left_out, run in runs)


def _widest(ticks: Sequence[Tick]) -> float:
    return max((text_width(tick.text) * (_BOLDER if tick.bold else 1) for tick in ticks), default=0)


def _headings(panel: Panel, x: Scale) -> Iterator[Tick]:
    """Those that have room, each at the middle of its stretch. A long one breaks at its last comma."""
    for heading in panel.headings:
        left, right = x.pixels([heading.left, heading.right])
        room, wanted = right - left + 4, text_width(heading.text)
        if room >= min(wanted, 40):
            lines = [heading.text] if wanted <= room else heading.text.rsplit(", ", 1)
            yield Tick((heading.left + heading.right) / 2, "\n".join(fitted(line, room) for line in lines))


def frame_of(panel: Panel, width: float) -> Frame:
    """The panel laid out in that many pixels."""
    y = _scale(panel.y, _y_extents(panel), panel.height)
    y_ticks = y.round_ticks(36) if panel.y.names is None else _spaced(_shortened(panel.y.names), y, LINE - 2)
    left = _widest(y_ticks) + 10 + 20 * bool(panel.y.label)
    if panel.y.names is None:
        left = max(left, 66)  # so that stacked panels line up
    x = _scale(panel.x, _x_extents(panel), width - left - 14)

    upright = False
    if panel.x.names is None:
        x_ticks = x.round_ticks(70)
        x_ticks = _spaced(x_ticks, x, _widest(x_ticks) + 10)
    else:
        names = _shortened(panel.x.names)
        room = float(np.diff(x.pixels([tick.place for tick in names])).min(initial=x.length))
        if room >= _ROOM_FOR_ANY_NAME:
            names = [replace(tick, text=fitted(tick.text, (room - 6) / _BOLDER)) for tick in names]
        x_ticks = _spaced(names, x, _widest(names) + 4)
        if upright := len(x_ticks) < len(names):
            x_ticks = _spaced(names, x, LINE - 2)
    names_height = _widest(x_ticks) if upright else LINE * bool(x_ticks)
    headings = list(_headings(panel, x))
    heading_lines = max((heading.text.count("\n") + 1 for heading in headings), default=0)
    return Frame(
        x,
        y,
        x_ticks,
        y_ticks,
        upright,
        headings,
        left,
        top=8 + 20 * bool(panel.title) + (LINE + 2) * heading_lines,
        below=names_height + 14 + 18 * bool(panel.x.label),
    )
