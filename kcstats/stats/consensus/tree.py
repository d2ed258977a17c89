"""The NIST Decision Tree, and the distributions that a report draws of the methods at its leaves.

The tree tests the included results for homogeneity, symmetry and normality, and so chooses one of five
methods. Source: Possolo, Koepke, Newton and Winchester, Journal of Research of NIST 126 (2021) 126007.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.consensus import bootstrap, hierarchical
from kcstats.stats.consensus.means import medians_of_sorted
from kcstats.stats.consensus.one_point import (
    FEWEST_RESULTS,
    BlockFit,
    Density,
    LabUncertainties,
    NotAssessedError,
    OnePoint,
    Solver,
    quick_median,
    seed_of,
)
from kcstats.stats.options import ON_THRESHOLD, Options, Prior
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
_MOST_TO_ENUMERATE = 13  # Up to this many results, every choice of signs is tried.
_SIGN_DRAWS = 10_000


def rejects(p_value: float | None, level: float) -> bool:
    """Return whether a test rejects at this level. A test that could not be computed does not reject."""
    return p_value is not None and bool(p_value < level * (1 - ON_THRESHOLD))


def leaf(p_homogeneous: float | None, p_symmetry: float | None, p_normal: float | None) -> str:
    """Return the name of the method to which the three p-values lead."""
    normal = not rejects(p_normal, NORMALITY_LEVEL)
    if not rejects(p_homogeneous, HOMOGENEITY_LEVEL):
        return "dersimonian_laird" if normal else "weighted_median"
    if rejects(p_symmetry, SYMMETRY_LEVEL):
        return "hierarchical_skew"
    return "hierarchical_gauss" if normal else "hierarchical_laplace"


def decision_tree(points: Points, options: Options, given: Given) -> Fit:
    """Return the fit of each point under the method that its own three tests choose."""
    p_homogeneous = consistency_test(points, least_squares(points)).p_value
    p_symmetry, p_normal = np.full((2, len(points.x)), np.nan)
    leaves = np.full(len(points.x), options.reference, dtype=object)
    block = BlockFit(points, options, given)
    for row, point in block.each_point():
        p_symmetry[row] = _symmetry_test(point.only_included)
        p_normal[row] = _normality_test(point.only_included)
        leaves[row] = leaf(p_homogeneous[row], p_symmetry[row], p_normal[row])
        block.solve(row, point, LEAVES[leaves[row]])
    return replace(block.fit(), path=TreePath(leaves, p_symmetry, p_normal))


def _normality_test(point: OnePoint) -> float:
    """Return the p-value of Shapiro and Wilk's (1965) test for (x − median)/u."""
    from scipy.stats import shapiro  # This import is slow, and few runs need it.

    z = (point.x - quick_median(point.x)) / point.u
    width = np.ptp(z)
    return float(shapiro(z / width).pvalue) if width > 0 else np.nan


def _symmetry_test(point: OnePoint) -> float:
    """Return the p-value of the test of symmetry, after Miao, Gel and Gastwirth (2006).

    It is the share of all choices of signs for x − mean that leave the values at least as skew as they are.
    """
    n = len(point.x)
    centred = np.sort(point.x - point.x.mean())
    if np.ptp(point.x) == 0:
        return np.nan
    observed = _skewness(centred[None])[0] * (1 - ON_THRESHOLD) - 1e-12
    if n <= _MOST_TO_ENUMERATE:
        return float(np.mean(_skewness(centred * _half_of_all_signs(n)) >= observed))
    random = np.random.default_rng([point.seed, 1])  # These draws must differ from the bootstrap's.
    as_skew = 0
    for some in slices(_SIGN_DRAWS, n, 500_000):
        signs = 1 - 2 * random.integers(2, size=(some.stop - some.start, n), dtype=np.int8)
        as_skew += int(np.count_nonzero(_skewness(centred * signs) >= observed))
    return as_skew / _SIGN_DRAWS


@lru_cache
def _half_of_all_signs(n: int) -> Floats:
    """Return all choices of n signs whose last sign is +. The opposite choices give the same skewness."""
    choices = np.arange(2 ** (n - 1))
    is_negative = (choices[:, None] >> np.arange(n)) & 1  # The bits of its number are a choice's signs.
    return np.where(is_negative, -1.0, 1.0)


def _skewness(values: Floats) -> Floats:
    """Return |mean − median| over the mean of |x − median|, for each row. It is 0 for equal values."""
    ranked = np.sort(values, axis=1)
    from_median = ranked - medians_of_sorted(ranked)
    spread = np.abs(from_median).sum(axis=1)
    differ = spread > ON_THRESHOLD * np.abs(ranked[:, 0])
    return np.where(differ, np.abs(from_median.sum(axis=1)) / spread, 0)


@dataclass(frozen=True)
class Portrait:
    """All that a report's figures show of one point, in the unit of its results.

    That is the distributions of the value and of τ, and each lab's d with and without dark uncertainty.
    Under `dersimonian_laird` the uncertainties are those of the bootstrap.
    """

    x_ref: float
    u_ref: float
    half_width95: float
    tau: float  # It is NaN under a method without dark uncertainty.
    bayesian: bool  # If so, the densities are posteriors. Otherwise they are histograms of a bootstrap.
    value: Density
    dark: Density | None  # The density of τ.
    d: Floats
    without_dark: LabUncertainties
    with_dark: LabUncertainties


def has_portrait(method: str) -> bool:
    """Return whether the method gives a point a distribution of its own."""
    return method in LEAVES


@np.errstate(all="ignore")
def portrait(
    x: ArrayLike,
    u: ArrayLike,
    *,
    method: str,
    key: Sequence[str],
    dof: ArrayLike = np.inf,
    included: ArrayLike = True,
    prior: Prior = "flat",
) -> Portrait | None:
    """Return the portrait of one point under a leaf of the tree, or None if it cannot be assessed.

    The results must be independent. `key` is (comparison, artefact, condition, point). If the results are in
    the order of the tables, a bootstrap gets the same draws that it had in the run.
    """
    values = np.array(x, dtype=float, ndmin=2)
    variance = np.broadcast_to(np.square(u), values.shape)
    points = Points(values, variance, np.broadcast_to(included, values.shape))
    if points.n[0] < FEWEST_RESULTS:
        return None
    given = Given(dof=np.broadcast_to(dof, values.shape), seeds=np.array([seed_of(key)], dtype=np.uint64))
    point = OnePoint.of(points, given, 0)
    centre = float(points.centre[0])
    unit = point.unit
    solver = bootstrap.RandomEffects if method == "dersimonian_laird" else LEAVES[method]
    try:
        found = solver(point, Options(method, prior=prior))
        without_dark = found.deviations(with_dark=False)
        with_dark = found.deviations(with_dark=True)
    except NotAssessedError:
        return None
    value = found.value_density()
    dark = found.dark_density()
    return Portrait(
        x_ref=centre + found.x_ref * unit,
        u_ref=found.u_ref * unit,
        half_width95=found.half_width95 * unit,
        tau=found.tau * unit,
        bayesian=not isinstance(found, bootstrap.RandomEffects | bootstrap.WeightedMedian),
        value=Density(centre + value.at * unit, value.density / unit),
        dark=None if dark is None else Density(dark.at * unit, dark.density / unit),
        d=(point.x - found.x_ref) * unit,
        without_dark=LabUncertainties(without_dark.u_d * unit, without_dark.half_width95 * unit),
        with_dark=LabUncertainties(with_dark.u_d * unit, with_dark.half_width95 * unit),
    )
