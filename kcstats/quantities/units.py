"""Say which units are the same, which convert, and what the unit of an uncertainty means beside its value.

Results, references, links and claims all ask here, so they get the same answers. Units are compared by their
meaning (see `meanings`), and have a kind as well as a dimension (see `symbols`). No function raises an error,
whatever the text. A text that is not a unit is the same only as itself, and converts to nothing else.
"""

import math
import re
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from kcstats.quantities import symbols
from kcstats.quantities.meanings import ABSOLUTE, LEVEL, OF_READING, RELATIVE, Ratio, Unit, meaning
from kcstats.quantities.spellings import from_dsi as from_dsi
from kcstats.quantities.symbols import powers

# A regular expression for common units with a prefix. None of them is also the name of a lab.
PREFIXED = r"(?:[pnµμumk](?:m|g|s|A|K|L|N|V|W|F|Gy|Sv|bar|rad)|[pnµμumkhMG](?:Ω|Pa|Bq|Hz)|cm|ml)"

_ANGLE, _SLOPE = powers(rad=1), Ratio(powers(m=1))
_TURNS, _CYCLES = frozenset({(symbols.ROTATION, 1)}), frozenset({(symbols.FREQUENCY, 1)})
_MASS_CONCENTRATION = powers(kg=1, m=-3)
_CONCENTRATIONS = (_MASS_CONCENTRATION, powers(mol=1, m=-3), powers(mol=1, kg=-1))
_WATER = 1000  # kg/m³; because of this density, chemists write ppm for mg/L
# A reference that is ten times larger shifts a level by 10 dB for a power, and by 20 dB for an amplitude.
_DECIBELS_PER_DECADE = {
    powers(kg=1, m=2, s=-3): 10,  # W
    powers(kg=1, m=2, s=-3, A=-1): 20,  # V
    powers(kg=1, m=-1, s=-2): 20,  # Pa
    powers(m=3, s=-1, A=-1): 20,  # V/Pa
}
_DIFFERENCE = re.compile(
    r"deviat|error|correct(?!ed)|differ|\bdiff\b|\bdev\b|\berr\b|\bcorr\b|offset|bias|residual|delta|[Δ∆]"
    r"|abweich|fehler|korrekt(?:ur|ion)|[ée]cart|erreur|desvi|correc?[cç][ií]|scart|отклон|поправ|погрешн"
    r"|偏差|誤差|误差|^d[ _]?[it]?\b|\bt\w* ?[-−–] ?t",
    re.IGNORECASE,
)


class Conversion(NamedTuple):
    """This is a conversion between two units: new = old · scale + offset."""

    scale: float
    offset: float


class ExactConversion(NamedTuple):
    """This is a conversion between two units in exact fractions: new = old · scale + offset."""

    scale: Fraction
    offset: Fraction


class UncertaintyScale(NamedTuple):
    """This class says how to put a stated uncertainty in the unit of its value.

    Multiply it by `factor`. If it is `relative`, multiply it by the size of the value too.
    """

    factor: float
    relative: bool


_AS_IT_IS = UncertaintyScale(1.0, False)


# What a unit is


def is_unit(text: str) -> bool:
    """Return whether the text is a unit, and all its symbols are known."""
    unit = meaning(text)
    return unit is not None and unit.known


def is_unmistakable(text: str) -> bool:
    """Return whether the text can only be a unit. A, F and D could also be labs or countries."""
    if re.fullmatch(rf"%|‰|ppm|°C|dB|{PREFIXED}", text):
        return True
    has_sign_of_unit = re.search(r"[a-z].*/|[a-z]\^?[-−⁻][1-3¹²³]|[%‰]|^dB|^\\|10[⁻^]", text)
    return has_sign_of_unit is not None and is_unit(text)


def is_level(unit: str | None) -> bool:
    """Return whether the unit is the decibel, with or without a reference."""
    meant = meaning(unit) if unit else None
    return meant is not None and meant.dimension == LEVEL


def is_angle(unit: str) -> bool:
    """Return whether the unit is that of a plane angle."""
    meant = meaning(unit)
    return meant is not None and meant.dimension == _ANGLE


def is_sign(unit: str) -> bool:
    """Return whether the unit is written as %, ‰, ppm or a power of ten."""
    meant = meaning(unit)
    return meant is not None and _is_sign(meant)


def is_content(unit: str) -> bool:
    """Return whether the unit is a fraction that says how much of something there is, as mg/kg or %RH."""
    meant = meaning(unit)
    if meant is None or not _is_fraction(meant):
        return False
    if meant.ratio:
        return meant.ratio.dimension in (powers(kg=1), powers(mol=1), powers(m=3))
    return meant.qualifier not in (None, OF_READING, RELATIVE, ABSOLUTE)


def has_arbitrary_zero(unit: str | None) -> bool:
    """Return whether the unit is that of a temperature or a level, where a ratio of values says little."""
    meant = meaning(unit) if unit else None
    return meant is not None and meant.dimension in (LEVEL, powers(K=1))


def fraction(unit: str) -> float | None:
    """Return the size of a unit that is a pure ratio, such as 0.01 for % and 1e-6 for µV/V, or else None."""
    meant = meaning(unit)
    return float(meant.size) if meant and _is_fraction(meant) else None


def as_angle(unit: str) -> str:
    """Return the unit as it is meant beside an angle, where `second` and `minute` are those of arc."""
    return {"second": "″", "sec": "″", "minute": "′", "min": "′"}.get(unit.lower().removesuffix("s"), unit)


def literally(unit: str) -> str:
    """Return the unit with `mhz` as mHz, and `ton` as the short ton. The caller must warn of that.

    Each of these has another common meaning. So as they are typed, they convert to nothing.
    """
    return re.sub(r"\btons?\b", "shortton", re.sub(r"\bmhz\b", "mHz", unit))


def whole_turn(unit: str) -> float | None:
    """Return the size of a whole turn in a unit of angle, such as 360 for degrees. Other units give None."""
    meant = meaning(unit)
    return float(symbols.TURN / meant.size) if meant and meant.dimension == _ANGLE else None


def names_a_difference(name: str) -> bool:
    """Return whether a heading or a name says that its values are deviations, errors or corrections."""
    return _DIFFERENCE.search(name.replace("_", " ")) is not None


def _is_fraction(unit: Unit) -> bool:
    """Return whether the unit is a pure ratio, such as % or µV/V."""
    return not unit.dimension and not unit.kinds


def _is_sign(unit: Unit) -> bool:
    """Return whether the unit is written as %, ‰, ppm or a power of ten, and not as a ratio of two units."""
    return _is_fraction(unit) and unit.sign is not None and not unit.holds_ratio


# Converting between units


def same(one: str | None, other: str | None) -> bool:
    """Return whether two texts mean one unit, as `mg kg⁻¹` and `µg/g` do."""
    if (one or "").split() == (other or "").split():
        return True
    meant = meaning(one or "")
    return meant is not None and meant == meaning(other or "")


def conversion(source: str, target: str, *, difference: bool = False) -> Conversion | None:
    """Return how to convert from one unit to another, or None if they do not convert.

    A `difference`, such as an uncertainty, an error or a correction, takes no offset: 1 K is then 1 °C.
    """
    exact = exact_conversion(source, target)
    if exact is None:
        return None
    return Conversion(float(exact.scale), 0.0 if difference else float(exact.offset))


def conversion_if_stated(source: str | None, target: str | None) -> Conversion | None:
    """Return `conversion`, where a side that states no unit is taken to be in the other's."""
    return conversion(source, target) if source and target else Conversion(1.0, 0.0)


@lru_cache(maxsize=4096)
def exact_conversion(source: str, target: str) -> ExactConversion | None:
    """Return the conversion in exact fractions, for numbers with more digits than a float holds."""
    if same(source, target):
        return ExactConversion(Fraction(1), Fraction(0))
    old, new = meaning(source), meaning(target)
    if old is None or new is None:
        return None
    old, new = _as_meant_beside(old, new), _as_meant_beside(new, old)
    if not _are_same_kind(old, new):
        return None
    if old.reference and new.reference:
        return _between_references(old.reference, new.reference)
    if old.zero is None or new.zero is None:
        return ExactConversion(old.size / new.size, Fraction(0))
    return ExactConversion(old.size / new.size, (old.zero - new.zero) / new.size)


def coherent(unit: str) -> tuple[str, Conversion]:
    """Return a name for the unit's dimension, and the conversion to the coherent SI unit of it."""
    meant = meaning(unit)
    if meant is None or meant.dimension == LEVEL:
        return unit, Conversion(1.0, 0.0)
    name = " ".join(f"{base}^{exponent}" for base, exponent in sorted(meant.dimension))
    return name or "1", Conversion(float(meant.size), float(meant.zero or 0))


def _as_meant_beside(unit: Unit, other: Unit) -> Unit:
    """Return the unit as it is meant beside the other. Beside an angle, 1 rev is 2π and 1 µm/m is 1 µrad."""
    if other.dimension >= _ANGLE and unit.kinds == _TURNS:
        return Unit(unit.size * symbols.TURN, unit.dimension | _ANGLE)
    if other.dimension == _ANGLE and unit.ratio == _SLOPE:
        return Unit(unit.size, _ANGLE)
    return unit


def _are_same_kind(one: Unit, other: Unit) -> bool:
    """Return whether two units measure the same kind of quantity.

    What only one of them says is taken to hold for both, as with Bq and 1/s, or with ‰ VPDB and ‰.
    """
    if one.dimension != other.dimension:
        return False
    alike = one.kinds == other.kinds or {one.kinds, other.kinds} == {_TURNS, _CYCLES}
    one_names_no_kind = bool(one.dimension) and not (one.kinds and other.kinds)
    if not (alike or one_names_no_kind):
        return False
    if one.ratio and other.ratio:
        return one.ratio == other.ratio and _agree(one.qualifier, other.qualifier)
    if one.reference and other.reference:
        return True
    return _agree(_description(one), _description(other))


def _description(unit: Unit) -> object:
    """Return what the unit says beyond its size: its ratio, its reference or its qualifier, if it has one."""
    qualifier = None if unit.qualifier in (ABSOLUTE, RELATIVE) and _is_fraction(unit) else unit.qualifier
    return unit.ratio or unit.reference or qualifier


def _agree(one: object, other: object) -> bool:
    return one is None or other is None or one == other


def _between_references(old: Unit, new: Unit) -> ExactConversion | None:
    """Return the conversion between levels with two references. For example, 0 dBW is 30 dBm."""
    if old.dimension != new.dimension or old.dimension not in _DECIBELS_PER_DECADE:
        return None
    offset = _DECIBELS_PER_DECADE[old.dimension] * math.log10(old.size / new.size)
    return ExactConversion(Fraction(1), Fraction(offset))


# The unit of an uncertainty beside that of its value


def uncertainty_scale(
    unit: str | None, value_unit: str | None, relative: bool | None
) -> UncertaintyScale | None:
    """Return how to put an uncertainty or a claim in its value's unit, or None if that would be a guess.

    `relative` is what a heading or a register says. It is None if only the units can tell.
    """
    if _is_share_of_apparent_power(unit, value_unit):
        # 40 µW/VA is not a share of the watts, since the power factor is unknown.
        converted = conversion(unit or "", value_unit or "")
        return UncertaintyScale(converted.scale, False) if converted else None
    if relative:
        return _as_share(meaning(unit or "1"), value_unit)
    if not unit or same(unit, value_unit):
        return _AS_IT_IS
    own = meaning(unit)
    if own is None:
        return None
    if relative is None and _is_sign(own):
        return _scale_of_sign(own, value_unit)
    if not value_unit:
        if relative is None and _is_fraction(own):
            return _as_share(own, None)
        return _AS_IT_IS if own.known else None
    converted = conversion(unit, value_unit)
    if converted:
        return UncertaintyScale(converted.scale, False)
    if relative is False or fraction(value_unit):
        return None
    # µV/V beside volts is relative, but mg/kg beside mg/L is more likely a slip.
    value = meaning(value_unit)
    return None if value and value.dimension in _CONCENTRATIONS else _as_share(own, value_unit)


def may_be_absolute(unit: str | None, value_unit: str | None) -> bool:
    """Return whether a % or ‰ that is taken as relative could be meant as absolute, as beside g/100 g."""
    size, value_size = fraction(unit or ""), fraction(value_unit or "")
    if size is None or not value_unit:
        return False
    if value_size is None:  # a unit that is not known may be a small fraction
        return size < 0.01 and not is_unit(value_unit)
    return size <= value_size < 1


def _is_share_of_apparent_power(unit: str | None, value_unit: str | None) -> bool:
    """Return whether the unit is one such as µW/VA, while the value is not an apparent power itself."""
    own, value = meaning(unit or ""), meaning(value_unit or "")
    if own is None or own.ratio is None or symbols.APPARENT_POWER not in own.ratio.kinds:
        return False
    return value is None or (symbols.APPARENT_POWER, 1) not in value.kinds


def _as_share(own: Unit | None, value_unit: str | None) -> UncertaintyScale | None:
    """Return the scale of a share of the value. It is None for a share of full scale, or of a level."""
    if own is None or not _is_fraction(own) or own.qualifier not in (None, RELATIVE, OF_READING):
        return None
    if own.size > 1:  # `u × 1000` may mean that the numbers were multiplied, or that they must be
        return None
    return None if is_level(value_unit) else UncertaintyScale(float(own.size), True)


def _scale_of_sign(own: Unit, value_unit: str | None) -> UncertaintyScale | None:
    """Return the scale of an uncertainty in %, ‰, ppm or 10⁻ⁿ, when nothing says whether it is relative."""
    if own.qualifier == RELATIVE:
        return _as_share(own, value_unit)
    names_its_scale = own.ratio is not None or own.qualifier not in (None, OF_READING)  # as %RH and ppmv do
    if not value_unit:
        return _AS_IT_IS if names_its_scale else _as_share(own, None)
    value = meaning(value_unit)
    if value is None:
        value_has_sign = re.search("(?i)[%‰]|pp[mb]", value_unit)
        return None if names_its_scale or value_has_sign else _as_share(own, None)
    if names_its_scale:
        return UncertaintyScale(float(own.size / value.size), False) if _are_same_kind(own, value) else None
    if _is_sign(value) and value.size == own.size:
        if own.qualifier is None:
            return _AS_IT_IS
        # Errors in % are in % of reading, but humidities in %RH are not.
        return _as_share(own, value_unit) if _description(value) else None
    if own.qualifier is None and _may_mean_either(own, value):
        return None
    return _as_share(replace(own, qualifier=None), value_unit)


def _may_mean_either(own: Unit, value: Unit) -> bool:
    """Return whether the uncertainty may be relative as well as absolute.

    Beside a value in mg/kg, 2 % is relative, but 2 ppm may also mean 2 mg/kg.
    """
    if value.sign == own.size and value.dimension:  # as in ppm/K
        return True
    in_water = value.dimension == _MASS_CONCENTRATION and value.size < 1 and own.size * _WATER < 1
    return own.size < Fraction(1, 1000) and (_is_fraction(value) or value.holds_ratio or in_water)
