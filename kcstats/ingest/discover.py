"""Hash the input files, and bundle each results file with its companions."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from stat import S_ISREG

from kcstats.base.errors import InputChangedError
from kcstats.base.retries import retried, transient_cause
from kcstats.ingest import limits
from kcstats.ingest.listing import SIZE_LIMITS, InputTree, classify, list_input


@dataclass(frozen=True)
class InputFile:
    """A file as it was when it was found."""

    path: str  # as tables and messages name it
    location: str
    stem: str  # NAME of NAME.references.csv
    kind: str  # results, manifest, a companion's kind, or other
    size: int = 0
    sha256: str | None = None
    trouble: str | None = None  # why it cannot be opened

    def content(self) -> bytes:
        """The bytes that were hashed. Raises `InputChangedError` if they are others by now."""
        content = retried(self._read, self.location)
        if content is None or hashlib.sha256(content).hexdigest() != self.sha256:
            raise InputChangedError(f"{self.path} changed while it was being read. Run again.")
        return content

    def _read(self) -> bytes | None:
        try:
            with open(self.location, "rb") as file:  # noqa: PTH123  (pathlib doubles the cost of a small file)
                return file.read(self.size + 1)
        except OSError as error:
            if transient_cause(error):
                raise
            return None  # gone or locked since; the next look says which


Bundle = tuple[InputFile, ...]  # the files of one NAME in one folder


def discover(paths: Sequence[str | Path]) -> list[Bundle]:
    """The bundles under the paths, in order."""
    return bundled(list_input(paths))


def bundled(listing: InputTree) -> list[Bundle]:
    """The listed files, hashed and bundled."""
    bundles: dict[tuple[str, str], list[InputFile]] = defaultdict(list)
    for location in listing.files:
        file = retried(partial(_describe, location, listing.path_of(location)), location)
        bundles[file.path.rpartition("/")[0], file.stem.casefold()].append(file)
    return [tuple(bundles[key]) for key in sorted(bundles)]


def _describe(location: str, path: str) -> InputFile:
    name = classify(path.rpartition("/")[2])
    if name.kind == "other":
        return InputFile(path, location, name.stem, name.kind)
    try:
        status, limit = os.stat(location), SIZE_LIMITS[name.suffix]  # noqa: PTH116
        if not S_ISREG(status.st_mode):
            trouble = "This is not an ordinary file. Replace it with one."
        elif status.st_size > limit:
            trouble = f"The file is larger than the limit of {limit // limits.MIB} MiB. Split it."
        else:
            digest, size = hashlib.sha256(), 0
            with open(location, "rb", buffering=0) as file:  # noqa: PTH123
                while chunk := file.read(min(status.st_size + 1, 4 * limits.MIB)):
                    digest.update(chunk)
                    size += len(chunk)
            return InputFile(path, location, name.stem, name.kind, size, digest.hexdigest())
    except OSError as error:
        if transient_cause(error):
            raise
        if not os.path.lexists(location):  # deleted, or its share went, since it was listed
            raise InputChangedError(f"{path} went while it was being read. Run again.") from None
        trouble = f"The file cannot be opened: {error.strerror}. Check that it exists and may be read."
    return InputFile(path, location, name.stem, name.kind, trouble=trouble)
