"""Tell a summary row by its figures, where its name is unknown.

A point's last row is suspect if its value *and* its uncertainty are those of the others' mean, weighted or
plain, to the digits that it shows. A value alone proves nothing, since real labs do hit the mean. Over many
points one will even hit both by chance, so a label must do it in most of its rows.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np
import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.stats.points import Floats, Ints
from kcstats.tables.frames import first_of, run_starts

col = pl.col

_UNROUNDED = 0.03  # of u: the summary may come from more digits than the table shows
_COARSEST = 0.35  # of u: what rounding it to one digit can do


class _OthersMean(NamedTuple):
    """The others' mean at each point."""

    gap: Floats  # from the last row's value
    u: Floats


def warn_of_unnamed_summaries(results: pl.DataFrame, findings: Findings) -> None:
    """`results` is validated and sorted."""
    starts = run_starts(results["point_index"]).arg_true().to_numpy().astype(np.int64)
    last = _last_rows(results, starts)
    value, u = results["value"].to_numpy(), results["u"].to_numpy()
    others = np.ones(results.height)
    others[last] = 0
    choices = [others] if results["included"].all() else [others, others * results["included"].to_numpy()]
    gaps = value - np.repeat(value[last], np.diff(starts, append=results.height))
    suspects: set[int] = set()
    for counted in choices:
        for mean in _means(gaps, u, counted, starts):
            is_close = (abs(mean.u - u[last]) < _COARSEST * mean.u) & (abs(mean.gap) < 2 * mean.u)
            rows = last[is_close]
            fits = (abs(mean.gap[is_close]) <= _leeway(value[rows], u[rows])) & (
                abs(mean.u[is_close] - u[rows]) <= _leeway(u[rows], u[rows])
            )
            suspects.update(rows[fits].tolist())
    if suspects:
        _warn_of_habits(results, sorted(suspects), findings)


def _last_rows(results: pl.DataFrame, starts: Ints) -> Ints:
    """The row of each point that its file has last."""
    line_then_row = results["source_row"].to_numpy().astype(np.int64) * results.height + np.arange(
        results.height
    )
    last: Ints = np.maximum.reduceat(line_then_row, starts) % results.height
    return last


def _means(gaps: Floats, u: Floats, counted: Floats, starts: Ints) -> list[_OthersMean]:
    """The weighted mean, and the plain one with its uncertainty from the labs' and from their scatter."""

    def total(terms: Floats) -> Floats:
        return np.add.reduceat(terms, starts)

    count = total(counted)
    count[count < 2] = np.nan
    weights, gaps = counted / u**2, counted * gaps
    weight = np.where(np.isnan(count), np.nan, total(weights))
    plain = total(gaps) / count
    scatter = np.maximum(total(gaps**2) - count * plain**2, 0) / (count - 1)
    return [
        _OthersMean(total(weights * gaps) / weight, weight**-0.5),
        _OthersMean(plain, np.sqrt(total(counted * u**2)) / count),
        _OthersMean(plain, np.sqrt(scatter / count)),
    ]


def _leeway(numbers: Floats, u: Floats) -> Floats:
    """Half the last digit of each number, and a little for the rounding of the others."""
    places = [Decimal(f"{number:.12g}").normalize().as_tuple().exponent for number in numbers.tolist()]
    # 10.0 and 10 are one float, so a number is taken to reach the first digit of its uncertainty at least.
    place = np.minimum(np.array(places, dtype=float), np.floor(np.log10(u)))
    leeway: Floats = 10**place / 2 + _UNROUNDED * u
    return leeway


def _warn_of_habits(results: pl.DataFrame, suspects: list[int], findings: Findings) -> None:
    hits = results.select("origin", "source_row", "comparison", "lab", "participant")[suspects]
    hits = first_of(hits.with_columns(_hits=pl.len().over("participant")), "participant")
    labels = hits.join(results["participant"].value_counts(name="_rows"), on="participant")
    message = (
        "'{}' is read as a lab, but its value and uncertainty are those of the others' mean. "
        "If it is a summary, remove it, or call it Mean."
    )
    findings.flag(labels, 2 * col("_hits") > col("_rows"), "lab", message, "lab", severity="warning")
