"""The two functions of `kcstats.stats.probability` as SQL, for the views that compute what is not stored.

DuckDB has no normal distribution function, and a view that needed an extension would not open in every
client. So each function rests on a polynomial, and is exact to 1e-10 relative.
The results have steps: give them to `expressions.select`.
"""

from kcstats.stats.options import ON_THRESHOLD
from kcstats.tables.expressions import Operand, Sql, expression
from kcstats.tables.polynomials import MARGIN_68, MARGIN_95, TAIL, Polynomial

_MARGINS = {0.68: MARGIN_68, 0.95: MARGIN_95}


def _value_of(polynomial: Polynomial, x: Sql) -> Sql:
    """Return the polynomial at x, by Horner's rule. The range of x is first mapped to −1 to 1."""
    stretch = 2 * (polynomial.end + polynomial.knee) / polynomial.end
    inside = expression("{0} * {1} / ({1} + {2}) - 1", stretch, x, polynomial.knee)
    # Not least(), which would turn NULL into a number.
    t = expression("CASE WHEN {} > {} THEN 1 ELSE {} END", x, polynomial.end, inside).kept()
    *lower, highest = polynomial.coefficients
    value = expression("{}", highest)
    for coefficient in reversed(lower):
        value = value * t + coefficient
    return value


def _tail(z: Sql) -> Sql:
    """Return 1 − Φ(z) for z ≥ 0. The relative error is small, however large z is."""
    z = z.kept()
    return (expression("exp(-{0} * {0} / 2)", z) * _value_of(TAIL, z)).kept()


def mass_within(h: Operand, d: Sql, s: Sql) -> Sql:
    """Return F(h; d, s), the mass of N(d, s²) inside ±h. For s = 0 it is 1, ½ or 0."""
    h = expression("{}", h).kept()
    near, far = _tail(abs(h - abs(d)) / s), _tail((h + abs(d)) / s)
    spread_out = expression("CASE WHEN {} > {} THEN {} ELSE {} END", h, abs(d), 1 - near - far, near - far)
    on_edge = expression("{} <= {}", abs(h - abs(d)), ON_THRESHOLD * h)
    sharp = expression("CASE WHEN {} THEN 0.5e0 ELSE ({} > {})::DOUBLE END", on_edge, h, abs(d))
    return expression("CASE WHEN {} = 0 THEN {} ELSE {} END", s, sharp, spread_out)


def half_width(level: float, d: Sql, s: Sql) -> Sql:
    """Return H(level; d, s), the h at which `mass_within` reaches the level of 0.68 or 0.95."""
    margin = _value_of(_MARGINS[level], (abs(d) / s).kept())
    return expression("CASE WHEN {0} = 0 THEN {1} ELSE {2} END", s, abs(d), abs(d) + s * margin)
