"""This module holds the questions that `kcstats init` asks about one table.

Each choice of a question is a few lines of a manifest. `questions_on` gives the order of the questions.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, Literal

from kcstats.base.messages import Message
from kcstats.config.manifest import Layout, Manifest
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import CellColumn, Extract
from kcstats.ingest.layout.guesses import SPLITTING_KEYS, U_NAMES, leaves_no_doubt, other_results
from kcstats.ingest.layout.header import texts_of
from kcstats.ingest.layout.headings import DOE, IGNORE, target_as_value
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.readers.cells import (
    Cell,
    Row,
    column_index,
    column_letters,
    has_spread,
    is_number,
    text_of,
)
from kcstats.messages.layout import Choices, Questions
from kcstats.quantities.numbers import is_missing

# This says where the lines of a choice go. "columns" hold for the results, "all columns" for companions too.
ManifestPart = Literal["top", "layout", "columns", "all columns", "constants"]
_MOST_CANDIDATES = 40
_PLACE_KEYS = ("point", "artefact", "condition")
_SETTLE_THE_DESIGN = ("against", "reference", "linked_to")
_USUAL_K = "(k=2)"


@dataclass(frozen=True)
class Choice:
    """A Choice is one answer to a question, with the settings that it puts into the manifest."""

    text: Message
    part: ManifestPart
    settings: dict[str, Any]

    def with_k(self, k: str) -> "Choice | None":
        """Return the choice with another coverage factor than 2, or None if it sets no such factor."""
        if self.part == "constants" and self.settings == {"k": 2}:
            return replace(self, settings={"k": float(k)})
        if self.part.endswith("columns") and any(_USUAL_K in target for target in self.settings.values()):
            targets = {key: target.replace(_USUAL_K, f"(k={k})") for key, target in self.settings.items()}
            return replace(self, settings=targets)
        return None


@dataclass(frozen=True)
class Question:
    """A Question is something that detection leaves open."""

    text: Message
    choices: list[Choice]
    is_evident: bool = False  # only the first choice fits the cells, so it is taken without asking


def layout_choice(text: Message, **settings: Any) -> Choice:
    """Return the choice that puts these settings under [layout]."""
    return Choice(text, "layout", settings)


@dataclass(frozen=True)
class OpenTable:
    """An OpenTable is a table, with what is known of it so far."""

    extract: Extract
    layout: Layout  # as it was detected
    manifest: Manifest
    file_name: str
    is_published: bool
    row_above: Row | None  # the row just above the header

    @property
    def names(self) -> set[str]:
        """The names are the meanings that its columns and the manifest's constants have."""
        if self.extract.kind != "results":
            return self.extract.names
        return self.extract.names | constant_names(self.manifest)

    @property
    def stated(self) -> Layout:
        """This is the part of its layout that was stated or answered."""
        return self.manifest.layout_of(self.extract.sheet, is_companion=self.extract.kind != "results")

    @property
    def columns(self) -> list[CellColumn]:
        """These are the columns that stand in the sheet, and that [columns] can name."""
        return [column for column in self.extract.columns if column.key]

    @property
    def has_uncertainty(self) -> bool:
        """This is true if the results have an uncertainty in any form."""
        has_column = not self.names.isdisjoint((*vocabulary.TOTAL_UNCERTAINTIES, "u_repeat", "replicate"))
        has_scatter = {"s", "n"} <= self.names or bool(self.manifest.replicates)
        return has_column or has_scatter or has_spread(self.extract.cells("value"))

    @property
    def may_be_wide(self) -> bool:
        """This is true if the table has a header, and is not yet read as a wide table."""
        return not self.layout.across and self.layout.header_row != 0

    def unused(self, of_numbers: bool | None = None) -> list[CellColumn]:
        """Return the columns without a meaning: those of numbers, those of text, or all."""
        meaningless = (None,) if "n" in self.names else (None, "s")  # Without n, `sd` or `S` may be anything.
        free = [
            each for each in self.columns if each.heading.name in meaningless and not each.heading.is_stated
        ]
        if of_numbers is not None:
            free = [column for column in free if _holds_numbers(column) == of_numbers]
        return free[:_MOST_CANDIDATES]

    def mapping(self, text: Message, *targets: tuple[CellColumn, str]) -> Choice:
        """Return the choice that gives columns these meanings. Of two for one column, the later holds."""
        part: ManifestPart = "columns" if self.extract.kind == "results" else "all columns"
        return Choice(text, part, {column.key or "": target for column, target in targets})


def questions_on(table: OpenTable) -> list[Question]:
    """Return the open questions on a table, in an order in which one answer may settle the next."""
    if table.extract.kind != "results":
        return [*_which_needed(table), *_which_rival(table), *_which_coverage(table)]
    # The shape comes first and alone, since the answer changes what the columns are.
    if shape := _question_of_shape(table):
        return [shape]
    return [
        *_which_labs(table),
        *_which_values(table),
        *_which_results(table),
        *_which_rival(table),
        *_which_uncertainties(table),
        *_which_coverage(table),
        *_what_tells_rows_apart(table),
        *_whether_a_star(table),
    ]


def _holds_numbers(column: CellColumn) -> bool:
    cells = [cell for cell in column.cells[:200] if not is_missing(text_of(cell))]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _shown(column: CellColumn) -> Message:
    """Return a column as a question names it, with its first cells."""
    different = list(dict.fromkeys(filter(None, texts_of(column.cells[:50]))))
    cells = "; ".join(text[:20] for text in different[:3])
    if column.key in (column.letters, f"column {column.letters}"):
        return Choices.COLUMN_BY_LETTER(letters=column.letters, cells=cells)
    return Choices.COLUMN(heading=column.key, cells=cells)


def _question_of_shape(table: OpenTable) -> Question | None:
    if table.stated.across:
        return None
    if table.layout.across:
        return _labs_across_or_down(table)
    return _which_of_side_by_side(table) or _what_the_row_above_names(table)


def _labs_across_or_down(table: OpenTable) -> Question | None:
    """Ask what the headings of a wide table name, if the labs may as well be the names down its side."""
    side = table.columns[0]
    choices = [layout_choice(Choices.ACROSS(name="lab"), across=["lab"])]
    if table.layout.down and not _holds_numbers(side):
        for name in _PLACE_KEYS:
            text = Choices.ACROSS_WITH_LABS_DOWN(name=name, column=_shown(side))
            choices.append(layout_choice(text, across=[name], down=["lab"]))
    if not table.has_uncertainty:  # Then any unknown headings pass for labs.
        for column in table.columns:
            if column.heading.name != "value" and not _holds_numbers(column):
                choices.append(table.mapping(Choices.NOT_WIDE(column=_shown(column)), (column, "lab")))
        if not _holds_numbers(side):
            choices += _on_its_side(table)
    return Question(Questions.ACROSS(), choices) if len(choices) > 1 else None


def _on_its_side(table: OpenTable) -> list[Choice]:
    """Return the choice to read the table on its side, if no title is in the way."""
    if table.layout.transposed or table.row_above:
        return []
    return [layout_choice(Choices.ON_ITS_SIDE(), transposed=True)]


def _which_of_side_by_side(table: OpenTable) -> Question | None:
    """Ask which table is meant, if there are two columns of labs and two of values."""
    columns = table.columns
    if not {"lab", "value"} <= {column.heading.tied_for for column in columns}:
        return None
    labs = [
        column_index(each.letters) for each in columns if "lab" in (each.heading.name, each.heading.tied_for)
    ]
    indent = labs[0] - column_index(columns[0].letters)
    starts = [place - indent for place in labs]
    choices = []
    for start, end in pairwise([*starts, column_index(columns[-1].letters) + 1]):
        cells = f"{column_letters(start)}:{column_letters(end - 1)}"
        choices.append(layout_choice(Choices.COLUMNS(range=cells), range=cells))
    return Question(Questions.SIDE_BY_SIDE(), choices)


def _what_the_row_above_names(table: OpenTable) -> Question | None:
    """Ask what a row of labels names, if the headings under it repeat."""
    texts = [column.heading.text for column in table.extract.columns]
    if table.row_above is None or len(set(texts)) == len(texts):
        return None
    line, cells = table.row_above
    labels = list(dict.fromkeys(filter(None, texts_of(cells))))
    if len(labels) < 2:
        return None
    depth = (table.layout.header_rows or 1) + 1
    names = _PLACE_KEYS if "lab" in table.names else ("lab", *_PLACE_KEYS)
    choices = [
        layout_choice(Choices.ACROSS(name=name), across=[name], header_row=line, header_rows=depth)
        for name in names
    ]
    return Question(Questions.ROW_ABOVE(row=line, labels="; ".join(labels[:3])), choices)


def _which_labs(table: OpenTable) -> Iterator[Question]:
    """Ask where the labs are. The answer is evident if one column holds names, and none whole numbers."""
    if "lab" in table.names:
        return
    named = table.unused(of_numbers=False)
    of_numbers = table.unused(of_numbers=True)
    numbered = [column for column in of_numbers if all(map(str.isdigit, texts_of(column.cells)))]
    keys = [column for column in table.columns if column.heading.name in vocabulary.KEYS]
    choices = [table.mapping(_shown(column), (column, "lab")) for column in named + numbered + keys]
    if table.may_be_wide:
        choices.append(layout_choice(Choices.LABS_ACROSS(), across=["lab"]))
    if table.extract.sheet:
        choices.append(layout_choice(Choices.SHEET_FOR_EACH_LAB(), sheets="lab"))
    choices.append(Choice(Choices.FILE_OF_ONE_LAB(), "constants", {"lab": table.file_name}))
    yield Question(Questions.LABS(), choices, is_evident=len(named) == 1 and not numbered)


def _which_values(table: OpenTable) -> Iterator[Question]:
    """Ask where the values are. One answer gives their uncertainty too, if that is the next column."""
    candidates = table.unused(of_numbers=True)
    if "value" in table.names or not candidates:
        return
    # No answer may take degrees of equivalence for measured values, and so compute a reference from them.
    degrees = [column for column in candidates if target_as_value(column.heading.text) == DOE]
    values = [column for column in candidates if not (degrees and column.heading.topic.is_uncertainty)]
    shown = {column.key: _shown(column) for column in values}
    shown |= {column.key: Choices.FINISHED_DEGREES(column=_shown(column)) for column in degrees}
    choices = []
    if not table.has_uncertainty:
        plain = [column for column in candidates if not has_spread(column.cells)]
        for value, beside in pairwise(plain[:4]):
            if value not in values:
                continue
            for kind, target in _kinds_of_u(table).items():
                text = Choices.VALUE_WITH_U(value=shown[value.key], uncertainty=_shown(beside), kind=kind)
                choices.append(table.mapping(text, _as_value(value), (beside, target)))
    choices += [table.mapping(shown[column.key], _as_value(column)) for column in values]
    if len(candidates) > 1 and table.may_be_wide and not degrees:
        for name in ("point", "artefact", "entry", "replicate"):
            choices.append(layout_choice(Choices.VALUES_ACROSS(name=name), across=[name]))
        choices += _on_its_side(table)
    yield Question(Questions.VALUES(), choices, is_evident=len(candidates) == 1 and not degrees)


def _as_value(column: CellColumn) -> tuple[CellColumn, str]:
    return column, target_as_value(column.heading.text)


def _which_results(table: OpenTable) -> Iterator[Question]:
    """Ask which column is meant, if several could be the values."""
    columns = table.extract.columns
    value = table.extract.column("value")
    if value is None:
        return
    headings = [column.heading for column in columns]
    uncertainty_of = other_results(headings)
    if value.heading.is_stated or (table.has_uncertainty and leaves_no_doubt(headings)):
        uncertainty_of = {}
    rivals = [
        at for at, each in enumerate(columns) if each.heading.tied_for == "value" or at in uncertainty_of
    ]
    if not rivals:
        return
    for place in rivals:
        if place + 1 < len(columns) and columns[place + 1].heading.tied_for in U_NAMES:
            uncertainty_of[place] = place + 1
    ignore_others = [(columns[place], IGNORE) for place in (*rivals, *uncertainty_of.values())]
    # If no uncertainty was found, a rival such as "error" may be it. So the rivals are then left open.
    targets = ignore_others if table.has_uncertainty else []
    choices = [table.mapping(_shown(value), (value, "value"), *targets)]

    first_u = table.extract.column("u") or table.extract.column("expanded_u")
    for place in rivals:
        targets = [(value, IGNORE), *ignore_others, (columns[place], "value")]
        if place in uncertainty_of:
            own_u = columns[uncertainty_of[place]]
            if first_u:
                targets.append((first_u, IGNORE))
            targets = [target for target in targets if target[0] is not own_u]
            # If its words do not say what kind of uncertainty it is, the next question will ask.
            if name := own_u.heading.tied_for or own_u.heading.topic.uncertainty:
                targets.append((own_u, name))
        choices.append(table.mapping(_shown(columns[place]), *targets))
    yield Question(Questions.RESULTS(), choices)


def _which_rival(table: OpenTable) -> Iterator[Question]:
    """Ask which column is meant, for each other meaning that several columns have."""
    columns = table.extract.columns
    tied = list(dict.fromkeys(each.heading.tied_for for each in columns if each.heading.tied_for))
    if "value" in tied and table.extract.kind == "results":  # `_which_results` asks about these.
        tied = [name for name in tied if name not in ("value", *U_NAMES)]
    for name in tied:
        rivals = [each for each in columns if name in (each.heading.name, each.heading.tied_for)]
        choices = []
        for chosen in rivals:
            ignore_others = [(column, IGNORE) for column in rivals if column is not chosen]
            choices.append(table.mapping(_shown(chosen), *ignore_others))
        yield Question(Questions.RIVALS(name=name), choices)


def _which_needed(table: OpenTable) -> Iterator[Question]:
    """Ask for each column that a companion table lacks."""
    kind = table.extract.kind
    for names in vocabulary.REQUIRED[kind]:
        candidates = table.unused(of_numbers=True) if names[0] in vocabulary.NUMBERS else table.unused()
        if table.names.isdisjoint(names) and candidates:
            choices = [
                table.mapping(Choices.COLUMN_IS(column=_shown(column), name=name), (column, name))
                for column in candidates
                for name in names
            ]
            yield Question(Questions.NEEDED(kind=kind, name="` or `".join(names)), choices)


def _kinds_of(name: str) -> dict[Message, str]:
    """Return the two kinds that an uncertainty may be of, each with its target under [columns]."""
    if name == "value":  # The uncertainty is the number after its ±.
        return {Choices.STANDARD(): "value (k=1)", Choices.EXPANDED(): f"value {_USUAL_K}"}
    name = "u" if name == "expanded_u" else name
    return {Choices.STANDARD(): name, Choices.EXPANDED(): f"{name.capitalize()} {_USUAL_K}"}


def _kinds_of_u(table: OpenTable) -> dict[Message, str]:
    """Return the kinds for a column that is to hold the uncertainties of the results."""
    if "k" in table.names:
        return {Choices.STANDARD(): "u", Choices.EXPANDED_WITH_OWN_K(): "expanded_u"}
    return _kinds_of("u")


def _which_uncertainties(table: OpenTable) -> Iterator[Question]:
    """Ask where the uncertainties are, if the values have none."""
    if "value" not in table.names or table.has_uncertainty:
        return
    candidates = table.unused(of_numbers=True)
    choices = []
    by_last_word = {"".join(column.heading.topic.subject[-1:]): column for column in candidates}
    if {"a", "b"} <= by_last_word.keys():
        type_a, type_b = by_last_word["a"], by_last_word["b"]
        text = Choices.TYPES_A_AND_B(type_a=_shown(type_a), type_b=_shown(type_b))
        choices.append(table.mapping(text, (type_a, "u_repeat"), (type_b, "u_base")))
    for column in candidates:
        for kind, target in _kinds_of_u(table).items():
            choices.append(table.mapping(Choices.U(column=_shown(column), kind=kind), (column, target)))
    choices.append(Choice(Choices.SCATTER_OF_ROWS(), "top", {"replicates": "average"}))
    yield Question(Questions.UNCERTAINTIES(), choices)


def _which_coverage(table: OpenTable) -> Iterator[Question]:
    """Ask whether an uncertainty is standard or expanded. That is a factor of two, and is never guessed."""
    for column in table.extract.columns:
        if "k" in table.names or column.heading.k is not None or not _may_be_expanded(table, column):
            continue
        if table.layout.across or not column.key:  # One answer holds for the columns of all groups.
            where = Choices.THIS_TABLE()
            choices = [
                Choice(Choices.STANDARD(), "constants", {"k": 1}),
                Choice(Choices.EXPANDED(), "constants", {"k": 2}),
            ]
        else:
            where = _shown(column)
            kinds = _kinds_of(column.heading.name or "")
            choices = [table.mapping(kind, (column, target)) for kind, target in kinds.items()]
        yield Question(Questions.COVERAGE(where=where), choices)


def _may_be_expanded(table: OpenTable, column: CellColumn) -> bool:
    heading = column.heading
    if heading.name == "value":
        is_the_only_form = table.names.isdisjoint(vocabulary.TOTAL_UNCERTAINTIES)
        return is_the_only_form and has_spread(column.cells, in_brackets_too=heading.expanded)
    if heading.name not in vocabulary.UNCERTAINTIES or (heading.name == "expanded_u" and "u" in table.names):
        return False
    is_known_by_place_alone = table.layout.header_row == 0 and column.key not in table.stated.columns
    return heading.expanded or is_known_by_place_alone


def _what_tells_rows_apart(table: OpenTable) -> Iterator[Question]:
    """Ask what the rows are, if a lab has several at what seems to be one point."""
    extract = table.extract
    is_settled = "replicate" in table.names or table.manifest.replicates or table.is_published
    if is_settled or not {"lab", "value"} <= extract.names:
        return
    rows = [row for row, cell in enumerate(extract.cells("value")) if is_number(cell)]
    keys = [
        each for each in extract.columns if each.heading.name in (*SPLITTING_KEYS, "lab", "date", "abscissa")
    ]
    different = _count_different(keys, rows)
    if different == len(rows):
        yield from _whether_more_than_the_date(table, keys, rows)
        return
    free_keys = [name for name in _PLACE_KEYS if name not in table.names]
    wordings = dict.fromkeys(free_keys[:1], Choices.NAMES_POINTS)
    wordings |= {"entry": Choices.NAMES_ENTRIES, "replicate": Choices.NAMES_REPLICATES}
    candidates = [column for column in table.unused() if _count_different([*keys, column], rows) > different]
    choices = []
    for column in sorted(candidates, key=lambda column: len(set(column.cells)))[:3]:
        for name, wording in wordings.items():
            if name not in table.names:
                choices.append(table.mapping(wording(column=_shown(column)), (column, name)))
    choices.append(Choice(Choices.ALL_REPLICATES(), "top", {"replicates": "average"}))
    yield Question(Questions.SEVERAL_ROWS(), choices)


def _whether_more_than_the_date(
    table: OpenTable, keys: Sequence[CellColumn], rows: Sequence[int]
) -> Iterator[Question]:
    """Ask about a column such as "Resistor", if it tells a lab's rows apart just as their dates do."""
    without_date = [column for column in keys if column.heading.name != "date"]
    if _count_different(without_date, rows) == len(rows):
        return
    for column in table.unused():
        tells_rows_apart = _count_different([*without_date, column], rows) == len(rows)
        is_shared_by_labs = 2 * _count_different([column], rows) <= len(rows)
        if tells_rows_apart and is_shared_by_labs:
            names = [name for name in ("artefact", "point", "condition") if name not in table.names]
            choices = [table.mapping(Choices.ANOTHER(name=name), (column, name)) for name in names]
            choices.append(table.mapping(Choices.ANOTHER_RESULT(), (column, IGNORE)))
            yield Question(Questions.LABELS(column=_shown(column)), choices)
            return


def _whether_a_star(table: OpenTable) -> Iterator[Question]:
    """Ask how the labs are compared, if one lab measured every artefact and no other joins two groups."""
    manifest, extract = table.manifest, table.extract
    is_settled = table.is_published or not manifest.stated().keys().isdisjoint(_SETTLE_THE_DESIGN)
    if is_settled or not {"artefact", "lab", "value"} <= extract.names:
        return
    labs_of: dict[str, set[str]] = defaultdict(set)
    artefacts, labs = (_filled_down(extract.cells(name)) for name in ("artefact", "lab"))
    for artefact, lab, value in zip(artefacts, labs, extract.cells("value"), strict=True):
        if not is_missing(text_of(value)):
            labs_of[artefact].add(lab)
    on_all = set.intersection(*labs_of.values()) if labs_of else set()
    groups = {frozenset(own - on_all) for own in labs_of.values()} - {frozenset()}
    no_lab_joins_groups = sum(map(len, groups)) == len(set().union(*groups))
    if len(on_all) == 1 and len(groups) > 1 and no_lab_joins_groups:
        (pilot,) = on_all
        choices = [
            Choice(Choices.AGAINST(lab=pilot), "top", {"against": pilot}),
            Choice(Choices.AGAINST_IN_PERCENT(), "top", {"against": pilot, "against_scale": "relative"}),
            Choice(Choices.JOINT_FIT(), "top", {"reference": "joint"}),
            Choice(Choices.EACH_ARTEFACT(), "top", {"reference": "weighted_mean"}),
        ]
        yield Question(Questions.STAR(lab=pilot), choices)


def _filled_down(cells: Sequence[Cell]) -> list[str]:
    """Return the labels in these cells. A blank label stands for the one above it."""
    return list(accumulate(texts_of(cells), _own_or_above))


def _count_different(columns: Sequence[CellColumn], rows: Sequence[int]) -> int:
    """Return how many different labels the rows have."""
    filled = [_filled_down(column.cells) for column in columns]
    return len({tuple(labels[row] for labels in filled) for row in rows})


def _own_or_above(above: str, own: str) -> str:
    return own or above
