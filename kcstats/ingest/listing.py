"""Which files lie under the named paths, and where a share may be missing."""

import os
import stat
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from kcstats.base.errors import InputError
from kcstats.base.retries import retried, transient_cause
from kcstats.config.resources import WORKSPACE_MARKER
from kcstats.ingest import limits

COMPANIONS = ("references", "correlations", "pilot", "repeats", "cmcs", "links", "decisions", "truth")
SIZE_LIMITS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".parquet"), limits.TABLE_BYTES),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods", ".json", ".xml"), limits.DOCUMENT_BYTES),
    **dict.fromkeys((".toml", ".ncb"), limits.MANIFEST_BYTES),
}
# What operating systems and file servers keep for themselves: recycle bins, snapshots and thumbnails.
_OF_THE_SYSTEM = {
    "$recycle.bin",
    "recycler",
    "#recycle",
    "@recycle",
    "#snapshot",
    "~snapshot",
    "@recently-snapshot",
    "@eadir",
    "system volume information",
    "lost+found",
    "__macosx",
    "thumbs.db",
    "desktop.ini",
}


@dataclass(frozen=True)
class FileName:
    """What a file's name says of it."""

    stem: str  # NAME of NAME.references.csv
    kind: str  # results, manifest, a companion's kind, or other
    suffix: str

    @property
    def is_table(self) -> bool:
        return self.kind not in ("manifest", "other")


@dataclass(frozen=True)
class InputTree:
    """The input, by absolute locations."""

    root: str  # the folder that holds it all
    files: list[str]
    named: list[str]
    links: list[str]  # links, junctions and mount points below the named paths

    def path_of(self, location: str) -> str:
        """As tables and messages name it."""
        path = location[len(self.root) :].lstrip(os.sep).replace(os.sep, "/")
        return path.encode(errors="backslashreplace").decode()  # a name in a legacy encoding


def companion_named(word: str) -> str | None:
    """The kind of companion table that a word names, in any letter case and in the singular too."""
    return next((each for each in COMPANIONS if word.lower() in (each, each.removesuffix("s"))), None)


def classify(name: str) -> FileName:
    """What the name says of the file."""
    stem, dot, extension = name.rpartition(".")
    suffix = dot + extension.lower()
    if suffix not in SIZE_LIMITS:
        return FileName(stem or name, "other", suffix)
    if suffix == ".toml":
        return FileName(stem, "manifest", suffix)
    owner, _, kind = stem.rpartition(".")
    if owner and (companion := companion_named(kind)):
        return FileName(owner, companion, suffix)
    return FileName(stem, "results", suffix)


def list_input(paths: Sequence[str | Path], allow_dangling: bool = False) -> InputTree:
    """Raises InputError if a path is missing, or if there is no table at all."""
    if not paths:
        raise InputError("Name at least one file or folder.")
    listing = retried(lambda: _list(paths, allow_dangling), paths[0])
    if not any(classify(location.rpartition(os.sep)[2]).is_table for location in listing.files):
        where = ", ".join(map(str, paths))
        raise InputError(f"There is no input in {where}. kcstats reads {', '.join(SIZE_LIMITS)} files.")
    return listing


def _list(paths: Sequence[str | Path], allow_dangling: bool) -> InputTree:
    given = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100  (resolve() would follow links)
    files: list[str] = []
    links: list[str] = []
    folders: list[Path] = []
    companions: dict[Path, dict[str, list[str]]] = {}
    try:
        for path in given:
            if not path.exists() and not (allow_dangling and path.is_symlink()):
                raise InputError(f"There is no file or folder {path}. Check the path.")
            if (path / WORKSPACE_MARKER).exists():
                raise InputError(
                    f"{path} is a workspace. Name the folder of input files, and keep the two apart."
                )
            name = classify(path.name)
            if path.is_dir() or (name.kind == "other" and not path.exists()):
                folders.append(path)
                files += _walk(path, set(), links) if path.exists() else []
                continue
            folders.append(path.parent)
            files.append(str(path))
            if name.kind == "results":
                if path.parent not in companions:
                    companions[path.parent] = _companions_in(path.parent)
                beside = companions[path.parent].get(name.stem.casefold(), [])
                files += beside
                links += filter(os.path.islink, beside)
    except OSError as error:
        if transient_cause(error):
            raise
        # Going on would publish an archive with that folder's comparisons missing.
        raise InputError(
            f"Cannot list {error.filename}: {error.strerror}. Make it readable, or move it."
        ) from None
    try:
        root = os.path.commonpath(folders)
    except ValueError:  # on different drives
        root = ""
    once = {os.path.normcase(location): location for location in files}
    return InputTree(root, sorted(once.values()), [str(path) for path in given], links)


def _entries(folder: Path, links: list[str]) -> Iterator[os.DirEntry[str]]:
    """Those that are not hidden. Any that leads elsewhere is added to `links`."""
    device = folder.stat().st_dev
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.startswith((".", "~$")) or entry.name.lower() in _OF_THE_SYSTEM:
            continue
        try:
            status = os.lstat(entry.path)
        except FileNotFoundError:  # deleted just now
            continue
        attributes = getattr(status, "st_file_attributes", 0)  # on Windows, and st_flags on macOS
        if attributes & stat.FILE_ATTRIBUTE_HIDDEN or getattr(status, "st_flags", 0) & stat.UF_HIDDEN:
            continue
        elsewhere = status.st_dev != device or attributes & stat.FILE_ATTRIBUTE_REPARSE_POINT
        if stat.S_ISLNK(status.st_mode) or (stat.S_ISDIR(status.st_mode) and elsewhere):
            links.append(entry.path)
        yield entry


def _walk(folder: Path, seen: set[Path], links: list[str]) -> Iterator[str]:
    if (real := folder.resolve()) in seen:  # a loop of links
        return
    seen.add(real)
    for entry in _entries(folder, links):
        if not _is_folder(entry):
            yield entry.path
        elif not Path(entry.path, WORKSPACE_MARKER).exists():
            yield from _walk(Path(entry.path), seen, links)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError as error:  # such as a link to itself
        if transient_cause(error):
            raise
        return False


def _companions_in(folder: Path) -> dict[str, list[str]]:
    companions = defaultdict(list)
    for entry in _entries(folder, links=[]):
        if (name := classify(entry.name)).kind not in ("results", "other"):
            companions[name.stem.casefold()].append(entry.path)
    return companions
