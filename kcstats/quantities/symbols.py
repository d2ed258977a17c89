"""List what the symbol of each unit stands for: its size, its dimension and its kind.

The dimension alone does not say which units convert. Becquerel and hertz are both 1/s, and gray and sievert
are both J/kg, but a result in one is never a result in the other. So a symbol may name a *kind* of quantity.
Two units convert if their dimensions agree and they do not name different kinds. The unit 1/s names no kind,
so it converts to both becquerel and hertz.

Angle, solid angle and level count as dimensions. So a plain number is none of them, and no conversion
brings in a factor of 2π or a logarithm by itself. Sizes are exact fractions, because the result of a clock
has more digits than a float. The library pint supplies the symbols that are not listed here, such as psi.
It takes a second to load, so it is loaded only when it is needed.
"""

import math
import threading
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

Powers = frozenset[tuple[str, int]]  # each base unit, or each kind, with its exponent

ACTIVITY, FREQUENCY, ROTATION = "activity", "frequency", "rotation"
ABSORBED_DOSE, DOSE_EQUIVALENT = "absorbed dose", "dose equivalent"
ACTIVE_POWER, APPARENT_POWER, REACTIVE_POWER = "active power", "apparent power", "reactive power"
# No symbol has these two kinds. A force times a length is a torque, and all else of that dimension is energy.
TORQUE, ENERGY = "torque", "energy"

TURN = Fraction(math.tau)  # in radians


@dataclass(frozen=True)
class Symbol:
    """This class holds what one symbol stands for, in coherent SI units."""

    size: Fraction
    dimension: Powers
    kind: str | None = None
    zero: Fraction | None = Fraction(0)  # where its scale starts; None if it is for differences only


def powers(**exponents: int) -> Powers:
    """Return a dimension. For example, powers(m=1, s=-1) is that of a speed."""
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
_TAKE_NO_PREFIX = {
    "min": _symbol(60, s=1),
    "h": _symbol(3600, s=1),
    "d": _symbol(86400, s=1),
    "t": _symbol(1000, kg=1),
    "shortton": _symbol("907.18474", kg=1),
    "°F": replace(_symbol(Fraction(5, 9), K=1), zero=Fraction("459.67") * 5 / 9),
    "′": _symbol(TURN / 360 / 60, rad=1),
    "rev": _symbol(1, ROTATION),
    "rpm": _symbol(Fraction(1, 60), ROTATION, s=-1),
    "rps": _symbol(1, ROTATION, s=-1),
    "dpm": _symbol(Fraction(1, 60), ACTIVITY, s=-1),
    "bel": _symbol(10, dB=1),
    "ppt": _symbol(ppt=1),  # this means 1e-3 to some and 1e-12 to others, so it converts to nothing
    # These have two common meanings of one dimension too, so they also convert to nothing.
    "ton": _symbol(ton=1),  # 907 kg, 1000 kg or 1016 kg
    "tons": _symbol(ton=1),
    "mt": _symbol(mt=1),  # a metric ton, or a thousandth of one
    "mhz": _symbol(mhz=1),  # mHz or MHz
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

# These names are also read in any letter case, in the plural, and after a prefix or the name of a prefix.
_NAMES_OF = {
    "m": "metre meter",
    "g": "gram gramme gr",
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
_lock = threading.Lock()  # pint's registry must not be used by two threads at once


def symbol_for(name: str) -> str | None:
    """Return the symbol for the name of a unit, such as kilogram, Ohms or mOhm."""
    splits = [("", name)]
    for spelt, prefix in PREFIX_NAMES.items():
        if name.lower().startswith(spelt):
            splits.append((prefix, name[len(spelt) :]))
    splits += [(prefix, name[len(prefix) :]) for prefix in PREFIXES if name.startswith(prefix)]
    if name.startswith("K"):
        splits.append(("k", name[1:]))
    for prefix, rest in splits:
        symbol = NAMES.get(rest.lower()) or NAMES.get(rest.lower().removesuffix("s"))
        if symbol and (not prefix or symbol in _TAKE_PREFIXES):
            return prefix + symbol
    return None


@lru_cache(maxsize=4096)
def listed_symbol(text: str) -> Symbol | None:
    """Return what a symbol or a name from the lists above stands for. It may have a prefix."""
    return _prefixed(_OTHER_SYMBOLS.get(text, text)) or _prefixed(symbol_for(text) or "")


def _prefixed(text: str) -> Symbol | None:
    """Return what a listed symbol stands for, with or without a prefix."""
    whole = _TAKE_PREFIXES.get(text) or _TAKE_NO_PREFIX.get(text)
    if whole:
        return whole
    if text in ("Kg", "KPa", "KBq", "KΩ", "KV", "KN", "KW"):  # a common slip for kilo
        text = "k" + text[1:]
    for prefix, exponent in PREFIXES.items():
        rest = text.removeprefix(prefix)
        base = _TAKE_PREFIXES.get("L" if rest == "l" else rest)
        if base and text.startswith(prefix):
            # Nobody states a temperature in m°C, so that unit is for differences only.
            zero = None if base.zero else base.zero
            return replace(base, size=base.size * Fraction(10) ** exponent, zero=zero)
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=4096)
def pint_symbol(word: str) -> Symbol | None:
    """Return what pint knows of one word, if that is a plain multiple of SI units."""
    with _lock:
        try:
            registry = _registry()
            name = registry.get_name(word)
            zero, one = (registry.Quantity(x, name).to_base_units() for x in (0.0, 1.0))
            exponents = {_PINT_BASES[base]: exponent for base, exponent in one.unit_items()}
            size = Fraction(f"{one.magnitude:.14e}")  # the 16th digit is only rounding
        except Exception:  # pint raises many kinds of error for a word that is not a unit
            return None
    has_whole_powers = all(exponent == int(exponent) for exponent in exponents.values())
    if zero.magnitude or size <= 0 or not exponents or not has_whole_powers:
        return None
    return Symbol(size, powers(**{base: int(exponent) for base, exponent in exponents.items()}))
