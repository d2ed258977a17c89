"""The BIPM's radionuclide tables, and its BIPM.RI(II)-K1 XML."""

import math
import re
from dataclasses import dataclass
from statistics import fmean
from typing import Any
from xml.etree.ElementTree import Element

from kcstats.ingest.readers.cells import Document, NotInputError, Remark, Row, Sheet, UnreadableError
from kcstats.ingest.readers.structured import LINE, parse_xml
from kcstats.quantities import units
from kcstats.quantities.numbers import Number, read_number

_DECLARED = {"reference": "power_moderated_mean"}
_DSI = {"kilo": "k", "mega": "M", "giga": "G", "milli": "m", "becquerel": "Bq"}


def as_radionuclide_table(document: Document) -> Document | None:
    for _, cells in document.sheets[0].rows[:20]:
        names = [cell.lower() for cell in cells]
        if {"kcrv", "lab", "date", "a"} <= set(names):
            cells[names.index("a")] = "value"
            document.description = f"BIPM radionuclide table ({document.description}; `A` is the value)"
            document.declared, document.day_first = dict(_DECLARED), True
            return document
    return None


@dataclass(frozen=True)
class _Quantity:
    value: float
    u: float
    unit: str

    def to(self, unit: str, line: int) -> "_Quantity":
        converted = units.conversion(self.unit or unit, unit)
        if converted is None:
            raise UnreadableError(
                f"'{self.unit}' does not convert to '{unit}'. Correct the unit.", line, "unit"
            )
        return _Quantity(self.value * converted[0], self.u * converted[0], unit)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _number(element: Element, *paths: str) -> float | None:
    for path in paths:
        if text := _text(element, path):
            reading = read_number(text, ".")
            if reading.error or (reading.value is not None and not math.isfinite(reading.value)):
                raise UnreadableError(
                    reading.error or f"'{text}' is infinite. Correct it.", int(element.attrib[LINE]), path
                )
            return reading.value
    return None


def _quantity(element: Element) -> _Quantity | None:
    value = _number(element, "value")
    if value is None:
        return None
    u = _number(element, ".//standardMU/valueStandardMU", ".//standardMU")
    if u is None:
        expanded = _number(
            element, "expandedUnc/uncertainty", ".//expandedMU/valueExpandedMU", ".//expandedMU/uncertainty"
        )
        k = _number(element, ".//coverageFactor")
        u = expanded / k if expanded and k and k > 0 else None
    if u is None or u <= 0:
        message = (
            "The quantity needs a positive standard uncertainty, or an expanded one with its coverageFactor."
        )
        raise UnreadableError(message, int(element.attrib[LINE]), element.tag)
    unit = _text(element, "unit")
    words = unit.replace(" ", "").split("\\")[1:]
    return _Quantity(
        value, u, "".join(_DSI[word] for word in words) if words and set(words) <= _DSI.keys() else unit
    )


def read_xml(text: str) -> Document:
    root = parse_xml(text.lstrip())
    name = _text(root, "generalInformation/comparisonCode")
    submissions = root.findall("comparisonMetadata/submission")
    if root.tag != "comparison":
        raise NotInputError("This XML is not a BIPM.RI(II)-K1 comparison.")
    if not name or not submissions:
        raise UnreadableError("The comparison has no comparisonCode, or no submission. Export it again.")
    document = Document("BIPM.RI(II)-K1 XML", declared=dict(_DECLARED))
    measured = [
        [q for found in submission.iterfind(".//equivalentActivity/sirResult") if (q := _quantity(found))]
        for submission in submissions
    ]
    stated = [quantity.unit for quantities in measured for quantity in quantities if quantity.unit]
    unit = max(sorted(set(stated)), key=stated.count, default="")
    rows: list[Row] = [
        (0, ["comparison", "lab", "entry", "date", "value", "u", "unit", "included", "doe_valid", "linked"])
    ]
    seen: dict[tuple[str, str], int] = {}
    for submission, quantities in zip(submissions, measured, strict=True):
        line, lab, year = (
            int(submission.attrib[LINE]),
            _text(submission, "laboratory/acronym"),
            _text(submission, "year"),
        )
        if not quantities:
            document.remarks.append(
                Remark("warning", f"{lab}'s submission of {year} has no result and is left out.", line)
            )
            continue
        if not all(quantity.unit for quantity in quantities):
            if len(set(stated)) > 1:
                raise UnreadableError(
                    "A result has no unit, and the others differ in theirs. Fill it in.", line, "unit"
                )
            document.remarks.append(
                Remark("warning", f"A result of {lab} has no unit; '{unit}' is assumed.", line, "unit")
            )
        quantities = [quantity.to(unit, line) for quantity in quantities]
        if len(quantities) > 1:
            message = (
                f"{lab}'s submission of {year} has {len(quantities)} results. "
                "Their mean is used, with the mean of "
            )
            document.remarks.append(
                Remark("warning", message + "their u; the report may have chosen one.", line)
            )
        seen[lab, year] = seen.get((lab, year), 0) + 1
        entry = year if seen[lab, year] == 1 else f"{year} ({seen[lab, year]})"
        value, u = Number.of(fmean(q.value for q in quantities)), Number.of(fmean(q.u for q in quantities))
        flags = [_text(submission, path) for path in ("inKCRV", "doeValid", ".//fromLinkedComparison")]
        rows.append((line, [name, lab, entry, year, value, u, unit, *flags]))
    document.sheets = [Sheet(rows, kind="results")]
    if len(rows) > 1:
        typical = sorted(float(cells[4]) for _, cells in rows[1:])[(len(rows) - 1) // 2]
        try:
            document.published = _latest_reference(root, _Quantity(typical, 0, unit), document.remarks, name)
        except UnreadableError as error:
            document.remarks.append(Remark("warning", f"The published KCRV is left out. {error}", error.row))
    return document


def _latest_reference(
    root: Element, typical: _Quantity, remarks: list[Remark], name: str
) -> dict[str, Any] | None:
    releases = [
        (int(_text(release, "year")), int(kcrv.attrib[LINE]), kcrv)
        for release in root.iterfind("comparisonData/release")
        if (kcrv := release.find("kcrv")) is not None
        and _text(kcrv, "value")
        and re.fullmatch(r"\d{4}", _text(release, "year"))
    ]
    if not releases:
        return None
    year, line, element = max(releases, key=lambda release: release[:2])
    printed = _quantity(element)
    if printed is None:
        return None
    published = printed.to(typical.unit, line)
    if not math.isclose(published.value, typical.value, rel_tol=0.5) and math.isclose(
        printed.value, typical.value, rel_tol=0.5
    ):
        message = (
            f"The published KCRV says {printed.unit}, but its number fits the results' {typical.unit}, "
            "and is taken so."
        )
        remarks.append(Remark("warning", message, line, "unit"))
        published = printed
    key = {"comparison": name, "artefact": "", "condition": "", "point": ""}
    return key | {"year": year, "x_ref": published.value, "u_ref": published.u, "unit": typical.unit}
