"""Verdicts counted by lab and comparison, for the index and the labs' pages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from kcstats.base.progress import counted
from kcstats.report.database import Ask, Record, Records
from kcstats.report.listings import Cells, Listing, Marked, count_cell, listing
from kcstats.report.markup import Addresses
from kcstats.report.wording import CONTENT_TEST
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.store.sql import literal
from kcstats.tables.frames import map_distinct
from kcstats.tables.outcomes import ASSESSED_RESULTS, statistic_sql

col = pl.col
COUNTS = col("^n_.*$")


@dataclass(frozen=True, order=True)
class Participant:
    """A lab. In an anonymous comparison its name means something only `within` that comparison."""

    lab: str
    within: str = ""

    @property
    def label(self) -> str:
        return f"{self.lab} ({self.within})" if self.within else self.lab

    @property
    def key(self) -> "Participant":
        """The same for every spelling. SQL's lower() would treat İ and a final Σ differently."""
        return Participant(self.lab.lower(), self.within)


def count_column(verdict: str, criterion: Criterion) -> str:
    """Such as n_fail_a."""
    return f"n_{verdict}_{criterion.suffix}"


N_FAILING = count_column("fail", EN_TEST)
N_UNTESTED = count_column("inconclusive", CONTENT_TEST)
N_UNASSESSED = count_column("not_assessed", EN_TEST)


def fetch_counts(ask: Ask, scenario: str) -> pl.DataFrame:
    """A row for each lab in each comparison. `lab_key` and `within` are those of `Participant.key`."""
    by_verdict = ", ".join(
        f"count(*) FILTER (least({criterion.outcome_column}, {int(Outcome.NOT_FINITE)}) = {code}) "
        f"AS {count_column(verdict, criterion)}"
        for criterion in CRITERIA
        for code, verdict in enumerate(VERDICTS)
    )
    counts = ask(
        f"""
        SELECT counts.*, synthetic, CASE WHEN anonymous THEN comparison ELSE '' END AS "within" FROM (
            SELECT comparison, lab, count(*) AS n_results, {by_verdict},
                max({abs(statistic_sql("en"))}) AS worst_en, max(1 - {statistic_sql("p_conformance")}) AS risk
            FROM {ASSESSED_RESULTS} WHERE scenario = {literal(scenario)} GROUP BY comparison, lab
        ) counts JOIN comparisons USING (comparison) ORDER BY comparison, lab"""
    )
    return counts.with_columns(lab_key=map_distinct(counts["lab"], str.lower))


@dataclass(frozen=True)
class Count:
    """A column of a table: how many results have one verdict under one criterion."""

    heading: str
    verdict: str
    criterion: Criterion

    def cell(self, row: Record) -> Marked:
        """A criterion that assessed nothing has a dash, since 0 would read as good news."""
        nothing_assessed = row[count_column("not_assessed", self.criterion)] == row["n_results"]
        if nothing_assessed and self.verdict != "not_assessed":
            return Marked("–", "nought")
        return count_cell(row[count_column(self.verdict, self.criterion)], self.verdict)


MAIN_COUNTS = (
    Count("Disagree", "fail", EN_TEST),
    Count("Not really tested", "inconclusive", CONTENT_TEST),
    Count("Not assessed", "not_assessed", EN_TEST),
)


def main_counts(
    header: Sequence[str], rows: Records, cells: Callable[[Record], Cells], labels: int = 1
) -> Listing:
    """Each row's own cells, and then how its results stand."""
    lines = (
        [*cells(row), f"{row['n_results']:,}", *(count.cell(row) for count in MAIN_COUNTS)] for row in rows
    )
    return listing([*header, "Results", *(count.heading for count in MAIN_COUNTS)], lines, labels)


def counts_by_criterion(rows: Records, links: Addresses) -> Listing:
    """For each comparison, the results that miss each criterion's own threshold."""
    verdicts = ["inconclusive" if criterion.after_en else "fail" for criterion in CRITERIA]
    columns = [
        Count(f"{verdict.capitalize()} under {criterion.name}", verdict, criterion)
        for verdict, criterion in zip(verdicts, CRITERIA, strict=True)
    ]
    lines = (
        [
            Marked(row["comparison"], link=links.comparison(row["comparison"])),
            *(count.cell(row) for count in columns),
        ]
        for row in rows
    )
    return listing(["Comparison", *(count.heading for count in columns)], lines)


def conclusion(counts: pl.DataFrame) -> str:
    """About all the results in these rows."""
    total = counts.select(COUNTS.sum()).row(0, named=True)
    results, comparisons = (
        counted(total["n_results"], "result"),
        counted(counts["comparison"].n_unique(), "comparison"),
    )
    if total[N_UNASSESSED] == total["n_results"]:
        return f"Of {results} in {comparisons}, none could be assessed."
    failing = counted(total[N_FAILING], "disagrees", "disagree") if total[N_FAILING] else "none disagrees"
    text = f"Of {results} in {comparisons}, {failing} with the reference value"
    if total[N_UNTESTED]:
        text += f", and {counted(total[N_UNTESTED], 'agrees', 'agree')} without having been really tested"
    if total[N_UNASSESSED]:
        text += f"; {total[N_UNASSESSED]:,} could not be assessed"
    return f"{text}."
