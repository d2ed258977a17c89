"""Make every uncertainty a standard one.

`u` against `U` is a factor of two, so a coverage factor is never assumed. An expanded uncertainty takes its k
from its heading or from the column `k`, which the manifest may fill, and is refused without one. Both
`expanded_u` and the *spread*, which a value's own cell gives after ± or in brackets, end up in `u`.
"""

import re

import polars as pl

from kcstats.ingest.columns.absolute import make_absolute
from kcstats.ingest.columns.numeric import ROUNDING, check_range
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading

col = pl.col

_USUAL_K = (1, 20)  # Student's t for 95 % and one degree of freedom is 12.7


def standardise(frame: pl.DataFrame, headings: dict[str, Heading], findings: Findings) -> pl.DataFrame:
    """Every uncertainty that `headings` names, as a standard one in the unit of the value."""
    value = next((headings[name] for name in vocabulary.VALUES if name in headings), None)
    target = "u_ref" if value and value.name == "x_ref" else "u"
    names = [name for name in vocabulary.UNCERTAINTIES if name in headings]
    if "k" in frame.columns:
        message = "{} is an unusual coverage factor. If it is a level of confidence, give its k instead."
        is_unusual = (col("k") > 0) & ~col("k").is_between(*_USUAL_K)
        findings.flag(frame, is_unusual, "k", message, "k", severity="warning")
    for name in names:
        frame = make_absolute(frame, name, headings[name], value, findings)
        if headings[name].expanded and headings[name].k is None:
            frame = _divide_by_row_k(frame, name, headings, findings)
        elif headings[name].expanded:
            frame = _divide_by_heading_k(frame, name, headings[name], findings)
    if "spread" in frame.columns and value:
        frame = _standard_spread(frame, value, "expanded_u" in names, findings)
    elif "k" in frame.columns and not any(headings[name].expanded for name in names):
        message = f"k is not used, since `{target}` is a standard uncertainty. If it is expanded, head it U."
        findings.flag_tables(frame.filter(col("k") != 1), "k", message, "warning")
    frame = _fold_into(frame, target, "expanded_u", "expanded_u", findings)
    frame = _fold_into(frame, target, "spread", value.name if value else None, findings)
    return frame.drop("k", "u_unit", strict=False)


def _row_k(frame: pl.DataFrame) -> pl.Expr:
    return col("k") if "k" in frame.columns else pl.lit(None, pl.Float64)


def _divide_by_heading_k(
    frame: pl.DataFrame, name: str, heading: Heading, findings: Findings
) -> pl.DataFrame:
    if not heading.k or heading.k <= 0:
        findings.flag_tables(frame, name, "The heading's k must be positive. Correct it.")
        return frame.with_columns(wrong=True)
    if name == "expanded_u":
        if "k" in frame.columns:
            message = f"The heading says k = {heading.k:g}, and this row says {{}}. Correct one of them."
            findings.flag(frame, (col("k") != heading.k) & col(name).is_not_null(), "k", message, "k")
        is_small_u = heading.text.startswith("u") and not heading.text.startswith(("unc", "u_exp"))
        if is_small_u and heading.k != 1:
            message = (
                f"A small u is a standard uncertainty, but the heading says k = {heading.k:g}: "
                "it is read as expanded."
            )
            findings.flag_tables(frame, name, message, "warning")
    return frame.with_columns(col(name) / heading.k)


def _divide_by_row_k(
    frame: pl.DataFrame, name: str, headings: dict[str, Heading], findings: Findings
) -> pl.DataFrame:
    stated = frame.filter(col(name).is_not_null())
    has_k = "k" in frame.columns
    if not has_k and name == "expanded_u" and "u" in headings and stated["u"].null_count() == 0:
        findings.flag_tables(stated, name, "This column has no k and is not used; `u` is.", "warning")
        return frame.drop(name)
    is_component = name not in ("expanded_u", "u_ref")
    all_capitals = not any(char.islower() for heading in headings.values() for char in heading.text)
    if not has_k or (is_component and all_capitals):
        findings.flag_tables(stated, name, _without_k(headings[name]))
        return frame.with_columns(wrong=True)
    lacks_k = col("k").is_null() & col(name).is_not_null()
    findings.flag(frame, lacks_k & ~col("wrong"), "k", "The expanded uncertainty has no k. Fill it in.")
    if is_component:
        message = f"A capital U is expanded, so this is divided by k. If it is standard, head it `{name}`."
        findings.flag_tables(stated, name, message, "warning")
    return frame.with_columns(col(name) / col("k"), wrong=col("wrong") | lacks_k)


def _without_k(heading: Heading) -> str:
    remedy = "in the heading, as U (k=2), in a column k, or in the manifest, as [constants] k = 2."
    if re.search("(?i)expan|erweitert|élargie", heading.text):
        return f"'{heading.text}' is an expanded uncertainty, but its k is missing. State it {remedy}"
    standard = "u" if heading.name == "expanded_u" else heading.name
    return (
        f"'{heading.text}' may be a standard or an expanded uncertainty, which differ by a factor of two. "
        f"If it is standard, head it `{standard}`. If it is expanded, state k: {remedy}"
    )


def _standard_spread(
    frame: pl.DataFrame, value: Heading, k_is_taken: bool, findings: Findings
) -> pl.DataFrame:
    """The value's heading may state the spread's k; else the column does, if it is not taken."""
    frame = make_absolute(check_range(frame, "spread", findings), "spread", Heading(""), value, findings)
    k = pl.lit(value.k, pl.Float64) if value.k or k_is_taken else _row_k(frame)
    unstated = frame.filter(col("spread").is_not_null() & k.is_null())
    place = value.name or "value"
    if value.expanded:
        message = (
            f"'{value.text}' gives a coverage level but not its k, which may be 1.96, 2 or Student's t. "
            "State k: in the heading, as (k=2), in a column k, or in the manifest, as [constants] k = 2."
        )
        findings.flag_tables(unstated, place, message)
    else:
        message = (
            "The number after ± is read as a standard uncertainty. "
            "If it is expanded, state its k in a column, the heading or the manifest."
        )
        findings.flag_tables(unstated.filter(~col("in_brackets")), place, message, "warning")
    return frame.with_columns(col("spread") / k.fill_null(1)).drop("in_brackets")


def _fold_into(
    frame: pl.DataFrame, target: str, name: str, place: str | None, findings: Findings
) -> pl.DataFrame:
    """Merge a second form of the uncertainty into `target`. Where a row has both, they must agree."""
    if name not in frame.columns:
        return frame
    if target not in frame.columns:
        return frame.rename({name: target})
    differs = (col(name) / col(target) - 1).abs() > 2 * ROUNDING
    message = f"This gives a standard uncertainty of {{}}, but `{target}` is {{}}. Correct one of them."
    findings.flag(frame, differs, place, message, name, target)
    return frame.with_columns(pl.coalesce(target, name)).drop(name)
