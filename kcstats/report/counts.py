"""Count the verdicts on results by lab and comparison, for the index and the labs' pages."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from kcstats.base.labs import lab_key
from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.report.database import Ask, rows_of
from kcstats.report.listings import Cell, Listing, count_cell, listing
from kcstats.report.markup import PageLinks
from kcstats.report.wording import CONTENT_TEST
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.store.sql import literal
from kcstats.tables.inputs import CURRENT, OUTDATED, SUPERSEDED, WITHDRAWN
from kcstats.tables.outcomes import ASSESSED_RESULTS, statistic_sql

COUNT_HEADINGS = ["Results", "Disagree", "Not really tested", "Not assessed", "Not current"]
_OTHER_STANDINGS = (SUPERSEDED, OUTDATED, WITHDRAWN)


@dataclass(frozen=True, order=True)
class Participant:
    """A lab. If it is anonymous, `within` names the only comparison in which its name has a meaning."""

    lab: str
    within: str = ""

    @property
    def label(self) -> str:
        """The name of the lab, followed by its comparison if it is anonymous."""
        return f"{self.lab} ({self.within})" if self.within else self.lab

    @property
    def key(self) -> "Participant":
        """The same participant for every spelling of the lab's name."""
        return Participant(lab_key(self.lab), self.within)


@dataclass(frozen=True)
class Participation:
    """The results of one lab in one comparison. The verdicts and the figures are those of current results."""

    comparison: str
    lab: str
    anonymous: bool
    synthetic: bool
    worst_en: float | None
    risk: float | None
    verdict_counts: dict[str, list[int]]  # for each criterion's name, in the order of VERDICTS
    other_standings: dict[str, int]  # the number of results that are not current, by their standing

    @property
    def participant(self) -> Participant:
        """The lab that took part."""
        return Participant(self.lab, self.comparison if self.anonymous else "")

    @property
    def n_current(self) -> int:
        """The number of its current results."""
        return sum(self.verdict_counts[EN_TEST.name])


def fetch_participations(ask: Ask, scenario: str) -> list[Participation]:
    """Return a row for each lab in each comparison."""
    is_current = f"standing = {literal(CURRENT)}"
    others = [f"{name}: count(*) FILTER (standing = {literal(name)})" for name in _OTHER_STANDINGS]
    by_criterion = []
    for criterion in CRITERIA:
        verdict = f"least({criterion.outcome_column}, {int(Outcome.NOT_FINITE)})"
        counts = [f"count(*) FILTER ({is_current} AND {verdict} = {code})" for code in range(len(VERDICTS))]
        by_criterion.append(f"{literal(criterion.name)}: [{', '.join(counts)}]")
    query = f"""
        SELECT counts.*, synthetic, anonymous FROM (
            SELECT comparison, lab, {{{", ".join(by_criterion)}}} AS verdict_counts,
                {{{", ".join(others)}}} AS other_standings,
                max({abs(statistic_sql("en"))}) FILTER ({is_current}) AS worst_en,
                max(1 - {statistic_sql("p_conformance")}) FILTER ({is_current}) AS risk
            FROM {ASSESSED_RESULTS} WHERE scenario = {literal(scenario)} GROUP BY comparison, lab
        ) counts JOIN comparisons USING (comparison) ORDER BY comparison, lab"""
    return rows_of(ask(query), Participation)


class Tally:
    """The number of current results with each verdict, summed over some participations."""

    def __init__(self, participations: Sequence[Participation]) -> None:
        self._counts: dict[str, Counter[str]] = {}
        for criterion in CRITERIA:
            counts = [each.verdict_counts[criterion.name] for each in participations]
            totals = map(sum, zip(*counts, strict=True))
            self._counts[criterion.name] = Counter(dict(zip(VERDICTS, totals, strict=False)))
        self._others: Counter[str] = Counter()
        for each in participations:
            self._others += Counter(each.other_standings)
        self.n_comparisons = len({each.comparison for each in participations if each.n_current})
        self.n_results = self._counts[EN_TEST.name].total()
        self.n_failing = self.count(EN_TEST, "fail")
        self.n_untested = self.count(CONTENT_TEST, "inconclusive")
        self.n_not_assessed = self.count(EN_TEST, "not_assessed")

    def count(self, criterion: Criterion, verdict: str) -> int:
        """Return how many results have this verdict under this criterion."""
        return self._counts[criterion.name][verdict]

    def cell(self, criterion: Criterion, verdict: str) -> Cell:
        """Return a count as a cell, or a dash if nothing was assessed, since 0 would look like good news."""
        if verdict != "not_assessed" and self.count(criterion, "not_assessed") == self.n_results:
            return Cell("–", "muted")
        return count_cell(self.count(criterion, verdict), verdict)

    def cells(self) -> list[str | Cell]:
        """Return the cells that stand under `COUNT_HEADINGS`."""
        return [
            f"{self.n_results:,}",
            self.cell(EN_TEST, "fail"),
            self.cell(CONTENT_TEST, "inconclusive"),
            self.cell(EN_TEST, "not_assessed"),
            f"{self._others.total():,}" if self._others else "",
        ]

    def conclusion(self) -> str:
        """Return sentences that say how many results disagree, and how many say little."""
        results = counted(self.n_results, result_noun(self._others))
        results += f" in {counted(self.n_comparisons, 'comparison')}"
        if not self.n_results:
            sentences = ["No result is current."]
        elif self.n_not_assessed == self.n_results:
            sentences = [f"Of {results}, none could be assessed."]
        else:
            failing = counted(self.n_failing, "disagrees", "disagree") if self.n_failing else "none disagrees"
            sentences = [f"Of {results}, {failing} with the reference value."]
            sentences += weak_results(self.n_untested, self.n_not_assessed)
        return " ".join([*sentences, *other_results(self._others)])


def result_noun(others: Counter[str]) -> str:
    """Return the word for the results that are counted. `others` counts the rest by their standing."""
    return "current result" if others else "result"


def other_results(others: Counter[str]) -> Iterable[str]:
    """Yield a sentence on the results that are not current, if there are any."""
    if others:
        standings = listed(f"{others[name]:,} {name}" for name in _OTHER_STANDINGS if others[name])
        yield f"{counted(others.total(), 'other result is', 'other results are')} not counted: {standings}."


def weak_results(n_untested: int, n_not_assessed: int) -> Iterable[str]:
    """Yield a sentence on the results that were not really tested, and one on those not assessed."""
    if n_untested:
        results = counted(n_untested, "result agrees, but was", "results agree, but were")
        yield f"{results} not really tested (criterion {CONTENT_TEST.name})."
    if n_not_assessed:
        yield f"{counted(n_not_assessed, 'result')} could not be assessed."


def verdict_if_missed(criterion: Criterion) -> str:
    """Return the verdict on a result that passes A, but misses this criterion's own threshold."""
    return "inconclusive" if criterion.after_en else "fail"


def counts_by_criterion(tallies: Mapping[str, Tally], links: PageLinks) -> Listing:
    """Return a table of how many results of each comparison miss each criterion's own threshold."""
    header = [f"{verdict_if_missed(each).capitalize()} under {each.name}" for each in CRITERIA]
    rows = []
    for comparison, tally in tallies.items():
        counts = [tally.cell(criterion, verdict_if_missed(criterion)) for criterion in CRITERIA]
        rows.append([links.comparison_cell(comparison), *counts])
    return listing(["Comparison", *header], rows)
