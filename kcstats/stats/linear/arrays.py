"""The public array functions for a joint fit, a curve and a link, with the checks of their arguments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from kcstats.base.labs import lab_key
from kcstats.stats.arguments import not_negative, positive, real
from kcstats.stats.calls import fitting
from kcstats.stats.equivalence import deviations
from kcstats.stats.formulas import normalised_error
from kcstats.stats.linear.covariance import Errors, Persistence
from kcstats.stats.linear.curves import fit_curve, has_enough_abscissae, is_beyond_other_labs
from kcstats.stats.linear.designs import POLYNOMIAL
from kcstats.stats.linear.fit import Deviations, blank_untested, central_coefficients, fit_linear
from kcstats.stats.linear.indexing import any_by, same_shapes
from kcstats.stats.linear.links import (
    Children,
    CombinedResults,
    LinkingValues,
    ResultsToCombine,
    combine_results,
    fit_links,
)
from kcstats.stats.linear.sums import Terms, single_results, sums_of
from kcstats.stats.options import OPTIONS, CurveScale, LinkScale, Options
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, matvec
from kcstats.stats.reference import Consistency, Outcomes, least_squares

T = TypeVar("T", bound="FittedReference")


@dataclass(frozen=True)
class FittedReference:
    """What `joint_fit` and `link_fit` return.

    The χ² test has one entry for each fit. All other attributes have one for each result.

    Attributes:
        x_ref: The result's reference value.
        u_ref: Its standard uncertainty.
        d: The result's deviation from it.
        u_d: The standard uncertainty of d.
        en: d/(2·u_d), or NaN if the result is not assessed.
        weight: The weight of all the lab's results in this result's reference value.
        outcome: 0, or a number for which `kcstats.stats.Outcome(outcome).reason` says why `en` is NaN.
        chi2: The χ² of the fit.
        dof: Its degrees of freedom.
        p_value: The probability of a larger χ² among consistent results.
    """

    x_ref: Floats
    u_ref: Floats
    d: Floats
    u_d: Floats
    en: Floats
    weight: Floats
    outcome: Outcomes
    chi2: Floats
    dof: Ints
    p_value: Floats


@dataclass(frozen=True)
class FittedCurve(FittedReference):
    """What `curve_fit` returns: all that a `FittedReference` has, and the curve itself.

    Attributes:
        coefficients: The curve is the sum of coefficients[k]·t^k. On the log scale, ln t stands for t.
        covariance: The covariance matrix of the coefficients.
    """

    coefficients: Floats
    covariance: Floats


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
    """Fit all loops together, and return one reference value for each artefact.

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
        Each result's reference value and degree of equivalence, and the χ² test of the whole fit.

    Example:
        Lab A reads high in the east, so its reading in the west is taken to be high too.

        >>> x, loops = [10.2, 10.0, 20.1, 20.1], ["east", "east", "west", "west"]
        >>> joint_fit(x, 0.1, loops, ["A", "B", "A", "C"], lab_correlation=0.8).x_ref.round(3)
        array([10.119, 10.119, 20.052, 20.052])
    """
    results = _checked_results(x, u, u_ts)
    size = results.x.shape[1]
    lab = _lab_numbers(_checked_names("labs", labs, size))
    is_included = _checked_included(included, size)
    artefact = np.unique(_checked_names("artefacts", artefacts, size), return_inverse=True)[1]
    has_reference = any_by(artefact, is_included)
    if not has_reference.any():
        raise ValueError("`included` leaves no result.")
    one_design = (artefact[:, None] == np.flatnonzero(has_reference)).astype(np.float64)
    outcome = np.where(has_reference[artefact], 0, Outcome.NONE_INCLUDED).astype(np.uint8)

    parts = []
    for _, chunk in results.chunks():
        covariance = _covariance(chunk, lab, lab_correlation)
        design = np.tile(one_design, (len(chunk.x), 1, 1))
        counted = np.broadcast_to(is_included, chunk.x.shape)
        centre = matvec(design, central_coefficients(chunk.x, design, covariance, counted))
        fit = fit_linear(chunk.x - centre, design, covariance, counted)
        found = fit.deviations(lab[None], covariance)
        parts.append(_reported(chunk, centre + fit.x_ref, fit.variance_at(design), found, fit.test, outcome))
    return results.joined(parts)


@np.errstate(all="ignore")
def curve_fit(
    x: ArrayLike,
    u: ArrayLike,
    t: ArrayLike,
    *,
    degree: int = 2,
    intercept: bool = True,
    scale: CurveScale = "linear",
    u_t: ArrayLike = 0.0,
    labs: ArrayLike | None = None,
    lab_correlation: float = 0.0,
    u_ts: ArrayLike = 0.0,
    included: ArrayLike = True,
) -> FittedCurve:
    """Fit a polynomial in t as the reference, with uncertainties in one axis or in both.

    The curve f and the true abscissae τ minimise (x − f(τ))ᵀ V⁻¹ (x − f(τ)) + Σ((t − τ)/u_t)² over the
    included results. V is as in `joint_fit`. A result far outside the others' range is not assessed.

    Source: ISO 6143:2001, with the labs' persistent errors added to V.

    Args:
        x: The results, or a matrix with those of one fit in each row.
        u: The labs' own standard uncertainties.
        t: Each result's abscissa.
        degree: The degree of the polynomial, from 0 to 10.
        intercept: False fits a curve through zero. Its first coefficient is then 0.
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
    results = _checked_results(x, u, u_ts)
    shape = results.x.shape
    limits = OPTIONS["degree"].limits
    if not isinstance(degree, Integral) or not limits.allow(degree):
        raise ValueError(f"`degree` must be a whole number from 0 to {limits.at_most}, not {degree!r}.")
    if scale not in get_args(CurveScale):
        raise ValueError(f"`scale` must be 'linear' or 'log', not {scale!r}.")
    if labs is None and np.any(lab_correlation):
        raise ValueError("`lab_correlation` needs `labs`, which says whose results it joins.")
    lab: Ints = np.arange(shape[1])  # Without names, each result is of a lab of its own.
    if labs is not None:
        lab = _lab_numbers(_checked_names("labs", labs, shape[1]))
    is_included = np.broadcast_to(_checked_included(included, shape[1]), shape)
    abscissa = _for_each_result("t", positive("t", t) if scale == "log" else real("t", t), shape)
    u_abscissa = _for_each_result("u_t", not_negative("u_t", u_t), shape)
    if scale == "log":
        abscissa, u_abscissa = np.log(abscissa), u_abscissa / abscissa
    if degree == 0 and not intercept:
        raise ValueError("A curve of degree 0 is only its intercept, so `intercept` cannot be False.")
    options = Options(degree=degree, intercept=bool(intercept))
    if not has_enough_abscissae(abscissa, is_included, options).all():
        places = f"{degree + 1} distinct `t`" if intercept else f"{degree} distinct `t` other than 0"
        raise ValueError(f"A curve of degree {degree} needs included results at {places}.")

    parts = []
    for fits, chunk in results.chunks():
        covariance = _covariance(chunk, lab, lab_correlation)
        t, u_t = abscissa[fits], u_abscissa[fits]
        parts.append(_fitted_curve(chunk, t, u_t, covariance, is_included[fits], lab, options))
    return results.joined(parts)


def _fitted_curve(
    results: _Results,
    t: Floats,
    u_t: Floats,
    covariance: Floats,
    included: Bools,
    lab: Ints,
    options: Options,
) -> FittedCurve:
    """Fit some curves whose arguments are checked."""
    centre = central_coefficients(results.x, np.ones((*t.shape, 1)), covariance, included)
    if not options.intercept:
        centre = np.zeros_like(centre)
    curve = fit_curve(results.x - centre, t, u_t, covariance, included, POLYNOMIAL, options)
    fit = curve.fit
    reference = _reported(
        results,
        centre + fit.x_ref,
        fit.variance_at(fit.design),
        fit.deviations(lab[None], covariance),
        fit.test,
        curve.outcome,
        is_beyond_other_labs(t, included, lab[None], options.intercept),
    )
    coefficients, of_coefficients = curve.polynomial(centre, options)
    return FittedCurve(**vars(reference), coefficients=coefficients, covariance=of_coefficients)


@np.errstate(all="ignore")
def link_fit(
    x: ArrayLike,
    u: ArrayLike,
    labs: ArrayLike,
    parent_x: ArrayLike,
    parent_u: ArrayLike,
    parent_labs: ArrayLike,
    *,
    given: tuple[ArrayLike, ArrayLike] | None = None,
    scale: LinkScale = "absolute",
    linking_labs: ArrayLike | None = None,
    lab_correlation: float = 0.0,
    u_ts: ArrayLike = 0.0,
    parent_u_ts: ArrayLike = 0.0,
    included: ArrayLike = True,
) -> FittedReference:
    """Return the reference value of a point, on the scale of the same point of a parent comparison.

    A lab with the result y here and x̄ there estimates it as z = y − x̄ + x̄_ref, or as y·x̄_ref/x̄.
    x_ref is the mean of the z with weights 1/u²(y − x̄), and χ² tests whether they agree. For chains and
    other kinds of parent, use `kcstats.evaluate`.

    Source: the section on links of docs/families.md.

    Args:
        x: The results, or a matrix with one point in each row.
        u: The labs' own standard uncertainties.
        labs: The name of each result's lab.
        parent_x: The parent's results, in the same unit if the link is absolute.
        parent_u: Their standard uncertainties.
        parent_labs: Their labs.
        given: The parent's (x_ref, u_ref), independent of its results; by default their weighted mean.
            For published degrees of equivalence, give D as `parent_x`, U/k as `parent_u`, and (0, 0).
        scale: "absolute" or "relative".
        linking_labs: The labs that may link; by default all that are in both.
        lab_correlation: r, the share of a lab's variance that persists between the comparisons.
        u_ts: The standard uncertainty that the transfer standard adds.
        parent_u_ts: The same in the parent.
        included: Which results may link.

    Returns:
        Each result's reference value and degree of equivalence, and the test of the link. A link that
        fails it at p < 0.001 gives no reference value.

    Example:
        Labs A and B were 0.1 and 0.3 above the parent's reference value.

        >>> x, labs = [5.1, 5.3, 5.6], ["A", "B", "C"]
        >>> linked = link_fit(x, 0.1, labs, [0.1, 0.3], 0.1, ["A", "B"], given=(0, 0))
        >>> linked.d.round(2), linked.u_d.round(3)
        (array([0.1, 0.3, 0.6]), array([0.1  , 0.1  , 0.141]))
    """
    child = _checked_results(x, u, u_ts)
    parent = _checked_results(parent_x, parent_u, parent_u_ts, "parent_")
    (count, size) = child.x.shape
    parent_size = parent.x.shape[1]
    if len(parent.x) != count:
        raise ValueError("`x` and `parent_x` must have the same number of points.")
    if scale not in get_args(LinkScale):
        raise ValueError(f"`scale` must be 'absolute' or 'relative', not {scale!r}.")
    named = [] if linking_labs is None else _checked_names("linking_labs", linking_labs)
    names = _checked_names("parent_labs", parent_labs, parent_size) + _checked_names("labs", labs, size)
    parent_lab, lab, named_lab = np.split(_lab_numbers(names + named), [parent_size, len(names)])
    may_link = np.isin(lab, parent_lab) & _checked_included(included, size)
    if linking_labs is not None:
        for name, number in zip(named, named_lab, strict=True):
            if number not in lab[may_link]:
                raise ValueError(
                    f"'{name}' of `linking_labs` needs an included result, and one in the parent."
                )
        may_link &= np.isin(lab, named_lab)
    if not may_link.any():
        raise ValueError("No included result is of a lab that is in both `labs` and `parent_labs`.")

    # The errors are those of the parent's results, then the child's, then one for each given value.
    points = np.arange(count)
    errors = _errors(
        u=np.concatenate([parent.u.ravel(), child.u.ravel()]),
        u_ts=np.concatenate([parent.u_ts.ravel(), child.u_ts.ravel()]),
        lab=np.concatenate([np.tile(parent_lab, count), np.tile(lab, count)]),
        point=np.concatenate([np.repeat(points, parent_size), np.repeat(count + points, size)]),
        lab_correlation=lab_correlation,
    ).with_independent_terms(count)

    # Each lab of the parent has one combined result at each point.
    distinct_labs = np.unique(parent_lab)
    first_at_point = points[:, None] * len(distinct_labs)
    combination = first_at_point + np.searchsorted(distinct_labs, parent_lab)
    partner = first_at_point + np.searchsorted(distinct_labs, lab[may_link])
    children = Children(
        origin=np.zeros(count),
        relative=np.full(count, scale == "relative"),
        block=points,
        evaluated=np.zeros_like(points),
        point=np.repeat(points, size),
        rows=parent.x.size + np.arange(child.x.size),
        lab=np.tile(lab, count),
        y=child.x.ravel(),
        scale=np.ones(child.x.size),
    )
    links = np.tile(may_link, count)
    linking = LinkingValues(
        point=children.point[links],
        lab=children.lab[links],
        y=children.y[links],
        error=single_results(children.rows[links], errors.count),
        partner=partner.ravel(),
        scale=np.ones(partner.size),
        base=np.zeros(partner.size),
        weight=np.full(partner.size, np.nan),
    )
    fit = fit_links(errors, _combined_parent(errors, parent, combination.ravel(), given), children, linking)
    x_ref = fit.x_ref[:, None]
    variance = fit.variance[:, None]
    outcome = fit.outcome[:, None]
    return child.joined([_reported(child, x_ref, variance, fit.deviations, fit.test, outcome)])


def _combined_parent(
    errors: Errors, parent: _Results, combination: Ints, given: tuple[ArrayLike, ArrayLike] | None
) -> CombinedResults:
    """Return the parent's combined results, against its weighted mean or the given reference value."""
    count, size = parent.x.shape
    rows = np.arange(parent.x.size)
    all_included = np.ones_like(parent.x, dtype=bool)
    x_ref: Floats
    if given is None:
        results = Points(parent.x, parent.u**2 + parent.u_ts**2, all_included)
        mean = least_squares(results)
        x_ref = mean.centre + mean.offset
        d = deviations(results, mean)
        terms = Terms(rows // size, rows, mean.weights.ravel())
    else:
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise ValueError("`given` must be the pair (x_ref, u_ref).")
        x_ref = _for_each_result("given", real("given", given[0]), (count,))
        u_ref = _for_each_result("given", not_negative("given", given[1]), (count,))
        d = parent.x - x_ref[:, None]
        terms = Terms(np.arange(count), np.arange(errors.count - count, errors.count), u_ref)
    to_combine = ResultsToCombine(
        combination, rows, all_included.ravel(), d.ravel(), np.repeat(x_ref, size), np.ones(len(rows))
    )
    return combine_results(errors, to_combine, sums_of([terms], count, errors.count))


@dataclass(frozen=True)
class _Results:
    """The checked results of a call, as arrays of the shape (fits, results)."""

    x: Floats
    u: Floats
    u_ts: Floats
    is_vector: bool  # whether the caller gave the results of one fit, and so expects no axis of fits

    def chunks(self) -> Iterator[tuple[Ints, _Results]]:
        """Yield the numbers of a few fits at a time, with their results."""
        count, size = self.x.shape
        for fits in same_shapes(np.arange(count), np.full(count, size)):
            yield fits, _Results(self.x[fits], self.u[fits], self.u_ts[fits], self.is_vector)

    def joined(self, parts: Sequence[T]) -> T:
        """Return the fits of all chunks as one, in the shape that the caller used."""
        attributes = {}
        for field in fields(parts[0]):
            values = np.concatenate([getattr(part, field.name) for part in parts])
            attributes[field.name] = values[0] if self.is_vector else values
        return type(parts[0])(**attributes)


def _checked_results(x: ArrayLike, u: ArrayLike, u_ts: ArrayLike, prefix: str = "") -> _Results:
    """Return the results of a call. `prefix` stands before the names of the arguments in a message."""
    values = real(f"{prefix}x", x)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"`{prefix}x` must be the results of one fit, or a matrix with a fit in each row.")
    if values.shape[-1] > GROUP_LIMIT:
        raise ValueError(f"`{prefix}x` has more than the limit of {GROUP_LIMIT} results in one fit.")
    shape = np.atleast_2d(values).shape
    return _Results(
        _for_each_result(f"{prefix}x", values, shape),
        _for_each_result(f"{prefix}u", positive(f"{prefix}u", u), shape),
        _for_each_result(f"{prefix}u_ts", not_negative(f"{prefix}u_ts", u_ts), shape),
        is_vector=values.ndim == 1,
    )


def _for_each_result(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    """Return the values of an argument in the shape of the results. They must be finite."""
    if not np.isfinite(values).all():
        raise ValueError(f"Every `{name}` must be finite. Leave results out with `included`.")
    return fitting(name, np.asarray(values), shape).copy()


def _checked_included(included: ArrayLike, size: int) -> Bools:
    """Return a flag for each result. Without this check, numpy would take any text as true."""
    flags = np.asarray(included)
    if not np.isin(flags, (0, 1)).all():
        raise ValueError("`included` must be true or false for each result.")
    checked: Bools = _for_each_result("included", flags.astype(bool), (size,))
    return checked


def _checked_names(name: str, names: ArrayLike, size: int | None = None) -> list[str]:
    """Return a list of names as text. It must have `size` entries, if that is given."""
    if np.ndim(names) != 1:
        raise ValueError(f"`{name}` must be a list of names.")
    if size is not None and np.size(names) != size:
        raise ValueError(f"`{name}` must be a list of names, {size} in all.")
    return [str(each) for each in np.asarray(names)]


def _lab_numbers(names: Sequence[str]) -> Ints:
    """Return a number for each name. Different spellings of one lab get the same number."""
    return np.unique([lab_key(name) for name in names], return_inverse=True)[1]


def _errors(u: Floats, u_ts: Floats, lab: Ints, point: Ints, lab_correlation: float) -> Errors:
    """Return the errors of results that share nothing but the persistent errors of their labs."""
    r = real("lab_correlation", lab_correlation)
    if r.ndim or not 0 <= r < 1:
        raise ValueError(f"`lab_correlation` must be at least 0 and below 1, not {lab_correlation!r}.")
    return Errors(
        variance=u**2,
        transfer_variance=u_ts**2,
        common=np.zeros_like(u),
        source=np.zeros_like(lab),
        drift=np.zeros_like(u),
        point=point,
        persistence=Persistence(
            lab=lab,
            base_variance=u**2,
            random_variance=np.full_like(u, np.nan),
            generation=np.zeros_like(lab),
            lab_correlation=r.reshape(1, 1),
        ),
    )


def _covariance(results: _Results, lab: Ints, lab_correlation: float) -> Floats:
    """Return the V of each joint fit or curve."""
    rows = np.arange(results.x.size).reshape(results.x.shape)
    labs = np.tile(lab, len(rows))
    errors = _errors(results.u.ravel(), results.u_ts.ravel(), labs, np.zeros_like(labs), lab_correlation)
    own = errors.own_covariance(rows, evaluated=np.zeros(len(rows), dtype=np.intp))
    return errors.covariance(own, rows)


def _reported(
    results: _Results,
    x_ref: Floats,
    reference_variance: Floats,
    found: Deviations,
    test: Consistency,
    no_reference: Outcomes,
    beyond_other_labs: Bools | bool = False,
) -> FittedReference:
    """Return a fit as the caller gets it. `no_reference` is 0, or why a result has no reference value."""
    shape = results.x.shape
    outcome = np.select(
        [no_reference != 0, found.alone.reshape(shape), beyond_other_labs],
        [no_reference, np.uint8(Outcome.ALONE), np.uint8(Outcome.BEYOND_OTHERS)],
        np.uint8(0),
    )
    has_reference = np.broadcast_to(no_reference == 0, shape)
    d = np.where(has_reference, found.d.reshape(shape), np.nan)
    variance = np.where(has_reference, found.variance.reshape(shape), np.nan)
    blank_untested(d, variance, np.hypot(results.u, results.u_ts), outcome != 0)
    u_d = np.sqrt(variance)
    return FittedReference(
        x_ref=np.where(has_reference, x_ref, np.nan),
        u_ref=np.where(has_reference, np.sqrt(reference_variance), np.nan),
        d=d,
        u_d=u_d,
        en=normalised_error(d, u_d),
        weight=np.where(has_reference, found.weight.reshape(shape), np.nan),
        outcome=outcome,
        chi2=test.chi2,
        dof=test.dof,
        p_value=test.p_value,
    )
