"""Questions on uncertainties. Standard or expanded is a factor of two, and is never guessed."""

from collections.abc import Iterator

from kcstats.ingest.drafts.questions import Choice, OpenTable, Question, shown
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import CellColumn
from kcstats.ingest.layout.headings import heading_topic
from kcstats.ingest.readers.cells import has_spread

USUAL_K = "k=2"
_STANDARD, _EXPANDED = "standard uncertainty", "expanded uncertainty, k = 2"


def kinds_of(name: str) -> dict[str, str]:
    """What an uncertainty may be, and how [columns] says so."""
    if name == "value":  # for the number after its ±
        return {_STANDARD: "value (k=1)", _EXPANDED: f"value ({USUAL_K})"}
    name = "u" if name == "expanded_u" else name
    return {_STANDARD: name, _EXPANDED: f"{name.capitalize()} ({USUAL_K})"}


def has_uncertainty(table: OpenTable) -> bool:
    """Whether the results have an uncertainty in any form."""
    forms = {*vocabulary.TOTAL_UNCERTAINTIES, "u_repeat", "replicate"}
    has_scatter = {"s", "n"} <= table.names or bool(table.manifest.replicates)
    return bool(table.names & forms) or has_scatter or has_spread(table.extract.cells("value"))


def offered_kinds(table: OpenTable) -> dict[str, str]:
    """What a column may be that is to hold the results' uncertainties."""
    if "k" in table.names:
        return {_STANDARD: "u", "expanded uncertainty, with the table's k": "expanded_u"}
    return kinds_of("u")


def which_uncertainties(table: OpenTable) -> Iterator[Question]:
    """For values without any."""
    if "value" not in table.names or has_uncertainty(table):
        return
    candidates = table.unused(of_numbers=True)
    choices = [
        table.mapping(f"{shown(column)}: {kind}", (column, target))
        for column in candidates
        for kind, target in offered_kinds(table).items()
    ]
    by_type = {heading_topic(each.heading.text).subject[-1:]: each for each in candidates}
    if (type_a := by_type.get(("a",))) and (type_b := by_type.get(("b",))):
        text = f"both {shown(type_a)} and {shown(type_b)}: the standard uncertainties of type A and B"
        choices.insert(0, table.mapping(text, (type_a, "u_repeat"), (type_b, "u_base")))
    choices.append(Choice("none: take the scatter of each lab's rows", "top", {"replicates": "average"}))
    yield Question("Which column holds the uncertainties? One for all goes under [constants], as u.", choices)


def which_coverage(table: OpenTable) -> Iterator[Question]:
    """For every uncertainty whose k nothing states."""
    for column in table.extract.columns:
        if "k" in table.names or column.heading.k is not None or not _may_be_expanded(table, column):
            continue
        if table.layout.across or not column.key:  # one answer for the columns of all groups
            where = "this table"
            choices = [Choice(_STANDARD, "constants", {"k": 1}), Choice(_EXPANDED, "constants", {"k": 2})]
        else:
            where, kinds = shown(column), kinds_of(column.heading.name or "")
            choices = [table.mapping(kind, (column, target)) for kind, target in kinds.items()]
        text = f"Is the uncertainty in {where} standard or expanded? They differ by a factor of two."
        yield Question(text, choices)


def _may_be_expanded(table: OpenTable, column: CellColumn) -> bool:
    heading = column.heading
    if heading.name == "value":
        is_the_only_form = table.names.isdisjoint(vocabulary.TOTAL_UNCERTAINTIES)
        return is_the_only_form and has_spread(column.cells, in_brackets_too=heading.expanded)
    if heading.name not in vocabulary.UNCERTAINTIES or (heading.name == "expanded_u" and "u" in table.names):
        return False
    is_known_by_place_alone = table.layout.header_row == 0 and column.key not in table.stated.columns
    return heading.expanded or is_known_by_place_alone
