"""How the criteria behave where the answer is known: Wright's bilateral example and Malengo's worst cases."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from kcstats import stats
from kcstats.config.settings import Configuration
from kcstats.stats.criteria import CRITERIA, EN_TEST, decide, meets
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.outcomes import VERDICTS
from kcstats.studies.trials import evidence_of
from kcstats.tables import studies
from kcstats.tables.frames import Frames, conform, stack

_GRID = np.arange(81) / 10  # 0 to 8, as in Wright's figures
# Further thresholds to map, beside the configured ones. D's are those of Wright's section 7.
_ALSO = {"B": (1.0, 4.0), "C": (0.3, 0.8), "D": (0.22, 0.48), "conformance": (0.95,), "qdc": (0.68,)}


def compute(configuration: Configuration) -> Frames:
    """The tables of the study."""
    return {
        studies.PARAMETER_SPACE.name: _verdict_maps(configuration.headline_thresholds()),
        studies.POWER_CURVES.name: _power_curves(),
        studies.WORST_CASES.name: _worst_cases(),
    }


def _verdict_maps(thresholds: Mapping[str, float]) -> pl.DataFrame:
    deviation, ratio = (axis.ravel() for axis in np.meshgrid(_GRID, _GRID, indexing="ij"))
    u_ref = np.hypot(1, ratio) / np.sqrt(2)  # for two equal labs it is u_d too
    evidence = evidence_of(deviation, u_ref, u_ref, weight=0.5, u_ts=ratio)
    en_met = meets(EN_TEST, EN_TEST.size(evidence), thresholds[EN_TEST.threshold])
    maps = []
    for criterion in CRITERIA:
        statistic, configured = criterion.size(evidence), thresholds[criterion.threshold]
        for threshold in sorted({configured, *_ALSO.get(criterion.name, ())}):
            verdict = pl.Series(VERDICTS).gather(
                decide(criterion, meets(criterion, statistic, threshold), en_met)
            )
            columns = {"deviation": deviation, "ratio": ratio, "statistic": statistic, "verdict": verdict}
            maps.append(
                conform(
                    studies.PARAMETER_SPACE,
                    columns,
                    criterion=criterion.name,
                    threshold=threshold,
                    configured=threshold == configured,
                )
            )
    return stack(studies.PARAMETER_SPACE, maps)


def _power_curves() -> pl.DataFrame:
    ratio, bias = (
        axis.ravel() for axis in np.meshgrid([0.5, 1, 2, 4, 8], np.arange(401) / 10, indexing="ij")
    )
    power = stats.power(bias / np.sqrt(2 * (1 + ratio**2)))
    return conform(
        studies.POWER_CURVES,
        {"ratio": ratio, "bias": bias, "power": power, "loss": stats.power(bias / np.sqrt(2)) - power},
    )


def _worst_cases() -> pl.DataFrame:
    u_ref = np.unique([*np.arange(101) / 100, 1 / 3])
    cases = []
    for reference, sign in (("independent", 1), ("correlated", -1)):
        d = COVERAGE_FACTOR * np.sqrt(1 + sign * u_ref**2)
        columns = {
            "u_ref_ratio": u_ref,
            "d": d,
            "guard_band": COVERAGE_FACTOR - d,
            "p_conformance": stats.conformance_probability(d, 1, u_ref),
        }
        cases.append(conform(studies.WORST_CASES, columns, reference=reference))
    return stack(studies.WORST_CASES, cases)
