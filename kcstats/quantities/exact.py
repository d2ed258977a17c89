"""Numbers with more digits than a float holds.

A float has about 16 digits, and a comparison of clocks has 18 to 20. Such a number is kept as two floats: the
nearest one, and the *remainder* that it misses. Floats that are close subtract without error, so the analysis
takes an origin from the first and then adds the second, and has the differences of the digits as typed.
"""

from decimal import Context, Decimal
from fractions import Fraction
from typing import NamedTuple

FLOAT_DIGITS = 15  # so many digits survive the way from text to a float and back
# A value this many times its uncertainty loses a ten-millionth of that uncertainty in a float.
NEEDS_REMAINDER = 1e9

_CONTEXT = Context(prec=20)


class Split(NamedTuple):
    """number = nearest + remainder"""

    nearest: float
    remainder: float


def split(number: Fraction) -> Split:
    """A number as its nearest float and the rest."""
    nearest = float(number)
    return Split(nearest, float(number - Fraction(nearest)))


def remainder_of(value: float, typed: str | None) -> float:
    """The number as typed less the float that it became.

    Without the text, a float that prints in 15 digits was typed so. Any other is taken as it is.
    """
    if value == 0:
        return 0.0
    if typed is None:
        typed = f"{value:.{FLOAT_DIGITS}g}"
        if float(typed) != value:
            return 0.0
    return float(_CONTEXT.subtract(Decimal(typed), Decimal(value)))
