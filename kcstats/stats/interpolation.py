"""Solve a smooth function of one variable once, and interpolate it for every row."""

from collections.abc import Callable

import numpy as np

from kcstats.stats.points import Bools, Floats


def bisect(is_past: Callable[[Floats], Bools], low: Floats, high: Floats) -> Floats:
    """Where `is_past` turns true between the bounds, to the last bit of their distance."""
    for _ in range(56):
        middle = (low + high) / 2
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return (low + high) / 2


class Spline:
    """A cubic Hermite spline on an even grid from 0, constant beyond its end.

    An even grid needs no search, which makes it several times faster than scipy's splines.
    """

    def __init__(self, step: float, values: Floats, slopes: Floats) -> None:
        self._step = step
        rise, left, right = np.diff(values), slopes[:-1] * step, slopes[1:] * step
        self._terms = (left + right - 2 * rise, 3 * rise - 2 * left - right, left, values[:-1])

    def __call__(self, x: Floats) -> Floats:
        cells = len(self._terms[0])
        position = np.clip(x / self._step, 0, cells)
        cell = np.fmin(position, cells - 1).astype(np.intp)  # fmin, so that NaN has a cell and stays NaN
        within = position - cell
        result: Floats = self._terms[0].take(cell)
        for term in self._terms[1:]:
            result = result * within + term.take(cell)
        return result
