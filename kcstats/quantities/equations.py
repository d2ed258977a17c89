"""A claim written as an equation: a constant, a + b·x or Q[a, b·x]. The text is parsed, never evaluated."""

import html
import re
from dataclasses import dataclass

from kcstats.quantities import units
from kcstats.quantities.numbers import read_number

_NUMBER = r"(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3}|\s*[x×*·]\s*10\^[+-]?[0-9]{1,3})?"
_SYMBOL = r"[^\W\d_](?:_\w+)?(?:\([^()]*\))?"
_TERM = re.compile(rf"({_NUMBER})\s*[*·×⋅]?\s*(.*)")


@dataclass(frozen=True)
class Equation:
    form: str  # constant, linear or quadrature
    a: float
    b: float
    unit: str | None  # of the claim, if the text gives one
    variable_unit: str | None  # of x, if the text gives one
    b_is_ratio: bool = False  # as in Q[20 nm, 0.2E-6 L], where b·x is in x's own unit


def parse_equation(text: str) -> Equation | None:
    text = re.sub(r"(?i)<sup>", "^", text[:500])
    text = " ".join(html.unescape(re.sub(r"<[^<>]*>", "", text)).replace("−", "-").split())
    variable_unit = None
    if said := re.fullmatch(r"(.*?)[,;]? (?:with |where )?[^\W\d] in (\S+)", text):
        text, variable_unit = said[1], said[2]
    text = re.sub(r"^U ?= ?", "", text)
    if found := re.fullmatch(r"Q ?[\[(](.*)[\])] ?([^\s()\[\]]*)", text):
        form, unit = "quadrature", found[2]
        splits = (re.split(pattern, found[1]) for pattern in (" ?; ?", " ?, ", " ?, ?"))
        terms = next((parts for parts in splits if len(parts) == 2), [])
    else:
        found = re.fullmatch(r"\((.*)\) ?([^\s()]*)", text)
        form, unit = "linear", found[2] if found else ""
        terms = re.split(r" ?(?<![0-9][eE])(?<!\^)\+ ?", found[1] if found else text)
    parsed = [_TERM.fullmatch(term.strip()) for term in terms]
    if not 1 <= len(terms) <= 2 or not all(parsed):
        return None
    numbers = [
        (read_number(match[1], None if "," in match[1] else ".").value, match[2]) for match in parsed if match
    ]
    # Of two terms the constant comes first, unless only the second is bare.
    if len(numbers) == 2 and numbers[0][1] and (not numbers[1][1] or numbers[0][1] == "x"):
        numbers.reverse()
    if len(numbers) == 1:
        numbers = (
            [(0.0, ""), numbers[0]] if re.fullmatch(_SYMBOL, numbers[0][1]) else [numbers[0], (0.0, "x")]
        )
    (a, a_unit), (b, symbol) = numbers
    if (
        a is None
        or b is None
        or not re.fullmatch(_SYMBOL, symbol)
        or not 0 < a + b < 1e60
        or (a_unit and unit)
    ):
        return None
    if (a_unit or unit) and not units.is_unit(a_unit or unit):
        return None
    return Equation(
        form if b else "constant", a, b, a_unit or unit or None, variable_unit, bool(a_unit and b)
    )
