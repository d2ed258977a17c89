"""What the studies share: verdicts on simulated results, and error rates with their intervals."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from kcstats.stats.criteria import CRITERIA, EN_TEST, decide, meets
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.reference import Outcomes
from kcstats.stats.statistics import Evidence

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
    """Return what the criteria need to judge simulated results. The arguments broadcast together.

    Each result's u is its u_base. The loss of power is that among equal labs, for which σ/σ₀ = u_x/u.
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
        columns={"u_repeat": np.zeros_like(u), "u_ts": u_ts, "u_x": u_x},
    )


@np.errstate(invalid="ignore", divide="ignore")
def outcomes_of(evidence: Evidence, thresholds: Mapping[str, float]) -> dict[str, Outcomes]:
    """Return the verdicts of each criterion, by its name. To save time, no smallest claims are found."""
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
    """Return the counts with the rate of `n_events` among `n` independent trials, and its interval."""
    lower, upper = binomial_interval(counts["n_events"].to_numpy(), counts["n"].to_numpy())
    return counts.with_columns(rate=col("n_events") / col("n"), rate_lower=lower, rate_upper=upper)


def binomial_interval(events: Any, trials: Any) -> tuple[Floats, Floats]:
    """Return the exact 95 % interval for the rate events/trials.

    Source: Clopper and Pearson, Biometrika 26 (1934) 404.
    """
    lower = np.where(events > 0, betaincinv(events, trials - events + 1, 0.025), 0)
    upper = np.where(events < trials, betaincinv(events + 1, trials - events, 0.975), 1)
    return lower, upper


def clustered_interval(events: Ints, cases: Ints) -> tuple[float, float]:
    """Return a 95 % interval for the rate Σevents/Σcases, where only the clusters are independent.

    It is the binomial interval at an effective number of cases, which follows from the scatter between the
    clusters. Source: Korn and Graubard, Survey Methodology 24 (1998) 193.
    """
    k = len(cases)
    n = cases.sum()
    rate = events.sum() / n
    variance = k / max(k - 1, 1) * ((events - rate * cases) ** 2).sum() / n**2
    size = float(k)  # If there is no scatter to go by, each cluster counts as one case.
    if variance > 0:
        allowance_for_dof = (stdtrit(n - 1, 0.975) / stdtrit(k - 1, 0.975)) ** 2
        size = min(rate * (1 - rate) / variance, n) * allowance_for_dof
    lower, upper = binomial_interval(rate * size, size)
    return float(lower), float(upper)


def error_rates(cluster: Ints, flawed: Bools, outcome: Ints | Outcomes) -> Iterator[dict[str, Any]]:
    """Yield a row with the rate of false passes, of false fails and of inconclusive verdicts.

    The arguments have one entry for each case. A rate is left out if no assessed case could count towards it.
    """
    shape = (int(cluster.max(initial=0)) + 1, 2, len(VERDICTS))
    verdict_of_case = np.minimum(outcome, Outcome.NOT_FINITE)  # All higher codes also mean "not assessed".
    cell = np.ravel_multi_index((cluster, flawed, verdict_of_case), shape)
    counts = np.bincount(cell, minlength=math.prod(shape)).reshape(shape)
    of_honest = counts[:, 0, : Outcome.NOT_FINITE]
    of_flawed = counts[:, 1, : Outcome.NOT_FINITE]
    for measure, among, verdict in (
        ("false_pass", of_flawed, Outcome.PASS),
        ("false_fail", of_honest, Outcome.FAIL),
        ("inconclusive", of_honest + of_flawed, Outcome.INCONCLUSIVE),
    ):
        among = among[among.any(axis=1)]
        if not len(among):
            continue
        events = among[:, verdict]
        cases = among.sum(axis=1)
        lower, upper = clustered_interval(events, cases)
        yield {
            "measure": measure,
            "n": int(cases.sum()),
            "n_events": int(events.sum()),
            "n_clusters": len(cases),
            "rate": float(events.sum() / cases.sum()),
            "rate_lower": lower,
            "rate_upper": upper,
        }
