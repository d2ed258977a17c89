"""What a column's heading says: its meaning, unit and coverage factor."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from kcstats.base.errors import nearest
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.readers.cells import Remark
from kcstats.quantities import units

IGNORE = "ignore"

_K = re.compile(r"\bk\s*=\s*([0-9]+(?:[.,][0-9]+)?)|\b([123])\s*(?:σ|sigma)\b", re.IGNORECASE)
_LEVEL = re.compile(r"(?:\bp\s*=\s*)?(?<![\d.])95(?:[.,]45)?\s*%")
_RELATIVE = re.compile(r"(?<![^\W_])(?:relative|rel)(?![^\W_])\.?|(?<=^u)_?r(?:el)?(?![^\W_])", re.IGNORECASE)
_ABSOLUTE = re.compile(r"(?<![^\W_])(?:absolute|abs)(?![^\W_])\.?", re.IGNORECASE)
_KIND = re.compile(r"[(\[,]\s*(standard|expanded)\b\s*", re.IGNORECASE)
_MAY_MATTER = re.compile(r"^[uU](?![a-z])|(?i:uncert|kcrv|exclu|inclu|\bused\b)")
_COMMENT = re.compile(r"comment|note|remark|source|descri|service|method|country|title", re.IGNORECASE)
_UNITS = tuple(
    re.compile(pattern)
    for pattern in (
        r"(.*\S)\s*\[\s*(?:in )?([^\[\]]+?)\s*\]",
        r"(.*?\S)\s*\(\s*(?:in )?((?:[^()]|\([^()]*\))+?)\s*\)",
        r"(.*?\S)\s*/\s*(\S.*)",
        r"(.*?\S)(?:\s+in\s+|\s*,\s*)(\S.*)",
        r"(.*?\S)[\s_]*(%|ppm)",
        r"(.*\S)\s+(\S+/\S+)",
        rf"(.*?\S)[\s_]+({units.PREFIXED})",
    )
)


@dataclass(frozen=True)
class Heading:
    text: str
    name: str | None = None  # None for a column that is only kept
    unit: str | None = None
    k: float | None = None
    expanded: bool = False
    relative: bool | None = None
    inverted: bool = False

    def describe(self) -> str:
        if self.name is None:
            return "kept as it is"
        facts = [f"not {self.name}" if self.inverted else self.name]
        if self.name in vocabulary.UNCERTAINTIES:
            k = "its k from the k column or the manifest" if self.k is None else f"k = {self.k:g}"
            facts.append(f"expanded uncertainty, {k}" if self.expanded else "standard uncertainty")
        return ", ".join(facts + ["relative"] * bool(self.relative) + [f"in {self.unit}"] * bool(self.unit))


def squashed(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


@cache
def _names(kind: str) -> dict[str, str]:
    allowed = vocabulary.COLUMNS[kind]
    names = {
        squashed(word): name
        for name in allowed
        if kind != "results" or name not in ("x_ref", "u_ref")
        for word in vocabulary.SYNONYMS.get(name, "").split("|")
        if word
    }
    if "included" in allowed:
        names |= dict.fromkeys(vocabulary.EXCLUSIONS, "included")
    if kind in ("results", "references"):
        names |= dict.fromkeys(vocabulary.UNSPECIFIED, "u" if kind == "results" else "u_ref")
    if kind == "correlations":
        names |= dict.fromkeys(("lab1", "laba", "labi"), "lab")
    return names | {squashed(name): name for name in allowed}


def _without(pattern: re.Pattern[str], text: str) -> str:
    """Remove a match, and the brackets or commas that held it."""
    text = re.sub(r"([(\[])[\s,;]+|[\s,;]+([)\]])", r"\1\2", pattern.sub(" ", text))
    return re.sub(r"\(\)|\[\]", "", text).strip(" ,;_:")


@lru_cache(maxsize=16384)
def read_heading(text: str, kind: str) -> Heading:
    if len(text) > 120:
        return Heading(text)
    rest = " ".join(text.split()).lstrip("#* ").rstrip("*:?")
    coverage, level, said = _K.search(rest), _LEVEL.search(rest), _KIND.search(rest)
    relative = True if _RELATIVE.search(rest) else False if _ABSOLUTE.search(rest) else None
    if said:
        rest = rest[: said.start(1)] + rest[said.end() :]
    for pattern in (_K, _LEVEL, _RELATIVE, _ABSOLUTE):
        rest = _without(pattern, rest)
    if over_value := re.match(r"([uU](?:\(x\))?)\s*/\s*x\b(.*)", rest):
        rest, relative = over_value[1] + over_value[2], True
    rest = re.sub(r"^([uU])\([^\W\d]\)(?=\s*[/\[(])", r"\1", rest)  # the quantity's symbol, before a unit
    split = _split_unit(rest, _names(kind))
    if split is None:
        return Heading(text)
    base, unit = split
    word = squashed(base)
    name = _names(kind)[word]
    k = float((coverage[1] or coverage[2]).replace(",", ".")) if coverage else None
    unit = "MJD" if word == "mjd" else unit
    if name not in vocabulary.UNCERTAINTIES:
        return Heading(text, name, unit, k, relative=relative, inverted=word in vocabulary.EXCLUSIONS)
    standard = bool(re.search("std|standard(?!$)|type$|típica", word)) or bool(
        said and said[1].lower() == "standard"
    )
    capital = base.startswith("U") and not standard
    expanded = name == "expanded_u" or bool(level or (said and not standard)) or capital or k not in (None, 1)
    unspecified = word in vocabulary.UNSPECIFIED and not (said or level or k)
    if k == 1:
        expanded = name == "expanded_u"
    elif unspecified:
        expanded = True
    name = "expanded_u" if name == "u" and expanded else name
    return Heading(text, name, unit, k, expanded, relative)


def _split_unit(text: str, names: Mapping[str, str]) -> tuple[str, str | None] | None:
    # u/K and u [x] would squash into other words, so a unit is looked for first.
    for pattern in _UNITS:
        match = pattern.fullmatch(text)
        if match and squashed(match[1]) in names:
            is_argument = re.fullmatch(r"[^/]*\([\w ]+\)", text) and squashed(text) in names  # as in u(x)
            if not is_argument:
                return match[1], None if match[2] in ("-", "–") else match[2]
    return (text, None) if squashed(text) in names else None


def own_unit(text: str) -> tuple[str, str | None]:
    """Split a label such as 'PTB [mm]' or 'PTB / mm'."""
    match = _UNITS[0].fullmatch(text) or re.fullmatch(r"(.*?\S)\s+/\s+(\S.*)", text)
    if not match and (loose := _UNITS[1].fullmatch(text) or _UNITS[2].fullmatch(text)):
        match = loose if units.is_unmistakable(loose[2]) else None
    return (match[1], match[2]) if match else (text, None)


def mapped_heading(text: str, kind: str, mapping: Mapping[str, str]) -> Heading:
    """The heading, or what the manifest's [columns] says of it.

    A unit in the file's own text still counts.
    """
    target = mapping.get(text) or next(
        (new for old, new in mapping.items() if old.split() == text.split()), None
    )
    if target is None:
        return read_heading(text, kind)
    said, own = read_heading(target, kind), read_heading(text, kind)
    if said.name is None:
        return Heading(text)
    unit, k = own.unit, own.k
    if own.name is None and said.name in (*vocabulary.NUMBERS, "point"):
        coverage = _K.search(text)
        k = float((coverage[1] or coverage[2]).replace(",", ".")) if coverage else None
        rest = _without(_LEVEL, _without(_K, text))
        found = (match[2] for pattern in _UNITS if (match := pattern.fullmatch(rest)))
        unit = next((candidate for candidate in found if units.is_unit(candidate)), None)
    if said.name in vocabulary.UNCERTAINTIES and not said.k and k not in (None, 1):
        said = replace(said, name="expanded_u" if said.name == "u" else said.name, expanded=True)
    relative = said.relative if said.relative is not None else (True if _RELATIVE.search(text) else None)
    k = said.k or (k if said.expanded or said.name not in vocabulary.UNCERTAINTIES else None)
    return replace(said, text=text, unit=said.unit or unit, k=k, relative=relative)


def settle(
    headings: Sequence[Heading], kind: str, mapping: Mapping[str, str]
) -> tuple[list[Heading], list[Remark]]:
    """Give each meaning to one column, and point out headings that look misspelt."""
    settled, remarks = list(headings), []
    for name in dict.fromkeys(heading.name for heading in headings if heading.name):
        rivals = [index for index, heading in enumerate(headings) if heading.name == name]
        if len(rivals) == 1:
            continue
        chosen = [index for index in rivals if headings[index].text in mapping]
        chosen = chosen or [index for index in rivals if squashed(headings[index].text) == squashed(name)]
        texts = " and ".join(f"'{headings[index].text}'" for index in rivals)
        if len(chosen) == 1:
            message = f"{texts} could each be `{name}`; '{headings[chosen[0]].text}' is taken."
        else:
            message = (
                f"{texts} each mean `{name}`. "
                f'Rename one, or map it to "{IGNORE}" in the manifest\'s [columns].'
            )
        remarks.append(
            Remark("warning" if len(chosen) == 1 else "error", message, column=headings[rivals[-1]].text)
        )
        for index in set(rivals) - {(chosen or rivals)[0]}:
            settled[index] = Heading(headings[index].text)
    unused = [name for name in vocabulary.COLUMNS[kind] if all(heading.name != name for heading in settled)]
    for heading in headings:
        target = mapping.get(heading.text)
        if doubt := _doubt_of_mapping(heading, target) if target else _doubt(heading, kind, unused):
            remarks.append(Remark("warning", doubt, column=heading.text))
    return settled, remarks


def _doubt(heading: Heading, kind: str, unused: list[str]) -> str | None:
    if heading.name or not heading.text:
        return None
    hint = nearest(heading.text.lower(), unused, cutoff=0.75)
    remedy = hint if hint.startswith("Did") else "If it should be, map it in the manifest's [columns]."
    if kind != "results":  # a key that is missed makes a row hold for every point
        return None if _COMMENT.search(heading.text) else f"The column '{heading.text}' is not used. {remedy}"
    if remedy == hint or _MAY_MATTER.search(heading.text):
        return f"The column '{heading.text}' is kept, but not used in the analysis. {remedy}"
    return None


def _doubt_of_mapping(heading: Heading, target: str) -> str | None:
    if heading.expanded and not read_heading(target, "results").expanded and heading.k:
        return f"This is mapped to `{target}`, but says k = {heading.k:g}: it is read as expanded."
    if heading.name == "included" and not heading.inverted and "exclu" in heading.text.lower():
        return 'A mark here is read as included. If it marks exclusions, map it to "excluded".'
    return None
