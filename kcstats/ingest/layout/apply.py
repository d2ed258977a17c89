"""Apply a layout to a sheet. Nothing is searched for here, so one layout always gives one reading."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kcstats.config.manifest import Layout
from kcstats.ingest.layout.area import Area, area_of, padded, quoted, texts_of
from kcstats.ingest.layout.damage import damaged_rows, unknown_numbers
from kcstats.ingest.layout.extracts import CellColumn, Extract
from kcstats.ingest.layout.header import ColumnGroup, Header, read_long_header
from kcstats.ingest.layout.headings import COVERAGE_LEVEL, Heading
from kcstats.ingest.layout.rivals import ask_which_are_results, may_be_results
from kcstats.ingest.layout.vocabulary import KEYS
from kcstats.ingest.layout.wide import is_unit_row, read_wide_header
from kcstats.ingest.readers.cells import Cell, Remark, Row, Sheet, column_letters, is_number
from kcstats.ingest.readers.workbooks.rich_text import RAISED_CHARACTERS
from kcstats.quantities import units

MOVE_IT = " If it bears on the results, move it into the table or the manifest."
FOOTNOTE_MARK = re.compile(
    rf"(?<=\S)(?:[\s,]*[*†‡§{RAISED_CHARACTERS}]|\s*\((?:[a-z]|[*†‡]+)\)|\s+[a-z]\))+$"
)
_FOOTNOTE_NUMBER = re.compile(r"(?<=\S)(?:\s*[(\[][0-9]{1,2}(?:, ?[0-9]{1,2})*[)\]])+$")
_ABOUT_COVERAGE = re.compile(r"\bk\s*=\s*(?!1(?![.,\d]))\d|[Ee]xpanded|[Ee]rweiterte|élargie|expandida")
_ABOUT_UNITS = re.compile(
    rf"(?i:relative (?:standard )?unc|(?:uncertaint|unsicherheit|incertitude)\w*(?: \w+){{0,3}},? "
    rf"(?:relativ|[ie]n (?:%|‰|ppm|(?-i:{units.PREFIXED})\b)))"
)


@dataclass(frozen=True)
class Applied:
    extracts: list[Extract]
    remarks: list[Remark]


def read_header(area: Area, layout: Layout, kind: str) -> Header:
    """The header that a layout points to."""
    return read_wide_header(area, layout) if layout.across else read_long_header(area, layout, kind)


def apply_layout(sheet: Sheet, layout: Layout, kind: str) -> Applied:
    """The tables of a sheet: one, or in the wide layout one for each group of columns.

    `kind` is what the table is, unless the layout says otherwise.
    """
    kind = layout.table or kind
    area = area_of(sheet, layout)
    header = read_header(area, layout, kind)
    lines = [line for line, _ in header.body]
    width = header.width
    by_place = list(zip(*(padded(cells, width) for _, cells in header.body), strict=True)) or [()] * width
    damage = damaged_rows(header) if area.delimited else {}
    remarks = [*map(_about_title, header.above), *header.remarks]
    extracts = []
    for group in header.groups:
        extract = Extract(
            kind, _columns(group, by_place, header.keys, area.left), lines, header.line, sheet.name
        )
        for name, label in group.labels.items():
            extract.add_constant(Heading("the header", name), label)
        extract.damage = unknown_numbers(extract) | damage
        if kind == "results":
            remarks += _doubt_the_spreads(extract, header)
        if layout.minus_excludes:
            _exclude_by_minus(extract)
        if layout.footnote_marks:
            remarks += _remove_footnote_marks(extract)
        extracts.append(extract)
    return Applied(extracts, remarks + _cell_warnings(sheet, layout, area, header))


def speaks_of_coverage(cells: Sequence[Cell]) -> bool:
    """Whether a title or a note may say that the uncertainties are expanded."""
    text = " ".join(texts_of(cells))[:2000]
    return bool(_ABOUT_COVERAGE.search(text) or COVERAGE_LEVEL.search(text))


def may_bear_on_results(cells: Sequence[Cell]) -> bool:
    """Whether a title or a note may say of what kind the uncertainties are, or in what unit."""
    return speaks_of_coverage(cells) or bool(_ABOUT_UNITS.search(" ".join(texts_of(cells))[:2000]))


def _about_title(row: Row) -> Remark:
    line, cells = row
    message = f"{quoted(cells)} stands above the header and is not read."
    if sum(map(is_number, cells)) > 1 or may_bear_on_results(cells) or is_unit_row(texts_of(cells)):
        return Remark("warning", message + MOVE_IT, line)
    return Remark("note", message, line)


def _columns(
    group: ColumnGroup, by_place: Sequence[Sequence[Cell]], keys: list[str], left: int
) -> list[CellColumn]:
    columns = []
    for place, heading in group.headings.items():
        cells = by_place[place]
        if heading.text or any(cell != "" for cell in cells):
            titled = heading if heading.text else replace(heading, text=f"column {place + 1}")
            columns.append(CellColumn(titled, cells, column_letters(left + place), keys[place]))
    return columns


def _doubt_the_spreads(extract: Extract, header: Header) -> list[Remark]:
    """Cells such as 1.23 ± 0.05 are a pair of value and uncertainty, and a title may say of what kind."""
    value = extract.column("value")
    if value is None:
        return []
    if any(speaks_of_coverage(cells) for _, cells in header.above):
        value.heading = replace(value.heading, expanded=True)
    remarks = []
    for column in extract.columns if not value.heading.is_stated else ():
        heading = column.heading
        if heading.name or heading.is_stated or heading.tied_for or not may_be_results(heading):
            continue
        spreads = sum(isinstance(cell, str) and "±" in cell and is_number(cell) for cell in column.cells)
        if 2 * spreads > len(column.cells):
            column.heading = replace(heading, tied_for="value")
            message = ask_which_are_results(f"'{heading.text}'", value.heading)
            remarks.append(Remark("error", message, header.line, heading.text))
    return remarks


def _exclude_by_minus(extract: Extract) -> None:
    if (labs := extract.column("lab")) and "included" not in extract.names:
        labels = texts_of(labs.cells)
        labs.cells = [label.removeprefix("-").strip() for label in labels]
        marks = ["false" if label.startswith("-") else "true" for label in labels]
        extract.columns.append(CellColumn(Heading("a minus before the lab", "included"), marks))


def _remove_footnote_marks(extract: Extract) -> list[Remark]:
    labs = extract.column("lab")
    if labs is None:
        return []
    typed = texts_of(labs.cells)
    bare = [FOOTNOTE_MARK.sub("", label) or label if len(label) < 200 else label for label in typed]
    unnumbered = [_FOOTNOTE_NUMBER.sub("", label) if len(label) < 200 else label for label in bare]
    if len(set(unnumbered)) > 1:  # else the numbers are the names, as in Lab (1), Lab (2)
        bare = unnumbered
    labs.cells = bare
    _number_merged_labs(extract, typed, bare)
    changed = {
        old: (line, new) for line, old, new in zip(extract.lines, typed, bare, strict=True) if old != new
    }
    return [
        Remark(
            "note", f"'{old}' is taken for the lab '{new}' with a footnote's mark.", line, labs.heading.text
        )
        for old, (line, new) in changed.items()
    ]


def _number_merged_labs(extract: Extract, typed: list[str], bare: list[str]) -> None:
    """Rows that only a mark told apart, as it does A and A*, become the entries 1 and 2."""
    if not extract.names.isdisjoint(("entry", "date", "replicate")):
        return
    labels = [texts_of(extract.cells(name)) for name in KEYS if name in extract.names]
    keys = list(zip(bare, *labels, strict=True))
    spellings = defaultdict(list)
    for key, label in zip(keys, typed, strict=True):
        spellings[key].append(label)
    merged = {key for key, found in spellings.items() if len(found) == len(set(found)) > 1}
    if merged:
        entries = [
            str(spellings[key].index(label) + 1) if key in merged else ""
            for key, label in zip(keys, typed, strict=True)
        ]
        extract.columns.append(CellColumn(Heading("the footnotes' marks", "entry"), entries))


def _cell_warnings(sheet: Sheet, layout: Layout, area: Area, header: Header) -> list[Remark]:
    """What the cells show beside their content, for those cells that are used."""
    if not sheet.warnings:
        return []
    if layout.transposed:
        return [Remark("warning", warning.message, warning.row) for warning in sheet.warnings]
    used = {
        place + area.left: heading.text
        for group in header.groups
        for place, heading in group.headings.items()
        if heading.name
    }
    lines = {line for line, _ in header.rows + header.body}
    remarks = (
        Remark("warning", warning.message, warning.row, None if warning.of_row else used[warning.column])
        for warning in sheet.warnings
        if warning.row in lines and warning.column in used
    )
    return list(dict.fromkeys(remarks))
