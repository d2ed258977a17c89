"""Fill the blank cells of a results table from its manifest.

A constant fills only blanks. The file's own cell comes first, then the first [[where]] that matches its row,
and then [constants]. The key of a constant is read as a heading, so `"U (k=2)" = 0.24` means what a column
with that heading would mean.
"""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from kcstats.base.labs import lab_key
from kcstats.config.manifest import Manifest
from kcstats.config.sections import Constant
from kcstats.ingest.columns.cells import Headings, is_filled, is_stored_number, number_column, present
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import read_heading
from kcstats.ingest.layout.manifests import SELECTORS
from kcstats.messages.columns import ManifestConstant
from kcstats.quantities.labels import quantity_key
from kcstats.quantities.numbers import plain_label
from kcstats.tables.frames import map_distinct, quantity_keys

col = pl.col

# In a [[where]], these keys select rows if the file has the column. Otherwise they fill the column.
_SELECT_OR_FILL = ("entry", "date")
_EVERY_ROW = pl.lit(True)


def fill_keys(
    frame: pl.DataFrame, headings: Headings, manifest: Manifest, findings: Findings
) -> pl.DataFrame:
    """Fill blank keys and labs from [constants]. They come first, because [[where]] selects by them."""
    for key, value in manifest.constants.items():
        if _column_of(key) in SELECTORS:
            _add_heading(frame, key, headings, findings)
            frame = _fill(frame, _column_of(key), value, _EVERY_ROW)
    return frame


def fill_other_columns(
    frame: pl.DataFrame, headings: Headings, manifest: Manifest, findings: Findings
) -> pl.DataFrame:
    """Fill the other blanks from [[where]], and then from [constants]. `headings` gains the new columns."""
    selecting = [*SELECTORS, *present(frame, *_SELECT_OR_FILL)]
    fills: list[tuple[str, Constant, pl.Expr]] = []
    for entry in manifest.where:
        conditions = [_has_label(frame, key, entry[key]) for key in selecting if key in entry]
        is_selected = pl.all_horizontal(_EVERY_ROW, *conditions)
        selected = frame.filter(is_selected)
        findings.selections.update((origin, _selection(entry)) for origin in selected["origin"].unique())
        for key, value in entry.items():
            if key not in selecting:
                _warn_if_nothing_is_blank(selected, key, findings)
                fills.append((key, value, is_selected))
    fills += [(key, value, _EVERY_ROW) for key, value in manifest.constants.items()]

    own_columns = frame.columns
    for key, value, is_selected in fills:
        name = _column_of(key)
        if name in SELECTORS:
            continue
        if "u_unit" in own_columns and name not in own_columns and _is_uncertainty_without_unit(key, value):
            findings.flag_tables(frame, "u_unit", ManifestConstant.UNIT_IN_DOUBT(key=key))
        _add_heading(frame, key, headings, findings)
        frame = _fill(frame, name, value, is_selected)
    return frame


def unused_selections(manifest: Manifest, used: set[str]) -> list[str]:
    """Return the keys of each [[where]] that selected no row. Such an entry is likely to be misspelt."""
    selections = [_selection(entry) for entry in manifest.where]
    return [selection for selection in selections if selection and selection not in used]


def has_uncertainty_without_unit(manifest: Manifest) -> bool:
    """Return whether a constant uncertainty would take whatever unit each row has."""
    return any(_is_uncertainty_without_unit(key, value) for key, value in manifest.constants.items())


def constant_text(value: Constant) -> str:
    """Return a manifest's value as a person would type it in a table."""
    if isinstance(value, bool):
        return str(value).lower()
    return value.strip() if isinstance(value, str) else repr(value).removesuffix(".0")


def _column_of(key: str) -> str:
    return read_heading(key, "results").name or key


def _selection(entry: Mapping[str, Constant]) -> str:
    """Return the keys by which a [[where]] selects its rows, as they stand in a manifest."""
    keys = [key for key in (*SELECTORS, *_SELECT_OR_FILL) if key in entry]
    return ", ".join(f"{key} = {entry[key]!r}" for key in keys)


def _is_uncertainty_without_unit(key: str, value: Constant) -> bool:
    heading = read_heading(key, "results")
    # A text may hold its own unit, and 0 is the same in every unit.
    has_unit = heading.unit or heading.relative or isinstance(value, str) or value == 0
    return heading.name in vocabulary.UNCERTAINTIES and not has_unit


def _has_label(frame: pl.DataFrame, name: str, label: Constant) -> pl.Expr:
    """Return whether each row has this label in the column."""
    text = constant_text(label)
    if name not in frame.columns:
        return pl.lit(text == "")
    if name == "date":
        return col(name).str.strip_suffix("T00:00:00") == text
    if name == "lab":
        return pl.lit(map_distinct(frame[name], lab_key)) == lab_key(text)
    if name not in ("point", "condition"):
        return col(name).fill_null("") == text
    is_spelt_so = col(name).fill_null("") == plain_label(text, ".")
    if quantity_key(text) == text:
        return is_spelt_so
    # A lab that uses this very spelling means something else by any other one.
    uses_this_spelling = is_spelt_so.any().over("origin", *present(frame, "lab"))
    is_same_quantity = quantity_keys(col(name).fill_null("")) == quantity_key(text)
    return is_spelt_so | (is_same_quantity & ~uses_this_spelling)


def _fill(frame: pl.DataFrame, name: str, value: Constant, is_selected: pl.Expr) -> pl.DataFrame:
    """Put the value in the blanks of the selected rows. A number does not become text."""
    numbers = number_column(name)
    takes_numbers = name in (*vocabulary.NUMBERS, "point", "condition")
    no_text = pl.lit(None, pl.String).alias(name)
    if name not in frame.columns:
        frame = frame.with_columns(no_text)
    elif takes_numbers and is_stored_number(frame[name]):
        frame = frame.with_columns(col(name).alias(numbers), no_text)

    when_blank = pl.when(is_selected & ~is_filled(frame, name))
    if takes_numbers and not isinstance(value, str | bool):
        own_number = col(numbers) if numbers in frame.columns else None
        filled = when_blank.then(float(value)).otherwise(own_number).alias(numbers)
    else:
        own_text = col(name).cast(pl.String)
        filled = when_blank.then(pl.lit(constant_text(value))).otherwise(own_text).alias(name)
    return frame.with_columns(filled)


def _warn_if_nothing_is_blank(selected: pl.DataFrame, key: str, findings: Findings) -> None:
    name = _column_of(key)
    if name in selected.columns and name not in SELECTORS:
        unchanged = selected.filter(is_filled(selected, name).all().over("origin"))
        findings.flag_tables(unchanged, name, ManifestConstant.CHANGES_NOTHING(key=key))


def _add_heading(frame: pl.DataFrame, key: str, headings: Headings, findings: Findings) -> None:
    """Add the constant's heading. If the file has that column too, both must be headed alike."""
    name, heading = _column_of(key), read_heading(key, "results")
    known = headings.setdefault(name, heading)
    # A key that names no unit is in the unit of the column.
    if replace(heading, text=known.text, unit=heading.unit or known.unit) != known:
        findings.flag_tables(frame, name, ManifestConstant.HEADED_OTHERWISE(key=key, heading=known.text))
