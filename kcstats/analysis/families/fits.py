"""The order of the fits that span several points: first the groups, and then the links that rest on them."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from kcstats.analysis.families.context import Context
from kcstats.analysis.families.curves import CurveFitter
from kcstats.analysis.families.groups import GroupFitter
from kcstats.analysis.families.links import LinkFitter
from kcstats.messages.analysis import Remark
from kcstats.stats.corrections import corrected
from kcstats.stats.linear.designs import CurveDesign
from kcstats.stats.linear.fit import blank_untested
from kcstats.stats.linear.indexing import any_by, first_places, numbered, sum_by
from kcstats.stats.methods import METHODS
from kcstats.stats.options import Options
from kcstats.stats.points import Bools
from kcstats.tables.declare import Table
from kcstats.tables.families import CURVE_COEFFICIENTS, CURVES, LINKED, WEAKENED

_WEIGHTS_IN_CHUNK = 1_000_000  # About this many weights h are kept at once.


def fit_families(context: Context, wanted: Bools, with_pairs: bool) -> dict[Table, pl.DataFrame]:
    """Fit the wanted points, and return the tables of families. All other points must already be fitted."""
    tree, is_linked = context.tree, context.matching.is_linked
    context.points.method[is_linked] = LINKED
    group_fitters = list(_group_fitters(context, wanted & (~is_linked | tree.joins_loops)))
    link_fitter = LinkFitter(context, fitted_alone=~wanted)
    for chunk in _chunks(context, wanted | tree.is_member[tree.comparison_of_point]):
        weights_of_groups = []
        for fitter in group_fitters:
            weights_of_groups += fitter.fit(chunk)
        link_fitter.fit(chunk, weights_of_groups)

    tables = {}
    curves = [fitter for fitter in group_fitters if isinstance(fitter, CurveFitter)]
    if curves:
        of_curve = ("comparison", "artefact", "condition")
        tables[CURVES] = pl.concat(fitter.table() for fitter in curves).sort(*of_curve, "abscissa", "point")
        coefficients = [part for fitter in curves for part in fitter.coefficients]
        if coefficients:
            tables[CURVE_COEFFICIENTS] = pl.concat(coefficients).sort(*of_curve, "power")
    if tree.is_member.any():
        tables |= link_fitter.tables()
    weakened = context.weakened & context.points.assessed
    if weakened.any():
        context.points.remark(weakened, Remark.WEAKENED())
        tables[WEAKENED] = pl.DataFrame({"point_index": np.flatnonzero(weakened)})
    has_group_method = tree.across_artefacts | tree.across_set_points
    context.points.remark(is_linked & has_group_method & ~tree.joins_loops, Remark.LINKED_POINT_BY_POINT())
    context.points.remark(context.matching.is_unlinked & tree.across_set_points, Remark.UNLINKED_CURVE())

    results = context.results
    untested = wanted[context.batch.point_of] & (results.outcome != 0)
    blank_untested(results.d, results.variance, results.u_x, untested)
    if context.batch.states("u_random"):
        _record_corrections(context, wanted, with_pairs)
    return tables


def _group_fitters(context: Context, wanted: Bools) -> Iterator[GroupFitter | CurveFitter]:
    """Yield a fitter for each method at the wanted points, and for each value of that method's options."""

    def of_method_alone(options: Options) -> Options:
        its_own = {name: getattr(options, name) for name in METHODS[options.reference].options}
        return Options(options.reference, **its_own)

    by_method = context.model.options.changed(of_method_alone)
    for number in np.unique(by_method.number[wanted]):
        options = by_method.distinct[number]
        its_points = wanted & (by_method.number == number)
        design = METHODS[options.reference].design
        assert design is not None, "a method of a single point has fitted its points already"
        if isinstance(design, CurveDesign):
            yield CurveFitter(context, its_points, design, options)
        else:
            yield GroupFitter(context, its_points, design, options)


def _chunks(context: Context, points: Bools) -> Iterator[Bools]:
    """Yield the points in chunks of whole branches, so that the memory does not grow with the batch.

    The weights h of a chunk are kept until its last generation is linked. A comparison with n results in a
    branch has about n² of them there.
    """
    branch = context.matching.branch
    part = numbered(branch, context.tree.comparison_of_point)  # one comparison's points in one branch
    n_results = sum_by(part, np.where(points, context.batch.sizes, 0))
    n_weights = sum_by(branch[first_places(part)], n_results**2)
    weights_before = np.cumsum(n_weights) - n_weights
    chunk = (weights_before // _WEIGHTS_IN_CHUNK)[branch]
    for number in np.unique(chunk[points]):
        yield points & (chunk == number)


def _record_corrections(context: Context, wanted: Bools, with_pairs: bool) -> None:
    """Store the uncertainties of later measurements that are corrected by −d.

    A later measurement shares every error that persists, so only the weights at its own point remain.
    The formula for a single point therefore holds, with those weights and with the full u_ref².
    """
    random_variance = np.where(np.isnan(context.results.d), np.nan, context.batch["u_random"] ** 2)
    has_correction = any_by(context.batch.point_of, ~np.isnan(random_variance))
    for block in context.model.blocks(wanted & context.points.assessed & has_correction):
        later = corrected(
            context.own_weight[block.rows],
            context.points.variance[block.points],
            random_variance[block.rows],
            context.errors.transfer_variance[block.rows],
            context.errors.drift[block.rows],
        )
        context.fitted.record_corrections(block.rows, later, with_pairs)
