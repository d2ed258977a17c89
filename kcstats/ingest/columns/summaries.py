"""The names of summary rows: a spreadsheet's own arithmetic, which would be counted as one more lab.

A name is judged by its words, in any order and of any of the languages below. It is a summary's if it has a
statistic, or a reference and a word for "value", and otherwise only words that go with those, as `w. avg`
has. With other words too, as in `Mean without PTB`, or as an abbreviation that a lab might share, it is only
suspect. Under a name that is not known here, `results.unnamed_summaries` tells one by its figures.
"""

import re
import unicodedata
from functools import lru_cache


def _folded(text: str) -> str:
    """In lower case, without accents."""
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
# Scripts and languages whose words are not set apart, or not one by one.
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
    """Without any remark in brackets, and with `WeightedMean` as two words."""
    label = re.sub(r"(?<=\S) ?[(\[].*", "", label)
    label = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", label)
    return re.findall(r"[^\W_]+", _folded(label))


def _has_summary_word(words: list[str]) -> bool:
    if any(word in _STATISTICS or _COMPOUND.fullmatch(word) for word in words):
        return True
    return not _REFERENCES.isdisjoint(words) and not _VALUES.isdisjoint(words)


@lru_cache(maxsize=16384)
def is_summary(label: str) -> bool:
    """Whether a label names a summary beyond doubt, so that its row or column may be skipped."""
    words = _split(label)
    if _PHRASE.fullmatch(" ".join(words)) or _WHOLE_NAME.fullmatch(label):
        return True
    return _has_summary_word(words) and all(
        word in _SUMMARY_WORDS or _COMPOUND.fullmatch(word) for word in words
    )


@lru_cache(maxsize=16384)
def may_be_summary(label: str) -> bool:
    """Whether a label may name a summary or a lab, which deserves a warning."""
    words = _split(label)
    is_abbreviation = bool(words) and _SUSPECT.issuperset(words)
    return is_abbreviation or _has_summary_word(words) or _PHRASE.search(" ".join(words)) is not None
