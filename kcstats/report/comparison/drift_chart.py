"""Make the figure of each travelling standard against time, with the pilot's calibrations and the drift.

The calibrations are those of the pilot table, or the pilot's readings in a star. Without either, they are
the dated entries of the only lab that measured an artefact more than once, if it measured first and last.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl

from kcstats.report.charts.model import (
    BAND,
    BLUE,
    GREY,
    INK,
    Axis,
    Band,
    Bars,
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
from kcstats.report.comparison.data import Comparison
from kcstats.report.wording import joined
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import days, natural_key

col = pl.col
_EVERY_POINT_UP_TO = 12  # of more points, each artefact is shown at only one
_MOST_PANELS = 48
_PILOT, _OTHERS, _FITTED = dots(BLUE, "s", 7), dots(GREY, size=6, hollow=True), Pen(INK, 1.4)


def _measurements(comparison: Comparison) -> tuple[pl.DataFrame, str]:
    """Return the place, date, value, u, unit and is_pilot of each measurement, and the pilot's name."""
    if comparison.pilot_of_star:
        readings = comparison.readings.filter("used", ~col("withdrawn")).with_columns(value="difference")
        if comparison.declared.get("against_scale") == "relative":
            readings = readings.with_columns(u=100 * col("u") / col("pilot_mean").abs(), unit=pl.lit("%"))
        return readings, comparison.pilot_of_star

    results = comparison.of_scenario(comparison.result_frame).filter(col("standing") != "withdrawn")
    results = results.select(*PLACE_KEY, "row", "lab", "date", "value", "u", "unit", is_pilot=False).sort(
        "row"
    )
    if comparison.calibrations.height:
        calibrations = comparison.calibrations.with_columns(is_pilot=True)
        return pl.concat([calibrations, results], how="diagonal_relaxed"), "the pilot"
    dated = results.drop_nulls("date")
    repeating = dated.filter(col("date").n_unique().over(*PLACE_KEY, "lab") > 1)["lab"].unique()
    if len(repeating) != 1:
        return results.clear(), ""
    own_dates = dated.filter(lab=repeating[0])["date"]
    if (own_dates.min(), own_dates.max()) != (dated["date"].min(), dated["date"].max()):
        return results.clear(), ""  # a pilot measures before and after the others, unlike a lab that repeats
    return results.with_columns(is_pilot=col("lab") == repeating[0]), repeating[0]


def _drift_marks(drift: pl.DataFrame, first_day: float, ends: Floats, is_dated: bool) -> list[Mark]:
    """Return the fitted drift between two places of the axis, with its band. `drift` has one row or none."""
    slope, u_drift = drift.select("slope", "u_drift").row(0) if drift.height else (None, None)
    if slope is None and u_drift:  # random drift scatters about the mean
        fitted = np.zeros(2)
    elif slope is not None and is_dated:
        fitted = slope * (first_day + ends - drift.select(days(col("mean_date"))).item())
    else:
        return [Level(0)]
    band = COVERAGE_FACTOR * (u_drift or 0)
    return [Band(ends, fitted - band, fitted + band), Line(ends, fitted, _FITTED)]


def _panel(rows: pl.DataFrame, drift: pl.DataFrame, title: str, height: float) -> Panel:
    """Return the panel of one artefact at one point. Without dates, it has only the pilot's calibrations."""
    unit = next(iter(rows["unit"].drop_nulls()), None)
    rows = rows.with_columns(y=col("value") - col("value").filter("is_pilot").mean(), day=days(col("date")))
    is_dated = not rows.filter("is_pilot")["day"].has_nulls()
    first_day = 0.0
    if is_dated:
        rows = rows.drop_nulls("day")
        first_day = float(np.floor(rows["day"].to_numpy().min()))
        rows = rows.with_columns(x=col("day") - first_day)
        x_axis = Axis(f"days since {date(1970, 1, 1) + timedelta(first_day)}")
    else:
        rows = rows.filter("is_pilot").with_row_index("x", offset=1)
        ticks = [Tick(number, str(number)) for number in rows["x"]]
        x_axis = Axis("calibration", ticks, low=0.5, high=rows.height + 0.5)

    x, y, u, is_pilot = (rows[name].to_numpy() for name in ("x", "y", "u", "is_pilot"))
    marks = _drift_marks(drift, first_day, np.array([x.min(), x.max()], dtype=float), is_dated)
    if not is_pilot.all():
        others = ~is_pilot
        marks.append(Bars(x[others], y[others], COVERAGE_FACTOR * u[others], Pen(GREY, 0.8)))
        marks.append(Line(x[others], y[others], _OTHERS))
    marks.append(Line(x[is_pilot], y[is_pilot], _PILOT))
    return Panel(marks, x_axis, Axis(with_unit("difference", unit)), title, height)


def drift_chart(comparison: Comparison) -> Chart | None:
    """Return the figure, or None if the pilot measured no artefact more than once."""
    measurements, pilot = _measurements(comparison)
    of_pilot = col("value").filter("is_pilot")
    points = (
        measurements.group_by(PLACE_KEY, maintain_order=True)
        .agg(n=of_pilot.len(), change=(of_pilot.max() - of_pilot.min()) / col("u").median())
        .filter(col("n") > 1)
        .sort("change", descending=True, nulls_last=True, maintain_order=True)
    )
    if points.is_empty():
        return None
    caption = f"Each travelling standard against time, as its difference from the mean that {pilot} found."
    if points.height > _EVERY_POINT_UP_TO:
        points = points.unique("artefact", keep="first", maintain_order=True)
        caption += " Each is shown at the point where it changed the most, compared with the uncertainties."
    if points.height > _MOST_PANELS:
        caption += f" The figure shows the {_MOST_PANELS} of {points.height:,} that changed the most."

    set_points = {result.point: result.set_point for result, *_ in comparison.by_point.values()}
    panels = []
    places = points.head(_MOST_PANELS).select(PLACE_KEY).rows()
    for artefact, condition, point in sorted(places, key=lambda place: [natural_key(part) for part in place]):
        here = {"artefact": artefact, "condition": condition, "point": point}
        drift = comparison.of_scenario(comparison.drift).filter(**here)
        title = joined(artefact, condition, set_points.get(point, point))
        panels.append(_panel(measurements.filter(**here), drift, title, 170 if len(places) <= 4 else 110))

    pens = {mark.pen for panel in panels for mark in panel.marks if isinstance(mark, Line)}
    legend = [(short(pilot), _PILOT)]
    if _OTHERS in pens:
        legend.append(("other labs ± 2 u", _OTHERS))
    if _FITTED in pens:
        legend += [("fitted drift", _FITTED), ("±2 u_drift", swatch(BAND))]
    if any(panel.x.names for panel in panels):
        caption += " Calibrations without dates are numbered in their order."
    return Chart(panels, caption, legend, columns=2, synthetic=comparison.synthetic)
