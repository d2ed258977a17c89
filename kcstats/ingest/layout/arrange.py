"""From a document's sheets to raw tables: find each one's kind and layout, and what its name means."""

from dataclasses import dataclass

import polars as pl

from kcstats.config.manifest import Manifest
from kcstats.ingest.discover import COMPANIONS
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.body import Block, quoted
from kcstats.ingest.layout.decimals import decimal_mark
from kcstats.ingest.layout.headings import Heading, mapped_heading, settle
from kcstats.ingest.layout.long import find_header, known_names, long_block
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.layout.sheets import apply_sheet_names, skipped_sheets
from kcstats.ingest.layout.wide import wide_blocks
from kcstats.ingest.readers.cells import (
    Document,
    NotInputError,
    Remark,
    Row,
    Sheet,
    SheetRemarks,
    UnreadableError,
)
from kcstats.quantities.numbers import beyond_doubt, looks_numeric

EXTRA = "extra:"
_UNCERTAINTY_FORMS = {"u", "expanded_u", "u_base", "u_cmc"}


@dataclass(frozen=True)
class RawTable:
    """Cells under their meanings, with `source_row`, and `damage` where a row is broken."""

    kind: str
    headings: tuple[Heading, ...]
    frame: pl.DataFrame
    decimal: str | None = "."
    day_first: bool | None = None
    typed_by_hand: bool = True  # so that a blank key may stand for the one above
    sheet: str | None = None
    header_row: int | None = None


def column_names(headings: tuple[Heading, ...]) -> list[str]:
    texts = [heading.name or EXTRA + heading.text for heading in headings]
    return [
        text if text not in texts[:index] else f"{text} ({index + 1})" for index, text in enumerate(texts)
    ]


def lacking(names: set[str], kind: str, manifest: Manifest) -> list[str]:
    given = names | constant_names(manifest) if kind == "results" else names
    return [" or ".join(choices) for choices in vocabulary.REQUIRED[kind] if given.isdisjoint(choices)]


def _require(names: set[str], texts: list[str], kind: str, manifest: Manifest, row: int | None) -> None:
    if missing := lacking(names, kind, manifest):
        message = (
            f"No column is understood as `{'`, `'.join(missing)}`; the header reads {quoted(texts)}. "
            "Rename the column, "
            'or map it in the manifest: [columns] "your heading" = "name".'
        )
        if kind == "results":
            message += (
                " For values spread across columns, set [layout] across. "
                "A companion table is named NAME.references.csv and so on."
            )
        raise UnreadableError(message, row, missing[0])


def _register_kind(names_as: dict[str, set[str]]) -> str | None:
    """A register or a links table is known by its cmc_id, whatever the file is called."""
    if "cmc_id" not in names_as["cmcs"] or {"lab", "value"} <= names_as["results"]:
        return None
    return "links" if names_as["cmcs"].isdisjoint({"claim", "equation", "lab"}) else "cmcs"


def from_frame(frame: pl.DataFrame, kind: str, manifest: Manifest, remarks: SheetRemarks) -> RawTable:
    if kind == "results":
        kind = (
            _register_kind({k: known_names(frame.columns, k, manifest.columns) for k in ("cmcs", "results")})
            or kind
        )
    headings, found = settle(
        [mapped_heading(text, kind, manifest.columns) for text in frame.columns], kind, manifest.columns
    )
    remarks += [(None, remark) for remark in found]
    _require({heading.name for heading in headings if heading.name}, frame.columns, kind, manifest, None)
    frame = frame.rename(dict(zip(frame.columns, column_names(tuple(headings)), strict=True)))
    frame = frame.with_columns(source_row=pl.int_range(1, pl.len() + 1, dtype=pl.Int32))
    return RawTable(
        kind, tuple(headings), frame, manifest.layout.decimal or ".", manifest.layout.day_first, False
    )


def arrange(
    document: Document, kind: str, suffix: str, manifest: Manifest, remarks: SheetRemarks
) -> list[RawTable]:
    if document.frame is not None:
        return [from_frame(document.frame, kind, manifest, remarks)]
    blocks: list[Block] = []
    skipped = skipped_sheets(document.sheets, manifest, remarks)
    for sheet in document.sheets:
        own: list[Remark] = []
        try:
            if sheet.name in skipped:
                raise NotInputError("The manifest skips it.")
            optional = len(document.sheets) > 1 or suffix == ".txt"
            found = _blocks(sheet, kind, manifest, optional, own)
            for block in found:
                block.sheet = sheet.name
            blocks += found
        except NotInputError as reason:
            if sheet.name is None:
                raise
            numbers = sheet.name not in skipped and _count_numbers(sheet) > 3
            own = [Remark("warning" if numbers else "note", f"This sheet is not read. {reason}")]
        except UnreadableError as error:
            own.append(Remark("error", str(error), error.row, error.column))
        remarks += [(sheet.name, remark) for remark in own]
    apply_sheet_names(blocks, manifest, remarks)
    usable = []
    for block in blocks:
        try:
            _require(
                block.names,
                [heading.text for heading in block.headings],
                block.kind,
                manifest,
                block.header_row,
            )
            usable.append(block)
        except UnreadableError as error:
            remarks.append((block.sheet, Remark("error", str(error), error.row, error.column)))
    if not blocks and not any(remark.severity == "error" for _, remark in remarks):
        raise UnreadableError(
            "No sheet holds a table with the columns lab, value and u. "
            "Add them, or a manifest that maps them."
        )
    remarks += [(block.sheet, remark) for block in usable for remark in _bare_beside_percent(block)]
    decimal = manifest.layout.decimal or decimal_mark(usable, document.decimal, remarks)
    day_first = document.day_first if manifest.layout.day_first is None else manifest.layout.day_first
    return [_raw_table(block, decimal, day_first) for block in usable]


def _bare_beside_percent(block: Block) -> list[Remark]:
    """A percent format multiplies by 100, which an uncertainty without that format may need too."""
    values = block.column("value") if "value" in block.names else []
    if "u_unit" in block.names or not any(cell.endswith("e0 %") for cell in values):
        return []
    message = (
        "The values have a percent format and this has none: it is read in % as it stands. Format it alike."
    )
    return [
        Remark("warning", message, block.header_row, heading.text)
        for heading in block.headings
        if heading.name in vocabulary.UNCERTAINTIES
        and not heading.unit
        and any(cell[-1:].isdigit() for cell in block.column(heading.name))
    ]


def _count_numbers(sheet: Sheet) -> int:
    return sum(looks_numeric(cell) for _, cells in sheet.rows[:200] for cell in cells if cell)


def _nmi_is_a_lab(rows: list[Row]) -> bool:
    """NMI heads many a column of labs, but over measured values it is Australia's institute."""
    header = rows[0][1]
    if "NMI" not in header[1:]:
        return False
    index = header.index("NMI", 1)
    below = [cells[index] for _, cells in rows[1:] if index < len(cells)]
    return 2 * sum(looks_numeric(cell) and not cell.isdigit() for cell in below) >= len(below) > 0


def _blocks(
    sheet: Sheet, kind: str, manifest: Manifest, optional: bool, remarks: list[Remark]
) -> list[Block]:
    rows = [row for row in sheet.rows if any(row[1])]
    if not rows:
        raise UnreadableError("The table is empty. Fill it in, or remove it.")
    name = (sheet.name or "").strip().lower()
    named = next((each for each in COMPANIONS if name in (each, each.removesuffix("s"))), None)
    kind = sheet.kind or (named if kind in ("results", "cmcs") else None) or kind
    at, names = find_header(rows, kind, manifest)
    if kind == "results" and not sheet.kind:
        register = find_header(rows, "cmcs", manifest)
        if register_kind := _register_kind({"cmcs": register[1], "results": names}):
            kind, at = register_kind, register[0]
        elif manifest.layout.across or not {"lab", "value"} <= names:
            trial: list[Remark] = []
            if (manifest.layout.across or "lab" not in names or _nmi_is_a_lab(rows[at:])) and (
                blocks := wide_blocks(rows, manifest, sheet.delimited, trial)
            ):
                remarks += trial
                return blocks
            asked_for = manifest.layout.sheets is not None and _count_numbers(sheet) > 0
            measures = names & {"value", *_UNCERTAINTY_FORMS}
            if (
                optional
                and not asked_for
                and (len(names) < 2 or not measures)
                and not (sheet.delimited and _count_numbers(sheet) > 3)
            ):
                raise NotInputError("It holds no table of results.")
    block = long_block(rows, at, kind, manifest, sheet.delimited, remarks)
    if not block.rows and kind == "results" and not lacking(block.names, kind, manifest):
        if optional and sheet.name:
            raise NotInputError("It has a header and no results.")
        raise UnreadableError(
            "There are no results under the header. Add them, or remove the file.", block.header_row
        )
    return [block]


def _raw_table(block: Block, decimal: str | None, day_first: bool | None) -> RawTable:
    headings = tuple(block.headings)
    columns = {}
    for index, name in enumerate(column_names(headings)):
        as_text = beyond_doubt if name in (*vocabulary.NUMBERS, "point", "condition") else str
        columns[name] = pl.Series([as_text(cells[index]) or None for _, cells in block.rows], dtype=pl.String)
    lines = [line for line, _ in block.rows]
    frame = pl.DataFrame(columns).with_columns(
        source_row=pl.Series(lines, dtype=pl.Int32),
        damage=pl.Series([block.damage.get(line) for line in lines], dtype=pl.String),
    )
    return RawTable(block.kind, headings, frame, decimal, day_first, True, block.sheet, block.header_row)
