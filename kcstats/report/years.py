"""Show results against time: those of a comparison that runs for years, and the record of one lab."""

import math

import numpy as np
import polars as pl

from kcstats.report.charts.model import (
    BAND,
    FAINT,
    INK,
    RED,
    Axis,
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
    markers,
    swatch,
    with_unit,
)
from kcstats.report.comparison.data import Comparison, Result
from kcstats.report.database import flags, floats, grouped
from kcstats.report.listings import Cells, Listing, count_cell, fixed, listing, remark
from kcstats.report.wording import names_or_count, point_title, selection_note
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Bools, Floats
from kcstats.tables.inputs import SUPERSEDED

col = pl.col

_YEARS_OF_ONE_ROUND = 5  # A standard may travel for so long, and its results still belong together.
_MOST_POINTS = 4
_EN_LIMIT = 4  # A larger |En| is drawn at this limit, so that the others stay apart.
_PALE_RED = "#e8a582"
_SAME_LAB = Pen(FAINT, 0.8, ":")


def time_chart(comparison: Comparison) -> Chart | None:
    """Return the figure of d against the year, or None unless the comparison has entries over the years."""
    dated = {
        index: [each for each in comparison.by_point[index] if each.year and each.assessed]
        for index in comparison.worst_points
    }
    points = [results for results in dated.values() if _runs_for_years(results)]
    if not points:
        return None
    legend = {"the same lab": _SAME_LAB, "reference ±2 u_ref": swatch(BAND)}
    panels = [_time_panel(results, legend) for results in points[:_MOST_POINTS]]
    caption = "Degrees of equivalence by year, with bars of ±2 u_d."
    caption += selection_note(len(panels), len(points), "points")
    return Chart(panels, caption, list(legend.items()), synthetic=comparison.synthetic)


def _runs_for_years(results: list[Result]) -> bool:
    years = floats(result.year for result in results)
    has_later_entry = any(result.standing == SUPERSEDED for result in results)
    return has_later_entry or (len(years) > 0 and float(np.ptp(years)) >= _YEARS_OF_ONE_ROUND)


def _time_panel(results: list[Result], legend: dict[str, Pen]) -> Panel:
    """Return the panel of one point, and add the signs that it uses to `legend`."""
    results = sorted(results, key=lambda result: result.year or 0)
    x = _side_by_side(pl.Series([result.year for result in results]))
    d = floats(result.d for result in results)
    half_width = COVERAGE_FACTOR * floats(result.u_d for result in results)
    is_current = flags(result.is_current for result in results)
    fails = flags(result.fails for result in results)

    x_axis = _year_axis(x)
    band = COVERAGE_FACTOR * (results[0].u_ref or 0)
    marks: list[Mark] = [Boxes(floats([x_axis.low]), floats([x_axis.high]), [-band], [band]), Level(0)]
    for places in grouped(range(len(results)), lambda place: results[place].lab).values():
        marks.append(Line(x[places], d[places], _SAME_LAB))
    for chosen, pen in ((~is_current, Pen(FAINT, 1)), (is_current, Pen(INK, 1.2))):
        if chosen.any():
            marks.append(Bars(x[chosen], d[chosen], half_width[chosen], pen))
    lines = markers(x, d, _kinds(is_current, fails))
    marks += lines.values()
    legend |= {label: line.pen for label, line in lines.items()}
    y_axis = Axis(with_unit("d", results[0].unit))
    return Panel(marks, x_axis, y_axis, point_title(results[0].point_label), height=260)


def record_chart(results: pl.DataFrame, synthetic: bool) -> Chart | None:
    """Return the figure of a lab's En against the year, or None unless its results span several years.

    `results` has the `year`, `en`, `fails` and `is_current` of each assessed result.
    """
    dated = results.drop_nulls("year").sort("year", maintain_order=True)
    if dated["year"].n_unique() < 2:
        return None
    x, en = _side_by_side(dated["year"]), dated["en"].to_numpy()
    kinds = _kinds(dated["is_current"].to_numpy(), dated["fails"].to_numpy())
    lines = markers(x, en.clip(-_EN_LIMIT, _EN_LIMIT), kinds)
    x_axis = _year_axis(x)
    band = Boxes(floats([x_axis.low]), floats([x_axis.high]), [-1], [1], "#eaf1fa")
    legend = [*((label, line.pen) for label, line in lines.items()), ("|En| ≤ 1", swatch(band.colour))]
    caption = "En of each result, by year."
    if (np.abs(en) > _EN_LIMIT).any():
        caption += f" A value beyond ±{_EN_LIMIT} is drawn at that limit."
    panel = Panel([band, Level(0), *lines.values()], x_axis, Axis("En"), height=230)
    return Chart([panel], caption, legend, synthetic=synthetic)


def record_table(results: pl.DataFrame) -> Listing:
    """Return the table of a lab's assessed results in each year, the latest first."""
    by_year = results.group_by("year").agg(
        col("comparison").unique(),
        n_results=pl.len(),
        n_failing=col("fails").sum(),
        n_current=col("is_current").sum(),
        largest_en=col("en").abs().max(),
    )
    rows: list[Cells] = []
    for row in by_year.sort("year", descending=True, nulls_last=True).iter_rows(named=True):
        counts: Cells = [
            f"{row['n_results']:,}",
            count_cell(row["n_failing"], "fail"),
            f"{row['n_current']:,}",
        ]
        comparisons = remark(names_or_count(row["comparison"], "comparison"))
        rows.append([str(row["year"] or "no date"), *counts, fixed(row["largest_en"]), comparisons])
    return listing(["Year", "Results", "Disagree", "Still current", "Largest |En|", "Comparisons"], rows)


def _kinds(is_current: Bools, fails: Bools) -> list[tuple[str, Bools, Pen]]:
    """Return the kinds of marker. Those of current results come last, so that they are drawn on top."""
    return [
        ("agrees, not current", ~is_current & ~fails, dots(FAINT, size=6)),
        ("disagrees, not current", ~is_current & fails, dots(_PALE_RED, "X", 9)),
        ("agrees", is_current & ~fails, dots()),
        ("disagrees", is_current & fails, dots(RED, "X", 11)),
    ]


def _side_by_side(years: pl.Series) -> Floats:
    """Return the place of each result on the axis. Those of one year are spread, so that none is hidden."""
    share = ((pl.int_range(pl.len()) + 0.5) / pl.len()).over("year")
    places = years.to_frame("year").select(col("year") + 0.9 * (share - 0.5))
    return places.to_series().to_numpy()


def _year_axis(x: Floats) -> Axis:
    """Return an axis that names whole years, at most about ten of them."""
    low, high = x.min() - 0.8, x.max() + 0.8
    step = next(step for step in (1, 2, 5, 10, 50, 500) if high - low <= 11 * step)
    years = range(math.ceil(low / step) * step, math.floor(high) + 1, step)
    return Axis(names=[Tick(year, str(year)) for year in years], low=low, high=high)
