"""The values and the covariance V that a scenario gives a batch's results."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from kcstats.stats import transfer
from kcstats.stats.options import Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, outer, with_diagonal
from kcstats.tables.blocks import BatchArrays, Block
from kcstats.tables.frames import days, empty
from kcstats.tables.outcomes import DRIFT


class Model:
    """`options[choice]` are each point's options.

    `values` and `given_x_ref` count from each point's `origin`. That is 0 unless a number at the point was
    typed with more digits than a float holds.
    """

    def __init__(
        self,
        batch: BatchArrays,
        given: pl.DataFrame,
        pilot: pl.DataFrame,
        options: Sequence[Options],
        choice: Ints,
    ) -> None:
        self.batch, self.options, self.choice = batch, options, choice
        self.origin = _origins(batch, given, pilot)
        self.values = _from_origin(batch.results, "value", self.origin)
        self.given_x_ref, self.given_u_ref = np.full((2, len(choice)), np.nan)
        self.given_x_ref[given["point_index"].to_numpy()] = _from_origin(given, "x_ref", self.origin)
        self.given_u_ref[given["point_index"].to_numpy()] = given["u_ref"].to_numpy()
        ignored = np.array([each.ignore_transfer for each in options])[choice]
        self.student_t = np.array([each.student_t for each in options])[choice]
        self.outcome = np.zeros(len(choice), dtype=np.uint8)
        self.sloped = np.zeros(len(choice), dtype=bool)  # points corrected for linear drift
        self.u_ts = (
            np.where(ignored[batch.point_of], np.nan, batch["u_ts"]) if ignored.any() else batch["u_ts"]
        )
        self.with_transfer = ~ignored
        self.u_drift = np.zeros(len(choice))  # what the pilot's calibrations add at each point
        self.shift: Floats | None = None  # the drift correction
        self.lever: Floats | None = None  # each result's share of the slope's uncertainty
        self.drift = empty(DRIFT)
        if pilot.height:
            self._add_drift(pilot, ignored)
        self.transfer_variance = np.nan_to_num(self.u_ts) ** 2
        self.variance = batch["u"] ** 2 + self.transfer_variance
        if self.lever is not None:
            self.variance += self.lever**2

    def _add_drift(self, pilot: pl.DataFrame, ignored: Bools) -> None:
        batch, labels = self.batch, pilot["point_index"].to_numpy()
        points = np.unique(labels)
        times = pilot.select(days(pl.col("date"))).to_series().to_numpy()
        fitted = transfer.drift(_from_origin(pilot, "value", self.origin), times=times, points=labels)
        mode = np.where(
            ignored[points], "none", np.array([each.drift for each in self.options])[self.choice[points]]
        )
        linear = mode == "linear"
        u_drift = np.select([linear, mode == "random"], [fitted.u_residual, fitted.u_random], np.nan)

        def per_result(values: Floats) -> Floats:
            spread = np.full(len(self.choice), np.nan)
            spread[points] = values
            return spread[batch.point_of]

        self.u_drift[points] = np.nan_to_num(u_drift)
        added = per_result(u_drift)
        self.u_ts = np.where(np.isnan(added), self.u_ts, np.hypot(np.nan_to_num(self.u_ts), added))
        slope, u_slope, mean_time = (
            np.where(linear, v, np.nan) for v in (fitted.slope, fitted.u_slope, fitted.mean_time)
        )
        if linear.any():
            elapsed = batch.results.select(days(pl.col("date"))).to_series().to_numpy() - per_result(
                mean_time
            )
            shift, lever = per_result(slope) * elapsed, per_result(u_slope) * elapsed
            self.sloped[points[linear]] = True
            undated = np.bincount(batch.point_of, ~np.isfinite(shift + lever)) > 0
            self.outcome[self.sloped & undated] = Outcome.NO_DRIFT_LINE
            self.sloped &= ~undated
            self.shift, self.lever = (np.where(self.sloped[batch.point_of], v, 0) for v in (shift, lever))
        seconds = pl.Series(np.round(mean_time * 86400)).fill_nan(None).cast(pl.Int64)
        mean_date = pl.from_epoch(seconds).dt.to_string("%Y-%m-%d %H:%M:%S").str.strip_suffix(" 00:00:00")
        found = {
            "model": mode,
            "n": fitted.n,
            "u_drift": u_drift,
            "slope": slope,
            "u_slope": u_slope,
            "mean_date": mean_date,
        }
        self.drift = batch.points[points].hstack(pl.DataFrame(found))

    def blocks(self, wanted: Bools) -> Iterator[Block]:
        """The wanted points, in dense blocks."""
        return self.batch.blocks(wanted, self.sloped)

    def own(self, block: Block) -> Points:
        """The labs' own uncertainties, without the transfer standard."""
        x = self.values[block.rows]
        return Points(x, self.batch["u"][block.rows] ** 2, np.ones_like(x, dtype=bool), block.covariance)

    def whole(self, block: Block, own: Points) -> Points:
        variance, covariance, x = self.variance[block.rows], block.covariance, own.x
        if self.shift is not None:
            x = x - self.shift[block.rows]
        if covariance is not None:
            shared = covariance if self.lever is None else covariance + outer(self.lever[block.rows])
            covariance = with_diagonal(shared, variance)
        return replace(own, x=x, variance=variance, covariance=covariance)

    def dof(self, block: Block) -> Floats:
        return np.nan_to_num(self.batch["dof"][block.rows], nan=np.inf)


def _origins(batch: BatchArrays, given: pl.DataFrame, pilot: pl.DataFrame) -> Floats:
    """The first value of each point at which a float lost digits, and 0 elsewhere."""
    origin = np.zeros(len(batch.sizes))
    for frame, name in ((batch.results, "value"), (given, "x_ref"), (pilot, "value")):
        points = frame["point_index"].filter(frame[f"{name}_remainder"].is_not_null()).to_numpy()
        origin[points] = batch["value"][batch.starts[points]]
    return origin


def _from_origin(frame: pl.DataFrame, name: str, origin: Floats) -> Floats:
    """Floats that are close subtract exactly, and the remainder then restores the last digits."""
    values: Floats = frame[name].to_numpy()
    remainder = frame[f"{name}_remainder"]
    if not origin.any() and remainder.null_count() == frame.height:
        return values
    rounded: Floats = values - origin[frame["point_index"].to_numpy()]
    lost: Floats = np.nan_to_num(remainder.to_numpy())
    return rounded + lost
