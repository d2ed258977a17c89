"""A comparison's page."""

import json
from typing import Any

import polars as pl

from kcstats.base.progress import counted
from kcstats.quantities.rounding import plus_minus
from kcstats.report import comparison_figures as figures
from kcstats.report.bilateral_arrays import bilateral_arrays
from kcstats.report.comparison_tables import (
    MOST_ROWS,
    corrections_table,
    equivalence_table,
    reference_table,
    scenario_differences,
    smallest_claims,
    transfer_tables,
    verdict_counts,
    verdict_grids,
)
from kcstats.report.data import Comparison
from kcstats.report.markup import (
    render,
)
from kcstats.report.style import data_url
from kcstats.stats.outcomes import Outcome
from kcstats.tables.frames import natural_key

col = pl.col
_RESULTS_DRAWN = 130


def comparison_page(comparison: Comparison, run: dict[str, Any]) -> str:
    drawn = comparison.most_concerning(_RESULTS_DRAWN, lambda n: n)
    series = figures.series_of(comparison)
    assessed = comparison.shown["en"].is_not_null().any()
    settings = json.loads(run["configuration"])
    return render(
        "comparison.html",
        about=comparison.about.row(0, named=True),
        scenario=comparison.scenario,
        thresholds=settings["scenarios"][comparison.scenario]["thresholds"],
        conclusion=_conclusion(comparison),
        counts=verdict_counts(comparison),
        references=reference_table(comparison),
        published=[
            f"{plus_minus(row['x_ref'], row['u_ref'], row['unit'])} ({row['year']})"
            for row in comparison.published.iter_rows(named=True)
        ],
        drift_corrected=comparison.shown["drift_correction"].is_not_null().any(),
        points_drawn=len(drawn),
        equivalence_figure=data_url(figures.equivalence(comparison, drawn)) if assessed else None,
        equivalence=equivalence_table(comparison),
        curves_figure=data_url(figures.curves(comparison, series[: figures.MOST_PANELS])) if series else None,
        curves_omitted=max(len(series) - figures.MOST_PANELS, 0),
        totals_figure=data_url(figures.en_totals(comparison))
        if assessed and comparison.about["n_points"][0] > 1
        else None,
        grids=list(verdict_grids(comparison)),
        differences=scenario_differences(comparison, list(settings["scenarios"])),
        other_scenarios=list(settings["scenarios"])[1:],
        dark_scenarios=comparison.points.filter(col("tau") > 0)["scenario"].unique().sort().to_list(),
        bilateral=settings["bilateral"],
        arrays=list(bilateral_arrays(comparison)),
        corrections=corrections_table(comparison),
        claims=smallest_claims(comparison),
        standard=list(transfer_tables(comparison)),
        sources=comparison.sources.rows(named=True),
        warnings=comparison.problems.head(MOST_ROWS).rows(named=True),
        settings={
            name: {key: value for key, value in scenario.items() if key != "thresholds"}
            for name, scenario in settings["scenarios"].items()
        },
        all_thresholds={name: scenario["thresholds"] for name, scenario in settings["scenarios"].items()},
        declared=json.loads(comparison.about["declared"][0]),
        aliases=settings["aliases"],
        analysed_by=run["version"],
    )


def _conclusion(comparison: Comparison) -> str:
    shown = comparison.shown
    assessed = shown.filter(col("outcome_a") <= int(Outcome.INCONCLUSIVE))
    if assessed.is_empty():
        return f"No result could be assessed: {Outcome(shown['why'][0]).reason}."
    failing = assessed.filter(outcome_a=int(Outcome.FAIL))
    text = f"No result disagrees with the reference value, out of {assessed.height:,} assessed."
    if failing.height:
        labs = sorted(failing["lab"].unique(), key=natural_key)
        who = (
            " and ".join(filter(None, (", ".join(labs[:-1]), labs[-1])))
            if len(labs) <= 5
            else counted(len(labs), "lab")
        )
        places = failing["place"].unique().to_list()
        where = (
            f" at {places[0]}"
            if len(places) == 1 and places[0] and shown["point_index"].n_unique() > 1
            else ""
        )
        verb = "disagrees" if failing.height == 1 else "disagree"
        text = (
            f"{failing.height:,} of {counted(assessed.height, 'assessed result')} {verb} with the reference "
            f"value: {who}{where}."
        )
    untested = assessed.filter(outcome_d=int(Outcome.INCONCLUSIVE)).height
    remarks = [
        f"{counted(untested, 'agreeing result')} {'was' if untested == 1 else 'were'} not really "
        "tested (criterion D)"
    ] * bool(untested)
    remarks += [f"{shown.height - assessed.height:,} could not be assessed"] * (
        assessed.height < shown.height
    )
    if comparison.points.filter(col("tau") > 0, scenario=comparison.scenario).height:
        remarks.append("the reference value holds dark uncertainty, so it can pass any discrepancy")
    joined = "; ".join(remarks)
    return f"{text} {joined[:1].upper()}{joined[1:]}." if remarks else text
