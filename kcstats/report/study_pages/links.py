"""The page of what a link costs."""

from typing import Any

import polars as pl
from matplotlib.figure import Figure

from kcstats.report.listings import fixed, listing, percent
from kcstats.report.study_figures import rate_lines
from kcstats.report.study_pages import Passage, Tables, Writeup, rate_of, with_interval
from kcstats.report.style import panels, styled
from kcstats.stats.criteria import EN_TEST

col = pl.col
_BIAS = 3  # of the examples, in a lab's u


def describe(tables: Tables) -> Writeup:
    """Power, and the harm of a biased linking lab, come first: under the En test, without correlation."""
    table = tables["study_links"].with_columns(
        through=pl.when(col("n_linking") == 0)
        .then(pl.lit("in the parent"))
        .otherwise(pl.format("{} linking", "n_linking"))
    )
    of_en = table.filter(criterion=EN_TEST.name)
    fails = of_en.filter(verdict="fail")
    correlations = table["lab_correlation"].unique().sort().to_list()
    return Writeup(
        _conclusion(fails),
        _figure(of_en, correlations[0]),
        "Verdicts under A on a lab that is tested in a parent of eight, or linked to it by some of them. "
        "The linking labs' errors do not persist, and one of them is biased in the child alone.",
        [
            _power(fails.filter(link_bias=0)),
            Passage(
                f"When errors persist, with r = {correlations[-1]:g}",
                "A linking lab's error then largely cancels, so the link costs less, and its test is "
                "sharper.",
                figure=_figure(of_en, correlations[-1]),
            ),
            _by_criterion(table.filter(verdict="fail", n_linking=2, lab_correlation=0)),
        ],
    )


def _conclusion(fails: pl.DataFrame) -> str:
    honest = fails.filter(col("n_linking") > 0, bias=0, link_bias=0).select(col("rate").mean()).item()
    power = {k: rate_of(fails, n_linking=k, lab_correlation=0, bias=_BIAS) for k in (0, 1, 3)}
    harm = {
        place: rate_of(fails, n_linking=2, lab_correlation=0, link_bias=_BIAS, link_bias_in=place)
        for place in ("child", "both")
    }
    return (
        f"Through a sound link, {percent(honest, 1)} of honest labs fail A. A bias of {_BIAS} u is found in "
        f"{power[0]} of the trials in the parent itself, in {power[3]} through three linking labs, and in "
        f"{power[1]} through one. If one of two linking labs is off by {_BIAS} u in the child alone, "
        f"{harm['child']} of the honest others fail; if it is as far off in both comparisons, "
        f"{harm['both']}."
    )


@styled
def _figure(of_en: pl.DataFrame, correlation: float) -> Figure:
    rows = of_en.filter(lab_correlation=correlation).sort("n_linking")
    others = rows.filter(col("link_bias_in") != "both", bias=0)
    figure, (power, harm, refusal) = panels(3, 3, 2.4, below=0.85, synthetic=True)
    rate_lines(figure, power, rows.filter(verdict="fail", link_bias=0), "bias", "through")
    rate_lines(figure, harm, others.filter(verdict="fail"), "link_bias", "through")
    rate_lines(figure, refusal, others.filter(verdict="not_assessed"), "link_bias", "through")
    power.set(title="a biased lab fails", xlabel="its bias / u", ylim=(0, 1.02))
    harm.set(title="an honest lab fails", xlabel="a linking lab's bias / u", ylim=(0, 1.02))
    refusal.set(title="the link is refused", xlabel="a linking lab's bias / u", ylim=(0, 1.02))
    return figure


def _power(fails: pl.DataFrame) -> Passage:
    rows = (
        [
            own["through"][0],
            f"{own['lab_correlation'][0]:g}",
            fixed(own["sigma"][0]),
            *(with_interval(own.filter(bias=bias)) for bias in (0, _BIAS)),
        ]
        for own in fails.partition_by("n_linking", "lab_correlation")
    )
    return Passage(
        "Through a sound link",
        "r is the correlation of a linking lab's two results, and σ the scale on which the tested lab's "
        "bias is seen.",
        listing(["Labs", "r", "σ / u", "An honest lab fails", f"A lab off by {_BIAS} u fails"], rows),
    )


def _by_criterion(fails: pl.DataFrame) -> Passage:
    cases: dict[str, dict[str, Any]] = {
        "An honest lab fails": {"bias": 0, "link_bias": 0},
        f"A lab off by {_BIAS} u fails": {"bias": _BIAS},
        f"An honest one, beside a linking lab off by {_BIAS} u": {
            "link_bias": _BIAS,
            "link_bias_in": "child",
        },
    }
    rows = (
        [own["criterion"][0], *(with_interval(own.filter(**key)) for key in cases.values())]
        for own in fails.partition_by("criterion")
    )
    return Passage(
        "Every criterion", "With two linking labs, and r = 0.", listing(["Criterion", *cases], rows)
    )
