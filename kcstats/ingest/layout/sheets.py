"""Choose the sheets of a document that are to be read, and read one: detect its layout, then apply it."""

import re
from dataclasses import dataclass

from kcstats.config.manifest import Layout, Manifest
from kcstats.ingest.discover import companion_named
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.apply import apply_layout
from kcstats.ingest.layout.area import left_out
from kcstats.ingest.layout.detectors import propose
from kcstats.ingest.layout.detectors.kcdb import PUBLISHED
from kcstats.ingest.layout.detectors.notes import with_notes
from kcstats.ingest.layout.detectors.survey import HEADER_WITHIN, Merit, Proposal, Survey, lacking
from kcstats.ingest.layout.extracts import Extract
from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.readers.cells import (
    Document,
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


def chosen_sheets(document: Document, kind: str, manifest: Manifest, remarks: list[Remark]) -> list[Sheet]:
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
        for key in sorted(skipped)
    ]
    sheets = [sheet for sheet in document.sheets if (sheet.name or "").strip().casefold() not in skipped]
    of_kcdb = [sheet for sheet in sheets if _is_kcdb_sheet(sheet, kind)]
    if not of_kcdb or len(of_kcdb) == len(sheets):
        return sheets
    others = ", ".join(f"'{sheet.name}'" for sheet in sheets if not any(sheet is each for each in of_kcdb))
    message = (
        f"Only the degrees of equivalence in '{of_kcdb[0].name}' are read, and not {others}. "
        "To read those instead, list that sheet in skip_sheets under [layout] in the manifest."
    )
    remarks.append(Remark("note" if document.exported else "warning", message))
    return of_kcdb


def _is_kcdb_sheet(sheet: Sheet, kind: str) -> bool:
    if not _KCDB_SHEET.fullmatch(sheet.name or ""):
        return False
    survey = Survey(sheet, kind, Layout())
    return bool(survey.area.rows) and propose(survey).declared == PUBLISHED


def read_sheet(
    sheet: Sheet, kind: str, manifest: Manifest, is_optional: bool, exported: bool
) -> SheetReading:
    """Detect what the manifest leaves open, and apply the layout.

    Raises NotInputError if the sheet `is_optional` and shows no results.
    """
    if sheet.kind:  # the format fixes the layout
        fixed = Layout().completed(columns=manifest.columns)
        applied = apply_layout(sheet, fixed, sheet.kind)
        return SheetReading(
            sheet.name, Proposal(fixed, Merit.SIGNATURE, []), applied.extracts, applied.remarks
        )
    survey = _survey(sheet, kind, manifest, exported)
    _require_rows(survey, is_optional and sheet.name is not None)
    proposal = propose(survey)
    if is_optional and proposal.merit is Merit.PARTIAL and not _may_hold_results(survey, manifest):
        raise NotInputError("It holds no table of results.")
    proposal = with_notes(survey, proposal)
    applied = apply_layout(sheet, proposal.layout, survey.kind)
    for extract in applied.extracts:
        for name, cell in proposal.constants.items():
            extract.add_constant(Heading("the title", name), cell)
    first = applied.extracts[0]
    if first.kind == "results" and not first.lines and not lacking(first.names | survey.given, "results"):
        if is_optional and sheet.name:
            raise NotInputError("It has a header and no results.")
        message = "There are no results under the header. Add them, or remove the file."
        raise UnreadableError(message, first.header_row)
    remarks = [*left_out(sheet, survey.stated), *proposal.remarks, *applied.remarks]
    return SheetReading(sheet.name, proposal, applied.extracts, remarks)


def _survey(sheet: Sheet, kind: str, manifest: Manifest, exported: bool) -> Survey:
    """A sheet named like a companion table is one."""
    companion = companion_named((sheet.name or "").strip())
    kind = companion if companion and kind in ("results", "cmcs") else kind
    stated = manifest.layout_of(sheet.name, is_companion=kind not in ("results", "plan"))
    given = constant_names(manifest) | ({manifest.layout.sheets} if manifest.layout.sheets else set())
    return Survey(sheet, stated.table or kind, stated, frozenset(given), exported)


def _require_rows(survey: Survey, is_optional: bool) -> None:
    rows, stated = survey.area.rows, survey.stated
    if is_optional and (not rows or rows[-1][0] < (stated.header_row or 0)):
        raise NotInputError("It holds no table of results.")
    if not rows and (stated.range or stated.skip_rows):
        raise UnreadableError("The manifest's range or skip_rows leave nothing to read. Correct them.")
    if not rows:
        raise UnreadableError("The table is empty. Fill it in, or remove it.")


def count_numbers(sheet: Sheet) -> int:
    """The numbers near the top of a sheet."""
    return sum(is_number(cell) for _, cells in sheet.rows[:HEADER_WITHIN] for cell in cells)


def _may_hold_results(survey: Survey, manifest: Manifest) -> bool:
    """Whether an incomplete table is refused, since it may be a lab's, rather than passed over."""
    names, numbers = survey.header.names, count_numbers(survey.sheet)
    has_measure = len(names) > 1 and not names.isdisjoint({"value", *vocabulary.TOTAL_UNCERTAINTIES})
    is_asked_for = manifest.layout.sheets is not None and numbers > 0
    return survey.kind != "results" or has_measure or is_asked_for or (survey.sheet.delimited and numbers > 3)
