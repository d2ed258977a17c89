"""Reference curves: each point's abscissa, the fit of each curve, and the tables that describe it."""

import numpy as np
import polars as pl

from kcstats.analysis.families.context import Context
from kcstats.analysis.families.groups import (
    Groups,
    blocks_of_groups,
    centred_values,
    mark_weakened,
    record_fit,
)
from kcstats.analysis.families.matching import conversions, labels_of
from kcstats.messages.analysis import NoReference
from kcstats.stats.linear.curves import CurveFit, Range, fit_curve, has_enough_abscissae, is_beyond_other_labs
from kcstats.stats.linear.designs import CurveDesign
from kcstats.stats.linear.indexing import any_by, first_places, numbered
from kcstats.stats.linear.sums import Terms
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, diagonal, matvec
from kcstats.tables.families import CURVE_STEPS

_SAME_NOMINAL = 1e-12  # Nominal values may differ by this share, because converting a unit rounds them.


class CurveFitter:
    """The fit of a curve to the `wanted` points of each artefact and condition. All have the same options."""

    def __init__(self, context: Context, wanted: Bools, design: CurveDesign, options: Options) -> None:
        self._context = context
        self._wanted = wanted
        self._design = design
        self._options = options
        self._is_log = options.curve_scale == "log"
        self._grids: list[pl.DataFrame] = []  # the rows of `curves` that lie between the points
        self.coefficients: list[pl.DataFrame] = []  # the rows of `curve_coefficients`
        self._group = context.matching.groups_across(design.across)
        self._abscissa = _abscissae(context, wanted, self._group)
        # t is the abscissa on the scale of the curve.
        self._t = np.log(self._abscissa) if self._is_log else self._abscissa.copy()
        if options.degree == 0 and not options.intercept:
            context.points.refuse(wanted, Outcome.NOT_FINITE, NoReference.CURVE_WITHOUT_TERMS())
        if options.degree == 0:  # A constant needs no abscissa.
            has_abscissae = any_by(self._group, ~np.isnan(self._abscissa))
            self._t[~has_abscissae[self._group]] = 0
        context.points.refuse(wanted & ~np.isfinite(self._t), Outcome.NO_ABSCISSA)
        # A curve on a log scale was never meant to reach 0, so it loses nothing with that point.
        mark_weakened(context, wanted & (self._abscissa != 0), self._group)

    def fit(self, chunk: Bools) -> list[Terms]:
        """Fit the curves in a chunk of points, and return the weights h that the links will need."""
        points = self._context.points
        weights_of_references = []
        for groups in blocks_of_groups(self._context, self._wanted & chunk, self._group):
            has_enough = has_enough_abscissae(self._t[groups.points], groups.included, self._options)
            points.refuse(groups.points[~groups.included.any(axis=1)].ravel(), Outcome.NONE_INCLUDED)
            points.refuse(groups.points[~has_enough].ravel(), Outcome.TOO_FEW_ABSCISSAE)
            if has_enough.any():
                weights_of_references.append(self._fit_groups(groups.take(has_enough)))
        return weights_of_references

    def table(self) -> pl.DataFrame:
        """Return the rows of `curves`, once all chunks are fitted."""
        found, assessed = self._context.points, self._context.points.assessed
        is_shown = assessed | (found.outcome == Outcome.OUTSIDE_CURVE)
        points = np.flatnonzero(self._wanted & np.isfinite(self._abscissa) & is_shown)
        at_points = self._rows_of_table(
            points,
            abscissa=self._abscissa[points],
            x_ref=np.where(assessed, found.x_ref, np.nan)[points],
            u_ref=np.where(assessed, np.sqrt(found.variance), np.nan)[points],
        )
        return pl.concat([*self._grids, at_points])

    def _fit_groups(self, groups: Groups) -> Terms:
        """Fit and store some curves of the same shape, and return their weights h."""
        context, rows, points = self._context, groups.rows, groups.points
        t = self._t[points]
        # The term that u_t adds counts as a u_ts. So a scenario that ignores u_ts ignores u_t too.
        stated_u_t = np.where(context.model.with_transfer[points], context.batch["u_abscissa"][rows], np.nan)
        u_t = np.nan_to_num(stated_u_t / self._abscissa[points] if self._is_log else stated_u_t)
        # Only a curve with an intercept stays the same if a constant is subtracted from its values.
        constant = np.full((*rows.shape, 1), float(self._options.intercept))
        x, centre = centred_values(context, groups, design=constant)
        curve = fit_curve(x, t, u_t, groups.covariance, groups.included, self._design, self._options)

        weights_of_references = record_fit(context, groups, centre, curve.fit)
        context.refuse_each(points, curve.outcome)
        is_widened = ~np.isnan(stated_u_t) & (curve.outcome == 0)
        self._add_to_transfer(rows[is_widened], (curve.added_u / groups.scale)[is_widened])
        outcomes = context.results.outcome
        labs = context.matching.lab[rows]
        is_beyond = is_beyond_other_labs(t, groups.included, labs, self._options.intercept)
        outcomes[rows[is_beyond & (outcomes[rows] == 0)]] = Outcome.BEYOND_OTHERS
        centre_of_curve = centre[:, :1]
        self._grids.append(self._grid(points, centre_of_curve, curve))
        self.coefficients.append(self._coefficients(points[:, 0], centre_of_curve, curve))
        return weights_of_references

    def _coefficients(self, first_points: Ints, centre: Floats, curve: CurveFit) -> pl.DataFrame:
        """Return the rows of `curve_coefficients`, for the curves whose fit has succeeded."""
        coefficients, covariance = curve.polynomial(centre, self._options)
        fitted = np.isfinite(coefficients).all(axis=1)
        n_powers = coefficients.shape[1]
        return self._rows_of_table(
            np.repeat(first_points[fitted], n_powers),
            power=np.tile(np.arange(n_powers), np.count_nonzero(fitted)),
            coefficient=coefficients[fitted].ravel(),
            u=np.sqrt(diagonal(covariance))[fitted].ravel(),
            covariances=pl.Series(covariance[fitted].reshape(-1, n_powers)).cast(pl.List(pl.Float64)),
        )

    def _add_to_transfer(self, rows: Ints, added_u: Floats) -> None:
        """Add what the uncertain abscissae contribute to u_ts, for the criteria and for later links."""
        results = self._context.results
        results.u_ts[rows] = np.hypot(np.nan_to_num(results.u_ts[rows]), added_u)
        results.u_x[rows] = np.hypot(results.u_x[rows], added_u)
        self._context.errors.transfer_variance[rows] += added_u**2

    def _grid(self, points: Ints, centre: Floats, curve: CurveFit) -> pl.DataFrame:
        """Return the rows of `curves` at evenly spaced abscissae, for the curves that can be drawn."""
        drawn = curve.settled & np.isfinite(self._abscissa[points[:, 0]])
        reached = Range.of(self._t[points], ~curve.outside)
        t = reached.low + (reached.high - reached.low) * np.linspace(0, 1, CURVE_STEPS + 1)
        design = self._design.matrix(curve.range.scaled(t), self._options)
        abscissa = np.exp(t) if self._is_log else t
        x_ref = centre + matvec(design, curve.fit.coefficients)
        u_ref = np.sqrt(curve.fit.variance_at(design))
        return self._rows_of_table(
            np.repeat(points[drawn, 0], CURVE_STEPS + 1),
            point=pl.lit(None, dtype=pl.String),
            abscissa=abscissa[drawn].ravel(),
            x_ref=x_ref[drawn].ravel(),
            u_ref=u_ref[drawn].ravel(),
        )

    def _rows_of_table(self, points: Ints, **columns: Floats | Ints | pl.Series | pl.Expr) -> pl.DataFrame:
        """Return rows about curves that take their labels and their unit from these points."""
        batch = self._context.batch
        return batch.points[points].with_columns(
            unit=batch.units.gather(points),
            curve_scale=pl.lit(self._options.curve_scale),
            degree=pl.lit(self._options.degree),
            **columns,
        )


def _abscissae(context: Context, wanted: Bools, group: Ints) -> Floats:
    """Return the abscissa of each wanted point, or NaN.

    A curve takes all its abscissae from the column `abscissa`, or all from the nominal values.
    """
    stated = context.batch["abscissa"][context.batch.starts]
    states_any = any_by(group, wanted & ~np.isnan(stated))
    abscissa = np.where(states_any[group], stated, _nominal_values(context, wanted, group))
    return np.where(wanted, abscissa, np.nan)


def _nominal_values(context: Context, wanted: Bools, group: Ints) -> Floats:
    """Return each wanted point's nominal value in the first unit of its curve, or NaN if it has several."""
    batch = context.batch
    rows = batch.rows_of(wanted)
    rows = rows[~np.isnan(batch["nominal"][rows])]
    units = labels_of(batch.results["nominal_unit"].gather(rows))
    curve = numbered(group[batch.point_of[rows]])
    converted = conversions(units.texts, units.number, units.number[first_places(curve)][curve])
    nominal = np.full(len(batch.point_of), np.nan)
    nominal[rows] = batch["nominal"][rows] * converted.scale + converted.offset
    lowest = np.fmin.reduceat(nominal, batch.starts)
    highest = np.fmax.reduceat(nominal, batch.starts)
    return np.where(highest - lowest <= _SAME_NOMINAL * np.abs(lowest), lowest, np.nan)
