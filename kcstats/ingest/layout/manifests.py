"""A comparison's manifest: reading it, and checking the columns that it names."""

from functools import cache

from kcstats.base.errors import InputError, nearest
from kcstats.config.manifest import Manifest
from kcstats.config.sections import parse_toml, validated
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.headings import IGNORE, read_heading

SELECTORS = (*vocabulary.KEYS, "lab")


@cache
def no_manifest() -> Manifest:
    return Manifest()


def read_manifest(content: bytes) -> Manifest:
    manifest = validated(Manifest, parse_toml(content))
    for key in [*manifest.constants, *(key for entry in manifest.where for key in entry)]:
        if read_heading(key, "results").name is None:
            hint = nearest(key, vocabulary.COLUMNS["results"])
            raise InputError(
                f"'{key}' is no input column, so it cannot be a constant. "
                f"{hint} Options go above [constants]."
            )
    for text, target in manifest.columns.items():
        if target != IGNORE and not any(read_heading(target, kind).name for kind in vocabulary.COLUMNS):
            raise InputError(
                f"columns: '{text}' is mapped to '{target}', which is no input column. "
                f"{nearest(target, vocabulary.COLUMNS['results'])}"
            )
    return manifest


def constant_names(manifest: Manifest) -> set[str]:
    keys = [*manifest.constants, *(key for entry in manifest.where for key in entry if key not in SELECTORS)]
    return {name for key in keys if (name := read_heading(key, "results").name)}
