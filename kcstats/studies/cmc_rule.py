"""How the rule for claims treats honest and flawed labs, by the persistence of errors and number of points.

In each trial a lab with u = 1 claims 2, and is compared at up to 100 points with a reference of u_ref = 0.25.
The whole deviation persists, the reference's error included, which is the hardest case for the rule.
"""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import polars as pl

from kcstats.base.progress import tracked
from kcstats.cmc.verdicts import verdicts_of_tallies
from kcstats.config.settings import Configuration
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats
from kcstats.studies.trials import evidence_of, outcomes_of, with_rates
from kcstats.tables.frames import Frames, conform
from kcstats.tables.studies import CMC_RULE

_N_POINTS = np.array([1, 2, 3, 5, 8, 12, 20, 36, 60, 100])
_PERSISTENCES = (0.0, 0.5, 0.8, 0.95, 0.99)
_PATTERNS = ("equal", "smooth", "blocks")
_BLOCK = 6  # set points on one meter
_U_REF = 0.25
_U_D = float(np.hypot(1, _U_REF))
_AT_ONCE = 2000  # trials, to bound the memory


def compute(configuration: Configuration) -> Frames:
    """The table of the study."""
    settings, thresholds = configuration.simulation, configuration.headline_thresholds()
    cases = list(product(_PATTERNS, _PERSISTENCES))
    counts = []
    for number, (pattern, persistence) in enumerate(tracked(cases, len(cases), "Simulating claims")):
        random = np.random.default_rng(number)
        root = np.linalg.cholesky(_correlation(pattern, persistence))
        for first in range(0, settings.trials, _AT_ONCE):
            errors = random.normal(size=(min(_AT_ONCE, settings.trials - first), len(root))) @ root.T
            deviations = {
                "honest": _U_D * errors,
                "biased": _U_D * errors + settings.bias,
                "understating": np.hypot(settings.understatement, _U_REF) * errors,
            }
            tallies = pl.concat(
                tally.with_columns(subject=pl.lit(subject))
                for subject, d in deviations.items()
                for tally in _tallies(d, thresholds)
            )
            counts += [
                counted.with_columns(pattern=pl.lit(pattern), persistence=persistence)
                for counted in _count_verdicts(tallies, thresholds)
            ]
    return {CMC_RULE.name: conform(CMC_RULE, _rates(pl.concat(counts), settings.trials))}


def _correlation(pattern: str, persistence: float) -> Floats:
    point = np.arange(_N_POINTS[-1])
    apart = np.abs(point[:, None] - point)
    if pattern == "smooth":
        return np.asarray(persistence**apart)
    together = point[:, None] // _BLOCK == point // _BLOCK if pattern == "blocks" else True
    return np.where(apart == 0, 1, persistence * together)


def _tallies(d: Floats, thresholds: Mapping[str, float]) -> Iterator[pl.DataFrame]:
    """By criterion, the tally of each trial's first m points. A claim of 2·u has its result's verdict."""
    last = _N_POINTS - 1
    for criterion, flat in outcomes_of(evidence_of(d, _U_D, _U_REF), thresholds).items():
        outcome = flat.reshape(d.shape)
        counted = {"n_pass": Outcome.PASS, "n_fail": Outcome.FAIL, "n_inconclusive": Outcome.INCONCLUSIVE}
        failures = np.abs(d) / _U_D * (outcome == Outcome.FAIL)
        yield pl.DataFrame(
            {
                "criterion": criterion,
                "n_points": np.tile(_N_POINTS, len(d)),
                "worst_failure": np.maximum.accumulate(failures, axis=1)[:, last].ravel(),
                **{
                    name: np.cumsum(outcome == code, axis=1, dtype=np.int32)[:, last].ravel()
                    for name, code in counted.items()
                },
            }
        )


def _count_verdicts(tallies: pl.DataFrame, thresholds: Mapping[str, float]) -> Iterator[pl.DataFrame]:
    for allowed in (True, False):
        judged = tallies.with_columns(
            verdicts_of_tallies(tallies, {**thresholds, "persistent_errors": allowed})
        )
        counts = judged.group_by("subject", "criterion", "n_points").agg(
            (pl.col("verdict") == name).sum().alias(name) for name in ("pass", "fail", "inconclusive")
        )
        yield counts.with_columns(persistent_errors=allowed)


def _rates(counts: pl.DataFrame, trials: int) -> pl.DataFrame:
    key = ["persistent_errors", "pattern", "persistence", "n_points", "subject", "criterion"]
    summed = counts.group_by(key).sum().unpivot(index=key, variable_name="verdict", value_name="n_events")
    return with_rates(summed.with_columns(n=trials)).sort(*key, "verdict")
