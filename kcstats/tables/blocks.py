"""A batch's table of results as arrays, and as dense blocks of points with the same number of results."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.stats.linear.covariance import Errors, StatedPairs
from kcstats.stats.linear.indexing import sum_by
from kcstats.stats.points import Bools, Floats, Ints, slices
from kcstats.tables.inputs import WITHDRAWN

# Blocks of these sizes fit the processor's cache.
_RESULTS_IN_BLOCK = 50_000
_COVARIANCES_IN_BLOCK = 200_000


@dataclass(frozen=True)
class Block:
    """Points that have the same number of results."""

    points: Ints
    rows: Ints  # (points, results), stored column by column, because sums over short rows are then fastest
    covariance: Floats | None  # of the labs' own uncertainties; None if the results are independent


class BatchArrays:
    """The arrays of a batch's results, which are sorted by point and then by lab."""

    def __init__(self, results: pl.DataFrame, covariances: pl.DataFrame) -> None:
        self.results = results
        self._covariances = covariances
        self._arrays: dict[str, Floats] = {}
        self.point_of: Ints = results["point_index"].to_numpy().astype(np.intp)  # for each result
        self.sizes: Ints = np.bincount(self.point_of)  # the number of results at each point
        self.starts: Ints = np.cumsum(self.sizes) - self.sizes  # the first result of each point

    def __getitem__(self, column: str) -> Floats:
        """Return a column of numbers, with NaN for NULL."""
        if column not in self._arrays:
            self._arrays[column] = self.results[column].to_numpy()
        return self._arrays[column]

    def states(self, column: str) -> bool:
        """Return whether any result has a value in the column."""
        return self.results[column].null_count() < self.results.height

    def rows_of(self, points: Bools) -> Ints:
        """Return the numbers of the results at the chosen points."""
        return np.flatnonzero(points[self.point_of])

    def points_in(self, companion: pl.DataFrame) -> Bools:
        """Return whether a companion table has a row for each point."""
        return np.bincount(companion["point_index"].to_numpy(), minlength=len(self.sizes)) > 0

    @cached_property
    def units(self) -> pl.Series:
        """The unit of each point."""
        return self.results["unit"].gather(self.starts)

    @cached_property
    def points(self) -> pl.DataFrame:
        """The labels of each point."""
        return self.results.select("comparison", "artefact", "condition", "point", "point_index")[self.starts]

    @cached_property
    def comparison_of_point(self) -> Ints:
        """The number of each point's comparison, counted from 0."""
        numbers: Ints = self.points["comparison"].rle_id().to_numpy().astype(np.intp)
        return numbers

    @cached_property
    def withdrawn(self) -> Bools:
        """Whether each result is withdrawn."""
        return (self.results["standing"] == WITHDRAWN).to_numpy()

    @cached_property
    def in_correlations_table(self) -> Bools:
        """Whether the correlations table states a pair at each point."""
        return self.points_in(self._covariances)

    @cached_property
    def correlated(self) -> Bools:
        """Whether any two results of each point may be correlated."""
        n_with_common_part = sum_by(self.point_of, self["u_common"] > 0)
        return (n_with_common_part > 1) | self.in_correlations_table

    @cached_property
    def errors(self) -> Errors:
        """The labs' own errors. What the transfer standard adds to them depends on the scenario."""
        stated = self._covariances
        return Errors(
            variance=self["u"] ** 2,
            transfer_variance=np.zeros(self.results.height),
            common=np.nan_to_num(self["u_common"]),
            source=self._sources(),
            drift=np.zeros(self.results.height),
            point=self.point_of,
            stated=StatedPairs(
                stated["row"].to_numpy(), stated["other_row"].to_numpy(), stated["covariance"].to_numpy()
            ),
        )

    def blocks(self, wanted: Bools, also_correlated: Bools | bool = False) -> Iterator[Block]:
        """Yield the wanted points in blocks. Correlated points get blocks of their own, with matrices."""
        correlated = self.correlated | also_correlated
        for points, size in self._by_size(wanted & ~correlated):
            for part in slices(len(points), size, _RESULTS_IN_BLOCK):
                yield Block(points[part], self._rows(points[part], size), None)
        for points, size in self._by_size(wanted & correlated):
            for part in slices(len(points), size * size, _COVARIANCES_IN_BLOCK):
                rows = self._rows(points[part], size)
                yield Block(points[part], rows, self.errors.own_covariance(rows))

    def _by_size(self, chosen: Bools) -> Iterator[tuple[Ints, int]]:
        """Yield the chosen points that have each number of results, with that number."""
        points = np.flatnonzero(chosen)
        sizes = self.sizes[points]
        for size in np.unique(sizes).tolist():
            yield points[sizes == size], size

    def _rows(self, points: Ints, size: int) -> Ints:
        rows: Ints = (self.starts[points] + np.arange(size)[:, None]).T
        return rows

    def _sources(self) -> Ints:
        """Return a number for each result's common source.

        A named source is the same in all comparisons. The blank one is a different source in each.
        """
        blank_source: Ints = -1 - self.comparison_of_point[self.point_of]
        if not self.states("common_source"):
            return blank_source
        names = self.results["common_source"].fill_null("")
        return np.where((names == "").to_numpy(), blank_source, names.rank("dense").to_numpy())
