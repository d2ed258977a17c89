"""The pages of the two studies of reference values: the reference methods, and links."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from kcstats.report.charts.model import GREY
from kcstats.report.database import floats, grouped, rows_of
from kcstats.report.listings import fixed, listing, percent
from kcstats.report.study_figures import rate_lines, series_style
from kcstats.report.study_pages import Passage, Rate, Tables, Writeup, rate_of, split_by, with_interval
from kcstats.report.style import WIDTH, ShownFigure, legend, panels, styled
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.methods import METHODS

_ENOUGH_TRIALS = 1000  # A method with fewer trials is not named in the conclusion.
_BIAS = 3  # The examples on links use this bias, in units of a lab's u.

# The value and the two ends of its interval, or None for each if it is not known.
_Interval = tuple[float | None, float | None, float | None]


@dataclass(frozen=True)
class _MethodCase:
    """One method in one case. The rates are those of the En test, and `n_labs` is None for all together."""

    method: str
    reference_uncertainty: str
    n_labs: int | None
    outlier_share: float
    tau: float
    n_assessed: int
    bias: float | None
    u_bias: float | None
    rms_error: float | None
    half_width95: float | None
    coverage: float | None
    coverage_lower: float | None
    coverage_upper: float | None
    false_pass: float | None
    false_pass_lower: float | None
    false_pass_upper: float | None
    false_fail: float | None
    false_fail_lower: float | None
    false_fail_upper: float | None

    @property
    def label(self) -> str:
        """The name of the method. '+ KH' marks Knapp and Hartung's uncertainty."""
        return self.method if self.reference_uncertainty == "method" else f"{self.method} + KH"

    @property
    def case(self) -> str:
        """What is wrong with the simulated labs, in words."""
        if self.tau > 0:
            return f"dark uncertainty of {self.tau} u"
        return f"{percent(self.outlier_share)} outliers" if self.outlier_share > 0 else "all honest"

    def intervals(self) -> tuple[_Interval, _Interval, _Interval]:
        """Return the bias, the coverage and the false passes, each with its 95 % interval."""
        bias: _Interval = (self.bias, None, None)
        if self.bias is not None and self.u_bias is not None:
            bias = (self.bias, self.bias - 2 * self.u_bias, self.bias + 2 * self.u_bias)
        coverage = (self.coverage, self.coverage_lower, self.coverage_upper)
        return bias, coverage, (self.false_pass, self.false_pass_lower, self.false_pass_upper)


def reference_methods(tables: Tables) -> Writeup:
    """Describe how well each reference method does. All numbers of labs together come first."""
    rows = _method_cases(tables["study_reference_methods"], tables["study_method_errors"])
    pooled = [row for row in rows if row.n_labs is None]
    return Writeup(
        _ranking(pooled),
        _figure_of_methods(pooled),
        "The figure takes all numbers of labs together, and shows 95 % intervals. Slow methods have few "
        "trials. All outliers are too high. “+ KH” marks Knapp and Hartung's uncertainty. False passes are "
        "the outliers that pass A.",
        [_by_number_of_labs(case, own) for case, own in grouped(rows, lambda row: row.case).items()],
    )


def _method_cases(references: pl.DataFrame, errors: pl.DataFrame) -> list[_MethodCase]:
    """Return the rows of the table of references, each with its error rates under the En test."""
    key = ["method", "reference_uncertainty", "n_labs", "outlier_share"]
    for measure in ("false_pass", "false_fail"):
        names = {"rate": measure, "rate_lower": f"{measure}_lower", "rate_upper": f"{measure}_upper"}
        rates = errors.filter(criterion=EN_TEST.name, measure=measure)
        rates = rates.select(*key, *names, tau=0.0).rename(names)  # Errors are counted only without τ.
        references = references.join(
            rates, on=[*key, "tau"], how="left", nulls_equal=True, maintain_order="left"
        )
    return rows_of(references, _MethodCase)


def _ranking(pooled: list[_MethodCase]) -> str:
    """Return sentences that name the best consensus methods under outliers and under dark uncertainty."""
    not_a_consensus = [name for name, method in METHODS.items() if method.chosen_beforehand]
    rivals = [row for row in pooled if row.n_assessed >= _ENOUGH_TRIALS and row.method not in not_a_consensus]
    outlier_shares = [row.outlier_share for row in rivals if row.outlier_share > 0]
    coverages = {row.label: row.coverage for row in rivals if row.tau > 0 and row.coverage is not None}
    if not outlier_shares or not coverages:
        return "There are too few trials to rank the methods."
    with_outliers = [row for row in rivals if row.outlier_share == min(outlier_shares)]
    biases = {row.label: abs(row.bias) for row in with_outliers if row.bias is not None}
    false_passes = {row.label: row.false_pass for row in with_outliers if row.false_pass is not None}

    least_biased = min(biases, key=lambda label: biases[label])
    strictest = min(false_passes, key=lambda label: false_passes[label])
    best = min(coverages, key=lambda label: abs(coverages[label] - 0.95))
    worst = min(coverages, key=lambda label: coverages[label])
    subject = "It also" if strictest == least_biased else strictest
    return (
        f"With {with_outliers[0].case}, the consensus value with the least bias is {least_biased}. {subject} "
        f"passes the fewest outliers, {percent(false_passes[strictest])}. When all labs scatter too much, "
        f"the 95 % interval holds the true value in {percent(coverages[best])} of the trials under {best}, "
        f"but in {percent(coverages[worst])} under {worst}."
    )


@styled
def _figure_of_methods(pooled: list[_MethodCase]) -> Figure:
    """Draw the bias, coverage and false passes. Each method has a row, and each case a colour."""
    labels = list(dict.fromkeys(row.label for row in pooled))
    height = 0.95 + 0.2 * len(labels)
    figure = ShownFigure(figsize=(WIDTH, height))
    margins = {"left": 0.2, "right": 0.98, "top": 1 - 0.55 / height, "bottom": 0.4 / height, "wspace": 0.12}
    bias, coverage, passes = figure.subplots(1, 3, sharey=True, gridspec_kw=margins)
    cases = grouped(pooled, lambda row: row.case)
    handles = []
    for number, rows in enumerate(cases.values()):
        shift = 0.16 * (number - (len(cases) - 1) / 2)
        y = np.array([labels.index(row.label) for row in rows]) + shift
        style: dict[str, Any] = series_style(number) | {"linestyle": "", "markersize": 3}
        for place, axes in enumerate((bias, coverage, passes)):
            value, lower, upper = np.transpose([floats(row.intervals()[place]) for row in rows])
            axes.hlines(y, lower, upper, style["color"], lw=0.6)
            axes.plot(value, y, **style)
        handles.append(Line2D([], [], **style))
    bias.set_yticks(range(len(labels)), labels)
    bias.set(ylim=(len(labels) - 0.5, -0.5), title="bias / u")
    bias.axvline(0, color=GREY, linewidth=0.8)
    coverage.axvline(0.95, color=GREY, linewidth=0.8)
    _show_as_shares(coverage, "coverage of the 95 % interval")
    _show_as_shares(passes, "false passes")
    for axes in (bias, coverage, passes):
        for stripe in range(0, len(labels), 2):
            axes.axhspan(stripe - 0.5, stripe + 0.5, color=GREY, alpha=0.07, linewidth=0)
    legend(figure, handles, list(cases))
    return figure


def _show_as_shares(axes: Axes, title: str) -> None:
    axes.set(title=title, xlim=(0, 1.02), xticks=[0.25, 0.5, 0.75, 1])
    axes.xaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))


def _by_number_of_labs(case: str, rows: list[_MethodCase]) -> Passage:
    """Return the table of one case, with a row for each method and number of labs."""
    header = [
        "Method",
        "Labs",
        "Trials",
        "Bias",
        "RMS error",
        "Half-width",
        "Coverage",
        "False passes",
        "False fails",
    ]
    cells = [
        [
            row.label,
            str(row.n_labs or "all"),
            f"{row.n_assessed:,}",
            fixed(row.bias),
            fixed(row.rms_error),
            fixed(row.half_width95),
            _share(row.coverage, row.coverage_lower, row.coverage_upper),
            _share(row.false_pass, row.false_pass_lower, row.false_pass_upper),
            _share(row.false_fail, row.false_fail_lower, row.false_fail_upper),
        ]
        for row in rows
    ]
    return Passage(f"By number of labs: {case}", table=listing(header, cells))


def _share(value: float | None, lower: float | None, upper: float | None) -> str:
    return "" if value is None or lower is None or upper is None else str(Rate(value, lower, upper))


def links(tables: Tables) -> Writeup:
    """Describe what a link costs. The verdicts of the En test without any persistent errors come first."""
    in_parent = pl.col("n_linking") == 0
    through = pl.when(in_parent).then(pl.lit("in the parent")).otherwise(pl.format("{} linking", "n_linking"))
    table = tables["study_links"].with_columns(through=through)
    of_en = table.filter(criterion=EN_TEST.name)
    fails = of_en.filter(verdict="fail")
    correlations = sorted(set(table["lab_correlation"]))
    with_persistence = Passage(
        f"When errors persist, with r = {correlations[-1]:g}",
        "Most of a linking lab's error then cancels. So the link costs less, and its test is more sensitive.",
        figure=_figure_of_links(of_en.filter(lab_correlation=correlations[-1])),
    )
    return Writeup(
        _cost_of_links(fails),
        _figure_of_links(of_en.filter(lab_correlation=correlations[0])),
        "These are the verdicts under A on one lab. It takes part in a parent of eight labs, or is linked to "
        "that parent by some of them. The linking labs' errors do not persist. One of them is biased, but "
        "only in the child.",
        [
            _without_biased_link(fails.filter(link_bias=0)),
            with_persistence,
            _by_criterion(table.filter(verdict="fail", n_linking=2, lab_correlation=0)),
            *_by_recipe(tables["study_link_recipes"]),
        ],
    )


def _cost_of_links(fails: pl.DataFrame) -> str:
    """Return sentences on the power through a link, and on the harm of a biased linking lab."""
    honest = fails.filter(pl.col("n_linking") > 0, bias=0, link_bias=0)
    mean_rate = honest.select(pl.col("rate").mean()).item()
    biased = fails.filter(lab_correlation=0, bias=_BIAS)
    harmed = fails.filter(lab_correlation=0, n_linking=2, link_bias=_BIAS)
    return (
        f"If no linking lab is biased, {percent(mean_rate, 1)} of honest labs fail A. A bias of {_BIAS} u is "
        f"found in {rate_of(biased, n_linking=0)} of the trials in the parent itself, in "
        f"{rate_of(biased, n_linking=3)} through three linking labs, and in {rate_of(biased, n_linking=1)} "
        f"through one. If one of two linking labs is off by {_BIAS} u in the child alone, "
        f"{rate_of(harmed, link_bias_in='child')} of the honest others fail. If it is as far off in both "
        f"comparisons, {rate_of(harmed, link_bias_in='both')} fail."
    )


@styled
def _figure_of_links(of_en: pl.DataFrame) -> Figure:
    """Draw how often a biased lab fails, an honest lab fails and the link is refused, against the bias."""
    rows = of_en.sort("n_linking")
    honest = rows.filter(pl.col("link_bias_in") != "both", bias=0)
    figure, (power, harm, refusal) = panels(3, 3, 2.4, below=0.85, synthetic=True)
    rate_lines(figure, power, rows.filter(verdict="fail", link_bias=0), "bias", "through")
    rate_lines(figure, harm, honest.filter(verdict="fail"), "link_bias", "through")
    rate_lines(figure, refusal, honest.filter(verdict="not_assessed"), "link_bias", "through")
    power.set(title="a biased lab fails", xlabel="its bias / u", ylim=(0, 1.02))
    harm.set(title="an honest lab fails", xlabel="a linking lab's bias / u", ylim=(0, 1.02))
    refusal.set(title="the link is refused", xlabel="a linking lab's bias / u", ylim=(0, 1.02))
    return figure


def _without_biased_link(fails: pl.DataFrame) -> Passage:
    """Return the table of how often honest and biased labs fail, by the number of linking labs."""
    rows = []
    for (through, r, sigma), own in split_by(fails, "through", "lab_correlation", "sigma").items():
        rows.append(
            [through, f"{r:g}", fixed(sigma), with_interval(own, bias=0), with_interval(own, bias=_BIAS)]
        )
    return Passage(
        "If no linking lab is biased",
        "r is the correlation between a linking lab's two results. σ is the scale on which the tested lab's "
        "bias is seen.",
        listing(["Labs", "r", "σ / u", "An honest lab fails", f"A lab off by {_BIAS} u fails"], rows),
    )


def _by_recipe(rates: pl.DataFrame) -> list[Passage]:
    """Return the table of how often an honest lab fails under each recipe, if the study has made it."""
    if rates.is_empty():
        return []
    rows = [
        [recipe.replace("_", " "), with_interval(own)] for (recipe,), own in split_by(rates, "recipe").items()
    ]
    text = (
        "Three of the parent's six labs link a child of seven, with unequal uncertainties and r = 0.8. "
        "A published table without its u_ref hides an error that all its labs share, so more labs fail there."
    )
    return [Passage("The recipes for links", text, listing(["Recipe", "An honest lab fails A"], rows))]


def _by_criterion(fails: pl.DataFrame) -> Passage:
    """Return the table of how often each criterion fails a linked lab."""
    header = [
        "Criterion",
        "An honest lab fails",
        f"A lab off by {_BIAS} u fails",
        f"An honest one, beside a linking lab off by {_BIAS} u",
    ]
    rows = [
        [
            criterion,
            with_interval(own, bias=0, link_bias=0),
            with_interval(own, bias=_BIAS),
            with_interval(own, link_bias=_BIAS, link_bias_in="child"),
        ]
        for (criterion,), own in split_by(fails, "criterion").items()
    ]
    return Passage("Every criterion", "There are two linking labs, and r = 0.", listing(header, rows))
