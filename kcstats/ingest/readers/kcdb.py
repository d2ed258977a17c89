"""Read CMC records as the KCDB's API gives them. Each record becomes one row of a register."""

import json
import re
from dataclasses import dataclass
from typing import Any

from kcstats.ingest.readers.cells import Document, NotInputError, Remark, Row, Sheet, cell_of
from kcstats.messages.files import SkippedFiles
from kcstats.messages.register import KcdbPages
from kcstats.quantities.claim_tables import MASKED, read_rows
from kcstats.quantities.spellings import without_html
from kcstats.tables.claims import RADIATION_MEDIUM, RADIATION_SOURCE, RADIATION_SPECIFICATION

Record = dict[str, Any]

# The columns of a register that a record gives as they are.
_FIELDS = {
    "cmc_id": "kcdbCode",
    "lab": "nmiCode",
    "status": "status",
    "quantity": "quantityValue",
    "matrix": "analyteMatrix",
    "k": "coverageFactor",
    "convention": "uncertaintyConvention",
}
# These fields of a radiation record become parameters of its claim.
_RADIATION_FIELDS = {
    RADIATION_SOURCE: "sourceValue",
    RADIATION_SPECIFICATION: "radiationSpecification",
    RADIATION_MEDIUM: "mediumValue",
}
_VARIABLE_UNIT = re.compile(r"\b([A-Za-z]|[RPW][A-Za-z]{1,3}) (?:is )?in ([^\s,;.<]+)")  # L in mm, Rz in µm


@dataclass(frozen=True)
class _Limits:
    """This is a range or a claim as a record gives it. A limit is None where it is absent."""

    lower: Any = None
    upper: Any = None
    unit: Any = None

    def __bool__(self) -> bool:
        return self.lower is not None or self.upper is not None


def read_records(data: Any) -> Document:
    """Read an array of records, one page of records, or an array of pages."""
    items = data if isinstance(data, list) else [data]
    pages = [item for item in items if isinstance(item, dict) and isinstance(item.get("data"), list)]
    records = [record for page in pages for record in page["data"]] if pages else items
    if not any(isinstance(record, dict) and "kcdbCode" in record for record in records):
        raise NotInputError(SkippedFiles.UNKNOWN_JSON())
    claims = [_as_row(record if isinstance(record, dict) else {}) for record in records]
    rows: list[Row] = [(0, list(claims[0]))]
    for number, claim in enumerate(claims, 1):
        rows.append((number, [cell_of(value) for value in claim.values()]))
    document = Document("KCDB CMC records (rows count the records)", [Sheet(rows, kind="cmcs")])
    total = pages[0].get("totalPages") if pages else None
    if isinstance(total, int) and total > len(pages):
        document.remarks.append(Remark(KcdbPages.SOME_PAGES(count=len(pages), total=total)))
    return document


def _as_row(record: Record) -> dict[str, Any]:
    """Return the record as a row of a register."""
    span = _limits(record, "cmc") or _limits(record, "cmcBaseUnit")
    claim, mode = _limits(record, "cmcUncertainty"), record.get("uncertaintyMode")
    equation = _equation(record)
    table = "" if equation else _table(record)
    if not (claim or equation or table):
        claim, mode = _limits(record, "cmcUncertaintyBaseUnit"), "Absolute"
    smallest = claim.upper if claim.lower is None else claim.lower
    if table:  # its limits only enclose the cells, and a lower limit of 0 says nothing
        smallest = claim.lower or None
    return {name: record.get(key) for name, key in _FIELDS.items()} | {
        "analyte": record.get("analyteValue") or record.get("nuclideValue"),
        "mode": mode,
        "range_min": span.lower,
        "range_max": span.upper,
        "range_unit": span.unit,
        "claim": smallest,
        "claim_at_max": claim.upper,
        "claim_unit": claim.unit,
        "equation": equation,
        "parameters": _parameters(record),
        "claim_table": table,
        "table_comment": without_html(_part(record, "uncertaintyTable").get("tableComment")) if table else "",
    }


def _part(record: Record, key: str) -> Record:
    part = record.get(key)
    return part if isinstance(part, dict) else {}


def _limits(record: Record, key: str) -> _Limits:
    given = {name: value for name, value in _part(record, key).items() if value != ""}
    return _Limits(given.get("lowerLimit"), given.get("upperLimit"), without_html(given.get("unit")))


def _equation(record: Record) -> str:
    """Return the record's equation, with the unit of its variable if the comment gives one."""
    part = _part(record, "uncertaintyEquation")
    equation = str(part.get("equation") or "").strip()
    variable = _VARIABLE_UNIT.search(without_html(part.get("equationComment")))
    return f"{equation}, {variable[1]} in {variable[2]}" if equation and variable else equation


def _table(record: Record) -> str:
    """Return the record's table as a JSON list of rows, or an empty text if it has none."""
    part = _part(record, "uncertaintyTable")
    contents = part.get("tableContents") or MASKED
    if not isinstance(contents, str):
        contents = json.dumps(contents)
    try:
        rows = read_rows(contents) if contents != MASKED else []
    except ValueError:
        return contents  # the register then says why it cannot be read
    if rows:
        return json.dumps(rows, ensure_ascii=False)
    # The API masks a table that it was not asked to show, but still gives the number of its rows.
    return "" if part.get("tableRows") in (None, "", 0, "0") else MASKED


def _parameters(record: Record) -> str:
    """Return the record's parameters as `name: value`, with semicolons between them."""
    given = record.get("parameters") or []
    pairs = []
    for item in given if isinstance(given, list) else [given]:
        parameter = item if isinstance(item, dict) else {"parameterValue": item}
        name = re.sub("[:;=]", " ", without_html(parameter.get("parameterName"))).strip()
        pairs.append((name or "unnamed", without_html(parameter.get("parameterValue"))))
    pairs += [(name, without_html(record.get(key))) for name, key in _RADIATION_FIELDS.items()]
    return "; ".join(f"{name}: {value.replace(';', ', ')}" for name, value in pairs if value)
