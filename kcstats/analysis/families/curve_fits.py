"""Reference curves: each point's abscissa, the fit of each group, and the table `curves`."""

import numpy as np
import polars as pl

from kcstats.analysis.families.group_fits import Groups, Terms, blocks_of, centred, record
from kcstats.analysis.families.places import conversions, first_with, labels_of, numbered
from kcstats.analysis.families.scope import Scope
from kcstats.stats.families.curves import CurveFit, beyond_others, count_places, fit_curve, powers, span_of
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, matvec
from kcstats.tables.families import CURVE_STEPS

_SAME_NOMINAL = 1e-12  # relatively; converting a unit rounds


class Curves:
    """Fits the wanted points together with those that share their artefact and condition."""

    def __init__(self, scope: Scope, wanted: Bools) -> None:
        self.scope, model = scope, scope.model
        self.terms: list[Terms] = []
        self._drawn: list[pl.DataFrame] = []
        self._degree = np.array([each.degree for each in model.options])[model.choice]
        self._log = np.array([each.curve_scale == "log" for each in model.options])[model.choice]
        artefact = labels_of(scope.batch.points["artefact"]).number
        group = numbered(
            scope.kinship.of_point, artefact, scope.places.condition, self._degree, self._log * 1
        )
        self._abscissa = _abscissae(scope, wanted, group)

        self._t = np.where(self._log, np.log(self._abscissa), self._abscissa)
        has_none = np.bincount(group, ~np.isnan(self._abscissa)) == 0
        self._t[(self._degree == 0) & has_none[group]] = 0  # a constant needs no abscissa
        scope.refuse(wanted & ~np.isfinite(self._t), Outcome.NO_ABSCISSA)
        scope.weaken_groups(wanted & (self._abscissa != 0), group)  # 0 was never on a log scale
        points = np.flatnonzero(wanted & scope.sound)
        group = numbered(group[points])
        for groups in blocks_of(scope, points, group, self._degree[points][first_with(group)] + 1):
            places = count_places(self._t[groups.points], groups.included)
            enough = places > self._degree[groups.points[:, 0]]
            scope.refuse(groups.points[places == 0], Outcome.NONE_INCLUDED)
            scope.refuse(groups.points[~enough], Outcome.TOO_FEW_ABSCISSAE)
            if enough.any():
                self._fit(groups.take(enough))
        self._draw_points(wanted)

    def _fit(self, groups: Groups) -> None:
        scope, rows, points = self.scope, groups.rows, groups.points
        t, degree = self._t[points], int(self._degree[points[0, 0]])
        # The term that u_t adds counts as a u_ts, so a scenario that ignores those ignores it too.
        stated = np.where(scope.model.with_transfer[points], scope.batch["u_abscissa"][rows], np.nan)
        u_t = np.nan_to_num(stated / np.where(self._log[points], self._abscissa[points], 1))
        x = centred(scope, groups, np.zeros_like(rows))
        curve = fit_curve(x.x, t, u_t, groups.covariance, groups.included, degree)

        self.terms.append(record(scope, groups, x, curve.fit))
        scope.fitted.points.outcome[points] = curve.outcome
        widened = ~np.isnan(stated) & (curve.outcome == 0)
        self._add_to_transfer(rows[widened], (curve.added / groups.scale)[widened])
        outcomes = scope.fitted.results.outcome
        beyond = beyond_others(t, groups.included, scope.places.lab[rows])
        outcomes[rows[beyond & (outcomes[rows] == 0)]] = Outcome.BEYOND_OTHERS
        self._draw_curves(points, x.centre[:, :1], curve)

    def _draw_curves(self, points: Ints, centre: Floats, curve: CurveFit) -> None:
        drawn = curve.settled & np.isfinite(self._abscissa[points[:, 0]])
        reached = span_of(self._t[points], ~curve.outside)
        grid = reached.low + (reached.high - reached.low) * np.linspace(0, 1, CURVE_STEPS + 1)
        design = powers(curve.span.mapped(grid), int(self._degree[points[0, 0]]))
        self._draw(
            np.repeat(points[drawn, 0], CURVE_STEPS + 1),
            point=pl.lit(None, dtype=pl.String),
            abscissa=np.where(self._log[points[:, :1]], np.exp(grid), grid)[drawn].ravel(),
            x_ref=(centre + matvec(design, curve.fit.coefficients))[drawn].ravel(),
            u_ref=np.sqrt(curve.fit.variance_at(design))[drawn].ravel(),
        )

    def _add_to_transfer(self, rows: Ints, added: Floats) -> None:
        results = self.scope.fitted.results
        results.u_ts[rows] = np.hypot(np.nan_to_num(results.u_ts[rows]), added)
        results.u_x[rows] = np.hypot(results.u_x[rows], added)
        self.scope.errors.transfer_variance[rows] += added**2

    def _draw_points(self, wanted: Bools) -> None:
        found, assessed = self.scope.fitted.points, self.scope.assessed
        placed = wanted & np.isfinite(self._abscissa)
        points = np.flatnonzero(placed & (assessed | (found.outcome == Outcome.OUTSIDE_CURVE)))
        self._draw(
            points,
            abscissa=self._abscissa[points],
            x_ref=np.where(assessed, found.x_ref, np.nan)[points],
            u_ref=np.where(assessed, np.sqrt(found.variance), np.nan)[points],
        )

    def _draw(self, points: Ints, **columns: Floats | pl.Expr) -> None:
        """Add rows to the table. They take their labels and unit from `points`."""
        batch = self.scope.batch
        self._drawn.append(
            batch.points[points].with_columns(
                unit=batch.results["unit"].gather(batch.starts[points]),
                curve_scale=pl.Series(["linear", "log"]).gather(self._log[points] * 1),
                degree=self._degree[points],
                **columns,
            )
        )

    def table(self) -> pl.DataFrame:
        return pl.concat(self._drawn).sort("comparison", "artefact", "condition", "abscissa", "point")


def _abscissae(scope: Scope, wanted: Bools, group: Ints) -> Floats:
    """Each wanted point's one number, or NaN. No curve takes some from `abscissa` and some from `nominal`."""
    batch = scope.batch
    stated = batch["abscissa"][batch.starts]
    rows = scope.places.rows_of(wanted)
    rows = rows[~np.isnan(batch["nominal"][rows])]
    unit = labels_of(batch.results["nominal_unit"].gather(rows))
    of_row = numbered(group[batch.point_of[rows]])
    converted = conversions(unit.texts, unit.number, unit.number[first_with(of_row)][of_row])
    nominal = np.full(len(batch.point_of), np.nan)
    nominal[rows] = batch["nominal"][rows] * converted.scale + converted.offset
    low, high = np.fmin.reduceat(nominal, batch.starts), np.fmax.reduceat(nominal, batch.starts)
    agreed = np.where(high - low <= _SAME_NOMINAL * np.abs(low), low, np.nan)
    states_any = np.bincount(group, wanted & ~np.isnan(stated)) > 0
    return np.where(wanted, np.where(states_any[group], stated, agreed), np.nan)
