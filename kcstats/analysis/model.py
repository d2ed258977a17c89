"""The values and uncertainties that one scenario gives the results of a batch.

The results are taken as they were read. The scenario then decides whether u_ts counts, and how the drift in
the pilot's calibrations is treated.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.analysis.declared import PointOptions
from kcstats.stats import transfer
from kcstats.stats.linear.covariance import Errors
from kcstats.stats.linear.indexing import any_by
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Points
from kcstats.tables.blocks import BatchArrays, Block
from kcstats.tables.frames import days, empty
from kcstats.tables.outcomes import DRIFT

_SECONDS_A_DAY = 86400


class Model:
    """What the fits of one scenario start from.

    `values` and `given_x_ref` are counted from each point's `origin`. The origin is 0, unless a number at
    that point was typed with more digits than a float holds.
    """

    def __init__(
        self, batch: BatchArrays, given: pl.DataFrame, pilot: pl.DataFrame, options: PointOptions
    ) -> None:
        self.batch, self.options = batch, options
        n_points = len(batch.sizes)
        n_results = len(batch.point_of)

        # One entry for each point:
        self.origin = _origins(batch, given, pilot)
        self.given_x_ref = np.full(n_points, np.nan)
        self.given_u_ref = np.full(n_points, np.nan)
        self.given_x_ref[given["point_index"].to_numpy()] = _from_origin(given, "x_ref", self.origin)
        self.given_u_ref[given["point_index"].to_numpy()] = given["u_ref"].to_numpy()
        self.with_transfer: Bools = options.each(lambda each: not each.ignore_transfer)
        self.outcome = np.zeros(n_points, dtype=np.uint8)  # 0, or why no method can fit the point
        is_curve_of_star = options.each(lambda each: each.against is not None and each.reference == "curve")
        self.outcome[is_curve_of_star] = Outcome.CURVE_OF_STAR
        self.has_linear_drift = np.zeros(n_points, dtype=bool)
        self.u_drift = np.zeros(n_points)  # what the pilot's calibrations add to u_ts

        # One entry for each result:
        self.values = _from_origin(batch.results, "value", self.origin)
        self.u_ts = np.where(self.with_transfer[batch.point_of], batch["u_ts"], np.nan)
        self.drift_correction = np.zeros(n_results)  # to be subtracted from the value
        self.u_correction = np.zeros(n_results)  # its uncertainty, with the sign of the time elapsed

        self.drift_table = self._add_drift(pilot) if pilot.height else empty(DRIFT)
        self.transfer_variance = np.nan_to_num(self.u_ts) ** 2
        self.variance = batch["u"] ** 2 + self.transfer_variance + self.u_correction**2

    @cached_property
    def errors(self) -> Errors:
        """The errors from which V is built, with the transfer standard of this scenario."""
        return replace(self.batch.errors, transfer_variance=self.transfer_variance, drift=self.u_correction)

    def blocks(self, wanted: Bools) -> Iterator[Block]:
        """Yield the wanted points in blocks. The results of a point with linear drift are correlated."""
        return self.batch.blocks(wanted, also_correlated=self.has_linear_drift)

    def without_transfer(self, block: Block) -> Points:
        """Return the results of a block with the labs' own uncertainties alone."""
        x = self.values[block.rows]
        variance = self.batch["u"][block.rows] ** 2
        return Points(x, variance, np.ones_like(x, dtype=bool), block.covariance)

    def with_transfer_added(self, block: Block, own: Points) -> Points:
        """Return the results `own` of a block, with the transfer standard's uncertainty and drift."""
        points = replace(own, variance=self.variance[block.rows])
        if block.covariance is None:
            return points
        x = own.x - self.drift_correction[block.rows]
        return replace(points, x=x, covariance=self.errors.covariance(block.covariance, block.rows))

    def dof(self, block: Block) -> Floats:
        """Return the degrees of freedom of each u in a block. They are infinite where none are stated."""
        return np.nan_to_num(self.batch["dof"][block.rows], nan=np.inf)

    def _add_drift(self, pilot: pl.DataFrame) -> pl.DataFrame:
        """Add the drift of the pilot's calibrations to the results, and return the table `drift`."""
        pilot_points = pilot["point_index"].to_numpy()
        points = np.unique(pilot_points)
        values = _from_origin(pilot, "value", self.origin)
        fit = transfer.drift(values, times=_days_of(pilot), points=pilot_points)
        kind = np.where(self.with_transfer, self.options.each(lambda each: each.drift), "none")[points]
        linear = kind == "linear"
        u_drift = np.select([linear, kind == "random"], [fit.u_residual, fit.u_random], np.nan)
        slope = np.where(linear, fit.slope, np.nan)
        u_slope = np.where(linear, fit.u_slope, np.nan)
        mean_time = np.where(linear, fit.mean_time, np.nan)

        def at_results(of_points: Floats) -> Floats:
            of_all_points = np.full(len(self.origin), np.nan)
            of_all_points[points] = of_points
            return of_all_points[self.batch.point_of]

        self.u_drift[points] = np.nan_to_num(u_drift)
        added = at_results(u_drift)
        with_drift = np.hypot(np.nan_to_num(self.u_ts), added)
        self.u_ts = np.where(np.isnan(added), self.u_ts, with_drift)
        if linear.any():
            elapsed = _days_of(self.batch.results) - at_results(mean_time)
            self.has_linear_drift[points[linear]] = True
            self._correct_for_drift(at_results(slope) * elapsed, at_results(u_slope) * elapsed)

        columns = {
            "model": kind,
            "n": fit.n,
            "u_drift": u_drift,
            "slope": slope,
            "u_slope": u_slope,
            "mean_date": _dates_of(mean_time),
            "mean_value": self.origin[points] + np.bincount(pilot_points, values)[points] / fit.n,
        }
        return self.batch.points[points].hstack(pl.DataFrame(columns))

    def _correct_for_drift(self, correction: Floats, u_correction: Floats) -> None:
        """Keep the corrections at the points with linear drift, or refuse a point that lacks one."""
        lacks_correction = any_by(self.batch.point_of, ~np.isfinite(correction + u_correction))
        self.outcome[self.has_linear_drift & lacks_correction] = Outcome.NO_DRIFT_LINE
        self.has_linear_drift &= ~lacks_correction
        is_corrected = self.has_linear_drift[self.batch.point_of]
        self.drift_correction = np.where(is_corrected, correction, 0)
        self.u_correction = np.where(is_corrected, u_correction, 0)


def _days_of(frame: pl.DataFrame) -> Floats:
    """Return the column `date` in days since 1970, with NaN for a date that is missing or unreadable."""
    found: Floats = frame.select(days(pl.col("date"))).to_series().to_numpy()
    return found


def _dates_of(times: Floats) -> pl.Series:
    """Return days since 1970 as ISO dates, with the time of day unless that is midnight."""
    seconds = pl.Series(np.round(times * _SECONDS_A_DAY)).fill_nan(None).cast(pl.Int64)
    return pl.from_epoch(seconds).dt.to_string("%Y-%m-%d %H:%M:%S").str.strip_suffix(" 00:00:00")


def _origins(batch: BatchArrays, given: pl.DataFrame, pilot: pl.DataFrame) -> Floats:
    """Return the first value of each point at which a float lost typed digits, and 0 for the other points."""
    origin = np.zeros(len(batch.sizes))
    for frame, name in ((batch.results, "value"), (given, "x_ref"), (pilot, "value")):
        points = frame["point_index"].filter(frame[f"{name}_remainder"].is_not_null()).to_numpy()
        origin[points] = batch["value"][batch.starts[points]]
    return origin


def _from_origin(frame: pl.DataFrame, name: str, origin: Floats) -> Floats:
    """Return a column of values, each counted from the origin of its point.

    Floats that are close to each other subtract exactly. Adding the remainder then restores the last digits.
    """
    values: Floats = frame[name].to_numpy()
    remainder = frame[f"{name}_remainder"]
    if not origin.any() and remainder.null_count() == frame.height:
        return values
    rounded: Floats = values - origin[frame["point_index"].to_numpy()]
    lost: Floats = np.nan_to_num(remainder.to_numpy())
    return rounded + lost
