"""From statistics to verdicts, and the smallest claim that each criterion would support."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kcstats.options import CRITERIA, ON_THRESHOLD, Criterion, Outcome
from kcstats.stats.detection import largest_rho, power_loss
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.probability import Z95, conformance_probability, content_probability, half_width
from kcstats.stats.reference import Outcomes


@dataclass(frozen=True)
class Evidence:
    """Flat arrays, one entry a result. The properties are the statistics that criteria name."""

    outcome: Outcomes  # 0, or why the result is not assessed at all
    d: Floats
    u_d: Floats
    u_ref: Floats
    u: Floats
    u_base: Floats
    u_ts: Floats  # NaN where none is stated
    u_x: Floats
    sigma2: Floats
    ideal_sigma2: Floats
    qdc: Floats
    qdc_width: Callable[[float, Ints], Floats]  # H at a level, under the distribution behind `qdc`

    @cached_property
    def en(self) -> Floats:
        return np.abs(self.d) / (2 * self.u_d)

    @cached_property
    def ratio(self) -> Floats:
        return self.u_ts / self.u_base

    @cached_property
    def power_loss(self) -> Floats:
        return np.where(np.isnan(self.u_ts), np.nan, power_loss(np.sqrt(self.sigma2 / self.ideal_sigma2)))

    @cached_property
    def p_content(self) -> Floats:
        return content_probability(self.d, self.u_base, self.u_ref)

    @cached_property
    def p_conformance(self) -> Floats:
        return conformance_probability(self.d, self.u_x, self.u_ref)


def _lacking_for_power(e: Evidence, at: Ints, threshold: float) -> Floats:
    rho2 = largest_rho(threshold) ** 2
    return (e.sigma2[at] - rho2 * e.ideal_sigma2[at]) / (rho2 - 1)


# For each criterion, the variance to add to u_base² that brings its statistic to the threshold.
_LACKING: dict[str, Callable[[Evidence, Ints, float], Floats]] = {
    "A": lambda e, at, limit: (e.d[at] / (2 * limit)) ** 2 - e.u_d[at] ** 2,
    "B": lambda e, at, limit: (e.u_ts[at] / limit) ** 2 - e.u_base[at] ** 2,
    "C": _lacking_for_power,
    "D": lambda e, at, limit: (half_width(limit, e.d[at], e.u_ref[at]) / Z95) ** 2 - e.u_base[at] ** 2,
    "conformance": lambda e, at, limit: half_width(limit, e.d[at], e.u_ref[at]) ** 2 / 4 - e.u_x[at] ** 2,
    "qdc": lambda e, at, limit: e.qdc_width(limit, at) ** 2 / 4 - e.u[at] ** 2,
}


def meets(criterion: Criterion, statistic: Floats, threshold: float) -> Bools:
    if criterion.at_most:
        return statistic <= threshold * (1 + ON_THRESHOLD)
    return statistic >= threshold * (1 - ON_THRESHOLD)


def decide(criterion: Criterion, met: Bools, en_met: Bools) -> Outcomes:
    """The verdict of an assessed result."""
    if criterion.after_en:
        return np.where(en_met, ~met * np.uint8(Outcome.INCONCLUSIVE), np.uint8(Outcome.FAIL))
    return ~met * np.uint8(Outcome.FAIL)


def judge(evidence: Evidence, thresholds: Mapping[str, float]) -> dict[str, tuple[Outcomes, Floats]]:
    """Each criterion's outcome and u_extra."""
    en_met = meets(CRITERIA[0], evidence.en, thresholds["en"])
    judged: dict[str, tuple[Outcomes, Floats]] = {}
    for criterion in CRITERIA:
        statistic, threshold = getattr(evidence, criterion.statistic), thresholds[criterion.threshold]
        met = meets(criterion, statistic, threshold)
        missed = np.flatnonzero(~met & (evidence.outcome == 0) & np.isfinite(statistic))
        u_extra = np.zeros(len(met))
        u_extra[missed] = np.sqrt(np.maximum(_LACKING[criterion.name](evidence, missed, threshold), 0))
        if criterion.after_en:
            u_extra = np.maximum(u_extra, judged["A"][1])
        outcome = decide(criterion, met, en_met)
        undefined = np.flatnonzero((evidence.outcome != 0) | ~np.isfinite(statistic + u_extra + evidence.en))
        outcome[undefined] = _why_not(criterion, evidence, undefined)
        u_extra[undefined] = np.nan
        judged[criterion.name] = outcome, u_extra
    return judged


def _why_not(criterion: Criterion, evidence: Evidence, at: Ints) -> Ints:
    return np.select(
        [
            evidence.outcome[at] != 0,
            np.isnan(evidence.u_ts[at]) & (criterion.name in ("B", "C")),
            np.isnan(evidence.ideal_sigma2[at]) & (criterion.name == "C"),
        ],
        [evidence.outcome[at].astype(int), Outcome.NO_TRANSFER, Outcome.BASE_NOT_DEFINITE],
        Outcome.NOT_FINITE,
    )
