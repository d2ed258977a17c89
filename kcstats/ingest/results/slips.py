"""Warnings of numbers that look like slips of the pen. They change nothing.

A lab that merely disagrees is what the statistics are for. These warnings are for the shapes that mistakes
have: a power of ten, the other sign, a lost decimal mark, or a code such as −999 that stands for no value.
"""

import numpy as np
import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.tables.frames import run_starts

col = pl.col

_FAR = 10  # standard deviations from the point's median
_WRONG_PREFIX = 300  # a ratio of values that suggests another unit
# An uncertainty that lost its decimal mark, as 51 for 0.51, is some 50 to 200 times the usual one.
_ODD_UNCERTAINTY = 50
_ODD_BESIDE_ONE = 99  # where a single other lab says what is usual, or where this one is the smaller

_NINES = [
    sign * (10.0**digits - last) for digits in range(2, 10) for last in (1, 0.1, 0.01) for sign in (1, -1)
]
_OTHER_CODES = [
    -888.0,
    -8888.0,
    -777.0,
    -7777.0,
    -32767.0,
    -32768.0,
    32767.0,
    65535.0,
    -9.99,
    -9.999,
    -99.999,
]
_OVERLOADS = [9.9e37, -9.9e37, 9.91e37]  # as instruments report them
SENTINELS = [round(number, 3) for number in _NINES + _OTHER_CODES] + _OVERLOADS
SENTINEL_WARNING = (
    "{} looks like a code for no value, but is read as a measurement. If it is a code, leave the cell blank."
)


def warn_of_slips(results: pl.DataFrame, findings: Findings) -> None:
    """`results` is validated and sorted."""
    starts = run_starts(results["point_index"]).arg_true().to_numpy()
    value, u = results["value"].to_numpy(), results["u_x"].to_numpy()
    lowest, highest = np.minimum.reduceat(value, starts), np.maximum.reduceat(value, starts)
    least_u, most_u = np.minimum.reduceat(u, starts), np.maximum.reduceat(u, starts)
    # A power of ten or another sign spreads a point's values about as far as they are large.
    spread, size = highest - lowest, np.maximum(highest, -lowest)
    deserves_a_look = (
        ((spread > 0.8 * size) & (size > _FAR * least_u))
        | (most_u > _ODD_UNCERTAINTY * least_u)
        | np.isin(lowest, SENTINELS)
        | np.isin(highest, SENTINELS)
    )
    if not deserves_a_look.any():
        return
    rows = results.select("origin", "source_row", "comparison", "point_index", "value", "u_x")
    rows = rows.filter(np.repeat(deserves_a_look, np.diff(starts, append=len(value))))
    rows = _without_sentinels(rows, findings)
    by_size = col("value").sort_by(col("value").abs())
    rows = rows.with_columns(
        _usual=by_size.get((pl.len() - 1) // 2).over("point_index"),
        _usual_u=col("u_x").quantile(0.5, "lower").over("point_index"),
        _labs=pl.len().over("point_index"),
    )
    _warn_of_odd_uncertainties(_without_odd_values(rows, findings), findings)


def _without_sentinels(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """999.9 is a fine value for a kilogram in grams, so a code must also lie apart from the other values."""
    is_code = col("value").is_in(SENTINELS)
    if not rows.select(is_code.any()).item():
        return rows
    others = col("value").filter(~is_code)
    reach = (others.max() - others.min() + 3 * col("u_x").min()).over("point_index")
    lies_apart = (col("value") - others.median().over("point_index")).abs() > 3 * reach
    is_sentinel = is_code & lies_apart.fill_null(col("value").is_in([-999.0, -9999.0, -99999.0, *_OVERLOADS]))
    findings.flag(rows, is_sentinel, "value", SENTINEL_WARNING, "value", severity="warning")
    return rows.filter(~is_sentinel)


def _without_odd_values(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    value, usual, usual_u = col("value"), col("_usual"), col("_usual_u")
    ratio = value / usual
    decades = ratio.abs().log10()
    is_far = ((value - usual).abs() > _FAR * usual_u) & (usual != 0)
    # Deviations scatter about 0, where ratios mean nothing.
    clear_of_zero = usual.abs() > _FAR * usual_u
    is_shifted = ((decades - decades.round()).abs() < 0.02) & ((decades.round() != 0) | (ratio < 0))
    far_too_small = ratio.abs() < 1 / _WRONG_PREFIX
    far_too_large = (ratio.abs() > _WRONG_PREFIX) & (value.abs() > _WRONG_PREFIX / 3 * usual_u)
    slipped = is_far & (far_too_large | (clear_of_zero & (is_shifted | far_too_small)))
    message = (
        "{} is {} times the other values at this point (about {}). Check its unit, sign and decimal mark."
    )
    findings.flag(rows, slipped, "value", message, value, ratio.round_sig_figs(2), usual, severity="warning")
    return rows.filter(~slipped)


def _warn_of_odd_uncertainties(rows: pl.DataFrame, findings: Findings) -> None:
    ratio = col("u_x") / col("_usual_u")
    limit = pl.when(col("_labs") > 2).then(_ODD_UNCERTAINTY).otherwise(_ODD_BESIDE_ONE)
    is_odd = (ratio > limit) | (ratio < 1 / _ODD_BESIDE_ONE)
    message = "The uncertainty is {} times the others at this point. Check its unit and decimal mark."
    findings.flag(rows, is_odd, "u", message, ratio.round_sig_figs(2), severity="warning")
