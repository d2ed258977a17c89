"""The wider fits of a batch, in their order: groups, then links, which may have groups as parents."""

import numpy as np
import polars as pl

from kcstats.analysis.families.curve_fits import Curves
from kcstats.analysis.families.group_fits import fit_joint
from kcstats.analysis.families.link_fits import Families
from kcstats.analysis.families.scope import Scope
from kcstats.messages.analysis import Remark
from kcstats.stats.corrections import corrected
from kcstats.stats.families.deviations import blank_untested
from kcstats.stats.options import Options
from kcstats.stats.points import Bools
from kcstats.tables.declare import Table
from kcstats.tables.families import COMBINED, CURVES, FAMILY_MEMBERS, LINKED, WEAKENED

# They act on a point that is fitted by itself, and so on such a parent.
_FOR_POINT_FITS = ("reference_uncertainty", "tau_in_doe", "student_t", "u_ref", "cutoff")


def fit_families(scope: Scope, wanted: Bools, with_pairs: bool) -> dict[Table, pl.DataFrame]:
    """Fit the wanted points, once all the others are fitted, and return the tables of families."""
    kinship, tables = scope.kinship, {}
    linked = kinship.linked[kinship.of_point]
    scope.fitted.points.method[linked] = LINKED
    terms = []
    if (joint := kinship.joint & ~linked).any():
        terms += fit_joint(scope, joint)
    if (curve := kinship.curve & ~linked).any():
        curves = Curves(scope, curve)
        terms += curves.terms
        tables[CURVES] = curves.table()
    if kinship.member.any():
        families = Families(scope, ~wanted, terms)
        tables[FAMILY_MEMBERS], tables[COMBINED] = families.members(), families.combined()

    if (weakened := scope.weakened & scope.assessed).any():
        scope.remark(weakened, Remark.WEAKENED())
        tables[WEAKENED] = pl.DataFrame({"point_index": np.flatnonzero(weakened)})
    scope.remark(linked & (kinship.joint | kinship.curve), Remark.LINKED_POINT_BY_POINT())
    _remark_unused_options(scope, wanted)
    results = scope.fitted.results
    untested = wanted[scope.batch.point_of] & (results.outcome != 0)
    blank_untested(results.d, results.variance, results.u_x, untested)
    if scope.batch.states("u_random"):
        _correct(scope, wanted, with_pairs)
    return tables


def _remark_unused_options(scope: Scope, wanted: Bools) -> None:
    model = scope.model
    for name in _FOR_POINT_FITS:
        is_set = np.array([getattr(each, name) != getattr(Options, name) for each in model.options])
        if is_set.any():
            scope.remark(wanted & is_set[model.choice], Remark.UNUSED_OPTION(option=name))


def _correct(scope: Scope, wanted: Bools, with_pairs: bool) -> None:
    """A later measurement shares all that persists, so only the weights at its own point remain.

    The closed form of a point's own fit therefore holds, with those weights and the whole u_ref².
    """
    model, found = scope.model, scope.fitted
    random = np.where(np.isnan(found.results.d), np.nan, scope.errors.random_variance)
    states_random = np.bincount(scope.batch.point_of, ~np.isnan(random)) > 0
    for block in model.blocks(wanted & scope.assessed & states_random):
        rows = block.rows
        later = corrected(
            scope.own_weight[rows],
            found.points.variance[block.points],
            random[rows],
            scope.errors.transfer_variance[rows],
            scope.errors.drift[rows],
        )
        found.record_corrections(rows, later, with_pairs)
