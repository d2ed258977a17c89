"""Find the results of a batch that may be evidence for each claim, whatever the scenario.

Results that matching cannot tell apart form a group, such as one lab's set points on one meter. A claim is
paired with its lab's groups in the comparisons that it reaches. Each pairing is kept with the first rule that
excludes it, if there is one, and the view `cmc_matching` shows these reasons. The range and a table of claims
are left for `coverage`, since a result's place in them may be its reference value.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any, get_type_hints

import polars as pl

from kcstats.base.messages import Wording
from kcstats.cmc import placing
from kcstats.cmc.gaps import check_links
from kcstats.cmc.names import nuclides_in, qualifies, with_keys
from kcstats.cmc.parameters import narrow
from kcstats.cmc.register import problems_of
from kcstats.messages.register import Matching
from kcstats.quantities import units
from kcstats.quantities.intervals import amounts_in
from kcstats.stats.options import ON_THRESHOLD
from kcstats.tables import claims, inputs
from kcstats.tables.claims import Exclusion
from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import (
    Frames,
    conform,
    distinct,
    first_of,
    map_distinct,
    quantity_keys,
    spelt_as,
    stack,
    table_in,
)

col = pl.col
_OF_CLAIM = (
    *("cmc_id", "matched_by", "quantity", "quantity_key", "analyte", "analyte_key", "artefact", "condition"),
    *("parameters", "form", "claim_unit", "mode", "range_min", "range_max", "range_unit"),
)
_COLUMN_TYPES: dict[object, type[pl.DataType]] = {
    bool: pl.Boolean,
    str: pl.String,
    str | None: pl.String,
    float: pl.Float64,
    float | None: pl.Float64,
}


def match_claims(register: Frames, frames: Frames) -> Frames:
    """Return the batch's pairings, and all that is wrong between its results and the register."""
    results = table_in(frames, inputs.RESULTS)
    if results.is_empty():
        return {}
    in_batch = col("comparison").is_in(results["comparison"].unique().implode())
    links = table_in(register, claims.LINKS).filter(~col("broken") & in_batch)
    links = spelt_as(links, results)
    may_reach_batch = (col("matched_by") != "comparison") | col("cmc_id").is_in(links["cmc_id"].implode())
    cmcs = with_keys(table_in(register, claims.CMCS).filter(may_reach_batch, col("reason").is_null()))

    groups, members = _group(results, table_in(frames, inputs.COMPARISONS), _labs_told_by_point(cmcs, links))
    pairs = _reach(register, cmcs, links, groups)
    pairs = pairs.join(groups, on="group_id", maintain_order="left")
    pairs = pairs.join(cmcs.select(_OF_CLAIM), on="cmc_id", suffix="_claimed", maintain_order="left")
    pairs = _with_quantity(pairs, groups)
    pairs = _with_place(pairs)
    pairs = _with_support(pairs)
    pairs = _with_exclusion(pairs)
    pairs = _with_doubt_of_analyte(pairs)

    gaps, problems = check_links(register, links, results)
    warnings = [*_assumptions(pairs.filter(col("exclusion").is_null())), *_named_in_vain(pairs)]
    reached = members.filter(col("group_id").is_in(pairs["group_id"].implode())).sort("row")
    batch = results["batch"][0]
    return {
        claims.PAIRINGS.name: conform(claims.PAIRINGS, pairs, batch=batch),
        claims.GROUPS.name: conform(claims.GROUPS, reached, batch=batch),
        claims.GAPS.name: gaps,
        inputs.PROBLEMS.name: stack(inputs.PROBLEMS, [problems, *warnings]),
    }


# Groups of results, and the claims that reach them


def _labs_told_by_point(cmcs: pl.DataFrame, links: pl.DataFrame) -> pl.Series:
    """Return the labs with a claim whose parameters, table or links may tell one point from the next."""
    by_link = col("cmc_id").is_in(links.drop_nulls("point")["cmc_id"].implode())
    return cmcs.filter(col("parameters").is_not_null() | (col("form") == "table") | by_link)[
        "lab_key"
    ].unique()


def _group(
    results: pl.DataFrame, comparisons: pl.DataFrame, labs_told_by_point: pl.Series
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the groups of like results, and the group of each latest entry. Its first row is its id."""
    # A point such as `3 V, 1 kHz` says more than its nominal value does, so it gets a group of its own.
    n_amounts = map_distinct(results["point"], _count_amounts, pl.UInt32)
    by_point = (n_amounts > 1) | ((n_amounts == 1) & results["nominal"].is_null())
    if len(labs_told_by_point):
        by_point |= results["lab_key"].is_in(labs_told_by_point.implode())
    if results["level"].count():  # a claim is about the readings of a star, and not about their differences
        is_star = col("level").is_not_null()
        unit = pl.when(is_star).then("level_unit").otherwise("unit")
        results = results.with_columns(value=pl.coalesce("level", "value"), unit=unit)
    near_set_point = (col("value").median().over("point_index") / col("nominal")).is_between(0.5, 2)
    traits = results.select(
        *("row", "latest", "comparison", "lab", "lab_key", "artefact", "condition", "unit", "nominal_unit"),
        "in_percent",
        _filled_from_point(results["quantity"]),
        _filled_from_point(results["analyte"]),
        point=pl.when(by_point).then("point"),
        nominal=pl.when(by_point).then("nominal"),
        has_nominal=col("nominal").is_not_null(),
        apart=(~near_set_point & (col("nominal") != 0)).fill_null(False),
    ).filter("latest")
    groups = (
        traits.group_by(pl.exclude("row", "latest")).agg("row", group_id=col("row").min()).sort("group_id")
    )
    members = groups.select("group_id", "row").explode("row")

    groups = groups.drop("row").hstack(results.select("source", "source_row")[groups["group_id"]])
    groups = groups.with_columns(col("analyte").fill_null(map_distinct(groups["condition"], _sole_nuclide)))
    of_comparison = comparisons.select("comparison", "anonymous", "supports")
    return with_keys(groups).join(of_comparison, on="comparison", how="left", maintain_order="left"), members


def _count_amounts(point: str) -> int:
    return 0 if point.replace(".", "").isdigit() else len(amounts_in(point))


def _sole_nuclide(condition: str) -> str | None:
    """Return the nuclide that a condition names, which is the analyte of a result that states none."""
    nuclides = nuclides_in(condition)
    return min(nuclides) if len(nuclides) == 1 else None


def _filled_from_point(names: pl.Series) -> pl.Expr:
    """Fill each blank with the name that the other results at its point agree on: they share a measurand."""
    name = col(names.name)
    if names.null_count() in (0, len(names)):
        return name
    return name.fill_null(pl.when(name.min() == name.max()).then(name.min()).over("point_index"))


def _reach(register: Frames, cmcs: pl.DataFrame, links: pl.DataFrame, groups: pl.DataFrame) -> pl.DataFrame:
    """Pair each claim with the groups of its lab that it reaches, in the three ways of `matched_by`.

    `linked` is false where a link is narrowed to other results of the comparison.
    """
    labs = cmcs.select("cmc_id", "lab_key")
    at_place = pl.all_horizontal((col(name) == col(f"{name}_right")).fill_null(True) for name in PLACE_KEY)
    by_link = links.join(labs, on="cmc_id").join(groups, on=["lab_key", "comparison"])

    # A result that states no quantity may be of any quantity that its comparison has.
    unnamed = groups.filter(col("quantity").is_null()).select("group_id", "lab_key", "comparison")
    guessed = unnamed.join(groups.select("comparison", "quantity_key").unique(), on="comparison")
    quantities = pl.concat([groups.select(guessed.columns), guessed])
    by_quantity = cmcs.filter(matched_by="quantity").join(quantities, on=["lab_key", "quantity_key"])

    beside = groups.select("group_id", "lab_key", "comparison").join(
        table_in(register, claims.BESIDE), on="comparison"
    )
    by_file = table_in(register, claims.FILED).join(labs, on="cmc_id").join(beside, on=["lab_key", "source"])
    ways = [
        by_link.select("cmc_id", "group_id", linked=at_place),
        by_quantity.select("cmc_id", "group_id").with_columns(linked=True),
        by_file.select("cmc_id", "group_id").with_columns(linked=True),
    ]
    return pl.concat(ways).group_by("cmc_id", "group_id").agg(col("linked").any()).sort("cmc_id", "group_id")


# What is known of each pairing


def _with_answers(pairs: pl.DataFrame, function: Callable[[Any], Any], where: pl.Expr) -> pl.DataFrame:
    """Add the function's answers as columns, calling it only once for each distinct case.

    The function takes a named tuple, whose fields are columns of the pairs, and returns a dataclass.
    Where the condition `where` does not hold, it is not called, and the answers are NULL or false.
    """
    case_type, answer_type = get_type_hints(function).values()
    schema = {field.name: _COLUMN_TYPES[field.type] for field in fields(answer_type)}
    cases = pairs.lazy().filter(where).select(case_type._fields).unique().collect()
    answers = pl.DataFrame([vars(function(case_type(*row))) for row in cases.iter_rows()], schema=schema)
    if cases.is_empty():  # this is common, and a join would take longer
        pairs = pairs.hstack(answers.clear(pairs.height))
    else:
        known = cases.hstack(answers)
        pairs = pairs.join(known, on=cases.columns, how="left", nulls_equal=True, maintain_order="left")
    return pairs.with_columns(col(name).fill_null(False) for name in schema if schema[name] == pl.Boolean)


def _with_quantity(pairs: pl.DataFrame, groups: pl.DataFrame) -> pl.DataFrame:
    """Add `other_quantity` and `quantity_in_doubt`.

    A comparison that lacks the claim's quantity may name it with more or fewer leading words.
    """
    differs = (col("quantity_key") != col("quantity_key_claimed")).fill_null(False)
    names = ["comparison", "quantity", "quantity_claimed"]
    measured = groups.select("comparison", quantity_key_claimed="quantity_key")
    unmet = pairs.filter(differs).join(measured, on=measured.columns, how="anti").select(names).unique()
    is_renamed = [qualifies(quantity, claimed) for _, quantity, claimed in unmet.iter_rows()]
    renamed = unmet.filter(pl.Series(is_renamed, dtype=pl.Boolean))
    # A claim for 'voltage' cannot mean both 'AC voltage' and 'DC voltage'.
    renamed = renamed.filter(pl.len().over("comparison", "quantity_claimed") == 1).with_columns(renamed=True)
    pairs = pairs.join(renamed, on=names, how="left", maintain_order="left")
    return pairs.with_columns(
        other_quantity=differs & col("renamed").is_null(),
        quantity_in_doubt=col("quantity").is_null() & (col("matched_by") == "quantity"),
    )


def _with_place(pairs: pl.DataFrame) -> pl.DataFrame:
    """Add where the results lie in the claim's range and parameters, and how the units convert."""
    has_range = col("range_min").is_not_null() | col("range_max").is_not_null()
    pairs = _with_seconds_of_arc(pairs).with_columns(
        point=col("point").fill_null(""),
        measurand_unit=pl.coalesce("range_unit", "unit"),
        needs_place=has_range | col("form").is_in(["linear", "quadrature"]),
    )
    has_labels = (col("condition") != "") | (col("point") != "")
    pairs = _with_answers(pairs, placing.place_condition, has_labels & col("range_unit").is_not_null())
    pairs = _with_answers(pairs, narrow, col("parameters").is_not_null())
    pairs = _with_answers(pairs, placing.list_amounts, col("form") == "table")
    return _with_answers(pairs, placing.scale, pl.lit(True))


def _with_seconds_of_arc(pairs: pl.DataFrame) -> pl.DataFrame:
    """Read `second` and `minute` as angles where the claim or the result is in a unit of angle."""
    angles = [
        unit for unit in distinct(pairs["unit"]) + distinct(pairs["claim_unit"]) if units.is_angle(unit)
    ]
    if not angles:
        return pairs
    is_angle = (pairs["unit"].is_in(angles) | pairs["claim_unit"].is_in(angles)).fill_null(False)
    names = ("unit", "nominal_unit", "claim_unit", "range_unit")
    return pairs.with_columns(
        map_distinct(pairs[name], units.as_angle).zip_with(is_angle, pairs[name]) for name in names
    )


def _with_support(pairs: pl.DataFrame) -> pl.DataFrame:
    """Add what the manifest's [supports] says. It holds for relative claims only."""
    pairs = _with_answers(pairs, placing.find_support, col("supports").is_not_null())
    same_analyte = col("analyte_claimed").is_null() | col("analyte_key").eq_missing(
        col("analyte_key_claimed")
    )
    supported = col("share_of").is_not_null() & col("overlaps") & (col("listed") | same_analyte)
    widened = supported & col("overlap_min").is_not_null()
    return pairs.with_columns(
        same_analyte=same_analyte, widened=widened, indirect=widened | (supported & ~same_analyte)
    )


def _with_exclusion(pairs: pl.DataFrame) -> pl.DataFrame:
    """Add the first rule that excludes each pairing. A rule does not hold where a side states nothing."""
    other_analyte = (col("analyte_key") != col("analyte_key_claimed")) & ~col("indirect")
    slack = ON_THRESHOLD * col("condition_place").abs()
    below, above = (
        col("condition_place") + slack < col("range_min"),
        col("condition_place") - slack > col("range_max"),
    )
    rules = {
        Exclusion.ANONYMOUS: col("anonymous") & (col("matched_by") == "quantity"),
        Exclusion.QUANTITY: col("other_quantity"),
        Exclusion.NOT_SUPPORTED: other_analyte & col("listed"),
        Exclusion.ANALYTE: other_analyte,
        Exclusion.ARTEFACT: col("artefact") != col("artefact_claimed"),
        Exclusion.CONDITION: quantity_keys(col("condition")) != quantity_keys(col("condition_claimed")),
        Exclusion.NOT_LINKED: ~col("linked"),
        Exclusion.NUCLIDE: col("other_nuclide"),
        Exclusion.PARAMETERS: col("outside").is_not_null(),
        Exclusion.RANGE: (below | above) & ~col("widened"),
    }
    exclusion = pl.coalesce(pl.when(holds).then(int(code)) for code, holds in rules.items())
    # A result that states no quantity is of another one if its unit does not fit the claim.
    is_foreign = col("quantity_in_doubt") & col("factor").is_null() & col("exclusion").is_null()
    return pairs.with_columns(exclusion=exclusion).filter(~is_foreign)


def _with_doubt_of_analyte(pairs: pl.DataFrame) -> pl.DataFrame:
    """Mark results without an analyte. They cannot serve claims for several, unless each names them."""
    assumed = col("analyte").is_null() & col("analyte_claimed").is_not_null() & col("exclusion").is_null()
    pairs = pairs.with_columns(
        analyte_assumed=assumed & (col("matched_by") != "comparison") & ~col("indirect")
    )
    if not pairs["analyte_assumed"].any():
        return pairs.with_columns(analyte_in_doubt=False)
    n_analytes = col("analyte_key_claimed").filter("analyte_assumed").n_unique().over("group_id")
    return pairs.with_columns(analyte_in_doubt=col("analyte_assumed") & (n_analytes > 1))


# Warnings


def _assumptions(eligible: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Yield warnings of what had to be assumed for the pairings that no rule excludes."""
    is_relative = col("share_of").is_not_null()
    without_unit = eligible.filter(col("unit").is_null(), col("claim_unit").is_not_null(), ~is_relative)
    yield from _warnings(without_unit, "unit", Matching.UNIT_ASSUMED, unit=col("claim_unit"))

    on_set_points = (
        col("needs_place") & col("range_unit").is_null() & (col("placed_by") == placing.BY_NOMINAL)
    )
    without_range_unit = eligible.filter(on_set_points, col("nominal_unit") != col("unit"))
    yield from _warnings(without_range_unit, "point", Matching.RANGE_UNIT_ASSUMED, unit=col("nominal_unit"))

    without_mode = eligible.filter(is_relative & col("mode").is_null()).drop_nulls(["claim_unit", "unit"])
    for claim_unit, unit in sorted(without_mode.select("claim_unit", "unit").unique().rows()):
        if units.may_be_absolute(claim_unit, unit):
            in_doubt = without_mode.filter(claim_unit=claim_unit, unit=unit)
            yield from _warnings(in_doubt, "unit", Matching.TAKEN_AS_RELATIVE, unit=col("claim_unit"))

    without_analyte = eligible.filter("analyte_assumed")
    yield from _warnings(without_analyte, "analyte", Matching.ANALYTE_ASSUMED, analyte=col("analyte_claimed"))


def _named_in_vain(pairs: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Warn where a lab's results in a named comparison are all of another quantity or analyte."""
    codes = {"quantity": int(Exclusion.QUANTITY), "analyte": int(Exclusion.ANALYTE)}
    is_foreign = col("exclusion").is_in(list(codes.values())).fill_null(False)
    in_vain = pairs.filter(col("matched_by") == "comparison", is_foreign.all().over("cmc_id", "comparison"))
    for name, code in codes.items():
        of_name = in_vain.filter(exclusion=code)
        yield from _warnings(
            of_name, name, Matching.NAMED_IN_VAIN, column=pl.lit(name), claimed=col(f"{name}_claimed")
        )


def _warnings(
    pairs: pl.DataFrame, column: str, wording: Wording, /, **values: pl.Expr
) -> Iterator[pl.DataFrame]:
    """Yield one warning for each comparison, which names the first of its claims."""
    if pairs.height:
        firsts = first_of(pairs, "comparison")
        problems = problems_of(firsts.with_columns(**values), column, wording)
        yield problems.with_columns(firsts["comparison"])
