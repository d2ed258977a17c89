"""A comparison's manifest: reading it, and filling in its constants."""

from dataclasses import replace
from functools import cache

import polars as pl

from kcstats.errors import InputError, nearest
from kcstats.ingest import vocabulary
from kcstats.ingest.cells import cell_of
from kcstats.ingest.findings import Findings
from kcstats.ingest.headings import IGNORE, Heading, read_heading
from kcstats.ingest.numbers import beyond_doubt, plain_label
from kcstats.settings import Cell, Manifest, parse_toml, validated

SELECTORS = (*vocabulary.KEYS, "lab")


@cache
def no_manifest() -> Manifest:
    return Manifest()


def read_manifest(content: bytes) -> Manifest:
    manifest = validated(Manifest, parse_toml(content))
    for key in [*manifest.constants, *(key for entry in manifest.where for key in entry)]:
        if read_heading(key, "results").name is None:
            hint = nearest(key, vocabulary.COLUMNS["results"])
            raise InputError(
                f"'{key}' is no input column, so it cannot be a constant. "
                f"{hint} Options go above [constants]."
            )
    for text, target in manifest.columns.items():
        if target != IGNORE and not any(read_heading(target, kind).name for kind in vocabulary.COLUMNS):
            raise InputError(
                f"columns: '{text}' is mapped to '{target}', which is no input column. "
                f"{nearest(target, vocabulary.COLUMNS['results'])}"
            )
    return manifest


def unused_selections(manifest: Manifest, used: set[str]) -> list[str]:
    """A [[where]] that selects nothing is a misspelling, and its rows got another value or none."""
    stated = (str({key: entry[key] for key in SELECTORS if key in entry}) for entry in manifest.where)
    return [selectors for selectors in stated if selectors not in used and selectors != "{}"]


def has_bare_uncertainty(manifest: Manifest) -> bool:
    """Whether a constant uncertainty would take whatever unit each row has."""
    headings = (
        read_heading(key, "results")
        for key, value in manifest.constants.items()
        if not isinstance(value, str) and value != 0
    )
    return any(h.name in vocabulary.UNCERTAINTIES and not h.unit and not h.relative for h in headings)


def _as_text(name: str, value: Cell) -> str:
    cell = cell_of(value)
    return beyond_doubt(cell) if name in (*vocabulary.NUMBERS, "point", "condition") else str(cell)


def _selects(frame: pl.DataFrame, name: str, value: Cell) -> pl.Expr:
    text = str(cell_of(value))
    if name not in frame.columns:
        return pl.lit(text == "")
    if name == "lab":
        return pl.col(name).str.to_lowercase() == text.lower()
    return pl.col(name).fill_null("") == (plain_label(text, ".") if name in ("point", "condition") else text)


def with_constants(
    frame: pl.DataFrame, headings: dict[str, Heading], manifest: Manifest, findings: Findings, *, keys: bool
) -> pl.DataFrame:
    """Fill blanks from [[where]], then from [constants]; `headings` gains the new columns.

    The keys go first, in a call of their own, since [[where]] selects by them.
    """
    for entry in [manifest.constants] if keys else [*manifest.where, manifest.constants]:
        selectors = (
            {} if entry is manifest.constants else {key: entry[key] for key in SELECTORS if key in entry}
        )
        chosen = pl.all_horizontal(True, *(_selects(frame, name, value) for name, value in selectors.items()))
        if selectors:
            matched = frame.filter(chosen)["origin"].unique()
            findings.selections.update((origin, str(selectors)) for origin in matched)
        for key, value in entry.items():
            heading = read_heading(key, "results")
            name = heading.name or key
            if key in selectors or (name in SELECTORS) != keys:
                continue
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
