"""The page of the rule for claims."""

import polars as pl
from matplotlib.figure import Figure

from kcstats.report.charts.model import GREY
from kcstats.report.listings import listing
from kcstats.report.study_figures import rate_lines
from kcstats.report.study_pages import Passage, Tables, Writeup, rate_of
from kcstats.report.style import panels, plain_log, styled
from kcstats.stats.criteria import EN_TEST

_RULES = {True: "allowing for persistence", False: "persistent_errors = false"}
_TITLES = {
    "equal": "equal between all points",
    "smooth": "decaying with distance",
    "blocks": "in blocks of six",
}


def describe(tables: Tables) -> Writeup:
    """Honest claims with smooth errors under the En test come first."""
    table = tables["study_cmc_rule"]
    of_en = table.filter(criterion=EN_TEST.name)
    honest = of_en.filter(subject="honest", verdict="fail")
    smooth = of_en.filter(pattern="smooth", persistent_errors=True)
    worst = {allowed: rate_of(honest, 1, persistent_errors=allowed) for allowed in _RULES}
    return Writeup(
        f"However errors persist, at most {worst[True]} of honest claims fail A. A rule that takes the "
        f"points for independent fails up to {worst[False]}. Both rules pass the same claims: the "
        "difference is in how many are inconclusive.",
        _figure(
            {
                title: honest.filter(pattern="smooth", persistent_errors=rule)
                for rule, title in _RULES.items()
            },
            True,
        ),
        "Honest claims that fail A, when the correlation r of neighbouring points decays with their "
        "distance. The grey line is 5 %.",
        [
            Passage(
                "Other patterns of persistence",
                "Honest claims that fail A under the rule that allows for persistence.",
                figure=_figure(
                    {
                        title: honest.filter(pattern=name, persistent_errors=True)
                        for name, title in _TITLES.items()
                    },
                    True,
                ),
            ),
            Passage(
                "Honest and flawed labs",
                "All verdicts on honest and flawed labs, with smooth errors, under the same rule.",
                figure=_figure(
                    {
                        f"{subject} labs: {verdict}": smooth.filter(subject=subject, verdict=verdict)
                        for subject in ("honest", "biased", "understating")
                        for verdict in ("pass", "inconclusive", "fail")
                    }
                ),
            ),
            _by_criterion(table.filter(subject="honest", verdict="fail")),
            _by_transfer_standard(tables["study_cmc_transfer"]),
        ],
    )


@styled
def _figure(by_title: dict[str, pl.DataFrame], mark_five_percent: bool = False) -> Figure:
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
    rows = (
        [own["criterion"][0], *(rate_of(own, 1, persistent_errors=rule) for rule in _RULES)]
        for own in honest.partition_by("criterion")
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
