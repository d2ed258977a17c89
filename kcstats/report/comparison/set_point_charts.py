"""Make the figures that follow each lab across the set points.

These are the labs' values and their En total, as in figures 10 to 19 of the report of CCM.FF-K5.a, each lab's
D along a spectrum, and a fitted reference curve with its residuals.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kcstats.report.charts.layout import on_one_scale, spans_decades
from kcstats.report.charts.model import (
    BAND,
    BLUE,
    FAINT,
    GREY,
    INK,
    LIGHT_BLUE,
    RED,
    SERIES,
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
    markers,
    short,
    swatch,
    with_unit,
)
from kcstats.report.comparison.data import Comparison, Result
from kcstats.report.comparison.degrees import abs_en
from kcstats.report.database import converted, flags, floats, grouped, rows_of
from kcstats.report.listings import even_parts
from kcstats.report.wording import joined, selection_note
from kcstats.stats.criteria import EN_TEST, meets
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.tables.frames import natural_key

_REFERENCE = Pen(INK, 1.6)
_OTHER_LABS_LINE, _OTHER_LABS_DOTS = Pen(FAINT, 0.8), dots(FAINT, size=6)
_DISAGREES = dots(RED, size=15, hollow=True)
_SPECTRUM_DOTS, _SPECTRUM_CROSSES = dots(BLUE, size=4.5), dots(RED, "X", 8)
_EN_OF_ONE = Level(1, Pen(GREY, 0.8, "--"))
_SPECTRUM_POINTS = 10  # a series with this many set points counts as a spectrum
_MOST_SPECTRUM_PANELS = 60
_DOTS_PER_PANEL = 150
_GOLDEN_RATIO = 0.618  # steps of this size spread a lab's dots evenly, without random numbers


@dataclass(frozen=True)
class _CurvePlace:
    """A row of the table `curves`. `point` is None at the even places along which the curve is drawn."""

    artefact: str
    condition: str
    point: str | None
    abscissa: float | None
    x_ref: float | None
    u_ref: float | None
    unit: str | None
    curve_scale: str
    degree: int


def _lab_pens(comparison: Comparison) -> dict[str, Pen]:
    """Return a pen for each lab. If there are too few pens, the labs with the largest En total get them."""
    labs = comparison.labs
    if len(labs) > len(SERIES):
        labs = sorted(comparison.en_total, key=lambda lab: (-comparison.en_total[lab], lab))[: len(SERIES)]
    return dict(zip(sorted(labs, key=natural_key), SERIES, strict=False))


def _lab_legend(comparison: Comparison, pens: dict[str, Pen], other_labs: Pen) -> list[tuple[str, Pen]]:
    legend = [(short(lab), pen) for lab, pen in pens.items()]
    if len(comparison.labs) > len(pens):
        legend.append(("other labs", other_labs))
    return legend


def _set_point_axis(set_points: Sequence[str], unit: str | None) -> tuple[Axis, dict[str, float]]:
    """Return an axis, and the place of each set point on it. Names stand side by side, unlike numbers."""
    try:
        places = {set_point: float(set_point) for set_point in set_points}
    except ValueError:
        places = {}
    if places and all(map(math.isfinite, places.values())):
        return Axis(with_unit("set point", unit), log=spans_decades(sorted(places.values()))), places
    places = {set_point: float(index) for index, set_point in enumerate(set_points)}
    return Axis(names=[Tick(place, set_point) for set_point, place in places.items()]), places


def _lab_lines(
    labs: Sequence[str], x: Floats, y: Floats, pens: dict[str, Pen], error_bars: Floats | None = None
) -> Iterator[Mark]:
    """Yield a line for each lab. The labs without a pen of their own are drawn first, in grey."""
    indices_of = grouped(np.argsort(x, kind="stable").tolist(), lambda index: labs[index])
    gap = len(x)  # the index of a NaN, which breaks the grey line between two labs
    others = []
    for lab, indices in indices_of.items():
        if lab not in pens:
            others += [*indices, gap]
    if others:
        yield Line(np.append(x, np.nan)[others], np.append(y, np.nan)[others], _OTHER_LABS_LINE)
    for lab, pen in pens.items():
        if own := indices_of.get(lab):
            if error_bars is not None and len(own) <= 30:
                yield Bars(x[own], y[own], error_bars[own], Pen(pen.colour, 0.7))
            yield Line(x[own], y[own], pen if len(own) <= 40 else replace(pen, marker="", width=1))


def _values_panel(
    comparison: Comparison, results: Sequence[Result], pens: dict[str, Pen], bars: bool
) -> Panel:
    """Return the panel of one artefact and condition."""
    first = results[0]
    references = {result.point: comparison.references[result.point_index] for result in results}
    x_axis, places = _set_point_axis(list(references), first.nominal_unit)
    set_points = sorted(references, key=lambda set_point: places[set_point])
    reference_x = [places[set_point] for set_point in set_points]
    x_ref = floats(references[set_point].x_ref for set_point in set_points)
    band = COVERAGE_FACTOR * floats(references[set_point].u_ref for set_point in set_points)

    # If the values are large beside their uncertainties, all lines would lie on each other. So d is drawn.
    typical_u = np.median(floats(result.u_x_used for result in results))
    if first.published or np.abs(x_ref).max() > 50 * typical_u:
        y_label = "d"
        y = floats(result.d for result in results)
        x_ref = np.zeros(len(x_ref))
    else:
        is_corrected = any(result.drift_correction is not None for result in results)
        y_label = "corrected value" if is_corrected else "value"
        y = floats(result.corrected_value for result in results)
    x = floats(places[result.point] for result in results)
    error_bars = COVERAGE_FACTOR * floats(result.u for result in results) if bars else None
    marks = [
        Band(reference_x, x_ref - band, x_ref + band),
        Line(reference_x, x_ref, _REFERENCE),
        *_lab_lines([result.lab for result in results], x, y, pens, error_bars),
    ]
    return Panel(marks, x_axis, Axis(with_unit(y_label, first.unit)), first.series, 170)


def values_chart(comparison: Comparison, most_panels: int | None = None) -> Chart | None:
    """Return the figure of each lab's values against set point, or None if no series has several."""
    assessed = [result for result in comparison.results if result.d is not None]
    groups = grouped(assessed, lambda result: (result.artefact, result.condition, result.unit))
    series = [results for results in groups.values() if len({result.point for result in results}) > 1]
    if not series:
        return None
    worst_first = sorted(range(len(series)), key=lambda index: -max(map(abs_en, series[index])))
    drawn = [series[index] for index in sorted(worst_first[:most_panels])]

    pens = _lab_pens(comparison)
    has_error_bars = len(comparison.labs) <= 4
    panels = [_values_panel(comparison, results, pens, has_error_bars) for results in drawn]
    caption = "Each lab's results against set point, with the reference value."
    if has_error_bars:
        caption += " The error bars are the labs' own expanded uncertainties."
    elif len(comparison.labs) > len(pens):
        caption += f" The {len(pens)} labs with the largest En total are named."
    caption += selection_note(len(drawn), len(series), "series")
    legend = _lab_legend(comparison, pens, _OTHER_LABS_LINE)
    legend += [("reference", _REFERENCE), ("±2 u_ref", swatch(BAND))]
    return Chart(panels, caption, legend, columns=2, synthetic=comparison.synthetic)


def _spectrum_panel(rows: pl.DataFrame, x_axis: Axis, title: str, threshold: float) -> Panel:
    """Return the panel of one lab. Many set points are cut into stretches, each with one dot and a bar."""
    unit, is_long = rows["unit"][0], rows.height > _DOTS_PER_PANEL
    stretch = pl.int_range(pl.len()) * _DOTS_PER_PANEL // pl.len()
    rows = rows.group_by(stretch=stretch, maintain_order=True).agg(
        pl.col("x", "d", "u_d", "en").mean(), low=pl.col("d").min(), high=pl.col("d").max()
    )
    x, d = rows["x"].to_numpy(), rows["d"].to_numpy()
    expanded = COVERAGE_FACTOR * rows["u_d"].to_numpy()
    agrees = meets(EN_TEST, np.abs(rows["en"].to_numpy()), threshold)
    signs = markers(x, d, [("agrees", agrees, _SPECTRUM_DOTS), ("disagrees", ~agrees, _SPECTRUM_CROSSES)])
    marks: list[Mark] = [Band(x, -expanded, expanded), Level(0)]
    if is_long:
        low, high = rows["low"].to_numpy(), rows["high"].to_numpy()
        marks.append(Bars(x, (low + high) / 2, (high - low) / 2, Pen(LIGHT_BLUE, 2)))
        marks += [Line(x, edge, Pen(GREY, 0.8)) for edge in (-expanded, expanded)]  # the bars hide the band
    marks += signs.values()
    return Panel(marks, x_axis, Axis(with_unit("D", unit)), title, 120)


def spectrum_chart(comparison: Comparison, threshold: float) -> Chart | None:
    """Return the figure of D against set point with a panel for each lab, or None if there is no spectrum."""
    threshold = comparison.own_thresholds.get(EN_TEST.threshold, threshold)
    series_key = ["artefact", "condition", "unit", "nominal_unit"]
    rows = (
        comparison.degree_frame.with_columns(x=pl.col("point").cast(pl.Float64, strict=False))
        .filter(pl.col("x").is_finite(), pl.col("en").is_not_null())
        # On a curve, each lab may have a few set points of its own.
        .filter(pl.len().over("lab", *series_key).max().over(series_key) >= _SPECTRUM_POINTS)
    )
    if rows.is_empty():
        return None
    panels, worst = [], []
    for (artefact, condition, _, unit), series in rows.partition_by(series_key, as_dict=True).items():
        places = sorted(series["x"].unique())
        x_label = with_unit("wavelength" if unit == "nm" else "set point", unit)
        x_axis = Axis(x_label, low=places[0], high=places[-1], log=spans_decades(places))
        of_series = []
        for lab in sorted(series["lab"].unique(), key=natural_key):
            own = series.filter(lab=lab).sort("x")
            of_series.append(_spectrum_panel(own, x_axis, joined(lab, artefact, condition), threshold))
            worst.append(np.abs(own["en"].to_numpy()).max())
        panels += on_one_scale(of_series)
    drawn = sorted(np.argsort(np.negative(worst))[:_MOST_SPECTRUM_PANELS])

    caption = (
        "Each lab's degree of equivalence D at every set point. The band is its uncertainty, ±U (k = 2)."
    )
    if rows.select(pl.len().over("lab", *series_key).max()).item() > _DOTS_PER_PANEL:
        caption += (
            f" The set points are cut into {_DOTS_PER_PANEL} stretches. A dot or a cross stands for the mean "
            "of a stretch, and a bar goes from its smallest to its largest D."
        )
    caption += selection_note(len(drawn), len(panels), "panels")
    legend = [("D", _SPECTRUM_DOTS), ("disagrees", _SPECTRUM_CROSSES), ("±U", swatch(BAND))]
    return Chart([panels[index] for index in drawn], caption, legend, 2, comparison.synthetic)


def _en_total_panel(comparison: Comparison, labs: Sequence[str]) -> Panel:
    places = {lab: place for place, lab in enumerate(labs)}
    results = [result for result in comparison.results if result.lab in places and result.en is not None]
    sideways = floats(result.point_index for result in results) * _GOLDEN_RATIO % 1 - 0.5
    x = floats(places[result.lab] for result in results) + 0.4 * sideways
    totals = [comparison.en_total[lab] for lab in labs]
    marks: list[Mark] = [
        _EN_OF_ONE,
        Line(x, floats(map(abs_en, results)), dots("#8f9aa8", size=3.5)),
        Line(list(places.values()), totals, dots(INK, "D", 8, hollow=True)),
    ]
    x_axis = Axis(names=[Tick(place, lab) for lab, place in places.items()], low=-0.7, high=len(labs) - 0.3)
    return Panel(marks, x_axis, Axis("|En|", low=0), "En total (diamonds) and each |En| (dots)")


def en_total_chart(comparison: Comparison) -> Chart:
    """Return the figure of each lab's |En| and their geometric mean, over all points and by set point."""
    labs = [lab for lab in comparison.labs if lab in comparison.en_total]
    panels = [_en_total_panel(comparison, part) for part in even_parts(labs, 64) or [[]]]
    legend = []
    totals = comparison.en_totals.filter(level="point")
    set_points = sorted(totals["label"].unique(), key=natural_key)
    if len(set_points) > 1:
        pens = _lab_pens(comparison)
        x_axis, places = _set_point_axis(set_points, comparison.results[0].nominal_unit)
        x = floats(places[set_point] for set_point in totals["label"])
        lines = _lab_lines(totals["lab"].to_list(), x, totals["en_total"].to_numpy(), pens)
        panels.append(Panel([_EN_OF_ONE, *lines], x_axis, Axis("En total", low=0), "En total by set point"))
        legend = _lab_legend(comparison, pens, _OTHER_LABS_LINE)
    caption = "En total is the geometric mean of a lab's values of |En|."
    return Chart(panels, caption, legend, columns=2 if len(labs) <= 20 else 1, synthetic=comparison.synthetic)


def _lab_dots(
    results: Sequence[Result], x: Floats, y: Floats, pens: dict[str, Pen], error_bars: Floats | None = None
) -> Iterator[Mark]:
    """Yield each lab's markers, with a ring around each result that disagrees."""
    fails = flags(result.fails for result in results)
    if fails.any():
        yield Line(x[fails], y[fails], _DISAGREES)
    indices_of = grouped(range(len(results)), lambda index: pens.get(results[index].lab, _OTHER_LABS_DOTS))
    for pen in (_OTHER_LABS_DOTS, *pens.values()):
        if own := indices_of.get(pen):
            if error_bars is not None:
                yield Bars(x[own], y[own], error_bars[own], Pen(pen.colour, 0.8))
            yield Line(x[own], y[own], pen)


def _curve_panels(comparison: Comparison, curve: list[_CurvePlace], pens: dict[str, Pen]) -> list[Panel]:
    """Return the panel of one fitted curve with the results around it, and the panel of the residuals."""
    along = [place for place in curve if place.point is None]
    first = (along or curve)[0]
    curve_x = floats(place.abscissa for place in along)
    x_ref = floats(place.x_ref for place in along)
    band = COVERAGE_FACTOR * floats(place.u_ref for place in along)

    abscissae = {(place.artefact, place.condition, place.point): place.abscissa for place in curve}
    results, places = [], []
    for name, at_point in comparison.by_point_name.items():
        if abscissae.get(name) is not None:
            results += at_point
            places += [abscissae[name]] * len(at_point)
    x = floats(places)
    units = [result.unit for result in results]
    values = converted(floats(each.corrected_value for each in results), units, first.unit, difference=False)
    d = converted(floats(result.d for result in results), units, first.unit)
    u_d = converted(floats(result.u_d for result in results), units, first.unit)

    x_label = "abscissa"
    if results and not any(result.has_abscissa for result in results):
        x_label = with_unit("set point", results[0].nominal_unit)
    x_axis = Axis(x_label, log=first.curve_scale == "log")
    fit: list[Mark] = [Band(curve_x, x_ref - band, x_ref + band), Line(curve_x, x_ref, _REFERENCE)]
    zero: list[Mark] = [Band(curve_x, -band, band), Level(0, _REFERENCE)]
    value_dots = _lab_dots(results, x, values, pens)
    residual_dots = _lab_dots(results, x, d, pens, error_bars=COVERAGE_FACTOR * u_d)
    title = joined(joined(first.artefact, first.condition), f"curve of degree {first.degree}", separator=": ")
    return [
        Panel([*fit, *value_dots], x_axis, Axis(with_unit("value", first.unit)), title, 220),
        Panel([*zero, *residual_dots], x_axis, Axis(with_unit("d", first.unit)), "residuals", 220),
    ]


def has_one_curve(comparison: Comparison) -> bool:
    """Return whether a single fitted curve gives all the reference values in the scenario that is shown."""
    if comparison.of_scenario(comparison.curves).drop_nulls("x_ref").is_empty():
        return False
    return len({(result.artefact, result.condition) for result in comparison.results}) == 1


def curve_chart(comparison: Comparison) -> Chart | None:
    """Return the figure of each fitted curve with its residuals, or None if no curve was fitted."""
    places = rows_of(comparison.of_scenario(comparison.curves), _CurvePlace)
    if not places:
        return None
    pens = {lab: replace(pen, width=0, size=7.5) for lab, pen in _lab_pens(comparison).items()}
    panels = []
    for curve in grouped(places, lambda place: (place.artefact, place.condition)).values():
        panels += _curve_panels(comparison, curve, pens)
    legend = _lab_legend(comparison, pens, _OTHER_LABS_DOTS)
    if any(result.fails for result in comparison.results):
        legend.append(("disagrees", _DISAGREES))
    legend += [("curve", _REFERENCE), ("±2 u_ref", swatch(BAND))]
    caption = "The fitted reference curve with its band, and each result's residual d ± 2 u_d."
    return Chart(panels, caption, legend, columns=2, synthetic=comparison.synthetic)
