"""The two functions behind every probability.

F(h; d, s) is the mass of N(d, s²) inside ±h, and H(p; d, s) is the h at which that mass is p. H is
d + s·g(|d|/s) with one smooth g for each level, so g is solved once and interpolated.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats import special
from kcstats.stats.interpolation import Spline, bisect
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.points import Bools, Floats, Ints

Z95 = 1.959963984540054  # Φ⁻¹(0.975)


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def mass_within(h: ArrayLike, d: ArrayLike, s: ArrayLike, *, dof: ArrayLike | None = None) -> Floats:
    """F(h; d, s): the mass of N(d, s²), or of Student's t, inside ±h. For s = 0 it is 1, ½ or 0."""
    h, d, s = floats(h), np.abs(floats(d)), floats(s)
    with np.errstate(divide="ignore", invalid="ignore"):
        upper, lower = (h - d) / s, (-h - d) / s
    distribution = special.ndtr if dof is None else partial(special.stdtr, dof)
    mass: Floats = distribution(upper) - distribution(lower)
    if (s == 0).any():
        # With no spread this is a comparison of h and |d|, which must not turn on their last bits.
        edge = np.where(np.abs(h - d) <= ON_THRESHOLD * h, 0, np.sign(h - d))
        mass = np.where(s == 0, (1 + edge) / 2, mass)
    return mass


def half_width(level: float, d: ArrayLike, s: ArrayLike, *, dof: ArrayLike | None = None) -> Floats:
    """H(level; d, s): the h at which `mass_within` reaches the level, to 1e-9 relative."""
    if not 0 < level < 1:
        raise ValueError(f"The level must lie between 0 and 1, not {level}.")
    d, s = np.abs(floats(d)), floats(s)
    if dof is not None:
        d, s, dof = np.broadcast_arrays(d, s, floats(dof))
        single = Mixture(d.reshape(-1, 1), s.reshape(-1, 1), dof.reshape(-1, 1))
        return single.half_width(level).reshape(d.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(s == 0, d, d + s * _margin(level)(d / s))


def _exact_margin(level: float, delta: Floats) -> Floats:
    """H(level; δ, 1) − δ by bisection. It is constant once the far tail is empty."""

    def is_past(h: Floats) -> Bools:
        # Work with the smaller of the mass and its complement: the larger has lost digits.
        far = special.ndtr(-h - delta)
        if level < 0.5:
            return np.asarray(special.ndtr(h - delta) - far > level)
        return np.asarray(special.ndtr(delta - h) + far < 1 - level)

    one_tail, two_tails = delta + special.ndtri(level), delta - special.ndtri((1 - level) / 2)
    return bisect(is_past, np.maximum(one_tail, 0), two_tails) - delta


@lru_cache(maxsize=64)
def _margin(level: float) -> Spline:
    step = 1 / 512
    delta = np.arange(0, 9 + step, step)
    margin = _exact_margin(level, delta)
    return Spline(step, margin, np.tanh((margin + delta) * delta) - 1)


@dataclass(frozen=True)
class Mixture:
    """Equal mixtures of normal or t distributions, one mixture a row."""

    d: Floats
    s: Floats
    dof: Floats | None = None

    def take(self, rows: Ints) -> "Mixture":
        return Mixture(self.d[rows], self.s[rows], None if self.dof is None else self.dof[rows])

    def mass_within(self, h: Floats, rows: Ints | slice = slice(None)) -> Floats:
        dof = None if self.dof is None else self.dof[rows]
        mass: Floats = mass_within(h[:, None], self.d[rows], self.s[rows], dof=dof).mean(axis=1)
        return mass

    def half_width(self, level: float) -> Floats:
        from scipy.optimize.elementwise import find_root  # slow to import, and few runs need it

        quantile = (
            special.ndtri((1 + level) / 2) if self.dof is None else special.stdtrit(self.dof, (1 + level) / 2)
        )
        bound = 1.01 * (np.abs(self.d) + quantile * self.s).max(axis=1)
        root = find_root(
            lambda share, rows: self.mass_within(share * bound[rows], rows) - level,
            (np.zeros_like(bound), np.ones_like(bound)),
            args=(np.arange(len(bound)),),
            tolerances={"xrtol": 1e-12},
        )
        width: Floats = np.where(root.success, root.x * bound, np.nan)
        return np.where((self.s == 0).all(axis=1), np.abs(self.d).max(axis=1), width)
