"""The pages of the studies stated-uncertainties and track-record."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter
from scipy.special import ndtr, stdtr

from kcstats.report.charts.model import BLUE, FAINT, GREY, RED, short
from kcstats.report.database import grouped, rows_of
from kcstats.report.listings import Cell, fixed, listing, percent, verdict_cell
from kcstats.report.study_pages import Passage, StudyRun, Tables, Writeup
from kcstats.report.style import legend, panels, styled
from kcstats.stats.criteria import EN_TEST

_MOST_GROUPS_DRAWN = 25
_MOST_PAIRS_DRAWN = 2000
_WHICH_RESULTS = (
    "z is a result's deviation d from the reference value, divided by the standard uncertainty u_d of that "
    "deviation. Every assessed result counts, unless it is withdrawn. Synthetic comparisons count only in an "
    "archive that has no real ones. Brackets and bars are 95 % intervals, from resampling whole comparisons."
)


@dataclass(frozen=True)
class _Spread:
    """A row of `study_stated_uncertainties`."""

    scenario: str
    grouped_by: str
    label: str
    n: int
    mean_z: float
    share_beyond_2: float
    share_beyond_2_lower: float | None
    share_beyond_2_upper: float | None
    share_beyond_3: float
    robust_scale: float
    robust_scale_lower: float | None
    robust_scale_upper: float | None
    t_dof: float | None
    t_dof_lower: float | None
    t_dof_upper: float | None
    t_scale: float | None
    reason: str | None


@dataclass(frozen=True)
class _Record:
    """A row of `study_track_record`."""

    scenario: str
    criterion: str
    earlier_verdict: str
    n: int
    n_fail_next: int
    share_fail_next: float
    share_fail_next_lower: float | None
    share_fail_next_upper: float | None
    rank_correlation: float | None
    rank_correlation_lower: float | None
    rank_correlation_upper: float | None
    reason: str | None


def _bracket(lower: float | None, upper: float | None, decimals: int, factor: float = 1) -> str:
    """Return an interval such as ' (1.7 to 2.9)', or an empty text if there is none."""
    if lower is None or upper is None:
        return ""
    return f" ({fixed(factor * lower, decimals)} to {fixed(factor * upper, decimals)})"


def stated_uncertainties(tables: Tables) -> Writeup:
    """Describe how the deviations compare with their uncertainties. The groups are those of one scenario."""
    (study,) = rows_of(tables["studies"], StudyRun)
    rows = rows_of(tables["study_stated_uncertainties"], _Spread)
    if not rows:
        return Writeup("No result is assessed.", None, "", [])
    overall = [row for row in rows if row.grouped_by == "all"]
    first = overall[0]
    how_to_read = (
        f"{_WHICH_RESULTS} If the uncertainties are right and the errors normal, 4.6 % of the results lie "
        "beyond |z| = 2, and 0.3 % beyond 3. The robust scale is the median of |z| divided by 0.6745. It is "
        "1 if the typical result is as good as stated. Student's t describes the tails: the fewer its "
        "degrees of freedom, the more common are large errors. The fit stops at 100, which is close to "
        "normal. A method that adds dark uncertainty widens u_d, and so makes z smaller."
    )
    sections = [
        Passage("How to read the figures", how_to_read),
        _spread_table("All results, in each scenario", {row.scenario: row for row in overall}, "Scenario"),
    ]
    groups = [row for row in rows if row.scenario == first.scenario and row.grouped_by != "all"]
    for name, own in grouped(groups, lambda row: row.grouped_by).items():
        fitted = [row for row in own if row.t_dof is not None]
        figure = _groups_figure(fitted, study.synthetic) if len(fitted) > 1 else None
        sections.append(_spread_table(f"By {name}", {row.label: row for row in own}, name.title(), figure))
    return Writeup(
        _overall_spread(first),
        _tails_figure(tables["study_tails"].filter(scenario=first.scenario), first, study.synthetic),
        f"Each dot gives the share of the results whose |z| is larger, in the scenario “{first.scenario}”.",
        sections,
    )


def _overall_spread(row: _Spread) -> str:
    """Return the conclusion on all results of one scenario."""
    text = (
        f"Of {row.n:,} results, {percent(row.share_beyond_2, 1)} deviate by more than 2 u_d, and "
        f"{percent(row.share_beyond_3, 1)} by more than 3 u_d. Normal errors would give 4.6 % and 0.3 %. "
        f"The typical deviation is {row.robust_scale:.2f} times what the uncertainties predict."
    )
    if row.t_dof is None:
        return f"{text} {row.reason}"
    interval = _bracket(row.t_dof_lower, row.t_dof_upper, 1)
    text += f" The Student's t that fits best has {row.t_dof:.1f}{interval} degrees of freedom."
    if row.t_dof_upper is not None and row.t_dof_upper < 5:
        text += " So the tails are far heavier than normal."
    return text


def _spread_table(
    title: str, rows: dict[str, _Spread], heading: str, figure: Figure | None = None
) -> Passage:
    """Return a section with a line for each of these groups. The keys of `rows` are their names."""
    header = [heading, "Results", "Mean z", "Beyond 2", "Beyond 3", "Robust scale", "t: dof", "t: scale"]
    lines: list[list[str | Cell]] = [
        [
            name,
            f"{row.n:,}",
            fixed(row.mean_z),
            percent(row.share_beyond_2)
            + _bracket(row.share_beyond_2_lower, row.share_beyond_2_upper, 0, 100),
            percent(row.share_beyond_3),
            fixed(row.robust_scale) + _bracket(row.robust_scale_lower, row.robust_scale_upper, 2),
            (fixed(row.t_dof, 1) or "no fit") + _bracket(row.t_dof_lower, row.t_dof_upper, 1),
            fixed(row.t_scale),
        ]
        for name, row in rows.items()
    ]
    reasons = dict.fromkeys(row.reason for row in rows.values() if row.reason)
    text = f"Why some figures are missing: {' '.join(reasons)}" if reasons else ""
    return Passage(title, text, listing(header, lines), figure)


@styled
def _tails_figure(tails: pl.DataFrame, fit: _Spread, synthetic: bool) -> Figure:
    """Draw the share of the results beyond each |z|, beside that of normal errors and of the fitted t."""
    figure, (axes,) = panels(1, 1, 2.8, top=0.4, synthetic=synthetic)
    seen = tails.filter(pl.col("share_beyond") > 0)
    axes.plot(seen["z"], seen["share_beyond"], "o", color=BLUE, label="the results", zorder=3)
    z = np.linspace(0, max(tails["z"]), 200)
    axes.plot(z, 2 * ndtr(-z), "--", color=GREY, label="normal errors, as stated")
    if fit.t_dof is not None and fit.t_scale is not None:
        label = f"Student's t with {fit.t_dof:.1f} degrees of freedom and a scale of {fit.t_scale:.2f}"
        axes.plot(z, 2 * stdtr(fit.t_dof, -z / fit.t_scale), color=RED, label=label)
    axes.set(yscale="log", ylim=(min(0.5 / fit.n, 0.002), 1.2), xlabel="|z|", ylabel="share beyond")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g} %"))
    legend(figure, *axes.get_legend_handles_labels())
    return figure


@styled
def _groups_figure(rows: list[_Spread], synthetic: bool) -> Figure:
    """Draw the share beyond |z| = 2 of the largest groups. The dashed line is that of normal errors."""
    largest = sorted(rows, key=lambda row: -row.n)[:_MOST_GROUPS_DRAWN]
    drawn = [row for row in rows if row in largest]
    figure, (axes,) = panels(1, 1, 1.8, top=0.35, below=1.1, synthetic=synthetic)
    for place, row in enumerate(drawn):
        axes.plot([place, place], np.array([row.share_beyond_2_lower, row.share_beyond_2_upper], float), BLUE)
        axes.plot(place, row.share_beyond_2, "o", color=BLUE)
    axes.axhline(2 * ndtr(-2), color=GREY, linestyle="--")
    axes.set_xticks(range(len(drawn)), [short(row.label, 16) for row in drawn], rotation=35, ha="right")
    title = "Share beyond |z| = 2 in the largest groups that have a fit. Normal errors give the dashed line."
    axes.set(title=title, xlim=(-0.5, len(drawn) - 0.5), ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0, symbol=" %"))
    return figure


def track_record(tables: Tables) -> Writeup:
    """Describe how often a lab's next result fails, after each verdict. The first scenario comes first."""
    (study,) = rows_of(tables["studies"], StudyRun)
    how_paired = Passage(
        "How the results are paired",
        "Each result is paired with the lab's next one at that point, if that is at least two calendar years "
        "later. Two comparisons share a point if their quantity, analyte, condition and set point are the "
        f"same. The next result is always judged by criterion {EN_TEST.name}. {_WHICH_RESULTS}",
    )
    by_scenario = grouped(rows_of(tables["study_track_record"], _Record), lambda row: row.scenario)
    if not by_scenario:
        no_pairs = (
            "No lab has two results at one point that are two years apart. A result takes its year from the "
            "column date, or from the key year of its manifest."
        )
        return Writeup(no_pairs, None, "", [how_paired])
    scenario, rows = next(iter(by_scenario.items()))
    under_a = [row for row in rows if row.criterion == EN_TEST.name]
    sentences = [
        f"After a {row.earlier_verdict}, the lab's next result fails in {row.n_fail_next:,} of {row.n:,} "
        f"cases, or {_share_that_fails(row)}."
        for row in reversed(under_a)
    ]
    after_fail = [row.share_fail_next_upper for row in under_a if row.earlier_verdict == "fail"]
    if any(upper is not None and upper < 0.5 for upper in after_fail):
        sentences.insert(0, "A failure is usually followed by a pass.")
    return Writeup(
        " ".join([*sentences, _correlation(rows[0])]),
        _record_figure(under_a, tables["study_track_pairs"].filter(scenario=scenario), study.synthetic),
        f"The verdicts are those of criterion {EN_TEST.name} in the scenario “{scenario}”. On the right, "
        "each dot is a pair of results, and the lines are at z = ±2. A z beyond ±8 is drawn at the edge.",
        [how_paired, *(_record_table(name, own) for name, own in by_scenario.items())],
    )


def _share_that_fails(row: _Record) -> str:
    interval = _bracket(row.share_fail_next_lower, row.share_fail_next_upper, 0, 100)
    return percent(row.share_fail_next) + interval


def _correlation(row: _Record) -> str:
    """Return a sentence on the rank correlation of a scenario, or on why it has none."""
    if row.rank_correlation is None:
        return row.reason or ""
    interval = _bracket(row.rank_correlation_lower, row.rank_correlation_upper, 2)
    return f"The rank correlation of the two z is {row.rank_correlation:.2f}{interval}. {row.reason or ''}"


def _record_table(scenario: str, rows: list[_Record]) -> Passage:
    lines: list[list[str | Cell]] = [
        [
            row.criterion,
            verdict_cell(row.earlier_verdict),
            f"{row.n:,}",
            f"{row.n_fail_next:,}",
            _share_that_fails(row),
        ]
        for row in rows
        if row.earlier_verdict != "not_assessed"
    ]
    header = ["Criterion", "Earlier verdict", "Pairs", "The next fails", "Share"]
    table = listing(header, lines, labels=2, grouped=True)
    return Passage(f"The scenario “{scenario}”", _correlation(rows[0]), table)


@styled
def _record_figure(rows: list[_Record], pairs: pl.DataFrame, synthetic: bool) -> Figure:
    """Draw the share of failures after each verdict, and the next z against the earlier one."""
    figure, (shares, scatter) = panels(2, 2, 3.0, top=0.35, synthetic=synthetic)
    for place, row in enumerate(rows):
        interval = np.array([row.share_fail_next_lower, row.share_fail_next_upper], float)
        shares.plot([place, place], interval, color=BLUE)
        shares.plot(place, row.share_fail_next, "o", color=BLUE, markersize=6, clip_on=False)
    shares.set_xticks(range(len(rows)), [f"after a {row.earlier_verdict}" for row in rows])
    shares.set(title="How often the next result fails", xlim=(-0.5, len(rows) - 0.5), ylim=(0, 1))
    shares.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))

    drawn = pairs.sample(min(pairs.height, _MOST_PAIRS_DRAWN), seed=0)
    for limit in (-2, 2):
        scatter.axhline(limit, color=FAINT, linewidth=0.8)
        scatter.axvline(limit, color=FAINT, linewidth=0.8)
    scatter.plot(
        drawn["z"].clip(-8, 8), drawn["next_z"].clip(-8, 8), "o", color=BLUE, alpha=0.5, markersize=3
    )
    title = (
        "All pairs" if drawn.height == pairs.height else f"{drawn.height:,} of the pairs, chosen at random"
    )
    scatter.set(title=title, xlabel="earlier z", ylabel="next z", xlim=(-8.3, 8.3), ylim=(-8.3, 8.3))
    scatter.set(xticks=range(-8, 9, 2), yticks=range(-8, 9, 2))
    return figure
