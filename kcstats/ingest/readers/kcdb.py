"""CMC records as the KCDB's API gives them."""

import re
from typing import Any

from kcstats.ingest.readers.cells import Document, NotInputError, Remark, Row, Sheet, cell_of

_FIELDS = {
    "cmc_id": "kcdbCode",
    "lab": "nmiCode",
    "status": "status",
    "quantity": "quantityValue",
    "analyte": "analyteValue",
    "matrix": "analyteMatrix",
    "k": "coverageFactor",
}
_HEADER = [
    *_FIELDS,
    "mode",
    "range_min",
    "range_max",
    "range_unit",
    "claim",
    "claim_at_max",
    "claim_unit",
    "equation",
]


def read_records(data: Any) -> Document:
    items = data if isinstance(data, list) else [data]
    pages = [item for item in items if isinstance(item, dict) and isinstance(item.get("data"), list)]
    records = [record for page in pages for record in page["data"]] if pages else items
    if not any(isinstance(record, dict) and "kcdbCode" in record for record in records):
        raise NotInputError("This JSON is neither a NIST Decision Tree file nor KCDB records.")
    rows: list[Row] = [
        (number, _cells(record if isinstance(record, dict) else {}))
        for number, record in enumerate(records, 1)
    ]
    document = Document(
        "KCDB CMC records (rows count the records)", [Sheet([(0, _HEADER), *rows], kind="cmcs")]
    )
    expected = pages[0].get("totalPages") if pages else None
    if isinstance(expected, int) and expected > len(pages):
        message = (
            f"The file holds {len(pages)} of {expected} pages. "
            "Make sure that the others are in the input too."
        )
        document.remarks.append(Remark("note", message))
    return document


def _part(record: dict[str, Any], key: str, *names: str) -> list[str]:
    part = record.get(key)
    return [cell_of(part.get(name) if isinstance(part, dict) else None) for name in names]


def _cells(record: dict[str, Any]) -> list[str]:
    ends = "lowerLimit", "upperLimit", "unit"
    span, claim, mode = (
        _part(record, "cmc", *ends),
        _part(record, "cmcUncertainty", *ends),
        cell_of(record.get("uncertaintyMode")),
    )
    equation, comment = _part(record, "uncertaintyEquation", "equation", "equationComment")
    if not any(span[:2]):
        span = _part(record, "cmcBaseUnit", *ends)
    if not any(claim[:2]) and not equation:
        claim, mode = _part(record, "cmcUncertaintyBaseUnit", *ends), "Absolute"
    if _part(record, "uncertaintyTable", "tableRows")[0] not in ("", "0") and not equation:
        # The two limits only bracket a table; nothing says that the claim runs straight between them.
        claim[:2], equation = ["", ""], "a masked uncertainty table"
    if equation and (
        variable := re.search(r"\b[A-Za-z] (?:is )?in [^\s,;.<]+", re.sub("<[^>]*>", "", comment))
    ):
        equation += f", {variable[0].replace(' is ', ' ')}"
    identity = [cell_of(record.get(key)) for key in _FIELDS.values()]
    return [*identity, mode, *span, claim[0] or claim[1], claim[1], claim[2], equation]
