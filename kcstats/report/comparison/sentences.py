"""Put into words what a comparison found, and how it was evaluated."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.config.sections import toml_key, toml_lines
from kcstats.config.settings import Scenario
from kcstats.quantities.rounding import plus_minus
from kcstats.report.comparison.data import Comparison, Link, Reference, Result
from kcstats.report.comparison.degrees import abs_en
from kcstats.report.counts import other_results, result_noun, weak_results
from kcstats.report.database import Run, grouped
from kcstats.report.listings import fixed, two_digit_range
from kcstats.report.wording import MOST_NAMED, joined, method_name, names_or_count, point_title, sentence
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion
from kcstats.stats.methods import METHODS
from kcstats.stats.options import OPTIONS
from kcstats.stats.outcomes import VERDICTS
from kcstats.tables.frames import natural_key

_MANUAL = "The manual of kcstats"
_FEW_RESULTS = 12  # of more, a reader cannot see the largest |En| at a glance
_OPTIONS_SAID_ELSEWHERE = ("linked_to", "linking_labs", "link_scale")


def size(comparison: Comparison) -> str:
    """Return the size of the comparison, such as '3 labs, 36 points and 82 results'."""
    about = comparison.about
    counts = (
        counted(about.n_labs, "lab"),
        counted(about.n_points, "point"),
        counted(about.n_results, "result"),
    )
    return listed(counts)


def conclusion(comparison: Comparison) -> str:
    """Return sentences that say which current results disagree, and what weakens the others' agreement."""
    results = [result for result in comparison.results if result.is_current]
    others = Counter(result.standing for result in comparison.results if not result.is_current)
    assessed = [result for result in results if result.assessed]
    if not results:
        sentences = ["No result is current."]
    elif not assessed:
        outcomes = Counter(result.outcome(EN_TEST) for result in results)
        commonest, _ = outcomes.most_common(1)[0]
        sentences = [f"No {result_noun(others)} could be assessed: {sentence(commonest.reason)}"]
    else:
        untested = [result for result in results if result.untested]
        sentences = [
            _disagreement(comparison, assessed, "current result" if others else "assessed result"),
            *_largest_en(assessed),
            *weak_results(len(untested), len(results) - len(assessed)),
        ]
    sentences += other_results(others)
    if assessed and _may_hide_a_discrepancy(comparison):
        sentences.append("The reference value includes dark uncertainty, so even a large deviation may pass.")
    return " ".join(sentences)


def _may_hide_a_discrepancy(comparison: Comparison) -> bool:
    """Return whether the reference value holds dark uncertainty, and no result fails where it does."""
    dark_points = {index for index, reference in comparison.references.items() if reference.tau}
    has_failure = any(result.fails and result.point_index in dark_points for result in comparison.results)
    return bool(dark_points) and not has_failure


def _disagreement(comparison: Comparison, results: Sequence[Result], noun: str) -> str:
    failing = [result for result in results if result.fails]
    assessed = counted(len(results), noun)
    if not failing:
        return f"Of {assessed}, none disagrees with the reference value."
    failures = Counter(result.lab for result in failing)
    labs = names_or_count(failures, "lab")
    points = {result.point_label for result in failing}
    if len(points) == 1 and len(comparison.by_point) > 1 and failing[0].point_label:
        labs += f" at {failing[0].point_label}"
    verb = "disagrees" if len(failing) == 1 else "disagree"
    text = f"{len(failing):,} of {assessed} {verb} with the reference value: {labs}."
    if len(failures) > MOST_NAMED:
        (worst_lab, most), (_, second_most) = failures.most_common(2)
        if most > max(second_most, 2):
            text += f" {worst_lab} disagrees most often, {most:,} times."
    return text


def _largest_en(assessed: Sequence[Result]) -> Iterator[str]:
    """Yield a sentence that names the result with the largest |En|, unless there are few results."""
    if len(assessed) > _FEW_RESULTS:
        worst = max(assessed, key=abs_en)
        place = joined(worst.lab_label, worst.point_label, separator=" at ")
        yield f"The largest |En| is {fixed(abs_en(worst))}, for {place}."


def criteria_applied(results: Sequence[Result]) -> list[Criterion]:
    """Return the criteria that assess at least one of these results."""
    return [
        criterion
        for criterion in CRITERIA
        if any(result.verdict(criterion) != "not_assessed" for result in results)
    ]


def criteria_not_applied(comparison: Comparison) -> list[str]:
    """Return sentences that say why some criteria assess no result, although criterion A does."""
    assessed = [result for result in comparison.results if result.assessed]
    if not assessed:
        return []
    applied = criteria_applied(assessed)
    not_applied = [criterion for criterion in CRITERIA if criterion not in applied]
    return [
        f"No result is assessed under {listed(each.name for each in criteria)}: {sentence(outcome.reason)}"
        for outcome, criteria in grouped(not_applied, assessed[0].outcome).items()
    ]


def criteria_agree(comparison: Comparison) -> str:
    """Return a sentence if each result has the same verdict under all the criteria applied, or else ''."""
    criteria = criteria_applied(comparison.results)
    if len(criteria) < 2:
        return ""
    if any(len({result.verdict(each) for each in criteria}) > 1 for result in comparison.results):
        return ""
    counts = Counter(result.verdict(EN_TEST) for result in comparison.results)
    verdicts = [f"{counts[verdict]:,} {verdict.replace('_', ' ')}" for verdict in VERDICTS if counts[verdict]]
    names = listed(criterion.name for criterion in criteria)
    return f"The criteria {names} give each result the same verdict: {listed(verdicts)}."


def scenarios_agree(comparison: Comparison, run: Run) -> str:
    """Return a sentence if no verdict depends on the scenario, or else ''."""
    if len(run.scenarios) == 1:
        return "Only one scenario was run."
    if comparison.depending_on_scenario:
        return ""
    return f"Every verdict is the same in the scenarios {listed(f'“{name}”' for name in run.scenarios)}."


def reference_text(reference: Reference, results: Sequence[Result]) -> str:
    """Return x_ref ± u_ref at the point of these results.

    If the values have more digits than a float can hold, x_ref is computed as a result minus its d.
    """
    for result in results:
        if result.value_remainder and result.d is not None and reference.method != "curve":
            remainder = result.value_remainder + (result.drift_correction or 0) - result.d
            return plus_minus(result.value, reference.u_ref, result.unit, remainder)
    return plus_minus(reference.x_ref, reference.u_ref, results[0].unit)


def consistency(comparison: Comparison) -> str:
    """Return sentences on the χ² test. They also give the reference value if there is only one."""
    if comparison.is_published:
        return (
            "The input holds finished degrees of equivalence, so no reference value is computed. "
            "Their consistency is not tested."
        )
    references = list(comparison.references.values())
    tests = [reference.consistent for reference in references if reference.consistent is not None]
    is_linked = comparison.link is not None and comparison.link.parent is not None
    subject = "The linking labs" if is_linked else "The included results"
    if len(references) == 1 and references[0].x_ref is not None:
        text = f"The reference value is {reference_text(references[0], comparison.results)} (k = 1)."
        if tests:
            text += f" {subject} {'pass' if all(tests) else 'fail'} the χ² test of consistency."
        return text
    if not tests:
        return "No point has a test of consistency."
    text = f"{subject} pass the χ² test of consistency at {sum(tests):,} of {counted(len(tests), 'point')}."
    methods = {reference.method for reference in references} & METHODS.keys()
    if any(METHODS[method].scope == "group" for method in methods):
        text += " Points that are fitted together share one test."
    return text


def basis(comparison: Comparison) -> str:
    """Return sentences on which results carry a link, and on which are left out of the reference value."""
    sentences = []
    labs = listed(sorted(comparison.estimate_frame["lab"].unique(), key=natural_key))
    if labs and comparison.link:
        in_parent = f"their degrees of equivalence in {comparison.link.parent}"
        if comparison.joins_loops:
            sentences.append(
                "First, all included results enter a joint fit of the loops. The link then rests on the "
                f"deviations of {labs} in that fit, and on {in_parent}."
            )
        else:
            sentences.append(f"The link rests only on the results of {labs}, and on {in_parent}.")
    if n_unlinked := comparison.linked_points["unlinked"].sum():
        points = counted(int(n_unlinked), "point has", "points have")
        sentences.append(f"{points} a reference value of this comparison alone, not on the parent's scale.")
    labs_left_out = [result.lab for result in comparison.results if result.assessed and result.left_out]
    if labs_left_out:
        results = counted(len(labs_left_out), "result is", "results are")
        sentences.append(
            f"{results} left out of the reference value: {names_or_count(labs_left_out, 'lab')}."
        )
    return " ".join(sentences)


def about_results(comparison: Comparison) -> str:
    """Return sentences that say what the values and uncertainties of the results are."""
    if comparison.is_published:
        return "The input holds finished degrees of equivalence, not the results behind them."
    if any(reference.method == "published" for reference in comparison.references.values()):
        return (
            "The values are published degrees of equivalence. Each lab's own standard uncertainty u is "
            "recovered from its published U and from the u_ref of the manifest."
        )
    origin = "Each value has the standard uncertainty u that its lab stated."
    if comparison.pilot_of_star:
        readings = counted(comparison.readings.height, "reading")
        artefacts = counted(comparison.readings["artefact"].n_unique(), "artefact")
        origin = (
            f"The labs made {readings} of {artefacts}, which the workbook has in its sheet Readings. "
            "Here they are reduced to one result for each lab and point, with its standard uncertainty u."
        )
    return f"{origin} The part u_base comes from the lab's own standard. The transfer standard adds u_ts."


def withdrawals(comparison: Comparison) -> str:
    """Return a sentence for each lab that withdrew results or the readings of a star, or else ''."""
    rows, noun = comparison.of_scenario(comparison.result_frame).filter(standing="withdrawn"), "result"
    if comparison.pilot_of_star:
        rows, noun = comparison.readings.filter("withdrawn"), "reading"
    sentences = []
    for lab in sorted(rows["lab"].unique(), key=natural_key):
        own = rows.filter(lab=lab)
        text = f"{lab} withdrew {counted(own.height, noun)}"
        if artefacts := set(own["artefact"]) - {""}:
            text += f" of {names_or_count(artefacts, 'artefact')}"
        if points := {joined(*each) for each in own.select("condition", "point").iter_rows()} - {""}:
            text += f" at {names_or_count(map(point_title, points), 'point')}"
        sentences.append(f"{text}.")
    if sentences:
        sentences.append("What is withdrawn enters no reference value, and does not go to the KCDB.")
    return " ".join(sentences)


@dataclass(frozen=True)
class MethodUsed:
    """A reference method, as a report describes it."""

    name: str
    description: str
    source: str


def methods_used(comparison: Comparison) -> Iterator[MethodUsed]:
    """Yield each method behind the comparison's reference values."""
    if pilot := comparison.pilot_of_star:
        yield MethodUsed("differences from the pilot", _star_description(comparison, pilot), _MANUAL)
    references = comparison.references.values()
    names = [reference.method for reference in references]
    if any(reference.p_normal is not None or reference.p_symmetry is not None for reference in references):
        names.insert(0, "decision_tree")  # a point names only the method that the tree chose
    for name in dict.fromkeys(names):
        if name in METHODS:
            yield MethodUsed(method_name(name), METHODS[name].description, METHODS[name].source)
        elif name == "linked" and comparison.link:
            yield MethodUsed("linked", _link_description(comparison.link), _MANUAL)


def _star_description(comparison: Comparison, pilot: str) -> str:
    scale = ", in % of that mean" if comparison.declared.get("against_scale") == "relative" else ""
    return (
        f"The pilot, {pilot}, measured every artefact. Each reading of a lab is compared with the mean of "
        f"the pilot's readings of that artefact{scale}. The lab's result is the mean of these differences, "
        "and the pilot's own result is 0. Averaging does not reduce a lab's u_base."
    )


def _link_description(link: Link) -> str:
    text = (
        f"The labs that also took part in {link.parent} carry its reference value over to this comparison. "
        f"That value is not changed. The link is on the {link.link_scale} scale."
    )
    if link.linking_labs:
        text += f" The linking labs are {listed(sorted(link.linking_labs, key=natural_key))}."
    if link.reason:
        text += f" The link fails: {sentence(link.reason)}"
    return text


def stability(comparison: Comparison) -> str:
    """Return sentences on how much uncertainty the transfer standard adds."""
    stated = [result for result in comparison.results if result.u_ts_used is not None]
    if not stated:
        return (
            "The evaluation has no uncertainty u_ts for the transfer standard. "
            "So it cannot say whether that standard was stable enough."
        )
    ranges = []
    for unit, results in grouped(stated, lambda result: result.unit).items():
        sizes = [result.u_ts_used or 0 for result in results]
        ranges.append(two_digit_range(min(sizes), max(sizes), unit))
    sizes_text = listed(ranges) if len(ranges) <= MOST_NAMED else "various sizes"
    text = f"The transfer standard adds a standard uncertainty u_ts of {sizes_text}."
    ratios = [result.ratio for result in stated if result.ratio is not None]
    if ratios:
        text += (
            f" That is at most {fixed(max(ratios))} times u_base, the uncertainty of a lab's own standard."
        )
    if any(result.drift_correction is not None for result in comparison.results):
        text += " Each value is corrected for linear drift before it is compared with the reference value."
    return text


def scenario_settings(comparison: Comparison, run: Run) -> Scenario:
    """Return the settings of the scenario that is shown."""
    scenario: Scenario = Scenario.model_validate(run.settings["scenarios"][comparison.scenario])
    return scenario


def options_used(comparison: Comparison) -> str:
    """Return sentences on the options that the evaluation used, other than defaults, or else ''."""
    n_points: Counter[tuple[str, str]] = Counter()  # for each option's name and its words
    for stored, count in Counter(
        reference.options_used for reference in comparison.references.values()
    ).items():
        for name, value in json.loads(stored or "{}").items():
            if name == "weight":
                n_points[name, "the pilot's weights"] += count
            elif name in OPTIONS and value != OPTIONS[name].default and name not in _OPTIONS_SAID_ELSEWHERE:
                n_points[name, toml_lines({name: value})[0]] += count
    everywhere, somewhere = [], {}
    n_values = Counter(name for name, _ in n_points)
    for (name, words), count in n_points.items():
        if count == len(comparison.references):
            everywhere.append(words)
        else:
            somewhere[name] = words if n_values[name] == 1 else f"a stated {name}"
    sentences = [f"The evaluation uses {listed(everywhere)}."] if everywhere else []
    if somewhere:
        sentences.append(f"At single points, the evaluation uses {listed(somewhere.values())}.")
    return " ".join(sentences)


def configuration_lines(run: Run) -> list[str]:
    """Return the run's configuration as TOML. A scenario lists only the thresholds that it changes."""
    settings = dict(run.settings)
    scenarios = settings.pop("scenarios")
    shared = settings.pop("thresholds")
    stated = settings.pop("own_thresholds", {})
    aliases = settings.pop("aliases", None)
    lines = [*toml_lines(settings), "", "[thresholds]", *toml_lines(shared)]
    for name, scenario in scenarios.items():
        own = {key: value for key, value in scenario["thresholds"].items() if value != shared.get(key)}
        own |= stated.get(name, {})
        lines += ["", f"[scenarios.{toml_key(name)}]", *toml_lines(scenario | {"thresholds": own or None})]
    if aliases:
        lines += ["", "[aliases]", *toml_lines(aliases)]
    return lines
