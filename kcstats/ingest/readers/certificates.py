"""Read digital calibration certificates (DCC), and pair the results of the labs in one comparison.

Each certificate holds the results of one lab, worded and ordered as that lab likes. So results are paired by
their nominal value or their set point, and never by their position. Names are used only to tell apart results
that would otherwise share a point.

A lab may visit one point several times, as on the way up and on the way down. If all labs list the same
points in the same order, the results are numbered, with a warning. The results of a single certificate are
numbered too, since they meet no others.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import pairwise
from xml.etree.ElementTree import Element

from kcstats.ingest.readers.cells import Cell, Document, Remark, Row, Sheet, UnreadableError, cell_of
from kcstats.ingest.readers.dsi import StatedQuantity, read_quantities
from kcstats.ingest.readers.structured import line_of, text_at
from kcstats.messages.files import Certificates
from kcstats.quantities import units

ROOT = "digitalCalibrationCertificate"
_HEADER = ["comparison", "lab", "date", "condition", "point", "value", "u", "unit", "nominal", "nominal_unit"]

# The values of refType that give a result its point, in the order in which they are preferred.
_NOMINAL = "basic_nominalValue"
_CALIBRATION_VALUE = "basic_calibrationValue"
_SET_POINTS = (_CALIBRATION_VALUE, "basic_referenceValue")
# Results of these two kinds must never be paired with each other.
_KINDS = ("basic_measurementError", "basic_measuredValue")

_SHARE_OF_STEP = Decimal("0.1")  # Set points meet within this share of the smallest step in any lab's list.
_SHARE_OF_SIZE = Decimal("0.01")  # If no lab has a list, they meet within this share of their size.

_PREFIXES = {"p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXED_UNIT = re.compile(r"([pnµμmkMG]?)(g|m|s|A|V|Ω|F|H|W|N|Pa|Hz|Bq|Gy|[lL])")


@dataclass(frozen=True)
class _Point:
    """This is the nominal value or the set point at which a result was measured."""

    value: Decimal
    unit: str
    is_nominal: bool  # A nominal value is exact, but labs hit a set point only roughly.


@dataclass(frozen=True)
class _Result:
    """This is one quantity with an uncertainty."""

    quantity: StatedQuantity
    point: _Point | None
    ref_type: str
    names: tuple[str, ...]  # its own name and those around it, which may tell it from other results
    series: Element  # the dcc:result that holds it
    position: int  # in its list of values, counted from 1


@dataclass
class Certificate(Document):
    """This class holds the results of one lab.

    A `Pairing` makes its sheet, since the points depend on the other labs.
    """

    comparison: str = ""
    lab: str = ""
    date: str = ""
    results: list[_Result] = field(default_factory=list)


def read_certificate(root: Element, comparison: str) -> Certificate:
    """Return a row for each quantity among the results that has an uncertainty."""
    laboratory = root.find("administrativeData/calibrationLaboratory/contact")
    lab = "" if laboratory is None else _name(laboratory)
    if not lab:
        raise UnreadableError(Certificates.NO_LAB())
    date = text_at(root, ".//coreData/endPerformanceDate") or text_at(
        root, ".//coreData/beginPerformanceDate"
    )
    description = "digital calibration certificate; its folder names the comparison"
    certificate = Certificate(description, comparison=comparison, lab=lab, date=date)
    # Ambient conditions and equipment have uncertainties too, so only the data of a result are searched.
    for measurement in root.iterfind("measurementResults/measurementResult"):
        for result in measurement.iterfind("results/result"):
            names = (result.get("refType", ""), measurement.get("refId", ""), _name(measurement))
            search = _Search(result, names, certificate.remarks)
            for data in result.iterfind("data"):
                certificate.results += search.results_in(data, _name(result), [])
    if not certificate.results:
        raise UnreadableError(Certificates.NO_RESULTS())
    Pairing([certificate]).fill_sheet(certificate)
    return certificate


# Finding the results of one certificate


@dataclass(frozen=True)
class _Search:
    """This is the search through one dcc:result, whose lists may hold further lists."""

    series: Element
    outer_names: tuple[str, ...]
    remarks: list[Remark]

    def results_in(self, holder: Element, name: str, outer_points: list[_Point]) -> Iterator[_Result]:
        """Yield the results in the data or in a list. Without points of its own, it has those around it."""
        stated = {quantity: _stated(quantity) for quantity in holder.iterfind("quantity")}
        of_points = _quantities_of_points(stated, has_lists=holder.find("list") is not None)
        points = [point for quantity in of_points for point in _points(quantity)] or outer_points
        measured = []
        for quantity, values in stated.items():
            if quantity in of_points:
                continue
            if _has_uncertainty(values):
                measured.append(quantity)
            else:
                message = Certificates.NO_UNCERTAINTY(name=_name(quantity) or quantity.get("refType", ""))
                self.remarks.append(Remark(message, line_of(quantity)))
        for order, quantity in enumerate(measured):
            values = stated[quantity]
            names = (_name(quantity), self.outer_names[0], name, *self.outer_names[1:])
            for place, value in enumerate(values):
                point: _Point | None
                if len(points) == len(values):  # The two lists stand side by side.
                    point = points[place]
                elif len(points) == len(measured):  # Each point is followed by its one result.
                    point = points[order]
                else:
                    point = points[0] if len(points) == 1 else None
                yield _Result(value, point, _ref_type(quantity), names, self.series, place + 1)
        for inner_list in holder.iterfind("list"):
            yield from self.results_in(inner_list, _name(inner_list) or name, points)


def _name(element: Element) -> str:
    """Return the name of an element. If it is named in several languages, English is preferred."""
    contents = sorted(element.iterfind("name/content"), key=lambda content: content.get("lang", "en") != "en")
    name = text_at(contents[0], ".") if contents else text_at(element, "name")
    return " ".join(name.split())


def _has_type(element: Element, ref_type: str) -> bool:
    return ref_type in element.get("refType", "").split()


def _ref_type(quantity: Element) -> str:
    """Return the refType of a quantity. Of several, only the one that gives its kind counts."""
    return next((kind for kind in _KINDS if _has_type(quantity, kind)), quantity.get("refType", ""))


def _has_uncertainty(values: list[StatedQuantity]) -> bool:
    return any(value.u is not None for value in values)


def _stated(quantity: Element) -> list[StatedQuantity]:
    """Return the values of a quantity. A hybrid gives them in several units, the SI's first."""
    for form in [*quantity, *quantity.iterfind("hybrid/*")]:
        if form.tag in ("real", "realListXMLList", "constant"):
            return read_quantities(form)
    if any(form.tag in ("complex", "list", "complexListXMLList") for form in quantity):
        raise UnreadableError(Certificates.NOT_REAL(), line_of(quantity), "quantity")
    return []


def _quantities_of_points(stated: dict[Element, list[StatedQuantity]], has_lists: bool) -> list[Element]:
    """Return the quantities that give the points of the results beside them."""
    nominal = [quantity for quantity in stated if _has_type(quantity, _NOMINAL)]
    if nominal:
        return nominal
    with_uncertainty = {quantity for quantity, values in stated.items() if _has_uncertainty(values)}
    for ref_type in _SET_POINTS:
        found = {quantity for quantity in stated if _has_type(quantity, ref_type)}
        # If nothing else has an uncertainty, the reference value is itself the result.
        is_the_result = with_uncertainty and with_uncertainty <= found and not has_lists
        if found and not is_the_result:
            return [quantity for quantity in stated if quantity in found]
    return []


def _points(quantity: Element) -> list[_Point]:
    """Return the points that a quantity gives. A reference value may hold the values that were aimed at."""
    values = _stated(quantity)
    for metadata in quantity.iterfind("measurementMetaData/metaData"):
        aimed_at = metadata.find("data/quantity")
        if _has_type(metadata, _CALIBRATION_VALUE) and aimed_at is not None:
            aims = _stated(aimed_at)
            values = aims if len(aims) == len(values) else values
    return [_Point(each.value, each.unit, _has_type(quantity, _NOMINAL)) for each in values]


# Pairing the results of several certificates


class Pairing:
    """This class holds the points and names under which the results of one comparison's certificates meet."""

    def __init__(self, certificates: Sequence[Certificate]) -> None:
        results = [result for certificate in certificates for result in certificate.results]
        self._common_points = _common_points(results)
        self._has_both_kinds = {result.ref_type for result in results} >= set(_KINDS)

        self._is_alone = len(certificates) == 1
        self._have_one_order = len({tuple(self._labels(each)) for each in certificates}) == 1

    def _points(self, certificate: Certificate) -> list[_Point | None]:
        return [result.point and self._common_points[result.point] for result in certificate.results]

    def _labels(self, certificate: Certificate) -> list[str]:
        return [_label(point) if point else "" for point in self._points(certificate)]

    def _names(self, certificate: Certificate) -> list[str]:
        """Return what tells each result from the lab's other results at its point."""
        labels = self._labels(certificate)
        names = _telling_names(certificate.results, labels, self._has_both_kinds)
        keys = list(zip(labels, names, strict=True))
        counts = Counter(keys)
        repeated = [place for place, key in enumerate(keys) if counts[key] > 1]
        if not repeated:
            return names

        line = certificate.results[repeated[1]].quantity.line
        if not self._is_alone:
            if not (all(labels) and self._have_one_order):
                raise UnreadableError(Certificates.ONLY_POSITION(), line, "quantity")
            certificate.remarks.append(Remark(Certificates.VISITS_IN_ORDER(point=labels[repeated[1]]), line))
        return [
            f"{name}, {result.position}" if name else str(result.position)
            for name, result in zip(names, certificate.results, strict=True)
        ]

    def fill_sheet(self, certificate: Certificate) -> None:
        """Give one of the certificates its sheet, with a row for each result."""
        results, names = certificate.results, self._names(certificate)
        points, labels = self._points(certificate), self._labels(certificate)
        all_have_points = all(labels)
        rows: list[Row] = [(0, _HEADER)]
        for result, point, label, name in zip(results, points, labels, names, strict=True):
            measured = result.quantity
            cells: list[Cell] = [certificate.comparison, certificate.lab, certificate.date]
            if all_have_points:
                cells += [name, label]
            else:
                cells += ["", ", ".join(filter(None, (label, name)))]
            cells += [cell_of(measured.value), cell_of(measured.u), measured.unit]
            cells += [cell_of(point.value), point.unit] if point else ["", ""]
            rows.append((measured.line, cells))
        certificate.sheets = [Sheet(rows, kind="results")]


def _telling_names(results: list[_Result], labels: list[str], with_ref_type: bool) -> list[str]:
    """Return for each result the fewest names that tell it from the lab's other results at its point."""
    keys: list[tuple[str, ...]] = [(label,) for label in labels]
    if with_ref_type:
        keys = [(*key, result.ref_type) for key, result in zip(keys, results, strict=True)]
    for names in zip(*((result.ref_type, *result.names) for result in results), strict=True):
        longer_keys = [(*key, name) for key, name in zip(keys, names, strict=True)]
        if len(set(longer_keys)) > len(set(keys)):
            keys = longer_keys
    return [", ".join(filter(None, key[1:])) for key in keys]


def _common_points(results: list[_Result]) -> dict[_Point, _Point]:
    """Return for each point of a result the point under which it meets the other labs' results."""
    common = {result.point: result.point for result in results if result.point}
    rough_units = sorted({point.unit for point in common if not point.is_nominal})
    done: set[_Point] = set()
    for unit in rough_units:
        sizes = _sizes_in(unit, [point for point in common if point not in done])
        done |= sizes.keys()
        step = _smallest_step(results, sizes)
        groups = _groups_that_agree(sizes, step)
        gaps = [sizes[upper[0]] - sizes[lower[-1]] for lower, upper in pairwise(groups)]
        # This margin lets 400.02 be called 400, but never gives two groups the same label.
        widest_margin = min(gaps, default=Decimal("Infinity")) / 3
        for group in groups:
            lowest, highest = sizes[group[0]], sizes[group[-1]]
            margin = min(_tolerance(lowest, step) / 100, widest_margin)
            rounded = _Point(_roundest(lowest - margin, highest + margin), unit, is_nominal=False)
            shared = next((point for point in group if point.is_nominal), rounded)
            common |= {point: shared for point in group if not point.is_nominal}
    return common


def _sizes_in(unit: str, points: list[_Point]) -> dict[_Point, Decimal]:
    """Return the size in this unit of each point that can be converted to it."""
    sizes = {}
    for point in points:
        conversion = units.conversion(point.unit, unit)
        if conversion:
            scale, offset = (Decimal(repr(number)) for number in conversion)
            sizes[point] = point.value * scale + offset
    return sizes


def _smallest_step(results: list[_Result], sizes: dict[_Point, Decimal]) -> Decimal | None:
    """Return the smallest difference between two points in any lab's list, or None if no lab has two."""
    lists = defaultdict(set)
    for result in results:
        if result.point in sizes:
            lists[result.series].add(sizes[result.point])
    steps = [upper - lower for each in lists.values() for lower, upper in pairwise(sorted(each))]
    return min(steps, default=None)


def _tolerance(size: Decimal, step: Decimal | None) -> Decimal:
    return abs(size) * _SHARE_OF_SIZE if step is None else step * _SHARE_OF_STEP


def _groups_that_agree(sizes: dict[_Point, Decimal], step: Decimal | None) -> list[list[_Point]]:
    """Return the points in rising order, in groups within which all agree with each other."""
    groups: list[list[_Point]] = []
    lowest = None
    for point in sorted(sizes, key=lambda point: (sizes[point], point.unit)):
        if lowest is None or sizes[point] - lowest > _tolerance(lowest, step):
            lowest = sizes[point]
            groups.append([])
        groups[-1].append(point)
    return groups


def _roundest(low: Decimal, high: Decimal) -> Decimal:
    """Return the number with the fewest digits between low and high."""
    if low <= 0 <= high:
        return Decimal(0)
    middle = (low + high) / 2
    candidates = (Decimal(f"{middle:.{digits}e}") for digits in range(20))
    return next((number for number in candidates if low <= number <= high), middle)


def _label(point: _Point) -> str:
    """Return the label of a point. One size has one label, so that 1000 g meets 1 kg."""
    parts = _PREFIXED_UNIT.fullmatch(point.unit)
    if parts and point.value:
        old_prefix, symbol = parts[1].replace("μ", "µ"), parts[2]
        number = point.value.scaleb(_PREFIXES[old_prefix])
        power = min(number.adjusted(), 3) if symbol == "g" else number.adjusted()  # Nobody writes 1 Mg.
        fitting = [prefix for prefix in _PREFIXES if _PREFIXES[prefix] <= power]
        prefix = fitting[-1] if fitting else "p"
        point = replace(point, value=number.scaleb(-_PREFIXES[prefix]), unit=prefix + symbol)
    return f"{point.value.normalize():f} {point.unit}".strip()
