"""Read the values that are given for a whole point: reference values, and the pilot's calibrations.

A reference value stands in a table of its own, or in the columns `x_ref` and `u_ref` beside the results. The
pilot's repeated calibrations of the transfer standard show its drift. Both kinds of value are brought to the
unit of the results, with all their digits.
"""

import numpy as np
import polars as pl

from kcstats.ingest.columns.cells import digits_column, present
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.results.attach import Archive, most_specific, require
from kcstats.ingest.results.suspects import CODES_FOR_NO_VALUE, equals_mean
from kcstats.ingest.results.values import convert_units, warn_of_lost_digits, with_remainders, wrap_to_results
from kcstats.messages.columns import TableRow
from kcstats.messages.results import CompanionRow, GivenReference, LikelyMistake, PilotTable
from kcstats.quantities.dates import is_ambiguous
from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import days, first_of, map_distinct

col = pl.col

_PARTNER = {"x_ref": "u_ref", "u_ref": "x_ref"}


def with_references_beside(table: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of the references tables, and the references that stand beside the results.

    Only the second kind has a `point_index` already.
    """
    beside = results.filter(~col("wrong"), col("x_ref").is_not_null() | col("u_ref").is_not_null())
    # Published degrees of equivalence stand against 0, so there a column u_ref needs no x_ref beside it.
    beside = beside.with_columns(x_ref=pl.coalesce("x_ref", pl.when("is_published").then(0.0)))
    beside = beside.filter(col("u_ref").is_not_null() | ~col("gives_own_uncertainties"))
    beside = beside.select(
        *("origin", "source_row", "comparison", "point_index", "x_ref", "u_ref", "is_difference"),
        *present(results, digits_column("x_ref")),
        unit="reference_unit",
    )
    return pl.concat([table, beside], how="diagonal_relaxed")


def resolve_references(archive: Archive, table: pl.DataFrame) -> pl.DataFrame:
    """Return one reference value for each point that has any."""
    findings, beside = archive.findings, table.clear()
    if "point_index" in table.columns:
        beside = table.drop_nulls("point_index")
        table = table.filter(col("point_index").is_null()).drop("point_index")
    rows = archive.with_comparisons(require(table, ("x_ref", "u_ref"), findings))
    references = archive.attach_to_points(rows).with_columns(is_beside=False)
    if beside.height:
        references = _merged(references, _complete_references(beside, findings))

    is_unused = archive.points.select(col("is_published") & ~col("gives_own_uncertainties")).to_series()
    is_unused = is_unused.gather(references["point_index"])
    findings.flag(references, is_unused, "x_ref", GivenReference.BESIDE_PUBLISHED)
    references = in_unit_of_point(references.filter(~is_unused), "x_ref", ("u_ref",), archive)
    references = most_specific(
        references,
        ["point_index"],
        ["x_ref", "u_ref", "x_ref_remainder"],
        findings,
        tolerance=col("smallest_u") / 1000,
        if_they_differ=GivenReference.CONTRADICTS,
    )

    points = archive.points.filter(col("comparison").is_in(references["comparison"].unique().to_list()))
    without_reference = points.filter(~col("is_published")).join(references, on="point_index", how="anti")
    findings.flag(without_reference, True, "point", GivenReference.NONE_FOR_POINT)
    return references


def _complete_references(beside: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Return the distinct references beside the results that have both a value and an uncertainty."""
    for name, partner in _PARTNER.items():
        table_lacks_partner = col(partner).is_null().all().over("origin")
        message = GivenReference.INCOMPLETE(column=partner)
        findings.flag_tables(beside.filter(table_lacks_partner), name, message)
        beside = beside.filter(~table_lacks_partner)
    complete = beside.drop_nulls(["x_ref", "u_ref"])
    for name, partner in _PARTNER.items():
        incomplete = beside.filter(col(partner).is_null()).join(
            complete, on=["point_index", name], how="anti"
        )
        findings.flag(incomplete, True, partner, TableRow.CELL_MISSING, column=partner)
    figures = present(complete, "x_ref", "u_ref", "unit", digits_column("x_ref"))
    return first_of(complete.sort("origin", "source_row"), ["point_index", *figures])


def _merged(from_tables: pl.DataFrame, beside: pl.DataFrame) -> pl.DataFrame:
    """Return both kinds of reference as equally specific. So where a point has both, they must agree."""
    states_most_keys = col("specificity") == col("specificity").max().over("point_index")
    beside = beside.with_columns(is_beside=True)
    both = pl.concat([from_tables.filter(states_most_keys), beside], how="diagonal_relaxed")
    return both.drop("item").with_row_index("item").with_columns(specificity=len(vocabulary.KEYS))


def equals_weighted_mean(references: pl.DataFrame, results: pl.DataFrame) -> pl.Series:
    """Return whether each reference value and its uncertainty are those of its point's weighted mean.

    The pilot may have weighted the included results with or without the transfer standard's uncertainty.
    """
    given = references.select("point_index", given="x_ref", given_remainder="x_ref_remainder")
    included = results.select("point_index", "value", "value_remainder", "u", "u_x")
    included = included.filter(results["included"])
    remainders = col("value_remainder").fill_null(0) - col("given_remainder").fill_null(0)
    included = included.join(given, on="point_index").with_columns(
        gap=col("value") - col("given") + remainders
    )

    x_ref, u_ref = references["x_ref"].to_numpy(), references["u_ref"].to_numpy()
    is_equal = np.zeros(references.height, dtype=bool)
    for u in ("u", "u_x"):
        weight = col(u) ** -2
        mean_gap = (weight * col("gap")).sum() / weight.sum()
        means = included.group_by("point_index").agg(
            gap=mean_gap, u_mean=weight.sum() ** -0.5, n_results=pl.len()
        )
        means = given.join(
            means.filter(col("n_results") > 1), on="point_index", how="left", maintain_order="left"
        )
        is_equal |= equals_mean(x_ref, u_ref, means["gap"].to_numpy(), means["u_mean"].to_numpy())
    return pl.Series(is_equal)


def resolve_pilot(archive: Archive, table: pl.DataFrame) -> pl.DataFrame:
    """Return the pilot's calibrations, sorted by point and date."""
    findings = archive.findings
    rows = archive.with_comparisons(require(table, ("value",), findings))
    calibrations = in_unit_of_point(archive.attach_to_points(rows), "value", (), archive)
    findings.flag(calibrations, pl.len().over("point_index") == 1, "value", PilotTable.SINGLE)
    with_u_ts = archive.results.filter(col("u_ts") > 0)
    with_both = with_u_ts.join(calibrations, on="point_index", how="semi", maintain_order="left")
    findings.flag(first_of(with_both, "comparison"), True, "u_ts", PilotTable.BESIDE_U_TS)
    # A row that leaves a key blank holds for several points. The table names each of them.
    calibrations = calibrations.with_columns(
        *archive.points.select(*PLACE_KEY, "unit")[calibrations["point_index"]],
        source=findings.per_row(calibrations, "path"),
    )
    return calibrations.sort("point_index", "date", "value", "value_remainder")


def check_linear_drift(drifting: pl.DataFrame, pilot: pl.DataFrame | None, findings: Findings) -> None:
    """Check that the results to be corrected for linear drift have calibrations and clear dates."""
    uncalibrated = drifting
    if pilot is not None:
        uncalibrated = drifting.join(pilot, on="point_index", how="anti", maintain_order="left")
        _refuse_ambiguous_dates(pilot.join(drifting, on="point_index", how="semi"), findings)
        _refuse_ambiguous_dates(drifting.join(pilot, on="point_index", how="semi"), findings)
    uncalibrated = uncalibrated.with_columns(n_points=col("point_index").n_unique().over("comparison"))
    first_rows = first_of(uncalibrated, "comparison")
    findings.flag(first_rows, True, None, PilotTable.NO_CALIBRATIONS, count=col("n_points"))


def _refuse_ambiguous_dates(rows: pl.DataFrame, findings: Findings) -> None:
    unread = rows.filter(days(col("date")).is_null())
    is_refused = map_distinct(unread["date"], is_ambiguous, pl.Boolean)
    findings.flag(unread, is_refused, "date", PilotTable.AMBIGUOUS_DATE, date=col("date"))


def in_unit_of_point(
    rows: pl.DataFrame, value: str, uncertainties: tuple[str, ...], archive: Archive
) -> pl.DataFrame:
    """Convert the columns to the unit of each row's point.

    The rows gain `smallest_u`, which is the smallest uncertainty among the results of their point.
    """
    findings = archive.findings
    points = archive.results.group_by("point_index").agg(
        target_unit=col("unit").first(),
        mixed_units=col("mixed_units").first(),
        results_are_differences=col("is_difference").any(),
        typical_value=col("value").median(),
        reach=col("value").max() - col("value").min() + 3 * col("u").min(),
        smallest_u=col("u").min(),
    )
    rows = rows.join(points, on="point_index", maintain_order="left")
    rows = rows.with_columns(col("is_difference").fill_null(False) | col("results_are_differences"))
    findings.flag(rows, col("unit").is_null() & col("mixed_units"), value, CompanionRow.NEEDS_UNIT)

    # Which remainders matter shows only in the unit of the results. So at first all of them are kept.
    converted = convert_units(with_remainders(rows, value, 0.0), value, uncertainties, findings)
    lies_apart = (converted[value] - rows["typical_value"]).abs() > 3 * rows["reach"]
    is_code = rows[value].is_in(CODES_FOR_NO_VALUE) & lies_apart
    findings.flag(rows, is_code, value, LikelyMistake.CODE_FOR_NO_VALUE, value=col(value))
    warn_of_lost_digits(rows, value, rows["smallest_u"] / converted["scale"], findings)
    converted = wrap_to_results(converted, value, findings)
    return with_remainders(converted, value, rows["smallest_u"])
