"""Rounding a value to two digits of its uncertainty."""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

_CONTEXT = Context(prec=700, rounding=ROUND_HALF_UP)


def decimals(uncertainty: float) -> int:
    """The decimal place of the uncertainty's second digit; negative left of the point."""
    return 1 - int(f"{uncertainty:.1e}".partition("e")[2])


def rounded(value: float | None, uncertainty: float | None) -> str:
    """The value to that place, or in full where the uncertainty is unknown or 0."""
    if value is None:
        return ""
    if not (uncertainty and math.isfinite(uncertainty) and math.isfinite(value)):
        return f"{value:.15g}"
    place = decimals(abs(uncertainty))
    number = Decimal(f"{value:.15g}").quantize(Decimal(1).scaleb(-place), context=_CONTEXT)
    number = abs(number) if number.is_zero() else number
    return f"{number:f}" if -7 < place < 10 else f"{number:e}"


def plus_minus(value: float | None, uncertainty: float | None, unit: str | None = None) -> str:
    if value is None:
        return ""
    text = rounded(value, uncertainty)
    if uncertainty is not None:
        text += f" ± {rounded(uncertainty, uncertainty)}"
    return f"{text} {unit}" if unit else text
