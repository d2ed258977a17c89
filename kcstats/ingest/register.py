"""Validate a CMC register and its links. A claim that cannot be read stays, with the reason."""

import math
from collections.abc import Mapping
from typing import Any

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.ingest.intake import Intake
from kcstats.quantities import units
from kcstats.quantities.equations import parse_equation
from kcstats.tables.claims import BESIDE, LINKS, REGISTERED
from kcstats.tables.frames import Frames, conform, from_rows, map_distinct, stack

col = pl.col


def read_register(intake: Intake, comparisons_of: dict[int, list[str]], aliases: dict[str, str]) -> Frames:
    """A batch's claims, their links, and the comparisons that each register stands beside."""
    findings, frames = intake.findings, {}
    if intake.has("cmcs"):
        frames[REGISTERED.name] = registered_claims(
            intake.normalised("cmcs", aliases), comparisons_of, findings
        )
        frames[BESIDE.name] = _beside(intake, comparisons_of)
    if any(origin.kind == "links" for origin in findings.origins):
        frames[LINKS.name] = claim_links(intake.normalised("links", aliases), findings)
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


def registered_claims(
    frame: pl.DataFrame, comparisons_of: dict[int, list[str]], findings: Findings
) -> pl.DataFrame:
    findings.flag(frame, col("cmc_id").is_null(), "cmc_id", "`cmc_id` is missing. Fill it in.")
    findings.flag(frame, col("lab").is_null(), "lab", "The lab is missing. Fill it in.")
    findings.flag(
        frame,
        col("range_min") > col("range_max"),
        "range_min",
        "The range runs backwards. Swap its ends, and the claims with them.",
    )
    mode = map_distinct(
        frame["mode"], lambda text: {"abs": "absolute", "rel": "relative"}.get(text[:3].lower(), "")
    )
    findings.flag(frame, mode == "", "mode", "'{}' is no mode. Write absolute or relative.", "mode")
    frame = frame.with_columns(
        mode,
        k=col("k").fill_null(2.0),
        form=pl.when(col("claim_at_max") != col("claim"))
        .then(pl.lit("interpolated"))
        .otherwise(pl.lit("constant")),
        claim_slope=pl.lit(None, pl.Float64),
        reason=pl.lit(None, pl.String),
        source=findings.per_row(frame, "path"),
        beside=map_distinct(
            findings.per_row(frame, "bundle"), lambda bundle: _sole(comparisons_of.get(bundle, []))
        ),
    )
    has_equation = col("equation").is_not_null()
    solved = [row | _from_equation(row) for row in frame.filter(has_equation).iter_rows(named=True)]
    frame = pl.concat([frame.filter(~has_equation), pl.DataFrame(solved, schema=frame.schema)]).sort(
        "origin", "source_row"
    )
    open_ended = col("range_min").is_null() | col("range_max").is_null()
    frame = frame.with_columns(
        reason=pl.coalesce(
            "reason",
            pl.when(col("claim").is_null() & ~col("wrong")).then(
                pl.lit("the register gives no claim that can be read")
            ),
            pl.when((col("form") == "interpolated") & open_ended).then(
                pl.lit("a claim with two ends needs both ends of its range")
            ),
        )
    )
    findings.flag(
        frame,
        col("reason").is_not_null(),
        "claim",
        "{} is not assessed: {}.",
        "cmc_id",
        "reason",
        severity="warning",
    )
    errors = {(problem.origin, problem.row): problem.message for problem in findings.errors()}
    mistakes = [errors.get(key) for key in frame.select("origin", "source_row").iter_rows()]
    withdrawn = pl.when(col("status").str.to_lowercase() != "published").then(
        pl.format("its status is {}, so it is not in force", "status")
    )
    frame = frame.with_columns(
        reason=pl.coalesce(pl.lit(pl.Series(mistakes, dtype=pl.String)), withdrawn, "reason")
    )
    return conform(REGISTERED, frame.filter(col("cmc_id").is_not_null()))


def _sole(names: list[str]) -> str | None:
    return names[0] if len(names) == 1 else None


def _from_equation(row: dict[str, Any]) -> dict[str, Any]:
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
    for end, stated in ((row["range_min"], row["claim"]), (row["range_max"], row["claim_at_max"])):
        if end is not None and stated and to_stated and row["claim_at_max"]:
            value = math.hypot(a, b * end) if equation.form == "quadrature" else a + b * abs(end)
            if not 1 / 1.5 < value * to_stated[0] / stated < 1.5:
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


def claim_links(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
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
