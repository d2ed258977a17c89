"""Decide when a claim and a result name the same quantity, analyte or nuclide.

Each name has a key, and names with the same key mean the same thing. Spaces, punctuation and letter case do
not count, except that a chemical symbol keeps its case: Co is cobalt, and CO is carbon monoxide.
"""

import re
import unicodedata
from functools import lru_cache

import polars as pl

from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import map_distinct

# How a reason names a point: by those of its artefact, condition and set point that are not empty.
POINT_NAME = pl.concat_str(
    [pl.when(pl.col(name) != "").then(name) for name in PLACE_KEY], separator=", ", ignore_nulls=True
)

_ELEMENTS = (
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr "
    "Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta "
    "W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr"
)
_ATOMIC_NUMBERS = {symbol: number for number, symbol in enumerate(_ELEMENTS.split(), 1)}
_ELEMENT = _ELEMENTS.replace(" ", "|")
_FORMULA = re.compile(f"(?:{_ELEMENT})+")
_MASS_NUMBER_FIRST = re.compile(rf"([0-9]{{1,3}}m?)[ -]?({_ELEMENT})")  # as in ⁶⁰Co and 99mTc
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|[0-9]+(?:\.[0-9]+)?")

# Names of sources that are rewritten before nuclides are looked for. S-Co and S-Cs are those of ISO 4037.
_SOURCE_NAMES = {
    "cobalt": "Co",
    "ca?esium": "Cs",
    "iridium": "Ir",
    "americium": "Am",
    "strontium": "Sr",
    "iodine": "I",
    "krypton": "Kr",
    "californium": "Cf",
    "s-co": "Co-60",
    "s-cs": "Cs-137",
}
# After a plain number, a symbol of one letter or Pa is more likely a unit, as in 40 K and 50V.
_NUCLIDE = re.compile(
    rf"(?<![\w.])(?:(?P<element>{_ELEMENT})[-–‑ ]?(?P<mass>[0-9]{{1,3}})(?P<isomer>m?)"
    rf"|(?P<raised>\^)?(?P<mass_first>[0-9]{{1,3}})(?P<isomer_first>m?)[- ]?"
    rf"(?(raised)|(?=[A-Z][a-z])(?!Pa))(?P<element_last>{_ELEMENT}))(?!\w|\.[0-9])"
)
_X_RAY_QUALITIES = ("N-15",)  # ISO 4037 has a beam of this name


def analyte_key(name: str) -> str:
    """Return the key of an analyte. 'Lead' has the key of 'lead', and '⁶⁰Co' that of 'Co-60'."""
    name = _plain(name)
    nuclide = _MASS_NUMBER_FIRST.fullmatch(name)
    if nuclide:
        name = f"{nuclide[2]}-{nuclide[1]}"
    name = re.sub(r"\([-−–]\)", " minus ", name).replace("(+)", " plus ")  # two enantiomers
    words = _WORD_OR_NUMBER.findall(name)
    return "".join(word if _keeps_case(word) else word.casefold() for word in words) or name


def quantity_key(name: str) -> str:
    """Return the key of a quantity. A single letter is a symbol, and keeps its case."""
    name = _plain(name)
    if len(name) == 1:
        return name
    return "".join(_WORD_OR_NUMBER.findall(name.casefold())) or name


def with_keys(frame: pl.DataFrame) -> pl.DataFrame:
    """Add `quantity_key` and `analyte_key`, where the frame has those names."""
    for name, key in (("quantity", quantity_key), ("analyte", analyte_key)):
        if name in frame.columns:
            frame = frame.with_columns(map_distinct(frame[name], key).alias(f"{name}_key"))
    return frame


def qualifies(one: str, other: str) -> bool:
    """Return whether two quantities differ by leading words alone, as 'conventional mass' and 'mass' do."""
    words = [_WORD_OR_NUMBER.findall(_plain(name).casefold()) for name in (one, other)]
    shorter, longer = sorted(words, key=len)
    return 0 < len(shorter) < len(longer) and longer[-len(shorter) :] == shorter


@lru_cache(maxsize=4096)
def nuclides_in(text: str) -> frozenset[str]:
    """Return the nuclides that a text names, each spelt like Co-60."""
    text = _plain(re.sub("(?i)<sup>|(?<![⁰¹²³⁴-⁹^])(?=[⁰¹²³⁴-⁹])", " ^", text))
    for name, symbol in _SOURCE_NAMES.items():
        text = re.sub(rf"(?i)\b{name}\b", symbol, text)
    nuclides = set()
    for match in _NUCLIDE.finditer(text):
        element = match["element"] or match["element_last"]
        mass_number = int(match["mass"] or match["mass_first"])
        name = f"{element}-{mass_number}{match['isomer'] or match['isomer_first'] or ''}"
        if _is_near_stability(element, mass_number) and name not in _X_RAY_QUALITIES:
            nuclides.add(name)
    return frozenset(nuclides)


def _is_near_stability(element: str, mass_number: int) -> bool:
    """Return whether the element may have this mass number. The beam N-60 and the sensor Pt100 have not.

    The stable nuclides lie close to A = Z·(2 + 0.0063·Z), and those in use are within 8 % and 2 of that.
    """
    z = _ATOMIC_NUMBERS[element]
    stable = z * (2 + 0.0063 * z)
    return mass_number > 2 and abs(mass_number - stable) <= 2 + 0.08 * stable


def _plain(name: str) -> str:
    """Return the name without markup, and with raised and lowered digits as plain ones."""
    return unicodedata.normalize("NFKC", re.sub(r"</?[A-Za-z]+>", "", name)).strip()


def _keeps_case(word: str) -> bool:
    """Return whether the word is a chemical formula, and not an acronym such as PCB."""
    is_acronym = len(word) > 2 and word.isupper()
    return len(word) > 1 and not is_acronym and _FORMULA.fullmatch(word) is not None
