"""The fit of each point by itself. Points with the same number of results are fitted together as a block."""

import time
from dataclasses import replace

import numpy as np

from kcstats.analysis.fitted import Fitted, FittedPoints, FittedResults
from kcstats.analysis.model import Model
from kcstats.base.labs import lab_key
from kcstats.base.progress import say
from kcstats.messages.analysis import Remark
from kcstats.stats import equivalence
from kcstats.stats.consensus.one_point import seed_of
from kcstats.stats.consensus.uncertainty import with_reference_uncertainty
from kcstats.stats.corrections import corrected
from kcstats.stats.methods import METHODS
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, column_of, total
from kcstats.stats.probability import Mixture
from kcstats.stats.reference import Fit, Given, consistency_test, least_squares
from kcstats.stats.statistics import NotNormal
from kcstats.tables.blocks import Block

_ENOUGH_FOR_TAU = 6  # With fewer labs than this, τ is poorly known.
_SECONDS_OF_SILENCE = 3.0


class _Progress:
    """A counter that tells the user how far a slow method has come, every few seconds."""

    def __init__(self, method: str, points: int) -> None:
        self._method, self._points = method, points
        self._done, self._last_said = 0, time.monotonic()

    def point_done(self) -> None:
        """Count one more point."""
        self._done += 1
        if time.monotonic() - self._last_said > _SECONDS_OF_SILENCE:
            say(f"Fitting {self._method}: {self._done:,} of {self._points:,} points")
            self._last_said = time.monotonic()


def fit_points(model: Model, wanted: Bools, fitted: Fitted, with_pairs: bool) -> None:
    """Fit each wanted point by itself, and write the findings into `fitted`."""
    for number, options in enumerate(model.options.distinct):
        chosen = wanted & (model.options.number == number)
        progress = _Progress(options.reference, int(np.count_nonzero(chosen)))
        for block in model.blocks(chosen):
            _fit_block(model, block, options, fitted, with_pairs, progress)


def _fit_block(
    model: Model, block: Block, options: Options, fitted: Fitted, with_pairs: bool, progress: _Progress
) -> None:
    """Fit one block of points, and store all that follows from the fit."""
    method = METHODS[options.reference]
    assert callable(method.fit), "a method of groups is fitted in `families`"
    if method.published:  # A published uncertainty allows for all correlations already.
        block = replace(block, covariance=None)
    own = model.without_transfer(block)
    points = model.with_transfer_added(block, own).including(fitted.results.included[block.rows])
    given = replace(_given(model, block, options, points), point_done=progress.point_done)
    by_method = method.fit(points, options, given)
    points = points.including(by_method.included)
    fit = by_method if method.published else with_reference_uncertainty(by_method, points, options, given)
    d = equivalence.deviations(points, fit)
    variance = equivalence.deviation_variance(points, fit, tau_in_doe=options.tau_in_doe)

    _record_points(model, block.points, fit, fitted.points)
    _remark_on_points(block.points, points, fit, options, fitted.points)
    _record_results(block, fit, d, variance, fitted.results)
    if fit.model_sigma is not None:
        _record_model_sigma(block, points, fit, options, fitted.results)
    if method.published and options.published_reference is None:
        fitted.results.published[block.rows] = True
        return

    mean = by_method if by_method.is_least_squares else least_squares(points)
    fitted.points.record_test(block.points, consistency_test(points, mean))
    if fit is not by_method:
        # A result that is its own reference stays untested, whatever u_ref is put in place of the method's.
        alone = equivalence.deviation_variance(points, by_method) == 0
        fitted.results.outcome[block.rows[alone]] = Outcome.ALONE

    if not np.isnan(model.u_ts[block.rows]).all():
        # The loss of power is taken under least squares, unless the reference was chosen beforehand.
        chosen_beforehand = method.chosen_beforehand and options.published_reference != "weighted_mean"
        chosen_fit = by_method if chosen_beforehand else None
        # For correlated results, passing on the known mean saves solving for it again.
        known_fit = mean if chosen_fit is None and points.covariance is not None else chosen_fit
        base_variance = model.batch["u_base"][block.rows] ** 2
        ideal = equivalence.ideal_bias_scale(own.including(fit.included), base_variance, chosen_fit)
        _store(fitted.results.sigma2, block, equivalence.bias_scale(points, known_fit))
        _store(fitted.results.ideal_sigma2, block, ideal)

    if options.reference_uncertainty == "pool" and options.u_ref is None:
        fitted.not_normal += _against_pool(model, block, points, own, options.student_t)
    elif options.student_t:
        dof = equivalence.effective_dof(own, model.dof(block), fit, variance)
        student = Mixture.of_student(d, np.sqrt(variance), dof)
        fitted.not_normal.append(NotNormal(block.rows.ravel(), student))
    if model.batch.states("u_random"):
        _record_corrections(model, block, points, fit, fitted, with_pairs)


def _store(column: Floats | Bools, block: Block, values: Floats | Bools) -> None:
    """Write the values of a block into a column. Blocks are stored by columns, so transposing is faster."""
    column[block.rows.T] = values.T


def _record_points(model: Model, at: Ints, fit: Fit, found: FittedPoints) -> None:
    earlier = found.outcome[at]  # A point that is already refused keeps its first reason.
    found.outcome[at] = np.where(earlier == 0, fit.outcome, earlier)
    found.x_ref[at] = model.origin[at] + (fit.centre + fit.offset)
    found.variance[at] = fit.variance
    if fit.tau2 is not None:
        found.tau2[at] = fit.tau2
    if fit.tied is not None:
        found.tied[at] = fit.tied
    if fit.half_width95 is not None:
        found.half_width95[at] = fit.half_width95
    if fit.path is not None:
        found.method[at] = fit.path.leaf
        found.p_symmetry[at] = fit.path.p_symmetry
        found.p_normal[at] = fit.path.p_normal


def _record_results(block: Block, fit: Fit, d: Floats, variance: Floats, found: FittedResults) -> None:
    _store(found.included, block, fit.included)
    _store(found.weight, block, fit.weights)
    _store(found.rest, block, fit.remaining)
    _store(found.d, block, d)
    _store(found.variance, block, variance)
    if fit.deviation_half_width95 is not None:
        _store(found.half_width95, block, fit.deviation_half_width95)


def _record_model_sigma(
    block: Block, points: Points, fit: Fit, options: Options, found: FittedResults
) -> None:
    """Store the σ that a hierarchical model gives each lab, and the u_d² that its stated u_x would give."""
    assert fit.model_sigma is not None
    of_reference = fit.variance
    if options.tau_in_doe and fit.tau2 is not None:
        of_reference = of_reference + fit.tau2
    _store(found.model_sigma, block, fit.model_sigma)
    _store(found.stated_variance, block, points.variance + of_reference[:, None])


def _remark_on_points(at: Ints, points: Points, fit: Fit, options: Options, found: FittedPoints) -> None:
    """Add the remarks on tied subsets and on dark uncertainty."""
    if fit.tied is not None:
        found.remark(at[fit.tied], Remark.TIED_SUBSET())
    if fit.tau2 is None:
        return
    is_dark = fit.tau2 > 0
    found.remark(at[is_dark & (points.n == 2)], Remark.DARK_FOR_TWO())
    found.remark(at[is_dark & (points.n > 2)], Remark.DARK())
    if options.reference_uncertainty == "method" and options.u_ref is None:
        # The methods that Knapp and Hartung correct are those that treat τ as exactly known.
        treat_tau_as_known = [method.name for method in METHODS.values() if method.takes("knapp_hartung")]
        few_labs = at[is_dark & (points.n < _ENOUGH_FOR_TAU)]
        affected = few_labs[np.isin(found.method[few_labs], treat_tau_as_known)]
        found.remark(affected, Remark.FEW_LABS(count=_ENOUGH_FOR_TAU))


def _given(model: Model, block: Block, options: Options, points: Points) -> Given:
    """Return the data that the method needs beside the results."""
    batch = model.batch
    needs = METHODS[options.reference].needs_under(options.reference_uncertainty)
    given = Given()
    if "given" in needs:
        given = replace(given, x_ref=model.given_x_ref[block.points], u_ref=model.given_u_ref[block.points])
    if "lab" in needs:
        given = replace(given, reference_result=_reference_result(model, block, options, points))
    if "seed" in needs:
        keys = batch.points.drop("point_index")[block.points].iter_rows()
        given = replace(given, seeds=np.array([seed_of(key) for key in keys], dtype=np.uint64))
    if "origin" in needs:
        given = replace(given, origin=model.origin[block.points])
    if "dof" in needs:
        given = replace(given, dof=model.dof(block))
    if options.cutoff == "lower_half":
        given = replace(given, own_variance=batch["u"][block.rows] ** 2)
    if "weights" in needs and batch.states("pilot_weight"):
        given = replace(given, weights=batch["pilot_weight"][block.rows])
    return given


def _reference_result(model: Model, block: Block, options: Options, points: Points) -> Bools:
    """Return a flag for the result that is the reference value at each point, if there is one.

    Among several entries of the reference lab, an included one comes first, and then the latest.
    """
    results = model.batch.results.select("lab_key", "latest")[block.rows.ravel()]
    is_of_lab = results["lab_key"] == lab_key(options.reference_lab or "")
    is_candidate = is_of_lab.to_numpy().reshape(block.rows.shape) & ~model.batch.withdrawn[block.rows]
    is_latest = results["latest"].to_numpy().reshape(block.rows.shape)
    rank = np.select(
        [~is_candidate, points.included & is_latest, points.included, is_latest], [0, 4, 3, 2], default=1
    )
    best = column_of(rank, rank.max(axis=1))
    chosen: Bools = is_candidate & (np.arange(rank.shape[1]) == best[:, None])
    return chosen


def _against_pool(
    model: Model, block: Block, points: Points, own: Points, student_t: bool
) -> list[NotNormal]:
    """Return the distribution of each result's difference from the pool of the included results."""
    spread: Floats = own.variance**2 / model.dof(block)  # u⁴/ν, for the Welch-Satterthwaite formula
    found = []
    for rows, columns, pool in replace(points, covariance=None).compact(points.n > 0):
        dof = (spread[rows], spread[rows[:, None], columns]) if student_t else None
        differences = equivalence.pooled_differences(pool, points.x[rows], points.variance[rows], dof)
        found.append(NotNormal(block.rows[rows].ravel(), differences))
    return found


def _record_corrections(
    model: Model, block: Block, points: Points, fit: Fit, fitted: Fitted, with_pairs: bool
) -> None:
    """Store the uncertainties of later measurements that are corrected by −d."""
    random = model.batch["u_random"][block.rows] ** 2
    from_weights = total(fit.weights * points.times_covariance(fit.weights))
    assessed = fitted.points.outcome[block.points] == 0
    reference = np.where(assessed, np.maximum(fit.variance, from_weights), np.nan)
    drift = None if block.covariance is None else model.u_correction[block.rows]
    later = corrected(fit.weights, reference, random, model.transfer_variance[block.rows], drift)
    fitted.record_corrections(block.rows, later, with_pairs)
