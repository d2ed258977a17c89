"""Find the evidence that a claim should have had, and that never reached the analysis.

Losing evidence must never make a pass. So wherever input is refused, or a link leads nowhere, every claim
that it may have concerned gets a gap. A claim with a gap cannot pass.
"""

import polars as pl

from kcstats.base.messages import Wording
from kcstats.cmc.names import POINT_NAME, with_keys
from kcstats.cmc.register import links_without_claim, problems_of
from kcstats.messages.verdicts import Gap, LinkProblem
from kcstats.tables import claims, inputs
from kcstats.tables.declare import PLACE_KEY, POINT_KEY
from kcstats.tables.frames import Frames, conform, empty, first_of, quantity_keys, spelt_as, stack, table_in
from kcstats.tables.reasons import worded

col = pl.col


def _gaps(rows: pl.DataFrame, wording: Wording, *, suspected: bool = False) -> pl.DataFrame:
    """Return a gap for the claim of each row. The row's columns fill the fields of the wording."""
    reasons = worded(rows, (True, wording)).struct.unnest()
    return conform(claims.GAPS, reasons.with_columns(rows["cmc_id"]), suspected=suspected)


def check_links(
    register: Frames, links: pl.DataFrame, results: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the gaps and the problems of the readable links into one batch."""
    cmcs = table_in(register, claims.CMCS).select("cmc_id", "lab", "lab_key")
    narrowed_by = [key for key in PLACE_KEY if links[key].null_count() < links.height]
    present = results.select("comparison", "lab_key", *narrowed_by).unique()
    gaps = [_gaps_of_mistyped_ids(cmcs, links, present)]
    problems = []

    links = links.join(cmcs, on="cmc_id").with_row_index("link")
    for key in narrowed_by:
        unknown = links.drop_nulls(key).join(present, on=["comparison", key], how="anti")
        problems.append(
            problems_of(unknown.with_columns(key=pl.lit(key), label=key), key, LinkProblem.NO_SUCH_PLACE)
        )
        gaps.append(_gaps(unknown, Gap.BAD_LINK))
        links = links.join(unknown, on="link", how="anti")

    reached = links.join(present, on=["comparison", "lab_key"])
    for key in narrowed_by:
        reached = reached.filter(col(key).is_null() | (col(key) == col(f"{key}_right")))
    place = pl.concat_str(pl.format("'{}'", "comparison"), *narrowed_by, separator=", ", ignore_nulls=True)
    absent = links.drop_nulls("lab").join(reached, on="link", how="anti").with_columns(place=place)
    problems.append(problems_of(absent, "lab", LinkProblem.LAB_ABSENT))
    gaps.append(_gaps(absent, Gap.LAB_ABSENT, suspected=True))
    return stack(claims.GAPS, gaps).sort(pl.all()), stack(inputs.PROBLEMS, problems).sort(pl.all())


def _gaps_of_mistyped_ids(cmcs: pl.DataFrame, links: pl.DataFrame, present: pl.DataFrame) -> pl.DataFrame:
    """Return the gaps from links to unknown claims. Each may have meant any claim of a lab that took part."""
    mistyped = links_without_claim(links, cmcs).select("comparison").unique()
    if mistyped.is_empty():
        return empty(claims.GAPS)
    labs = mistyped.join(present.select("comparison", "lab_key").unique(), on="comparison")
    # A claim that is already linked to the whole comparison can have lost nothing.
    to_the_whole = links.filter(pl.all_horizontal(col(PLACE_KEY).is_null()))
    meant = cmcs.join(labs, on="lab_key").join(to_the_whole, on=["cmc_id", "comparison"], how="anti")
    return _gaps(meant, Gap.MISTYPED_ID, suspected=True)


def find_blank_values(register: Frames, frames: Frames) -> Frames:
    """Return the claims that may cover a place at which a comparison of this batch has no value of their lab.

    A blank value means "not measured", so this is no gap. But it may also be a failure that somebody has
    erased, so the claim's reason tells the reviewer of it.
    """
    results = table_in(frames, inputs.RESULTS)
    blanks = _blank_places(frames)
    if blanks.is_empty():
        return {}
    of_claims = (
        "quantity_key",
        "analyte_key",
        "artefact",
        "condition",
        "range_min",
        "range_max",
        "range_unit",
    )
    cmcs = with_keys(table_in(register, claims.CMCS)).select("cmc_id", "lab_key", "matched_by", *of_claims)
    anonymous = table_in(frames, inputs.COMPARISONS).filter("anonymous")
    quantities = with_keys(results.select("comparison", "quantity").unique())
    ways = [
        table_in(register, claims.LINKS),
        cmcs.filter(matched_by="quantity").join(
            quantities.join(anonymous, on="comparison", how="anti"), on="quantity_key"
        ),
        table_in(register, claims.FILED).join(table_in(register, claims.BESIDE), on="source"),
    ]
    reached = pl.concat(way.select("cmc_id", "comparison") for way in ways).join(cmcs, on="cmc_id")
    pairs = blanks.join(reached, on=["comparison", "lab_key"], suffix="_claimed")

    # A blank is passed over only where it is certain that the claim does not cover it.
    with_supports = table_in(frames, inputs.COMPARISONS).drop_nulls("supports")["comparison"].implode()
    in_range_unit = (col("range_unit") == col("nominal_unit")) | col("range_unit").is_null()
    is_not_covered = pl.any_horizontal(
        (col("quantity_key") != col("quantity_key_claimed")) & (col("matched_by") == "quantity"),
        (col("analyte_key") != col("analyte_key_claimed")) & ~col("comparison").is_in(with_supports),
        col("artefact") != col("artefact_claimed"),
        quantity_keys(col("condition")) != quantity_keys(col("condition_claimed")),
        in_range_unit & ((col("nominal") < col("range_min")) | (col("nominal") > col("range_max"))),
    )
    covered = pairs.filter(~is_not_covered.fill_null(False))
    return {claims.NO_VALUES.name: conform(claims.NO_VALUES, covered).unique().sort(pl.all())}


def _blank_places(frames: Frames) -> pl.DataFrame:
    """Return each row without a value, with what the other labs' results say about its point.

    A lab that a comparison lists without any value has a row too, which names no point.
    """
    results = table_in(frames, inputs.RESULTS)
    measured = results.select("comparison", "lab_key").unique()
    absent = table_in(frames, inputs.LABS_SEEN).join(measured, on=measured.columns, how="anti")
    blank = table_in(frames, inputs.UNMEASURED).join(measured, on=measured.columns, how="semi")
    if blank.is_empty() and absent.is_empty():
        return blank
    points = with_keys(first_of(results, "point_index")).select(
        *POINT_KEY, "quantity_key", "analyte_key", "nominal", nominal_unit=pl.coalesce("nominal_unit", "unit")
    )
    blank = spelt_as(blank, results).join(points, on=POINT_KEY, how="left")
    blank = blank.with_columns(point_name=POINT_NAME)
    return pl.concat([blank, absent.select(measured.columns)], how="diagonal")


def find_lost_evidence(register: Frames, frames: Frames) -> Frames:
    """Return the gaps and the problems that only the whole archive shows."""
    cmcs, links = table_in(register, claims.CMCS), table_in(register, claims.LINKS)
    comparisons, lost = table_in(frames, inputs.COMPARISONS), table_in(frames, inputs.LOST)
    broken = links.filter("broken")
    readable = links.filter(~col("broken")).join(cmcs, on="cmc_id", how="semi", maintain_order="left")
    to_nowhere = readable.join(comparisons, on="comparison", how="anti", maintain_order="left")
    by_quantity = with_keys(cmcs.filter(matched_by="quantity").select("cmc_id", "lab_key", "quantity"))
    gaps = [
        _gaps(to_nowhere, Gap.NOT_IN_INPUT),
        _gaps(broken.drop_nulls("cmc_id"), Gap.BAD_LINK),
        _gaps(_claims_resting_on(register, lost), Gap.REFUSED),
        _gaps(_claims_of_refused_quantities(by_quantity, lost, comparisons), Gap.REFUSED),
    ]
    # A broken link that names no known claim may have been meant for any of them.
    if broken.join(cmcs, on="cmc_id", how="anti").height:
        gaps.append(_gaps(cmcs, Gap.LINKS_REFUSED))
    # Nobody knows what an unreadable file holds.
    unread = lost.filter(n_rows=0)["comparison"].min()
    if unread is not None:
        in_several_files = _with_descendants(comparisons.filter("divisible"), comparisons)
        continued = _claims_resting_on(register, in_several_files)
        gaps.append(_gaps(by_quantity.with_columns(unread=pl.lit(unread)), Gap.UNREAD_QUANTITY))
        gaps.append(_gaps(continued.with_columns(unread=pl.lit(unread)), Gap.UNREAD_PART, suspected=True))
    return {
        claims.GAPS.name: stack(claims.GAPS, gaps).sort(pl.all()),
        inputs.PROBLEMS.name: problems_of(to_nowhere, "comparison", LinkProblem.NO_COMPARISON),
    }


def _with_descendants(some: pl.DataFrame, comparisons: pl.DataFrame) -> pl.DataFrame:
    """Return some comparisons, and all that are linked to them, directly or through others."""
    parent = col("declared").str.json_path_match("$.linked_to")
    while True:
        names = some["comparison"].implode()
        grown = comparisons.filter(col("comparison").is_in(names) | parent.is_in(names))
        if grown.height == some.height:
            return some
        some = grown


def _claims_resting_on(register: Frames, comparisons: pl.DataFrame) -> pl.DataFrame:
    """Return the claims that name one of these comparisons or stand beside it, each with that comparison."""
    links = table_in(register, claims.LINKS).join(comparisons, on="comparison", how="semi")
    beside = table_in(register, claims.BESIDE).join(comparisons, on="comparison", how="semi")
    one_for_each_register = beside.group_by("source").agg(col("comparison").min())
    filed = table_in(register, claims.FILED).join(one_for_each_register, on="source")
    return pl.concat(way.select("cmc_id", "comparison") for way in (links.drop_nulls("cmc_id"), filed))


def _claims_of_refused_quantities(
    by_quantity: pl.DataFrame, lost: pl.DataFrame, comparisons: pl.DataFrame
) -> pl.DataFrame:
    """Return the claims that the rows of refused comparisons would have matched by their quantity."""
    rows = with_keys(lost.join(comparisons.filter("anonymous"), on="comparison", how="anti"))
    rows = rows.filter(col("quantity").is_not_null().any().over("comparison"))

    def matched(lost_rows: pl.DataFrame, *keys: str) -> pl.DataFrame:
        first_comparison = lost_rows.group_by(keys).agg(col("comparison").min())
        return by_quantity.join(first_comparison, on=keys).select("cmc_id", "comparison")

    # A row that lacks its lab or its quantity, as a cut row does, may have been any lab's.
    is_incomplete = col("lab").is_null() | col("quantity").is_null()
    return pl.concat(
        [
            matched(rows, "lab_key", "quantity_key"),
            matched(rows.filter(is_incomplete.any().over("comparison")), "quantity_key"),
            matched(rows.filter(col("quantity").is_null()), "lab_key"),
        ]
    )
