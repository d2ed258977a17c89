"""The one validator of results. It goes from single rows to whole points:

each row needs a lab and its keys; replicates become one result; each result's uncertainty is completed from
its parts; the results are sorted into points; and each point gets one unit and one abscissa.
"""

import polars as pl

from kcstats.ingest.columns.cells import digits_column, has_any
from kcstats.ingest.findings import Findings
from kcstats.ingest.results import keys
from kcstats.ingest.results.common_unit import one_unit_per_point
from kcstats.ingest.results.components import complete_uncertainties, without_bare_tables
from kcstats.ingest.results.digits import warn_of_lost_digits, with_remainders
from kcstats.ingest.results.order import sort_and_number
from kcstats.ingest.results.replicates import average_replicates
from kcstats.ingest.standing import exclude_withdrawn
from kcstats.quantities import units
from kcstats.tables.frames import map_distinct

col = pl.col


def validate(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The measured results, sorted by their key and numbered by `row` and `point_index`."""
    frame = without_bare_tables(frame, findings)
    frame = keys.complete_keys(frame, findings)
    frame = keys.one_spelling(frame, findings)
    frame = exclude_withdrawn(keys.complete_marks(frame, findings))
    frame = average_replicates(frame, findings)
    frame = keys.number_recurring_labs(frame, findings)
    frame = complete_uncertainties(frame, findings)
    warn_of_lost_digits(frame, "value", frame["u"], findings)
    frame = with_remainders(frame, "value", frame["u"]).drop(digits_column("value"), strict=False)
    frame = sort_and_number(frame, findings)
    frame = one_unit_per_point(frame, findings)
    frame = _one_abscissa_per_point(frame, findings)
    _check_weights(frame, findings)
    point_number = map_distinct(frame["point"], _number_or_none, pl.Float64)
    return frame.with_columns(
        u_x=(col("u") ** 2 + col("u_ts").fill_null(0) ** 2).sqrt(),
        nominal=col("nominal").fill_null(point_number),
    )


def _check_weights(frame: pl.DataFrame, findings: Findings) -> None:
    if has_any(frame, "weight"):
        lacking = (
            col("weight").is_null() & col("included") & col("weight").is_not_null().any().over("point_index")
        )
        message = "Other results at this point have a weight. Give this one a weight, or 0."
        findings.flag(frame, lacking, "weight", message)


def _one_abscissa_per_point(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """It may be stated in any of a point's rows, and holds for all of them."""
    if not has_any(frame, "abscissa"):
        return frame
    frame = frame.with_columns(
        _first=col("abscissa").drop_nulls().first().over("point_index"),
        _unit=col("abscissa_unit").drop_nulls().first().over("comparison", "artefact", "condition"),
    )
    differs = (col("abscissa") - col("_first")).abs() > 1e-12 * col("_first").abs()
    message = (
        "The abscissa is {} here and {} in another row of this point. "
        "Give each abscissa a point of its own, or leave the column of points out."
    )
    findings.flag(frame, differs, "abscissa", message, "abscissa", "_first")
    message = "The abscissa is in '{}' here and in '{}' elsewhere on its curve. Use one unit."
    for own, first in frame.select("abscissa_unit", "_unit").drop_nulls().unique().iter_rows():
        if units.conversion(own, first) != (1, 0):
            these = (col("abscissa_unit") == own) & (col("_unit") == first)
            findings.flag(frame, these, "abscissa", message, "abscissa_unit", "_unit")
    return frame.with_columns(abscissa="_first").drop("_first", "_unit")


def _number_or_none(point: str) -> float | None:
    digits = point.removeprefix("-").replace(".", "", 1)
    return float(point) if digits.isascii() and digits.isdigit() else None
