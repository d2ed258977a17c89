"""Questions on the shape of a table. They come first, since their answers change what its columns are."""

from kcstats.ingest.drafts.questions import Choice, OpenTable, Question, holds_numbers, shown
from kcstats.ingest.drafts.uncertainties import has_uncertainty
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
    """Names down the side may be the labs. Without uncertainties, any unknown headings pass for labs."""
    side = next(column for column in table.extract.columns if column.key)
    has_names_down = bool(table.layout.down) and not holds_numbers(side)
    if not has_names_down and has_uncertainty(table):
        return None
    choices = [Choice("the labs", "layout", {"across": ["lab"]})]
    for name in _ACROSS if has_names_down else ():
        text = f"the {name}s, and the labs are in {shown(side)}"
        choices.append(Choice(text, "layout", {"across": [name], "down": ["lab"]}))
    if not has_uncertainty(table):
        for column in table.extract.columns:
            if column.key and column.heading.name != "value" and not holds_numbers(column):
                text = f"what each column holds, and the labs are in {shown(column)}"
                choices.append(table.mapping(text, (column, "lab")))
        choices += turned(table) if not holds_numbers(side) else []
    return Question("What do the headings across the top name?", choices) if len(choices) > 1 else None


def turned(table: OpenTable) -> list[Choice]:
    """The choice of reading a table on its side, if no title is in the way."""
    if table.layout.transposed or table.row_above:
        return []
    text = "the table is on its side: each lab has a column, with its value in one row"
    return [Choice(text, "layout", {"transposed": True})]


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
