"""The public array functions: one point as a vector, or many as the rows of a matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kcstats.base.errors import nearest
from kcstats.stats.consensus.uncertainty import with_reference_uncertainty
from kcstats.stats.corrections import corrected
from kcstats.stats.equivalence import deviation_variance, deviations, pair_statistics
from kcstats.stats.formulas import normalised_error
from kcstats.stats.methods import METHODS
from kcstats.stats.options import EN_FLOOR, Options, ReferenceUncertainty
from kcstats.stats.points import Bools, Floats, Points, matvec, outer, positive_definite, slices, total
from kcstats.stats.probability import floats
from kcstats.stats.reference import Consistency, Fit, Given, Outcomes, consistency_test, least_squares

T = TypeVar("T")
_CACHE_SIZED = 60_000  # results in a block


@dataclass(frozen=True)
class Reference:
    """NaN where a point is not assessed; `kcstats.stats.Outcome(outcome).reason` then says why."""

    x_ref: Floats
    u_ref: Floats
    tau: Floats
    included: Bools
    outcome: Outcomes


@dataclass(frozen=True)
class Equivalence:
    d: Floats
    u_d: Floats
    en: Floats
    weight: Floats  # in the reference value


@dataclass(frozen=True)
class Bilateral:
    """Square arrays: row i, column j is result i against result j. The diagonal is NaN."""

    d: Floats
    u_d: Floats
    en: Floats
    qdc: Floats
    qde68: Floats
    qde95: Floats


class _Call:
    """Checks the arguments, serves them in blocks, and gives results the caller's shape."""

    def __init__(
        self, x: ArrayLike, u: ArrayLike, correlation: ArrayLike | None, included: ArrayLike
    ) -> None:
        self.single = np.ndim(x) == 1
        self.x = np.atleast_2d(floats(x))
        if self.x.ndim != 2 or not self.x.size:
            raise ValueError("x must be one point's results, or a matrix with a point in each row.")
        self.u, self.included = self.spread(floats(u)), self.spread(np.asarray(included, dtype=bool))
        self.all_included = bool(np.all(included))
        if not (np.isfinite(self.x).all() and self.u.min() > 0 and self.u.max() < np.inf):
            raise ValueError(
                "Every x must be finite and every u positive. Leave results out with `included`."
            )
        self.correlation = None if correlation is None else _checked(floats(correlation), self.x.shape)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(values, self.x.shape)

    def blocks(self) -> Iterator[tuple[slice, Points]]:
        count, n = self.x.shape
        for part in slices(count, n if self.correlation is None else n * n // 4, _CACHE_SIZED):
            covariance = None if self.correlation is None else self.correlation[part] * outer(self.u[part])
            x = np.asfortranarray(self.x[part])
            included = (
                np.ones_like(x, dtype=bool) if self.all_included else np.asfortranarray(self.included[part])
            )
            yield part, Points(x, np.square(self.u[part], order="F"), included, covariance)

    def join(self, parts: Iterator[T]) -> T:
        """Each block is copied out while it is still in the cache."""
        columns: list[NDArray[Any]] = []
        start = 0
        for part in parts:
            kind: Any = type(part)
            arrays = [getattr(part, field.name) for field in fields(kind)]
            columns = columns or [
                np.empty((len(self.x), *array.shape[1:]), array.dtype, "F") for array in arrays
            ]
            for column, array in zip(columns, arrays, strict=True):
                column[start : start + len(array)] = array
            start += len(arrays[0])
        joined: T = kind(*(column[0] if self.single else column for column in columns))
        return joined


def _checked(correlation: Floats, shape: tuple[int, ...]) -> Floats:
    full = np.broadcast_to(correlation, (*shape, shape[1]))
    each = correlation.reshape(-1, shape[1], shape[1])
    valid = np.allclose(each, each.transpose(0, 2, 1)) and np.allclose(np.einsum("pii->pi", each), 1)
    if not (valid and positive_definite(each).all()):
        raise ValueError("`correlation` must be symmetric and positive definite, with ones on its diagonal.")
    return full


def _fits(
    call: _Call,
    method: str,
    *,
    reference_uncertainty: ReferenceUncertainty = "method",
    alpha: float = 0.05,
    cutoff: float | None = None,
    weights: ArrayLike | None = None,
    lab: int | None = None,
    given: tuple[ArrayLike, ArrayLike] | None = None,
    seed: ArrayLike = 0,
    draws: int = 100_000,
) -> Iterator[tuple[Points, Fit]]:
    if method not in METHODS:
        raise ValueError(f"There is no method '{method}'. {nearest(method, METHODS)}")
    fit = METHODS[method].fit
    if fit is None:
        raise ValueError(f"The method '{method}' spans several points. Use `{METHODS[method].function}`.")
    if (method == "lab" and lab is None) or (method == "given" and given is None):
        raise ValueError(f"The method '{method}' needs the argument `{method}`.")
    options = Options(method, None, reference_uncertainty, cutoff, alpha, draws)
    count, n = call.x.shape
    x_ref, u_ref = (np.broadcast_to(floats(values), count) for values in given or (np.nan, np.nan))
    for part, points in call.blocks():
        extra = Given(
            x_ref[part],
            u_ref[part],
            None if weights is None else call.spread(floats(weights))[part],
            call.spread(np.arange(n) == lab)[part],
            np.broadcast_to(seed, count)[part],
        )
        yield points, with_reference_uncertainty(fit(points, options, extra), points, options)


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
    """The reference value of each point, by any method of docs/methods.md.

    Options: `reference_uncertainty`, `alpha`, `cutoff` and `draws` as in a scenario; `weights` for the
    weighted mean; `lab`, the index of the reference result; `given`, a pair (x_ref, u_ref); `seed`.
    """
    call = _Call(x, u, correlation, included)
    return call.join(_reference(fit) for _, fit in _fits(call, method, **options))


def _reference(fit: Fit) -> Reference:
    blank = np.where(fit.outcome == 0, 0, np.nan)
    tau = blank + (np.nan if fit.tau2 is None else np.sqrt(fit.tau2))
    return Reference(
        fit.centre + fit.offset + blank,
        np.sqrt(fit.variance) + blank,
        tau,
        fit.included,
        fit.outcome,
    )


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
    """d = x − x_ref, u_d² = V_ii − 2(Vw)_i + u_ref² and En = d/(2·u_d). Options as for `reference_value`."""
    call = _Call(x, u, correlation, included)
    return call.join(_equivalence(points, fit, tau_in_doe) for points, fit in _fits(call, method, **options))


def _equivalence(points: Points, fit: Fit, tau_in_doe: bool) -> Equivalence:
    blank = np.where(fit.outcome == 0, 0, np.nan)[:, None]
    d = deviations(points, fit) + blank
    u_d = np.sqrt(deviation_variance(points, fit, tau_in_doe=tau_in_doe)) + blank
    return Equivalence(d, u_d, np.where(u_d > 0, normalised_error(d, u_d), np.nan), fit.weights + blank)


@np.errstate(all="ignore")
def consistency(
    x: ArrayLike, u: ArrayLike, *, correlation: ArrayLike | None = None, included: ArrayLike = True
) -> Consistency:
    """χ² = (x − m)ᵀV⁻¹(x − m) about the least-squares mean m of the included results."""
    call = _Call(x, u, correlation, included)
    return call.join(consistency_test(points, least_squares(points)) for _, points in call.blocks())


@np.errstate(all="ignore")
def bilateral(x: ArrayLike, u: ArrayLike, *, correlation: ArrayLike | None = None) -> Bilateral:
    """Steele's arrays: each result against each other one."""
    call = _Call(x, u, correlation, True)
    return call.join(_bilateral(points) for _, points in call.blocks())


def _bilateral(points: Points) -> Bilateral:
    pairs = pair_statistics(points, points)
    en = normalised_error(pairs.d, pairs.u_d)
    arrays = np.full((6, *points.x.shape, points.x.shape[1]), np.nan)
    arrays[:, :, pairs.first, pairs.second] = pairs.d, pairs.u_d, en, pairs.qdc, pairs.qde68, pairs.qde95
    arrays[:, :, pairs.second, pairs.first] = (
        -pairs.d,
        pairs.u_d,
        -en,
        pairs.qdc_reversed,
        pairs.qde68,
        pairs.qde95,
    )
    return Bilateral(*arrays)


def correction_covariance(
    u: ArrayLike,
    u_random: ArrayLike,
    weights: ArrayLike,
    *,
    u_ts: ArrayLike = 0,
    u_ref: ArrayLike = 0,
    correlation: ArrayLike | None = None,
) -> Floats:
    """The covariance matrix of later measurements corrected by −d (CCM.FF-K5.a eq. 27, generalised).

    `correlation` is that of the labs' own `u`. Give `u_ref` where it exceeds what the weights imply.
    """
    own, w = np.atleast_2d(floats(u)), np.atleast_2d(floats(weights))
    transfer, random = (np.broadcast_to(floats(part) ** 2, own.shape) for part in (u_ts, u_random))
    scaled = own * w
    if correlation is None:
        implied = total(scaled**2)
    else:
        implied = total(scaled * matvec(floats(correlation), scaled))
    reference = np.maximum(implied + total(transfer * w * w), floats(u_ref) ** 2)
    covariance = corrected(w, reference, random, transfer).matrix()
    return covariance[0] if np.ndim(u) == 1 else covariance


def en_total(en: ArrayLike) -> Floats:
    """The geometric mean of |En| over the last axis, each floored at 0.005 (CCM.FF-K5.a eq. 15)."""
    return floats(np.exp(np.log(np.maximum(np.abs(floats(en)), EN_FLOOR)).mean(axis=-1)))
