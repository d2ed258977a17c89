"""From a flat table of results to dense blocks of points with the same number of results."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.stats.points import Bools, Floats, Ints, outer, slices, with_diagonal


@dataclass(frozen=True)
class Block:
    points: Ints
    rows: Ints  # (points, results), column-major, as is whatever it gathers
    covariance: Floats | None  # of the labs' own uncertainties


class BatchArrays:
    """The arrays of a batch's results, which are sorted by point and lab."""

    def __init__(self, results: pl.DataFrame, covariances: pl.DataFrame) -> None:
        self.results = results
        self._stated = covariances
        self._arrays: dict[str, Floats] = {}
        self.point_of: Ints = results["point_index"].to_numpy().astype(np.intp)
        self.sizes: Ints = np.bincount(self.point_of)
        self.starts: Ints = np.cumsum(self.sizes) - self.sizes

    def __getitem__(self, column: str) -> Floats:
        """A column of numbers, with NaN for NULL."""
        if column not in self._arrays:
            self._arrays[column] = self.results[column].to_numpy()
        return self._arrays[column]

    def states(self, column: str) -> bool:
        """Whether any result has a value in the column."""
        return self.results[column].null_count() < self.results.height

    @cached_property
    def points(self) -> pl.DataFrame:
        return self.results.select("comparison", "artefact", "condition", "point", "point_index")[self.starts]

    @cached_property
    def correlated(self) -> Bools:
        """The points at which any two results may be correlated."""
        sharing: Bools = np.bincount(self.point_of, self["u_common"] > 0) > 1
        return sharing | self.in_correlations_table

    @cached_property
    def in_correlations_table(self) -> Bools:
        return np.bincount(self._stated["point_index"].to_numpy(), minlength=len(self.sizes)) > 0

    @cached_property
    def _source(self) -> Ints:
        return self.results["common_source"].fill_null("").rank("dense").to_numpy()

    def blocks(self, wanted: Bools, also_correlated: Bools | bool = False) -> Iterator[Block]:
        kind = 2 * self.sizes + (self.correlated | also_correlated)
        chosen = np.flatnonzero(wanted)
        chosen = chosen[np.argsort(kind[chosen], kind="stable")]
        for group in np.split(chosen, np.flatnonzero(np.diff(kind[chosen])) + 1) if len(chosen) else []:
            n, correlated = divmod(int(kind[group[0]]), 2)
            for part in slices(len(group), n * n // 4 if correlated else n, 50_000):
                points = group[part]
                rows = (self.starts[points] + np.arange(n)[:, None]).T
                yield Block(points, rows, self._covariance(points, rows) if correlated else None)

    def _covariance(self, points: Ints, rows: Ints) -> Floats:
        source = self._source[rows]
        shared = outer(np.nan_to_num(self["u_common"][rows])) * (source[:, :, None] == source[:, None, :])
        covariance = with_diagonal(shared, self["u"][rows] ** 2)
        if self._stated.height:
            owner, first, second, stated = (column.to_numpy() for column in self._stated)
            mine = np.flatnonzero(np.isin(owner, points))
            at, start = np.searchsorted(points, owner[mine]), self.starts[owner[mine]]
            i, j = first[mine] - start, second[mine] - start
            covariance[at, i, j] = covariance[at, j, i] = stated[mine]
        return covariance
