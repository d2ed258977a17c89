"""From a unit's text to its meaning, with the words that qualify it.

A fraction may say what it is a fraction of (`%RH`, `ppmv`, `‰ VPDB`), and a level what it refers to (`dBm`,
`dB re 1 V/Pa`). Such words leave the size as it is, but two units that they qualify differently do not
convert.
"""

import re
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from kcstats.quantities.kinds import listed_symbol, powers
from kcstats.quantities.products import FRACTION_SIGNS, Ratio, Unit, read_product
from kcstats.quantities.spellings import respelt

LEVEL = powers(dB=1)
OF_READING, RELATIVE, ABSOLUTE = "reading", "relative", "absolute"

_LONGEST = 80
_SIGN = re.compile(r"[%‰‱]|(?<![a-z])pp[mb]", re.IGNORECASE)
_DECIBEL = re.compile(r"(?:d[Bb]|DB|[Dd]ecibels?)(?P<rest>.*)")
_REFERENCE = re.compile(
    r"(?:(?:re|ref|rel|relative to|referred to|referenced to|vs)\b[.:]? ?|re(?=\d))?"
    r"(?P<number>\d+(?:\.\d+)?(?![\d^/]))? ?(?P<unit>.+)"
)
_LEVEL_SUFFIXES = {"m": "mW", "u": "0.7746 V", "spl": "20 μPa"}
_WEIGHTINGS = ("A", "B", "C", "Z", "FS")  # dB(A) is no level above one ampere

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
_BASES = {
    powers(kg=1): "w wt weight m mass ww mm wtwt gg kgkg mgkg byweight bymass gew massfraction",
    powers(m=3): "v vol volume vv volvol ll byvolume volumefraction",
    powers(mol=1): "mol mole molar molmol μmolmol nn at atom amountfraction molefraction",
}
_BASIS = {spelt: Ratio(dimension) for dimension, spellings in _BASES.items() for spelt in spellings.split()}
# These may follow any unit. Another word might change it, as Hg does mm.
_AFTER_ANY_UNIT = (ABSOLUTE, "gauge", "dry", "rms", "dc", "ac", "peak")


@lru_cache(maxsize=4096)
def meaning(unit: str) -> Unit | None:
    """What a text means as a unit; None if it has not even the form of one."""
    if len(unit) > 2 * _LONGEST:
        return None
    text = _unbracketed(respelt(unit))
    if not text or len(text) > _LONGEST:
        return None
    if difference := re.fullmatch(r"(?:Δ|delta[_ ])\s?(°[CF]|K|deg[CF])", text):
        scale = read_product(difference[1])
        return scale and replace(scale, zero=None)
    return _level(text) or _qualified_fraction(text) or _qualified_product(text) or read_product(text)


def _unbracketed(text: str) -> str:
    inner = text[1:-1]
    is_enclosed = text[:1] + text[-1:] == "()" and inner.find("(") <= inner.find(")")
    return inner.strip() if is_enclosed else text


def _qualifier(words: str) -> str:
    words = re.sub(r"(?i)\b(?:vs|versus|rel(?:ative)?\.? to|wrt|on the|scale$(?<!full.scale))\b|δ", "", words)
    squashed = re.sub(r"[\W_]", "", words.lower())
    return _QUALIFIERS.get(squashed, squashed)


def _level(text: str) -> Unit | None:
    match = _DECIBEL.fullmatch(text)
    if match is None or text.startswith("dbar"):
        return None
    rest = match["rest"].strip(" ,_")
    if not rest or re.fullmatch(r"/.*|\S+?\^?-\d", rest):  # an attenuation, as in dB/km
        return read_product(f"dB {rest}".strip())
    rest = _unbracketed(rest)
    stated = _REFERENCE.fullmatch(_LEVEL_SUFFIXES.get(rest.lower(), rest))
    reference = read_product(stated["unit"]) if stated and rest not in _WEIGHTINGS else None
    if stated and reference and reference.known and (number := Fraction(stated["number"] or 1)):
        return Unit(Fraction(1), LEVEL, reference=replace(reference, size=reference.size * number))
    return Unit(Fraction(1), LEVEL, qualifier=rest.replace(" ", "").lower())


def _qualified_fraction(text: str) -> Unit | None:
    signs = _SIGN.findall(text)
    if len(signs) != 1:
        return None
    before, after = _SIGN.split(text)
    if before[-1:].isdigit() or before.strip()[-1:].isdigit() or before.endswith("/"):
        return None
    size, qualifier = FRACTION_SIGNS[signs[0].lower()], _qualifier(f"{before} {after}")
    if re.match(r"/| ?[^\s\d]+?\^?-\d", after):  # a coefficient, as in ppm/K
        product = read_product(text)
        if product is None or product.dimension:
            return product
    if qualifier in _BASIS:
        return Unit(size, ratio=_BASIS[qualifier], sign=size)
    if len(before.split()) > 1 and qualifier not in _SPELLINGS_OF:  # prose, or a heading such as `error in %`
        return None
    known = not before or qualifier in _SPELLINGS_OF or qualifier == ""
    return Unit(size, qualifier=qualifier or None, sign=size, known=known)


def _qualified_product(text: str) -> Unit | None:
    """Such as `mg/kg dry mass` or `kPa abs`."""
    for gap in re.finditer(r",? \(?|\(", text):
        head, tail = text[: gap.start()], text[gap.end() :]
        first_word = re.match(r"[^\W\d]+", tail)
        if first_word is None:
            continue
        qualifier = _qualifier(tail)
        if qualifier not in _AFTER_ANY_UNIT and qualifier not in _BASIS and listed_symbol(first_word[0]):
            continue
        unit = read_product(head)
        if unit is None or not unit.known:
            continue
        if unit.ratio and _BASIS.get(qualifier) == unit.ratio:
            return unit
        if qualifier in _BASIS or (tail == "dm" and not unit.ratio):
            continue
        if unit.ratio or qualifier in _AFTER_ANY_UNIT:
            return replace(unit, qualifier=qualifier)
    return None
