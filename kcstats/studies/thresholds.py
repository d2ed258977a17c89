"""Find the threshold that holds the false passes of a design at a stated rate."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from kcstats.messages.studies import Threshold
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion, decide, meets
from kcstats.stats.outcomes import Outcome
from kcstats.stats.reference import Outcomes
from kcstats.studies.trials import error_rates

_FEWEST_FLAWED_COPIES = 20


def outcomes_at(cases: pl.DataFrame, criterion: Criterion, threshold: float) -> Outcomes:
    """Return the verdicts that the results would get under another threshold. The others stay as they are."""
    stored = cases[criterion.outcome_column].to_numpy()
    en_met = cases[EN_TEST.outcome_column].to_numpy() == Outcome.PASS
    met = meets(criterion, cases[f"size_{criterion.suffix}"].to_numpy(), threshold)
    return np.where(stored > Outcome.INCONCLUSIVE, stored, decide(criterion, met, en_met))


def holding_thresholds(cases: pl.DataFrame, rates: Sequence[float]) -> Iterator[dict[str, Any]]:
    """Yield a row of `study_holding_thresholds` for each design, criterion and rate of false passes."""
    for (design,), own in sorted(cases.partition_by("design", as_dict=True).items()):
        for criterion in CRITERIA:
            assessed = own.filter(pl.col(criterion.outcome_column) <= Outcome.INCONCLUSIVE)
            for rate in rates:
                key = {"comparison": design, "criterion": criterion.name, "stated_rate": rate}
                yield key | _loosest_that_holds(assessed, criterion, rate)


def _loosest_that_holds(cases: pl.DataFrame, criterion: Criterion, rate: float) -> dict[str, Any]:
    """Return the loosest threshold with at most this rate of false passes, and what it costs."""
    if cases.is_empty():
        return {"reason": str(Threshold.NOT_ASSESSED())}
    flawed = cases.filter("flawed")
    n_copies = flawed["cluster"].n_unique()
    if n_copies < _FEWEST_FLAWED_COPIES or flawed.height == cases.height:
        return {"n_copies": n_copies, "reason": str(Threshold.TOO_FEW(fewest=_FEWEST_FLAWED_COPIES))}

    def holds(threshold: float) -> bool:
        return bool(np.mean(outcomes_at(flawed, criterion, threshold) == Outcome.PASS) <= rate)

    candidates = _from_loose_to_strict(criterion, cases)
    place = bisect_left(candidates, True, key=holds)
    threshold = candidates[min(place, len(candidates) - 1)]
    outcome = outcomes_at(cases, criterion, threshold)
    is_flawed = cases["flawed"].to_numpy()
    honest_pass = np.mean(outcome[~is_flawed] == Outcome.PASS)
    if not holds(threshold) or honest_pass == 0:
        return {"n_copies": n_copies, "reason": str(Threshold.NONE_HOLDS())}

    row = {"n_copies": n_copies, "threshold": threshold, "honest_pass": honest_pass}
    for found in error_rates(cases["cluster"].to_numpy(), is_flawed, outcome):
        row[found["measure"]] = found["rate"]
        if found["measure"] == "false_pass":
            row |= {"false_pass_lower": found["rate_lower"], "false_pass_upper": found["rate_upper"]}
    if place == 0:
        row["reason"] = str(Threshold.ALL_HOLD())
    return row


def _from_loose_to_strict(criterion: Criterion, cases: pl.DataFrame) -> list[float]:
    """Return the thresholds to try."""
    if criterion.extension:  # A user's statistic may have any size and sign, so its own values are tried.
        rising = cases[f"size_{criterion.suffix}"].round_sig_figs(5).unique().sort().to_numpy()
    elif math.isinf(criterion.below):
        rising = np.arange(1, 400 * criterion.default + 1) / 100
    else:
        rising = np.arange(1, 1000 * criterion.below) / 1000
    return sorted(rising.tolist(), reverse=criterion.at_most)
