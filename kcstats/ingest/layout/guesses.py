"""This module holds every guess about a column that looks beyond the column's own heading.

There are two groups, and each runs in the order in which it is written here.

`settle` gives each meaning to one column at most. It runs whenever a layout is applied.

1. Of two columns of units, the one after the uncertainties is `u_unit`.
2. A weak heading loses its meaning if its neighbours do not support it.
3. Of several columns with one meaning, the most certain one keeps it.
4. A second value with its own uncertainty is only kept beside a column headed `value`. Otherwise it refuses
   the table.
5. A column that is left over gets a warning if it may matter.

`guess_columns` proposes entries for [columns]. It runs while a table of results is detected, so a manifest
can overrule it, and `kcstats init` prints what it found.

6. KCRV beside its uncertainty is the reference value.
7. A weak key is only kept, unless its cells support it.
8. A column such as the air pressure is only kept if it differs from lab to lab.
9. A weak reference value is only kept if it differs for every lab, or if its uncertainty lacks a k.
10. A missing lab, value or uncertainty is the only unknown column whose words fit.
11. Di and Ui beside a value with its own uncertainty are published figures, for the audit.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property, lru_cache

from kcstats.base.messages import Message
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import (
    COVERAGE_LEVEL,
    DEGREE_SUBJECT,
    IGNORE,
    Heading,
    coverage_factor_in,
    is_bare_d,
    is_degree,
    read_heading,
    target_as_value,
)
from kcstats.ingest.layout.words import Topic, squashed
from kcstats.ingest.readers.cells import Remark, Row, has_number, is_number, text_of
from kcstats.messages.layout import Headings
from kcstats.quantities import units
from kcstats.quantities.labels import quantity_key
from kcstats.quantities.numbers import Reading, read_number

U_NAMES = ("u", "expanded_u")
SPLITTING_KEYS = (*vocabulary.KEYS, "entry", "replicate")  # these tell the rows of one lab apart
SUBJECT_OF_U_DEGREE = re.compile(rf"i?|d|{DEGREE_SUBJECT.pattern}")  # U, Ui, U(d), U(Di)

_ROWS_LOOKED_AT = 200  # where a sample of the rows is enough
_MAY_MATTER = re.compile(
    r"^[uU](?![a-z])|(?i:uncert|kcrv|exclu|inclu|\bused\b|confiden|coverage|censor|multipl|^valid$)"
)
_COMMENT = re.compile(r"comment|note|remark|source|descri|service|method|country|title", re.IGNORECASE)
# These synonyms of keys may as well describe each lab's own room, instrument or bottle.
_MAY_BE_LABS_OWN = re.compile(r"pressure|flow|meter|device|specimen|sample", re.IGNORECASE)
_AIR_PRESSURE = (600, 1100)  # in hPa, from a lab high in the mountains to one at sea level
_IMAGINARY_PART = re.compile(r"im(?:ag(?:inary)?)?(?: .*)?")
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
    if kind == "results":
        on_other_results = _settle_other_results(settled, body)
        if any(remark.severity == "error" for remark in on_other_results):
            return settled, on_other_results[:1]
        remarks += on_other_results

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
    # Beside Im, Re is the real part of a complex result, and not a Reynolds number.
    if any(_IMAGINARY_PART.fullmatch(" ".join(heading.topic.subject)) for heading in headings):
        for place in places_of(headings, "abscissa"):
            if headings[place].is_weak and headings[place].topic.subject == ("re",):
                headings[place] = Heading(headings[place].text)
    names = {heading.name for heading in headings}
    has_certain_u = any(not each.is_weak and each.name in vocabulary.TOTAL_UNCERTAINTIES for each in headings)
    for place, heading in enumerate(headings):
        is_second_u = has_certain_u and heading.name in (*U_NAMES, *vocabulary.SIDES)
        lacks_partner = heading.name in vocabulary.PARTNERS and vocabulary.PARTNERS[heading.name] not in names
        if heading.is_weak and (is_second_u or lacks_partner):
            headings[place] = Heading(heading.text)


def _choose_one_column(headings: list[Heading], name: str) -> list[Remark]:
    """Leave a meaning to the most certain of the columns that have it. A tie refuses the table.

    What is stated goes first, then the bare name of the column, then that name with a unit or a label. A
    synonym follows, and a weak heading comes last.
    """
    rivals = {place: headings[place] for place in places_of(headings, name)}
    ranks = {
        place: (
            heading.is_stated,
            squashed(heading.text) == squashed(name),
            heading.is_exact,
            not heading.is_weak,
        )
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


def _settle_other_results(headings: list[Heading], body: Sequence[Row]) -> list[Remark]:
    """Return a remark on each other column that could be the results.

    It is a warning beside the exact heading `value`, which leaves no doubt, and otherwise an error.
    """
    value = next((heading for heading in headings if heading.name == "value"), None)
    if value is None or value.is_stated:
        return []
    pairs = other_results(headings)
    with_plus_minus = []  # Cells such as 1.23 ± 0.05 are a value with its uncertainty too.
    first_rows = body[:_ROWS_LOOKED_AT]
    for place, heading in enumerate(headings):
        if heading.is_unknown and not heading.tied_for and _may_be_results(heading):
            texts = [text_of(cells[place]) for _, cells in first_rows if place < len(cells)]
            if 2 * sum("±" in text and is_number(text) for text in texts) > len(first_rows):
                with_plus_minus.append(place)

    if leaves_no_doubt(headings):
        wording = Headings.OTHER_RESULTS_KEPT
        for place in pairs.values():  # This may have been read as a second form of the value's uncertainty.
            headings[place] = Heading(headings[place].text, tied_for=headings[place].tied_for)
    else:
        wording = Headings.OTHER_RESULTS
        for place in with_plus_minus:
            headings[place] = replace(headings[place], tied_for="value")
    others = [headings[place].text for place in (*pairs, *with_plus_minus)]
    return [Remark(wording(other=other, value=value.text), column=other) for other in others]


def leaves_no_doubt(headings: Sequence[Heading]) -> bool:
    """Return whether a column is headed `value`, and it is clear whose each uncertainty is.

    An uncertainty that names no quantity must follow its own column. Otherwise it may be that of the value.
    """
    return any(heading.is_exact and heading.name == "value" for heading in headings) and all(
        u_place == place + 1 or headings[u_place].topic.subject
        for place, u_place in other_results(headings).items()
    )


def other_results(headings: Sequence[Heading]) -> dict[int, int]:
    """Return the unused columns that could be the results too, each with the position of its uncertainty."""
    headings = list(headings)
    uncertainties = places_of(headings, *U_NAMES)
    # In `value, u, result, U`, each uncertainty belongs to the column before it.
    if len(uncertainties) == 2 and uncertainties[1] > uncertainties[0] + 1:
        for place in reversed(uncertainties):
            before = headings[place - 1]
            if place > 0 and before.is_unknown and before.topic.is_value and not headings[place].is_stated:
                headings[place] = Heading(headings[place].text)
                break
    pairs = _unknown_pairs(headings)
    return {place: pairs[place] for place in pairs if _may_be_results(headings[place])}


def _may_be_results(heading: Heading) -> bool:
    is_harmless = _HARMLESS_SUBJECTS.fullmatch(" ".join(heading.topic.subject))
    return not is_harmless and read_heading(heading.text, "results").name in (None, "value")


def _topics_of_unknown(headings: Sequence[Heading]) -> dict[int, Topic]:
    return {place: each.topic for place, each in enumerate(headings) if each.text and each.is_unknown}


def _unknown_pairs(headings: Sequence[Heading]) -> dict[int, int]:
    """Return the unknown columns that have an unknown uncertainty, each with the position of that."""
    topics = _topics_of_unknown(headings)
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


def guess_columns(
    headings: Sequence[Heading], body: list[Row], given: Collection[str], keys_are_used: bool
) -> tuple[dict[int, str], list[Remark]]:
    """Return entries for [columns] by the position of their columns, and remarks on them.

    The `headings` are those of a table of results, and have been settled. `given` names the columns that the
    manifest fills. `keys_are_used` says that something outside the table may refer to its keys.
    """
    headings = list(headings)
    targets = _kcrv_as_reference_value(headings) | _published_degrees(headings)
    labels = _Labels(headings, body)
    only_kept = _unsupported_weak_keys(headings, labels)
    for place in only_kept:
        # A `frequency` that is no key may be the value. A Reynolds number never is.
        headings[place] = Heading(headings[place].text, is_stated=headings[place].name == "abscissa")
    # In most tables the first rows show that labs meet, and then the other rows need not be counted.
    first_rows = _Labels(headings, body[:_ROWS_LOOKED_AT])
    if first_rows.labs_per_label(*places_of(headings, *vocabulary.KEYS)) < 2:
        only_kept |= _keys_that_differ_by_lab(headings, labels, keys_are_used)
    only_kept |= _doubtful_reference_value(headings, labels, given)
    targets |= dict.fromkeys(only_kept, IGNORE) | _missing_columns_by_words(headings)
    remarks = [
        Remark(why, column=headings[place].text)
        for place, why in only_kept.items()
        if why and targets[place] == IGNORE
    ]
    return targets, remarks


def _kcrv_as_reference_value(headings: Sequence[Heading]) -> dict[int, str]:
    """Return KCRV as `x_ref` if its uncertainty stands beside it. Alone, it heads the marks of inclusion."""
    own_names = {read_heading(heading.text, "results").name for heading in headings}
    if "u_ref" in own_names and "x_ref" not in own_names:
        for place in places_of(headings, "included"):
            if squashed(headings[place].text).startswith("kcrv") and not headings[place].is_stated:
                return {place: "x_ref"}
    return {}


def _published_degrees(headings: Sequence[Heading]) -> dict[int, str]:
    """Return Di and the uncertainty after it, if the table also has a value and another uncertainty."""
    degrees = [place for place, each in enumerate(headings[:-1]) if each.is_unknown and is_degree(each.text)]
    if len(degrees) != 1 or not places_of(headings, "value"):
        return {}
    (place,) = degrees
    after = headings[place + 1]
    is_of_degree = after.topic.uncertainty and SUBJECT_OF_U_DEGREE.fullmatch("".join(after.topic.subject))
    own_uncertainties = set(places_of(headings, *vocabulary.TOTAL_UNCERTAINTIES)) - {place + 1}
    if after.is_stated or not is_of_degree or not own_uncertainties:
        return {}
    if after.topic.uncertainty != "expanded_u":
        return {place: "published_d", place + 1: "u_published_d"}
    k = coverage_factor_in(after.text) or 2  # as the KCDB defines Ui
    return {place: "published_d", place + 1: f"U_published_d (k={k:g})"}


def depends_on_cells(heading: Heading) -> bool:
    """Return whether the heading has its meaning only if the cells under it support that."""
    return heading.is_weak and heading.name in (*SPLITTING_KEYS, "abscissa", "x_ref")


def may_be_labs_own(heading: Heading) -> bool:
    """Return whether the heading is a key that may as well describe each lab's own setup."""
    is_synonym = heading.name in vocabulary.KEYS and not (heading.is_stated or heading.is_weak)
    return is_synonym and _MAY_BE_LABS_OWN.search(heading.text) is not None


class _Labels:
    """This class counts the labels in some columns of a table."""

    def __init__(self, headings: Sequence[Heading], body: list[Row]) -> None:
        self._body = body
        self._width = len(headings)
        self._keys = places_of(headings, *vocabulary.KEYS, "lab")
        self.labs = places_of(headings, "lab")

    @cached_property
    def _rows(self) -> list[list[str]]:
        """These are the rows that hold a number, as text. A blank key stands for the one above it."""
        rows = []
        above = [""] * self._width
        for _, cells in self._body:
            row = [*map(text_of, cells), *[""] * (self._width - len(cells))]
            for place in self._keys:
                row[place] = row[place] or above[place]
            above = row
            if has_number(cells[: self._width]):
                rows.append(row)
        return rows

    def count(self, *places: int) -> int:
        """Return the number of different combinations of labels in these columns."""
        return len({tuple(row[place] for place in places) for row in self._rows})

    def labs_per_label(self, *places: int) -> float:
        """Return how many labs, on average, share one combination of labels in these columns."""
        labs_with: dict[tuple[str | float, ...], set[str]] = defaultdict(set)
        for row in self._rows:
            labels = tuple(_meaning_of_label(row[place]) for place in places)
            labs_with[labels].update(row[place] for place in self.labs)
        return sum(len(labs) for labs in labs_with.values()) / max(len(labs_with), 1)

    def are_shared(self, *places: int) -> bool:
        """Return whether two labs have the same labels in these columns, or there are no two labs."""
        return self.count(*self.labs) < 2 or self.labs_per_label(*places) > 1

    def texts(self, place: int) -> set[str]:
        """Return the different labels of a column."""
        return {row[place] for row in self._rows}


@lru_cache(maxsize=4096)
def _meaning_of_label(text: str) -> str | float:
    """Return what all spellings of a label share. So 1 MPa meets 10 bar, and 65 meets 65.0."""
    number = _as_number(text)
    if number.value is None:
        return quantity_key(text).casefold()
    return quantity_key(text, "," if "," in text else ".") if number.unit else number.value


def _as_number(text: str) -> Reading:
    return read_number(text, "," if "," in text else ".")


def _unsupported_weak_keys(headings: Sequence[Heading], labels: _Labels) -> dict[int, Message | None]:
    """Return the weak keys that their cells do not support, each with a note unless it is constant.

    `sample id`, for example, may number each lab's own bottle.
    """
    points = places_of(headings, *vocabulary.KEYS)
    keys = places_of(headings, *SPLITTING_KEYS, "lab")
    if not places_of(headings, "point"):  # Then the abscissa names the points.
        keys += places_of(headings, "abscissa")
    unsupported = {}
    for place in reversed(places_of(headings, *SPLITTING_KEYS, "abscissa")):
        heading = headings[place]
        if not (heading.is_weak and labels.labs):
            continue
        other_keys = [key for key in keys if key != place]
        if place in keys:
            is_supported = labels.count(*keys) > labels.count(*other_keys) and labels.are_shared(place)
        else:  # An abscissa is one number for each point.
            is_supported = labels.count(*points, place) == labels.count(*points) > 1
        if not is_supported:
            keys = other_keys
            note = Headings.NO_KEY(heading=heading.text, name=heading.name)
            unsupported[place] = note if labels.count(place) > 1 else None
    return unsupported


def _keys_that_differ_by_lab(
    headings: Sequence[Heading], labels: _Labels, keys_are_used: bool
) -> dict[int, Message]:
    """Return the keys such as `Pressure` at which no two labs meet, each with a warning.

    As a key, such a column would leave every result alone at its point. That is intended where each lab has
    its own sample with its own reference value, or its own place on a curve.
    """
    has_own_references = keys_are_used or any(
        each.name in ("x_ref", "abscissa") or is_degree(each.text) for each in headings
    )
    keys = places_of(headings, *SPLITTING_KEYS, "lab", "date")
    differing = {}
    for place in places_of(headings, "condition") + places_of(headings, "artefact", "point"):
        heading = headings[place]
        if not may_be_labs_own(heading) or (has_own_references and heading.name != "condition"):
            continue
        other_keys = [key for key in keys if key != place]
        if labels.count(*keys) > labels.count(*other_keys):  # Nothing else tells the rows of a lab apart.
            continue
        # By chance, two labs may have the same air pressure at different points. So the points count too.
        points = [key for key in places_of(headings, *vocabulary.KEYS) if key in other_keys]
        labs_meet = labels.are_shared(place, *filter(labels.are_shared, points))
        if not labs_meet:
            differing[place] = Headings.DIFFERS_BY_LAB(heading=heading.text, name=heading.name)
        # Two labs may have the same air pressure, and the form of one lab cannot show what the others have.
        elif labels.labs_per_label(place, *points) < 2 and _is_air_pressure(place, heading, labels):
            differing[place] = Headings.AIR_PRESSURE(heading=heading.text)
        if place in differing:
            keys = other_keys
    return differing


def _is_air_pressure(place: int, heading: Heading, labels: _Labels) -> bool:
    """Return whether all labels of a column could be an air pressure. One without a unit is taken in hPa."""
    lowest, highest = _AIR_PRESSURE
    numbers = [_as_number(text) for text in labels.texts(place)]
    for number in numbers:
        in_hpa = units.conversion_if_stated(number.unit or heading.unit, "hPa")
        if number.value is None or in_hpa is None or not lowest <= number.value * in_hpa.scale <= highest:
            return False
    return heading.name == "condition" and bool(numbers)


def _doubtful_reference_value(
    headings: Sequence[Heading], labels: _Labels, given: Collection[str]
) -> dict[int, Message | None]:
    """Return `reference value` and its uncertainty with a warning, if they cannot be the point's reference.

    They may then describe each lab's own standard.
    """
    places = places_of(headings, "x_ref") + places_of(headings, "u_ref")
    if len(places) != 2 or not headings[places[0]].is_weak:
        return {}
    x_ref, u_ref = (headings[place] for place in places)
    points = places_of(headings, *vocabulary.KEYS)
    # A key that is each lab's own sample explains why its reference value is its own too.
    labs_meet = labels.are_shared(*(place for place in points if headings[place].name != "condition"))
    if u_ref.expanded and u_ref.k is None and "k" not in given and not places_of(headings, "k"):
        wording = Headings.REFERENCE_WITHOUT_K
    elif labs_meet and not labels.are_shared(places[0]):
        wording = Headings.REFERENCE_DIFFERS_BY_LAB
    else:
        return {}
    return {places[0]: wording(heading=x_ref.text, uncertainty=u_ref.text), places[1]: None}


def _missing_columns_by_words(headings: Sequence[Heading]) -> dict[int, str]:
    """Return the lab, the value and its uncertainty, where one is missing and only one column can be it."""
    topics = _topics_of_unknown(headings)
    targets = {}
    labs = places_of(headings, "lab")
    if not labs:
        labs = [place for place, topic in topics.items() if topic.is_lab]
        if len(labs) == 1:
            targets[labs[0]] = "lab"

    values = places_of(headings, "value")
    if not values and len(labs) == 1:
        values = _possible_values(headings)
        if len(values) != 1:
            return targets
        targets[values[0]] = target_as_value(headings[values[0]].text)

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


def _possible_values(headings: Sequence[Heading]) -> list[int]:
    """Return the unknown columns that have their own uncertainty, or else those with a word for a value."""
    topics = _topics_of_unknown(headings)
    # `u(mass)` reads as `u`, but here it shows which column is the value.
    without_u = [Heading(each.text) if each.name in U_NAMES else each for each in headings]
    paired = [place for place in _unknown_pairs(without_u) if place in topics and topics[place].subject]
    return paired or [place for place, topic in topics.items() if topic.is_value]


def places_of_degrees(headings: Sequence[Heading]) -> list[int]:
    """Return the unknown columns that hold degrees of equivalence.

    A bare d counts only beside its uncertainty, and only if no other column could be the value.
    """
    unknown = {place: heading.text for place, heading in enumerate(headings) if heading.is_unknown}
    if degrees := [place for place, text in unknown.items() if is_degree(text)]:
        return degrees
    candidates = _possible_values(headings)
    if not candidates:
        candidates = [place - 1 for place in places_of(headings, *U_NAMES, *vocabulary.SIDES)][:1]
    return candidates if all(is_bare_d(unknown.get(place, "")) for place in candidates) else []
