"""Read a wide header: set points run down, and labs or conditions across.

Its rows are, from the top: one for each name in `across`; perhaps a row of measures, such as `value, u`;
perhaps a row of units. Without a row of measures, the last row of labels carries them, as in `u(PTB)`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kcstats.config.manifest import Layout
from kcstats.ingest.columns.summaries import is_summary
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import Area, texts_of
from kcstats.ingest.layout.header import ColumnGroup, ColumnMap, Header, split_at_header
from kcstats.ingest.layout.headings import IGNORE, Heading, bare_unit, mapped_heading, own_unit, read_heading
from kcstats.ingest.layout.rivals import settle
from kcstats.ingest.readers.cells import Remark, Row, UnreadableError, filled_places, is_number
from kcstats.quantities import units

ROW_KEYS = (*vocabulary.KEYS, "lab", "entry")
_SHARED = (
    *ROW_KEYS,
    *("unit", "u_unit", "u_ts", "k", "date", "quantity", "analyte", "nominal", "nominal_unit"),
    *("x_ref", "u_ref", "abscissa", "u_abscissa", "replicate"),
)
_VALUE_WORD = re.compile(
    r"(?i)^(?:value|result|x)[\s_.:-]+(?=\S)|[\s_.:-]+(?:value|result|x|\((?:value|x)\))$"
)

_Across = tuple[str, ...]


@dataclass(frozen=True)
class _Tagged:
    labels: _Across
    heading: Heading


def is_unit_row(texts: Sequence[str]) -> bool:
    """Whether a row holds units alone, one of them beyond doubt."""
    bare = [bare_unit(text) for text in texts if text]
    return any(map(units.is_unmistakable, bare)) and all(map(units.is_unit, bare))


def read_wide_header(area: Area, layout: Layout) -> Header:
    """A group of columns for each combination of the labels that stand across."""
    above, rows, body = split_at_header(area, layout)
    if len(rows) < len(layout.across) or not body:
        raise UnreadableError(
            "The header lacks a row for each name in `across`, or has nothing under it. "
            "Check [layout] in the manifest."
        )
    line, width = rows[0][0], max(len(cells) for _, cells in [*rows, body[0]])
    texts = [texts_of(cells, width) for _, cells in rows]
    has_units = len(texts) > len(layout.across) and (
        len(texts) > len(layout.across) + 1 or is_unit_row(texts[-1])
    )
    unit_row = texts.pop() if has_units else [""] * width
    columns = ColumnMap(layout.columns, area.left, [text for row in texts for text in row], "results")
    filled = sorted({place for _, cells in body for place in filled_places(cells[:width])})
    ignored = [place for place in filled if any(columns.target(place, row[place]) == IGNORE for row in texts)]
    used = sorted(set(filled).difference(ignored))
    shared = _shared_columns(texts, used, layout, columns)
    spread = _tag_columns(texts, [place for place in used if place not in shared], shared, layout, columns)
    remarks: list[Remark] = []
    groups = []
    for labels, own in _grouped(spread, line).items():
        if len(own) == 1 and not _holds_results(labels, min(own), body):
            remarks.append(Remark("note", "The column holds no results and is not read.", line, labels[-1]))
            continue
        if not all(labels):
            message = (
                f"Column {columns.letters(min(own))} lacks its {layout.across[labels.index('')]}. "
                f'Label it, or map it to "{IGNORE}" in the manifest\'s [columns].'
            )
            remarks.append(Remark("error", message, line, " ".join(labels).strip() or None))
        headings = {place: _with_unit(heading, unit_row[place]) for place, heading in (shared | own).items()}
        settled, found = settle(list(headings.values()), "results")
        remarks += [replace(remark, row=line) for remark in found]
        named: dict[str, str] = dict(zip(layout.across, labels, strict=True))
        groups.append(ColumnGroup(dict(zip(headings, settled, strict=True)), named))
    if not groups:
        raise UnreadableError(
            "No column of numbers stands under the header. Check [layout] in the manifest.", line
        )
    # A heading names the columns of all groups at once.
    lowest = (next(filter(None, reversed(column)), "") for column in zip(*texts, strict=True))
    keys = [text or f"column {columns.letters(place)}" for place, text in enumerate(lowest)]
    return Header(above, rows, body, groups, keys, remarks)


def _with_unit(heading: Heading, unit: str) -> Heading:
    if not unit or heading.unit or heading.name not in (*vocabulary.NUMBERS, "point"):
        return heading
    return replace(heading, text=f"{heading.text} [{bare_unit(unit)}]", unit=bare_unit(unit))


def _holds_results(labels: _Across, place: int, body: list[Row]) -> bool:
    has_numbers = any(place < len(cells) and is_number(cells[place]) for _, cells in body)
    return has_numbers and not is_summary(labels[-1])


def _shared_columns(
    texts: list[list[str]], used: list[int], layout: Layout, columns: ColumnMap
) -> dict[int, Heading]:
    """The columns that hold for every group: the keys down the side, and such as one u_ts for all."""
    tops = {place: next((row[place] for row in texts if row[place]), "") for place in used}
    headings = {place: columns.heading(place, text) for place, text in tops.items()}
    names = [heading.name for heading in headings.values()]
    has_measure_row = len(texts) > len(layout.across)

    def is_shared(place: int, heading: Heading) -> bool:
        under_a_label = has_measure_row and place > 0 and not texts[0][place] and heading.name not in ROW_KEYS
        # Across the top, a weak word such as RE or "Reference" is as likely the name of a lab.
        is_label = heading.is_weak and (heading.name not in ROW_KEYS or place > used[0] + 1)
        is_single = names.count(heading.name) == 1 and heading.name not in layout.across
        return heading.name in _SHARED and is_single and not (under_a_label or is_label)

    shared = {place: heading for place, heading in headings.items() if is_shared(place, heading)}
    for place, name in zip(used, layout.down, strict=False):
        shared[place] = mapped_heading(tops[place] or f"column {columns.letters(place)}", "results", name)
    return shared


def _tag_columns(
    texts: list[list[str]], spread: list[int], shared: dict[int, Heading], layout: Layout, columns: ColumnMap
) -> dict[int, _Tagged]:
    """Each spread column's labels and meaning."""
    *upper, last = texts
    known = {place: columns.heading(place, last[place]) for place in spread}
    if len(texts) > len(layout.across):
        own = {place: _Tagged((), heading) for place, heading in known.items()}
    else:
        own = _split_labels(known)
    tagged, current = {}, [""] * len(upper)
    for place in range(len(last)):
        for level, row in enumerate(upper):  # a merged label stands over its first column only
            if row[place] and place not in shared:
                current[level:] = [row[place]] + [""] * (len(upper) - level - 1)
        if place in own:
            heading = replace(own[place].heading, text=" ".join([*current, last[place]]).strip())
            tagged[place] = _Tagged((*current, *own[place].labels), heading)
    return tagged


def _grouped(spread: dict[int, _Tagged], line: int) -> dict[_Across, dict[int, Heading]]:
    groups: dict[_Across, dict[int, Heading]] = {}
    for place, column in spread.items():
        group = groups.setdefault(column.labels, {})
        if column.heading.name == "value" and any(other.name == "value" for other in group.values()):
            raise UnreadableError(
                "Two columns have the same labels. Tell them apart.", line, " ".join(column.labels)
            )
        group[place] = column.heading
    return groups


def _split_labels(known: dict[int, Heading]) -> dict[int, _Tagged]:
    """Split headings such as PTB, u(PTB), PTB_value and PTB U (k=2) into a label and a meaning."""
    tagged = {place: found for place, heading in known.items() if (found := _labelled_value(heading))}
    labels = {column.labels[0] for column in tagged.values()}
    # A label is shorter than the headings that mention it, and so is met first.
    for place in sorted(known.keys() - tagged.keys(), key=lambda at: (len(own_unit(known[at].text)[0]), at)):
        heading = known[place]
        if found := _mentioning(heading.text, labels):
            tagged[place] = found
        elif _is_label(heading):
            label, unit = own_unit(heading.text)
            labels.add(label)
            tagged[place] = _Tagged((label,), Heading(heading.text, "value", unit))
    previous: _Across = ("",)
    for place, heading in known.items():  # a bare `u` belongs to the label on its left
        previous = tagged.setdefault(place, _Tagged(previous, heading)).labels
    return tagged


def _labelled_value(heading: Heading) -> _Tagged | None:
    text, unit = own_unit(heading.text)
    if inside := re.fullmatch(r"(?i)(?:value|result|x)\s*\((.+)\)", text):
        label = inside[1]
    elif (heading.name is None or heading.is_weak) and _VALUE_WORD.search(text):
        label = text if is_summary(text) else _VALUE_WORD.sub("", text)
    else:
        return None
    return _Tagged((label,), Heading(heading.text, "value", unit))


def _mentioning(text: str, labels: set[str]) -> _Tagged | None:
    """A heading that is a known one once a label is taken out of it."""
    for label in sorted((label for label in labels if label and label in text), key=len, reverse=True):
        mention = rf"[(\[]\s*{re.escape(label)}\s*[)\]]|(?<![^\W_]){re.escape(label)}(?![^\W_])"
        rest = re.sub(mention, " ", text, count=1)
        heading = read_heading(re.sub(r"^\((\w+)\)", r"\1", rest.strip(" _.:-")), "results")
        if rest != text and heading.name:
            return _Tagged((label,), heading)
    return None


def _is_label(heading: Heading) -> bool:
    """Most headings that look like a column's name are one; but NMI and SE are labs."""
    if heading.name in (None, "value") or is_summary(heading.text):
        return True
    if heading.is_stated or heading.name in ("expanded_u", "k", "dof"):
        return False
    return heading.text.isupper() or (heading.is_weak and heading.name not in vocabulary.UNCERTAINTIES)
