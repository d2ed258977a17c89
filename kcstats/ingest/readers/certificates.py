"""Digital calibration certificates: one lab's results, in PTB's XML.

Labs word their certificates as they like, so a result's point is its nominal value wherever there is one.
Names are used only to tell apart results that would otherwise share a point.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from kcstats.ingest.readers.cells import Document, Remark, Row, Sheet, UnreadableError, cell_of
from kcstats.ingest.readers.dsi import StatedQuantity, read_quantities
from kcstats.ingest.readers.structured import line_of, text_at
from kcstats.messages.files import Certificates

ROOT = "digitalCalibrationCertificate"
_HEADER = ["comparison", "lab", "date", "condition", "point", "value", "u", "unit", "nominal", "nominal_unit"]
_NOMINAL = "basic_nominalValue"
_PREFIXES = {"p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXED = re.compile(r"([pnµμmkMG]?)(g|m|s|A|V|Ω|F|H|W|N|Pa|Hz|Bq|Gy|[lL])")


@dataclass(frozen=True)
class _Result:
    quantity: StatedQuantity
    nominal: StatedQuantity | None
    names: tuple[str, ...]  # what may tell it from others, the likeliest to be common to all labs first


def read_certificate(root: Element, comparison: str) -> Document:
    """A row for each quantity among the results that has an uncertainty."""
    laboratory = root.find("administrativeData/calibrationLaboratory/contact")
    lab = "" if laboratory is None else _name(laboratory)
    if not lab:
        raise UnreadableError(Certificates.NO_LAB())
    document = Document("digital calibration certificate; its folder names the comparison")
    results = list(_results(root, document.remarks))
    if not results:
        raise UnreadableError(Certificates.NO_RESULTS())
    date = text_at(root, ".//coreData/endPerformanceDate") or text_at(
        root, ".//coreData/beginPerformanceDate"
    )
    points = [_point(result.nominal) if result.nominal else "" for result in results]
    rows: list[Row] = [(0, _HEADER)]
    for result, point, names in zip(results, points, _telling_names(results, points), strict=True):
        measured, nominal = result.quantity, result.nominal
        keys = [names, point] if all(points) else ["", ", ".join(filter(None, (point, names)))]
        numbers = [cell_of(measured.value), cell_of(measured.u), measured.unit]
        size = [cell_of(nominal.value), nominal.unit] if nominal else ["", ""]
        rows.append((measured.line, [comparison, lab, date, *keys, *numbers, *size]))
    document.sheets = [Sheet(rows, kind="results")]
    return document


def _name(element: Element) -> str:
    """In English, if the element is named in several languages."""
    contents = sorted(element.iterfind("name/content"), key=lambda content: content.get("lang", "en") != "en")
    return " ".join((text_at(contents[0], ".") if contents else text_at(element, "name")).split())


def _is_nominal(quantity: Element) -> bool:
    return _NOMINAL in quantity.get("refType", "").split()


def _stated(quantity: Element) -> list[StatedQuantity]:
    """Of a hybrid, which gives one quantity in several units, the first form: that is the SI's."""
    forms = (form for holder in (quantity, *quantity.findall("hybrid")) for form in holder)
    real = next((form for form in forms if form.tag in ("real", "realListXMLList", "constant")), None)
    if real is None and any(form.tag in ("complex", "list", "complexListXMLList") for form in quantity):
        message = Certificates.NOT_REAL()
        raise UnreadableError(message, line_of(quantity), "quantity")
    return [] if real is None else read_quantities(real)


def _results(root: Element, remarks: list[Remark]) -> Iterator[_Result]:
    """Only a result's own data counts: ambient conditions and equipment have uncertainties too."""
    for measurement in root.iterfind("measurementResults/measurementResult"):
        for result in measurement.iterfind("results/result"):
            names = (
                result.get("refType", ""),
                _name(result),
                measurement.get("refId", ""),
                _name(measurement),
            )
            for data in result.iterfind("data"):
                yield from _results_in(data, [], names, remarks)


def _results_in(
    holder: Element, nominals: list[StatedQuantity], names: tuple[str, ...], remarks: list[Remark]
) -> Iterator[_Result]:
    quantities = holder.findall("quantity")
    nominals = [
        each for quantity in quantities if _is_nominal(quantity) for each in _stated(quantity)
    ] or nominals
    measured: list[tuple[Element, list[StatedQuantity]]] = []
    for quantity in quantities:
        stated = _stated(quantity)
        if _is_nominal(quantity):
            continue
        if any(each.u is not None for each in stated):
            measured.append((quantity, stated))
        else:
            message = Certificates.NO_UNCERTAINTY(name=_name(quantity) or quantity.get("refType", ""))
            remarks.append(Remark(message, line_of(quantity)))
    for order, (quantity, stated) in enumerate(measured):
        for place, each in enumerate(stated):
            nominal = nominals[0] if len(nominals) == 1 else None
            if len(nominals) == len(stated) > 1:  # two lists side by side
                nominal = nominals[place]
            elif len(nominals) == len(measured):  # each nominal value has its one result
                nominal = nominals[order]
            own = (quantity.get("refType", ""), _name(quantity))
            yield _Result(each, nominal, (*own, *names, str(place + 1)))
    for inner in holder.iterfind("list"):
        yield from _results_in(inner, nominals, (*names[:1], _name(inner) or names[1], *names[2:]), remarks)


def _point(nominal: StatedQuantity) -> str:
    """One label for one size, so that 1000 g meets 1 kg."""
    number, unit = nominal.value, nominal.unit
    if (parts := _PREFIXED.fullmatch(unit)) and number:
        number = number.scaleb(_PREFIXES[parts[1].replace("μ", "µ")])
        fitting = [prefix for prefix, power in _PREFIXES.items() if power <= number.adjusted()]
        prefix = fitting[-1] if fitting else "p"
        prefix = "k" if parts[2] == "g" and _PREFIXES[prefix] > 3 else prefix
        number, unit = number.scaleb(-_PREFIXES[prefix]), prefix + parts[2]
    return f"{number.normalize():f} {unit}".strip()


def _telling_names(results: list[_Result], points: list[str]) -> list[str]:
    """For each result, the fewest names that tell it from the others at its point."""
    keys: list[tuple[str, ...]] = [(point,) for point in points]
    for names in zip(*(result.names for result in results), strict=True):
        longer = [(*key, name) for key, name in zip(keys, names, strict=True)]
        if len(set(longer)) > len(set(keys)):
            keys = longer
    return [", ".join(filter(None, key[1:])) for key in keys]
