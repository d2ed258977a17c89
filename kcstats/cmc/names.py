"""When a claim and a result name the same lab, quantity or analyte.

Each name has a key, and names with one key are the same. Spaces, punctuation and case do not count, except
that a symbol keeps its case: Co is cobalt, and CO is carbon monoxide.
"""

import re
import unicodedata

import polars as pl

from kcstats.tables.frames import map_distinct

_ELEMENTS = (
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr "
    "Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta "
    "W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr"
)
_ELEMENT = _ELEMENTS.replace(" ", "|")
_FORMULA = re.compile(f"(?:{_ELEMENT})+")
_MASS_NUMBER_FIRST = re.compile(rf"([0-9]{{1,3}}m?)[ -]?({_ELEMENT})")  # as in ⁶⁰Co and 99mTc
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|[0-9]+(?:\.[0-9]+)?")


def _plain(name: str) -> str:
    """Without markup, and with raised and lowered digits on the line."""
    return unicodedata.normalize("NFKC", re.sub(r"</?[A-Za-z]+>", "", name)).strip()


def _keeps_case(word: str) -> bool:
    """A chemical formula does, unless it reads as an acronym, as PCB does."""
    is_acronym = len(word) > 2 and word.isupper()
    return len(word) > 1 and not is_acronym and _FORMULA.fullmatch(word) is not None


def analyte_key(name: str) -> str:
    """'Lead' is 'lead', and '⁶⁰Co' is 'Co-60'."""
    name = _plain(name)
    if nuclide := _MASS_NUMBER_FIRST.fullmatch(name):
        name = f"{nuclide[2]}-{nuclide[1]}"
    name = re.sub(r"\([-−–]\)", " minus ", name).replace("(+)", " plus ")  # two enantiomers
    words = _WORD_OR_NUMBER.findall(name)
    return "".join(word if _keeps_case(word) else word.casefold() for word in words) or name


def quantity_key(name: str) -> str:
    """'Amount -of-substance fraction' is a real spelling in the KCDB. A single letter is a symbol."""
    name = _plain(name)
    return name if len(name) == 1 else "".join(_WORD_OR_NUMBER.findall(name.casefold())) or name


def qualifies(one: str, other: str) -> bool:
    """Whether two quantities differ by leading words alone, as 'conventional mass' and 'mass' do."""
    words = (_WORD_OR_NUMBER.findall(_plain(name).casefold()) for name in (one, other))
    shorter, longer = sorted(words, key=len)
    return 0 < len(shorter) < len(longer) and longer[-len(shorter) :] == shorter


def with_keys(frame: pl.DataFrame) -> pl.DataFrame:
    """Add `quantity_key` and `analyte_key` where the frame has those names."""
    keys = {"quantity": quantity_key, "analyte": analyte_key}
    return frame.with_columns(
        map_distinct(frame[name], key).alias(f"{name}_key")
        for name, key in keys.items()
        if name in frame.columns
    )
