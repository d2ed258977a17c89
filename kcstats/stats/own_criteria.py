"""The statistic of a user's own criterion, and the search for the smallest claim under it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kcstats.base.errors import nearest
from kcstats.stats.extensions import Extension
from kcstats.stats.points import Bools, Floats
from kcstats.stats.statistics import QDE_LEVELS, STATISTICS, Evidence

_DOUBLINGS = 40  # If a claim 10¹² times as large does not pass, then none does.
_HALVINGS = 52  # A float has this many binary digits.
# The fields of `Evidence`, by the names that the tables give them.
_FIELDS = {name: name for name in ("d", "u_d", "u_ref", "u", "u_base")} | {
    "u_ts_used": "u_ts",
    "u_x_used": "u_x",
}
# A published degree of equivalence gives none of these.
OWN_UNCERTAINTIES = {"u", "u_base", "u_repeat", "u_random", "u_ts", "u_ts_used", "u_x", "u_x_used"}
OWN_UNCERTAINTIES |= {name for name, statistic in STATISTICS.items() if statistic.needs_own_uncertainty}
OF_TRANSFER = {"u_ts", "u_ts_used", "ratio", "power_loss"}  # These are NaN where no u_ts is stated.


class Result:
    """The argument of a user's criterion. Each attribute is an array with one entry for each result."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self.names_read: set[str] = set()

    def __dir__(self) -> list[str]:
        return sorted({*_FIELDS, *STATISTICS, *QDE_LEVELS, *self._evidence.columns, "weight"})

    def __getattr__(self, name: str) -> Any:
        values = self._column(name)
        self.names_read.add(name)
        return np.array(values)  # It is a copy, so that the function cannot change what others judge.

    def _column(self, name: str) -> Any:
        evidence = self._evidence
        if name in _FIELDS:
            return getattr(evidence, _FIELDS[name])
        if name in STATISTICS:
            return evidence[name]
        if name in QDE_LEVELS:
            return evidence.half_width(QDE_LEVELS[name])
        if name == "weight":
            return 1 - evidence.rest
        if name in evidence.columns:
            return evidence.columns[name]
        raise AttributeError(f"These results have no '{name}'. {nearest(name, dir(self))}")


def own_statistic(extension: Extension, evidence: Evidence) -> tuple[Floats, set[str]]:
    """Return the statistic of each result, and the names of the columns that the function has read."""
    statistic = np.full(len(evidence.d), np.nan)
    rows = np.flatnonzero(np.isfinite(evidence.d) & (evidence.u_d > 0))
    if not len(rows):
        return statistic, set()
    result = Result(evidence.take(rows))
    statistic[rows] = extension.numbers(rows.shape, result)
    return statistic, result.names_read


def require_one_by_one(extension: Extension, evidence: Evidence, statistic: Floats) -> None:
    """Raise an InputError if the statistic of a result changes when the other results are left out.

    The function gets the results of many comparisons at once. If it took their mean, say, a verdict would
    depend on which other files happen to be in the archive.
    """
    known = np.flatnonzero(np.isfinite(statistic))
    for rows in (known[:1], known[-1:]):
        alone, _ = own_statistic(extension, evidence.take(rows))
        if not np.allclose(alone, statistic[rows], rtol=1e-6, atol=0):
            raise extension.mistake(
                "gives a result another statistic when it is judged alone. The statistic must depend on that "
                "result only, and not on the other entries of the arrays or on chance."
            )


def with_u_extra(evidence: Evidence, u_extra: Floats) -> Evidence:
    """Return the evidence after each lab has added u_extra to its u_base. The reference value stays."""
    columns = dict(evidence.columns)
    if "u_x" in columns:
        columns["u_x"] = np.hypot(columns["u_x"], u_extra)
    return replace(
        evidence,
        u_base=np.hypot(evidence.u_base, u_extra),
        u=np.hypot(evidence.u, u_extra),
        u_x=np.hypot(evidence.u_x, u_extra),
        u_d=np.hypot(evidence.u_d, evidence.error_share * u_extra),
        sigma2=evidence.sigma2 + u_extra**2,
        ideal_sigma2=evidence.ideal_sigma2 + u_extra**2,
        columns=columns,
    )


def least_u_extra(passes: Callable[[Evidence], Bools], evidence: Evidence) -> Floats:
    """Return the least u_extra with which each result passes. It is infinite if there is none.

    The search doubles u_extra until the result passes, and then halves the last step again and again.
    """
    u_extra = np.zeros(len(evidence.d))
    missed = np.flatnonzero(~passes(evidence))
    evidence = evidence.take(missed)
    too_small = np.zeros(len(missed))
    enough = np.full(len(missed), np.inf)
    positive_u_base = np.where(evidence.u_base > 0, evidence.u_base, np.nan)
    trial = np.fmin(positive_u_base, evidence.u_d) / 8
    for _ in range(_DOUBLINGS):
        rows = np.flatnonzero(np.isinf(enough))
        passed = passes(with_u_extra(evidence.take(rows), trial[rows]))
        enough[rows[passed]] = trial[rows[passed]]
        too_small[rows[~passed]] = trial[rows[~passed]]
        trial = 2 * trial

    rows = np.flatnonzero(np.isfinite(enough))
    evidence = evidence.take(rows)
    low = too_small[rows]
    high = enough[rows]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        passed = passes(with_u_extra(evidence, middle))
        low = np.where(passed, low, middle)
        high = np.where(passed, middle, high)
    enough[rows] = high
    u_extra[missed] = enough
    return u_extra
