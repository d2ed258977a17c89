"""Write the folder of pages: first the index, then every page that is not up to date.

The first line of a page holds a stamp, which is the hash of everything that the page shows. So we can tell
whether a page is up to date without drawing it.

To add a kind of page, give `_Site` a method that lists its files and one that yields its drawings.
"""

import hashlib
import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import counted, say, tracked
from kcstats.base.shutdown import follow_parent
from kcstats.config.studies import STUDIES
from kcstats.pipeline.jobs import WORKERS
from kcstats.report.changes import History
from kcstats.report.comparison.data import fetch_comparisons, fetch_pairs
from kcstats.report.comparison.page import comparison_page, points_with_arrays
from kcstats.report.counts import Participant, fetch_participations
from kcstats.report.database import Ask, Run, asking, grouped, last_run, published_names, scenario_names
from kcstats.report.family import family_page, fetch_families
from kcstats.report.index_page import Index, index_page
from kcstats.report.lab_page import fetch_claimants, fetch_labs, lab_page
from kcstats.report.listings import even_parts
from kcstats.report.markup import PageLinks, design_digest, file_name
from kcstats.report.review import review_page
from kcstats.stats.criteria import BUILT_IN_CRITERIA
from kcstats.stats.extensions import with_extensions
from kcstats.store.files import replacing, storage_errors
from kcstats.store.page_status import PageStatus
from kcstats.store.sql import literal
from kcstats.store.state import State
from kcstats.store.workspace import Workspace
from kcstats.tables.declare import key_of
from kcstats.tables.outcomes import ASSESSED_RESULTS

Key = TypeVar("Key")
Drawing = Callable[[], None]  # draws one page; it carries its data, so that another process can run it

_FOLDERS = ("comparisons", "families", "labs", "studies")
_STAMP_START = "<!-- kcstats "
_FETCHED_TOGETHER = 40  # pages whose data come from one set of queries
_WORTH_A_POOL = 100  # comparisons; with fewer, it takes longer to start worker processes than they save

# One row for each published comparison. The row changes whenever the comparison's page would change.
_COMPARISON_HASHES = f"""
    SELECT comparison, numbers, notes, files, family, warnings FROM (
        SELECT comparison, bit_xor(hash(scenario, {key_of("r")}, d, u_d,
            {", ".join(criterion.outcome_column for criterion in BUILT_IN_CRITERIA)})) AS numbers
        FROM {ASSESSED_RESULTS} GROUP BY ALL
    ) JOIN (
        SELECT comparison, bit_xor(hash(v)) AS notes FROM reference_values v GROUP BY ALL
    ) USING (comparison) JOIN (
        SELECT comparison, string_agg(path || coalesce(sha256, ''), ' ' ORDER BY path) AS files
        FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources) GROUP BY ALL
    ) USING (comparison) LEFT JOIN (
        SELECT comparison, bit_xor(hash(m)) AS family FROM family_members m GROUP BY ALL
    ) USING (comparison) LEFT JOIN (
        SELECT comparison, bit_xor(hash(p)) AS warnings FROM problems p GROUP BY ALL
    ) USING (comparison) ORDER BY comparison"""
_CLAIM_HASHES = """
    SELECT cmc_id, hash(c, verdicts, reviews) FROM cmcs c
    JOIN (SELECT cmc_id, bit_xor(hash(v)) AS verdicts FROM cmc_verdicts v GROUP BY ALL) USING (cmc_id)
    LEFT JOIN (SELECT cmc_id, bit_xor(hash(r)) AS reviews FROM cmc_review r GROUP BY ALL) USING (cmc_id)"""


@dataclass(frozen=True)
class PageFile:
    """The file of a page, and the stamp that it has when it is up to date."""

    path: Path
    stamp: str

    def is_current(self) -> bool:
        """Return whether the file exists and has this stamp."""
        try:
            with self.path.open("rb") as file:
                return self.stamp.encode() in file.readline()
        except OSError:  # the attempt to write the page will report what is wrong
            return False

    def write(self, draw: Callable[[], str]) -> None:
        """Draw the page, and put it in place of the old file."""
        text = f"<!doctype html>{_STAMP_START}{self.stamp} -->\n{draw()}"
        with storage_errors(self.path.parent), replacing(self.path) as draft:
            draft.write_text(text, encoding="utf-8")


def _page_file(path: Path, *shown: object) -> PageFile:
    """Return the page at this path, with a stamp made from the things that it shows."""
    return PageFile(path, hashlib.sha256(repr((design_digest(), shown)).encode()).hexdigest())


def _outdated(pages: Mapping[Key, PageFile]) -> list[Key]:
    return [key for key, page in pages.items() if not page.is_current()]


class _Site:
    """The pages that the folder must hold.

    These are the pages that were asked for, the pages that they link to, and all that are still up to date.
    `write_reports` says what `wanted` means.
    """

    def __init__(self, ask: Ask, folder: Path, wanted: Sequence[str] | None) -> None:
        self.ask = ask
        self.folder = folder
        partial_index = PageFile(folder / "index.html", "index of some pages")
        had_all = partial_index.path.exists() and not partial_index.is_current()
        self.wants_all = wanted is None or (had_all and not wanted)
        # The stamp of the index records whether the folder was ever asked for all pages.
        self.index = replace(partial_index, stamp="index") if self.wants_all or had_all else partial_index
        self.run = last_run(ask)
        self.scenario = next(iter(scenario_names(ask)), "")
        self.participations = fetch_participations(ask, self.scenario)
        self.by_lab = grouped(self.participations, lambda each: each.participant.key)
        self.claimants = fetch_claimants(ask, self.scenario)
        self.claims_by_lab = grouped(self.claimants, lambda each: each.participant.key)
        self.history = History(ask, {each.cmc_id: each.participant for each in self.claimants})

        self.all_comparisons = self._comparison_files()
        chosen = set(published_names(ask, None if self.wants_all else wanted))
        if not wanted:
            chosen.update(name for name, page in self.all_comparisons.items() if page.path.exists())
        self.comparisons = {
            name: page for name, page in self.all_comparisons.items() if name in chosen or page.is_current()
        }
        self.families = dict(self._family_files())
        self.studies = self._study_files()
        anonymous = frozenset(each.comparison for each in self.participations if each.anonymous)
        self.links = PageLinks(frozenset(self.comparisons), frozenset(self.families), anonymous=anonymous)
        self.labs = dict(self._lab_files())

    def _comparison_files(self) -> dict[str, PageFile]:
        settings = (self.run.configuration, self.run.version) if self.run else None
        return {
            name: _page_file(self.folder / "comparisons" / file_name(name), settings, name, hashes)
            for name, *hashes in self.ask(_COMPARISON_HASHES).iter_rows()
        }

    def _summary_file(self, path: Path, comparisons: Sequence[str], *more: object) -> PageFile | None:
        """Return a page that sums up several comparisons, or None if the folder need not hold it."""
        shown = [(self.all_comparisons[name].stamp, name in self.comparisons) for name in sorted(comparisons)]
        page = _page_file(path, shown, *more)
        is_linked_to = any(name in self.comparisons for name in comparisons)
        return page if self.wants_all or is_linked_to or page.is_current() else None

    def _family_files(self) -> Iterator[tuple[str, PageFile]]:
        query = f"""
            SELECT family, list(comparison) FROM family_members WHERE scenario = {literal(self.scenario)}
            GROUP BY family ORDER BY family"""
        for family, members in self.ask(query).iter_rows():
            if page := self._summary_file(self.folder / "families" / file_name(family), members):
                yield family, page

    def _lab_files(self) -> Iterator[tuple[Participant, PageFile]]:
        """Yield a page for each spelling of a lab in the results, and for each lab that has only claims."""
        claim_hashes = dict(self.ask(_CLAIM_HASHES).iter_rows())
        spellings = {each.participant for each in self.participations}
        for key, claims in self.claims_by_lab.items():
            if key not in self.by_lab:
                spellings.add(claims[0].participant)
        for lab in sorted(spellings):
            path = self.folder / "labs" / file_name(lab.lab, lab.within)
            comparisons = [each.comparison for each in self.by_lab.get(lab.key, [])]
            hashes = [claim_hashes[claim.cmc_id] for claim in self.claims_by_lab.get(lab.key, [])]
            if page := self._summary_file(path, comparisons, hashes, self.history.stamp_of(lab, self.links)):
                yield lab, page

    def _study_files(self) -> dict[str, PageFile]:
        studies = self.ask("SELECT study, hash(s) FROM studies s ORDER BY study")
        return {
            name: _page_file(self.folder / "studies" / f"{name}.html", digest)
            for name, digest in studies.iter_rows()
        }

    def pages(self) -> list[PageFile]:
        """Return all the pages except the index."""
        return [
            *self.comparisons.values(),
            *self.families.values(),
            *self.labs.values(),
            *self.studies.values(),
        ]

    def write_index(self) -> None:
        """Write the index and the review. They have no stamp of their content, so they are always drawn."""
        index = None
        if self.run:
            links = replace(self.links, root="")
            index = Index(
                self.ask, self.run, self.participations, self.claimants, self.history, links, set(self.labs)
            )
        titles = {name: STUDIES[name].title for name in self.studies}
        self.index.write(partial(index_page, index, titles))

        review = PageFile(self.folder / "review.html", "review of the claims")
        if index and self.run and self.run.n_cmcs:
            review.write(partial(review_page, self.ask, self.run, index.lab_of_claim))
        elif review.is_current():
            with storage_errors(self.folder):
                review.path.unlink()

    def drawings(self) -> Iterator[Drawing]:
        """Yield a drawing for each page that is not up to date."""
        yield from self._study_drawings()
        if self.run:
            yield from self._comparison_drawings(self.run)
            yield from self._family_drawings(self.run)
            yield from self._lab_drawings(self.run)

    def _study_drawings(self) -> Iterator[Drawing]:
        for name in _outdated(self.studies):
            from kcstats.report.study_pages import study_page  # no other page needs the slow matplotlib

            tables = {table: self.ask(f"FROM {table}") for table in STUDIES[name].tables}
            tables["studies"] = self.ask(f"FROM studies WHERE study = {literal(name)}")
            yield partial(self.studies[name].write, partial(study_page, name, tables))

    def _comparison_drawings(self, run: Run) -> Iterator[Drawing]:
        for names in even_parts(_outdated(self.comparisons), _FETCHED_TOGETHER):
            comparisons = list(fetch_comparisons(self.ask, names, self.scenario))
            points = {comparison.name: points_with_arrays(comparison) for comparison in comparisons}
            pairs = fetch_pairs(self.ask, self.scenario, points)
            for comparison in comparisons:
                draw = partial(comparison_page, comparison, pairs[comparison.name], run, self.links)
                yield partial(self.comparisons[comparison.name].write, draw)

    def _family_drawings(self, run: Run) -> Iterator[Drawing]:
        for names in even_parts(_outdated(self.families), _FETCHED_TOGETHER):
            for family in fetch_families(self.ask, names, self.scenario):
                yield partial(self.families[family.name].write, partial(family_page, family, run, self.links))

    def _lab_drawings(self, run: Run) -> Iterator[Drawing]:
        for participants in even_parts(_outdated(self.labs), _FETCHED_TOGETHER):
            for lab in fetch_labs(self.ask, participants, self.scenario, self.by_lab, self.claims_by_lab):
                change = self.history.last_change_of(lab.participant, self.links)
                draw = partial(lab_page, lab, change, run, self.links)
                yield partial(self.labs[lab.participant].write, draw)


def write_reports(workspace: str, wanted: Sequence[str] | None) -> str:
    """Draw the pages that are not up to date, and return a line that says what was done.

    `wanted` names the comparisons, or is None for all. If it is empty, the folder keeps the pages that it
    has. A folder that was once asked for all pages then also gets those of new comparisons.
    """
    place = Workspace(workspace)
    index = place.reports / "index.html"
    status = PageStatus(place)
    # Without the lock, a run could publish meanwhile, and the pages would wrongly be marked as up to date.
    with place.turn_to_read(), place.open() as connection:
        site = _Site(asking(connection), place.reports, wanted)
        _remove_other_pages(place.reports, keep={page.path for page in site.pages()})
        with storage_errors(place.reports):
            status.mark_out_of_date()
        site.write_index()
        n_outdated = len([page for page in site.pages() if not page.is_current()])
        if len(_outdated(site.comparisons)) >= _WORTH_A_POOL and WORKERS > 1:
            say(f"The index is ready: {index}")
            done = _draw_in_parallel(site.drawings())
        else:
            done = (draw() for draw in site.drawings())
        for _ in tracked(done, n_outdated, "Drawing pages"):
            pass
        with storage_errors(place.reports):
            status.mark_up_to_date(place.stored_state() or State())
    n_unchanged = len(site.pages()) - n_outdated
    return f"Reports: {index} ({counted(n_outdated, 'page')} drawn, {n_unchanged:,} unchanged)"


def _remove_other_pages(folder: Path, keep: Set[Path]) -> None:
    """Make the folders, and remove our other pages from them, since their verdicts may be out of date."""
    with storage_errors(folder):
        for name in _FOLDERS:
            for path in (folder, folder / name):
                if path.is_file():
                    raise WorkspaceError(f"{path} is a file, where the reports need a folder. Move it away.")
            (folder / name).mkdir(parents=True, exist_ok=True)
            for path in set((folder / name).glob("*.html")) - keep:
                is_ours = PageFile(path, _STAMP_START).is_current()
                if is_ours:
                    path.unlink()


def _draw_in_parallel(drawings: Iterator[Drawing]) -> Iterator[None]:
    """Run the drawings in worker processes, and yield once for each that is done.

    The workers are sent their data. They never open the database.
    """
    pool = ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"), follow_parent)
    waiting: deque[Future[None]] = deque()
    try:
        for draw in drawings:
            waiting.append(pool.submit(with_extensions(draw)))
            if len(waiting) > _FETCHED_TOGETHER:
                yield waiting.popleft().result()
        for future in waiting:
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
