"""What each unit's symbol stands for: its size, its dimension and its kind.

Dimensions do not say which units convert. Becquerel and hertz are both 1/s, and gray and sievert both J/kg,
yet no result in one is a result in the other. So a symbol may name a *kind* of quantity. Two units convert if
their dimensions agree and they do not name different kinds: 1/s names none, and converts to either.

Angle, solid angle and level count as dimensions, so that a plain number is none of them, and 2π or a
logarithm never enters unasked. Sizes are exact fractions, since a clock's result has more digits than a
float. pint supplies the symbols that are not listed here, such as psi. It takes a second to load.
"""

import math
import threading
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

Powers = frozenset[tuple[str, int]]  # of base units, or of kinds

ACTIVITY, FREQUENCY, ROTATION = "activity", "frequency", "rotation"
ABSORBED_DOSE, DOSE_EQUIVALENT = "absorbed dose", "dose equivalent"
ACTIVE_POWER, APPARENT_POWER, REACTIVE_POWER = "active power", "apparent power", "reactive power"
TORQUE, ENERGY = "torque", "energy"  # no symbol's kind: a force times a length is the one, all else the other

TURN = Fraction(math.tau)  # in radians


@dataclass(frozen=True)
class Symbol:
    """One unit, in coherent SI units. `zero` is where its scale starts; None if it is for differences."""

    size: Fraction
    dimension: Powers
    kind: str | None = None
    zero: Fraction | None = Fraction(0)


def powers(**exponents: int) -> Powers:
    """A dimension, as in powers(m=1, s=-1)."""
    return frozenset((base, exponent) for base, exponent in exponents.items() if exponent)


def _symbol(size: str | int | Fraction = 1, kind: str | None = None, **exponents: int) -> Symbol:
    return Symbol(Fraction(size), powers(**exponents), kind)


# fmt: off
PREFIXES = {
    "y": -24, "z": -21, "a": -18, "f": -15, "p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "c": -2, "d": -1,
    "da": 1, "h": 2, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15, "E": 18,
}
PREFIX_NAMES = {
    "yocto": "y", "zepto": "z", "atto": "a", "femto": "f", "pico": "p", "nano": "n", "micro": "μ",
    "milli": "m", "centi": "c", "deci": "d", "deca": "da", "hecto": "h", "kilo": "k", "mega": "M",
    "giga": "G", "tera": "T", "peta": "P", "exa": "E",
}
# fmt: on

_TAKE_PREFIXES = {
    "m": _symbol(m=1),
    "g": _symbol("1e-3", kg=1),
    "s": _symbol(s=1),
    "A": _symbol(A=1),
    "K": _symbol(K=1),
    "°C": replace(_symbol(K=1), zero=Fraction("273.15")),
    "mol": _symbol(mol=1),
    "cd": _symbol(cd=1),
    "L": _symbol("1e-3", m=3),
    "N": _symbol(kg=1, m=1, s=-2),
    "Pa": _symbol(kg=1, m=-1, s=-2),
    "bar": _symbol("1e5", kg=1, m=-1, s=-2),
    "Torr": _symbol(Fraction(101325, 760), kg=1, m=-1, s=-2),
    "J": _symbol(kg=1, m=2, s=-2),
    "eV": _symbol("1.602176634e-19", kg=1, m=2, s=-2),
    "Wh": _symbol(3600, kg=1, m=2, s=-2),
    "W": _symbol(1, ACTIVE_POWER, kg=1, m=2, s=-3),
    "VA": _symbol(1, APPARENT_POWER, kg=1, m=2, s=-3),
    "var": _symbol(1, REACTIVE_POWER, kg=1, m=2, s=-3),
    "C": _symbol(A=1, s=1),
    "V": _symbol(kg=1, m=2, s=-3, A=-1),
    "Ω": _symbol(kg=1, m=2, s=-3, A=-2),
    "S": _symbol(kg=-1, m=-2, s=3, A=2),
    "F": _symbol(kg=-1, m=-2, s=4, A=2),
    "H": _symbol(kg=1, m=2, s=-2, A=-2),
    "Wb": _symbol(kg=1, m=2, s=-2, A=-1),
    "T": _symbol(kg=1, s=-2, A=-1),
    "Hz": _symbol(1, FREQUENCY, s=-1),
    "Bq": _symbol(1, ACTIVITY, s=-1),
    "Ci": _symbol("3.7e10", ACTIVITY, s=-1),
    "Gy": _symbol(1, ABSORBED_DOSE, m=2, s=-2),
    "Sv": _symbol(1, DOSE_EQUIVALENT, m=2, s=-2),
    "rem": _symbol("0.01", DOSE_EQUIVALENT, m=2, s=-2),
    "kat": _symbol(mol=1, s=-1),
    "Gal": _symbol("0.01", m=1, s=-2),
    "rad": _symbol(rad=1),
    "°": _symbol(TURN / 360, rad=1),
    "gon": _symbol(TURN / 400, rad=1),
    "″": _symbol(TURN / 360 / 3600, rad=1),
    "sr": _symbol(sr=1),
    "lm": _symbol(cd=1, sr=1),
    "lx": _symbol(cd=1, sr=1, m=-2),
    "dB": _symbol(dB=1),
    "Np": _symbol(Np=1),
}
_TAKE_NONE = {
    "min": _symbol(60, s=1),
    "h": _symbol(3600, s=1),
    "d": _symbol(86400, s=1),
    "t": _symbol(1000, kg=1),
    "°F": replace(_symbol(Fraction(5, 9), K=1), zero=Fraction("459.67") * 5 / 9),
    "′": _symbol(TURN / 360 / 60, rad=1),
    "rev": _symbol(1, ROTATION),
    "rpm": _symbol(Fraction(1, 60), ROTATION, s=-1),
    "rps": _symbol(1, ROTATION, s=-1),
    "dpm": _symbol(Fraction(1, 60), ACTIVITY, s=-1),
    "ppt": _symbol(ppt=1),  # a thousandth to some, and 1e-12 to others: it converts to nothing
}
_OTHER_SYMBOLS = {
    "l": "L",
    "r": "rev",
    "U": "rev",
    "tr": "rev",
    "mas": "m″",
    "μas": "μ″",
    "cc": "mL",
    "mcg": "μg",
}

# In any letter case, in the plural, and after a prefix or its name.
_NAMES_OF = {
    "m": "metre meter",
    "g": "gram gramme",
    "s": "second sec",
    "A": "ampere amp",
    "K": "kelvin degk",
    "°C": "celsius degc degreecelsius centigrade",
    "°F": "fahrenheit degf degreefahrenheit",
    "mol": "mole",
    "cd": "candela",
    "L": "litre liter",
    "N": "newton",
    "Pa": "pascal",
    "bar": "bar",
    "Torr": "torr",
    "J": "joule",
    "eV": "electronvolt",
    "W": "watt",
    "C": "coulomb",
    "V": "volt",
    "Ω": "ohm",
    "kΩ": "kilohm",
    "MΩ": "megohm",
    "S": "siemens",
    "F": "farad",
    "H": "henry",
    "Wb": "weber",
    "T": "tesla",
    "Hz": "hertz hz",
    "Bq": "becquerel",
    "Ci": "curie",
    "Gy": "gray",
    "Sv": "sievert",
    "kat": "katal",
    "rad": "radian",
    "°": "degree deg",
    "′": "arcminute arcmin",
    "″": "arcsecond arcsec",
    "sr": "steradian",
    "lm": "lumen",
    "lx": "lux",
    "dB": "decibel db",
    "Np": "neper",
    "min": "minute min",
    "h": "hour hr",
    "d": "day",
    "t": "tonne",
    "rev": "revolution rev turn",
    "rpm": "rpm",
}
NAMES = {name: symbol for symbol, names in _NAMES_OF.items() for name in names.split()}

_PINT_BASES = {"meter": "m", "kilogram": "kg", "second": "s", "ampere": "A", "kelvin": "K", "mole": "mol"}
_lock = threading.Lock()  # pint's registry is not made for threads


def symbol_for(name: str) -> str | None:
    """The symbol for a name such as kilogram, Ohms or mOhm."""
    prefixes = [
        (len(spelt), prefix) for spelt, prefix in PREFIX_NAMES.items() if name.lower().startswith(spelt)
    ]
    prefixes += [(len(prefix), prefix) for prefix in PREFIXES if name.startswith(prefix)]
    prefixes += [(1, "k")] if name.startswith("K") else []
    for length, prefix in [(0, ""), *prefixes]:
        rest = name[length:].lower()
        symbol = NAMES.get(rest) or NAMES.get(rest.removesuffix("s"))
        if symbol and (not prefix or symbol in _TAKE_PREFIXES):
            return prefix + symbol
    return None


@lru_cache(maxsize=4096)
def listed_symbol(text: str) -> Symbol | None:
    """What a symbol or name of the lists above stands for, with any prefix."""
    return _prefixed(_OTHER_SYMBOLS.get(text, text)) or _prefixed(symbol_for(text) or "")


def _prefixed(text: str) -> Symbol | None:
    if whole := _TAKE_PREFIXES.get(text) or _TAKE_NONE.get(text):
        return whole
    if text in ("Kg", "KPa", "KBq", "KΩ", "KV", "KN", "KW"):
        text = "k" + text[1:]
    for prefix, exponent in PREFIXES.items():
        rest = text.removeprefix(prefix)
        if rest != text and (base := _TAKE_PREFIXES.get("L" if rest == "l" else rest)):
            # Nobody states a temperature in m°C, only a difference.
            zero = None if base.zero else base.zero
            return replace(base, size=base.size * Fraction(10) ** exponent, zero=zero)
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=4096)
def pint_symbol(word: str) -> Symbol | None:
    """What pint knows of one word, if it is a plain multiple of SI units."""
    with _lock:
        try:
            registry = _registry()
            name = registry.get_name(word)
            zero, one = (registry.Quantity(x, name).to_base_units() for x in (0.0, 1.0))
            exponents = {_PINT_BASES[base]: exponent for base, exponent in one.unit_items()}
            size = Fraction(f"{one.magnitude:.14e}")  # its last digit is rounding
        except Exception:  # pint raises all sorts on a word that is no unit
            return None
    whole = all(exponent == int(exponent) for exponent in exponents.values())
    if zero.magnitude or size <= 0 or not exponents or not whole:
        return None
    return Symbol(size, powers(**{base: int(exponent) for base, exponent in exponents.items()}))
