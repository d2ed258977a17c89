"""Which pages the archive has, and whether each is up to date.

A page's first line holds a stamp: the hash of everything that it shows. So a page is drawn again only if that
has changed, and an outdated one can be told from a current one without drawing it.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from kcstats.base.errors import WorkspaceError
from kcstats.report.counts import Participant
from kcstats.report.database import Ask, LastRun
from kcstats.report.markup import design_digest, file_name
from kcstats.stats.criteria import CRITERIA
from kcstats.store.files import replacing, storage_errors
from kcstats.tables.declare import key_of
from kcstats.tables.outcomes import ASSESSED_RESULTS

_FOLDERS = ("comparisons", "families", "labs", "studies")


@dataclass(frozen=True)
class PageFile:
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


def stamped(path: Path, *shown: Any) -> PageFile:
    """The page at this path that shows these things."""
    return PageFile(path, hashlib.sha256(repr((design_digest(), shown)).encode()).hexdigest())


def comparison_pages(ask: Ask, folder: Path, run: LastRun | None) -> dict[str, PageFile]:
    """One for every published comparison."""
    outcomes = ", ".join(criterion.outcome_column for criterion in CRITERIA)
    contents = ask(
        f"""
        SELECT comparison, numbers, notes, files, family, warnings FROM (
            SELECT comparison, bit_xor(hash(scenario, {key_of("r")}, d, u_d, {outcomes})) AS numbers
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
    )
    settings = run and (run.facts["configuration"], run.facts["version"])
    return {
        row[0]: stamped(folder / "comparisons" / file_name(row[0]), settings, row)
        for row in contents.iter_rows()
    }


@dataclass(frozen=True)
class Summaries:
    """Pages that show several comparisons. One exists if it is current, or a comparison links to it."""

    folder: Path
    comparisons: Mapping[str, PageFile]  # all
    with_pages: Set[str]
    everything: bool  # whether all pages are wanted

    def _page(self, path: Path, comparisons: Sequence[str], *more: Any) -> PageFile | None:
        shown = [(self.comparisons[name].stamp, name in self.with_pages) for name in sorted(comparisons)]
        page = stamped(path, shown, *more)
        return page if self.everything or self.with_pages & set(comparisons) or page.is_current() else None

    def families(self, members: pl.DataFrame) -> dict[str, PageFile]:
        """`members` has the shown scenario's rows of family_members."""
        pages = {
            family: self._page(self.folder / "families" / file_name(family), names)
            for family, names in members.group_by("family").agg("comparison").sort("family").iter_rows()
        }
        return {family: page for family, page in pages.items() if page}

    def labs(
        self, ask: Ask, counts: pl.DataFrame, claims: Mapping[Participant, Sequence[str]]
    ) -> dict[Participant, PageFile]:
        """A page for each spelling in the results, and one for each lab that only has claims."""
        claim_hashes = dict(
            ask(
                """
                SELECT cmc_id, hash(c, verdicts) FROM cmcs c
                JOIN (SELECT cmc_id, bit_xor(hash(v)) AS verdicts FROM cmc_verdicts v GROUP BY ALL)
                USING (cmc_id)"""
            ).iter_rows()
        )
        spellings: set[Participant] = set()
        took_part: dict[Participant, list[str]] = {}
        for lab, within, comparison in counts.select("lab", "within", "comparison").iter_rows():
            spellings.add(who := Participant(lab, within))
            took_part.setdefault(who.key, []).append(comparison)
        claimed: dict[Participant, list[int]] = {}
        for who, cmc_ids in claims.items():
            if who.key not in took_part and who.key not in claimed:
                spellings.add(who)
            claimed.setdefault(who.key, []).extend(claim_hashes[cmc_id] for cmc_id in cmc_ids)
        pages = {
            who: self._page(
                self.folder / "labs" / file_name(who.lab, who.within),
                took_part.get(who.key, []),
                claimed.get(who.key),
            )
            for who in sorted(spellings)
        }
        return {who: page for who, page in pages.items() if page}


def tidy(folder: Path, keep: Set[Path]) -> None:
    """An outdated page would show verdicts that no longer hold. Files that are not our pages stay."""
    with storage_errors(folder):
        for name in _FOLDERS:
            for path in (folder, folder / name):
                if path.is_file():
                    raise WorkspaceError(f"{path} is a file, where the reports need a folder. Move it away.")
            (folder / name).mkdir(parents=True, exist_ok=True)
            for path in set((folder / name).glob("*.html")) - keep:
                if PageFile(path, "<!-- kcstats ").is_current():
                    path.unlink()
