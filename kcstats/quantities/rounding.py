"""Rounding a value to two digits of its uncertainty.

A half rounds up, as people round, and it is the half of the number as typed: 2.675 gives 2.68, although the
nearest float lies just below it.
"""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

_CONTEXT = Context(prec=700, rounding=ROUND_HALF_UP)


def decimals(uncertainty: float) -> int:
    """The decimal place of the uncertainty's second digit; negative left of the point."""
    exponent = int(f"{uncertainty:.1e}".partition("e")[2])
    return 1 - exponent


def rounded(value: float | None, uncertainty: float | None, remainder: float | None = None) -> str:
    """The value to that place, or in full where the uncertainty is unknown or 0.

    `remainder` is the number as typed less the float `value`, where that has too few digits.
    """
    if value is None:
        return ""
    if not (uncertainty and math.isfinite(uncertainty) and math.isfinite(value)):
        return f"{value:.15g}"
    place = decimals(abs(uncertainty))
    if remainder is None and 0 <= place < 10 and _is_clear_of_a_half(abs(value) * 10**place):
        return f"{value:z.{place}f}"
    typed = (
        Decimal(f"{value:.15g}") if remainder is None else _CONTEXT.add(Decimal(value), Decimal(remainder))
    )
    number = typed.quantize(Decimal(1).scaleb(-place), context=_CONTEXT)
    if number.is_zero():
        number = number.copy_abs()
    return f"{number:f}" if -7 < place < 10 else f"{number:e}"


def _is_clear_of_a_half(in_last_digits: float) -> bool:
    """Whether a float's own rounding, which is far quicker, gives the same digits."""
    return in_last_digits < 1e11 and abs(in_last_digits % 1 - 0.5) > 1e-3


def plus_minus(
    value: float | None, uncertainty: float | None, unit: str | None = None, remainder: float | None = None
) -> str:
    """Such as `1.234 ± 0.056 mm`."""
    if value is None:
        return ""
    text = rounded(value, uncertainty, remainder)
    if uncertainty is not None:
        text += f" ± {rounded(uncertainty, uncertainty)}"
    return f"{text} {unit}" if unit else text
