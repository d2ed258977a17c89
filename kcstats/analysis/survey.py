"""What a user should know about the evaluation of a batch, before anything is fitted.

These problems show in the input, so `kcstats check` can print them. `families/problems.py` finds those of
links and groups. This module finds the options that no fit would use, and drifts that are poorly known.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from kcstats.analysis.families.problems import Problem, link_problems
from kcstats.analysis.plan import WEIGHT, Plan, Usage, overruling
from kcstats.base.messages import Message
from kcstats.config.settings import Configuration
from kcstats.messages.analysis import DriftProblem, UnusedOption
from kcstats.stats import transfer
from kcstats.stats.linear.indexing import first_places, numbered
from kcstats.stats.methods import METHODS
from kcstats.stats.options import LINK_OPTIONS, ON_THRESHOLD, OPTIONS, Options
from kcstats.tables import inputs
from kcstats.tables.blocks import BatchArrays
from kcstats.tables.frames import Frames, first_of, from_rows, table_in

NEEDED = (inputs.RESULTS, inputs.COMPARISONS, inputs.COVARIANCES, inputs.GIVEN, inputs.CALIBRATIONS)

_MOST_COMPARISONS_NAMED = 5  # in one message
_Row = dict[str, Any]


def survey(frames: Frames, configuration: Configuration, known: Iterable[str] = ()) -> Frames:
    """Return a batch's `problems` under any of the scenarios, and its `unused_options`.

    `known` names the other comparisons of the archive. A missing parent may be one of them, misspelt.
    """
    results = table_in(frames, inputs.RESULTS)
    if results.is_empty():
        return {}
    batch = BatchArrays(results, table_in(frames, inputs.COVARIANCES))
    plans = [Plan(batch, frames, configuration, name) for name in configuration.scenarios]
    first_rows = batch.starts[first_places(batch.comparison_of_point)]
    names = results["comparison"].gather(first_rows)
    paths = results["source"].gather(first_rows)

    trees = [plan.matching.tree for plan in plans if plan.matching is not None]
    found = {*link_problems(batch, trees, set(known)), *_unused_by_all_scenarios(batch, plans)}
    problems = []
    for comparison, message in sorted(found, key=_order):
        problems.append(_problem(message, comparison=names[comparison], path=paths[comparison]))
    problems += _few_calibrations(batch, table_in(frames, inputs.CALIBRATIONS), plans)

    unused = []
    for scenario, plan in zip(configuration.scenarios, plans, strict=True):
        for comparison, setting, why in _unused_in_scenario(batch, plan):
            row = {"scenario": scenario, "comparison": names[comparison], "setting": setting}
            unused.append(row | {"reason_data": why.to_json()})
    return {
        inputs.PROBLEMS.name: from_rows(inputs.PROBLEMS, problems),
        inputs.UNUSED_OPTIONS.name: from_rows(inputs.UNUSED_OPTIONS, unused),
    }


def scenario_problems(frames: Frames) -> pl.DataFrame:
    """Return one row of `problems` for each scenario, option and reason in the table `unused_options`."""
    unused = table_in(frames, inputs.UNUSED_OPTIONS).sort("scenario", "setting", "reason_data", "comparison")
    gathered = unused.group_by("scenario", "setting", "reason_data", maintain_order=True).agg("comparison")
    problems = []
    for scenario, setting, reason_data, comparisons in gathered.iter_rows():
        named, n_more = comparisons, len(comparisons) - _MOST_COMPARISONS_NAMED
        if n_more > 1:
            named = [*comparisons[:_MOST_COMPARISONS_NAMED], UnusedOption.MORE_COMPARISONS(count=n_more)]
        why = Message.from_json(reason_data)
        message = UnusedOption.OF_SCENARIO(scenario=scenario, setting=setting, comparisons=named, why=why)
        problems.append(_problem(message))
    return from_rows(inputs.PROBLEMS, problems)


def _problem(message: Message, **place: Any) -> _Row:
    """Return a row of the table `problems`."""
    return {"severity": message.wording.severity, "message": str(message), **place}


def _order(problem: Problem) -> tuple[int, str, str]:
    return problem.comparison, problem.message.wording.severity, problem.message.to_json()


def _few_calibrations(batch: BatchArrays, pilot: pl.DataFrame, plans: list[Plan]) -> Iterator[_Row]:
    """Yield a warning for each comparison in which a large random drift rests on few calibrations."""
    if pilot.is_empty():
        return
    first_value = pl.col("value").first().over("point_index")
    lost_digits = pl.col("value_remainder").fill_null(0)
    values = pilot.select(pl.col("value") - first_value + lost_digits).to_series()
    drift = transfer.drift(values, points=pilot["point_index"])

    rows = first_of(pilot, "point_index")
    points = rows["point_index"].to_numpy()
    is_used = np.any([plan.options.each(_uses_random_drift) for plan in plans], axis=0)[points]
    smallest_u = np.minimum.reduceat(batch["u"], batch.starts)[points]
    is_large = drift.u_random >= smallest_u / 2 * (1 - ON_THRESHOLD)
    rows = rows.with_columns(count=drift.n, u_drift=drift.u_random, u=smallest_u)
    rows = rows.filter(is_used & is_large & (drift.n < transfer.ENOUGH_CALIBRATIONS))

    for of_comparison in rows.partition_by("comparison"):
        row = of_comparison.row(0, named=True)
        message = DriftProblem.FEW_CALIBRATIONS(count=row["count"], u_drift=row["u_drift"], u=row["u"])
        if of_comparison.height > 1:
            message = DriftProblem.AT_MORE_POINTS(problem=message, count=of_comparison.height - 1)
        yield _problem(
            message, comparison=row["comparison"], path=row["source"], source_row=row["source_row"]
        )


def _uses_random_drift(options: Options) -> bool:
    return options.drift == "random" and not options.ignore_transfer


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
        comparison = int(batch.comparison_of_point[point])
        for plan, own_names in zip(plans, overridden, strict=True):
            usages, number = plan.usages
            usage = usages[number[point]]
            for name, value in usage.declared.items():
                if name in own_names or _asks_for_nothing(name, value):
                    continue
                key = (comparison, name, point if name == WEIGHT else repr(value))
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


def _unused_in_scenario(batch: BatchArrays, plan: Plan) -> Iterator[tuple[int, str, Message]]:
    """Yield each comparison, each option of the scenario that neither it nor an ancestor uses, and why."""
    names = [name for name, value in _own_options(plan).items() if not _asks_for_nothing(name, value)]
    if not names:
        return
    usages_of = _usages_by_comparison(batch, plan)
    for comparison, own in usages_of.items():
        chain = plan.matching.tree.with_ancestors(comparison) if plan.matching else [comparison]
        used: set[str] = set()
        for member in chain:
            used.update(*(usage.used for usage in usages_of[member]))
        for name in sorted(set(names) - used):
            yield comparison, name, _why_unused(name, own[0])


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
    if name == "student_t" and name in usage.chosen:
        return UnusedOption.ONLY_FOR_PAIRS()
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
