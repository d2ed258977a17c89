"""A batch of validated comparisons, analysed under each scenario.

A batch stands on its own: it holds every comparison that one of its comparisons is linked to.
"""

import numpy as np
import polars as pl

from kcstats.analysis.assessment import assess
from kcstats.analysis.choices import choices_of
from kcstats.analysis.declared import declared_at_points
from kcstats.analysis.families.fits import fit_families
from kcstats.analysis.families.kinship import Kinship, spans_points
from kcstats.analysis.families.scope import Scope
from kcstats.analysis.fitted import Fitted, FittedPoints, FittedResults
from kcstats.analysis.model import Model
from kcstats.analysis.pairs import expert_opinion, pair_tables
from kcstats.analysis.point_fits import fit_points
from kcstats.config.settings import Configuration
from kcstats.stats.points import Bools
from kcstats.stats.transfer import reproducibility
from kcstats.tables import inputs, outcomes
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import Frames, conform, first_of, stack, table_in

NEEDED = (
    inputs.RESULTS,
    inputs.COMPARISONS,
    inputs.GIVEN,
    inputs.COVARIANCES,
    inputs.PILOT,
    inputs.DECISIONS,
)


@np.errstate(all="ignore")  # what is not finite becomes `not_assessed`, with a reason
def analyse_scenario(frames: Frames, configuration: Configuration, name: str) -> Frames:
    """One scenario's tables. They depend on no other scenario. `frames` holds the `NEEDED` tables."""
    results = table_in(frames, inputs.RESULTS)
    if results.is_empty():
        return {}
    comparisons, covariances = table_in(frames, inputs.COMPARISONS), table_in(frames, inputs.COVARIANCES)
    batch, number = BatchArrays(results, covariances), results["batch"][0]
    choices = choices_of(declared_at_points(batch.points, comparisons), configuration, name)
    shared = choices.without_links()
    given, pilot = table_in(frames, inputs.GIVEN), table_in(frames, inputs.PILOT)
    model = Model(batch, given, pilot, shared.options, shared.choice)
    included = results["included"].to_numpy() | (configuration.scenarios[name].include == "all")
    included &= (results["standing"] != inputs.WITHDRAWN).to_numpy()

    fitted, wider = _unfitted(model, included), spans_points(choices)
    fit_points(model, ~wider, fitted, configuration.bilateral)
    found = {}
    if wider.any():
        scope = Scope(model, Kinship(batch, comparisons, choices), fitted, included, covariances)
        for table, frame in fit_families(scope, wider, configuration.bilateral).items():
            found[table.name] = conform(table, frame, scenario=name, batch=number)
    found |= assess(model, fitted, configuration.thresholds_of(name), scenario=name, batch=number)
    if configuration.bilateral:
        found |= pair_tables(model, number, name)
    if (decisions := table_in(frames, inputs.DECISIONS)).height:
        found[outcomes.EXPERT_OPINION.name] = expert_opinion(model, decisions, name)
    return found


@np.errstate(all="ignore")
def analyse_repeats(frames: Frames) -> Frames:
    """The reproducibility from `inputs.REPEATS`, which no scenario changes."""
    repeats = table_in(frames, inputs.REPEATS)
    return {outcomes.REPRODUCIBILITY.name: _reproducibility(repeats)} if repeats.height else {}


def _unfitted(model: Model, included: Bools) -> Fitted:
    method = np.array([options.reference for options in model.options], dtype=object)[model.choice]
    return Fitted(
        FittedPoints(method, model.outcome.copy()),
        FittedResults(included.copy(), model.u_ts.copy(), np.sqrt(model.variance)),
    )


def _reproducibility(repeats: pl.DataFrame) -> pl.DataFrame:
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
    parts = (
        facilities.with_columns(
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
        for index, (component, artefact) in enumerate(components)
    )
    return stack(outcomes.REPRODUCIBILITY, (conform(outcomes.REPRODUCIBILITY, part) for part in parts))
