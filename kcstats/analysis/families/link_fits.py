"""Fits whose scope is a family. All the children of one generation go through at once.

Each generation takes from the one before its labs' combined results, and hands on its own.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from kcstats.analysis.families.group_fits import Terms
from kcstats.analysis.families.kinship import BROKEN
from kcstats.analysis.families.places import UNMATCHED, LabsAtLevels, conversions
from kcstats.analysis.families.scope import Scope
from kcstats.analysis.fitted import reason_columns
from kcstats.messages.analysis import NoReference, Remark
from kcstats.stats.families.combined import Combined, Parts, combine
from kcstats.stats.families.forms import Forms, each_alone, mix
from kcstats.stats.families.links import LINK_ALPHA, Children, link
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Ints, total
from kcstats.tables.families import COMBINED
from kcstats.tables.frames import empty

_EXPLAINED = 1e-12  # a share of u_ref² that the weights miss by rounding alone


@dataclass(frozen=True)
class _Generation:
    labs: LabsAtLevels
    combined: Combined


class Families:
    """Links every child. `fitted_terms` are the reference values of the joint fits and curves."""

    def __init__(self, scope: Scope, by_itself: Bools, fitted_terms: list[Terms]) -> None:
        self.scope, kinship = scope, scope.kinship
        self.linking = np.zeros(len(scope.included), dtype=bool)  # the results that give an estimate
        self._combined: list[pl.DataFrame] = []
        self._dark = scope.fitted.points.tau2 > 0
        self._refuse_broken()

        generation = np.where(kinship.member, kinship.generation, -1)[kinship.of_point]
        roots = (generation == 0) & scope.assessed
        references = _as_forms(scope, [*fitted_terms, *_point_terms(scope, roots & by_itself)])
        parents = self._combine(roots, references) if roots.any() else None
        for number in range(1, generation.max() + 1):
            children = self._matched(generation == number)
            if parents is not None and children.any():
                references = self._link(children, parents)
                self._weaken(children, generation == number - 1)
            children &= scope.assessed
            parents = self._combine(children, references) if children.any() else None
        scope.remark(self._dark & (generation > 0), Remark.DARK_ANCESTOR())

    def _refuse_broken(self) -> None:
        kinship, found = self.scope.kinship, self.scope.fitted.points
        for child in np.flatnonzero(kinship.outcome).tolist():
            found.outcome[kinship.of_point == child] = 0
            found.refuse(kinship.of_point == child, Outcome(kinship.outcome[child]), kinship.reason(child))

    def _matched(self, points: Bools) -> Bools:
        """Those of the points at which the parent has a reference value."""
        scope, places = self.scope, self.scope.places
        assessed = scope.assessed
        has_reference = np.bincount(places.level, assessed) > 0
        is_dark = np.bincount(places.level, assessed & self._dark) > 0
        self._dark |= points & is_dark[places.parent_level]
        scope.refuse(points & (places.parent_level == UNMATCHED), Outcome.NO_PARENT_POINT)
        scope.refuse(points & ~has_reference[places.parent_level], Outcome.PARENT_NOT_ASSESSED)
        too_large = np.bincount(places.level, scope.batch.sizes) > GROUP_LIMIT
        scope.refuse(points & too_large[places.parent_level], Outcome.GROUP_TOO_LARGE)
        return points & scope.sound

    def _link(self, wanted: Bools, parents: _Generation) -> Forms:
        """Link the wanted points, and return the reference value of every point of the batch as a form."""
        scope, model, places = self.scope, self.scope.model, self.scope.places
        points, rows = np.flatnonzero(wanted), places.rows_of(wanted)
        point_of = scope.batch.point_of[rows]
        partner = places.partners(rows, parents.labs, scope.included)
        relative = np.array([each.link_scale == "relative" for each in scope.kinship.options])
        is_relative = relative[places.comparison_of_row[rows]]
        converts = (partner != UNMATCHED) & ~is_relative
        parent_point = np.where(converts, scope.batch.point_of[parents.labs.first[partner]], point_of)
        children = Children(
            link=(np.cumsum(wanted) - 1)[point_of],
            rows=rows,
            y=model.values[rows] if model.shift is None else model.values[rows] - model.shift[rows],
            origin=model.origin[point_of],
            partner=partner,
            scale=places.link_scales(parent_point, point_of),
            relative=is_relative,
        )
        states_transfer = not np.isnan(model.u_ts[rows]).all()
        links = link(
            scope.errors, parents.combined, children, scope.kinship.of_point[points], ideal=states_transfer
        )

        found = scope.fitted.points
        self.linking[rows] = partner != UNMATCHED
        found.outcome[points], found.variance[points] = links.outcome, links.variance
        found.x_ref[points] = model.origin[points] + links.x_ref
        scope.record_test(points, links.test)
        scope.record_results(rows, links.deviations)
        if (impossible := links.outcome == Outcome.NOT_DEFINITE).any():
            scope.blame(points[impossible], links.culprits[impossible])
        self._name_labs(rows[self.linking[rows] & (found.outcome[point_of] == Outcome.LINK_DISCREPANT)])
        return mix(each_alone(points, len(wanted)).T.tocsr(), links.references)

    def _weaken(self, children: Bools, parents: Bools) -> None:
        """Mark the points whose link lacks a lab that it should have had, or rests on a weakened point."""
        scope, places = self.scope, self.scope.places
        scope.weakened |= children & places.names_absent_lab[scope.kinship.of_point]
        if (impaired := parents & (scope.weakened | ~scope.assessed)).any():
            rows, labs = places.rows_of(children), places.gathered(places.rows_of(impaired), scope.included)
            bereft = rows[places.partners(rows, labs, scope.included) != UNMATCHED]
            scope.weakened[scope.batch.point_of[bereft]] = True

    def _name_labs(self, rows: Ints) -> None:
        """In the reason of the points at which these linking results disagree."""
        for point, labs in self.scope.places.labs_by(self.scope.batch.point_of[rows], rows).iter_rows():
            details = NoReference.LINKING_LABS_DISAGREE(alpha=LINK_ALPHA, labs=labs)
            self.scope.fitted.points.outcome[point] = 0
            self.scope.fitted.points.refuse(np.array([point]), Outcome.LINK_DISCREPANT, details)

    def _combine(self, points: Bools, references: Forms) -> _Generation:
        """Each lab's results at these points, in the unit of the first at each level."""
        scope, places, fitted = self.scope, self.scope.places, self.scope.fitted
        labs = places.gathered(places.rows_of(points), scope.included)
        point, unit = scope.batch.point_of[labs.rows], places.units.number
        first_point = scope.batch.point_of[labs.first]
        converted = conversions(places.units.texts, unit[point], unit[first_point][labs.group])
        parts = Parts(
            combination=labs.group,
            rows=labs.rows,
            included=fitted.results.included[labs.rows],
            d=fitted.results.d[labs.rows],
            x_ref=fitted.points.x_ref[point] * converted.scale + converted.offset,
            scale=converted.scale,
        )
        combined = combine(scope.errors, parts, references)
        variance = combined.variance(
            scope.errors, places.level[first_point], scope.kinship.of_point[first_point]
        )
        columns = {
            "row": labs.first,
            "d": combined.d,
            "u_d": np.sqrt(variance),
            "x_ref": combined.x_ref,
            "linking": np.bincount(labs.group, self.linking[labs.rows]) > 0,
        }
        self._combined.append(pl.DataFrame(columns).filter(pl.col("d").is_finite()))
        return _Generation(labs, combined)

    def combined(self) -> pl.DataFrame:
        """The numbers behind `family_equivalence`."""
        return pl.concat(self._combined or [empty(COMBINED)], rechunk=True)

    def members(self) -> pl.DataFrame:
        """The table `family_members`."""
        scope, kinship = self.scope, self.scope.kinship
        rows = np.flatnonzero(self.linking)
        labs = scope.places.labs_by(scope.places.comparison_of_row[rows], rows)
        n_linked = np.bincount(kinship.of_point, scope.assessed).astype(np.int32) * kinship.linked
        members = np.flatnonzero(kinship.member).tolist()
        options = [kinship.options[member] for member in members]
        table = pl.DataFrame(
            {
                "comparison": [kinship.names[member] for member in members],
                "family": [kinship.family[member] for member in members],
                "parent": [each.linked_to for each in options],
                "link_scale": [each.linked_to and each.link_scale for each in options],
                "generation": pl.Series(kinship.generation[members]).replace(BROKEN, None),
                "owner": members,
                "n_linked": n_linked[members],
            }
        ).hstack(reason_columns([kinship.reason(member) for member in members]))
        table = table.join(labs, on="owner", how="left", maintain_order="left")
        return table.with_columns(linking_labs=pl.col("labs").fill_null([]))


def _point_terms(scope: Scope, points: Bools) -> list[Terms]:
    """A point that was fitted by itself enters with its weights, and an independent term for the rest."""
    model, weight, variance = scope.model, scope.fitted.results.weight, scope.fitted.points.variance
    unexplained = np.zeros(len(points))
    for block in model.blocks(points):
        weights = weight[block.rows]
        explained = total(weights * model.whole(block, model.own(block)).times_covariance(weights))
        unexplained[block.points] = variance[block.points] - explained
    rows = np.flatnonzero(points[scope.batch.point_of] & (weight != 0))
    at = np.flatnonzero(points & (unexplained > _EXPLAINED * variance))
    return [
        Terms(scope.batch.point_of[rows], rows, weight[rows]),
        Terms(at, len(weight) + at, np.sqrt(unexplained[at])),
    ]


def _as_forms(scope: Scope, terms: list[Terms]) -> Forms:
    """A form for every point of the batch."""
    points = np.concatenate([each.point for each in terms])
    columns = np.concatenate([each.column for each in terms])
    coefficients = np.concatenate([each.coefficient for each in terms])
    shape = len(scope.batch.sizes), scope.errors.width
    return sparse.csr_array((coefficients, (points, columns)), shape=shape)
