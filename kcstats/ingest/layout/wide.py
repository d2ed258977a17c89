"""The wide layout: set points down, and labs or conditions across."""

import re
from collections.abc import Sequence
from dataclasses import replace

from kcstats.config.manifest import Manifest
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.body import (
    HEADER_WITHIN,
    Block,
    Columns,
    data_rows,
    is_unit_row,
    padded,
    skip_title,
)
from kcstats.ingest.layout.headings import IGNORE, Heading, mapped_heading, own_unit, read_heading, settle
from kcstats.ingest.readers.cells import Remark, Row, UnreadableError
from kcstats.quantities.numbers import is_missing, looks_numeric

_KEYS = (*vocabulary.KEYS, "lab", "entry")
_SHARED: tuple[str, ...] = (
    *_KEYS,
    "unit",
    "u_unit",
    "u_ts",
    "k",
    "date",
    "quantity",
    "analyte",
    "nominal",
    "nominal_unit",
)
_SHARED += ("x_ref", "u_ref")
_VALUE_WORD = re.compile(
    r"(?i)^(?:value|result|x)[\s_.:-]+(?=\S)|[\s_.:-]+(?:value|result|x|\((?:value|x)\))$"
)

Labels = tuple[str, ...]


def wide_blocks(
    rows: list[Row], manifest: Manifest, delimited: bool, remarks: list[Remark]
) -> list[Block] | None:
    """A block for each group of columns; None if no manifest asks for this layout and the headers do
    not show it.
    """
    layout = manifest.layout
    across = layout.across or ["lab"]
    start = _header_start(rows, len(across), manifest)
    if start is None or len(rows) <= start + len(across):
        return None
    width = max(len(cells) for _, cells in rows[start : start + len(across) + 1])
    header = [(line, padded(cells, width)) for line, cells in rows[start : start + len(across) + 1]]
    has_measure_row = _is_measure_row(header[-1][1], manifest)
    header = header if has_measure_row else header[:-1]
    body = rows[start + len(header) :]
    if body and is_unit_row(body[0][1]) and not manifest.columns:
        pairs = zip(header[-1][1], padded(body.pop(0)[1], width), strict=True)
        header[-1] = (
            header[-1][0],
            [f"{text} [{unit.strip('[()]')}]" if unit else text for text, unit in pairs],
        )
    filled = [
        index for index in range(width) if any(index < len(cells) and cells[index] for _, cells in body)
    ]
    shared = _shared_columns(header, filled, across, manifest, has_measure_row)
    ignored = {
        index for index in filled if any(manifest.columns.get(cells[index]) == IGNORE for _, cells in header)
    }
    spread = [index for index in filled if index not in shared and index not in ignored]
    groups = _groups(header, spread, shared, manifest, has_measure_row)
    for labels, group in list(groups.items()):
        has_numbers = any(
            index < len(cells) and looks_numeric(cells[index]) for index in group for _, cells in body
        )
        if len(group) == 1 and (not has_numbers or vocabulary.SUMMARY.fullmatch(labels[-1])):
            del groups[labels]
            remarks.append(
                Remark("note", "The column holds no results and is not read.", header[0][0], labels[-1])
            )
    if not layout.across and not _shows_labs(groups, shared, manifest):
        return None
    if not groups:
        raise UnreadableError(
            "No column of numbers stands under the header. Check [layout] in the manifest.", header[0][0]
        )

    skip_title(rows[:start], remarks)
    numeric = [index for group in groups.values() for index in group]
    needed = max(*numeric, *shared) + 1 if delimited else 0
    keys = [index for index, heading in shared.items() if heading.name in _KEYS]
    above = rows[start : len(rows) - len(body)]
    data, damage = data_rows(body, above, Columns(keys, numeric, width, needed), remarks)
    if not (layout.across or layout.down):
        remarks += _doubtful_points(shared, data, manifest)
    blocks = []
    for labels, group in groups.items():
        columns = shared | group
        if not all(labels):
            message = (
                f"Column {min(group) + 1} lacks its {across[labels.index('')]}. "
                f'Label it, or map it to "{IGNORE}" in [columns].'
            )
            raise UnreadableError(message, header[0][0], " ".join(labels).strip() or None)
        headings, found = settle(list(columns.values()), "results", manifest.columns)
        remarks += [replace(remark, row=header[0][0]) for remark in found]
        cells = [(line, [row[index] for index in columns]) for line, row in data]
        block = Block("results", headings, cells, header[0][0], damage=damage)
        summaries = [h.text for h in headings if h.name == "value" and vocabulary.SUMMARY.fullmatch(h.text)]
        labels = (*labels[:-1], summaries[0]) if summaries else labels  # x_ref is no value of a lab "ref"
        for name, label in zip(across, labels, strict=True):
            block.add_constant(Heading("the header", name), label)
        blocks.append(block)
    return blocks


def _heading(text: str, manifest: Manifest) -> Heading:
    return mapped_heading(text, "results", manifest.columns)


def _is_measure_row(cells: list[str], manifest: Manifest) -> bool:
    values = sum(_heading(cell, manifest).name == "value" for cell in cells)
    return values > 1 and not any(map(looks_numeric, cells))


def _header_start(rows: Sequence[Row], depth: int, manifest: Manifest) -> int | None:
    """The first row that is no title: it spans the table, and no further header follows its `depth` rows."""
    if stated := manifest.layout.header_row:
        return next((index for index, (line, _) in enumerate(rows) if line >= stated), None)
    reach = [max(index for index, cell in enumerate(cells) if cell) + 1 for _, cells in rows[:HEADER_WITHIN]]
    widest = max(
        (extent for extent, (_, cells) in zip(reach, rows, strict=False) if any(map(looks_numeric, cells))),
        default=0,
    )
    for index, (_, cells) in enumerate(rows[: len(reach) - depth]):
        filled, below = [cell for cell in cells if cell], rows[index + depth][1]
        is_data = any(map(looks_numeric, below)) or sum(not is_missing(cell) for cell in below) < 2
        if len(filled) > bool(cells[0]) and not filled[0].endswith(":"):
            if _is_measure_row(below, manifest):
                return index
            if 2 * max(reach[index : index + depth]) > widest and (is_data or is_unit_row(below)):
                return index
    return None


def _doubtful_points(shared: dict[int, Heading], data: list[Row], manifest: Manifest) -> list[Remark]:
    """Labs down the side, under a heading that we do not know, would pass for points."""
    message = (
        "This column is read as the points, and the other headings as the labs. "
        'If it holds the labs, set across = ["point"] under [layout] in the manifest.'
    )
    return [
        Remark("warning", message, data[0][0], heading.text)
        for index, heading in shared.items()
        if heading.name == "point"
        and _heading(heading.text, manifest).name != "point"
        and any(cells[index][:1].isalpha() for _, cells in data)
    ]


def _shared_columns(
    header: list[Row], filled: list[int], across: Sequence[str], manifest: Manifest, has_measure_row: bool
) -> dict[int, Heading]:
    """The columns that hold for every group: the keys down the side, and such as one u_ts for all."""
    texts = {index: next((cells[index] for _, cells in header if cells[index]), "") for index in filled}
    headings = {index: _heading(text, manifest) for index, text in texts.items()}
    names = [heading.name for heading in headings.values()]
    shared = {
        index: heading
        for index, heading in headings.items()
        if heading.name in _SHARED
        and heading.name not in across
        and names.count(heading.name) == 1
        and not (has_measure_row and index > 0 and header[0][1][index] == "" and heading.name not in _KEYS)
    }
    down = manifest.layout.down
    if not down and not any(heading.name in _KEYS for heading in shared.values()):
        down = ["lab" if "point" in across else "point"]
    for index, name in zip(filled, down, strict=False):
        shared[index] = mapped_heading(text := texts[index] or f"column {index + 1}", "results", {text: name})
    return shared


def _groups(
    header: list[Row],
    spread: list[int],
    shared: dict[int, Heading],
    manifest: Manifest,
    has_measure_row: bool,
) -> dict[Labels, dict[int, Heading]]:
    upper, last = [cells for _, cells in header[:-1]], header[-1][1]
    tagged: dict[int, tuple[Labels, Heading]]
    if has_measure_row:
        tagged = {index: ((), _heading(last[index], manifest)) for index in spread}
    else:
        tagged = _tagged({index: last[index] for index in spread}, manifest)
    groups: dict[Labels, dict[int, Heading]] = {}
    current = [""] * len(upper)
    for index in range(len(last)):
        for level, cells in enumerate(upper):  # a merged label stands over its first column only
            if cells[index] and index not in shared:
                current[level:] = [cells[index]] + [""] * (len(upper) - level - 1)
        if index in tagged:
            tag, heading = tagged[index]
            labels = (*current, *tag)
            group = groups.setdefault(labels, {})
            if heading.name == "value" and any(other.name == "value" for other in group.values()):
                raise UnreadableError(
                    "Two columns have the same labels. Tell them apart.", header[0][0], " ".join(labels)
                )
            group[index] = replace(heading, text=" ".join([*current, last[index]]).strip())
    return groups


def _tagged(texts: dict[int, str], manifest: Manifest) -> dict[int, tuple[Labels, Heading]]:
    """Split headings such as PTB, u(PTB), PTB_value and PTB U (k=2) into the label and the column's
    meaning.
    """
    known = {index: _heading(text, manifest) for index, text in texts.items()}
    tagged: dict[int, tuple[Labels, Heading]] = {}
    for index, text in texts.items():
        label, unit = own_unit(text)
        inside = re.fullmatch(r"(?i)(?:value|result|x)\s*\((.+)\)", label)
        if inside or (known[index].name is None and _VALUE_WORD.search(label)):
            tagged[index] = (
                (inside[1] if inside else _VALUE_WORD.sub("", label),),
                Heading(text, "value", unit),
            )
    tags = {tag for (tag,), _ in tagged.values()}
    for index in sorted(
        texts.keys() - tagged.keys(), key=lambda index: (len(own_unit(texts[index])[0]), index)
    ):
        text = texts[index]
        for tag in sorted((tag for tag in tags if tag and tag in text), key=len, reverse=True):
            rest = re.sub(
                rf"[(\[]\s*{re.escape(tag)}\s*[)\]]|(?<![^\W_]){re.escape(tag)}(?![^\W_])", " ", text, count=1
            )
            if (
                rest != text
                and (
                    heading := read_heading(re.sub(r"^\((\w+)\)", r"\1", rest.strip(" _.:-")), "results")
                ).name
            ):
                tagged[index] = (tag,), heading
                break
        else:
            is_label = known[index].name in (None, "value") or vocabulary.SUMMARY.fullmatch(text) or not text
            if is_label or (text.isupper() and known[index].name not in ("expanded_u", "k", "dof")):
                label, unit = own_unit(text)
                tags.add(label)
                tagged[index] = (label,), Heading(text, "value", unit)
    previous: Labels = ("",)
    for index in texts:  # a bare `u` belongs to the label on its left
        previous = tagged.setdefault(index, (previous, known[index]))[0]
    return tagged


def _shows_labs(
    groups: dict[Labels, dict[int, Heading]], shared: dict[int, Heading], manifest: Manifest
) -> bool:
    if len(groups) < 2 or manifest.layout.sheets == "lab" or "lab" in manifest.constants:
        return False
    names = [{heading.name for heading in group.values()} for group in groups.values()]
    if sum("value" in group and not group.isdisjoint(vocabulary.UNCERTAINTIES) for group in names) > 1:
        return True
    keyed = any(
        read_heading(heading.text, "results").name in _KEYS or heading.text in manifest.columns
        for heading in shared.values()
    )
    valued = any(_heading(labels[-1], manifest).name == "value" for labels in groups)
    return keyed and not valued and all("value" in group for group in names)
