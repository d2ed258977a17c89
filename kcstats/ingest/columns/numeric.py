"""Read the number columns: their cells, ranges and units."""

from dataclasses import asdict

import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.columns.cells import is_stored_number, number_column, unit_column
from kcstats.ingest.columns.labels import as_text
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading
from kcstats.quantities import units
from kcstats.quantities.numbers import AMBIGUOUS_DOT, read_number

ROUNDING = 0.05  # two numbers that should be equal may differ this much, if each was rounded to two digits
_READING = {
    "cell": pl.String,
    "value": pl.Float64,
    "unit": pl.String,
    "spread": pl.Float64,
    "spread_unit": pl.String,
    "in_brackets": pl.Boolean,
    "error": pl.String,
}
MAY_BE_ZERO = ("u_repeat", "s", "u_ts", "u_bed", "u_random", "u_common", "u_ref", "weight", "u_abscissa")
_POSITIVE = (
    *vocabulary.UNCERTAINTIES,
    "spread",
    "k",
    "n",
    "dof",
    "weight",
    "claim",
    "claim_at_max",
    "true_u",
    "u_abscissa",
)


def read_column(
    frame: pl.DataFrame, heading: Heading, decimal: str | None, findings: Findings
) -> pl.DataFrame:
    """Make a column numeric.

    Units typed in its cells, and a value's ± or brackets, get columns of their own.
    """
    name = heading.name or ""
    cells = frame[name]
    if is_stored_number(cells):
        frame = frame.with_columns(cells.cast(pl.Float64))
    else:
        cells = cells.cast(pl.String) if cells.dtype.is_float() else as_text(cells)  # Float32 by its decimals
        plain = cells.cast(pl.Float64, strict=False)
        hard = plain.is_null() & cells.is_not_null()
        if decimal != ".":
            hard |= cells.str.contains(AMBIGUOUS_DOT).fill_null(False)
            swapped = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
            if decimal == ",":
                easy = plain.is_null() & swapped.is_not_null()
                plain, hard = swapped.zip_with(easy, plain), hard & ~easy
        frame = frame.with_columns(plain)
        if hard.any():
            frame = _read_hard_cells(frame, name, cells.set(~hard, None), decimal, findings)
    if (stored := number_column(name)) in frame.columns:
        frame = frame.with_columns(pl.coalesce(name, stored)).drop(stored)
    return check_range(frame, name, findings)


def _read_hard_cells(
    frame: pl.DataFrame, name: str, cells: pl.Series, decimal: str | None, findings: Findings
) -> pl.DataFrame:
    rows = [{"cell": cell} | asdict(read_number(cell, decimal)) for cell in cells.drop_nulls().unique()]
    read = cells.to_frame("cell").join(
        pl.DataFrame(rows, schema=_READING), on="cell", how="left", maintain_order="left"
    )
    frame = frame.with_columns(read["value"].zip_with(cells.is_not_null(), frame[name]).alias(name))
    findings.flag(frame.with_columns(read["error"]), read["error"].is_not_null(), name, "{}", "error")
    frame = _mark_wrong(frame, read["error"].is_not_null())
    if read["unit"].is_not_null().any():
        typed = read["unit"].alias(unit_column(name))
        frame = frame.with_columns(
            typed.fill_null(frame[typed.name]) if typed.name in frame.columns else typed
        )
    if (has_spread := read["spread"].is_not_null()).any():
        if name in vocabulary.VALUES:
            return frame.with_columns(
                read["spread"], read["in_brackets"], read["spread_unit"].alias(unit_column("spread"))
            )
        findings.flag(
            frame.with_columns(read["cell"]), has_spread, name, "'{}' is two numbers. Write one.", "cell"
        )
    return frame


def _mark_wrong(frame: pl.DataFrame, wrong: pl.Series) -> pl.DataFrame:
    """So that one mistake gets one message."""
    return frame.with_columns(wrong=pl.col("wrong") | wrong.fill_null(False))


def check_range(frame: pl.DataFrame, name: str, findings: Findings) -> pl.DataFrame:
    column = frame[name]
    if name == "dof":
        column = column.replace(float("inf"), None)
    numbers = column.to_numpy()
    usable = abs(numbers) <= limits.LARGEST
    if name in _POSITIVE:
        usable &= (numbers >= limits.SMALLEST) | ((numbers == 0) & (name in MAY_BE_ZERO))
    if usable.sum() + column.null_count() == len(column):
        return frame.with_columns(column)
    bad = pl.Series(~usable) & column.is_not_null()
    size = f"between {limits.SMALLEST:g} and {limits.LARGEST:g} in size"
    expected = (
        "a number"
        if name not in _POSITIVE
        else "0 or a positive number"
        if name in MAY_BE_ZERO
        else "a positive number"
    )
    extreme = column.is_finite() & ((column > 0) | (column < -limits.LARGEST))
    shown = "value" if name == "spread" else name
    findings.flag(
        frame,
        bad & ~extreme,
        shown,
        f"{{}} cannot be a `{name}`. Write {expected}.".replace("`spread`", "uncertainty"),
        name,
    )
    findings.flag(
        frame, bad & extreme, shown, f"{{}} is out of range. Choose a unit that brings it {size}.", name
    )
    return _mark_wrong(frame.with_columns(column.set(bad, None)), bad)


def stated_unit(frame: pl.DataFrame, name: str, heading: Heading | None) -> pl.Expr:
    """A cell's own unit, else its heading's."""
    typed = [pl.col(unit_column(name))] if unit_column(name) in frame.columns else []
    return pl.coalesce(*typed, pl.lit(heading.unit if heading else None, pl.String))


def settle_unit(
    frame: pl.DataFrame, name: str, target: str, heading: Heading | None, findings: Findings
) -> pl.DataFrame:
    """Gather a column's unit in the column `target`. It may be said in several places, but alike."""
    if target not in frame.columns:
        frame = frame.with_columns(pl.lit(None, pl.String).alias(target))
    if unit_column(name) not in frame.columns and not (heading and heading.unit):
        return frame
    frame = frame.with_columns(_own=stated_unit(frame, name, heading))
    for own, other in frame.select("_own", target).drop_nulls().unique().iter_rows():
        if not units.same(own, other) and units.conversion(own, other) != (1, 0):
            clash = (pl.col("_own") == own) & (pl.col(target) == other)
            findings.flag(
                frame,
                clash,
                name,
                f"This is said to be in both '{{}}' and '{{}}'. Correct it, or `{target}`.",
                "_own",
                target,
            )
    return frame.with_columns(pl.coalesce("_own", target).alias(target)).drop(
        "_own", unit_column(name), strict=False
    )
