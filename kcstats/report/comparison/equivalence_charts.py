"""Make the two figures of a comparison's degrees of equivalence.

The graph of equivalence shows each d with its uncertainty, as in figure 5 of Wright et al. The map of En
shows one coloured cell for each result, and so has room for many points.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from kcstats.report.charts.layout import LINE_HEIGHT, on_one_scale
from kcstats.report.charts.model import (
    BAND,
    BLUE,
    GREY,
    INK,
    LIGHT_BLUE,
    RED,
    Axis,
    Bars,
    Boxes,
    Chart,
    Heading,
    Level,
    Line,
    Mark,
    Note,
    Panel,
    Pen,
    Tick,
    dots,
    markers,
    short,
    swatch,
    with_unit,
)
from kcstats.report.comparison.data import Comparison, Result
from kcstats.report.comparison.set_point_charts import curve_chart, has_one_curve
from kcstats.report.database import flags, floats
from kcstats.report.listings import even_parts, fixed
from kcstats.report.wording import joined, point_title, selection_note
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.tables.frames import natural_key

Point = Sequence[Result]  # the results at one point

RESULTS_PER_PANEL = 44
_SIMILAR_SPREAD = 5  # points whose spreads differ by more than this factor do not share a panel
_U_D_BAR, _U_BASE_BAR = Pen(INK, 1.2), Pen(LIGHT_BLUE, 7)

_MAP_WIDTH = 760  # in pixels, without its labels
_MOST_MAP_POINTS = 150
_LONGEST_ARTEFACT = 14  # in characters; a longer name would leave a label no room for its set point
_WIDTH_OF_A_NUMBER = 58
# The colour of each step of En, with the dark ones last, so that they stay visible where cells overlap.
_SHADES = {0: "#e6e9ee", -1: LIGHT_BLUE, 1: "#f6c9a6", -2: BLUE, 2: RED}


def summary_chart(
    comparison: Comparison, threshold: float, width: float = _MAP_WIDTH, per_panel: int = RESULTS_PER_PANEL
) -> Chart:
    """Return the figure that opens a report: the fitted curve, the graph of equivalence or the map of En."""
    if comparison.current is not comparison:
        of_current = summary_chart(comparison.current, threshold, width, per_panel)
        return replace(of_current, caption=f"{of_current.caption} Only current results are drawn.")
    chart = None
    if has_one_curve(comparison):
        chart = curve_chart(comparison)
    elif opens_with_graph(comparison, per_panel):
        # The labs of a single point may stand closer together, so that they stay in one panel.
        chart = equivalence_chart(comparison, comparison.by_point, round(1.45 * per_panel))
    return chart or en_map(comparison, threshold, width)


def opens_with_graph(comparison: Comparison, per_panel: int = RESULTS_PER_PANEL) -> bool:
    """Return whether the comparison is so small that its whole graph of equivalence can open its report."""
    points = comparison.by_point
    if has_one_curve(comparison) or len(points) > 6 or comparison.current is not comparison:
        return False
    return len(points) == 1 or len(_share_out(comparison, points, per_panel)) == 1


def equivalence_chart(
    comparison: Comparison, points: Collection[int], per_panel: int = RESULTS_PER_PANEL
) -> Chart | None:
    """Return the graph of equivalence at these points, or None if no result there is assessed."""
    contents = _share_out(comparison, points, per_panel)
    if not contents:
        return None
    height = 250 if len(contents) == 1 else 140
    legend = {"d ± 2 u_d": _U_D_BAR}
    panels = []
    # A point that needs several panels has the same scale in all of them.
    for _, of_one_point in groupby(contents, key=lambda content: content[0][0].point_index):
        panels += on_one_scale([_graph_panel(content, height, legend) for content in of_one_point])
    caption = "Degrees of equivalence. If a thin bar crosses zero, then |En| ≤ 1."
    if _U_BASE_BAR in legend.values():
        caption += " A thick bar shows only the lab's own uncertainty."
    caption += selection_note(len(points), len(comparison.by_point), "points")
    return Chart(panels, caption, list(legend.items()), synthetic=comparison.synthetic)


def _width(point: Point) -> float:
    """Return the room that a point needs for its results and its name. One result needs a room of 1."""
    return max(len(point) + 1, len(short(point[0].set_point)) / 2.2)


def _spread(point: Point) -> float:
    return max(abs(result.d or 0) + COVERAGE_FACTOR * (result.u_x_used or 0) for result in point)


def _fits(panel: list[Point], point: Point, per_panel: int) -> bool:
    """Return whether a point can join those in a panel. It needs their series and unit, and a like spread."""
    first, new = panel[0][0], point[0]
    if (first.artefact, first.condition, first.unit) != (new.artefact, new.condition, new.unit):
        return False
    smaller, larger = sorted([_spread(panel[0]), _spread(point)])
    has_room = sum(map(_width, panel)) + _width(point) <= per_panel + 1
    return has_room and larger < _SIMILAR_SPREAD * smaller


def _share_out(comparison: Comparison, points: Collection[int], per_panel: int) -> list[list[Point]]:
    """Return the points of each panel. Small points share a panel, and a large one takes several."""
    panels: list[list[Point]] = []
    for index in sorted(points):
        assessed = [result for result in comparison.by_point[index] if result.u_d is not None]
        for part in even_parts(assessed, per_panel):
            if panels and _fits(panels[-1], part, per_panel):
                panels[-1].append(part)
            else:
                panels.append([part])
    return panels


def _graph_panel(points: list[Point], height: float, legend: dict[str, Pen]) -> Panel:
    """Return one panel of the graph of equivalence, and add the signs that it uses to `legend`."""
    widths = floats(map(_width, points))
    right = np.cumsum(widths)
    left = right - widths
    places: list[float] = []
    for point, centre in zip(points, (left + right) / 2, strict=True):
        places.extend(centre + np.arange(len(point)) - (len(point) - 1) / 2)
    results = [result for point in points for result in point]
    first = results[0]
    x = floats(places)
    d = floats(result.d for result in results)

    marks: list[Mark] = [Level(0)]
    if not first.published:  # a published degree of equivalence has neither u_ref nor u_base
        band = COVERAGE_FACTOR * floats(point[0].u_ref for point in points)
        marks.insert(0, Boxes(left + 0.15, right - 0.15, -band, band))
        marks.append(Bars(x, d, COVERAGE_FACTOR * floats(result.u_base for result in results), _U_BASE_BAR))
        legend |= {"±2 u_base, the lab's own": _U_BASE_BAR, "reference ±2 u_ref": swatch(BAND)}
    marks.append(Bars(x, d, COVERAGE_FACTOR * floats(result.u_d for result in results), _U_D_BAR))

    fails = flags(result.fails for result in results)
    assessed = flags(result.assessed for result in results)
    left_out = flags(result.left_out for result in results)
    links = flags(result.links for result in results)
    agrees = assessed & ~fails
    kinds = [
        ("", agrees & ~left_out & ~links, dots()),
        ("linking result", agrees & links, dots(marker="D", size=9, hollow=True)),
        ("disagrees", fails & ~left_out, dots(RED, "X", 11)),
        ("not in the reference", agrees & left_out, dots(hollow=True)),
        ("disagrees, not in the reference", fails & left_out, dots(RED, "X", 11, hollow=True)),
        ("not assessed", ~assessed, dots(GREY, "P", 9)),
    ]
    lines = markers(x, d, kinds)
    marks += lines.values()
    legend |= {label: line.pen for label, line in lines.items() if label}

    names = [Tick(place, each.lab_label, bold=each.fails) for place, each in zip(x, results, strict=True)]
    margin = max(0, 6 - right[-1]) / 2
    x_axis = Axis(names=names, low=-margin, high=right[-1] + margin)
    y_axis = Axis(with_unit("d", first.unit))
    if len(points) == 1:
        return Panel(marks, x_axis, y_axis, point_title(first.point_label), height)
    headings = list(map(Heading, left, right, [point[0].set_point for point in points]))
    return Panel(marks, x_axis, y_axis, first.series, height, headings)


@dataclass(frozen=True)
class _Grid:
    """The places of the cells in a map of En."""

    columns: list[Tick]
    rows: list[Tick]
    headings: list[Heading]
    x: Floats  # for each result
    y: Floats


def _short_artefacts(points: Sequence[Point]) -> tuple[dict[str, str], str]:
    """Return a short name for each artefact of a map, and a sentence for its caption if any name is changed.

    Long names lose the words that all of them share. If that is not enough, they become numbers.
    """
    names = list(dict.fromkeys(point[0].artefact for point in points))
    if len(names) == 1 or max(map(len, names)) <= _LONGEST_ARTEFACT:
        return {name: name for name in names}, ""
    shared = set.intersection(*(set(name.split()) for name in names))
    rests = {name: " ".join(word for word in name.split() if word not in shared) for name in names}
    are_distinct = len(set(rests.values()) - {""}) == len(names)
    if are_distinct and max(map(len, rests.values())) <= _LONGEST_ARTEFACT:
        return rests, f" The artefacts' names are shortened: “{rests[names[0]]}” is “{names[0]}”."
    numbers = {name: f"({number})" for number, name in enumerate(names, 1)}
    return numbers, f" The artefacts are {'; '.join(f'{numbers[name]} {name}' for name in names)}."


def _grid(points: Sequence[Point], artefacts: dict[str, str]) -> _Grid:
    """Return the layout of a map. The points run across, unless there are many labs and fewer points."""
    results = [result for point in points for result in point]
    failing_labs = {result.lab_label for result in results if result.fails}
    labs = sorted({result.lab_label for result in results}, key=natural_key)
    lab_ticks = {lab: Tick(place, lab, bold=lab in failing_labs) for place, lab in enumerate(labs)}

    all_series = [list(series) for _, series in groupby(points, key=lambda point: point[0].series)]
    points_run_across = len(labs) <= max(len(points), 12)
    has_headings = points_run_across and len(all_series) <= min(12, len(points) / 2)
    point_ticks, headings = {}, []
    place = 0.0
    for series in all_series:
        first = series[0][0]
        heading = joined(artefacts[first.artefact], first.condition)
        if has_headings and heading:
            headings.append(Heading(place - 0.5, place + len(series) - 0.5, heading))
        for point in series:
            label = point[0].set_point if has_headings else joined(heading, point[0].set_point)
            point_ticks[point[0].point_index] = Tick(place, label, bold=any(each.fails for each in point))
            place += 1
        if has_headings:
            place += 0.4  # a gap between two series

    columns, rows = list(point_ticks.values()), list(lab_ticks.values())
    x = floats(point_ticks[result.point_index].place for result in results)
    y = floats(lab_ticks[result.lab_label].place for result in results)
    if not points_run_across:
        columns, rows, x, y = rows, columns, y, x
    downwards = [replace(tick, place=-tick.place) for tick in rows]
    return _Grid(columns, downwards, headings, x, -y)


def _shade(result: Result, threshold: float) -> int | None:
    """Return a key of `_SHADES`. The verdict decides the dark ones, so that they always agree with it."""
    if result.en is None or not result.assessed:
        return None
    step = 0
    if result.fails:
        step = 2
    elif abs(result.en) > threshold / 2:
        step = 1
    return step if result.en > 0 else -step


def _map_numbers(results: Sequence[Result], grid: _Grid) -> Iterator[Note]:
    """Yield the value of En for each cell of a map."""
    for result, x, y in zip(results, grid.x, grid.y, strict=True):
        text = "–"
        if result.assessed and result.en is not None:
            text = fixed(result.en, 1 if abs(result.en) >= 10 else 2).replace("-", "−")
        if result.untested:
            text += " ?"
        yield Note(x, y, text, "#ffffff" if result.fails else INK, bold=result.fails)


def _map_signs(results: Sequence[Result], grid: _Grid, cell_size: float) -> dict[str, Line]:
    """Return the signs for cells that are too small for numbers. They also show when printed in grey."""
    size = float(np.clip(0.62 * cell_size, 4, 10))
    kinds = [
        ("", flags(each.fails for each in results), dots("#ffffff", "X", size)),
        ("not really tested", flags(each.untested for each in results), dots(size=0.7 * size, hollow=True)),
        ("not assessed", ~flags(each.assessed for each in results), dots(GREY, "P", 0.7 * size)),
    ]
    return markers(grid.x, grid.y, kinds)


def en_map(comparison: Comparison, threshold: float, width: float = _MAP_WIDTH) -> Chart:
    """Return the map with a cell for each result, coloured by its En. `threshold` is the scenario's."""
    threshold = comparison.own_thresholds.get(EN_TEST.threshold, threshold)
    points = [comparison.by_point[index] for index in sorted(comparison.worst_points[:_MOST_MAP_POINTS])]
    results = [result for point in points for result in point]
    artefacts, about_artefacts = _short_artefacts(points)
    grid = _grid(points, artefacts)
    cell_width = width / len(grid.columns)
    cell_height = float(np.clip(300 / len(grid.rows), LINE_HEIGHT - 1, 44))

    half_width = 0.5 - min(0.9 / cell_width, 0.1)  # this leaves a thin gap between the cells
    half_height = 0.5 - 0.9 / cell_height
    shades = floats(_shade(result, threshold) for result in results)
    marks: list[Mark] = []
    for shade, colour in _SHADES.items():
        x, y = grid.x[shades == shade], grid.y[shades == shade]
        if len(x):
            marks.append(Boxes(x - half_width, x + half_width, y - half_height, y + half_height, colour))

    half, whole = f"{threshold / 2:g}", f"{threshold:g}"
    legend = [
        (f"En < −{whole}", swatch(_SHADES[-2])),
        (f"−{whole} to −{half}", swatch(_SHADES[-1])),
        (f"within ±{half}", swatch(_SHADES[0])),
        (f"{half} to {whole}", swatch(_SHADES[1])),
        (f"En > {whole}", swatch(_SHADES[2])),
    ]
    caption = "En by lab and point. The results in dark cells disagree with the reference value."
    if cell_width >= _WIDTH_OF_A_NUMBER and cell_height > LINE_HEIGHT + 2:
        marks += _map_numbers(results, grid)
        if any(result.untested for result in results):
            caption += " A question mark means that the result was not really tested."
    else:
        caption += " They also have a cross."
        signs = _map_signs(results, grid, min(cell_width, cell_height))
        marks += signs.values()
        legend += [(label, line.pen) for label, line in signs.items() if label]
    if len(results) < len(grid.columns) * len(grid.rows):
        caption += " An empty cell was not measured."
    caption += selection_note(len(points), len(comparison.by_point), "points") + about_artefacts

    x_axis = Axis(names=grid.columns, low=-0.5, high=grid.columns[-1].place + 0.5)
    y_axis = Axis(names=grid.rows, low=0.5 - len(grid.rows), high=0.5)
    panel = Panel(marks, x_axis, y_axis, height=len(grid.rows) * cell_height, headings=grid.headings)
    return Chart([panel], caption, legend, synthetic=comparison.synthetic)
