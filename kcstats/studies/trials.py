"""What the studies that draw their own data share: verdicts from arrays, and their rates."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from kcstats.stats.criteria import CRITERIA, EN_TEST, decide, meets
from kcstats.stats.outcomes import Outcome
from kcstats.stats.reference import Outcomes
from kcstats.stats.statistics import Evidence
from kcstats.studies.rates import binomial_interval

col = pl.col


def evidence_of(
    d: ArrayLike,
    u_d: ArrayLike,
    u_ref: ArrayLike,
    *,
    weight: ArrayLike = 0,
    u: ArrayLike = 1,
    u_ts: ArrayLike = 0,
) -> Evidence:
    """Flat evidence about results whose u is their u_base. The arguments broadcast against each other.

    The loss of power is that among equal labs, for which σ/σ₀ = u_x/u.
    """
    arrays = np.broadcast_arrays(*(np.asarray(each, float) for each in (d, u_d, u_ref, weight, u, u_ts)))
    d, u_d, u_ref, weight, u, u_ts = (array.ravel() for array in arrays)
    u_x = np.hypot(u, u_ts)
    with np.errstate(invalid="ignore", divide="ignore"):
        sigma2 = (u_d / (1 - weight)) ** 2
    return Evidence(
        d=d,
        u_d=u_d,
        u_ref=u_ref,
        rest=1 - weight,
        error_share=1 - weight,
        u=u,
        u_base=u,
        u_ts=u_ts,
        u_x=u_x,
        sigma2=sigma2,
        ideal_sigma2=sigma2 * (u / u_x) ** 2,
    )


@np.errstate(invalid="ignore", divide="ignore")
def outcomes_of(evidence: Evidence, thresholds: Mapping[str, float]) -> dict[str, Outcomes]:
    """Each criterion's verdicts, by its name. Unlike `judge` it spends no time on smallest claims."""
    en = EN_TEST.size(evidence)
    en_met = meets(EN_TEST, en, thresholds[EN_TEST.threshold])
    outcomes = {}
    for criterion in CRITERIA:
        size = criterion.size(evidence)
        outcome = decide(criterion, meets(criterion, size, thresholds[criterion.threshold]), en_met)
        outcome[~np.isfinite(size + en) | (evidence.u_d == 0)] = Outcome.NOT_FINITE
        outcomes[criterion.name] = outcome
    return outcomes


def with_rates(counts: pl.DataFrame) -> pl.DataFrame:
    """Add the rate of `n_events` among `n` independent trials, with its interval."""
    lower, upper = binomial_interval(counts["n_events"].to_numpy(), counts["n"].to_numpy())
    return counts.with_columns(rate=col("n_events") / col("n"), rate_lower=lower, rate_upper=upper)
