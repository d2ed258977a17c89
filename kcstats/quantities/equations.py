"""A claim written as an equation: a constant, a + b·x, or Q[a, b·x], which is √(a² + b²x²).

The text is parsed, never evaluated. It is first cut into its terms, and each term into a number and what
follows it: nothing or a unit after the constant, and the variable's symbol after the slope.
"""

import html
import re
from dataclasses import dataclass
from typing import NamedTuple

from kcstats.quantities import units
from kcstats.quantities.numbers import read_number
from kcstats.quantities.spellings import LOWERED, RAISED_NUMBER

_NUMBER = r"(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3}|\s*[x×*·]\s*10\^[+-]?[0-9]{1,3})?"
_TERM = re.compile(rf"(?P<number>{_NUMBER})\s*[*·×⋅]?\s*(?P<rest>.*)")
_SYMBOL = re.compile(r"[^\W\d_](?:_\w+)?(?:\([^()]*\))?")
_VARIABLE_UNIT = re.compile(r"(?P<equation>.*?)[,;]? (?:with |where )?[^\W\d] in (?P<unit>\S+)")
_QUADRATURE = re.compile(r"Q ?[\[(](?P<terms>.*)[\])] ?(?P<unit>[^\s()\[\]]*)")
_BRACKETED_SUM = re.compile(r"\((?P<terms>.*)\) ?(?P<unit>[^\s()]*)")
_PLUS = re.compile(r" ?(?<![0-9][eE])(?<!\^)\+ ?")  # but for an exponent's sign
_SEPARATORS = (" ?; ?", " ?, ", " ?, ?")  # a bare comma comes last, since it may be a decimal mark


@dataclass(frozen=True)
class Equation:
    """A claim as a function of x."""

    form: str  # constant, linear or quadrature
    a: float
    b: float
    unit: str | None  # of the claim, if the text gives one
    variable_unit: str | None  # of x, if the text gives one
    b_is_ratio: bool = False  # as in Q[20 nm, 0.2E-6 L], where b·x is in x's own unit


class _Term(NamedTuple):
    number: float
    rest: str


class _Sum(NamedTuple):
    form: str
    terms: list[str]
    unit: str


def parse_equation(text: str) -> Equation | None:
    """The equation that a register's text states; None if it is of no known form."""
    text, variable_unit = _plain(text), None
    if said := _VARIABLE_UNIT.fullmatch(text):
        text, variable_unit = said["equation"], said["unit"]
    whole = _cut_into_terms(re.sub(r"^U ?= ?", "", text))
    terms = [term for part in whole.terms if (term := _read_term(part))]
    if len(terms) != len(whole.terms) or len(terms) not in (1, 2):
        return None
    constant, slope = _constant_first(terms)
    if not _SYMBOL.fullmatch(slope.rest) or not 0 < constant.number + slope.number < 1e60:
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
    )


def _plain(text: str) -> str:
    """Without HTML, and with ^ before a raised power of ten."""
    text = re.sub(r"(?i)<sup>", "^", text[:500])
    text = html.unescape(re.sub(r"<[^<>]*>", "", text)).replace("−", "-")
    text = re.sub(f"(?<=10){RAISED_NUMBER}", lambda raised: "^" + raised[0].translate(LOWERED), text)
    return " ".join(text.split())


def _cut_into_terms(text: str) -> _Sum:
    if match := _QUADRATURE.fullmatch(text):
        cuts = (re.split(separator, match["terms"]) for separator in _SEPARATORS)
        return _Sum("quadrature", next((terms for terms in cuts if len(terms) == 2), []), match["unit"])
    if match := _BRACKETED_SUM.fullmatch(text):
        return _Sum("linear", _PLUS.split(match["terms"]), match["unit"])
    return _Sum("linear", _PLUS.split(text), "")


def _read_term(text: str) -> _Term | None:
    match = _TERM.fullmatch(text.strip())
    if match is None:
        return None
    number = read_number(match["number"], None if "," in match["number"] else ".").value
    return None if number is None else _Term(number, match["rest"])


def _constant_first(terms: list[_Term]) -> list[_Term]:
    """The constant and the slope, of which one may be left out."""
    first = terms[0]
    if len(terms) == 1:
        return [_Term(0.0, ""), first] if _SYMBOL.fullmatch(first.rest) else [first, _Term(0.0, "x")]
    second = terms[1]
    slope_is_first = first.rest == "x" or (first.rest and not second.rest)
    return [second, first] if slope_is_first else terms
