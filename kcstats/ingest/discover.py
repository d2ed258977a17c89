"""Find the input files, hash them, and bundle the files that belong together.

A *bundle* is a results file with its manifest and its companion tables. They stand in one folder and share
a name, as K9.csv, K9.toml and K9.references.csv do.

Paths are plain strings here, because pathlib would double the time that a small file costs.
"""

import hashlib
import os
import stat
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from kcstats.base.errors import InputChangedError, InputError
from kcstats.base.messages import Message, listed
from kcstats.base.retries import retried, transient_cause
from kcstats.config.resources import WORKSPACE_MARKER
from kcstats.ingest import limits
from kcstats.ingest.readers.formats import FORMATS
from kcstats.messages.files import Files

COMPANIONS = ("references", "correlations", "pilot", "repeats", "cmcs", "links", "decisions", "truth")

# The suffixes of the files that are opened, each with the largest size in bytes.
_SIZE_LIMITS = {suffix: each.size_limit for each in FORMATS for suffix in each.suffixes}
_SIZE_LIMITS[".toml"] = limits.MANIFEST_BYTES

# Operating systems and file servers keep these for themselves: recycle bins, snapshots and thumbnails.
_SYSTEM_NAMES = {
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
    """What the name of a file says about it."""

    stem: str  # the NAME of NAME.references.csv
    kind: str  # "results", "manifest", the kind of a companion table, or "other"
    suffix: str  # with its dot, in lower case

    @property
    def is_table(self) -> bool:
        """Whether the file holds results or a companion table."""
        return self.kind not in ("manifest", "other")


@dataclass(frozen=True)
class InputTree:
    """The files under the paths that the user named. All locations are absolute."""

    root: str  # the folder that holds all of the input
    files: list[str]
    named: list[str]
    links: list[str]  # links, junctions and mount points below the named paths

    def path_of(self, location: str) -> str:
        """Return the path by which tables and messages name the file."""
        return _storable(location[len(self.root) :].lstrip(os.sep).replace(os.sep, "/"))


@dataclass(frozen=True)
class InputFile:
    """A file as it was when it was found."""

    path: str  # as tables and messages name it
    location: str
    stem: str  # the name of its bundle
    kind: str  # as in FileName
    size: int = 0
    sha256: str | None = None
    trouble: Message | None = None  # why the file cannot be opened

    @property
    def suffix(self) -> str:
        """The extension of the file, with its dot, in lower case."""
        return "." + self.path.rpartition(".")[2].lower()

    @property
    def folder_name(self) -> str:
        """The name of the folder that holds the file."""
        return _storable(os.path.basename(os.path.dirname(self.location)))

    def content(self) -> bytes:
        """Return the bytes that were hashed. Raise InputChangedError if the file has changed since."""
        content = retried(self._read, self.location)
        if content is None or hashlib.sha256(content).hexdigest() != self.sha256:
            raise InputChangedError(f"{self.path} changed while it was being read. Run again.")
        return content

    def _read(self) -> bytes | None:
        try:
            with open(self.location, "rb") as file:
                return file.read(self.size + 1)
        except OSError as error:
            if transient_cause(error):
                raise
            return None  # The file was removed or locked. The next search for files will say which.


Bundle = tuple[InputFile, ...]


def discover(paths: Sequence[str | Path]) -> list[Bundle]:
    """Return the bundles under the paths, sorted by folder and name."""
    return bundled(list_input(paths))


def companion_named(word: str) -> str | None:
    """Return the kind of companion table that a word names, in any letter case and in the singular too."""
    for kind in COMPANIONS:
        if word.lower() in (kind, kind.removesuffix("s")):
            return kind
    return None


def classify(name: str) -> FileName:
    """Return what the name of a file says about it."""
    stem, dot, extension = name.rpartition(".")
    suffix = dot + extension.lower()
    if suffix not in _SIZE_LIMITS:
        return FileName(stem or name, "other", suffix)
    if suffix == ".toml":
        return FileName(stem, "manifest", suffix)
    owner, _, last_word = stem.rpartition(".")
    companion = companion_named(last_word) if owner else None
    if companion:
        return FileName(owner, companion, suffix)
    return FileName(stem, "results", suffix)


def _storable(name: str) -> str:
    """Return a name that can be stored as UTF-8, even if the file system holds it in an old encoding."""
    return name.encode(errors="backslashreplace").decode()


# Listing the files


def list_input(paths: Sequence[str | Path], allow_dangling: bool = False) -> InputTree:
    """Return the files under the paths. Raise InputError if a path is missing, or if there is no table."""
    if not paths:
        raise InputError("Name at least one file or folder.")
    tree = retried(lambda: _list(paths, allow_dangling), paths[0])
    if not any(classify(os.path.basename(location)).is_table for location in tree.files):
        where = ", ".join(map(str, paths))
        raise InputError(f"There is no input in {where}. kcstats reads {listed(_SIZE_LIMITS)} files.")
    return tree


def _list(paths: Sequence[str | Path], allow_dangling: bool) -> InputTree:
    named = [Path(os.path.abspath(path)) for path in paths]  # Path.resolve() would follow links.
    search = _Search()
    try:
        for path in named:
            _check_named_path(path, allow_dangling)
            search.add(path)
    except OSError as error:
        if transient_cause(error):
            raise
        # To go on would publish an archive without the comparisons of that folder.
        raise InputError(
            f"Cannot list {error.filename}: {error.strerror}. Make it readable, or move it."
        ) from None
    try:
        root = os.path.commonpath(search.folders)
    except ValueError:  # The folders lie on different drives.
        root = ""
    each_once = {os.path.normcase(location): location for location in search.files}
    return InputTree(root, sorted(each_once.values()), list(map(str, named)), search.links)


def _check_named_path(path: Path, allow_dangling: bool) -> None:
    """Raise InputError if the path does not exist, or is a workspace."""
    if not path.exists() and not (allow_dangling and path.is_symlink()):
        raise InputError(f"There is no file or folder {path}. Check the path.")
    if (path / WORKSPACE_MARKER).exists():
        raise InputError(f"{path} is a workspace. Name the folder of input files, and keep the two apart.")


class _Search:
    """The files, folders and links that were found so far under the named paths."""

    def __init__(self) -> None:
        self.files: list[str] = []
        self.folders: list[Path] = []
        self.links: list[str] = []
        self._companions: dict[Path, dict[str, list[str]]] = {}  # by folder, and then by name

    def add(self, path: Path) -> None:
        """Add a folder with all that it holds, or a file with its manifest and companion tables."""
        name = classify(path.name)
        if path.is_dir():
            self.folders.append(path)
            self._walk(path, seen=set())
        elif name.kind == "other" and not path.exists():  # a link to a folder that is gone
            self.folders.append(path)
        else:
            self.folders.append(path.parent)
            self.files.append(str(path))
            if name.kind == "results":
                self._add_companions(self._companions_in(path.parent)[name.stem.casefold()])

    def _walk(self, folder: Path, seen: set[Path]) -> None:
        real_folder = folder.resolve()
        if real_folder in seen:  # Links can form a loop.
            return
        seen.add(real_folder)
        for entry, leads_elsewhere in _visible_entries(folder):
            if leads_elsewhere:
                self.links.append(entry.path)
            if not _is_folder(entry):
                self.files.append(entry.path)
            elif not Path(entry.path, WORKSPACE_MARKER).exists():
                self._walk(Path(entry.path), seen)

    def _add_companions(self, locations: list[str]) -> None:
        self.files += locations
        self.links += filter(os.path.islink, locations)

    def _companions_in(self, folder: Path) -> dict[str, list[str]]:
        """Return the manifests and companion tables of a folder, by their names."""
        if folder not in self._companions:
            self._companions[folder] = defaultdict(list)
            for entry, _ in _visible_entries(folder):
                name = classify(entry.name)
                if name.kind not in ("results", "other"):
                    self._companions[folder][name.stem.casefold()].append(entry.path)
        return self._companions[folder]


def _visible_entries(folder: Path) -> Iterator[tuple[os.DirEntry[str], bool]]:
    """Yield each entry that is not hidden, and whether it is a link, a junction or a mount point."""
    device = folder.stat().st_dev
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.startswith((".", "~$")) or entry.name.lower() in _SYSTEM_NAMES:
            continue
        try:
            status = os.lstat(entry.path)
        except FileNotFoundError:  # It was deleted a moment ago.
            continue
        windows_flags = getattr(status, "st_file_attributes", 0)
        macos_flags = getattr(status, "st_flags", 0)
        if windows_flags & stat.FILE_ATTRIBUTE_HIDDEN or macos_flags & stat.UF_HIDDEN:
            continue
        is_mounted = status.st_dev != device or bool(windows_flags & stat.FILE_ATTRIBUTE_REPARSE_POINT)
        yield entry, stat.S_ISLNK(status.st_mode) or (stat.S_ISDIR(status.st_mode) and is_mounted)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError as error:  # A link may lead to itself, for example.
        if transient_cause(error):
            raise
        return False


# Hashing and bundling the files


def bundled(tree: InputTree) -> list[Bundle]:
    """Hash the listed files, and return them in bundles that are sorted by folder and name."""
    bundles: dict[tuple[str, str], list[InputFile]] = defaultdict(list)
    for location in tree.files:
        file = retried(partial(_hashed, location, tree.path_of(location)), location)
        folder = file.path.rpartition("/")[0]
        bundles[folder, file.stem.casefold()].append(file)
    return [tuple(bundles[key]) for key in sorted(bundles)]


def _hashed(location: str, path: str) -> InputFile:
    """Return the file with its size and hash, or with the reason why it cannot be opened."""
    name = classify(path.rpartition("/")[2])
    describe = partial(InputFile, path, location, name.stem, name.kind)
    if name.kind == "other":
        return describe()
    limit = _SIZE_LIMITS[name.suffix]
    try:
        status = os.stat(location)
        if not stat.S_ISREG(status.st_mode):
            return describe(trouble=Files.NOT_ORDINARY())
        if status.st_size > limit:
            return describe(trouble=Files.TOO_LARGE(limit=limit // limits.MIB))
        digest = hashlib.sha256()
        size = 0
        with open(location, "rb", buffering=0) as file:
            while chunk := file.read(min(status.st_size + 1, 4 * limits.MIB)):
                digest.update(chunk)
                size += len(chunk)
        return describe(size=size, sha256=digest.hexdigest())
    except OSError as error:
        if transient_cause(error):
            raise
        if not os.path.lexists(location):  # The file was deleted since it was listed, or its share is gone.
            raise InputChangedError(f"{path} went while it was being read. Run again.") from None
        return describe(trouble=Files.CANNOT_OPEN(cause=error.strerror))
