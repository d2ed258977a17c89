"""All that a figure shows of one point: the distributions of the value and of τ, and each lab both ways."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.consensus import bootstrap
from kcstats.stats.consensus.one_point import (
    FEWEST_RESULTS,
    Density,
    LabUncertainties,
    NotAssessedError,
    OnePoint,
    Solver,
    seed_of,
)
from kcstats.stats.consensus.tree import LEAVES
from kcstats.stats.options import Options, Prior
from kcstats.stats.points import Floats, Points
from kcstats.stats.reference import Given

_SOLVERS: dict[str, Solver] = LEAVES | {"dersimonian_laird": bootstrap.RandomEffects}


@dataclass(frozen=True)
class Portrait:
    """In the unit of the results. Under `dersimonian_laird` the uncertainties are the bootstrap's."""

    x_ref: float
    u_ref: float
    half_width95: float
    tau: float  # NaN where the method has none
    bayesian: bool  # the densities are posteriors; else they are a bootstrap's histograms
    value: Density
    dark: Density | None  # of τ
    d: Floats
    without_dark: LabUncertainties
    with_dark: LabUncertainties


def has_portrait(method: str) -> bool:
    """Whether the method gives a point a distribution of its own."""
    return method in _SOLVERS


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
    """One point of independent results under a leaf of the tree, or None if that cannot assess it.

    `key` is (comparison, artefact, condition, point). With the results in the order of the tables, it gives
    a bootstrap the draws that it had in the run.
    """
    values = np.array(x, dtype=float, ndmin=2)
    variance, inside = np.broadcast_to(np.square(u), values.shape), np.broadcast_to(included, values.shape)
    points = Points(values, variance, inside)
    if points.n[0] < FEWEST_RESULTS:
        return None
    given = Given(dof=np.broadcast_to(dof, values.shape), seeds=np.array([seed_of(key)], dtype=np.uint64))
    point = OnePoint.of(points, given, 0)
    centre, unit = float(points.centre[0]), point.unit
    try:
        found = _SOLVERS[method](point, Options(method, prior=prior))
        without_dark, with_dark = found.deviations(False), found.deviations(True)
    except NotAssessedError:
        return None
    value, dark = found.value_density(), found.dark_density()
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
