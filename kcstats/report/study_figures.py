"""The figures of the studies that `kcstats.figures` offers, and the parts that all studies' figures share.

Wright is Wright et al., Metrologia 53 (2016) 1243.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from kcstats.report.charts.model import BLUE, GREY, short
from kcstats.report.style import SERIES, legend, panels, styled
from kcstats.stats import content_probability
from kcstats.stats.criteria import BUILT_IN_CRITERIA
from kcstats.stats.formulas import COVERAGE_FACTOR

col = pl.col
MEASURES = {"false_pass": "false passes", "false_fail": "false fails", "inconclusive": "inconclusive"}
_REGIONS = {"pass": ("#d5ecd9", ""), "inconclusive": ("#fbeec1", ".."), "fail": ("#f0c3b5", "///")}
_FACTORS = {"ratio": "u_ts / u_base", "labs": "labs at the point"}


def series_style(number: int) -> dict[str, Any]:
    """Return the colour, marker and dashes of a line. When the colours repeat, the markers are open."""
    style = {**SERIES[number % len(SERIES)], "fillstyle": "full" if number < len(SERIES) else "none"}
    if number == len(SERIES):  # This is a user's first criterion, which must not look like A.
        style["color"] = "black"
    return style


def _criteria_in(table: pl.DataFrame) -> dict[str, str]:
    """Return each criterion in the table, with the name of its statistic. The user's own come last."""
    names = set(table["criterion"])
    built_in = {
        criterion.name: criterion.statistic for criterion in BUILT_IN_CRITERIA if criterion.name in names
    }
    return built_in | dict.fromkeys(sorted(names - built_in.keys()), "its statistic")


def _contour_levels(name: str) -> Any:
    """Return the levels for the statistic of a criterion. For a user's own, matplotlib chooses them."""
    for criterion in BUILT_IN_CRITERIA:
        if criterion.name == name and criterion.below <= 1:
            return np.array([0.05, 0.2, 0.35, 0.5, 0.6, 0.8, 0.9])
        if criterion.name == name:
            return criterion.default * np.array([0.25, 0.5, 1, 1.5, 2, 3, 5])
    return None


def _grid(rows: pl.DataFrame, values: pl.Expr) -> Any:
    """Return the values as a matrix, with a row for each ratio and a column for each deviation."""
    return rows.sort("ratio", "deviation").select(values).to_numpy().reshape(rows["ratio"].n_unique(), -1)


def _axes_of(rows: pl.DataFrame) -> list[Any]:
    """Return the deviations and the ratios of that matrix."""
    return [rows[name].unique().sort().to_numpy() for name in ("deviation", "ratio")]


def _label_map(axes: Axes, title: str) -> None:
    axes.set(
        title=title, xlabel="d / u_base", ylabel="u_ts / u_base", xticks=range(0, 9, 2), yticks=range(0, 9, 2)
    )


@styled
def verdict_maps(table: pl.DataFrame) -> Figure:
    """Draw a map of each criterion's verdicts on two equal labs, as in Wright's figures 6, 7 and 12 to 14."""
    maps = {}
    for name in _criteria_in(table):
        own = table.filter(criterion=name).sort("threshold")
        for (threshold, configured), rows in own.partition_by(
            "threshold", "configured", as_dict=True
        ).items():
            title = f"{name}, threshold {threshold:g}"
            maps[f"{title} (in use)" if configured else title] = rows
    figure, axes = panels(len(maps), 3, 1.9, below=0.8)
    for panel, (title, rows) in zip(axes, maps.items(), strict=True):
        for verdict, (color, hatch) in _REGIONS.items():
            region = _grid(rows, (col("verdict") == verdict).cast(float))
            drawn = panel.contourf(
                *_axes_of(rows), region, [0.5, 1.5], colors=[color], hatches=[hatch or None]
            )
            drawn.set_hatchcolor(GREY)
        _label_map(panel, title)
    patches = [Patch(facecolor=color, hatch=hatch, hatchcolor=GREY) for color, hatch in _REGIONS.values()]
    legend(figure, patches, list(_REGIONS))
    return figure


@styled
def statistic_maps(table: pl.DataFrame) -> Figure:
    """Draw the contours of each criterion's statistic for two equal labs, as in Wright's figure 11."""
    criteria = _criteria_in(table)
    figure, axes = panels(len(criteria), 3, 2.1, top=0.35, below=0.8)
    for panel, (name, statistic) in zip(axes, criteria.items(), strict=True):
        levels = _contour_levels(name)
        rows = table.filter(criterion=name, configured=True)
        lines = panel.contour(
            *_axes_of(rows), _grid(rows, col("statistic")), levels, colors=BLUE, linewidths=0.9
        )
        panel.clabel(lines, fmt="%g")
        _label_map(panel, f"{name}: {statistic}")
    return figure


@styled
def power_curves(table: pl.DataFrame) -> Figure:
    """Draw the loss of power, and the result that only just passes A, as in Wright's figures 8, 7 and 10."""
    figure, (loss, reach, content) = panels(3, 3, 2.3)
    curves = table.sort("ratio", "bias").partition_by("ratio", as_dict=True)
    for number, curve in enumerate(curves.values()):
        loss.plot(curve["bias"], curve["loss"], **_without_marker(number))
    loss.set(title="Loss of power", xlabel="difference of biases / u_base", ylabel="loss")
    ratio = np.linspace(0, 8, 81)
    u_ref = np.sqrt((1 + ratio**2) / 2)  # For two equal labs, this is also u_d.
    reach.plot(ratio, COVERAGE_FACTOR * u_ref, color="black")
    reach.set(title="Largest d that passes A", xlabel="u_ts / u_base", ylabel="d / u_base")
    content.plot(ratio, content_probability(COVERAGE_FACTOR * u_ref, 1, u_ref), color="black")
    content.set(title="Content at |En| = 1", xlabel="u_ts / u_base", ylabel="probability content")
    legend(figure, list(loss.lines), [f"u_ts / u_base = {value:g}" for (value,) in curves])
    return figure


def _without_marker(number: int) -> dict[str, Any]:
    return series_style(number) | {"marker": ""}


@styled
def worst_cases(table: pl.DataFrame) -> Figure:
    """Draw table 1 of Malengo and Bich (2022) as curves: the worst result that passes the En test."""
    figure, (conformance, guard_band) = panels(2, 2, 2.3)
    curves = table.sort("u_ref_ratio").partition_by("reference", as_dict=True)
    for number, curve in enumerate(curves.values()):
        conformance.plot(curve["u_ref_ratio"], curve["p_conformance"], **_without_marker(number))
        guard_band.plot(curve["u_ref_ratio"], curve["guard_band"], **_without_marker(number))
    conformance.set(xlabel="u_ref / u_x", title="conformance probability at |En| = 1")
    guard_band.set(xlabel="u_ref / u_x", title="guard band / u_x")
    legend(figure, list(conformance.lines), [f"{reference} reference" for (reference,) in curves])
    return figure


def _rate_line(axes: Axes, x: Any, rows: pl.DataFrame, style: dict[str, Any]) -> None:
    """Draw the rates of these rows against x, with their intervals as a band."""
    axes.fill_between(
        x,
        rows["rate_lower"].to_numpy(),
        rows["rate_upper"].to_numpy(),
        color=style["color"],
        alpha=0.15,
        linewidth=0,
    )
    axes.plot(x, rows["rate"].to_numpy(), **style)
    axes.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))


def rate_lines(figure: Figure, axes: Axes, rows: pl.DataFrame, x: str, by: str, label: str = "{}") -> None:
    """Draw `rate` against the column `x`, with one line for each value of the column `by`.

    The first call for a figure also draws its legend.
    """
    parts = rows.partition_by(by, as_dict=True)
    for number, part in enumerate(parts.values()):
        in_order = part.sort(x)
        _rate_line(axes, in_order[x].to_numpy(), in_order, series_style(number))
    if not figure.legends:
        handles = [Line2D([], [], **series_style(number)) for number in range(len(parts))]
        legend(figure, handles, [label.format(value) for (value,) in parts])


@styled
def error_rates(table: pl.DataFrame, factors: Sequence[str] = tuple(_FACTORS)) -> Figure:
    """Draw the error rates of one scenario and subject, against u_ts/u_base and the number of labs."""
    cells = [(factor, measure) for factor in factors for measure in MEASURES]
    figure, axes = panels(len(cells), 3, 2.0, below=1.15, synthetic=True)
    styles = {name: series_style(number) for number, name in enumerate(_criteria_in(table))}
    for panel, (factor, measure) in zip(axes, cells, strict=True):
        rows = table.filter(factor=factor, measure=measure).sort("band_order")
        for name, style in styles.items():
            own = rows.filter(criterion=name)
            _rate_line(panel, own["band_order"].to_numpy(), own, style)
        bands = rows.unique("band_order", maintain_order=True)
        panel.set_xticks(
            bands["band_order"].to_list(), bands["band"].to_list(), rotation=35, ha="right", size=8
        )
        panel.set(title=MEASURES[measure], xlabel=_FACTORS[factor], ylim=(0, None))
    legend(figure, [Line2D([], [], **style) for style in styles.values()], list(styles))
    return figure


@styled
def threshold_sweep(table: pl.DataFrame) -> Figure:
    """Draw one scenario's error rates against the threshold of each criterion."""
    criteria = _criteria_in(table)
    figure, axes = panels(len(criteria), 3, 2.0, below=0.85, synthetic=True)
    styles: list[Any] = [style | {"markersize": 3} for style in SERIES[: len(MEASURES)]]
    for panel, (name, statistic) in zip(axes, criteria.items(), strict=True):
        for measure, style in zip(MEASURES, styles, strict=True):
            rows = table.filter(criterion=name, measure=measure).sort("threshold")
            _rate_line(panel, rows["threshold"].to_numpy(), rows, style)
        panel.set(title=f"Criterion {name}", xlabel=f"threshold on {statistic}", ylim=(0, 1))
    legend(figure, [Line2D([], [], **style) for style in styles], list(MEASURES.values()))
    return figure


@styled
def consumer_risk(table: pl.DataFrame, synthetic: bool = False) -> Figure:
    """Draw the share of the results and CMCs that pass A with at least a given consumer's risk."""
    titles = {"result": "Results that pass A", "cmc": "CMCs that pass A, by their largest risk"}
    subjects = [subject for subject in titles if subject in table["subject"]]
    scenarios = table["scenario"].unique(maintain_order=True).to_list()[: len(SERIES)]
    styles: list[Any] = SERIES[: len(scenarios)]
    figure, axes = panels(max(len(subjects), 1), 2, 2.4, synthetic=synthetic)
    for panel, subject in zip(axes, subjects, strict=False):
        for scenario, style in zip(scenarios, styles, strict=True):
            bands = table.filter(subject=subject, scenario=scenario).sort("risk_from")
            at_least = bands["share"].cum_sum(reverse=True)
            panel.plot(bands["risk_from"].to_numpy(), at_least.to_numpy(), **style)
        panel.set(
            title=titles[subject],
            xlabel="consumer's risk",
            ylabel="share with at least this risk",
            ylim=(0, 1.02),
        )
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    legend(figure, [Line2D([], [], **style) for style in styles], [short(name) for name in scenarios])
    return figure
