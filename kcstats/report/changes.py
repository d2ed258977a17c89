"""Find the last real change of the archive or of one lab, for the index and the labs' pages.

A change is real if a result was added, revised or removed, or if a verdict moved. Later runs that changed
nothing do not hide it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from kcstats.report.counts import Participant
from kcstats.report.database import Ask, among, first_rows
from kcstats.report.listings import Cell, Cells, Listing, listing, remark, verdict_cell
from kcstats.report.markup import PageLinks
from kcstats.report.wording import joined
from kcstats.stats.criteria import EN_TEST
from kcstats.store import net_changes
from kcstats.store.net_changes import CRITERIA_IN_ORDER, SIDES, Whose
from kcstats.store.sql import literal
from kcstats.tables.declare import RESULT_KEY

_RESULT = ", ".join(RESULT_KEY)
_RESULT_HEADINGS = ["Comparison", "Point", "Lab"]
_MOVE_HEADINGS = ["Scenario", "Criteria", "Before", "Now"]

LabCell = Callable[[Participant | None], Cell]  # gives the cell that names a lab


@dataclass(frozen=True)
class LastChange:
    """The last run that really changed something, with the tables of what it changed."""

    run_id: int
    started_at: datetime
    results: Listing
    verdicts: Listing
    claims: Listing
    n_results: int
    n_verdicts: int  # in all scenarios and under all criteria
    n_claim_verdicts: int
    n_failing_claims: int  # the claims that began to fail criterion A in the first scenario

    @property
    def when(self) -> str:
        """The run and its date, such as 'run 7 on 2024-03-01'."""
        return f"run {self.run_id} on {self.started_at:%Y-%m-%d}"


@dataclass
class _LabChanges:
    """The last run that changed something of a lab, with the names under which the history knows the lab."""

    run_id: int = 0
    spellings: set[str] = field(default_factory=set)
    comparisons: set[str] = field(default_factory=set)
    cmc_ids: set[str] = field(default_factory=set)


class History:
    """The real changes that the database has recorded. `claimants` gives the lab of each claim."""

    def __init__(self, ask: Ask, claimants: Mapping[str, Participant]) -> None:
        self._ask = ask
        self._claimants = claimants
        self._started_at: dict[int, datetime] = dict(ask("SELECT run_id, started_at FROM runs").iter_rows())
        self._anonymous = set(ask("SELECT comparison FROM comparisons WHERE anonymous")["comparison"])
        self._by_lab: dict[Participant, _LabChanges] = {}
        subjects = f"""
            SELECT lab, comparison, cmc_id, max(run_id) FROM ({net_changes.real_changes(Whose())})
            GROUP BY ALL"""
        for lab, comparison, cmc_id, run_id in ask(subjects).iter_rows():
            participant = claimants.get(cmc_id) or self._participant(lab or "", comparison)
            changes = self._by_lab.setdefault(participant.key, _LabChanges())
            changes.run_id = max(changes.run_id, run_id)
            if cmc_id is None:
                changes.spellings.add(lab)
                changes.comparisons.add(comparison)
            else:
                changes.cmc_ids.add(cmc_id)

    def _participant(self, lab: str, comparison: str) -> Participant:
        return Participant(lab, comparison if comparison in self._anonymous else "")

    def stamp_of(self, lab: Participant, links: PageLinks) -> object:
        """Return what decides the section on a lab's page: the run, and the comparisons that are links."""
        changes = self._by_lab.get(lab.key)
        if changes is None:
            return None
        return (
            changes.run_id,
            self._started_at[changes.run_id],
            sorted(changes.comparisons & links.comparisons),
        )

    def last_change(self, links: PageLinks, lab_cell: LabCell) -> LastChange | None:
        """Return the last real change of the whole archive, or None if none is recorded."""
        if not self._by_lab:
            return None
        run_id = max(changes.run_id for changes in self._by_lab.values())
        return self._change(run_id, Whose(), links, lab_cell)

    def last_change_of(self, lab: Participant, links: PageLinks) -> LastChange | None:
        """Return the last real change of one lab, or None if none is recorded."""
        changes = self._by_lab.get(lab.key)
        if changes is None:
            return None
        comparisons = (
            among([lab.within])
            if lab.within
            else "NOT IN (SELECT comparison FROM comparisons WHERE anonymous)"
        )
        whose = Whose(
            results=f"lab {among(changes.spellings)} AND comparison {comparisons}",
            claims=f"cmc_id {among(changes.cmc_ids)}",
        )
        # The lab's own page needs no column of labs, and a table leaves out an empty column.
        return self._change(changes.run_id, whose, links, lab_cell=lambda _: Cell(""))

    def _change(self, run_id: int, whose: Whose, links: PageLinks, lab_cell: LabCell) -> LastChange:
        def result_cells(*key: str) -> Cells:
            comparison, artefact, condition, point, lab, entry = key
            place = joined(artefact, condition, point, entry)
            return [links.comparison_cell(comparison), place, lab_cell(self._participant(lab, comparison))]

        def claim_cells(cmc_id: str) -> Cells:
            return [cmc_id, lab_cell(self._claimants.get(cmc_id))]

        results = net_changes.changed_results(run_id - 1, whose)
        verdicts = (
            f"FROM ({net_changes.changed_verdicts(run_id - 1, whose)}) WHERE old_verdict <> new_verdict"
        )
        claims = f"FROM ({net_changes.changed_claims(run_id - 1, whose)}) WHERE old_verdict <> new_verdict"
        failing_claims = f"""
            FROM ({claims}) JOIN scenarios USING (scenario)
            WHERE position = 1 AND criterion = {literal(EN_TEST.name)} AND new_verdict = 'fail'"""
        return LastChange(
            run_id,
            self._started_at[run_id],
            results=self._results_table(results, result_cells),
            verdicts=self._moves_table(verdicts, _RESULT, _RESULT_HEADINGS, result_cells),
            claims=self._moves_table(claims, "cmc_id", ["CMC", "Lab"], claim_cells),
            n_results=self._count(results),
            n_verdicts=self._count(verdicts),
            n_claim_verdicts=self._count(claims),
            n_failing_claims=self._count(failing_claims),
        )

    def _count(self, query: str) -> int:
        return int(self._ask(f"SELECT count(*) FROM ({query})").item())

    def _results_table(self, changes: str, name_cells: Callable[..., Cells]) -> Listing:
        """Return the table of the results that were revised, removed or added, in this order."""
        query = f"SELECT [{_RESULT}], change, {SIDES} FROM ({changes}) ORDER BY change DESC, {_RESULT}"
        found, omitted = first_rows(self._ask, query)
        rows = [
            [*name_cells(*key), change, remark(net_changes.change_in_words(sides))]
            for key, change, *sides in found.iter_rows()
        ]
        header = [*_RESULT_HEADINGS, "Change", "What was reported"]
        return listing(header, rows, labels=4, omitted=omitted, caption="The results that changed.")

    def _moves_table(
        self, moves: str, key: str, headings: list[str], name_cells: Callable[..., Cells]
    ) -> Listing:
        """Return the table of the verdicts that moved. The first scenario and new failures come first."""
        query = f"""
            SELECT [{key}] AS subject, scenario, list(criterion ORDER BY {CRITERIA_IN_ORDER}) AS criteria,
                old_verdict, new_verdict
            FROM ({moves}) JOIN scenarios USING (scenario)
            GROUP BY subject, position, scenario, old_verdict, new_verdict
            ORDER BY position, new_verdict <> 'fail', subject, criteria"""
        found, omitted = first_rows(self._ask, query)
        rows = [
            [
                *name_cells(*subject),
                scenario,
                remark(", ".join(criteria)),
                verdict_cell(old),
                verdict_cell(new),
            ]
            for subject, scenario, criteria, old, new in found.iter_rows()
        ]
        header = [*headings, *_MOVE_HEADINGS]
        return listing(
            header, rows, labels=len(header), omitted=omitted, caption="The verdicts that changed."
        )
