"""Keep the digits that a float loses, and round a value for printing.

A float has about 16 digits, but a comparison of clocks has 18 to 20. Such a number is kept as two floats:
the nearest float, and the *remainder* that this misses. Floats that are close to each other subtract without
error. So the analysis first subtracts an origin from the nearest float, and then adds the remainder.

For printing, a value is rounded to two digits of its uncertainty. A half rounds up, and it is the half of the
number as it was typed. So 2.675 gives 2.68, although its nearest float lies just below 2.675.
"""

import math
from decimal import ROUND_CEILING, ROUND_HALF_UP, Context, Decimal
from fractions import Fraction
from typing import NamedTuple

FLOAT_DIGITS = 15  # this many digits stay the same when a text becomes a float and then a text again
# A value that is this many times its uncertainty loses a ten-millionth of that uncertainty in a float.
NEEDS_REMAINDER = 1e9

_ALL_DIGITS = Context(prec=700, rounding=ROUND_HALF_UP)
_DIGITS_OF_REMAINDER = Context(prec=20)
_TWO_DIGITS_UP = Context(prec=2, rounding=ROUND_CEILING)


class Split(NamedTuple):
    """This is a number as the sum of two floats: number = nearest + remainder."""

    nearest: float
    remainder: float


def split(number: Fraction) -> Split:
    """Return a number as its nearest float and the remainder."""
    nearest = float(number)
    return Split(nearest, float(number - Fraction(nearest)))


def remainder_of(value: float, typed: str) -> float:
    """Return the number as it was typed, minus the float that it became."""
    return float(_DIGITS_OF_REMAINDER.subtract(Decimal(typed), Decimal(value))) if value else 0.0


def short_digits(value: float) -> str | None:
    """Return the at most 15 digits that give this float. If it needs more, it was computed: return None."""
    digits = f"{value:.{FLOAT_DIGITS}g}"
    return digits if float(digits) == value else None


def decimals(uncertainty: float) -> int:
    """Return the decimal place of the uncertainty's second digit. It is negative left of the decimal mark."""
    exponent = int(f"{uncertainty:.1e}".partition("e")[2])
    return 1 - exponent


def rounded(value: float | None, uncertainty: float | None, remainder: float | None = None) -> str:
    """Return the value rounded to two digits of the uncertainty, or in full if that is unknown or 0."""
    if value is None:
        return ""
    if not (uncertainty and math.isfinite(uncertainty) and math.isfinite(value)):
        return f"{value:.15g}"
    place = decimals(abs(uncertainty))
    if remainder is None and 0 <= place < 10 and _is_far_from_a_half(abs(value) * 10**place):
        return f"{value:z.{place}f}"
    if remainder is None:
        typed = Decimal(f"{value:.15g}")
    else:
        typed = _ALL_DIGITS.add(Decimal(value), Decimal(remainder))
    number = typed.quantize(Decimal(1).scaleb(-place), context=_ALL_DIGITS)
    if number.is_zero():
        number = number.copy_abs()
    return f"{number:f}" if -7 < place < 10 else f"{number:e}"


def rounded_up(value: float) -> float:
    """Return the value rounded up to two digits. The noise in the last bits of a float does not raise it."""
    return float(_TWO_DIGITS_UP.create_decimal(f"{value:.12g}"))


def plus_minus(
    value: float | None, uncertainty: float | None, unit: str | None = None, remainder: float | None = None
) -> str:
    """Return a value with its uncertainty and unit, such as `1.234 ± 0.056 mm`."""
    if value is None:
        return ""
    text = rounded(value, uncertainty, remainder)
    if uncertainty is not None:
        text += f" ± {rounded(uncertainty, uncertainty)}"
    return f"{text} {unit}" if unit else text


def _is_far_from_a_half(in_last_digits: float) -> bool:
    """Return whether rounding the float itself gives the same digits. That is far quicker."""
    return in_last_digits < 1e11 and abs(in_last_digits % 1 - 0.5) > 1e-3
