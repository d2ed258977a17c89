"""The graph of equivalence, with the labs' own uncertainties beside it (Wright's figure 5)."""

from collections.abc import Collection, Iterator
from itertools import groupby

import numpy as np

from kcstats.report.charts.frames import on_one_scale
from kcstats.report.charts.model import (
    BAND,
    GREY,
    INK,
    LIGHT_BLUE,
    RED,
    Axis,
    Banner,
    Bars,
    Boxes,
    Chart,
    Level,
    Line,
    Mark,
    Panel,
    Pen,
    Tick,
    dots,
    short,
    swatch,
    with_unit,
)
from kcstats.report.columns import column, flags
from kcstats.report.comparison.data import Comparison
from kcstats.report.database import Records
from kcstats.report.listings import even_parts
from kcstats.report.wording import place_title, series_label, set_point_label
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats

SLOTS = 44  # results side by side in one panel
_LIKE_SCALE = 5  # points whose spreads differ by more than this factor do not share a panel
_DEVIATION, _OWN = Pen(INK, 1.2), Pen(LIGHT_BLUE, 7)


def _result_dots(x: Floats, y: Floats, results: Records) -> dict[str, Line]:
    """The results' markers by their meaning: a cross fails A, and an open one is not in the reference."""
    fails = flags(results, "fails")
    assessed = flags(results, "assessed")
    passes = assessed & ~fails
    inside = (flags(results, "included")) | (flags(results, "published"))
    kinds = {
        "agrees": (passes & inside, dots()),
        "disagrees": (fails & inside, dots(RED, "X", 11)),
        "not in the reference": (passes & ~inside, dots(hollow=True)),
        "disagrees, not in the reference": (fails & ~inside, dots(RED, "X", 11, hollow=True)),
        "not assessed": (~assessed, dots(GREY, "P", 9)),
    }
    return {label: Line(x[chosen], y[chosen], pen) for label, (chosen, pen) in kinds.items() if chosen.any()}


def _slots(point: Records) -> float:
    """With room for the point's name."""
    return max(len(point) + 1, len(short(set_point_label(point[0]))) / 2.2)


def _fits(row: list[Records], point: Records, slots: int) -> bool:
    first = row[0]
    spreads = [
        max(abs(result["d"]) + COVERAGE_FACTOR * result["u_x_used"] for result in part)
        for part in (first, point)
    ]
    alike = all(first[0][name] == point[0][name] for name in ("unit", "artefact", "condition"))
    return (
        alike and max(spreads) < _LIKE_SCALE * min(spreads) and sum(map(_slots, (*row, point))) <= slots + 1
    )


def rows_of_points(
    comparison: Comparison, points: Collection[int], slots: int = SLOTS
) -> list[list[Records]]:
    """Points share a row while they fit, and have one unit and a like scale. A large point takes several."""
    rows: list[list[Records]] = []
    for point in sorted(points):
        assessed = [result for result in comparison.by_point[point] if result["u_d"] is not None]
        for part in even_parts(assessed, slots):
            if rows and _fits(rows[-1], part, slots):
                rows[-1].append(part)
            else:
                rows.append([part])
    return rows


def _panel(row: list[Records], height: float, legend: dict[str, Pen]) -> Panel:
    """Adds the signs that it uses to the legend."""
    widths = np.array([_slots(point) for point in row])
    right = np.cumsum(widths)
    left = right - widths
    x = np.concatenate(
        [
            centre + np.arange(len(point)) - (len(point) - 1) / 2
            for centre, point in zip((left + right) / 2, row, strict=True)
        ]
    )
    results = [result for point in row for result in point]
    first, d = results[0], column(results, "d")
    marks: list[Mark] = [Level(0)]
    if not first["published"]:  # which has neither a reference of ours nor the lab's own uncertainty
        band = COVERAGE_FACTOR * column([point[0] for point in row], "u_ref")
        own = Bars(x, d, COVERAGE_FACTOR * column(results, "u_base"), _OWN)
        marks = [Boxes(left + 0.15, right - 0.15, -band, band), Level(0), own]
        legend |= {"±2 u_base, the lab's own": _OWN, "reference ±2 u_ref": swatch(BAND)}
    markers = _result_dots(x, d, results)
    legend |= {label: line.pen for label, line in markers.items() if label != "agrees"}
    marks += [Bars(x, d, COVERAGE_FACTOR * column(results, "u_d"), _DEVIATION), *markers.values()]

    names = [Tick(at, result["who"], result["fails"]) for at, result in zip(x, results, strict=True)]
    margin = max(0, 6 - right[-1]) / 2
    headings = [
        Banner(start, end, set_point_label(point[0]))
        for start, end, point in zip(left, right, row, strict=True)
    ]
    return Panel(
        marks,
        Axis(names=names, low=-margin, high=right[-1] + margin),
        Axis(with_unit("d", first["unit"])),
        title=place_title(first) if len(row) == 1 else series_label(first),
        height=height,
        headings=headings if len(row) > 1 else (),
    )


def _panels(rows: list[list[Records]], legend: dict[str, Pen]) -> Iterator[Panel]:
    """A point that takes several rows keeps one scale."""
    height = 250 if len(rows) == 1 else 140
    for _, run in groupby(rows, key=lambda row: row[0][0]["point_index"]):
        yield from on_one_scale([_panel(row, height, legend) for row in run])


def equivalence_chart(comparison: Comparison, points: Collection[int], slots: int = SLOTS) -> Chart | None:
    """Each d with 2·u_d and 2·u_base, over the reference's band. None if no result there is assessed."""
    rows = rows_of_points(comparison, points, slots)
    if not rows:
        return None
    legend = {"d ± 2 u_d": _DEVIATION}
    panels = list(_panels(rows, legend))
    caption = "Degrees of equivalence. A thin bar that crosses zero means |En| ≤ 1."
    if _OWN in legend.values():
        caption += " A thick bar is the lab's own uncertainty alone."
    if len(points) < len(comparison.by_point):
        caption += (
            f" Drawn are the {len(points)} of {len(comparison.by_point):,} points with the largest |En|."
        )
    return Chart(panels, caption, list(legend.items()), synthetic=comparison.synthetic)
