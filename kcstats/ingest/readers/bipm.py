"""The XML of the comparisons BIPM.RI(II)-K1."""

import math
import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from statistics import fmean, mean, median_high
from typing import Any
from xml.etree.ElementTree import Element

from kcstats.ingest.readers.cells import Document, Remark, Row, Sheet, UnreadableError, cell_of
from kcstats.ingest.readers.dsi import StatedQuantity, lacks_uncertainty, read_quantities
from kcstats.ingest.readers.structured import line_of, text_at
from kcstats.quantities import units
from kcstats.tables.inputs import OUTDATED

DECLARED = {"reference": "power_moderated_mean"}
_HEADER = [
    "comparison",
    "lab",
    "entry",
    "date",
    "value",
    "u",
    "unit",
    "included",
    "doe_valid",
    "linked",
    "status",
]
_FLAGS = ("inKCRV", "doeValid", ".//fromLinkedComparison")


def read_comparison(root: Element) -> Document:
    """A result for each submission, and the latest published KCRV."""
    name = text_at(root, "generalInformation/comparisonCode")
    submissions = root.findall("comparisonMetadata/submission")
    if not name or not submissions:
        raise UnreadableError("The comparison has no comparisonCode, or no submission. Export it again.")
    document = Document("BIPM.RI(II)-K1 XML", declared=dict(DECLARED))
    measured = [
        [
            each
            for result in submission.iterfind(".//equivalentActivity/sirResult")
            for each in _results(result)
        ]
        for submission in submissions
    ]
    stated_units = Counter(sorted(each.unit for results in measured for each in results if each.unit))
    rows: list[Row] = [(0, _HEADER)]
    values = []
    entries: Counter[tuple[str, str]] = Counter()
    for submission, results in zip(submissions, measured, strict=True):
        result = _one_result(submission, results, stated_units, document.remarks)
        if result is None:
            continue
        lab, year = text_at(submission, "laboratory/acronym"), text_at(submission, "year")
        entries[lab, year] += 1
        entry = year if entries[lab, year] == 1 else f"{year} ({entries[lab, year]})"
        numbers = [cell_of(result.value), cell_of(result.u), result.unit]
        flags = [text_at(submission, path) for path in _FLAGS]
        status = OUTDATED if text_at(submission, "doeValid").lower() in ("false", "0") else ""
        rows.append((result.line, [name, lab, entry, year, *numbers, *flags, status]))
        values.append(result.value)
    document.sheets = [Sheet(rows, kind="results")]
    if values:
        typical = StatedQuantity(median_high(values), None, _commonest(stated_units), 0)
        try:
            document.published = _latest_reference(root, name, typical, document.remarks)
        except UnreadableError as error:
            document.remarks.append(Remark("warning", f"The published KCRV is left out. {error}", error.row))
    return document


def _results(element: Element) -> list[StatedQuantity]:
    quantities = read_quantities(element)
    if any(quantity.u is None for quantity in quantities):
        raise lacks_uncertainty(element)
    return quantities


def _commonest(stated_units: Counter[str]) -> str:
    return max(stated_units, key=stated_units.__getitem__, default="")


def _converted(quantity: StatedQuantity, unit: str) -> StatedQuantity:
    conversion = units.conversion(quantity.unit or unit, unit)
    if conversion is None:
        message = f"'{quantity.unit}' does not convert to '{unit}'. Correct the unit."
        raise UnreadableError(message, quantity.line, "unit")
    scale = conversion[0]
    return replace(
        quantity, value=quantity.value * Decimal(repr(scale)), u=(quantity.u or 0) * scale, unit=unit
    )


def _one_result(
    submission: Element, results: list[StatedQuantity], stated_units: Counter[str], remarks: list[Remark]
) -> StatedQuantity | None:
    line, lab, unit = line_of(submission), text_at(submission, "laboratory/acronym"), _commonest(stated_units)
    which = f"{lab}'s submission of {text_at(submission, 'year')}"
    if not results:
        remarks.append(Remark("warning", f"{which} has no result and is left out.", line))
        return None
    if not all(result.unit for result in results):
        if len(stated_units) > 1:
            message = "A result has no unit, and the others differ in theirs. Fill it in."
            raise UnreadableError(message, line, "unit")
        remarks.append(
            Remark("warning", f"A result of {lab} has no unit; '{unit}' is assumed.", line, "unit")
        )
    results = [_converted(result, unit) for result in results]
    if len(results) == 1:
        return replace(results[0], line=line)
    message = (
        f"{which} has {len(results)} results. "
        "Their mean is used, with the mean of their u; the report may have chosen one."
    )
    remarks.append(Remark("warning", message, line))
    # A mean has no last digit of its own, so it keeps those that a float holds.
    value = Decimal(f"{mean(result.value for result in results):.15g}")
    return StatedQuantity(value, fmean(result.u or 0 for result in results), unit, line)


def _latest_reference(
    root: Element, name: str, typical: StatedQuantity, remarks: list[Remark]
) -> dict[str, Any] | None:
    by_year = {
        int(year): kcrv
        for release in root.iterfind("comparisonData/release")
        if re.fullmatch(r"[0-9]{4}", year := text_at(release, "year"))
        for kcrv in release.findall("kcrv")[:1]
        if text_at(kcrv, "value")
    }
    found = _results(by_year[max(by_year)]) if by_year else []
    if not found:
        return None
    printed, published = found[0], _converted(found[0], typical.unit)

    def fits(quantity: StatedQuantity) -> bool:
        return math.isclose(quantity.value, typical.value, rel_tol=0.5)

    if fits(printed) and not fits(published):
        message = (
            f"The published KCRV says {printed.unit}, but its number fits the results' {typical.unit}, "
            "and is taken so."
        )
        remarks.append(Remark("warning", message, printed.line, "unit"))
        published = printed
    key = {"comparison": name, "artefact": "", "condition": "", "point": ""}
    numbers = {"x_ref": float(published.value), "u_ref": published.u, "unit": typical.unit}
    return key | numbers | {"year": max(by_year)}
