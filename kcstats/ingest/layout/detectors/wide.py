"""The wide layout: set points down, and labs or conditions across."""

from collections.abc import Sequence

from kcstats.config.manifest import Layout
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.detectors.survey import HEADER_WITHIN, Merit, Proposal, Survey
from kcstats.ingest.layout.header import Header
from kcstats.ingest.layout.headings import read_heading
from kcstats.ingest.layout.wide import ROW_KEYS, is_unit_row, read_wide_header
from kcstats.ingest.readers.cells import (
    Cell,
    Remark,
    UnreadableError,
    filled_places,
    has_spread,
    is_number,
    text_of,
)
from kcstats.quantities.numbers import is_missing


def wide_table(survey: Survey) -> Proposal | None:
    """The manifest says what stands across, or no column holds the labs and the header shows them."""
    is_stated = bool(survey.stated.across)
    if not is_stated and (
        survey.stated.header_row == 0 or "lab" in survey.given or _has_column_of_labs(survey)
    ):
        return None
    layout = _with_header(survey, survey.stated.completed(across=["lab"]))
    if layout is None:
        return None
    try:
        layout, header = _with_keys_down(survey, layout)
    except UnreadableError:
        if is_stated:
            raise
        return None
    if is_stated:
        return Proposal(layout, Merit.STATED, [f"the header starts in row {layout.header_row}"])
    if not _shows_labs(header) or _may_have_labs_down(survey, header):
        return None
    remarks = [] if survey.stated.down else _doubtful_points(header)
    return Proposal(layout, Merit.INFERRED, [f"row {layout.header_row} has columns for each lab"], remarks)


def _has_column_of_labs(survey: Survey) -> bool:
    """A heading says what a column is only if its cells agree: labs have names or whole numbers."""
    row = survey.header
    stated = survey.column_map(row.texts)
    places = [place for place, text in enumerate(row.texts) if stated.heading(place, text).name == "lab"]
    if places and "value" in row.names:
        return True
    for place in places:
        cells = survey.cells_under(row, place)[:HEADER_WITHIN]
        measured = sum(is_number(cell) and not text_of(cell).isdigit() for cell in cells)
        if place == 0 or not cells or 2 * measured < len(cells):
            return True
    return False


def _is_measure_row(survey: Survey, cells: Sequence[Cell]) -> bool:
    if any(map(is_number, cells)):
        return False
    texts = texts_of(cells)
    stated = survey.column_map(texts)
    return sum(stated.heading(place, text).name == "value" for place, text in enumerate(texts)) > 1


def _with_header(survey: Survey, layout: Layout) -> Layout | None:
    rows, depth = survey.area.rows, len(layout.across)
    if layout.header_row:
        start = next((index for index, (line, _) in enumerate(rows) if line >= layout.header_row), None)
    else:
        start = _header_start(survey, depth)
    if start is None or len(rows) <= start + depth:
        return None
    end = start + depth + _is_measure_row(survey, rows[start + depth][1])
    end += end < len(rows) and is_unit_row(texts_of(rows[end][1]))
    return layout.completed(header_row=rows[start][0], header_rows=end - start)


def _header_start(survey: Survey, depth: int) -> int | None:
    """The first row that is no title: it spans the table, and no further label follows its `depth` rows."""
    rows = [cells for _, cells in survey.area.rows[:HEADER_WITHIN]]
    reach = [filled_places(cells)[-1] + 1 for cells in rows]
    widest = max(
        (extent for extent, cells in zip(reach, rows, strict=True) if any(map(is_number, cells))), default=0
    )
    for index in range(len(rows) - depth):
        texts, below = texts_of(rows[index]), rows[index + depth]
        filled = [text for text in texts if text]
        if len(filled) <= bool(texts[0]) or filled[0].endswith(":"):
            continue
        if _is_measure_row(survey, below):
            return index
        is_data = any(map(is_number, below)) or sum(not is_missing(text) for text in texts_of(below)) < 2
        if 2 * max(reach[index : index + depth]) > widest and (is_data or is_unit_row(texts_of(below))):
            return index
    return None


def _with_keys_down(survey: Survey, layout: Layout) -> tuple[Layout, Header]:
    """If no heading names a key, the first column is one."""
    rows = [texts_of(cells) for line, cells in survey.area.rows if line >= (layout.header_row or 0)][
        : layout.header_rows
    ]
    stated = survey.column_map([text for texts in rows for text in texts])
    tops: dict[int, str] = {}
    for texts in reversed(rows):
        tops |= {place: text for place, text in enumerate(texts) if text}
    headings = {place: stated.heading(place, text) for place, text in tops.items()}
    names = [each.name for place, each in headings.items() if not each.is_weak or place <= min(tops) + 1]
    if not any(names.count(name) == 1 and name not in layout.across for name in ROW_KEYS):
        layout = layout.completed(down=["lab" if "point" in layout.across else "point"])
    return layout, read_wide_header(survey.area, layout)


def _shows_labs(header: Header) -> bool:
    """Several labels have a value and an uncertainty; or each has a value, beside a key that is named."""
    if len(header.groups) < 2:
        return False
    names = [{heading.name for heading in group.headings.values()} for group in header.groups]
    own_uncertainties = set(vocabulary.UNCERTAINTIES) - {"u_ts", "u_ref"}
    if sum("value" in group and not group.isdisjoint(own_uncertainties) for group in names) > 1:
        return True
    keys = [each for each in header.groups[0].headings.values() if each.name in ROW_KEYS]
    is_keyed = any(read_heading(key.text, "results").name in ROW_KEYS for key in keys)
    labels_are_names = all(
        read_heading(group.labels["lab"], "results").name != "value" for group in header.groups
    )
    return is_keyed and labels_are_names and all("value" in group for group in names)


def _may_have_labs_down(survey: Survey, header: Header) -> bool:
    """No uncertainty shows what the columns are, and a column of names would be left out."""
    if header.places(vocabulary.UNCERTAINTIES) or not survey.given.isdisjoint(vocabulary.UNCERTAINTIES):
        return False
    cells, used = header.body[0][1], header.places()
    has_spreads = has_spread(texts_of(cells))
    return not has_spreads and any(place < used[-1] and place not in used for place in filled_places(cells))


def _doubtful_points(header: Header) -> list[Remark]:
    """Labs down the side, under a heading that we do not know, would pass for points."""
    message = (
        "This column is read as the points, and the other headings as the labs. "
        'If it holds the labs, set across = ["point"] under [layout] in the manifest.'
    )
    return [
        Remark("warning", message, header.body[0][0], heading.text)
        for place, heading in header.groups[0].headings.items()
        if heading.name == "point"
        and read_heading(heading.text, "results").name != "point"
        and any(
            text[:1].isalpha()
            for _, cells in header.body
            if any(map(is_number, cells))
            for text in texts_of(cells[place : place + 1])
        )
    ]
