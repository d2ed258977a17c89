"""Units. pint takes a second to load, so units that are spelt alike never reach it."""

import math
import re
import threading
import unicodedata
from functools import cache, lru_cache
from typing import Any

_FRACTIONS = {"%": 1e-2, "percent": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
_POWER_OF_TEN = re.compile(r"[x×*]?(?:10\^?|1?[eE])\(?(-[0-9]{1,2})\)?")
# pint evaluates what it is given, so it gets names, products and small powers only.
_FACTOR = r"(?:[^\W\d]+[0-9]?[^\W\d]*|°[CF]?|%|‰|1)(?:(?:\^|\*\*)-?[0-9])?"
_SAFE = re.compile(rf"\(?{_FACTOR}\)?(?:[ */]\(?{_FACTOR}\)?){{0,7}}")
PREFIXED = r"[mµμunk](?:m|g|V|Pa|K|Ω|Bq|Hz|W)"
_lock = threading.Lock()


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("−", "-")
    return re.sub(r"\s*([/*^])\s*", r"\1", re.sub("[·⋅]", "*", " ".join(text.split())))


def same(one: str | None, other: str | None) -> bool:
    return _plain(one or "") == _plain(other or "")


def _named_fraction(unit: str) -> float | None:
    text = _plain(unit).replace(" ", "")
    if power := _POWER_OF_TEN.fullmatch(text):
        return float(f"1e{power[1]}")
    return _FRACTIONS.get(text.lower())


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    registry.define("ppb = 1e-9")
    registry.define("Torr = torr")
    return registry


@lru_cache(maxsize=4096)
def _parsed(unit: str) -> Any:
    text = _plain(unit).replace("dimension 1", "1")
    text = re.sub(r"(?<=[^\W\d])(-?[0-9])(?![\w])", r"^\1", text)
    if len(text) > 60 or not _SAFE.fullmatch(text):
        return None
    with _lock:
        try:
            return _registry().parse_units(text)
        except Exception:  # pint's parser raises all sorts on text that is no unit
            return None


def is_unit(text: str) -> bool:
    return _named_fraction(text) is not None or _parsed(text) is not None


def is_unmistakable(text: str) -> bool:
    """A unit that is no lab or country too, as A, F and D are."""
    return bool(re.fullmatch(rf"%|ppm|°C|{PREFIXED}", text)) or (
        bool(re.search("[a-z].*/", text)) and is_unit(text)
    )


def _fraction_of(unit: str) -> Any:
    """What a ratio such as mg/kg is a ratio of. A mass fraction is no amount fraction, though both are 1."""
    top = _parsed(_plain(unit).partition("/")[0]) if "/" in unit else None
    return None if top is None or not _parsed(unit).dimensionless else top.dimensionality


def fraction(unit: str) -> float | None:
    """The size of a unit that is a pure ratio: 0.01 for %, 1e-6 for µV/V. None for any other."""
    if (named := _named_fraction(unit)) is not None:
        return named
    if ("/" not in unit and _plain(unit) not in ("1", "dimension 1")) or (parsed := _parsed(unit)) is None:
        return None
    return _tidy(_registry().Quantity(1.0, parsed).to("").magnitude) if parsed.dimensionless else None


def _tidy(factor: float) -> float:
    """pint's factors carry rounding in their last digit, which twelve shared digits would show."""
    return float(f"{factor:.14e}")


@lru_cache(maxsize=4096)
def conversion(source: str, target: str) -> tuple[float, float] | None:
    """(scale, offset) from one unit to another, or None. A difference takes the scale alone."""
    if same(source, target):
        return 1.0, 0.0
    if _named_fraction(source) or _named_fraction(target):
        sizes = fraction(source), fraction(target)
        return (_tidy(sizes[0] / sizes[1]), 0.0) if sizes[0] and sizes[1] else None
    old, new = _parsed(source), _parsed(target)
    if old is None or new is None or len({_fraction_of(source), _fraction_of(target)} - {None}) > 1:
        return None
    with _lock:
        try:
            zero, one, many = (_registry().Quantity(x, old).to(new).magnitude for x in (0.0, 1.0, 2.0**40))
        except Exception:  # no common dimension, or a logarithmic unit that overflows
            return None
    scale = (many - zero) / 2.0**40
    return (_tidy(scale), _tidy(zero)) if math.isclose(one - zero, scale, rel_tol=1e-6) else None


def uncertainty_scale(
    unit: str | None, value_unit: str | None, relative: bool | None
) -> tuple[float, bool] | None:
    """(factor, whether it multiplies the value too) that puts an uncertainty in its value's unit.

    `relative` is None where only the units can tell. The result is None where they cannot.
    """
    if relative:
        size = fraction(unit) if unit else 1.0
        return None if size is None else (size, True)
    if not unit or same(unit, value_unit):
        return 1.0, False
    named = _named_fraction(unit)
    if relative is None and named is not None:
        # 2 % of a value in mg/kg is relative, but 2 ppm of it may well be 2 mg/kg.
        doubtful = named < 1e-3 and value_unit and fraction(value_unit)
        return None if doubtful else (named, True)
    if value_unit and (converted := conversion(unit, value_unit)):
        return converted[0], False
    if relative is None and (size := fraction(unit)) and not (value_unit and fraction(value_unit)):
        return size, True
    return (1.0, False) if not value_unit and is_unit(unit) else None
