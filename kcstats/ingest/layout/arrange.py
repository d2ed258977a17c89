"""This module takes a whole file from cells to raw tables.

It chooses the sheets, and detects and applies the layout of each. Then it settles what the sheets share:
what their names mean, the decimal mark, and the order of day and month.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from kcstats.base.errors import message_of
from kcstats.base.labs import lab_key
from kcstats.config.manifest import Layout, Manifest, sheet_key
from kcstats.config.sections import KeyColumn
from kcstats.ingest.discover import companion_named
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.apply import apply_layout, read_header
from kcstats.ingest.layout.detectors import FRAME_DETECTORS, PUBLISHED, propose
from kcstats.ingest.layout.extracts import (
    Extract,
    RawTable,
    assumed_mark,
    column_names,
    decimal_mark,
    merge_sides,
    raw_table,
    warn_of_missing_formats,
)
from kcstats.ingest.layout.header import area_of, notes_on_cells_left_out, start_of, texts_of
from kcstats.ingest.layout.headings import IGNORE, Heading, is_bare_d, is_degree
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.layout.rows import find_notes
from kcstats.ingest.layout.survey import HEADER_WITHIN, Merit, Proposal, Survey
from kcstats.ingest.layout.vocabulary import missing_names
from kcstats.ingest.readers.cells import (
    UNNUMBERED,
    Document,
    NotInputError,
    Remark,
    Row,
    Sheet,
    UnreadableError,
    cell_of,
    is_number,
)
from kcstats.messages.layout import PublishedTables, Sheets, Tables

_KCDB_SHEET = re.compile(r"KCDB(?: .*)?")
_OWN_REFERENCES = ("given", "published", "curve")  # With these methods, a result may be alone at its point.
_FEW_NUMBERS = 3  # A cover sheet may hold so many numbers. More of them may be results.


@dataclass(frozen=True)
class SheetReading:
    """A SheetReading is the layout that was found for one sheet, and the tables that it gave."""

    name: str | None
    proposal: Proposal
    extracts: list[Extract]
    remarks: list[Remark]

    @property
    def holds_results(self) -> bool:
        """This is false for a companion table or a register."""
        return self.extracts[0].kind == "results"


@dataclass
class Arrangement:
    """An Arrangement is the tables of a file, and all that was detected on the way to them."""

    tables: list[RawTable] = field(default_factory=list)
    sheets: list[SheetReading] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    declared: dict[str, Any] = field(default_factory=dict)  # the options that the format implies
    role: KeyColumn | None = None  # the column that the names of the sheets give
    decimal: str | None = None
    day_first: bool | None = None

    @property
    def reasons(self) -> list[str]:
        """The reasons say why results were read in another way than as a plain table."""
        reasons = []
        for sheet in self.sheets:
            if sheet.holds_results and sheet.proposal.merit in (Merit.INFERRED, Merit.SIGNATURE):
                reasons += sheet.proposal.reasons
        return list(map(str, dict.fromkeys(reasons)))

    @property
    def extracts(self) -> list[Extract]:
        """The extracts are all tables as typed cells, even those that lack a column."""
        return [extract for sheet in self.sheets for extract in sheet.extracts]


def arrange(
    document: Document, kind: str, manifest: Manifest, has_companions: bool, may_be_prose: bool = False
) -> Arrangement:
    """Return the tables of a document. `has_companions` says whether companion files stand beside it.

    A .txt file `may_be_prose`. If it then holds no table, NotInputError is raised.
    """
    found = Arrangement(declared=dict(document.declared))
    sheets = _chosen_sheets(document, kind, manifest, found.remarks)
    is_optional = len(sheets) > 1 or (may_be_prose and not manifest.layout.model_fields_set)
    if any(companion_named((sheet.name or "").strip()) not in (None, "cmcs") for sheet in sheets):
        has_companions = True
    for sheet in sheets:
        try:
            survey = _survey(
                sheet, _kind_of(sheet, kind, len(sheets)), manifest, has_companions, document.exported
            )
            found.sheets.append(_read_sheet(survey, manifest, is_optional))
        except NotInputError as reason:
            if sheet.name is None:
                raise
            wording = Sheets.NUMBERS_NOT_READ if count_numbers(sheet) > _FEW_NUMBERS else Sheets.NOT_READ
            found.remarks.append(Remark(wording(why=message_of(reason)), sheet=sheet.name))
        except UnreadableError as error:
            found.remarks.append(error.remark(sheet.name))
    if not found.sheets and not any(remark.severity == "error" for remark in found.remarks):
        found.remarks.append(Remark(Sheets.NONE_HOLDS_RESULTS()))
    _take_what_formats_imply(found, manifest)
    _add_names_of_sheets(found, manifest)

    usable = []
    for reading in found.sheets:
        usable += _complete_tables(reading, manifest, found.remarks)
    assumed = assumed_mark(document.separator)
    found.decimal = manifest.layout.decimal or decimal_mark(usable, assumed, found.remarks)
    is_published = (found.declared | manifest.stated()).get("reference") == PUBLISHED["reference"]
    for extract in usable:
        remarks = warn_of_missing_formats(extract) + merge_sides(extract, is_published, found.decimal)
        found.remarks += [replace(remark, sheet=extract.sheet) for remark in remarks]
        found.tables.append(raw_table(extract, found.decimal, found.day_first))
    return found


def as_sheet(frame: pl.DataFrame) -> Sheet:
    """Return a frame as rows of cells under its names. Rows count from 1, and the header has no number."""
    rows: list[Row] = [(UNNUMBERED, frame.columns)]
    for line, values in enumerate(frame.iter_rows(), 1):
        rows.append((line, [cell_of(value) for value in values]))
    return Sheet(rows)


def arrange_frame(frame: pl.DataFrame, kind: str, manifest: Manifest, has_companions: bool) -> Arrangement:
    """Return the one table of a Parquet file or of a frame in memory.

    Its columns are typed already, and need only their meanings. So the detectors see only its first rows.
    """
    if not any(map(str.isalnum, "".join(frame.columns))):
        return Arrangement(remarks=_refuse_missing_columns(set(), frame.columns, kind, manifest))
    columns = manifest.layout_of(None, is_companion=kind != "results").columns
    stated = Layout().completed(columns=columns, header_row=UNNUMBERED, header_rows=1)
    for rows in (frame.head(HEADER_WITHIN), frame):
        survey = _survey(as_sheet(rows), kind, manifest, has_companions)
        survey = replace(survey, kind=kind, stated=stated)
        proposal = propose(survey, FRAME_DETECTORS)
        detected = [target for key, target in proposal.layout.columns.items() if key not in columns]
        if IGNORE not in detected:  # If a column seems to be no key, all the rows must confirm that.
            break
    kind = proposal.layout.table or kind
    header = read_header(survey.area, proposal.layout, kind)
    if proposal.layout.footnote_marks or header.places(*vocabulary.SIDES):  # These change the cells.
        return arrange(Document("", [as_sheet(frame)]), kind, manifest, has_companions)
    headings = tuple(header.headings)
    names = {heading.name for heading in headings if heading.name}
    if refusals := _refuse_missing_columns(names, frame.columns, kind, manifest):
        return Arrangement(remarks=refusals)
    frame = frame.rename(dict(zip(frame.columns, column_names(headings), strict=True)))
    frame = frame.with_columns(source_row=pl.int_range(1, pl.len() + 1, dtype=pl.Int32))
    decimal = manifest.layout.decimal or "."
    table = RawTable(kind, headings, frame, decimal, manifest.layout.day_first, typed_by_hand=False)
    remarks = [replace(remark, row=None) for remark in proposal.remarks + header.remarks]
    return Arrangement([table], remarks=remarks, declared=proposal.declared)


def count_numbers(sheet: Sheet) -> int:
    """Return how many numbers stand near the top of a sheet."""
    return sum(is_number(cell) for _, cells in sheet.rows[:HEADER_WITHIN] for cell in cells)


def _chosen_sheets(document: Document, kind: str, manifest: Manifest, remarks: list[Remark]) -> list[Sheet]:
    """Return the sheets that the manifest does not skip. A sheet called KCDB stands for all the others."""
    layout = manifest.layout
    existing = {sheet_key(sheet.name) for sheet in document.sheets if sheet.name}
    for setting, names in {"skip_sheets": layout.skip_sheets, "sheet": list(layout.sheet)}.items():
        for name in names:
            if existing and kind == "results" and sheet_key(name) not in existing:
                remarks.append(Remark(Sheets.UNKNOWN(name=name, setting=setting)))
    sheets = []
    for sheet in document.sheets:
        if sheet.name and sheet_key(sheet.name) in map(sheet_key, layout.skip_sheets):
            remarks.append(Remark(Sheets.SKIPPED(), sheet=sheet.name))
        else:
            sheets.append(sheet)

    of_kcdb = [sheet for sheet in sheets if _is_kcdb_sheet(sheet, kind)]
    others = [f"'{sheet.name}'" for sheet in sheets if sheet not in of_kcdb]
    if not (of_kcdb and others):
        return sheets
    wording = Sheets.ONLY_KCDB_OF_EXPORT if document.exported else Sheets.ONLY_KCDB
    remarks.append(Remark(wording(name=of_kcdb[0].name, others=others)))
    return of_kcdb


def _is_kcdb_sheet(sheet: Sheet, kind: str) -> bool:
    if not _KCDB_SHEET.fullmatch(sheet.name or ""):
        return False
    survey = Survey(sheet, kind, Layout())
    return bool(survey.area.rows) and propose(survey).declared == PUBLISHED


def _read_sheet(survey: Survey, manifest: Manifest, is_optional: bool) -> SheetReading:
    """Detect what the manifest leaves open, and apply the layout.

    If the sheet `is_optional` and shows no results, NotInputError is raised.
    """
    sheet = survey.sheet
    if sheet.kind:  # The format fixes the layout.
        fixed = Proposal(Layout().completed(columns=manifest.columns), Merit.SIGNATURE, [])
        return SheetReading(sheet.name, fixed, *apply_layout(sheet, fixed.layout, sheet.kind))
    is_optional_sheet = is_optional and sheet.name is not None
    rows, stated = survey.area.rows, survey.stated
    if is_optional_sheet and (not rows or rows[-1][0] < (stated.header_row or 0)):
        raise NotInputError(Sheets.NO_TABLE())
    if not rows:
        raise UnreadableError(Tables.NOTHING_LEFT() if stated.range or stated.skip_rows else Tables.EMPTY())

    proposal = propose(survey)
    if is_optional and proposal.merit is Merit.PARTIAL and not _may_hold_results(survey, manifest):
        raise NotInputError(Sheets.NO_TABLE())
    if not proposal.layout.transposed:
        proposal = _with_notes_skipped(survey, proposal)
    extracts, remarks = apply_layout(sheet, proposal.layout, survey.kind)
    for extract in extracts:
        for name, cell in proposal.constants.items():
            extract.add_constant(Heading("the title", name), cell)

    first = extracts[0]
    has_all_columns = not missing_names(first.names | survey.given, "results")
    if first.kind == "results" and has_all_columns and not first.lines:
        if is_optional_sheet:
            raise NotInputError(Sheets.ONLY_A_HEADER())
        raise UnreadableError(Tables.NO_RESULTS(), first.header_row)
    remarks = notes_on_cells_left_out(sheet, stated) + proposal.remarks + remarks
    return SheetReading(sheet.name, proposal, extracts, remarks)


def _kind_of(sheet: Sheet, kind_of_file: str, n_sheets: int) -> str:
    """Return the kind of table in a sheet. A sheet that is named like a companion table is one."""
    named = companion_named((sheet.name or "").strip())
    if named is None or kind_of_file not in ("results", "cmcs"):
        return kind_of_file
    if named == "published":  # The results themselves may well stand under that name.
        survey = Survey(sheet, kind_of_file, Layout())
        if n_sheets == 1 or not survey.area.rows or "value" in survey.header.names:
            return kind_of_file
    return named


def _survey(
    sheet: Sheet, kind: str, manifest: Manifest, has_companions: bool, exported: bool = False
) -> Survey:
    """Return the survey of a sheet that holds this kind of table, unless the manifest states another."""
    stated = manifest.layout_of(sheet.name, is_companion=kind not in ("results", "plan"))
    given = constant_names(manifest)
    if manifest.layout.sheets:
        given.add(manifest.layout.sheets)
    keys_are_used = has_companions or bool(manifest.where) or manifest.reference in _OWN_REFERENCES
    return Survey(sheet, stated.table or kind, stated, frozenset(given), exported, keys_are_used)


def _may_hold_results(survey: Survey, manifest: Manifest) -> bool:
    """Return whether an incomplete table may be a lab's results. It is then refused, and not passed over."""
    names = survey.header.names
    numbers = count_numbers(survey.sheet)
    has_measure = len(names) > 1 and not names.isdisjoint({"value", *vocabulary.TOTAL_UNCERTAINTIES})
    is_asked_for = manifest.layout.sheets is not None and numbers > 0
    is_text_with_numbers = survey.sheet.delimited and numbers > _FEW_NUMBERS
    return survey.kind != "results" or has_measure or is_asked_for or is_text_with_numbers


def _with_notes_skipped(survey: Survey, proposal: Proposal) -> Proposal:
    """Return the proposal with the notes and the repeated headers among its rows to skip."""
    layout = proposal.layout
    area = area_of(survey.sheet, layout) if layout.skip_rows else survey.area
    lines, remarks = find_notes(read_header(area, layout, layout.table or survey.kind), area.delimited)
    return replace(proposal, layout=layout.completed(skip_rows=lines), remarks=proposal.remarks + remarks)


def _take_what_formats_imply(found: Arrangement, manifest: Manifest) -> None:
    proposals = [sheet.proposal for sheet in found.sheets if sheet.holds_results]
    for proposal in proposals:
        found.declared |= proposal.declared
        found.day_first = found.day_first or proposal.day_first
    if manifest.layout.day_first is not None:
        found.day_first = manifest.layout.day_first
    if len({proposal.declared == PUBLISHED for proposal in proposals}) > 1:
        found.remarks.append(Remark(Sheets.VALUES_AND_DEGREES()))
    for extract in found.extracts:
        value = extract.column("value") if extract.kind == "results" else None
        if value and is_bare_d(value.heading.text) and "reference" not in found.declared | manifest.stated():
            text = value.heading.text
            message = PublishedTables.D_IS_VALUE(heading=text)
            found.remarks.append(Remark(message, extract.header_row, text, extract.sheet))


def _add_names_of_sheets(found: Arrangement, manifest: Manifest) -> None:
    """Add the name of each sheet as a column, where there is a sheet for each lab or for each artefact."""
    in_sheets = [extract for extract in found.extracts if extract.sheet]
    results = [extract for extract in in_sheets if extract.kind == "results"]
    role = manifest.layout.sheets or _role_of_sheets(results, constant_names(manifest), found.remarks)
    found.role = role
    for extract in in_sheets:
        if role and extract.kind == "results" and role not in extract.names:
            extract.add_constant(Heading("the sheet's name", role), str(extract.sheet).strip())
            if manifest.layout.sheets is None:
                found.remarks.append(Remark(Sheets.NAME_IS_TAKEN(name=role), sheet=extract.sheet))
        elif role == "lab" and extract.kind == "pilot":
            found.remarks.append(Remark(Sheets.PILOT_MAY_BE_A_LAB(), sheet=extract.sheet))


def _role_of_sheets(results: list[Extract], given: set[str], remarks: list[Remark]) -> KeyColumn | None:
    """Return the column that the names of the sheets give, if their tables show one."""
    if len({extract.sheet for extract in results}) < 2:
        return None
    if any("lab" not in extract.names | given for extract in results):
        return "lab"
    if any("artefact" in extract.names | given for extract in results):
        return None
    if _recur_in_sheets(results, ("comparison", "condition", "lab")):
        return "artefact"
    has_several_labs = any(len(set(extract.cells("lab"))) > 1 for extract in results)
    if has_several_labs and _recur_in_sheets(results, ("comparison", "condition", "point")):
        remarks.append(Remark(Sheets.READ_AS_ONE()))
    return None


def _recur_in_sheets(extracts: list[Extract], names: Sequence[str]) -> bool:
    """Return whether two sheets have a row with the same labels in these columns."""
    first_sheet_of: dict[tuple[str, ...], str | None] = {}
    for extract in extracts:
        columns = [map(lab_key, texts_of(extract.cells(name))) for name in names if name in extract.names]
        keys = zip(*columns, strict=True) if columns else [()]
        if any(first_sheet_of.setdefault(key, extract.sheet) != extract.sheet for key in keys):
            return True
    return False


def _complete_tables(sheet: SheetReading, manifest: Manifest, remarks: list[Remark]) -> list[Extract]:
    """Return the tables of a sheet that have the columns they need, and refuse the others."""
    complete, refusals = [], []
    has_header = sheet.proposal.layout.header_row != 0
    for extract in sheet.extracts:
        texts = [column.heading.text for column in extract.columns] if has_header else None
        found = _refuse_missing_columns(extract.names, texts, extract.kind, manifest)
        refusals += [replace(refusal, row=extract.header_row) for refusal in found]
        if not found:
            complete.append(extract)
    # If no table is complete, other remarks would only distract from that.
    own = sheet.remarks + refusals if complete else refusals
    remarks += [replace(remark, sheet=sheet.name) for remark in own]
    return complete


def _refuse_missing_columns(
    names: set[str], texts: list[str] | None, kind: str, manifest: Manifest
) -> list[Remark]:
    """Return the refusal of a table that lacks a needed column. Without a header, `texts` is None."""
    missing = missing_names(names | constant_names(manifest) if kind == "results" else names, kind)
    if not missing:
        return []
    if missing == ["value"] and sum(map(is_degree, texts or [])) > 1:
        return [Remark(Tables.SEVERAL_DEGREES(), column="value")]
    header = Tables.HEADER_IS_ABSENT() if texts is None else Tables.HEADER_READS(start=start_of(texts))
    wording = Tables.MISSING_FROM_RESULTS if kind == "results" else Tables.MISSING_COLUMNS
    message = wording(names=[f"`{name}`" for name in missing], header=header)
    return [Remark(message, column=missing[0])]
