"""What the names of a workbook's sheets mean."""

from collections.abc import Sequence

from kcstats.config.manifest import Manifest
from kcstats.ingest.layout.body import Block
from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.readers.cells import Remark, Sheet, SheetRemarks


def skipped_sheets(sheets: Sequence[Sheet], manifest: Manifest, remarks: SheetRemarks) -> set[str]:
    names = {sheet.name.strip().casefold(): sheet.name for sheet in sheets if sheet.name}
    asked = {name.strip().casefold(): name for name in manifest.layout.skip_sheets}
    for key, name in asked.items():
        if names and key not in names:
            message = f"The manifest skips the sheet '{name}', and there is none. Check the name."
            remarks.append((None, Remark("warning", message)))
    return {name for key, name in names.items() if key in asked}


def apply_sheet_names(blocks: list[Block], manifest: Manifest, remarks: SheetRemarks) -> None:
    """A sheet per lab or per meter: its name is then that column."""
    results = [block for block in blocks if block.kind == "results" and block.sheet is not None]
    role = manifest.layout.sheets or _role_shown(results, manifest, remarks)
    for block in results:
        if role and block.sheet and role not in block.names:
            block.add_constant(Heading("the sheet's name", role), block.sheet.strip())
            if manifest.layout.sheets is None:
                message = (
                    f"The sheet's name is taken as its {role}. "
                    "If it is not, set [layout] sheets or skip_sheets in the manifest."
                )
                remarks.append((block.sheet, Remark("note", message)))
    for block in blocks:
        if role == "lab" and block.kind == "pilot" and block.sheet:
            message = (
                "This is read as the pilot's repeated calibrations. If it is a lab's results, rename it."
            )
            remarks.append((block.sheet, Remark("warning", message)))


def _role_shown(blocks: list[Block], manifest: Manifest, remarks: SheetRemarks) -> str | None:
    if len({block.sheet for block in blocks}) < 2:
        return None
    constants = constant_names(manifest)
    if any("lab" not in block.names | constants for block in blocks):
        return "lab"
    if any("artefact" in block.names | constants for block in blocks):
        return None
    if _recur(blocks, ("comparison", "condition", "lab")):
        return "artefact"
    several_labs = any(len(set(block.column("lab"))) > 1 for block in blocks if "lab" in block.names)
    if several_labs and _recur(blocks, ("comparison", "condition", "point")):
        message = (
            "The sheets hold different labs, and are read as one table. "
            'If each is an artefact of its own, set sheets = "artefact" under [layout] in the manifest.'
        )
        remarks.append((None, Remark("warning", message)))
    return None


def _recur(blocks: list[Block], names: Sequence[str]) -> bool:
    """Whether two sheets have a row with the same cells in these columns."""
    seen_in: dict[tuple[str, ...], str | None] = {}
    for block in blocks:
        columns = [block.column(name) for name in names if name in block.names]
        for key in zip(*columns, strict=True) if columns else [()]:
            if seen_in.setdefault(tuple(cell.casefold() for cell in key), block.sheet) != block.sheet:
                return True
    return False
