"""The studies' figures that `kcstats.figures` offers, and the parts that all studies' figures share."""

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
from kcstats.stats.criteria import CRITERIA, Criterion
from kcstats.stats.formulas import COVERAGE_FACTOR

col = pl.col
MEASURES = {"false_pass": "false passes", "false_fail": "false fails", "inconclusive": "inconclusive"}
_REGIONS = {"pass": ("#d5ecd9", ""), "inconclusive": ("#fbeec1", ".."), "fail": ("#f0c3b5", "///")}
_FACTORS = {"ratio": "u_ts / u_base", "labs": "labs at the point"}


def series_style(number: int) -> dict[str, Any]:
    """Beyond the palette the colours repeat, with open markers."""
    return {**SERIES[number % len(SERIES)], "fillstyle": "full" if number < len(SERIES) else "none"}


def _criteria_in(table: pl.DataFrame) -> list[Criterion]:
    """A study that was made before a criterion was declared has no rows for it."""
    return [criterion for criterion in CRITERIA if criterion.name in table["criterion"]]


def _grid(rows: pl.DataFrame, values: pl.Expr) -> Any:
    """The values with a row for each ratio and a column for each deviation."""
    return rows.sort("ratio", "deviation").select(values).to_numpy().reshape(rows["ratio"].n_unique(), -1)


def _axes_of(rows: pl.DataFrame) -> list[Any]:
    return [rows[name].unique().sort().to_numpy() for name in ("deviation", "ratio")]


def _label_map(axes: Axes, title: str) -> None:
    axes.set(
        title=title, xlabel="d / u_base", ylabel="u_ts / u_base", xticks=range(0, 9, 2), yticks=range(0, 9, 2)
    )


@styled
def verdict_maps(table: pl.DataFrame) -> Figure:
    """Wright's figures 6, 7 and 12 to 14."""
    maps = [
        part
        for c in CRITERIA
        for part in table.filter(criterion=c.name).sort("threshold").partition_by("threshold")
    ]
    figure, axes = panels(len(maps), 3, 1.9, below=0.8)
    for each, rows in zip(axes, maps, strict=True):
        for verdict, (color, hatch) in _REGIONS.items():
            region = _grid(rows, (col("verdict") == verdict).cast(float))
            drawn = each.contourf(
                *_axes_of(rows), region, [0.5, 1.5], colors=[color], hatches=[hatch or None]
            )
            drawn.set_hatchcolor(GREY)
        _label_map(
            each,
            f"{rows['criterion'][0]}, threshold {rows['threshold'][0]:g}"
            + " (in use)" * rows["configured"][0],
        )
    legend(
        figure,
        [Patch(facecolor=color, hatch=hatch, hatchcolor=GREY) for color, hatch in _REGIONS.values()],
        list(_REGIONS),
    )
    return figure


@styled
def statistic_maps(table: pl.DataFrame) -> Figure:
    """Wright's figure 11, for the statistic of every criterion."""
    criteria = _criteria_in(table)
    figure, axes = panels(len(criteria), 3, 2.1, top=0.35, below=0.8)
    for each, criterion in zip(axes, criteria, strict=True):
        levels = criterion.default * np.array([0.25, 0.5, 1, 1.5, 2, 3, 5])
        if criterion.below <= 1:
            levels = np.array([0.05, 0.2, 0.35, 0.5, 0.6, 0.8, 0.9])
        rows = table.filter(criterion=criterion.name, configured=True)
        lines = each.contour(
            *_axes_of(rows), _grid(rows, col("statistic")), levels, colors=BLUE, linewidths=0.9
        )
        each.clabel(lines, fmt="%g")
        _label_map(each, f"{criterion.name}: {criterion.statistic}")
    return figure


@styled
def power_curves(table: pl.DataFrame) -> Figure:
    """Wright's figures 8, 7 and 10."""
    figure, (loss, reach, content) = panels(3, 3, 2.3)
    parts = table.sort("ratio", "bias").partition_by("ratio")
    styles: list[Any] = [style | {"marker": ""} for style in SERIES]
    lines = [
        loss.plot(part["bias"], part["loss"], **style)[0] for part, style in zip(parts, styles, strict=False)
    ]
    loss.set(title="Loss of power", xlabel="difference of biases / u_base", ylabel="loss")
    ratio = np.linspace(0, 8, 81)
    u_ref = np.sqrt((1 + ratio**2) / 2)  # for two equal labs it is u_d too
    reach.plot(ratio, COVERAGE_FACTOR * u_ref, color="black")
    reach.set(title="Largest d that passes A", xlabel="u_ts / u_base", ylabel="d / u_base")
    content.plot(ratio, content_probability(COVERAGE_FACTOR * u_ref, 1, u_ref), color="black")
    content.set(title="Content at |En| = 1", xlabel="u_ts / u_base", ylabel="probability content")
    legend(figure, lines, [f"u_ts / u_base = {part['ratio'][0]:g}" for part in parts])
    return figure


@styled
def worst_cases(table: pl.DataFrame) -> Figure:
    """Malengo's table 1, as curves."""
    figure, axes = panels(2, 2, 2.3)
    parts = table.sort("u_ref_ratio").partition_by("reference")
    styles: list[Any] = [style | {"marker": ""} for style in SERIES[: len(parts)]]
    for each, name, label in zip(
        axes,
        ("p_conformance", "guard_band"),
        ("conformance probability at |En| = 1", "guard band / u_x"),
        strict=True,
    ):
        for part, style in zip(parts, styles, strict=True):
            each.plot(part["u_ref_ratio"], part[name], **style)
        each.set(xlabel="u_ref / u_x", title=label)
    legend(
        figure,
        [Line2D([], [], **style) for style in styles],
        [f"{part['reference'][0]} reference" for part in parts],
    )
    return figure


def _rate_line(axes: Axes, x: Any, rows: pl.DataFrame, style: dict[str, Any]) -> None:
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
    """A line of `rate` over `x` for each value of `by`. The figure's first call gives the legend."""
    parts = rows.partition_by(by)
    for number, part in enumerate(parts):
        _rate_line(axes, part[x].sort().to_numpy(), part.sort(x), series_style(number))
    if not figure.legends:
        handles = [Line2D([], [], **series_style(number)) for number in range(len(parts))]
        legend(figure, handles, [label.format(part[by][0]) for part in parts])


@styled
def error_rates(table: pl.DataFrame, factors: Sequence[str] = tuple(_FACTORS)) -> Figure:
    """One scenario's and subject's rates, by u_ts/u_base and by the number of labs."""
    cells = [(factor, measure) for factor in factors for measure in MEASURES]
    figure, axes = panels(len(cells), 3, 2.0, below=1.15, synthetic=True)
    styles = {criterion.name: series_style(number) for number, criterion in enumerate(_criteria_in(table))}
    for each, (factor, measure) in zip(axes, cells, strict=True):
        rows = table.filter(factor=factor, measure=measure).sort("band_order")
        for name, style in styles.items():
            own = rows.filter(criterion=name)
            _rate_line(each, own["band_order"].to_numpy(), own, style)
        bands = rows.unique("band_order", maintain_order=True)
        each.set_xticks(
            bands["band_order"].to_list(), bands["band"].to_list(), rotation=35, ha="right", size=8
        )
        each.set(title=MEASURES[measure], xlabel=_FACTORS[factor], ylim=(0, None))
    legend(figure, [Line2D([], [], **style) for style in styles.values()], list(styles))
    return figure


@styled
def threshold_sweep(table: pl.DataFrame) -> Figure:
    """One scenario's rates against each criterion's threshold."""
    figure, axes = panels(len(CRITERIA), 3, 2.0, below=0.85, synthetic=True)
    styles: list[Any] = [style | {"markersize": 3} for style in SERIES[: len(MEASURES)]]
    for each, criterion in zip(axes, CRITERIA, strict=True):
        for measure, style in zip(MEASURES, styles, strict=True):
            rows = table.filter(criterion=criterion.name, measure=measure).sort("threshold")
            _rate_line(each, rows["threshold"].to_numpy(), rows, style)
        each.set(
            title=f"Criterion {criterion.name}", xlabel=f"threshold on {criterion.statistic}", ylim=(0, 1)
        )
    legend(figure, [Line2D([], [], **style) for style in styles], list(MEASURES.values()))
    return figure


@styled
def consumer_risk(table: pl.DataFrame, synthetic: bool = False) -> Figure:
    """The share of A's passes whose risk is at least so large."""
    subjects = table.sort("subject", descending=True).partition_by("subject")
    scenarios = table["scenario"].unique(maintain_order=True).to_list()[: len(SERIES)]
    styles: list[Any] = SERIES[: len(scenarios)]
    figure, axes = panels(max(len(subjects), 1), 2, 2.4, synthetic=synthetic)
    for each, rows in zip(axes, subjects, strict=False):
        for scenario, style in zip(scenarios, styles, strict=True):
            own = rows.filter(scenario=scenario).sort("risk_from")
            each.plot(own["risk_from"].to_numpy(), own["share"].cum_sum(reverse=True).to_numpy(), **style)
        title = (
            "Results that pass A"
            if rows["subject"][0] == "result"
            else "CMCs that pass A, by their largest risk"
        )
        each.set(
            title=title, xlabel="consumer's risk", ylabel="share with at least this risk", ylim=(0, 1.02)
        )
        for axis in (each.xaxis, each.yaxis):
            axis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    legend(figure, [Line2D([], [], **style) for style in styles], [short(name) for name in scenarios])
    return figure
