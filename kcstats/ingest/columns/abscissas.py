"""The abscissa: a result's place on a reference curve, such as a Reynolds number."""

from functools import partial

import polars as pl

from kcstats.ingest.columns.absolute import make_absolute
from kcstats.ingest.columns.cells import as_text
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.headings import Heading
from kcstats.quantities.numbers import plain_label
from kcstats.tables.frames import map_distinct


def settle_abscissa(frame: pl.DataFrame, headings: dict[str, Heading], findings: Findings) -> pl.DataFrame:
    """Make u_abscissa standard and absolute, and name the points of a table that does not."""
    if "abscissa" not in headings:
        frame = frame.with_columns(abscissa_unit=pl.lit(None, pl.String))
    elif "point" not in headings:
        frame = frame.with_columns(
            point=map_distinct(as_text(frame["abscissa"]), partial(plain_label, mark="."))
        )
        if "nominal" not in headings and "nominal_unit" not in headings:
            frame = frame.with_columns(nominal_unit="abscissa_unit")
    heading = headings.get("u_abscissa")
    if heading is None:
        return frame
    frame = make_absolute(frame, "u_abscissa", heading, headings.get("abscissa"), findings)
    if heading.k is None and (heading.expanded or heading.text.startswith("U")):
        message = (
            "A capital U is expanded. State its k in the heading, as U_abscissa (k=2), "
            "or head it `u_abscissa` if it is standard."
        )
        findings.flag_tables(frame.drop_nulls("u_abscissa"), "u_abscissa", message)
    return frame.with_columns(pl.col("u_abscissa") / (heading.k or 1))
