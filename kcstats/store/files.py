"""Writing so that a crash leaves the old file or the new one, and reading so that damage shows."""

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
    """The disk is full, or may not be written."""


@contextmanager
def storage_errors(place: Path) -> Iterator[None]:
    """Give a failure to write its remedy."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Cannot write in {place}: {error.strerror or error}. "
            "Check the free space and the permissions, and try "
            "again. Nothing was replaced, and finished work is kept."
        ) from error


def sync(path: Path) -> None:
    """Without this, a power cut can leave a renamed file empty."""
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace(source: Path, target: Path) -> None:
    """Rename, durably."""
    rename(source, target)
    sync(target.parent)


def rename(source: Path, target: Path) -> None:
    """On Windows a virus scanner holds a new file for a moment, and so refuses it to others."""
    for pause in _PAUSES_ON_WINDOWS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, which then takes the path's place."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft{path.suffix}")
    try:
        yield draft
        sync(draft)
        replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    """Replace the file in one step."""
    with replacing(path) as draft:
        draft.write_text(json.dumps(content), encoding="utf-8")


def read_bytes(path: Path) -> bytes | None:
    """None if the file is missing. One that is there but cannot be read is never taken for missing."""
    try:
        return retried(path.read_bytes, path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise WorkspaceError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error


def checksum(content: bytes) -> str:
    """The SHA-256, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def sealed(content: dict[str, Any]) -> dict[str, Any]:
    """The content with a checksum of itself, which `read_json` tests."""
    return content | {"seal": checksum(json.dumps(content).encode())}


def read_json(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged. Files of format 1 have no seal."""
    try:
        content = json.loads(read_bytes(path) or b"")
    except ValueError:
        return None
    if not isinstance(content, dict):
        return None
    rest = {key: value for key, value in content.items() if key != "seal"}
    return content if "seal" not in content or sealed(rest) == content else None
