"""CMC records as the KCDB's API gives them."""

import html
import re
from dataclasses import dataclass
from typing import Any

from kcstats.ingest.readers.cells import Document, NotInputError, Remark, Row, Sheet, cell_of

_FIELDS = {
    "cmc_id": "kcdbCode",
    "lab": "nmiCode",
    "status": "status",
    "quantity": "quantityValue",
    "matrix": "analyteMatrix",
    "k": "coverageFactor",
    "convention": "uncertaintyConvention",
}


@dataclass(frozen=True)
class _Limits:
    """A range or a claim, as a record gives it. A limit is None where it is absent."""

    lower: Any = None
    upper: Any = None
    unit: Any = None

    def __bool__(self) -> bool:
        return self.lower is not None or self.upper is not None


def read_records(data: Any) -> Document:
    """A bare array of records, a page of them, or an array of pages."""
    items = data if isinstance(data, list) else [data]
    pages = [item for item in items if isinstance(item, dict) and isinstance(item.get("data"), list)]
    records = [record for page in pages for record in page["data"]] if pages else items
    if not any(isinstance(record, dict) and "kcdbCode" in record for record in records):
        raise NotInputError("This JSON is neither a NIST Decision Tree file nor KCDB records.")
    claims = [_claim(record if isinstance(record, dict) else {}) for record in records]
    rows: list[Row] = [(0, list(claims[0]))]
    rows += [(number, list(map(cell_of, claim.values()))) for number, claim in enumerate(claims, 1)]
    document = Document("KCDB CMC records (rows count the records)", [Sheet(rows, kind="cmcs")])
    expected = pages[0].get("totalPages") if pages else None
    if isinstance(expected, int) and expected > len(pages):
        message = (
            f"The file holds {len(pages)} of {expected} pages. "
            "Make sure that the others are in the input too."
        )
        document.remarks.append(Remark("note", message))
    return document


def _claim(record: dict[str, Any]) -> dict[str, Any]:
    """A record as a row of a register."""
    span = _limits(record, "cmc") or _limits(record, "cmcBaseUnit")
    claim, mode = _limits(record, "cmcUncertainty"), record.get("uncertaintyMode")
    equation = _equation(record)
    if not claim and not equation:
        claim, mode = _limits(record, "cmcUncertaintyBaseUnit"), "Absolute"
    if _part(record, "uncertaintyTable").get("tableRows") not in (None, "", 0, "0") and not equation:
        # The two limits only bracket a table; nothing says that the claim runs straight between them.
        claim, equation = _Limits(unit=claim.unit), "a masked uncertainty table"
    return {name: record.get(key) for name, key in _FIELDS.items()} | {
        "analyte": record.get("analyteValue") or record.get("nuclideValue"),
        "mode": mode,
        "range_min": span.lower,
        "range_max": span.upper,
        "range_unit": span.unit,
        "claim": claim.upper if claim.lower is None else claim.lower,
        "claim_at_max": claim.upper,
        "claim_unit": claim.unit,
        "equation": equation,
        "parameters": _parameters(record),
    }


def _part(record: dict[str, Any], key: str) -> dict[str, Any]:
    part = record.get(key)
    return part if isinstance(part, dict) else {}


def _limits(record: dict[str, Any], key: str) -> _Limits:
    given = {name: value for name, value in _part(record, key).items() if value != ""}
    return _Limits(given.get("lowerLimit"), given.get("upperLimit"), given.get("unit"))


def _text(value: Any) -> str:
    """Without HTML, and with a raised power kept as one."""
    marked = re.sub("(?i)<sup>", "^", "" if value is None else str(value))
    return " ".join(html.unescape(re.sub("</?[A-Za-z][^<>]*>", "", marked)).split())


def _equation(record: dict[str, Any]) -> str:
    """With the unit of its variable, which the comment may give."""
    part = _part(record, "uncertaintyEquation")
    equation = str(part.get("equation") or "").strip()
    variable = re.search(r"\b[A-Za-z] (?:is )?in [^\s,;.<]+", _text(part.get("equationComment")))
    return f"{equation}, {variable[0].replace(' is ', ' ')}" if equation and variable else equation


def _parameters(record: dict[str, Any]) -> str:
    """`name: value`, with semicolons between."""
    given = record.get("parameters") or []
    stated = []
    for item in given if isinstance(given, list) else [given]:
        parameter = item if isinstance(item, dict) else {"parameterValue": item}
        name = re.sub("[:;=]", " ", _text(parameter.get("parameterName"))).strip()
        value = _text(parameter.get("parameterValue")).replace(";", ", ")
        if value:
            stated.append(f"{name or 'unnamed'}: {value}")
    return "; ".join(stated)
