"""Warn of labels and numbers that look like mistakes. The warnings change nothing.

A lab that merely disagrees with the others is a matter for the statistics. These warnings are for the shapes
that mistakes have: a power of ten, the other sign, a lost decimal mark, a code such as −999 for no value, a
misspelt point, or a spreadsheet's own mean among the labs.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial

import numpy as np
import polars as pl

from kcstats.base.labs import lab_key
from kcstats.base.messages import Wording
from kcstats.ingest.columns.cells import has_any, is_blank_among_stated, is_partly_blank
from kcstats.ingest.columns.summaries import is_summary, may_be_summary
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.keys import point_starts
from kcstats.messages.results import LikelyMistake
from kcstats.quantities.labels import quantity_key
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import distinct, first_of, run_starts

col = pl.col

_PLACE = ("origin", "source_row", "comparison")  # what a warning needs of a row
NOMINAL_SPREAD = 0.25  # labs reach a set point only roughly
_PUNCTUATION = re.compile(r"\s|\.$|(?<=[a-z])[-_.]|(?<=\d)\.0+(?!\d)")

_FAR = 10  # standard deviations from the point's median
_WRONG_PREFIX = 300  # a ratio of values that suggests another unit
# An uncertainty that lost its decimal mark, as 51 for 0.51, is some 50 to 200 times the usual one.
_ODD_RATIO = 50
_VERY_ODD_RATIO = 99  # this holds between only two labs, and for an uncertainty that is too small

# A mean may have been computed from more digits than the table shows. Both numbers are shares of its u.
_ROUNDING_OF_INPUTS = 0.03
_ROUNDING_TO_ONE_DIGIT = 0.35


def _codes_for_no_value() -> list[float]:
    nines = []
    for digits in range(2, 10):
        nines += [round(10.0**digits - last, 2) for last in (1, 0.1, 0.01)]  # as 999, 999.9 and 999.99
    negative = [*nines, 888, 8888, 777, 7777, 32767, 32768, 9.99, 9.999, 99.999]
    return [*nines, 32767.0, 65535.0, *(-float(number) for number in negative), *_OVERLOADS]


_OVERLOADS = [9.9e37, -9.9e37, 9.91e37]  # as instruments report them
CODES_FOR_NO_VALUE = _codes_for_no_value()
_CERTAIN_CODES = [-999.0, -9999.0, -99999.0, *_OVERLOADS]


def warn_of_suspects(results: pl.DataFrame, findings: Findings) -> None:
    """Give all the warnings of likely mistakes. The results must be validated and sorted."""
    if results.is_empty():
        return
    # Finished degrees of equivalence scatter about 0, and no reference value is computed from them.
    raw = results.filter(~col("is_published")) if results["is_published"].any() else results
    if raw.height:
        starts = point_starts(raw)
        _warn_of_odd_numbers(raw, starts, findings)
        _warn_of_labs_that_equal_the_mean(raw, starts, findings)
        _warn_of_lone_results(raw, starts, findings)
        _warn_of_double_counts(raw, findings)
        _warn_of_missing_u_ts(raw, findings)

    points = results.select("origin", "source_row", *POINT_KEY)[point_starts(results)]
    for name in ("artefact", "condition", "point"):
        _warn_of_similar_labels(points, name, findings)
    _warn_of_summaries(points, "point", is_summary, LikelyMistake.POINT_MAY_BE_SUMMARY, findings)
    labs = results.select(*_PLACE, "lab", "is_stated_lab")[results["participant"].arg_unique()]
    _warn_of_similar_labels(labs, "lab", findings)
    labs = labs.filter(~col("is_stated_lab"))
    _warn_of_summaries(labs, "lab", may_be_summary, LikelyMistake.LAB_MAY_BE_SUMMARY, findings)
    _warn_of_mixed_points(results, findings)


def _warn_of_double_counts(results: pl.DataFrame, findings: Findings) -> None:
    if not results["latest"].all():
        counts_again = col("included") & (col("included").cum_sum().over("point_index", "lab") > 1)
        counts_again &= col("against").is_null()  # a lab's readings in a star become one result
        findings.flag(results, counts_again, "lab", LikelyMistake.COUNTS_TWICE, lab=col("lab"))


def _warn_of_missing_u_ts(results: pl.DataFrame, findings: Findings) -> None:
    if is_partly_blank(results["u_ts"]):
        is_missing = is_blank_among_stated("u_ts", "point_index")
        findings.flag(results, is_missing, "u_ts", LikelyMistake.NO_U_TS)


def _warn_of_summaries(
    rows: pl.DataFrame, name: str, is_suspect: Callable[[str], bool], wording: Wording, findings: Findings
) -> None:
    suspects = [label for label in distinct(rows[name]) if is_suspect(label)]
    if suspects:
        first_rows = first_of(rows.filter(col(name).is_in(suspects)), ["comparison", name])
        findings.flag(first_rows, True, name, wording, label=col(name))


def _warn_of_mixed_points(results: pl.DataFrame, findings: Findings) -> None:
    """Warn if, for example, results for lead and for cadmium would share a reference value."""
    continues_point = ~run_starts(results["point_index"])
    for name in ("analyte", "quantity", "nominal_unit", "nominal"):
        if not has_any(results, name):
            continue
        own, previous = results[name], results[name].shift()
        differs = (
            (own - previous).abs() > NOMINAL_SPREAD * own.abs() if name == "nominal" else own != previous
        )
        rows = results.select(*_PLACE, name, _previous=previous)
        labels = {"one": col("_previous"), "other": col(name), "column": name}
        findings.flag(rows, differs & continues_point, name, LikelyMistake.MIXED_POINT, **labels)


def _warn_of_lone_results(results: pl.DataFrame, starts: Ints, findings: Findings) -> None:
    """Warn of a result that is alone at its point. A mistyped point takes it out of its reference value."""
    is_alone = np.diff(starts, append=results.height) == 1
    if not is_alone.any():
        return
    points = results.select(*_PLACE, "lab", "on_curve")[starts].with_columns(_alone=is_alone)
    points = points.filter(~col("on_curve"))  # on a curve, labs need not measure at the same points
    all_are_alone = col("_alone").all().over("comparison")
    has_several_labs = col("lab").n_unique().over("comparison") > 1
    unshared = first_of(points.filter(all_are_alone & has_several_labs), "comparison")
    findings.flag(unshared, True, "point", LikelyMistake.NO_SHARED_POINT)
    findings.flag(points, col("_alone") & ~all_are_alone, "point", LikelyMistake.ALONE, lab=col("lab"))


def _warn_of_similar_labels(rows: pl.DataFrame, name: str, findings: Findings) -> None:
    """Warn of labels that differ only in spaces or punctuation, or that may be the same quantity."""
    fold_case = lab_key if name == "lab" else str.lower
    _warn_of_labels_with_one_key(rows, name, lambda label: _without_punctuation(fold_case(label)), findings)
    if name in ("condition", "point"):
        _warn_of_labels_with_one_key(rows, name, partial(quantity_key, mark="."), findings)
        _warn_of_labels_with_one_key(rows, name, partial(quantity_key, mark=","), findings)


def _without_punctuation(label: str) -> str:
    return _PUNCTUATION.sub("", label.replace(",", "."))


def _warn_of_labels_with_one_key(
    rows: pl.DataFrame, name: str, key: Callable[[str], str], findings: Findings
) -> None:
    labels = distinct(rows[name])
    keys = [key(label) for label in labels]
    if len(set(keys)) == len(labels):
        return
    rows = first_of(rows, ["comparison", name]).with_columns(_key=col(name).replace_strict(labels, keys))
    rows = rows.with_columns(_similar=col(name).first().over("comparison", "_key"))
    label, similar = col(name), col("_similar")
    findings.flag(rows, label != similar, name, LikelyMistake.SIMILAR_LABELS, label=label, other=similar)


def _warn_of_odd_numbers(results: pl.DataFrame, starts: Ints, findings: Findings) -> None:
    """Warn of values and uncertainties that look like slips of the pen. Each row gets one warning at most."""
    is_suspect = _may_have_odd_numbers(results, starts)
    if not is_suspect.any():
        return
    rows = results.select(*_PLACE, "point_index", "value", "u_x")
    rows = rows.filter(np.repeat(is_suspect, np.diff(starts, append=results.height)))
    rows = _without_codes(rows, findings)
    by_size = col("value").sort_by(col("value").abs())
    rows = rows.with_columns(
        usual=by_size.get((pl.len() - 1) // 2).over("point_index"),
        usual_u=col("u_x").quantile(0.5, "lower").over("point_index"),
        n_results=pl.len().over("point_index"),
    )
    rows = _without_odd_values(rows, findings)

    ratio = col("u_x") / col("usual_u")
    largest_ratio = pl.when(col("n_results") > 2).then(_ODD_RATIO).otherwise(_VERY_ODD_RATIO)
    is_odd = (ratio > largest_ratio) | (ratio < 1 / _VERY_ODD_RATIO)
    findings.flag(rows, is_odd, "u", LikelyMistake.ODD_UNCERTAINTY, ratio=ratio.round_sig_figs(2))


def _may_have_odd_numbers(results: pl.DataFrame, starts: Ints) -> Bools:
    """Return whether each point deserves a closer look. This quick test spares most points the slow one."""
    value, u = results["value"].to_numpy(), results["u_x"].to_numpy()
    lowest, highest = np.minimum.reduceat(value, starts), np.maximum.reduceat(value, starts)
    smallest_u, largest_u = np.minimum.reduceat(u, starts), np.maximum.reduceat(u, starts)
    # A power of ten, or the other sign, spreads the values of a point about as far as they are large.
    size = np.maximum(highest, -lowest)
    values_spread = (highest - lowest > 0.8 * size) & (size > _FAR * smallest_u)
    has_code = np.isin(lowest, CODES_FOR_NO_VALUE) | np.isin(highest, CODES_FOR_NO_VALUE)
    is_suspect: Bools = values_spread | has_code | (largest_u > _ODD_RATIO * smallest_u)
    return is_suspect


def _without_codes(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Warn of codes for no value, and return the other rows."""
    value = col("value")
    looks_like_code = value.is_in(CODES_FOR_NO_VALUE)
    if not rows.select(looks_like_code.any()).item():
        return rows
    # 999.9 is a fine value for a kilogram in grams. So a code must also lie apart from the other values.
    others = value.filter(~looks_like_code)
    spread = others.max() - others.min()
    reach = (spread + 3 * col("u_x").min()).over("point_index")
    lies_apart = (value - others.median().over("point_index")).abs() > 3 * reach
    is_code = looks_like_code & lies_apart.fill_null(value.is_in(_CERTAIN_CODES))
    findings.flag(rows, is_code, "value", LikelyMistake.CODE_FOR_NO_VALUE, value=value)
    return rows.filter(~is_code)


def _without_odd_values(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Warn of values with a wrong unit, sign or decimal mark, and return the other rows."""
    value, usual, usual_u = col("value"), col("usual"), col("usual_u")
    ratio = value / usual
    decades = ratio.abs().log10()
    is_whole_decades = (decades - decades.round()).abs() < 0.02
    is_shifted = is_whole_decades & ((decades.round() != 0) | (ratio < 0))
    is_too_small = ratio.abs() < 1 / _WRONG_PREFIX
    is_too_large = (ratio.abs() > _WRONG_PREFIX) & (value.abs() > _WRONG_PREFIX / 3 * usual_u)

    is_far = ((value - usual).abs() > _FAR * usual_u) & (usual != 0)
    is_clear_of_zero = usual.abs() > _FAR * usual_u  # deviations scatter about 0, where ratios mean nothing
    is_odd = is_far & (is_too_large | (is_clear_of_zero & (is_shifted | is_too_small)))
    figures = {"value": value, "ratio": ratio.round_sig_figs(2), "usual": usual}
    findings.flag(rows, is_odd, "value", LikelyMistake.ODD_VALUE, **figures)
    return rows.filter(~is_odd)


def _warn_of_labs_that_equal_the_mean(results: pl.DataFrame, starts: Ints, findings: Findings) -> None:
    """Find a summary row with an unknown name by its figures.

    A point's last row is suspect if its value *and* its uncertainty are those of the mean of the other rows.
    A value alone proves nothing, because real labs do hit the mean. Over many points a lab will even hit both
    by chance, so it must do so in most of its rows.
    """
    last = _last_rows(results, starts)
    value, u = results["value"].to_numpy(), results["u"].to_numpy()
    deviations = value - np.repeat(value[last], np.diff(starts, append=results.height))
    is_other = np.ones(results.height, dtype=bool)
    is_other[last] = False
    choices = [is_other]
    if not results["included"].all():
        choices.append(is_other & results["included"].to_numpy())

    is_mean = np.zeros(len(last), dtype=bool)
    for is_counted in choices:
        for mean_deviation, u_mean in _means(deviations, u, is_counted, starts):
            is_mean |= equals_mean(value[last], u[last], mean_deviation, u_mean)
    if not is_mean.any():
        return

    hits = results[last[is_mean]].filter(~col("is_stated_lab"))
    labs = first_of(hits.with_columns(n_hits=pl.len().over("participant")), "participant")
    labs = labs.join(results["participant"].value_counts(name="n_rows"), on="participant")
    findings.flag(
        labs, col("n_hits") > col("n_rows") / 2, "lab", LikelyMistake.LAB_EQUALS_MEAN, lab=col("lab")
    )


def _last_rows(results: pl.DataFrame, starts: Ints) -> Ints:
    """Return the row of each point that stands last in its file."""
    lines = results["source_row"].to_numpy().astype(np.int64)
    line_then_row = lines * results.height + np.arange(results.height)
    last: Ints = np.maximum.reduceat(line_then_row, starts) % results.height
    return last


def _means(values: Floats, u: Floats, is_counted: Bools, starts: Ints) -> list[tuple[Floats, Floats]]:
    """Return the means that a spreadsheet may show at each point, each with its uncertainty.

    They are the weighted mean, and the plain mean with an uncertainty from the labs' u or their scatter.
    """

    def total(terms: Floats) -> Floats:
        """Return the sum of the counted terms at each point."""
        return np.add.reduceat(np.where(is_counted, terms, 0.0), starts)

    count = total(np.ones(len(values)))
    count[count < 2] = np.nan
    total_weight = np.where(np.isnan(count), np.nan, total(1 / u**2))
    plain_mean = total(values) / count
    sum_of_squares = total(values**2) - count * plain_mean**2
    variance = np.maximum(sum_of_squares, 0) / (count - 1)
    return [
        (total(values / u**2) / total_weight, total_weight**-0.5),
        (plain_mean, np.sqrt(total(u**2)) / count),
        (plain_mean, np.sqrt(variance / count)),
    ]


def equals_mean(value: Floats, u: Floats, gap: Floats, u_mean: Floats) -> Bools:
    """Return whether each stated value and its u are a mean and its `u_mean`, to the digits that they show.

    `gap` is the mean less the stated value.
    """
    gap, u_gap = abs(gap), abs(u_mean - u)
    is_equal: Bools = (u_gap < _ROUNDING_TO_ONE_DIGIT * u_mean) & (gap < 2 * u_mean)
    # Counting digits is slow, so it is done only for the few that come close.
    close = np.flatnonzero(is_equal)
    value_fits = gap[close] <= _rounding_of(value[close], u[close])
    u_fits = u_gap[close] <= _rounding_of(u[close], u[close])
    is_equal[close] = value_fits & u_fits
    return is_equal


def _rounding_of(numbers: Floats, u: Floats) -> Floats:
    """Return half the last digit of each number, and a little more for the rounding of the labs' figures."""
    exponents = [Decimal(f"{number:.12g}").normalize().as_tuple().exponent for number in numbers.tolist()]
    # 10.0 and 10 are the same float. So a number is taken to reach at least the first digit of its u.
    last_place = np.minimum(np.array(exponents, dtype=float), np.floor(np.log10(u)))
    rounding: Floats = 10**last_place / 2 + _ROUNDING_OF_INPUTS * u
    return rounding
