"""Write files so that a crash leaves the old or the new one, and read them so that damage shows."""

import hashlib
import json
import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from kcstats.base.errors import WorkspaceError
from kcstats.base.retries import retried

_PAUSES_ON_WINDOWS = (0.05, 0.1, 0.25, 0.6)  # seconds


class WriteError(WorkspaceError):
    """The disk is full, or we may not write to it."""


@contextmanager
def storage_errors(place: Path) -> Iterator[None]:
    """Turn a failure to write into an error that gives the remedy."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Cannot write in {place}: {error.strerror or error}. "
            "Check the free space and the permissions, and try again. "
            "Nothing was replaced, and finished work is kept."
        ) from error


def sync(path: Path) -> None:
    """Wait until the file is on the disk. Without this, a power cut can leave a renamed file empty."""
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace(source: Path, target: Path) -> None:
    """Rename a file, and wait until the new name is on the disk."""
    rename(source, target)
    sync(target.parent)


def rename(source: Path, target: Path) -> None:
    """Rename a file. On Windows, try a few times, since a virus scanner holds a new file for a moment."""
    pauses = _PAUSES_ON_WINDOWS if sys.platform == "win32" else ()
    for pause in pauses:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield the path of a draft to write. The draft then takes the place of `path`."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft{path.suffix}")
    try:
        yield draft
        sync(draft)
        replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    """Write a JSON file, and replace the old one in one step."""
    with replacing(path) as draft:
        draft.write_text(json.dumps(content), encoding="utf-8")


def read_bytes(path: Path) -> bytes | None:
    """Return the content of a file, or None if it is missing.

    A file that exists but cannot be read is an error.
    """
    try:
        return retried(path.read_bytes, path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise WorkspaceError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error


def checksum(content: bytes) -> str:
    """Return the SHA-256 of the content, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def sealed(content: dict[str, Any]) -> dict[str, Any]:
    """Return the content with a checksum of itself, which `read_json` tests."""
    return content | {"seal": checksum(json.dumps(content).encode())}


def without_seal(content: dict[str, Any]) -> dict[str, Any]:
    """Return the content without its checksum."""
    return {key: value for key, value in content.items() if key != "seal"}


def read_json(path: Path) -> dict[str, Any] | None:
    """Return the content of a JSON file, or None if it is missing or damaged.

    Files of format 1 have no checksum.
    """
    try:
        content = json.loads(read_bytes(path) or b"")
    except ValueError:
        return None
    if not isinstance(content, dict):
        return None
    if "seal" in content and sealed(without_seal(content)) != content:
        return None
    return content
