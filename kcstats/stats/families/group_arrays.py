"""The public array functions for a joint fit and a curve."""

from __future__ import annotations

from numbers import Integral
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from kcstats.stats.arguments import not_negative, positive, real
from kcstats.stats.families.calls import (
    FittedCurve,
    FittedReference,
    Results,
    checked_included,
    checked_names,
    checked_results,
    errors_of,
    lab_numbers,
    reported,
    spread,
)
from kcstats.stats.families.curves import Span, beyond_others, count_places, fit_curve
from kcstats.stats.families.groups import centres, fit_group, joint_design
from kcstats.stats.options import CurveScale
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Ints, matvec

_HIGHEST_DEGREE = 10


@np.errstate(all="ignore")
def joint_fit(
    x: ArrayLike,
    u: ArrayLike,
    artefacts: ArrayLike,
    labs: ArrayLike,
    *,
    lab_correlation: float = 0.0,
    u_ts: ArrayLike = 0.0,
    included: ArrayLike = True,
) -> FittedReference:
    """One reference value for each artefact, from all the loops together.

    x_ref = X·(Xᵀ V⁻¹ X)⁻¹·Xᵀ V⁻¹ x over the included results, where X has a column for each artefact.
    V has u² + u_ts² on its diagonal, and r·u_i·u_j for two results of one lab.

    Source: generalised least squares, in the manner of Sutton, Metrologia 41 (2004) 272.

    Args:
        x: The results, or a matrix with those of one fit in each row.
        u: The labs' own standard uncertainties.
        artefacts: The name of each result's artefact.
        labs: The name of each result's lab.
        lab_correlation: r, the share of a lab's variance that persists. At 0 nothing joins the loops.
        u_ts: The standard uncertainty that the transfer standard adds.
        included: Which results enter the reference values.

    Returns:
        Each result's reference value and degree of equivalence, and the χ² test of the whole.

    Example:
        Lab A reads high in the east, so its reading in the west is taken to be high too.

        >>> x, loops = [10.2, 10.0, 20.1, 20.1], ["east", "east", "west", "west"]
        >>> joint_fit(x, 0.1, loops, ["A", "B", "A", "C"], lab_correlation=0.8).x_ref.round(3)
        array([10.119, 10.119, 20.052, 20.052])
    """
    results = checked_results(x, u, u_ts)
    size = results.x.shape[1]
    lab, counted = lab_numbers(checked_names("labs", labs, size)), checked_included(included, size)
    artefact = np.unique(checked_names("artefacts", artefacts, size), return_inverse=True)[1]
    has_column = np.bincount(artefact, counted) > 0
    if not has_column.any():
        raise ValueError("`included` leaves no result.")
    design = joint_design(artefact[None])[:, :, has_column]
    refused = ~has_column[artefact] * np.uint8(Outcome.NONE_INCLUDED)

    def fitted(block: Results) -> FittedReference:
        covariance = _covariance(block, lab, lab_correlation)
        inside = np.broadcast_to(counted, block.x.shape)
        best = centres(np.einsum("pii->pi", covariance), inside, artefact[None])
        centre = np.take_along_axis(block.x, best, axis=1)
        fit = fit_group(block.x - centre, np.repeat(design, len(block.x), axis=0), covariance, inside)
        found = fit.deviations(lab[None], covariance)
        return reported(block, centre + fit.fitted, fit.variance_at(fit.design), found, fit.test, refused)

    return results.join([fitted(block) for _, block in results.blocks()])


@np.errstate(all="ignore")
def curve_fit(
    x: ArrayLike,
    u: ArrayLike,
    t: ArrayLike,
    *,
    degree: int = 2,
    scale: CurveScale = "linear",
    u_t: ArrayLike = 0.0,
    labs: ArrayLike | None = None,
    lab_correlation: float = 0.0,
    u_ts: ArrayLike = 0.0,
    included: ArrayLike = True,
) -> FittedCurve:
    """A polynomial in t as the reference, with uncertainty in one axis or both.

    The curve f and the true places τ minimise (x − f(τ))ᵀ V⁻¹ (x − f(τ)) + Σ((t − τ)/u_t)² over the
    included results. V is as in `joint_fit`. A result far outside the others' range is not assessed.

    Source: ISO 6143:2001, with the labs' persistent errors added to V.

    Args:
        x: The results, or a matrix with those of one fit in each row.
        u: The labs' own standard uncertainties.
        t: Each result's abscissa.
        degree: Of the polynomial, from 0 to 10.
        scale: "log" fits in ln t.
        u_t: The standard uncertainty of each abscissa.
        labs: The name of each result's lab. By default each has its own.
        lab_correlation: r, the share of a lab's variance that persists. It needs `labs`.
        u_ts: The standard uncertainty that the transfer standard adds.
        included: Which results enter the curve.

    Returns:
        Each result's reference value and degree of equivalence, the χ² test, and the coefficients.

    Example:
        >>> line = curve_fit([2.1, 2.9, 4.0, 5.0, 5.9, 7.1], 0.1, [10, 20, 30, 40, 50, 60], degree=1)
        >>> line.coefficients.round(3), line.d[:2].round(2)
        (array([1. , 0.1]), array([ 0.1, -0.1]))
    """
    results = checked_results(x, u, u_ts)
    shape = results.x.shape
    if not isinstance(degree, Integral) or not 0 <= degree <= _HIGHEST_DEGREE:
        raise ValueError(f"`degree` must be a whole number from 0 to {_HIGHEST_DEGREE}, not {degree!r}.")
    if scale not in get_args(CurveScale):
        raise ValueError(f"`scale` must be 'linear' or 'log', not {scale!r}.")
    if labs is None and np.any(lab_correlation):
        raise ValueError("`lab_correlation` needs `labs`, which says whose results it joins.")
    lab = np.arange(shape[1]) if labs is None else lab_numbers(checked_names("labs", labs, shape[1]))
    counted = np.broadcast_to(checked_included(included, shape[1]), shape)
    place = spread("t", (positive if scale == "log" else real)("t", t), shape)
    u_place = spread("u_t", not_negative("u_t", u_t), shape)
    if scale == "log":
        place, u_place = np.log(place), u_place / place
    if (count_places(place, counted) <= degree).any():
        raise ValueError(f"A curve of degree {degree} needs included results at {degree + 1} distinct `t`.")

    def fitted(part: slice, block: Results) -> FittedCurve:
        covariance, inside = _covariance(block, lab, lab_correlation), counted[part]
        best = centres(np.einsum("pii->pi", covariance), inside, np.zeros_like(lab)[None])
        centre = np.take_along_axis(block.x, best, axis=1)
        curve = fit_curve(block.x - centre, place[part], u_place[part], covariance, inside, degree)
        fit = curve.fit
        common = reported(
            block,
            centre + fit.fitted,
            fit.variance_at(fit.design),
            fit.deviations(lab[None], covariance),
            fit.test,
            curve.outcome,
            beyond_others(place[part], inside, lab[None]),
        )
        to_powers = _to_powers(curve.span, degree) + np.where(curve.settled, 0, np.nan)[:, None, None]
        coefficients = matvec(to_powers, fit.coefficients)
        coefficients[:, 0] += centre[:, 0]
        of_coefficients = to_powers @ fit.coefficient_covariance @ to_powers.swapaxes(1, 2)
        return FittedCurve(**vars(common), coefficients=coefficients, covariance=of_coefficients)

    return results.join([fitted(part, block) for part, block in results.blocks()])


def _covariance(block: Results, lab: Ints, lab_correlation: float) -> Floats:
    rows = np.arange(block.x.size).reshape(block.x.shape)
    labs = np.tile(lab, len(rows))
    errors = errors_of(block.u.ravel(), block.u_ts.ravel(), labs, np.zeros_like(labs), lab_correlation)
    return errors.covariance(rows, errors.own_covariance(rows, np.zeros(len(rows), dtype=np.intp)))


def _to_powers(span: Span, degree: int) -> Floats:
    """The coefficient of t^j in ((t − middle)/half_width)^k, at row j and column k."""
    j, k = np.indices((degree + 1, degree + 1))
    middle, half_width = span.middle[:, :, None], span.half_width[:, :, None]
    matrix: Floats = comb(k, j) * (-middle) ** np.maximum(k - j, 0) / half_width**k
    return matrix
