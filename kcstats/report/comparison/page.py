"""Draw a comparison's page. It begins with the conclusion and one figure, and has the numbers below.

To add a section, make its table or figure in a module of this package, and pass it to comparison.html.
"""

from dataclasses import dataclass

import polars as pl

from kcstats.config.sections import toml_lines
from kcstats.report.audit import audit_of_comparison
from kcstats.report.charts.model import Chart
from kcstats.report.comparison import fit_tables, sentences, value_tables, verdict_tables
from kcstats.report.comparison.consensus import consensus_by_scenario
from kcstats.report.comparison.data import Comparison, SourceFile
from kcstats.report.comparison.degrees import degrees_table
from kcstats.report.comparison.drift_chart import drift_chart
from kcstats.report.comparison.equivalence_charts import equivalence_chart, opens_with_graph, summary_chart
from kcstats.report.comparison.set_point_charts import (
    curve_chart,
    en_total_chart,
    has_one_curve,
    spectrum_chart,
    values_chart,
)
from kcstats.report.database import Run, rows_of
from kcstats.report.markup import PageLinks, render
from kcstats.report.years import time_chart
from kcstats.tables.declare import POINT_KEY

# The room on a page. Of a larger comparison the page shows the largest |En|, and says so.
_RESULTS_LISTED = 1000
_DETAILS_LISTED = 120
_DETAILS_SAMPLED = 40  # if the details of all results do not fit
_RESULTS_DRAWN = 90
_SERIES_DRAWN = 6
_ARRAY_CELLS = 340
_ARRAY_LABS = 60


@dataclass(frozen=True)
class _Warning:
    path: str | None
    source_row: int | None
    message: str


def points_with_arrays(comparison: Comparison) -> pl.DataFrame:
    """Return the keys of the points with the largest |En|, as many as the page has room for their arrays."""
    points = (
        comparison.of_scenario(comparison.result_frame)
        .group_by("point_index", *POINT_KEY)
        .agg(n=pl.len(), worst=pl.col("en").abs().max())
        .filter(pl.col("n").is_between(2, _ARRAY_LABS))
        .sort("worst", "point_index", descending=[True, False], nulls_last=True)
    )
    cells = (points["n"] ** 2 + 4).cum_sum()  # the headings of an array take the room of about four cells
    n_fitting = int((cells <= _ARRAY_CELLS).sum())
    return points.head(max(n_fitting, 1))


def _further_curves(comparison: Comparison, run: Run) -> dict[str, Chart]:
    """Return the fitted curves by scenario, except a curve with which the page already begins."""
    scenarios = set(comparison.curves["scenario"])
    if has_one_curve(comparison):
        scenarios.remove(comparison.scenario)
    charts = {name: curve_chart(comparison.under(name)) for name in run.scenarios if name in scenarios}
    return {name: chart for name, chart in charts.items() if chart}


def comparison_page(comparison: Comparison, pairs: pl.DataFrame, run: Run, links: PageLinks) -> str:
    """Return the HTML of a comparison's page. `pairs` has the bilateral pairs at `points_with_arrays`."""
    thresholds = run.thresholds(comparison.scenario) | comparison.own_thresholds
    threshold = run.en_threshold(comparison.scenario)
    n_details = _DETAILS_LISTED if len(comparison.results) <= _DETAILS_LISTED else _DETAILS_SAMPLED

    graph = values = en_total = None
    if not opens_with_graph(comparison):
        graph = equivalence_chart(comparison, comparison.worst_points_within(_RESULTS_DRAWN))
    spectrum = spectrum_chart(comparison, threshold)
    draws_every_result = spectrum is None or len(comparison.results) <= _RESULTS_LISTED
    # The figure of a fitted curve shows the values already.
    if draws_every_result and comparison.of_scenario(comparison.curves).is_empty():
        values = values_chart(comparison, _SERIES_DRAWN)
    if draws_every_result and len(comparison.by_point) > 1 and comparison.en_total:
        en_total = en_total_chart(comparison)
    with_dark_uncertainty = comparison.reference_frame.filter(pl.col("tau") > 0)

    return render(
        "comparison.html",
        about=comparison.about,
        link=comparison.link,
        links=links,
        run=run,
        scenario=comparison.scenario,
        thresholds=thresholds,
        size=sentences.size(comparison),
        conclusion=sentences.conclusion(comparison),
        has_failure=any(result.fails and result.is_current for result in comparison.results),
        summary=summary_chart(comparison, threshold),
        # Verdicts and degrees of equivalence
        counts=verdict_tables.verdict_counts(comparison, thresholds),
        has_other_results=not all(result.is_current for result in comparison.results),
        criteria_agree=sentences.criteria_agree(comparison),
        not_applied=sentences.criteria_not_applied(comparison),
        graph=graph,
        over_time=time_chart(comparison),
        equivalence=verdict_tables.equivalence_table(comparison, comparison.results, _RESULTS_LISTED),
        statistics=verdict_tables.statistics_table(comparison, n_details),
        spectrum=spectrum,
        per_lab=degrees_table(
            comparison.lab_equivalences, threshold, _DETAILS_LISTED, in_family=comparison.link is not None
        ),
        # Reference values
        methods=list(sentences.methods_used(comparison)),
        options=sentences.options_used(comparison),
        consistency=sentences.consistency(comparison),
        audit=audit_of_comparison(comparison.of_scenario(comparison.published_figures)),
        basis=sentences.basis(comparison),
        withdrawals=sentences.withdrawals(comparison),
        regional=fit_tables.regional_table(comparison, _DETAILS_LISTED),
        estimates=fit_tables.estimates_table(comparison, _DETAILS_LISTED),
        coefficients=fit_tables.coefficients_table(comparison),
        references=value_tables.reference_table(comparison, _RESULTS_LISTED),
        curves=_further_curves(comparison, run),
        consensus=list(consensus_by_scenario(comparison, run, run.scenarios)),
        values=values,
        en_total=en_total,
        # Claims, scenarios and pairs of labs
        claims=verdict_tables.smallest_claims(comparison, links),
        scenarios_agree=sentences.scenarios_agree(comparison, run),
        scenario_counts=verdict_tables.scenario_counts(comparison, run.scenarios),
        differences=verdict_tables.scenario_differences(comparison, run.scenarios, _DETAILS_LISTED),
        dark_scenarios=sorted(set(with_dark_uncertainty["scenario"])),
        arrays=[
            (array.point_label, list(verdict_tables.bilateral_tables(array)))
            for array in comparison.bilateral_arrays(pairs)
        ],
        corrections=value_tables.corrections_table(comparison, n_details),
        # The transfer standard and the input
        stability=None if comparison.is_published else sentences.stability(comparison),
        drift_chart=drift_chart(comparison),
        drift=value_tables.drift_table(comparison, _RESULTS_LISTED),
        reproducibility=value_tables.reproducibility_table(comparison),
        warnings=rows_of(comparison.warnings.head(_RESULTS_LISTED), _Warning),
        about_results=sentences.about_results(comparison),
        reported=value_tables.reported_results(comparison, n_details),
        sources=rows_of(comparison.sources, SourceFile),
        manifest="\n".join(toml_lines(comparison.declared)),
        configuration="\n".join(sentences.configuration_lines(run)),
    )
