"""What a method must supply to fit a group of points together: a design matrix, and perhaps weights.

The design matrix X has a row for each result and a column for each unknown. It says how the true value
behind each result follows from the unknowns. Everything else is the same for all methods: the covariances,
the units, the degrees of equivalence and the use as the parent of a link.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyvander

from kcstats.stats.options import Options
from kcstats.stats.points import Floats, Ints


@dataclass(frozen=True)
class GroupResults:
    """What a method may know about the results of its groups. Each array has the shape (groups, results)."""

    point: Ints  # the result's point, counted from 0 within its group
    lab: Ints
    variance: Floats  # u_x²


@dataclass(frozen=True)
class GroupDesign:
    """A method that fits several points together.

    Attributes:
        across: The label in which the points of one group differ. They share the other two of artefact,
            condition and point.
        matrix: The function that returns X, in the shape (groups, results, unknowns).
        weights: The function that returns a weight for each result. Without it, the fit is least squares.
    """

    across: Literal["artefact", "point"]
    matrix: Callable[[GroupResults, Options], Floats]
    weights: Callable[[GroupResults, Options], Floats] | None = None


@dataclass(frozen=True)
class CurveDesign:
    """A method that fits a curve through the set points of one artefact and condition.

    Attributes:
        matrix: The function that returns X at the abscissae t, with the unknowns along a new last axis.
            The abscissae are scaled so that those of the included results run from −1 to 1. Without an
            intercept they are scaled about 0 instead.
        derivative: The function that returns dX/dt, which turns the uncertainty of t into one of the value.
    """

    matrix: Callable[[Floats, Options], Floats]
    derivative: Callable[[Floats, Options], Floats]
    across: Literal["point"] = "point"


def column_for_each_point(results: GroupResults, options: Options) -> Floats:
    """Return the design matrix in which each point of a group has a true value of its own."""
    is_at_point = results.point[:, :, None] == np.arange(results.point.max() + 1)
    design: Floats = is_at_point.astype(np.float64)
    return design


def exponents(options: Options) -> Ints:
    """Return the powers of t that a polynomial has."""
    return np.arange(0 if options.intercept else 1, options.degree + 1)


def powers(t: Floats, options: Options) -> Floats:
    """Return the design matrix of a polynomial, whose columns are 1, t, t² and so on."""
    return np.ascontiguousarray(polyvander(t, options.degree)[..., exponents(options)], dtype=np.float64)


def derivatives_of_powers(t: Floats, options: Options) -> Floats:
    """Return the columns 0, 1, 2t and so on."""
    k = exponents(options)
    derivatives: Floats = k * polyvander(t, options.degree)[..., np.maximum(k - 1, 0)]
    return derivatives


JOINT = GroupDesign(across="artefact", matrix=column_for_each_point)
POLYNOMIAL = CurveDesign(matrix=powers, derivative=derivatives_of_powers)
