"""Draw the index of the archive.

The template index.html calls the methods of `Index`. To add a section, add a method and call it there.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np

from kcstats.base.progress import counted
from kcstats.report.audit import Audit, audit_of_archive
from kcstats.report.changes import History
from kcstats.report.charts.layout import text_width
from kcstats.report.charts.model import (
    AMBER,
    GREY,
    LIGHT_BLUE,
    RED,
    Axis,
    Boxes,
    Chart,
    Mark,
    Note,
    Panel,
    Tick,
    swatch,
)
from kcstats.report.claims import verdicts_sentence
from kcstats.report.counts import COUNT_HEADINGS, Participant, Participation, Tally, counts_by_criterion
from kcstats.report.database import Ask, Row, Run, first_rows, floats, grouped, rows_of
from kcstats.report.lab_page import Claimant
from kcstats.report.listings import (
    VERDICT_HEADINGS,
    Cell,
    Cells,
    Listing,
    count_cell,
    fixed,
    listing,
    percent,
    remark,
    verdict_cell,
)
from kcstats.report.markup import PageLinks, render
from kcstats.report.sensitivity import sensitive_claims, sensitive_comparisons
from kcstats.report.wording import CONTENT_TEST, joined
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.stats.outcomes import VERDICTS
from kcstats.store.page_status import NOTICE
from kcstats.store.queries import named_queries
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key

_MOST_BARS = 12
_BAR_HEIGHT = 20
_NARROWEST_BARS = 200  # the pixels that a phone has for the bars and their counts
_BAR_COLOURS = {"disagree": RED, "not really tested": AMBER, "agree": LIGHT_BLUE, "not assessed": "#dfe3e8"}


@dataclass(frozen=True)
class _ClaimAtRisk:
    cmc_id: str
    under_a: str
    under_d: str
    claim_factor: float | None
    consumer_risk: float | None
    reason: str | None


@dataclass(frozen=True)
class _Refusal:
    comparison: str | None
    path: str | None
    source_row: int | None
    column_name: str | None
    message: str


@dataclass(frozen=True)
class _Bar:
    """One bar of the overview. It stands for a comparison or a lab."""

    name: Cell
    tally: Tally
    synthetic: bool
    anonymous: bool = False

    def rank(self) -> tuple[bool, bool, float, float, int]:
        """Return a key that sorts named labs, measured data and large shares of failures to the front."""
        n = self.tally.n_results
        return self.anonymous, self.synthetic, -self.tally.n_failing / n, -self.tally.n_untested / n, -n


class Index:
    """The parts of the index. A name is a link only if its page is drawn."""

    def __init__(
        self,
        ask: Ask,
        run: Run,
        participations: Sequence[Participation],
        claimants: Sequence[Claimant],
        history: History,
        links: PageLinks,
        lab_pages: Set[Participant],
    ) -> None:
        self.ask = ask
        self.run = run
        self.links = links
        self.lab_pages = lab_pages
        self._page_of = {lab.key: lab for lab in sorted(lab_pages)}
        self.scenario = run.scenarios[0]
        self.total = Tally(participations)
        self.synthetic = {each.comparison for each in participations if each.synthetic}

        by_comparison = grouped(participations, lambda each: each.comparison)
        in_order = sorted(by_comparison, key=lambda name: (name in self.synthetic, natural_key(name)))
        self._comparisons = {name: Tally(by_comparison[name]) for name in in_order}
        self._by_lab = grouped(participations, lambda each: each.participant.key)
        self._labs = self._lab_bars()

        self._claimants = {claim.cmc_id: claim.participant for claim in claimants}
        self.last_change = history.last_change(links, self._lab_cell)
        self._under_a = f"scenario = {literal(self.scenario)} AND criterion = {literal(EN_TEST.name)}"
        self._claim_verdicts = ask(f"FROM cmc_verdicts SELECT verdict WHERE {self._under_a}")["verdict"]

    def _lab_bars(self) -> list[_Bar]:
        bars = {}
        for participations in self._by_lab.values():
            lab = min(each.participant for each in participations)
            synthetic = all(each.synthetic for each in participations)
            bars[lab] = _Bar(self._lab_cell(lab), Tally(participations), synthetic, bool(lab.within))
        in_order = sorted(bars, key=lambda lab: (natural_key(lab.within), natural_key(lab.lab)))
        return [bars[lab] for lab in in_order]

    def _lab_cell(self, lab: Participant | None) -> Cell:
        if lab is None:
            return Cell("")
        if lab not in self.lab_pages:  # a register may spell a lab differently from its page
            lab = self._page_of.get(lab.key, lab)
        return Cell(lab.label, link=self.links.lab(lab.lab, lab.within) if lab in self.lab_pages else "")

    def lab_of_claim(self, cmc_id: str) -> Cell:
        """Return a cell with the lab that makes a claim, which leads to its page."""
        return self._lab_cell(self._claimants.get(cmc_id))

    def _first_rows(self, query: str, row_type: type[Row]) -> tuple[list[Row], int]:
        """Return the rows of a query for which a table has room, and the number of the other rows."""
        frame, omitted = first_rows(self.ask, query)
        return rows_of(frame, row_type), omitted

    def has_failure(self) -> bool:
        """Return whether a result or a claim fails criterion A."""
        return self.total.n_failing > 0 or "fail" in self._claim_verdicts

    def conclusion(self) -> str:
        """Return the sentences with which the index begins."""
        sentences = [self.total.conclusion() if self._comparisons else "No comparison is published."]
        if len(self._claim_verdicts):
            sentences.append(verdicts_sentence(self._claim_verdicts.to_list()))
        if self.last_change and self.last_change.n_failing_claims:
            claims = counted(self.last_change.n_failing_claims, "claim")
            sentences.append(f"{claims} began to fail in {self.last_change.when}.")
        if self.run.n_refused:
            refused = counted(self.run.n_refused, "more comparison was", "more comparisons were")
            sentences.append(f"{refused} refused.")
        return " ".join(sentences)

    def overview(self) -> Chart | None:
        """Return the figure of the verdicts by comparison and by lab, or None if there is no result."""
        comparisons = [
            _Bar(self.links.comparison_cell(name), tally, name in self.synthetic)
            for name, tally in self._comparisons.items()
            if tally.n_results
        ]
        labs = [lab for lab in self._labs if lab.tally.n_results]
        return _overview_chart(comparisons, labs) if comparisons else None

    def audit(self) -> Audit:
        """Return the section on the published figures."""
        return audit_of_archive(self.ask, self.scenario, self.links)

    def comparisons(self) -> Listing:
        """Return the table of all published comparisons."""
        about = self.ask("SELECT comparison, title, n_labs, n_points FROM comparisons")
        by_name = about.rows_by_key("comparison", unique=True)
        rows = []
        for name, tally in self._comparisons.items():
            title, n_labs, n_points = by_name[name]
            if name in self.synthetic:
                title = joined("[synthetic]", title, separator=" ")
            sizes = [f"{n_labs:,}", f"{n_points:,}"]
            rows.append([self.links.comparison_cell(name), remark(title), *sizes, *tally.cells()])
        return listing(["Comparison", "Title", "Labs", "Points", *COUNT_HEADINGS], rows, labels=2)

    def comparisons_by_criterion(self) -> Listing:
        """Return the table of each comparison's counts under every criterion."""
        return counts_by_criterion(self._comparisons, self.links)

    def labs(self) -> Listing:
        """Return the table of all labs that have results."""
        rows = [[lab.name, f"{lab.tally.n_comparisons:,}", *lab.tally.cells()] for lab in self._labs]
        return listing(["Lab", "Comparisons", *COUNT_HEADINGS], rows)

    def labs_without_results(self) -> list[Cell]:
        """Return the labs that have only claims."""
        return [self._lab_cell(lab) for lab in sorted(self.lab_pages) if lab.key not in self._by_lab]

    def criteria(self) -> Listing:
        """Return the table of how many results have each verdict under each criterion."""
        rows: list[Cells] = []
        for criterion in CRITERIA:
            counts = [count_cell(self.total.count(criterion, verdict), verdict) for verdict in VERDICTS]
            rows.append([criterion.name, *counts, remark(criterion.question)])
        return listing(["Criterion", *VERDICT_HEADINGS, "It asks"], rows)

    def families(self) -> Listing:
        """Return the table of all families."""
        query = f"""
            SELECT family, list(comparison ORDER BY generation, comparison),
                count(*) FILTER (parent IS NOT NULL AND coalesce(n_linked, 0) < n_points)
            FROM family_members JOIN comparisons USING (comparison)
            WHERE scenario = {literal(self.scenario)} GROUP BY family"""
        rows = []
        for family, members, n_incomplete in self.ask(query).iter_rows():
            n_failing = sum(self._comparisons[name].n_failing for name in members)
            counts = [count_cell(n_failing, "fail"), count_cell(n_incomplete, "inconclusive")]
            rows.append([Cell(family, link=self.links.family(family)), remark(", ".join(members)), *counts])
        rows.sort(key=lambda row: natural_key(row[0].text))
        return listing(["Family", "Comparisons", "Results that disagree", "Incomplete links"], rows, labels=2)

    def refusals(self) -> Listing:
        """Return the table of the errors in the input."""
        errors, omitted = self._first_rows("FROM problems WHERE severity = 'error' ORDER BY ALL", _Refusal)
        rows: list[Cells] = []
        for error in errors:
            place = [error.comparison, error.path, error.source_row, error.column_name]
            rows.append([*(str(part or "") for part in place), remark(error.message)])
        return listing(["Comparison", "File", "Row", "Column", "Problem"], rows, labels=5, omitted=omitted)

    def unrecorded_runs(self) -> list[int]:
        """Return the runs after the last change whose changes are not known, because parts were missing."""
        after = self.last_change.run_id if self.last_change else 1
        query = (
            f"SELECT run_id FROM runs WHERE run_id > {after} AND n_verdict_changes IS NULL ORDER BY run_id"
        )
        return self.ask(query)["run_id"].to_list()

    def first_run(self) -> int:
        """Return the number of the first run that has not been pruned."""
        return int(self.ask("SELECT min(run_id) FROM runs").item())

    def sensitive_claims(self) -> Listing:
        """Return the table of the claims whose verdicts depend on the scenario."""
        return sensitive_claims(self.ask, self.run.scenarios, self.lab_of_claim)

    def sensitive_comparisons(self) -> Listing:
        """Return the table of the comparisons whose results' verdicts depend on the scenario."""
        return sensitive_comparisons(self.ask, self.run.scenarios, self.links)

    def claims_at_risk(self) -> Listing:
        """Return the table of the named query `claims-at-risk`."""
        claims, omitted = self._first_rows(named_queries()["claims-at-risk"], _ClaimAtRisk)
        rows: list[Cells] = [
            [
                claim.cmc_id,
                self.lab_of_claim(claim.cmc_id),
                verdict_cell(claim.under_a),
                verdict_cell(claim.under_d),
                fixed(claim.claim_factor),
                percent(claim.consumer_risk),
                remark(claim.reason),
            ]
            for claim in claims
        ]
        header = ["CMC", "Lab", EN_TEST.name, CONTENT_TEST.name, "Factor", "Risk", "Why"]
        return listing(header, rows, labels=4, omitted=omitted)


def _overview_panel(bars: Sequence[_Bar], title: str, n_all: int) -> Panel:
    """Return a panel with these bars, each divided by the shares of the verdicts."""
    n_results = floats(bar.tally.n_results for bar in bars)
    failing = floats(bar.tally.n_failing for bar in bars)
    untested = floats(bar.tally.n_untested for bar in bars)
    not_assessed = floats(bar.tally.n_not_assessed for bar in bars)
    agreeing = n_results - failing - untested - not_assessed
    shares = np.array([failing, untested, agreeing, not_assessed]) / n_results
    y = -np.arange(len(bars), dtype=float)

    marks: list[Mark] = []
    for share, right, colour in zip(shares, shares.cumsum(axis=0), _BAR_COLOURS.values(), strict=True):
        drawn = share > 0
        marks.append(Boxes((right - share)[drawn], right[drawn], y[drawn] - 0.34, y[drawn] + 0.34, colour))
    names = []
    for bar, place in zip(bars, y, strict=True):
        marks.append(Note(1.03, place, f"{bar.tally.n_failing:,} of {bar.tally.n_results:,}", GREY, "start"))
        label = f"{bar.name.text} *" if bar.synthetic else bar.name.text
        names.append(Tick(place, label, link=bar.name.link))
    if len(bars) < n_all:
        title += f": {len(bars)} of {n_all:,}"
    widest_count = max(text_width(mark.text) for mark in marks if isinstance(mark, Note))
    x_axis = Axis(names=[], low=0, high=1.03 / (1 - min(widest_count / _NARROWEST_BARS, 0.6)))
    y_axis = Axis(names=names, low=0.5 - len(bars), high=0.5)
    return Panel(marks, x_axis, y_axis, title, height=len(bars) * _BAR_HEIGHT)


def _overview_chart(comparisons: Sequence[_Bar], labs: Sequence[_Bar]) -> Chart:
    """Return the figure of the comparisons and the labs that have the largest shares of failures."""
    worst_comparisons = sorted(comparisons, key=_Bar.rank)[:_MOST_BARS]
    worst_labs = sorted(labs, key=_Bar.rank)[:_MOST_BARS]
    panels = [
        _overview_panel(worst_comparisons, "By comparison", len(comparisons)),
        _overview_panel(worst_labs, "By lab", len(labs)),
    ]
    caption = (
        "Each bar shows the share of current results with each verdict. The number beside it counts those "
        "that disagree. The bars with the largest share of these come first."
    )
    if any(bar.synthetic for bar in worst_comparisons + worst_labs):
        caption += " A star marks synthetic data, which come after measured data."
    if any(lab.anonymous for lab in labs):
        caption += " Anonymous labs come last."
    legend = [(label, swatch(colour)) for label, colour in _BAR_COLOURS.items()]
    return Chart(panels, caption, legend, columns=2)


def index_page(index: Index | None, studies: Mapping[str, str]) -> str:
    """Return the HTML of the index. `index` is None without a run, and `studies` has each study's title."""
    return render("index.html", index=index, run=index.run if index else None, studies=studies, notice=NOTICE)
