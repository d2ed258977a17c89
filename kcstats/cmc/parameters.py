"""Hold a result against the parameters of a claim, such as `Frequency: 40 Hz to 1 kHz; Temperature: 23 °C`.

A result is outside a parameter if its condition or set point has that parameter's dimension and lies outside
it. A parameter is not applied if it cannot be read, or if the result states nothing of its dimension.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from kcstats.cmc.names import nuclides_in
from kcstats.quantities.intervals import Amount, Interval, amounts_in, read_intervals
from kcstats.tables.claims import RADIATION_MEDIUM, RADIATION_SOURCE, RADIATION_SPECIFICATION

_AFTER_NAME = re.compile(r"\s?(?::|(?<![<>])=)\s?")
_OF_RADIATION = (RADIATION_SOURCE, RADIATION_SPECIFICATION, RADIATION_MEDIUM)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a claim. It has no intervals if its text cannot be read as numbers."""

    name: str
    text: str
    intervals: tuple[Interval, ...]

    def applies_to(self, amount: Amount) -> bool:
        """Return whether the amount has the dimension of this parameter."""
        return any(amount.converts_to(interval.unit) for interval in self.intervals)

    def holds(self, amount: Amount) -> bool:
        """Return whether the amount lies within this parameter."""
        return any(interval.holds(amount) for interval in self.intervals)


class ResultAndParameters(NamedTuple):
    """What decides whether a result is within a claim's parameters."""

    parameters: str
    condition: str
    point: str = ""
    nominal: float | None = None
    nominal_unit: str | None = None
    measurand_unit: str | None = None  # the unit of the claim's range, or else of the result
    by_condition: bool = False  # whether the range is held against the condition
    analyte_claimed: str | None = None


@dataclass(frozen=True)
class Narrowing:
    """What a claim's parameters say about a result."""

    outside: str | None  # the names of the parameters that exclude it
    unapplied: str | None  # the names of those that could not be held against it, a line each
    nominal_is_parameter: bool
    other_nuclide: bool  # whether its condition names a nuclide that a claim for radiation does not name


def narrow(case: ResultAndParameters) -> Narrowing:
    """Hold a result's condition and set point against a claim's parameters."""
    parameters = parse_parameters(case.parameters)
    nominals = []
    if case.nominal is not None and case.nominal_unit:
        nominals = [Amount(case.nominal, case.nominal_unit)]
    in_point = [
        each for each in amounts_in(case.point) if not (nominals and each.converts_to(case.nominal_unit))
    ]

    # Only the range limits the size of the measurand. A thermometer's claim for 0 to 100 °C at an ambient
    # temperature of 23 °C covers the point 50 °C.
    def without_measurand(amounts: list[Amount]) -> list[Amount]:
        return [amount for amount in amounts if not amount.converts_to(case.measurand_unit)]

    in_condition = list(amounts_in(case.condition))
    if case.by_condition:
        in_condition = without_measurand(in_condition)
    nominals = without_measurand(nominals)

    applied, outside = [], []
    for amount in [*in_condition, *nominals, *without_measurand(in_point)]:
        alike = [parameter for parameter in parameters if parameter.applies_to(amount)]
        applied += alike
        # Nothing says which of two parameters of one dimension an amount is, so either may hold it.
        if not any(parameter.holds(amount) for parameter in alike):
            outside += [parameter.name for parameter in alike]

    nuclides = nuclides_in(case.condition)
    of_radiation = [parameter for parameter in parameters if parameter.name in _OF_RADIATION]
    naming_it = [parameter for parameter in of_radiation if nuclides & nuclides_in(parameter.text)]
    is_named = bool(naming_it or nuclides & nuclides_in(case.analyte_claimed or ""))
    unapplied = [parameter.name for parameter in parameters if parameter not in applied + naming_it]
    return Narrowing(
        outside=", ".join(dict.fromkeys(outside)) or None,
        unapplied="\n".join(unapplied) or None,
        nominal_is_parameter=any(each.applies_to(nominal) for each in parameters for nominal in nominals),
        other_nuclide=bool(nuclides and of_radiation) and not is_named,
    )


@lru_cache(maxsize=4096)
def parse_parameters(text: str) -> tuple[Parameter, ...]:
    """Read pairs of `name: value` with semicolons between them. A bare value is its own name."""
    parameters = []
    for part in text.split(";"):
        name_and_value = _AFTER_NAME.split(" ".join(part.split()), maxsplit=1)
        name, value = name_and_value[0], name_and_value[-1]
        if name or value:
            # A beam is described in words, and a number among them does not define it.
            intervals = () if name in _OF_RADIATION else read_intervals(value)
            parameters.append(Parameter(name or value, value, intervals))
    return tuple(parameters)
