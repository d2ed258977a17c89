"""The path through the NIST Decision Tree, and the distributions behind a consensus value.

The tables hold the p-values and the leaf. The distributions are computed again for the few points drawn.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kcstats.analysis.declared import declared_at_points
from kcstats.quantities.rounding import plus_minus
from kcstats.report.charts.frames import on_one_scale
from kcstats.report.charts.model import (
    BAND,
    BLUE,
    INK,
    LIGHT_BLUE,
    Axis,
    Band,
    Bars,
    Boxes,
    Chart,
    Level,
    Line,
    Mark,
    Panel,
    Pen,
    Tick,
    dots,
    swatch,
    with_unit,
)
from kcstats.report.columns import column, flags
from kcstats.report.comparison.data import Comparison
from kcstats.report.comparison.equivalence_chart import SLOTS
from kcstats.report.comparison.settings import scenario_of
from kcstats.report.database import LastRun, Record, Records
from kcstats.report.listings import Listing, Marked, even_parts, listing, p_text, remark, two_digits
from kcstats.report.wording import method_name, place_title
from kcstats.stats.consensus import tree
from kcstats.stats.consensus.one_point import Density, LabUncertainties
from kcstats.stats.consensus.tree import Portrait, has_portrait, portrait
from kcstats.stats.options import Options
from kcstats.stats.points import Ints
from kcstats.tables.declare import POINT_KEY

_POINTS_DRAWN = 3  # the skew model takes up to seconds for each
_WITHOUT, _WITH = Pen(INK, 1.2), Pen(LIGHT_BLUE, 7)


@dataclass(frozen=True)
class TreeTest:
    """One of the tree's tests, at one point."""

    question: str
    test: str
    p: float | None
    level: float
    asked: bool = True  # whether it lies on the path

    @property
    def answer(self) -> str:
        return "no" if tree.rejects(self.p, self.level) else "yes"

    @property
    def evidence(self) -> str:
        if self.p is None:
            return "no p-value"
        return f"p {'= ' * (self.p >= 0.001)}{p_text(self.p)}"


@dataclass(frozen=True)
class PointInDetail:
    place: str
    method: str
    steps: list[TreeTest]  # empty where the method was named, and not chosen by the tree
    distributions: Chart
    labs: Chart
    table: Listing


@dataclass(frozen=True)
class ConsensusShown:
    """What one scenario found."""

    scenario: str
    paths: Listing
    points: list[PointInDetail]
    n_points: int


def _steps(point: Record) -> list[TreeTest]:
    mixed = tree.rejects(point["p_value"], tree.HOMOGENEITY_LEVEL)
    skew = mixed and tree.rejects(point["p_symmetry"], tree.SYMMETRY_LEVEL)
    return [
        TreeTest("Homogeneous", "Cochran's Q", point["p_value"], tree.HOMOGENEITY_LEVEL),
        TreeTest("Symmetric", "mean against median", point["p_symmetry"], tree.SYMMETRY_LEVEL, asked=mixed),
        TreeTest("Normal", "Shapiro-Wilk", point["p_normal"], tree.NORMALITY_LEVEL, asked=not skew),
    ]


def _paths(comparison: Comparison, points: list[int]) -> Listing:
    rows, steps = [], []
    for index in points:
        point = comparison.references[index]
        steps = _steps(point)
        answers = (
            Marked(f"{step.answer}, {step.evidence}") if step.asked else Marked(step.evidence, "nought")
            for step in steps
        )
        rows.append([comparison.by_point[index][0]["place"], *answers, remark(method_name(point["method"]))])
    tests = "; ".join(f"{step.test} rejects below {step.level:g}" for step in steps)
    caption = f"The path through the decision tree. {tests}. A test without an answer is not on the path."
    return listing(["Point", *(f"{step.question}?" for step in steps), "Method"], rows, caption=caption)


def _density_panel(density: Density, shift: float, title: str, label: str) -> Panel:
    """Without the far tails, which would leave the peak no room."""
    seen = np.flatnonzero(density.density >= 0.004 * density.density.max())
    kept = slice(max(seen[0] - 1, 0), seen[-1] + 2)
    at, height = density.at[kept] + shift, density.density[kept]
    marks: list[Mark] = [Band(at, np.zeros(len(at)), height, "#dbe8f6"), Line(at, height, Pen(BLUE, 1.6))]
    return Panel(marks, Axis(label), Axis(names=[], low=0), title, 130)


def _distributions(found: Portrait, point: Record, unit: str | None, synthetic: bool) -> Chart:
    kind = "Posterior" if found.bayesian else "Bootstrap distribution"
    title = f"reference value {plus_minus(point['x_ref'], point['u_ref'], unit)}"
    # A float cannot tell the places on an axis apart once the value has far more digits than its spread.
    about_zero = abs(point["x_ref"]) > 1e9 * found.u_ref
    label = with_unit("value less x_ref" if about_zero else "value", unit)
    panels = [_density_panel(found.value, 0 if about_zero else point["x_ref"], title, label)]
    if found.dark is None:
        return Chart(panels, f"{kind} of the reference value.", synthetic=synthetic)
    panels.append(
        _density_panel(found.dark, 0, f"τ = {two_digits(point['tau'], unit)}", with_unit("τ", unit))
    )
    caption = f"{kind}s of the reference value and of the dark uncertainty τ."
    return Chart(panels, caption, columns=2, synthetic=synthetic)


def _labs_chart(found: Portrait, results: Records, synthetic: bool) -> Chart:
    panels = []
    for part in even_parts(range(len(results)), SLOTS):
        x, some = np.arange(len(part)), list(part)
        d = column(results, "d")[some]
        marks: list[Mark] = [
            Boxes([-0.6], [len(x) - 0.4], [-found.half_width95], [found.half_width95]),
            Level(0),
            Bars(x, d, found.with_dark.half_width95[some], _WITH),
            Bars(x, d, found.without_dark.half_width95[some], _WITHOUT),
            Line(x, d, dots()),
        ]
        names = [Tick(place, results[index]["who"]) for place, index in enumerate(some)]
        x_axis = Axis(names=names, low=-0.7, high=len(x) - 0.3)
        panels.append(Panel(marks, x_axis, Axis(with_unit("d", results[0]["unit"]))))
    legend = [
        ("without dark uncertainty", _WITHOUT),
        ("with dark uncertainty", _WITH),
        ("reference", swatch(BAND)),
    ]
    caption = "Each lab's degree of equivalence, with and without dark uncertainty. All intervals hold 95 %."
    return Chart(on_one_scale(panels), caption, legend, synthetic=synthetic)


def _labs_table(found: Portrait, results: Records) -> Listing:
    both = zip(results, found.without_dark.half_width95, found.with_dark.half_width95, strict=True)
    rows = (
        [
            result["who"],
            *(
                Marked(
                    plus_minus(result["d"], float(width), result["unit"]),
                    "raised" * bool(abs(result["d"]) > width),
                )
                for width in widths
            ),
        ]
        for result, *widths in both
    )
    caption = "Degrees of equivalence with their 95 % intervals. Bold ones do not reach zero."
    return listing(["Lab", "Without dark uncertainty", "With dark uncertainty"], rows, caption=caption)


def _in_detail(comparison: Comparison, index: int, options: Options) -> PointInDetail | None:
    point = comparison.references[index]
    results = comparison.by_point[index]
    as_run = np.argsort(column(results, "row"))  # a bootstrap's draws follow the order of the run
    found = portrait(
        column(results, "d")[as_run],
        column(results, "u_x_used")[as_run],
        method=point["method"],
        key=[point[name] for name in POINT_KEY],
        dof=np.nan_to_num(column(results, "dof"), nan=np.inf)[as_run],
        included=flags(results, "included")[as_run],
        prior=options.prior,
    )
    if found is None:
        return None
    found = _reordered(found, np.argsort(as_run))
    return PointInDetail(
        place_title(results[0]),
        method_name(point["method"]),
        _steps(point) if options.reference == "decision_tree" else [],
        _distributions(found, point, results[0]["unit"], comparison.synthetic),
        _labs_chart(found, results, comparison.synthetic),
        _labs_table(found, results),
    )


def _reordered(found: Portrait, order: Ints) -> Portrait:
    without_dark, with_dark = (
        LabUncertainties(each.u_d[order], each.half_width95[order])
        for each in (found.without_dark, found.with_dark)
    )
    return replace(found, d=found.d[order], without_dark=without_dark, with_dark=with_dark)


def _options_by_point(comparison: Comparison, run: LastRun) -> dict[int, Options]:
    """Of the points that have a distribution of their own. Plain DerSimonian-Laird has none."""
    points = comparison.of_scenario(comparison.points).drop_nulls("x_ref")
    scenario = scenario_of(comparison, run)
    declared = declared_at_points(points, comparison.about)
    chosen = {}
    for index, method, said in zip(points["point_index"], points["method"], declared, strict=True):
        options = scenario.options(json.loads(said))
        plain = options.reference == "dersimonian_laird" and options.reference_uncertainty != "bootstrap"
        if has_portrait(method) and not plain:
            chosen[index] = options
    return chosen


def consensus_found(
    comparison: Comparison, run: LastRun, scenarios: Sequence[str]
) -> Iterator[ConsensusShown]:
    """For each of these scenarios that took the tree, a hierarchical model or a bootstrap."""
    used = comparison.points.select("scenario", "method").unique()
    candidates = {scenario for scenario, method in used.iter_rows() if has_portrait(method)}
    for scenario in (name for name in scenarios if name in candidates):
        shown = comparison.under(scenario)
        if not (options := _options_by_point(shown, run)):
            continue
        drawn = [index for index in shown.most_concerning(len(shown.records)) if index in options]
        details = (_in_detail(shown, index, options[index]) for index in drawn[:_POINTS_DRAWN])
        by_tree = [index for index in options if options[index].reference == "decision_tree"]
        yield ConsensusShown(scenario, _paths(shown, by_tree), list(filter(None, details)), len(options))
