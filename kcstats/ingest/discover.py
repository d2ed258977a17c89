"""Find the input files, hash them, and bundle the files that belong together.

A *bundle* is a results file with its manifest and its companion tables. They stand in one folder and share
a name, as K9.csv, K9.toml and K9.references.csv do. In place of the results file, a bundle may have a
*folder of forms*: the folder K9 beside K9.toml, with one file from each lab.

Paths are plain strings here, because pathlib would double the time that a small file costs.
"""

import hashlib
import os
import stat
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import get_args

from kcstats.base.errors import InputChangedError, InputError
from kcstats.base.messages import Message, listed
from kcstats.base.retries import retried, transient_cause
from kcstats.config.manifest import Manifest, TableKind
from kcstats.config.resources import WORKSPACE_MARKER
from kcstats.config.sections import parse_toml
from kcstats.config.settings import Configuration
from kcstats.ingest import limits
from kcstats.ingest.readers.formats import FORMATS, why_not_opened
from kcstats.messages.files import Files

COMPANIONS: tuple[str, ...] = tuple(kind for kind in get_args(TableKind) if kind != "results")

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
    """This class holds what the name of a file says about it."""

    stem: str  # the NAME of NAME.references.csv
    kind: str  # "results", "manifest", the kind of a companion table, or "other"
    suffix: str  # with its dot, in lower case

    @property
    def is_table(self) -> bool:
        """Return whether the file holds results or a companion table."""
        return self.kind not in ("manifest", "other")


@dataclass(frozen=True)
class InputTree:
    """This class holds the files under the paths that the user named. All locations are absolute."""

    root: str  # the folder that holds all of the input
    files: list[str]
    named: list[str]
    links: list[str]  # links, junctions and mount points below the named paths

    def path_of(self, location: str) -> str:
        """Return the path by which tables and messages name the file."""
        return _storable(location[len(self.root) :].lstrip(os.sep).replace(os.sep, "/"))


@dataclass(frozen=True)
class InputFile:
    """This is a file as it was when it was found."""

    path: str  # as tables and messages name it
    location: str
    stem: str  # the name of its bundle
    kind: str  # as in FileName
    size: int = 0
    sha256: str | None = None
    trouble: Message | None = None  # why the file cannot be opened
    form_name: str | None = None  # its own name without the suffix, if it lies in a folder of forms

    @property
    def suffix(self) -> str:
        """Return the extension of the file, with its dot, in lower case."""
        return "." + self.path.rpartition(".")[2].lower()

    @property
    def folder_name(self) -> str:
        """Return the name of the folder that holds the file."""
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


def is_configuration(location: str) -> bool:
    """Return whether a TOML file is a configuration or a Python project's, and so is no manifest."""
    if os.path.basename(location).lower() in ("config.toml", "pyproject.toml"):
        return True
    keys = _toml_keys(location)
    return "scenarios" in keys or (bool(keys) and keys <= Configuration.model_fields.keys())


def _toml_keys(location: str) -> set[str]:
    """Return the keys at the top of a TOML file. Errors are left for the reader of manifests to report."""
    if os.path.isfile(location):
        with suppress(OSError, ValueError, RecursionError), open(location, "rb") as file:
            return set(parse_toml(file.read(limits.MANIFEST_BYTES)))
    return set()


def _storable(name: str) -> str:
    """Return a name that can be stored as UTF-8, even if the file system holds it in an old encoding."""
    return name.encode(errors="backslashreplace").decode()


# Listing the files


def list_input(paths: Sequence[str | Path], allow_dangling: bool = False) -> InputTree:
    """Return the files under the paths. Raise InputError if a path is missing, or if there is no table."""
    if not paths:
        raise InputError("Name at least one file or folder.")
    tree = retried(lambda: _list(paths, allow_dangling), paths[0])
    if any(classify(os.path.basename(location)).is_table for location in tree.files):
        return tree
    advice = f"kcstats reads {listed(_SIZE_LIMITS)} files."
    for location in tree.files:
        reason = why_not_opened(classify(os.path.basename(location)).suffix)
        if reason.wording.severity == "warning":
            advice = str(reason)
    raise InputError(f"There is no input in {', '.join(map(str, paths))}. {advice}")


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
    """This class holds the files, folders and links that were found so far under the named paths."""

    def __init__(self) -> None:
        self.files: list[str] = []
        self.folders: list[Path] = []
        self.links: list[str] = []
        self._namesakes: dict[Path, dict[str, list[tuple[str, str]]]] = {}  # by folder, and then by name

    def add(self, path: Path) -> None:
        """Add a folder with all that it holds, or a file with its manifest and companion tables."""
        name = classify(path.name)
        if path.is_dir():
            self.folders.append(path)
            self._walk(path, seen=set())
            self._add_manifest_of_forms(path)
        elif name.kind == "other" and not path.exists():  # a link to a folder that is gone
            self.folders.append(path)
        else:
            self.folders.append(path.parent)
            self.files.append(str(path))
            if name.kind == "results":
                self._add_companions(path.parent, name.stem)
                self._add_manifest_of_forms(path.parent)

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

    def _add_companions(self, folder: Path, name: str) -> None:
        """Add the manifest and the companion tables of this name."""
        for kind, location in self._files_named(folder, name):
            if kind not in ("results", "other"):
                self.files.append(location)
                if os.path.islink(location):
                    self.links.append(location)

    def _add_manifest_of_forms(self, folder: Path) -> None:
        """If this is a folder of forms, add its manifest and companions, although they stand outside it."""
        # The user did not name the folder above, so it is listed only if the manifest is there.
        has_manifest = os.path.exists(f"{folder}.toml")
        if has_manifest and _have_folder_of_forms(self._files_named(folder.parent, folder.name)):
            self.folders.append(folder.parent)
            self._add_companions(folder.parent, folder.name)

    def _files_named(self, folder: Path, name: str) -> list[tuple[str, str]]:
        """Return the kind and the location of each file in the folder that belongs to this name."""
        if folder not in self._namesakes:
            by_name = defaultdict(list)
            for entry, _ in _visible_entries(folder):
                found = classify(entry.name)
                by_name[found.stem.casefold()].append((found.kind, entry.path))
            self._namesakes[folder] = by_name
        return self._namesakes[folder][name.casefold()]


def _have_folder_of_forms(namesakes: Sequence[tuple[str, str]]) -> bool:
    """Return whether these files make a folder of their name a folder of forms.

    `namesakes` are the kinds and locations of the files of one name. A manifest beside a results file belongs
    to that file, and the folder is then an ordinary one.
    """
    locations = dict(namesakes)
    manifest = locations.get("manifest")
    if manifest is None or "results" in locations or is_configuration(manifest):
        return False
    keys = _toml_keys(manifest)
    is_of_another_program = bool(keys) and keys.isdisjoint(Manifest.model_fields)
    return not is_of_another_program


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
    _join_forms_to_their_manifests(bundles)
    return [tuple(bundles[key]) for key in sorted(bundles)]


def _join_forms_to_their_manifests(bundles: dict[tuple[str, str], list[InputFile]]) -> None:
    """Move the files of each folder of forms, at any depth, into the bundle of its manifest."""
    owners = {}  # the key of the manifest's bundle, by the path of the folder
    for folder in {folder for folder, _ in bundles}:
        path = folder
        while path:
            parent, _, name = path.rpartition("/")
            beside = bundles.get((parent, name.casefold()), [])
            if _have_folder_of_forms([(file.kind, file.location) for file in beside]):
                owners[folder] = (parent, name.casefold())
                break
            path = parent
    with_own_folder = set(owners.values())
    for key in sorted(bundles):
        if key[0] in owners and key not in with_own_folder:
            owner = bundles[owners[key[0]]]
            name = next(file.stem for file in owner if file.kind == "manifest")
            owner += [replace(file, stem=name, form_name=file.stem) for file in bundles.pop(key)]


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
