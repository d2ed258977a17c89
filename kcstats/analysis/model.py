"""The values and the covariance V that a scenario gives a batch's results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from kcstats.blocks import Block, Layout
from kcstats.frames import conform, days
from kcstats.options import Options, Outcome
from kcstats.stats import transfer
from kcstats.stats.points import Bools, Floats, Ints, Points, outer, with_diagonal
from kcstats.tables.outcomes import DRIFT


class Model:
    """`options[choice]` are each point's options."""

    def __init__(self, layout: Layout, pilot: pl.DataFrame, options: Sequence[Options], choice: Ints) -> None:
        self.layout, self.options, self.choice = layout, options, choice
        ignored = np.array([each.ignore_transfer for each in options])[choice]
        self.student_t = np.array([each.student_t for each in options])[choice]
        self.outcome = np.zeros(len(choice), dtype=np.uint8)
        self.sloped = np.zeros(len(choice), dtype=bool)  # points corrected for linear drift
        self.u_ts = (
            np.where(ignored[layout.point_of], np.nan, layout["u_ts"]) if ignored.any() else layout["u_ts"]
        )
        self.shift: Floats | None = None  # the drift correction
        self.lever: Floats | None = None  # each result's share of the slope's uncertainty
        self.drift = conform(DRIFT, pl.DataFrame())
        if pilot.height:
            self._add_drift(pilot, ignored)
        self.transfer_variance = np.nan_to_num(self.u_ts) ** 2
        self.variance = layout["u"] ** 2 + self.transfer_variance
        if self.lever is not None:
            self.variance += self.lever**2

    def _add_drift(self, pilot: pl.DataFrame, ignored: Bools) -> None:
        layout, labels = self.layout, pilot["point_index"].to_numpy()
        points = np.unique(labels)
        times = pilot.select(days(pl.col("date"))).to_series().to_numpy()
        fitted = transfer.drift(pilot["value"].to_numpy(), times=times, points=labels)
        mode = np.where(
            ignored[points], "none", np.array([each.drift for each in self.options])[self.choice[points]]
        )
        linear = mode == "linear"
        u_drift = np.select([linear, mode == "random"], [fitted.u_residual, fitted.u_random], np.nan)

        def per_result(values: Floats) -> Floats:
            spread = np.full(len(self.choice), np.nan)
            spread[points] = values
            return spread[layout.point_of]

        added = per_result(u_drift)
        self.u_ts = np.where(np.isnan(added), self.u_ts, np.hypot(np.nan_to_num(self.u_ts), added))
        slope, u_slope, mean_time = (
            np.where(linear, v, np.nan) for v in (fitted.slope, fitted.u_slope, fitted.mean_time)
        )
        if linear.any():
            elapsed = layout.results.select(days(pl.col("date"))).to_series().to_numpy() - per_result(
                mean_time
            )
            shift, lever = per_result(slope) * elapsed, per_result(u_slope) * elapsed
            self.sloped[points[linear]] = True
            undated = np.bincount(layout.point_of, ~np.isfinite(shift + lever)) > 0
            self.outcome[self.sloped & undated] = Outcome.NO_DRIFT_LINE
            self.sloped &= ~undated
            self.shift, self.lever = (np.where(self.sloped[layout.point_of], v, 0) for v in (shift, lever))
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
        self.drift = layout.points[points].hstack(pl.DataFrame(found))

    def fingerprint(self) -> int:
        """Equal for two scenarios whose pair statistics are equal."""
        arrays = self.variance, self.shift, self.outcome, self.student_t
        return hash(tuple(None if array is None else array.tobytes() for array in arrays))

    def own(self, block: Block) -> Points:
        """The labs' own uncertainties, without the transfer standard."""
        x = self.layout["value"][block.rows]
        return Points(x, self.layout["u"][block.rows] ** 2, np.ones_like(x, dtype=bool), block.covariance)

    def whole(self, block: Block, own: Points) -> Points:
        variance, covariance, x = self.variance[block.rows], block.covariance, own.x
        if self.shift is not None:
            x = x - self.shift[block.rows]
        if covariance is not None:
            shared = covariance if self.lever is None else covariance + outer(self.lever[block.rows])
            covariance = with_diagonal(shared, variance)
        return replace(own, x=x, variance=variance, covariance=covariance)

    def dof(self, block: Block) -> Floats:
        return np.nan_to_num(self.layout["dof"][block.rows], nan=np.inf)
