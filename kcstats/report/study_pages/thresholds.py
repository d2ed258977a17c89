"""The page of the error rates against each threshold."""

import polars as pl

from kcstats.report import study_figures as figures
from kcstats.report.study_pages import ERROR_RATES, Passage, Tables, Writeup, rate_of
from kcstats.stats.criteria import EN_TEST


def describe(tables: Tables) -> Writeup:
    """The first scenario comes first."""
    parts = tables["study_thresholds"].partition_by("scenario")
    if not parts:
        return Writeup("No result with a known truth is assessed.", None, "", [])
    first, *others = parts
    return Writeup(
        _conclusion(first.filter(criterion=EN_TEST.name)),
        figures.threshold_sweep(first),
        f"Each panel moves one threshold, and leaves the others as in the scenario “{first['scenario'][0]}”.",
        [
            Passage("How the rates are counted", ERROR_RATES),
            *(
                Passage(f"The scenario “{rows['scenario'][0]}”", figure=figures.threshold_sweep(rows))
                for rows in others
            ),
        ],
    )


def _conclusion(of_en: pl.DataFrame) -> str:
    def change(measure: str) -> str:
        ends = (rate_of(of_en, measure=measure, threshold=EN_TEST.default * factor) for factor in (1, 0.5))
        return " to ".join(ends)

    return (
        "A tighter threshold trades one error for another. Halving the limit on |En| from "
        f"{EN_TEST.default:g} takes the false passes from {change('false_pass')}, and the false fails from "
        f"{change('false_fail')}."
    )
