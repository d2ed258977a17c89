"""Error rates, with intervals that allow for the dependence within a comparison."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Ints


def clustered_interval(events: Ints, cases: Ints) -> tuple[float, float]:
    """A 95 % interval for Σevents/Σcases from independent clusters (Korn and Graubard, 1998).

    It is Clopper and Pearson's, at the sample size that the scatter between clusters is worth.
    """
    k, n = len(cases), cases.sum()
    rate = events.sum() / n
    variance = k / max(k - 1, 1) * ((events - rate * cases) ** 2).sum() / n**2
    # Without scatter to go by, each cluster counts as one case.
    size = float(k)
    if variance > 0:
        size = min(rate * (1 - rate) / variance, n) * (stdtrit(n - 1, 0.975) / stdtrit(k - 1, 0.975)) ** 2
    hits = rate * size
    lower = betaincinv(hits, size - hits + 1, 0.025) if rate > 0 else 0
    return float(lower), float(betaincinv(hits + 1, size - hits, 0.975) if rate < 1 else 1)


def error_rates(cluster: Ints, flawed: Bools, outcome: Ints) -> Iterator[dict[str, Any]]:
    cell = (cluster * 2 + flawed) * 4 + np.minimum(outcome, Outcome.NOT_FINITE)
    counts = np.bincount(cell, minlength=8 * (cluster.max(initial=0) + 1)).reshape(-1, 2, 4)[:, :, :3]
    for measure, among, verdict in (
        ("false_pass", counts[:, 1], Outcome.PASS),
        ("false_fail", counts[:, 0], Outcome.FAIL),
        ("inconclusive", counts.sum(axis=1), Outcome.INCONCLUSIVE),
    ):
        among = among[among.any(axis=1)]
        if len(among):
            events, cases = among[:, verdict], among.sum(axis=1)
            lower, upper = clustered_interval(events, cases)
            n, n_events = int(cases.sum()), int(events.sum())
            yield {
                "measure": measure,
                "n": n,
                "n_events": n_events,
                "n_clusters": len(cases),
                "rate": n_events / n,
                "rate_lower": lower,
                "rate_upper": upper,
            }
