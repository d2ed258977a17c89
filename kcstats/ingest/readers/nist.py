"""The files of the NIST Consensus Builder and the NIST Decision Tree."""

from typing import Any

from kcstats.ingest.layout.headings import read_heading
from kcstats.ingest.readers.cells import Document, Remark, Row, Sheet, UnreadableError, cell_of
from kcstats.quantities.numbers import looks_numeric

_HEADER = ["lab", "value", "u", "dof", "included"]


def _result(label: str, value: str, u: str, dof: str = "") -> list[str]:
    """A leading minus excludes the lab."""
    return [label.removeprefix("-").strip(), value, u, dof, cell_of(not label.startswith("-"))]


def _in_parallel(lists: dict[str, list[str]], lines: dict[str, int]) -> list[tuple[str, ...]]:
    """Rows from parallel lists, the first three of which are needed."""
    size = len(next(iter(lists.values())))
    for position, (key, cells) in enumerate(lists.items()):
        if len(cells) != size and (position < 3 or any(cells)):
            message = f"`{key}` has {len(cells)} entries for {size} labs. Give each lab one."
            raise UnreadableError(message, lines.get(key), key)
    return list(zip(*(cells if len(cells) == size else [""] * size for cells in lists.values()), strict=True))


def read_consensus_builder(text: str) -> Document:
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
    rows = [
        (lines["mean"], [*_result(*cells), fields.get("units", "")]) for cells in _in_parallel(lists, lines)
    ]
    sheet = Sheet([(1, [*_HEADER, "unit"]), *rows], kind="results")
    return Document("NIST Consensus Builder file", [sheet], remarks=remarks)


def as_headerless_table(document: Document, kind: str) -> Document | None:
    """The Consensus Builder's CSV: label, value, u and perhaps degrees of freedom."""
    rows = [row for row in document.sheets[0].rows if any(row[1])]
    if kind != "results" or not rows or not all(len(cells) in (3, 4) for _, cells in rows):
        return None
    first = rows[0][1]
    if (
        not first[0]
        or all(looks_numeric(cells[0]) for _, cells in rows)
        or not all(map(looks_numeric, first[1:3]))
    ):
        return None
    if read_heading(first[0], kind).name or any(len(cells) != len(first) for _, cells in rows):
        return None
    document.sheets = [
        Sheet([(0, _HEADER), *((line, _result(*cells)) for line, cells in rows)], kind="results")
    ]
    document.description += ", without a header"
    message = (
        "There is no header, so the columns were read as the Consensus Builder's: "
        "lab, value, standard u, dof."
    )
    document.remarks.append(Remark("warning", message + " Add a header if they are not.", rows[0][0]))
    return document


def read_decision_tree(data: Any) -> Document | None:
    if not isinstance(data, dict) or not {"laboratory", "measured_values"} & data.keys():
        return None
    uncertainties = (
        "std_unc" if "std_unc" in data and "standard_uncertainties" not in data else "standard_uncertainties"
    )
    lists = {}
    for key in ("laboratory", "measured_values", uncertainties, "dof", "exclude"):
        values = data.get(key)
        lists[key] = [
            cell_of(value)
            for value in (values if isinstance(values, list) else [values] * (values is not None))
        ]
    rows: list[Row] = [(number, list(cells)) for number, cells in enumerate(_in_parallel(lists, {}), 1)]
    sheet = Sheet([(0, [*_HEADER[:4], "exclude"]), *rows], kind="results")
    return Document("NIST Decision Tree JSON (rows count the labs)", [sheet])
