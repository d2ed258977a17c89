"""The criteria, each declared once: from a statistic to a verdict, and to the smallest supported claim.

A criterion holds the size of one statistic against a threshold. If a result misses the threshold, the
criterion also gives the variance a that the lab would have to add to u_base² to meet it. The reference
value and its weights stay as they are. Settings, tables, history, studies and reports follow from `CRITERIA`.
It also holds the user's own criteria that are in use, so read it in a function and never on import.

In the equations, θ is the threshold, and H(p; d, s) is the half-width about 0 that holds the share p of
N(d, s²).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kcstats.stats import own_criteria
from kcstats.stats.detection import largest_rho
from kcstats.stats.extensions import Extension, in_use
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.probability import Z95, half_width
from kcstats.stats.statistics import STATISTICS, Evidence

if TYPE_CHECKING:  # That module imports scipy, which a query should not wait for.
    from kcstats.stats.reference import Outcomes


@dataclass(frozen=True)
class Criterion:
    """A rule that turns a statistic into a verdict."""

    name: str
    question: str  # what it asks, in a reader's words
    statistic: str  # a key of `STATISTICS`, or the name of a user's own criterion
    threshold: str  # its key in `[thresholds]`
    default: float
    at_most: bool  # whether small values pass
    variance_needed: Callable[[Evidence, float], Floats] = field(compare=False)  # a, at a given threshold
    after_en: bool = False  # It fails when A does. A missed threshold only makes it inconclusive.
    needs_the_fit: bool = False  # Its statistic rests on σ² and σ₀², and not on d.
    below: float = np.inf  # A threshold must lie between 0 and this.
    needs: tuple[tuple[str, Outcome], ...] = ()  # fields of the evidence, and the outcome if one is NaN
    extension: Extension | None = field(default=None, compare=False)  # of a user's own criterion

    @property
    def suffix(self) -> str:
        """The criterion's part in the names of columns."""
        return self.name.lower()

    @property
    def outcome_column(self) -> str:
        """The name of the stored column that holds its `Outcome`."""
        return f"outcome_{self.suffix}"

    @property
    def source(self) -> str:
        """The publication that its statistic comes from."""
        return "The user's own criterion" if self.extension else STATISTICS[self.statistic].source

    def size(self, evidence: Evidence) -> Floats:
        """Return what is held against the threshold: |statistic|, or a user's own statistic with its sign."""
        if self.extension:
            return own_criteria.own_statistic(self.extension, evidence)[0]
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
BUILT_IN_CRITERIA = (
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


def _own_criterion(extension: Extension) -> Criterion:
    """Return the declaration of a user's own criterion."""
    assert extension.threshold is not None
    return Criterion(
        extension.name,
        extension.description or "This is a criterion of the user's own.",
        statistic=extension.name,
        threshold=extension.name,
        default=extension.threshold,
        at_most=extension.at_most,
        variance_needed=partial(_variance_by_search, extension),
        after_en=extension.otherwise == "inconclusive",
        extension=extension,
    )


def _variance_by_search(extension: Extension, result: Evidence, threshold: float) -> Floats:
    """Return a, by raising u_base until a user's own criterion is met. It is infinite if it never is."""
    criterion = _own_criterion(extension)

    def passes(raised: Evidence) -> Bools:
        statistic = criterion.size(raised)
        return meets(criterion, statistic, threshold) & np.isfinite(statistic)

    return own_criteria.least_u_extra(passes, result) ** 2


class _Criteria:
    """The built-in criteria, followed by the user's own that are in use."""

    def __iter__(self) -> Iterator[Criterion]:
        yield from BUILT_IN_CRITERIA
        yield from (_own_criterion(own) for own in in_use() if own.is_criterion)

    def __len__(self) -> int:
        return sum(1 for _ in self)


CRITERIA = _Criteria()


@dataclass(frozen=True)
class Judgement:
    """The verdict on each result under one criterion."""

    outcome: Outcomes
    u_extra: Floats  # √a, the least to add to u_base for a pass: NaN if not assessed, inf if nothing helps
    size: Floats  # what was held against the threshold


Threshold = float | Floats  # one number for all results, or one for each


def thresholds_at(thresholds: Mapping[str, Threshold], rows: Ints) -> dict[str, Threshold]:
    """Return the thresholds of these results."""
    return {name: each[rows] if isinstance(each, np.ndarray) else each for name, each in thresholds.items()}


def u_extra_needed(criterion: Criterion, evidence: Evidence, threshold: Threshold) -> Floats:
    """Return √a, the least standard uncertainty that each lab must add to u_base to meet its threshold."""
    if not isinstance(threshold, np.ndarray):
        return np.sqrt(np.maximum(criterion.variance_needed(evidence, threshold), 0))
    u_extra = np.empty(len(threshold))
    for value in np.unique(threshold):
        rows = np.flatnonzero(threshold == value)
        u_extra[rows] = u_extra_needed(criterion, evidence.take(rows), float(value))
    return u_extra


def meets(criterion: Criterion, statistic: Floats, threshold: Threshold) -> Bools:
    """Return whether the threshold is met. A statistic that misses it only by rounding meets it."""
    rounding = np.abs(threshold) * ON_THRESHOLD
    if criterion.at_most:
        return statistic <= threshold + rounding
    return statistic >= threshold - rounding


def decide(criterion: Criterion, met: Bools, en_met: Bools) -> Outcomes:
    """Return the verdicts on assessed results, from whether they meet this criterion's threshold and A's."""
    passed = np.uint8(Outcome.PASS)
    failed = np.uint8(Outcome.FAIL)
    if not criterion.after_en:
        return np.where(met, passed, failed)
    if_en_is_met = np.where(met, passed, np.uint8(Outcome.INCONCLUSIVE))
    return np.where(en_met, if_en_is_met, failed)


def judge(
    evidence: Evidence, unassessed: Outcomes, published: Bools, thresholds: Mapping[str, Threshold]
) -> dict[str, Judgement]:
    """Return the verdict on every result under every criterion, by the criterion's name.

    `unassessed` is 0, or why the fit gives a result no deviation to judge. `published` marks finished
    degrees of equivalence.
    """
    en = EN_TEST.size(evidence)
    en_met = meets(EN_TEST, en, thresholds[EN_TEST.threshold])
    judged: dict[str, Judgement] = {}
    for criterion in CRITERIA:
        size, unsuitable = _size_and_unsuitable(criterion, evidence, published)
        threshold = thresholds[criterion.threshold]
        met = meets(criterion, size, threshold)
        missed = np.flatnonzero(~met & (unassessed == 0) & np.isfinite(size))
        u_extra = np.zeros(len(met))
        of_missed = thresholds_at(thresholds, missed)[criterion.threshold]
        u_extra[missed] = u_extra_needed(criterion, evidence.take(missed), of_missed)
        if criterion.after_en:
            u_extra = np.maximum(u_extra, judged[EN_TEST.name].u_extra)

        # Each reason overwrites those before it, so the most basic one comes last.
        outcome = decide(criterion, met, en_met)
        # Under a user's own criterion, it may be that no claim passes. The verdict stands all the same.
        lacks_u_extra = np.isnan(u_extra) if criterion.extension else ~np.isfinite(u_extra)
        outcome[~np.isfinite(size + en) | lacks_u_extra] = Outcome.NOT_FINITE
        for rows, reason in unsuitable:
            outcome[rows] = reason
        outcome = np.where(unassessed == 0, outcome, unassessed)
        u_extra[outcome > Outcome.INCONCLUSIVE] = np.nan
        judged[criterion.name] = Judgement(outcome, u_extra, size)
    return judged


def _size_and_unsuitable(
    criterion: Criterion, evidence: Evidence, published: Bools
) -> tuple[Floats, list[tuple[Bools, Outcome]]]:
    """Return the size of each result's statistic, and the results that lack what it needs, by reason."""
    if criterion.extension:
        size, names_read = own_criteria.own_statistic(criterion.extension, evidence)
        own_criteria.require_one_by_one(criterion.extension, evidence, size)
        unsuitable = []
        if names_read & own_criteria.OF_TRANSFER:
            lacks_u_ts = np.isnan(evidence.u_ts) | np.isnan(evidence.columns.get("u_ts", evidence.u_ts))
            unsuitable.append((np.isnan(size) & lacks_u_ts, Outcome.NO_TRANSFER))
        needs_own_uncertainty = bool(names_read & own_criteria.OWN_UNCERTAINTIES)
    else:
        size = criterion.size(evidence)
        unsuitable = [(np.isnan(getattr(evidence, name)), why) for name, why in reversed(criterion.needs)]
        needs_own_uncertainty = STATISTICS[criterion.statistic].needs_own_uncertainty
    if needs_own_uncertainty:
        unsuitable.append((published, Outcome.NO_OWN_UNCERTAINTY))
    return size, unsuitable
