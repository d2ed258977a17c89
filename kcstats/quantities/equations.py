"""Read a claim that is written as an equation: a constant, a + b·x, or Q[a, b·x] = √(a² + b²x²).

The text is parsed, and never evaluated. It is first cut into its terms. Each term is then cut into a number
and the rest. The rest of the constant is a unit or nothing, and the rest of the slope is the variable.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from kcstats.quantities import units
from kcstats.quantities.numbers import read_number
from kcstats.quantities.spellings import LOWERED, RAISED_NUMBER, without_html

_LONGEST = 500
_NUMBER = r"(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3}|\s*[x×*·]\s*10\^[+-]?[0-9]{1,3})?"
_TERM = re.compile(rf"(?P<number>{_NUMBER})\s*[*·×⋅]?\s*(?P<rest>.*)")
# A variable is one letter, perhaps with an index or an argument. It may also be a parameter of surface
# texture such as Rz, or the nominal length Ln. Any other word may be a unit or a count of digits, and so is
# not taken as a variable. Pa is always the pascal.
_VARIABLE = re.compile(
    r"[^\W\d_](?:_\w+|0|max|min|nom)?(?:\([^()]*\))?"
    r"|(?!Pa$)[RPW]_?(?:[aqzpvtcyk]|Sm|sm|sk|ku|pk|vk|z?1?max|3z)|S[aqz]|Ln"
)
_VARIABLE_UNIT = re.compile(
    r"(?P<equation>.*?)[,;]? (?:with |where )?(?P<variable>[^\W\d]\w{0,5}) (?:is )?in (?P<unit>\S+)"
)
_QUADRATURE = re.compile(r"Q ?[\[(](?P<terms>.*)[\])] ?(?P<unit>[^\s()\[\]]*)")
_BRACKETED_SUM = re.compile(r"\((?P<terms>.*)\) ?(?P<unit>[^\s()]*)")
_PLUS = re.compile(r" ?(?<![0-9][eE])(?<!\^)\+ ?")  # but not the sign of an exponent
_SEPARATORS = (" ?; ?", " ?, ", " ?, ?")  # a bare comma comes last, since it may be a decimal mark


@dataclass(frozen=True)
class Equation:
    """This is a claim as a function of x."""

    form: str  # constant, linear or quadrature
    a: float
    b: float
    unit: str | None  # of the claim, if the text gives one
    variable_unit: str | None  # of x, if the text gives one
    b_is_ratio: bool = False  # as in Q[20 nm, 0.2E-6 L], where b·x is in the unit of x itself
    variable: str = field(default="x", compare=False)


class _Term(NamedTuple):
    number: float
    rest: str


class _Sum(NamedTuple):
    form: str
    terms: list[str]
    unit: str


@lru_cache(maxsize=1024)
def parse_equation(text: str) -> Equation | None:
    """Return the equation that a register's text states, or None if it is of no known form."""
    text, variable_unit = _plain(text), None
    explained = _VARIABLE_UNIT.fullmatch(text)
    if explained and not units.is_unmistakable(explained["variable"]):
        # The text names its variable, so that may be any word.
        text, variable, variable_unit = explained["equation"], explained["variable"], explained["unit"]
        if not _VARIABLE.fullmatch(variable):
            text = re.sub(rf"(?<![^\W\d]){variable}\b", "x", text)
    whole = _cut_into_terms(re.sub(r"^U ?= ?", "", text))
    terms = [_read_term(part) for part in whole.terms]
    if None in terms or len(terms) not in (1, 2):
        return None
    constant, slope = _constant_and_slope([term for term in terms if term])
    if not _VARIABLE.fullmatch(slope.rest) or not 0 < constant.number + slope.number < 1e60:
        return None
    unit = constant.rest or whole.unit
    if (constant.rest and whole.unit) or (unit and not units.is_unit(unit)):
        return None
    return Equation(
        whole.form if slope.number else "constant",
        constant.number,
        slope.number,
        unit or None,
        variable_unit,
        b_is_ratio=bool(constant.rest and slope.number),
        variable=slope.rest,
    )


def rewritten_equation(text: str, changed: Callable[[float], float]) -> str:
    """Return a readable equation with both its numbers changed. Its form, variable and units stay."""
    equation = parse_equation(text)
    if equation is None:
        raise ValueError(text)
    a = f"{changed(equation.a):g}"
    b = f"{changed(equation.b):g} {equation.variable}"
    unit = equation.unit or ""
    if equation.b_is_ratio:
        a, unit = f"{a} {unit}", ""
    if equation.form == "constant":
        formula = a
    elif equation.form == "quadrature":
        formula = f"Q[{a}, {b}]"
    else:
        formula = f"({a} + {b})" if unit else f"{a} + {b}"
    rewritten = f"{formula} {unit}".rstrip()
    if equation.variable_unit:
        rewritten += f", {equation.variable.partition('(')[0]} in {equation.variable_unit}"
    return rewritten


def _plain(text: str) -> str:
    """Return the text without HTML, with _ before an index, and with ^ before a raised power of ten."""
    text = without_html(re.sub("(?i)<sub>", "_", text[:_LONGEST])).replace("−", "-")
    return re.sub(f"(?<=10){RAISED_NUMBER}", lambda raised: "^" + raised[0].translate(LOWERED), text)


def _cut_into_terms(text: str) -> _Sum:
    """Return the terms of Q[a, b], (a + b) or a + b, with the unit that follows the brackets."""
    quadrature = _QUADRATURE.fullmatch(text)
    if quadrature:
        for separator in _SEPARATORS:
            terms = re.split(separator, quadrature["terms"])
            if len(terms) == 2:
                return _Sum("quadrature", terms, quadrature["unit"])
        return _Sum("quadrature", [], "")
    bracketed = _BRACKETED_SUM.fullmatch(text)
    if bracketed:
        return _Sum("linear", _PLUS.split(bracketed["terms"]), bracketed["unit"])
    return _Sum("linear", _PLUS.split(text), "")


def _read_term(text: str) -> _Term | None:
    match = _TERM.fullmatch(text.strip())
    if match is None:
        return None
    number = read_number(match["number"], None if "," in match["number"] else ".").value
    return None if number is None else _Term(number, match["rest"])


def _constant_and_slope(terms: list[_Term]) -> tuple[_Term, _Term]:
    """Return the constant and the slope. The text may give them in either order, or leave one out."""
    first = terms[0]
    if len(terms) == 1:
        return (_Term(0.0, ""), first) if _VARIABLE.fullmatch(first.rest) else (first, _Term(0.0, "x"))
    second = terms[1]
    slope_is_first = first.rest == "x" or (first.rest and not second.rest)
    return (second, first) if slope_is_first else (first, second)
