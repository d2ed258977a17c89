"""How the criteria behave where the answer is known: Wright's bilateral example and Malengo's worst cases."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from kcstats import stats
from kcstats.stats.criteria import CRITERIA, decide, meets
from kcstats.stats.outcomes import VERDICTS
from kcstats.tables import studies
from kcstats.tables.frames import Frames, conform, stack

_GRID = np.arange(81) / 10  # 0 to 8, as in Wright's figures
# Further thresholds to map, beside the configured ones. D's are those of Wright's section 7.
_ALSO = {"B": (1.0, 4.0), "C": (0.3, 0.8), "D": (0.22, 0.48), "conformance": (0.95,), "qdc": (0.68,)}


def parameter_space(thresholds: Mapping[str, float]) -> Frames:
    return {
        studies.PARAMETER_SPACE.name: _verdict_maps(thresholds),
        studies.POWER_CURVES.name: _power_curves(),
        studies.WORST_CASES.name: _worst_cases(),
    }


def _verdict_maps(thresholds: Mapping[str, float]) -> pl.DataFrame:
    deviation, ratio = (axis.ravel() for axis in np.meshgrid(_GRID, _GRID, indexing="ij"))
    u_x = np.hypot(1, ratio)
    x, u = np.column_stack([deviation, -deviation]), u_x[:, None]
    u_ref, first = stats.reference_value(x, u).u_ref, stats.degrees_of_equivalence(x, u)
    d, u_d = first.d[:, 0], first.u_d[:, 0]
    statistics = {
        "en": np.abs(first.en[:, 0]),
        "ratio": ratio,
        "power_loss": stats.power_loss(u_x),  # for two equal labs, ρ = u_x/u_base
        "p_content": stats.content_probability(d, 1, u_ref),
        "p_conformance": stats.conformance_probability(d, u_x, u_ref),
        "qdc": stats.qdc(d, u_d, 2),
    }
    en_met = meets(CRITERIA[0], statistics["en"], thresholds["en"])
    maps = []
    for criterion in CRITERIA:
        statistic, configured = statistics[criterion.statistic], thresholds[criterion.threshold]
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
        d = 2 * np.sqrt(1 + sign * u_ref**2)
        columns = {
            "u_ref_ratio": u_ref,
            "d": d,
            "guard_band": 2 - d,
            "p_conformance": stats.conformance_probability(d, 1, u_ref),
        }
        cases.append(conform(studies.WORST_CASES, columns, reference=reference))
    return stack(studies.WORST_CASES, cases)
