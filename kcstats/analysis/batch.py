"""Every scenario on one batch of validated comparisons."""

import json
from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from kcstats.analysis.assessment import Assessment
from kcstats.analysis.model import Model
from kcstats.analysis.pairs import bilateral_pairs, expert_opinion
from kcstats.blocks import Layout
from kcstats.frames import Frames, conform, from_rows, map_distinct, stack, table_in
from kcstats.options import Options
from kcstats.settings import Configuration, current_name
from kcstats.stats.transfer import reproducibility
from kcstats.tables import inputs, outcomes

NEEDED = (
    inputs.RESULTS,
    inputs.COMPARISONS,
    inputs.GIVEN,
    inputs.COVARIANCES,
    inputs.PILOT,
    inputs.REPEATS,
    inputs.DECISIONS,
)


@np.errstate(all="ignore")  # what is not finite becomes `not_assessed`, with a reason
def analyse(frames: Frames, configuration: Configuration) -> Frames:
    results, comparisons, given, covariances, pilot, repeats, decisions = (
        table_in(frames, table) for table in NEEDED
    )
    if results.is_empty():
        return {}
    layout, batch = Layout(results, covariances), results["batch"][0]
    declared = layout.points["comparison"].replace_strict(comparisons["comparison"], comparisons["declared"])
    found: dict[str, list[pl.DataFrame]] = defaultdict(list)
    variants: dict[int, int] = {}
    for name, scenario in configuration.scenarios.items():
        options_of = {
            text: _with_alias(scenario.options(json.loads(text)), configuration)
            for text in declared.unique().sort()
        }
        options = list(dict.fromkeys(options_of.values()))
        numbers = {text: options.index(each) for text, each in options_of.items()}
        model = Model(layout, pilot, options, map_distinct(declared, numbers.get, pl.Int32).to_numpy())
        thresholds = configuration.thresholds_of(name)
        assessment = Assessment(model, given, thresholds, scenario.include == "all", configuration.bilateral)
        for table, frame in assessment.tables(scenario=name, batch=batch).items():
            found[table].append(frame)
        if configuration.bilateral:
            if (fingerprint := model.fingerprint()) not in variants:
                variants[fingerprint] = len(variants)
                found[outcomes.PAIRS.name].append(bilateral_pairs(model, batch, variants[fingerprint]))
            link = {"scenario": name, "batch": batch, "variant": variants[fingerprint]}
            found[outcomes.PAIR_VARIANTS.name].append(from_rows(outcomes.PAIR_VARIANTS, [link]))
        if decisions.height:
            found[outcomes.EXPERT_OPINION.name].append(expert_opinion(model, decisions, name))
    if repeats.height:
        found[outcomes.REPRODUCIBILITY.name].append(_reproducibility(repeats))
    return {table: pl.concat(parts) for table, parts in found.items()}


def _with_alias(options: Options, configuration: Configuration) -> Options:
    lab = options.reference_lab
    return replace(options, reference_lab=current_name(lab, configuration.aliases)) if lab else options


def _reproducibility(repeats: pl.DataFrame) -> pl.DataFrame:
    facility = ["comparison", "lab", "condition"]
    labels = repeats.select(
        groups=pl.struct(facility).rle_id(), points=pl.struct(*facility, "point").rle_id()
    )
    split = reproducibility(
        repeats["first"], repeats["second"], points=labels["points"], groups=labels["groups"]
    )
    facilities = repeats.with_columns(n_runs=pl.len().over(facility)).unique(
        facility, keep="first", maintain_order=True
    )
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
