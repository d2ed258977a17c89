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
from kcstats.stats.options import OPTIONS, Options
from kcstats.stats.points import Bools
from kcstats.tables.declare import Table
from kcstats.tables.families import COMBINED, CURVES, FAMILY_MEMBERS, LINKED, WEAKENED

_WEIGHTS_IN_CHUNK = 1_000_000  # About this many weights h are kept at once.
# These options act only on a point that is fitted by itself, which may be a parent.
_FOR_POINT_FITS = ("reference_uncertainty", "tau_in_doe", "student_t", "u_ref", "cutoff")


def fit_families(context: Context, wanted: Bools, with_pairs: bool) -> dict[Table, pl.DataFrame]:
    """Fit the wanted points, and return the tables of families. All other points must already be fitted."""
    tree = context.tree
    is_linked = tree.linked[tree.comparison_of_point]
    context.points.method[is_linked] = LINKED
    group_fitters = list(_group_fitters(context, wanted & ~is_linked))
    link_fitter = LinkFitter(context, fitted_alone=~wanted)
    for chunk in _chunks(context, wanted | tree.is_member[tree.comparison_of_point]):
        weights_of_groups = []
        for fitter in group_fitters:
            weights_of_groups += fitter.fit(chunk)
        link_fitter.fit(chunk, weights_of_groups)

    tables = {}
    curves = [fitter.table() for fitter in group_fitters if isinstance(fitter, CurveFitter)]
    if curves:
        tables[CURVES] = pl.concat(curves).sort("comparison", "artefact", "condition", "abscissa", "point")
    if tree.is_member.any():
        tables[FAMILY_MEMBERS] = link_fitter.members_table()
        tables[COMBINED] = link_fitter.combined_table()
    weakened = context.weakened & context.points.assessed
    if weakened.any():
        context.points.remark(weakened, Remark.WEAKENED())
        tables[WEAKENED] = pl.DataFrame({"point_index": np.flatnonzero(weakened)})
    _remark_on_unused_options(context, wanted, is_linked)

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
        options, its_points = by_method.distinct[number], wanted & (by_method.number == number)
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


def _remark_on_unused_options(context: Context, wanted: Bools, is_linked: Bools) -> None:
    """Say at the wanted points which of their options had no effect."""
    declares_group = context.tree.across_artefacts | context.tree.across_set_points
    context.points.remark(is_linked & declares_group, Remark.LINKED_POINT_BY_POINT())
    options = context.model.options
    for name in _FOR_POINT_FITS:
        is_stated = np.array([getattr(each, name) != OPTIONS[name].default for each in options.distinct])
        context.points.remark(wanted & is_stated[options.number], Remark.UNUSED_OPTION(option=name))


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
