"""What a user should know about the evaluation of a batch, before anything is fitted.

These problems show in the input, so `kcstats check` can print them. `families/problems.py` finds those of
links and groups. This module finds the options that no fit would use.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from kcstats.analysis.families.problems import Problem, link_problems
from kcstats.analysis.plan import WEIGHT, Plan, Usage, overruling
from kcstats.base.messages import Message
from kcstats.config.settings import Configuration
from kcstats.messages.analysis import UnusedOption
from kcstats.stats.linear.indexing import first_places, numbered
from kcstats.stats.methods import METHODS
from kcstats.stats.options import LINK_OPTIONS, OPTIONS
from kcstats.tables import inputs
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import Frames, conform, empty, table_in

NEEDED = (inputs.RESULTS, inputs.COMPARISONS, inputs.COVARIANCES, inputs.GIVEN)


def survey_problems(frames: Frames, configuration: Configuration, known: Iterable[str] = ()) -> pl.DataFrame:
    """Return the rows of `problems` about a batch's options, links and groups, under any of the scenarios.

    `known` names the other comparisons of the archive. A missing parent may be one of them, misspelt.
    """
    results = table_in(frames, inputs.RESULTS)
    if results.is_empty():
        return empty(inputs.PROBLEMS)
    batch = BatchArrays(results, table_in(frames, inputs.COVARIANCES))
    plans = {name: Plan(batch, frames, configuration, name) for name in configuration.scenarios}
    trees = [plan.matching.tree for plan in plans.values() if plan.matching is not None]
    found = {*link_problems(batch, trees, set(known)), *_unused_by_all_scenarios(batch, list(plans.values()))}
    for name, plan in plans.items():
        found.update(_unused_in_scenario(batch, name, plan))

    problems = sorted(found, key=_order)
    first_rows = batch.starts[first_places(batch.comparison_of_point)]
    rows = first_rows[[problem.comparison for problem in problems]]
    columns = {
        "severity": [problem.message.wording.severity for problem in problems],
        "path": results["source"].gather(rows),
        "comparison": results["comparison"].gather(rows),
        "message": [str(problem.message) for problem in problems],
    }
    return conform(inputs.PROBLEMS, columns, source_row=None, column_name=None)


def _order(problem: Problem) -> tuple[int, str, str]:
    return problem.comparison, problem.message.wording.severity, problem.message.to_json()


def _usages_by_comparison(batch: BatchArrays, plan: Plan) -> dict[int, list[Usage]]:
    """Return the distinct usages at the points of each comparison."""
    usages, number = plan.usages
    found = defaultdict(list)
    for point in first_places(numbered(batch.comparison_of_point, number)).tolist():
        found[int(batch.comparison_of_point[point])].append(usages[number[point]])
    return found


def _unused_by_all_scenarios(batch: BatchArrays, plans: list[Plan]) -> Iterator[Problem]:
    """Yield a problem for what a manifest or the column `weight` states, if no scenario uses it.

    An option of a manifest holds for many points, and it is enough that one of them uses it. A weight belongs
    to one point. A scenario that states the same option has replaced it on purpose, so it does not count.
    """
    overridden = [_overridden_by(plan) for plan in plans]
    used: set[tuple[int, str, Any]] = set()
    unused: dict[tuple[int, str, Any], Usage] = {}
    alike = numbered(batch.comparison_of_point, *(plan.usages[1] for plan in plans))
    for point in first_places(alike).tolist():
        for plan, own_names in zip(plans, overridden, strict=True):
            usages, number = plan.usages
            usage = usages[number[point]]
            for name, value in usage.declared.items():
                key = (int(batch.comparison_of_point[point]), name, point if name == WEIGHT else repr(value))
                if name in own_names or _asks_for_nothing(name, value):
                    continue
                if name in usage.used:
                    used.add(key)
                else:
                    unused.setdefault(key, usage)

    names_for: dict[tuple[int, Message], set[str]] = defaultdict(set)
    for key, usage in unused.items():
        comparison, name, _ = key
        if key in used:
            continue
        if name == WEIGHT:
            yield Problem(comparison, UnusedOption.WEIGHT_COLUMN(why=_why_unused(name, usage)))
        else:
            names_for[comparison, _why_unused(name, usage)].add(name)
    for (comparison, why), names in names_for.items():
        yield Problem(comparison, UnusedOption.OF_MANIFEST(settings=sorted(names), why=why))


def _overridden_by(plan: Plan) -> set[str]:
    """Return the names of the options for which a scenario has a choice of its own."""
    names = set(_own_options(plan))
    if plan.scenario.reference != "declared":
        names.add("reference")
    if "reference_uncertainty" in names:
        names.add("u_ref")
    if plan.scenario.link is False:
        names.update(LINK_OPTIONS)
    return names


def _own_options(plan: Plan) -> dict[str, Any]:
    """Return the options that a scenario states. Its method reaches a child through the parent."""
    return {name: value for name, value in plan.scenario.stated().items() if name != "reference"}


def _unused_in_scenario(batch: BatchArrays, scenario: str, plan: Plan) -> Iterator[Problem]:
    """Yield a problem for each option of a scenario that neither a comparison nor its ancestors use."""
    names = [name for name, value in _own_options(plan).items() if not _asks_for_nothing(name, value)]
    if not names:
        return
    usages_of = _usages_by_comparison(batch, plan)
    for comparison, own in usages_of.items():
        chain = plan.matching.tree.with_ancestors(comparison) if plan.matching else [comparison]
        used = {name for member in chain for usage in usages_of[member] for name in usage.used}
        for name in set(names) - used:
            why = _why_unused(name, own[0])
            yield Problem(comparison, UnusedOption.OF_SCENARIO(scenario=scenario, setting=name, why=why))


def _asks_for_nothing(name: str, value: Any) -> bool:
    """Return whether a value only switches its option off. Any fit obeys such a value."""
    return name in OPTIONS and OPTIONS[name].off is not None and value == OPTIONS[name].off


def _why_unused(name: str, usage: Usage) -> Message:
    """Return why the evaluation of a point does not use an option."""
    options, method = usage.options, METHODS[usage.options.reference]
    if method.published:
        if name in ("u_ref", "published_reference"):
            return UnusedOption.NEEDS_U_REF_AND_KIND()
        return UnusedOption.NOT_LINKED_AGAIN() if name in LINK_OPTIONS else UnusedOption.PUBLISHED()
    if name in LINK_OPTIONS:
        return UnusedOption.NO_POINT_LINKED() if "linked_to" in usage.declared else UnusedOption.NO_PARENT()
    if options.linked_to is not None:
        is_given = name == "reference" and usage.declared[name] == "given"
        return UnusedOption.GIVEN_BESIDE_LINK() if is_given else UnusedOption.LINKED()
    if name not in usage.chosen:
        return UnusedOption.OTHER_METHOD()
    if overruling(options, name):
        return UnusedOption.OVERRULED(settings=overruling(options, name))
    if name == "published_reference":
        return UnusedOption.NOT_PUBLISHED()
    if name == "lab_correlation":
        return UnusedOption.NEEDS_FAMILY()
    return UnusedOption.METHOD(method=options.reference)
