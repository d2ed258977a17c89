"""Validate the results of a batch. The steps go from single rows to whole points:

1. Each row gets its keys, in one spelling, and its mark `included`.
2. Replicates become one result, and each result's uncertainty is completed from its parts.
3. The results are sorted into points.
4. Each point gets one unit and one abscissa, and its angles are brought to the same turn.
"""

import polars as pl

from kcstats.ingest.columns.cells import (
    digits_column,
    first_stated,
    has_any,
    is_blank_among_stated,
    is_partly_blank,
)
from kcstats.ingest.findings import Findings
from kcstats.ingest.results import components, keys, values
from kcstats.ingest.standing import exclude_withdrawn
from kcstats.messages.results import ResultKey
from kcstats.quantities import units
from kcstats.tables.frames import map_distinct

col = pl.col


def validate(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Return the measured results, sorted by their keys and numbered by `row` and `point_index`."""
    frame = components.refuse_tables_without_uncertainty(frame, findings)
    frame = keys.complete_keys(frame, findings)
    frame = keys.unify_spellings(frame, findings)
    frame = keys.separate_units(frame)
    frame = keys.unify_quantities(frame, findings)
    frame = _complete_marks(frame, findings)
    frame = exclude_withdrawn(frame)

    frame = components.average_replicates(frame, findings)
    frame = keys.number_recurring_labs(frame, findings)
    frame = components.complete_uncertainties(frame, findings)
    values.warn_of_lost_digits(frame, "value", frame["u"], findings)
    frame = values.with_remainders(frame, "value", frame["u"]).drop(digits_column("value"), strict=False)

    frame = keys.sort_and_number(frame, findings)

    frame = values.one_unit_per_point(frame, findings)
    frame = values.wrap_angles(frame, ["point_index"], findings)
    frame = _one_abscissa_per_point(frame, findings)
    _check_weights(frame, findings)
    point_as_number = map_distinct(frame["point"], _number_or_none, pl.Float64)
    return frame.with_columns(
        u_x=components.U_WITH_TRANSFER,
        nominal=col("nominal").fill_null(point_as_number),
    )


def _complete_marks(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Fill the blanks of `included`. A blank is the opposite of the marks that its file's column holds."""
    if not is_partly_blank(frame["included"]):
        return frame.with_columns(col("included").fill_null(True))
    frame = frame.with_columns(findings.per_row(frame, "path"))
    is_blank = col("included").is_null() & col("has_marks").fill_null(False)
    file_has_true = col("included").any().over("path")
    file_has_false = (~col("included")).any().over("path")

    # A mark that could not be read is blank too, and has its own message already.
    doubtful = frame.filter(is_blank & file_has_true & file_has_false)
    refused_rows = {(problem.origin, problem.row) for problem in findings.errors()}
    is_new = [row not in refused_rows for row in doubtful.select("origin", "source_row").iter_rows()]
    findings.flag(doubtful, pl.Series(is_new, dtype=pl.Boolean), "included", ResultKey.BLANK_MARK)

    included = pl.when(is_blank).then(~file_has_true).otherwise(col("included").fill_null(True))
    return frame.with_columns(included=included).drop("path")


def _check_weights(frame: pl.DataFrame, findings: Findings) -> None:
    if has_any(frame, "weight"):
        lacks_weight = is_blank_among_stated("weight", "point_index") & col("included")
        findings.flag(frame, lacks_weight, "weight", ResultKey.NO_WEIGHT)


def _one_abscissa_per_point(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Give all rows of a point the abscissa that any of them states."""
    if not has_any(frame, "abscissa"):
        return frame
    frame = frame.with_columns(
        _of_point=first_stated("abscissa", ["point_index"]),
        _unit_of_curve=first_stated("abscissa_unit", ["comparison", "artefact", "condition"]),
    )
    own, of_point = col("abscissa"), col("_of_point")
    differs = (own - of_point).abs() > 1e-12 * of_point.abs()
    findings.flag(frame, differs, "abscissa", ResultKey.TWO_ABSCISSAS, abscissa=own, other=of_point)
    for unit, other in frame.select("abscissa_unit", "_unit_of_curve").drop_nulls().unique().iter_rows():
        if units.conversion(unit, other) != (1, 0):
            rows = frame.filter(abscissa_unit=unit, _unit_of_curve=other)
            findings.flag(rows, True, "abscissa", ResultKey.TWO_ABSCISSA_UNITS, unit=unit, other=other)
    return frame.with_columns(abscissa=of_point).drop("_of_point", "_unit_of_curve")


def _number_or_none(point: str) -> float | None:
    digits = point.removeprefix("-").replace(".", "", 1)
    return float(point) if digits.isascii() and digits.isdigit() else None
