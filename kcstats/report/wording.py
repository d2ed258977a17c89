"""Hold the words that all reports share: the glossary, and the names of points, methods and symbols."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape

from markupsafe import Markup

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.stats.criteria import BUILT_IN_CRITERIA, EN_TEST, Criterion
from kcstats.tables.frames import natural_key

# This is criterion D. A result that it finds inconclusive agrees, but was "not really tested".
CONTENT_TEST = next(each for each in BUILT_IN_CRITERIA if each.statistic == "p_content")
MOST_NAMED = 5  # a sentence gives the number of labs in place of their names if there are more

# The glossary at the foot of every page.
TERMS = {
    "point": "One thing that the labs measured: an artefact, under one condition, at one set point.",
    "reference value": "The value with which the results at a point are compared. Its symbol is x_ref, and "
    "its standard uncertainty is u_ref.",
    "degree of equivalence": "A result minus the reference value. Its symbol is d, and its standard "
    "uncertainty is u_d.",
    "En": "The normalised error, d / (2 u_d). A result agrees with the reference value if |En| is not above "
    "the threshold, which is usually 1.",
    "En total": "The geometric mean of a lab's values of |En|.",
    "u_base": "The standard uncertainty of the lab's own standard.",
    "u_ts": "The standard uncertainty that the transfer standard adds.",
    "u_x": "The standard uncertainty of a result, including that of the transfer standard.",
    "verdict": "A verdict is ✓ pass, ✗ fail, ? inconclusive or – not assessed. A result is inconclusive if "
    "it agrees, but the comparison could not have shown a fault. For a claim, ? does not mean that its "
    "results agree. It means that evidence is missing, that a result did not test the claim, or that too "
    "many results miss it for a pass and too few for a fail.",
    "not really tested": "The result agrees, but only because of uncertainty that is not the lab's own. "
    f"Criterion {CONTENT_TEST.name} is then inconclusive.",
    "scenario": "One choice of reference method and thresholds. Reports show the first scenario. "
    "A comparison may have thresholds of its own, which its page gives.",
    "χ²": "This tests whether the included results scatter more than their uncertainties allow.",
    "p": "The probability that chance alone gives so large a scatter.",
    "Birge ratio": "The observed scatter divided by the expected scatter.",
    "τ": "The dark uncertainty. It is the part of the scatter that the stated uncertainties do not explain.",
    "ratio": "The uncertainty of the transfer standard divided by the lab's own, u_ts / u_base.",
    "loss of power": "How much the transfer standard lowers the probability of detecting a bias.",
    "content": "The probability that the true value lies in the lab's own 95 % interval.",
    "conformance probability": "The probability that a result's error is within its expanded uncertainty.",
    "risk": "The consumer's risk is the probability that the error of a result exceeds the claim. For this, "
    "the claim is first widened by the lab's repeatability and by the transfer standard. If those are large, "
    "the risk is small even when the lab's own error exceeds its claim.",
    "QDC": "The confidence that a repeated measurement would agree within the lab's claim.",
    "QDE": "The interval within which two results agree with 95 % confidence.",
    "CMC": "A calibration and measurement capability. It is the uncertainty that a lab claims for a service. "
    "It is judged on all the results that it covers. It may miss about one result in twenty and still pass.",
    "smallest claim": "The smallest expanded uncertainty (k = 2) that a result supports.",
    "factor": f"A claim that is multiplied by its factor passes {CONTENT_TEST.name} at all its results.",
    "action": "What to do about a claim: enlarge it if it fails, and retest it if it is inconclusive. "
    "It has no evidence if it is not assessed. If it passes, extend the test to its whole range, renew an "
    "old test, or keep it.",
    "superseded": "A result is superseded if a later comparison tested the same claim at the same place. "
    "It then does not count as evidence.",
    "current": "A result is current unless it was withdrawn, is marked as outdated, or the lab has an entry "
    "at that point from two or more years later. Headlines count only current results.",
    "linking lab": "A lab that took part in two comparisons. Its results carry the reference value from one "
    "to the other.",
}
_STATISTIC_NAMES = {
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
# Texts spell a symbol as the tables do, such as u_ref. This pattern finds the subscript.
_SUBSCRIPT = re.compile(r"(?<=\b[uUxD])_(d|x|i|ref|base|ts|drift|random|repeat)\b")


@dataclass(frozen=True, slots=True)
class AtPoint:
    """The fields that say at which point a row lies. Row types inherit them."""

    artefact: str
    condition: str
    point: str
    nominal_unit: str | None

    @property
    def point_key(self) -> tuple[str, str, str]:
        """The artefact, the condition and the set point, which name the point within its comparison."""
        return self.artefact, self.condition, self.point

    @property
    def set_point(self) -> str:
        """The set point, with its unit if it is a bare number."""
        if self.nominal_unit and _is_number(self.point):
            return f"{self.point} {self.nominal_unit}"
        return self.point

    @property
    def series(self) -> str:
        """The artefact and the condition, such as 'turbine, 10 bar'."""
        return joined(self.artefact, self.condition)

    @property
    def point_label(self) -> str:
        """The whole name of the point, such as 'turbine, 10 bar, 65 m³/h'."""
        return joined(self.artefact, self.condition, self.set_point)


def point_title(label: str) -> str:
    """Return the label of a point as the title of a figure, where a bare number would say nothing."""
    return f"point {label}" if _is_number(label) else label


def _is_number(text: str) -> bool:
    return text.lstrip("-").replace(".", "", 1).isdigit()


def joined(*parts: str | None, separator: str = ", ") -> str:
    """Return the parts that are not empty, with the separator between them."""
    return separator.join(part for part in parts if part)


def names_or_count(names: Iterable[str], noun: str) -> str:
    """Return the names in order as 'A, B and C', or as '12 labs' if there are many."""
    distinct = sorted(set(names), key=natural_key)
    return counted(len(distinct), noun) if len(distinct) > MOST_NAMED else listed(distinct)


def capitalised(text: str) -> str:
    """Return the text with a capital first letter. The other letters stay as they are."""
    return text[:1].upper() + text[1:]


def sentence(text: str | None) -> str:
    """Return a stored reason with a full stop, so that another sentence can follow it."""
    return f"{text.removesuffix('.')}." if text else ""


def selection_note(n_shown: int, n_all: int, plural: str) -> str:
    """Return a sentence for the caption of a figure that had no room for everything, or else ''."""
    if n_shown >= n_all:
        return ""
    return f" The figure shows the {n_shown} of {n_all:,} {plural} that have the largest |En|."


def statistic_name(statistic: str) -> str:
    """Return the name by which a reader knows a statistic."""
    return _STATISTIC_NAMES.get(statistic, statistic.replace("_", " "))


def method_name(method: str) -> str:
    """Return the name by which a reader knows a reference method."""
    return _METHOD_NAMES.get(method, method.replace("_", " "))


def rule(criterion: Criterion, thresholds: Mapping[str, float] | None = None) -> str:
    """Return the rule of a criterion in words, such as 'A result fails if its |En| is above 1.'"""
    limit = (thresholds or {}).get(criterion.threshold)
    limit_text = "the threshold" if limit is None else f"{limit:g}"
    side = "above" if criterion.at_most else "below"
    missed = f"its {statistic_name(criterion.statistic)} is {side} {limit_text}"
    if criterion.after_en:
        return f"A result is inconclusive if {missed}. It fails if it fails {EN_TEST.name}."
    return f"A result fails if {missed}."


def split_at_subscripts(text: str) -> list[str]:
    """Return the text in parts. The second, the fourth and so on are subscripts."""
    return _SUBSCRIPT.split(text)


def subscripted(text: str, element: str = "<sub>{}</sub>") -> Markup:
    """Return the text escaped for a page, with each subscript inside this element."""
    return Markup(_SUBSCRIPT.sub(lambda match: element.format(match[1]), escape(text)))


def as_mathtext(text: str) -> str | None:
    """Return the text with its subscripts as a formula for matplotlib.

    Return None if it has no subscript, or if matplotlib would misread a $ or a backslash in it.
    """
    if not _SUBSCRIPT.search(text) or "$" in text or "\\" in text:
        return None
    return _SUBSCRIPT.sub(r"$_\\mathrm{\1}$", text)
