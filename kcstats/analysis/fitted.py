"""What a fit hands on, whatever its scope.

A fit may span one point, a group of points or a family of comparisons. Each writes its findings into
these flat arrays, at its own points and results. Criteria, claims and figures read nothing else, so a
new kind of reference value needs no change in any of them. NaN means that a fit has nothing to say.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kcstats.stats.corrections import Corrected
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.reference import Outcomes
from kcstats.stats.statistics import NotNormal

Texts = NDArray[np.object_]


def _blank(size: int) -> Floats:
    return np.full(size, np.nan)


class FittedPoints:
    """One entry for each point of the batch: a row of `reference_values`."""

    def __init__(self, method: Texts, outcome: Outcomes) -> None:
        size = len(outcome)
        self.method = method
        self.outcome = outcome  # 0, or why the point has no reference value
        self.note: Texts = np.full(size, None, dtype=object)  # stands for the outcome's reason, if given
        self.x_ref = _blank(size)
        self.variance = _blank(size)  # u_ref²
        self.half_width95 = _blank(size)  # where the fit has a distribution of its own
        self.tau2 = _blank(size)
        self.chi2 = _blank(size)
        self.p_value = _blank(size)
        self.birge_ratio = _blank(size)
        self.tied = _blank(size)  # 1 if another subset of the same size is consistent too, else 0
        self.p_normal = _blank(size)
        self.p_symmetry = _blank(size)


class FittedResults:
    """One entry for each result of the batch: a row of `equivalence`."""

    def __init__(self, included: Bools, u_ts: Floats, u_x: Floats) -> None:
        size = len(included)
        self.included = included  # in the final set
        self.outcome: Outcomes = np.zeros(size, dtype=np.uint8)  # why it is not assessed, though its point is
        self.published: Bools = np.zeros(size, dtype=bool)  # a finished degree of equivalence
        self.u_ts = u_ts  # as the fit used it; NaN where none is stated
        self.u_x = u_x
        self.d = _blank(size)
        self.variance = _blank(size)  # u_d²
        self.half_width95 = _blank(size)  # where the fit has a distribution of its own
        self.weight = _blank(size)
        self.rest = _blank(size)  # 1 − weight, without cancellation
        self.sigma2 = _blank(size)  # σ² and σ₀² of the loss of power
        self.ideal_sigma2 = _blank(size)
        self.u_after = _blank(size)  # of a later measurement, corrected by −d


@dataclass
class Fitted:
    points: FittedPoints
    results: FittedResults
    not_normal: list[NotNormal] = field(default_factory=list)
    corrected_pairs: list[pl.DataFrame] = field(default_factory=list)  # row < other_row, and covariance

    def record_corrections(self, rows: Ints, later: Corrected, with_pairs: bool) -> None:
        """For a block of points. Only results that state u_random have a correction."""
        self.results.u_after[rows] = np.sqrt(np.maximum(later.variance(), 0))
        if with_pairs:
            i, j = np.triu_indices(rows.shape[1], 1)
            both = ~np.isnan(later.diagonal[:, i] + later.diagonal[:, j])
            pairs = {"row": rows[:, i], "other_row": rows[:, j], "covariance": later.between(i, j)}
            self.corrected_pairs.append(pl.DataFrame({name: values[both] for name, values in pairs.items()}))
