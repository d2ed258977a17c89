"""Validate a CMC register and its links. A claim that cannot be read stays, with the reason."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.ingest.intake import Intake
from kcstats.ingest.isolation import isolated
from kcstats.quantities import units
from kcstats.quantities.equations import parse_equation
from kcstats.tables.claims import BESIDE, LINKS, REGISTERED
from kcstats.tables.frames import Frames, conform, from_rows, map_distinct, stack, with_lab_key

col = pl.col
_MODES = {"abs": "absolute", "rel": "relative"}
_CONVENTIONS = {"one": "One", "1": "One", "two": "Two", "2": "Two"}
_TOLERATED_FACTOR = 1.5  # between an equation and the record's own limits, which are rounded


def read_register(intake: Intake, comparisons_of: dict[int, list[str]], aliases: dict[str, str]) -> Frames:
    """A batch's claims, their links, and the comparisons that each register stands beside."""
    findings, frames = intake.findings, {}
    if intake.has("cmcs"):
        frames[REGISTERED.name] = isolated(
            partial(_registered_claims, findings=findings), intake.normalised("cmcs", aliases), findings
        )
        frames[BESIDE.name] = _beside(intake, comparisons_of)
    if any(origin.kind == "links" for origin in findings.origins):
        frames[LINKS.name] = isolated(
            partial(_claim_links, findings=findings), intake.normalised("links", aliases), findings
        )
    return frames


def _beside(intake: Intake, comparisons_of: Mapping[int, list[str]]) -> pl.DataFrame:
    anonymous = {
        name
        for bundle, names in comparisons_of.items()
        if intake.manifests[bundle].anonymous
        for name in names
    }
    registers = {(origin.path, origin.bundle) for origin in intake.findings.origins if origin.kind == "cmcs"}
    rows = (
        {"source": path, "comparison": name, "anonymous": name in anonymous}
        for path, bundle in sorted(registers)
        for name in comparisons_of.get(bundle, [])
    )
    return from_rows(BESIDE, rows)


def _registered_claims(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    frame = _checked(frame, findings)
    form = (
        pl.when((col("claim_at_max") == col("claim")).fill_null(True))
        .then(pl.lit("constant"))
        .when(col("convention") == "One")
        .then(pl.lit("limits"))
        .otherwise(pl.lit("interpolated"))
    )
    frame = frame.with_columns(
        form=form,
        k=col("k").fill_null(2.0),
        claim_slope=pl.lit(None, pl.Float64),
        reason=pl.lit(None, pl.String),
        source=findings.per_row(frame, "path"),
    )
    has_equation = col("equation").is_not_null()
    solved = [row | _from_equation(row) for row in frame.filter(has_equation).iter_rows(named=True)]
    frame = pl.concat([frame.filter(~has_equation), pl.DataFrame(solved, schema=frame.schema)])
    frame = _with_reason(frame.sort("origin", "source_row"), findings)
    return conform(REGISTERED, with_lab_key(frame.filter(col("cmc_id").is_not_null())), matched_by=None)


def _checked(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Flag what is wrong in each row, and spell `mode` and `convention` in one way."""
    findings.flag(frame, col("cmc_id").is_null(), "cmc_id", "`cmc_id` is missing. Fill it in.")
    findings.flag(frame, col("lab").is_null(), "lab", "The lab is missing. Fill it in.")
    backwards = "The range runs backwards. Swap its ends, and the claims with them."
    findings.flag(frame, col("range_min") > col("range_max"), "range_min", backwards)
    mode = map_distinct(frame["mode"], lambda text: _MODES.get(text[:3].lower(), ""))
    findings.flag(frame, mode == "", "mode", "'{}' is no mode. Write absolute or relative.", "mode")
    convention = map_distinct(frame["convention"], lambda text: _CONVENTIONS.get(text.lower(), ""))
    findings.flag(
        frame, convention == "", "convention", "'{}' is no convention. Write One or Two.", "convention"
    )
    return frame.with_columns(mode, convention)


def _with_reason(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Fill in why a claim cannot be assessed: a mistake in its row, its status, or its form."""
    no_claim = col("claim").is_null() & ~col("wrong")
    open_ended = (col("form") == "interpolated") & (col("range_min").is_null() | col("range_max").is_null())
    frame = frame.with_columns(
        reason=pl.coalesce(
            "reason",
            pl.when(no_claim).then(pl.lit("the register gives no claim that can be read")),
            pl.when(open_ended).then(pl.lit("a claim with two ends needs both ends of its range")),
        )
    )
    unreadable = col("reason").is_not_null()
    findings.flag(
        frame, unreadable, "claim", "{} is not assessed: {}.", "cmc_id", "reason", severity="warning"
    )
    errors = {(problem.origin, problem.row): str(problem.message) for problem in findings.errors()}
    mistakes = pl.Series(
        [errors.get(key) for key in frame.select("origin", "source_row").iter_rows()], dtype=pl.String
    )
    withdrawn = pl.when(col("status").str.to_lowercase() != "published").then(
        pl.format("its status is {}, so it is not in force", "status")
    )
    return frame.with_columns(reason=pl.coalesce(pl.lit(mistakes), withdrawn, "reason"))


def _from_equation(row: dict[str, Any]) -> dict[str, Any]:
    """The columns that a claim's equation fills, or the reason why it fills none."""
    unreadable = {
        "form": None,
        "reason": f"'{row['equation'][:80]}' cannot be read as a constant, a + b x or Q[a, b x]",
    }
    equation = parse_equation(row["equation"])
    if equation is None:
        return unreadable
    unit, range_unit = equation.unit or row["claim_unit"], row["range_unit"] or equation.variable_unit
    # b is kept in the claim's unit per unit of the range.
    per = (unit if equation.b_is_ratio else None) or equation.variable_unit
    scale = units.conversion(range_unit, per) if per and range_unit else (1.0, 0.0)
    if scale is None or scale[1]:
        return unreadable | {
            "reason": f"the equation's variable is in '{per}', which '{range_unit}' does not scale to"
        }
    a, b = equation.a, equation.b * scale[0]
    to_stated = units.conversion(unit, row["claim_unit"]) if unit and row["claim_unit"] else (1.0, 0.0)
    if to_stated and row["claim"] and row["claim_at_max"]:
        ends, limits = [row["range_min"], row["range_max"]], [row["claim"], row["claim_at_max"]]
        if row["convention"] == "One":  # the limits are not those of the ends; an equation grows with |x|
            limits.sort(reverse=None not in ends and abs(ends[0]) > abs(ends[1]))
        for end, stated in zip(ends, limits, strict=True):
            if end is None:
                continue
            value = math.hypot(a, b * end) if equation.form == "quadrature" else a + b * abs(end)
            if not 1 / _TOLERATED_FACTOR < value * to_stated[0] / stated < _TOLERATED_FACTOR:
                return unreadable | {
                    "reason": f"the equation gives {value:.3g} at {end:g}, where the record says {stated:g}"
                }
    return {
        "form": equation.form,
        "claim": a,
        "claim_slope": b or None,
        "claim_at_max": None,
        "claim_unit": unit,
        "range_unit": range_unit or per,
    }


def _claim_links(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """A link that cannot be read is kept as `broken`: its claim, or any claim, may have lost evidence."""
    for name in ("cmc_id", "comparison"):
        findings.flag(frame, col(name).is_null(), name, f"`{name}` is missing. Fill it in.")
    broken = col("wrong") | col("cmc_id").is_null() | col("comparison").is_null()
    links = conform(LINKS, frame.with_columns(source=findings.per_row(frame, "path"), broken=broken))
    rows = set(frame.select("origin", "source_row").iter_rows())
    unread = {
        findings.origins[problem.origin].path
        for problem in findings.errors()
        if findings.origins[problem.origin].kind == "links" and (problem.origin, problem.row) not in rows
    }
    return stack(
        LINKS, [links, from_rows(LINKS, [{"source": path, "broken": True} for path in sorted(unread)])]
    )
