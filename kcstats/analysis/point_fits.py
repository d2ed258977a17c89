"""Fits whose scope is one point. Points with the same number of results go through as a dense block."""

import time
from dataclasses import replace

import numpy as np

from kcstats.analysis.fitted import Fitted
from kcstats.analysis.model import Model
from kcstats.base.progress import say
from kcstats.messages.analysis import Remark
from kcstats.stats import equivalence
from kcstats.stats.consensus.one_point import seed_of
from kcstats.stats.consensus.uncertainty import with_reference_uncertainty
from kcstats.stats.corrections import corrected
from kcstats.stats.methods import METHODS
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, total
from kcstats.stats.probability import Mixture
from kcstats.stats.reference import Fit, Given, consistency_test, least_squares
from kcstats.stats.statistics import NotNormal
from kcstats.tables.blocks import Block
from kcstats.tables.inputs import WITHDRAWN

_ENOUGH_FOR_TAU = 6
_SECONDS_OF_SILENCE = 3.0


class _Progress:
    """Says how far a slow method has come, once it has taken a while."""

    def __init__(self, method: str, points: int) -> None:
        self._method, self._points = method, points
        self._done, self._last_said = 0, time.monotonic()

    def point_done(self) -> None:
        self._done += 1
        if time.monotonic() - self._last_said > _SECONDS_OF_SILENCE:
            say(f"Fitting {self._method}: {self._done:,} of {self._points:,} points")
            self._last_said = time.monotonic()


def fit_points(model: Model, wanted: Bools, fitted: Fitted, with_pairs: bool) -> None:
    """Fit each wanted point by itself, and write the findings into `fitted`."""
    for number, options in enumerate(model.options):
        chosen = wanted & (model.choice == number)
        progress = _Progress(options.reference, int(np.count_nonzero(chosen)))
        for block in model.blocks(chosen):
            _fit_block(model, block, options, fitted, with_pairs, progress)


def _fit_block(
    model: Model, block: Block, options: Options, fitted: Fitted, with_pairs: bool, progress: _Progress
) -> None:
    method = METHODS[options.reference]
    assert method.fit is not None, "a method of a wider scope has a fit of its own"
    own = model.own(block)
    points = model.whole(block, own).including(fitted.results.included[block.rows])
    given = replace(_given(model, block, options, points), point_done=progress.point_done)
    by_method = method.fit(points, options, given)
    points = points.including(by_method.included)
    fit = with_reference_uncertainty(by_method, points, options, given)

    _record_points(model, block.points, fit, fitted)
    _note(block.points, points, fit, options, fitted)
    rows, results = block.rows.T, fitted.results  # transposed, since blocks are column-major
    d = equivalence.deviations(points, fit)
    variance = equivalence.deviation_variance(points, fit, tau_in_doe=options.tau_in_doe)
    results.included[rows], results.weight[rows] = fit.included.T, fit.weights.T
    results.rest[rows], results.d[rows], results.variance[rows] = fit.remaining.T, d.T, variance.T
    if fit.deviation_half_width95 is not None:
        results.half_width95[rows] = fit.deviation_half_width95.T
    if fit.model_sigma is not None:
        results.model_sigma[rows] = fit.model_sigma.T
        of_reference = fit.variance
        if options.tau_in_doe and fit.tau2 is not None:
            of_reference = of_reference + fit.tau2
        results.stated_variance[rows] = (points.variance + of_reference[:, None]).T
    if method.published:
        results.published[rows] = True
        return

    mean = by_method if by_method.is_least_squares else least_squares(points)
    test = consistency_test(points, mean)
    at, found = block.points, fitted.points
    found.chi2[at], found.p_value[at], found.birge_ratio[at] = test.chi2, test.p_value, test.birge_ratio
    if fit is not by_method:  # another u_ref does not make it a test
        alone = equivalence.deviation_variance(points, by_method) == 0
        results.outcome[block.rows[alone]] = Outcome.ALONE
    if not np.isnan(model.u_ts[block.rows]).all():
        fixed = by_method if method.chosen_beforehand else None
        base_variance = model.batch["u_base"][block.rows] ** 2
        known = fixed if points.covariance is None else fixed or mean  # spares a matrix solve
        results.sigma2[rows] = equivalence.bias_scale(points, known).T
        results.ideal_sigma2[rows] = equivalence.ideal_bias_scale(
            own.including(fit.included), base_variance, fixed
        ).T

    if options.reference_uncertainty == "pool" and options.u_ref is None:
        fitted.not_normal += _against_pool(model, block, points, own, options.student_t)
    elif options.student_t:
        dof = equivalence.effective_dof(own, model.dof(block), fit, variance)
        student = Mixture(d.reshape(-1, 1), np.sqrt(variance).reshape(-1, 1), dof.reshape(-1, 1))
        fitted.not_normal.append(NotNormal(block.rows.ravel(), student))
    if model.batch.states("u_random"):
        _correct(model, block, points, fit, fitted, with_pairs)


def _record_points(model: Model, at: Ints, fit: Fit, fitted: Fitted) -> None:
    found = fitted.points
    found.outcome[at] = np.where(found.outcome[at] == 0, fit.outcome, found.outcome[at])
    found.x_ref[at] = model.origin[at] + (fit.centre + fit.offset)
    found.variance[at] = fit.variance
    for column, values in (
        (found.tau2, fit.tau2),
        (found.tied, fit.tied),
        (found.half_width95, fit.half_width95),
    ):
        if values is not None:
            column[at] = values
    if fit.path is not None:
        found.method[at] = fit.path.leaf
        found.p_symmetry[at], found.p_normal[at] = fit.path.p_symmetry, fit.path.p_normal


def _note(at: Ints, points: Points, fit: Fit, options: Options, fitted: Fitted) -> None:
    """What a reader should know of a point that is assessed."""
    found = fitted.points
    sound = found.outcome[at] == 0
    if fit.tied is not None:
        found.remark(at[fit.tied], Remark.TIED_SUBSET())
    if fit.tau2 is None:
        return
    dark = sound & (fit.tau2 > 0)
    found.remark(at[dark], Remark.DARK())
    if options.reference_uncertainty == "method" and options.u_ref is None:
        # The methods that Knapp and Hartung correct are those that take τ as known.
        plain = [method.name for method in METHODS.values() if method.takes("knapp_hartung")]
        few = at[dark & (points.n < _ENOUGH_FOR_TAU)]
        found.remark(few[np.isin(found.method[few], plain)], Remark.FEW_LABS(count=_ENOUGH_FOR_TAU))


def _given(model: Model, block: Block, options: Options, points: Points) -> Given:
    """What the method needs beside the results."""
    batch, needs = model.batch, METHODS[options.reference].needs_under(options.reference_uncertainty)
    given = Given()
    if "given" in needs:
        given = replace(given, x_ref=model.given_x_ref[block.points], u_ref=model.given_u_ref[block.points])
    if "lab" in needs:
        given = replace(given, reference_result=_reference_result(model, block, options, points))
    if "seed" in needs:
        keys = batch.points.drop("point_index")[block.points].iter_rows()
        given = replace(given, seeds=np.array([seed_of(key) for key in keys], dtype=np.uint64))
    if "dof" in needs:
        given = replace(given, dof=model.dof(block))
    if "weights" in needs and batch.states("pilot_weight"):
        given = replace(given, weights=batch["pilot_weight"][block.rows])
    return given


def _reference_result(model: Model, block: Block, options: Options, points: Points) -> Bools:
    """Of the reference lab's entries, an included one before an excluded one, and then the latest."""
    rows = model.batch.results.select("lab", "latest", "standing")[block.rows.ravel()]
    named = rows["lab"].str.to_lowercase() == (options.reference_lab or "").lower()
    named &= rows["standing"] != WITHDRAWN
    is_named, is_latest = (flags.to_numpy().reshape(block.rows.shape) for flags in (named, rows["latest"]))
    merit = is_named * (1 + 2 * points.included + is_latest)
    last_best = merit.shape[1] - 1 - merit[:, ::-1].argmax(axis=1)
    chosen: Bools = (np.arange(merit.shape[1]) == last_best[:, None]) & (merit > 0)
    return chosen


def _against_pool(
    model: Model, block: Block, points: Points, own: Points, student_t: bool
) -> list[NotNormal]:
    spread: Floats = own.variance**2 / model.dof(block)
    found = []
    for rows, columns, pool in replace(points, covariance=None).compact(points.n > 0):
        dof = (spread[rows], spread[rows[:, None], columns]) if student_t else None
        differences = equivalence.pooled_differences(pool, points.x[rows], points.variance[rows], dof)
        found.append(NotNormal(block.rows[rows].ravel(), differences))
    return found


def _correct(model: Model, block: Block, points: Points, fit: Fit, fitted: Fitted, with_pairs: bool) -> None:
    random = model.batch["u_random"][block.rows] ** 2
    implied = total(fit.weights * points.times_covariance(fit.weights))
    assessed = fitted.points.outcome[block.points] == 0
    reference = np.where(assessed, np.maximum(fit.variance, implied), np.nan)
    lever = None if model.lever is None else model.lever[block.rows]
    later = corrected(fit.weights, reference, random, model.transfer_variance[block.rows], lever)
    fitted.record_corrections(block.rows, later, with_pairs)
