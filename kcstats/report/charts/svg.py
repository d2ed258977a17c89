"""Write a chart as SVG for a page. Each panel is an image of its own, so a narrow window can stack them.

Marks that look the same share one path, which keeps the pages small. All text is escaped here.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from kcstats.report.charts.layout import LINE_HEIGHT, Layout, layout_of, shortened_to
from kcstats.report.charts.model import (
    FAINT,
    GRID,
    INK,
    Band,
    Bars,
    Boxes,
    Chart,
    Level,
    Line,
    Mark,
    Note,
    Panel,
    Pen,
)
from kcstats.report.charts.narrow import strips
from kcstats.report.wording import subscripted

WIDTH = 940
NARROW_WIDTH = 366  # the room on a phone whose screen is 390 pixels wide
_DASHES = {"--": "6 3", "-.": "7 3 2 3", ":": "2 3"}
# Each marker is a path from its centre, with the radius r and the diameter d. A dot is a line of length 0
# with round ends. A square cannot be drawn in that way, because some readers of PDF would leave it out.
_CROSSES = {"X": "m-{r}-{r} {d} {d}m0-{d}-{d} {d}", "P": "m-{r} 0h{d}m-{r}-{r}v{d}"}
_POLYGONS = {
    "s": "m-{r}-{r}h{d}v{d}h-{d}z",
    "^": "m0-{r} {r} {d}h-{d}z",
    "v": "m0 {r} {r}-{d}h-{d}z",
    ">": "m{r} 0-{d} {r}v-{d}z",
    "D": "m0-{r} {r} {r}-{r} {r}-{r}-{r}z",
}


def _stroke(path: str, pen: Pen, ends: str = "") -> str:
    """Return the element that draws a path with a pen. `ends` is the shape of the line's ends."""
    attributes = f'stroke="{pen.colour}" stroke-width="{pen.width:.3g}"'
    if pen.dash != "-":
        attributes += f' stroke-dasharray="{_DASHES[pen.dash]}"'
    if ends:
        attributes += f' stroke-linecap="{ends}"'
    return f'<path fill="none" {attributes} d="{path}"/>'


def _markers(places: Iterable[tuple[float, float]], pen: Pen) -> str:
    """Return the elements that draw the pen's marker at each of these places."""
    starts = dict.fromkeys(f"M{x:.0f} {y:.0f}" for x, y in places if math.isfinite(x + y))
    radius = round(2 * pen.size * {"X": 0.35, "s": 0.45}.get(pen.marker, 0.52)) / 2
    shape = (_CROSSES | _POLYGONS).get(pen.marker, "h0").format(r=f"{radius:g}", d=f"{2 * radius:g}")
    path = "".join(start + shape for start in starts)
    if pen.marker in _POLYGONS:
        paint = f'fill="#fff" stroke="{pen.colour}"' if pen.hollow else f'fill="{pen.colour}"'
        return f'<path {paint} d="{path}"/>'
    width, ends = pen.size, "round"
    if pen.marker in _CROSSES:
        width, ends = 0.27 * pen.size, "square" if pen.hollow else ""
    if pen.hollow:
        outline = _stroke(path, Pen(pen.colour, width + 1.2), ends)
        inside = _stroke(path, Pen("#fff", width - 1.2), ends)
        return outline + inside
    return _stroke(path, Pen(pen.colour, width), ends)


def _boxes(left: list[float], right: list[float], bottom: list[float], top: list[float], colour: str) -> str:
    """Return each box as a line that is as thick as the box is high. This takes half the bytes."""
    by_height: dict[float, list[str]] = {}
    for start, end, low, high in zip(left, right, bottom, top, strict=True):
        if math.isfinite(low + high):
            line = f"M{start:.0f} {(low + high) / 2:.0f}h{max(round(end) - round(start), 1)}"
            by_height.setdefault(round(low - high, 0), []).append(line)
    return "".join(_stroke("".join(lines), Pen(colour, height)) for height, lines in by_height.items())


def _polyline(places: Sequence[tuple[float, float]]) -> str:
    """Return the path through these places. It has a gap at each NaN."""
    path, joint = [], "M"
    is_smooth_curve = len(places) > 20 and all(math.isfinite(y) for _, y in places)
    digits = ".4g" if is_smooth_curve else ".0f"  # whole pixels would make a curve look rough
    for x, y in places:
        if math.isfinite(x + y):
            path.append(f"{joint}{x:{digits}} {y:{digits}}")
            joint = " "
        else:
            joint = "M"
    return "".join(path)


def _text(x: float, y: float, content: str, *, bold: bool = False, link: str = "", more: str = "") -> str:
    """Return an element of text. `content` must be escaped already, and `more` holds attributes."""
    weight = ' class="b"' if bold else ""
    text = f'<text x="{x:.0f}" y="{y:.0f}"{weight}{more}>{content}</text>'
    return f'<a href="{escape(link)}">{text}</a>' if link else text


def _label(text: str) -> str:
    return subscripted(text, '<tspan baseline-shift="-20%" font-size="80%">{}</tspan>')


class _Canvas:
    """The drawing area of a panel. Its coordinates are pixels from the top left corner."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.left, self.right = layout.left, layout.left + layout.x.length
        self.top, self.bottom = layout.top, layout.top + layout.y.length

    def x(self, values: ArrayLike) -> list[float]:
        """Return the horizontal pixel of each value."""
        return list((self.left + self.layout.x.pixels(values)).tolist())

    def y(self, values: ArrayLike) -> list[float]:
        """Return the vertical pixel of each value."""
        return list((self.bottom - self.layout.y.pixels(values)).tolist())

    def places(self, x: ArrayLike, y: ArrayLike) -> list[tuple[float, float]]:
        """Return the pixels of each point."""
        return list(zip(self.x(x), self.y(y), strict=True))

    def across(self, y: ArrayLike) -> str:
        """Return the path of a horizontal line across the panel at each value."""
        return "".join(f"M{self.left:.0f} {each:.0f}H{self.right:.0f}" for each in self.y(y))

    def mark(self, mark: Mark) -> Iterator[str]:
        """Yield the elements that draw a mark."""
        match mark:
            case Line(x, y, pen):
                places = self.places(x, y)
                if pen.width and len(places) > 1:
                    yield _stroke(_polyline(places), pen)
                if pen.marker and places:
                    yield _markers(places, pen)
            case Bars(x, middle, half_width, pen):
                shape = "M{0} {1}m-3 0h6m-3 0V{2}m-3 0h6" if mark.capped else "M{0} {1}V{2}"
                low, high = self.y(np.subtract(middle, half_width)), self.y(np.add(middle, half_width))
                bars = [bar for bar in zip(self.x(x), low, high, strict=True) if math.isfinite(sum(bar))]
                yield _stroke("".join(shape.format(*map(round, bar)) for bar in bars), pen)
            case Band(x, low, high, colour):
                around = self.places(x, low) + self.places(x, high)[::-1]
                yield f'<path fill="{colour}" d="{_polyline(around)}z"/>'
            case Boxes(left, right, bottom, top, colour):
                yield _boxes(self.x(left), self.x(right), self.y(bottom), self.y(top), colour)
            case Level(y, pen):
                yield _stroke(self.across(y), pen)
            case Note(x, y, text, colour, anchor, bold, link):
                more = f' fill="{colour}" text-anchor="{anchor}"'
                yield _text(self.x(x)[0], self.y(y)[0] + 4, escape(text), bold=bold, link=link, more=more)

    def grid(self, panel: Panel) -> Iterator[str]:
        """Yield the grid lines and the x axis, which lie behind the marks."""
        if panel.y.names is None:
            yield _stroke(self.across([tick.place for tick in self.layout.y_ticks]), Pen(GRID, 1))
        if panel.x.names is None:
            ticks = self.x([tick.place for tick in self.layout.x_ticks])
            path = "".join(f"M{x:.0f} {self.bottom:.0f}v4" for x in ticks)
            yield _stroke(path + self.across(self.layout.y.low), Pen(FAINT, 1))

    def labels(self, panel: Panel) -> Iterator[str]:
        """Yield the texts of the ticks, the headings, the axes and the title."""
        layout = self.layout
        yield '<g text-anchor="end">'
        for tick, y in zip(layout.y_ticks, self.y([tick.place for tick in layout.y_ticks]), strict=True):
            yield _text(self.left - 6, y + 4, escape(tick.text), bold=tick.bold, link=tick.link)
        yield '<g transform="rotate(-90)">' if layout.upright_names else '<g text-anchor="middle">'
        for tick, x in zip(layout.x_ticks, self.x([tick.place for tick in layout.x_ticks]), strict=True):
            place = (-self.bottom - 6, x + 4) if layout.upright_names else (x, self.bottom + LINE_HEIGHT + 4)
            yield _text(*place, escape(tick.text), bold=tick.bold, link=tick.link)
        yield '</g></g><g text-anchor="middle">'
        for heading in layout.headings:
            for above, line in enumerate(reversed(heading.text.split("\n"))):
                yield _text(self.x(heading.place)[0], self.top - 6 - above * LINE_HEIGHT, escape(line))
        if panel.x.label:
            yield _text((self.left + self.right) / 2, layout.height - 9, _label(panel.x.label))
        if panel.y.label:
            label = _label(shortened_to(panel.y.label, layout.y.length + 30))
            yield _text(-(self.top + self.bottom) / 2, 12, label, more=' transform="rotate(-90)"')
        yield "</g>"
        if panel.title:
            title = escape(shortened_to(panel.title, layout.x.length / 1.1))
            yield _text(self.left, 16, title, bold=True, more=f' fill="{INK}"')


def _panel(panel: Panel, width: int) -> str:
    canvas = _Canvas(layout_of(panel, width))
    elements = list(canvas.grid(panel))
    for mark in panel.marks:
        elements += canvas.mark(mark)
    elements += canvas.labels(panel)
    content = "".join(elements)
    return f'<svg viewBox="0 0 {width} {canvas.layout.height:.0f}">{content}</svg>'


def _legend_sign(pen: Pen) -> str:
    width = 26 if pen.width else 14
    line = _stroke("M0 7h26", pen) if pen.width else ""
    marker = _markers([(width / 2, 7)], pen) if pen.marker else ""
    return f'<svg width="{width}" height="14">{line}{marker}</svg>'


def figure(chart: Chart, *, lead: bool = False) -> Markup:
    """Return the HTML of a chart with its legend and caption.

    The lead figure of a page is drawn a second time for phones. The style sheet shows one of the two.
    """
    columns = min(chart.columns, len(chart.panels))
    wide = "\n".join(_panel(panel, WIDTH // columns) for panel in chart.panels)
    panels = f'<div class="panels across-{columns}">{wide}</div>'
    if lead:
        narrow = [strip for panel in chart.panels for strip in strips(panel, NARROW_WIDTH)]
        panels += f'<div class="panels narrow">{"".join(_panel(each, NARROW_WIDTH) for each in narrow)}</div>'
    keys = "".join(f"<li>{_legend_sign(pen)} {subscripted(label)}</li>" for label, pen in chart.legend)
    caption = subscripted(f"{chart.caption} Synthetic data." if chart.synthetic else chart.caption)
    return Markup(
        f'<figure><ul class="legend">{keys}</ul>\n{panels}\n<figcaption>{caption}</figcaption></figure>'
    )
