"""Draw a chart as a matplotlib figure, whose axes have the coordinates of the data."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from kcstats.report.charts.layout import FONT_SIZE, Layout, layout_of, number_text, shortened_to, text_width
from kcstats.report.charts.model import (
    FAINT,
    GREY,
    GRID,
    INK,
    Axis,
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
    Tick,
)
from kcstats.report.style import ShownFigure, legend, mark_synthetic, styled
from kcstats.report.wording import as_mathtext

PIXELS_PER_INCH = 96
_POINTS = 72 / PIXELS_PER_INCH  # matplotlib's sizes are in points, and ours are in pixels
_TEXT: dict[str, Any] = {"size": FONT_SIZE * _POINTS, "parse_math": False}
_LEGEND_ROW = 19


def _style(pen: Pen) -> dict[str, Any]:
    """Return a pen as the keyword arguments of a matplotlib line."""
    return {
        "color": pen.colour,
        "linewidth": pen.width * _POINTS,
        "linestyle": pen.dash if pen.width else "",
        "marker": pen.marker,
        "markersize": pen.size * _POINTS,
        "markerfacecolor": "white" if pen.hollow else pen.colour,
        "markeredgewidth": 1.0 if pen.hollow else 0,
        "solid_capstyle": "butt",
    }


def _draw_mark(axes: Axes, mark: Mark, order: float) -> None:
    match mark:
        case Line(x, y, pen):
            axes.plot(x, y, zorder=order, **_style(pen))
        case Bars(x, middle, half_width, pen):
            # One line with gaps is drawn much faster than a line for each bar.
            low, high = np.subtract(middle, half_width), np.add(middle, half_width)
            ends = np.column_stack([low, high, np.full(np.shape(low), np.nan)])
            style = _style(pen)
            if mark.capped:
                style.update(marker="_", markersize=5, markeredgewidth=0.9)
            axes.plot(np.repeat(x, 3), ends.ravel(), zorder=order, **style)
        case Band(x, low, high, colour):
            axes.fill_between(x, low, high, color=colour, linewidth=0, zorder=order)
        case Boxes(left, right, bottom, top, colour):
            corners = np.column_stack([left, bottom, right, bottom, right, top, left, top]).reshape(-1, 4, 2)
            axes.add_collection(PolyCollection(list(corners), facecolors=colour, linewidths=0, zorder=order))
        case Level(y, pen):
            axes.axhline(y, zorder=order, **_style(pen))
        case Note(x, y, text, colour, anchor, bold):
            side = {"start": "left", "middle": "center", "end": "right"}[anchor]
            weight = "bold" if bold else "normal"
            axes.text(x, y, text, color=colour, ha=side, va="center", weight=weight, zorder=order, **_TEXT)


def _set_text(text: Text, content: str) -> None:
    """Set the content of a text, with its subscripts lowered."""
    formula = as_mathtext(content)
    text.set(text=formula or content, parse_math=formula is not None)


def _label_axis(drawn: Any, axis: Axis, ticks: list[Tick], rotation: int = 0) -> None:
    """Give a matplotlib axis its label and its ticks."""
    tick_length = 3 if axis.names is None else 0
    drawn.set_tick_params(length=tick_length, color=FAINT, labelcolor=GREY, labelsize=_TEXT["size"])
    drawn.set_label_text("", color=GREY, **_TEXT)
    _set_text(drawn.label, axis.label)
    drawn.set_minor_locator(NullLocator())
    if axis.names is None and not axis.log:  # such ticks stay right if a user changes the limits
        drawn.set_major_locator(MaxNLocator(max(len(ticks), 3) + 2, steps=[1, 2, 5, 10]))
        drawn.set_major_formatter(FuncFormatter(lambda value, _: number_text(value)))
        return
    drawn.set_ticks([tick.place for tick in ticks], [tick.text for tick in ticks], rotation=rotation, **_TEXT)
    for label, tick in zip(drawn.get_ticklabels(), ticks, strict=True):
        if tick.bold:
            label.set(weight="bold", color=INK)


def _draw_panel(axes: Axes, panel: Panel, layout: Layout) -> None:
    for index, mark in enumerate(panel.marks):
        _draw_mark(axes, mark, 2 + index / len(panel.marks))
    axes.set(xscale="log" if layout.x.log else "linear", yscale="log" if layout.y.log else "linear")
    _label_axis(axes.xaxis, panel.x, layout.x_ticks, rotation=90 if layout.upright_names else 0)
    _label_axis(axes.yaxis, panel.y, layout.y_ticks)
    axes.set(xlim=(layout.x.low, layout.x.high), ylim=(layout.y.low, layout.y.high), axisbelow=True)
    axes.spines["left"].set_visible(False)
    axes.spines["bottom"].set(visible=panel.x.names is None, color=FAINT)
    axes.yaxis.set_tick_params(length=0)
    if panel.y.names is None:
        axes.yaxis.grid(color=GRID, linewidth=0.7)
    for heading in layout.headings:
        above: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        axes.text(heading.place, 1 + 3 / layout.y.length, heading.text, color=GREY, **above, **_TEXT)
    title = shortened_to(panel.title, layout.x.length / 1.15)
    axes.set_title(title, pad=(layout.top - 18) * _POINTS, weight="bold", color=INK, **_TEXT)


def _legend_columns(labels: list[str], width: float) -> int:
    """Return the largest number of columns in which the legend fits into the width."""
    widths = np.array([text_width(label) + 48 for label in labels])
    for columns in range(len(labels), 1, -1):
        if sum(column.max() for column in np.array_split(widths, columns)) <= width:
            return columns
    return 1


@styled
def plot(chart: Chart, width: float = 912) -> Figure:
    """Return the figure of a chart, without its caption. The width is in pixels."""
    columns = min(chart.columns, len(chart.panels))
    step = width / columns
    layouts = [layout_of(panel, step) for panel in chart.panels]
    heights = [
        max(layout.height for layout in layouts[start : start + columns])
        for start in range(0, len(layouts), columns)
    ]
    labels = [label for label, _ in chart.legend]
    legend_columns = _legend_columns(labels, width)
    above = _LEGEND_ROW * np.ceil(len(labels) / legend_columns) + 6
    total = above + sum(heights) + (14 if chart.synthetic else 0)
    figure = ShownFigure(figsize=(width / PIXELS_PER_INCH, total / PIXELS_PER_INCH))
    for index, (panel, layout) in enumerate(zip(chart.panels, layouts, strict=True)):
        row, column = divmod(index, columns)
        left = column * step + layout.left
        bottom = total - above - sum(heights[:row]) - layout.top - layout.y.length
        area = (left / width, bottom / total, layout.x.length / width, layout.y.length / total)
        _draw_panel(figure.add_axes(area), panel, layout)
    if labels:
        legend(figure, [Line2D([], [], **_style(pen)) for _, pen in chart.legend], labels, legend_columns)
        for text, label in zip(figure.legends[0].get_texts(), labels, strict=True):
            _set_text(text, label)
    if chart.synthetic:
        mark_synthetic(figure, 3 / total)
    return figure


@styled
def png(figure: Figure) -> bytes:
    """Return a figure as PNG, at a resolution for printing."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such a name
        figure.savefig(buffer, format="png", dpi=200, metadata={"Software": None})
    return buffer.getvalue()
