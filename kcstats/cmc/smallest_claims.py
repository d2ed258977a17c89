"""What each result says about any claim of its lab: whether it fails, and the smallest claim that passes.

Mostly this is what the table `verdicts` says. But that table follows the papers, and in three cases their
verdict is too kind to judge a claim by:

- No other lab enters the reference value. The lab then tests itself, and the result is no evidence.
- The lab holds most of the weight, at a point or in a curve. It is then judged a second time, against the
  other labs alone.
- A hierarchical model has enlarged the lab's uncertainty. It is then judged with the one that it states.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion, judge, meets, thresholds_at, u_extra_needed
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.reference import Outcomes
from kcstats.stats.statistics import Evidence
from kcstats.tables.families import LINKED
from kcstats.tables.frames import columns_for_own_criteria, run_starts

# Under these methods, the reference value of a point does not come from that point's results alone.
_NOT_FROM_THE_POINT = ["given", "published", "joint", "curve", LINKED]
# These are the ways in which a method refuses a point that has too few results.
_TOO_FEW_RESULTS = [Outcome.ZERO_MAD, Outcome.NEEDS_THREE, Outcome.TOO_FEW, Outcome.NONE_INCLUDED]

_Deviation = tuple[Floats, Floats]  # d and u_d


@dataclass
class Support:
    """What each result supports under one criterion. The smallest claim is 2·√(u_base² + u_extra²)."""

    unassessed: Outcomes  # 0, or why the result has no verdict
    failed: Bools
    u_extra: Floats
    u_extra_if_exact: Floats  # what it would be with d = 0


@dataclass(frozen=True)
class SmallestClaims:
    """The support of each result of a batch, and its deviation from the other labs alone."""

    support: dict[Criterion, Support]
    d_exclusive: Floats
    u_d_exclusive: Floats
    judged_again: Ints  # the rows whose u_extra may differ from that in `verdicts`


class _Labs:
    """Sums over each result's group, which is its point or its curve, with or without its own lab."""

    def __init__(self, group: Ints, lab: Ints) -> None:
        """Take a number for each result's group, and one for its lab within that group."""
        self._group, self._lab = group, lab

    def sum_of_all(self, values: Floats | Bools) -> Floats:
        """Return the sum over all the results in each result's group."""
        return np.asarray(np.bincount(self._group, values)[self._group], float)

    def sum_of_own(self, values: Floats | Bools) -> Floats:
        """Return the sum over the results of each result's own lab in its group."""
        return np.asarray(np.bincount(self._lab, values)[self._lab], float)

    def sum_of_others(self, values: Floats | Bools) -> Floats:
        """Return the sum over the results of the other labs in each result's group."""
        return self.sum_of_all(values) - self.sum_of_own(values)


@np.errstate(all="ignore")  # A result that is not assessed has NaN for its numbers.
def smallest_claims(
    results: pl.DataFrame, assessed: pl.DataFrame, methods: pl.Series, thresholds: Mapping[str, Any]
) -> SmallestClaims:
    """Return what the results of a batch support. `methods` has the reference method of each point."""
    point = results["point_index"].to_numpy()
    # The results are sorted by point and then by lab, so a lab's entries stand together.
    starts_lab = run_starts(results["point_index"]) | run_starts(results["lab_key"])
    labs = _Labs(point, np.cumsum(starts_lab.to_numpy()) - 1)
    from_the_point = ~methods.is_in(_NOT_FROM_THE_POINT).to_numpy()[point]
    evidence = _evidence(results, assessed)
    support = {criterion: _as_published(criterion, assessed, evidence, thresholds) for criterion in CRITERIA}
    _drop_own_references(support, assessed, labs, from_the_point, (methods == "curve").to_numpy()[point])
    is_assessed = support[EN_TEST].unassessed == 0

    enlarged = np.flatnonzero(is_assessed & assessed["u_d_stated"].is_not_null().to_numpy())
    _replace_support(support, enlarged, evidence.take(enlarged), thresholds)

    weight = assessed["weight"].to_numpy()
    lab_weight = np.where(from_the_point, labs.sum_of_own(weight), 1 - evidence.error_share)
    is_heavy = is_assessed & (lab_weight > thresholds["own_weight"])
    alone: _Deviation = evidence.d / evidence.error_share, evidence.u_d / np.abs(evidence.error_share)
    # Dividing by 1 − w takes out only one result. Other results of the lab would still confirm it.
    leans_on_itself = is_heavy & from_the_point & (lab_weight > weight)
    if leans_on_itself.any():
        alone = _where(leans_on_itself, _against_mean_of_others(evidence, weight, labs), alone)
    if methods.is_in(["joint", "curve"]).any():
        lab_share, against_others = _in_group_fits(results, assessed, methods.gather(point), evidence)
        holds_the_fit = is_assessed & (lab_share > thresholds["own_weight"])
        alone = _where(holds_the_fit, against_others, alone)
        leans_on_itself |= holds_the_fit

    heavy = np.flatnonzero(is_heavy | leans_on_itself)
    without_own_lab = _with_deviation(evidence, *alone).take(heavy)
    _tighten_support(support, heavy, without_own_lab, leans_on_itself[heavy], thresholds)
    return SmallestClaims(support, *alone, np.union1d(enlarged, heavy))


def _evidence(results: pl.DataFrame, assessed: pl.DataFrame) -> Evidence:
    """Return the stored numbers of the results, with the u_d that their stated uncertainty gives."""
    rest = assessed["rest"].fill_null(1 - assessed["weight"]).to_numpy()
    return Evidence(
        d=assessed["d"].to_numpy(),
        u_d=assessed["u_d_stated"].fill_null(assessed["u_d"]).to_numpy(),
        u_ref=assessed["u_ref"].to_numpy(),
        rest=rest,
        error_share=np.where(assessed["of_linking_lab"].to_numpy(), 1.0, rest),
        u=results["u"].to_numpy(),
        u_base=results["u_base"].to_numpy(),
        u_ts=assessed["u_ts_used"].to_numpy(),
        u_x=assessed["u_x_used"].to_numpy(),
        sigma2=assessed["sigma2"].to_numpy(),
        ideal_sigma2=assessed["ideal_sigma2"].to_numpy(),
        columns=columns_for_own_criteria(results, assessed["included"].to_numpy()),
    )


def _as_published(
    criterion: Criterion, assessed: pl.DataFrame, evidence: Evidence, thresholds: Mapping[str, Any]
) -> Support:
    """Return the support that the table `verdicts` shows."""
    outcome = assessed[criterion.outcome_column].to_numpy()
    u_extra = assessed[f"u_extra_{criterion.suffix}"].to_numpy(writable=True)
    if criterion.extension:  # Where no claim passes, the table holds NULL.
        u_extra[np.isnan(u_extra) & (outcome <= Outcome.INCONCLUSIVE)] = np.inf
    if criterion.needs_the_fit:
        # Such a statistic does not depend on d. If it misses its threshold, it does so with d = 0 too.
        is_met = meets(criterion, assessed[criterion.statistic].to_numpy(), thresholds[criterion.threshold])
        if_exact = np.where(is_met, 0, u_extra)
    else:
        if_exact = _u_extra_if_exact(criterion, evidence, thresholds)
    unassessed = np.where(outcome > Outcome.INCONCLUSIVE, outcome, np.uint8(0))
    return Support(unassessed, outcome == Outcome.FAIL, u_extra, if_exact)


def _u_extra_if_exact(criterion: Criterion, evidence: Evidence, thresholds: Mapping[str, Any]) -> Floats:
    exact = replace(evidence, d=np.zeros_like(evidence.d))
    return u_extra_needed(criterion, exact, thresholds[criterion.threshold])


def _drop_own_references(
    support: dict[Criterion, Support],
    assessed: pl.DataFrame,
    labs: _Labs,
    from_the_point: Bools,
    on_curve: Bools,
) -> None:
    """Mark the results that no other lab tests as `ALONE`."""
    has_weight = assessed["weight"].to_numpy() != 0
    # A method such as the median gives no weights. All its included results enter the reference value.
    enters = np.where(labs.sum_of_all(has_weight) > 0, has_weight, assessed["included"].to_numpy())
    of_en = support[EN_TEST].unassessed
    tests_itself = (of_en == 0) & from_the_point & (labs.sum_of_others(enters) == 0)
    # On a curve, the other labs' results at other points should have tested it.
    only_lab = (labs.sum_of_others(np.ones(len(enters))) == 0) & ~on_curve
    is_alone = tests_itself | (only_lab & np.isin(of_en, _TOO_FEW_RESULTS))
    for each in support.values():
        each.unassessed[is_alone] = Outcome.ALONE
        each.failed[is_alone] = False


def _against_mean_of_others(
    evidence: Evidence, weight: Floats, labs: _Labs, n_own: Floats | float = 1.0
) -> _Deviation:
    """Return each result's deviation from the weighted mean of the other labs' deviations.

    The labs are taken as independent. `n_own` is the number of a lab's results that share one error.
    """
    their_weight = labs.sum_of_others(weight)
    their_mean = labs.sum_of_others(np.nan_to_num(weight * evidence.d)) / their_weight
    their_variance = labs.sum_of_others(np.nan_to_num(n_own * (weight * evidence.u_x) ** 2)) / their_weight**2
    return evidence.d - their_mean, np.sqrt(evidence.u_x**2 + their_variance)


def _in_group_fits(
    results: pl.DataFrame, assessed: pl.DataFrame, method: pl.Series, evidence: Evidence
) -> tuple[Floats, _Deviation]:
    """Return the lab's share of each result's curve or jointly fitted point, and its deviation from the rest.

    A lab that is much better than the others draws the whole curve to itself, although none of its results
    has a large weight. So its share is that of all its results in Σ 1/u_x². The share is 0 under other
    methods, for a lab with a single result in the fit, and where no other lab enters it.
    """
    method_of_row = pl.lit(method)
    point_unless_curve = pl.when(method_of_row != "curve").then("point_index")
    group = [pl.col("comparison", "artefact", "condition", "unit"), point_unless_curve]
    numbers = results.select(
        group=pl.struct(group).rank("dense"), lab=pl.struct(*group, "lab_key").rank("dense")
    )
    labs = _Labs(numbers["group"].to_numpy(), numbers["lab"].to_numpy())

    enters = (assessed["included"] & method.is_in(["joint", "curve"])).to_numpy() & np.isfinite(evidence.d)
    precision = np.where(enters, 1 / evidence.u_x**2, 0)
    n_own = np.maximum(labs.sum_of_own(enters), 1)
    is_compared = (n_own > 1) & (labs.sum_of_others(enters) > 0)
    share = np.where(is_compared, labs.sum_of_own(precision) / labs.sum_of_all(precision), 0)
    # A lab's error persists from point to point, so each of the other labs counts only once.
    return share, _against_mean_of_others(evidence, precision / n_own, labs, n_own)


def _where(condition: Bools, chosen: _Deviation, otherwise: _Deviation) -> _Deviation:
    return np.where(condition, chosen[0], otherwise[0]), np.where(condition, chosen[1], otherwise[1])


def _with_deviation(evidence: Evidence, d: Floats, u_d: Floats) -> Evidence:
    """Return the results with these deviations, from a reference value in which their lab has no weight."""
    u_ref = np.sqrt(np.maximum(evidence.u_ref**2, u_d**2 - evidence.u_x**2))
    whole = np.ones_like(d)
    return replace(evidence, d=d, u_d=u_d, u_ref=u_ref, rest=whole, error_share=whole)


def _judged(evidence: Evidence, thresholds: Mapping[str, Any]) -> dict[Criterion, Support]:
    """Return the support of assessed results. A criterion that needs the whole fit takes that of A."""
    none = np.zeros(len(evidence.d), np.uint8)
    judgements = judge(evidence, none, none.astype(bool), thresholds)
    support = {}
    for criterion in CRITERIA:
        used = EN_TEST if criterion.needs_the_fit else criterion
        found = judgements[used.name]
        if_exact = _u_extra_if_exact(used, evidence, thresholds)
        support[criterion] = Support(none, found.outcome == Outcome.FAIL, found.u_extra, if_exact)
    return support


def _replace_support(
    support: dict[Criterion, Support], rows: Ints, evidence: Evidence, thresholds: Mapping[str, Any]
) -> None:
    """Judge these rows on other evidence, whose verdicts take the place of the published ones."""
    if not len(rows):
        return
    for criterion, again in _judged(evidence, thresholds_at(thresholds, rows)).items():
        own = support[criterion]
        own.failed[rows] = again.failed
        # B, C and D have a part that does not depend on u_d, and it must stay.
        own.u_extra[rows] = (
            np.maximum(own.u_extra[rows], again.u_extra) if criterion.after_en else again.u_extra
        )


def _tighten_support(
    support: dict[Criterion, Support],
    rows: Ints,
    evidence: Evidence,
    may_fail: Bools,
    thresholds: Mapping[str, Any],
) -> None:
    """Judge these rows on other evidence too. The larger smallest claim counts."""
    if not len(rows):
        return
    for criterion, again in _judged(evidence, thresholds_at(thresholds, rows)).items():
        own = support[criterion]
        own.failed[rows] |= again.failed & may_fail
        own.u_extra[rows] = np.maximum(own.u_extra[rows], again.u_extra)
        own.u_extra_if_exact[rows] = np.maximum(own.u_extra_if_exact[rows], again.u_extra_if_exact)
