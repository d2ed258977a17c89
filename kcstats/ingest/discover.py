"""Find the input files, hash them, and bundle each results file with its companions."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG

from kcstats.base.errors import InputChangedError, InputError
from kcstats.config.resources import WORKSPACE_MARKER
from kcstats.ingest import limits

COMPANIONS = ("references", "correlations", "pilot", "repeats", "cmcs", "links", "decisions", "truth")
_SIZE_LIMITS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".parquet"), limits.TABLE_BYTES),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods", ".json", ".xml"), limits.DOCUMENT_BYTES),
    **dict.fromkeys((".toml", ".ncb"), limits.MANIFEST_BYTES),
}


@dataclass(frozen=True)
class InputFile:
    path: str  # as tables and messages name it
    location: str
    stem: str  # NAME of NAME.references.csv
    kind: str  # results, manifest, a companion's kind, or other
    size: int = 0
    sha256: str | None = None
    trouble: str | None = None  # why it cannot be opened

    def content(self) -> bytes:
        try:
            with open(self.location, "rb") as file:  # noqa: PTH123  (pathlib doubles the cost of a small file)
                content = file.read()
        except FileNotFoundError:
            content = None
        if content is None or hashlib.sha256(content).hexdigest() != self.sha256:
            raise InputChangedError(f"{self.path} changed while it was being read. Run again.")
        return content


Bundle = tuple[InputFile, ...]  # the files of one NAME in one folder


def discover(paths: Sequence[str | Path]) -> list[Bundle]:
    bundles: dict[tuple[str, str], list[InputFile]] = defaultdict(list)
    for location, path in locate(paths).items():
        file = _describe(location, path)
        bundles[file.path.rpartition("/")[0], file.stem.casefold()].append(file)
    return [tuple(bundles[key]) for key in sorted(bundles)]


def locate(paths: Sequence[str | Path]) -> dict[str, str]:
    """Each file's location, and its path from the folder that holds them all."""
    given = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100  (resolve() would follow links)
    for path in given:
        if not path.exists():
            raise InputError(f"There is no file or folder {path}. Check the path.")
        if (path / WORKSPACE_MARKER).exists():
            raise InputError(
                f"{path} is a workspace. Name the folder of input files, and keep the two apart."
            )
    if not given:
        raise InputError("Name at least one file or folder.")
    try:
        root = os.path.commonpath([path if path.is_dir() else path.parent for path in given])
    except ValueError:  # on different drives
        root = ""
    found: dict[str, None] = {}
    siblings: dict[Path, dict[str, list[str]]] = {}
    for path in given:
        if path.is_dir():
            found |= dict.fromkeys(_walk(str(path), set()))
        else:
            if path.parent not in siblings:
                siblings[path.parent] = _companions_in(path.parent)
            found[str(path)] = None
            stem, kind, _ = _classify(path.name)
            if kind == "results":
                found |= dict.fromkeys(siblings[path.parent].get(stem.casefold(), []))
    if not any(
        _classify(location.rpartition(os.sep)[2])[1] not in ("other", "manifest") for location in found
    ):
        where = ", ".join(map(str, paths))
        raise InputError(f"There is no input in {where}. kcstats reads {', '.join(_SIZE_LIMITS)} files.")
    return {location: location[len(root) :].lstrip(os.sep).replace(os.sep, "/") for location in sorted(found)}


def _passed_over(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")


def _walk(folder: str, seen: set[Path]) -> Iterator[str]:
    if (real := Path(folder).resolve()) in seen:  # a loop of links
        return
    seen.add(real)
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        # Going on would publish an archive with that folder's comparisons missing.
        raise InputError(f"Cannot list {folder}: {error.strerror}. Make it readable, or move it.") from None
    for entry in entries:
        if _passed_over(entry.name):
            continue
        if not entry.is_dir():
            yield entry.path
        elif not (Path(entry.path) / WORKSPACE_MARKER).exists():
            yield from _walk(entry.path, seen)


def _companions_in(folder: Path) -> dict[str, list[str]]:
    companions = defaultdict(list)
    for path in folder.iterdir():
        stem, kind, _ = _classify(path.name)
        if kind not in ("results", "other") and not _passed_over(path.name):
            companions[stem.casefold()].append(str(path))
    return companions


def _classify(name: str) -> tuple[str, str, str]:
    stem, dot, extension = name.rpartition(".")
    suffix = dot + extension.lower()
    if suffix not in _SIZE_LIMITS:
        return stem or name, "other", suffix
    if suffix == ".toml":
        return stem, "manifest", suffix
    owner, _, kind = stem.rpartition(".")
    for companion in COMPANIONS:
        if owner and kind.lower() in (companion, companion.removesuffix("s")):
            return owner, companion, suffix
    return stem, "results", suffix


def _describe(location: str, path: str) -> InputFile:
    path = path.encode(errors="backslashreplace").decode()  # a name in a legacy encoding
    stem, kind, suffix = _classify(path.rpartition("/")[2])
    if kind == "other":
        return InputFile(path, location, stem, kind)
    try:
        status = os.stat(location)  # noqa: PTH116
        if not S_ISREG(status.st_mode):
            trouble = "This is not an ordinary file. Replace it with one."
        elif status.st_size > _SIZE_LIMITS[suffix]:
            trouble = (
                f"The file is larger than the limit of {_SIZE_LIMITS[suffix] // limits.MIB} MiB. Split it."
            )
        else:
            digest = hashlib.sha256()
            with open(location, "rb", buffering=0) as file:  # noqa: PTH123
                while chunk := file.read(min(status.st_size + 1, 4 * limits.MIB)):
                    digest.update(chunk)
            return InputFile(path, location, stem, kind, status.st_size, digest.hexdigest())
    except OSError as error:
        trouble = f"The file cannot be opened: {error.strerror}. Check that it exists and may be read."
    return InputFile(path, location, stem, kind, trouble=trouble)
