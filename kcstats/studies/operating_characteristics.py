"""Error rates against a simulation's truth, overall and by u_ts/u_base and number of labs."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from kcstats.stats.criteria import CRITERIA
from kcstats.stats.points import Ints
from kcstats.store.sql import Connection
from kcstats.studies import truth
from kcstats.studies.rates import error_rates
from kcstats.tables.frames import Frames, from_rows
from kcstats.tables.studies import OPERATING_CHARACTERISTICS

# Each band runs from its lower end up to, but without, its upper one.
_BANDS: dict[str, dict[str, tuple[float, float]]] = {
    "ratio": {f"{low:g} to {high:g}": (low, high) for low, high in pairwise([0, 0.25, 0.5, 1, 2, 4])}
    | {"4 and more": (4, np.inf)},
    "labs": {
        "2": (1, 3),
        "3 to 5": (3, 6),
        "6 to 10": (6, 11),
        "11 to 20": (11, 21),
        "21 and more": (21, np.inf),
    },
}


def compute(connection: Connection) -> Frames:
    """The table of the study."""
    rows = [
        {"scenario": cases.scenario["scenario"], "subject": subject} | row
        for subject, query in (("result", truth.RESULTS), ("cmc", truth.CMCS))
        for cases in truth.cases_by_scenario(connection, query)
        for row in _rates(cases.arrays)
    ]
    return {OPERATING_CHARACTERISTICS.name: from_rows(OPERATING_CHARACTERISTICS, rows)}


def _rates(cases: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for band, chosen in _bands(cases):
        comparison, flawed = cases["comparison"][chosen], cases["flawed"][chosen]
        for criterion in CRITERIA:
            for rate in error_rates(comparison, flawed, cases[criterion.outcome_column][chosen]):
                yield band | {"criterion": criterion.name} | rate


def _bands(cases: dict[str, Any]) -> Iterator[tuple[dict[str, Any], Ints]]:
    yield {"factor": "all", "band": "", "band_order": 0}, np.arange(len(cases["flawed"]))
    for factor, bands in _BANDS.items():
        for order, (band, (low, high)) in enumerate(bands.items(), 1):
            chosen = np.flatnonzero((cases[factor] >= low) & (cases[factor] < high))
            yield {"factor": factor, "band": band, "band_order": order}, chosen
