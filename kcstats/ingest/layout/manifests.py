"""This module reads a comparison's manifest, and checks the columns that it names."""

import re
from functools import cache

from kcstats.base.errors import InputError, nearest
from kcstats.config.manifest import Manifest
from kcstats.config.sections import parse_toml, validated
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import IGNORE, mapped_heading, read_heading
from kcstats.ingest.readers.cells import Remark
from kcstats.ingest.readers.encodings import decode
from kcstats.messages.layout import ManifestColumns

SELECTORS = (*vocabulary.KEYS, "lab")  # In [[where]], these keys select rows and fill nothing.
_ENCODING = re.compile(r"""(?m)^[^#\n]*\bencoding\s*=\s*["']([\w-]+)["']""")


@cache
def no_manifest() -> Manifest:
    """Return the manifest that holds for a file without one."""
    return Manifest()


def read_manifest(content: bytes) -> tuple[Manifest, list[Remark]]:
    """Return the manifest, and a warning if its code page is a guess. Raise InputError if it is unusable."""
    decoded = decode(content)
    stated = _ENCODING.search(decoded.text) if decoded.doubt else None
    if stated and not stated[1].lower().startswith("utf"):  # It was probably saved as its table was.
        decoded = decode(content, stated[1])
    manifest = validated(Manifest, parse_toml(decoded.text))
    known = vocabulary.COLUMNS["results"]
    for constants in (manifest.constants, *manifest.where):
        for key in constants:
            if read_heading(key, "results").name not in known:
                raise InputError(ManifestColumns.UNKNOWN_CONSTANT(key=key, hint=nearest(key, known)))
    for text, target in stated_columns(manifest):
        if target != IGNORE and not any(
            mapped_heading(text, kind, target).name for kind in vocabulary.COLUMNS
        ):
            hint = nearest(target, known)
            raise InputError(ManifestColumns.UNKNOWN_TARGET(heading=text, target=target, hint=hint))
    return manifest, [Remark(decoded.doubt)] if decoded.doubt else []


def stated_columns(manifest: Manifest) -> list[tuple[str, str]]:
    """Return every column that the manifest maps, together with its target."""
    pairs = list(manifest.columns.items())
    for layout in (manifest.layout, *manifest.layout.sheet.values()):
        pairs += layout.columns.items()
    return pairs


def constant_names(manifest: Manifest) -> set[str]:
    """Return the columns of results that the manifest fills."""
    keys = list(manifest.constants)
    for entry in manifest.where:
        keys += [key for key in entry if key not in SELECTORS]
    return set(filter(None, (read_heading(key, "results").name for key in keys)))
