"""The two functions from which every probability follows, and the tools that make them fast.

F(h; d, s) is the probability of N(d, s²) within ±h. H(p; d, s) is the h at which that probability is p.
H = |d| + s·g(|d|/s), with one smooth function g for each p. So g is solved once, and then interpolated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats import special
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.points import Bools, Floats, Ints

Z95 = 1.959963984540054  # Φ⁻¹(0.975)


def floats(values: ArrayLike) -> Floats:
    """Return the values as an array of floats."""
    return np.asarray(values, dtype=np.float64)


def bisect(is_past: Callable[[Floats], Bools], low: Floats, high: Floats, halvings: int = 56) -> Floats:
    """Return the value between the bounds at which `is_past` turns true.

    The default number of halvings reaches the precision of a float.
    """
    for _ in range(halvings):
        middle = (low + high) / 2
        past = is_past(middle)
        low = np.where(past, low, middle)
        high = np.where(past, middle, high)
    return (low + high) / 2


class Spline:
    """A cubic Hermite spline on an evenly spaced grid from 0. It is constant beyond the end of the grid.

    An even grid needs no search, which makes this several times faster than scipy's splines.
    """

    def __init__(self, step: float, values: Floats, slopes: Floats) -> None:
        self._step = step
        rise = np.diff(values)
        left = slopes[:-1] * step
        right = slopes[1:] * step
        cubic = left + right - 2 * rise
        quadratic = 3 * rise - 2 * left - right
        self._terms = (cubic, quadratic, left, values[:-1])  # the coefficients of each cell's polynomial

    def __call__(self, x: Floats) -> Floats:
        """Return the value of the spline at each x."""
        cells = len(self._terms[0])
        position = np.clip(x / self._step, 0, cells)
        cell = np.fmin(position, cells - 1).astype(np.intp)  # With fmin, NaN gets a cell and stays NaN.
        within = position - cell
        result: Floats = self._terms[0].take(cell)
        for term in self._terms[1:]:
            result = result * within + term.take(cell)
        return result


def mass_within(h: ArrayLike, d: ArrayLike, s: ArrayLike, *, dof: ArrayLike | None = None) -> Floats:
    """Return F(h; d, s), the probability of N(d, s²) within ±h. For s = 0 it is 1, ½ or 0.

    With `dof`, Student's t takes the place of the normal distribution.
    """
    h = floats(h)
    d = np.abs(floats(d))
    s = floats(s)
    with np.errstate(divide="ignore", invalid="ignore"):
        upper = (h - d) / s
        lower = (-h - d) / s
    distribution = special.ndtr if dof is None else partial(special.stdtr, dof)
    mass: Floats = distribution(upper) - distribution(lower)
    if (s == 0).any():
        # Without any spread this compares h with |d|, and rounding must not decide that comparison.
        is_on_edge = np.abs(h - d) <= ON_THRESHOLD * h
        without_spread = np.where(is_on_edge, 0.5, np.heaviside(h - d, 0.5))
        mass = np.where(s == 0, without_spread, mass)
    return mass


def half_width(level: float, d: ArrayLike, s: ArrayLike, *, dof: ArrayLike | None = None) -> Floats:
    """Return H(level; d, s), the h at which `mass_within` reaches the level, to 1e-9 relative."""
    if not 0 < level < 1:
        raise ValueError(f"The level must lie between 0 and 1, not {level}.")
    d = np.abs(floats(d))
    s = floats(s)
    if dof is not None:
        d, s, dof = np.broadcast_arrays(d, s, floats(dof))
        return Mixture.of_student(d, s, dof).half_width(level).reshape(d.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(s == 0, d, d + s * _margin(level)(d / s))


def _exact_margin(level: float, delta: Floats) -> Floats:
    """Return g(δ) = H(level; δ, 1) − δ, found by bisection."""

    def is_past(h: Floats) -> Bools:
        # Of the mass and its complement, the smaller one has more correct digits.
        far = special.ndtr(-h - delta)
        if level < 0.5:
            return np.asarray(special.ndtr(h - delta) - far > level)
        return np.asarray(special.ndtr(delta - h) + far < 1 - level)

    one_tail = delta + special.ndtri(level)
    two_tails = delta - special.ndtri((1 - level) / 2)
    return bisect(is_past, np.maximum(one_tail, 0), two_tails) - delta


@lru_cache(maxsize=64)
def _margin(level: float) -> Spline:
    """Return g as a spline. g is constant beyond δ = 9, where the far tail holds nothing."""
    step = 1 / 512
    delta = np.arange(0, 9 + step, step)
    margin = _exact_margin(level, delta)
    return Spline(step, margin, np.tanh((margin + delta) * delta) - 1)


@dataclass(frozen=True)
class Mixture:
    """Mixtures of normal or t distributions with equal weights. Each row is one mixture."""

    d: Floats
    s: Floats
    dof: Floats | None = None

    @classmethod
    def of_student(cls, d: Floats, s: Floats, dof: Floats) -> "Mixture":
        """Return a single t distribution for each entry of the arrays."""
        as_column = (-1, 1)
        return cls(d.reshape(as_column), s.reshape(as_column), dof.reshape(as_column))

    def take(self, rows: Ints) -> "Mixture":
        """Return the mixtures in these rows."""
        dof = None if self.dof is None else self.dof[rows]
        return Mixture(self.d[rows], self.s[rows], dof)

    def mass_within(self, h: Floats) -> Floats:
        """Return the probability within ±h for each mixture."""
        mass: Floats = mass_within(h[:, None], self.d, self.s, dof=self.dof).mean(axis=1)
        return mass

    def half_width(self, level: float) -> Floats:
        """Return the h at which each mixture has this probability within ±h."""
        from scipy.optimize.elementwise import find_root  # This import is slow, and few runs need it.

        below = (1 + level) / 2
        quantile = special.ndtri(below) if self.dof is None else special.stdtrit(self.dof, below)
        bound = 1.01 * (np.abs(self.d) + quantile * self.s).max(axis=1)
        root = find_root(
            lambda share, rows: self.take(rows).mass_within(share * bound[rows]) - level,
            (np.zeros_like(bound), np.ones_like(bound)),
            args=(np.arange(len(bound)),),
            tolerances={"xrtol": 1e-12},
        )
        width: Floats = np.where(root.success, root.x * bound, np.nan)
        has_no_spread = (self.s == 0).all(axis=1)
        return np.where(has_no_spread, np.abs(self.d).max(axis=1), width)
