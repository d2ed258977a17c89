"""Find the methods that reproduce a published reference value, where the declared one does not.

The validated tables come from the lake, so the search sees the same input as the run, with its correlations
and drift. Every method is tried on the included results, and on all results. If one gives the published
value with another uncertainty, its other choices of uncertainty are tried too.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import polars as pl

from kcstats.analysis.batch import NEEDED, analyse_scenario
from kcstats.config.settings import Configuration, Scenario
from kcstats.stats.extensions import Extension, in_use, using
from kcstats.stats.methods import BUILT_IN_METHODS, METHODS, ReferenceMethod
from kcstats.stats.options import ON_THRESHOLD, OPTIONS
from kcstats.store.lake import Lake
from kcstats.tables import inputs, outcomes
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import Frames, table_in

col = pl.col

Settings = dict[str, Any]  # the keys of a scenario
PointKey = tuple[str, ...]

_ALLOWED = col("tolerance") * (1 + ON_THRESHOLD)
_VALUE_AGREES = (col("x_ref") - col("published_x_ref")).abs() <= _ALLOWED
_UNCERTAINTY_AGREES = (col("u_ref") - col("published_u_ref")).abs() <= _ALLOWED


def settings_that_reproduce(
    lake: Lake, parts: list[str], wanted: pl.DataFrame, extensions: Sequence[Extension]
) -> dict[PointKey, list[Settings]]:
    """Return, for each point that has any, the settings under which its published reference value agrees.

    `wanted` holds rows of `reference_audit`, and `parts` are those of the run. A workspace knows the
    names of a user's own methods, but not their code. So only those among the `extensions` are tried.
    """
    published = wanted.select(*POINT_KEY, "published_x_ref", "published_u_ref", "tolerance")
    with_code = {each.name: each for each in extensions if not each.is_criterion}
    own_methods = {each.name: each for each in in_use() if not each.is_criterion} | with_code
    found = defaultdict(list)
    for part in lake.holding(parts, inputs.RESULTS):
        frames = _only(lake.read([part], *NEEDED), wanted["comparison"])
        if table_in(frames, inputs.RESULTS).is_empty():
            continue
        with using(own_methods.values()):
            for name in (*BUILT_IN_METHODS, *with_code):
                for settings, agreeing in _trials(METHODS[name], frames, published):
                    for point in agreeing.select(POINT_KEY).iter_rows():
                        found[point].append(settings)
    return dict(found)


def _trials(
    method: ReferenceMethod, frames: Frames, published: pl.DataFrame
) -> Iterator[tuple[Settings, pl.DataFrame]]:
    """Yield each way to apply the method, with the points that it is the simplest way to reproduce."""
    if method.published or method.name == "given":  # These take their figures from the input.
        return
    results = table_in(frames, inputs.RESULTS)
    choices: list[Settings] = [{}]
    if "lab" in method.needs:
        choices = [{"reference_lab": lab} for lab in results["lab"].unique().sort()]
    if not results["included"].all():
        choices += [choice | {"include": "all"} for choice in choices]

    for choice in choices:
        settings = {"reference": method.name} | choice
        has_value = _evaluated(frames, settings, published).filter(_VALUE_AGREES)
        for variant in [{}, *_other_uncertainties(method)]:
            if has_value.is_empty():
                break
            tried = (
                _evaluated(frames, settings | variant, has_value[published.columns]) if variant else has_value
            )
            agreeing = tried.filter(_VALUE_AGREES, _UNCERTAINTY_AGREES)
            yield settings | variant, agreeing
            has_value = has_value.join(agreeing, on=POINT_KEY, how="anti")
            published = published.join(agreeing, on=POINT_KEY, how="anti")


def _other_uncertainties(method: ReferenceMethod) -> Iterator[Settings]:
    """Yield the settings that give the method's value another uncertainty than its default one."""
    for option in ("median_uncertainty", "reference_uncertainty"):
        if method.uses(option):
            for choice in get_args(OPTIONS[option].types[0]):
                if option != "reference_uncertainty" or method.takes(choice):
                    yield {option: choice}


def _evaluated(frames: Frames, settings: Settings, published: pl.DataFrame) -> pl.DataFrame:
    """Return the published figures, with the x_ref and u_ref that these settings give."""
    configuration = Configuration(bilateral=False, scenarios={"trial": Scenario(link=False, **settings)})
    references = table_in(analyse_scenario(frames, configuration, "trial"), outcomes.REFERENCE_VALUES)
    return published.join(references.select(*POINT_KEY, "x_ref", "u_ref"), on=POINT_KEY)


def _only(frames: Frames, comparisons: pl.Series) -> Frames:
    """Return a batch's tables for these comparisons alone, with their rows and points numbered again."""
    is_wanted = col("comparison").is_in(comparisons.implode())
    results = table_in(frames, inputs.RESULTS).filter(is_wanted)
    points = results["point_index"].unique(maintain_order=True)
    kept_numbers = {"row": results["row"], "other_row": results["row"], "point_index": points}
    chosen = {}
    for name, frame in frames.items():
        for column in kept_numbers.keys() & set(frame.columns):
            old = kept_numbers[column]
            new = pl.int_range(len(old), dtype=pl.Int32, eager=True)
            frame = frame.filter(col(column).is_in(old.implode()))
            frame = frame.with_columns(col(column).replace(old, new))
        chosen[name] = frame.filter(is_wanted) if "comparison" in frame.columns else frame
    # A manifest may give the threshold of a user's own criterion, and the search uses no such criteria.
    chosen[inputs.COMPARISONS.name] = chosen[inputs.COMPARISONS.name].with_columns(thresholds=None)
    return chosen
