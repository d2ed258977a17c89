"""Write the reports folder: the index first, then every page that is not up to date."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from kcstats.base.progress import counted, say, tracked
from kcstats.base.shutdown import follow_parent
from kcstats.config.studies import STUDIES
from kcstats.pipeline.jobs import WORKERS
from kcstats.report import pages
from kcstats.report.comparison import bilateral
from kcstats.report.comparison.data import fetch, fetch_pairs
from kcstats.report.comparison.page import comparison_page
from kcstats.report.counts import Participant, fetch_counts
from kcstats.report.database import Ask, LastRun, asking, last_run, published_names, scenario_names
from kcstats.report.family.data import fetch_families
from kcstats.report.family.page import family_page
from kcstats.report.index_page import Index, index_page
from kcstats.report.lab_page import claims_by_participant, fetch_labs, lab_page
from kcstats.report.listings import even_parts
from kcstats.report.markup import Addresses
from kcstats.report.pages import PageFile
from kcstats.store.sql import literal
from kcstats.store.workspace import Workspace

Key = TypeVar("Key")
Drawing = Callable[[], None]  # it holds its data, so that a worker can run it

_FETCHED_TOGETHER = 40
_WORTH_A_POOL = 100  # comparisons; a worker takes seconds to start


def _due(wanted: Mapping[Key, PageFile]) -> list[Key]:
    return [key for key, page in wanted.items() if not page.is_current()]


class _Site:
    """The pages that the folder is to hold: those asked for, those they link to, and those still current."""

    def __init__(self, ask: Ask, folder: Path, wanted: Sequence[str] | None) -> None:
        self.ask, self.folder = ask, folder
        self.run = last_run(ask)
        self.scenario = next(iter(scenario_names(ask)), "")
        self.counts = fetch_counts(ask, self.scenario)
        self.claims = claims_by_participant(ask, self.scenario)

        chosen = set(published_names(ask, wanted))
        every = pages.comparison_pages(ask, folder, self.run)
        self.comparisons = {name: page for name, page in every.items() if name in chosen or page.is_current()}
        summaries = pages.Summaries(folder, every, set(self.comparisons), everything=wanted is None)
        self.families = summaries.families(
            ask(f"FROM family_members WHERE scenario = {literal(self.scenario)}")
        )
        self.labs = summaries.labs(ask, self.counts, self.claims)
        self.studies = {
            row["study"]: pages.stamped(folder / "studies" / f"{row['study']}.html", row)
            for row in ask("FROM studies ORDER BY study").iter_rows(named=True)
        }
        self.links = Addresses(frozenset(self.comparisons), frozenset(self.families))

    def pages(self) -> list[PageFile]:
        return [
            *self.comparisons.values(),
            *self.families.values(),
            *self.labs.values(),
            *self.studies.values(),
        ]

    def write_index(self) -> None:
        spelling = {who.key: who for who in self.labs}
        claimants = {cmc_id: spelling.get(who.key, who) for who, ids in self.claims.items() for cmc_id in ids}
        links = replace(self.links, root="")
        index = Index(self.ask, self.scenario, self.counts, claimants, links, set(self.labs))
        titles = {name: STUDIES[name].title for name in self.studies}
        PageFile(self.folder / "index.html", "index").write(partial(index_page, index, self.run, titles))

    def drawings(self) -> Iterator[Drawing]:
        """One for each page that is due."""
        yield from self._study_drawings()
        if self.run:
            yield from self._comparison_drawings(self.run)
            yield from self._family_drawings(self.run)
            yield from self._lab_drawings(self.run)

    def _study_drawings(self) -> Iterator[Drawing]:
        for name in _due(self.studies):
            from kcstats.report.study_page import study_page  # no other page needs matplotlib

            tables = {table: self.ask(f"FROM {table}") for table in STUDIES[name].tables}
            tables["studies"] = self.ask(f"FROM studies WHERE study = {literal(name)}")
            yield partial(self.studies[name].write, partial(study_page, name, tables))

    def _comparison_drawings(self, run: LastRun) -> Iterator[Drawing]:
        for names in even_parts(_due(self.comparisons), _FETCHED_TOGETHER):
            comparisons = list(fetch(self.ask, names, self.scenario))
            pairs = fetch_pairs(
                self.ask, self.scenario, {each.name: bilateral.places_shown(each) for each in comparisons}
            )
            for comparison in comparisons:
                draw = partial(comparison_page, comparison, pairs[comparison.name], run, self.links)
                yield partial(self.comparisons[comparison.name].write, draw)

    def _family_drawings(self, run: LastRun) -> Iterator[Drawing]:
        for names in even_parts(_due(self.families), _FETCHED_TOGETHER):
            for family in fetch_families(self.ask, names, self.scenario):
                yield partial(self.families[family.name].write, partial(family_page, family, run, self.links))

    def _lab_drawings(self, run: LastRun) -> Iterator[Drawing]:
        cmc_ids: dict[Participant, list[str]] = {}
        for who, own in self.claims.items():
            cmc_ids.setdefault(who.key, []).extend(own)
        for participants in even_parts(_due(self.labs), _FETCHED_TOGETHER):
            for lab in fetch_labs(self.ask, participants, self.scenario, self.counts, cmc_ids):
                yield partial(self.labs[lab.who].write, partial(lab_page, lab, run, self.links))


def write_reports(workspace: str, wanted: Sequence[str] | None) -> str:
    """The wanted comparisons, or with None all of them. Returns a line that says what was done."""
    place = Workspace(workspace)
    index = place.reports / "index.html"
    with place.open() as connection:
        site = _Site(asking(connection), place.reports, wanted)
        pages.tidy(place.reports, {page.path for page in site.pages()})
        site.write_index()
        n_due = sum(not page.is_current() for page in site.pages())
        if len(_due(site.comparisons)) >= _WORTH_A_POOL and WORKERS > 1:
            say(f"The index is ready: {index}")
            done = _in_parallel(site.drawings())
        else:
            done = (draw() for draw in site.drawings())
        for _ in tracked(done, n_due, "Drawing pages"):
            pass
    return f"Reports: {index} ({counted(n_due, 'page')} drawn, {len(site.pages()) - n_due:,} unchanged)"


def _in_parallel(drawings: Iterator[Drawing]) -> Iterator[None]:
    """The workers are sent data and never open the database, which a run may replace meanwhile."""
    pool = ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"), follow_parent)
    waiting: deque[Future[None]] = deque()
    try:
        for draw in drawings:
            waiting.append(pool.submit(draw))
            if len(waiting) > _FETCHED_TOGETHER:
                yield waiting.popleft().result()
        for future in waiting:
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
