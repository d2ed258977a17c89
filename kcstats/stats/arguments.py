"""Checks of the arguments of the public functions. NaN in an array means unknown, and gives NaN."""

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.points import Floats


def real(name: str, values: ArrayLike) -> Floats:
    """Return an argument as floats. By itself, numpy would drop an imaginary part and read None as NaN."""
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"`{name}` must be a real number, or an array of them.") from None


def not_negative(name: str, values: ArrayLike) -> Floats:
    """Return an argument as floats, which must be 0 or more."""
    numbers = real(name, values)
    if (numbers < 0).any():
        raise ValueError(f"`{name}` must be 0 or more, not {numbers[numbers < 0].flat[0]:g}.")
    return numbers


def positive(name: str, values: ArrayLike) -> Floats:
    """Return an argument as floats, which must be above 0."""
    numbers = real(name, values)
    if (numbers <= 0).any():
        raise ValueError(f"`{name}` must be positive, not {numbers[numbers <= 0].flat[0]:g}.")
    return numbers


def finite_series(name: str, values: ArrayLike) -> Floats:
    """Return an argument as a vector of finite floats, which must not be empty."""
    numbers = real(name, values)
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ValueError(f"`{name}` must be a list of finite numbers.")
    return numbers


def one_each(name: str, values: ArrayLike | None, size: int) -> None:
    """Check that an argument has one entry for each of `size` values, unless it is None."""
    if values is not None and np.shape(values) != (size,):
        raise ValueError(f"`{name}` must have one entry for each of the {size} values.")


def between(name: str, value: float, low: float, high: float) -> None:
    """Check that an argument lies strictly between the bounds."""
    if not low < value < high:
        raise ValueError(f"`{name}` must lie between {low:g} and {high:g}, not {value!r}.")
