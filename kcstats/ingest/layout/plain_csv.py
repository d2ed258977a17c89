"""This module is the fast reader. It splits all plain text tables with the same header in one call.

It is only a quicker way to apply the plainest layout, and decides nothing of its own. The header goes through
the usual detectors. A file goes back to the forgiving reader, which is the rest of this package, if any row
or cell could mean more there than it does here. A property test holds the two readers to the same answers.
"""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kcstats.config.manifest import Layout, Manifest
from kcstats.ingest import limits
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.apply import apply_layout
from kcstats.ingest.layout.detectors import propose
from kcstats.ingest.layout.extracts import assumed_mark, column_names
from kcstats.ingest.layout.guesses import depends_on_cells, may_be_labs_own
from kcstats.ingest.layout.header import RULING
from kcstats.ingest.layout.headings import Heading, is_bare_d
from kcstats.ingest.layout.survey import Merit, Survey
from kcstats.ingest.readers.cells import Sheet
from kcstats.ingest.readers.workbooks.rich_text import RAISED_CHARACTERS
from kcstats.quantities.numbers import decimal_marks
from kcstats.quantities.rounding import FLOAT_DIGITS
from kcstats.tables.frames import distinct

_NEWLINE = ord("\n")
_TABLE_START = re.compile(r"\w")
# For each decimal mark, this finds a number in which the mark cannot be a thousands separator.
_SHOWS_MARK = {
    mark: rf"^[+-]?(?:0[{mark}][0-9]+|[0-9]+[{mark}](?:[0-9]{{1,2}}|[0-9]{{4,50}}))$" for mark in ".,"
}


@dataclass(frozen=True)
class PlainForm:
    """A PlainForm is what the files that are split together have in common."""

    kind: str
    headings: tuple[Heading, ...]
    separator: str
    decimal: str
    must_show_decimal: bool  # nothing states the mark, and it may not be assumed
    encoding: str


@dataclass(frozen=True)
class PlainFile:
    """A PlainFile is a file that the fast reader will try."""

    form: PlainForm
    body: memoryview  # its rows, without the end of the last line
    rows: int


@dataclass(frozen=True)
class PlainRows:
    """These are the rows of the files that the fast reader could read."""

    frame: pl.DataFrame  # with the column `source_row`
    taken: list[bool]  # for each file, whether its rows are in the frame


def plain_file(content: bytes, kind: str, manifest: Manifest) -> PlainFile | None:
    """Return the file if it is UTF-8, and has on average as many cells in a row as in its header."""
    layout = manifest.layout
    header_end = content.find(b"\n")
    if header_end < 0 or layout.encoding not in (None, "utf-8") or not _is_plain_text(content):
        return None
    header = content[:header_end].decode("utf-8-sig").removesuffix("\r")
    separators = [mark for mark in ",;\t|" if mark in header]
    if len(separators) != 1 or layout.separator not in (None, separators[0]):
        return None
    separator = separators[0]
    if b'"' in content:
        if _quotes_matter(content.removeprefix(codecs.BOM_UTF8), separator):
            return None
        return plain_file(content.replace(b'"', b""), kind, manifest)

    end = len(content)
    while end > header_end and content[end - 1] in b"\r\n":
        end -= 1
    body = memoryview(content)[header_end + 1 : end]
    codes = np.frombuffer(body, np.uint8)  # numpy counts five times as fast as bytes.count.
    rows = int(np.count_nonzero(codes == _NEWLINE)) + 1
    width = header.count(separator) + 1
    n_separators = np.count_nonzero(codes == ord(separator))
    if width > limits.COLUMNS or n_separators != rows * (width - 1):
        return None

    stated = manifest.layout_of(None, is_companion=kind != "results")
    table = _plain_table(header, separator, kind, stated.model_dump_json(exclude_defaults=True))
    if table is None:
        return None
    decimal = layout.decimal or ("," if separator != "," and b"," in content else ".")
    must_show_decimal = layout.decimal is None and decimal != assumed_mark(separator)
    encoding = "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"
    return PlainFile(PlainForm(*table, separator, decimal, must_show_decimal, encoding), body, rows)


def _is_plain_text(content: bytes) -> bool:
    """Return whether the content is UTF-8 with ordinary line ends, and can hold no comment."""
    if any(byte in content for byte in (b"\0", b"#", b"\x1a")):
        return False
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        return False
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _quotes_matter(content: bytes, separator: str) -> bool:
    """Return False only if each pair of quotes encloses one whole cell that is the same without them."""
    codes = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    is_quote = codes == ord('"')
    is_border = (codes == ord(separator)) | (codes == _NEWLINE) | (codes == ord("\r"))
    is_inside = np.logical_xor.accumulate(is_quote)  # from an opening quote up to its closing one
    opens_within_cell = (is_quote & is_inside)[1:] & ~is_border[:-1]
    closes_within_cell = (is_quote & ~is_inside)[:-1] & ~is_border[1:]
    return bool(opens_within_cell.any() or closes_within_cell.any() or (is_inside & is_border).any())


@lru_cache(maxsize=256)
def _plain_table(
    header: str, separator: str, kind: str, stated_json: str
) -> tuple[str, tuple[Heading, ...]] | None:
    """Return the kind of table and its headings, if the detectors find nothing unusual in this header.

    The stated layout comes as JSON, so that the answer can be cached.
    """
    texts = [text.strip() for text in header.split(separator)]
    stated = Layout.model_validate_json(stated_json)
    plainest = Layout(header_row=1, header_rows=1, table=stated.table, columns=stated.columns)
    if not (all(texts) and _TABLE_START.match(header)):
        return None
    if stated.completed(header_row=1, header_rows=1).model_dump() != plainest.model_dump():
        return None
    sheet = Sheet([(1, texts), (2, ["1"] * len(texts))], delimited=True)
    survey = Survey(sheet, stated.table or kind, stated)
    proposal = propose(survey)
    is_plainest = proposal.layout.model_dump(exclude={"table"}) == plainest.model_dump(exclude={"table"})
    if not is_plainest or proposal.merit < Merit.COMPLETE or proposal.declared or proposal.remarks:
        return None
    (extract,), remarks = apply_layout(sheet, proposal.layout, survey.kind)
    headings = tuple(column.heading for column in extract.columns)
    if remarks or vocabulary.missing_names(extract.names, extract.kind):
        return None
    # With few known headings, a later row may be a better header.
    is_certain = len(extract.names) > (2 if extract.kind == "results" else 1)
    needs_cells = any(depends_on_cells(heading) or heading.name in vocabulary.SIDES for heading in headings)
    needs_warning = any(heading.name == "value" and is_bare_d(heading.text) for heading in headings)
    return (extract.kind, headings) if is_certain and not (needs_cells or needs_warning) else None


def read_together(files: Sequence[PlainFile]) -> PlainRows:
    """Return the rows of files that have the same form."""
    form = files[0].form
    names = column_names(form.headings)
    numeric = [name for name in names if name in vocabulary.NUMBERS]
    frame = _split(b"\n".join([*(file.body for file in files), b""]), form, names, numeric)
    counts = np.array([file.rows for file in files])
    if frame.height != counts.sum():
        raise ValueError("The rows were not split as they were counted.")
    starts = np.cumsum(counts) - counts

    def files_with(rows: pl.Series) -> NDArray[np.bool_]:
        return np.logical_or.reduceat(rows.fill_null(False).to_numpy(), starts)

    taken = np.full(len(files), not form.must_show_decimal)
    doubtful_rows = [_may_be_note(frame, numeric)]
    for name, heading in zip(names, form.headings, strict=True):
        cells = frame[name]
        if name not in numeric:
            odd = [text for text in distinct(cells) if _may_mean_more(text, heading, form, bool(numeric))]
            if odd:
                doubtful_rows.append(cells.is_in(odd))
        elif cells.dtype == pl.String:
            if not taken.all():
                taken |= files_with(cells.str.contains(_SHOWS_MARK[form.decimal]))
            numbers = _as_numbers(cells, form.decimal)
            doubtful_rows.append(cells.is_not_null() & numbers.fill_nan(None).is_null())
            # A value with more digits than a float holds stays text, so that none of them is lost.
            if not (name in vocabulary.VALUES and (cells.str.len_bytes() > FLOAT_DIGITS).any()):
                frame = frame.with_columns(numbers)
        else:
            doubtful_rows.append(cells.is_nan())
    for rows in doubtful_rows:
        if rows.any():
            taken &= ~files_with(rows)
    if form.kind == "results" and any(map(may_be_labs_own, form.headings)):
        taken &= _labs_per_point(frame, counts) >= 2
    last_column = frame[names[-1]]
    if last_column.null_count():  # polars silently fills a short row with blanks.
        for place in np.flatnonzero(taken & files_with(last_column.is_null())).tolist():
            taken[place] = _is_rectangular(files[place], len(names))

    place_in_file = np.arange(frame.height, dtype=np.int32) - np.repeat(starts.astype(np.int32), counts)
    frame = frame.with_columns(source_row=place_in_file + 2)  # The header is row 1.
    return PlainRows(frame if taken.all() else frame.filter(np.repeat(taken, counts)), taken.tolist())


def _split(text: bytes, form: PlainForm, names: list[str], numeric: list[str]) -> pl.DataFrame:
    """Split the text into columns. Numbers are parsed at once only where that can lose nothing."""

    def read(parsed: list[str]) -> pl.DataFrame:
        schema = {name: pl.Float64 if name in parsed else pl.String for name in names}
        return pl.read_csv(
            text,
            has_header=False,
            separator=form.separator,
            schema=schema,
            quote_char=None,
            truncate_ragged_lines=True,
        )

    if form.decimal == "." and not form.must_show_decimal:
        with suppress(pl.exceptions.ComputeError):  # Some cell is no plain number.
            return read([name for name in numeric if name not in vocabulary.VALUES])
    return read([])


def _as_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """Return the cells as floats, with NULL where a cell is no plain number with this decimal mark."""
    if decimal == ",":
        cells = cells.set(cells.str.contains(".", literal=True).fill_null(False), None)
        cells = cells.str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False)


def _may_be_note(frame: pl.DataFrame, numeric: list[str]) -> pl.Series:
    """Return which rows lack their main number or, in a table without numbers, fill only one cell."""
    if numeric:
        main = next((name for name in numeric if name in vocabulary.VALUES), numeric[0])
        return frame[main].is_null()
    return frame.select(pl.sum_horizontal(pl.all().is_not_null()) < 2).to_series()


def _labs_per_point(frame: pl.DataFrame, counts: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return for each file how many labs, on average, share one of its points."""
    frame = frame.with_columns(_file=np.repeat(np.arange(len(counts)), counts))
    keys = [name for name in vocabulary.KEYS if name in frame.columns]
    points = frame.group_by("_file", *keys).agg(pl.col("lab").drop_nulls().n_unique())
    files = points.group_by("_file").agg(pl.col("lab").mean())
    return files.sort("_file")["lab"].to_numpy()


def _may_mean_more(text: str, heading: Heading, form: PlainForm, has_numbers: bool) -> bool:
    """Return whether the forgiving reader would do more with this cell than keep it as a label."""
    if text != text.strip() or (heading.name is None and "±" in text):
        return True
    if heading.name == "lab" and text[-1] in RAISED_CHARACTERS:
        return True
    if heading.name == "point" and decimal_marks([text]) - {form.decimal}:
        return True
    return not has_numbers and (text == heading.text or not text.strip(RULING))


def _is_rectangular(file: PlainFile, width: int) -> bool:
    """Return whether every row has `width` cells, so that every `width`-th cell ends its line."""
    codes = np.frombuffer(file.body, np.uint8)
    cell_ends = codes[(codes == _NEWLINE) | (codes == ord(file.form.separator))]
    return bool((cell_ends[width - 1 :: width] == _NEWLINE).all())
