"""The page of the error rates against a simulation's truth."""

import polars as pl

from kcstats.report import study_figures as figures
from kcstats.report.listings import listing, percent
from kcstats.report.study_pages import ERROR_RATES, SUBJECTS, Passage, Tables, Writeup, rate_of, with_interval
from kcstats.stats.criteria import EN_TEST


def describe(tables: Tables) -> Writeup:
    """The results of the first scenario come first."""
    parts = tables["study_operating_characteristics"].partition_by("subject", "scenario")
    if not parts:
        return Writeup("No result with a known truth is assessed.", None, "", [])
    return Writeup(
        _conclusion(parts[0].filter(factor="all")),
        figures.error_rates(parts[0], factors=("ratio",)),
        f"Verdicts on results in the scenario “{parts[0]['scenario'][0]}”, as the travelling standard gets "
        "less stable.",
        [Passage("How the rates are counted", ERROR_RATES), *map(_section, parts)],
    )


def _conclusion(overall: pl.DataFrame) -> str:
    def rates(criterion: str) -> str:
        passes, fails = (
            rate_of(overall, criterion=criterion, measure=each) for each in ("false_pass", "false_fail")
        )
        return f"passes {passes} of the flawed results and fails {fails} of the honest ones"

    conclusion = f"The En test {rates(EN_TEST.name)}."
    for name, rate in (
        overall.filter(measure="false_pass").sort("rate").head(1).select("criterion", "rate").rows()
    ):
        conclusion += (
            f" The fewest false passes, {percent(rate)}, are those of {name}, which fails "
            f"{rate_of(overall, criterion=name, measure='false_fail')} of the honest results and leaves "
            f"{rate_of(overall, criterion=name, measure='inconclusive')} of all inconclusive."
        )
    return conclusion


def _section(rows: pl.DataFrame) -> Passage:
    cells = (
        [own["criterion"][0], *(with_interval(own.filter(measure=measure)) for measure in figures.MEASURES)]
        for own in rows.filter(factor="all").partition_by("criterion")
    )
    return Passage(
        f"Verdicts on {SUBJECTS[rows['subject'][0]]} in the scenario “{rows['scenario'][0]}”",
        table=listing(["Criterion", *(label.capitalize() for label in figures.MEASURES.values())], cells),
        figure=figures.error_rates(rows),
    )
