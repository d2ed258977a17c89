"""The arguments and the results of the public functions of families."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.arguments import not_negative, positive, real
from kcstats.stats.calls import fitting
from kcstats.stats.families.deviations import Deviations, blank_untested
from kcstats.stats.families.errors import Errors
from kcstats.stats.formulas import normalised_error
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Floats, Ints, slices
from kcstats.stats.reference import Consistency, Outcomes

T = TypeVar("T", bound="FittedReference")
_BLOCK_ELEMENTS = 200_000


@dataclass(frozen=True)
class FittedReference:
    """A joint fit, curve or link. The test has one entry for each fit, and the rest one for each result.

    Where a result is not assessed `en` is NaN, and `kcstats.stats.Outcome(outcome).reason` says why.
    """

    x_ref: Floats
    u_ref: Floats
    d: Floats
    u_d: Floats
    en: Floats
    weight: Floats  # of all the lab's results in this result's reference value
    outcome: Outcomes
    chi2: Floats
    dof: Ints
    p_value: Floats


@dataclass(frozen=True)
class FittedCurve(FittedReference):
    """The curve is the sum of coefficients[k]·t^k, with ln t for t on the log scale."""

    coefficients: Floats
    covariance: Floats  # of the coefficients


@dataclass(frozen=True)
class Results:
    """Checked arrays of shape (fits, results)."""

    x: Floats
    u: Floats
    u_ts: Floats
    single: bool  # whether the caller gave a vector

    def blocks(self) -> Iterator[tuple[slice, Results]]:
        count, size = self.x.shape
        for part in slices(count, size * size, _BLOCK_ELEMENTS):
            yield part, Results(self.x[part], self.u[part], self.u_ts[part], self.single)

    def join(self, parts: Sequence[T]) -> T:
        """The blocks' fits as one, in the caller's shape."""
        columns = (np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(parts[0]))
        return type(parts[0])(*(column[0] if self.single else column for column in columns))


def checked_results(x: ArrayLike, u: ArrayLike, u_ts: ArrayLike, prefix: str = "") -> Results:
    """`prefix` is that of the arguments' names."""
    values = real(f"{prefix}x", x)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"`{prefix}x` must be the results of one fit, or a matrix with a fit in each row.")
    if values.shape[-1] > GROUP_LIMIT:
        raise ValueError(f"`{prefix}x` has more than the limit of {GROUP_LIMIT} results in one fit.")
    shape = np.atleast_2d(values).shape
    return Results(
        spread(f"{prefix}x", values, shape),
        spread(f"{prefix}u", positive(f"{prefix}u", u), shape),
        spread(f"{prefix}u_ts", not_negative(f"{prefix}u_ts", u_ts), shape),
        single=values.ndim == 1,
    )


def spread(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    """Finite values, one for each result."""
    if not np.isfinite(values).all():
        raise ValueError(f"Every `{name}` must be finite. Leave results out with `included`.")
    return fitting(name, np.asarray(values), shape).copy()


def checked_included(included: ArrayLike, size: int) -> Bools:
    """numpy would take any text for true."""
    flags = np.asarray(included)
    if not np.isin(flags, (0, 1)).all():
        raise ValueError("`included` must be true or false for each result.")
    checked: Bools = spread("included", flags.astype(bool), (size,))
    return checked


def checked_names(name: str, names: ArrayLike, size: int | None = None) -> list[str]:
    """A list of labels as text, with `size` entries if that is given."""
    if np.ndim(names) != 1 or (size is not None and np.size(names) != size):
        raise ValueError(f"`{name}` must be a list of names" + ("." if size is None else f", {size} in all."))
    return [str(each) for each in np.asarray(names)]


def lab_numbers(names: Sequence[str]) -> Ints:
    """Labs match whatever their letter case."""
    return np.unique([name.casefold() for name in names], return_inverse=True)[1]


def errors_of(u: Floats, u_ts: Floats, lab: Ints, point: Ints, lab_correlation: float) -> Errors:
    """For results that share nothing but their labs' persistent errors."""
    r = real("lab_correlation", lab_correlation)
    if r.ndim or not 0 <= r < 1:
        raise ValueError(f"`lab_correlation` must be at least 0 and below 1, not {lab_correlation!r}.")
    return Errors(
        variance=u**2,
        base_variance=u**2,
        random_variance=np.full_like(u, np.nan),
        transfer_variance=u_ts**2,
        common=np.zeros_like(u),
        drift=np.zeros_like(u),
        source=np.zeros_like(lab),
        lab=lab,
        point=point,
        generation=np.zeros_like(lab),
        lab_correlation=r.reshape(1, 1),
    )


def reported(
    results: Results,
    x_ref: Floats,
    variance: Floats,
    found: Deviations,
    test: Consistency,
    refused: Outcomes,
    beyond_others: Bools | bool = False,
) -> FittedReference:
    """`refused` is 0, or why a result has no reference value. The arrays broadcast against the results."""
    shape = results.x.shape
    blank = np.broadcast_to(np.where(refused == 0, 0, np.nan), shape)
    outcome = np.select(
        [refused != 0, found.alone.reshape(shape), beyond_others],
        [refused, np.uint8(Outcome.ALONE), np.uint8(Outcome.BEYOND_OTHERS)],
        np.uint8(0),
    )
    d, deviation_variance = found.d.reshape(shape) + blank, found.variance.reshape(shape) + blank
    blank_untested(d, deviation_variance, np.hypot(results.u, results.u_ts), outcome != 0)
    u_d = np.sqrt(deviation_variance)
    return FittedReference(
        x_ref=x_ref + blank,
        u_ref=np.sqrt(variance) + blank,
        d=d,
        u_d=u_d,
        en=normalised_error(d, u_d),
        weight=found.weight.reshape(shape) + blank,
        outcome=outcome,
        chi2=test.chi2,
        dof=test.dof,
        p_value=test.p_value,
    )
