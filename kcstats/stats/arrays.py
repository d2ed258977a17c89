"""The public array functions. Each takes one point as a vector, or many points as the rows of a matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.arguments import not_negative, positive, real
from kcstats.stats.calls import Call, Fitting, correlation_matrices, fitting, matrix_of
from kcstats.stats.corrections import corrected
from kcstats.stats.equivalence import deviation_variance, deviations, pair_statistics
from kcstats.stats.formulas import NORMAL_95, normalised_error
from kcstats.stats.options import EN_FLOOR, ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Points, matvec, total
from kcstats.stats.probability import floats
from kcstats.stats.reference import Consistency, Fit, Outcomes, TreePath, consistency_test, least_squares


@dataclass(frozen=True)
class Reference:
    """The answer of `reference_value`. Its numbers are NaN where a point is not assessed.

    Attributes:
        x_ref: The reference value.
        u_ref: Its standard uncertainty.
        tau: The dark uncertainty, or NaN under a method that has none.
        included: For each result, whether it is in the final set.
        outcome: 0, or a number of which `kcstats.stats.Outcome(outcome).reason` says why there is no value.
        half_width95: The half-width about x_ref that holds 95 %; 1.96·u_ref under a method that has no
            distribution of its own.
        tree: Under `decision_tree`, each point's `leaf`, `p_symmetry` and `p_normal`; else None.

    Example:
        >>> found = reference_value([1, 1, 1], 0.1, method="median")
        >>> Outcome(found.outcome).name
        'ZERO_MAD'
    """

    x_ref: Floats
    u_ref: Floats
    tau: Floats
    included: Bools
    outcome: Outcomes
    half_width95: Floats = np.nan  # type: ignore[assignment]
    tree: TreePath | None = None


@dataclass(frozen=True)
class Equivalence:
    """The answer of `degrees_of_equivalence`. Its numbers are NaN where a point is not assessed.

    Attributes:
        d: The deviation from the reference value.
        u_d: Its standard uncertainty.
        en: d/(2·u_d), or NaN for a result that is its own reference.
        weight: The result's weight in the reference value.
        half_width95: The half-width about d that holds 95 %; 1.96·u_d under a method that has no
            distribution of its own.

    Example:
        >>> degrees_of_equivalence([1, 4], [1, 2]).weight
        array([0.8, 0.2])
    """

    d: Floats
    u_d: Floats
    en: Floats
    weight: Floats
    half_width95: Floats = np.nan  # type: ignore[assignment]


@dataclass(frozen=True)
class Bilateral:
    """The answer of `bilateral`. Row i and column j hold result i against result j. The diagonal is NaN.

    Attributes:
        d: x_i − x_j.
        u_d: Its standard uncertainty.
        en: d/(2·u_d).
        qdc: The confidence that the two agree within 2·u_i.
        qde68: The interval within which they agree with a confidence of 68 %.
        qde95: The same for 95 %.

    Example:
        >>> bilateral([0, 5], [3, 4]).d
        array([[nan, -5.],
               [ 5., nan]])
    """

    d: Floats
    u_d: Floats
    en: Floats
    qdc: Floats
    qde68: Floats
    qde95: Floats


@np.errstate(all="ignore")
def reference_value(
    x: ArrayLike,
    u: ArrayLike,
    *,
    method: str = "weighted_mean",
    correlation: ArrayLike | None = None,
    included: ArrayLike = True,
    **options: Any,
) -> Reference:
    """Return each point's reference value. By default x_ref = wᵀx with w ∝ V⁻¹·1, and u_ref² = wᵀVw.

    Source: Cox, Metrologia 39 (2002) 589. The manual's pages on methods and on consensus values give the
    formula and the source of each of the others.

    Args:
        x: One point's values, or a matrix with a point in each row.
        u: Their standard uncertainties.
        method: Any `reference` of a scenario that is fitted point by point.
        correlation: The results' correlation matrix, or one for each point.
        included: False for a result that is left out of the reference value.
        **options: As in a scenario, `reference_uncertainty`, `median_uncertainty`, `prior`, `alpha`,
            `cutoff` and `draws`. Also `weights` for the weighted mean; `lab`, the index of the reference
            result; `given`, a pair (x_ref, u_ref); `dof`, the degrees of freedom of each u; `seed`, one
            for all points or one for each; and `progress`, a function that is given the number of points
            done. An option that the method does not use gets a warning.

    Returns:
        Numbers for one point, and arrays for many.

    Example:
        >>> found = reference_value([1, 4], [1, 2])
        >>> print(f"{found.x_ref:.2f} ± {found.u_ref:.2f}")
        1.60 ± 0.89
        >>> print(reference_value([10.1, 9.6, 10.9, 10.3], 0.1, method="decision_tree").tree.leaf)
        hierarchical_gauss
    """
    if "tau_in_doe" in options:
        raise TypeError("`tau_in_doe` does not change the reference value. Use `degrees_of_equivalence`.")
    call = Call(x, u, correlation, included)
    fitting = Fitting(call, method, options)
    return call.join(fitting.each(lambda _, fit: _reference(fit), with_deviations=False))


def _reference(fit: Fit) -> Reference:
    x_ref = fit.centre + fit.offset
    u_ref = np.sqrt(fit.variance)
    tau = np.full_like(x_ref, np.nan) if fit.tau2 is None else np.sqrt(fit.tau2)
    half_width95 = NORMAL_95 * u_ref if fit.half_width95 is None else fit.half_width95
    outcome = fit.unless(~np.isfinite(x_ref + u_ref), Outcome.NOT_FINITE).outcome
    if outcome.any():
        for values in (x_ref, u_ref, tau, half_width95):
            values[outcome > 0] = np.nan
    return Reference(x_ref, u_ref, tau, fit.included, outcome, half_width95, fit.path)


@np.errstate(all="ignore")
def degrees_of_equivalence(
    x: ArrayLike,
    u: ArrayLike,
    *,
    method: str = "weighted_mean",
    correlation: ArrayLike | None = None,
    included: ArrayLike = True,
    tau_in_doe: bool = False,
    **options: Any,
) -> Equivalence:
    """Return each result's d = x − x_ref, u_d² = V_ii − 2(Vw)_i + u_ref² and En = d/(2·u_d).

    A method with a distribution of its own takes u_d from that.

    Source: Wright et al., Metrologia 53 (2016) 1243, eq. 5; Malengo and Bich, Measurement 192 (2022)
    110865, section 7.

    Args:
        x: One point's values, or a matrix with a point in each row.
        u: Their standard uncertainties.
        method: As for `reference_value`.
        correlation: The results' correlation matrix, or one for each point.
        included: False for a result that is left out of the reference value. It still gets its figures.
        tau_in_doe: Whether u_d takes in the dark uncertainty.
        **options: As for `reference_value`.

    Returns:
        Arrays in the shape of x.

    Example:
        >>> degrees_of_equivalence([1, 4], [3, 4], method="lab", lab=0).en
        array([nan, 0.3])
    """
    call = Call(x, u, correlation, included)
    fitting = Fitting(call, method, options | {"tau_in_doe": tau_in_doe})
    return call.join(fitting.each(partial(_equivalence, tau_in_doe=tau_in_doe), with_deviations=True))


def _equivalence(points: Points, fit: Fit, tau_in_doe: bool) -> Equivalence:
    blank = np.where(fit.outcome == 0, 0, np.nan)[:, None]  # Adding this blanks the points not assessed.
    d = deviations(points, fit) + blank
    u_d = np.sqrt(deviation_variance(points, fit, tau_in_doe=tau_in_doe)) + blank
    en = np.where(u_d > 0, normalised_error(d, u_d), np.nan)
    half_width95 = NORMAL_95 * u_d if fit.deviation_half_width95 is None else fit.deviation_half_width95
    return Equivalence(d, u_d, en, fit.weights + blank, half_width95 + blank)


@np.errstate(all="ignore")
def reference_and_equivalence(
    x: ArrayLike, u: ArrayLike, method: str, *, tau_in_doe: bool = False, **options: Any
) -> tuple[Reference, Equivalence]:
    """Return the reference values and the degrees of equivalence from a single fit.

    The studies need both for independent results, and some methods are too slow to fit twice.
    """
    call = Call(x, u, None, True)
    fitting = Fitting(call, method, options | {"tau_in_doe": tau_in_doe})
    fits = list(fitting.each(lambda points, fit: (points, fit), with_deviations=True))
    equivalence = call.join(_equivalence(points, fit, tau_in_doe) for points, fit in fits)
    return call.join(_reference(fit) for _, fit in fits), equivalence


@np.errstate(all="ignore")
def consistency(
    x: ArrayLike, u: ArrayLike, *, correlation: ArrayLike | None = None, included: ArrayLike = True
) -> Consistency:
    """Return the test of χ² = (x − m)ᵀV⁻¹(x − m), where m is the least-squares mean and ν = n − 1.

    Source: Cox, Metrologia 39 (2002) 589, procedure A.

    Args:
        x: One point's values, or a matrix with a point in each row.
        u: Their standard uncertainties.
        correlation: The results' correlation matrix, or one for each point.
        included: False for a result that is left out of the test.

    Returns:
        The test of each point.

    Example:
        >>> test = consistency([0, 10], [3, 4])
        >>> print(f"{test.chi2:.1f} {test.p_value:.4f}")
        4.0 0.0455
    """
    call = Call(x, u, correlation, included)
    return call.join(
        consistency_test(points, least_squares(points)) for points in map(call.block, call.parts())
    )


@np.errstate(all="ignore")
def bilateral(x: ArrayLike, u: ArrayLike, *, correlation: ArrayLike | None = None) -> Bilateral:
    """Return each result against each other one: d = x_i − x_j and u_d² = V_ii + V_jj − 2V_ij.

    Source: Steele, Wood and Douglas, section 6.1.

    Args:
        x: One point's values, or a matrix with a point in each row.
        u: Their standard uncertainties.
        correlation: The results' correlation matrix, or one for each point.

    Returns:
        Square arrays, or a stack of them with one for each point.

    Example:
        >>> print(bilateral([0, 5], [3, 4]).en[1, 0])
        0.5
    """
    call = Call(x, u, correlation, True)
    return call.join(_bilateral(points) for points in map(call.block, call.parts()))


def _bilateral(points: Points) -> Bilateral:
    """Return the statistics of each pair of results as square arrays."""
    pairs = pair_statistics(points, points)

    def square(above: Floats, below: Floats) -> Floats:
        array = np.full((*points.x.shape, points.x.shape[1]), np.nan)
        array[:, pairs.first, pairs.second] = above
        array[:, pairs.second, pairs.first] = below
        return array

    d = square(pairs.d, -pairs.d)
    u_d = square(pairs.u_d, pairs.u_d)
    return Bilateral(
        d=d,
        u_d=u_d,
        en=normalised_error(d, u_d),
        qdc=square(pairs.qdc, pairs.qdc_reversed),
        qde68=square(pairs.qde68, pairs.qde68),
        qde95=square(pairs.qde95, pairs.qde95),
    )


def correction_covariance(
    u: ArrayLike,
    u_random: ArrayLike,
    weights: ArrayLike,
    *,
    u_ts: ArrayLike = 0,
    u_ref: ArrayLike = 0,
    correlation: ArrayLike | None = None,
) -> Floats:
    """Return the covariance of later measurements corrected by −d, V′ + A·V·Aᵀ − C·Aᵀ − A·C.

    Here A = I − 1·wᵀ, V′ is V without u_ts, and C = V′ − diag(u_random²) is the part that persists.

    Source: the final report of CCM.FF-K5.a, eq. 27 and 28, generalised to correlated and excluded results.

    Args:
        u: The labs' own standard uncertainties at one point, or a matrix with a point in each row.
        u_random: The part of each that does not persist to a later measurement.
        weights: Each result's weight in the reference value. They add up to 1, or are all 0 under a
            reference that is independent of the results.
        u_ts: The uncertainty that the transfer standard adds.
        u_ref: The reference's uncertainty, where it exceeds what the weights imply.
        correlation: The correlation matrix of the labs' own `u`, or one for each point.

    Returns:
        A matrix, or a stack of them with one for each point.

    Example:
        >>> correction_covariance([1, 1], [0, 0], [0.5, 0.5])
        array([[0.5, 0.5],
               [0.5, 0.5]])
    """
    own = positive("u", matrix_of("u", u))
    w = matrix_of("weights", weights)
    shape = (max(len(own), len(w)), own.shape[1])
    own = fitting("u", own, shape)
    w = fitting("weights", w, shape)
    transfer = fitting("u_ts", not_negative("u_ts", u_ts), shape) ** 2
    random = fitting("u_random", not_negative("u_random", u_random), shape)
    if (random > own * (1 + ON_THRESHOLD)).any():
        raise ValueError("`u_random` is a part of `u`, and cannot exceed it.")
    has_wrong_sum = np.abs(total(w) - 1) > 0.02  # Published weights are rounded.
    if (has_wrong_sum & w.any(axis=1)).any():
        raise ValueError("`weights` must add up to 1, or all be 0.")
    scaled = own * w
    if correlation is None:
        implied = total(scaled**2)
    else:
        implied = total(scaled * matvec(correlation_matrices(correlation, shape), scaled))
    stated = fitting("u_ref", not_negative("u_ref", u_ref), shape[:1])
    reference = np.maximum(implied + total(transfer * w * w), stated**2)
    covariance = corrected(w, reference, random**2, transfer).matrix()
    return covariance[0] if np.ndim(u) == 1 and len(covariance) == 1 else covariance


def en_total(en: ArrayLike) -> Floats:
    """Return the geometric mean of |En|. Each counts as at least 0.005, since one 0 would make the mean 0.

    Source: the final report of CCM.FF-K5.a, eq. 15.

    Args:
        en: A lab's En at each point, along the last axis.

    Returns:
        A number for each lab.

    Example:
        >>> print(en_total([0.5, -2.0]).round(6))
        1.0
    """
    values = real("en", en)
    if not values.ndim or not values.shape[-1]:
        raise ValueError("`en` must be a list of one En or more, or a matrix with a lab in each row.")
    logarithms = np.log(np.maximum(np.abs(values), EN_FLOOR))
    return floats(np.exp(logarithms.mean(axis=-1)))
