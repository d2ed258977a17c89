"""The one normaliser: raw cells of any format become typed columns in standard form."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from kcstats.config.manifest import Manifest
from kcstats.ingest.columns import labels, numeric
from kcstats.ingest.columns.abscissas import settle_abscissa
from kcstats.ingest.columns.cells import is_filled, number_column, unit_column
from kcstats.ingest.columns.constants import has_bare_uncertainty, with_constants
from kcstats.ingest.columns.dates import read_dates
from kcstats.ingest.columns.summaries import is_summary
from kcstats.ingest.columns.uncertainties import standardise
from kcstats.ingest.findings import REGISTER_KINDS, Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.arrange import EXTRA, RawTable
from kcstats.ingest.layout.headings import Heading
from kcstats.quantities.numbers import is_missing, read_number
from kcstats.tables.frames import first_of, map_distinct

# Where each number's unit is kept.
_UNIT_OF = {
    "value": "unit",
    "x_ref": "unit",
    "nominal": "nominal_unit",
    "claim": "claim_unit",
    "claim_at_max": "claim_unit",
    "range_min": "range_unit",
    "range_max": "range_unit",
}


def normalise(
    table: RawTable, manifest: Manifest, aliases: Mapping[str, str], findings: Findings
) -> pl.DataFrame:
    """The frame gains `wrong`, for rows with a bad cell; results gain `measured` and `extra`."""
    is_results = table.kind == "results"
    headings = {heading.name: heading for heading in table.headings if heading.name}
    frame = _gather_extras(table.frame, keep=is_results).with_columns(wrong=False)
    if is_results:
        frame = with_constants(frame, headings, manifest, findings, keys=True)
    frame = frame.with_columns(
        labels.tidy_column(frame, name, table.decimal, manifest.labels, findings)
        for name in headings
        if name not in vocabulary.NUMBERS and frame[name].dtype != pl.Boolean
    )
    frame = frame.drop(number_column("point"), number_column("condition"), strict=False)
    if is_results:
        frame = labels.fill_down(frame, findings) if table.typed_by_hand else frame
        frame = _name_comparisons(frame, findings)
        frame = with_constants(frame, headings, manifest, findings, keys=False)
        frame = frame.with_columns(bare_constant=has_bare_uncertainty(manifest))
    frame = _flag_damage(frame, findings)
    frame = frame.with_columns(
        labels.with_aliases(labels.as_text(frame[name]), aliases)
        for name in vocabulary.LABS
        if name in headings
    )
    skipped = None
    if "value" in headings:
        frame, skipped = _skip_unmeasured(frame, findings)
    if table.kind == "cmcs" and "claim" in headings:
        frame = _move_equations(frame, table.decimal)
    for name, heading in headings.items():
        if name in vocabulary.NUMBERS:
            frame = numeric.read_column(frame, heading, table.decimal, findings)
        elif name in vocabulary.FLAGS:
            frame = frame.with_columns(
                labels.read_flags(frame, name, heading.inverted, findings), has_marks=True
            )
        elif name == "date":
            frame = frame.with_columns(read_dates(frame, heading, table.day_first, findings))
    frame = _settle_units(frame, table.kind, headings, findings)
    if is_results and skipped is not None:
        keys = skipped.select(
            name for name in ("origin", "source_row", *vocabulary.KEYS, "lab") if name in skipped.columns
        )
        frame = pl.concat(
            [frame.with_columns(measured=True), keys.with_columns(measured=False)], how="diagonal"
        )
    return frame


def _gather_extras(frame: pl.DataFrame, keep: bool) -> pl.DataFrame:
    extras = [name for name in frame.columns if name.startswith(EXTRA)]
    if not (extras and keep):
        return frame.drop(extras) if extras else frame
    kept = pl.DataFrame([labels.as_text(frame[name]).alias(name.removeprefix(EXTRA)) for name in extras])
    return frame.drop(extras).with_columns(extra=kept.to_struct().struct.json_encode())


def _name_comparisons(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    default = findings.per_row(frame, "default_comparison")
    if "comparison" not in frame.columns:
        return frame.with_columns(comparison=default)
    unnamed = pl.col("comparison").is_null()
    if frame["comparison"].null_count():
        stray = unnamed & (~unnamed).any().over("origin")
        message = "The row names no comparison, though others do. Fill it in."
        findings.flag(frame, stray & is_filled(frame, "value"), "comparison", message)
        frame = frame.with_columns(default.alias("_default")).filter(~stray)
        frame = frame.with_columns(comparison=pl.coalesce("comparison", "_default")).drop("_default")
    return frame


def _flag_damage(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    if "damage" not in frame.columns:
        return frame
    broken = pl.col("damage").is_not_null()
    if "comparison" in frame.columns and frame["damage"].null_count() < frame.height:
        # If the cut runs through the comparison's name, any comparison of the file may have lost the row.
        orphaned = broken.all().over("origin", "comparison") & ~broken.all().over("origin")
        findings.flag(frame.filter(orphaned).drop("comparison"), True, None, "{}", "damage")
        frame = frame.filter(~orphaned)
    last = pl.lit(None, pl.String)
    for name in frame.columns[::-1]:
        if name in (*vocabulary.NUMBERS, *vocabulary.FLAGS, "lab"):
            last = pl.when(~is_filled(frame, name)).then(pl.lit(name)).otherwise(last)
    for (column,), rows in frame.filter(broken).with_columns(_first_lost=last).group_by("_first_lost"):
        findings.flag(rows, True, column, "{}", "damage")
    return frame.with_columns(wrong=broken).drop("damage")


def _skip_unmeasured(frame: pl.DataFrame, findings: Findings) -> tuple[pl.DataFrame, pl.DataFrame]:
    value = frame["value"]
    missing = ~frame.select(is_filled(frame, "value")).to_series()
    if value.dtype == pl.String:
        unread = value.set(value.cast(pl.Float64, strict=False).is_not_null(), None)
        missing |= map_distinct(unread, lambda cell: is_missing(cell.strip()), pl.Boolean).fill_null(False)
    lab = pl.col("lab").fill_null("This row") if "lab" in frame.columns else pl.lit("This row")
    findings.flag(
        frame,
        missing & ~frame["wrong"],
        "value",
        "{} has no value here: not measured, and skipped.",
        lab,
        severity="note",
    )
    skipped = frame.filter(missing)
    if "lab" in frame.columns:
        # Its label may stand under the first key column instead.
        labelled = frame.with_columns(
            _label=pl.coalesce("lab", *(n for n in frame.columns if n in vocabulary.KEYS))
        )
        summary = map_distinct(labelled["_label"], is_summary, pl.Boolean)
        message = (
            "'{}' is taken for a summary of the results, not a lab, and is skipped. Rename it if it is a lab."
        )
        findings.flag(labelled, summary & ~missing, "lab", message, "_label", severity="warning")
        missing |= summary.fill_null(False)
    return (frame.filter(~missing) if missing.any() else frame), skipped


def _move_equations(frame: pl.DataFrame, decimal: str | None) -> pl.DataFrame:
    """What is no number in `claim` may be an equation."""
    if frame["claim"].dtype != pl.String:
        return frame
    is_text = map_distinct(
        frame["claim"], lambda cell: "is not a number" in (read_number(cell, decimal).error or ""), pl.Boolean
    )
    is_text = is_text.fill_null(False)
    equation = frame["equation"] if "equation" in frame.columns else frame["claim"].clear(frame.height)
    return frame.with_columns(
        equation=frame["claim"].zip_with(is_text, equation), claim=frame["claim"].set(is_text, None)
    )


def _settle_units(
    frame: pl.DataFrame, kind: str, headings: dict[str, Heading], findings: Findings
) -> pl.DataFrame:
    if kind == "results" and "unit" in frame.columns and 0 < frame["unit"].null_count() < frame.height:
        only = pl.col("unit").drop_nulls()
        sole = pl.when(only.n_unique() == 1).then(only.first()).over("origin", "comparison")
        filled = frame.filter(pl.col("unit").is_null() & sole.is_not_null()).pipe(first_of, "origin")
        findings.flag(
            filled,
            True,
            "unit",
            "Blank units were filled with the only one in the column.",
            severity="warning",
        )
        frame = frame.with_columns(unit=pl.coalesce("unit", sole))
    point_has_unit = "point" in headings and (headings["point"].unit or unit_column("point") in frame.columns)
    if point_has_unit and "nominal" not in headings and kind == "results":
        frame = numeric.settle_unit(frame, "point", "nominal_unit", headings["point"], findings)
    if "abscissa" in headings or "u_abscissa" in headings:
        frame = settle_abscissa(frame, headings, findings)
    for name, heading in headings.items():
        if name in _UNIT_OF:
            frame = numeric.settle_unit(frame, name, _UNIT_OF[name], heading, findings)
        elif name in vocabulary.NUMBERS and name not in (*vocabulary.UNCERTAINTIES, "abscissa", "u_abscissa"):
            frame = _as_pure_number(frame, name, heading, findings)
    if kind in REGISTER_KINDS or kind == "decisions":
        if (
            headings.get("claim_unit", Heading("")).text.lower() in ("unit", "units")
            and "range_unit" in frame.columns
        ):
            message = (
                "This is read as the claim's unit, and the range has none. Name it claim_unit or range_unit."
            )
            findings.flag_tables(
                frame.filter(pl.col("range_unit").is_null()), "claim_unit", message, "warning"
            )
        claim = headings.get("claim", Heading(""))
        said = {"k": claim.k, "mode": {True: "relative", False: "absolute", None: None}[claim.relative]}
        return frame.with_columns(
            pl.lit(said[name]).alias(name) for name in said if said[name] and name not in frame.columns
        )
    if kind == "plan":
        frame = numeric.settle_unit(frame, "u_base", "unit", headings["u_base"], findings)
        headings = {name: replace(heading, relative=False) for name, heading in headings.items()}
    value = next((name for name in vocabulary.VALUES if name in headings), None)
    return standardise(frame, value, headings, findings) if value or kind == "plan" else frame


def _as_pure_number(frame: pl.DataFrame, name: str, heading: Heading, findings: Findings) -> pl.DataFrame:
    if not heading.unit and unit_column(name) not in frame.columns:
        return frame
    unit = numeric.stated_unit(frame, name, heading)
    percent = (unit == "%") & (name in ("r", "weight"))
    message = f"`{name}` takes no unit of its own, and this has '{{}}'. Remove it" + (
        ", using the results' unit." if name in ("covariance", "true_value", "bias", "true_u") else "."
    )
    findings.flag(frame, unit.is_not_null() & ~percent & pl.col(name).is_not_null(), name, message, unit)
    scaled = pl.when(percent).then(pl.col(name) / 100).otherwise(name)
    return frame.with_columns(scaled.alias(name)).drop(unit_column(name), strict=False)


def gather(frames: list[pl.DataFrame], kind: str) -> pl.DataFrame:
    """All normalised tables of a kind as one, with every column of that kind."""
    types = dict.fromkeys(vocabulary.NUMBERS, pl.Float64) | dict.fromkeys(vocabulary.FLAGS, pl.Boolean)
    schema = {name: types.get(name, pl.String) for name in (*vocabulary.COLUMNS[kind], "extra", "claim_unit")}
    marks = dict.fromkeys(("wrong", "has_marks", "measured", "bare_constant"), pl.Boolean)
    empty = pl.DataFrame(schema=schema | marks | {"origin": pl.Int32, "source_row": pl.Int32})
    return pl.concat([empty, *frames], how="diagonal_relaxed")
