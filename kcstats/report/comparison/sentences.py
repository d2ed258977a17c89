"""The conclusion about a comparison, and how it was evaluated, in sentences."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from kcstats.base.progress import counted
from kcstats.quantities.rounding import plus_minus
from kcstats.report.comparison.data import Comparison
from kcstats.report.database import Record
from kcstats.report.listings import fixed, two_digits
from kcstats.report.wording import CONTENT_TEST, MOST_NAMED, capitalised, listed, method_name
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.methods import METHODS
from kcstats.stats.outcomes import Outcome
from kcstats.tables.frames import natural_key


def size(comparison: Comparison) -> str:
    """Such as '3 labs, 36 points, 82 results'."""
    return ", ".join(counted(comparison.facts[f"n_{noun}s"], noun) for noun in ("lab", "point", "result"))


def _disagreement(comparison: Comparison, assessed: int) -> str:
    failing = [result for result in comparison.records if result["fails"]]
    if not failing:
        return f"No result disagrees with the reference value, out of {assessed:,} assessed."
    labs = Counter(result["lab"] for result in failing)
    who = listed(sorted(labs, key=natural_key), "lab")
    if len(labs) > MOST_NAMED:
        (worst, most), (_, second) = labs.most_common(2)
        if most > max(second, 2):
            who += f", most often {worst} ({most:,} times)"
    places = {result["place"] for result in failing}
    where = f" at {min(places)}" if len(places) == 1 and min(places) and len(comparison.by_point) > 1 else ""
    verb = "disagrees" if len(failing) == 1 else "disagree"
    share = f"{len(failing):,} of {counted(assessed, 'assessed result')}"
    return f"{share} {verb} with the reference value: {who}{where}."


def conclusion(comparison: Comparison) -> str:
    """Who disagrees, and what weakens the agreement of the others."""
    results = comparison.records
    assessed = sum(result["assessed"] for result in results)
    if not assessed:
        reasons = Counter(result[EN_TEST.outcome_column] for result in results)
        return f"No result could be assessed: {Outcome(reasons.most_common(1)[0][0]).reason}."
    remarks = []
    if untested := sum(result["untested"] for result in results):
        were = counted(untested, "agreeing result was", "agreeing results were")
        remarks.append(f"{were} not really tested (criterion {CONTENT_TEST.name})")
    if assessed < len(results):
        remarks.append(f"{len(results) - assessed:,} could not be assessed")
    if any(point["tau"] for point in comparison.references.values()):
        remarks.append("the reference value holds dark uncertainty, so it can pass any discrepancy")
    text = _disagreement(comparison, assessed)
    return f"{text} {capitalised('; '.join(remarks))}." if remarks else text


def is_published(comparison: Comparison) -> bool:
    """Whether its values are finished degrees of equivalence."""
    return any(result["published"] for result in comparison.records)


def reference_text(point: Record, results: list[Record]) -> str:
    """x_ref ± u_ref. Where a float cannot hold the typed digits, x_ref is taken as a result less its d."""
    for result in results:
        if result["value_remainder"] and result["d"] is not None and point["method"] != "curve":
            remainder = result["value_remainder"] + (result["drift_correction"] or 0) - result["d"]
            return plus_minus(result["value"], point["u_ref"], result["unit"], remainder)
    return plus_minus(point["x_ref"], point["u_ref"], results[0]["unit"])


def consistency(comparison: Comparison) -> str:
    """The outcome of the χ² test, after the reference value itself if there is only one."""
    if is_published(comparison):
        return (
            "The input holds finished degrees of equivalence, so no reference value is computed and no "
            "consistency is tested."
        )
    points = list(comparison.references.values())
    tested = [point["consistent"] for point in points if point["consistent"] is not None]
    subject = (
        "The linking labs" if comparison.member and comparison.member["parent"] else "The included results"
    )
    if len(points) == 1 and points[0]["x_ref"] is not None:
        value = reference_text(points[0], comparison.records)
        test = f" {subject} {'pass' if all(tested) else 'fail'} the χ² test of consistency."
        return f"The reference value is {value} (k = 1).{test if tested else ''}"
    if not tested:
        return "No point has a test of consistency."
    share = f"{sum(tested):,} of {counted(len(tested), 'point')}"
    text = f"{subject} pass the χ² test of consistency at {share}."
    if any(point["method"] in METHODS and METHODS[point["method"]].scope == "group" for point in points):
        text += " Points that are fitted together share one test."
    return text


def exclusions(comparison: Comparison) -> str:
    """Which results have a reference value, but no part in it. Empty if there are none."""
    left_out = [
        result
        for result in comparison.records
        if result["assessed"] and not (result["included"] or result["published"])
    ]
    if not left_out:
        return ""
    labs = listed(sorted({result["lab"] for result in left_out}, key=natural_key), "lab")
    return f"{counted(len(left_out), 'result is', 'results are')} left out of the reference value: {labs}."


@dataclass(frozen=True)
class MethodUsed:
    name: str
    description: str
    source: str


def _link(comparison: Comparison) -> MethodUsed:
    member = comparison.member or {}
    labs = sorted(member.get("linking_labs") or [], key=natural_key)
    description = (
        f"The reference value of {member.get('parent')} is carried over unchanged, on the "
        f"{member.get('link_scale')} scale, by the labs that took part in both"
        + (f": {listed(labs)}." if labs else ".")
    )
    if member.get("reason"):
        description += f" The link fails: {member['reason']}."
    return MethodUsed("linked", description, "The manual of kcstats, on loops, curves and links")


def methods_used(comparison: Comparison) -> Iterator[MethodUsed]:
    """Each method behind the reference values, as its declaration describes it."""
    points = comparison.references.values()
    names = [point["method"] for point in points]
    if any(point["p_normal"] is not None or point["p_symmetry"] is not None for point in points):
        names.insert(0, "decision_tree")  # the points themselves name its leaves
    for name in dict.fromkeys(names):
        if name in METHODS:
            yield MethodUsed(method_name(name), METHODS[name].description, METHODS[name].source)
        elif name == "linked":
            yield _link(comparison)


def stability(comparison: Comparison) -> str:
    """What the transfer standard adds, beside the labs' own standards."""
    stated = [result for result in comparison.records if result["u_ts_used"] is not None]
    if not stated:
        return (
            "The evaluation has no uncertainty u_ts for the transfer standard, so it cannot say whether "
            "that standard was stable enough."
        )
    ranges = []
    for unit in dict.fromkeys(result["unit"] for result in stated):
        sizes = [result["u_ts_used"] for result in stated if result["unit"] == unit]
        ends = dict.fromkeys(two_digits(end, unit) for end in (min(sizes), max(sizes)))
        ranges.append(" to ".join(ends))
    text = f"The transfer standard adds a standard uncertainty u_ts of {listed(ranges, 'range')}."
    if ratios := [result["ratio"] for result in stated if result["ratio"] is not None]:
        text += (
            f" That is at most {fixed(max(ratios))} times u_base, the uncertainty of a lab's own standard."
        )
    if any(result["drift_correction"] is not None for result in comparison.records):
        text += " Each value is corrected for linear drift before it is compared with the reference value."
    return text
