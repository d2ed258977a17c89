"""Evidence that a claim should have had, and that never reached the analysis.

Losing evidence must never improve a verdict. So wherever input is refused, or a link leads nowhere, every
claim that it may have borne on gets a gap, and a claim with a gap cannot pass.
"""

import polars as pl

from kcstats.cmc.names import with_keys
from kcstats.cmc.register import links_without_claim, problems_of
from kcstats.stats.outcomes import Outcome
from kcstats.tables import claims, inputs
from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import Frames, conform, stack, table_in

col = pl.col


def _gaps(rows: pl.DataFrame, reason: str, *values: str, suspected: bool = False) -> pl.DataFrame:
    described = rows.with_columns(reason=pl.format(reason, *values) if values else pl.lit(reason))
    return conform(claims.GAPS, described, suspected=suspected)


def check_links(
    register: Frames, links: pl.DataFrame, results: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The gaps and the problems of the readable links into one batch."""
    cmcs = table_in(register, claims.CMCS).select("cmc_id", "lab", "lab_key")
    narrowed = [name for name in PLACE_KEY if links[name].null_count() < links.height]
    present = results.select("comparison", "lab_key", *narrowed).unique()
    gaps = [_gaps_of_mistyped_ids(cmcs, links, present)]
    problems = []

    links = links.join(cmcs, on="cmc_id").with_row_index("link")
    for name in narrowed:
        unknown = links.drop_nulls(name).join(present, on=["comparison", name], how="anti")
        message = f"'{{}}' has no {name} '{{}}'. Correct it."
        problems.append(problems_of(unknown, "error", name, message, "comparison", name))
        gaps.append(_gaps(unknown, Outcome.BAD_LINK.reason))
        links = links.join(unknown, on="link", how="anti")

    reached = links.join(present, on=["comparison", "lab_key"])
    for name in narrowed:
        reached = reached.filter((col(name) == col(f"{name}_right")).fill_null(True))
    place = pl.concat_str(pl.format("'{}'", "comparison"), *narrowed, separator=", ", ignore_nulls=True)
    absent = links.drop_nulls("lab").join(reached, on="link", how="anti").with_columns(place=place)
    message = "{} has no result in {}, so {} cannot pass. Check the link and the lab's name, or add an alias."
    problems.append(problems_of(absent, "warning", "lab", message, "lab", "place", "cmc_id"))
    gaps.append(_gaps(absent, "the lab has no result in {}, which the claim names", "place", suspected=True))
    return stack(claims.GAPS, gaps).sort(pl.all()), stack(inputs.PROBLEMS, problems).sort(pl.all())


def _gaps_of_mistyped_ids(cmcs: pl.DataFrame, links: pl.DataFrame, present: pl.DataFrame) -> pl.DataFrame:
    """A link to an unknown claim may have meant any claim of a lab that took part."""
    orphans = links_without_claim(links, cmcs).group_by("comparison").agg(typed=col("cmc_id").min())
    if orphans.is_empty():
        return stack(claims.GAPS, [])
    labs = orphans.join(present.select("comparison", "lab_key").unique(), on="comparison")
    whole = links.filter(pl.all_horizontal(col(PLACE_KEY).is_null()))
    meant = cmcs.join(labs, on="lab_key").join(whole, on=["cmc_id", "comparison"], how="anti")
    reason = "a link to '{}' names the unknown claim '{}', and may have meant this one"
    return _gaps(meant, reason, "comparison", "typed", suspected=True)


def find_lost_evidence(register: Frames, frames: Frames) -> Frames:
    """The gaps and the problems that only the whole archive shows."""
    cmcs, links = table_in(register, claims.CMCS), table_in(register, claims.LINKS)
    comparisons, lost = table_in(frames, inputs.COMPARISONS), table_in(frames, inputs.LOST)
    readable = links.filter(~col("broken")).join(cmcs, on="cmc_id", how="semi", maintain_order="left")
    to_nowhere = readable.join(comparisons, on="comparison", how="anti", maintain_order="left")
    by_quantity = with_keys(cmcs.filter(matched_by="quantity").select("cmc_id", "lab_key", "quantity"))
    refused = "the comparison '{}' was refused"
    gaps = [
        _gaps(to_nowhere, "the comparison '{}' is not in the input", "comparison"),
        _gaps(links.filter("broken").drop_nulls("cmc_id"), Outcome.BAD_LINK.reason),
        _gaps(_resting_on(register, lost), refused, "comparison"),
        _gaps(_of_refused_quantities(by_quantity, lost, comparisons), refused, "comparison"),
    ]
    if links.filter("broken").join(cmcs, on="cmc_id", how="anti").height:  # of no claim that we know
        gaps.append(_gaps(cmcs, "a links table was refused, and may have named this claim"))
    if unread := lost.filter(n_rows=0)["comparison"].min():  # nobody knows what an unreadable file holds
        continued = _resting_on(register, _with_descendants(comparisons.filter("divisible"), comparisons))
        gaps += [
            _gaps(
                by_quantity, f"the comparison '{unread!s}' was refused unread, and may cover this quantity"
            ),
            _gaps(
                continued.with_columns(unread=pl.lit(unread)),
                "the file of '{}' was refused unread, and may hold more of '{}' or of an ancestor",
                "unread",
                "comparison",
                suspected=True,
            ),
        ]
    message = "The input has no comparison '{}', so {} cannot pass. Check the name."
    return {
        claims.GAPS.name: stack(claims.GAPS, gaps).sort(pl.all()),
        inputs.PROBLEMS.name: problems_of(
            to_nowhere, "warning", "comparison", message, "comparison", "cmc_id"
        ),
    }


def _with_descendants(some: pl.DataFrame, comparisons: pl.DataFrame) -> pl.DataFrame:
    """Some comparisons, and all that are linked to them, directly or through others."""
    parent = col("declared").str.json_path_match("$.linked_to")
    while True:
        names = some["comparison"].implode()
        grown = comparisons.filter(col("comparison").is_in(names) | parent.is_in(names))
        if grown.height == some.height:
            return some
        some = grown


def _resting_on(register: Frames, comparisons: pl.DataFrame) -> pl.DataFrame:
    """The claims that name one of these comparisons or stand beside it, each with one of them."""
    links, beside = (
        table_in(register, table).join(comparisons, on="comparison", how="semi")
        for table in (claims.LINKS, claims.BESIDE)
    )
    filed = table_in(register, claims.FILED).join(
        beside.group_by("source").agg(col("comparison").min()), on="source"
    )
    return pl.concat(way.select("cmc_id", "comparison") for way in (links.drop_nulls("cmc_id"), filed))


def _of_refused_quantities(
    by_quantity: pl.DataFrame, lost: pl.DataFrame, comparisons: pl.DataFrame
) -> pl.DataFrame:
    """The claims that the rows of refused comparisons would have matched by their quantity."""
    seen = with_keys(lost.join(comparisons.filter("anonymous"), on="comparison", how="anti"))
    seen = seen.filter(col("quantity").is_not_null().any().over("comparison"))
    # A row that lacks its lab or its quantity, as a cut one does, may have been anyone's.
    incomplete = col("lab").is_null() | col("quantity").is_null()
    ways = (
        (seen, ["lab_key", "quantity_key"]),
        (seen.filter(incomplete.any().over("comparison")), ["quantity_key"]),
        (seen.filter(col("quantity").is_null()), ["lab_key"]),
    )
    return pl.concat(
        by_quantity.join(rows.group_by(on).agg(col("comparison").min()), on=on).select("cmc_id", "comparison")
        for rows, on in ways
    )
