"""Validate a register of claims and its links.

A claim that cannot be read stays in the register, with the reason. It never refuses a comparison.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import polars as pl

from kcstats.base.errors import message_of
from kcstats.base.messages import Message
from kcstats.ingest.findings import Findings
from kcstats.ingest.intake import Intake
from kcstats.ingest.isolation import isolated
from kcstats.messages.register import Claim, Register
from kcstats.quantities import units
from kcstats.quantities.claim_tables import TOLERATED_FACTOR, range_of, table_of
from kcstats.quantities.equations import parse_equation
from kcstats.tables.claims import BESIDE, LINKS, REGISTERED
from kcstats.tables.frames import Frames, conform, from_rows, map_distinct, stack, with_lab_key

col = pl.col
Row = dict[str, Any]

_MODES = {"abs": "absolute", "rel": "relative"}
_CONVENTIONS = {"one": "One", "1": "One", "two": "Two", "2": "Two"}
_CELLS_SHOWN = 5  # of those that are in doubt in one table


def read_register(intake: Intake, comparisons_of: dict[int, list[str]], aliases: dict[str, str]) -> Frames:
    """Return a batch's claims, their links, and the comparisons that each register stands beside."""
    findings, frames = intake.findings, {}
    if intake.has("cmcs"):
        rows = intake.normalised("cmcs", aliases)
        frames[REGISTERED.name] = isolated(partial(_read_claims, findings=findings), rows, findings)
        frames[BESIDE.name] = _comparisons_beside(intake, comparisons_of)
    if any(origin.kind == "links" for origin in findings.origins):
        rows = intake.normalised("links", aliases)
        frames[LINKS.name] = isolated(partial(_read_links, findings=findings), rows, findings)
    return frames


def _comparisons_beside(intake: Intake, comparisons_of: Mapping[int, list[str]]) -> pl.DataFrame:
    """Return each register with the comparisons in the results file that it stands beside."""
    anonymous = set()
    for bundle, names in comparisons_of.items():
        if intake.manifests[bundle].anonymous:
            anonymous.update(names)
    registers = {(origin.path, origin.bundle) for origin in intake.findings.origins if origin.kind == "cmcs"}
    rows = []
    for path, bundle in sorted(registers):
        for name in comparisons_of.get(bundle, []):
            rows.append({"source": path, "comparison": name, "anonymous": name in anonymous})
    return from_rows(BESIDE, rows)


def _read_claims(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Return the claims, each with its form or with the reason why it cannot be assessed."""
    frame = _checked(frame, findings)
    has_one_claim = (col("claim_at_max") == col("claim")).fill_null(True)
    form = (
        pl.when(has_one_claim)
        .then(pl.lit("constant"))
        .when(col("convention") == "One")
        .then(pl.lit("limits"))
        .otherwise(pl.lit("interpolated"))
    )
    no_text = pl.lit(None, pl.String)
    frame = frame.with_columns(
        form=form,
        k=col("k").fill_null(2.0),
        claim_slope=pl.lit(None, pl.Float64),
        reason_data=no_text,
        warning=no_text,
        source=findings.per_row(frame, "path"),
    )
    is_text = col("equation").is_not_null() | col("claim_table").is_not_null()
    parsed = [row | _parsed(row) for row in frame.filter(is_text).iter_rows(named=True)]
    frame = pl.concat([frame.filter(~is_text), pl.DataFrame(parsed, schema=frame.schema)])
    frame = _with_reason(frame.sort("origin", "source_row"), findings)
    return conform(REGISTERED, with_lab_key(frame.drop_nulls("cmc_id")), matched_by=None)


def _checked(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Report what is wrong in each row, and spell `mode` and `convention` in one way."""
    for name in ("cmc_id", "lab"):
        findings.flag(frame, col(name).is_null(), name, Register.CELL_MISSING, column=name)
    findings.flag(frame, col("range_min") > col("range_max"), "range_min", Register.RANGE_BACKWARDS)
    mode = map_distinct(frame["mode"], lambda text: _MODES.get(text[:3].lower(), ""))
    findings.flag(frame, mode == "", "mode", Register.UNKNOWN_MODE, text=col("mode"))
    convention = map_distinct(frame["convention"], lambda text: _CONVENTIONS.get(text.lower(), ""))
    findings.flag(frame, convention == "", "convention", Register.UNKNOWN_CONVENTION, text=col("convention"))
    return frame.with_columns(mode, convention)


def _with_reason(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Add why a claim cannot be assessed. A mistake in its row goes first, then its status, then its form."""
    has_no_claim = col("claim").is_null() & ~col("wrong")
    lacks_an_end = (col("form") == "interpolated") & (col("range_min").is_null() | col("range_max").is_null())
    of_form = frame.select(
        pl.coalesce(
            "reason_data",
            pl.when(has_no_claim).then(pl.lit(Claim.NO_CLAIM().to_json())),
            pl.when(lacks_an_end).then(pl.lit(Claim.RANGE_IS_OPEN().to_json())),
        )
    ).to_series()
    warnings = [
        Register.NOT_ASSESSED(cmc_id=cmc_id, why=Message.from_json(reason)).to_json() if reason else warning
        for cmc_id, reason, warning in zip(frame["cmc_id"], of_form, frame["warning"], strict=True)
    ]
    findings.flag_stored(frame.with_columns(warning=pl.Series(warnings, dtype=pl.String)), "claim", "warning")

    errors = {(problem.origin, problem.row): problem.message.to_json() for problem in findings.errors()}
    places = frame.select("origin", "source_row").iter_rows()
    of_row = pl.Series("reason_data", [errors.get(place) for place in places], dtype=pl.String)
    of_status = map_distinct(frame["status"], _why_not_in_force)
    reason_data = of_row.fill_null(of_status).fill_null(of_form)
    reason = map_distinct(reason_data, lambda stored: str(Message.from_json(stored)))
    return frame.with_columns(reason_data=reason_data, reason=reason)


def _why_not_in_force(status: str) -> str | None:
    return None if status.lower() == "published" else Claim.NOT_IN_FORCE(status=status).to_json()


def _parsed(row: Row) -> Row:
    """Return the columns that a claim's equation or table fills, or else the reason why it fills none."""
    try:
        return _from_equation(row) if row["equation"] else _from_table(row)
    except ValueError as error:
        return {"form": None, "reason_data": message_of(error).to_json()}


def _from_table(row: Row) -> Row:
    """Return the columns of a claim that is a table. `claim` and `claim_at_max` become its limits."""
    table = table_of(row)
    smallest, largest = table.limits
    columns = {"form": "table", "claim": smallest, "claim_at_max": largest, "claim_unit": table.unit}
    doubted = table.cells_in_doubt(range_of(row))
    if doubted:
        cells = [
            Register.CELL(text=cell.text, labels=[label.text for label in cell.labels])
            for cell in doubted[:_CELLS_SHOWN]
        ]
        warning = Register.CELLS_IN_DOUBT(
            cmc_id=row["cmc_id"], smallest=smallest, largest=largest, cells=cells
        )
        columns["warning"] = warning.to_json()
    return columns


def _from_equation(row: Row) -> Row:
    """Return the columns of a claim that is an equation. Its slope is in claim_unit per range_unit."""
    equation = parse_equation(row["equation"])
    if equation is None:
        raise ValueError(Claim.EQUATION_UNREADABLE(text=row["equation"][:80]))
    unit = equation.unit or row["claim_unit"]
    range_unit = row["range_unit"] or equation.variable_unit
    variable_unit = unit if equation.b_is_ratio else equation.variable_unit
    to_variable = units.conversion_if_stated(range_unit, variable_unit)
    if to_variable is None or to_variable.offset:
        raise ValueError(Claim.VARIABLE_UNIT(unit=variable_unit, range_unit=range_unit))
    a, b = equation.a, equation.b * to_variable.scale

    to_stated = units.conversion_if_stated(unit, row["claim_unit"])
    for end, stated in _limits_at_ends(row) if to_stated else []:
        value = math.hypot(a, b * end) if equation.form == "quadrature" else a + b * abs(end)
        if to_stated and not 1 / TOLERATED_FACTOR < value * to_stated.scale / stated < TOLERATED_FACTOR:
            raise ValueError(Claim.EQUATION_IN_DOUBT(value=value, end=end, stated=stated))
    return {
        "form": equation.form,
        "claim": a,
        "claim_slope": b or None,
        "claim_at_max": None,
        "claim_unit": unit,
        "range_unit": range_unit or variable_unit,
    }


def _limits_at_ends(row: Row) -> list[tuple[float, float]]:
    """Return each end of the range with the claim that the record states there, beside its equation."""
    ends, limits = [row["range_min"], row["range_max"]], [row["claim"], row["claim_at_max"]]
    if not all(limits):
        return []
    if row["convention"] == "One":
        # These limits do not belong to the ends. But an equation grows with |x|, so the ends are known.
        falls = None not in ends and abs(ends[0]) > abs(ends[1])
        limits.sort(reverse=falls)
    return [(end, stated) for end, stated in zip(ends, limits, strict=True) if end is not None]


def _read_links(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Return the links. One that cannot be read is kept as `broken`, since a claim may have lost evidence."""
    for name in ("cmc_id", "comparison"):
        findings.flag(frame, col(name).is_null(), name, Register.CELL_MISSING, column=name)
    broken = col("wrong") | col("cmc_id").is_null() | col("comparison").is_null()
    links = conform(LINKS, frame.with_columns(source=findings.per_row(frame, "path"), broken=broken))

    rows = set(frame.select("origin", "source_row").iter_rows())
    unread_files = set()
    for problem in findings.errors():
        origin = findings.origins[problem.origin]
        if origin.kind == "links" and (problem.origin, problem.row) not in rows:
            unread_files.add(origin.path)
    unread = from_rows(LINKS, [{"source": path, "broken": True} for path in sorted(unread_files)])
    return stack(LINKS, [links, unread])
