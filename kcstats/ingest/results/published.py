"""Match the figures that a report prints with the points and results, for the audit.

They stand in the companion table `published`, or in the columns `Di` and `Ui` beside the results. They enter
no calculation. So a figure that cannot be used refuses nothing: it is left out with a warning.
"""

from dataclasses import replace

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.ingest.layout.vocabulary import PUBLISHED_DEGREE, REFERENCE
from kcstats.ingest.results.attach import Archive, most_specific, require
from kcstats.ingest.results.references import in_unit_of_point
from kcstats.ingest.results.values import convert_units
from kcstats.messages.results import CompanionRow, PublishedFigure

col = pl.col


def resolve_published_references(archive: Archive, table: pl.DataFrame) -> pl.DataFrame:
    """Return one published reference value for each point that has any."""
    findings = archive.findings
    with findings.errors_as(PublishedFigure.LEFT_OUT) as faulty:
        rows = _rows_with(table, REFERENCE, archive)
        references = _with_warnings_of_unmeasured(archive).attach_to_points(rows)
        references = in_unit_of_point(references, "x_ref", ("u_ref",), archive)
        references = most_specific(references, ["point_index"], list(REFERENCE), findings)
    references = _without(references, faulty).sort("point_index")
    keys = archive.points.select("artefact", "condition", "point", "unit")[references["point_index"]]
    return references.with_columns(*keys, year="release")


def resolve_published_degrees(archive: Archive, table: pl.DataFrame) -> pl.DataFrame:
    """Return one published degree of equivalence for each result that has any.

    A row without an entry is about the lab's latest entry, as in the KCDB's tables.
    """
    findings = archive.findings
    with findings.errors_as(PublishedFigure.LEFT_OUT) as faulty:
        rows = _rows_with(table, PUBLISHED_DEGREE, archive, "lab")
        wanted = ("row", "unit", "mixed_units", "latest")
        matched = _with_warnings_of_unmeasured(archive).attach_to_results(rows, *wanted, entry="entry")
        matched = matched.filter(col("entry").is_not_null() | col("result_latest"))
        needs_unit = col("unit").is_null() & col("result_mixed_units")
        findings.flag(matched, needs_unit, "published_d", CompanionRow.NEEDS_UNIT)

        degrees = pl.concat([matched, _beside_results(archive.results, findings)], how="diagonal_relaxed")
        # A degree of equivalence is a difference, so it takes no offset between scales of temperature.
        degrees = degrees.with_columns(target_unit="result_unit", is_difference=True, typical_value=0.0)
        degrees = convert_units(degrees, "published_d", ("u_published_d",), findings)
        degrees = most_specific(degrees, ["result_row"], list(PUBLISHED_DEGREE), findings)
    degrees = _without(degrees, faulty).sort("result_row")
    return degrees.with_columns(row="result_row", d="published_d", u_d="u_published_d")


def _rows_with(table: pl.DataFrame, figures: tuple[str, str], archive: Archive, *keys: str) -> pl.DataFrame:
    """Return the rows that have both figures and these keys, each with its comparison."""
    complete = _complete(table, figures, archive.findings)
    return archive.with_comparisons(require(complete, keys, archive.findings))


def _complete(rows: pl.DataFrame, figures: tuple[str, str], findings: Findings) -> pl.DataFrame:
    """Return the rows that have both a value and its uncertainty. Report those that have only one."""
    value, uncertainty = figures
    rows = rows.filter(col(value).is_not_null() | col(uncertainty).is_not_null()).filter(~col("wrong"))
    findings.flag(rows, col(value).is_null(), value, PublishedFigure.NO_VALUE)
    findings.flag(rows, col(uncertainty).is_null(), uncertainty, PublishedFigure.NO_UNCERTAINTY)
    return rows.drop_nulls(figures)


def _with_warnings_of_unmeasured(archive: Archive) -> Archive:
    """Return an archive that reports a row about a result without a value. Other companions may have one."""
    return replace(archive, unmeasured=archive.unmeasured.clear())


def _beside_results(results: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Return the degrees of equivalence that stand beside the results, in the form of matched rows."""
    return _complete(results, PUBLISHED_DEGREE, findings).select(
        *("origin", "source_row", "comparison", *PUBLISHED_DEGREE),
        unit="published_unit",
        result_row="row",
        result_unit="unit",
        specificity=0,  # a row of the companion table goes first
    )


def _without(rows: pl.DataFrame, faulty: list[tuple[int, int | None]]) -> pl.DataFrame:
    """Return the rows that are not among the faulty ones, which are given by their origin and row."""
    places = pl.DataFrame(faulty, schema={"origin": pl.Int32, "source_row": pl.Int32}, orient="row")
    return rows.join(places, on=["origin", "source_row"], how="anti")
