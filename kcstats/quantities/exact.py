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


def short_digits(value: float) -> str | None:
    """The at most 15 digits that give this float; None if it has more, and so was computed, not typed."""
    digits = f"{value:.{FLOAT_DIGITS}g}"
    return digits if float(digits) == value else None


def remainder_of(value: float, typed: str) -> float:
    """The number as typed less the float that it became."""
    return float(_CONTEXT.subtract(Decimal(typed), Decimal(value))) if value else 0.0
