"""The formats of a workspace, and the steps from each format to the next.

A workspace of an older format is read as it is. It is migrated only just before something is published in it,
because the version that wrote it refuses it from then on. A step may be interrupted, so it must be safe to
repeat.
"""

from collections.abc import Callable
from pathlib import Path

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.store.files import read_json, write_json
from kcstats.store.lake import Lake

FORMAT = 2


def _add_checksums(lake: Lake) -> None:
    for key in lake.stored():
        lake.add_checksums(key)


_STEP_FROM: dict[int, Callable[[Lake], None]] = {1: _add_checksums}


def format_of(marker: Path) -> int | None:
    """Return the format of a workspace, or None if the folder is none yet.

    A format that this version cannot read is refused.
    """
    if not marker.exists():
        return None
    found = (read_json(marker) or {}).get("format")
    if not isinstance(found, int) or found < 1:
        raise WorkspaceError(
            f'{marker} is damaged. Restore it from a backup, or write {{"format": {FORMAT}}} in it.'
        )
    if found > FORMAT:
        raise WorkspaceError(
            f"The workspace {marker.parent} has format version {found}, from a newer kcstats; this one "
            f"reads versions up to {FORMAT}. Upgrade kcstats, or use another --workspace."
        )
    return found


def migrate(marker: Path, lake: Lake) -> None:
    """Bring the workspace to today's format."""
    for old in range(format_of(marker) or FORMAT, FORMAT):
        say(f"Bringing the workspace from format {old} to {old + 1}, which earlier versions cannot open ...")
        _STEP_FROM[old](lake)
        write_json(marker, {"format": old + 1})


def mark(marker: Path, lake: Lake) -> None:
    """Mark a folder as a workspace of today's format.

    If it has only lost its marker, its lake may be of an earlier format, so every step is taken.
    """
    for step in _STEP_FROM.values():
        step(lake)
    write_json(marker, {"format": FORMAT})
