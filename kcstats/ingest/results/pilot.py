"""The pilot's repeated calibrations of the transfer standard, from which its drift is found."""

import polars as pl

from kcstats.ingest.results.attach import Archive, require
from kcstats.ingest.results.point_values import in_point_unit
from kcstats.quantities.dates import is_ambiguous
from kcstats.tables.frames import days, first_of, map_distinct

col = pl.col


def resolve_pilot(table: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    """The calibrations by point and date, in the results' unit."""
    findings = archive.findings
    scoped = archive.scope(require(table, ("value",), findings))
    matched = archive.attach(scoped, "point_index").rename({"to_point_index": "point_index"})
    matched = in_point_unit(matched, "value", (), archive)
    message = "One calibration shows no drift, so it is not used. Add the others at this point."
    findings.flag(matched, pl.len().over("point_index") == 1, "value", message, severity="warning")
    both = archive.results.filter(col("u_ts") > 0).join(
        matched, on="point_index", how="semi", maintain_order="left"
    )
    message = (
        "u_ts is stated beside a pilot table, whose drift is added to it. Make sure that u_ts excludes drift."
    )
    findings.flag(first_of(both, "comparison"), True, "u_ts", message, severity="warning")
    return matched.sort("point_index", "date", "value", "value_remainder")


def check_linear_drift(archive: Archive, pilot: pl.DataFrame | None, drifting: pl.DataFrame) -> None:
    """Linear drift needs calibrations and dates. `drifting` are the results to which it applies."""
    bare = drifting
    if pilot is not None:
        bare = drifting.join(pilot, on="point_index", how="anti", maintain_order="left")
        _refuse_ambiguous_dates(pilot.join(drifting, on="point_index", how="semi"), archive)
        _refuse_ambiguous_dates(drifting.join(pilot, on="point_index", how="semi"), archive)
    message = (
        "Linear drift is not corrected at this point, which has no pilot calibrations (such points in this "
        "comparison: {}). Add them to NAME.pilot.csv."
    )
    bare = bare.with_columns(_points=col("point_index").n_unique().over("comparison"))
    archive.findings.flag(first_of(bare, "comparison"), True, None, message, "_points", severity="warning")


def _refuse_ambiguous_dates(rows: pl.DataFrame, archive: Archive) -> None:
    unread = rows.filter(days(col("date")).is_null())
    message = (
        "Linear drift needs this date, and '{}' may be day-first or month-first. "
        "Write it as 2021-07-06, or set day_first under [layout] in the manifest."
    )
    archive.findings.flag(
        unread, map_distinct(unread["date"], is_ambiguous, pl.Boolean), "date", message, "date"
    )
