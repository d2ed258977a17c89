"""Give all matplotlib figures one look. They are made without pyplot, and so change no global setting."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from kcstats.report.charts import model
from kcstats.report.charts.model import GREY

P = ParamSpec("P")
T = TypeVar("T")
WIDTH = 9.5  # inches
SERIES = [{"color": pen.colour, "marker": pen.marker, "linestyle": pen.dash} for pen in model.SERIES]
# matplotlib's own font has no Chinese, Japanese or Korean letters. It takes them from these, if installed.
_WIDE_FONTS = {"Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Arial Unicode MS"}
_SETTINGS: Any = {
    "text.parse_math": False,  # a lab may be called $\frac{$
    "font.size": 9,
    "font.family": ["sans-serif", *sorted(_WIDE_FONTS & set(fontManager.get_font_names()))],
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # to place a title by itself, matplotlib would lay out every axis twice
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "lines.markersize": 4,
    "lines.linewidth": 1.1,
    "svg.fonttype": "none",
    "svg.hashsalt": "kcstats",
}


class ShownFigure(Figure):
    """A figure that a notebook shows by itself. A plain one needs pyplot, or `%matplotlib inline`."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    """Return the function wrapped so that it draws under the shared settings."""

    @wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> T:
        with matplotlib.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return in_style


def panels(
    count: int, columns: int, height: float, *, top: float = 0.65, below: float = 0.7, synthetic: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` empty panels, and the panels. All sizes are in inches.

    The margins are fixed, which is several times faster than letting matplotlib find them.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    total = top + rows * (height + below) - 0.15
    figure = ShownFigure(figsize=(WIDTH, total))
    step = (WIDTH - 0.15) / columns
    axes = []
    for index in range(count):
        row, column = divmod(index, columns)
        bottom = total - top - height - row * (height + below)
        each = figure.add_axes(
            ((0.8 + column * step) / WIDTH, bottom / total, (step - 0.8) / WIDTH, height / total)
        )
        each.yaxis.set_major_locator(MaxNLocator(5))
        each.xaxis.set_major_locator(MaxNLocator(6))
        axes.append(each)
    if synthetic:
        mark_synthetic(figure, 0.03 / total)
    return figure, axes


def mark_synthetic(figure: Figure, bottom: float) -> None:
    """Write 'synthetic data' at the right edge. `bottom` is a share of the figure's height."""
    figure.text(0.995, bottom, "synthetic data", ha="right", va="bottom", color=GREY, style="italic")


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int = 8) -> None:
    """Draw one legend above all the panels."""
    # The texts are set afterwards: matplotlib drops a label that starts with an underscore.
    drawn = figure.legend(
        handles, ["x"] * len(labels), loc="upper center", ncols=columns, borderaxespad=0.2, columnspacing=1.4
    )
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(label)


def plain_log(axes: Axes, ticks: Sequence[float]) -> None:
    """Make the x axis logarithmic, with ticks such as 50 and 200 in place of powers of ten."""
    axes.set_xscale("log")
    axes.set_xticks(ticks)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def data_url(figure: Figure) -> str:
    """Return a figure as the address of an SVG image. As an image, nothing in it can act on the page."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
