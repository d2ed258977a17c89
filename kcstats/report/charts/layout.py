"""Lay out a panel: find its limits, ticks and margins. SVG and matplotlib both use this layout."""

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

FONT_SIZE = 11.5
LINE_HEIGHT = 13  # the room that a line of text needs
_LONGEST_NAME = 26
_ROOM_FOR_ANY_NAME = 130  # with this many pixels, a long name is shortened and not turned upright
_BOLDER = 1.12  # bold text is this much wider
_PADDING = 0.06  # the share of the range of the marks that is added at each end


@lru_cache(maxsize=4096)
def text_width(text: str) -> float:
    """Return the width of a text in pixels. It is a generous guess, since the reader's font is not known."""
    ems = 0.0
    for letter in text:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "…%MWmw":
            ems += 1
        elif letter in " .,:;iljtfrI()-/|":
            ems += 0.38
        else:
            ems += 0.7 if letter.isupper() else 0.63
    return FONT_SIZE * ems


def shortened_to(text: str, width: float) -> str:
    """Return the text, shortened if it is wider than this many pixels."""
    text = short(text, 200)
    if text_width(text) <= width:
        return text
    return short(text, max(3, int(len(text) * width / text_width(text)) - 1))


def number_text(value: float) -> str:
    """Return the number of a tick, without the rounding errors of binary fractions."""
    if value == 0 or 1e-4 <= abs(value) < 1e7:
        text = f"{value:z.13g}"
    else:
        digits, _, power = f"{value:.12e}".partition("e")
        text = f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
    return text.replace("-", "−")


def spans_decades(values: Sequence[float]) -> bool:
    """Return whether these sorted values need a logarithmic axis, since they crowd at its start."""
    smallest, median, largest = values[0], values[len(values) // 2], values[-1]
    return smallest > 0 and largest > 10 * smallest and median < largest / 3


@dataclass(frozen=True)
class Scale:
    """The limits of an axis, and its length."""

    low: float
    high: float
    log: bool
    length: float  # in pixels

    def pixels(self, values: ArrayLike) -> Floats:
        """Return the distance of each value from the low end, in pixels."""
        places = np.atleast_1d(np.asarray(values, dtype=float))
        if self.log:
            shares = np.log(places / self.low) / math.log(self.high / self.low)
        else:
            shares = (places - self.low) / (self.high - self.low)
        return np.asarray(shares * self.length)

    def round_ticks(self, room: float) -> list[Tick]:
        """Return ticks at round numbers, which lie at least about `room` pixels apart."""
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
class Layout:
    """The plotting area of a panel, with the margins around it in pixels."""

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
        """The height of the panel with its margins."""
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
            yield from (np.subtract(mark.middle, mark.half_width), np.add(mark.middle, mark.half_width))
        elif isinstance(mark, Band):
            yield from (mark.low, mark.high)
        elif isinstance(mark, Boxes):
            yield from (mark.bottom, mark.top)


def _scale(axis: Axis, extents: Iterator[ArrayLike], length: float) -> Scale:
    """Return the scale of an axis. A limit that the axis does not state is fitted to the extents."""
    if axis.low is not None and axis.high is not None:
        return Scale(axis.low, axis.high, axis.log, length)
    values = np.hstack([[], *extents]).astype(float)
    values = values[np.isfinite(values)]
    if axis.log:
        values = np.log(values[values > 0])
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if axis.low is not None and not axis.log:
        low = axis.low
    spread = high - low
    padding = _PADDING * spread
    if spread <= 1e-12 * abs(high):  # all marks lie at one value
        padding = 0.1 * abs(high) or 1.0
    low, high = low - padding, high + padding
    if axis.log:
        low, high = math.exp(low), math.exp(high)
    return Scale(low if axis.low is None else axis.low, high, axis.log, length)


def on_one_scale(panels: Sequence[Panel]) -> list[Panel]:
    """Return the panels with the same limits on their y axes."""
    extents = (extent for panel in panels for extent in _y_extents(panel))
    shared = _scale(panels[0].y, extents, 1)
    return [replace(panel, y=replace(panel.y, low=shared.low, high=shared.high)) for panel in panels]


def _spaced(ticks: Sequence[Tick], scale: Scale, room: float) -> list[Tick]:
    """Return as many of the ticks as can stay `room` pixels apart. The bold ones are kept first."""
    pixels = scale.pixels([tick.place for tick in ticks]).tolist()
    kept: list[int] = []
    for index in sorted(range(len(ticks)), key=lambda index: not ticks[index].bold):
        if all(abs(pixels[index] - pixels[other]) >= room for other in kept):
            kept.append(index)
    return [ticks[index] for index in sorted(kept)]


def _shortened(names: Sequence[Tick], longest: int = _LONGEST_NAME) -> list[Tick]:
    """Return shortened names. If they would become equal, the words that all share are left out first."""
    texts = [tick.text for tick in names]
    if len({short(text, longest) for text in texts}) < len(set(texts)):
        words = [text.split() for text in texts if len(text) > longest]
        shared = {word for word in words[0] if all(word in others for others in words)}
        texts = [_without(text, shared) if len(text) > longest else text for text in texts]
    return [replace(tick, text=short(text, longest)) for tick, text in zip(names, texts, strict=True)]


def _without(text: str, words: set[str]) -> str:
    """Return the text with … in place of these words."""
    runs = groupby(text.split(), key=lambda word: word in words)
    return " ".join("…" if left_out else " ".join(run) for left_out, run in runs)


def _widest(ticks: Sequence[Tick]) -> float:
    return max((text_width(tick.text) * (_BOLDER if tick.bold else 1) for tick in ticks), default=0)


def _headings(panel: Panel, x: Scale) -> Iterator[Tick]:
    """Yield the headings that have room, each as a tick at its middle. A long one breaks at a comma."""
    for heading in panel.headings:
        left, right = x.pixels([heading.left, heading.right])
        room, wanted = right - left + 4, text_width(heading.text)
        if room >= min(wanted, 40):
            lines = [heading.text] if wanted <= room else heading.text.rsplit(", ", 1)
            yield Tick(
                (heading.left + heading.right) / 2, "\n".join(shortened_to(line, room) for line in lines)
            )


def _x_ticks(axis: Axis, scale: Scale) -> tuple[list[Tick], bool]:
    """Return the ticks that have room on an x axis, and whether their names must stand upright."""
    if axis.names is None:
        numbers = scale.round_ticks(70)
        return _spaced(numbers, scale, _widest(numbers) + 10), False
    names = _shortened(axis.names)
    gaps = np.diff(scale.pixels([tick.place for tick in names]))
    room = float(gaps.min(initial=scale.length))
    if room >= _ROOM_FOR_ANY_NAME:
        names = [replace(tick, text=shortened_to(tick.text, (room - 6) / _BOLDER)) for tick in names]
    if len(_spaced(names, scale, _widest(names) + 4)) == len(names):
        return names, False
    return _spaced(names, scale, LINE_HEIGHT - 2), True


def layout_of(panel: Panel, width: float) -> Layout:
    """Return the layout of a panel that is this many pixels wide."""
    y = _scale(panel.y, _y_extents(panel), panel.height)
    if panel.y.names is None:
        y_ticks = y.round_ticks(36)
    else:
        longest = min(_LONGEST_NAME, int(width / 18))  # on a phone, names must leave room for the marks
        y_ticks = _spaced(_shortened(panel.y.names, longest), y, LINE_HEIGHT - 2)
    left = _widest(y_ticks) + (30 if panel.y.label else 10)
    if panel.y.names is None:
        left = max(left, 66)  # so that panels above each other line up

    x = _scale(panel.x, _x_extents(panel), width - left - 14)
    x_ticks, upright_names = _x_ticks(panel.x, x)
    below: float = 32 if panel.x.label else 14
    if x_ticks:
        below += _widest(x_ticks) if upright_names else LINE_HEIGHT

    headings = list(_headings(panel, x))
    n_heading_lines = max((heading.text.count("\n") + 1 for heading in headings), default=0)
    top = (28 if panel.title else 8) + (LINE_HEIGHT + 2) * n_heading_lines
    return Layout(x, y, x_ticks, y_ticks, upright_names, headings, left, top, below)
