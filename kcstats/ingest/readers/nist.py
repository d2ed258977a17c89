"""The files of the NIST Consensus Builder and the NIST Decision Tree."""

from collections.abc import Mapping, Sequence
from typing import Any

from kcstats.ingest.readers.cells import Cell, Document, Remark, Row, Sheet, UnreadableError, cell_of

_HEADER = ["lab", "value", "u", "dof", "included"]


def _in_parallel(lists: Mapping[str, Sequence[Cell]], lines: dict[str, int]) -> list[tuple[Cell, ...]]:
    """Rows from parallel lists, the first three of which are needed."""
    size = len(next(iter(lists.values())))
    for position, (key, cells) in enumerate(lists.items()):
        if len(cells) != size and (position < 3 or any(cell != "" for cell in cells)):
            message = f"`{key}` has {len(cells)} entries for {size} labs. Give each lab one."
            raise UnreadableError(message, lines.get(key), key)
    return list(zip(*(cells if len(cells) == size else [""] * size for cells in lists.values()), strict=True))


def read_consensus_builder(text: str) -> Document:
    """An .ncb file. A leading minus on a label excludes that lab."""
    fields, lines = {}, {}
    for number, line in enumerate(text.splitlines(), 1):
        key, _, value = line.partition("=")
        fields[key.strip()], lines[key.strip()] = value.strip(), number
    lists = {
        key: [cell.strip() for cell in fields[key].rstrip(",").split(",")] if fields.get(key) else []
        for key in ("lablabels", "mean", "se", "df")
    }
    if not lists["mean"]:
        raise UnreadableError(
            "There is no `mean=` line with values. Save the file from the Consensus Builder again."
        )
    remarks = []
    if not lists["lablabels"]:
        lists["lablabels"] = [f"Lab {number}" for number in range(1, len(lists["mean"]) + 1)]
        remarks.append(Remark("warning", "The labs have no labels and were numbered. Fill in `lablabels=`."))
    labels = lists["lablabels"]
    lists["lablabels"] = [label.removeprefix("-").strip() for label in labels]
    rows: list[Row] = [
        (lines["mean"], [*cells, cell_of(not label.startswith("-")), fields.get("units", "")])
        for label, cells in zip(labels, _in_parallel(lists, lines), strict=True)
    ]
    sheet = Sheet([(1, [*_HEADER, "unit"]), *rows], kind="results")
    return Document("NIST Consensus Builder file", [sheet], remarks=remarks)


def read_decision_tree(data: Any) -> Document | None:
    """The Decision Tree's JSON; None for any other."""
    if not isinstance(data, dict) or not {"laboratory", "measured_values"} & data.keys():
        return None
    uncertainties = (
        "std_unc" if "std_unc" in data and "standard_uncertainties" not in data else "standard_uncertainties"
    )
    lists = {}
    for key in ("laboratory", "measured_values", uncertainties, "dof", "exclude"):
        values = data.get(key)
        if not isinstance(values, list):  # R writes a list of one as its only element
            values = [] if values is None else [values]
        lists[key] = [cell_of(value) for value in values]
    rows: list[Row] = list(enumerate(_in_parallel(lists, {}), 1))
    sheet = Sheet([(0, [*_HEADER[:4], "exclude"]), *rows], kind="results")
    return Document("NIST Decision Tree JSON (rows count the labs)", [sheet])
