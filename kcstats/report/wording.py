"""The words that all reports share: terms, criteria, places and lists."""

from collections.abc import Mapping, Sequence

from kcstats.base.progress import counted
from kcstats.report.database import Record
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion

# A result that this criterion finds inconclusive agrees "without having been really tested".
CONTENT_TEST = next(criterion for criterion in CRITERIA if criterion.statistic == "p_content")
MOST_NAMED = 5

TERMS = {
    "point": "One measurand: an artefact, a condition and a set point.",
    "reference value": "What the results at a point are held against: x_ref, with the standard uncertainty "
    "u_ref.",
    "degree of equivalence": "d, a result less the reference value, with the standard uncertainty u_d.",
    "En": "d / (2 u_d). A result agrees with the reference value if |En| is at most 1, or the threshold set.",
    "En total": "The geometric mean of a lab's |En|.",
    "u_base": "The standard uncertainty of the lab's own standard.",
    "u_ts": "The standard uncertainty that the transfer standard adds.",
    "u_x": "The standard uncertainty of a result, with that of the transfer standard.",
    "verdict": "✓ pass, ✗ fail, ? inconclusive (it agrees, but the comparison could not have shown a fault) "
    "or – not assessed.",
    "not really tested": "The result agrees, but only thanks to uncertainty that is not the lab's own: "
    f"criterion {CONTENT_TEST.name} is inconclusive.",
    "scenario": "A choice of reference method and thresholds. Reports show the first.",
    "χ²": "Tests whether the included results scatter more than their uncertainties allow.",
    "p": "The probability of so large a scatter by chance.",
    "Birge ratio": "The scatter seen over the scatter expected.",
    "τ": "The dark uncertainty: the part of the scatter that the stated uncertainties leave unexplained.",
    "ratio": "u_ts / u_base.",
    "loss of power": "The chance of detecting a bias that the transfer standard takes away.",
    "content": "The probability that the true value lies in the lab's own 95 % interval.",
    "conformance probability": "The probability that the lab's error is within its expanded uncertainty.",
    "risk": "The consumer's risk: the probability that the lab's error exceeds what it claims.",
    "QDC": "The confidence that a repeat would agree within the lab's claim.",
    "QDE": "The interval within which two results agree with 95 % confidence.",
    "CMC": "A calibration and measurement capability: an uncertainty that a lab claims for a service. It is "
    "judged over all the results that it covers, and may miss about one in twenty and still pass.",
    "smallest claim": "The smallest expanded uncertainty (k = 2) that a result supports.",
    "factor": f"Multiplied by its factor, a claim would pass {CONTENT_TEST.name} at all its results.",
    "linking lab": "A lab whose results in two comparisons carry the reference value from one to the other.",
}
_STATISTIC_TERMS = {
    "en": "|En|",
    "power_loss": "loss of power",
    "p_content": "content",
    "p_conformance": "conformance probability",
    "qdc": "QDC",
}
_METHOD_NAMES = {
    "algorithm_a": "Algorithm A",
    "dersimonian_laird": "DerSimonian-Laird",
    "hierarchical_gauss": "hierarchical Gauss",
    "hierarchical_laplace": "hierarchical Laplace",
    "hierarchical_skew": "hierarchical skew-Student",
    "mandel_paule": "Mandel-Paule",
    "monte_carlo_median": "Monte Carlo median",
    "reml": "REML",
}


def statistic_name(statistic: str) -> str:
    """As a reader knows it; else as its column is named."""
    return _STATISTIC_TERMS.get(statistic, statistic.replace("_", " "))


def method_name(method: str) -> str:
    """As a reader knows it; else as the setting spells it."""
    return _METHOD_NAMES.get(method, method.replace("_", " "))


def rule(criterion: Criterion, thresholds: Mapping[str, float] | None = None) -> str:
    """Such as 'Inconclusive if ratio is above 2; fails with A.'"""
    limit = (thresholds or {}).get(criterion.threshold)
    missed = (
        f"{statistic_name(criterion.statistic)} is {'above' if criterion.at_most else 'below'} "
        f"{'its threshold' if limit is None else format(limit, 'g')}"
    )
    return (
        f"Inconclusive if {missed}; fails with {EN_TEST.name}."
        if criterion.after_en
        else f"Fails if {missed}."
    )


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def listed(names: Sequence[str], noun: str | None = None) -> str:
    """'A, B and C'. Given their noun, more than a few are only counted."""
    if noun and len(names) > MOST_NAMED:
        return counted(len(names), noun)
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def _is_number(text: str) -> bool:
    return text.lstrip("-").replace(".", "", 1).isdigit()


def set_point_label(row: Record) -> str:
    """The point, with its unit if it is a bare number."""
    point: str = row["point"]
    if row.get("nominal_unit") and _is_number(point):
        return f"{point} {row['nominal_unit']}"
    return point


def series_label(row: Record) -> str:
    """Such as 'turbine, 10 bar'."""
    return ", ".join(filter(None, (row.get("artefact"), row["condition"])))


def place_label(row: Record) -> str:
    """Such as 'turbine, 10 bar, 65 m³/h'."""
    return ", ".join(filter(None, (series_label(row), set_point_label(row))))


def place_title(row: Record) -> str:
    """The label for a figure, where a bare number would say nothing."""
    label = place_label(row)
    return f"point {label}" if _is_number(label) else label
