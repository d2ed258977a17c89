"""Decide whether the values of each point are the measured quantity itself.

Only then has a relative degree of equivalence a meaning. An error of −0.02 % is not a size that another error
could be a share of. A doubtful point counts as not the quantity, which merely leaves its relative D out.
A manifest can overrule this with the key `is_quantity`.
"""

import numpy as np
import polars as pl

from kcstats.ingest.columns.cells import conversions
from kcstats.ingest.results.keys import point_starts
from kcstats.quantities import units
from kcstats.tables.frames import map_distinct

col = pl.col

CLEAR_OF_ZERO = 3  # A value must be this many times its u to be taken for a size.


def mark_quantities(results: pl.DataFrame, stated: dict[str, bool]) -> pl.DataFrame:
    """Add the column `is_quantity` to the sorted results. `stated` has what manifests say, by comparison."""
    if results.is_empty():
        return results.with_columns(is_quantity=False)
    starts = point_starts(results)
    sizes = np.diff(starts, append=results.height)
    points = results.select("comparison", "unit", "nominal", "nominal_unit", "is_published")[starts]
    points = points.with_columns(
        value=np.add.reduceat(results["value"].to_numpy(), starts) / sizes,
        u=np.add.reduceat(results["u"].to_numpy(), starts) / sizes,
        is_difference=np.logical_or.reduceat(results["is_difference"].fill_null(False).to_numpy(), starts),
        has_sizes=map_distinct(points["unit"], _measures_sizes, pl.Boolean).fill_null(True),
    )
    points = points.hstack(conversions(points, "nominal_unit", "unit"))

    # Deviations under a plain heading show themselves by lying about 0, or far from their nominal value.
    size = col("value").abs()
    is_near_zero = size <= CLEAR_OF_ZERO * col("u")
    is_far_from_nominal = size < (col("nominal") * col("scale") + col("offset")).abs() / 2
    seems_deviation = is_near_zero | is_far_from_nominal.fill_null(False)
    # The errors of a meter may lie clear of 0 at some of its set points. They are errors all the same.
    seems_deviation |= seems_deviation.mean().over("comparison", "unit") >= 0.5
    is_quantity = col("has_sizes") & ~(col("is_published") | col("is_difference") | seems_deviation)
    if stated:
        is_quantity = col("comparison").replace_strict(stated, default=is_quantity)
    of_points = points.select(is_quantity).to_series().to_numpy()
    return results.with_columns(is_quantity=np.repeat(of_points, sizes))


def has_true_zero(unit: str) -> bool:
    """Return whether 0 in this unit means none of the quantity. It does in K, but not in °C or dB."""
    to_kelvin = units.conversion(unit, "K")
    return to_kelvin.offset == 0 if to_kelvin else not units.has_arbitrary_zero(unit)


def _measures_sizes(unit: str) -> bool:
    """Return whether a ratio of two values in this unit has a meaning. It has none in % or mGy/Gy."""
    is_relative = units.fraction(unit) not in (None, 1) and not units.is_content(unit)
    return has_true_zero(unit) and not is_relative
