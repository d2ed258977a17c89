"""Cut a panel into strips that can be read on a phone. Each strip shows a part of the names on the x axis."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kcstats.report.charts.layout import LINE_HEIGHT, layout_of, on_one_scale, text_width
from kcstats.report.charts.model import Band, Bars, Boxes, Heading, Level, Line, Mark, Note, Panel
from kcstats.report.listings import even_parts

_MOST_STRIPS = 4  # with more names than these hold, the layout leaves out some of the names that are not bold


def strips(panel: Panel, width: float) -> list[Panel]:
    """Return the panel in as many strips of this width as its names and numbers need."""
    if not panel.x.names:
        return [panel]
    names = sorted(panel.x.names, key=lambda tick: tick.place)
    scale = layout_of(panel, width).x
    notes = [text_width(mark.text) + 4 for mark in panel.marks if isinstance(mark, Note)]
    closest = np.diff(scale.pixels([tick.place for tick in names])).min(initial=scale.length)
    n_strips = math.ceil(max([LINE_HEIGHT - 1, *notes]) / max(closest, 1))
    if n_strips == 1:
        return [panel]

    (panel,) = on_one_scale([panel])
    parts = even_parts(names, math.ceil(len(names) / min(n_strips, _MOST_STRIPS)))
    cuts = [(before[-1].place + after[0].place) / 2 for before, after in pairwise(parts)]
    limits = pairwise([scale.low, *cuts, scale.high])
    return [
        replace(
            panel,
            marks=list(_marks_between(panel, low, high)),
            x=replace(panel.x, names=part, low=low, high=high),
            headings=[
                Heading(max(each.left, low), min(each.right, high), each.text)
                for each in panel.headings
                if each.left < part[-1].place + 0.5 and each.right > part[0].place - 0.5
            ],
        )
        for part, (low, high) in zip(parts, limits, strict=True)
    ]


def _marks_between(panel: Panel, low: float, high: float) -> Iterator[Mark]:
    """Yield the parts of the panel's marks that lie between two values of x."""
    for mark in panel.marks:
        match mark:
            case Level():
                yield mark
            case Note() if low <= mark.x < high:
                yield mark
            case Boxes():
                left, right = np.clip(mark.left, low, high), np.clip(mark.right, low, high)
                # A box whose top is NaN is not drawn.
                yield replace(mark, left=left, right=right, top=np.where(left < right, mark.top, np.nan))
            case Line() | Bars() if isinstance(mark, Bars) or mark.pen.marker:
                x = np.asarray(mark.x, dtype=float)
                yield replace(mark, x=np.where((low <= x) & (x < high), x, np.nan))
            case Line() | Band():  # a level line or a band is cut off at the ends of the strip
                yield replace(mark, x=np.clip(mark.x, low, high))
