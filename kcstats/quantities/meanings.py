"""Find the meaning of a unit's text. The text is parsed, and never evaluated.

A unit is a product of symbols, such as `kg m^-3` or `J/(kg K)`, and words may qualify it. A fraction may say
what it is a fraction of (`%RH`, `ppmv`, `‰ VPDB`). A level may say what it refers to (`dBm`, `dB re 1 V/Pa`).
Such words do not change the size of a unit. But two units do not convert if they are qualified differently.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache

from kcstats.quantities import symbols
from kcstats.quantities.spellings import respelt
from kcstats.quantities.symbols import Powers, Symbol, listed_symbol, pint_symbol, powers

LEVEL = powers(dB=1)
OF_READING, RELATIVE, ABSOLUTE = "reading", "relative", "absolute"

_FRACTION_SIGNS = {
    "%": Fraction("1e-2"),
    "‰": Fraction("1e-3"),
    "‱": Fraction("1e-4"),
    "ppm": Fraction("1e-6"),
    "ppb": Fraction("1e-9"),
}

_TOKEN = re.compile(
    r"(?:(?P<number>10*)(?![\d,]|\.\d)(?:\^(?P<ten_to>[+-]?\d\d?))?"
    r"|(?P<word>[%‰‱]|(?:[^\W\d]|[°′″])+(?:2O)?|\))"
    r"(?:\^?(?P<power>[+-]?\d)(?!\d|\.\d)|(?<!\))\^(?P<half_power>[+-]?\d\.5)(?!\d))?"
    r"|(?P<sign>[(/]))"
    r"(?: |[.-](?=[^\W\d]))?"
)
_FORCE, _ENERGY = powers(kg=1, m=1, s=-2), powers(kg=1, m=2, s=-2)
_EXTREME = 10**100  # no real unit is this much larger or smaller than the coherent one

_LONGEST = 80  # characters
_SIGN = re.compile(r"[%‰‱]|(?<![a-z])pp[mb]", re.IGNORECASE)
_DECIBEL = re.compile(r"(?:d[Bb]|DB|[Dd]ecibels?)(?P<rest>.*)")
_REFERENCE = re.compile(
    r"(?:(?:re|ref|rel|relative to|referred to|referenced to|vs)\b[.:]? ?|re(?=\d))?"
    r"(?P<number>\d+(?:\.\d+)?(?![\d^/]))? ?(?P<unit>.+)"
)
_LEVEL_SUFFIXES = {"m": "mW", "u": "0.7746 V", "spl": "20 μPa"}
_WEIGHTINGS = ("A", "B", "C", "Z", "FS")  # dB(A) is a weighted level, and not a level above one ampere

# Qualifiers are compared in lower case, with everything but letters and digits removed.
_SPELLINGS_OF = {
    "rh": "rh hr rf ur relhum relhumidity relativehumidity humidity relfeuchte",
    OF_READING: "reading ofreading rdg ofrdg rd or ofvalue ofthereading ofthevalue ofmeasuredvalue vmw",
    "fs": "fs offs fullscale offullscale fsd fso",
    RELATIVE: "rel relative",
    ABSOLUTE: "abs absolute point points pt pts",
    "dry": "dry drymass dryweight drymatter drybasis drymassbasis dw dm",
    "gauge": "gauge gage",
}
_QUALIFIERS = {spelt: name for name, spellings in _SPELLINGS_OF.items() for spelt in spellings.split()}
# The words that say whether a fraction is by mass, by volume or by amount.
_BASES = {
    powers(kg=1): "w wt weight m mass ww mm wtwt gg kgkg mgkg byweight bymass gew massfraction",
    powers(m=3): "v vol volume vv volvol ll byvolume volumefraction",
    powers(mol=1): "mol mole molar molmol μmolmol nn at atom amountfraction molefraction",
}
_BASIS = {spelt: dimension for dimension, spellings in _BASES.items() for spelt in spellings.split()}
# These words may follow any unit. Another word might change the unit, as Hg changes mm.
_AFTER_ANY_UNIT = (ABSOLUTE, "gauge", "dry", "rms", "dc", "ac", "peak")


@dataclass(frozen=True)
class Ratio:
    """This class holds what a unit without a dimension is a ratio of.

    A mass fraction is not an amount fraction.
    """

    dimension: Powers
    kinds: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Unit:
    """This is the meaning of a unit. Two spellings of one unit give equal objects."""

    size: Fraction
    dimension: Powers = frozenset()
    kinds: Powers = frozenset()
    zero: Fraction | None = Fraction(0)  # where its scale starts; None if it is for differences only
    ratio: Ratio | None = None
    qualifier: str | None = None  # as in ‰ VPDB or dB(A)
    reference: "Unit | None" = None  # what a level refers to
    # The rest says how the unit was written, since that decides what a % beside it means.
    sign: Fraction | None = field(default=None, compare=False)  # the size of its %, ppm or power of ten
    holds_ratio: bool = field(default=False, compare=False)  # as mg/kg and mg Pb/kg do
    known: bool = field(default=True, compare=False)  # whether every word of it is a unit


@lru_cache(maxsize=4096)
def meaning(unit: str) -> Unit | None:
    """Return what a text means as a unit, or None if it does not even have the form of one."""
    if len(unit) > 2 * _LONGEST:
        return None
    text = _unbracketed(respelt(unit))
    if not text or len(text) > _LONGEST:
        return None
    difference = re.fullmatch(r"(?:Δ|delta[_ ])\s?(°[CF]|K|deg[CF])", text)
    if difference:
        scale = _read_product(difference[1])
        return replace(scale, zero=None) if scale else None
    return _level(text) or _qualified_fraction(text) or _qualified_product(text) or _read_product(text)


# Words that qualify a unit


def _unbracketed(text: str) -> str:
    """Return the text without brackets that enclose all of it."""
    inner = text[1:-1]
    is_enclosed = text.startswith("(") and text.endswith(")") and inner.find("(") <= inner.find(")")
    return inner.strip() if is_enclosed else text


def _qualifier(words: str) -> str:
    """Return one spelling for the words that qualify a unit: `vs. VPDB` becomes `vpdb`."""
    words = re.sub(r"(?i)\b(?:vs|versus|rel(?:ative)?\.? to|wrt|on the|scale$(?<!full.scale))\b|δ", "", words)
    squashed = re.sub(r"[\W_]", "", words.lower())
    return _QUALIFIERS.get(squashed, squashed)


def _level(text: str) -> Unit | None:
    """Read a unit in decibels, with its reference or its weighting."""
    match = _DECIBEL.fullmatch(text)
    if match is None or text.startswith("dbar"):
        return None
    rest = match["rest"].strip(" ,_")
    if not rest or re.fullmatch(r"/.*|\S+?\^?-\d", rest):  # an attenuation, as in dB/km
        return _read_product(f"dB {rest}".strip())
    rest = _unbracketed(rest)
    stated = _REFERENCE.fullmatch(_LEVEL_SUFFIXES.get(rest.lower(), rest))
    if stated and rest not in _WEIGHTINGS:
        reference, number = _read_product(stated["unit"]), Fraction(stated["number"] or 1)
        if reference and reference.known and number:
            return Unit(Fraction(1), LEVEL, reference=replace(reference, size=reference.size * number))
    return Unit(Fraction(1), LEVEL, qualifier=rest.replace(" ", "").lower())


def _qualified_fraction(text: str) -> Unit | None:
    """Read a unit that has one sign such as % or ppm, with the words before and after that sign."""
    signs = _SIGN.findall(text)
    if len(signs) != 1:
        return None
    before, after = _SIGN.split(text)
    if before.strip()[-1:].isdigit() or before.endswith("/"):
        return None
    size, qualifier = _FRACTION_SIGNS[signs[0].lower()], _qualifier(f"{before} {after}")
    if re.match(r"/| ?[^\s\d]+?\^?-\d", after):  # a coefficient, as in ppm/K
        product = _read_product(text)
        if product is None or product.dimension:
            return product
    if qualifier in _BASIS:
        return Unit(size, ratio=Ratio(_BASIS[qualifier]), sign=size)
    if len(before.split()) > 1 and qualifier not in _SPELLINGS_OF:  # prose, or a heading such as `error in %`
        return None
    known = not before or qualifier in _SPELLINGS_OF or qualifier == ""
    return Unit(size, qualifier=qualifier or None, sign=size, known=known)


def _qualified_product(text: str) -> Unit | None:
    """Read a unit that is followed by words, such as `mg/kg dry mass` or `kPa abs`."""
    for gap in re.finditer(r",? \(?|\(", text):
        head, tail = text[: gap.start()], text[gap.end() :]
        first_word = re.match(r"[^\W\d]+", tail)
        if first_word is None:
            continue
        qualifier = _qualifier(tail)
        is_common_qualifier = qualifier in _AFTER_ANY_UNIT or qualifier in _BASIS
        if not is_common_qualifier and listed_symbol(first_word[0]):  # the product goes on
            continue
        unit = _read_product(head)
        if unit is None or not unit.known:
            continue
        if qualifier in _BASIS:
            if unit.ratio == Ratio(_BASIS[qualifier]):  # as in mg/kg (m/m), which says nothing new
                return unit
        elif unit.ratio or (is_common_qualifier and tail != "dm"):  # dm is dry mass only after a ratio
            return replace(unit, qualifier=qualifier)
    return None


# Products of symbols


@dataclass(frozen=True)
class _Factor:
    symbol: Symbol
    power: int
    known: bool = True

    def raised(self, power: int) -> "_Factor":
        """Return the factor to this power."""
        return _Factor(self.symbol, self.power * power, self.known)


@dataclass
class _Bracket:
    """This class holds the factors read within one pair of brackets, or outside all of them."""

    factors: list[_Factor] = field(default_factory=list)
    divides: bool = False

    def add(self, factors: list[_Factor], power: int = 1) -> None:
        """Add the factors to this power. All that follows a slash divides, as in J/kg K."""
        self.factors += [factor.raised(-power if self.divides else power) for factor in factors]


def _read_product(text: str) -> Unit | None:
    """Return the unit that a respelt product of symbols means, or None if the text is not such a product."""
    brackets = [_Bracket()]
    position, awaits_factor = 0, True
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            return None
        position = token.end()
        if token["sign"] == "(":
            brackets.append(_Bracket())
        elif awaits_factor and (token["sign"] == "/" or token["word"] == ")"):
            return None
        elif token["sign"] == "/":
            brackets[-1].divides = True
        elif token["word"] != ")":
            brackets[-1].add(_factors(token))
        elif len(brackets) > 1:
            closed = brackets.pop()
            brackets[-1].add(closed.factors, int(token["power"] or 1))
        else:
            return None
        awaits_factor = token["sign"] is not None
    factors = brackets[0].factors
    has_usual_powers = all(0 < abs(factor.power) < 10 for factor in factors)
    if awaits_factor or len(brackets) > 1 or not has_usual_powers:
        return None
    unit = _multiplied(factors)
    return unit if Fraction(1, _EXTREME) < unit.size < _EXTREME else None


def _factors(token: re.Match[str]) -> list[_Factor]:
    """Return the factor that a power of ten or a word stands for, or two factors that were run together."""
    if token["number"]:
        size = Fraction(token["number"]) ** int(token["ten_to"] or 1)
        return [_Factor(Symbol(size, frozenset()), 1)]
    word, power = token["word"], int(token["power"] or 1)
    if token["half_power"]:
        return [_square_root(word).raised(round(2 * float(token["half_power"])))]
    if word.lower() in _FRACTION_SIGNS:
        return [_Factor(Symbol(_FRACTION_SIGNS[word.lower()], frozenset()), power)]
    symbol = listed_symbol(word)
    if symbol is None and power < 0:  # the space may have been lost, as in mgkg-1
        readings = []
        for at in range(1, len(word)):
            first, last = listed_symbol(word[:at]), listed_symbol(word[at:])
            if first and last:
                readings.append([_Factor(first, 1), _Factor(last, power)])
        if len(readings) == 1:
            return readings[0]
    symbol = symbol or pint_symbol(word)
    if symbol:
        return [_Factor(symbol, power)]
    return [_unknown_factor(f"'{word}'", power)]


def _unknown_factor(name: str, power: int) -> _Factor:
    """Return an unknown word as a dimension of its own, so that pulses/L still converts to pulses/m³."""
    dimension = frozenset({(name, 1)})
    return _Factor(Symbol(Fraction(1), dimension), power, known=False)


def _square_root(word: str) -> _Factor:
    """Return the root of a unit, as in the V Hz^-0.5 of a noise density. It has dimensions of its own."""
    symbol = listed_symbol(word)
    if symbol is None:
        return _unknown_factor(f"√'{word}'", 1)
    dimension = frozenset((f"√{base}", exponent) for base, exponent in symbol.dimension)
    return _Factor(Symbol(Fraction(repr(math.sqrt(symbol.size))), dimension), 1)


def _multiplied(factors: list[_Factor]) -> Unit:
    """Return the unit that is the product of the factors."""
    size = Fraction(1)
    for factor in factors:
        size *= factor.symbol.size**factor.power
    dimension = _dimension(factors)
    above = [factor for factor in factors if factor.power > 0 and factor.symbol.dimension]
    below = [factor.raised(-1) for factor in factors if factor.power < 0 and factor.symbol.dimension]
    ratio = None
    if not dimension and (above or below):
        kinds = frozenset(factor.symbol.kind for factor in factors if factor.symbol.kind)
        ratio = Ratio(_dimension(above), kinds)
    numbers = [factor.symbol.size for factor in factors if factor.power == 1 and not factor.symbol.dimension]
    dimensions_above = {_dimension([factor]) for factor in above}
    return Unit(
        size,
        dimension,
        kinds=frozenset() if ratio else _kinds(factors),
        zero=_zero(factors),
        ratio=ratio,
        sign=next((number for number in numbers if number != 1), None),
        holds_ratio=any(_dimension([factor]) in dimensions_above for factor in below),
        known=all(factor.known for factor in factors),
    )


def _dimension(factors: Iterable[_Factor]) -> Powers:
    """Return the dimension of the product of the factors."""
    exponents: Counter[str] = Counter()
    for factor in factors:
        for base, exponent in factor.symbol.dimension:
            exponents[base] += exponent * factor.power
    return powers(**exponents)


def _kinds(factors: list[_Factor]) -> Powers:
    """Return the kinds of quantity that the product names. N m is a torque, but J and W s are energies."""
    exponents: Counter[str] = Counter()
    for factor in factors:
        if factor.symbol.kind:
            exponents[factor.symbol.kind] += factor.power
    kinds = powers(**exponents)
    if _dimension(factors) == _ENERGY and kinds <= {(symbols.ACTIVE_POWER, 1)}:
        has_force = any(factor.symbol.dimension == _FORCE for factor in factors)
        return frozenset({(symbols.TORQUE if has_force else symbols.ENERGY, 1)})
    return kinds


def _zero(factors: list[_Factor]) -> Fraction | None:
    """Return where the product's scale starts. In a product such as 10⁻³ °C a temperature is a difference."""
    if len(factors) == 1 and factors[0].power == 1:
        return factors[0].symbol.zero
    has_offset = any(factor.symbol.zero != 0 for factor in factors)
    return None if has_offset and _dimension(factors) == powers(K=1) else Fraction(0)
