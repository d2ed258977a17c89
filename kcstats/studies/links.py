"""What a link costs in power, and what a biased linking lab does to the others.

In each trial all labs have u = 1. A parent of eight labs has their weighted mean as its reference value,
and one further lab is tested: in the parent itself, or in a child that some of the eight link to it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl

from kcstats import stats
from kcstats.base.progress import tracked
from kcstats.config.settings import Configuration
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.stats.points import Floats
from kcstats.studies.trials import evidence_of, outcomes_of, with_rates
from kcstats.tables.frames import Frames, conform
from kcstats.tables.studies import LINKS

_PARENT_LABS = [f"parent {number}" for number in range(8)]
_N_LINKING = (1, 2, 3, 5)
_CORRELATIONS = (0.0, 0.5, 0.8)
_BIASES = (0, 1, 2, 3, 4, 5, 6, 8)
_TIMES_THE_TRIALS = 5  # they are cheap, and 4.6 % must be told from 5 %


@dataclass(frozen=True)
class _Case:
    n_linking: int  # 0 if the tested lab takes part in the parent
    lab_correlation: float
    link_bias: float = 0  # of the first linking lab
    link_bias_in: str = ""  # the child, or both comparisons


@dataclass(frozen=True)
class _Tested:
    """The tested lab in each trial, while it is honest."""

    d: Floats
    u_d: Floats
    u_ref: Floats
    weight: Floats


def compute(configuration: Configuration) -> Frames:
    """The table of the study."""
    thresholds, trials = (
        configuration.headline_thresholds(),
        configuration.simulation.trials * _TIMES_THE_TRIALS,
    )
    cases = [_Case(*each) for each in product((0, *_N_LINKING), _CORRELATIONS)]
    cases += [_Case(*each) for each in product(_N_LINKING, _CORRELATIONS, _BIASES[1:], ("child", "both"))]
    rows = []
    for number, case in enumerate(tracked(cases, len(cases), "Simulating links")):
        random = np.random.default_rng(number)
        tested = _linked(case, trials, random) if case.n_linking else _in_parent(trials, random)
        for bias in (0,) if case.link_bias else _BIASES:
            rows += [vars(case) | {"bias": bias} | row for row in _verdicts(tested, bias, thresholds)]
    return {LINKS.name: conform(LINKS, with_rates(pl.DataFrame(rows, infer_schema_length=None)))}


def _in_parent(trials: int, random: np.random.Generator) -> _Tested:
    x = random.normal(size=(trials, len(_PARENT_LABS) + 1))
    found, u_ref = stats.degrees_of_equivalence(x, 1), stats.reference_value(x, 1).u_ref
    return _Tested(found.d[:, -1], found.u_d[:, -1], np.asarray(u_ref), found.weight[:, -1])


def _linked(case: _Case, trials: int, random: np.random.Generator) -> _Tested:
    r, k = case.lab_correlation, case.n_linking
    parent, child = random.normal(size=(trials, len(_PARENT_LABS))), random.normal(size=(trials, k + 1))
    child[:, :k] = r * parent[:, :k] + np.sqrt(1 - r**2) * child[:, :k]
    child[:, 0] += case.link_bias
    if case.link_bias_in == "both":
        parent[:, 0] += case.link_bias
    found = stats.link_fit(
        child, 1, [*_PARENT_LABS[:k], "tested"], parent, 1, _PARENT_LABS, lab_correlation=r
    )
    d = np.where(found.outcome[:, -1] == 0, found.d[:, -1], np.nan)
    return _Tested(d, found.u_d[:, -1], found.u_ref[:, -1], found.weight[:, -1])


def _verdicts(tested: _Tested, bias: float, thresholds: Mapping[str, float]) -> Iterator[dict[str, object]]:
    d = tested.d + bias * (1 - tested.weight)
    evidence = evidence_of(d, tested.u_d, tested.u_ref, weight=tested.weight)
    sigma = float(np.sqrt(np.nanmax(evidence.sigma2, initial=0))) or None  # alike in all trials that have one
    for criterion, outcome in outcomes_of(evidence, thresholds).items():
        counts = np.bincount(np.minimum(outcome, Outcome.NOT_FINITE), minlength=len(VERDICTS))
        for verdict, count in zip(VERDICTS, counts.tolist(), strict=True):
            yield {"sigma": sigma, "criterion": criterion, "verdict": verdict, "n": len(d), "n_events": count}
