"""What a table leaves open, as questions whose every choice is a few lines of a manifest.

Each function looks at one table and asks what it must. None guesses between a standard and an expanded
uncertainty, since that is a factor of two.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Literal

from kcstats.config.manifest import Layout, Manifest
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.detectors.long import SPLITTING_KEYS
from kcstats.ingest.layout.extracts import Column, Extract
from kcstats.ingest.layout.headings import IGNORE, heading_topic
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.layout.rivals import open_pairs
from kcstats.ingest.readers.cells import (
    Cell,
    Row,
    column_index,
    column_letters,
    filled_places,
    is_number,
    text_of,
)
from kcstats.quantities.numbers import is_missing

Section = Literal["top", "layout", "columns", "constants"]
USUAL_K = "k=2"
_MOST_CANDIDATES = 8


@dataclass(frozen=True)
class Choice:
    text: str
    section: Section
    settings: dict[str, Any]


@dataclass(frozen=True)
class Question:
    text: str
    choices: list[Choice]
    is_evident: bool = False  # only the first choice fits the cells, so it is taken without asking


@dataclass(frozen=True)
class OpenTable:
    """A table of results, with what is known of it so far."""

    extract: Extract
    layout: Layout
    manifest: Manifest
    file_name: str
    is_published: bool
    row_above: Row | None  # the one just above the header

    @property
    def names(self) -> set[str]:
        return self.extract.names | constant_names(self.manifest)

    def unused(self, of_numbers: bool | None = None) -> list[Column]:
        """The columns without a meaning: those of numbers, those of text, or all."""
        free = [
            each
            for each in self.extract.columns
            if each.key and not (each.heading.name or each.heading.is_stated)
        ]
        return [each for each in free if of_numbers in (None, _holds_numbers(each))][:_MOST_CANDIDATES]


def questions_about(table: OpenTable) -> list[Question]:
    """In the order in which they are best answered, since one answer may settle the next."""
    return (
        _side_by_side(table)
        or _what_stands_across(table)
        or [question for ask in _ASKERS for question in ask(table)]
    )


def _holds_numbers(column: Column) -> bool:
    cells = [cell for cell in column.cells[:200] if not is_missing(text_of(cell))]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _shown(column: Column) -> str:
    samples = list(dict.fromkeys(filter(None, texts_of(column.cells[:50]))))[:3]
    name = f"column {column.letters}" if column.key == column.letters else f"'{column.key}'"
    return f"{name} ({'; '.join(sample[:20] for sample in samples)})"


def _mapping(text: str, *targets: tuple[Column, str]) -> Choice:
    return Choice(text, "columns", {column.key or "": target for column, target in targets})


def _side_by_side(table: OpenTable) -> list[Question]:
    """Two columns of labs and two of values are two tables."""
    columns = [column for column in table.extract.columns if column.letters]
    if not {"lab", "value"} <= {column.heading.tied_for for column in columns}:
        return []
    labs = [column for column in columns if "lab" in (column.heading.name, column.heading.tied_for)]
    indent = column_index(labs[0].letters) - column_index(columns[0].letters)
    starts = [column_index(column.letters) - indent for column in labs]
    ends = [*starts[1:], column_index(columns[-1].letters) + 1]
    ranges = [
        f"{column_letters(start)}:{column_letters(end - 1)}" for start, end in zip(starts, ends, strict=True)
    ]
    choices = [Choice(f"columns {cells}", "layout", {"range": cells}) for cells in ranges]
    return [Question("Several tables stand side by side. Which holds the results?", choices)]


def _what_stands_across(table: OpenTable) -> list[Question]:
    """Headings that repeat under a row of labels, or labs across that may as well be points."""
    layout, names = table.layout, ("point", "artefact", "condition")
    if table.manifest.layout_of(table.extract.sheet, is_companion=False).across:
        return []
    if layout.across and layout.down:
        side = next(column for column in table.extract.columns if column.key)
        if not _holds_numbers(side):
            choices = [Choice("the labs", "layout", {"across": ["lab"]})]
            for name in names:
                text = f"the {name}s, and the labs are in {_shown(side)}"
                choices.append(Choice(text, "layout", {"across": [name], "down": ["lab"]}))
            return [Question("What do the headings across the top name?", choices)]
    texts = [column.heading.text for column in table.extract.columns]
    if layout.across or table.row_above is None or len(set(texts)) == len(texts):
        return []
    line, cells = table.row_above
    labels = list(dict.fromkeys(text_of(cells[place]) for place in filled_places(cells)))
    choices = [
        Choice(
            f"the {name}s",
            "layout",
            {"across": [name], "header_row": line, "header_rows": (layout.header_rows or 1) + 1},
        )
        for name in (names if "lab" in table.names else ("lab", *names))
    ]
    return (
        [Question(f"What does row {line} name ({'; '.join(labels[:3])})?", choices)]
        if len(labels) > 1
        else []
    )


def _which_labs(table: OpenTable) -> Iterator[Question]:
    if "lab" in table.names:
        return
    of_text = table.unused(of_numbers=False)
    numbered = [
        each for each in table.unused(of_numbers=True) if all(text.isdigit() for text in texts_of(each.cells))
    ]
    keys = [each for each in table.extract.columns if each.key and each.heading.name in vocabulary.KEYS]
    choices = [_mapping(_shown(column), (column, "lab")) for column in (*of_text, *numbered, *keys)]
    if not table.layout.across and table.layout.header_row != 0:
        choices.append(Choice("they stand across the header", "layout", {"across": ["lab"]}))
    if table.extract.sheet:
        choices.append(Choice("each sheet is named after its lab", "layout", {"sheets": "lab"}))
    choices.append(
        Choice("the file is one lab's, and is named after it", "constants", {"lab": table.file_name})
    )
    yield Question("Which column names the labs?", choices, is_evident=len(of_text) == 1 and not numbered)


def _which_values(table: OpenTable) -> Iterator[Question]:
    if "value" in table.names:
        return
    candidates = table.unused(of_numbers=True)
    choices = []
    plain = [column for column in candidates if not _has_spread(column.cells)]
    for value, beside in pairwise(plain[:4]) if not _has_uncertainty(table) else ():
        for kind, target in _kinds("u"):
            text = f"{_shown(value)}, with {_shown(beside)} as its {kind}"
            choices.append(_mapping(text, (value, "value"), (beside, target)))
    choices += [_mapping(_shown(column), (column, "value")) for column in candidates]
    if len(candidates) > 1 and not table.layout.across and table.layout.header_row != 0:
        for name in ("point", "artefact", "entry"):
            choices.append(Choice(f"several: their headings name the {name}", "layout", {"across": [name]}))
    if choices:
        yield Question("Which column holds the measured values?", choices, is_evident=len(candidates) == 1)


def _kinds(name: str) -> list[tuple[str, str]]:
    """What an uncertainty may be, and how [columns] says so."""
    expanded = "U" if name == "u" else name.capitalize()
    return [("standard uncertainty", name), ("expanded uncertainty, k = 2", f"{expanded} ({USUAL_K})")]


def _has_spread(cells: Sequence[Cell], in_brackets_too: bool = True) -> bool:
    pattern = re.compile(r"±|\+/?-|\d ?\(" if in_brackets_too else r"±|\+/?-")
    return any(isinstance(cell, str) and pattern.search(cell) for cell in cells)


def _has_uncertainty(table: OpenTable) -> bool:
    forms = {*vocabulary.TOTAL_UNCERTAINTIES, "s", "u_repeat", "replicate"}
    return bool(table.names & forms or table.manifest.replicates) or _has_spread(table.extract.cells("value"))


def _which_uncertainties(table: OpenTable) -> Iterator[Question]:
    if "value" not in table.names or _has_uncertainty(table):
        return
    choices = [
        _mapping(f"{_shown(column)}: {kind}", (column, target))
        for column in table.unused(of_numbers=True)
        for kind, target in _kinds("u")
    ]
    choices.append(
        Choice("none: take it from the scatter of each lab's rows", "top", {"replicates": "average"})
    )
    text = "Which column holds the uncertainties? One figure for all goes under [constants], as u."
    yield Question(text, choices)


def _which_coverage(table: OpenTable) -> Iterator[Question]:
    """Every uncertainty whose k nothing states."""
    if "k" in table.names:
        return
    stated = table.manifest.layout_of(table.extract.sheet, is_companion=False).columns
    for column in table.extract.columns:
        heading = column.heading
        is_guessed = table.layout.header_row == 0 and column.key not in stated
        if (
            heading.name in vocabulary.UNCERTAINTIES
            and heading.k is None
            and (heading.expanded or is_guessed)
        ):
            if heading.name == "expanded_u" and "u" in table.names:
                continue
            kinds = _kinds("u" if heading.name == "expanded_u" else heading.name)
        elif heading.name == "value" and heading.k is None and _is_spread_open(table, column):
            kinds = [
                ("standard uncertainty", "value (k=1)"),
                ("expanded uncertainty, k = 2", f"value ({USUAL_K})"),
            ]
        else:
            continue
        if (
            table.layout.across and table.layout.header_rows == 1
        ) or not column.key:  # one answer for the columns of all labs
            choices = [
                Choice(kind, "constants", {"k": k}) for (kind, _), k in zip(kinds, (1, 2), strict=True)
            ]
        else:
            choices = [_mapping(kind, (column, target)) for kind, target in kinds]
        where = "the labs' columns" if table.layout.across else _shown(column)
        text = f"Is the uncertainty in {where} standard or expanded? They differ by a factor of two."
        yield Question(text, choices)


def _is_spread_open(table: OpenTable, value: Column) -> bool:
    if not table.names.isdisjoint(vocabulary.TOTAL_UNCERTAINTIES):
        return False
    return _has_spread(value.cells, in_brackets_too=value.heading.expanded)


def _which_pair(table: OpenTable) -> Iterator[Question]:
    """Several columns could be the values, each with its own uncertainty."""
    columns, value = table.extract.columns, table.extract.column("value")
    pairs = {
        columns[pair.value].key: columns[pair.uncertainty]
        for pair in open_pairs([each.heading for each in columns])
    }
    rivals = [
        each for each in columns if each.heading.tied_for == "value" or (each.key and each.key in pairs)
    ]
    if value is None or not rivals:
        return
    own = next(filter(None, map(table.extract.column, ("u", "expanded_u"))), None)
    for left, right in pairwise(columns):
        if left in rivals and right.heading.tied_for in ("u", "expanded_u"):
            pairs[left.key] = right
    others = [*rivals, *pairs.values()]
    choices = [_mapping(_shown(value), (value, "value"), *((each, IGNORE) for each in others))]
    for rival in rivals:
        targets = [(each, IGNORE) for each in (value, *others)] + [(rival, "value")]
        if its := pairs.get(rival.key):
            kind = its.heading.tied_for or heading_topic(its.heading.text).uncertainty
            targets += [(own, IGNORE)] if own else []
            targets = [*targets, (its, kind)] if kind else [each for each in targets if each[0] is not its]
        choices.append(_mapping(_shown(rival), *targets))
    yield Question("Which column holds the results that are to be compared?", choices)


def _which_rival(table: OpenTable) -> Iterator[Question]:
    columns = table.extract.columns
    tied = dict.fromkeys(each.heading.tied_for for each in columns if each.heading.tied_for)
    for name in tied:
        if "value" in tied and name in ("value", "u", "expanded_u"):
            continue
        rivals = [each for each in columns if name in (each.heading.name, each.heading.tied_for)]
        choices = [
            _mapping(_shown(chosen), *((each, IGNORE) for each in rivals if each is not chosen))
            for chosen in rivals
        ]
        yield Question(f"Which column is the `{name}`?", choices)


def _what_tells_rows_apart(table: OpenTable) -> Iterator[Question]:
    extract = table.extract
    if not {"lab", "value"} <= extract.names or table.is_published or table.manifest.replicates:
        return
    measured = [row for row, cell in enumerate(extract.cells("value")) if is_number(cell)]

    def count_distinct(columns: Sequence[Column]) -> int:
        # A blank key may stand for the one above it.
        filled = [list(accumulate(texts_of(each.cells), lambda above, own: own or above)) for each in columns]
        return len({tuple(labels[row] for labels in filled) for row in measured})

    keys = [
        each for each in extract.columns if each.heading.name in (*SPLITTING_KEYS, "lab", "date", "abscissa")
    ]
    if (distinct := count_distinct(keys)) == len(measured) or "replicate" in table.names:
        return
    roles = {
        next(
            (name for name in ("point", "artefact", "condition") if name not in table.names), ""
        ): "is another point",
        "entry": "is another result at the same point",
        "replicate": "is a replicate, to be averaged",
    }
    candidates = [each for each in table.unused() if count_distinct([*keys, each]) > distinct]
    choices = [
        _mapping(f"{_shown(column)}: each {meaning}", (column, role))
        for column in sorted(candidates, key=lambda each: len(set(each.cells)))[:3]
        for role, meaning in roles.items()
        if role and role not in table.names
    ]
    choices.append(Choice("nothing: they are replicates, to be averaged", "top", {"replicates": "average"}))
    yield Question("A lab has several rows. What tells them apart?", choices)


_ASKERS: tuple[Callable[[OpenTable], Iterator[Question]], ...] = (
    _which_labs,
    _which_values,
    _which_pair,
    _which_rival,
    _which_uncertainties,
    _which_coverage,
    _what_tells_rows_apart,
)
