"""The page of the reference methods."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from kcstats.report.charts.model import GREY
from kcstats.report.listings import fixed, listing, percent
from kcstats.report.study_figures import series_style
from kcstats.report.study_pages import Passage, Tables, Writeup, with_interval
from kcstats.report.style import WIDTH, legend, styled
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.methods import METHODS

col = pl.col
_KEY = ["method", "reference_uncertainty", "n_labs", "outlier_share"]
_ENOUGH = 1000  # trials, for a method to be named in the conclusion
_NOT_A_CONSENSUS = [name for name, method in METHODS.items() if method.chosen_beforehand]


def describe(tables: Tables) -> Writeup:
    """All numbers of labs together come first, under the En test."""
    table = _joined(tables["study_reference_methods"], tables["study_method_errors"])
    pooled = table.filter(col("n_labs").is_null())
    return Writeup(
        _conclusion(pooled),
        _figure(pooled),
        "All numbers of labs together, with 95 % intervals; slow methods have few trials. Outliers lie on "
        "one side. + KH is Knapp and Hartung's uncertainty. False passes are the outliers that pass A.",
        [_section(rows) for rows in table.partition_by("case")],
    )


def _joined(references: pl.DataFrame, errors: pl.DataFrame) -> pl.DataFrame:
    """One row for each method and case, with its labels and its error rates under the En test."""
    for measure in ("false_pass", "false_fail"):
        rates = errors.filter(criterion=EN_TEST.name, measure=measure).select(
            *_KEY, col("^rate.*$").name.replace("rate", measure), tau=0.0
        )
        references = references.join(
            rates, on=[*_KEY, "tau"], how="left", nulls_equal=True, maintain_order="left"
        )
    case = (
        pl.when(col("tau") > 0)
        .then(pl.format("dark uncertainty of {} u", "tau"))
        .when(col("outlier_share") > 0)
        .then(pl.format("{} % outliers", (100 * col("outlier_share")).round().cast(int)))
        .otherwise(pl.lit("all honest"))
    )
    label = (
        pl.when(col("reference_uncertainty") == "method").then("method").otherwise(col("method") + " + KH")
    )
    return references.with_columns(case=case, label=label)


def _conclusion(pooled: pl.DataFrame) -> str:
    rivals = pooled.filter(col("n_assessed") >= _ENOUGH, ~col("method").is_in(_NOT_A_CONSENSUS))
    outliers = rivals.filter(col("outlier_share") > 0).filter(
        col("outlier_share") == col("outlier_share").min()
    )
    scatter = rivals.filter(col("tau") > 0)
    if outliers.is_empty() or scatter.is_empty():
        return "There are too few trials to rank the methods."

    def least(rows: pl.DataFrame, value: pl.Expr) -> dict[str, Any]:
        return rows.sort(value, nulls_last=True, maintain_order=True).row(0, named=True)

    steadiest, strictest = least(outliers, col("bias").abs()), least(outliers, col("false_pass"))
    best, worst = least(scatter, (col("coverage") - 0.95).abs()), least(scatter, col("coverage"))
    passer = "it also" if strictest["label"] == steadiest["label"] else strictest["label"]
    return (
        f"With {steadiest['case']}, the consensus value with the least bias is {steadiest['label']}, and "
        f"{passer} passes the fewest of them, {percent(strictest['false_pass'])}. When all labs scatter too "
        f"much, the 95 % interval covers the truth in {percent(best['coverage'])} of the trials under "
        f"{best['label']}, but in {percent(worst['coverage'])} under {worst['label']}."
    )


@styled
def _figure(pooled: pl.DataFrame) -> Figure:
    labels = pooled["label"].unique(maintain_order=True).to_list()
    height = 0.95 + 0.2 * len(labels)
    figure = Figure(figsize=(WIDTH, height))
    margins = {"left": 0.2, "right": 0.98, "top": 1 - 0.55 / height, "bottom": 0.4 / height, "wspace": 0.12}
    bias, coverage, passes = figure.subplots(1, 3, sharey=True, gridspec_kw=margins)
    pooled = pooled.with_columns(
        bias_lower=col("bias") - 2 * col("u_bias"), bias_upper=col("bias") + 2 * col("u_bias")
    )
    cases, handles = pooled.partition_by("case"), []
    for number, rows in enumerate(cases):
        y = np.array([labels.index(label) for label in rows["label"]]) + 0.16 * (
            number - (len(cases) - 1) / 2
        )
        style = series_style(number) | {"linestyle": "", "markersize": 3}
        for axes, name in ((bias, "bias"), (coverage, "coverage"), (passes, "false_pass")):
            axes.hlines(
                y, *(rows[f"{name}_{end}"].to_numpy() for end in ("lower", "upper")), style["color"], lw=0.6
            )
            (handle,) = axes.plot(rows[name].to_numpy(), y, **style)
        handles.append(handle)
    bias.set_yticks(range(len(labels)), labels)
    bias.set(ylim=(len(labels) - 0.5, -0.5), title="bias / u")
    bias.axvline(0, color=GREY, linewidth=0.8)
    coverage.axvline(0.95, color=GREY, linewidth=0.8)
    _as_shares(coverage, "coverage of the 95 % interval")
    _as_shares(passes, "false passes")
    for axes in (bias, coverage, passes):
        for row in range(0, len(labels), 2):
            axes.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.07, linewidth=0)
    legend(figure, handles, [rows["case"][0] for rows in cases])
    return figure


def _as_shares(axes: Axes, title: str) -> None:
    axes.set(title=title, xlim=(0, 1.02), xticks=[0.25, 0.5, 0.75, 1])
    axes.xaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))


def _section(rows: pl.DataFrame) -> Passage:
    cells = (
        [
            one["label"][0],
            str(one["n_labs"][0] or "all"),
            f"{one['n_assessed'][0]:,}",
            *(fixed(one[name][0]) for name in ("bias", "rms_error", "half_width95")),
            *(with_interval(one, name) for name in ("coverage", "false_pass", "false_fail")),
        ]
        for one in rows.iter_slices(1)
    )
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
    return Passage(f"By number of labs: {rows['case'][0]}", table=listing(header, cells))
