"""Make every uncertainty standard, absolute and in its value's unit."""

import re

import polars as pl

from kcstats.ingest.columns.cells import unit_column
from kcstats.ingest.columns.numeric import MAY_BE_ZERO, ROUNDING, check_range, stated_unit
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading
from kcstats.quantities import units

_SYMBOL = re.compile(r"^[uU]\(([^\W\d])\)")  # u(m) may be of a mass, or in metres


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
            check_range(frame, "spread", findings), "spread", headings[value], Heading(value), findings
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
        if relative and name not in MAY_BE_ZERO:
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
    return heading.relative is None and unit == "%" and units.same(value_unit, "% of reading")
