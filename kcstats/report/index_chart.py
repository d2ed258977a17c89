"""The archive at a glance: how the results stand, by comparison and by lab."""

import numpy as np

from kcstats.report.charts.model import (
    AMBER,
    GREY,
    LIGHT_BLUE,
    RED,
    Axis,
    Boxes,
    Chart,
    Mark,
    Note,
    Panel,
    Tick,
    swatch,
)
from kcstats.report.columns import column
from kcstats.report.counts import N_FAILING, N_UNASSESSED, N_UNTESTED
from kcstats.report.database import Record, Records

_BARS = 12
_BAR_ROOM = 20
_SYNTHETIC = " *"
_COLOURS = {"disagree": RED, "not really tested": AMBER, "agree": LIGHT_BLUE, "not assessed": "#dfe3e8"}


def _worst_first(row: Record) -> tuple[bool, bool, float, float, int]:
    """Named labs go before anonymous ones, and measured data before invented ones."""
    n = row["n_results"]
    return bool(row.get("within")), row["synthetic"], -row[N_FAILING] / n, -row[N_UNTESTED] / n, -n


def _panel(rows: Records, noun: str, n_bars: int) -> Panel:
    drawn = sorted(rows, key=_worst_first)[:_BARS]
    n, failing, untested, unassessed = (
        column(drawn, name) for name in ("n_results", N_FAILING, N_UNTESTED, N_UNASSESSED)
    )
    shares = np.array([failing, untested, n - failing - untested - unassessed, unassessed]) / n
    y = -np.arange(len(drawn), dtype=float)
    marks: list[Mark] = [
        Boxes((end - share)[share > 0], end[share > 0], y[share > 0] - 0.34, y[share > 0] + 0.34, colour)
        for share, end, colour in zip(shares, shares.cumsum(axis=0), _COLOURS.values(), strict=True)
    ]
    names = []
    for row, place in zip(drawn, y, strict=True):
        marks.append(Note(1.03, place, f"{row[N_FAILING]:,} of {row['n_results']:,}", GREY, "start"))
        names.append(Tick(place, row["label"] + _SYNTHETIC * row["synthetic"], link=row["link"]))
    title = f"By {noun}" + (f": {len(drawn)} of {len(rows):,}" if len(drawn) < len(rows) else "")
    x_axis, y_axis = Axis(names=[], low=0, high=1.38), Axis(names=names, low=0.5 - n_bars, high=0.5)
    return Panel(marks, x_axis, y_axis, title, n_bars * _BAR_ROOM)


def overview_chart(comparisons: Records, labs: Records) -> Chart:
    """Each row has the counts of `fetch_counts`, `synthetic`, a `label` and a `link`."""
    n_bars = min(_BARS, max(len(comparisons), len(labs)))
    caption = (
        "The share of the results in each state, and the number that disagree. The largest shares come first."
    )
    panels = [_panel(comparisons, "comparison", n_bars), _panel(labs, "lab", n_bars)]
    if any(tick.text.endswith(_SYNTHETIC) for panel in panels for tick in panel.y.names or ()):
        caption += f"{_SYNTHETIC} Synthetic data, which come after measured ones."
    if any(row["within"] for row in labs):
        caption += " Anonymous labs come last."
    return Chart(panels, caption, [(label, swatch(colour)) for label, colour in _COLOURS.items()], columns=2)
