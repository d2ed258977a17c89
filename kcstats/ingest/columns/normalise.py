"""Turn the raw cells of a table, from any format, into typed columns in a standard form.

The order of the steps matters:

1. The labels are read, because the manifest's constants select rows by them.
2. Rows that are not results are set aside, so that nothing else in them is read.
3. The numbers, marks and dates are read.
4. The units are gathered, and the uncertainties are made standard ones.

Every step treats each row, or each file, by itself. Similar tables go through together only for speed.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from kcstats.config.manifest import Manifest
from kcstats.ingest.columns import claims, constants, labels, numbers, rows
from kcstats.ingest.columns.cells import (
    Headings,
    as_text,
    digits_column,
    number_column,
    present,
    states_unit,
    unit_column,
)
from kcstats.ingest.columns.uncertainties import standardise, standardise_u_abscissa
from kcstats.ingest.findings import REGISTER_KINDS, Findings
from kcstats.ingest.isolation import isolated
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.extracts import EXTRA, RawTable
from kcstats.ingest.layout.vocabulary import PUBLISHED_DEGREE, REFERENCE
from kcstats.messages.results import PublishedFigure
from kcstats.quantities import units
from kcstats.quantities.numbers import plain_label
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.tables.frames import map_distinct

# These are the columns that the rows gain here, beside the input's own.
_ADDED = {
    "origin": pl.Int32,
    "source_row": pl.Int32,
    "wrong": pl.Boolean,  # a cell of the row has been refused
    "has_marks": pl.Boolean,  # its table has a column such as `included`
    "is_difference": pl.Boolean,  # the value's heading says that it is a deviation or a correction
    "is_stated_lab": pl.Boolean,  # the manifest says that this is a lab, and not a summary
    "claim_unit": pl.String,
}
_ADDED_TO_RESULTS = {
    "measured": pl.Boolean,
    "is_replicate": pl.Boolean,
    "constant_lacks_unit": pl.Boolean,  # the manifest gives the row an uncertainty without a unit
    "extra": pl.String,
    "published_unit": pl.String,
}


def normalise_apart(
    table: RawTable, manifest: Manifest, aliases: Mapping[str, str], findings: Findings
) -> list[pl.DataFrame]:
    """Normalise the table in such a way that an unexpected error costs only the file that causes it."""

    def step(frame: pl.DataFrame) -> list[pl.DataFrame]:
        if frame.is_empty():  # a fault in the headings would be met again, even without rows
            return []
        return [normalise(replace(table, frame=frame), manifest, aliases, findings)]

    return isolated(step, table.frame, findings)


def gather(frames: list[pl.DataFrame], kind: str) -> pl.DataFrame:
    """Return all normalised tables of a kind as one frame, which has every column of that kind."""
    types = dict.fromkeys(vocabulary.NUMBERS, pl.Float64) | dict.fromkeys(vocabulary.FLAGS, pl.Boolean)
    schema = {name: types.get(name, pl.String) for name in vocabulary.COLUMNS[kind]} | _ADDED
    if kind == "results":
        schema |= _ADDED_TO_RESULTS
    return pl.concat([pl.DataFrame(schema=schema), *frames], how="diagonal_relaxed")


def normalise(
    table: RawTable, manifest: Manifest, aliases: Mapping[str, str], findings: Findings
) -> pl.DataFrame:
    """Return the table's rows with typed columns.

    A result without a value keeps only its keys, and has `measured` false.
    """
    headings = {heading.name: heading for heading in table.headings if heading.name}
    frame = _read_labels(table, headings, manifest, findings)
    frame = rows.refuse_damaged(frame, findings)
    frame = labels.with_aliases(frame, aliases)
    crowded = frame.clear()
    if table.kind == "results":
        frame, crowded = rows.refuse_crowded_points(frame, findings)
    frame = labels.mark_stated_labs(frame, manifest.labs, aliases)
    frame = rows.skip_summaries(frame, table.kind, findings)
    unmeasured = frame.clear()
    if "value" in headings:
        frame, unmeasured = rows.read_values(frame, table.decimal, findings)
    if table.kind == "published":
        return _read_published_table(frame, table, headings, findings)
    if table.kind != "results":
        return _read_other_table(frame, table, headings, findings)

    results = _read_results(frame, table, headings, findings).with_columns(
        measured=True,
        is_replicate="replicate" in headings or manifest.replicates is not None,
        constant_lacks_unit=constants.has_uncertainty_without_unit(manifest),
    )
    for others in (unmeasured, crowded):
        if others.height:
            keys = present(others, "origin", "source_row", *vocabulary.KEYS, "lab")
            results = pl.concat([results, others.select(keys).with_columns(measured=False)], how="diagonal")
    return results


def _read_labels(table: RawTable, headings: Headings, manifest: Manifest, findings: Findings) -> pl.DataFrame:
    """Tidy the labels. In results, also fill the blanks; `headings` then gains the manifest's constants."""
    frame = table.frame.with_columns(wrong=False)
    if table.kind == "results":
        frame = constants.fill_keys(frame, headings, manifest, findings)
    for name in headings:
        is_stored_mark = name in vocabulary.FLAGS and frame[name].dtype == pl.Boolean
        if name not in vocabulary.NUMBERS and not is_stored_mark:
            frame = labels.tidy_column(frame, name, table.decimal, manifest.labels, findings)
    if table.kind != "results":
        return frame
    if table.typed_by_hand:
        frame = labels.fill_down(frame, findings)
    frame = rows.name_comparisons(frame, findings)
    return constants.fill_other_columns(frame, headings, manifest, findings)


def _read_cells(frame: pl.DataFrame, table: RawTable, headings: Headings, findings: Findings) -> pl.DataFrame:
    """Read the numbers, marks and dates. The values have been read already."""
    for name, heading in headings.items():
        if name in vocabulary.NUMBERS and name != "value":
            frame = numbers.read_column(frame, name, table.decimal, findings)
        elif name in vocabulary.FLAGS:
            marks = labels.read_marks(frame, name, heading.inverted, findings)
            frame = frame.with_columns(marks, has_marks=True)
        elif name == "date":
            frame = frame.with_columns(labels.read_dates(frame, heading, table.day_first, findings))
    return frame


def _read_other_table(
    frame: pl.DataFrame, table: RawTable, headings: Headings, findings: Findings
) -> pl.DataFrame:
    """Read a companion table, a register or a plan."""
    frame = frame.drop(rows.extra_columns(frame))
    if table.kind == "cmcs" and "claim" in headings:
        frame = claims.move_equations(frame, table.decimal)
    frame = _read_cells(frame, table, headings, findings)
    frame = numbers.gather_units(frame, headings, findings)
    if table.kind in (*REGISTER_KINDS, "decisions"):
        return claims.apply_claim_heading(frame, headings, findings)
    if table.kind == "plan":  # a plan has no values, so its uncertainties set the unit
        frame = numbers.gather_unit(frame, "u_base", "unit", headings["u_base"], findings)
        headings = {name: replace(heading, relative=False) for name, heading in headings.items()}
    return standardise(_mark_differences(frame, headings), headings, findings)


def _read_results(
    frame: pl.DataFrame, table: RawTable, headings: Headings, findings: Findings
) -> pl.DataFrame:
    of_reference, of_degree = _among(headings, REFERENCE), _among(headings, PUBLISHED_DEGREE)
    headings = {
        name: heading for name, heading in headings.items() if name not in (*REFERENCE, *PUBLISHED_DEGREE)
    }
    frame = _read_cells(frame, table, headings, findings)
    for name, heading in of_degree.items():  # These cells stay in `extra` too, as they were typed.
        cells = [as_text(frame[column]) for column in present(frame, name, number_column(name))]
        frame = frame.with_columns(pl.coalesce(cells).alias(EXTRA + heading.text))
    frame = rows.keep_extras(frame, headings, findings)

    frame = numbers.fill_blank_units(frame, findings)
    if "nominal" not in headings and states_unit(frame, "point", headings.get("point")):
        frame = numbers.gather_unit(frame, "point", "nominal_unit", headings["point"], findings)
    frame = numbers.gather_units(frame, headings, findings)
    frame = numbers.nominal_from_point(frame, table.decimal)

    if "abscissa" in headings or "u_abscissa" in headings:
        frame = _read_abscissa(frame, headings, findings)
    if of_reference:
        references = _read_apart(frame, table, of_reference, findings)
        read = references.select(present(references, *REFERENCE, digits_column("x_ref"), "wrong"))
        frame = frame.drop(_cells_of(frame, REFERENCE)).with_columns(*read, reference_unit=references["unit"])
    if of_degree:
        degrees = _read_published(frame.with_columns(wrong=False), table, of_degree, findings)
        blank_if_wrong = pl.when(~pl.col("wrong")).then(pl.col(*of_degree))
        read = degrees.select(blank_if_wrong, published_unit="unit")
        frame = frame.drop(_cells_of(frame, PUBLISHED_DEGREE)).with_columns(*read)
    return standardise(_mark_differences(frame, headings), headings, findings)


def _mark_differences(frame: pl.DataFrame, headings: Headings) -> pl.DataFrame:
    """Mark values that are headed as a deviation or a correction. They take no offset between units."""
    value = headings.get("value") or headings.get("x_ref")
    if value and units.names_a_difference(value.text):
        return frame.with_columns(is_difference=True)
    return frame


def _read_abscissa(frame: pl.DataFrame, headings: Headings, findings: Findings) -> pl.DataFrame:
    """Read the place on a reference curve. In a table without points, the abscissa names the point."""
    if "abscissa" not in headings:
        frame = frame.with_columns(abscissa_unit=pl.lit(None, pl.String))
    elif "point" not in headings:
        points = map_distinct(as_text(frame["abscissa"]), partial(plain_label, mark="."))
        frame = frame.with_columns(point=points)
        if "nominal" not in headings and "nominal_unit" not in headings:
            frame = frame.with_columns(nominal_unit="abscissa_unit")
    if "u_abscissa" in headings:
        frame = standardise_u_abscissa(frame, headings, findings)
    return frame


def _read_published_table(
    frame: pl.DataFrame, table: RawTable, headings: Headings, findings: Findings
) -> pl.DataFrame:
    """Read the companion `published`. Its reference values and its degrees may be in different units."""
    if "unit" not in frame.columns:
        frame = frame.with_columns(unit=pl.lit(None, pl.String))
    labels = frame.select(present(frame, *vocabulary.ROW_KEYS))
    parts = []
    for names in ((*REFERENCE, "release"), PUBLISHED_DEGREE):
        if own_headings := _among(headings, names):
            part = _read_published(frame, table, own_headings, findings)
            is_stated = pl.any_horizontal(pl.col(*own_headings).is_not_null())
            parts.append(part.with_columns(*labels).filter(is_stated))
    return pl.concat(parts, how="diagonal")


def _read_published(
    frame: pl.DataFrame, table: RawTable, headings: Headings, findings: Findings
) -> pl.DataFrame:
    """Read published figures apart from the other columns. A fault in them gives only a warning."""
    of_u = headings.get("u_published_d")
    if of_u and of_u.expanded and of_u.k is None:  # The KCDB defines it with k = 2.
        headings = headings | {"u_published_d": replace(of_u, k=COVERAGE_FACTOR)}
    with findings.errors_as(PublishedFigure.LEFT_OUT):
        return _read_apart(frame.drop("u_unit", strict=False), table, headings, findings)


def _read_apart(frame: pl.DataFrame, table: RawTable, headings: Headings, findings: Findings) -> pl.DataFrame:
    """Read a value and its uncertainty as a table of their own. Their unit is by default the row's."""
    shared_columns = present(frame, "origin", "source_row", "comparison", "wrong", "u_unit")
    if "u_ref" in headings and headings["u_ref"].expanded:
        shared_columns += present(frame, "k")
    apart = _read_cells(frame.select(*_cells_of(frame, headings), *shared_columns), table, headings, findings)
    apart = numbers.gather_units(apart, headings, findings)
    unit = apart["unit"].fill_null(frame["unit"]) if "unit" in apart.columns else frame["unit"]
    return standardise(_mark_differences(apart.with_columns(unit), headings), headings, findings)


def _among(headings: Headings, names: Collection[str]) -> Headings:
    return {name: heading for name, heading in headings.items() if name in names}


def _cells_of(frame: pl.DataFrame, names: Collection[str]) -> list[str]:
    """Return the frame's columns that hold the cells of these input columns."""
    columns = []
    for name in names:
        columns += present(frame, name, number_column(name), unit_column(name))
    return columns
