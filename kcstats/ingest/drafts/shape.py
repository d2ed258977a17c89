"""Questions on the shape of a table. They come first, since their answers change what its columns are."""

from kcstats.ingest.drafts.questions import Choice, OpenTable, Question, holds_numbers, shown
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.readers.cells import column_index, column_letters

_ACROSS = ("point", "artefact", "condition")


def question_of_shape(table: OpenTable) -> Question | None:
    """What must be known of a table of results before its columns are looked at."""
    if table.stated.across:
        return None
    if table.layout.across:
        return _labs_across_or_down(table)
    return _which_of_side_by_side(table) or _what_the_row_above_names(table)


def _labs_across_or_down(table: OpenTable) -> Question | None:
    """Names down the side, under a heading that is not known, may be the labs as well as the points."""
    side = next(column for column in table.extract.columns if column.key)
    if not table.layout.down or holds_numbers(side):
        return None
    choices = [Choice("the labs", "layout", {"across": ["lab"]})]
    for name in _ACROSS:
        text = f"the {name}s, and the labs are in {shown(side)}"
        choices.append(Choice(text, "layout", {"across": [name], "down": ["lab"]}))
    return Question("What do the headings across the top name?", choices)


def _which_of_side_by_side(table: OpenTable) -> Question | None:
    """Two columns of labs and two of values are two tables."""
    columns = [column for column in table.extract.columns if column.letters]
    if not {"lab", "value"} <= {column.heading.tied_for for column in columns}:
        return None
    labs = [column for column in columns if "lab" in (column.heading.name, column.heading.tied_for)]
    indent = column_index(labs[0].letters) - column_index(columns[0].letters)
    starts = [column_index(column.letters) - indent for column in labs]
    ends = [*starts[1:], column_index(columns[-1].letters) + 1]
    choices = []
    for start, end in zip(starts, ends, strict=True):
        cells = f"{column_letters(start)}:{column_letters(end - 1)}"
        choices.append(Choice(f"columns {cells}", "layout", {"range": cells}))
    return Question("Several tables stand side by side. Which holds the results?", choices)


def _what_the_row_above_names(table: OpenTable) -> Question | None:
    """Headings that repeat under a row of labels make a wide table."""
    texts = [column.heading.text for column in table.extract.columns]
    if table.row_above is None or len(set(texts)) == len(texts):
        return None
    line, cells = table.row_above
    labels = list(dict.fromkeys(filter(None, texts_of(cells))))
    if len(labels) < 2:
        return None
    header = {"header_row": line, "header_rows": (table.layout.header_rows or 1) + 1}
    names = _ACROSS if "lab" in table.names else ("lab", *_ACROSS)
    choices = [Choice(f"the {name}s", "layout", {"across": [name]} | header) for name in names]
    return Question(f"What does row {line} name ({'; '.join(labels[:3])})?", choices)
