"""Warnings of what matching had to assume, and of comparisons that a claim names in vain."""

from collections.abc import Iterator

import polars as pl

from kcstats.cmc.register import problems_of
from kcstats.quantities import units
from kcstats.tables.claims import Exclusion
from kcstats.tables.frames import first_of

col = pl.col


def assumptions(eligible: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Problems from the pairings that no rule excludes."""
    no_unit = col("unit").is_null() & col("claim_unit").is_not_null() & ~col("relative")
    message = "The results have no unit, and are taken to be in '{}', as the claim {} is. State their unit."
    yield from _warning(eligible.filter(no_unit), "unit", message, "claim_unit")

    unstated = eligible.filter(col("relative") & col("mode").is_null()).drop_nulls(["claim_unit", "unit"])
    for claim_unit, unit in sorted(unstated.select("claim_unit", "unit").unique().rows()):
        if units.may_be_absolute(claim_unit, unit):
            message = "A claim in '{}', such as {}, is taken as a share of these results. State its `mode`."
            yield from _warning(
                unstated.filter(claim_unit=claim_unit, unit=unit), "unit", message, "claim_unit"
            )

    message = (
        "The results name no analyte, so they may not be of the {} of claims such as {}. State their analyte."
    )
    yield from _warning(eligible.filter("analyte_assumed"), "analyte", message, "analyte_claimed")


def named_in_vain(pairs: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Problems where all of a lab's results in a named comparison are of another quantity or analyte."""
    codes = {"quantity": int(Exclusion.QUANTITY), "analyte": int(Exclusion.ANALYTE)}
    foreign = col("exclusion").is_in(list(codes.values())).fill_null(False)
    in_vain = pairs.filter(col("matched_by") == "comparison", foreign.all().over("cmc_id", "comparison"))
    for name, code in codes.items():
        message = (
            f"The results' {name} is not '{{}}', so they are no evidence for claims such as {{}}, "
            "which names this comparison. If the two are the same, spell them alike."
        )
        yield from _warning(in_vain.filter(exclusion=code), name, message, f"{name}_claimed")


def _warning(pairs: pl.DataFrame, column: str, message: str, value: str) -> Iterator[pl.DataFrame]:
    """One for each comparison. The message takes `value` and the first claim's id."""
    if pairs.height:
        firsts = first_of(pairs, "comparison")
        found = problems_of(firsts, "warning", column, message, value, "cmc_id")
        yield found.with_columns(firsts["comparison"])
