"""What a column's heading says: its meaning, unit and coverage factor."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.words import Meaning, Topic, meaning_of, squashed, topic_of
from kcstats.ingest.readers.workbooks.rich_text import RAISED_CHARACTERS
from kcstats.quantities import units

IGNORE = "ignore"
LONGEST = 120  # characters; more is prose

STATED_K = re.compile(
    r"(?<![^\W_])k\s*[=≈]\s*([0-9]+(?:[.,][0-9]+)?)|(?<![^\W_])([123])\s*(?:σ|sigma|sd|se)(?![^\W_])"
    r"|(?<=[_ (])k([123])(?![^\W_])",
    re.IGNORECASE,
)
_CONFIDENCE = (
    r"(?:c\.?[li]\.?|(?:level of )?conf(?:idence|\.)?|coverage)(?: (?:level|interval|limits?|probability))?"
)
COVERAGE_LEVEL = re.compile(
    rf"(?:\bat )?(?:(?<![^\W_])(?:p|{_CONFIDENCE})\s*[=:]?\s*)?(?<![\d.,])(?:68|90|95|99)(?:[.,]\d+)?\s*%"
    rf"(?:\s*{_CONFIDENCE}(?![^\W_]))?"
    rf"|\bp\s*=\s*0[.,](?:68|9)\d*|(?<![^\W_])(?:c[il]_?9[059]|9[059][_ ]?c[il])(?![^\W_])"
    r"|(?:(?<=^u)|(?<=unc)|(?<=uncertainty))[_ ]?9[059]\b",
    re.IGNORECASE,
)
DEGREE = re.compile(r"di|doe|doei|degrees?equivalence(?:di?|doe)?")  # as a heading's subject
_RELATIVE = re.compile(r"(?<![^\W_])(?:relative|rel)(?![^\W_])\.?|(?<=^u)_?r(?:el)?(?![^\W_])", re.IGNORECASE)
_ABSOLUTE = re.compile(r"(?<![^\W_])(?:absolute|abs)(?![^\W_])\.?", re.IGNORECASE)
_KIND = re.compile(r"[(\[,]\s*(standard|expanded)\b\s*", re.IGNORECASE)
_SPREAD = re.compile(  # as in "value ± U"
    r"(?<=\S)\s*(?:±|\+/-)\s*(?:(?P<standard>u(?:_?c|\(\w\))?|(?i:(?:standard|std\.?) unc[a-z.]*))"
    r"|U(?:\(\w\)|95)?|(?i:(?:expanded )?unc[a-z.]*|C\.?[IL]\b\.?|confidence \w+))(?![^\W_])"
)
_MULTIPLE = re.compile(r"([123])\s*[·×*]?\s*(?:σ|sigma|u(?:_?c|\(x\))?)(?![^\W_])")  # as a whole heading: 2u
_FRACTION_FIRST = re.compile(r"([%‰]|pp[mb]\b)\s*(?=[^\W\d])")  # as in "% error"
_SYMBOL_BEFORE_UNIT = re.compile(r"(?<=^[uU])\([^\W\d]\)(?=\s*[/\[(])")  # the quantity's, as in u(m) / mg
_AT_CONDITION = re.compile(r"(?:\b(?:at|bei|à)|@) ?[-−\d.,]+ ?[^\s\d]+$")  # as in "density at 20 °C"
_SQUARE = re.compile(r"[uUs](?:_?c)?²")  # a variance, where any other raised digit is a footnote's mark
_RAISED_MARKS = "".join(mark for mark in RAISED_CHARACTERS if mark.isalpha() or mark in "⁽⁾")
_WIDE_BRACKETS = str.maketrans("（）［］【】／％，", "()[][]/%,")
_SUBSCRIPT = re.compile(r"(?<=[^\W\d])(?:_\{([\w,]+)\}|,i\b)")  # as in D_{i} and Uneg,i
_IN_BRACKETS, _IN_PARENTHESES, _AFTER_SLASH, *_ = _UNIT_PLACES = [
    re.compile(pattern)
    for pattern in (
        r"(.*\S)\s*\[\s*(?:in )?([^\[\]]+?)\s*\]",
        r"(.*?\S)\s*\(\s*(?:in )?((?:[^()]|\([^()]*\))+?)\s*\)",
        r"(.*?\S)\s*/\s*(\S.*)",
        r"(.*?\S)(?:\s+[ie]n\s+|\s*,\s*)(\S.*)",
        r"(.*?\S)[\s_]*(%|‰|ppm|°C|°|″|′)",
        r"(.*\S)\s+(\S+/\S+)",
        rf"(.*?\S)[\s_]+({units.PREFIXED}|Pa|Hz|Bq|dB|ppb|percent|[×x] ?10\S+)",
        r"(.*?[^\W\d_]{4})[\s_]+([gVKLWJΩ]|bar|deg[CF]|[Oo]hm)",  # after a word: x_g has a subscript
    )
]
_WITH_COVERAGE = (*vocabulary.UNCERTAINTIES, *vocabulary.SIDES)


@dataclass(frozen=True)
class Heading:
    text: str  # the file's own
    name: str | None = None  # None for a column that is only kept
    unit: str | None = None
    k: float | None = None
    expanded: bool = False  # on a value: it states a coverage level, for the numbers after its ±
    relative: bool | None = None
    inverted: bool = False
    is_weak: bool = field(default=False, compare=False)  # known by its words, or by a weak synonym
    is_stated: bool = field(default=False, compare=False)  # the layout's `columns` name it
    tied_for: str | None = field(default=None, compare=False)  # a meaning that another column has as well
    doubt: str | None = field(default=None, compare=False)  # where its text contradicts what is stated

    def describe(self) -> str:
        """How the column is understood, in words."""
        if self.name is None:
            return "kept as it is"
        facts = [f"not {self.name}" if self.inverted else self.name]
        if self.name in _WITH_COVERAGE:
            k = "its k from the k column or the manifest" if self.k is None else f"k = {self.k:g}"
            facts.append(f"expanded uncertainty, {k}" if self.expanded else "standard uncertainty")
        if self.relative:
            facts.append("relative")
        if self.unit:
            facts.append(f"in {self.unit}")
        return ", ".join(facts)

    def target(self) -> str:
        """What [columns] must say for this meaning. The unit stays with the file's own text."""
        if self.name is None:
            return IGNORE
        if self.inverted:
            return "excluded"
        is_capital = self.expanded and self.name.startswith("u_")
        name = self.name.capitalize() if is_capital else self.name
        return name if self.k is None else f"{name} (k={self.k:g})"


@dataclass(frozen=True)
class _Qualified:
    """A heading, parted from what it says of coverage and of being relative."""

    rest: str
    k: float | None
    has_level: bool  # or says in another way that it is expanded, without giving k
    kind: str | None  # standard or expanded, where that is said in brackets
    relative: bool | None


def _qualified(text: str) -> _Qualified:
    rest = " ".join(text.translate(_WIDE_BRACKETS).split())
    rest = _SUBSCRIPT.sub(lambda match: (match[1] or "i").replace(",", ""), rest)
    if multiple := _MULTIPLE.match(rest):
        rest = f"u_value (k={multiple[1]}){rest[multiple.end() :]}"
    rest = re.sub(r"^(?:±|\+/-)(?=\s*(?:$|[(\[/]))", "uncertainty_value", rest)
    rest = rest.lstrip("#*$± ").rstrip("*:?†‡$")
    spread, rest = _SPREAD.search(rest), _SPREAD.sub("", rest)
    factor, level, said = STATED_K.search(rest), COVERAGE_LEVEL.search(rest), _KIND.search(rest)
    relative = True if _RELATIVE.search(rest) else False if _ABSOLUTE.search(rest) else None
    if said:
        rest = rest[: said.start(1)] + rest[said.end() :]
    for pattern in (STATED_K, COVERAGE_LEVEL, _RELATIVE, _ABSOLUTE):
        rest = _without(pattern, rest)
    if fraction := _FRACTION_FIRST.match(rest):
        rest = f"{rest[fraction.end() :]} [{fraction[1]}]"
    if over_value := re.match(r"([uU]_?[ic]?(?:\(x_?i?\))?)\s*/\s*x(?:_?i)?\b(.*)", rest):
        rest, relative = over_value[1] + over_value[2], True
    k = coverage_factor(factor) if factor else None
    if spread and spread["standard"] and not (factor or level):
        k = 1.0
    has_level = bool(level or (spread and not spread["standard"]))
    return _Qualified(rest, k, has_level, said[1].lower() if said else None, relative)


def coverage_factor(match: re.Match[str]) -> float:
    """The number in a match of STATED_K."""
    return float(next(filter(None, match.groups())).replace(",", "."))


def _without(pattern: re.Pattern[str], text: str) -> str:
    """Remove a match, and the brackets or commas that held it."""
    text = re.sub(r"([(\[])[\s,;]+|[\s,;]+([)\]])", r"\1\2", pattern.sub(" ", text))
    return re.sub(r"\(\)|\[\]", "", text).strip(" ,;_:")


@lru_cache(maxsize=16384)
def read_heading(text: str, kind: str) -> Heading:
    """The heading as it reads in this kind of table."""
    if len(text) > LONGEST or _SQUARE.match(text):
        return Heading(text)
    said = _qualified(text)
    meaning, unit = _meaning_and_unit(_SYMBOL_BEFORE_UNIT.sub("", said.rest), kind)
    if meaning is None:
        return Heading(text)
    heading = Heading(text, meaning.name, unit, said.k, relative=said.relative, is_weak=meaning.is_weak)
    if meaning.name not in _WITH_COVERAGE:
        has_level = said.has_level and meaning.name in vocabulary.VALUES
        return replace(heading, expanded=has_level, inverted=meaning.inverted)
    expanded = _is_expanded(meaning, said)
    return replace(
        heading, name="expanded_u" if meaning.name == "u" and expanded else meaning.name, expanded=expanded
    )


def _is_expanded(meaning: Meaning, said: _Qualified) -> bool:
    if meaning.name == "expanded_u" or said.k not in (None, 1):
        return True
    if said.k == 1:
        return False
    return said.has_level or (said.kind == "expanded" if said.kind else meaning.expanded)


def _meaning_and_unit(text: str, kind: str) -> tuple[Meaning | None, str | None]:
    whole = meaning_of(text, kind) if text.rstrip(RAISED_CHARACTERS) == text else None
    text = re.sub(rf"(?<=\])[{RAISED_CHARACTERS}]+$|[{_RAISED_MARKS}]+$", "", text)
    # u/K and u [x] would run together into other words, so a unit is looked for first.
    for pattern in _UNIT_PLACES:
        match = pattern.fullmatch(text)
        meaning = meaning_of(match[1].rstrip(RAISED_CHARACTERS + "*† "), kind) if match else None
        if match and meaning and not (whole and _is_one_name(match, meaning, whole)):
            return meaning, None if match[2] in ("-", "–") else bare_unit(match[2])
    return whole or meaning_of(text.rstrip(RAISED_CHARACTERS + " "), kind), None


def _is_one_name(match: re.Match[str], start: Meaning, whole: Meaning) -> bool:
    """Whether what looks like a unit belongs to the name, as in u(x), u(KCRV) and Uncertainty (U)."""
    if match.re is _IN_PARENTHESES and re.fullmatch(r"[\w ]+", match[2]):
        is_symbol = len(match[2]) == 1 and match[2] not in "xuUiknν"
        same_family = start.name == whole.name or {start.name, whole.name} <= {*_WITH_COVERAGE, "u_abscissa"}
        return not whole.is_weak or (same_family and not is_symbol)
    return start.name == whole.name and len(squashed(match[2])) > 3


def bare_unit(text: str) -> str:
    """kg/s of / (kg/s) or [kg/s]."""
    text = text.removeprefix("/").rstrip(_RAISED_MARKS + "*†‡").strip()
    is_enclosed = re.fullmatch(r"\[[^\[\]]+\]|\((?:[^()]|\([^()]*\))+\)", text)
    return text[1:-1].strip() if is_enclosed else text


def own_unit(text: str) -> tuple[str, str | None]:
    """Split a label such as 'PTB [mm]' or 'PTB / mm'."""
    if len(text) > LONGEST:
        return text, None
    match = _IN_BRACKETS.fullmatch(text) or re.fullmatch(r"(.*?\S)\s+/\s+(\S.*)", text)
    if not match and (loose := _IN_PARENTHESES.fullmatch(text) or _AFTER_SLASH.fullmatch(text)):
        match = loose if units.is_unmistakable(loose[2]) else None
    return (match[1], bare_unit(match[2])) if match else (text, None)


@lru_cache(maxsize=4096)
def heading_topic(text: str) -> Topic:
    """What a heading speaks of, even if it is not known."""
    rest = own_unit(_qualified(text[:LONGEST]).rest)[0]
    rest = re.sub(
        rf"(?<=[\w)])[\s_]+(?:{units.PREFIXED}|%|ppm)$|(?<=\w\w\w) \(.*\)$|(?<=\)) ?\(.*\)$", "", rest
    )
    return topic_of(rest)


def is_degree(text: str) -> bool:
    """Whether a heading is that of degrees of equivalence."""
    if text[:1] not in ("d", "D", "$"):
        return False
    topic = heading_topic(text)
    return DEGREE.fullmatch("".join(topic.subject)) is not None and not topic.is_uncertainty


def without_argument(text: str) -> str:
    """u (k=2) of u(V) (k=2), where V is known to be the quantity and not its unit."""
    return re.sub(r"^([uU]\w?)\s*\([^()=%]+\)", r"\1", text)


@lru_cache(maxsize=4096)
def mapped_heading(text: str, kind: str, target: str | None) -> Heading:
    """The heading with the meaning that [columns] gives it. A unit or a k in its own text still counts."""
    if target is None:
        return read_heading(text, kind)
    said = read_heading(target, kind)
    if said.name is None:
        return Heading(text, is_stated=target == IGNORE)
    own = _qualified(text[:LONGEST])
    heading = replace(said, text=text, is_weak=False, is_stated=True)
    if said.name in (*vocabulary.NUMBERS, "point"):
        relative = own.relative if said.relative is None else said.relative
        heading = replace(heading, unit=said.unit or _unit_in(text, own.rest, kind), relative=relative)
    elif (as_read := read_heading(text, kind)).name == said.name:
        heading = replace(heading, unit=as_read.unit, relative=as_read.relative)
    if said.name in vocabulary.VALUES and own.has_level:
        heading = replace(heading, expanded=True)
    if said.k is not None or own.k is None:
        return heading
    if said.name not in _WITH_COVERAGE:
        return replace(heading, k=own.k)
    if own.k == 1 and not said.expanded:
        return heading
    doubt = f"This is mapped to `{target}`, but says k = {own.k:g}: it is read as expanded."
    name = "expanded_u" if said.name == "u" else said.name
    return replace(heading, name=name, expanded=True, k=own.k, doubt=None if said.expanded else doubt)


def _unit_in(text: str, rest: str, kind: str) -> str | None:
    own = read_heading(text, kind)
    if own.name is not None:
        return own.unit
    rest = _AT_CONDITION.sub("", _SYMBOL_BEFORE_UNIT.sub("", rest)).strip()
    candidates = (bare_unit(match[2]) for pattern in _UNIT_PLACES if (match := pattern.fullmatch(rest)))
    return own_unit(rest)[1] or next(filter(units.is_unit, candidates), None)
