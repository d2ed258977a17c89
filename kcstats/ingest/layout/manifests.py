"""A comparison's manifest: reading it, and checking the columns that it names."""

import re
from functools import cache

from kcstats.base.decoding import decode
from kcstats.base.errors import InputError, nearest
from kcstats.config.manifest import Manifest
from kcstats.config.sections import parse_toml, validated
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import IGNORE, read_heading
from kcstats.ingest.readers.cells import Remark

SELECTORS = (*vocabulary.KEYS, "lab")
_ENCODING = re.compile(r"""(?m)^[^#\n]*\bencoding\s*=\s*["']([\w-]+)["']""")


@cache
def no_manifest() -> Manifest:
    """What holds for a file that has none."""
    return Manifest()


def read_manifest(content: bytes) -> tuple[Manifest, list[Remark]]:
    """The manifest, and a warning if its code page is a guess. Raises InputError if it is unusable."""
    decoded = decode(content)
    stated = _ENCODING.search(decoded.text) if decoded.doubt else None
    if stated and not stated[1].lower().startswith("utf"):  # it was saved as its table was
        decoded = decode(content, stated[1])
    manifest = validated(Manifest, parse_toml(decoded.text))
    for key in [*manifest.constants, *(key for entry in manifest.where for key in entry)]:
        if read_heading(key, "results").name not in vocabulary.COLUMNS["results"]:
            hint = nearest(key, vocabulary.COLUMNS["results"])
            raise InputError(
                f"'{key}' is no input column, so it cannot be a constant. "
                f"{hint} Options go above [constants]."
            )
    for text, target in stated_columns(manifest):
        if target != IGNORE and not any(read_heading(target, kind).name for kind in vocabulary.COLUMNS):
            raise InputError(
                f"columns: '{text}' is mapped to '{target}', which is no input column. "
                f"{nearest(target, vocabulary.COLUMNS['results'])}"
            )
    return manifest, [Remark("warning", decoded.doubt)] if decoded.doubt else []


def stated_columns(manifest: Manifest) -> list[tuple[str, str]]:
    """Every column that the manifest maps, with its target."""
    layouts = [manifest.layout, *manifest.layout.sheet.values()]
    return [*manifest.columns.items(), *(pair for layout in layouts for pair in layout.columns.items())]


def constant_names(manifest: Manifest) -> set[str]:
    """The columns of results that the manifest fills."""
    keys = [*manifest.constants, *(key for entry in manifest.where for key in entry if key not in SELECTORS)]
    return {name for key in keys if (name := read_heading(key, "results").name)}
