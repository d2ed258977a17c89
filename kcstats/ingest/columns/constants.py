"""Fill in a manifest's constants."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from kcstats.config.manifest import Manifest
from kcstats.config.sections import Cell
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading, read_heading
from kcstats.ingest.layout.manifests import SELECTORS
from kcstats.ingest.readers.cells import cell_of
from kcstats.quantities.numbers import beyond_doubt, plain_label

_IF_IN_FILE = ("entry", "date")  # these select where the file has the column, and else fill it


def _selection(entry: Mapping[str, Cell]) -> str:
    return str({key: entry[key] for key in (*SELECTORS, *_IF_IN_FILE) if key in entry})


def unused_selections(manifest: Manifest, used: set[str]) -> list[str]:
    """A [[where]] that selects nothing is a misspelling, and its rows got another value or none."""
    return [stated for stated in map(_selection, manifest.where) if stated not in used and stated != "{}"]


def _is_bare(key: str, value: Cell) -> bool:
    heading = read_heading(key, "results")
    has_unit = heading.unit or heading.relative or isinstance(value, str) or value == 0
    return heading.name in vocabulary.UNCERTAINTIES and not has_unit


def has_bare_uncertainty(manifest: Manifest) -> bool:
    """Whether a constant uncertainty would take whatever unit each row has."""
    return any(_is_bare(key, value) for key, value in manifest.constants.items())


def _as_text(name: str, value: Cell) -> str:
    cell = cell_of(value)
    return beyond_doubt(cell) if name in (*vocabulary.NUMBERS, "point", "condition") else str(cell)


def _selects(frame: pl.DataFrame, name: str, value: Cell) -> pl.Expr:
    text = str(cell_of(value))
    if name not in frame.columns:
        return pl.lit(text == "")
    if name == "date":
        return pl.col(name).str.strip_suffix("T00:00:00") == text
    if name == "lab":
        return pl.col(name).str.to_lowercase() == text.lower()
    return pl.col(name).fill_null("") == (plain_label(text, ".") if name in ("point", "condition") else text)


def with_constants(
    frame: pl.DataFrame, headings: dict[str, Heading], manifest: Manifest, findings: Findings, *, keys: bool
) -> pl.DataFrame:
    """Fill blanks from [[where]], then from [constants]; `headings` gains the new columns.

    The keys go first, in a call of their own, since [[where]] selects by them.
    """
    own = frame
    selecting = (*SELECTORS, *(name for name in _IF_IN_FILE if name in own.columns))
    for entry in [manifest.constants] if keys else [*manifest.where, manifest.constants]:
        is_where = entry is not manifest.constants
        selectors = {key: entry[key] for key in selecting if key in entry and is_where}
        chosen = pl.all_horizontal(True, *(_selects(own, name, value) for name, value in selectors.items()))
        if is_where:
            matched = own.filter(chosen)
            findings.selections.update((origin, _selection(entry)) for origin in matched["origin"].unique())
        for key, value in entry.items():
            heading = read_heading(key, "results")
            name = heading.name or key
            if key in selectors or (name in SELECTORS) != keys:
                continue
            if is_where and name in own.columns:
                message = (
                    f"The manifest's [[where]] fills only blanks, so its '{key}' changes nothing. "
                    "Clear the cells."
                )
                unchanged = matched.filter(pl.col(name).is_not_null().all().over("origin"))
                findings.flag_tables(unchanged, name, message, "warning")
            if "u_unit" in own.columns and name not in own.columns and _is_bare(key, value):
                message = (
                    f"The manifest's '{key}' may be in the value's unit or in this one. "
                    f"Write '{key} / its unit'."
                )
                findings.flag_tables(own, "u_unit", message)
            known = headings.setdefault(name, heading)
            if replace(known, text=key, unit=heading.unit or known.unit) != replace(heading, unit=known.unit):
                message = (
                    f"The manifest's '{key}' and '{known.text}' differ in unit, k or kind. Head them alike."
                )
                findings.flag_tables(frame, name, message)
            present = pl.col(name).cast(pl.String) if name in frame.columns else pl.lit(None, pl.String)
            frame = frame.with_columns(
                pl.coalesce(present, pl.when(chosen).then(pl.lit(_as_text(name, value)))).alias(name)
            )
    return frame
