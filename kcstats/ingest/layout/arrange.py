"""Take a whole file from cells to raw tables: detect and apply each sheet's layout, then what they share."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from kcstats.config.manifest import Layout, Manifest
from kcstats.config.sections import KeyColumn
from kcstats.ingest.listing import COMPANIONS
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.apply import apply_layout
from kcstats.ingest.layout.area import left_out, quoted
from kcstats.ingest.layout.detectors import propose
from kcstats.ingest.layout.detectors.decimals import assumed_mark, decimal_mark
from kcstats.ingest.layout.detectors.kcdb import PUBLISHED
from kcstats.ingest.layout.detectors.notes import with_notes
from kcstats.ingest.layout.detectors.sheets import role_of_sheets
from kcstats.ingest.layout.detectors.survey import HEADER_WITHIN, Merit, Proposal, Survey, lacking
from kcstats.ingest.layout.extracts import Extract
from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.layout.raw import EXTRA, RawTable, raw_table  # noqa: F401
from kcstats.ingest.layout.sides import merge_sides
from kcstats.ingest.readers.cells import (
    Document,
    FormattedNumber,
    NotInputError,
    Remark,
    Sheet,
    UnreadableError,
    is_number,
)

_KCDB_SHEET = re.compile(r"KCDB(?: .*)?")


@dataclass(frozen=True)
class SheetReading:
    name: str | None
    proposal: Proposal
    extracts: list[Extract]
    remarks: list[Remark]


@dataclass
class Arrangement:
    """A file's tables, and all that was detected on the way to them."""

    tables: list[RawTable] = field(default_factory=list)
    sheets: list[SheetReading] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    declared: dict[str, Any] = field(default_factory=dict)
    role: KeyColumn | None = None  # of the sheets' names
    decimal: str | None = None
    day_first: bool | None = None

    @property
    def reasons(self) -> list[str]:
        """Why a sheet was taken for something else than a plain table."""
        unusual = [
            sheet for sheet in self.sheets if sheet.proposal.merit in (Merit.INFERRED, Merit.SIGNATURE)
        ]
        unusual = [sheet for sheet in unusual if sheet.extracts[0].kind == "results"]
        return list(dict.fromkeys(reason for sheet in unusual for reason in sheet.proposal.reasons))

    @property
    def extracts(self) -> list[Extract]:
        """The tables as typed cells, even those that lack a column."""
        return [extract for sheet in self.sheets for extract in sheet.extracts]


def arrange(document: Document, kind: str, manifest: Manifest, may_be_prose: bool = False) -> Arrangement:
    """The tables of a document. Raises NotInputError if it `may_be_prose`, as a .txt may, and has none."""
    found = Arrangement(declared=dict(document.declared))
    sheets = _chosen_sheets(document, kind, manifest, found.remarks)
    is_optional = len(sheets) > 1 or (may_be_prose and not manifest.layout.model_fields_set)
    for sheet in sheets:
        try:
            found.sheets.append(_read_sheet(sheet, document, kind, manifest, is_optional))
        except NotInputError as reason:
            if sheet.name is None:
                raise
            severity = "warning" if count_numbers(sheet) > 3 else "note"
            found.remarks.append(Remark(severity, f"This sheet is not read. {reason}", sheet=sheet.name))
        except UnreadableError as error:
            found.remarks.append(error.remark(sheet.name))
    if not found.sheets and not any(remark.severity == "error" for remark in found.remarks):
        message = (
            "No sheet holds a table with the columns lab, value and u. "
            "Add them, or a manifest that maps them."
        )
        found.remarks.append(Remark("error", message))
    _settle_what_formats_imply(found, manifest)
    _name_by_sheets(found, manifest)
    usable = [extract for sheet in found.sheets for extract in _usable(sheet, manifest, found.remarks)]
    stated = manifest.layout.decimal
    found.decimal = stated or decimal_mark(usable, assumed_mark(document.separator), found.remarks)
    for extract in usable:
        published = (found.declared | manifest.stated()).get("reference") == PUBLISHED["reference"]
        remarks = _bare_beside_percent(extract) + merge_sides(extract, published, found.decimal)
        found.remarks += [replace(remark, sheet=extract.sheet) for remark in remarks]
        found.tables.append(raw_table(extract, found.decimal, found.day_first))
    return found


def missing_columns(
    names: set[str], texts: list[str], kind: str, manifest: Manifest, row: int | None
) -> Remark | None:
    """The refusal of a table that lacks a column which it needs."""
    missing = lacking(names | constant_names(manifest) if kind == "results" else names, kind)
    if not missing:
        return None
    found = f"the header reads {quoted(texts)}" if row != 0 else "the table has no header"
    message = (
        f"No column is understood as `{'`, `'.join(missing)}`; {found}. "
        'Rename the column, or map it in the manifest: [columns] "your heading" = "name".'
    )
    if kind == "results":
        message += (
            " For values spread across columns, set [layout] across. "
            "A companion table is named NAME.references.csv and so on."
        )
    return Remark("error", message, row or None, missing[0])


def _chosen_sheets(document: Document, kind: str, manifest: Manifest, remarks: list[Remark]) -> list[Sheet]:
    """Without those that the manifest skips, and those that only repeat a sheet in the KCDB's layout."""
    named = {sheet.name.strip().casefold(): sheet for sheet in document.sheets if sheet.name}
    layout = manifest.layout
    for verb, names in (("skips", layout.skip_sheets), ("describes", list(layout.sheet))):
        for name in names:
            if named and kind == "results" and name.strip().casefold() not in named:
                message = f"The manifest {verb} the sheet '{name}', and there is none. Check the name."
                remarks.append(Remark("warning", message))
    skipped = {name.strip().casefold() for name in layout.skip_sheets} & named.keys()
    remarks += [
        Remark("note", "This sheet is not read. The manifest skips it.", sheet=named[key].name)
        for key in skipped
    ]
    sheets = [sheet for sheet in document.sheets if (sheet.name or "").strip().casefold() not in skipped]
    of_kcdb = [
        sheet
        for sheet in sheets
        if _KCDB_SHEET.fullmatch(sheet.name or "")
        and (survey := Survey(sheet, kind, Layout())).area.rows
        and propose(survey).declared == PUBLISHED
    ]
    if not of_kcdb or len(of_kcdb) == len(sheets):
        return sheets
    others = ", ".join(f"'{sheet.name}'" for sheet in sheets if not any(sheet is each for each in of_kcdb))
    message = (
        f"Only the degrees of equivalence in '{of_kcdb[0].name}' are read, and not {others}. "
        "To read those instead, list that sheet in skip_sheets under [layout] in the manifest."
    )
    remarks.append(Remark("note" if document.exported else "warning", message))
    return of_kcdb


def _read_sheet(
    sheet: Sheet, document: Document, kind: str, manifest: Manifest, is_optional: bool
) -> SheetReading:
    if sheet.kind:  # the format fixes the layout
        fixed = Layout().completed(columns=manifest.columns)
        applied = apply_layout(sheet, fixed, sheet.kind)
        return SheetReading(
            sheet.name, Proposal(fixed, Merit.SIGNATURE, []), applied.extracts, applied.remarks
        )
    name = (sheet.name or "").strip().lower()
    companion = next((each for each in COMPANIONS if name in (each, each.removesuffix("s"))), None)
    own_kind = companion if companion and kind in ("results", "cmcs") else kind
    stated = manifest.layout_of(sheet.name, is_companion=own_kind not in ("results", "plan"))
    given = constant_names(manifest) | ({manifest.layout.sheets} if manifest.layout.sheets else set())
    survey = Survey(sheet, stated.table or own_kind, stated, frozenset(given), document.exported)
    if not survey.area.rows or (is_optional and survey.area.rows[-1][0] < (stated.header_row or 0)):
        if is_optional and sheet.name:
            raise NotInputError("It holds no table of results.")
        where = "The manifest's range or skip_rows leave nothing to read. Correct them."
        raise UnreadableError(
            where if stated.range or stated.skip_rows else "The table is empty. Fill it in, or remove it."
        )
    proposal = propose(survey)
    if is_optional and proposal.merit is Merit.PARTIAL and not _may_hold_results(survey, manifest):
        raise NotInputError("It holds no table of results.")
    proposal = with_notes(survey, proposal)
    applied = apply_layout(sheet, proposal.layout, survey.kind)
    for extract in applied.extracts:
        for constant, cell in proposal.constants.items():
            extract.add_constant(Heading("the title", constant), cell)
    first = applied.extracts[0]
    if first.kind == "results" and not first.lines and not lacking(first.names | given, "results"):
        if is_optional and sheet.name:
            raise NotInputError("It has a header and no results.")
        raise UnreadableError(
            "There are no results under the header. Add them, or remove the file.", first.header_row
        )
    remarks = [*left_out(sheet, stated), *proposal.remarks, *applied.remarks]
    return SheetReading(sheet.name, proposal, applied.extracts, remarks)


def count_numbers(sheet: Sheet) -> int:
    """The numbers near the top of a sheet."""
    return sum(is_number(cell) for _, cells in sheet.rows[:HEADER_WITHIN] for cell in cells)


def _may_hold_results(survey: Survey, manifest: Manifest) -> bool:
    """Whether an incomplete table is refused, since it may be a lab's, rather than passed over."""
    names, numbers = survey.header.names, count_numbers(survey.sheet)
    has_measure = len(names) > 1 and not names.isdisjoint({"value", *vocabulary.TOTAL_UNCERTAINTIES})
    is_asked_for = manifest.layout.sheets is not None and numbers > 0
    return survey.kind != "results" or has_measure or is_asked_for or (survey.sheet.delimited and numbers > 3)


def _settle_what_formats_imply(found: Arrangement, manifest: Manifest) -> None:
    proposals = [sheet.proposal for sheet in found.sheets if sheet.extracts[0].kind == "results"]
    for proposal in proposals:
        found.declared |= proposal.declared
        found.day_first = found.day_first or proposal.day_first
    if manifest.layout.day_first is not None:
        found.day_first = manifest.layout.day_first
    if len({proposal.declared == PUBLISHED for proposal in proposals}) > 1:
        message = (
            "Some sheets hold measured values, and others finished degrees of equivalence. "
            "List those of one kind in skip_sheets under [layout] in the manifest."
        )
        found.remarks.append(Remark("error", message))


def _name_by_sheets(found: Arrangement, manifest: Manifest) -> None:
    """With a sheet per lab or per meter, its name is that column."""
    results = [each for each in found.extracts if each.kind == "results" and each.sheet is not None]
    found.role = role = manifest.layout.sheets or role_of_sheets(
        results, constant_names(manifest), found.remarks
    )
    for extract in results:
        if role and extract.sheet and role not in extract.names:
            extract.add_constant(Heading("the sheet's name", role), extract.sheet.strip())
            if manifest.layout.sheets is None:
                message = (
                    f"The sheet's name is taken as its {role}. "
                    "If it is not, set [layout] sheets or skip_sheets in the manifest."
                )
                found.remarks.append(Remark("note", message, sheet=extract.sheet))
    for extract in found.extracts:
        if role == "lab" and extract.kind == "pilot" and extract.sheet:
            message = (
                "This is read as the pilot's repeated calibrations. If it is a lab's results, rename it."
            )
            found.remarks.append(Remark("warning", message, sheet=extract.sheet))


def _usable(sheet: SheetReading, manifest: Manifest, remarks: list[Remark]) -> list[Extract]:
    """The tables that have the columns they need. Of a sheet with none, nothing else is worth saying."""
    usable, own = [], []
    for extract in sheet.extracts:
        texts = [column.heading.text for column in extract.columns]
        row = 0 if sheet.proposal.layout.header_row == 0 else extract.header_row
        if refusal := missing_columns(extract.names, texts, extract.kind, manifest, row):
            own.append(refusal)
        else:
            usable.append(extract)
    remarks += [replace(remark, sheet=sheet.name) for remark in (sheet.remarks if usable else []) + own]
    return usable


def _bare_beside_percent(extract: Extract) -> list[Remark]:
    """A percent format multiplies by 100, which an uncertainty without that format may need too."""
    values = extract.cells("value")
    if "u_unit" in extract.names or FormattedNumber not in set(map(type, values)):
        return []
    if not any(isinstance(cell, FormattedNumber) and cell.unit == "%" for cell in values):
        return []
    message = (
        "The values have a percent format and this has none: it is read in % as it stands. Format it alike."
    )
    return [
        Remark("warning", message, extract.header_row, column.heading.text)
        for column in extract.columns
        if column.heading.name in vocabulary.UNCERTAINTIES
        and not column.heading.unit
        and any(
            isinstance(cell, float) or (isinstance(cell, str) and cell[-1:].isdigit())
            for cell in column.cells
        )
    ]
