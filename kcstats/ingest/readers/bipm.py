"""Read the XML of the comparisons BIPM.RI(II)-K1."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from statistics import fmean, mean, median_high
from typing import NamedTuple
from xml.etree.ElementTree import Element

from kcstats.base.labs import lab_key
from kcstats.ingest.readers.cells import Cell, Document, Remark, Row, Sheet, UnreadableError, cell_of
from kcstats.ingest.readers.dsi import StatedQuantity, lacks_uncertainty, read_quantities
from kcstats.ingest.readers.structured import line_of, text_at
from kcstats.messages.files import BipmXml
from kcstats.messages.results import PublishedFigure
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
_PUBLISHED_HEADER = ["comparison", "lab", "entry", "release", "x_ref", "u_ref", "d", "u_d", "unit"]


class _Submission(NamedTuple):
    """This is what tells which submission a published degree of equivalence is about."""

    is_valid: bool  # whether its degree of equivalence is still valid
    year: str
    entry: str  # "" if it has no result
    lab: str
    linked: str  # the comparison that it comes from, or "" if it was sent to the BIPM


def read_comparison(root: Element) -> Document:
    """Return one result for each submission, and the figures that the latest release published."""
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
    listed = []
    entries: Counter[tuple[str, str]] = Counter()
    for submission, results in measured.items():
        copied = {column: text_at(submission, path) for column, path in _COPIED.items()}
        lab, year, line = copied["lab"], copied["date"], line_of(submission)
        is_valid = copied["doe_valid"].lower() not in ("false", "0")
        if not results:
            document.remarks.append(Remark(BipmXml.NO_RESULT(lab=lab, year=year), line))
            listed.append(_Submission(is_valid, year, "", lab, copied["linked"]))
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
        number = entries[lab, year]
        entry = year if number == 1 else f"{year} ({number})"
        listed.append(_Submission(is_valid, year, entry, lab, copied["linked"]))
        status = "" if is_valid else OUTDATED
        cells: list[Cell] = [name, entry, cell_of(result.value), cell_of(result.u), unit, status]
        rows.append((line, [*cells, *copied.values()]))
        values.append(result.value)
    document.sheets = [Sheet(rows, kind="results")]
    releases = {text_at(release, "year"): release for release in root.iterfind("comparisonData/release")}
    years = [year for year in releases if re.fullmatch(r"[0-9]{4}", year)]
    published: list[Row] = []
    # A release may add degrees of equivalence and state no KCRV. That of an earlier one then still holds.
    with_kcrv = [year for year in years if text_at(releases[year], "kcrv/value")]
    if values and with_kcrv:
        published += _kcrv_rows(releases[max(with_kcrv)], median_high(values), unit, document.remarks)
    if values and years:
        published += _degree_rows(releases[max(years)], listed, document.remarks)
    if published:
        rows = [(line, [name, *cells]) for line, cells in published]
        document.sheets.append(Sheet([(0, _PUBLISHED_HEADER), *rows], kind="published"))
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


def _kcrv_rows(release: Element, typical_value: Decimal, unit: str, remarks: list[Remark]) -> list[Row]:
    """Return the release's KCRV as a row of the table `published`, in the unit of the results."""

    def fits_the_results(quantity: StatedQuantity) -> bool:
        return math.isclose(quantity.value, typical_value, rel_tol=0.5)

    rows: list[Row] = []
    with _left_out_if_unreadable(remarks):
        for as_printed in _with_uncertainties(release.findall("kcrv")[0])[:1]:
            kcrv = _converted(as_printed, unit)
            # One of the BIPM's files gives its KCRV a unit that is wrong by a factor of 1000.
            if fits_the_results(as_printed) and not fits_the_results(kcrv):
                message = BipmXml.KCRV_UNIT(stated_unit=as_printed.unit, unit=unit)
                remarks.append(Remark(message, as_printed.line, "unit"))
                kcrv = as_printed
            year = text_at(release, "year")
            figures = [cell_of(kcrv.value), cell_of(kcrv.u)]
            rows.append((kcrv.line, ["", "", year, *figures, "", "", unit]))
    return rows


def _degree_rows(release: Element, submissions: list[_Submission], remarks: list[Remark]) -> list[Row]:
    """Return the release's degrees of equivalence as rows of the table `published`, linked ones too."""
    rows: list[Row] = []
    for group in release.iterfind("degreesOfEquivalence"):
        # The release adds the year to the code, as in CCRI(II)-K2.Lu-177(2009). A submission may not.
        linked = _without_year(text_at(group, "linkedComparison/comparisonCode"))
        for element in group.iterfind("degreeOfEquivalence"):
            lab = text_at(element, "laboratory/acronym")
            candidates = [
                each
                for each in submissions
                if lab_key(each.lab) == lab_key(lab)
                and _without_year(each.linked) == linked
                and each.year <= text_at(release, "year")
            ]
            with _left_out_if_unreadable(remarks):
                # A degree of equivalence names no year. It is that of the lab's latest valid submission.
                entry = max(candidates).entry if candidates else ""
                if not entry:
                    raise UnreadableError(BipmXml.RESULT_MISSING(lab=lab), line_of(element))
                for degree in _with_uncertainties(element)[:1]:
                    figures = [cell_of(degree.value), cell_of(degree.u), degree.unit]
                    rows.append((degree.line, [lab, entry, "", "", "", *figures]))
    return rows


def _without_year(code: str) -> str:
    return re.sub(r"\s*\([0-9]{4}\)$", "", code)


@contextmanager
def _left_out_if_unreadable(remarks: list[Remark]) -> Iterator[None]:
    """End the block with a warning if a published figure cannot be used. The results are still read."""
    try:
        yield
    except UnreadableError as error:
        remarks.append(Remark(PublishedFigure.LEFT_OUT(why=error.message), error.row))
