"""Reduce the readings of a star, or of petals, to one result for each lab: its difference from the pilot.

In such a comparison the labs measure different artefacts, and the pilot measures them all. At each condition
and point, let p̄_a be the mean of the pilot's n_p readings of the artefact a. A lab has n readings y there,
and n_a of them are of a. Its result is

    value     = the mean of (y − p̄_a)
    u_base    = the mean of its u_base
    u_repeat² = Σ u_repeat² / n²
    u_ts²     = Σ_a (n_a/n)² · [(the mean of its u_ts on a)² + Σ_pilot (s² + u_ts²) / n_p²]

Here s is the part of the pilot's u that does not persist: its `u_random`, or else its `u_repeat`. The pilot's
own result has the value 0, and u_ts² = Σ u_ts² / n². On the relative scale, each value and uncertainty is
first divided by p̄_a, and the result is in %.

The rows come with the columns `against`, which names the pilot, and `in_percent`.
"""

import polars as pl

from kcstats.base.errors import suggestion
from kcstats.base.labs import lab_key
from kcstats.ingest.columns.cells import first_stated, present
from kcstats.ingest.findings import Findings
from kcstats.ingest.results import keys, values
from kcstats.ingest.results.attach import Archive
from kcstats.ingest.results.components import U_WITH_TRANSFER, date_of_day
from kcstats.ingest.results.kinds import CLEAR_OF_ZERO, has_true_zero
from kcstats.ingest.results.suspects import NOMINAL_SPREAD
from kcstats.ingest.standing import YEARS_TO_SUPERSEDE, has_status
from kcstats.messages.results import UncertaintyParts
from kcstats.messages.stars import StarCompanion, StarReadings
from kcstats.quantities.dates import year_of
from kcstats.tables.frames import Frames, days, first_of, map_distinct
from kcstats.tables.inputs import OUTDATED, WITHDRAWN

col = pl.col

# Within this module, `point_index` numbers the conditions and points, whatever the artefact is.
_OF_ARTEFACT = ["point_index", "artefact"]
_OF_LAB = ["point_index", "lab"]
_SAME_IN_LAB = ("included", "weight", "common_source")
_SAME_AT_POINT = ("quantity", "analyte", "nominal_unit", "abscissa", "abscissa_unit")
# A result takes these from its first reading. It has no other column, unless that is computed below.
_OF_FIRST_READING = (
    *("origin", "source_row", "comparison", "condition", "point", "unit", "against", "in_percent"),
    *("is_published", "is_stated_lab", "on_curve", "mixed_units", "wrong"),
)
_UNLIKE_SIZES = 2  # Artefacts whose values and u differ by this factor are hardly of one size.
_REFUSED_COLUMNS = {
    "x_ref": StarCompanion.REFERENCES,
    "u_ref": StarCompanion.REFERENCES,
    "published_d": StarCompanion.PUBLISHED_DEGREES,
    "u_published_d": StarCompanion.PUBLISHED_DEGREES,
}
# These kinds of companion table are about labs or their results, and not about single readings.
_USABLE_COMPANIONS = ("repeats", "decisions", "truth", "published")
_WHY_REFUSED = {
    "references": StarCompanion.REFERENCES,
    "pilot": StarCompanion.PILOT,
    "correlations": StarCompanion.CORRELATIONS,
}


def reduce_stars(validated: pl.DataFrame, findings: Findings) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """Return all results of a batch, with those of its stars reduced, and the readings of these stars."""
    is_star = validated["against"].is_not_null()
    if not is_star.any():
        return validated, None
    readings = _across_artefacts(_with_known_pilot(validated.filter(is_star), findings), findings)
    for name, wording in _REFUSED_COLUMNS.items():
        findings.flag(first_of(readings.drop_nulls(name), "comparison"), True, name, wording)
    readings = _with_differences(readings, findings)
    used = readings.filter("used")
    _check_readings(used, findings)
    results = pl.concat([validated.filter(~is_star), _reduced(used, findings)], how="diagonal_relaxed")
    return keys.sort_and_number(results, findings), readings


def refuse_companions_of_stars(tables: Frames, archive: Archive) -> None:
    """Refuse each star that has a companion table which the reduction cannot carry over."""
    stars = archive.points.drop_nulls("against")["comparison"].unique()
    for kind, table in tables.items():
        if len(stars) and kind not in _USABLE_COMPANIONS:
            wording = _WHY_REFUSED.get(kind, StarCompanion.OTHER_TABLE)
            rows = archive.with_comparisons(table).filter(col("comparison").is_in(stars.implode()))
            archive.findings.flag(first_of(rows, "comparison"), True, None, wording)


def _with_known_pilot(readings: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Add `is_pilot`. Refuse and drop a comparison of published values, and one that lacks its pilot."""
    findings.flag(first_of(readings, "comparison"), col("is_published"), None, StarCompanion.PUBLISHED)
    readings = readings.filter(~col("is_published"))
    is_pilot = map_distinct(readings["lab"], lab_key) == map_distinct(readings["against"], lab_key)
    readings = readings.with_columns(is_pilot=is_pilot)
    has_pilot = col("is_pilot").any().over("comparison")
    for rows in readings.filter(~has_pilot).partition_by("comparison"):
        pilot, labs = rows["against"][0], rows["lab"].unique().sort()
        message = StarReadings.UNKNOWN_PILOT(lab=pilot, suggestion=suggestion(pilot, labs))
        findings.report(rows["origin"][0], message, comparison=rows["comparison"][0])
    return readings.filter(has_pilot)


def _across_artefacts(readings: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Number the points without regard to the artefact, and bring each point's readings to one unit."""
    place = ["comparison", "condition", "point"]
    readings = readings.sort(*place, "row").with_columns(point_index=pl.struct(place).rle_id())
    return values.one_unit_per_point(readings, findings)


def _with_differences(readings: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Add `pilot_mean`, the `difference` from it, `used`, and the `scale` that puts a u in the result's unit.

    A withdrawn reading is not used. But a lab that has withdrawn all its readings at a point keeps a result,
    which is withdrawn too.
    """
    is_withdrawn = has_status(WITHDRAWN)
    readings = readings.with_columns(_is_basis=col("is_pilot") & ~is_withdrawn)
    # The mean is taken of the deviations from one of the pilot's values, so that no digit is lost.
    origin = col("value").filter("_is_basis").first().over(_OF_ARTEFACT)
    readings = readings.with_columns(
        _origin=origin, _deviation=col("value") - origin + col("value_remainder").fill_null(0)
    )
    pilot_deviation = col("_deviation").filter("_is_basis").mean().over(_OF_ARTEFACT)
    has_basis = col("_is_basis").any().over(_OF_ARTEFACT)
    readings = readings.with_columns(
        pilot_mean=col("_origin") + pilot_deviation,
        difference=col("_deviation") - pilot_deviation,
        used=has_basis & (~is_withdrawn | is_withdrawn.all().over(_OF_LAB)),
    )
    labs = {"lab": col("lab"), "pilot_lab": col("against")}
    findings.flag(
        readings, ~has_basis & ~is_withdrawn, "artefact", StarReadings.NOT_MEASURED_BY_PILOT, **labs
    )
    without_result = readings.filter((is_withdrawn & ~col("used")).all().over(_OF_LAB))
    findings.flag(
        first_of(without_result, _OF_LAB), True, "status", StarReadings.ALL_WITHDRAWN, lab=col("lab")
    )

    scale = pl.when("in_percent").then(100 / col("pilot_mean")).otherwise(1.0)
    return readings.with_columns(difference=col("difference") * scale, scale=scale.abs())


def _check_readings(used: pl.DataFrame, findings: Findings) -> None:
    """Refuse readings that cannot make one result, and warn of those that perhaps should not."""
    for name in present(used, *_SAME_AT_POINT):
        differing = first_of(used.filter(_differs(name, ["point_index"])), "point_index")
        findings.flag(differing, True, name, StarReadings.DIFFER_AT_POINT, column=name)
    nominal, usual = col("nominal"), col("nominal").median().over("point_index")
    is_unusual = (nominal - usual).abs() > NOMINAL_SPREAD * usual.abs()
    differing = first_of(used.filter(is_unusual), "point_index")
    findings.flag(differing, True, "nominal", StarReadings.DIFFER_AT_POINT, column="nominal")

    # Tables often exclude the pilot's repeated readings, so that the pilot counts only once.
    of_pilot = used.filter("is_pilot")
    is_left_out = ~col("included") & col("included").any().over("point_index")
    left_out = first_of(of_pilot.filter(is_left_out), "comparison")
    findings.flag(left_out, True, "included", StarReadings.PILOT_PARTLY_EXCLUDED, lab=col("lab"))
    for name in _SAME_IN_LAB:
        rows = used.filter(~col("is_pilot")) if name == "included" else used
        differing = first_of(rows.filter(_differs(name, _OF_LAB)), _OF_LAB)
        findings.flag(differing, True, name, StarReadings.DIFFER_IN_LAB, lab=col("lab"), column=name)

    _check_sizes(first_of(of_pilot, _OF_ARTEFACT), findings)
    _warn_of_years_apart(used.filter(~col("is_pilot")), findings)


def _differs(name: str, group: list[str]) -> pl.Expr:
    """Return whether each row states something else in this column than the first of its group."""
    return col(name) != first_stated(name, group)


def _check_sizes(artefacts: pl.DataFrame, findings: Findings) -> None:
    """Check the pilot's mean of each artefact: that it can be divided by, and that it is like the others."""
    mean = col("pilot_mean")
    is_size = (mean.abs() > CLEAR_OF_ZERO * col("u")) & ~col("is_difference").fill_null(False)
    is_size &= map_distinct(artefacts["unit"], has_true_zero, pl.Boolean).fill_null(True)
    unfit = first_of(artefacts.filter(col("in_percent") & ~is_size), "comparison")
    findings.flag(unfit, True, "value", StarReadings.NOT_THE_QUANTITY, value=mean)

    # Deviations, such as those of weights from 1 kg, may differ by any factor. Their u then stay alike.
    smallest = mean.abs().min().over("point_index")
    absolute = artefacts.filter(~col("in_percent")).with_columns(_smallest=smallest)
    has_larger_u = col("u") > _UNLIKE_SIZES * col("u").min().over("point_index")
    is_larger = mean.abs() > _UNLIKE_SIZES * col("_smallest")
    unlike = first_of(absolute.filter(is_larger, has_larger_u), "comparison")
    findings.flag(unlike, True, "artefact", StarReadings.UNLIKE_ARTEFACTS, value=mean, other=col("_smallest"))


def _warn_of_years_apart(readings: pl.DataFrame, findings: Findings) -> None:
    """Warn where a lab's later reading would supersede its earlier one in any other comparison."""
    readings = readings.with_columns(_year=map_distinct(readings["date"], year_of, pl.Int32))
    first = col("_year").min().over(_OF_LAB)
    last = col("_year").max().over(_OF_LAB)
    apart = readings.with_columns(_first=first, _last=last).filter(last - first >= YEARS_TO_SUPERSEDE)
    figures = {"lab": col("lab"), "first": col("_first"), "last": col("_last")}
    findings.flag(first_of(apart, ["comparison", "lab"]), True, "date", StarReadings.YEARS_APART, **figures)


def _reduced(used: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Return one result for each lab and point."""
    used = used.with_columns(col(values.UNCERTAINTIES) * col("scale"), _day=days(col("date")))
    used = used.with_columns(_transfer=_share_of_transfer_variance())
    results = used.group_by(_OF_LAB, maintain_order=True).agg(
        col(_OF_FIRST_READING).first(),
        col(*present(used, *_SAME_AT_POINT), "weight", "common_source").drop_nulls().first(),
        col("nominal", "u_abscissa").mean(),
        col("included").any(),
        value=pl.when(col("is_pilot").first()).then(0.0).otherwise(col("difference").mean()),
        level=col("pilot_mean").mean(),
        status=pl.coalesce(_if_any_has_status(WITHDRAWN), _if_any_has_status(OUTDATED)),
        date=col("date").min(),
        _mean_day=pl.when(col("date").n_unique() > 1).then(col("_day").mean().round()),
        **_uncertainties_of_mean(),
    )
    exceeds_u = col("u_common") > col("u") * (1 + 1e-9)
    figures = {"column": "u_common", "part": col("u_common"), "u": col("u")}
    findings.flag(results, exceeds_u, "u_common", UncertaintyParts.PART_EXCEEDS_U, **figures)

    point_has_u_ts = col("u_ts").is_not_null().any().over("point_index")
    return results.with_columns(
        artefact=pl.lit(""),
        entry=pl.lit(""),
        unit=pl.when("in_percent").then(pl.lit("%")).otherwise("unit"),
        level_unit="unit",
        is_difference=True,
        u_ts=pl.when(point_has_u_ts).then(col("u_ts").fill_null(0)),
        u_x=U_WITH_TRANSFER,
        abscissa=first_stated("abscissa", ["point_index"]),
        date=map_distinct(results["_mean_day"], date_of_day).fill_null(results["date"]),
    ).drop("_mean_day")


def _if_any_has_status(status: str) -> pl.Expr:
    return pl.when(has_status(status).any()).then(pl.lit(status))


def _uncertainties_of_mean() -> dict[str, pl.Expr]:
    """Return how each uncertainty of a result follows from the lab's readings. An unstated one stays NULL."""
    u_base = col("u_base").mean()
    u_repeat = (col("u_repeat") ** 2).sum().sqrt() / pl.len()
    # A scatter that is the whole uncertainty is u_base and u_repeat at once, and must not count twice.
    u = pl.min_horizontal((u_base**2 + u_repeat**2).sqrt(), col("u").mean())
    u_ts = col("_transfer").sum().sqrt() / pl.len()
    persistent = (col("u") ** 2 - col("u_random") ** 2).clip(0).sqrt().mean()
    u_random = (u**2 - persistent**2).clip(0).sqrt()
    return {
        "u": u,
        "u_base": u_base,
        "u_repeat": u_repeat,
        "u_ts": pl.when(col("u_ts").is_not_null().any() | (u_ts > 0)).then(u_ts),
        "u_random": pl.when(col("u_random").is_not_null().all()).then(u_random),
        "u_common": pl.when(col("u_common").is_not_null().any()).then(col("u_common").fill_null(0).mean()),
        "dof": col("dof").min(),
    }


def _share_of_transfer_variance() -> pl.Expr:
    """Return each reading's share of n²·u_ts² of its lab's result."""
    u_ts = col("u_ts").fill_null(0)
    not_persistent = pl.coalesce("u_random", "u_repeat") ** 2 + u_ts**2
    n_of_pilot = col("is_pilot").sum()
    of_pilot_mean = (not_persistent.filter("is_pilot").sum() / n_of_pilot**2).over(_OF_ARTEFACT)
    lab_on_artefact = [*_OF_ARTEFACT, "lab"]
    of_artefact = u_ts.mean().over(lab_on_artefact) ** 2 + of_pilot_mean
    n_readings = pl.len().over(lab_on_artefact)
    return pl.when("is_pilot").then(u_ts**2).otherwise(n_readings * of_artefact)
