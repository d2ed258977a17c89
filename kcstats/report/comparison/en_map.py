"""The map of En by lab and point, which shows a comparison of many points at a glance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from kcstats.report.charts.frames import LINE
from kcstats.report.charts.model import (
    BLUE,
    GREY,
    INK,
    LIGHT_BLUE,
    RED,
    Axis,
    Banner,
    Boxes,
    Chart,
    Line,
    Mark,
    Note,
    Panel,
    Pen,
    Tick,
    dots,
    swatch,
)
from kcstats.report.comparison.curve_chart import curve_chart, has_one_curve
from kcstats.report.comparison.data import Comparison
from kcstats.report.comparison.equivalence_chart import SLOTS, equivalence_chart, rows_of_points
from kcstats.report.database import Record, Records
from kcstats.report.listings import fixed
from kcstats.report.wording import series_label, set_point_label
from kcstats.tables.frames import natural_key

_MOST_POINTS = 150
_MAP_WIDTH = 760  # about, beside its labels
_ROOM_FOR_A_NUMBER = 58
_SHADES = (BLUE, LIGHT_BLUE, "#e6e9ee", "#f6c9a6", RED)


@dataclass(frozen=True)
class _Grid:
    """Where each result lies. The points run across, unless the labs are many, and more than they."""

    x: Axis
    y: Axis
    places: list[tuple[float, float]]
    headings: list[Banner]


def _shade(result: Record, threshold: float) -> int:
    """An index of `_SHADES`. The verdict itself decides the outer ones, so rounding cannot contradict it."""
    steps = 2 if result["fails"] else int(abs(result["en"]) > threshold / 2)
    return 2 + (steps if result["en"] > 0 else -steps)


def _grid(points: Sequence[Records]) -> _Grid:
    results = [result for point in points for result in point]
    failing = {result["who"] for result in results if result["fails"]}
    labs = sorted({result["who"] for result in results}, key=natural_key)
    lab_places = {who: float(index) for index, who in enumerate(labs)}
    lab_names = [Tick(lab_places[who], who, who in failing) for who in labs]

    series = [list(run) for _, run in groupby(points, key=lambda point: series_label(point[0]))]
    points_across = len(labs) <= max(len(points), 12)
    headed = points_across and len(series) <= min(12, len(points) / 2)
    point_places, point_names, headings, place = {}, [], [], 0.0
    for run in series:
        if headed and (heading := series_label(run[0][0])):
            headings.append(Banner(place - 0.5, place + len(run) - 0.5, heading))
        for point in run:
            label = set_point_label(point[0]) if headed else point[0]["place"]
            point_names.append(Tick(place, label, any(result["fails"] for result in point)))
            point_places[point[0]["point_index"]] = place
            place += 1
        place += 0.4 * headed

    places = [(point_places[result["point_index"]], lab_places[result["who"]]) for result in results]
    across, down = (point_names, lab_names) if points_across else (lab_names, point_names)
    return _Grid(
        Axis(names=across, low=-0.5, high=across[-1].place + 0.5),
        Axis(names=[Tick(-tick.place, tick.text, tick.bold) for tick in down], low=0.5 - len(down), high=0.5),
        [(point, -lab) if points_across else (lab, -point) for point, lab in places],
        headings,
    )


def _signs(results: Records, grid: _Grid, cell: float) -> Iterator[tuple[str, Line]]:
    """Signs that survive a print without colours."""
    size = float(np.clip(0.62 * cell, 4, 10))
    kinds: dict[str, tuple[list[bool], Pen]] = {
        "": ([result["fails"] for result in results], dots("#ffffff", "X", size)),
        "not really tested": (
            [result["untested"] for result in results],
            dots(INK, "o", 0.7 * size, hollow=True),
        ),
        "not assessed": ([not result["assessed"] for result in results], dots(GREY, "P", 0.7 * size)),
    }
    x, y = np.transpose(grid.places)
    for label, (chosen, pen) in kinds.items():
        if any(chosen):
            yield label, Line(x[chosen], y[chosen], pen)


def _numbers(results: Records, grid: _Grid) -> Iterator[Note]:
    for result, (x, y) in zip(results, grid.places, strict=True):
        text = fixed(result["en"], 1 if abs(result["en"]) >= 10 else 2) if result["assessed"] else "–"
        text = text.replace("-", "−") + " ?" * result["untested"]
        yield Note(x, y, text, "#ffffff" if result["fails"] else INK, bold=result["fails"])


def en_map(comparison: Comparison, threshold: float, width: float = _MAP_WIDTH) -> Chart:
    """A cell for each result, shaded by its En. `threshold` is that of criterion A."""
    chosen = sorted(comparison.most_concerning(_MOST_POINTS, lambda _: 1))
    points = [comparison.by_point[point] for point in chosen]
    results = [result for point in points for result in point]
    grid = _grid(points)
    n_columns, n_rows = len(grid.x.names or ()), len(grid.y.names or ())
    cell_width, cell_height = width / n_columns, float(np.clip(300 / n_rows, LINE - 1, 44))

    x, y = np.transpose(grid.places)
    half_width, half_height = 0.5 - min(0.9 / cell_width, 0.1), 0.5 - 0.9 / cell_height
    shades = np.array([_shade(result, threshold) if result["assessed"] else -1 for result in results])
    marks: list[Mark] = []
    for shade in (2, 1, 3, 0, 4):  # the dark ones last, should narrow cells overlap
        colour = _SHADES[shade]
        if (own := shades == shade).any():
            marks.append(
                Boxes(
                    x[own] - half_width,
                    x[own] + half_width,
                    y[own] - half_height,
                    y[own] + half_height,
                    colour,
                )
            )

    half, whole = f"{threshold / 2:g}", f"{threshold:g}"
    labels = (
        f"En < −{whole}",
        f"−{whole} to −{half}",
        f"within ±{half}",
        f"{half} to {whole}",
        f"En > {whole}",
    )
    legend = list(zip(labels, map(swatch, _SHADES), strict=True))
    caption = "En by lab and point. Dark cells disagree with the reference value"
    if cell_width >= _ROOM_FOR_A_NUMBER and cell_height > LINE + 2:
        marks += _numbers(results, grid)
        caption += (
            "; ? marks a result that was not really tested." if comparison.shown["untested"].any() else "."
        )
    else:
        signs = dict(_signs(results, grid, min(cell_width, cell_height)))
        marks += signs.values()
        legend += [(label, line.pen) for label, line in signs.items() if label]
        caption += ", and have a cross."
    if len(results) < n_columns * n_rows:
        caption += " A blank was not measured."
    if len(points) < len(comparison.by_point):
        caption += (
            f" Drawn are the {len(points)} of {len(comparison.by_point):,} points with the largest |En|."
        )
    panel = Panel(marks, grid.x, grid.y, height=n_rows * cell_height, headings=grid.headings)
    return Chart([panel], caption, legend, synthetic=comparison.synthetic)


def shows_in_one_graph(comparison: Comparison, slots: int = SLOTS) -> bool:
    """Whether the graph of equivalence of the whole comparison opens its report. It must be small."""
    points = comparison.by_point
    if has_one_curve(comparison):
        return False
    return len(points) == 1 or (len(points) <= 6 and len(rows_of_points(comparison, points, slots)) == 1)


def summary_chart(
    comparison: Comparison, threshold: float, width: float = _MAP_WIDTH, slots: int = SLOTS
) -> Chart:
    """The one figure that shows the conclusion."""
    graph = None
    if has_one_curve(comparison):
        graph = curve_chart(comparison)
    elif shows_in_one_graph(
        comparison, slots
    ):  # the labs of a single point may stand closer, to stay in one row
        graph = equivalence_chart(comparison, comparison.by_point, round(1.45 * slots))
    return graph or en_map(comparison, threshold, width)
