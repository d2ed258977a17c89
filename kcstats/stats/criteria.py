"""The criteria, each declared once: from a statistic to a verdict, and to the smallest supported claim.

A criterion holds the size of one statistic against a threshold. If a result misses the threshold, the
criterion also gives the variance a that the lab would have to add to u_base² to meet it. The reference
value and its weights stay as they are. Settings, tables, history, studies and reports follow from `CRITERIA`.

In the equations, θ is the threshold, and H(p; d, s) is the half-width about 0 that holds the share p of
N(d, s²).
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

if TYPE_CHECKING:  # That module imports scipy, which a query should not wait for.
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
    variance_needed: Callable[[Evidence, float], Floats]  # a, from the evidence and the threshold
    after_en: bool = False  # It fails when A does. A missed threshold only makes it inconclusive.
    needs_the_fit: bool = False  # Its statistic rests on σ² and σ₀², which are not stored, and not on d.
    below: float = np.inf  # A threshold must lie between 0 and this.
    needs: tuple[tuple[str, Outcome], ...] = ()  # fields of the evidence, and the outcome if one is NaN

    @property
    def suffix(self) -> str:
        """The criterion's part in the names of columns."""
        return self.name.lower()

    @property
    def outcome_column(self) -> str:
        """The name of the stored column that holds its `Outcome`."""
        return f"outcome_{self.suffix}"

    def size(self, evidence: Evidence) -> Floats:
        """Return the absolute value of the statistic, which is held against the threshold."""
        return np.abs(evidence[self.statistic])


def _variance_for_en(result: Evidence, threshold: float) -> Floats:
    """Return a = (d²/(2θ)² − u_d²)/(1 − w)². Only the share 1 − w of the lab's error shows in d."""
    u_d_needed = result.d / (COVERAGE_FACTOR * threshold)
    return (u_d_needed**2 - result.u_d**2) / result.error_share**2


def _variance_for_ratio(result: Evidence, threshold: float) -> Floats:
    """Return a = (u_ts/θ)² − u_base²."""
    return (result.u_ts / threshold) ** 2 - result.u_base**2


def _variance_for_power(result: Evidence, threshold: float) -> Floats:
    """Return a = (σ² − ρ²·σ₀²)/(ρ² − 1), at the ρ whose loss of power is θ."""
    rho_squared = largest_rho(threshold) ** 2
    return (result.sigma2 - rho_squared * result.ideal_sigma2) / (rho_squared - 1)


def _variance_for_content(result: Evidence, threshold: float) -> Floats:
    """Return a = H(θ; d, u_ref)²/1.96² − u_base²."""
    return (half_width(threshold, result.d, result.u_ref) / Z95) ** 2 - result.u_base**2


def _variance_for_conformance(result: Evidence, threshold: float) -> Floats:
    """Return a = H(θ; d, u_ref)²/4 − u_x²."""
    return (half_width(threshold, result.d, result.u_ref) / COVERAGE_FACTOR) ** 2 - result.u_x**2


def _variance_for_qdc(result: Evidence, threshold: float) -> Floats:
    """Return a = H(θ; d, u_d)²/4 − u²."""
    return (result.half_width(threshold) / COVERAGE_FACTOR) ** 2 - result.u**2


EN_TEST = Criterion(
    "A",
    "Does the result agree with the reference value, within the uncertainty of their difference?",
    statistic="en",
    threshold="en",
    default=1.0,
    at_most=True,
    variance_needed=_variance_for_en,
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
        variance_needed=_variance_for_ratio,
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
        variance_needed=_variance_for_power,
        after_en=True,
        needs_the_fit=True,
        below=0.95,  # The loss of power can never reach this.
        needs=(("u_ts", Outcome.NO_TRANSFER), ("ideal_sigma2", Outcome.BASE_NOT_DEFINITE)),
    ),
    Criterion(
        "D",
        "Does it agree, and does the lab's own interval hold enough of the reference's probability?",
        statistic="p_content",
        threshold="content",
        default=0.35,
        at_most=False,
        variance_needed=_variance_for_content,
        after_en=True,
        below=1,
    ),
    Criterion(
        "conformance",
        "Is it likely enough that the result's error lies within its expanded uncertainty?",
        statistic="p_conformance",
        threshold="conformance",
        default=0.5,
        at_most=False,
        variance_needed=_variance_for_conformance,
        below=1,
    ),
    Criterion(
        "qdc",
        "Is it likely enough that lab and reference would agree again, within the lab's claim?",
        statistic="qdc",
        threshold="qdc",
        default=0.5,
        at_most=False,
        variance_needed=_variance_for_qdc,
        below=1,
    ),
)


@dataclass(frozen=True)
class Judgement:
    """The verdict on each result under one criterion."""

    outcome: Outcomes
    u_extra: Floats  # √a: the least uncertainty to add to u_base for a pass; NaN if not assessed


def meets(criterion: Criterion, statistic: Floats, threshold: float) -> Bools:
    """Return whether the threshold is met. A statistic that misses it only by rounding meets it."""
    if criterion.at_most:
        return statistic <= threshold * (1 + ON_THRESHOLD)
    return statistic >= threshold * (1 - ON_THRESHOLD)


def decide(criterion: Criterion, met: Bools, en_met: Bools) -> Outcomes:
    """Return the verdicts on assessed results, from whether they meet this criterion's threshold and A's."""
    passed, failed = np.uint8(Outcome.PASS), np.uint8(Outcome.FAIL)
    if not criterion.after_en:
        return np.where(met, passed, failed)
    if_en_is_met = np.where(met, passed, np.uint8(Outcome.INCONCLUSIVE))
    return np.where(en_met, if_en_is_met, failed)


def judge(
    evidence: Evidence, unassessed: Outcomes, published: Bools, thresholds: Mapping[str, float]
) -> dict[str, Judgement]:
    """Return the verdict on every result under every criterion, by the criterion's name.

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
        u_extra[missed] = np.sqrt(np.maximum(criterion.variance_needed(evidence.take(missed), threshold), 0))
        if criterion.after_en:
            u_extra = np.maximum(u_extra, judged[EN_TEST.name].u_extra)

        # Each reason overwrites those before it, so the most basic one comes last.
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
