"""The links of a batch, fitted one generation after the other.

Each generation takes the labs' combined results from the generation before it, and hands on its own. All
children of one generation are linked at once. A child with loops has been fitted jointly before, and its link
starts from that fit.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from kcstats.analysis.families.context import Context
from kcstats.analysis.families.matching import Combinations, conversions
from kcstats.analysis.families.tree import BROKEN
from kcstats.analysis.fitted import reason_columns
from kcstats.messages.analysis import NoReference, Remark
from kcstats.stats.linear.indexing import NOT_FOUND, any_by, first_places, numbered, sum_by
from kcstats.stats.linear.links import (
    LINK_ALPHA,
    Children,
    CombinedResults,
    LinkFit,
    LinkingValues,
    ResultsToCombine,
    combine_results,
    fit_links,
)
from kcstats.stats.linear.sums import Sums, Terms, added_up, scaled, single_results, stacked, sums_of
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Floats, Ints, total
from kcstats.tables.declare import Table
from kcstats.tables.families import COMBINED, FAMILY_MEMBERS, LINK_ESTIMATES, LINKED_POINTS

_ROUNDING = 1e-12  # The weights of a point may miss this share of its u_ref² by rounding alone.
_OF_REGIONAL_FIT = ("x_ref", "variance", "chi2", "dof", "p_value")  # attributes of `FittedPoints`


@dataclass(frozen=True)
class _Combined:
    """The combined results at some points: whose they are, and their values."""

    combinations: Combinations
    results: CombinedResults


@dataclass(frozen=True)
class _Offers:
    """The values y with which labs offer to link points."""

    points: Ints
    rows: Ints  # the result behind each; with loops, one of those that its lab has at that set point
    y: Floats  # counted from the origin of the point
    error: Sums


class LinkFitter:
    """The link of every child to its parent. `fitted_alone` marks the points with a fit of their own."""

    def __init__(self, context: Context, fitted_alone: Bools) -> None:
        self._context, self._fitted_alone = context, fitted_alone
        tree, comparison = context.tree, context.tree.comparison_of_point
        self._generation = np.where(tree.is_member, tree.generation, BROKEN)[comparison]
        self._is_relative = tree.is_relative[comparison]
        # The points of one comparison in one branch use much the same results, so they share one V.
        self._block = numbered(comparison, context.matching.branch)
        self._has_dark_uncertainty = context.points.tau2 > 0  # in the point's own fit, or in an ancestor's
        self._is_off_scale = context.matching.is_unlinked.copy()  # of the family's first comparison
        self._is_linking = np.zeros(len(context.included), dtype=bool)  # for each result
        self._regional = {name: np.full(len(comparison), np.nan) for name in _OF_REGIONAL_FIT}
        self._rows_of: dict[Table, list[pl.DataFrame]] = {COMBINED: [], LINK_ESTIMATES: []}
        self._refuse_broken_links()

    def fit(self, chunk: Bools, weights_of_groups: list[Terms]) -> None:
        """Link the children in a chunk of points. `weights_of_groups` has h of its joint fits and curves."""
        context, is_linked = self._context, self._context.matching.is_linked
        generation = np.where(chunk, self._generation, BROKEN)
        fitted_alone = (generation != BROKEN) & self._fitted_alone & context.points.assessed
        terms = weights_of_groups + _weights_of_points(context, fitted_alone)
        before_link = sums_of(terms, len(chunk), context.errors.count)  # h of each point's own fit
        self._keep_regional_fits(chunk & is_linked & context.points.assessed)
        parents = None
        for number in range(generation.max() + 1):
            children = self._with_parent(is_linked & (generation == number))
            references = scaled(np.where(is_linked, 0.0, 1.0), before_link)
            if parents is not None and children.any():
                references += self._link(children, parents, before_link)
                self._mark_weakened(children, parents=generation == number - 1)
            parents = self._combine((generation == number) & context.points.assessed, references)
            if parents is not None:
                self._store_combined(parents)
        context.points.remark(chunk & is_linked & self._has_dark_uncertainty, Remark.DARK_ANCESTOR())
        context.points.remark(chunk & context.matching.is_unlinked, Remark.UNLINKED())
        context.points.remark(chunk & is_linked & self._is_off_scale, Remark.LINKED_TO_UNLINKED())

    def tables(self) -> dict[Table, pl.DataFrame]:
        """Return the tables of families and links, once all chunks are fitted."""
        tables = {table: pl.concat(parts, rechunk=True) for table, parts in self._rows_of.items() if parts}
        return tables | {FAMILY_MEMBERS: self._members_table(), LINKED_POINTS: self._points_table()}

    def _points_table(self) -> pl.DataFrame:
        """Return the table `linked_points`."""
        tree = self._context.tree
        matching = self._context.matching
        labels = self._context.batch.points
        of_set_points = labels["point"].gather(first_places(matching.set_point))
        parent_set_point = pl.Series(matching.parent_set_point).replace(NOT_FOUND, None)
        regional = pl.DataFrame(self._regional, nan_to_null=True).select(pl.all().name.prefix("regional_"))
        rows = labels.hstack(regional).with_columns(
            parent_point=of_set_points.gather(parent_set_point),
            unlinked=matching.is_unlinked,
            on_family_scale=~self._is_off_scale,
        )
        rows = rows.with_columns(regional_u_ref=pl.col("regional_variance").sqrt())
        return rows.filter(tree.linked[tree.comparison_of_point])

    def _members_table(self) -> pl.DataFrame:
        """Return the table `family_members`."""
        context, tree = self._context, self._context.tree
        linking_rows = np.flatnonzero(self._is_linking)
        linking_labs = context.matching.lab_names(linking_rows, context.matching.comparison[linking_rows])
        n_linked = sum_by(tree.comparison_of_point, context.points.assessed & context.matching.is_linked)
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
            "n_linked": n_linked[members],
        }
        return pl.DataFrame(columns).hstack(reason_columns([tree.reasons[member] for member in members]))

    def _refuse_broken_links(self) -> None:
        """Refuse every point of the children whose link fails as a whole."""
        tree, points = self._context.tree, self._context.points
        for child in np.flatnonzero(tree.outcome):
            its_points = tree.comparison_of_point == child
            points.outcome[its_points] = 0  # This reason matters more than any that a single point has.
            points.refuse(its_points, Outcome(tree.outcome[child]), tree.reasons[child])

    def _keep_regional_fits(self, points: Bools) -> None:
        """Put aside what the joint fit of their loops found at these points. The link takes its place."""
        found = self._context.points
        for name, regional in self._regional.items():
            regional[points] = getattr(found, name)[points]
        for values in (found.chi2, found.p_value, found.birge_ratio):
            values[points] = np.nan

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
        usable = children & points.not_refused
        self._is_off_scale |= usable & any_by(set_point, self._is_off_scale)[of_parent]
        return usable

    def _link(self, wanted: Bools, parents: _Combined, before_link: Sums) -> Sums:
        """Link the wanted points. Return their weights h, with a row for every point of the batch."""
        context = self._context
        model = self._context.model
        matching = self._context.matching
        points = np.flatnonzero(wanted)
        rows = context.batch.rows_of(wanted)
        point_of_row = context.batch.point_of[rows]
        self._is_linking[rows] = matching.partners(rows, parents.combinations) != NOT_FOUND
        first_of_set_point = first_places(matching.set_point)[matching.set_point[point_of_row]]
        children = Children(
            origin=model.origin[points] + matching.star_bases[points],
            relative=self._is_relative[points],
            block=self._block[points],
            evaluated=context.tree.comparison_of_point[points],
            point=np.searchsorted(points, point_of_row),
            rows=rows,
            lab=matching.lab[rows],
            y=self._values(rows),
            # Artefacts whose units do not convert are never fitted together, so any factor serves there.
            scale=np.nan_to_num(matching.link_scales(point_of_row, first_of_set_point), nan=1),
        )

        offers = self._offers(wanted, before_link)
        partner = matching.partners(offers.rows, parents.combinations)
        parent_points = context.batch.point_of[parents.combinations.first_row[partner]]
        is_relative = self._is_relative[offers.points]
        linking = LinkingValues(
            point=np.searchsorted(points, offers.points),
            lab=matching.lab[offers.rows],
            y=offers.y,
            error=offers.error,
            partner=partner,
            scale=matching.link_scales(np.where(is_relative, offers.points, parent_points), offers.points),
            base=matching.link_bases(parent_points),
            weight=matching.link_weights(offers.points, offers.rows),
        )
        fit = fit_links(context.errors, parents.results, children, linking)

        context.points.x_ref[points] = model.origin[points] + fit.x_ref
        context.points.variance[points] = fit.variance
        context.points.record_test(points, fit.test)
        context.record_results(rows, fit.deviations)
        self._refuse_failed_links(points, offers, fit)
        self._store_estimates(offers, parents, partner, fit)
        to_batch = Terms(points, np.arange(len(points)), np.ones(len(points)))
        return added_up(fit.reference, to_batch, len(wanted))

    def _values(self, rows: Ints) -> Floats:
        """Return the values of these results, corrected for drift and counted from their points' origins."""
        model = self._context.model
        values: Floats = model.values[rows] - model.drift_correction[rows]
        return values

    def _offers(self, wanted: Bools, before_link: Sums) -> _Offers:
        """Return the values with which the linking labs link the wanted points."""
        context, batch = self._context, self._context.batch
        in_loops = wanted & context.tree.joins_loops
        rows = batch.rows_of(wanted & ~in_loops)
        rows = rows[self._is_linking[rows]]
        error = single_results(rows, context.errors.count)
        direct = _Offers(batch.point_of[rows], rows, self._values(rows), error)
        regional = self._combine(in_loops, before_link)
        if regional is None:
            return direct
        through_loops = self._offers_through_loops(np.flatnonzero(in_loops), regional, before_link)
        return _Offers(
            points=np.concatenate([direct.points, through_loops.points]),
            rows=np.concatenate([direct.rows, through_loops.rows]),
            y=np.concatenate([direct.y, through_loops.y]),
            error=stacked(direct.error, through_loops.error),
        )

    def _offers_through_loops(self, points: Ints, regional: _Combined, levels: Sums) -> _Offers:
        """Return y = β + D′ for each of the points and each linking lab at its set point.

        β is the level of the point's artefact in the joint fit, whose weights h are in `levels`. D′ is the
        lab's combined deviation from that fit.
        """
        context = self._context
        matching = self._context.matching
        batch = self._context.batch
        combinations = regional.combinations
        linking = np.flatnonzero(self._is_linking[combinations.rows])
        linking = linking[first_places(combinations.number[linking])]  # one result for each lab and set point
        rows = combinations.rows[linking]
        labs = {
            "set_point": matching.set_point[batch.point_of[rows]],
            "row": rows,
            "combination": combinations.number[linking],
        }
        artefacts = pl.DataFrame({"set_point": matching.set_point[points], "point": points})
        pairs = artefacts.join(pl.DataFrame(labs), on="set_point").sort("point", "combination")
        point, row, combination = (pairs[name].to_numpy() for name in ("point", "row", "combination"))

        scale = matching.link_scales(batch.point_of[combinations.first_row[combination]], point)
        # β is found as a result less its d, because that keeps the digits which x_ref may have lost.
        level = self._values(batch.starts[point]) - context.results.d[batch.starts[point]]
        error_of_deviation = regional.results.mean - regional.results.reference
        return _Offers(
            points=point,
            rows=row,
            y=level + scale * regional.results.d[combination],
            error=levels[point] + scaled(scale, error_of_deviation[combination]),
        )

    def _refuse_failed_links(self, points: Ints, offers: _Offers, fit: LinkFit) -> None:
        """Refuse the points whose link has failed, and name the labs where that helps."""
        context = self._context
        impossible = fit.outcome == Outcome.NOT_DEFINITE
        context.refuse_impossible(points[impossible], fit.impossible_pair[impossible])
        disagrees = np.isin(offers.points, points[fit.outcome == Outcome.LINK_DISCREPANT])
        labs_at = context.matching.lab_names(offers.rows[disagrees], offers.points[disagrees])
        for point, labs in labs_at.items():
            reason = NoReference.LINKING_LABS_DISAGREE(alpha=LINK_ALPHA, labs=labs)
            context.points.refuse(np.array([point]), Outcome.LINK_DISCREPANT, reason)
        context.refuse_each(points, fit.outcome)

    def _store_estimates(self, offers: _Offers, parents: _Combined, partner: Ints, fit: LinkFit) -> None:
        """Store the rows of `link_estimates`."""
        batch, estimates = self._context.batch, fit.estimates
        points = offers.points[estimates.value]
        partner = partner[estimates.value]
        origin = self._context.model.origin[points]
        labs = batch.results.select("lab", "entry")[offers.rows[estimates.value]]
        # With loops, an estimate stands for all the entries of its lab.
        in_loops = pl.Series(self._context.tree.joins_loops[points])
        labels = batch.points[points].hstack(labs)
        rows = labels.with_columns(
            entry=pl.when(in_loops).then(pl.lit("")).otherwise("entry"),
            value=origin + offers.y[estimates.value],
            parent_d=parents.results.d[partner],
            estimate=origin + estimates.z,
            u_estimate=np.sqrt(estimates.variance),
            weight=estimates.g,
            unit=batch.units.gather(points),
            parent_unit=batch.results["unit"].gather(parents.combinations.first_row[partner]),
        )
        self._rows_of[LINK_ESTIMATES].append(rows)

    def _mark_weakened(self, children: Bools, parents: Bools) -> None:
        """Mark the points whose link lacks a lab that it should have had, or rests on a weakened point."""
        context = self._context
        matching = self._context.matching
        batch = self._context.batch
        context.weakened |= children & matching.names_absent_lab[context.tree.comparison_of_point]
        unreliable = parents & (context.weakened | ~context.points.assessed)
        if unreliable.any():
            rows = batch.rows_of(children)
            partner = matching.partners(rows, matching.combinations(batch.rows_of(unreliable)))
            context.weakened |= children & matching.linked_by(rows[partner != NOT_FOUND])

    def _combine(self, points: Bools, references: Sums) -> _Combined | None:
        """Combine each lab's results at these points, in the unit of the first of them."""
        if not points.any():
            return None
        context, units = self._context, self._context.matching.units
        combinations = context.matching.combinations(context.batch.rows_of(points))
        rows = combinations.rows
        point = context.batch.point_of[rows]
        first_point = context.batch.point_of[combinations.first_row]
        common_unit = units.number[first_point][combinations.number]
        converted = conversions(units.texts, units.number[point], common_unit)
        to_combine = ResultsToCombine(
            combination=combinations.number,
            rows=rows,
            included=context.results.included[rows],
            d=context.results.d[rows],
            x_ref=context.points.x_ref[point] * converted.scale + converted.offset,
            scale=converted.scale,
        )
        return _Combined(combinations, combine_results(context.errors, to_combine, references))

    def _store_combined(self, combined: _Combined) -> None:
        """Store each lab's D for the table `family_equivalence`, and mark the results of linking labs."""
        context, combinations, results = self._context, combined.combinations, combined.results
        first_point = context.batch.point_of[combinations.first_row]
        evaluated = context.tree.comparison_of_point[first_point]
        is_linking = any_by(combinations.number, self._is_linking[combinations.rows])
        context.results.of_linking_lab[combinations.rows] = is_linking[combinations.number]
        columns = {
            "row": combinations.first_row,
            "d": results.d,
            "u_d": np.sqrt(results.variance(context.errors, self._block[first_point], evaluated)),
            "x_ref": results.x_ref,
            "linking": is_linking,
            "on_family_scale": ~self._is_off_scale[first_point],
        }
        rows = pl.DataFrame(columns).filter(pl.col("d").is_finite())
        self._rows_of[COMBINED].append(rows)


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
