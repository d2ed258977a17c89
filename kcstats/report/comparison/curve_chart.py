"""A fitted reference curve with its band, and the residuals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from kcstats.report.charts.model import (
    BAND,
    FAINT,
    INK,
    RED,
    Axis,
    Band,
    Bars,
    Chart,
    Level,
    Line,
    Mark,
    Panel,
    Pen,
    dots,
    short,
    swatch,
    with_unit,
)
from kcstats.report.columns import column, flags, in_unit
from kcstats.report.comparison.data import Comparison
from kcstats.report.comparison.set_point_charts import lab_pens
from kcstats.report.database import Records
from kcstats.report.wording import series_label
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.tables.declare import PLACE_KEY

_CURVE, _UNNAMED, _DISAGREES = Pen(INK, 1.6), dots(FAINT, size=6), dots(RED, size=15, hollow=True)


def _lab_marks(results: Records, y: Floats, pens: dict[str, Pen], reach: Floats | None) -> Iterator[Mark]:
    x = column(results, "abscissa")
    if (fails := flags(results, "fails")).any():
        yield Line(x[fails], y[fails], _DISAGREES)
    drawn_with = [pens.get(result["lab"], _UNNAMED) for result in results]
    for pen in (_UNNAMED, *pens.values()):
        if (own := np.array([each is pen for each in drawn_with], dtype=bool)).any():
            if reach is not None:
                yield Bars(x[own], y[own], reach[own], Pen(pen.colour, 0.8))
            yield Line(x[own], y[own], pen)


def _panels(curve: pl.DataFrame, comparison: Comparison, pens: dict[str, Pen]) -> Iterator[Panel]:
    about = curve.row(0, named=True)
    places = curve.drop_nulls(["point", "abscissa"]).select(*PLACE_KEY, "abscissa")
    results = comparison.shown.join(places, on=PLACE_KEY).rows(named=True)
    grid = curve.filter(pl.col("point").is_null())
    x, x_ref = grid["abscissa"].to_numpy(), grid["x_ref"].to_numpy()
    band = COVERAGE_FACTOR * grid["u_ref"].to_numpy()
    on_set_points = not any(result["has_abscissa"] for result in results)
    label = with_unit("set point", results[0]["nominal_unit"]) if results and on_set_points else "abscissa"
    axis = Axis(label, log=about["curve_scale"] == "log")

    unit = grid["unit"][0] if grid.height else about["unit"]
    corrected = column(results, "value") + np.nan_to_num(column(results, "drift_correction"))
    values = in_unit(results, corrected, unit, difference=False)
    d, u_d = (in_unit(results, column(results, name), unit) for name in ("d", "u_d"))
    fitted = [
        Band(x, x_ref - band, x_ref + band),
        Line(x, x_ref, _CURVE),
        *_lab_marks(results, values, pens, None),
    ]
    title = ": ".join(filter(None, (series_label(about), f"curve of degree {about['degree']}")))
    yield Panel(fitted, axis, Axis(with_unit("value", unit)), title, 220)

    reach = COVERAGE_FACTOR * u_d
    residuals = [
        Band(x, -band, band),
        Level(0, _CURVE),
        *_lab_marks(results, d, pens, reach),
    ]
    yield Panel(residuals, axis, Axis(with_unit("d", unit)), "residuals", 220)


def has_one_curve(comparison: Comparison) -> bool:
    """Whether a single curve spans the whole comparison, in the shown scenario."""
    curves = comparison.of_scenario(comparison.curves)
    series = comparison.shown.select("artefact", "condition").unique()
    return series.height == 1 and curves["x_ref"].is_not_null().any()


def curve_chart(comparison: Comparison) -> Chart | None:
    """For each curve of the shown scenario, the results about it and their residuals. None if it has none."""
    if comparison.curves.is_empty():
        return None
    curves = comparison.of_scenario(comparison.curves).partition_by(
        "artefact", "condition", maintain_order=True
    )
    if not curves:
        return None
    pens = {lab: replace(pen, width=0, size=7.5) for lab, pen in lab_pens(comparison).items()}
    legend = [(short(lab), pen) for lab, pen in pens.items()]
    if len(comparison.labs) > len(pens):
        legend.append(("other labs", _UNNAMED))
    if comparison.shown["fails"].any():
        legend.append(("disagrees", _DISAGREES))
    return Chart(
        [panel for curve in curves for panel in _panels(curve, comparison, pens)],
        "The fitted reference curve with its band, and each result's residual d ± 2 u_d.",
        [*legend, ("curve", _CURVE), ("±2 u_ref", swatch(BAND))],
        columns=2,
        synthetic=comparison.synthetic,
    )
