"""This module holds every guess about a column that looks beyond the column's own heading.

There are two groups, and each runs in the order in which it is written here.

`settle` gives each meaning to one column at most. It runs whenever a layout is applied.

1. Of two columns of units, the one after the uncertainties is `u_unit`.
2. A weak heading loses its meaning if its neighbours do not support it.
3. Of several columns with one meaning, the most certain one keeps it.
4. A second value with its own uncertainty refuses the table.
5. A column that is left over gets a warning if it may matter.

`guess_columns` proposes entries for [columns]. It runs while a table of results is detected, so a manifest
can overrule it, and `kcstats init` prints what it found.

6. KCRV beside its uncertainty is the reference value.
7. A weak key is only kept, unless its cells support it.
8. A missing lab, value or uncertainty is the only unknown column whose words fit.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

from kcstats.base.messages import Message
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import COVERAGE_LEVEL, IGNORE, Heading, read_heading
from kcstats.ingest.layout.words import squashed
from kcstats.ingest.readers.cells import Remark, Row, is_number, text_of
from kcstats.messages.layout import Headings

U_NAMES = ("u", "expanded_u")
SPLITTING_KEYS = (*vocabulary.KEYS, "entry", "replicate")  # these tell the rows of one lab apart

_ROWS_LOOKED_AT = 200  # for cells such as 1.23 ± 0.05, which are a value with its uncertainty
_MAY_MATTER = re.compile(
    r"^[uU](?![a-z])|(?i:uncert|kcrv|exclu|inclu|\bused\b|confiden|coverage|censor|multipl|^valid$)"
)
_COMMENT = re.compile(r"comment|note|remark|source|descri|service|method|country|title", re.IGNORECASE)
# These subjects are never a second result: they follow from the first, or describe the surroundings.
_HARMLESS_SUBJECTS = re.compile(
    r"d ?[io]? ?e?|degrees? equivalence|(?:ambient|air|room|env\w*) .*|(?:relative )?humidity|rh"
    r"|temp(?:erature)?|pressure"
)


def places_of(headings: Sequence[Heading], *names: str) -> list[int]:
    """Return the positions of the columns that have one of these meanings."""
    return [place for place, heading in enumerate(headings) if heading.name in names]


def settle(
    headings: Sequence[Heading], kind: str, body: Sequence[Row] = ()
) -> tuple[list[Heading], list[Remark]]:
    """Return the headings with each meaning at most once, and what the user should know of the others."""
    settled = list(headings)
    if kind == "results":
        _find_unit_of_uncertainties(settled)
        _drop_unsupported_meanings(settled)
    remarks = []
    for name in dict.fromkeys(heading.name for heading in settled):
        if name and len(places_of(settled, name)) > 1:
            remarks += _choose_one_column(settled, name)
    if kind == "results" and (refusals := _refuse_other_results(settled, body)):
        return settled, refusals

    unused_names = [name for name in vocabulary.COLUMNS[kind] if not places_of(settled, name)]
    mentioned = {remark.column for remark in remarks}
    for heading, outcome in zip(headings, settled, strict=True):
        doubt = None
        if heading.is_stated:
            doubt = _doubt_of_stated(heading)
        elif heading.text and not outcome.name:
            doubt = _doubt_of_unused(heading, kind, unused_names)
        if doubt and heading.text not in mentioned:
            remarks.append(Remark(doubt, column=heading.text))
    return settled, remarks


def _find_unit_of_uncertainties(headings: list[Heading]) -> None:
    """Read the last column of `value, unit, u, unit` as `u_unit`."""
    places = places_of(headings, "unit")
    if len(places) != 2 or places_of(headings, "u_unit"):
        return
    first, second = places
    is_paired = first - 1 in places_of(headings, "value") and headings[second - 1].name in U_NAMES
    if is_paired and not headings[second].is_stated:
        headings[second] = replace(headings[second], name="u_unit")


def _drop_unsupported_meanings(headings: list[Heading]) -> None:
    """Take the meaning from a weak heading without its partner, and from a weak u beside a certain one."""
    names = {heading.name for heading in headings}
    has_certain_u = any(not each.is_weak and each.name in vocabulary.TOTAL_UNCERTAINTIES for each in headings)
    for place, heading in enumerate(headings):
        is_second_u = has_certain_u and heading.name in (*U_NAMES, *vocabulary.SIDES)
        lacks_partner = heading.name in vocabulary.PARTNERS and vocabulary.PARTNERS[heading.name] not in names
        if heading.is_weak and (is_second_u or lacks_partner):
            headings[place] = Heading(heading.text)


def _choose_one_column(headings: list[Heading], name: str) -> list[Remark]:
    """Leave a meaning to the most certain of the columns that have it. A tie refuses the table.

    What is stated goes first, then the column's own name, then a synonym, and last a weak heading.
    """
    rivals = {place: headings[place] for place in places_of(headings, name)}
    ranks = {
        place: (heading.is_stated, squashed(heading.text) == squashed(name), not heading.is_weak)
        for place, heading in rivals.items()
    }
    tied = [place for place in rivals if ranks[place] == max(ranks.values())]
    texts = [f"'{heading.text}'" for heading in rivals.values()][:6]
    chosen = rivals.pop(tied[0])
    for place, heading in rivals.items():
        headings[place] = Heading(heading.text, tied_for=name if place in tied else None)
    last = rivals[max(rivals)].text
    if len(tied) > 1:
        return [Remark(Headings.TIED(headings=texts, name=name), column=last)]
    if name not in vocabulary.NUMBERS and all(heading.is_weak for heading in rivals.values()):
        return []
    return [Remark(Headings.ONE_IS_TAKEN(headings=texts, name=name, chosen=chosen.text), column=last)]


def _refuse_other_results(headings: list[Heading], body: Sequence[Row]) -> list[Remark]:
    """Refuse a table in which another column could be the results, unless the layout says which is."""
    values = places_of(headings, "value")
    if not values or headings[values[0]].is_stated:
        return []
    others = list(other_results(headings))
    first_rows = body[:_ROWS_LOOKED_AT]
    for place, heading in enumerate(headings):
        if heading.is_unknown and not heading.tied_for and _may_be_results(heading):
            texts = [text_of(cells[place]) for _, cells in first_rows if place < len(cells)]
            if 2 * sum("±" in text and is_number(text) for text in texts) > len(first_rows):
                headings[place] = replace(heading, tied_for="value")
                others.append(place)
    if not others:
        return []
    other = headings[others[0]].text
    return [Remark(Headings.OTHER_RESULTS(other=other, value=headings[values[0]].text), column=other)]


def other_results(headings: Sequence[Heading]) -> dict[int, int]:
    """Return the unused columns that could be the results too, each with the position of its uncertainty."""
    if any(heading.name == "value" and heading.is_stated for heading in headings):
        return {}
    headings = list(headings)
    uncertainties = places_of(headings, *U_NAMES)
    # In `value, u, result, U`, each uncertainty belongs to the column before it.
    if len(uncertainties) == 2:
        first, second = uncertainties
        if second > first + 1 and headings[second - 1].topic.is_value and not headings[second].is_stated:
            headings[second] = Heading(headings[second].text)
    pairs = _unknown_pairs(headings)
    return {place: pairs[place] for place in pairs if _may_be_results(headings[place])}


def _may_be_results(heading: Heading) -> bool:
    is_harmless = _HARMLESS_SUBJECTS.fullmatch(" ".join(heading.topic.subject))
    return not is_harmless and read_heading(heading.text, "results").name in (None, "value")


def _unknown_pairs(headings: Sequence[Heading]) -> dict[int, int]:
    """Return the unknown columns that have an unknown uncertainty, each with the position of that."""
    topics = {place: each.topic for place, each in enumerate(headings) if each.text and each.is_unknown}
    quantities = {
        place: topic
        for place, topic in topics.items()
        if not topic.is_uncertainty and (topic.subject or topic.is_value)
    }
    pairs: dict[int, int] = {}
    for place, topic in topics.items():
        if not topic.is_uncertainty:
            continue
        owners = [other for other, quantity in quantities.items() if quantity.subject == topic.subject]
        if before := quantities.get(place - 1):
            initial = tuple(word[0] for word in before.subject[:1])  # as in Volume, U(V)
            if topic.subject in (before.subject, initial) or (before.is_value and not topic.subject):
                owners = [place - 1]
        if owners:
            pairs[owners[0]] = place
    return pairs


def _doubt_of_stated(heading: Heading) -> Message | None:
    if heading.name == "included" and not heading.inverted and "exclu" in heading.text.lower():
        return Headings.MAY_MARK_EXCLUSIONS()
    if heading.overruled:
        return Headings.OWN_K_COUNTS(target=heading.overruled, k=heading.k)
    return None


def _doubt_of_unused(heading: Heading, kind: str, unused_names: list[str]) -> Message | None:
    """Return a warning of a column that is only kept, if its heading suggests that it matters."""
    text = heading.text
    if heading.name and heading.name not in unused_names:
        return None
    similar = get_close_matches(text.lower(), unused_names, n=1, cutoff=0.75)
    remedy = Headings.DID_YOU_MEAN(name=similar[0]) if similar else Headings.MAP_IT()
    if kind != "results":  # If a key is missed here, the row holds for every point.
        return None if _COMMENT.search(text) else Headings.NOT_USED(heading=text, remedy=remedy)
    if heading.name or similar or _MAY_MATTER.search(text) or COVERAGE_LEVEL.search(text):
        return Headings.ONLY_KEPT(heading=text, remedy=remedy)
    return None


def guess_columns(headings: Sequence[Heading], body: list[Row]) -> tuple[dict[int, str], list[Remark]]:
    """Return entries for [columns] by the position of their columns, and remarks on them.

    The `headings` are those of a table of results, and have been settled.
    """
    targets = _kcrv_as_reference_value(headings)
    unsupported, remarks = _unsupported_by_cells(headings, body)
    targets |= dict.fromkeys(unsupported, IGNORE)
    return targets | _missing_columns_by_words(headings), remarks


def _kcrv_as_reference_value(headings: Sequence[Heading]) -> dict[int, str]:
    """Return KCRV as `x_ref` if its uncertainty stands beside it. Alone, it heads the marks of inclusion."""
    own_names = {read_heading(heading.text, "results").name for heading in headings}
    if "u_ref" in own_names and "x_ref" not in own_names:
        for place in places_of(headings, "included"):
            if squashed(headings[place].text).startswith("kcrv") and not headings[place].is_stated:
                return {place: "x_ref"}
    return {}


def depends_on_cells(heading: Heading) -> bool:
    """Return whether the heading has its meaning only if the cells under it support that."""
    return heading.is_weak and heading.name in (*SPLITTING_KEYS, "abscissa")


class _Labels:
    """This class holds the rows of a table as text, and counts the labels in some of its columns."""

    def __init__(self, body: list[Row], width: int, lab_place: int) -> None:
        self._lab_place = lab_place
        self._rows = [
            [*map(text_of, cells), *[""] * (width - len(cells))]
            for _, cells in body
            if any(map(is_number, cells[:width]))
        ]

    def count(self, *places: int) -> int:
        """Return the number of different combinations of labels in these columns."""
        return len({tuple(row[place] for place in places) for row in self._rows})

    def are_shared(self, *places: int) -> bool:
        """Return whether two labs have the same labels in these columns, or there is only one lab."""
        labs_by_label = defaultdict(set)
        for row in self._rows:
            labs_by_label[tuple(row[place] for place in places)].add(row[self._lab_place])
        return self.count(self._lab_place) < 2 or any(len(labs) > 1 for labs in labs_by_label.values())


def _unsupported_by_cells(headings: Sequence[Heading], body: list[Row]) -> tuple[list[int], list[Remark]]:
    """Return the positions of the weak keys that their cells do not support, and notes of them.

    `sample id`, for example, may number each lab's own bottle.
    """
    doubtful = [place for place, heading in enumerate(headings) if depends_on_cells(heading)]
    labs = places_of(headings, "lab")
    if not (doubtful and labs):
        return [], []
    labels = _Labels(body, len(headings), labs[0])
    points = places_of(headings, *vocabulary.KEYS)
    keys = places_of(headings, *SPLITTING_KEYS, "lab")
    if not places_of(headings, "point"):  # Then the abscissa names the points.
        keys += places_of(headings, "abscissa")
    unsupported, remarks = [], []
    for place in reversed(doubtful):
        other_keys = [key for key in keys if key != place]
        if place in keys:
            is_supported = labels.count(*keys) > labels.count(*other_keys) and labels.are_shared(place)
        else:  # An abscissa is one number for each point.
            is_supported = labels.count(*points, place) == labels.count(*points) > 1
        if is_supported:
            continue
        keys = other_keys
        unsupported.append(place)
        if labels.count(place) > 1:
            heading = headings[place]
            remarks.append(
                Remark(Headings.NO_KEY(heading=heading.text, name=heading.name), column=heading.text)
            )
    return unsupported, remarks


def _missing_columns_by_words(headings: Sequence[Heading]) -> dict[int, str]:
    """Return the lab, the value and its uncertainty, where one is missing and only one column can be it."""
    topics = {place: each.topic for place, each in enumerate(headings) if each.text and each.is_unknown}
    targets = {}
    labs = places_of(headings, "lab")
    if not labs:
        labs = [place for place, topic in topics.items() if topic.is_lab]
        if len(labs) == 1:
            targets[labs[0]] = "lab"

    values = places_of(headings, "value")
    if not values and len(labs) == 1:
        # `u(mass)` reads as `u`, but here it shows which column is the value.
        without_u = [Heading(each.text) if each.name in U_NAMES else each for each in headings]
        paired = [place for place in _unknown_pairs(without_u) if place in topics and topics[place].subject]
        values = paired or [place for place, topic in topics.items() if topic.is_value]
        # A bare d is a diameter as often as a degree of equivalence.
        if len(values) != 1 or topics[values[0]].subject == ("d",):
            return targets
        targets[values[0]] = "value"

    if values and not places_of(headings, *vocabulary.TOTAL_UNCERTAINTIES):
        subject = headings[values[0]].topic.subject
        uncertainties = {
            place: topic.uncertainty
            for place, topic in topics.items()
            if subject and topic.subject == subject and topic.uncertainty
        }
        if len(set(uncertainties.values())) == len(uncertainties):  # There may be one u and one U.
            targets |= uncertainties
    return targets
