"""The abscissa: a result's place on a reference curve, such as a Reynolds number."""

import polars as pl

from kcstats.ingest.columns import labels
from kcstats.ingest.columns.cells import unit_column
from kcstats.ingest.columns.numeric import stated_unit
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.headings import Heading
from kcstats.quantities import units
from kcstats.quantities.numbers import plain_label
from kcstats.tables.frames import map_distinct

col = pl.col


def settle_abscissa(frame: pl.DataFrame, headings: dict[str, Heading], findings: Findings) -> pl.DataFrame:
    """Put u_abscissa in the abscissa's unit, and name the points of a table that does not."""
    if "abscissa" not in headings:
        frame = frame.with_columns(abscissa=pl.lit(None, pl.Float64))
    frame = frame.with_columns(abscissa_unit=stated_unit(frame, "abscissa", headings.get("abscissa")))
    if "u_abscissa" in headings:
        frame = _standard_uncertainty(frame, headings["u_abscissa"], findings)
    if "abscissa" in headings and "point" not in headings:
        points = map_distinct(labels.as_text(frame["abscissa"]), lambda text: plain_label(text, "."))
        frame = frame.with_columns(point=points)
    return frame.drop(unit_column("abscissa"), unit_column("u_abscissa"), strict=False)


def _standard_uncertainty(frame: pl.DataFrame, heading: Heading, findings: Findings) -> pl.DataFrame:
    frame = frame.with_columns(_own=stated_unit(frame, "u_abscissa", heading))
    scaled = col("u_abscissa")
    for unit, target in frame.drop_nulls("u_abscissa").select("_own", "abscissa_unit").unique().iter_rows():
        these = col("_own").eq_missing(unit) & col("abscissa_unit").eq_missing(target)
        scale = units.uncertainty_scale(unit, target, heading.relative)
        if scale is None:
            message = f"'{unit}' does not convert to the abscissa's unit ({target or 'none'}). Correct it."
            findings.flag(frame, these, "u_abscissa", message)
            continue
        size = col("u_abscissa") * scale[0] * (col("abscissa").abs() if scale[1] else 1)
        scaled = pl.when(these).then(size).otherwise(scaled)
    return frame.with_columns(u_abscissa=scaled / (heading.k or 1)).drop("_own")
