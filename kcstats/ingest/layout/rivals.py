"""Give each meaning to one column of a table, and point out the columns that may deserve one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kcstats.base.errors import nearest
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import COVERAGE_LEVEL, IGNORE, Heading, heading_topic, read_heading
from kcstats.ingest.layout.words import squashed
from kcstats.ingest.readers.cells import Remark

_MAY_MATTER = re.compile(
    r"^[uU](?![a-z])|(?i:uncert|kcrv|exclu|inclu|\bused\b|confiden|coverage|censor|multipl|^valid$)"
)
_LEVEL_COLUMN = re.compile(r"(?i)confiden|coverage[ _]?(?:prob|level)")
_COMMENT = re.compile(r"comment|note|remark|source|descri|service|method|country|title", re.IGNORECASE)
# A weak heading needs its partner: alone, "reference value" may well be a lab's own standard.
_PARTNERS = {"x_ref": "u_ref", "u_ref": "x_ref", "s": "n", "n": "s", "u_abscissa": "abscissa"}
# Pairs that are known to be no second result: what follows from the first, and the surroundings.
_HARMLESS_SUBJECTS = re.compile(
    r"d ?[io]? ?e?|degrees? equivalence|(?:ambient|air|room|env\w*) .*|(?:relative )?humidity|rh"
    r"|temp(?:erature)?|pressure"
)


@dataclass(frozen=True)
class Pair:
    """The positions of a column of values and of their uncertainties."""

    value: int
    uncertainty: int


def settle(headings: Sequence[Heading], kind: str) -> tuple[list[Heading], list[Remark]]:
    """The headings with each meaning at most once, and what the user should know of the rest."""
    settled, remarks = _without_unsupported(_with_u_unit(headings, kind), kind), []
    for name, places in rivals_in(settled).items():
        remarks += _choose(name, places, settled)
    if kind == "results":
        if pairs := open_pairs(settled):
            return settled, [_ask_which_pair(settled, pairs)]
        settled = _with_coverage_level(settled)
    used = {heading.name for heading in settled}
    unused = [name for name in vocabulary.COLUMNS[kind] if name not in used]
    said = {remark.column for remark in remarks}
    for heading, outcome in zip(headings, settled, strict=True):
        doubt = _doubt_of_mapping(heading) if heading.is_stated else _doubt(heading, outcome, kind, unused)
        if doubt and heading.text not in said:
            remarks.append(Remark("warning", doubt, column=heading.text))
    return settled, remarks


def rivals_in(headings: Sequence[Heading]) -> dict[str, list[int]]:
    """The positions of the columns that share a meaning."""
    places = defaultdict(list)
    for place, heading in enumerate(headings):
        if heading.name:
            places[heading.name].append(place)
    return {name: found for name, found in places.items() if len(found) > 1}


def unused_pairs(headings: Sequence[Heading]) -> list[Pair]:
    """The pairs of a quantity and its uncertainty among the columns that have no meaning."""
    topics = {
        place: heading_topic(heading.text)
        for place, heading in enumerate(headings)
        if heading.text and not (heading.name or heading.is_stated)
    }
    pairs = []
    for place, topic in topics.items():
        if not topic.is_uncertainty:
            continue
        for other in (place - 1, *topics):
            of = topics.get(other)
            if of is None or of.is_uncertainty or not (of.subject or of.is_value):
                continue
            initial = tuple(word[0] for word in of.subject[:1])
            is_beside = other == place - 1 and (
                topic.subject == initial or (of.is_value and not topic.subject)
            )
            if topic.subject == of.subject or is_beside:
                pairs.append(Pair(other, place))
                break
    return pairs


def open_pairs(headings: Sequence[Heading]) -> list[Pair]:
    """The unused pairs that could as well be the results, unless the user has said which are."""
    value = next((heading for heading in headings if heading.name == "value"), None)
    if value is None or value.is_stated:
        return []
    totals = [place for place, heading in enumerate(headings) if heading.name in ("u", "expanded_u")]
    if len(totals) == 2 and totals[1] > totals[0] + 1:  # u and U may each belong to the column before it
        second = headings[totals[1]]
        if heading_topic(headings[totals[1] - 1].text).is_value and not second.is_stated:
            headings = [Heading(each.text) if each is second else each for each in headings]
    return [pair for pair in unused_pairs(headings) if may_be_results(headings[pair.value])]


def may_be_results(heading: Heading) -> bool:
    """Whether an unused column that has an uncertainty could hold what is to be compared."""
    is_harmless = _HARMLESS_SUBJECTS.fullmatch(" ".join(heading_topic(heading.text).subject))
    return not is_harmless and read_heading(heading.text, "results").name in (None, "value")


def ask_which_are_results(other: str, value: Heading) -> str:
    """The refusal of a table in which something else could be the results."""
    return (
        f"{other} may be the results, as well as '{value.text}'. "
        f'In the manifest\'s [columns], map one of them to "value", and the others to "{IGNORE}".'
    )


def _with_u_unit(headings: Sequence[Heading], kind: str) -> list[Heading]:
    """Of two columns of units, the one right after the uncertainties is theirs."""
    names, found = [heading.name for heading in headings], list(headings)
    if kind == "results" and names.count("unit") == 2 and "u_unit" not in names:
        first, second = (place for place, name in enumerate(names) if name == "unit")
        is_paired = first > 0 and names[first - 1] == "value" and names[second - 1] in ("u", "expanded_u")
        if is_paired and not found[second].is_stated:
            found[second] = replace(found[second], name="u_unit")
    return found


def _without_unsupported(headings: Sequence[Heading], kind: str) -> list[Heading]:
    names = {heading.name for heading in headings}
    firm = {heading.name for heading in headings if not heading.is_weak}
    has_total = not firm.isdisjoint(vocabulary.TOTAL_UNCERTAINTIES)

    def is_supported(heading: Heading) -> bool:
        if not heading.is_weak or kind != "results":
            return True
        if heading.name in ("u", "expanded_u", *vocabulary.SIDES):
            return not has_total
        return _PARTNERS.get(heading.name or "", heading.name) in names

    return [heading if is_supported(heading) else Heading(heading.text) for heading in headings]


def _choose(name: str, places: list[int], settled: list[Heading]) -> list[Remark]:
    """What is stated goes first, then the column's own name, then a synonym, then mere words."""

    def rank(place: int) -> tuple[bool, bool, bool]:
        heading = settled[place]
        return heading.is_stated, squashed(heading.text) == squashed(name), not heading.is_weak

    best = max(places, key=rank)
    tied = [place for place in places if rank(place) == rank(best)]
    texts = " and ".join(f"'{settled[place].text}'" for place in places[:6])
    losers = [place for place in places if place != best]
    column, is_idle = settled[losers[-1]].text, all(settled[place].is_weak for place in losers)
    for place in losers:
        settled[place] = Heading(settled[place].text, tied_for=name if place in tied else None)
    if len(tied) > 1:
        message = (
            f'{texts} each mean `{name}`. Rename one, or map it to "{IGNORE}" in the manifest\'s [columns].'
        )
        return [Remark("error", message, column=column)]
    if is_idle and name not in vocabulary.NUMBERS:
        return []
    return [
        Remark("warning", f"{texts} could each be `{name}`; '{settled[best].text}' is taken.", column=column)
    ]


def _ask_which_pair(settled: Sequence[Heading], pairs: list[Pair]) -> Remark:
    value = next(heading for heading in settled if heading.name == "value")
    other, its_uncertainty = settled[pairs[0].value].text, settled[pairs[0].uncertainty].text
    return Remark("error", ask_which_are_results(f"'{other}' with '{its_uncertainty}'", value), column=other)


def _with_coverage_level(settled: list[Heading]) -> list[Heading]:
    """Beside a column of confidence levels, a number after ± is no standard uncertainty."""
    has_level = any(
        not (heading.name or heading.is_stated) and _LEVEL_COLUMN.search(heading.text) for heading in settled
    )
    return [replace(each, expanded=True) if has_level and each.name == "value" else each for each in settled]


def _doubt(heading: Heading, outcome: Heading, kind: str, unused: list[str]) -> str | None:
    if outcome.name or not heading.text or (heading.name and heading.name not in unused):
        return None
    hint = nearest(heading.text.lower(), unused, cutoff=0.75)
    looks_misspelt = hint.startswith("Did")
    remedy = hint if looks_misspelt else "If it should be, map it in the manifest's [columns]."
    if kind != "results":  # a key that is missed makes a row hold for every point
        return None if _COMMENT.search(heading.text) else f"The column '{heading.text}' is not used. {remedy}"
    if (
        heading.name
        or looks_misspelt
        or _MAY_MATTER.search(heading.text)
        or COVERAGE_LEVEL.search(heading.text)
    ):
        return f"The column '{heading.text}' is kept, but not used in the analysis. {remedy}"
    return None


def _doubt_of_mapping(heading: Heading) -> str | None:
    if heading.name == "included" and not heading.inverted and "exclu" in heading.text.lower():
        return 'A mark here is read as included. If it marks exclusions, map it to "excluded".'
    return heading.doubt
