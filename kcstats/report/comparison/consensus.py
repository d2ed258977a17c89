"""Show the path through the NIST Decision Tree, and the distributions behind a consensus value.

The database holds the p-values and the chosen method, but no distributions. They are computed again here,
for the few points that are drawn.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kcstats.analysis.declared import declared_at_points
from kcstats.quantities.rounding import plus_minus
from kcstats.report.charts.layout import on_one_scale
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
from kcstats.report.comparison.data import Comparison, Reference, Result
from kcstats.report.comparison.equivalence_charts import RESULTS_PER_PANEL
from kcstats.report.comparison.sentences import scenario_settings
from kcstats.report.database import Run, flags, floats
from kcstats.report.listings import (
    Cell,
    Cells,
    Listing,
    bold_if,
    even_parts,
    listing,
    p_text,
    remark,
    two_digits,
)
from kcstats.report.wording import method_name, point_title
from kcstats.stats.consensus import tree
from kcstats.stats.consensus.one_point import Density
from kcstats.stats.consensus.tree import Portrait, has_portrait, portrait
from kcstats.stats.options import Options

_POINTS_DRAWN = 3  # the skew model may take seconds for each
_WITHOUT_DARK, _WITH_DARK = Pen(INK, 1.2), Pen(LIGHT_BLUE, 7)


@dataclass(frozen=True)
class TreeTest:
    """One test of the decision tree, at one point."""

    question: str
    test: str
    p: float | None
    level: float
    on_path: bool = True

    @property
    def answer(self) -> str:
        """The answer to the question, which is 'yes' unless the test rejects it."""
        return "no" if tree.rejects(self.p, self.level) else "yes"

    @property
    def evidence(self) -> str:
        """The p-value in words."""
        if self.p is None:
            return "no p-value"
        return "p < 0.001" if self.p < 0.001 else f"p = {p_text(self.p)}"


@dataclass(frozen=True)
class PointInDetail:
    """The figures and the table of one point's consensus value."""

    title: str
    method: str
    tests: list[TreeTest]  # empty if the user chose the method, and not the tree
    distributions: Chart
    labs: Chart
    table: Listing


@dataclass(frozen=True)
class Consensus:
    """The consensus values of one scenario."""

    scenario: str
    paths: Listing
    points: list[PointInDetail]
    n_points: int  # including those that are not drawn


@dataclass(frozen=True)
class _LabIntervals:
    """A result's d, with the half-widths of its two 95 % intervals."""

    result: Result
    d: float
    without_dark: float
    with_dark: float


def _tree_tests(reference: Reference) -> list[TreeTest]:
    scattered = tree.rejects(reference.p_value, tree.HOMOGENEITY_LEVEL)
    skewed = scattered and tree.rejects(reference.p_symmetry, tree.SYMMETRY_LEVEL)
    return [
        TreeTest("Homogeneous", "Cochran's Q", reference.p_value, tree.HOMOGENEITY_LEVEL),
        TreeTest("Symmetric", "mean against median", reference.p_symmetry, tree.SYMMETRY_LEVEL, scattered),
        TreeTest("Normal", "Shapiro-Wilk", reference.p_normal, tree.NORMALITY_LEVEL, not skewed),
    ]


def _paths_table(comparison: Comparison, points: list[int]) -> Listing:
    rows: list[Cells] = []
    tests = []
    for index in points:
        reference = comparison.references[index]
        tests = _tree_tests(reference)
        answers = [
            Cell(f"{test.answer}, {test.evidence}") if test.on_path else Cell(test.evidence, "muted")
            for test in tests
        ]
        label = comparison.by_point[index][0].point_label
        rows.append([label, *answers, remark(method_name(reference.method))])
    caption = "The path through the decision tree. A test without an answer is not on the path."
    for test in tests:
        caption += f" The answer to “{test.question}?” is no if p < {test.level:g} ({test.test})."
    return listing(["Point", *(f"{test.question}?" for test in tests), "Method"], rows, caption=caption)


def _density_panel(density: Density, shift: float, title: str, label: str) -> Panel:
    """Return the panel of a distribution. Its far tails are cut off, to leave room for the peak."""
    visible = np.flatnonzero(density.density >= 0.004 * density.density.max())
    kept = slice(max(visible[0] - 1, 0), visible[-1] + 2)
    x, height = density.at[kept] + shift, density.density[kept]
    marks: list[Mark] = [Band(x, np.zeros(len(x)), height, "#dbe8f6"), Line(x, height, Pen(BLUE, 1.6))]
    return Panel(marks, Axis(label), Axis(names=[], low=0), title, 130)


def _distributions_chart(found: Portrait, reference: Reference, unit: str | None, synthetic: bool) -> Chart:
    kind = "posterior" if found.bayesian else "bootstrap"
    title = f"reference value {plus_minus(reference.x_ref, reference.u_ref, unit)}"
    x_ref = reference.x_ref or 0
    if abs(x_ref) > 1e9 * found.u_ref:  # floats could not tell the places on such an axis apart
        value = _density_panel(found.value, 0, title, with_unit("value minus x_ref", unit))
    else:
        value = _density_panel(found.value, x_ref, title, with_unit("value", unit))
    if found.dark is None:
        return Chart([value], f"The {kind} distribution of the reference value.", synthetic=synthetic)
    dark = _density_panel(found.dark, 0, f"τ = {two_digits(reference.tau, unit)}", with_unit("τ", unit))
    caption = f"The {kind} distributions of the reference value and of the dark uncertainty τ."
    return Chart([value, dark], caption, columns=2, synthetic=synthetic)


def _labs_chart(labs: Sequence[_LabIntervals], reference_half_width: float, synthetic: bool) -> Chart:
    panels = []
    for part in even_parts(labs, RESULTS_PER_PANEL):
        x = np.arange(len(part))
        d = [lab.d for lab in part]
        marks: list[Mark] = [
            Boxes([-0.6], [len(x) - 0.4], [-reference_half_width], [reference_half_width]),
            Level(0),
            Bars(x, d, [lab.with_dark for lab in part], _WITH_DARK),
            Bars(x, d, [lab.without_dark for lab in part], _WITHOUT_DARK),
            Line(x, d, dots()),
        ]
        names = [Tick(place, lab.result.lab_label) for place, lab in enumerate(part)]
        x_axis = Axis(names=names, low=-0.7, high=len(x) - 0.3)
        panels.append(Panel(marks, x_axis, Axis(with_unit("d", part[0].result.unit))))
    legend = [
        ("without dark uncertainty", _WITHOUT_DARK),
        ("with dark uncertainty", _WITH_DARK),
        ("reference", swatch(BAND)),
    ]
    caption = "Each lab's degree of equivalence, with and without dark uncertainty. All intervals hold 95 %."
    return Chart(on_one_scale(panels), caption, legend, synthetic=synthetic)


def _labs_table(labs: Sequence[_LabIntervals]) -> Listing:
    def cell(lab: _LabIntervals, half_width: float) -> Cell:
        return bold_if(abs(lab.d) > half_width, plus_minus(lab.d, half_width, lab.result.unit))

    rows: list[Cells] = [
        [lab.result.lab_label, cell(lab, lab.without_dark), cell(lab, lab.with_dark)] for lab in labs
    ]
    caption = "Degrees of equivalence with their 95 % intervals. A bold interval does not contain zero."
    return listing(["Lab", "Without dark uncertainty", "With dark uncertainty"], rows, caption=caption)


def _in_detail(comparison: Comparison, index: int, options: Options) -> PointInDetail | None:
    """Compute the distributions at one point. Return None if the method gives none there."""
    reference = comparison.references[index]
    results = comparison.by_point[index]
    # The random draws of a bootstrap depend on the order of the results, so we use the order of the run.
    as_run = sorted(results, key=lambda result: result.row)
    d = floats(result.d for result in as_run)
    found = portrait(
        d,
        floats(result.u_x_used for result in as_run),
        method=reference.method,
        key=[reference.comparison, reference.artefact, reference.condition, reference.point],
        dof=floats(result.dof or np.inf for result in as_run),
        included=flags(result.included for result in as_run),
        prior=options.prior,
    )
    if found is None:
        return None
    intervals = map(_LabIntervals, as_run, d, found.without_dark.half_width95, found.with_dark.half_width95)
    by_row = {lab.result.row: lab for lab in intervals}
    labs = [by_row[result.row] for result in results]
    return PointInDetail(
        title=point_title(results[0].point_label),
        method=method_name(reference.method),
        tests=_tree_tests(reference) if options.reference == "decision_tree" else [],
        distributions=_distributions_chart(found, reference, results[0].unit, comparison.synthetic),
        labs=_labs_chart(labs, found.half_width95, comparison.synthetic),
        table=_labs_table(labs),
    )


def _options_by_point(comparison: Comparison, run: Run) -> dict[int, Options]:
    """Return the options of each point whose reference value has a distribution of its own."""
    points = comparison.of_scenario(comparison.reference_frame).drop_nulls("x_ref")
    scenario = scenario_settings(comparison, run)
    all_declared = declared_at_points(points, comparison.about_frame)
    chosen = {}
    for index, declared in zip(points["point_index"], all_declared, strict=True):
        options = scenario.options(json.loads(declared))
        is_normal = options.reference == "dersimonian_laird" and options.reference_uncertainty != "bootstrap"
        if has_portrait(comparison.references[index].method) and not is_normal:
            chosen[index] = options
    return chosen


def consensus_by_scenario(comparison: Comparison, run: Run, scenarios: Sequence[str]) -> Iterator[Consensus]:
    """Yield what each of these scenarios found, if it used the tree, a hierarchical model or a bootstrap."""
    used = comparison.reference_frame.select("scenario", "method").unique()
    candidates = {scenario for scenario, method in used.iter_rows() if has_portrait(method)}
    for scenario in scenarios:
        shown = comparison.under(scenario)
        options = _options_by_point(shown, run) if scenario in candidates else {}
        if not options:
            continue
        drawn = [index for index in shown.worst_points if index in options][:_POINTS_DRAWN]
        details = [_in_detail(shown, index, options[index]) for index in drawn]
        by_tree = [index for index in options if options[index].reference == "decision_tree"]
        paths = _paths_table(shown, by_tree)
        yield Consensus(scenario, paths, [point for point in details if point], len(options))
