"""A comparison's page: the conclusion and one figure first, and the numbers folded below."""

from dataclasses import replace

import polars as pl

from kcstats.quantities.rounding import plus_minus
from kcstats.report.charts.model import Chart
from kcstats.report.comparison import bilateral, sentences, value_tables, verdict_tables
from kcstats.report.comparison.consensus import consensus_found
from kcstats.report.comparison.curve_chart import curve_chart, has_one_curve
from kcstats.report.comparison.data import Comparison, concern
from kcstats.report.comparison.en_map import shows_in_one_graph, summary_chart
from kcstats.report.comparison.equivalence_chart import equivalence_chart
from kcstats.report.comparison.set_point_charts import curves_chart, series_of, totals_chart
from kcstats.report.comparison.settings import configuration_lines, options_sentence, toml_lines
from kcstats.report.database import LastRun
from kcstats.report.family.tables import combined_table
from kcstats.report.markup import Addresses, render
from kcstats.stats.criteria import EN_TEST

# What a page has room for. Beyond that it takes the largest abs(En) and says so; the workbook has all.
_RESULTS_LISTED = 1000
_DETAILS_LISTED = 120
_DETAILS_SAMPLED = 40  # where the details of all results do not fit
_RESULTS_DRAWN = 90
_PANELS = 6


def _curves(comparison: Comparison) -> Chart | None:
    series = series_of(comparison)
    if not series or comparison.of_scenario(comparison.curves).height:  # a fitted curve shows the same
        return None
    kept = sorted(sorted(range(len(series)), key=lambda i: -max(map(concern, series[i])))[:_PANELS])
    chart = curves_chart(comparison, [series[index] for index in kept])
    if len(kept) < len(series):
        more = f" Drawn are the {len(kept)} of {len(series)} series with the largest |En|."
        return replace(chart, caption=chart.caption + more)
    return chart


def _fitted_curves(comparison: Comparison, run: LastRun) -> dict[str, Chart]:
    """By scenario, but for the curve that opens the page."""
    fitting = set(comparison.curves["scenario"])
    if has_one_curve(comparison):
        fitting.remove(comparison.scenario)
    charts = {name: curve_chart(comparison.under(name)) for name in run.scenarios if name in fitting}
    return {name: chart for name, chart in charts.items() if chart}


def comparison_page(comparison: Comparison, pairs: pl.DataFrame, run: LastRun, links: Addresses) -> str:
    """`pairs` has the rows of `bilateral` at `bilateral.places_shown`."""
    thresholds = run.thresholds(comparison.scenario)
    threshold = thresholds[EN_TEST.threshold]
    within = comparison.name if comparison.facts["anonymous"] else ""
    squares = bilateral.squares(comparison, pairs)
    is_small = shows_in_one_graph(comparison)
    details = _DETAILS_LISTED if len(comparison.records) <= _DETAILS_LISTED else _DETAILS_SAMPLED
    return render(
        "comparison.html",
        about=comparison.facts,
        size=sentences.size(comparison),
        scenario=comparison.scenario,
        thresholds=thresholds,
        conclusion=sentences.conclusion(comparison),
        troubled=any(result["fails"] for result in comparison.records),
        summary=summary_chart(comparison, threshold),
        counts=verdict_tables.verdict_counts(comparison, thresholds),
        not_applied=verdict_tables.criteria_not_applied(comparison),
        statistics=verdict_tables.statistics_table(comparison, details),
        graph=None if is_small else equivalence_chart(comparison, comparison.most_concerning(_RESULTS_DRAWN)),
        equivalence=verdict_tables.equivalence_table(comparison, comparison.records, _RESULTS_LISTED),
        member=comparison.member,
        links=links,
        combined=combined_table(comparison.of_scenario(comparison.combined), threshold, _DETAILS_LISTED),
        methods=list(sentences.methods_used(comparison)),
        consistency=sentences.consistency(comparison),
        exclusions=sentences.exclusions(comparison),
        options=options_sentence(comparison, run),
        references=value_tables.reference_table(comparison),
        published=[
            f"{plus_minus(row['x_ref'], row['u_ref'], row['unit'])} ({row['year']})"
            for row in comparison.published.iter_rows(named=True)
        ],
        fitted_curves=_fitted_curves(comparison, run),
        consensus=list(consensus_found(comparison, run, run.scenarios)),
        curves=_curves(comparison),
        totals=totals_chart(comparison)
        if len(comparison.by_point) > 1 and comparison.totals.height
        else None,
        claims=verdict_tables.smallest_claims(comparison, lambda lab: links.lab(lab, within)),
        scenario_counts=verdict_tables.scenario_counts(comparison, run.scenarios),
        differences=verdict_tables.scenario_differences(comparison, run.scenarios, _DETAILS_LISTED),
        dark_scenarios=comparison.points.filter(pl.col("tau") > 0)["scenario"].unique().sort().to_list(),
        bilateral=run.configuration["bilateral"],
        arrays=[(square.place, list(bilateral.array_tables(square))) for square in squares],
        corrections=value_tables.corrections_table(comparison, details),
        reported=value_tables.reported_results(comparison, details),
        stability=None if sentences.is_published(comparison) else sentences.stability(comparison),
        drift=value_tables.drift_table(comparison),
        reproducibility=value_tables.reproducibility_table(comparison),
        sources=comparison.sources.rows(named=True),
        warnings=comparison.problems.head(_RESULTS_LISTED).rows(named=True),
        manifest="\n".join(toml_lines(comparison.declared)),
        configuration="\n".join(configuration_lines(run)),
        analysed_by=run.facts["version"],
    )
