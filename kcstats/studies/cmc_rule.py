"""Simulate how the rules for claims treat honest and flawed labs. In each trial a lab with u = 1 claims 2.

The first table varies how much the lab's errors persist from point to point. The reference has
u_ref = 0.25, and its error persists too, which is the hardest case for the rules.

The second table varies the transfer standard. An honest lab is one of six equal labs.
"""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import polars as pl

from kcstats.base.progress import tracked
from kcstats.cmc.verdicts import verdicts_of_counts
from kcstats.config.settings import Configuration
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.studies.trials import evidence_of, outcomes_of, with_rates
from kcstats.tables.frames import Frames, conform
from kcstats.tables.studies import CMC_RULE, CMC_TRANSFER

_N_POINTS = np.array([1, 2, 3, 5, 8, 12, 20, 36, 60, 100])
_TRIALS_AT_ONCE = 2000  # This bounds the memory.

_PERSISTENCES = (0.0, 0.5, 0.8, 0.95, 0.99)
_PATTERNS = ("equal", "smooth", "blocks")
_POINTS_IN_A_BLOCK = 6  # as the set points on one meter
_U_REF = 0.25

_RATIOS = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0)  # u_ts / u_base
_EQUAL_LABS = 6
_USUAL_PERSISTENCE = 0.8


def cmc_rule(configuration: Configuration) -> Frames:
    """Return the two tables of the study."""
    trials = configuration.simulation.trials
    by_persistence = _rates(pl.concat(_by_persistence(configuration)), trials)
    by_ratio = _rates(pl.concat(_by_transfer_standard(configuration)), trials)
    return {
        CMC_RULE.name: conform(CMC_RULE, by_persistence).sort(pl.all()),
        CMC_TRANSFER.name: conform(CMC_TRANSFER, by_ratio).sort(pl.all()),
    }


def _by_persistence(configuration: Configuration) -> Iterator[pl.DataFrame]:
    """Yield the counts of verdicts on each kind of lab, with and without the allowance for persistence."""
    settings, thresholds = configuration.simulation, configuration.headline_thresholds()
    u_d = float(np.hypot(1, _U_REF))
    cases = list(product(_PATTERNS, _PERSISTENCES))
    for seed, (pattern, persistence) in enumerate(tracked(cases, len(cases), "Simulating claims")):
        for errors in _errors(np.random.default_rng(seed), pattern, persistence, settings.trials):
            deviations = {
                "honest": u_d * errors,
                "biased": u_d * errors + settings.bias,
                "understating": np.hypot(settings.understatement, _U_REF) * errors,
            }
            for subject, d in deviations.items():
                results = pl.concat(_count_results(d, u_d, _U_REF, thresholds))
                for allowed in (True, False):
                    counts = _count_verdicts(results, {**thresholds, "persistent_errors": allowed})
                    yield counts.with_columns(
                        persistent_errors=allowed,
                        pattern=pl.lit(pattern),
                        persistence=persistence,
                        subject=pl.lit(subject),
                    )


def _by_transfer_standard(configuration: Configuration) -> Iterator[pl.DataFrame]:
    """Yield the counts of verdicts on an honest lab. The transfer standard's error is new at each point."""
    thresholds, weight = configuration.headline_thresholds(), 1 / _EQUAL_LABS
    for seed, ratio in enumerate(_RATIOS):
        random = np.random.default_rng(seed)
        u_x = float(np.hypot(1, ratio))
        u_d, u_ref = u_x * (1 - weight) ** 0.5, u_x * weight**0.5
        for errors in _errors(random, "equal", _USUAL_PERSISTENCE, configuration.simulation.trials):
            d = (errors + ratio * random.normal(size=errors.shape)) * u_d / u_x
            results = pl.concat(_count_results(d, u_d, u_ref, thresholds, weight=weight, u_ts=ratio))
            yield _count_verdicts(results, thresholds).with_columns(ratio=ratio)


def _errors(random: np.random.Generator, pattern: str, persistence: float, trials: int) -> Iterator[Floats]:
    """Yield standard normal errors that are correlated over the points, as arrays of trials × points."""
    point = np.arange(_N_POINTS[-1])
    distance = np.abs(point[:, None] - point)
    block = point // _POINTS_IN_A_BLOCK
    correlation = {
        "equal": np.full(distance.shape, persistence),
        "smooth": persistence**distance,
        "blocks": np.where(block[:, None] == block, persistence, 0.0),
    }[pattern]
    np.fill_diagonal(correlation, 1)
    root = np.linalg.cholesky(correlation)
    for first in range(0, trials, _TRIALS_AT_ONCE):
        yield random.normal(size=(min(_TRIALS_AT_ONCE, trials - first), len(point))) @ root.T


def _count_results(
    d: Floats, u_d: float, u_ref: float, thresholds: Mapping[str, float], weight: float = 0, u_ts: float = 0
) -> Iterator[pl.DataFrame]:
    """Yield for each criterion the counts over each trial's first m points, for each m of `_N_POINTS`.

    A claim of 2·u has the same verdict at a result as the result itself.
    """

    def count(holds: Bools) -> Ints:
        return np.cumsum(holds, axis=1, dtype=np.int32)[:, _N_POINTS - 1].ravel()

    if_exact = outcomes_of(evidence_of(0, u_d, u_ref, weight=weight, u_ts=u_ts), thresholds)
    for criterion, flat in outcomes_of(
        evidence_of(d, u_d, u_ref, weight=weight, u_ts=u_ts), thresholds
    ).items():
        outcome = flat.reshape(d.shape)
        failed, inconclusive = outcome == Outcome.FAIL, outcome == Outcome.INCONCLUSIVE
        failures = np.where(failed, np.abs(d) / u_d, 0)
        yield pl.DataFrame(
            {
                "criterion": criterion,
                "n_points": np.tile(_N_POINTS, len(d)),
                "n_pass": count(outcome == Outcome.PASS),
                "n_fail": count(failed),
                "n_inconclusive": count(inconclusive),
                "n_untested": count(inconclusive & (if_exact[criterion] != Outcome.PASS)),
                "worst_failure": np.maximum.accumulate(failures, axis=1)[:, _N_POINTS - 1].ravel(),
            }
        )


def _count_verdicts(results: pl.DataFrame, thresholds: Mapping[str, float]) -> pl.DataFrame:
    """Return how many trials get each verdict, by criterion and number of points."""
    judged = results.with_columns(verdicts_of_counts(results, thresholds))
    counts = judged.group_by("criterion", "n_points").agg(
        (pl.col("verdict") == verdict).sum().alias(verdict) for verdict in ("pass", "fail", "inconclusive")
    )
    return counts.unpivot(index=["criterion", "n_points"], variable_name="verdict", value_name="n_events")


def _rates(counts: pl.DataFrame, trials: int) -> pl.DataFrame:
    summed = counts.group_by(pl.exclude("n_events")).sum()
    return with_rates(summed.with_columns(n=trials))
