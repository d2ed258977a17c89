"""The criteria, each declared once: from a statistic to a verdict, and to the smallest supported claim.

A criterion holds the size of one statistic against a threshold. Where that is missed, `lacking` is the
variance that the lab would have to add to u_base² to meet it, while the reference value stays as it is.
Settings, tables, history, studies and reports all follow from `CRITERIA`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kcstats.stats.detection import largest_rho
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats
from kcstats.stats.probability import Z95, half_width
from kcstats.stats.statistics import STATISTICS, Evidence

if TYPE_CHECKING:  # that module needs scipy
    from kcstats.stats.reference import Outcomes


@dataclass(frozen=True)
class Criterion:
    """A rule that turns a statistic into a verdict."""

    name: str
    question: str  # what it asks, in a reader's words
    statistic: str  # a key of `STATISTICS`
    threshold: str  # its key in `[thresholds]`
    default: float
    at_most: bool  # whether small values pass
    lacking: Callable[[Evidence, float], Floats]
    after_en: bool = False  # it fails as A does, and a missed threshold only makes it inconclusive
    below: float = np.inf  # a threshold lies between 0 and this
    needs: tuple[tuple[str, Outcome], ...] = ()  # fields of the evidence, and the outcome if one is NaN

    @property
    def suffix(self) -> str:
        """Its part in the names of columns."""
        return self.name.lower()

    @property
    def outcome_column(self) -> str:
        """The stored column that holds its `Outcome`."""
        return f"outcome_{self.suffix}"

    def size(self, evidence: Evidence) -> Floats:
        """What is held against the threshold."""
        return np.abs(evidence[self.statistic])


def _lacking_for_en(e: Evidence, limit: float) -> Floats:
    return ((e["en"] * e.u_d / limit) ** 2 - e.u_d**2) / e.error_share**2


def _lacking_for_ratio(e: Evidence, limit: float) -> Floats:
    return (e.u_ts / limit) ** 2 - e.u_base**2


def _lacking_for_power(e: Evidence, limit: float) -> Floats:
    rho2 = largest_rho(limit) ** 2
    return (e.sigma2 - rho2 * e.ideal_sigma2) / (rho2 - 1)


def _lacking_for_content(e: Evidence, limit: float) -> Floats:
    return (half_width(limit, e.d, e.u_ref) / Z95) ** 2 - e.u_base**2


def _lacking_for_conformance(e: Evidence, limit: float) -> Floats:
    return (half_width(limit, e.d, e.u_ref) / COVERAGE_FACTOR) ** 2 - e.u_x**2


def _lacking_for_qdc(e: Evidence, limit: float) -> Floats:
    return (e.half_width(limit) / COVERAGE_FACTOR) ** 2 - e.u**2


EN_TEST = Criterion(
    "A",
    "Does the result agree with the reference value, within the uncertainty of their difference?",
    statistic="en",
    threshold="en",
    default=1.0,
    at_most=True,
    lacking=_lacking_for_en,
)
CRITERIA = (
    EN_TEST,
    Criterion(
        "B",
        "Does it agree, and was the transfer standard stable enough beside the lab's own standard?",
        statistic="ratio",
        threshold="ratio",
        default=2.0,
        at_most=True,
        lacking=_lacking_for_ratio,
        after_en=True,
        needs=(("u_ts", Outcome.NO_TRANSFER),),
    ),
    Criterion(
        "C",
        "Does it agree, and did the transfer standard leave the test enough power to show a bias?",
        statistic="power_loss",
        threshold="power_loss",
        default=0.6,
        at_most=True,
        lacking=_lacking_for_power,
        after_en=True,
        below=0.95,  # which the loss can never reach
        needs=(("u_ts", Outcome.NO_TRANSFER), ("ideal_sigma2", Outcome.BASE_NOT_DEFINITE)),
    ),
    Criterion(
        "D",
        "Does it agree, and does the lab's own interval hold enough of the reference's probability?",
        statistic="p_content",
        threshold="content",
        default=0.35,
        at_most=False,
        lacking=_lacking_for_content,
        after_en=True,
        below=1,
    ),
    Criterion(
        "conformance",
        "Is it likely enough that the lab's error lies within its expanded uncertainty?",
        statistic="p_conformance",
        threshold="conformance",
        default=0.5,
        at_most=False,
        lacking=_lacking_for_conformance,
        below=1,
    ),
    Criterion(
        "qdc",
        "Is it likely enough that lab and reference would agree again, within the lab's claim?",
        statistic="qdc",
        threshold="qdc",
        default=0.5,
        at_most=False,
        lacking=_lacking_for_qdc,
        below=1,
    ),
)


@dataclass(frozen=True)
class Judgement:
    """Each result under one criterion."""

    outcome: Outcomes
    u_extra: Floats  # the least uncertainty to add to u_base for a pass; NaN if not assessed


def meets(criterion: Criterion, statistic: Floats, threshold: float) -> Bools:
    """Whether the threshold is met. A statistic on it, but for rounding, meets it."""
    if criterion.at_most:
        return statistic <= threshold * (1 + ON_THRESHOLD)
    return statistic >= threshold * (1 - ON_THRESHOLD)


def decide(criterion: Criterion, met: Bools, en_met: Bools) -> Outcomes:
    """The verdict of an assessed result, from whether it meets this criterion's threshold and A's."""
    if criterion.after_en:
        return np.where(en_met, ~met * np.uint8(Outcome.INCONCLUSIVE), np.uint8(Outcome.FAIL))
    return ~met * np.uint8(Outcome.FAIL)


def judge(
    evidence: Evidence, unassessed: Outcomes, published: Bools, thresholds: Mapping[str, float]
) -> dict[str, Judgement]:
    """Every result under every criterion, by the criterion's name.

    `unassessed` is 0, or why the fit gives a result no deviation to judge. `published` marks finished
    degrees of equivalence.
    """
    en = EN_TEST.size(evidence)
    en_met = meets(EN_TEST, en, thresholds[EN_TEST.threshold])
    judged: dict[str, Judgement] = {}
    for criterion in CRITERIA:
        size, threshold = criterion.size(evidence), thresholds[criterion.threshold]
        met = meets(criterion, size, threshold)
        missed = np.flatnonzero(~met & (unassessed == 0) & np.isfinite(size))
        u_extra = np.zeros(len(met))
        u_extra[missed] = np.sqrt(np.maximum(criterion.lacking(evidence.take(missed), threshold), 0))
        if criterion.after_en:
            u_extra = np.maximum(u_extra, judged[EN_TEST.name].u_extra)

        # From the vaguest reason to the most basic one, which stands.
        outcome = decide(criterion, met, en_met)
        outcome[~np.isfinite(size + u_extra + en)] = Outcome.NOT_FINITE
        for name, reason in reversed(criterion.needs):
            outcome[np.isnan(getattr(evidence, name))] = reason
        if STATISTICS[criterion.statistic].needs_own_uncertainty:
            outcome[published] = Outcome.NO_OWN_UNCERTAINTY
        outcome = np.where(unassessed == 0, outcome, unassessed)
        u_extra[outcome > Outcome.INCONCLUSIVE] = np.nan
        judged[criterion.name] = Judgement(outcome, u_extra)
    return judged
