"""The statistics of a result, each declared once with its formula, source and column.

A statistic is a function of `Evidence`, which holds what any kind of fit has found about each result.
Every entry of `STATISTICS` becomes a column of the table `equivalence`, and a criterion can name it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kcstats.stats.agreement import conformance_probability, content_probability
from kcstats.stats.detection import power_loss
from kcstats.stats.formulas import COVERAGE_FACTOR, normalised_error
from kcstats.stats.points import Floats, Ints
from kcstats.stats.probability import (
    Mixture,
    half_width,
    mass_within,
)


@dataclass(frozen=True)
class NotNormal:
    """The results whose deviation is not normally distributed: under Student's t, or against a pool."""

    rows: Ints
    distribution: Mixture  # a mixture for each of those rows


@dataclass(frozen=True)
class Evidence:
    """The numbers that criteria judge, as arrays with one entry for each result.

    `evidence["qdc"]` gives that statistic for every result. It is computed once, when it is first needed.
    """

    d: Floats
    u_d: Floats
    u_ref: Floats
    rest: Floats  # 1 − w, where w is the result's weight in its own reference value
    error_share: Floats  # the share of the lab's error that shows in d: 1 − w, but 1 for a linking lab
    u: Floats
    u_base: Floats
    u_ts: Floats  # NaN where none is stated
    u_x: Floats
    sigma2: Floats  # σ², the scale on which a bias of this lab alone is seen
    ideal_sigma2: Floats  # σ₀², the same with a perfect transfer standard
    not_normal: tuple[NotNormal, ...] = ()
    # Further columns of the results, by their names in the tables. Only a user's own criterion reads them.
    columns: Mapping[str, Any] = field(default_factory=dict)
    _known: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    def __getitem__(self, statistic: str) -> Floats:
        if statistic not in self._known:
            self._known[statistic] = STATISTICS[statistic].formula(self)
        return self._known[statistic]

    def take(self, rows: Ints) -> "Evidence":
        """Return the evidence of these results alone. `rows` must be sorted."""
        not_normal = []
        for some in self.not_normal:
            kept = np.flatnonzero(np.isin(some.rows, rows))
            if len(kept):
                places = np.searchsorted(rows, some.rows[kept])
                not_normal.append(NotNormal(places, some.distribution.take(kept)))
        arrays = {name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Evidence(**arrays, not_normal=tuple(not_normal), columns=columns)

    def mass_within(self, h: Floats) -> Floats:
        """Return the probability that each deviation lies inside ±h."""
        mass = mass_within(h, self.d, self.u_d)
        for some in self.not_normal:
            mass[some.rows] = some.distribution.mass_within(h[some.rows])
        return mass

    def half_width(self, level: float) -> Floats:
        """Return the h at which `mass_within` reaches the level."""
        width = half_width(level, self.d, self.u_d)
        for some in self.not_normal:
            width[some.rows] = some.distribution.half_width(level)
        return width


@dataclass(frozen=True)
class Statistic:
    """A number that is computed for each result, and is a column of the table `equivalence`."""

    name: str  # of its column
    meaning: str  # the column's comment
    source: str
    formula: Callable[[Any], Any]  # of an `Evidence`
    arithmetic: bool = False  # Such a formula works as SQL too, so its values need not be stored.
    needs_own_uncertainty: bool = True  # A published degree of equivalence does not give that.


def _power_loss(result: Evidence) -> Floats:
    """Return the largest loss of power at ρ = σ/σ₀, or NaN where no u_ts is stated."""
    rho = np.sqrt(result.sigma2 / result.ideal_sigma2)
    return np.where(np.isnan(result.u_ts), np.nan, power_loss(rho))


_DECLARED = (
    Statistic(
        "en",
        "d / (2 u_d), with its sign.",
        "Wright 2016",
        lambda result: normalised_error(result.d, result.u_d),
        arithmetic=True,
        needs_own_uncertainty=False,
    ),
    Statistic(
        "d_exclusive",
        "d / (1 - weight): the result against the others alone.",
        "Steele, Wood and Douglas",
        lambda result: result.d / result.rest,
        arithmetic=True,
        needs_own_uncertainty=False,
    ),
    Statistic(
        "u_d_exclusive",
        "u_d / abs(1 - weight).",
        "Steele, Wood and Douglas",
        lambda result: result.u_d / abs(result.rest),
        arithmetic=True,
        needs_own_uncertainty=False,
    ),
    Statistic(
        "ratio",
        "u_ts_used / u_base.",
        "Wright 2016",
        lambda result: result.u_ts / result.u_base,
        arithmetic=True,
    ),
    Statistic(
        "power_loss",
        "The largest loss in the power to detect a bias, against a perfect standard.",
        "Wübbeler et al. 2015; Wright 2016, section 6",
        _power_loss,
    ),
    Statistic(
        "p_content",
        "The reference's probability inside the lab's own 95 % interval.",
        "Wright 2016, section 7",
        lambda result: content_probability(result.d, result.u_base, result.u_ref),
    ),
    Statistic(
        "p_conformance",
        "The probability that the result's error is within 2 u_x; the consumer's risk is 1 minus it.",
        "Malengo 2022, eq. 8 and 9",
        lambda result: conformance_probability(result.d, result.u_x, result.u_ref),
    ),
    Statistic(
        "guard_band",
        "2 u_x - 2 u_d: positive is guarded acceptance, negative guarded rejection.",
        "Malengo 2022",
        lambda result: COVERAGE_FACTOR * (result.u_x - result.u_d),
        arithmetic=True,
    ),
    Statistic(
        "capability_index",
        "u_x / u_ref.",
        "Malengo 2022",
        lambda result: result.u_x / result.u_ref,
        arithmetic=True,
    ),
    Statistic(
        "qdc",
        "The demonstrated confidence of agreement within 2 u.",
        "Steele, Wood and Douglas, eq. 3",
        lambda result: result.mass_within(COVERAGE_FACTOR * result.u),
    ),
)
STATISTICS = {statistic.name: statistic for statistic in _DECLARED}

# The intervals of demonstrated agreement (Steele, Wood and Douglas, eq. 1), which no criterion judges.
QDE_LEVELS = {"qde68": 0.68, "qde95": 0.95}
