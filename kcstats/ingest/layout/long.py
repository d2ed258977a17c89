"""The usual layout: a header, and a row per result."""

import re
from collections.abc import Mapping, Sequence

from kcstats.config.manifest import Manifest
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.body import HEADER_WITHIN, Block, Columns, data_rows, padded, skip_title
from kcstats.ingest.layout.headings import Heading, mapped_heading, settle
from kcstats.ingest.readers.cells import Remark, Row
from kcstats.quantities.numbers import is_missing, looks_numeric

_LETTER = re.compile(r"[^\W\d]")


def known_names(cells: Sequence[str], kind: str, mapping: Mapping[str, str]) -> set[str]:
    worded = (cell for cell in cells if _LETTER.search(cell) or cell in mapping)
    return {name for cell in worded if (name := mapped_heading(cell, kind, mapping).name)}


def find_header(rows: Sequence[Row], kind: str, manifest: Manifest) -> tuple[int, set[str]]:
    """The first of the rows that name the most columns."""
    stated = [
        i for i, (line, _) in enumerate(rows) if line == manifest.layout.header_row and kind == "results"
    ]
    candidates = [
        (index, known_names(rows[index][1], kind, manifest.columns))
        for index in stated or range(min(len(rows), HEADER_WITHIN))
    ]
    return max(candidates, key=lambda candidate: len(candidate[1]))


def long_block(
    rows: list[Row], at: int, kind: str, manifest: Manifest, delimited: bool, remarks: list[Remark]
) -> Block:
    line, texts = rows[at]
    skip_title(rows[:at], remarks)
    header = [rows[at]]
    if not delimited:
        texts = padded(texts, max(len(cells) for _, cells in rows))
    headings = [mapped_heading(text, kind, manifest.columns) for text in texts]
    if at + 1 < len(rows) and (second := _second_header_row(rows[at + 1][1], headings)):
        header.append(rows[at + 1])
        headings = [
            _with_unit(heading, below, kind, manifest)
            for heading, below in zip(headings, second, strict=True)
        ]
    headings, found = settle(headings, kind, manifest.columns)
    remarks += [Remark(remark.severity, remark.message, line, remark.column) for remark in found]
    numeric = [index for index, heading in enumerate(headings) if heading.name in vocabulary.NUMBERS]
    used = max((index + 1 for index, heading in enumerate(headings) if heading.name), default=0)
    keys = [index for index, heading in enumerate(headings) if heading.name in (*vocabulary.KEYS, "lab")]
    body = rows[at + len(header) :]
    # People leave trailing comments off; but a last row that is shorter than all others is cut.
    data, damage = data_rows(
        body, header, Columns(keys, numeric, len(headings), used if delimited else 0), remarks
    )
    lengths = {number: len(cells) for number, cells in body}
    if delimited and len(data) > 1 and lengths[data[-1][0]] < min(lengths[number] for number, _ in data[:-1]):
        titled = max(index + 1 for index, text in enumerate(texts) if text)
        if lengths[data[-1][0]] < titled:
            damage.setdefault(
                data[-1][0], "The last row is shorter than the others: it may be cut off. Complete it."
            )
    for index, heading in enumerate(headings):
        if not heading.text and index >= used and delimited:
            # A cell under a trailing separator is what a decimal comma leaves behind.
            for number, cells in data:
                if cells[index].isdigit():
                    damage.setdefault(
                        number, f"'{cells[index]}' stands under no heading. Name that column, or remove it."
                    )
    keep = [
        index
        for index, heading in enumerate(headings)
        if heading.text or any(cells[index] for _, cells in data)
    ]
    headings = [headings[index] if headings[index].text else Heading(f"column {index + 1}") for index in keep]
    if len(keep) < len(texts):
        data = [(number, [cells[index] for index in keep]) for number, cells in data]
    return Block(kind, headings, data, line, damage=damage)


def _second_header_row(cells: list[str], headings: list[Heading]) -> list[str] | None:
    """A row of units has nothing under the labs, and no numbers."""
    below = [
        "" if cell == heading.text else cell
        for cell, heading in zip(padded(cells, len(headings)), headings, strict=True)
    ]
    under = [
        (heading.name, cell) for heading, cell in zip(headings, below, strict=True) if not is_missing(cell)
    ]
    named = any(
        name in ("lab", "cmc_id") and cell.lower().rstrip(":") not in ("unit", "units")
        for name, cell in under
    )
    if named or any(looks_numeric(cell) and "^" not in cell and "⁻" not in cell for _, cell in under):
        return None
    return below if any(name in vocabulary.NUMBERS for name, _ in under) else None


def _with_unit(heading: Heading, below: str, kind: str, manifest: Manifest) -> Heading:
    if is_missing(below) or heading.name not in (*vocabulary.NUMBERS, "point"):
        return heading
    text = f"{heading.text} {below if below[0] in '([/' or ('k' in below and '=' in below) else f'[{below}]'}"
    mapping = {text: manifest.columns[heading.text]} if heading.text in manifest.columns else {}
    return mapped_heading(text, kind, mapping)
