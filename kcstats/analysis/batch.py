"""The analysis of one batch of validated comparisons, step by step.

A batch needs no other: it holds the parent of every comparison in it.
"""

import numpy as np
import polars as pl

from kcstats.analysis.assessment import assess
from kcstats.analysis.families.context import Context
from kcstats.analysis.families.fits import fit_families
from kcstats.analysis.families.tree import needs_other_points
from kcstats.analysis.fitted import Fitted, FittedPoints, FittedResults
from kcstats.analysis.model import Model
from kcstats.analysis.pairs import expert_opinion, pair_tables
from kcstats.analysis.plan import Plan
from kcstats.analysis.point_fits import fit_points
from kcstats.config.settings import Configuration
from kcstats.messages.analysis import Remark
from kcstats.stats.points import Bools
from kcstats.stats.transfer import reproducibility
from kcstats.tables import inputs, outcomes
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import Frames, conform, first_of, stack, table_in
from kcstats.tables.thresholds import for_each_result, of_manifests

NEEDED = (
    inputs.RESULTS,
    inputs.COMPARISONS,
    inputs.GIVEN,
    inputs.COVARIANCES,
    inputs.CALIBRATIONS,
    inputs.DECISIONS,
)


@np.errstate(all="ignore")  # A figure that is not finite makes its point `not_assessed`, with a reason.
def analyse_scenario(frames: Frames, configuration: Configuration, name: str) -> Frames:
    """Return the tables of one scenario, which depend on no other. `frames` holds the `NEEDED` tables."""
    results = table_in(frames, inputs.RESULTS)
    if results.is_empty():
        return {}
    batch, batch_number = BatchArrays(results, table_in(frames, inputs.COVARIANCES)), results["batch"][0]
    plan = Plan(batch, frames, configuration, name)
    given = table_in(frames, inputs.GIVEN)
    pilot = table_in(frames, inputs.CALIBRATIONS)
    model = Model(batch, given, pilot, plan.options.without_links())

    # The points that are fitted by themselves come first, because they may be the parents of the others.
    fitted = _nothing_fitted(model, plan.included)
    needs_others = plan.options.each(needs_other_points)
    fit_points(model, ~needs_others, fitted, configuration.bilateral)
    tables = {}
    if plan.matching is not None:
        context = Context(model, plan.matching, fitted)
        for table, frame in fit_families(context, needs_others, configuration.bilateral).items():
            tables[table.name] = conform(table, frame, scenario=name, batch=batch_number)
        is_linked = plan.matching.is_linked
        for option, points in plan.without_effect():
            fitted.points.remark(points & is_linked, Remark.UNUSED_IN_LINK(option=option))
            fitted.points.remark(points & needs_others & ~is_linked, Remark.UNUSED_IN_GROUP(option=option))

    stated = of_manifests(
        table_in(frames, inputs.COMPARISONS), name, overruled=configuration.own_thresholds(name)
    )
    tables[outcomes.COMPARISON_THRESHOLDS.name] = stated
    thresholds = for_each_result(configuration.thresholds_of(name), stated, results)
    tables |= assess(model, fitted, plan.options_used(), thresholds, scenario=name, batch=batch_number)
    if configuration.bilateral:
        tables |= pair_tables(model, batch_number, name)
    decisions = table_in(frames, inputs.DECISIONS)
    if decisions.height:
        tables[outcomes.EXPERT_OPINION.name] = expert_opinion(model, decisions, name)
    return tables


@np.errstate(all="ignore")
def analyse_repeats(frames: Frames) -> Frames:
    """Return the table `reproducibility`, from `inputs.REPEATS`. No scenario changes it."""
    repeats = table_in(frames, inputs.REPEATS)
    return {outcomes.REPRODUCIBILITY.name: _reproducibility(repeats)} if repeats.height else {}


def _nothing_fitted(model: Model, included: Bools) -> Fitted:
    """Return the arrays that the fits will fill."""
    methods = np.array([options.reference for options in model.options.distinct], dtype=object)
    return Fitted(
        FittedPoints(methods[model.options.number], model.outcome.copy()),
        FittedResults(included.copy(), model.u_ts.copy(), np.sqrt(model.variance)),
    )


def _reproducibility(repeats: pl.DataFrame) -> pl.DataFrame:
    """Return three rows for each lab and condition: the scatter of its facility, and that of each meter."""
    facility = ["comparison", "lab", "condition"]
    labels = repeats.select(
        groups=pl.struct(facility).rle_id(), points=pl.struct(*facility, "point").rle_id()
    )
    split = reproducibility(
        repeats["first"], repeats["second"], points=labels["points"], groups=labels["groups"]
    )
    facilities = first_of(repeats.with_columns(n_runs=pl.len().over(facility)), facility)
    components = (
        ("facility", pl.lit("")),
        ("meter", pl.col("first_artefact")),
        ("meter", pl.col("second_artefact")),
    )
    parts = []
    for index, (component, artefact) in enumerate(components):
        part = facilities.with_columns(
            component=pl.lit(component),
            artefact=artefact,
            dof=split.dof,
            s=split.s[:, index],
            negative_variance=split.negative[:, index],
            s_lower=split.lower[:, index],
            s_upper=split.upper[:, index],
            chi2_lower=split.chi2_lower[:, index],
            chi2_upper=split.chi2_upper[:, index],
        )
        parts.append(conform(outcomes.REPRODUCIBILITY, part))
    return stack(outcomes.REPRODUCIBILITY, parts)
