"""What the names of a workbook's sheets mean: each may be a lab's, or an artefact's."""

from collections.abc import Sequence

from kcstats.config.sections import KeyColumn
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.extracts import Extract
from kcstats.ingest.readers.cells import Remark


def role_of_sheets(results: list[Extract], given: set[str], remarks: list[Remark]) -> KeyColumn | None:
    """The column that the sheets' names give, if the tables of results show one."""
    if len({extract.sheet for extract in results}) < 2:
        return None
    if any("lab" not in extract.names | given for extract in results):
        return "lab"
    if any("artefact" in extract.names | given for extract in results):
        return None
    if _recur(results, ("comparison", "condition", "lab")):
        return "artefact"
    has_several_labs = any(len(set(extract.cells("lab"))) > 1 for extract in results)
    if has_several_labs and _recur(results, ("comparison", "condition", "point")):
        message = (
            "The sheets hold different labs, and are read as one table. "
            'If each is an artefact of its own, set sheets = "artefact" under [layout] in the manifest.'
        )
        remarks.append(Remark("warning", message))
    return None


def _recur(extracts: list[Extract], names: Sequence[str]) -> bool:
    """Whether two sheets have a row with the same cells in these columns."""
    seen_in: dict[tuple[str, ...], str | None] = {}
    for extract in extracts:
        columns = [texts_of(extract.cells(name)) for name in names if name in extract.names]
        for key in zip(*columns, strict=True) if columns else [()]:
            if seen_in.setdefault(tuple(cell.casefold() for cell in key), extract.sheet) != extract.sheet:
                return True
    return False
