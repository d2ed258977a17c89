"""This module applies a layout to a sheet. It searches for no table, so one layout gives one reading."""

import re
from collections import defaultdict
from dataclasses import replace

from kcstats.config.manifest import Layout
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import CellColumn, Extract
from kcstats.ingest.layout.header import Area, Header, area_of, by_column, line_of, read_long_header, texts_of
from kcstats.ingest.layout.headings import COVERAGE_LEVEL, Heading
from kcstats.ingest.layout.rows import (
    SAYS_EXPANDED,
    damaged_rows,
    refuse_uneven_turned_rows,
    remarks_on_titles,
)
from kcstats.ingest.layout.wide import read_wide_header
from kcstats.ingest.readers.cells import Remark, Sheet, UnknownNumber, column_letters, has_spread
from kcstats.ingest.readers.workbooks.rich_text import RAISED_CHARACTERS
from kcstats.messages.layout import Rows

_FOOTNOTE_MARK = re.compile(
    rf"(?<=\S)(?:[\s,]*[*†‡§{RAISED_CHARACTERS}]|\s*\((?:[a-z]|[*†‡]+)\)|\s+[a-z]\))+$"
)
_FOOTNOTE_NUMBER = re.compile(r"(?<=\S)(?:\s*[(\[][0-9]{1,2}(?:, ?[0-9]{1,2})*[)\]])+$")
_LONGEST_LAB = 200  # characters; on longer texts these two patterns would be slow
_LEVEL_HEADING = re.compile(r"(?i)confiden|coverage[ _]?(?:prob|level)")


def read_header(area: Area, layout: Layout, kind: str) -> Header:
    """Return the header that a layout points to."""
    return read_wide_header(area, layout) if layout.across else read_long_header(area, layout, kind)


def apply_layout(sheet: Sheet, layout: Layout, kind: str) -> tuple[list[Extract], list[Remark]]:
    """Return the tables of a sheet, and remarks on them. Only a wide sheet gives more than one table.

    The table is of the given `kind`, unless the layout says otherwise.
    """
    kind = layout.table or kind
    area = area_of(sheet, layout)
    header = read_header(area, layout, kind)
    lines = [line for line, _ in header.body]
    cells = by_column(header.body, header.width)
    damage = damaged_rows(header) if area.delimited else {}
    remarks = remarks_on_titles(header) + header.remarks
    if layout.transposed:
        remarks += refuse_uneven_turned_rows(header, area, sheet.delimited)
    extracts = []
    for group in header.groups:
        extract = Extract(kind, [], lines, header.line, sheet.name)
        for place, heading in group.headings.items():
            if heading.text or any(cell != "" for cell in cells[place]):
                heading = replace(heading, text=heading.text or f"column {place + 1}")
                letters = column_letters(area.left + place)
                extract.columns.append(CellColumn(heading, cells[place], letters, header.keys[place]))
        for name, label in group.labels.items():
            extract.add_constant(Heading("the header", name), label)
        _find_unknown_numbers(extract)
        extract.damage |= damage
        if kind == "results":
            _heed_coverage_level(extract, header)
        if layout.minus_excludes:
            _exclude_by_minus(extract)
        if layout.footnote_marks:
            remarks += _remove_footnote_marks(extract)
        extracts.append(extract)
    return extracts, remarks + _cell_warnings(sheet, layout, area, header)


def _find_unknown_numbers(extract: Extract) -> None:
    """Mark the rows as damaged in which a used column holds a number that the file does not give."""
    for column in extract.columns:
        name = column.heading.name
        if name is None or UnknownNumber not in set(map(type, column.cells)):
            continue
        for line, cell in zip(extract.lines, column.cells, strict=True):
            if isinstance(cell, UnknownNumber) and (name in vocabulary.NUMBERS or not cell.text):
                message = Rows.UNKNOWN_NUMBER(column=column.heading.text, why=cell.reason)
                extract.damage.setdefault(line, message)


def _heed_coverage_level(extract: Extract, header: Header) -> None:
    """Mark the uncertainties in cells such as 1.23 ± 0.05 as expanded, if a title or a column may say so.

    Digits in brackets, as in 10.11(12), are a standard uncertainty by convention. A title that only mentions
    a level such as 95 % does not overrule that.
    """
    value = extract.column("value")
    if value is None:
        return
    titles = "\n".join(line_of(cells) for _, cells in header.above)
    unknown = [column.heading.text for column in extract.columns if column.heading.is_unknown]
    is_said = SAYS_EXPANDED.search(titles) or any(map(_LEVEL_HEADING.search, unknown))
    if is_said or (COVERAGE_LEVEL.search(titles) and has_spread(value.cells, in_brackets_too=False)):
        value.heading = replace(value.heading, expanded=True)


def _exclude_by_minus(extract: Extract) -> None:
    """Exclude the labs that have a minus before their names, as the NIST Consensus Builder does."""
    labs = extract.column("lab")
    if labs and "included" not in extract.names:
        labels = texts_of(labs.cells)
        labs.cells = [label.removeprefix("-").strip() for label in labels]
        marks = ["false" if label.startswith("-") else "true" for label in labels]
        extract.columns.append(CellColumn(Heading("a minus before the lab", "included"), marks))


def _remove_footnote_marks(extract: Extract) -> list[Remark]:
    """Take marks such as * and (d) off the names of labs, and return a note of each."""
    labs = extract.column("lab")
    if labs is None:
        return []
    typed = texts_of(labs.cells)
    names = [_without(_FOOTNOTE_MARK, label) for label in typed]
    without_numbers = [_without(_FOOTNOTE_NUMBER, name) for name in names]
    if len(set(without_numbers)) > 1:  # Otherwise the numbers are the names, as in Lab (1), Lab (2).
        names = without_numbers
    labs.cells = names
    _number_merged_labs(extract, typed, names)
    remarks = {}
    for line, label, name in zip(extract.lines, typed, names, strict=True):
        if label != name:
            remarks[label] = Remark(Rows.FOOTNOTE_MARK(typed_lab=label, lab=name), line, labs.heading.text)
    return list(remarks.values())


def _without(mark: re.Pattern[str], label: str) -> str:
    return mark.sub("", label) if len(label) < _LONGEST_LAB else label


def _number_merged_labs(extract: Extract, typed: list[str], names: list[str]) -> None:
    """Give the entries 1, 2 and so on to rows that only a footnote mark told apart, such as A and A*."""
    if not extract.names.isdisjoint(("entry", "date", "replicate")):
        return
    key_columns = [texts_of(extract.cells(name)) for name in vocabulary.KEYS if name in extract.names]
    rows_by_key = defaultdict(list)
    for row, key in enumerate(zip(names, *key_columns, strict=True)):
        rows_by_key[key].append(row)
    entries = [""] * len(names)
    for rows in rows_by_key.values():
        if len(rows) > 1 and len({typed[row] for row in rows}) == len(rows):
            for number, row in enumerate(rows, 1):
                entries[row] = str(number)
    if any(entries):
        extract.columns.append(CellColumn(Heading("the footnotes' marks", "entry"), entries))


def _cell_warnings(sheet: Sheet, layout: Layout, area: Area, header: Header) -> list[Remark]:
    """Return the reader's warnings of single cells, such as struck-through ones, for the cells in use."""
    if layout.transposed or not sheet.warnings:
        return [Remark(warning.message, warning.row) for warning in sheet.warnings]
    used_columns: dict[int, str] = {}
    for group in header.groups:
        used_columns |= {area.left + place: each.text for place, each in group.headings.items() if each.name}
    used_lines = {line for line, _ in header.rows + header.body}
    remarks = [
        Remark(warning.message, warning.row, None if warning.of_row else used_columns[warning.column])
        for warning in sheet.warnings
        if warning.row in used_lines and warning.column in used_columns
    ]
    return list(dict.fromkeys(remarks))
