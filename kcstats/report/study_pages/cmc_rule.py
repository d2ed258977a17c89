"""The page of the study of the rule for claims."""

from itertools import product

import polars as pl
from matplotlib.figure import Figure

from kcstats.report.charts.model import GREY
from kcstats.report.listings import listing
from kcstats.report.study_figures import rate_lines
from kcstats.report.study_pages import Passage, Tables, Writeup, rate_of, split_by
from kcstats.report.style import panels, plain_log, styled
from kcstats.stats.criteria import EN_TEST

_RULES = {True: "allowing for persistence", False: "persistent_errors = false"}
_PATTERNS = {
    "equal": "equal between all points",
    "smooth": "decaying with distance",
    "blocks": "in blocks of six",
}


def cmc_rule(tables: Tables) -> Writeup:
    """Describe the verdicts on claims. Those of the En test on honest labs with smooth errors come first."""
    table = tables["study_cmc_rule"]
    of_en = table.filter(criterion=EN_TEST.name)
    honest = of_en.filter(subject="honest", verdict="fail")
    by_rule = {
        title: honest.filter(pattern="smooth", persistent_errors=rule) for rule, title in _RULES.items()
    }
    by_pattern = {
        title: honest.filter(pattern=name, persistent_errors=True) for name, title in _PATTERNS.items()
    }
    smooth = of_en.filter(pattern="smooth", persistent_errors=True)
    by_verdict = {
        f"{subject} labs: {verdict}": smooth.filter(subject=subject, verdict=verdict)
        for subject, verdict in product(
            ("honest", "biased", "understating"), ("pass", "inconclusive", "fail")
        )
    }
    sections = [
        Passage(
            "Other patterns of persistence",
            "These are the honest claims that fail A, under the rule that allows for persistence.",
            figure=_figure(by_pattern, mark_five_percent=True),
        ),
        Passage(
            "Honest and flawed labs",
            "These are all verdicts on honest and flawed labs with smooth errors, under the same rule.",
            figure=_figure(by_verdict),
        ),
        _by_criterion(table.filter(subject="honest", verdict="fail")),
        _by_transfer_standard(tables["study_cmc_transfer"]),
    ]
    return Writeup(
        f"However the errors persist, at most {rate_of(honest, 1, persistent_errors=True)} of honest claims "
        "fail A. A rule that treats the points as independent fails up to "
        f"{rate_of(honest, 1, persistent_errors=False)}. Both rules pass the same claims. They differ in how "
        "many of the others they call inconclusive.",
        _figure(by_rule, mark_five_percent=True),
        "These are the honest claims that fail A. The correlation of two points is r for neighbours, and "
        "decays with their distance. The grey line marks 5 %.",
        sections,
    )


@styled
def _figure(by_title: dict[str, pl.DataFrame], mark_five_percent: bool = False) -> Figure:
    """Draw a panel for each title, with the rate against the number of points for each persistence."""
    figure, axes = panels(len(by_title), 3, 2.3, below=0.85, synthetic=True)
    for each, (title, rows) in zip(axes, by_title.items(), strict=True):
        rate_lines(figure, each, rows, "n_points", "persistence", "r = {:g}")
        plain_log(each, [1, 3, 10, 30, 100])
        each.set(title=title, xlabel="points")
        if mark_five_percent:
            each.axhline(0.05, color=GREY, linewidth=0.8)
    top = max(each.get_ylim()[1] for each in axes)
    for each in axes:
        each.set_ylim(0, top)
    return figure


def _by_criterion(honest: pl.DataFrame) -> Passage:
    """Return the table of the honest claims that each criterion fails, under both rules."""
    rows = (
        [criterion, *(rate_of(own, 1, persistent_errors=rule) for rule in _RULES)]
        for (criterion,), own in split_by(honest, "criterion").items()
    )
    return Passage(
        "Every criterion",
        "The largest share of honest claims that fail, over all patterns, persistences and numbers of "
        "points. A lab with u = 1 claims 2, against a reference with u_ref = 0.25 and a perfect travelling "
        "standard.",
        listing(["Criterion", "Allowing for persistence", _RULES[False]], rows),
    )


def _by_transfer_standard(table: pl.DataFrame) -> Passage:
    """Return the share of honest claims that D calls inconclusive, by u_ts/u_base and number of points."""
    inconclusive = table.filter(criterion="D", verdict="inconclusive")
    counts = sorted(set(inconclusive["n_points"]))
    rows = [
        [f"{ratio:g}", *(rate_of(inconclusive, ratio=ratio, n_points=count) for count in counts)]
        for ratio in sorted(set(inconclusive["ratio"]))
    ]
    return Passage(
        "When criterion D cannot decide",
        "The share of honest claims that D calls inconclusive. Each column is a number of points. The lab is "
        "one of six equal labs, and its own errors have a correlation of 0.8 between all points.",
        listing(["u_ts / u_base", *map(str, counts)], rows),
    )
