"""Know a summary row by its name. Such a row holds a spreadsheet's own mean, and must not count as a lab.

A name is judged by its words, which may be in any order and in any of the languages below. It names a summary
if it has a word for a statistic, or words for "reference" and "value", and all its other words go with those.
An example is `w. avg`. A name is only suspect if it has further words, as `Mean without PTB` has, or if it is
an abbreviation that a lab might share. `results.suspects` finds summaries with other names by their figures.
"""

import re
import unicodedata
from functools import lru_cache


def _folded(text: str) -> str:
    """Return the text in lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(char for char in letters if not unicodedata.combining(char)))


def _words(text: str) -> frozenset[str]:
    return frozenset(_folded(text).split())


_STATISTICS = _words(
    "mean means average averages avg median total totals subtotal sum consensus kcrv crv scrv rcrv xref "
    "xpt wmean wavg xmean xbar stdev stddev sd rsd variance "
    "mittel mittelwert durchschnitt summe gesamt referenzwert bezugswert konsenswert sollwert "
    "standardabweichung moyenne médiane somme media mediana promedio suma soma somma totale medio "
    "gemiddelde mediaan totaal referentiewaarde medelvärde medel gennemsnit gjennomsnitt middelværdi summa "
    "keskiarvo mediaani yhteensä vertailuarvo średnia razem průměr priemer medián celkem átlag összesen "
    "medie povprečje prosjek prosek ortalama medyan toplam rerata "
    "среднее средняя средний средневзвешенное медиана итого всего сумма середнє средно μέσος διάμεσος σύνολο "
    "المتوسط متوسط المجموع میانگین ממוצע औसत"
)
# These make a summary together with a word of the next list.
_REFERENCES = _words(
    "ref reference assigned certified target true nominal agreed accepted standard std st "
    "référence assignée certifiée type referenz zugewiesener referencia asignado estándar típica "
    "referência designado padrão riferimento assegnato odniesienia referenční referans "
    "опорное приписанное стандартное"
)
_VALUES = _words(
    "value values val x deviation dev valeur écart wert valor desviación desvio valore deviazione wartość "
    "hodnota değer значение отклонение"
)
_FILLERS = _words(
    "weighted unweighted w wt wtd wgt wght uw arithmetic arith geometric simple overall grand robust trimmed "
    "general pooled combined all of the labs laboratories participants results key comparison kc final "
    "gewichteter gewichtetes gewichtet gew ungewichteter arithmetischer arithmetisches aller alle der "
    "pondérée arithmétique générale de des la ponderada ponderado aritmética aritmético geral pesata "
    "ponderata di gewogen viktat vægtet veid painotettu ważona arytmetyczna vážený aritmetický súlyozott "
    "ağırlıklı aritmetik взвешенное арифметическое зважене όρος σταθμισμένος"
)
_SUMMARY_WORDS = _STATISTICS | _REFERENCES | _VALUES | _FILLERS
_COMPOUND = re.compile(r"\w+(?:mittelwert|medelvarde|keskiarvo|gemiddelde)")
# In these languages a summary is named by a phrase that cannot be split into words.
_PHRASE = re.compile(
    r"(?:加权|加權|加重|重み付き|算术|算術|总|總|全体|가중|산술|全)?\s?"
    r"(?:平均|均值|中位|中央値|合计|合計|总计|總計|参考值|參考值|参照値|参考値|指定值|평균|중앙값|합계|기준값)"
    r"[值値数數값]?|(?:gia tri )?trung binh|rata.rata"
)
_WHOLE_NAME = re.compile(
    r"(?i)x[\u0304\u0305]\w?|x[_ ]pt|all (?:labs|laboratories|participants)|algorithm a|ค่าเฉลี่ย"
)
_SUSPECT = _words(
    "ref reference referenz référence referencia summary overview difference differences min minimum max "
    "maximum range spread all overall combined pooled weighted assigned target wm av ave mw moy rv std sem "
    "cv mad dl pmm birge chi2 nominal xr"
)


def _split(label: str) -> list[str]:
    """Return the words of a label, without any remark in brackets. `WeightedMean` is two words."""
    label = re.sub(r"(?<=\S) ?[(\[].*", "", label)
    label = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", label)
    return re.findall(r"[^\W_]+", _folded(label))


def _has_summary_word(words: list[str]) -> bool:
    if any(word in _STATISTICS or _COMPOUND.fullmatch(word) for word in words):
        return True
    return not _REFERENCES.isdisjoint(words) and not _VALUES.isdisjoint(words)


@lru_cache(maxsize=16384)
def is_summary(label: str) -> bool:
    """Return whether a label names a summary beyond doubt, so that its row or column may be skipped."""
    words = _split(label)
    if _PHRASE.fullmatch(" ".join(words)) or _WHOLE_NAME.fullmatch(label):
        return True
    return _has_summary_word(words) and all(
        word in _SUMMARY_WORDS or _COMPOUND.fullmatch(word) for word in words
    )


@lru_cache(maxsize=16384)
def may_be_summary(label: str) -> bool:
    """Return whether a label may name either a summary or a lab. Such a label deserves a warning."""
    words = _split(label)
    is_abbreviation = bool(words) and _SUSPECT.issuperset(words)
    return is_abbreviation or _has_summary_word(words) or _PHRASE.search(" ".join(words)) is not None
