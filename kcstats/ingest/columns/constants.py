"""Fill in a manifest's constants."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from kcstats.config.manifest import Manifest
from kcstats.config.sections import Constant
from kcstats.ingest.columns.cells import is_filled, is_stored_number, number_column
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading, read_heading
from kcstats.ingest.layout.manifests import SELECTORS
from kcstats.quantities.numbers import plain_label

_IF_IN_FILE = ("entry", "date")  # these select where the file has the column, and else fill it


def _selection(entry: Mapping[str, Constant]) -> str:
    return str({key: entry[key] for key in (*SELECTORS, *_IF_IN_FILE) if key in entry})


def unused_selections(manifest: Manifest, used: set[str]) -> list[str]:
    """A [[where]] that selects nothing is a misspelling, and its rows got another value or none."""
    return [stated for stated in map(_selection, manifest.where) if stated not in used and stated != "{}"]


def _is_bare(key: str, value: Constant) -> bool:
    heading = read_heading(key, "results")
    has_unit = heading.unit or heading.relative or isinstance(value, str) or value == 0
    return heading.name in vocabulary.UNCERTAINTIES and not has_unit


def has_bare_uncertainty(manifest: Manifest) -> bool:
    """Whether a constant uncertainty would take whatever unit each row has."""
    return any(_is_bare(key, value) for key, value in manifest.constants.items())


def constant_text(value: Constant) -> str:
    """A manifest's value as a person would type it in a table."""
    if isinstance(value, bool):
        return str(value).lower()
    return value.strip() if isinstance(value, str) else repr(value).removesuffix(".0")


def _fill(frame: pl.DataFrame, name: str, value: Constant, chosen: pl.Expr) -> pl.DataFrame:
    """Put the value in the chosen rows' blanks. A number stays a number, whatever the file's decimal mark."""
    numbers = number_column(name)
    takes_numbers = name in (*vocabulary.NUMBERS, "point", "condition")
    if name not in frame.columns:
        frame = frame.with_columns(pl.lit(None, pl.String).alias(name))
    elif takes_numbers and is_stored_number(frame[name]):
        frame = frame.with_columns(pl.col(name).alias(numbers), pl.lit(None, pl.String).alias(name))
    blank = chosen & ~is_filled(frame, name)
    if takes_numbers and not isinstance(value, str | bool):
        own = pl.col(numbers) if numbers in frame.columns else None
        return frame.with_columns(pl.when(blank).then(pl.lit(float(value))).otherwise(own).alias(numbers))
    text = pl.lit(constant_text(value))
    return frame.with_columns(pl.when(blank).then(text).otherwise(pl.col(name).cast(pl.String)).alias(name))


def _selects(frame: pl.DataFrame, name: str, value: Constant) -> pl.Expr:
    text = constant_text(value)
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
                unchanged = matched.filter(is_filled(own, name).all().over("origin"))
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
            frame = _fill(frame, name, value, chosen)
    return frame
