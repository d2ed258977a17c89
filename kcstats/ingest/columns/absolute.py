"""Make an uncertainty absolute, and put it in the unit of the number that it belongs to.

`units.uncertainty_scale` says what a pair of units means. This module adds what only a table can say, its
headings, and tells the user where a reading is not the only one possible.
"""

import re
from functools import partial
from typing import NamedTuple

import polars as pl

from kcstats.ingest.columns.cells import map_distinct_rows, stated_unit, states_unit, unit_column
from kcstats.ingest.columns.numeric import MAY_BE_ZERO
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading
from kcstats.quantities import units

col = pl.col
_SYMBOL = re.compile(r"^[uU]\(([^\W\d])\)")  # u(m) may be of a mass, or in metres


class _ReadAs(NamedTuple):
    """How an uncertainty in one unit is read beside a value in another."""

    factor: float = 1.0
    relative: bool = False
    warning: str | None = None
    heading_error: str | None = None
    row_error: str | None = None


_SCHEMA = dict(zip(_ReadAs._fields, (pl.Float64, pl.Boolean, pl.String, pl.String, pl.String), strict=True))


def make_absolute(
    frame: pl.DataFrame, name: str, heading: Heading, of: Heading | None, findings: Findings
) -> pl.DataFrame:
    """Scale the column `name` to the unit of the column headed `of`; to `unit`, if there is none."""
    by_column = "u_unit" in frame.columns and name in vocabulary.UNCERTAINTIES
    if not (heading.relative or by_column or states_unit(frame, name, heading)):
        return frame
    own = stated_unit(frame, name, heading)
    pairs = frame.with_columns(
        _own=pl.coalesce(own, "u_unit") if by_column else own,
        _target="abscissa_unit" if name == "u_abscissa" else "unit",
    )
    meanings = map_distinct_rows(
        pairs.select("_own", "_target"), partial(_meaning, heading=heading, of=of), _SCHEMA
    )
    value = of.name if of else None
    place = value if name == "spread" and value else name
    _report(frame.hstack(meanings).filter(col(name).is_not_null()), place, findings)
    size = frame[name] * meanings["factor"]
    if value and meanings["relative"].any():
        size = (size * frame[value].abs()).zip_with(meanings["relative"], size)
        if name not in MAY_BE_ZERO:
            message = "A relative uncertainty of the value 0 is 0. State an absolute one."
            findings.flag(frame, meanings["relative"] & (size == 0), place, message)
    return frame.with_columns(size.alias(name)).drop(unit_column(name), strict=False)


def _report(stated: pl.DataFrame, place: str, findings: Findings) -> None:
    findings.flag(stated, stated["row_error"].is_not_null(), place, "{}", "row_error")
    for column, severity in (("warning", "warning"), ("heading_error", "error")):
        for message in stated[column].drop_nulls().unique():
            findings.flag_tables(stated.filter(col(column) == message), place, message, severity)


def _meaning(unit: str | None, value_unit: str | None, heading: Heading, of: Heading | None) -> _ReadAs:
    if of and _shares_percent(unit, value_unit, heading, of):
        return _ReadAs(
            warning=f"This is read in the value's unit, {value_unit}, and not as a share of the value. "
            "Say `absolute` in its heading, or `relative` in its heading alone."
        )
    scale = units.uncertainty_scale(unit, value_unit, heading.relative)
    if scale is None or (scale.relative and of is None):
        remedy = "Correct the unit, or say `relative` or `absolute` in the heading."
        return _ReadAs(
            row_error=f"An uncertainty in '{unit or 1}' cannot be put in the value's unit "
            f"({value_unit or 'none stated'}). {'State it in dB.' if units.is_level(value_unit) else remedy}"
        )
    meaning = _ReadAs(scale.factor, scale.relative)
    if scale != (1, False) and unit in _SYMBOL.findall(heading.text):
        return meaning._replace(
            heading_error=f"'{unit}' may be this column's unit or the quantity's symbol. "
            f"Head it u / {unit}, or u."
        )
    if heading.relative or not unit:
        return meaning
    if value_unit is None:
        reading = "as relative to the value" if scale.relative else f"as if the value were in {unit} too"
        return meaning._replace(
            warning=f"The value has no unit, so this is read {reading}. "
            "If that is wrong, state the value's unit."
        )
    if scale.relative and units.may_be_absolute(unit, value_unit):
        return meaning._replace(
            warning=f"'{unit}' is read as a share of the value, though '{value_unit}' may be a fraction too. "
            "Say `relative` or `absolute` in the heading."
        )
    return meaning


def _shares_percent(unit: str | None, value_unit: str | None, heading: Heading, of: Heading) -> bool:
    """An error in '% of reading' with U in %, or a relative error with a relative U, are in one unit."""
    if not (unit and value_unit):
        return False
    if heading.relative:
        return bool(of.relative) and units.same(unit, value_unit)
    return heading.relative is None and unit == "%" and units.same(value_unit, "% of reading")
