"""A unit as a product of symbols, such as `kg m^-3` or `J/(kg K)`. The text is parsed, never evaluated."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction

from kcstats.quantities import kinds
from kcstats.quantities.kinds import Powers, Symbol, listed_symbol, pint_symbol, powers

FRACTION_SIGNS = {
    "%": Fraction("1e-2"),
    "‰": Fraction("1e-3"),
    "‱": Fraction("1e-4"),
    "ppm": Fraction("1e-6"),
    "ppb": Fraction("1e-9"),
}

_TOKEN = re.compile(
    r"(?:(?P<number>10*)(?![\d,]|\.\d)(?:\^(?P<ten_to>[+-]?\d\d?))?"
    r"|(?P<word>[%‰‱]|(?:[^\W\d]|[°′″])+(?:2O)?|\))(?:\^?(?P<power>[+-]?\d)(?!\d|\.\d))?"
    r"|(?P<sign>[(/]))"
    r"(?: |[.-](?=[^\W\d]))?"
)
_FORCE, _ENERGY = powers(kg=1, m=1, s=-2), powers(kg=1, m=2, s=-2)
_EXTREME = 10**100


@dataclass(frozen=True)
class Ratio:
    """What a unit without dimension is a ratio of. A mass fraction is no amount fraction."""

    dimension: Powers
    kinds: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Unit:
    """A unit's meaning. Two spellings of one unit give equal objects."""

    size: Fraction
    dimension: Powers = frozenset()
    kinds: Powers = frozenset()
    zero: Fraction | None = Fraction(0)  # as in `Symbol`
    ratio: Ratio | None = None
    qualifier: str | None = None  # as in ‰ VPDB or dB(A)
    reference: "Unit | None" = None  # of a level
    # How it was written, which bears on what a % beside it means.
    sign: Fraction | None = field(default=None, compare=False)  # its %, ppm or power of ten
    holds_ratio: bool = field(default=False, compare=False)  # as mg/kg and mg Pb/kg do
    known: bool = field(default=True, compare=False)  # whether every word of it is a unit


@dataclass(frozen=True)
class _Factor:
    symbol: Symbol
    power: int
    known: bool = True

    def raised(self, power: int) -> "_Factor":
        return _Factor(self.symbol, self.power * power, self.known)


def read_product(text: str) -> Unit | None:
    """The unit that a respelt text means. All that follows a slash divides, as in J/kg K."""
    groups: list[list[_Factor]] = [[]]  # one for each open bracket
    directions = [1]
    position, awaits_factor = 0, True
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            return None
        position = token.end()
        if token["sign"] == "(":
            groups.append([])
            directions.append(1)
        elif awaits_factor and (token["sign"] == "/" or token["word"] == ")"):
            return None
        elif token["sign"] == "/":
            directions[-1] = -1
        elif token["word"] == ")":
            if len(groups) == 1:
                return None
            inner, _ = groups.pop(), directions.pop()
            groups[-1] += [factor.raised(int(token["power"] or 1) * directions[-1]) for factor in inner]
        else:
            groups[-1] += [factor.raised(directions[-1]) for factor in _factors(token)]
        awaits_factor = token["sign"] is not None
    if awaits_factor or len(groups) > 1 or any(not 0 < abs(factor.power) < 10 for factor in groups[0]):
        return None
    unit = _multiplied(groups[0])
    return unit if Fraction(1, _EXTREME) < unit.size < _EXTREME else None


def _factors(token: re.Match[str]) -> list[_Factor]:
    if token["number"]:
        size = Fraction(token["number"]) ** int(token["ten_to"] or 1)
        return [_Factor(Symbol(size, frozenset()), 1)]
    word, power = token["word"], int(token["power"] or 1)
    if word.lower() in FRACTION_SIGNS:
        return [_Factor(Symbol(FRACTION_SIGNS[word.lower()], frozenset()), power)]
    if symbol := listed_symbol(word):
        return [_Factor(symbol, power)]
    if power < 0:  # the space may have been lost, as in mgkg-1
        splits = [(listed_symbol(word[:at]), listed_symbol(word[at:])) for at in range(1, len(word))]
        readings = [[_Factor(first, 1), _Factor(last, power)] for first, last in splits if first and last]
        if len(readings) == 1:
            return readings[0]
    if symbol := pint_symbol(word):
        return [_Factor(symbol, power)]
    # An unknown word is a dimension of its own, so pulses/L still converts to pulses/m³.
    return [_Factor(Symbol(Fraction(1), frozenset({(f"'{word}'", 1)})), power, known=False)]


def _summed(terms: Iterable[tuple[str, int]]) -> Powers:
    total: Counter[str] = Counter()
    for name, power in terms:
        total[name] += power
    return frozenset((name, power) for name, power in total.items() if power)


def _dimension(factors: Iterable[_Factor]) -> Powers:
    return _summed(
        (base, exponent * factor.power) for factor in factors for base, exponent in factor.symbol.dimension
    )


def _multiplied(factors: list[_Factor]) -> Unit:
    size = Fraction(1)
    for factor in factors:
        size *= factor.symbol.size**factor.power
    dimension = _dimension(factors)
    named = _summed((factor.symbol.kind, factor.power) for factor in factors if factor.symbol.kind)
    if dimension == _ENERGY and named <= {(kinds.ACTIVE_POWER, 1)}:
        has_force = any(factor.symbol.dimension == _FORCE for factor in factors)
        named = frozenset({(kinds.TORQUE if has_force else kinds.ENERGY, 1)})
    above = [factor for factor in factors if factor.power > 0 and factor.symbol.dimension]
    below = [factor for factor in factors if factor.power < 0 and factor.symbol.dimension]
    ratio = None
    if not dimension and (above or below):
        ratio = Ratio(_dimension(above), frozenset(f.symbol.kind for f in factors if f.symbol.kind))
        named = frozenset()
    signs = [
        factor.symbol.size
        for factor in factors
        if factor.power == 1 and factor.symbol.size != 1 and not factor.symbol.dimension
    ]
    # In a product, as in °C/min, a temperature is a difference.
    is_single = len(factors) == 1 and factors[0].power == 1
    is_scaled_celsius = dimension == powers(K=1) and any(factor.symbol.zero != 0 for factor in factors)
    zero = factors[0].symbol.zero if is_single else None if is_scaled_celsius else Fraction(0)
    return Unit(
        size,
        dimension,
        named,
        zero,
        ratio,
        sign=signs[0] if signs else None,
        holds_ratio=any(_dimension([top]) == _dimension([low.raised(-1)]) for top in above for low in below),
        known=all(factor.known for factor in factors),
    )
