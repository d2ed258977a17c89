"""A chart as a matplotlib figure, with real axes at the data's coordinates."""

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

from kcstats.report.charts.frames import FONT, Frame, fitted, frame_of, number_text, text_width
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
from kcstats.report.style import legend, mark_synthetic, styled
from kcstats.report.symbols import as_mathtext

PIXELS_PER_INCH = 96
_POINTS = 72 / PIXELS_PER_INCH  # in a pixel
_TEXT: dict[str, Any] = {"size": FONT * _POINTS, "parse_math": False}
_LEGEND_ROW = 19


def _style(pen: Pen) -> dict[str, Any]:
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


def _draw(axes: Axes, mark: Mark, order: float) -> None:
    match mark:
        case Line(x, y, pen):
            axes.plot(x, y, zorder=order, **_style(pen))
        case Bars(x, middle, reach, pen):
            # One broken line draws far faster than a bar each.
            low, high = np.subtract(middle, reach), np.add(middle, reach)
            ends = np.column_stack([low, high, np.full(np.shape(low), np.nan)])
            caps: dict[str, Any] = (
                {"marker": "_", "markersize": 5, "markeredgewidth": 0.9} if mark.capped else {}
            )
            axes.plot(np.repeat(x, 3), ends.ravel(), zorder=order, **_style(pen) | caps)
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
    formula = as_mathtext(content)
    text.set(text=formula or content, parse_math=formula is not None)


def _mark_axis(drawn: Any, axis: Axis, ticks: list[Tick], rotation: int = 0) -> None:
    drawn.set_tick_params(
        length=3 * (axis.names is None), color=FAINT, labelcolor=GREY, labelsize=_TEXT["size"]
    )
    drawn.set_label_text("", color=GREY, **_TEXT)
    _set_text(drawn.label, axis.label)
    drawn.set_minor_locator(NullLocator())
    if axis.names is None and not axis.log:  # these follow a user who changes the limits
        drawn.set_major_locator(MaxNLocator(max(len(ticks), 3) + 2, steps=[1, 2, 5, 10]))
        drawn.set_major_formatter(FuncFormatter(lambda value, _: number_text(value)))
        return
    drawn.set_ticks([tick.place for tick in ticks], [tick.text for tick in ticks], rotation=rotation, **_TEXT)
    for label, tick in zip(drawn.get_ticklabels(), ticks, strict=True):
        if tick.bold:
            label.set(weight="bold", color=INK)


def _fill(axes: Axes, panel: Panel, frame: Frame) -> None:
    for index, mark in enumerate(panel.marks):
        _draw(axes, mark, 2 + index / len(panel.marks))
    axes.set(xscale="log" if frame.x.log else "linear", yscale="log" if frame.y.log else "linear")
    _mark_axis(axes.xaxis, panel.x, frame.x_ticks, rotation=90 * frame.upright_names)
    _mark_axis(axes.yaxis, panel.y, frame.y_ticks)
    axes.set(xlim=(frame.x.low, frame.x.high), ylim=(frame.y.low, frame.y.high), axisbelow=True)
    axes.spines["left"].set_visible(False)
    axes.spines["bottom"].set(visible=panel.x.names is None, color=FAINT)
    axes.yaxis.set_tick_params(length=0)
    if panel.y.names is None:
        axes.yaxis.grid(color=GRID, linewidth=0.7)
    for heading in frame.headings:
        above: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        axes.text(heading.place, 1 + 3 / frame.y.length, heading.text, color=GREY, **above, **_TEXT)
    title = fitted(panel.title, frame.x.length / 1.15)
    axes.set_title(title, pad=(frame.top - 18) * _POINTS, weight="bold", color=INK, **_TEXT)


def _legend_columns(labels: list[str], width: float) -> int:
    """As many as fit. matplotlib fills them one after the other."""
    widths = np.array([text_width(label) + 48 for label in labels])
    for columns in range(len(labels), 1, -1):
        if sum(column.max() for column in np.array_split(widths, columns)) <= width:
            return columns
    return 1


@styled
def plot(chart: Chart, width: float = 912) -> Figure:
    """The chart without its caption. The width is in pixels."""
    columns = min(chart.columns, len(chart.panels))
    step = width / columns
    frames = [frame_of(panel, step) for panel in chart.panels]
    heights = [
        max(frame.height for frame in frames[start : start + columns])
        for start in range(0, len(frames), columns)
    ]
    labels = [label for label, _ in chart.legend]
    legend_columns = _legend_columns(labels, width)
    above = _LEGEND_ROW * np.ceil(len(labels) / legend_columns) + 6
    total = above + sum(heights) + 14 * chart.synthetic
    figure = Figure(figsize=(width / PIXELS_PER_INCH, total / PIXELS_PER_INCH))
    for index, (panel, frame) in enumerate(zip(chart.panels, frames, strict=True)):
        row, column = divmod(index, columns)
        left = column * step + frame.left
        bottom = total - above - sum(heights[:row]) - frame.top - frame.y.length
        area = (left / width, bottom / total, frame.x.length / width, frame.y.length / total)
        _fill(figure.add_axes(area), panel, frame)
    if labels:
        legend(figure, [Line2D([], [], **_style(pen)) for _, pen in chart.legend], labels, legend_columns)
        for text, label in zip(figure.legends[0].get_texts(), labels, strict=True):
            _set_text(text, label)
    if chart.synthetic:
        mark_synthetic(figure, 3 / total)
    return figure


@styled
def png(figure: Figure) -> bytes:
    """At a resolution for print."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables beside the figure have the name
        figure.savefig(buffer, format="png", dpi=200, metadata={"Software": None})
    return buffer.getvalue()
