"""Make every uncertainty a standard uncertainty in the unit of its value.

`u` and `U` differ by a factor of two, so a coverage factor is never assumed. An expanded uncertainty takes
its k from its heading or from the column `k`, which the manifest may fill. Without a k it is refused.

A value's own cell may give an uncertainty too, after ± or in brackets. That is called its *spread*. Both the
spread and `expanded_u` end up in the column `u`.
"""

import re
from functools import partial

import polars as pl

from kcstats.base.messages import Message
from kcstats.ingest.columns.cells import Headings, map_distinct_rows, stated_unit, states_unit, unit_column
from kcstats.ingest.columns.numbers import MAY_BE_ZERO, ROUNDING, check_range
from kcstats.ingest.findings import Findings, stored_message
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import Heading
from kcstats.messages.columns import CoverageFactor, StatedUnit, UncertaintyUnit
from kcstats.quantities import units

col = pl.col

_UNCERTAINTY_OF = {"value": "u", "x_ref": "u_ref", "published_d": "u_published_d"}
_USUAL_K = (1, 20)  # Student's t for 95 % and one degree of freedom is 12.7
_SAYS_EXPANDED = re.compile("(?i)expan|erweitert|élargie")
_SYMBOL = re.compile(r"^[uU]\(([^\W\d])\)")  # u(m) may be the uncertainty of a mass, or one in metres

# How an uncertainty is read beside its value. The two messages are stored as JSON.
_SCALE = {"factor": pl.Float64, "relative": pl.Boolean, "of_row": pl.String, "of_heading": pl.String}


def standardise(frame: pl.DataFrame, headings: Headings, findings: Findings) -> pl.DataFrame:
    """Make every uncertainty that `headings` names a standard one, in the unit of the value."""
    value = next((headings[name] for name in _UNCERTAINTY_OF if name in headings), None)
    target = _UNCERTAINTY_OF[value.name] if value and value.name else "u"
    stated = {name: headings[name] for name in vocabulary.UNCERTAINTIES if name in headings}
    if "k" in frame.columns:
        is_unusual = (col("k") > 0) & ~col("k").is_between(*_USUAL_K)
        findings.flag(frame, is_unusual, "k", CoverageFactor.UNUSUAL, k=col("k"))

    for name, heading in stated.items():
        frame = _make_absolute(frame, name, heading, value, findings)
        if heading.expanded and heading.k is None:
            frame = _divide_by_k_of_row(frame, name, headings, findings)
        elif heading.expanded:
            frame = _divide_by_k_of_heading(frame, name, heading, findings)
    if "spread" in frame.columns and value:
        frame = _standardise_spread(frame, value, "expanded_u" in stated, findings)
    elif "k" in frame.columns and not any(heading.expanded for heading in stated.values()):
        findings.flag_tables(frame.filter(col("k") != 1), "k", CoverageFactor.NOT_USED(column=target))

    frame = _merge_into(frame, target, "expanded_u", "expanded_u", findings)
    frame = _merge_into(frame, target, "spread", value.name if value else None, findings)
    return frame.drop("k", "u_unit", strict=False)


def standardise_u_abscissa(frame: pl.DataFrame, headings: Headings, findings: Findings) -> pl.DataFrame:
    """Make `u_abscissa` standard and absolute. The column `k` belongs to the value, so it is not used."""
    heading = headings["u_abscissa"]
    frame = _make_absolute(frame, "u_abscissa", heading, headings.get("abscissa"), findings)
    if heading.k is None and (heading.expanded or heading.text.startswith("U")):
        stated = frame.drop_nulls("u_abscissa")
        findings.flag_tables(stated, "u_abscissa", CoverageFactor.MISSING_FOR_ABSCISSA())
    return frame.with_columns(col("u_abscissa") / (heading.k or 1))


def _divide_by_k_of_heading(
    frame: pl.DataFrame, name: str, heading: Heading, findings: Findings
) -> pl.DataFrame:
    if not heading.k or heading.k <= 0:
        findings.flag_tables(frame, name, CoverageFactor.NOT_POSITIVE())
        return frame.with_columns(wrong=True)
    if name == "expanded_u":
        if "k" in frame.columns:
            differs = (col("k") != heading.k) & col(name).is_not_null()
            findings.flag(frame, differs, "k", CoverageFactor.ROW_DIFFERS, k=col("k"), heading_k=heading.k)
        is_small_u = heading.text.startswith("u") and not heading.text.startswith(("unc", "u_exp"))
        if is_small_u and heading.k != 1:
            findings.flag_tables(frame, name, CoverageFactor.SMALL_U(k=heading.k))
    return frame.with_columns(col(name) / heading.k)


def _divide_by_k_of_row(
    frame: pl.DataFrame, name: str, headings: Headings, findings: Findings
) -> pl.DataFrame:
    stated = frame.drop_nulls(name)
    has_k = "k" in frame.columns
    if not has_k and name == "expanded_u" and "u" in headings and stated["u"].null_count() == 0:
        findings.flag_tables(stated, name, CoverageFactor.COLUMN_NOT_USED())
        return frame.drop(name)

    # In a header that is all in capitals, the U of U_TS does not show that it is expanded.
    is_component = name not in ("expanded_u", "u_ref")
    header = "".join(heading.text for heading in headings.values())
    is_all_capitals = not any(char.islower() for char in header)
    if not has_k or (is_component and is_all_capitals):
        findings.flag_tables(stated, name, _ask_for_k(headings[name]))
        return frame.with_columns(wrong=True)

    lacks_k = col("k").is_null() & col(name).is_not_null()
    findings.flag(frame, lacks_k & ~col("wrong"), "k", CoverageFactor.MISSING_IN_ROW)
    if is_component:
        findings.flag_tables(stated, name, CoverageFactor.CAPITAL_U(column=name))
    return frame.with_columns(col(name) / col("k"), wrong=col("wrong") | lacks_k)


def _ask_for_k(heading: Heading) -> Message:
    if _SAYS_EXPANDED.search(heading.text):
        return CoverageFactor.MISSING(heading=heading.text)
    standard_name = "u" if heading.name == "expanded_u" else heading.name
    return CoverageFactor.STANDARD_OR_EXPANDED(heading=heading.text, column=standard_name)


def _standardise_spread(
    frame: pl.DataFrame, value: Heading, k_is_taken: bool, findings: Findings
) -> pl.DataFrame:
    """Divide the spread by the k of the value's heading, or by the column `k` if no other column took it."""
    frame = check_range(frame, "spread", findings)
    frame = _make_absolute(frame, "spread", Heading(""), value, findings)
    uses_column = "k" in frame.columns and not k_is_taken and not value.k
    k = col("k") if uses_column else pl.lit(value.k, pl.Float64)

    without_k = frame.filter(col("spread").is_not_null() & k.is_null())
    place = value.name or "value"
    if value.expanded:
        findings.flag_tables(without_k, place, CoverageFactor.LEVEL_WITHOUT_K(heading=value.text))
    else:
        findings.flag_tables(without_k.filter(~col("in_brackets")), place, CoverageFactor.PLUS_MINUS())
    return frame.with_columns(col("spread") / k.fill_null(1)).drop("in_brackets")


def _merge_into(
    frame: pl.DataFrame, target: str, name: str, place: str | None, findings: Findings
) -> pl.DataFrame:
    """Merge a second form of the uncertainty into `target`. Where a row has both, they must agree."""
    if name not in frame.columns:
        return frame
    if target not in frame.columns:
        return frame.rename({name: target})
    differs = (col(name) / col(target) - 1).abs() > 2 * ROUNDING
    wording = CoverageFactor.FORMS_DISAGREE
    findings.flag(frame, differs, place, wording, found=col(name), column=target, stated=col(target))
    return frame.with_columns(pl.coalesce(target, name)).drop(name)


def _make_absolute(
    frame: pl.DataFrame, name: str, heading: Heading, value: Heading | None, findings: Findings
) -> pl.DataFrame:
    """Put the uncertainty `name` in the unit of its value. A table of planned labs has no value."""
    has_unit_column = "u_unit" in frame.columns and name in vocabulary.UNCERTAINTIES
    if not (heading.relative or has_unit_column or states_unit(frame, name, heading)):
        return frame
    own_unit = stated_unit(frame, name, heading)
    if has_unit_column:
        own_unit = pl.coalesce(own_unit, "u_unit")
    value_unit = "abscissa_unit" if name == "u_abscissa" else "unit"
    pairs = frame.select(value_unit, own_unit=own_unit).select("own_unit", value_unit)
    scales = map_distinct_rows(pairs, partial(_scale, heading=heading, value=value), _SCALE)

    value_name = value.name if value else None
    place = value_name if name == "spread" and value_name else name
    stated = frame.hstack(scales).drop_nulls(name)
    findings.flag_stored(stated, place, "of_row")
    for stored in stated["of_heading"].drop_nulls().unique():
        findings.flag_tables(stated.filter(of_heading=stored), place, stored_message(stored))

    size, is_relative = frame[name] * scales["factor"], scales["relative"]
    if value_name and is_relative.any():
        size = (size * frame[value_name].abs()).zip_with(is_relative, size)
        if name not in MAY_BE_ZERO:
            findings.flag(frame, is_relative & (size == 0), place, UncertaintyUnit.RELATIVE_TO_ZERO)
    return frame.with_columns(size.alias(name)).drop(unit_column(name), strict=False)


def _scale(
    unit: str | None, value_unit: str | None, heading: Heading, value: Heading | None
) -> tuple[float, bool, str | None, str | None]:
    """Return a row of `_SCALE` for an uncertainty in `unit` beside a value in `value_unit`.

    `units.uncertainty_scale` says what the two units mean. This adds what only the headings can say.
    """
    if value and _are_both_shares(unit, value_unit, heading, value):
        warning = None if value.is_finished else UncertaintyUnit.SAME_SCALE().to_json()
        return 1.0, False, None, warning

    scale = units.uncertainty_scale(
        units.literally(unit or ""), units.literally(value_unit or ""), heading.relative
    )
    if scale is None or (scale.relative and value is None):
        return 1.0, False, _why_no_scale(unit or "1", value_unit).to_json(), None
    if scale.relative and value and value.is_finished:
        return 1.0, False, UncertaintyUnit.SHARE_OF_DEGREE().to_json(), None

    doubt = None if scale.relative else doubt_of_spelling(unit, value_unit)
    doubt = doubt or _doubt_of(scale, unit, value_unit, heading)
    return scale.factor, scale.relative, None, doubt.to_json() if doubt else None


def _are_both_shares(unit: str | None, value_unit: str | None, heading: Heading, value: Heading) -> bool:
    """Return whether value and uncertainty are both shares of a reading, as an error in % and U in % are."""
    if heading.relative is None:
        return unit == "%" and units.same(value_unit, "% of reading")
    if not (heading.relative and value.relative and units.same(unit, value_unit)):
        return False
    # Without a unit, a "relative value" may be a ratio, such as a relative density.
    return bool(unit) or value.is_finished or units.names_a_difference(value.text)


def doubt_of_spelling(unit: str | None, other_unit: str | None) -> Message | None:
    """Return a warning if two units are converted, and one of them has two meanings, as `mhz` has."""
    if unit and other_unit and not units.same(unit, other_unit):
        for typed in (unit, other_unit):
            if units.literally(typed) != typed:
                return StatedUnit.TWO_MEANINGS(unit=typed, meaning=units.literally(typed))
    return None


def _why_no_scale(unit: str, value_unit: str | None) -> Message:
    if not value_unit:
        return UncertaintyUnit.NO_UNIT_TO_CONVERT_TO(unit=unit)
    if units.is_level(value_unit):
        return UncertaintyUnit.LEVEL_NEEDS_DECIBELS(unit=unit, value_unit=value_unit)
    return UncertaintyUnit.DOES_NOT_CONVERT(unit=unit, value_unit=value_unit)


def _doubt_of(
    scale: units.UncertaintyScale, unit: str | None, value_unit: str | None, heading: Heading
) -> Message | None:
    """Return a message if the units could also be read in another way."""
    if scale != (1, False) and unit in _SYMBOL.findall(heading.text):
        return UncertaintyUnit.UNIT_OR_SYMBOL(unit=unit)
    if heading.relative or not unit:
        return None
    if value_unit is None and scale.relative:
        return UncertaintyUnit.TAKEN_AS_RELATIVE()
    if value_unit is None:
        return UncertaintyUnit.TAKEN_AS_ABSOLUTE(unit=unit)
    if scale.relative and units.may_be_absolute(unit, value_unit):
        return UncertaintyUnit.MAY_BE_ABSOLUTE(unit=unit, value_unit=value_unit)
    return None
