"""This module detects and reads the wide layout, in which set points run down and labs or conditions across.

From the top, a wide header has one row of labels for each name in `across`. A row of *measures* may follow,
such as `value, u, value, u`, and then a row of units. If there is no row of measures, the last row of
labels holds them too, as in `PTB, u(PTB)`.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from kcstats.config.manifest import Layout
from kcstats.ingest.columns.summaries import is_summary
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.guesses import places_of, settle
from kcstats.ingest.layout.header import (
    Area,
    ColumnGroup,
    ColumnMap,
    Header,
    by_column,
    split_at_header,
    texts_of,
    width_of,
)
from kcstats.ingest.layout.headings import (
    IGNORE,
    WITH_UNIT,
    Heading,
    bare_unit,
    is_unit_row,
    mapped_heading,
    read_heading,
    split_unit,
)
from kcstats.ingest.layout.survey import HEADER_WITHIN, Merit, Proposal, Survey
from kcstats.ingest.layout.vocabulary import ROW_KEYS
from kcstats.ingest.readers.cells import (
    Cell,
    Remark,
    UnreadableError,
    filled_places,
    has_number,
    has_spread,
    is_number,
    text_of,
)
from kcstats.messages.layout import Detected, PublishedTables, WideTables
from kcstats.quantities.numbers import is_missing

# One column with such a meaning can hold for all the labs of a row.
_SHAREABLE = (
    *ROW_KEYS,
    *("unit", "u_unit", "u_ts", "k", "date", "quantity", "analyte", "nominal", "nominal_unit"),
    *("x_ref", "u_ref", "abscissa", "u_abscissa", "replicate"),
)
_VALUE_WORD = re.compile(
    r"(?i)^(?:value|result|x)[\s_.:-]+(?=\S)|[\s_.:-]+(?:value|result|x|\((?:value|x)\))$"
)


_DEGREE_OF_LAB = re.compile(r"(?:[dD]_?i?|DoE)(?:\s*\((?P<inside>.+)\)|_(?P<after>.+))")  # d(PTB) or d_PTB


def wide_table(survey: Survey) -> Proposal | None:
    """Propose the wide layout if the manifest says what stands across, or if the header names the labs."""
    stated = survey.stated
    if not stated.across and (stated.header_row == 0 or "lab" in survey.given or _has_column_of_labs(survey)):
        return None
    layout = _with_header(survey, stated.completed(across=["lab"]))
    if layout is None:
        return None
    try:
        layout = _with_keys_down(survey, layout)
        header = read_wide_header(survey.area, layout)
    except UnreadableError:
        if stated.across:
            raise
        return None
    remarks = []
    if any(heading.is_finished for heading in header.headings):
        remarks.append(Remark(PublishedTables.FINISHED(), header.line))
    if stated.across:
        return Proposal(layout, Merit.STATED, [Detected.WIDE_HEADER(row=layout.header_row)], remarks)
    if not _names_labs(header) or _may_have_labs_down(survey, header):
        return None
    if not stated.down:
        remarks += _warn_of_names_as_points(header)
    return Proposal(layout, Merit.INFERRED, [Detected.LABS_ACROSS(row=layout.header_row)], remarks)


def _has_column_of_labs(survey: Survey) -> bool:
    """Return whether a column is headed like the labs, and holds names or whole numbers.

    The cells must agree with the heading, since NMI is also the name of a lab.
    """
    row = survey.header
    for place in places_of(survey.headings_of(row.texts), "lab"):
        if place == 0 or "value" in row.names:
            return True
        below = survey.area.rows[row.index + 1 : row.index + HEADER_WITHIN]
        cells = [cell for cell in by_column(below, place + 1)[place] if cell != ""]
        measured = [cell for cell in cells if is_number(cell) and not text_of(cell).isdigit()]
        if not cells or 2 * len(measured) < len(cells):
            return True
    return False


def _first_text(texts: Iterable[str]) -> str:
    """Return the first text that is not blank, if there is one."""
    return next(filter(None, texts), "")


def _is_measure_row(survey: Survey, cells: Sequence[Cell]) -> bool:
    if has_number(cells):
        return False
    return len(places_of(survey.headings_of(texts_of(cells)), "value")) > 1


def _with_header(survey: Survey, layout: Layout) -> Layout | None:
    """Return the layout with the rows of its header, or None if no wide header is found."""
    rows = survey.area.rows
    depth = len(layout.across)
    start = survey.area.index_of(layout.header_row) if layout.header_row else _header_start(survey, depth)
    if start is None or len(rows) <= start + depth:
        return None
    end = start + depth
    if _is_measure_row(survey, rows[end][1]):
        end += 1
    if end < len(rows) and is_unit_row(texts_of(rows[end][1])):
        end += 1
    return layout.completed(header_row=rows[start][0], header_rows=end - start)


def _header_start(survey: Survey, depth: int) -> int | None:
    """Return the index of the first of `depth` rows of labels. They span the table, as no title does."""
    rows = [cells for _, cells in survey.area.rows[:HEADER_WITHIN]]
    widths = [filled_places(cells)[-1] + 1 for cells in rows]
    data_width = max((widths[at] for at, cells in enumerate(rows) if has_number(cells)), default=0)
    for index in range(len(rows) - depth):
        texts = texts_of(rows[index])
        is_title = not any(texts[1:]) or _first_text(texts).endswith(":")
        if is_title:
            continue
        below = rows[index + depth]
        if _is_measure_row(survey, below):
            return index
        stated = [text for text in texts_of(below) if not is_missing(text)]
        is_data = has_number(below) or len(stated) < 2
        spans_table = 2 * max(widths[index : index + depth]) > data_width
        if spans_table and (is_data or is_unit_row(texts_of(below))):
            return index
    return None


def _with_keys_down(survey: Survey, layout: Layout) -> Layout:
    """Return the layout with its first column as a key, unless a heading names a key."""
    _, rows, _ = split_at_header(survey.area, layout)
    tops = [_first_text(texts_of(cells)) for cells in by_column(rows, width_of(rows))]
    first = filled_places(tops)[0]
    headings = survey.headings_of(tops)
    # Further to the right, a weak word is as likely the name of a lab.
    names = [each.name for place, each in enumerate(headings) if not each.is_weak or place <= first + 1]
    if any(names.count(name) == 1 and name not in layout.across for name in ROW_KEYS):
        return layout
    return layout.completed(down=["lab" if "point" in layout.across else "point"])


def _names_labs(header: Header) -> bool:
    """Return whether the labels across are those of labs.

    Several must have a value and an uncertainty. Or each must have a value, beside a key that is named.
    """
    if len(header.groups) < 2:
        return False
    names_by_group = [{heading.name for heading in group.headings.values()} for group in header.groups]
    with_value = [names for names in names_by_group if "value" in names]
    own_uncertainties = set(vocabulary.UNCERTAINTIES) - {"u_ts", "u_ref"}
    if sum(not names.isdisjoint(own_uncertainties) for names in with_value) > 1:
        return True
    keys = [read_heading(each.text, "results").name for each in header.headings if each.name in ROW_KEYS]
    labs = [group.labels["lab"] for group in header.groups if not is_summary(group.labels["lab"])]
    if len(labs) < 2 or any(read_heading(lab, "results").name == "value" for lab in labs):
        return False
    return any(key in ROW_KEYS for key in keys) and with_value == names_by_group


def _may_have_labs_down(survey: Survey, header: Header) -> bool:
    """Return whether a column of names would be left out, while no uncertainty shows what the columns are."""
    _, cells = header.body[0]
    has_constant_u = not survey.given.isdisjoint(vocabulary.UNCERTAINTIES)
    if header.places(*vocabulary.UNCERTAINTIES) or has_constant_u or has_spread(texts_of(cells)):
        return False
    used = header.places()
    return any(place < used[-1] and place not in used for place in filled_places(cells))


def _warn_of_names_as_points(header: Header) -> list[Remark]:
    """Warn if the points are names under an unknown heading, since these may be the labs."""
    for place, heading in header.groups[0].headings.items():
        if heading.name != "point" or read_heading(heading.text, "results").name == "point":
            continue
        rows = [row for row in header.body if has_number(row[1])]
        points = texts_of(by_column(rows, header.width)[place])
        if any(point[:1].isalpha() for point in points):
            return [Remark(WideTables.POINTS_MAY_BE_LABS(), header.body[0][0], heading.text)]
    return []


@dataclass(frozen=True)
class _Labelled:
    """This is the heading of a column, with the labels that stand above the column."""

    labels: tuple[str, ...]
    heading: Heading


def read_wide_header(area: Area, layout: Layout) -> Header:
    """Return a header with a group of columns for each combination of the labels that stand across."""
    above, rows, body = split_at_header(area, layout)
    depth = len(layout.across)
    if len(rows) < depth or not body:
        raise UnreadableError(WideTables.HEADER_TOO_SHORT())
    line = rows[0][0]
    # In a text table, cells beyond the header are a sign of damage, and no further columns.
    width = width_of(rows if area.delimited else [*rows, body[0]])
    texts = [texts_of(cells, width) for _, cells in rows]
    rows_under_labels = len(texts) - depth
    has_units = rows_under_labels > 1 or (rows_under_labels == 1 and is_unit_row(texts[-1]))
    unit_row = texts.pop() if has_units else [""] * width
    columns = ColumnMap(layout.columns, area.left, [text for row in texts for text in row], "results")
    cells = by_column(body, width)
    used = [
        place
        for place in range(width)
        if filled_places(cells[place]) and all(columns.target(place, row[place]) != IGNORE for row in texts)
    ]
    shared = _shared_columns(texts, used, layout, columns)
    measures = {place: columns.heading(place, texts[-1][place]) for place in used if place not in shared}
    labs_are_lowest = layout.across[-1] == "lab"
    if len(texts) > depth:
        lowest = {place: _Labelled((), heading) for place, heading in measures.items()}
    else:
        lowest = _split_labels(measures, labs_are_lowest)
    by_labels = _grouped(_with_upper_labels(texts, lowest, shared), line)

    # A lab may be named like a summary. If its column looks like the others, it is judged later, as a row is.
    may_be_labs = labs_are_lowest and all(len(own) == 1 for own in by_labels.values())

    groups, remarks = [], []
    for labels, own in by_labels.items():
        first_column = cells[min(own)]
        is_bare_summary = is_summary(labels[-1]) and not (may_be_labs or has_spread(first_column))
        if len(own) == 1 and (is_bare_summary or not has_number(first_column)):
            remarks.append(Remark(WideTables.NO_RESULTS_IN_COLUMN(), column=labels[-1]))
            continue
        if not all(labels):
            message = WideTables.LABEL_MISSING(
                letters=columns.letters(min(own)), name=layout.across[labels.index("")]
            )
            remarks.append(Remark(message, column=" ".join(labels).strip() or None))
        headings = shared | own
        settled, doubts = settle([_with_unit(headings[at], unit_row[at]) for at in headings], "results")
        remarks += doubts
        by_place = dict(zip(headings, settled, strict=True))
        groups.append(ColumnGroup(by_place, dict(zip(layout.across, labels, strict=True))))
    if not groups:
        raise UnreadableError(WideTables.NO_NUMBERS(), line)
    # A key of [columns] is the lowest text above a column, so that it names that column in all groups.
    keys = [
        _first_text(reversed(column)) or f"column {columns.letters(place)}"
        for place, column in enumerate(zip(*texts, strict=True))
    ]
    return Header(above, rows, body, groups, keys, [replace(remark, row=line) for remark in remarks])


def _with_unit(heading: Heading, unit: str) -> Heading:
    if not unit or heading.unit or heading.name not in WITH_UNIT:
        return heading
    return replace(heading, text=f"{heading.text} [{bare_unit(unit)}]", unit=bare_unit(unit))


def _shared_columns(
    texts: list[list[str]], used: list[int], layout: Layout, columns: ColumnMap
) -> dict[int, Heading]:
    """Return the columns that hold for every group, such as the keys down the side or one u_ts for all."""
    tops = {place: _first_text(row[place] for row in texts) for place in used}
    headings = {place: columns.heading(place, text) for place, text in tops.items()}
    names = [heading.name for heading in headings.values()]
    has_measure_row = len(texts) > len(layout.across)
    shared = {}
    for place, heading in headings.items():
        if heading.name not in _SHAREABLE or names.count(heading.name) > 1 or heading.name in layout.across:
            continue
        is_key = heading.name in ROW_KEYS
        is_under_a_label = has_measure_row and place > 0 and not texts[0][place] and not is_key
        # Across the top, a weak word such as RE or Reference is as likely the name of a lab.
        is_label = heading.is_weak and (not is_key or place > used[0] + 1)
        if not (is_under_a_label or is_label):
            shared[place] = heading
    for place, name in zip(used, layout.down, strict=False):
        shared[place] = mapped_heading(tops[place] or f"column {columns.letters(place)}", "results", name)
    return shared


def _with_upper_labels(
    texts: list[list[str]], lowest: dict[int, _Labelled], shared: dict[int, Heading]
) -> dict[int, _Labelled]:
    """Return the columns of the header's lowest row, each with the labels that stand above it."""
    *upper_rows, last_row = texts
    labelled = {}
    labels = [""] * len(upper_rows)
    for place, text in enumerate(last_row):
        # A merged label stands above its first column only. It holds until a label at or above it changes.
        for level, row in enumerate(upper_rows):
            if row[place] and place not in shared:
                labels[level:] = texts_of([row[place]], width=len(labels) - level)
        if place in lowest:
            heading = replace(lowest[place].heading, text=" ".join([*labels, text]).strip())
            labelled[place] = _Labelled((*labels, *lowest[place].labels), heading)
    return labelled


def _grouped(labelled: dict[int, _Labelled], line: int) -> dict[tuple[str, ...], dict[int, Heading]]:
    """Return the columns by their labels. Two columns of values under the same labels are refused."""
    groups: dict[tuple[str, ...], dict[int, Heading]] = {}
    for place, column in labelled.items():
        group = groups.setdefault(column.labels, {})
        if column.heading.name == "value" and any(other.name == "value" for other in group.values()):
            raise UnreadableError(WideTables.SAME_LABELS(), line, " ".join(column.labels))
        group[place] = column.heading
    return groups


def _split_labels(headings: dict[int, Heading], are_labs: bool) -> dict[int, _Labelled]:
    """Split headings such as PTB, u(PTB), PTB_value and PTB U (k=2) into a label and a meaning."""
    labelled = _degrees_of_labs(headings) if are_labs else {}
    for place, heading in headings.items():
        if place not in labelled and (found := _label_beside_value_word(heading)):
            labelled[place] = found
    labels = {column.labels[0] for column in labelled.values()}
    # A label is shorter than the headings that mention it, so the shortest headings are taken first.
    remaining = [place for place in headings if place not in labelled]
    for place in sorted(remaining, key=lambda place: len(split_unit(headings[place].text)[0])):
        heading = headings[place]
        if found := _mentioned_label(heading.text, labels):
            labelled[place] = found
        elif _is_label(heading):
            label, unit = split_unit(heading.text)
            labels.add(label)
            labelled[place] = _Labelled((label,), Heading(heading.text, "value", unit))
    on_the_left: tuple[str, ...] = ("",)
    for place, heading in headings.items():  # A bare `u` belongs to the label on its left.
        labelled.setdefault(place, _Labelled(on_the_left, heading))
        on_the_left = labelled[place].labels
    return labelled


def _degrees_of_labs(headings: dict[int, Heading]) -> dict[int, _Labelled]:
    """Return the columns such as d(PTB), which hold finished degrees of equivalence."""
    degrees = {}
    for place, heading in headings.items():
        text, unit = split_unit(heading.text)
        match = _DEGREE_OF_LAB.fullmatch(text)
        if match and not heading.is_stated:
            degree = Heading(heading.text, "value", unit, is_finished=True)
            degrees[place] = _Labelled((match["inside"] or match["after"],), degree)
    # One such heading alone may be a lab that is called D.
    return degrees if len(degrees) > 1 else {}


def _label_beside_value_word(heading: Heading) -> _Labelled | None:
    """Return the label in a heading such as x(PTB) or PTB_value."""
    text, unit = split_unit(heading.text)
    if inside := re.fullmatch(r"(?i)(?:value|result|x)\s*\((.+)\)", text):
        label = inside[1]
    elif (heading.name is None or heading.is_weak) and _VALUE_WORD.search(text):
        label = text if is_summary(text) else _VALUE_WORD.sub("", text)
    else:
        return None
    return _Labelled((label,), Heading(heading.text, "value", unit))


def _mentioned_label(text: str, labels: set[str]) -> _Labelled | None:
    """Return the label without which the text is a known heading, as PTB is for u(PTB)."""
    for label in sorted((label for label in labels if label and label in text), key=len, reverse=True):
        mention = rf"[(\[]\s*{re.escape(label)}\s*[)\]]|(?<![^\W_]){re.escape(label)}(?![^\W_])"
        rest = re.sub(mention, " ", text, count=1)
        heading = read_heading(re.sub(r"^\((\w+)\)", r"\1", rest.strip(" _.:-")), "results")
        if rest != text and heading.name:
            return _Labelled((label,), heading)
    return None


def _is_label(heading: Heading) -> bool:
    """Return whether a heading is a label. NMI and SE are labs, though they are also known words."""
    if heading.name in (None, "value") or is_summary(heading.text):
        return True
    if heading.is_stated or heading.name in ("expanded_u", "k", "dof"):
        return False
    return heading.text.isupper() or (heading.is_weak and heading.name not in vocabulary.UNCERTAINTIES)
