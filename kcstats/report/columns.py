"""From rows of a query to the arrays that a figure draws."""

import numpy as np

from kcstats.quantities import units
from kcstats.report.database import Records
from kcstats.stats.points import Bools, Floats


def column(rows: Records, name: str) -> Floats:
    """With NaN for NULL."""
    return np.array([row[name] for row in rows], dtype=float)


def flags(rows: Records, name: str) -> Bools:
    """With False for NULL."""
    return np.array([bool(row[name]) for row in rows], dtype=bool)


def _conversion(source: str | None, target: str | None) -> units.Conversion:
    if not (source and target):
        return units.Conversion(1, 0)
    return units.conversion(source, target) or units.Conversion(np.nan, np.nan)


def in_unit(rows: Records, values: Floats, unit: str | None, *, difference: bool = True) -> Floats:
    """A value for each row, from that row's `unit` to this one. A difference takes no offset."""
    conversions = [_conversion(row["unit"], unit) for row in rows]
    scaled = values * [conversion.scale for conversion in conversions]
    return scaled if difference else scaled + np.array([conversion.offset for conversion in conversions])
