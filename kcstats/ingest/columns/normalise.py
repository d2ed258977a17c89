"""The one normaliser: raw cells of any format become typed columns in standard form.

The order matters. Labels come first, since the manifest's constants select rows by them. Then rows that are
no results are set aside, so that nothing else in them is read. Numbers follow, and last their units. Every
step treats each row, or each file, by itself: tables that are alike go through together only for speed.
"""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from kcstats.config.manifest import Manifest
from kcstats.ingest.columns import claims, labels, rows, stated_units
from kcstats.ingest.columns.abscissas import settle_abscissa
from kcstats.ingest.columns.cells import digits_column, number_column, states_unit, unit_column
from kcstats.ingest.columns.constants import has_bare_uncertainty, with_constant_keys, with_constants
from kcstats.ingest.columns.dates import read_dates
from kcstats.ingest.columns.extras import extra_columns, keep_extras
from kcstats.ingest.columns.numeric import read_column
from kcstats.ingest.columns.uncertainties import standardise
from kcstats.ingest.findings import REGISTER_KINDS, Findings
from kcstats.ingest.isolation import isolated
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.layout.raw import RawTable
from kcstats.quantities import units

Headings = dict[str, Heading]

_REFERENCE = ("x_ref", "u_ref")
# What the rows gain here, beside the input's own columns.
_MARKS = {
    "origin": pl.Int32,
    "source_row": pl.Int32,
    "wrong": pl.Boolean,  # a cell of the row has been refused
    "has_marks": pl.Boolean,  # its table has a column such as `included`
    "is_difference": pl.Boolean,  # its value's heading says that it is a deviation or a correction
    "claim_unit": pl.String,
}
_MARKS_OF_RESULTS = {
    "measured": pl.Boolean,
    "is_replicate": pl.Boolean,
    "bare_constant": pl.Boolean,  # the manifest gives it an uncertainty without a unit
    "extra": pl.String,
}


def normalise_apart(
    table: RawTable, manifest: Manifest, aliases: Mapping[str, str], findings: Findings
) -> list[pl.DataFrame]:
    """`normalise`, such that an unexpected error costs only the file that causes it."""

    def step(frame: pl.DataFrame) -> list[pl.DataFrame]:
        if frame.is_empty():  # the fault may lie in the headings, which no rows escape
            return []
        return [normalise(replace(table, frame=frame), manifest, aliases, findings)]

    return isolated(step, table.frame, findings)


def normalise(
    table: RawTable, manifest: Manifest, aliases: Mapping[str, str], findings: Findings
) -> pl.DataFrame:
    """The table's rows, typed. Results without a value stay as keys alone, with `measured` false."""
    headings = {heading.name: heading for heading in table.headings if heading.name}
    frame = _labelled(table, headings, manifest, findings)
    frame = rows.flag_damage(frame, findings)
    frame = rows.skip_summaries(labels.with_aliases(frame, aliases), table.kind, findings)
    skipped = frame.clear()
    if "value" in headings:
        frame, skipped = rows.read_values(frame, table.decimal, findings)
    if table.kind == "results":
        return _results(frame, skipped, table, headings, manifest, findings)
    frame = frame.drop(extra_columns(frame))
    if table.kind == "cmcs" and "claim" in headings:
        frame = claims.move_equations(frame, table.decimal)
    frame = stated_units.gather_units(_typed(frame, table, headings, findings), headings, findings)
    if table.kind in (*REGISTER_KINDS, "decisions"):
        return claims.apply_claim_heading(frame, headings, findings)
    if table.kind == "plan":  # it has no values, so its uncertainties set the unit
        frame = stated_units.gather_unit(frame, "u_base", "unit", headings["u_base"], findings)
        headings = {name: replace(heading, relative=False) for name, heading in headings.items()}
    return _standardised(frame, headings, findings)


def _labelled(table: RawTable, headings: Headings, manifest: Manifest, findings: Findings) -> pl.DataFrame:
    """The labels tidied, and for results the blanks filled. `headings` gains the manifest's constants."""
    frame = table.frame.with_columns(wrong=False)
    if table.kind == "results":
        frame = with_constant_keys(frame, headings, manifest, findings)
    for name in headings:
        is_flag = name in vocabulary.FLAGS and frame[name].dtype == pl.Boolean
        if name not in vocabulary.NUMBERS and not is_flag:
            frame = labels.tidy_column(frame, name, table.decimal, manifest.labels, findings)
    if table.kind != "results":
        return frame
    if table.typed_by_hand:
        frame = labels.fill_down(frame, findings)
    frame = rows.name_comparisons(frame, findings)
    return with_constants(frame, headings, manifest, findings)


def _typed(frame: pl.DataFrame, table: RawTable, headings: Headings, findings: Findings) -> pl.DataFrame:
    """The numbers, marks and dates; the values have been read."""
    for name, heading in headings.items():
        if name in vocabulary.NUMBERS and name != "value":
            frame = read_column(frame, name, table.decimal, findings)
        elif name in vocabulary.FLAGS:
            flags = labels.read_flags(frame, name, heading.inverted, findings)
            frame = frame.with_columns(flags, has_marks=True)
        elif name == "date":
            frame = frame.with_columns(read_dates(frame, heading, table.day_first, findings))
    return frame


def _standardised(frame: pl.DataFrame, headings: Headings, findings: Findings) -> pl.DataFrame:
    if any(name in headings and units.names_a_difference(headings[name].text) for name in vocabulary.VALUES):
        frame = frame.with_columns(is_difference=True)
    return standardise(frame, headings, findings)


def _results(
    frame: pl.DataFrame,
    skipped: pl.DataFrame,
    table: RawTable,
    headings: Headings,
    manifest: Manifest,
    findings: Findings,
) -> pl.DataFrame:
    of_reference = {name: headings.pop(name) for name in _REFERENCE if name in headings}
    frame = keep_extras(_typed(frame, table, headings, findings), headings, findings)
    frame = stated_units.fill_blank_units(frame, findings)
    if "nominal" not in headings and states_unit(frame, "point", headings.get("point")):
        frame = stated_units.gather_unit(frame, "point", "nominal_unit", headings["point"], findings)
    frame = stated_units.gather_units(frame, headings, findings)
    frame = stated_units.nominal_from_point(frame, table.decimal)
    if "abscissa" in headings or "u_abscissa" in headings:
        frame = settle_abscissa(frame, headings, findings)
    if of_reference:
        frame = _with_references(frame, table, of_reference, findings)
    frame = _standardised(frame, headings, findings).with_columns(
        measured=True,
        is_replicate="replicate" in headings or manifest.replicates is not None,
        bare_constant=has_bare_uncertainty(manifest),
    )
    if skipped.is_empty():
        return frame
    keys = [name for name in ("origin", "source_row", *vocabulary.KEYS, "lab") if name in skipped.columns]
    return pl.concat([frame, skipped.select(keys).with_columns(measured=False)], how="diagonal")


def _with_references(
    frame: pl.DataFrame, table: RawTable, headings: Headings, findings: Findings
) -> pl.DataFrame:
    """x_ref and u_ref beside the results are read as a table of their own, whose unit is `reference_unit`."""
    own = [
        column
        for name in _REFERENCE
        for column in (name, number_column(name), unit_column(name))
        if column in frame.columns
    ]
    uses_k = "u_ref" in headings and headings["u_ref"].expanded
    shared = ["origin", "source_row", "comparison", "wrong", "u_unit", *(["k"] if uses_k else [])]
    references = frame.select(*own, *(name for name in shared if name in frame.columns))
    references = stated_units.gather_units(_typed(references, table, headings, findings), headings, findings)
    unit = references["unit"].fill_null(frame["unit"]) if "x_ref" in headings else frame["unit"]
    references = standardise(references.with_columns(unit), headings, findings)
    kept = [name for name in (*_REFERENCE, digits_column("x_ref"), "wrong") if name in references.columns]
    return frame.drop(own).with_columns(*references.select(kept), reference_unit=unit)


def gather(frames: list[pl.DataFrame], kind: str) -> pl.DataFrame:
    """All normalised tables of a kind as one, with every column of that kind."""
    types = dict.fromkeys(vocabulary.NUMBERS, pl.Float64) | dict.fromkeys(vocabulary.FLAGS, pl.Boolean)
    schema = {name: types.get(name, pl.String) for name in vocabulary.COLUMNS[kind]} | _MARKS
    if kind == "results":
        schema |= _MARKS_OF_RESULTS
    return pl.concat([pl.DataFrame(schema=schema), *frames], how="diagonal_relaxed")
