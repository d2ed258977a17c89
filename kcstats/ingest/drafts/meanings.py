"""Questions on what columns mean: those that are needed and not found, and those that are found twice."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from kcstats.ingest.drafts.questions import Choice, OpenTable, Question, shown
from kcstats.ingest.drafts.shape import turned
from kcstats.ingest.drafts.uncertainties import has_uncertainty, offered_kinds
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.detectors.long import SPLITTING_KEYS
from kcstats.ingest.layout.extracts import CellColumn
from kcstats.ingest.layout.headings import IGNORE, heading_topic
from kcstats.ingest.layout.rivals import open_pairs
from kcstats.ingest.readers.cells import has_spread, is_number


def which_labs(table: OpenTable) -> Iterator[Question]:
    """The only column of names is evident; numbered labs, and labs elsewhere, are asked for."""
    if "lab" in table.names:
        return
    named = table.unused(of_numbers=False)
    numbered = [each for each in table.unused(of_numbers=True) if all(map(str.isdigit, texts_of(each.cells)))]
    keys = [each for each in table.extract.columns if each.key and each.heading.name in vocabulary.KEYS]
    choices = [table.mapping(shown(column), (column, "lab")) for column in (*named, *numbered, *keys)]
    if _may_be_wide(table):
        choices.append(Choice("they stand across the header", "layout", {"across": ["lab"]}))
    if table.extract.sheet:
        choices.append(Choice("each sheet is named after its lab", "layout", {"sheets": "lab"}))
    choices.append(Choice("the file is named after its one lab", "constants", {"lab": table.file_name}))
    yield Question("Which column names the labs?", choices, is_evident=len(named) == 1 and not numbered)


def which_values(table: OpenTable) -> Iterator[Question]:
    """One answer gives the uncertainty too, if that is the next column."""
    candidates = table.unused(of_numbers=True)
    if "value" in table.names or not candidates:
        return
    bare = [] if has_uncertainty(table) else [each for each in candidates if not has_spread(each.cells)]
    choices = [
        table.mapping(
            f"{shown(value)}, with {shown(beside)} as its {kind}", (value, "value"), (beside, target)
        )
        for value, beside in pairwise(bare[:4])
        for kind, target in offered_kinds(table).items()
    ]
    choices += [table.mapping(shown(column), (column, "value")) for column in candidates]
    if len(candidates) > 1 and _may_be_wide(table):
        for name in ("point", "artefact", "entry", "replicate"):
            choices.append(Choice(f"several: their headings name the {name}", "layout", {"across": [name]}))
        choices += turned(table)
    yield Question("Which column holds the measured values?", choices, is_evident=len(candidates) == 1)


def _may_be_wide(table: OpenTable) -> bool:
    return not table.layout.across and table.layout.header_row != 0


def which_pair(table: OpenTable) -> Iterator[Question]:
    """Several columns could be the values, each with its own uncertainty."""
    columns, value = table.extract.columns, table.extract.column("value")
    partner_of = {pair.value: pair.uncertainty for pair in open_pairs([each.heading for each in columns])}
    rivals = [at for at, each in enumerate(columns) if each.heading.tied_for == "value" or at in partner_of]
    if value is None or not rivals:
        return
    for place in rivals:
        if place + 1 < len(columns) and columns[place + 1].heading.tied_for in ("u", "expanded_u"):
            partner_of[place] = place + 1
    own = table.extract.column("u") or table.extract.column("expanded_u")
    others = [columns[place] for place in (*rivals, *partner_of.values())]
    # Where no uncertainty is found, a rival such as "error" may be it.
    spare = others if has_uncertainty(table) else []
    choices = [table.mapping(shown(value), (value, "value"), *((each, IGNORE) for each in spare))]
    for place in rivals:
        partner = columns[partner_of[place]] if place in partner_of else None
        ignored = [value, *others, *([own] if own and partner else [])]
        targets = [(each, IGNORE) for each in ignored if each is not partner] + [(columns[place], "value")]
        # A partner whose words do not tell its kind is left open, for the next question.
        if partner and (kind := partner.heading.tied_for or heading_topic(partner.heading.text).uncertainty):
            targets.append((partner, kind))
        choices.append(table.mapping(shown(columns[place]), *targets))
    yield Question("Which column holds the results that are to be compared?", choices)


def which_rival(table: OpenTable) -> Iterator[Question]:
    """For each other meaning that several columns have."""
    columns = table.extract.columns
    tied = [name for name in dict.fromkeys(each.heading.tied_for for each in columns) if name]
    if "value" in tied and table.extract.kind == "results":
        tied = [name for name in tied if name not in ("value", "u", "expanded_u")]
    for name in tied:
        rivals = [each for each in columns if name in (each.heading.name, each.heading.tied_for)]
        choices = [
            table.mapping(shown(chosen), *((each, IGNORE) for each in rivals if each is not chosen))
            for chosen in rivals
        ]
        yield Question(f"Which column is the `{name}`?", choices)


def which_needed(table: OpenTable) -> Iterator[Question]:
    """For each column that a companion table lacks."""
    kind = table.extract.kind
    for names in vocabulary.REQUIRED[kind]:
        candidates = table.unused(of_numbers=True if names[0] in vocabulary.NUMBERS else None)
        if table.names.isdisjoint(names) and candidates:
            choices = [
                table.mapping(f"{shown(column)} is `{name}`", (column, name))
                for column in candidates
                for name in names
            ]
            yield Question(f"Which column of the table of {kind} is `{'` or `'.join(names)}`?", choices)


def what_tells_rows_apart(table: OpenTable) -> Iterator[Question]:
    """For a lab with several rows at what seems one point."""
    extract = table.extract
    if not {"lab", "value"} <= extract.names or "replicate" in table.names:
        return
    measured = [row for row, cell in enumerate(extract.cells("value")) if is_number(cell)]
    keys = [
        each for each in extract.columns if each.heading.name in (*SPLITTING_KEYS, "lab", "date", "abscissa")
    ]
    distinct = _count_distinct(keys, measured)
    if table.is_published or table.manifest.replicates:
        return
    if distinct == len(measured):
        yield from _whether_more_than_the_date(table, keys, measured)
        return
    free_keys = [name for name in ("point", "artefact", "condition") if name not in table.names]
    roles = dict.fromkeys(free_keys[:1], "another point")
    roles |= {"entry": "another result at the same point", "replicate": "a replicate, to be averaged"}
    candidates = [each for each in table.unused() if _count_distinct([*keys, each], measured) > distinct]
    choices = [
        table.mapping(f"{shown(column)}: each is {meaning}", (column, role))
        for column in sorted(candidates, key=lambda each: len(set(each.cells)))[:3]
        for role, meaning in roles.items()
        if role not in table.names
    ]
    choices.append(Choice("nothing: they are replicates, to be averaged", "top", {"replicates": "average"}))
    yield Question("A lab has several rows. What tells them apart?", choices)


def _whether_more_than_the_date(
    table: OpenTable, keys: Sequence[CellColumn], measured: Sequence[int]
) -> Iterator[Question]:
    """Dates tell a lab's rows apart, but so does a column whose labels the labs share, such as "Resistor"."""
    undated = [each for each in keys if each.heading.name != "date"]
    if _count_distinct(undated, measured) == len(measured):
        return
    for column in table.unused():
        tells_apart = _count_distinct([*undated, column], measured) == len(measured)
        is_shared = 2 * _count_distinct([column], measured) <= len(measured)
        if tells_apart and is_shared:
            roles = [name for name in ("artefact", "point", "condition") if name not in table.names]
            choices = [table.mapping(f"another {role}", (column, role)) for role in roles]
            choices.append(table.mapping("another result at the same point", (column, IGNORE)))
            yield Question(f"A lab has several rows. What is each label of {shown(column)}?", choices)
            return


def _count_distinct(columns: Sequence[CellColumn], rows: Sequence[int]) -> int:
    """A blank key may stand for the one above it."""
    filled = [list(accumulate(texts_of(column.cells), _own_or_above)) for column in columns]
    return len({tuple(labels[row] for labels in filled) for row in rows})


def _own_or_above(above: str, own: str) -> str:
    return own or above
