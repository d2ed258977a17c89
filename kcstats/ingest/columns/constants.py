"""Fill in a manifest's constants.

A constant fills only blanks: the file's own cell wins, then the first [[where]] that matches its row, then
[constants]. Its key is read as a heading, so `"U (k=2)" = 0.24` means what such a column would.
"""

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


def with_constant_keys(
    frame: pl.DataFrame, headings: dict[str, Heading], manifest: Manifest, findings: Findings
) -> pl.DataFrame:
    """Fill blank keys and labs from [constants]. They go first, since [[where]] selects by them."""
    for key, value in manifest.constants.items():
        if _name_of(key) in SELECTORS:
            _add_heading(frame, key, headings, findings)
            frame = _fill(frame, _name_of(key), value, pl.lit(True))
    return frame


def with_constants(
    frame: pl.DataFrame, headings: dict[str, Heading], manifest: Manifest, findings: Findings
) -> pl.DataFrame:
    """Fill the other blanks from [[where]], then from [constants]. `headings` gains the new columns."""
    own = frame
    selecting = (*SELECTORS, *(name for name in _IF_IN_FILE if name in own.columns))
    fills: list[tuple[str, Constant, pl.Expr]] = []
    for entry in manifest.where:
        chosen = pl.all_horizontal(
            True, *(_selects(own, key, entry[key]) for key in selecting if key in entry)
        )
        matched = own.filter(chosen)
        findings.selections.update((origin, _selection(entry)) for origin in matched["origin"].unique())
        for key, value in entry.items():
            if key not in selecting:
                _warn_if_idle(matched, key, findings)
                fills.append((key, value, chosen))
    fills += [(key, value, pl.lit(True)) for key, value in manifest.constants.items()]
    for key, value, chosen in fills:
        name = _name_of(key)
        if name in SELECTORS:
            continue
        if "u_unit" in own.columns and name not in own.columns and _is_bare(key, value):
            message = (
                f"The manifest's '{key}' may be in the value's unit or in this one. Write '{key} / its unit'."
            )
            findings.flag_tables(own, "u_unit", message)
        _add_heading(frame, key, headings, findings)
        frame = _fill(frame, name, value, chosen)
    return frame


def _name_of(key: str) -> str:
    return read_heading(key, "results").name or key


def _warn_if_idle(matched: pl.DataFrame, key: str, findings: Findings) -> None:
    name = _name_of(key)
    if name in matched.columns and name not in SELECTORS:
        message = (
            f"The manifest's [[where]] fills only blanks, so its '{key}' changes nothing. Clear the cells."
        )
        unchanged = matched.filter(is_filled(matched, name).all().over("origin"))
        findings.flag_tables(unchanged, name, message, "warning")


def _add_heading(frame: pl.DataFrame, key: str, headings: dict[str, Heading], findings: Findings) -> None:
    """A constant shares its column with the file's cells, so it must be headed as they are."""
    heading = read_heading(key, "results")
    known = headings.setdefault(_name_of(key), heading)
    # A key that names no unit is in the column's.
    if replace(heading, text=known.text, unit=heading.unit or known.unit) != known:
        message = f"The manifest's '{key}' and '{known.text}' differ in unit, k or kind. Head them alike."
        findings.flag_tables(frame, _name_of(key), message)
