"""The NIST Decision Tree: three tests of the included results choose one of five methods."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from kcstats.stats.consensus import bootstrap, hierarchical
from kcstats.stats.consensus.one_point import BlockFit, OnePoint, Solver, middle
from kcstats.stats.options import ON_THRESHOLD, Options
from kcstats.stats.points import Floats, Points, slices
from kcstats.stats.reference import Fit, Given, TreePath, consistency_test, least_squares

HOMOGENEITY_LEVEL = 0.10
SYMMETRY_LEVEL = 0.01
NORMALITY_LEVEL = 0.05

LEAVES: dict[str, Solver] = {
    "dersimonian_laird": bootstrap.RandomEffectsLeaf,
    "weighted_median": bootstrap.WeightedMedian,
    "hierarchical_gauss": hierarchical.gauss,
    "hierarchical_laplace": hierarchical.laplace,
    "hierarchical_skew": hierarchical.skew_student,
}
_MOST_TO_ENUMERATE = 13  # results whose every choice of signs is tried
_SIGN_DRAWS = 10_000


def rejects(p_value: float | None, level: float) -> bool:
    """A test that could not be computed does not reject."""
    return p_value is not None and bool(p_value < level * (1 - ON_THRESHOLD))


def leaf(p_homogeneous: float | None, p_symmetry: float | None, p_normal: float | None) -> str:
    """The method to which the three p-values lead."""
    normal = not rejects(p_normal, NORMALITY_LEVEL)
    if not rejects(p_homogeneous, HOMOGENEITY_LEVEL):
        return "dersimonian_laird" if normal else "weighted_median"
    if rejects(p_symmetry, SYMMETRY_LEVEL):
        return "hierarchical_skew"
    return "hierarchical_gauss" if normal else "hierarchical_laplace"


def decision_tree(points: Points, options: Options, given: Given) -> Fit:
    """Each point under the method of its own leaf."""
    p_homogeneous = consistency_test(points, least_squares(points)).p_value
    p_symmetry, p_normal = np.full((2, len(points.x)), np.nan)
    leaves = np.full(len(points.x), options.reference, dtype=object)
    block = BlockFit(points, options, given)
    for row, point in block.each_point():
        p_symmetry[row], p_normal[row] = _symmetry_test(point.inside), _normality_test(point.inside)
        leaves[row] = leaf(p_homogeneous[row], p_symmetry[row], p_normal[row])
        block.solve(row, point, LEAVES[leaves[row]])
    return replace(block.fit(), path=TreePath(leaves, p_symmetry, p_normal))


def _normality_test(point: OnePoint) -> float:
    """Shapiro and Wilk's p-value for (x − median)/u."""
    from scipy.stats import shapiro  # slow to import, and few runs need it

    z = (point.x - middle(point.x)) / point.u
    return float(shapiro(z / np.ptp(z)).pvalue) if np.ptp(z) > 0 else np.nan


def _symmetry_test(point: OnePoint) -> float:
    """The share of the choices of signs for x − mean that leave the values at least as skew as they are."""
    n, centred = len(point.x), np.sort(point.x - point.x.mean())
    if np.ptp(point.x) == 0:
        return np.nan
    observed = _skewness(centred[None])[0] * (1 - ON_THRESHOLD) - 1e-12
    if n <= _MOST_TO_ENUMERATE:
        return float(np.mean(_skewness(centred * _half_of_all_signs(n)) >= observed))
    random = np.random.default_rng([point.seed, 1])  # another stream than the bootstrap's
    as_skew = 0
    for some in slices(_SIGN_DRAWS, n, 500_000):
        signs = 1 - 2 * random.integers(2, size=(some.stop - some.start, n), dtype=np.int8)
        as_skew += int(np.count_nonzero(_skewness(centred * signs) >= observed))
    return as_skew / _SIGN_DRAWS


@lru_cache
def _half_of_all_signs(n: int) -> Floats:
    """Those that keep the last sign. Turning all the signs changes no skewness."""
    turned = (np.arange(2 ** (n - 1))[:, None] >> np.arange(n)) & 1
    return 1.0 - 2 * turned


def _skewness(values: Floats) -> Floats:
    """|mean − median| over the mean of |x − median|, for each row. It is 0 where the values are equal."""
    ranked, n = np.sort(values, axis=1), values.shape[1]
    from_median = ranked - (ranked[:, [(n - 1) // 2]] + ranked[:, [n // 2]]) / 2
    spread = np.abs(from_median).sum(axis=1)
    differ = spread > ON_THRESHOLD * np.abs(ranked[:, 0])
    return np.where(differ, np.abs(from_median.sum(axis=1)) / spread, 0)
