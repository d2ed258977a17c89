"""The links of a batch, fitted one generation after the other.

Each generation takes the labs' combined results from the generation before it, and hands on its own. All
children of one generation are linked at once.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from kcstats.analysis.families.context import Context
from kcstats.analysis.families.matching import Combinations, conversions
from kcstats.analysis.families.tree import BROKEN
from kcstats.analysis.fitted import reason_columns
from kcstats.messages.analysis import NoReference, Remark
from kcstats.stats.linear.indexing import NOT_FOUND, any_by, numbered, sum_by
from kcstats.stats.linear.links import (
    LINK_ALPHA,
    Children,
    CombinedResults,
    LinkFit,
    ResultsToCombine,
    combine_results,
    fit_links,
)
from kcstats.stats.linear.sums import Sums, Terms, added_up, sums_of
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Ints, total
from kcstats.tables.families import COMBINED
from kcstats.tables.frames import empty

_ROUNDING = 1e-12  # The weights of a point may miss this share of its u_ref² by rounding alone.


@dataclass(frozen=True)
class _Parents:
    """The combined results of one generation: whose they are, and their values."""

    combinations: Combinations
    combined: CombinedResults


class LinkFitter:
    """The link of every child to its parent. `fitted_alone` marks the points with a fit of their own."""

    def __init__(self, context: Context, fitted_alone: Bools) -> None:
        self._context, self._fitted_alone = context, fitted_alone
        tree, comparison = context.tree, context.tree.comparison_of_point
        self._generation = np.where(tree.is_member, tree.generation, BROKEN)[comparison]
        self._is_relative = np.array([each.link_scale == "relative" for each in tree.options])[comparison]
        # The points of one comparison in one branch use much the same results, so they share one V.
        self._block = numbered(comparison, context.matching.branch)
        self._has_dark_uncertainty = context.points.tau2 > 0  # in the point's own fit, or in an ancestor's
        self._is_linking = np.zeros(len(context.included), dtype=bool)  # for each result
        self._combined_tables: list[pl.DataFrame] = []
        self._refuse_broken_links()

    def fit(self, chunk: Bools, weights_of_groups: list[Terms]) -> None:
        """Link the children in a chunk of points. `weights_of_groups` has h of its joint fits and curves."""
        context = self._context
        generation = np.where(chunk, self._generation, BROKEN)
        roots = (generation == 0) & context.points.assessed
        terms = weights_of_groups + _weights_of_points(context, roots & self._fitted_alone)
        references = sums_of(terms, len(chunk), context.errors.count)
        parents = self._combine(roots, references)
        for number in range(1, generation.max() + 1):
            children = self._with_parent(generation == number)
            if parents is not None and children.any():
                references = self._link(children, parents)
                self._mark_weakened(children, parents=generation == number - 1)
            parents = self._combine(children & context.points.assessed, references)
        context.points.remark(self._has_dark_uncertainty & (generation > 0), Remark.DARK_ANCESTOR())

    def combined_table(self) -> pl.DataFrame:
        """Return the numbers behind `family_equivalence`, once all chunks are fitted."""
        return pl.concat(self._combined_tables or [empty(COMBINED)], rechunk=True)

    def members_table(self) -> pl.DataFrame:
        """Return the table `family_members`, once all chunks are fitted."""
        context, tree = self._context, self._context.tree
        linking_rows = np.flatnonzero(self._is_linking)
        linking_labs = context.matching.lab_names(linking_rows, context.matching.comparison[linking_rows])
        n_assessed = sum_by(tree.comparison_of_point, context.points.assessed)
        members = np.flatnonzero(tree.is_member).tolist()
        options = [tree.options[member] for member in members]
        columns = {
            "comparison": [tree.names[member] for member in members],
            "family": [tree.family[member] for member in members],
            "parent": [each.linked_to for each in options],
            "link_scale": [each.link_scale if each.linked_to else None for each in options],
            "generation": pl.Series(tree.generation[members]).replace(BROKEN, None),
            "linking_labs": pl.Series(
                [linking_labs.get(member, []) for member in members], dtype=pl.List(pl.String)
            ),
            "n_linked": np.where(tree.linked, n_assessed, 0)[members],
        }
        return pl.DataFrame(columns).hstack(reason_columns([tree.reasons[member] for member in members]))

    def _refuse_broken_links(self) -> None:
        """Refuse every point of the children whose link fails as a whole."""
        tree, points = self._context.tree, self._context.points
        for child in np.flatnonzero(tree.outcome):
            its_points = tree.comparison_of_point == child
            points.outcome[its_points] = 0  # This reason matters more than any that a single point has.
            points.refuse(its_points, Outcome(tree.outcome[child]), tree.reasons[child])

    def _with_parent(self, children: Bools) -> Bools:
        """Return those of the points at which the parent can be used, and refuse the others."""
        matching, points = self._context.matching, self._context.points
        set_point, of_parent = matching.set_point, matching.parent_set_point
        has_reference = any_by(set_point, points.assessed)
        too_large = np.bincount(set_point, self._context.batch.sizes) > GROUP_LIMIT
        is_dark = any_by(set_point, points.assessed & self._has_dark_uncertainty)
        points.refuse(children & (of_parent == NOT_FOUND), Outcome.NO_PARENT_POINT)
        points.refuse(children & ~has_reference[of_parent], Outcome.PARENT_NOT_ASSESSED)
        points.refuse(children & too_large[of_parent], Outcome.GROUP_TOO_LARGE)
        self._has_dark_uncertainty |= children & is_dark[of_parent]
        return children & points.not_refused

    def _link(self, wanted: Bools, parents: _Parents) -> Sums:
        """Link the wanted points. Return their weights h, with a row for every point of the batch."""
        context, model, matching = self._context, self._context.model, self._context.matching
        points, rows = np.flatnonzero(wanted), context.batch.rows_of(wanted)
        point_of_row = context.batch.point_of[rows]
        partner = matching.partners(rows, parents.combinations)
        self._is_linking[rows] = partner != NOT_FOUND
        needs_conversion = self._is_linking[rows] & ~self._is_relative[point_of_row]
        point_of_partner = context.batch.point_of[parents.combinations.first_row[partner]]
        children = Children(
            origin=model.origin[points],
            relative=self._is_relative[points],
            block=self._block[points],
            evaluated=context.tree.comparison_of_point[points],
            point=np.searchsorted(points, point_of_row),
            rows=rows,
            lab=matching.lab[rows],
            y=model.values[rows] - model.drift_correction[rows],
            partner=partner,
            scale=matching.link_scales(
                np.where(needs_conversion, point_of_partner, point_of_row), point_of_row
            ),
        )
        fit = fit_links(context.errors, parents.combined, children)

        context.points.x_ref[points] = model.origin[points] + fit.x_ref
        context.points.variance[points] = fit.variance
        context.points.record_test(points, fit.test)
        context.record_results(rows, fit.deviations)
        self._refuse_failed_links(points, children, fit)
        to_batch = Terms(points, np.arange(len(points)), np.ones(len(points)))
        return added_up(fit.reference, to_batch, len(wanted))

    def _refuse_failed_links(self, points: Ints, children: Children, fit: LinkFit) -> None:
        """Refuse the points whose link has failed, and name the labs where that helps."""
        context = self._context
        impossible = fit.outcome == Outcome.NOT_DEFINITE
        context.refuse_impossible(points[impossible], fit.impossible_pair[impossible])
        disagrees = (children.partner != NOT_FOUND) & (fit.outcome[children.point] == Outcome.LINK_DISCREPANT)
        labs_at = context.matching.lab_names(children.rows[disagrees], points[children.point[disagrees]])
        for point, labs in labs_at.items():
            reason = NoReference.LINKING_LABS_DISAGREE(alpha=LINK_ALPHA, labs=labs)
            context.points.refuse(np.array([point]), Outcome.LINK_DISCREPANT, reason)
        context.refuse_each(points, fit.outcome)

    def _mark_weakened(self, children: Bools, parents: Bools) -> None:
        """Mark the points whose link lacks a lab that it should have had, or rests on a weakened point."""
        context, matching, batch = self._context, self._context.matching, self._context.batch
        context.weakened |= children & matching.names_absent_lab[context.tree.comparison_of_point]
        unreliable = parents & (context.weakened | ~context.points.assessed)
        if unreliable.any():
            rows = batch.rows_of(children)
            partner = matching.partners(rows, matching.combinations(batch.rows_of(unreliable)))
            context.weakened[batch.point_of[rows[partner != NOT_FOUND]]] = True

    def _combine(self, points: Bools, references: Sums) -> _Parents | None:
        """Combine each lab's results at these points, in the unit of the first of them, and store its D."""
        if not points.any():
            return None
        context, units = self._context, self._context.matching.units
        combinations = context.matching.combinations(context.batch.rows_of(points))
        rows = combinations.rows
        point, first_point = context.batch.point_of[rows], context.batch.point_of[combinations.first_row]
        converted = conversions(
            units.texts, units.number[point], units.number[first_point][combinations.number]
        )
        to_combine = ResultsToCombine(
            combination=combinations.number,
            rows=rows,
            included=context.results.included[rows],
            d=context.results.d[rows],
            x_ref=context.points.x_ref[point] * converted.scale + converted.offset,
            scale=converted.scale,
        )
        combined = combine_results(context.errors, to_combine, references)
        evaluated = context.tree.comparison_of_point[first_point]
        columns = {
            "row": combinations.first_row,
            "d": combined.d,
            "u_d": np.sqrt(combined.variance(context.errors, self._block[first_point], evaluated)),
            "x_ref": combined.x_ref,
            "linking": any_by(combinations.number, self._is_linking[rows]),
        }
        self._combined_tables.append(pl.DataFrame(columns).filter(pl.col("d").is_finite()))
        return _Parents(combinations, combined)


def _weights_of_points(context: Context, points: Bools) -> list[Terms]:
    """Return the weights h of the reference values at points that have a fit of their own.

    They are the weights w of that fit. Any part of u_ref² beyond wᵀVw goes into the point's independent
    term. That is all of it for a given value or a median, and the dark uncertainty for random effects.
    """
    model, batch = context.model, context.batch
    weight, variance = context.results.weight, context.points.variance
    unexplained = np.zeros(len(points))
    for block in model.blocks(points):
        results = model.with_transfer_added(block, model.without_transfer(block))
        w = weight[block.rows]
        unexplained[block.points] = variance[block.points] - total(w * results.times_covariance(w))
    rows = np.flatnonzero(points[batch.point_of] & (weight != 0))
    with_term = np.flatnonzero(points & (unexplained > _ROUNDING * variance))
    return [
        Terms(batch.point_of[rows], rows, weight[rows]),
        Terms(with_term, batch.results.height + with_term, np.sqrt(unexplained[with_term])),
    ]
