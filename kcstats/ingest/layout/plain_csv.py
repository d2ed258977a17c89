"""The fast reader: plain CSV files with the same header are parsed together, in one call.

It takes only files that the forgiving reader would read the same way, and hands back the rest.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import polars as pl

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.arrange import column_names
from kcstats.ingest.layout.headings import Heading, read_heading, settle


def plain_header(content: bytes) -> bytes | None:
    """The header line, if every line is unquoted and as wide as it."""
    end = content.find(b"\n")
    if end < 0 or b'"' in content or b"\0" in content or b"#" in content:
        return None
    header = content[:end].removesuffix(b"\r")
    lines = _count_lines(content)
    if lines < 2 or _count(content, ",") != lines * header.count(b","):
        return None
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        return None
    return header


def _count(content: bytes, char: str) -> int:
    return int(
        np.count_nonzero(np.frombuffer(content, np.uint8) == ord(char))
    )  # five times bytes.count's speed


def _count_lines(content: bytes) -> int:
    return _count(content, "\n") + (not content.endswith(b"\n"))


@lru_cache(maxsize=256)
def plain_headings(header: bytes, kind: str) -> tuple[Heading, ...] | None:
    try:
        texts = [text.strip() for text in header.decode("utf-8-sig").split(",")]
    except UnicodeDecodeError:
        return None
    headings, remarks = settle([read_heading(text, kind) for text in texts], kind, {})
    names = {heading.name for heading in headings}
    complete = all(not names.isdisjoint(choices) for choices in vocabulary.REQUIRED[kind])
    return tuple(headings) if complete and all(texts) and not remarks and len(texts) > 1 else None


def read_together(
    contents: Sequence[bytes], headings: tuple[Heading, ...]
) -> tuple[pl.DataFrame | None, list[int]]:
    """The rows of the clean files, with `file` and `source_row`, and the positions of the other files."""
    names = column_names(headings)
    bodies = [memoryview(content)[content.find(b"\n") + 1 :] for content in contents]
    text = b"".join(part for body in bodies for part in ((body,) if body[-1] == ord("\n") else (body, b"\n")))
    schema = {name: pl.Float64 if name in vocabulary.NUMBERS else pl.String for name in names}
    counts = np.array([_count_lines(content) - 1 for content in contents])
    try:
        frame = pl.read_csv(text, has_header=False, schema=schema, quote_char=None)
    except pl.exceptions.PolarsError:
        frame = None
    if frame is None or frame.height != counts.sum():
        if len(contents) == 1:
            return None, [0]
        half = len(contents) // 2
        (first, bad), (second, more) = (
            read_together(contents[:half], headings),
            read_together(contents[half:], headings),
        )
        frames = [first, None if second is None else second.with_columns(pl.col("file") + half)]
        found = [part for part in frames if part is not None]
        return (pl.concat(found) if found else None), bad + [index + half for index in more]
    file = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    line = np.arange(frame.height) - (np.cumsum(counts) - counts)[file] + 2
    frame = frame.with_columns(file=file, source_row=line.astype(np.int32))
    # A row without its first number may be a note or a row of units, which the forgiving reader knows.
    first_number = next(
        (name for name in (*vocabulary.VALUES, *names) if name in names and name in vocabulary.NUMBERS),
        names[0],
    )
    doubtful = frame["file"].filter(frame[first_number].is_null()).unique().to_list()
    return (frame.filter(~pl.col("file").is_in(doubtful)) if doubtful else frame), doubtful
