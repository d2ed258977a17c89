"""The two functions of `kcstats.stats.probability` as SQL, for the views that compute what is not stored.

DuckDB has no normal distribution function, and a view that needed an extension would not open in every
client. So each function rests on a polynomial, and is exact to 1e-10 relative.
The results have steps: give them to `expressions.select`.
"""

from dataclasses import dataclass

from kcstats.stats.options import ON_THRESHOLD
from kcstats.tables.expressions import Operand, Sql, expression


@dataclass(frozen=True)
class Polynomial:
    """A polynomial that stands in for a function of x ≥ 0.

    Its variable is t = 2·(end + knee)/end · x/(x + knee) − 1, which runs from −1 to 1 as x runs from 0 to
    `end`. It interpolates its function at the Chebyshev nodes of t. The coefficients are written out, so that
    every machine makes the same views. tests/tables compares them with arithmetic of arbitrary precision.
    """

    end: float  # Beyond this x, the function is taken as constant.
    knee: float  # Below this x, t changes quickly, and above it slowly.
    coefficients: tuple[float, ...]  # of 1, t, t², ...


# fmt: off
# (1 − Φ(x))·exp(x²/2)
TAIL = Polynomial(
    end=40, knee=5, coefficients=(
        0.09441064130195903, -0.15335794939361005, 0.11608299176576653, -0.07395771880816437,
        0.03910858177021852, -0.016669463228257866, 0.0053766824448930215, -0.0010980937310260397,
        2.0268436173951107e-05, 6.92715775038661e-05, -1.717791804319487e-05, -2.3926610579236594e-06,
        1.8358169816915886e-06, 5.722869881689506e-09, -1.67595457709366e-07, 8.953681647957028e-09,
        1.1571668462945834e-08, -8.377898868477334e-10,
    ),
)
# H(0.68; x, 1) − x
MARGIN_68 = Polynomial(
    end=3.2, knee=2, coefficients=(
        0.4997576570307535, -0.20050533983589344, 0.4184864895199226, -0.14551223722607254,
        -0.5094439645847958, 0.10601041988645274, 0.9346544796704488, 0.2369662515809023,
        -1.688211901430435, -1.3362383844806143, 2.7542668283692624, 4.16161904843831,
        -3.816531504122314, -10.703814988006332, 3.542375540169739, 24.272213376823693,
        1.5210682131908118, -48.23702542365052, -16.89758630061943, 81.9799998340215,
        46.28143873773375, -116.07450149962725, -84.14555529960876, 133.5548873830602,
        112.94876897629521, -121.7261952400537, -114.1235745398572, 85.28584588044791,
        85.98839798509252, -44.1073249496438, -46.90507990964704, 15.809756596049155,
        17.503851895417586, -3.499220889873355, -3.997138358887407, 0.3596606200498482,
        0.4211333174388761,
    ),
)
# H(0.95; x, 1) − x
MARGIN_95 = Polynomial(
    end=3.2, knee=2, coefficients=(
        1.6478347538033238, -0.02794314581202373, 0.10845974493538381, -0.21114769018844878,
        0.16756961352257688, 0.09953998338929336, -0.28048557177812405, 0.04736858137664569,
        0.3041152727979752, -0.22851985250221674, -0.19422079146128032, 0.40507188140814476,
        -0.09411948922364796, -0.47628065031274747, 0.5450455095873432, 0.2891813861645318,
        -1.0357030629104427, 0.2876647538908594, 1.3401587647534665, -1.2222239353108468,
        -1.2343149619609708, 2.2094632885340575, 0.6840670870703014, -2.7702079070901964,
        0.046769559819545975, 2.591785674758525, -0.5549224469026479, -1.8176641391348454,
        0.6327940110705146, 0.9310147877407378, -0.41446743036530515, -0.32918538281041143,
        0.17057781310028597, 0.07180365953558597, -0.04125205871184835, -0.007276472430988861,
        0.004502488599296834,
    ),
)
# fmt: on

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
