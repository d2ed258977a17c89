"""What the last run read, and the check that no folder has lost all its input since then.

A network share that is not mounted looks like an empty folder. A run on it would remove its comparisons.
"""

import os
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import PurePath

from kcstats.base.errors import InputError
from kcstats.ingest.discover import InputTree, classify
from kcstats.pipeline.batching import Ties
from kcstats.store import sql
from kcstats.store.lake import DamagedPartError, Lake
from kcstats.store.state import State, if_readable
from kcstats.store.workspace import Workspace
from kcstats.tables.inputs import SOURCES


@dataclass(frozen=True)
class LastInput:
    """The input of the last run, as far as it is still known."""

    hashes: dict[str, str | None] | None = None  # by path
    ties: Ties = field(default_factory=dict)
    root: str | None = None  # where those paths began
    links: list[str] = field(default_factory=list)  # a mount point shows as one only while it is mounted


def last_input(workspace: Workspace, state: State) -> LastInput:
    """Return what the last run read. It comes from the lake, or from the database if the lake is damaged."""
    if not state.runs:
        return LastInput({})
    lake = workspace.lake
    record = lake.facts(state.runs[-1].record) if lake.has(state.runs[-1].record) else {}
    root, links = record.get("root"), record.get("links", [])
    try:
        read = [lake.facts(key) for key in dict.fromkeys(ingested for ingested, _ in record["batches"])]
    except (KeyError, DamagedPartError):
        hashes = None
        with if_readable(workspace.database), sql.connect(workspace.database, read_only=True) as connection:
            hashes = dict(connection.execute("SELECT path, sha256 FROM _store.sources").fetchall())
        return LastInput(hashes, {}, root, links)
    known_hashes, ties = {}, {}
    for facts in read:
        known_hashes.update(facts["hashes"])
        ties.update(facts.get("ties", {}))
    return LastInput(known_hashes, ties, root, links)


def require_input_still_there(listing: InputTree, last: LastInput) -> None:
    """Refuse to go on if a named path, a link or a mount point has lost all its input since the last run."""
    still_named = [link for link in last.links if any(map(PurePath(link).is_relative_to, listing.named))]
    places = dict.fromkeys([*listing.named, *listing.links, *filter(os.path.lexists, still_named)])
    empty = [place for place in places if not _holds_input(place, listing.files)]
    if not empty:
        return
    # From both roots, since the archive may have moved, or other paths may have been named with it.
    before = []
    for root in {listing.root, last.root or listing.root}:
        for path, sha256 in (last.hashes or {}).items():
            if sha256:
                before.append(os.path.join(root, *path.split("/")))  # noqa: PTH118
    before.sort()
    emptied = [place for place in empty if place in before or _has_table_under(place, before)]
    if emptied:
        others = f" The same holds for {len(emptied) - 1:,} more." if len(emptied) > 1 else ""
        raise InputError(
            f"{emptied[0]} held input in the last run, and holds none now.{others} Nothing was published. "
            "If it is a share, mount it. If its comparisons are meant to go, run again with --allow-empty."
        )


def require_tables_still_there(listing: InputTree, last: LastInput, lake: Lake, read: list[str]) -> None:
    """Make that check again, without the files that turned out to be no input.

    An empty mount point may hold a README.txt. `read` lists the parts that reading made.
    """
    if (last.hashes or {}).keys() <= set(map(listing.path_of, listing.files)):
        return
    skipped = set(lake.read(read, SOURCES)[SOURCES.name].filter(status="skipped")["path"])
    files = [location for location in listing.files if listing.path_of(location) not in skipped]
    hashes = {path: sha256 for path, sha256 in (last.hashes or {}).items() if path not in skipped}
    require_input_still_there(replace(listing, files=files), replace(last, hashes=hashes))


def _holds_input(place: str, locations: list[str]) -> bool:
    return os.path.isfile(place) or _has_table_under(place, locations)  # noqa: PTH113


def _has_table_under(folder: str, locations: list[str]) -> bool:
    """Return whether a table lies in the folder or below it. `locations` must be sorted."""
    start = folder.rstrip(os.sep) + os.sep
    for location in islice(locations, bisect_left(locations, start), None):
        if not location.startswith(start):
            break
        if classify(location.rpartition(os.sep)[2]).is_table:
            return True
    return False
