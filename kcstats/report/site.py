"""Write the reports folder: the index first, then every page that is not up to date."""

import hashlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import counted, say, tracked
from kcstats.pipeline.jobs import WORKERS
from kcstats.report.comparison_page import comparison_page
from kcstats.report.data import Ask, asking, fetch, published_names, scenario_names
from kcstats.report.index_page import index_page
from kcstats.report.lab_page import fetch_labs, lab_page
from kcstats.report.markup import design_digest, file_name
from kcstats.report.study_page import STUDIES, study_page
from kcstats.stats.criteria import CRITERIA
from kcstats.store.files import replacing, storage_errors
from kcstats.store.sql import literal
from kcstats.store.workspace import Workspace

_FETCHED_TOGETHER = 40
_WORTH_A_POOL = 12  # comparisons; a worker takes seconds to start


@dataclass(frozen=True)
class Page:
    """Its first line notes the hash of everything that it shows."""

    path: Path
    stamp: str

    def is_current(self) -> bool:
        try:
            with self.path.open("rb") as file:
                return self.stamp.encode() in file.readline()
        except OSError:  # writing it will say what is wrong
            return False

    def write(self, draw: Callable[[], str]) -> None:
        text = f"<!doctype html><!-- kcstats {self.stamp} -->\n{draw()}"
        with storage_errors(self.path.parent), replacing(self.path) as draft:
            draft.write_text(text, encoding="utf-8")


def _page(path: Path, *shown: Any) -> Page:
    return Page(path, hashlib.sha256(repr((design_digest(), shown)).encode()).hexdigest())


def write_reports(workspace: str, wanted: Sequence[str] | None) -> str:
    """The wanted comparisons, or with None all of them. Returns a line that says what was done."""
    place = Workspace(workspace)
    with place.open() as connection:
        ask, folder = asking(connection), place.reports
        run = next(iter(ask("FROM runs ORDER BY run_id DESC LIMIT 1").rows(named=True)), None)
        scenario = next(iter(scenario_names(ask)), "")
        chosen = set(published_names(ask, wanted))
        comparisons = _comparison_pages(ask, folder, run)
        stamps = {name: page.stamp for name, page in comparisons.items()}
        comparisons = {
            name: page for name, page in comparisons.items() if name in chosen or page.is_current()
        }
        labs = _lab_pages(ask, folder, stamps, set(comparisons), everyone=wanted is None)
        made = {row["study"]: row for row in ask("FROM studies").iter_rows(named=True)}
        studies = {
            name: _page(folder / "studies" / f"{name}.html", made[name]) for name in STUDIES if name in made
        }
        _tidy(folder, {page.path for pages in (comparisons, labs, studies) for page in pages.values()})
        titles = {name: STUDIES[name][0] for name in studies}
        Page(folder / "index.html", "index").write(
            partial(index_page, ask, run, scenario, set(comparisons), set(labs), titles)
        )

        due = [
            [name for name, page in pages.items() if not page.is_current()]
            for pages in (comparisons, labs, studies)
        ]

        def drawings() -> Iterator[Callable[[], None]]:
            for name in due[2]:
                tables = {table: ask(f"FROM {table}") for table in STUDIES[name][1]} | {
                    "studies": ask(f"FROM studies WHERE study = {literal(name)}")
                }
                yield partial(studies[name].write, partial(study_page, name, tables))
            for names in _in_groups(due[0]):
                for comparison in fetch(ask, names, scenario):
                    yield partial(
                        comparisons[comparison.name].write, partial(comparison_page, comparison, run or {})
                    )
            for names in _in_groups(due[1]):
                for lab in fetch_labs(ask, names, scenario):
                    seen = {*lab.comparisons["comparison"]} & comparisons.keys()
                    yield partial(labs[lab.name].write, partial(lab_page, lab, seen))

        total, parallel = sum(map(len, due)), len(due[0]) >= _WORTH_A_POOL and WORKERS > 1
        if parallel:
            say(f"The index is ready: {folder / 'index.html'}")
        for _ in tracked(
            _in_parallel(drawings()) if parallel else (draw() for draw in drawings()), total, "Drawing pages"
        ):
            pass
    unchanged = len(comparisons) + len(labs) + len(studies) - total
    return f"Reports: {folder / 'index.html'} ({counted(total, 'page')} drawn, {unchanged:,} unchanged)"


def _in_groups(names: list[str]) -> Iterator[list[str]]:
    return (names[start : start + _FETCHED_TOGETHER] for start in range(0, len(names), _FETCHED_TOGETHER))


def _comparison_pages(ask: Ask, folder: Path, run: dict[str, Any] | None) -> dict[str, Page]:
    outcomes = ", ".join(f"outcome_{criterion.suffix}" for criterion in CRITERIA)
    contents = ask(
        f"""
        SELECT comparison, numbers, files FROM (
            SELECT comparison, bit_xor(hash(scenario, lab, d, u_d, {outcomes})) AS numbers
            FROM _store.assessments JOIN _store.results USING (batch, row) GROUP BY ALL
        ) JOIN (
            SELECT comparison, string_agg(path || coalesce(sha256, ''), ' ' ORDER BY path) AS files
            FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources) GROUP BY ALL
        ) USING (comparison) ORDER BY comparison"""
    )
    settings = run and (run["configuration"], run["version"])
    return {
        row[0]: _page(folder / "comparisons" / file_name(row[0]), settings, row)
        for row in contents.iter_rows()
    }


def _lab_pages(
    ask: Ask, folder: Path, stamps: dict[str, str], with_pages: set[str], everyone: bool
) -> dict[str, Page]:
    """A page for each lab that a comparison's page links to, and for each whose page is still current."""
    took_part = ask("SELECT lab, list(DISTINCT comparison ORDER BY comparison) FROM results GROUP BY lab")
    claims = ask(
        """
        SELECT lab, bit_xor(hash(c)), bit_xor(verdicts) FROM cmcs c
        JOIN (SELECT cmc_id, bit_xor(hash(v)) AS verdicts FROM cmc_verdicts v GROUP BY ALL) USING (cmc_id)
        WHERE lab IS NOT NULL GROUP BY ALL ORDER BY lab"""
    )
    claimed: dict[str, list[tuple[Any, ...]]] = {}
    for row in claims.iter_rows():
        claimed.setdefault(row[0].lower(), []).append(row)
    comparisons_of: dict[str, list[str]] = dict(took_part.iter_rows())
    by_key: dict[str, list[str]] = {}  # a page shows every spelling of its lab
    for lab in sorted(comparisons_of):
        by_key.setdefault(lab.lower(), []).extend(comparisons_of[lab])
    pages = {}
    for lab in sorted([*comparisons_of, *(rows[0][0] for key, rows in claimed.items() if key not in by_key)]):
        shown = [(stamps[name], name in with_pages) for name in by_key.get(lab.lower(), [])]
        page = _page(folder / "labs" / file_name(lab), shown, claimed.get(lab.lower()))
        if everyone or any(has_page for _, has_page in shown) or page.is_current():
            pages[lab] = page
    return pages


def _tidy(folder: Path, keep: set[Path]) -> None:
    """An outdated page would show verdicts that no longer hold. Files that are not our pages stay."""
    with storage_errors(folder):
        for name in ("comparisons", "labs", "studies"):
            for path in (folder, folder / name):
                if path.is_file():
                    raise WorkspaceError(f"{path} is a file, where the reports need a folder. Move it away.")
            (folder / name).mkdir(parents=True, exist_ok=True)
            for path in set((folder / name).glob("*.html")) - keep:
                if Page(path, "<!-- kcstats ").is_current():
                    path.unlink()


def _in_parallel(drawings: Iterator[Callable[[], None]]) -> Iterator[None]:
    """The workers are sent data and never open the database, which a run may replace meanwhile."""
    pool = ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"), _end_with_parent)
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


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
