"""The arrays into which every fit writes what it found.

A fit may span one point, a group of points or a family of comparisons. Each kind writes into the same flat
arrays, at its own points and results. The criteria read nothing else, so a new kind of reference value
needs no change in them. NaN means that the fit gives no such figure.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kcstats.base.messages import Message
from kcstats.messages.analysis import Remark
from kcstats.stats.corrections import Corrected
from kcstats.stats.outcomes import REASONS, Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.reference import Consistency, Outcomes
from kcstats.stats.statistics import NotNormal


def _blank(size: int) -> Floats:
    return np.full(size, np.nan)


def reason_columns(messages: Sequence[Message | None]) -> pl.DataFrame:
    """Return the columns `reason` and `reason_data`, with a row for each message."""
    return pl.DataFrame(
        {
            "reason": [str(message) if message else None for message in messages],
            "reason_data": [message.to_json() if message else None for message in messages],
        },
        schema={"reason": pl.String, "reason_data": pl.String},
    )


class FittedPoints:
    """The findings at each point of the batch. They become the table `reference_values`."""

    def __init__(self, method: NDArray[np.object_], outcome: Outcomes) -> None:
        size = len(outcome)
        self.method = method
        self.outcome = outcome  # 0, or why the point has no reference value
        self.x_ref = _blank(size)
        self.variance = _blank(size)  # u_ref²
        self.half_width95 = _blank(size)  # only where the fit has a distribution of its own
        self.tau2 = _blank(size)
        self.chi2 = _blank(size)
        self.dof = _blank(size)  # of χ²
        self.p_value = _blank(size)
        self.birge_ratio = _blank(size)
        self.tied = _blank(size)  # 1 if another subset of the same size is consistent too, else 0
        self.p_normal = _blank(size)
        self.p_symmetry = _blank(size)
        # Thousands of points share a few messages, so each point holds only a place in this list.
        self._messages: list[Message | None] = [None]
        self._message_of = np.zeros(size, dtype=np.intp)

    @property
    def not_refused(self) -> Bools:
        """Whether each point is still without a reason against it."""
        not_refused: Bools = self.outcome == 0
        return not_refused

    @property
    def assessed(self) -> Bools:
        """Whether each point has a reference value."""
        return self.not_refused & np.isfinite(self.x_ref + self.variance)

    def refuse(self, points: Ints | Bools, outcome: Outcome, details: Message | None = None) -> None:
        """Mark the points as not assessed. A point that is already refused keeps its first reason."""
        refused = self._not_refused_among(points)
        self.outcome[refused] = outcome
        self._set_message(refused, details)

    def remark(self, points: Ints | Bools, remark: Message) -> None:
        """Add a remark to the reason of each of the points that is not refused."""
        chosen = self._not_refused_among(points)
        places = self._message_of[chosen]
        for place in np.unique(places):
            earlier = self._messages[place]
            message = Remark.BOTH(first=earlier, second=remark) if earlier else remark
            self._set_message(chosen[places == place], message)

    def record_test(self, points: Ints, test: Consistency, which: Ints | slice = slice(None)) -> None:
        """Store the χ² test of the points. `which` picks each point's entry of the test."""
        self.chi2[points] = test.chi2[which]
        self.dof[points] = test.dof[which]
        self.p_value[points] = test.p_value[which]
        self.birge_ratio[points] = test.birge_ratio[which]

    def reasons(self) -> pl.DataFrame:
        """Return each point's `reason` and `reason_data`.

        A refusal without details gets the fixed text of its outcome. That names no lab, so it needs no data.
        """
        fixed_text = pl.Series(self.outcome).replace_strict(REASONS, default=None, return_dtype=pl.String)
        reasons = reason_columns(self._messages)[self._message_of]
        return reasons.with_columns(pl.col("reason").fill_null(fixed_text))

    def _not_refused_among(self, points: Ints | Bools) -> Ints:
        numbers: Ints = np.flatnonzero(points) if points.dtype == bool else np.asarray(points, dtype=np.intp)
        chosen: Ints = numbers[self.outcome[numbers] == 0]
        return chosen

    def _set_message(self, points: Ints, message: Message | None) -> None:
        self._message_of[points] = len(self._messages)
        self._messages.append(message)


class FittedResults:
    """The findings for each result of the batch. They become the table `equivalence`."""

    def __init__(self, included: Bools, u_ts: Floats, u_x: Floats) -> None:
        size = len(included)
        self.included = included  # whether the result is in the final set
        self.outcome: Outcomes = np.zeros(size, dtype=np.uint8)  # why it is not assessed, though its point is
        self.published: Bools = np.zeros(size, dtype=bool)  # whether it is a published degree of equivalence
        self.of_linking_lab: Bools = np.zeros(size, dtype=bool)  # whether its lab links its set point
        self.u_ts = u_ts  # as the fit used it; NaN where none is stated
        self.u_x = u_x
        self.d = _blank(size)
        self.variance = _blank(size)  # u_d²
        self.half_width95 = _blank(size)  # only where the fit has a distribution of its own
        self.model_sigma = _blank(size)  # the lab's σ, where a hierarchical model estimates it
        self.stated_variance = _blank(size)  # u_d² there, with the stated u_x in place of that σ
        self.weight = _blank(size)
        self.rest = _blank(size)  # 1 − weight, found without a subtraction that would lose digits
        self.sigma2 = _blank(size)  # σ² of the loss of power
        self.ideal_sigma2 = _blank(size)  # σ₀² of the loss of power
        self.u_after = _blank(size)  # the uncertainty of a later measurement that is corrected by −d


@dataclass
class Fitted:
    """All that the fits of one scenario found in one batch."""

    points: FittedPoints
    results: FittedResults
    not_normal: list[NotNormal] = field(default_factory=list)
    corrected_pairs: list[pl.DataFrame] = field(default_factory=list)  # row < other_row, and covariance

    def record_corrections(self, rows: Ints, later: Corrected, with_pairs: bool) -> None:
        """Store the corrections of a block of points. Only results that state u_random have one."""
        self.results.u_after[rows] = np.sqrt(np.maximum(later.variance(), 0))
        if with_pairs:
            i, j = np.triu_indices(rows.shape[1], 1)
            both_corrected = ~np.isnan(later.diagonal[:, i] + later.diagonal[:, j])
            pairs = {
                "row": rows[:, i][both_corrected],
                "other_row": rows[:, j][both_corrected],
                "covariance": later.between(i, j)[both_corrected],
            }
            self.corrected_pairs.append(pl.DataFrame(pairs))
