"""Normalise the number columns: read the cells, and make every uncertainty standard and absolute."""

import re
from dataclasses import asdict

import polars as pl

from kcstats import units
from kcstats.ingest import limits, vocabulary
from kcstats.ingest.findings import Findings
from kcstats.ingest.headings import Heading
from kcstats.ingest.labels import as_text
from kcstats.ingest.numbers import AMBIGUOUS_DOT, read_number

ROUNDING = 0.05  # two numbers that should be equal may differ this much, if each was rounded to two digits
_SYMBOL = re.compile(r"^[uU]\(([^\W\d])\)")  # u(m) may be of a mass, or in metres
_READING = {
    "cell": pl.String,
    "value": pl.Float64,
    "unit": pl.String,
    "spread": pl.Float64,
    "spread_unit": pl.String,
    "in_brackets": pl.Boolean,
    "error": pl.String,
}
_MAY_BE_ZERO = ("u_repeat", "s", "u_ts", "u_bed", "u_random", "u_common", "u_ref", "weight")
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
)


def unit_column(name: str) -> str:
    return f"unit of {name}"


def read_column(
    frame: pl.DataFrame, heading: Heading, decimal: str | None, findings: Findings
) -> pl.DataFrame:
    """Make a column numeric.

    Units typed in its cells, and a value's ± or brackets, get columns of their own.
    """
    name = heading.name or ""
    cells = frame[name]
    if cells.dtype == pl.Float64 or cells.dtype.is_integer():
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
    return _check_range(frame, name, findings)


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
        frame = frame.with_columns(read["unit"].alias(unit_column(name)))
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


def _check_range(frame: pl.DataFrame, name: str, findings: Findings) -> pl.DataFrame:
    column = frame[name]
    if name == "dof":
        column = column.replace(float("inf"), None)
    numbers = column.to_numpy()
    usable = abs(numbers) <= limits.LARGEST
    if name in _POSITIVE:
        usable &= (numbers >= limits.SMALLEST) | ((numbers == 0) & (name in _MAY_BE_ZERO))
    if usable.sum() + column.null_count() == len(column):
        return frame.with_columns(column)
    bad = pl.Series(~usable) & column.is_not_null()
    size = f"between {limits.SMALLEST:g} and {limits.LARGEST:g} in size"
    expected = (
        "a number"
        if name not in _POSITIVE
        else "0 or a positive number"
        if name in _MAY_BE_ZERO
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


def standardise(
    frame: pl.DataFrame, value: str | None, headings: dict[str, Heading], findings: Findings
) -> pl.DataFrame:
    """Every uncertainty as a standard one in the value's unit, with `expanded_u` and brackets folded
    into u.
    """
    target = "u_ref" if value == "x_ref" else "u"
    names = [name for name in vocabulary.UNCERTAINTIES if name in frame.columns]
    k = pl.col("k") if "k" in frame.columns else pl.lit(None, pl.Float64)
    all_capitals = not any(char.islower() for heading in headings.values() for char in heading.text)
    for name in names:
        heading = headings[name]
        frame = _in_value_unit(frame, name, headings.get(value or ""), heading, findings)
        if heading.expanded and heading.k is None:
            frame = _divide_by_k(frame, name, heading, k, names, all_capitals, findings)
        elif heading.expanded:
            _check_heading_k(frame, name, heading, k, findings)
            frame = frame.with_columns(pl.col(name) / heading.k)
    if "spread" in frame.columns and value:
        frame = _in_value_unit(
            _check_range(frame, "spread", findings), "spread", headings[value], Heading(value), findings
        )
        own_k = pl.lit(headings[value].k, pl.Float64)
        coverage = own_k if "expanded_u" in names else pl.coalesce(own_k, k)
        unstated = frame.filter(~pl.col("in_brackets") & pl.col("spread").is_not_null() & coverage.is_null())
        message = (
            "The number after ± is read as a standard uncertainty. "
            "If it is expanded, state its k in a column, the heading or the manifest."
        )
        findings.flag_tables(unstated, value, message, "warning")
        frame = frame.with_columns(pl.col("spread") / coverage.fill_null(1)).drop("in_brackets")
    elif "k" in frame.columns and not any(headings[name].expanded for name in names):
        message = f"k is not used, since `{target}` is a standard uncertainty. If it is expanded, head it U."
        findings.flag_tables(frame.filter(k != 1), "k", message, "warning")
    for name in ("expanded_u", "spread"):
        if name in frame.columns and target in frame.columns:
            differs = (pl.col(name) / pl.col(target) - 1).abs() > 2 * ROUNDING
            message = (
                f"This gives a standard uncertainty of {{}}, but `{target}` is {{}}. Correct one of them."
            )
            findings.flag(frame, differs, value if name == "spread" else name, message, name, target)
        if name in frame.columns:
            frame = frame.with_columns(
                pl.coalesce(n for n in (target, name) if n in frame.columns).alias(target)
            ).drop(name)
    return frame.drop("k", "u_unit", strict=False)


def _check_heading_k(
    frame: pl.DataFrame, name: str, heading: Heading, k: pl.Expr, findings: Findings
) -> None:
    if not heading.k or heading.k <= 0:
        findings.flag_tables(frame, name, "The heading's k must be positive. Correct it.")
    elif name == "expanded_u":
        message = f"The heading says k = {heading.k:g}, and this row says {{}}. Correct one of them."
        findings.flag(frame, (k != heading.k) & pl.col(name).is_not_null(), "k", message, k)
        if heading.text.startswith("u") and heading.k != 1 and not heading.text.startswith(("unc", "u_exp")):
            message = (
                f"A small u is a standard uncertainty, but the heading says k = {heading.k:g}: "
                "it is read as expanded."
            )
            findings.flag_tables(frame, name, message, "warning")


def _divide_by_k(
    frame: pl.DataFrame,
    name: str,
    heading: Heading,
    k: pl.Expr,
    names: list[str],
    all_capitals: bool,
    findings: Findings,
) -> pl.DataFrame:
    stated = frame.filter(pl.col(name).is_not_null())
    component = name not in ("expanded_u", "u_ref")
    if "k" not in frame.columns and name == "expanded_u" and "u" in names and stated["u"].null_count() == 0:
        findings.flag_tables(stated, name, "This column has no k and is not used; `u` is.", "warning")
        return frame.drop(name)
    if "k" not in frame.columns or (component and all_capitals):
        standard = "u" if name == "expanded_u" else name
        message = (
            f"'{heading.text}' may be a standard or an expanded uncertainty, which differ by a factor "
            "of two. If it is "
            f"standard, head it `{standard}`. If it is expanded, state k: "
            "in the heading, as U (k=2), in a column k, "
            "or in the manifest, as [constants] k = 2."
        )
        findings.flag_tables(stated, name, message)
        return frame.with_columns(wrong=True)
    findings.flag(
        stated, k.is_null() & ~pl.col("wrong"), "k", "The expanded uncertainty has no k. Fill it in."
    )
    if component:
        findings.flag_tables(
            stated,
            name,
            f"A capital U is expanded, so this is divided by k. If it is standard, head it `{name}`.",
            "warning",
        )
    return frame.with_columns(
        pl.col(name) / k, wrong=pl.col("wrong") | (k.is_null() & pl.col(name).is_not_null())
    )


def _in_value_unit(
    frame: pl.DataFrame, name: str, of: Heading | None, heading: Heading, findings: Findings
) -> pl.DataFrame:
    value = of.name if of else None
    by_column = "u_unit" in frame.columns and name != "spread"
    if not (heading.unit or heading.relative or by_column or unit_column(name) in frame.columns):
        return frame
    own = stated_unit(frame, name, heading)
    frame = frame.with_columns(_own=pl.coalesce(own, "u_unit") if by_column else own)
    scaled, shown = pl.col(name), value if name == "spread" and value else name
    for unit, value_unit in (
        frame.filter(pl.col(name).is_not_null()).select("_own", "unit").unique().iter_rows()
    ):
        these = (
            pl.col("_own").eq_missing(unit)
            & pl.col("unit").eq_missing(value_unit)
            & pl.col(name).is_not_null()
        )
        scale = units.uncertainty_scale(unit, value_unit, heading.relative)
        if of and _shares_percent(unit, value_unit, heading, of):
            scale = 1.0, False
            message = (
                f"This is read in the value's unit, {value_unit}, and not as a share of the value. "
                "Say `absolute` in its heading, or `relative` in its heading alone."
            )
            findings.flag_tables(frame.filter(these), shown, message, "warning")
        elif scale not in (None, (1, False)) and unit and unit in _SYMBOL.findall(heading.text):
            message = (
                f"'{unit}' may be this column's unit or the quantity's symbol. Head it u / {unit}, or u."
            )
            findings.flag_tables(frame.filter(these), shown, message)
        if scale is None or (scale[1] and value is None):
            message = (
                f"An uncertainty in '{unit}' cannot be put in the value's unit "
                f"({value_unit or 'none stated'}). "
                "Correct the unit, or say `relative` or `absolute` in the heading."
            )
            findings.flag(frame, these, shown, message)
            continue
        factor, relative = scale
        if value_unit is None and unit and not heading.relative:
            reading = "as relative to the value" if relative else f"as if the value were in {unit} too"
            message = (
                f"The value has no unit, so this is read {reading}. If that is wrong, state the value's unit."
            )
            findings.flag_tables(frame.filter(these), shown, message, "warning")
        size = pl.col(name) * factor * (pl.col(value).abs() if relative and value else 1)
        if relative and name not in _MAY_BE_ZERO:
            findings.flag(
                frame,
                these & (size == 0),
                shown,
                "A relative uncertainty of the value 0 is 0. State an absolute one.",
            )
        scaled = pl.when(these).then(size).otherwise(scaled)
    return frame.with_columns(scaled.alias(name)).drop("_own", unit_column(name), strict=False)


def _shares_percent(unit: str | None, value_unit: str | None, heading: Heading, of: Heading) -> bool:
    """An error in '% of reading' with U in %, or a relative error with a relative U, are in one unit."""
    if not (unit and value_unit):
        return False
    if heading.relative:
        return bool(of.relative) and units.same(unit, value_unit)
    return heading.relative is None and unit == "%" != value_unit and "%" in value_unit
