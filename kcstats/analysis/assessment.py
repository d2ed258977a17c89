"""The assessment turns what the fits found into tables: reference values, verdicts and corrections."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from kcstats.analysis.fitted import Fitted
from kcstats.analysis.model import Model
from kcstats.messages.analysis import Remark
from kcstats.stats.criteria import CRITERIA, Threshold, judge
from kcstats.stats.formulas import NORMAL_95
from kcstats.stats.linear.indexing import sum_by
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats
from kcstats.stats.reference import Outcomes
from kcstats.stats.statistics import QDE_LEVELS, STATISTICS, Evidence
from kcstats.tables import outcomes, pairs
from kcstats.tables.frames import Frames, columns_for_own_criteria, conform, empty


def assess(
    model: Model,
    fitted: Fitted,
    options_used: pl.Series,
    thresholds: Mapping[str, Threshold],
    **constants: Any,
) -> Frames:
    """Return the tables of a scenario. `constants` fill the columns that name the scenario and the batch."""
    _blank_unassessed_points(model, fitted)
    fitted.points.remark(_fails_nobody(model, fitted), Remark.FAILS_NOBODY())
    corrected_pairs = fitted.corrected_pairs or [empty(pairs.CORRECTED_PAIRS)]
    found = {
        outcomes.REFERENCE_VALUES: _reference_values(model, fitted).with_columns(options_used=options_used),
        outcomes.ASSESSMENTS: _assessments(model, fitted, thresholds),
        outcomes.CORRECTED: _corrections(model, fitted),
        pairs.CORRECTED_PAIRS: pl.concat(corrected_pairs, how="vertical_relaxed"),
        outcomes.DRIFT: model.drift_table,
    }
    return {table.name: conform(table, frame, **constants) for table, frame in found.items()}


def _corrections(model: Model, fitted: Fitted) -> pl.DataFrame:
    """Return the correction −d of each result that states u_random."""
    rows = model.batch.results["u_random"].is_not_null().arg_true().to_numpy()
    correction = 0 - fitted.results.d[rows]  # Plain −d would turn 0 into −0.
    return pl.DataFrame({"row": rows, "correction": correction, "u_after": fitted.results.u_after[rows]})


def _blank_unassessed_points(model: Model, fitted: Fitted) -> None:
    """Erase the figures that a failed fit has left behind, so that none is taken for a result."""
    points, results = fitted.points, fitted.results
    points.refuse(~points.assessed, Outcome.NOT_FINITE)
    failed = np.flatnonzero(points.outcome)
    for values in (points.x_ref, points.variance, points.tau2, points.half_width95):
        values[failed] = np.nan
    rows = np.flatnonzero(points.outcome[model.batch.point_of])
    for values in (results.weight, results.rest, results.d, results.variance, results.half_width95):
        values[rows] = np.nan
    results.u_after[rows] = np.nan


def _reference_values(model: Model, fitted: Fitted) -> pl.DataFrame:
    """Return the rows of `reference_values`."""
    batch, found = model.batch, fitted.points
    alpha = model.options.each(lambda options: options.alpha)
    u_ref = np.sqrt(found.variance)
    return batch.points.with_columns(
        method=pl.Series(found.method.tolist(), dtype=pl.String),
        n_results=batch.sizes,
        n_included=sum_by(batch.point_of, fitted.results.included).astype(np.int32),
        x_ref=found.x_ref,
        u_ref=u_ref,
        half_width95=np.where(np.isnan(found.half_width95), NORMAL_95 * u_ref, found.half_width95),
        tau=np.sqrt(found.tau2),
        chi2=found.chi2,
        p_value=found.p_value,
        birge_ratio=found.birge_ratio,
        p_normal=found.p_normal,
        p_symmetry=found.p_symmetry,
        consistent=pl.Series(found.p_value).fill_nan(None) >= pl.Series(alpha * (1 - ON_THRESHOLD)),
        subset_tied=pl.Series(found.tied).fill_nan(None) > 0,
    ).hstack(found.reasons())


def _unassessed(model: Model, fitted: Fitted) -> Outcomes:
    """Return for each result 0, or why no criterion can judge it."""
    results = fitted.results
    of_point = fitted.points.outcome[model.batch.point_of]
    outcome = np.where(of_point == 0, results.outcome, of_point)
    outcome[(outcome == 0) & (results.variance == 0)] = Outcome.ALONE
    outcome[results.variance < 0] = Outcome.NEGATIVE_VARIANCE
    return outcome


def _assessments(model: Model, fitted: Fitted, thresholds: Mapping[str, Threshold]) -> pl.DataFrame:
    """Return the rows of `assessments`: each result's statistics, and its outcome under each criterion."""
    batch, found = model.batch, fitted.results
    evidence = Evidence(
        d=found.d,
        u_d=np.sqrt(found.variance),
        u_ref=np.sqrt(fitted.points.variance)[batch.point_of],
        rest=found.rest,
        error_share=np.where(found.of_linking_lab, 1.0, found.rest),
        u=batch["u"],
        u_base=batch["u_base"],
        u_ts=found.u_ts,
        u_x=found.u_x,
        sigma2=found.sigma2,
        ideal_sigma2=found.ideal_sigma2,
        not_normal=tuple(fitted.not_normal),
        columns=columns_for_own_criteria(batch.results, found.included),
    )
    unassessed = _unassessed(model, fitted)
    columns: dict[str, Any] = {
        "row": np.arange(len(found.d)),
        "included": found.included,
        "published": found.published,
        "of_linking_lab": found.of_linking_lab,
        "weight": found.weight,
        "own_half_width95": found.half_width95,
        "u_ts_used": found.u_ts,
        "u_x_used": found.u_x,
        "d": evidence.d,
        "u_d": evidence.u_d,
        "u_ref": evidence.u_ref,
        # Where the weight is small, the views find 1 − weight themselves without losing digits.
        "rest": np.where(found.weight > 0.5, found.rest, np.nan),
        "u_d_stated": _u_d_as_stated(fitted),
        "caution": np.where(unassessed == 0, _cautions(model, fitted), 0),
    }
    # A user's own criterion is called again when claims are weighed, and may then ask for the loss of power.
    for name in ("sigma2", "ideal_sigma2"):
        columns[name] = getattr(evidence, name) if evidence.columns else None
    judged = judge(evidence, unassessed, found.published, thresholds)
    for criterion in CRITERIA:
        columns[criterion.outcome_column] = judged[criterion.name].outcome
        columns[f"u_extra_{criterion.suffix}"] = judged[criterion.name].u_extra
        if criterion.extension:
            is_judged = judged[criterion.name].outcome <= Outcome.INCONCLUSIVE
            columns[f"statistic_{criterion.name}"] = np.where(is_judged, judged[criterion.name].size, np.nan)
    for statistic in STATISTICS.values():
        if not statistic.arithmetic:
            undefined = (unassessed != 0) | (found.published & statistic.needs_own_uncertainty)
            columns[statistic.name] = np.where(undefined, np.nan, evidence[statistic.name])
    return pl.DataFrame(columns | _intervals(evidence, unassessed == 0))


def _u_d_as_stated(fitted: Fitted) -> Floats:
    """Return u_d with the stated u_x, where a model has made it larger than that. Elsewhere it is NaN."""
    found = fitted.results
    is_enlarged = ~np.isnan(found.model_sigma) & (found.stated_variance < found.variance)
    return np.where(is_enlarged, np.sqrt(found.stated_variance), np.nan)


def _cautions(model: Model, fitted: Fitted) -> Outcomes:
    """Return for each result 0, or why a pass says little about it."""
    found = fitted.results
    cautions = np.zeros(len(found.d), np.uint8)
    cautions[found.model_sigma > 2 * found.u_x] = Outcome.SIGMA_ENLARGED
    cautions[_fails_nobody(model, fitted)[model.batch.point_of] & found.included] = Outcome.FAILS_NOBODY
    return cautions


def _fails_nobody(model: Model, fitted: Fitted) -> Bools:
    """Return the points where Algorithm A clips no value, so that u_ref grows with any deviation."""
    n_included = sum_by(model.batch.point_of, fitted.results.included)
    fails_nobody: Bools = (fitted.points.method == "algorithm_a") & (n_included <= 3)
    return fails_nobody & fitted.points.not_refused


def _intervals(evidence: Evidence, assessed: Bools) -> dict[str, Any]:
    """Return the columns of QDE for deviations that are not normal. The views compute it for the others."""
    normal = assessed.copy()
    own = {name: np.full(len(assessed), np.nan) for name in QDE_LEVELS}
    for results in evidence.not_normal:
        normal[results.rows] = False
        for name, level in QDE_LEVELS.items():
            half_width = results.distribution.half_width(level)
            own[name][results.rows] = np.where(assessed[results.rows], half_width, np.nan)
    return {"normal": normal} | {f"own_{name}": widths for name, widths in own.items()}
