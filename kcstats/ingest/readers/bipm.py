"""Read the XML of the comparisons BIPM.RI(II)-K1."""

import math
import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from statistics import fmean, mean, median_high
from typing import Any
from xml.etree.ElementTree import Element

from kcstats.ingest.readers.cells import Cell, Document, Remark, Row, Sheet, UnreadableError, cell_of
from kcstats.ingest.readers.dsi import StatedQuantity, lacks_uncertainty, read_quantities
from kcstats.ingest.readers.structured import line_of, text_at
from kcstats.messages.files import BipmXml
from kcstats.quantities import units
from kcstats.tables.inputs import OUTDATED

# The BIPM evaluates all its radionuclide comparisons in this way.
DECLARED = {"reference": "power_moderated_mean"}

# The columns that are copied from a submission, each with the path of its element.
_COPIED = {
    "lab": "laboratory/acronym",
    "date": "year",
    "included": "inKCRV",
    "doe_valid": "doeValid",
    "linked": ".//fromLinkedComparison",
}
_HEADER = ["comparison", "entry", "value", "u", "unit", "status", *_COPIED]


def read_comparison(root: Element) -> Document:
    """Return one result for each submission, and the latest KCRV that was published."""
    name = text_at(root, "generalInformation/comparisonCode")
    submissions = root.findall("comparisonMetadata/submission")
    if not name or not submissions:
        raise UnreadableError(BipmXml.INCOMPLETE())
    measured = {submission: _measurements(submission) for submission in submissions}
    stated_units = [result.unit for results in measured.values() for result in results if result.unit]
    unit = max(sorted(set(stated_units)), key=stated_units.count, default="")
    units_differ = len(set(stated_units)) > 1

    document = Document("BIPM.RI(II)-K1 XML")
    rows: list[Row] = [(0, _HEADER)]
    values = []
    entries: Counter[tuple[str, str]] = Counter()
    for submission, results in measured.items():
        copied = {column: text_at(submission, path) for column, path in _COPIED.items()}
        lab, year, line = copied["lab"], copied["date"], line_of(submission)
        if not results:
            document.remarks.append(Remark(BipmXml.NO_RESULT(lab=lab, year=year), line))
            continue
        if not all(result.unit for result in results):
            if units_differ:
                raise UnreadableError(BipmXml.UNIT_UNKNOWN(), line, "unit")
            document.remarks.append(Remark(BipmXml.UNIT_ASSUMED(lab=lab, unit=unit), line, "unit"))
        if len(results) > 1:
            message = BipmXml.SEVERAL_RESULTS(lab=lab, year=year, count=len(results))
            document.remarks.append(Remark(message, line))
        result = _mean([_converted(result, unit) for result in results])
        entries[lab, year] += 1
        entry = year if entries[lab, year] == 1 else f"{year} ({entries[lab, year]})"
        status = OUTDATED if copied["doe_valid"].lower() in ("false", "0") else ""
        cells: list[Cell] = [name, entry, cell_of(result.value), cell_of(result.u), unit, status]
        rows.append((line, [*cells, *copied.values()]))
        values.append(result.value)
    document.sheets = [Sheet(rows, kind="results")]
    if values:
        try:
            document.published = _latest_kcrv(root, name, median_high(values), unit, document.remarks)
        except UnreadableError as error:
            document.remarks.append(Remark(BipmXml.KCRV_LEFT_OUT(why=error.message), error.row))
    return document


def _measurements(submission: Element) -> list[StatedQuantity]:
    """Return the equivalent activities that the BIPM measured for one submission."""
    found = []
    for element in submission.iterfind(".//equivalentActivity/sirResult"):
        found += _with_uncertainties(element)
    return found


def _with_uncertainties(element: Element) -> list[StatedQuantity]:
    """Return the quantities of an element, and refuse the file if one of them has no uncertainty."""
    quantities = read_quantities(element)
    if any(quantity.u is None for quantity in quantities):
        raise lacks_uncertainty(element)
    return quantities


def _converted(quantity: StatedQuantity, unit: str) -> StatedQuantity:
    """Return the quantity in this unit. A quantity without a unit is taken to be in it already."""
    conversion = units.conversion(quantity.unit or unit, unit)
    if conversion is None:
        message = BipmXml.UNIT_DIFFERS(unit=quantity.unit, other_unit=unit)
        raise UnreadableError(message, quantity.line, "unit")
    value = quantity.value * Decimal(repr(conversion.scale))
    return StatedQuantity(value, (quantity.u or 0) * conversion.scale, unit, quantity.line)


def _mean(results: list[StatedQuantity]) -> StatedQuantity:
    """Return the mean of the values with the mean of their u, as the BIPM's reports do."""
    if len(results) == 1:
        return results[0]
    # A mean has no last digit of its own, so it keeps the digits that a float holds.
    value = Decimal(f"{mean(result.value for result in results):.15g}")
    return replace(results[0], value=value, u=fmean(result.u or 0 for result in results))


def _latest_kcrv(
    root: Element, comparison: str, typical_value: Decimal, unit: str, remarks: list[Remark]
) -> dict[str, Any] | None:
    """Return the latest KCRV as a row of the table `published_references`, in the unit of the results."""
    by_year = {}
    for release in root.iterfind("comparisonData/release"):
        year, kcrv = text_at(release, "year"), release.find("kcrv")
        if re.fullmatch(r"[0-9]{4}", year) and kcrv is not None and text_at(kcrv, "value"):
            by_year[int(year)] = kcrv
    if not by_year:
        return None
    latest_year = max(by_year)
    found = _with_uncertainties(by_year[latest_year])
    if not found:
        return None

    def fits_the_results(quantity: StatedQuantity) -> bool:
        return math.isclose(quantity.value, typical_value, rel_tol=0.5)

    as_printed = found[0]
    reference = _converted(as_printed, unit)
    # One of the BIPM's files gives its KCRV a unit that is wrong by a factor of 1000.
    if fits_the_results(as_printed) and not fits_the_results(reference):
        message = BipmXml.KCRV_UNIT(stated_unit=as_printed.unit, unit=unit)
        remarks.append(Remark(message, as_printed.line, "unit"))
        reference = as_printed
    keys = {"comparison": comparison, "artefact": "", "condition": "", "point": ""}
    return keys | {"x_ref": float(reference.value), "u_ref": reference.u, "unit": unit, "year": latest_year}
