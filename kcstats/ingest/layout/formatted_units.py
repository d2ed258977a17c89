"""A unit that stands in a number format is easily missing from a cell that was typed or pasted later."""

from collections.abc import Sequence

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import Extract
from kcstats.ingest.readers.cells import Cell, FormattedNumber, Remark, text_of


def missing_formats(extract: Extract) -> list[Remark]:
    """Warnings of bare numbers among those whose format has a unit, or beside values in a percent format."""
    remarks = []
    values_in_percent = "%" in _units(extract.cells("value"))
    for column in extract.columns:
        heading, is_uncertainty = column.heading, column.heading.name in vocabulary.UNCERTAINTIES
        if heading.name not in vocabulary.NUMBERS or (is_uncertainty and "u_unit" in extract.names):
            continue
        own = _units(column.cells) - {heading.unit}
        if not (own or (is_uncertainty and values_in_percent and not heading.unit)):
            continue
        bare = [
            (line, cell) for line, cell in zip(extract.lines, column.cells, strict=True) if _is_bare(cell)
        ]
        if own:
            message = f"lacks the {min(own)} that the format gives others in this column. Format it alike."
            remarks += [
                Remark("warning", f"'{text_of(cell)}' {message}", line, heading.text) for line, cell in bare
            ]
        elif bare:  # a percent format multiplies by 100, which the uncertainty may need too
            message = (
                "The values have a percent format and this has none: it is read in % as it stands. "
                "Format it alike."
            )
            remarks.append(Remark("warning", message, extract.header_row, heading.text))
    return remarks


def _units(cells: Sequence[Cell]) -> set[str]:
    if FormattedNumber not in set(map(type, cells)):
        return set()
    return {cell.unit for cell in cells if isinstance(cell, FormattedNumber) and cell.unit}


def _is_bare(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and cell[-1:].isdigit())
