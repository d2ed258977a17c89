"""This module says what the words of a heading mean, once its unit and coverage factor are taken off.

A heading is known if it is the name or a synonym of a column. Otherwise each of its words must be known.
So `participant_id` is the lab, since "id" only says that this is a label. `lab temperature` means nothing.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache

from kcstats.ingest.layout import vocabulary


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_JOINING_WORDS = _set("of the for by de du des der del della")
_LABEL_WORDS = _set(
    "id identifier identification name names code no nr num number label acronym abbreviation short index "
    "participating reporting nom nombre nummer"
)
_LAB_WORDS = _set(
    "lab labs laboratory laboratories participant institute institution nmi labor laboratoire laboratório"
)
_VALUE_WORDS = _set(
    "value values val result results x xi mean average avg measurement measured reading estimate "
    "deviation error correction bias difference offset wert messwert mittelwert ergebnis abweichung "
    "korrektion korrektur valeur résultat resultat moyenne écart valor resultado valore risultato "
    "erreur desviación desvio corrección correção scarto correzione fehler messabweichung"
)
# These words add nothing to the meaning, as in "reported value".
_QUALIFIERS = _LAB_WORDS | _set(
    "reported submitted stated declared observed final corrected meas calibration test mesurée medido"
)
_U_SYMBOLS = _set("u uc ux")
_UNCERTAINTY_WORDS = _U_SYMBOLS | _set("uncert incertezza incerteza onzekerheid").union(
    vocabulary.UNSPECIFIED
)
_STANDARD_WORDS = _set("standard std stand típica estándar padrão tipo")
_EXPANDED_WORDS = _set("expanded exp extended erweiterte élargie expandida estesa")
# These words may stand in the heading of any uncertainty, so they do not say what it is the uncertainty of.
_GENERAL_UNCERTAINTY_WORDS = _set("combined comb total overall kombinierte composée mesure").union(
    _UNCERTAINTY_WORDS, _STANDARD_WORDS, _EXPANDED_WORDS
)
_SCATTER_WORDS = _set("err sd se sigma σ")
_REFERENCE_WORDS = _set("ref reference kcrv crv assigned certified consensus")
# Beside one of these words, "value" and "lab" do not mean a participant's result or name.
_OTHER_VALUE_WORDS = _REFERENCE_WORDS | _set(
    "nominal true target set setting expected limit min max p t z en e zeta score k u"
)
_NO_RESULT_WORDS = _OTHER_VALUE_WORDS | _LABEL_WORDS | _STANDARD_WORDS | _set("date unit method")

# These columns keep their meaning beside a label word, as in "sample id".
_LABEL_COLUMNS = (*vocabulary.ROW_KEYS, "replicate", "run", "analyte", "reviewer", "abscissa")
# These columns keep their meaning beside one of the words below, as in "effective degrees of freedom".
_DETAIL_COLUMNS = ("k", "n", "s", "dof", "date", "unit", "nominal", "point", "abscissa")
_DETAIL_WORDS = _QUALIFIERS | _set("value result results measurement effective eff used")

_SIGN = re.compile(r"[^\w\s.,:;/()#&'’-]")
# A deviation from nominal is a lab's result, though a nominal value is not.
_FROM_NOMINAL = re.compile(r"(?<=\w) (?:from (?:its )?nominal|vom (?:nennwert|nominalwert))\b")


@dataclass(frozen=True)
class Meaning:
    """A Meaning is the input column that some words name."""

    name: str
    is_weak: bool = False  # it was found by a weak synonym, or word by word
    expanded: bool = False  # it is a capital U, or nothing says that it is standard
    inverted: bool = False  # it is `excluded`, the opposite of `included`


@dataclass(frozen=True)
class Topic:
    """A Topic is what a heading speaks of, even if the heading is not known.

    The subject of both `u(mass)` and `measured mass` is "mass".
    """

    subject: tuple[str, ...]
    is_uncertainty: bool
    is_value: bool  # it has a word such as "result"
    is_lab: bool
    uncertainty: str | None  # "u" or "expanded_u", if its words say which


def squashed(text: str) -> str:
    """Return the letters and digits of the text, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def meaning_of(text: str, kind: str) -> Meaning | None:
    """Return the column of this kind of table that a heading without a unit names."""
    letters = squashed(text)
    name = _names_and_synonyms(kind).get(letters)
    if name is None:
        if _SIGN.search(text):  # A sign such as % is no word, but it changes the meaning.
            return None
        return _meaning_by_words(_words_of(text), kind)
    if name not in (*vocabulary.UNCERTAINTIES, *vocabulary.SIDES):
        return Meaning(name, inverted=letters in vocabulary.EXCLUSIONS)
    says_standard = re.search("std|standard(?!$)|type$|típica", letters)
    is_capital = text.startswith("U") and not says_standard
    expanded = is_capital or letters in vocabulary.UNSPECIFIED or name == "expanded_u"
    return Meaning(name, is_weak=name in vocabulary.SIDES, expanded=expanded)


def topic_of(text: str) -> Topic:
    """Return the topic of a heading without a unit."""
    typed = _words_of(text)
    if typed and re.fullmatch(r"[uU][^\W\d_]|u[A-Z]\w+", typed[0]):  # as in uy, UR and uMass
        typed[:1] = [typed[0][0], typed[0][1:]]
    words = [word.casefold() for word in typed]

    uncertainty = None
    if meaning := _as_uncertainty(typed, "u"):
        uncertainty = "expanded_u" if meaning.expanded else "u"
    is_scatter = len(words) > 1 and not _SCATTER_WORDS.isdisjoint(words)
    is_uncertainty = uncertainty is not None or is_scatter
    general_words = _VALUE_WORDS | _QUALIFIERS
    if is_uncertainty:
        general_words |= _GENERAL_UNCERTAINTY_WORDS | _SCATTER_WORDS

    is_difference = re.fullmatch(r"(?:[Δ∆]|[Dd]elta)[ _]?[^\W\d]", text) is not None  # as in ΔT
    has_value_word = not _VALUE_WORDS.isdisjoint(words) and _NO_RESULT_WORDS.isdisjoint(words)
    nouns = [word for word in words if word not in _LABEL_WORDS]
    ends_in_lab = not _LAB_WORDS.isdisjoint(nouns[-1:])
    return Topic(
        subject=tuple(word for word in words if word not in general_words),
        is_uncertainty=is_uncertainty,
        is_value=not is_uncertainty and (is_difference or has_value_word),
        is_lab=ends_in_lab and _OTHER_VALUE_WORDS.isdisjoint(words) and "pilot" not in words,
        uncertainty=uncertainty,
    )


def _words_of(text: str) -> list[str]:
    """Return the words of snake_case, CamelCase or plain text, in the letter case that was typed."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)|['’]s\b", " ", unicodedata.normalize("NFKC", text))
    return [word for word in re.findall(r"[^\W\d_]+|\d+", spaced) if word.casefold() not in _JOINING_WORDS]


@cache
def _names_and_synonyms(kind: str, with_weak: bool = False) -> dict[str, str]:
    """Return the column for each known spelling, in the form that `squashed` gives."""
    names = {}
    for column in vocabulary.columns_of(kind):
        spellings = [column.name, column.synonyms, column.synonyms_in.get(kind, "")]
        if with_weak:
            spellings.append(column.weak_synonyms)
        for spelling in "|".join(filter(None, spellings)).split("|"):
            names[squashed(spelling)] = column.name
    return names


def _column_named(words: list[str], kind: str, without: frozenset[str] = frozenset()) -> str | None:
    """Return the column that the words name together, when some of them are left out."""
    spelling = "".join(word for word in words if word not in without)
    return _names_and_synonyms(kind, with_weak=True).get(spelling)


def _meaning_by_words(typed: list[str], kind: str) -> Meaning | None:
    """Return the weak meaning of a heading that is neither the name nor a synonym of a column."""
    words = [word.casefold() for word in typed]
    uncertainty = _as_uncertainty(typed, "u")
    name = _column_named(words, kind)
    # The words of an uncertainty must still tell whether it is standard or expanded.
    if name and not (uncertainty and name in vocabulary.UNCERTAINTIES):
        inverted = "".join(words) in vocabulary.EXCLUSIONS
        return Meaning(name, is_weak=True, expanded=name == "expanded_u", inverted=inverted)

    other_words = set(_FROM_NOMINAL.sub("", " ".join(words)).split()) - _VALUE_WORDS - _QUALIFIERS
    if uncertainty is None:
        name = _other_column(words, other_words, kind)
        return Meaning(name, is_weak=True) if name else None

    other_words -= _GENERAL_UNCERTAINTY_WORDS | {"c", "i"}
    if not other_words and kind == "results":
        return uncertainty
    if other_words <= _REFERENCE_WORDS and "u_ref" in vocabulary.COLUMNS[kind]:
        return _as_uncertainty(typed, "u_ref")
    subject = [word for word in words if word in other_words]
    if _column_named(subject, kind, without=_LABEL_WORDS) == "abscissa" and not uncertainty.expanded:
        return Meaning("u_abscissa", is_weak=True)
    return None


def _other_column(words: list[str], other_words: set[str], kind: str) -> str | None:
    """Return the column, other than an uncertainty, that accounts for all the words.

    The `other_words` are those that are neither a word for a value nor a qualifier.
    """
    allowed = vocabulary.COLUMNS[kind]
    if other_words and other_words <= _REFERENCE_WORDS and "x_ref" in allowed:
        return "x_ref"
    if not other_words and not _VALUE_WORDS.isdisjoint(words):
        return next((name for name in vocabulary.VALUES if name in allowed), None)
    if "lab" in allowed and not _LAB_WORDS.isdisjoint(words) and set(words) <= _LAB_WORDS | _LABEL_WORDS:
        return "lab"
    label = _column_named(words, kind, without=_LABEL_WORDS)
    if label in _LABEL_COLUMNS:
        return label
    detail = _column_named(words, kind, without=_DETAIL_WORDS)
    if detail is None and words:  # A name may stand beside its symbol, as in "coverage factor k".
        of_symbol = _names_and_synonyms(kind).get(words[-1])
        if of_symbol == _column_named(words[:-1], kind):
            detail = of_symbol
    return detail if detail in _DETAIL_COLUMNS else None


def _as_uncertainty(typed: list[str], name: str) -> Meaning | None:
    """Return the meaning of words that speak of an uncertainty, and None for any other words.

    The uncertainty is standard only if a word or a small u says so.
    """
    words = {word.casefold() for word in typed}
    if words.isdisjoint(_UNCERTAINTY_WORDS):
        return None
    if not words.isdisjoint(_EXPANDED_WORDS):
        return Meaning("expanded_u" if name == "u" else name, is_weak=True, expanded=True)
    symbol = next((word for word in typed if word.casefold() in _U_SYMBOLS), "")
    is_standard = symbol.startswith("u") or not words.isdisjoint(_STANDARD_WORDS)
    return Meaning(name, is_weak=True, expanded=not is_standard)
