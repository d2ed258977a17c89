"""Which of a batch's results may be evidence for each claim, whatever the scenario.

Results that matching cannot tell apart form a group, such as one lab's set points on one meter. A claim is
paired with its lab's groups in the comparisons that it reaches, and each pairing is kept with the first
rule that excludes it, if any. The view `cmc_matching` shows those reasons. Only the range is left for
`coverage`, since it may hang on the reference value.
"""

import polars as pl

from kcstats.cmc.cautions import assumptions, named_in_vain
from kcstats.cmc.gaps import check_links
from kcstats.cmc.names import qualifies, with_keys
from kcstats.cmc.parameters import narrow
from kcstats.cmc.scaling import with_scaling
from kcstats.tables import claims, inputs
from kcstats.tables.claims import Exclusion
from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import Frames, conform, stack, table_in

col = pl.col
_OF_CLAIM = (
    *("cmc_id", "matched_by", "quantity", "quantity_key", "analyte", "analyte_key", "artefact", "condition"),
    *("parameters", "claim_unit", "mode", "range_unit"),
)


def match_claims(register: Frames, frames: Frames) -> Frames:
    """The batch's pairings, and all that is wrong between its results and the register."""
    results = table_in(frames, inputs.RESULTS)
    if results.is_empty():
        return {}
    links = table_in(register, claims.LINKS).filter(
        ~col("broken") & col("comparison").is_in(results["comparison"].unique().implode())
    )
    cmcs = table_in(register, claims.CMCS)
    cmcs = with_keys(
        cmcs.filter((col("matched_by") != "comparison") | col("cmc_id").is_in(links["cmc_id"].implode()))
    )
    in_force = cmcs.filter(col("reason").is_null())

    groups, members = _group(results, table_in(frames, inputs.COMPARISONS), _told_by_point(in_force, links))
    pairs = _reach(register, in_force, links, groups)
    pairs = pairs.join(groups, on="group_id", maintain_order="left").join(
        in_force.select(*_OF_CLAIM, has_range=pl.any_horizontal(col("range_min", "range_max").is_not_null())),
        on="cmc_id",
        suffix="_claimed",
        maintain_order="left",
    )
    pairs = _with_exclusion(_with_parameters(_with_quantity(pairs, groups)))
    eligible = with_scaling(_with_doubt_of_analyte(pairs.filter(col("exclusion").is_null())))
    # Where its unit does not fit the claim, a result that states no quantity is of another.
    eligible = eligible.filter(~col("quantity_in_doubt") | col("factor").is_not_null())

    gaps, problems = check_links(register, links, results)
    batch = results["batch"][0]
    pairings = pl.concat([eligible, pairs.drop_nulls("exclusion")], how="diagonal_relaxed")
    return {
        claims.PAIRINGS.name: conform(claims.PAIRINGS, pairings, batch=batch),
        claims.GROUPS.name: conform(
            claims.GROUPS,
            members.filter(col("group_id").is_in(pairs["group_id"].implode())).sort("row"),
            batch=batch,
        ),
        claims.GAPS.name: gaps,
        inputs.PROBLEMS.name: stack(
            inputs.PROBLEMS, [problems, *assumptions(eligible), *named_in_vain(pairs)]
        ),
    }


def _told_by_point(cmcs: pl.DataFrame, links: pl.DataFrame) -> pl.Series:
    """The labs with a claim whose parameters or links may tell one point from the next."""
    by_link = col("cmc_id").is_in(links.drop_nulls("point")["cmc_id"].implode())
    return cmcs.filter(col("parameters").is_not_null() | by_link)["lab_key"].unique()


def _else_of_its_point(names: pl.Series) -> pl.Expr:
    """The results at a point are of one measurand, so a blank takes the name that the others agree on."""
    name = col(names.name)
    if names.null_count() in (0, len(names)):
        return name
    return name.fill_null(pl.when(name.min() == name.max()).then(name.min()).over("point_index"))


def _group(
    results: pl.DataFrame, comparisons: pl.DataFrame, told_by_point: pl.Series
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The groups of like results, and the group of each latest entry. A group's id is its first row."""
    near_set_point = (col("value").median().over("point_index") / col("nominal")).is_between(0.5, 2)
    by_point = col("lab_key").is_in(told_by_point.implode()) if len(told_by_point) else pl.lit(False)
    traits = results.select(
        *("row", "latest", "comparison", "lab", "lab_key", "artefact", "condition"),
        *(_else_of_its_point(results[name]) for name in ("quantity", "analyte")),
        *("unit", "nominal_unit"),
        point=pl.when(by_point).then("point"),
        nominal=pl.when(by_point).then("nominal"),
        has_nominal=col("nominal").is_not_null(),
        apart=(~near_set_point & (col("nominal") != 0)).fill_null(False),
    ).filter("latest")
    groups = (
        traits.group_by(pl.exclude("row", "latest")).agg("row", group_id=col("row").min()).sort("group_id")
    )
    members = groups.select("group_id", "row").explode("row")
    anonymous = col("comparison").is_in(comparisons.filter("anonymous")["comparison"].implode())
    groups = groups.drop("row").hstack(results.select("source", "source_row")[groups["group_id"]])
    return with_keys(groups).with_columns(anonymous=anonymous), members


def _reach(register: Frames, cmcs: pl.DataFrame, links: pl.DataFrame, groups: pl.DataFrame) -> pl.DataFrame:
    """Each claim with its lab's groups, by the three ways of `matched_by`. `linked` is false where a link is
    narrowed to other results of the comparison.
    """
    labs = cmcs.select("cmc_id", "lab_key")
    at_place = pl.all_horizontal((col(name) == col(f"{name}_right")).fill_null(True) for name in PLACE_KEY)
    by_link = links.join(labs, on="cmc_id").join(groups, on=["lab_key", "comparison"])
    by_quantity = cmcs.filter(matched_by="quantity").join(groups, on=["lab_key", "quantity_key"])
    unnamed = groups.filter(col("quantity").is_null()).select("group_id", "lab_key", "comparison")
    maybe = unnamed.join(groups.select("comparison", "quantity_key").unique(), on="comparison")
    by_neighbours = cmcs.filter(matched_by="quantity").join(maybe, on=["lab_key", "quantity_key"])
    beside = groups.select("group_id", "lab_key", "comparison").join(
        table_in(register, claims.BESIDE), on="comparison"
    )
    by_file = table_in(register, claims.FILED).join(labs, on="cmc_id").join(beside, on=["lab_key", "source"])
    ways = [
        by_link.select("cmc_id", "group_id", linked=at_place),
        *(
            way.select("cmc_id", "group_id").with_columns(linked=True)
            for way in (by_quantity, by_neighbours, by_file)
        ),
    ]
    return pl.concat(ways).group_by("cmc_id", "group_id").agg(col("linked").any()).sort("cmc_id", "group_id")


def _with_quantity(pairs: pl.DataFrame, groups: pl.DataFrame) -> pl.DataFrame:
    """Add `other_quantity` and `quantity_in_doubt`.

    A comparison without the claim's quantity may name it more or less closely.
    """
    differs = (col("quantity_key") != col("quantity_key_claimed")).fill_null(False)
    names = ["comparison", "quantity", "quantity_claimed"]
    measured = groups.select("comparison", quantity_key_claimed="quantity_key")
    unmet = pairs.filter(differs).join(measured, on=measured.columns, how="anti").select(names).unique()
    renamed = unmet.filter(pl.Series([qualifies(*row[1:]) for row in unmet.iter_rows()], dtype=pl.Boolean))
    # Of 'AC voltage' and 'DC voltage' a claim for 'voltage' cannot mean both.
    renamed = renamed.filter(pl.len().over("comparison", "quantity_claimed") == 1).with_columns(renamed=True)
    pairs = pairs.join(renamed, on=names, how="left", maintain_order="left")
    return pairs.with_columns(
        other_quantity=differs & col("renamed").is_null(),
        quantity_in_doubt=col("quantity").is_null() & (col("matched_by") == "quantity"),
    )


def _with_parameters(pairs: pl.DataFrame) -> pl.DataFrame:
    """Add the fields of `Narrowing`."""
    names = ["parameters", "condition", "point", "nominal", "nominal_unit", "measurand_unit"]
    pairs = pairs.with_columns(measurand_unit=pl.coalesce("range_unit", "unit"))
    cases = pairs.drop_nulls("parameters").select(names).unique()
    schema = {"outside": pl.String, "unapplied": pl.String, "nominal_is_parameter": pl.Boolean}
    found = pl.DataFrame([vars(narrow(*row)) for row in cases.iter_rows()], schema=schema)
    pairs = pairs.join(cases.hstack(found), on=names, how="left", nulls_equal=True, maintain_order="left")
    return pairs.with_columns(col("nominal_is_parameter").fill_null(False))


def _with_exclusion(pairs: pl.DataFrame) -> pl.DataFrame:
    rules = {  # the first that holds is given; where a side states nothing, a rule does not hold
        Exclusion.ANONYMOUS: col("anonymous") & (col("matched_by") == "quantity"),
        Exclusion.QUANTITY: col("other_quantity"),
        Exclusion.ANALYTE: col("analyte_key") != col("analyte_key_claimed"),
        Exclusion.ARTEFACT: col("artefact") != col("artefact_claimed"),
        Exclusion.CONDITION: col("condition") != col("condition_claimed"),
        Exclusion.NOT_LINKED: ~col("linked"),
        Exclusion.PARAMETERS: col("outside").is_not_null(),
    }
    return pairs.with_columns(
        exclusion=pl.coalesce(pl.when(holds).then(int(code)) for code, holds in rules.items())
    )


def _with_doubt_of_analyte(eligible: pl.DataFrame) -> pl.DataFrame:
    """A result without an analyte cannot serve claims for several, unless the user ties each to it."""
    assumed = (
        col("analyte").is_null() & col("analyte_claimed").is_not_null() & (col("matched_by") != "comparison")
    )
    eligible = eligible.with_columns(analyte_assumed=assumed)
    rivals = col("analyte_key_claimed").filter("analyte_assumed").n_unique().over("group_id")
    if not eligible["analyte_assumed"].any():
        rivals = pl.lit(0)
    return eligible.with_columns(analyte_in_doubt=col("analyte_assumed") & (rivals > 1))
