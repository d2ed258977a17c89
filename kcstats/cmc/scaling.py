"""How a claim's range and size are put in the units of a group of results. It never guesses."""

from dataclasses import dataclass, fields, replace

import polars as pl

from kcstats.quantities import units

_UNCHANGED = units.Conversion(1.0, 0.0)


@dataclass(frozen=True)
class Situation:
    """All that the scaling depends on."""

    claim_unit: str | None
    mode: str | None
    range_unit: str | None
    has_range: bool
    unit: str | None
    nominal_unit: str | None
    has_nominal: bool
    apart: bool  # whether the values are far from their set point, as deviations or errors in % are
    nominal_is_parameter: bool  # whether the set point is one of the claim's parameters, such as a frequency


@dataclass(frozen=True)
class Scaling:
    """The columns of `pairings`. A number is None where the units do not convert."""

    placed_by_nominal: bool
    to_range: float | None = None
    range_offset: float | None = None
    factor: float | None = None
    relative: bool = False
    of_nominal: bool = False
    common_unit: str = ""
    to_common: float = 1.0
    common_offset: float = 0.0


def with_scaling(pairs: pl.DataFrame) -> pl.DataFrame:
    """Add the columns of `Scaling` to a frame that has those of `Situation`."""
    names = [field.name for field in fields(Situation)]
    situations = pairs.select(names).unique()
    types: dict[object, type[pl.DataType]] = {bool: pl.Boolean, str: pl.String}
    schema = {field.name: types.get(field.type, pl.Float64) for field in fields(Scaling)}
    found = pl.DataFrame([vars(_scaling(Situation(*row))) for row in situations.iter_rows()], schema=schema)
    return pairs.join(situations.hstack(found), on=names, nulls_equal=True, maintain_order="left")


def _conversion(source: str | None, target: str | None) -> units.Conversion | None:
    """A side that states no unit is taken to be in the other's."""
    return units.conversion(source, target) if source and target else _UNCHANGED


def _scaling(s: Situation) -> Scaling:
    nominal_unit, in_doubt = _unit_of_set_point(s)
    if in_doubt and s.unit and s.range_unit:
        return Scaling(s.has_nominal)

    placed_by_nominal, to_range = s.has_nominal, _conversion(nominal_unit, s.range_unit)
    if s.nominal_is_parameter and s.unit and not (s.range_unit and to_range):
        placed_by_nominal, to_range = False, _conversion(s.unit, s.range_unit)
    if to_range is None:
        return Scaling(placed_by_nominal)
    placed = Scaling(placed_by_nominal, *to_range)
    place_unit = nominal_unit if placed_by_nominal else s.unit
    if place_unit and not (s.range_unit or s.has_range or in_doubt):
        name, to_common = units.coherent(place_unit)
        placed = replace(placed, common_unit=name, to_common=to_common.scale, common_offset=to_common.offset)

    to_value = _conversion(nominal_unit, s.unit)
    relative = None if s.mode is None else s.mode == "relative"
    if to_value is None and _is_fraction(s.unit) and _is_fraction(s.claim_unit):
        relative = False  # the results are relative errors at a set point, as the claim is
    scale = units.uncertainty_scale(s.claim_unit, s.unit, relative)
    if scale is None:
        return placed
    factor, relative = scale
    if not relative:
        return replace(placed, factor=factor)
    if in_doubt:
        return placed
    if s.has_nominal and to_value is not None and to_value.offset == 0:
        return replace(placed, factor=factor * to_value.scale, relative=True, of_nominal=True)
    return replace(placed, factor=factor, relative=True)


def _unit_of_set_point(s: Situation) -> tuple[str | None, bool]:
    """The unit, and whether it is in doubt that values and set point are of one kind."""
    if s.has_nominal and s.nominal_unit:
        return s.nominal_unit, s.apart and not s.unit
    # A bare set point is in the value's unit, unless the range shows it to be another quantity.
    if (
        s.has_nominal
        and s.range_unit
        and units.is_unit(s.range_unit)
        and not _conversion(s.unit, s.range_unit)
    ):
        return s.range_unit, False
    return s.unit, s.apart and not (s.unit and units.same(s.unit, s.range_unit))


def _is_fraction(unit: str | None) -> bool:
    return bool(unit and units.fraction(unit))
