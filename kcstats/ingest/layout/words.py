"""The meaning of a heading's words, once its unit and coverage factor are taken off.

A heading is known if it is a column's name or synonym, or else if every one of its words is accounted for:
`participant_id` is a lab and a word that only says "the label of", but `lab temperature` is nothing.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache

from kcstats.ingest.layout import vocabulary


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_JOINERS = _set("of the for by de du des der del della")
_OF_LABELS = _set(
    "id identifier identification name names code no nr num number label acronym abbreviation short index "
    "participating reporting nom nombre nummer"
)
_LAB = _set(
    "lab labs laboratory laboratories participant institute institution nmi labor laboratoire laboratório"
)
_VALUE = _set(
    "value values val result results x xi mean average avg measurement measured reading estimate "
    "deviation error correction bias difference offset wert messwert mittelwert ergebnis abweichung "
    "korrektion korrektur valeur résultat resultat moyenne écart valor resultado valore risultato "
    "erreur desviación desvio corrección correção scarto correzione fehler messabweichung"
)
_QUALIFIERS = _LAB | _set(
    "reported submitted stated declared observed final corrected meas calibration test mesurée medido"
)
_UNCERTAINTY = frozenset(vocabulary.UNSPECIFIED) | _set("uncert incertezza incerteza onzekerheid")
_STANDARD = _set("standard std stand típica estándar padrão tipo")
_EXPANDED = _set("expanded exp extended erweiterte élargie expandida estesa")
_OF_UNCERTAINTIES = (
    _STANDARD | _EXPANDED | _set("combined comb total overall c i kombinierte composée mesure")
)
_SYMBOLS = _set("u uc ux")
_REFERENCE = _set("ref reference kcrv crv assigned certified consensus")
_SCATTER = _set("err sd se sigma σ")
# With one of these, a "value" is something else than a lab's result.
_ALIEN = _REFERENCE | _set("nominal true target set setting expected limit min max p t z en e zeta score k u")

_SIGN = re.compile(r"[^\w\s.,:;/()#&'’-]")
# A deviation from nominal is a lab's result, though a nominal value is not.
_FROM_NOMINAL = re.compile(r"(?<=\w) (?:from (?:its )?nominal|vom (?:nennwert|nominalwert))\b")
_LABELS = (*vocabulary.KEYS, "lab", "entry", "replicate", "run", "analyte", "reviewer", "abscissa")
_DETAILS = ("k", "n", "s", "dof", "date", "unit", "nominal", "point", "abscissa")


@dataclass(frozen=True)
class Meaning:
    name: str
    is_weak: bool = False  # found by words or a weak synonym
    expanded: bool = False  # it is a capital U, or is not said to be standard
    inverted: bool = False


@dataclass(frozen=True)
class Topic:
    """What a heading speaks of, whether or not it is known: mass, in `u(mass)` as in `measured mass`."""

    subject: tuple[str, ...]
    is_uncertainty: bool
    is_value: bool  # it has a word such as "result"
    is_lab: bool
    uncertainty: str | None  # the column that an uncertainty would be, if its words tell


def squashed(text: str) -> str:
    """Letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def words_of(text: str) -> list[str]:
    """The words of snake_case, CamelCase or plain text, as typed."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)|['’]s\b", " ", unicodedata.normalize("NFKC", text))
    return [word for word in re.findall(r"[^\W\d_]+|\d+", spaced) if word.casefold() not in _JOINERS]


def meaning_of(text: str, kind: str) -> Meaning | None:
    """The column of this kind of table that a bare heading names."""
    whole = squashed(text)
    name = _known(kind).get(whole)
    if name is None:  # a sign such as % is no word, but it means something
        return None if _SIGN.search(text) else _by_words(words_of(text), kind)
    if name not in (*vocabulary.UNCERTAINTIES, *vocabulary.SIDES):
        return Meaning(name, inverted=whole in vocabulary.EXCLUSIONS)
    standard = re.search("std|standard(?!$)|type$|típica", whole) is not None
    unspecified = whole in vocabulary.UNSPECIFIED
    capital = text.startswith("U") and not standard
    return Meaning(name, name in vocabulary.SIDES, unspecified or capital or name == "expanded_u")


def topic_of(text: str) -> Topic:
    """The topic of a heading without its unit."""
    typed = words_of(text)
    if typed and re.fullmatch(r"[uU][^\W\d_]|u[A-Z]\w+", typed[0]):  # uy, UR, uMass
        typed[:1] = [typed[0][0], typed[0][1:]]
    words = [word.casefold() for word in typed]
    said = _uncertainty(typed, "u")
    is_uncertainty = said is not None or (len(words) > 1 and not _SCATTER.isdisjoint(words))
    spent = _VALUE | _QUALIFIERS
    if is_uncertainty:
        spent |= _UNCERTAINTY | _SYMBOLS | _SCATTER | (_OF_UNCERTAINTIES - {"c", "i"})
    named = [word for word in words if word not in _OF_LABELS]
    has_value_word = not _VALUE.isdisjoint(words)
    is_difference = re.fullmatch(r"(?:[Δ∆]|[Dd]elta)[ _]?[^\W\d]", text) is not None  # as ΔT is
    return Topic(
        subject=tuple(word for word in words if word not in spent),
        is_uncertainty=is_uncertainty,
        is_value=not is_uncertainty and (is_difference or (has_value_word and _is_plain_subject(words))),
        is_lab=bool(named) and named[-1] in _LAB and _ALIEN.isdisjoint(words) and "pilot" not in words,
        uncertainty=None if said is None else "expanded_u" if said.expanded else "u",
    )


def _is_plain_subject(words: list[str]) -> bool:
    return (_ALIEN | _OF_LABELS | _STANDARD).isdisjoint(words) and not {"date", "unit", "method"} & set(words)


def _spellings(table: dict[str, str], names: tuple[str, ...]) -> dict[str, str]:
    return {squashed(word): name for name in names for word in table.get(name, "").split("|") if word}


@cache
def _known(kind: str) -> dict[str, str]:
    allowed = vocabulary.COLUMNS[kind]
    # Beside results, "value" and "u" are the lab's and not the reference's.
    with_synonyms = tuple(name for name in allowed if kind != "results" or name not in ("x_ref", "u_ref"))
    names = _spellings(vocabulary.SYNONYMS, with_synonyms)
    if "included" in allowed:
        names |= dict.fromkeys(vocabulary.EXCLUSIONS, "included")
    if kind in ("results", "references"):
        names |= dict.fromkeys(vocabulary.UNSPECIFIED, "u" if kind == "results" else "u_ref")
    if kind == "results":
        names |= {squashed(side) + index: side for side in vocabulary.SIDES for index in ("", "i")}
    if kind == "correlations":
        names |= dict.fromkeys(("lab1", "laba", "labi"), "lab")
    return names | {squashed(name): name for name in allowed}


@cache
def _known_or_weak(kind: str) -> dict[str, str]:
    return _spellings(vocabulary.WEAK_SYNONYMS, vocabulary.COLUMNS[kind]) | _known(kind)


def _by_words(typed: list[str], kind: str) -> Meaning | None:
    words, allowed = [word.casefold() for word in typed], vocabulary.COLUMNS[kind]
    if not words:
        return None
    if name := _known_or_weak(kind).get("".join(words)):
        is_uncertainty = name in vocabulary.UNCERTAINTIES and name != "s"
        if not is_uncertainty or _uncertainty(typed, name) is None:
            inverted = "".join(words) in vocabulary.EXCLUSIONS
            return Meaning(name, is_weak=True, expanded=name == "expanded_u", inverted=inverted)
    rest = set(_FROM_NOMINAL.sub("", " ".join(words)).split()) - _VALUE - _QUALIFIERS
    if said := _uncertainty(typed, "u"):
        subject = [word for word in words if word in rest - _UNCERTAINTY - _SYMBOLS - _OF_UNCERTAINTIES]
        if not subject and kind == "results":
            return said
        if set(subject) <= _REFERENCE and "u_ref" in allowed:
            return _uncertainty(typed, "u_ref")
        is_abscissa = _core(subject, _OF_LABELS, kind) == "abscissa"
        return Meaning("u_abscissa", is_weak=True) if is_abscissa and not said.expanded else None
    if rest and rest <= _REFERENCE and "x_ref" in allowed:
        return Meaning("x_ref", is_weak=True)
    if not rest and not _VALUE.isdisjoint(words):
        return next((Meaning(name, is_weak=True) for name in vocabulary.VALUES if name in allowed), None)
    if "lab" in allowed and not _LAB.isdisjoint(words) and set(words) <= _LAB | _OF_LABELS:
        return Meaning("lab", is_weak=True)
    label = _core(words, _OF_LABELS, kind)
    detail = _core(words, _QUALIFIERS | _set("value result results measurement effective eff used"), kind)
    # A name beside its symbol, as in "coverage factor k".
    doubled = {_known(kind).get(words[-1]), _core(words[:-1], frozenset(), kind)}
    detail = detail or (doubled.pop() if len(doubled) == 1 else None)
    name = label if label in _LABELS else detail if detail in _DETAILS else None
    return Meaning(name, is_weak=True) if name else None


def _core(words: list[str], fillers: frozenset[str], kind: str) -> str | None:
    return _known_or_weak(kind).get("".join(word for word in words if word not in fillers))


def _uncertainty(typed: list[str], name: str) -> Meaning | None:
    """Standard only if a word or a small u says so."""
    words = {word.casefold() for word in typed}
    symbols = [word for word in typed if word.casefold() in _SYMBOLS]
    if not symbols and _UNCERTAINTY.isdisjoint(words):
        return None
    said_expanded = not _EXPANDED.isdisjoint(words)
    standard = not _STANDARD.isdisjoint(words) and not said_expanded
    small = bool(symbols) and symbols[0].startswith("u")
    expanded = said_expanded or not (standard or small)
    return Meaning("expanded_u" if said_expanded and name == "u" else name, True, expanded)
