"""Read the files of the NIST Consensus Builder and the NIST Decision Tree."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

from kcstats.ingest.readers.cells import Cell, Document, Remark, Row, Sheet, UnreadableError, cell_of
from kcstats.messages.files import NistFiles

_HEADER = ["lab", "value", "u", "dof"]
_REQUIRED_LISTS = 3  # the labs, their values and their uncertainties


def read_consensus_builder(text: str) -> Document:
    """Return the results of an .ncb file. A minus at the start of a label excludes that lab."""
    fields: dict[str, str] = {}
    lines: dict[str, int] = {}
    for number, line in enumerate(text.splitlines(), 1):
        key, _, value = line.partition("=")
        fields[key.strip()] = value.strip()
        lines[key.strip()] = number
    lists = {key: _entries(fields.get(key, "")) for key in ("lablabels", "mean", "se", "df")}
    if not lists["mean"]:
        raise UnreadableError(NistFiles.NO_VALUES())
    remarks = []
    if not lists["lablabels"]:
        lists["lablabels"] = [f"Lab {number}" for number in range(1, len(lists["mean"]) + 1)]
        remarks.append(Remark(NistFiles.NO_LABELS()))
    rows: list[Row] = [(1, [*_HEADER, "included", "unit"])]
    for label, *numbers in _side_by_side(lists, lines):
        lab = label.removeprefix("-").strip()
        included = cell_of(not label.startswith("-"))
        rows.append((lines["mean"], [lab, *numbers, included, fields.get("units", "")]))
    return Document("NIST Consensus Builder file", [Sheet(rows, kind="results")], remarks=remarks)


def is_decision_tree(data: Any) -> bool:
    """Return whether the data of a JSON file are those of the Decision Tree."""
    return isinstance(data, dict) and ("laboratory" in data or "measured_values" in data)


def read_decision_tree(data: dict[str, Any]) -> Document:
    """Return the results in the JSON of the Decision Tree."""
    key_of_u = "standard_uncertainties"
    if key_of_u not in data and "std_unc" in data:
        key_of_u = "std_unc"
    lists = {}
    for key in ("laboratory", "measured_values", key_of_u, "dof", "exclude"):
        values = data.get(key)
        if not isinstance(values, list):  # R writes a list with one element as that element.
            values = [] if values is None else [values]
        lists[key] = [cell_of(value) for value in values]
    rows: list[Row] = [(0, [*_HEADER, "exclude"]), *enumerate(_side_by_side(lists, {}), 1)]
    return Document("NIST Decision Tree JSON (rows count the labs)", [Sheet(rows, kind="results")])


def _entries(text: str) -> list[str]:
    """Return the entries of a list with commas."""
    if not text:
        return []
    return [entry.strip() for entry in text.rstrip(",").split(",")]


def _side_by_side(lists: Mapping[str, Sequence[Cell]], lines: dict[str, int]) -> list[tuple[Any, ...]]:
    """Return a row for each lab from parallel lists, of which the first holds the labs."""
    count = len(next(iter(lists.values())))
    for position, (key, cells) in enumerate(lists.items()):
        is_used = position < _REQUIRED_LISTS or any(cell != "" for cell in cells)
        if is_used and len(cells) != count:
            message = NistFiles.LIST_LENGTH(key=key, entries=len(cells), count=count)
            raise UnreadableError(message, lines.get(key), key)
    return list(zip_longest(*lists.values(), fillvalue=""))[:count]
