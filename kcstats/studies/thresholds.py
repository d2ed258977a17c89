"""The error rates of a simulation's results as each criterion's threshold moves."""

import math

import numpy as np

from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion, decide, meets
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import Connection
from kcstats.studies import truth
from kcstats.studies.rates import error_rates
from kcstats.tables.frames import Frames, from_rows
from kcstats.tables.studies import THRESHOLDS

_TIMES_THE_DEFAULT = [0.125, 0.25, 0.375, 0.75, 1.25, *(np.arange(5, 21) / 10).tolist(), 2.5, 3, 4]


def _sweep(criterion: Criterion) -> list[float]:
    """Round steps up to a threshold's bound, or multiples of its default where it has none."""
    if math.isinf(criterion.below):
        return [round(criterion.default * factor, 12) for factor in _TIMES_THE_DEFAULT]
    decade = 10.0 ** math.ceil(math.log10(criterion.below))
    return [step for step in (np.arange(1, 20) * decade / 20).tolist() if step < criterion.below]


def compute(connection: Connection) -> Frames:
    """The table of the study."""
    rows = []
    for cases in truth.cases_by_scenario(connection, truth.RESULTS):
        arrays, scenario = cases.arrays, cases.scenario
        en_met = meets(EN_TEST, arrays[f"size_{EN_TEST.suffix}"], scenario[f"{EN_TEST.threshold}_threshold"])
        for criterion in CRITERIA:
            stored, size = arrays[criterion.outcome_column], arrays[f"size_{criterion.suffix}"]
            for threshold in sorted({*_sweep(criterion), scenario[f"{criterion.threshold}_threshold"]}):
                decided = decide(criterion, meets(criterion, size, threshold), en_met)
                outcome = np.where(stored > Outcome.INCONCLUSIVE, stored, decided)
                key = {"scenario": scenario["scenario"], "criterion": criterion.name, "threshold": threshold}
                rows += [key | rate for rate in error_rates(arrays["comparison"], arrays["flawed"], outcome)]
    return {THRESHOLDS.name: from_rows(THRESHOLDS, rows)}
