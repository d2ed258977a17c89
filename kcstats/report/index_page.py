"""The index of the archive."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import polars as pl

from kcstats.base.progress import counted
from kcstats.report import counts
from kcstats.report.claims.tables import standing
from kcstats.report.counts import Participant
from kcstats.report.database import Ask, LastRun, Record
from kcstats.report.index_chart import overview_chart
from kcstats.report.listings import (
    VERDICT_HEADINGS,
    Cells,
    Listing,
    Marked,
    count_cell,
    fixed,
    listing,
    percent,
    remark,
    verdict_cell,
)
from kcstats.report.markup import Addresses, render
from kcstats.report.wording import CONTENT_TEST, place_label
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.stats.outcomes import VERDICTS
from kcstats.store.queries import named_queries
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key

col = pl.col
_MOST_ROWS = 500
_OF_LAST_RUN = "run_id = (SELECT max(run_id) FROM runs)"
# A verdict that turned into a failure comes first, and one that merely came or went last.
_GRAVEST_FIRST = "old_verdict IS NULL OR new_verdict IS NULL, new_verdict IS DISTINCT FROM 'fail'"


@dataclass(frozen=True)
class _FirstRows:
    rows: list[Record]
    omitted: int


def _change(row: Record) -> list[str | Marked]:
    verdicts = (verdict_cell(row[name]) if row[name] else "absent" for name in ("old_verdict", "new_verdict"))
    return [row["scenario"], row["criterion"], *verdicts]


@dataclass(frozen=True)
class Index:
    """Only what has a page is linked."""

    ask: Ask
    scenario: str
    counts: pl.DataFrame  # from `fetch_counts`
    claimants: Mapping[str, Participant]  # by cmc_id
    links: Addresses
    lab_pages: Set[Participant]

    def _first_rows(self, query: str) -> _FirstRows:
        total = self.ask(f"SELECT count(*) FROM ({query})").item()
        return _FirstRows(self.ask(f"FROM ({query}) LIMIT {_MOST_ROWS}").rows(named=True), total - _MOST_ROWS)

    def _comparison(self, name: str) -> Marked:
        return Marked(name, link=self.links.comparison(name))

    def _lab(self, who: Participant | None) -> Marked:
        if who is None:
            return Marked("")
        return Marked(who.label, link=self.links.lab(who.lab, who.within) if who in self.lab_pages else "")

    def by_comparison(self) -> list[Record]:
        about = self.ask(
            "SELECT comparison, title, synthetic, n_labs AS labs, n_points AS points FROM comparisons"
        )
        rows = self.counts.group_by("comparison").agg(counts.COUNTS.sum()).join(about, on="comparison")
        return [
            row | {"label": row["comparison"], "link": self.links.comparison(row["comparison"])}
            for row in sorted(
                rows.rows(named=True), key=lambda row: (row["synthetic"], natural_key(row["comparison"]))
            )
        ]

    def by_lab(self) -> list[Record]:
        rows = self.counts.group_by("lab_key", "within").agg(
            counts.COUNTS.sum(),
            col("lab").min(),
            col("synthetic").all(),
            comparisons=col("comparison").n_unique(),
        )
        found = []
        for row in rows.iter_rows(named=True):
            cell = self._lab(Participant(row["lab"], row["within"]))
            found.append(row | {"label": cell.text, "link": cell.link})
        return sorted(found, key=lambda row: (natural_key(row["within"]), natural_key(row["lab"])))

    def labs_without_results(self) -> list[Marked]:
        measuring = {Participant(*row) for row in self.counts.select("lab_key", "within").iter_rows()}
        return [self._lab(who) for who in sorted(self.lab_pages) if who.key not in measuring]

    def by_criterion(self) -> Listing:
        total = self.counts.select(counts.COUNTS.sum()).row(0, named=True)
        rows: Iterator[Cells] = (
            [
                criterion.name,
                *(
                    count_cell(total[counts.count_column(verdict, criterion)], verdict)
                    for verdict in VERDICTS
                ),
                remark(criterion.question),
            ]
            for criterion in CRITERIA
        )
        return listing(["Criterion", *VERDICT_HEADINGS, "It asks"], rows)

    def families(self) -> Listing:
        members = self.ask(
            f"""
            SELECT family, list(comparison ORDER BY generation, comparison) AS members,
                count(*) FILTER (parent IS NOT NULL AND coalesce(n_linked, 0) < n_points) AS unlinked
            FROM family_members JOIN comparisons USING (comparison)
            WHERE scenario = {literal(self.scenario)} GROUP BY family"""
        )
        failing = dict(self.counts.group_by("comparison").agg(col(counts.N_FAILING).sum()).iter_rows())
        rows = (
            [
                Marked(row["family"], link=self.links.family(row["family"])),
                remark(", ".join(row["members"])),
                count_cell(sum(failing[name] for name in row["members"]), "fail"),
                count_cell(row["unlinked"], "inconclusive"),
            ]
            for row in sorted(members.iter_rows(named=True), key=lambda row: natural_key(row["family"]))
        )
        return listing(["Family", "Comparisons", "Results that disagree", "Links with gaps"], rows, labels=2)

    def errors(self) -> Listing:
        found = self._first_rows("FROM problems WHERE severity = 'error' ORDER BY ALL")
        names = ("comparison", "path", "source_row", "column_name")
        rows: Iterator[Cells] = (
            [*(str(row[name] or "") for name in names), remark(row["message"])] for row in found.rows
        )
        return listing(["Comparison", "File", "Row", "Column", "Problem"], rows, 5, found.omitted)

    def changes(self) -> Listing:
        found = self._first_rows(
            f"""
            SELECT c.*, anonymous FROM verdict_changes c LEFT JOIN comparisons USING (comparison)
            WHERE {_OF_LAST_RUN}
            ORDER BY {_GRAVEST_FIRST}, comparison, artefact, condition, point, lab, scenario, criterion"""
        )
        rows = (
            [
                self._comparison(row["comparison"]),
                place_label(row),
                self._lab(Participant(row["lab"], row["comparison"] if row["anonymous"] else "")),
                *_change(row),
            ]
            for row in found.rows
        )
        return listing(
            ["Comparison", "Point", "Lab", "Scenario", "Criterion", "Was", "Is"], rows, 7, found.omitted
        )

    def claim_changes(self) -> Listing:
        found = self._first_rows(
            f"FROM cmc_verdict_changes WHERE {_OF_LAST_RUN} "
            f"ORDER BY {_GRAVEST_FIRST}, cmc_id, scenario, criterion"
        )
        rows = (
            [row["cmc_id"], self._lab(self.claimants.get(row["cmc_id"])), *_change(row)] for row in found.rows
        )
        return listing(["CMC", "Lab", "Scenario", "Criterion", "Was", "Is"], rows, 6, found.omitted)

    def claims_at_risk(self) -> Listing:
        found = self._first_rows(named_queries()["claims-at-risk"])
        rows = (
            [
                row["cmc_id"],
                self._lab(self.claimants.get(row["cmc_id"])),
                verdict_cell(row["under_a"]),
                verdict_cell(row["under_d"]),
                fixed(row["claim_factor"]),
                percent(row["consumer_risk"]),
                remark(row["reason"]),
            ]
            for row in found.rows
        )
        return listing(
            ["CMC", "Lab", EN_TEST.name, CONTENT_TEST.name, "Factor", "Risk", "Why"], rows, 4, found.omitted
        )

    @property
    def _headline(self) -> str:
        return f"scenario = {literal(self.scenario)} AND criterion = {literal(EN_TEST.name)}"

    def claim_verdicts(self) -> list[str]:
        return self.ask(f"SELECT verdict FROM cmc_verdicts WHERE {self._headline}").to_series().to_list()

    def conclusion(self, run: LastRun, claim_verdicts: Sequence[str]) -> str:
        sentences = [counts.conclusion(self.counts) if self.counts.height else "No comparison is published."]
        if claim_verdicts:
            sentences.append(standing(claim_verdicts))
        turned = f"{_OF_LAST_RUN} AND {self._headline} AND new_verdict = 'fail' AND old_verdict IS NOT NULL"
        if n_turned := self.ask(f"SELECT count(*) FROM cmc_verdict_changes WHERE {turned}").item():
            sentences.append(f"{counted(n_turned, 'claim')} began to fail in this run.")
        if n_refused := run.facts["n_refused"]:
            sentences.append(f"{counted(n_refused, 'more comparison was', 'more comparisons were')} refused.")
        return " ".join(sentences)


def _about_comparison(row: Record) -> Cells:
    title = " ".join(filter(None, ("[synthetic]" * row["synthetic"], row["title"])))
    return [Marked(row["label"], link=row["link"]), remark(title), f"{row['labs']:,}", f"{row['points']:,}"]


def _about_lab(row: Record) -> Cells:
    return [Marked(row["label"], link=row["link"]), f"{row['comparisons']:,}"]


def _of_run(index: Index, run: LastRun) -> dict[str, Any]:
    comparisons, labs, claims = index.by_comparison(), index.by_lab(), index.claim_verdicts()
    return {
        "run": run.facts,
        "scenario": index.scenario,
        "thresholds": run.thresholds(index.scenario),
        "synthetic": sum(row["synthetic"] for row in comparisons),
        "conclusion": index.conclusion(run, claims),
        "troubled": "fail" in claims or any(row[counts.N_FAILING] for row in comparisons),
        "overview": overview_chart(comparisons, labs) if comparisons else None,
        "comparisons": counts.main_counts(
            ["Comparison", "Title", "Labs", "Points"], comparisons, _about_comparison, 2
        ),
        "under_criteria": counts.counts_by_criterion(comparisons, index.links),
        "labs": counts.main_counts(["Lab", "Comparisons"], labs, _about_lab),
        "other_labs": index.labs_without_results(),
        "has_pages": bool(index.lab_pages),
        "by_criterion": index.by_criterion(),
        "families": index.families(),
        "errors": index.errors(),
        "changes": index.changes(),
        "claim_changes": index.claim_changes(),
        "at_risk": index.claims_at_risk(),
    }


def index_page(index: Index, run: LastRun | None, studies: Mapping[str, str]) -> str:
    """`studies` gives the title of each study that has a page."""
    return render("index.html", studies=studies, **(_of_run(index, run) if run else {"run": None}))
