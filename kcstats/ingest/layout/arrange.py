"""Take a whole file from cells to raw tables: detect and apply each sheet's layout, then what they share."""

from dataclasses import dataclass, field, replace
from typing import Any

from kcstats.config.manifest import Manifest
from kcstats.config.sections import KeyColumn
from kcstats.ingest.layout.area import quoted
from kcstats.ingest.layout.detectors.decimals import assumed_mark, decimal_mark
from kcstats.ingest.layout.detectors.kcdb import PUBLISHED
from kcstats.ingest.layout.detectors.sheets import role_of_sheets
from kcstats.ingest.layout.detectors.survey import Merit, lacking
from kcstats.ingest.layout.extracts import Extract
from kcstats.ingest.layout.formatted_units import missing_formats
from kcstats.ingest.layout.headings import Heading, is_degree
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.layout.raw import EXTRA, RawTable, raw_table  # noqa: F401
from kcstats.ingest.layout.sheets import SheetReading, chosen_sheets, count_numbers, read_sheet
from kcstats.ingest.layout.sides import merge_sides
from kcstats.ingest.readers.cells import (
    Document,
    NotInputError,
    Remark,
    UnreadableError,
)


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
    sheets = chosen_sheets(document, kind, manifest, found.remarks)
    is_optional = len(sheets) > 1 or (may_be_prose and not manifest.layout.model_fields_set)
    for sheet in sheets:
        try:
            found.sheets.append(read_sheet(sheet, kind, manifest, is_optional, document.exported))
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
        remarks = missing_formats(extract) + merge_sides(extract, published, found.decimal)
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
    if missing == ["value"] and sum(map(is_degree, texts)) > 1:
        message = (
            'Several columns hold degrees of equivalence. Map one to "value" in the manifest\'s [columns].'
        )
    elif kind == "results":
        message += (
            " For values spread across columns, set [layout] across. "
            "A companion table is named NAME.references.csv and so on."
        )
    return Remark("error", message, row or None, missing[0])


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
