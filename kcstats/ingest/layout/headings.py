"""This module reads one heading by itself: its meaning, its unit and its coverage factor.

`U (k=2) / µm` is read in three steps. First, what it says of coverage is taken off. Then the unit is split
from the rest. Last, `words` gives the meaning of what remains.
"""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.words import Meaning, Topic, meaning_of, squashed, topic_of
from kcstats.ingest.readers.workbooks.rich_text import RAISED_CHARACTERS
from kcstats.quantities import units

IGNORE = "ignore"  # under [columns], for a column that is only kept
DOE = "doe"  # under [columns], for values that are finished degrees of equivalence
WITH_UNIT = (*vocabulary.NUMBERS, "point")  # the columns that can have a unit
WITH_COVERAGE = (*vocabulary.UNCERTAINTIES, *vocabulary.SIDES)  # the columns that can be expanded
_LONGEST = 120  # characters; a longer text is prose

# k = 2, 2σ, unc_k2
_STATED_K = re.compile(
    r"(?<![^\W_])k\s*[=≈]\s*([0-9]+(?:[.,][0-9]+)?)|(?<![^\W_])([123])\s*(?:σ|sigma|sd|se)(?![^\W_])"
    r"|(?<=[_ (])k([123])(?![^\W_])",
    re.IGNORECASE,
)
_CONFIDENCE = (
    r"(?:c\.?[li]\.?|(?:level of )?conf(?:idence|\.)?|coverage)(?: (?:level|interval|limits?|probability))?"
)
# at 95 % confidence, p = 0.95, CI95, U95
COVERAGE_LEVEL = re.compile(
    rf"(?:\bat )?(?:(?<![^\W_])(?:p|{_CONFIDENCE})\s*[=:]?\s*)?(?<![\d.,])(?:68|90|95|99)(?:[.,]\d+)?\s*%"
    rf"(?:\s*{_CONFIDENCE}(?![^\W_]))?"
    rf"|\bp\s*=\s*0[.,](?:68|9)\d*|(?<![^\W_])(?:c[il]_?9[059]|9[059][_ ]?c[il])(?![^\W_])"
    r"|(?:(?<=^u)|(?<=unc)|(?<=uncertainty))[_ ]?9[059]\b",
    re.IGNORECASE,
)
# the "± U" of "value ± U"
_PLUS_MINUS = re.compile(
    r"(?<=\S)\s*(?:±|\+/-)\s*(?:(?P<standard>u(?:_?c|\(\w\))?|(?i:(?:standard|std\.?) unc[a-z.]*))"
    r"|U(?:\(\w\)|95)?|(?i:(?:expanded )?unc[a-z.]*|C\.?[IL]\b\.?|confidence \w+))(?![^\W_])"
)
_PLUS_MINUS_ALONE = re.compile(r"^(?:±|\+/-)(?=\s*(?:$|[(\[/]))")  # ± (k=2)
_MULTIPLE = re.compile(r"^([123])\s*[·×*]?\s*(?:σ|sigma|u(?:_?c|\(x\))?)(?![^\W_])")  # 2u
_STANDARD_OR_EXPANDED = re.compile(r"([(\[,]\s*)(standard|expanded)\b\s*", re.IGNORECASE)
_RELATIVE = re.compile(r"(?<![^\W_])(?:relative|rel)(?![^\W_])\.?|(?<=^u)_?r(?:el)?(?![^\W_])", re.IGNORECASE)
_ABSOLUTE = re.compile(r"(?<![^\W_])(?:absolute|abs)(?![^\W_])\.?", re.IGNORECASE)
_OVER_VALUE = re.compile(r"([uU]_?[ic]?(?:\(x_?i?\))?)\s*/\s*x(?:_?i)?\b(.*)")  # u(x)/x
_FRACTION_FIRST = re.compile(r"^([%‰]|pp[mb]\b)\s*([^\W\d].*)")  # % error
_SYMBOL_BEFORE_UNIT = re.compile(r"(?<=^[uU])\([^\W\d]\)(?=\s*[/\[(])")  # the (m) of u(m) / mg
_AT_CONDITION = re.compile(r"(?:\b(?:at|bei|à)|@) ?[-−\d.,]+ ?[^\s\d]+$")  # density at 20 °C
_VALUE_ITSELF = re.compile(r"value(?![^\W_])", re.IGNORECASE)
_VARIANCE = re.compile(r"[uUs](?:_?c)?²")  # Any other raised digit is the mark of a footnote.
_SUBSCRIPT = re.compile(r"(?<=[^\W\d])(?:_\{([\w,]+)\}|,i\b)")  # D_{i} and Uneg,i
DEGREE_SUBJECT = re.compile(r"di|doe|doei|degrees?equivalence(?:di?|doe)?")
_RAISED_MARKS = "".join(mark for mark in RAISED_CHARACTERS if mark.isalpha() or mark in "⁽⁾")
_WIDE_SIGNS = str.maketrans("（）［］【】／％，", "()[][]/%,")

# Each of these splits a heading into a name and a unit. They are tried in this order.
_IN_BRACKETS = re.compile(r"(.*\S)\s*\[\s*(?:in )?([^\[\]]+?)\s*\]")
_IN_PARENTHESES = re.compile(r"(.*?\S)\s*\(\s*(?:in )?((?:[^()]|\([^()]*\))+?)\s*\)")
_AFTER_SLASH = re.compile(r"(.*?\S)\s*/\s*(\S.*)")
_NAME_AND_UNIT = (
    _IN_BRACKETS,
    _IN_PARENTHESES,
    _AFTER_SLASH,
    re.compile(r"(.*?\S)(?:\s+[ie]n\s+|\s*,\s*)(\S.*)"),  # value in g
    re.compile(r"(.*?\S)[\s_]*(%|‰|ppm|°C|°|″|′)"),
    re.compile(r"(.*\S)\s+(\S+/\S+)"),  # Flow rate m³/h
    re.compile(rf"(.*?\S)[\s_]+({units.PREFIXED}|Pa|Hz|Bq|dB|ppb|percent|[×x] ?10\S+)"),
    # One letter is a unit only after a whole word, since the g of x_g is a subscript.
    re.compile(r"(.*?[^\W\d_]{4})[\s_]+([gVKLWJΩ]|bar|deg[CF]|[Oo]hm)"),
)


@dataclass(frozen=True)
class Heading:
    """A Heading is the text above a column, and what it is understood to say."""

    text: str
    name: str | None = None  # the input column; None for a column that is only kept
    unit: str | None = None
    k: float | None = None
    expanded: bool = False  # On a value, this is said of the uncertainties in its cells.
    relative: bool | None = None
    inverted: bool = False  # it is `excluded`, the opposite of `included`
    is_finished: bool = False  # its values are finished degrees of equivalence
    is_exact: bool = field(default=False, compare=False)  # the column's own name, and not a synonym
    is_weak: bool = field(default=False, compare=False)  # known by a weak synonym, or word by word
    is_stated: bool = field(default=False, compare=False)  # the layout's `columns` give its meaning
    tied_for: str | None = field(default=None, compare=False)  # a meaning that another column has as well
    overruled: str | None = field(default=None, compare=False)  # a stated meaning that its own k contradicts

    @property
    def is_unknown(self) -> bool:
        """This is true if neither the heading nor the layout gives the column a meaning."""
        return not (self.name or self.is_stated)

    @property
    def topic(self) -> Topic:
        """The topic says what the heading speaks of, even if it is not known."""
        return heading_topic(self.text)

    def details(self) -> list[str]:
        """Return in words what the heading says beside the name of its column."""
        details = []
        if self.name in WITH_COVERAGE and self.expanded:
            k = "its k from the k column or the manifest" if self.k is None else f"k = {self.k:g}"
            details += ["expanded uncertainty", k]
        elif self.name in WITH_COVERAGE:
            details.append("standard uncertainty")
        if self.is_finished:
            details.append("finished degrees of equivalence")
        if self.relative:
            details.append("relative")
        if self.unit:
            details.append(f"in {self.unit}")
        return details

    def describe(self) -> str:
        """Return the heading and its meaning, as `kcstats check` prints them."""
        meaning = f"not {self.name}" if self.inverted else self.name or "kept as it is"
        return ", ".join([f"{self.text} -> {meaning}", *self.details()])

    def target(self) -> str:
        """Return what [columns] must say to give this meaning. The unit stays in the file's own text."""
        if self.name is None:
            return IGNORE
        if self.inverted:
            return "excluded"
        is_capital = self.expanded and self.name.startswith("u_")
        name = self.name.capitalize() if is_capital else self.name
        if self.is_finished:
            name = DOE
        return name if self.k is None else f"{name} (k={self.k:g})"


@dataclass(frozen=True)
class _Qualifiers:
    """These are the parts of a heading that speak of coverage, or of being relative."""

    rest: str  # the heading without them
    k: float | None
    expanded: bool | None  # as a level such as 95 %, or a word in brackets, says
    has_level: bool
    relative: bool | None


@lru_cache(maxsize=16384)
def read_heading(text: str, kind: str) -> Heading:
    """Return what the text means as a heading in this kind of table."""
    if len(text) > _LONGEST or _VARIANCE.match(text):
        return Heading(text)
    said = _qualifiers(text)
    meaning, unit = _meaning_and_unit(_SYMBOL_BEFORE_UNIT.sub("", said.rest), kind)
    if meaning is None:
        return Heading(text)
    name = meaning.name
    if name not in WITH_COVERAGE:
        expanded = said.has_level and name in vocabulary.VALUES
    elif name == "expanded_u":
        expanded = True
    elif said.k is not None:
        expanded = said.k != 1
    else:
        expanded = meaning.expanded if said.expanded is None else said.expanded
    if name == "u" and expanded:
        name = "expanded_u"
    heading = Heading(text, name, unit, said.k, expanded, said.relative, meaning.inverted)
    is_value_with_unit = name == "value" and not meaning.is_weak and _VALUE_ITSELF.match(text) is not None
    is_exact = squashed(text) == squashed(name) or is_value_with_unit
    return replace(heading, is_exact=is_exact, is_weak=meaning.is_weak)


@lru_cache(maxsize=4096)
def mapped_heading(text: str, kind: str, target: str | None) -> Heading:
    """Return the heading with the meaning that [columns] gives it, which is its `target`.

    A unit or a coverage factor in the heading's own text still counts.
    """
    as_typed = read_heading(text, kind)
    if target is None:
        return as_typed
    is_doe = re.match(rf"{DOE}\b", target, re.IGNORECASE) is not None
    stated = read_heading("value" + target[len(DOE) :] if is_doe else target, kind)
    if stated.name is None:
        return Heading(text, is_stated=target == IGNORE)
    said = _qualifiers(text[:_LONGEST])
    is_finished = kind == "results" and stated.name == "value" and (is_doe or is_degree(text))
    heading = replace(
        stated, text=text, is_finished=is_finished, is_exact=False, is_weak=False, is_stated=True
    )
    if stated.name in WITH_UNIT:
        own_unit = as_typed.unit if as_typed.name else _unit_of_unknown(said.rest)
        relative = said.relative if stated.relative is None else stated.relative
        heading = replace(heading, unit=stated.unit or own_unit, relative=relative)
    elif as_typed.name == stated.name:
        heading = replace(heading, unit=as_typed.unit, relative=as_typed.relative)
    if stated.name in vocabulary.VALUES and said.has_level:
        heading = replace(heading, expanded=True)

    if stated.k is not None or said.k is None:
        return heading
    if stated.name not in WITH_COVERAGE or stated.expanded:
        return replace(heading, k=said.k)
    if said.k == 1:
        return heading
    name = "expanded_u" if stated.name == "u" else stated.name
    return replace(heading, name=name, expanded=True, k=said.k, overruled=target)


@lru_cache(maxsize=4096)
def heading_topic(text: str) -> Topic:
    """Return what a heading speaks of, even if the heading is not known."""
    name, _ = split_unit(_qualifiers(text[:_LONGEST]).rest)
    unit_or_remark = rf"(?<=[\w)])[\s_]+(?:{units.PREFIXED}|%|ppm)$|(?<=\w\w\w) \(.*\)$|(?<=\)) ?\(.*\)$"
    return topic_of(re.sub(unit_or_remark, "", name))


def is_degree(text: str) -> bool:
    """Return whether the text is a heading of degrees of equivalence, such as Di or DoE."""
    if not text.startswith(("d", "D", "$")):
        return False
    topic = heading_topic(text)
    return DEGREE_SUBJECT.fullmatch("".join(topic.subject)) is not None and not topic.is_uncertainty


def is_bare_d(text: str) -> bool:
    """Return whether the text is d or D. Unlike Di, that may also be a diameter or another quantity."""
    topic = heading_topic(text)
    return topic.subject == ("d",) and not (topic.is_uncertainty or topic.is_value)


def target_as_value(text: str) -> str:
    """Return what [columns] should say if this column holds the results, so that d is never averaged."""
    return DOE if is_degree(text) or is_bare_d(text) else "value"


def coverage_factor_in(text: str) -> float | None:
    """Return the coverage factor that the text states, as in "k = 2" or "2σ"."""
    match = _STATED_K.search(text)
    if match is None:
        return None
    return float((match[1] or match[2] or match[3]).replace(",", "."))


def bare_unit(text: str) -> str:
    """Return a unit without its slash and brackets: kg/s for "/ (kg/s)" or "[kg/s]"."""
    text = text.removeprefix("/").rstrip(_RAISED_MARKS + "*†‡").strip()
    is_enclosed = re.fullmatch(r"\[[^\[\]]+\]|\((?:[^()]|\([^()]*\))+\)", text)
    return text[1:-1].strip() if is_enclosed else text


def split_unit(text: str) -> tuple[str, str | None]:
    """Return the label and the unit of a text with unknown words, such as "PTB [mm]" or "PTB / mm"."""
    if len(text) > _LONGEST:
        return text, None
    certain = _IN_BRACKETS.fullmatch(text) or re.fullmatch(r"(.*?\S)\s+/\s+(\S.*)", text)
    match = certain or _IN_PARENTHESES.fullmatch(text) or _AFTER_SLASH.fullmatch(text)
    if match and (certain or units.is_unmistakable(match[2])):
        return match[1], bare_unit(match[2])
    return text, None


def is_unit_row(texts: list[str]) -> bool:
    """Return whether the texts are all units, and at least one of them can be nothing else."""
    bare = [bare_unit(text) for text in texts if text]
    return any(map(units.is_unmistakable, bare)) and all(map(units.is_unit, bare))


def _qualifiers(text: str) -> _Qualifiers:
    """Split off what a heading says of coverage, and of being relative."""
    rest = " ".join(text.translate(_WIDE_SIGNS).split())
    rest = _SUBSCRIPT.sub(lambda match: (match[1] or "i").replace(",", ""), rest)
    rest = _MULTIPLE.sub(r"u_value (k=\1)", rest)
    rest = _PLUS_MINUS_ALONE.sub("uncertainty_value", rest)
    rest = rest.lstrip("#*$± ").rstrip("*:?†‡$")
    plus_minus = _PLUS_MINUS.search(rest)
    rest = _PLUS_MINUS.sub("", rest)

    k = coverage_factor_in(rest)
    has_level = COVERAGE_LEVEL.search(rest) is not None
    if plus_minus and not plus_minus["standard"]:
        has_level = True
    elif plus_minus and k is None and not has_level:
        k = 1.0
    expanded = True if has_level else None
    if word := _STANDARD_OR_EXPANDED.search(rest):
        expanded = has_level or word[2].lower() == "expanded"
    relative = None
    if _RELATIVE.search(rest):
        relative = True
    elif _ABSOLUTE.search(rest):
        relative = False

    rest = _STANDARD_OR_EXPANDED.sub(r"\1", rest, count=1)
    for pattern in (_STATED_K, COVERAGE_LEVEL, _RELATIVE, _ABSOLUTE):
        rest = _without(pattern, rest)
    rest = _FRACTION_FIRST.sub(r"\2 [\1]", rest)
    if over_value := _OVER_VALUE.match(rest):
        rest = over_value[1] + over_value[2]
        relative = True
    return _Qualifiers(rest, k, expanded, has_level, relative)


def _without(pattern: re.Pattern[str], text: str) -> str:
    """Return the text without the pattern, and without the brackets or commas that held it."""
    text = re.sub(r"([(\[])[\s,;]+|[\s,;_]+([)\]])", r"\1\2", pattern.sub(" ", text))
    return re.sub(r"\(\)|\[\]", "", text).strip(" ,;_:")


def _meaning_and_unit(text: str, kind: str) -> tuple[Meaning | None, str | None]:
    """Return the meaning and the unit of a heading whose qualifiers are taken off.

    A unit is looked for first, since the letters of "u [x]" would run together into the synonym "ux".
    """
    has_footnote = text.rstrip(RAISED_CHARACTERS) != text
    of_whole = None if has_footnote else meaning_of(text, kind)
    text = re.sub(rf"(?<=\])[{RAISED_CHARACTERS}]+$|[{_RAISED_MARKS}]+$", "", text)
    for pattern in _NAME_AND_UNIT:
        match = pattern.fullmatch(text)
        if match is None:
            continue
        meaning = meaning_of(match[1].rstrip(RAISED_CHARACTERS + "*† "), kind)
        if meaning is None or (of_whole and _belongs_to_name(match, meaning, of_whole)):
            continue
        return meaning, None if match[2] in ("-", "–") else bare_unit(match[2])
    return of_whole or meaning_of(text.rstrip(RAISED_CHARACTERS + " "), kind), None


def _belongs_to_name(match: re.Match[str], of_start: Meaning, of_whole: Meaning) -> bool:
    """Return whether what looks like a unit is part of the name, as in u(x), u(KCRV) and Uncertainty (U)."""
    ending = match[2]
    has_same_meaning = of_start.name == of_whole.name
    if match.re is not _IN_PARENTHESES or not re.fullmatch(r"[\w ]+", ending):
        return has_same_meaning and len(squashed(ending)) > 3
    if not of_whole.is_weak:
        return True
    is_unit_symbol = len(ending) == 1 and ending not in "xuUiknν"
    both_are_uncertainties = {of_start.name, of_whole.name} <= {*WITH_COVERAGE, "u_abscissa"}
    return (has_same_meaning or both_are_uncertainties) and not is_unit_symbol


def _unit_of_unknown(text: str) -> str | None:
    """Return the unit in a heading whose words are not known, but which is stated to hold numbers."""
    text = _AT_CONDITION.sub("", _SYMBOL_BEFORE_UNIT.sub("", text)).strip()
    _, unit = split_unit(text)
    if unit:
        return unit
    for pattern in _NAME_AND_UNIT:
        match = pattern.fullmatch(text)
        if match and units.is_unit(bare_unit(match[2])):
            return bare_unit(match[2])
    return None
