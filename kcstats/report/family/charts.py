"""The KCDB's graph of equivalence, and the diagram of a family's links."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from kcstats.base.progress import counted
from kcstats.report.charts.frames import fitted, on_one_scale
from kcstats.report.charts.model import (
    GREY,
    INK,
    RED,
    SERIES,
    Axis,
    Banner,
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
    dots,
    short,
    with_unit,
)
from kcstats.report.columns import column, flags, in_unit
from kcstats.report.database import Record, Records
from kcstats.report.family.data import Family, disagrees
from kcstats.report.family.tables import relative_unit
from kcstats.report.listings import even_parts
from kcstats.report.markup import Addresses
from kcstats.report.wording import listed, place_title
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.tables.frames import natural_key

_SLOTS = 48
_ROW, _BOX_WIDTH, _BOX_HEIGHT = 48, 200, 34


def member_pens(family: Family) -> dict[str, Pen]:
    """A colour and a marker for each member. They are paired anew after every six."""
    pens = {}
    for index, member in enumerate(family.lineage):
        turn, place = divmod(index, len(SERIES))
        pens[member["comparison"]] = dots(
            SERIES[place].colour, SERIES[(place + turn) % len(SERIES)].marker, 8
        )
    return pens


@dataclass(frozen=True)
class _OnOneScale:
    d: Floats
    u_d: Floats
    label: str


def _on_one_scale(family: Family, rows: Records) -> _OnOneScale:
    """Relative where a link is relative, since the members' artefacts then differ in size or in kind."""
    present = {row["comparison"] for row in rows}
    scales = {member["link_scale"] for member in family.lineage if member["comparison"] in present}
    if "relative" in scales and all(row["u_d_rel"] is not None for row in rows):
        unit = relative_unit(rows)
        d, u_d = (column(rows, name) / unit.size for name in ("d_rel", "u_d_rel"))
        return _OnOneScale(d, u_d, with_unit("relative D", unit.name))
    first_unit = rows[0]["unit"]
    d, u_d = (in_unit(rows, column(rows, name), first_unit) for name in ("d", "u_d"))
    return _OnOneScale(d, u_d, with_unit("D", first_unit))


def _graph_panels(family: Family, point: Records, threshold: float) -> Iterator[Panel]:
    pens, scaled = member_pens(family), _on_one_scale(family, point)
    for part in even_parts(range(len(point)), _SLOTS):
        marks: list[Mark] = [Level(0)]
        names, headings, start = [], [], 0.0
        for name, run in groupby(part, key=lambda index: point[index]["comparison"]):
            own = list(run)
            x, d = start + np.arange(len(own)), scaled.d[own]
            linking = flags(point, "linking")[own]
            marks += [
                Bars(x, d, COVERAGE_FACTOR * scaled.u_d[own], Pen(pens[name].colour, 1.2)),
                Line(x[~linking], d[~linking], pens[name]),
                Line(x[linking], d[linking], replace(pens[name], hollow=True)),
            ]
            names += [
                Tick(place, point[index]["lab"], disagrees(point[index], threshold))
                for place, index in zip(x, own, strict=True)
            ]
            headings.append(Banner(start - 0.5, x[-1] + 0.5, name))
            start = x[-1] + 1.7
        x_axis = Axis(names=names, low=-0.8, high=start - 0.9)
        yield Panel(marks, x_axis, Axis(scaled.label), place_title(point[0]), 240, headings)


def graph_of_equivalence(family: Family, points: Sequence[Records], threshold: float) -> Chart:
    """At some of `family.by_point`."""
    panels = [
        panel for point in points for panel in on_one_scale(list(_graph_panels(family, point, threshold)))
    ]
    rows = [row for point in points for row in point]
    present = {row["comparison"] for row in rows}
    legend = [(short(name, 30), pen) for name, pen in member_pens(family).items() if name in present]
    if any(row["linking"] for row in rows):
        legend.append(("linking lab", dots(INK, size=8, hollow=True)))
    caption = (
        "The graph of equivalence: each lab's D, with its expanded uncertainty U (k = 2), on the scale of "
        f"{family.name}. A name in bold disagrees with the reference value."
    )
    return Chart(panels, caption, legend, synthetic=family.synthetic)


def _link_notes(member: Record) -> list[str]:
    size = f"{counted(member['n_labs'], 'lab')}, {counted(member['n_points'], 'point')}"
    if not member["parent"]:
        return ["gives the reference value", size]
    if member["reason"] or not member["n_linked"]:
        return [f"not linked to {member['parent']}", member["reason"] or "the link holds at no point"]
    labs = listed(sorted(member["linking_labs"], key=natural_key), "lab")
    return [f"linked by {labs}", f"{member['link_scale']} scale; {size}"]


def links_diagram(family: Family, links: Addresses, width: float = 916) -> Chart:
    """Each member under its parent, a step further in. The coordinates are pixels."""
    pens, lineage = member_pens(family), family.lineage
    indent = min(64, 0.25 * width / max(1, *(member["depth"] for member in lineage)))
    corners = {
        member["comparison"]: (member["depth"] * indent, -row * _ROW) for row, member in enumerate(lineage)
    }
    marks: list[Mark] = []
    for member in lineage:
        name = member["comparison"]
        left, middle = corners[name]
        broken = bool(member["parent"]) and not member["n_linked"]
        if member["depth"]:
            stem, top = corners[member["parent"]][0] + min(18, indent / 3), corners[member["parent"]][1]
            pen = Pen(RED, 1.3, "--") if broken else Pen(GREY, 1.3)
            marks.insert(0, Line([stem, stem, left - 5], [top, middle, middle], pen))
            marks.append(Line([left - 5], [middle], dots(pen.colour, ">", 8)))
        right, (first, second) = left + _BOX_WIDTH, _link_notes(member)
        marks += [
            Boxes([left], [right], [middle - _BOX_HEIGHT / 2], [middle + _BOX_HEIGHT / 2], "#e9eff7"),
            Line([left + 18], [middle], pens[name]),
            Note(
                left + 32, middle, fitted(name, _BOX_WIDTH - 55), INK, "start", True, links.comparison(name)
            ),
            Note(right + 12, middle + 7, fitted(first, width - right - 20), RED if broken else INK, "start"),
            Note(right + 12, middle - 8, fitted(second, width - right - 20), GREY, "start"),
        ]
    height = len(lineage) * _ROW
    x_axis, y_axis = Axis(names=[], low=0, high=width), Axis(names=[], low=_ROW / 2 - height, high=_ROW / 2)
    caption = (
        "The links. Each arrow carries the reference value from a comparison to one that is linked to it."
    )
    return Chart([Panel(marks, x_axis, y_axis, height=height)], caption, synthetic=family.synthetic)
