"""The two functions of `kcstats.stats.probability` as SQL, for the views that compute what is not stored.

DuckDB has no normal distribution function, and a view that needed an extension would not open in every
client. So each function is a polynomial, fitted here to the one that the arrays use. They agree to 1e-10.
The results have steps: give them to `expressions.select`.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.points import Floats
from kcstats.stats.probability import exact_margin
from kcstats.tables.expressions import Operand, Sql, expression


class _Fitted:
    """A smooth function on [0, end], as a polynomial in x/(x + knee), and constant beyond the end."""

    def __init__(self, function: Callable[[Floats], Floats], end: float, knee: float, degree: int) -> None:
        self._end, self._knee, self._stretch = end, knee, 2 * (end + knee) / end

        def at(t: Floats) -> Floats:
            share = (t + 1) / self._stretch
            return function(knee * share / (1 - share))

        self._coefficients = chebyshev.cheb2poly(chebyshev.chebinterpolate(at, degree))

    def __call__(self, x: Sql) -> Sql:
        # Not least(), which would turn NULL into a number.
        t = expression(
            "CASE WHEN {0} > {1} THEN 1 ELSE {2} * {0} / ({0} + {3}) - 1 END",
            x,
            self._end,
            self._stretch,
            self._knee,
        ).kept()
        value = expression("{}", self._coefficients[-1])
        for coefficient in self._coefficients[-2::-1]:
            value = value * t + coefficient
        return value


@cache
def _tail_over_density() -> _Fitted:
    return _Fitted(lambda z: erfcx(z / np.sqrt(2)) / 2, end=40, knee=5, degree=17)


@cache
def _margin(level: float) -> _Fitted:
    return _Fitted(lambda delta: exact_margin(level, delta), end=3.2, knee=2, degree=36)


def _tail(z: Sql) -> Sql:
    """1 − Φ(z) for z ≥ 0, with a small relative error however far out z lies."""
    z = z.kept()
    return (expression("exp(-{0} * {0} / 2)", z) * _tail_over_density()(z)).kept()


def mass_within(h: Operand, d: Sql, s: Sql) -> Sql:
    """F(h; d, s): the mass of N(d, s²) inside ±h. For s = 0 it is 1, ½ or 0."""
    h = expression("{}", h).kept()
    near, far = _tail(abs(h - abs(d)) / s), _tail((h + abs(d)) / s)
    spread_out = expression("CASE WHEN {} > {} THEN {} ELSE {} END", h, abs(d), 1 - near - far, near - far)
    on_edge = expression("{} <= {}", abs(h - abs(d)), ON_THRESHOLD * h)
    sharp = expression("CASE WHEN {} THEN 0.5e0 ELSE ({} > {})::DOUBLE END", on_edge, h, abs(d))
    return expression("CASE WHEN {} = 0 THEN {} ELSE {} END", s, sharp, spread_out)


def half_width(level: float, d: Sql, s: Sql) -> Sql:
    """H(level; d, s): the h at which `mass_within` reaches the level, for levels from 0.68 to 0.99."""
    margin = _margin(level)((abs(d) / s).kept())
    return expression("CASE WHEN {0} = 0 THEN {1} ELSE {2} END", s, abs(d), abs(d) + s * margin)
