"""The two functions behind every probability: the mass inside ±h, and its inverse."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from kcstats.stats.interpolation import Spline, bisect
from kcstats.stats.points import Bools, Floats, Ints

Z95 = float(ndtri(0.975))

# Steele, Wood and Douglas, table A.1: level -> a0, a1, a2.
_APPROXIMATION = {
    0.995: (2.576, 0.236, 5.287),
    0.95: (1.645, 0.3295, 4.050),
    0.90: (1.282, 0.375, 3.595),
    0.85: (1.036, 0.418, 3.300),
    0.80: (0.842, 0.458, 3.076),
    0.75: (0.674, 0.498, 2.890),
    0.70: (0.524, 0.537, 2.728),
    0.68: (0.468, 0.554, 2.669),
    0.65: (0.385, 0.578, 2.584),
    0.60: (0.253, 0.622, 2.450),
    0.55: (0.126, 0.668, 2.326),
    0.50: (0.000, 0.718, 2.207),
    0.45: (-0.126, 0.773, 2.092),
    0.40: (-0.253, 0.834, 1.980),
}


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def mass_within(h: ArrayLike, d: ArrayLike, s: ArrayLike, *, dof: ArrayLike | None = None) -> Floats:
    """F(h; d, s): the mass of N(d, s²), or of Student's t, inside ±h. For s = 0 it is 1, ½ or 0."""
    h, d, s = floats(h), np.abs(floats(d)), floats(s)
    with np.errstate(divide="ignore", invalid="ignore"):
        upper, lower = (h - d) / s, (-h - d) / s
    mass: Floats = ndtr(upper) - ndtr(lower) if dof is None else stdtr(dof, upper) - stdtr(dof, lower)
    if (s == 0).any():
        # With no spread this is a comparison of h and |d|, which must not turn on their last bits.
        edge = np.where(np.abs(h - d) <= 1e-9 * h, 0, np.sign(h - d))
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


def exact_margin(level: float, delta: Floats) -> Floats:
    """H(level; δ, 1) − δ by bisection. It is constant once the far tail is empty."""

    def is_past(h: Floats) -> Bools:
        # Work with the smaller of the mass and its complement: the larger has lost digits.
        far = ndtr(-h - delta)
        return np.asarray(ndtr(h - delta) - far > level if level < 0.5 else ndtr(delta - h) + far < 1 - level)

    return bisect(is_past, np.maximum(delta + ndtri(level), 0), delta - ndtri((1 - level) / 2)) - delta


@lru_cache(maxsize=64)
def _margin(level: float) -> Spline:
    step = 1 / 512
    delta = np.arange(0, 9 + step, step)
    margin = exact_margin(level, delta)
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

        quantile = ndtri((1 + level) / 2) if self.dof is None else stdtrit(self.dof, (1 + level) / 2)
        bound = 1.01 * (np.abs(self.d) + quantile * self.s).max(axis=1)
        root = find_root(
            lambda share, rows: self.mass_within(share * bound[rows], rows) - level,
            (np.zeros_like(bound), np.ones_like(bound)),
            args=(np.arange(len(bound)),),
            tolerances={"xrtol": 1e-12},
        )
        width: Floats = np.where(root.success, root.x * bound, np.nan)
        return np.where((self.s == 0).all(axis=1), np.abs(self.d).max(axis=1), width)


def qdc(d: ArrayLike, u_d: ArrayLike, claim: ArrayLike, *, dof: ArrayLike | None = None) -> Floats:
    """The demonstrated confidence of agreement within ±claim (Steele eq. 3)."""
    return mass_within(claim, d, u_d, dof=dof)


def qde(d: ArrayLike, u_d: ArrayLike, *, level: float = 0.95, dof: ArrayLike | None = None) -> Floats:
    """The interval within which agreement is demonstrated at a level (Steele eq. 1)."""
    return half_width(level, d, u_d, dof=dof)


def qde_approximation(d: ArrayLike, u_d: ArrayLike, *, level: float = 0.95) -> Floats:
    """Steele's eq. 4, for the levels of his table A.1."""
    if level not in _APPROXIMATION:
        raise ValueError(f"Table A.1 has no level {level}. Choose from {sorted(_APPROXIMATION)}, or use qde.")
    a0, a1, a2 = _APPROXIMATION[level]
    d, u_d = np.abs(floats(d)), floats(u_d)
    return floats(d + (a0 + a1 * np.exp(-a2 * d / u_d)) * u_d)


def content_probability(d: ArrayLike, u_base: ArrayLike, u_ref: ArrayLike) -> Floats:
    """The reference's mass inside the lab's own 95 % interval (Wright section 7)."""
    return mass_within(Z95 * floats(u_base), d, u_ref)


def conformance_probability(d: ArrayLike, u_x: ArrayLike, u_ref: ArrayLike) -> Floats:
    """The probability that the lab's error lies within ±2·u_x (Malengo eq. 8 and 9)."""
    return mass_within(2 * floats(u_x), d, u_ref)
