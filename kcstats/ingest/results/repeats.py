"""Runs of two meters in series, from which a lab's reproducibility is found. Each run becomes one row."""

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.ingest.results.attach import Archive, require
from kcstats.ingest.results.common_unit import convert_units
from kcstats.tables.frames import first_of

col = pl.col

_FACILITY = ["comparison", "lab", "condition"]
_RUN = [*_FACILITY, "point", "run"]


def resolve_repeats(table: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    """The runs, with the readings `first` and `second` in one unit."""
    findings = archive.findings
    frame = archive.scope(require(table, ("lab", "artefact", "run", "value"), findings))
    frame = _with_known_labs(frame, archive).with_columns(col("condition", "point").fill_null(""))
    frame = frame.with_columns(_usual=col("unit").min().over(_FACILITY))
    in_usual_unit = col("value").filter(col("unit") == col("_usual"))
    frame = frame.with_columns(_near=in_usual_unit.median().over(*_FACILITY, "point"))
    frame = convert_units(frame, "_usual", "value", (), "_near", findings)
    frame = _complete_runs(frame.sort(*_RUN, "artefact"), findings)
    first, second = frame.gather_every(2), frame.gather_every(2, offset=1)
    return first.with_columns(
        first="value",
        first_artefact="artefact",
        second=second["value"],
        second_artefact=second["artefact"],
        unit="_usual",
    )


def _with_known_labs(frame: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    """Pre-tests may run at other set points than the comparison did, so only the lab must be known."""
    keyless = first_of(frame, ["comparison", "lab"]).with_columns(
        pl.lit(None, pl.String).alias(name) for name in ("artefact", "condition", "point")
    )
    spellings = archive.attach(keyless, "lab", lab="lab").select("comparison", "lab", "to_lab").unique()
    frame = frame.join(spellings, on=["comparison", "lab"], how="left")
    return frame.with_columns(lab=pl.coalesce("to_lab", "lab"))


def _complete_runs(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    frame = frame.with_columns(_meters=col("artefact").n_unique().over(_FACILITY))
    message = (
        "This lab's runs name {} artefacts, and reproducibility needs exactly two in series. "
        "Correct the names."
    )
    findings.flag(
        first_of(frame.filter(col("_meters") != 2), _FACILITY), True, "artefact", message, "_meters"
    )
    frame = frame.filter(col("_meters") == 2)
    is_complete = (pl.len().over(_RUN) == 2) & (col("artefact").n_unique().over(_RUN) == 2)
    message = "Run {} does not have exactly one reading of each meter. Complete it, or remove it."
    findings.flag(frame, ~is_complete, "run", message, "run")
    return frame.filter(is_complete)
