"""Decide where a group of results lies in a claim's range, and how the claim is put in their unit.

The range is held against the nominal value or the condition, whichever has its dimension. If neither has,
it is held against the reference value. Where the units leave a doubt, no number is given, and the claim is
then not assessed at these results.

The results of a star are differences from the pilot, which say nothing about the size of the measurand. So
there the unit is that of the readings, and the pilot's mean takes the place of the reference value.
"""

import json
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from kcstats.cmc.names import analyte_key
from kcstats.quantities import units
from kcstats.quantities.intervals import Amount, amounts_in, read_intervals

BY_NOMINAL, BY_CONDITION, BY_X_REF = "nominal", "condition", "x_ref"


class LabelsAndRange(NamedTuple):
    """What decides whether a claim's range is held against the condition of a group of results."""

    range_unit: str
    condition: str
    point: str
    unit: str | None
    nominal_unit: str | None
    has_nominal: bool
    apart: bool


@dataclass(frozen=True)
class ConditionPlace:
    """Whether the range is held against the condition, and where the condition lies in it."""

    by_condition: bool
    condition_place: float | None = (
        None  # in the range's unit; None if the condition has several such amounts
    )


def place_condition(case: LabelsAndRange) -> ConditionPlace:
    """Return the place of the condition, unless the nominal value has the range's dimension.

    An amount in the name of the point, as in `3 V, 1 kHz`, counts as part of the condition.
    """
    # A set point without a unit is known to be in the unit of the values only if they are close to it.
    nominal_unit = case.nominal_unit or (None if case.apart else case.unit)
    if case.has_nominal and nominal_unit and units.conversion(nominal_unit, case.range_unit):
        return ConditionPlace(False)
    amounts = [*amounts_in(case.condition), *amounts_in(case.point)]
    places = {each.in_unit(case.range_unit) for each in amounts if _measures_alike(each, case.range_unit)}
    if len(places) == 1:
        return ConditionPlace(True, places.pop())
    return ConditionPlace(by_condition=len(places) > 1)


def _measures_alike(amount: Amount, range_unit: str) -> bool:
    """Return whether the amount has the range's dimension. A humidity of 50 % is not a level in mg/kg."""
    return amount.converts_to(range_unit) and units.is_sign(amount.unit) == units.is_sign(range_unit)


class Labels(NamedTuple):
    """What a group of results states about where it was measured."""

    condition: str
    point: str
    nominal: float | None
    nominal_unit: str | None


@dataclass(frozen=True)
class Amounts:
    """The amounts by which a group of results is looked up in a table of claims."""

    amounts: str  # as a JSON list of [value, unit]


def list_amounts(case: Labels) -> Amounts:
    """Return all amounts that the condition, the point and the nominal value state."""
    amounts = [(each.value, each.unit) for each in (*amounts_in(case.condition), *amounts_in(case.point))]
    if case.nominal is not None and case.nominal_unit:
        amounts.append((case.nominal, case.nominal_unit))
    return Amounts(json.dumps(amounts))


class Situation(NamedTuple):
    """What the scaling of a claim for a group of results depends on."""

    claim_unit: str | None
    mode: str | None
    range_unit: str | None
    needs_place: bool  # whether the claim has a range, or varies with the measurand
    unit: str | None
    nominal_unit: str | None
    has_nominal: bool
    apart: bool  # whether the values are far from their set point, as deviations or errors in % are
    by_condition: bool
    nominal_is_parameter: bool  # whether the set point is one of the claim's parameters, such as a frequency
    in_percent: bool = False  # whether the results are a star's, in % of readings that have `unit`


@dataclass(frozen=True)
class Scaling:
    """The columns of `pairings` that convert units. A number is None where the units do not convert."""

    placed_by: str
    to_range: float | None = None
    range_offset: float | None = None
    factor: float | None = None
    share_of: str | None = None  # what a relative claim is a share of; None for an absolute claim
    common_unit: str = ""
    to_common: float = 1.0
    common_offset: float = 0.0


def scale(case: Situation) -> Scaling:
    """Return how the results are placed in the claim's range, and how the claim is put in their unit."""
    if case.by_condition and not case.nominal_unit:  # the points are then serial numbers, or another quantity
        case = case._replace(has_nominal=False, apart=False)
    nominal_unit, in_doubt = _unit_of_set_point(case)
    placed_by, place_unit = _placed_by(case, nominal_unit)
    to_range = units.conversion_if_stated(place_unit, case.range_unit)
    if to_range is None or (in_doubt and case.unit and case.range_unit):
        return Scaling(placed_by)
    placed = Scaling(placed_by, to_range.scale, to_range.offset)
    if place_unit and not (case.range_unit or case.needs_place or in_doubt):
        name, to_common = units.coherent(place_unit)
        placed = replace(placed, common_unit=name, to_common=to_common.scale, common_offset=to_common.offset)

    relative = None if case.mode is None else case.mode == "relative"
    if _are_relative_errors(case, placed_by, place_unit):
        relative = False
    size = units.uncertainty_scale(case.claim_unit, case.unit, relative)
    if size and case.in_percent:
        if size.relative:
            return replace(placed, factor=size.factor, share_of=BY_X_REF)
        if not (case.unit and (case.claim_unit or case.mode)):  # it may be in % or in the readings' unit
            return placed
    if size is None or (size.relative and in_doubt):
        return placed
    if not size.relative:
        return replace(placed, factor=size.factor)

    set_points = {BY_NOMINAL: nominal_unit} if case.has_nominal else {}
    if case.by_condition:
        set_points[BY_CONDITION] = case.range_unit
    for share_of, its_unit in set_points.items():
        to_value = units.conversion_if_stated(its_unit, case.unit)
        if to_value and to_value.offset == 0:
            return replace(placed, factor=size.factor * to_value.scale, share_of=share_of)
    return replace(placed, factor=size.factor, share_of=BY_X_REF)


def _unit_of_set_point(case: Situation) -> tuple[str | None, bool]:
    """Return the unit of the set point, and whether it is in doubt that the values are of the same kind."""
    if case.has_nominal and case.nominal_unit:
        return case.nominal_unit, case.apart and not case.unit
    # A set point without a unit is in that of the values, unless the range shows it to be another quantity.
    range_is_known = case.range_unit and units.is_unit(case.range_unit)
    if case.has_nominal and range_is_known and not units.conversion_if_stated(case.unit, case.range_unit):
        return case.range_unit, False
    is_in_range_unit = case.unit and units.same(case.unit, case.range_unit)
    return case.unit, case.apart and not is_in_range_unit


def _placed_by(case: Situation, nominal_unit: str | None) -> tuple[str, str | None]:
    """Return what the range is held against, and the unit of that."""
    if case.by_condition:
        return BY_CONDITION, case.range_unit
    if case.range_unit:
        nominal_fits = units.conversion_if_stated(nominal_unit, case.range_unit) is not None
    else:
        nominal_fits = not (case.needs_place and case.nominal_is_parameter)
    if case.has_nominal and (nominal_fits or not case.unit):
        return BY_NOMINAL, nominal_unit
    return BY_X_REF, case.unit


def _are_relative_errors(case: Situation, placed_by: str, place_unit: str | None) -> bool:
    """Return whether results and claim are both relative errors at a set point, such as % at a flow rate."""
    if not (units.fraction(case.unit or "") and units.fraction(case.claim_unit or "")):
        return False
    if placed_by == BY_X_REF or units.conversion_if_stated(place_unit, case.unit):
        return False
    # Without a range to say otherwise, 5 mg/kg at 20 °C is a content, and a claim in % is a share of it.
    is_content = units.is_content(case.unit or "") and not units.same(case.unit, case.claim_unit)
    return bool(case.range_unit) or not is_content


class ClaimAndSupports(NamedTuple):
    """What decides whether a manifest's [supports] reaches a claim."""

    supports: str  # as JSON
    analyte_claimed: str | None
    range_min: float | None
    range_max: float | None
    measurand_unit: str | None  # the unit of the claim's range, or else of the result


@dataclass(frozen=True)
class Support:
    """What a manifest's [supports] says about a claim."""

    listed: bool  # whether it lists the claim's analyte
    overlaps: bool  # whether its range, if it has one, overlaps the claim's
    overlap_min: float | None = None  # in the range's unit; None if [supports] has no range
    overlap_max: float | None = None


def find_support(case: ClaimAndSupports) -> Support:
    """Return whether [supports] lists the claim's analyte, and which part of the claim's range it covers."""
    supports = json.loads(case.supports)
    listed_keys = [analyte_key(name) for name in supports["analytes"]]
    listed = case.analyte_claimed is not None and analyte_key(case.analyte_claimed) in listed_keys
    if supports["range"] is None:
        return Support(listed, overlaps=True)
    (stated,) = read_intervals(supports["range"])
    levels = stated.in_unit(case.measurand_unit or stated.unit)
    if levels is None:
        return Support(listed, overlaps=False)
    low = max(levels.low, -math.inf if case.range_min is None else case.range_min)
    high = min(levels.high, math.inf if case.range_max is None else case.range_max)
    # Two ranges that only touch may miss each other by rounding.
    overlaps = low <= high or math.isclose(low, high)
    return Support(listed, overlaps, min(low, high), high)
