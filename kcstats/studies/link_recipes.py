"""Simulated links in the ways that pilots make them, and the share of honest labs that fail under each.

The simulator and the study `links` both draw a parent and a child, whose values are errors in %. `linked`
then turns that pair into the input of one recipe.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
import polars as pl

from kcstats.base.progress import tracked
from kcstats.config.settings import Configuration
from kcstats.config.simulation import LinkRecipe
from kcstats.pipeline.build import Builder
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.options import PublishedReference
from kcstats.stats.points import Floats, Ints
from kcstats.store.memory import Memory
from kcstats.studies.trials import error_rates
from kcstats.tables import inputs, outcomes
from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import table_in

col = pl.col

_NEARBY = 0.9  # A set point times this factor is none of the simulator's set points.
# These belong to the study. Each lab has its u_base, and A, B and C are the linking labs.
_PARENT_LABS = {"A": 0.03, "B": 0.05, "C": 0.08, "D": 0.04, "E": 0.06, "F": 0.10}
_CHILD_LABS = {"P": 0.05, "A": 0.03, "B": 0.05, "C": 0.08, "G": 0.03, "H": 0.06, "J": 0.12}
_U_TS = 0.02
_CORRELATION = 0.8


@dataclass(frozen=True)
class Linked:
    """The input of one link. A recipe that needs its parent in another form has a copy of it in that form."""

    child: pl.DataFrame
    manifest: dict[str, Any]  # of the child, without `linked_to`
    parent: pl.DataFrame | None = None
    parent_manifest: dict[str, Any] = field(default_factory=dict)


def linked(
    recipe: LinkRecipe, parent: pl.DataFrame, child: pl.DataFrame, random: np.random.Generator
) -> Linked:
    """Return the input with which a pilot would link the child by this recipe."""
    relative = {"link_scale": "relative"}
    match recipe:
        case "least_squares":
            return Linked(child, {})
        case "equal_weights":
            return Linked(child, {"link_weights": "equal"})
        case "stated_weights":
            labs = sorted(set(parent["lab"]) & set(child["lab"]))
            return Linked(child, {"link_weights": {lab: place + 1 for place, lab in enumerate(labs)}})
        case "nearby_points":
            points = {f"{_NEARBY * point:g}": str(point) for point in child["point"].unique().sort()}
            return Linked(child.with_columns((col("point") * _NEARBY).round(6)), {"link_points": points})
        case "own_points":
            is_last = col("point") == col("point").max()
            point = pl.when(is_last).then(col("point") * _NEARBY).otherwise("point").round(6)
            return Linked(child.with_columns(point=point), {"unlinked_points": "own"})
        case "loops":
            return Linked(_in_loops(child), {"reference": "joint"})
        case "relative":
            return Linked(_as_quantity(child), relative, _as_quantity(parent, size=0.5))
        case "published_mean":
            return Linked(child, {}, *_published(parent, "weighted_mean", random))
        case "published_independent":
            return Linked(child, {}, *_published(parent, "independent", random))
        case "published_relative":
            return Linked(_as_quantity(child), relative, *_published(parent, "weighted_mean", random))
        case "published_without_u_ref":
            table, _ = _published(parent, "independent", random)
            return Linked(child, {}, table.drop("u_ref", "u_ts"), {"reference": "published"})


def _in_loops(table: pl.DataFrame) -> pl.DataFrame:
    """Return all results of the first lab, which is the pilot, and each other lab's on one artefact."""
    loop_of_lab = col("lab").rank("dense") % col("artefact").n_unique()
    loop_of_artefact = col("artefact").rank("dense") - 1
    return table.filter((col("lab") == col("lab").first()) | (loop_of_lab == loop_of_artefact))


def _as_quantity(table: pl.DataFrame, size: float = 1) -> pl.DataFrame:
    """Return errors in % as the readings of an artefact whose nominal value is `size` times the set point."""
    nominal = size * col("point")
    differences = [name for name in ("u_base", "u_repeat", "u_ts", "bias", "true_u") if name in table.columns]
    return table.with_columns(
        (col("value", "true_value") / 100 + 1) * nominal,
        col(differences) * nominal / 100,
        unit="nominal_unit",
    )


def _published(
    table: pl.DataFrame, kind: PublishedReference, random: np.random.Generator
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return the degrees of equivalence that a report would publish for these results, and their manifest."""
    variance = col("u_base") ** 2 + col("u_repeat") ** 2 + col("u_ts") ** 2
    if kind == "weighted_mean":
        u_ref = (1 / variance).sum() ** -0.5
        x_ref = (col("value") / variance).sum() * u_ref**2
        u_d = (variance - u_ref**2).sqrt()
    else:
        u_ref = col("u_base").median()
        x_ref = col("true_value").first() + u_ref * col("noise").first()
        u_d = (variance + u_ref**2).sqrt()
    degrees = table.with_columns(noise=random.normal(size=table.height)).select(
        *PLACE_KEY,
        *("lab", "unit", "u_ts"),
        value=(col("value") - x_ref).over(PLACE_KEY),
        u=u_d.over(PLACE_KEY),
        u_ref=u_ref.over(PLACE_KEY),
    )
    return degrees, {"reference": "published", "published_reference": kind}


def failures_of_honest_labs(configuration: Configuration) -> Iterator[dict[str, Any]]:
    """Yield for each recipe how often an honest lab of the child fails the En test.

    The input goes through the same stages as that of a run. Each trial is one condition of both comparisons.
    """
    recipes = get_args(LinkRecipe)
    scenario = {"thresholds": configuration.headline_thresholds()}
    settings = Configuration.model_validate({"bilateral": False, "scenarios": {"declared": scenario}})
    for number, recipe in enumerate(tracked(recipes, len(recipes), "Simulating recipes")):
        random = np.random.default_rng([1, number])
        kept_errors = {
            lab: random.normal(size=configuration.simulation.trials) for lab in _PARENT_LABS | _CHILD_LABS
        }
        parent = _honest_results(_PARENT_LABS, ["key"], kept_errors, random)
        artefacts = ["east", "south", "west"] if recipe == "loops" else ["regional"]
        made = linked(recipe, parent, _honest_results(_CHILD_LABS, artefacts, kept_errors, random), random)
        manifests = {
            "parent": made.parent_manifest,
            "child": made.manifest | {"linked_to": "parent", "lab_correlation": _CORRELATION},
        }
        tables = {"parent": parent if made.parent is None else made.parent, "child": made.child}
        trial, outcome = _verdicts_of_child(tables, manifests, settings)
        for rate in error_rates(trial, np.zeros(len(trial), dtype=bool), outcome):
            if rate["measure"] == "false_fail":
                yield {"recipe": recipe} | rate


def _honest_results(
    labs: dict[str, float], artefacts: list[str], kept_errors: dict[str, Floats], random: np.random.Generator
) -> pl.DataFrame:
    """Return results whose errors are as their labs state. `kept_errors` persist, in standard deviations."""
    parts = []
    for place, artefact in enumerate(artefacts):
        for lab, u in labs.items():
            kept, true_value = kept_errors[lab], 0.1 * place
            u_fresh = np.sqrt((1 - _CORRELATION) * u**2 + _U_TS**2)
            value = true_value + np.sqrt(_CORRELATION) * u * kept + u_fresh * random.normal(size=len(kept))
            columns = {"artefact": artefact, "condition": np.arange(len(kept)), "point": 100, "lab": lab}
            columns |= {"value": value, "true_value": true_value, "unit": "%", "nominal_unit": "kPa"}
            parts.append(pl.DataFrame(columns | {"u_base": u, "u_repeat": 0.0, "u_ts": _U_TS}))
    return pl.concat(parts)


def _verdicts_of_child(
    tables: dict[str, pl.DataFrame], manifests: dict[str, dict[str, Any]], settings: Configuration
) -> tuple[Ints, Ints]:
    """Evaluate the two comparisons. Return the trial and the outcome of each of the child's results."""
    named = [table.with_columns(comparison=pl.lit(name)) for name, table in tables.items()]
    given = {"results": pl.concat(named, how="diagonal_relaxed").drop("true_value")}
    memory = Memory()
    builder = Builder(memory, settings.resolved())
    builder.read_together([], given=given, name="trials", declare=manifests.get)
    builder.analyse()
    frames = memory.read(builder.keys(), inputs.RESULTS, outcomes.ASSESSMENTS)
    results, assessments = table_in(frames, inputs.RESULTS), table_in(frames, outcomes.ASSESSMENTS)
    of_child = results["comparison"] == "child"
    trial = results["condition"].filter(of_child).cast(pl.Int64)
    return trial.to_numpy(), assessments[EN_TEST.outcome_column].filter(of_child).to_numpy()
