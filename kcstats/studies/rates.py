"""Error rates, with intervals that allow for the dependence within a comparison."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.reference import Outcomes


def binomial_interval(events: Any, trials: Any) -> tuple[Floats, Floats]:
    """Clopper and Pearson's 95 % interval for events/trials."""
    lower = np.where(events > 0, betaincinv(events, trials - events + 1, 0.025), 0)
    upper = np.where(events < trials, betaincinv(events + 1, trials - events, 0.975), 1)
    return lower, upper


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
    lower, upper = binomial_interval(rate * size, size)
    return float(lower), float(upper)


def error_rates(cluster: Ints, flawed: Bools, outcome: Ints | Outcomes) -> Iterator[dict[str, Any]]:
    """A row for each measure that has cases. The arguments have an entry for each case."""
    shape = int(cluster.max(initial=0)) + 1, 2, len(VERDICTS)  # by cluster, flaw and verdict
    cell = np.ravel_multi_index((cluster, flawed, np.minimum(outcome, Outcome.NOT_FINITE)), shape)
    counts = np.bincount(cell, minlength=math.prod(shape)).reshape(shape)[:, :, : Outcome.NOT_FINITE]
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
