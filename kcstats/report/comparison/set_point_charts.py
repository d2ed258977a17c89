"""Each lab across the set points, as in figures 10 to 19 of the report of CCM.FF-K5.a."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kcstats.report.charts.model import (
    BAND,
    FAINT,
    GREY,
    INK,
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
    short,
    swatch,
    with_unit,
)
from kcstats.report.columns import column
from kcstats.report.comparison.data import Comparison
from kcstats.report.database import Record, Records
from kcstats.report.listings import even_parts
from kcstats.report.wording import series_label
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.tables.frames import natural_key

OTHER_LABS = Pen(FAINT, 0.8)
_GOLDEN_STEP = 0.618  # spreads a lab's dots sideways, evenly and without chance


def series_of(comparison: Comparison) -> list[Records]:
    """The results of each meter and condition that was measured at several set points."""
    series: dict[tuple[str, ...], list[Record]] = {}
    for result in comparison.records:
        if result["d"] is not None:
            series.setdefault((result["artefact"], result["condition"], result["unit"]), []).append(result)
    return [results for results in series.values() if len({result["point"] for result in results}) > 1]


def lab_pens(comparison: Comparison) -> dict[str, Pen]:
    """Only so many labs can be told apart: those with the largest En total."""
    totals = comparison.totals.filter(level="all").sort("en_total", "lab", descending=[True, False])
    labs = comparison.labs if len(comparison.labs) <= len(SERIES) else totals["lab"][: len(SERIES)]
    return dict(zip(sorted(labs, key=natural_key), SERIES, strict=False))


def _lab_legend(comparison: Comparison, pens: dict[str, Pen]) -> list[tuple[str, Pen]]:
    others = [("other labs", OTHER_LABS)] if len(comparison.labs) > len(pens) else []
    return [*((short(lab), pen) for lab, pen in pens.items()), *others]


def spans_decades(values: Sequence[float]) -> bool:
    """Whether sorted values would crowd at the start of a linear axis."""
    return values[0] > 0 and values[-1] > 10 * values[0] and values[len(values) // 2] < values[-1] / 3


@dataclass(frozen=True)
class _SetPoints:
    axis: Axis
    places: dict[str, float]


def _set_points(labels: Sequence[str], unit: str | None) -> _SetPoints:
    """At their values if all are numbers, and else side by side."""
    try:
        places = {label: float(label) for label in labels}
    except ValueError:
        places = {}
    if places and all(map(math.isfinite, places.values())):
        return _SetPoints(
            Axis(with_unit("set point", unit), log=spans_decades(sorted(places.values()))), places
        )
    places = {label: float(index) for index, label in enumerate(labels)}
    return _SetPoints(Axis(names=[Tick(at, label) for label, at in places.items()]), places)


def _lab_lines(
    labs: Sequence[str], x: Floats, y: Floats, pens: dict[str, Pen], reach: Floats | None = None
) -> Iterator[Mark]:
    """The unnamed labs as one broken line, and the named ones over it."""
    rows: dict[str, list[int]] = {}
    for index in np.argsort(x, kind="stable").tolist():
        rows.setdefault(labs[index], []).append(index)
    if unnamed := [index for lab, own in rows.items() if lab not in pens for index in (*own, len(x))]:
        yield Line(np.append(x, np.nan)[unnamed], np.append(y, np.nan)[unnamed], OTHER_LABS)
    for lab, pen in pens.items():
        if own := rows.get(lab):
            if reach is not None and len(own) <= 30:
                yield Bars(x[own], y[own], reach[own], Pen(pen.colour, 0.7))
            yield Line(x[own], y[own], pen if len(own) <= 40 else replace(pen, marker="", width=1))


def _curves_panel(results: Records, pens: dict[str, Pen], *, with_bars: bool) -> Panel:
    first = results[0]
    at_points = {result["point"]: result for result in results}
    set_points = _set_points(list(at_points), first["nominal_unit"])
    references = sorted(at_points.values(), key=lambda result: set_points.places[result["point"]])
    reference_x = [set_points.places[result["point"]] for result in references]
    x_ref, band = column(references, "x_ref"), COVERAGE_FACTOR * column(references, "u_ref")

    # Where the values follow the set point, their differences would vanish in the line's width.
    if first["published"] or np.abs(x_ref).max() > 50 * np.median(column(results, "u_x_used")):
        label, y, middle = "d", column(results, "d"), np.zeros(len(x_ref))
    else:
        correction = column(results, "drift_correction")
        label = "value" if np.isnan(correction).all() else "corrected value"
        y, middle = column(results, "value") + np.nan_to_num(correction), x_ref
    x = np.array([set_points.places[result["point"]] for result in results])
    reach = COVERAGE_FACTOR * column(results, "u") if with_bars else None
    marks = [
        Band(reference_x, middle - band, middle + band),
        Line(reference_x, middle, Pen(INK, 1.6)),
        *_lab_lines([result["lab"] for result in results], x, y, pens, reach),
    ]
    return Panel(marks, set_points.axis, Axis(with_unit(label, first["unit"])), series_label(first), 170)


def curves_chart(comparison: Comparison, series: Sequence[Records]) -> Chart:
    """Each lab against set point, with the reference."""
    pens, few = lab_pens(comparison), len(comparison.labs) <= 4
    caption = "Each lab against set point, with the reference value."
    if few:
        caption += " Error bars are the labs' own expanded uncertainties."
    elif len(comparison.labs) > len(pens):
        caption += f" The {len(pens)} labs with the largest En total are named."
    return Chart(
        [_curves_panel(results, pens, with_bars=few) for results in series],
        caption,
        [*_lab_legend(comparison, pens), ("reference", Pen(INK, 1.6)), ("±2 u_ref", swatch(BAND))],
        columns=2,
        synthetic=comparison.synthetic,
    )


def _totals_panel(comparison: Comparison, labs: Sequence[str], totals: dict[str, float]) -> Panel:
    places = {lab: index for index, lab in enumerate(labs)}
    results = [
        result for result in comparison.records if result["lab"] in places and result["en"] is not None
    ]
    sideways = 0.4 * (column(results, "point_index") * _GOLDEN_STEP % 1 - 0.5)
    x = np.array([places[result["lab"]] for result in results]) + sideways
    marks: list[Mark] = [
        Level(1, Pen(GREY, 0.8, "--")),
        Line(x, np.abs(column(results, "en")), dots("#8f9aa8", size=3.5)),
        Line(list(places.values()), [totals[lab] for lab in labs], dots(INK, "D", 8, hollow=True)),
    ]
    names = [Tick(place, lab) for lab, place in places.items()]
    x_axis = Axis(names=names, low=-0.7, high=len(labs) - 0.3)
    return Panel(marks, x_axis, Axis("|En|", low=0), "En total (diamonds) and each |En| (dots)")


def totals_chart(comparison: Comparison) -> Chart:
    """Each lab's abs(En) and their geometric mean, overall and by set point."""
    totals = dict(comparison.totals.filter(level="all").select("lab", "en_total").iter_rows())
    labs = [lab for lab in comparison.labs if lab in totals]
    panels = [_totals_panel(comparison, some, totals) for some in even_parts(labs, 64) or [[]]]
    legend = []
    by_point = comparison.totals.filter(level="point")
    if len(labels := sorted(by_point["label"].unique(), key=natural_key)) > 1:
        pens, set_points = lab_pens(comparison), _set_points(labels, comparison.records[0]["nominal_unit"])
        x = np.array([set_points.places[label] for label in by_point["label"]])
        lines = _lab_lines(by_point["lab"].to_list(), x, by_point["en_total"].to_numpy(), pens)
        marks = [Level(1, Pen(GREY, 0.8, "--")), *lines]
        panels.append(Panel(marks, set_points.axis, Axis("En total", low=0), "En total by set point"))
        legend = _lab_legend(comparison, pens)
    caption = "En total, the geometric mean of a lab's |En|."
    return Chart(panels, caption, legend, columns=2 if len(labs) <= 20 else 1, synthetic=comparison.synthetic)
