"""The fast reader: plain text tables with the same header are split together, in one call.

It is a quicker way to apply the plainest layout, and decides nothing of its own. The header goes through the
usual detectors. A file is handed back to the forgiving reader if any row or cell of it could mean more there
than it does here; a property test holds the two to the same answers.
"""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kcstats.config.manifest import Layout, Manifest
from kcstats.ingest import limits
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.apply import apply_layout
from kcstats.ingest.layout.area import RULING
from kcstats.ingest.layout.detectors import propose
from kcstats.ingest.layout.detectors.decimals import assumed_mark
from kcstats.ingest.layout.detectors.long import depends_on_cells
from kcstats.ingest.layout.detectors.survey import Merit, Survey, lacking
from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.layout.raw import column_names
from kcstats.ingest.readers.cells import Sheet
from kcstats.ingest.readers.workbooks.rich_text import RAISED_CHARACTERS
from kcstats.quantities.exact import FLOAT_DIGITS
from kcstats.quantities.numbers import decimal_marks
from kcstats.tables.frames import distinct

_NEWLINE = ord("\n")
_TABLE_START = re.compile(r"(?!PAR1|PK|NICOB)\w")  # other formats are known by how they start
# Numbers whose mark cannot be one of thousands.
_BEYOND_DOUBT = {
    mark: rf"^[+-]?(?:0[{mark}][0-9]+|[0-9]+[{mark}](?:[0-9]{{1,2}}|[0-9]{{4,50}}))$" for mark in ".,"
}


@dataclass(frozen=True)
class PlainForm:
    """What the files that are split together have in common."""

    kind: str
    headings: tuple[Heading, ...]
    separator: str
    decimal: str
    must_show_decimal: bool  # nothing states it, and it may not be assumed
    encoding: str


@dataclass(frozen=True)
class PlainFile:
    form: PlainForm
    body: memoryview  # its rows, without the end of the last line
    rows: int


@dataclass(frozen=True)
class PlainRows:
    frame: pl.DataFrame  # of the files that are taken, with `source_row`
    taken: list[bool]  # for each file


def plain_file(content: bytes, kind: str, manifest: Manifest) -> PlainFile | None:
    """The file, if it is UTF-8 and has on average as many cells in a row as in its header."""
    layout, header_end = manifest.layout, content.find(b"\n")
    if header_end < 0 or any(byte in content for byte in (b"\0", b"#", b"\x1a")):
        return None
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        return None
    if layout.encoding not in (None, "utf-8") or not (content.isascii() or _is_utf8(content)):
        return None
    header = content[:header_end].decode("utf-8-sig").removesuffix("\r")
    separators = [mark for mark in ",;\t|" if mark in header]
    if len(separators) != 1 or layout.separator not in (None, separators[0]):
        return None
    separator, end = separators[0], len(content)
    if b'"' in content:
        is_idle = _quotes_are_idle(content.removeprefix(codecs.BOM_UTF8), separator)
        return plain_file(content.replace(b'"', b""), kind, manifest) if is_idle else None
    while end > header_end and content[end - 1] in b"\r\n":
        end -= 1
    body = memoryview(content)[header_end + 1 : end]
    codes = np.frombuffer(body, np.uint8)  # counting so takes a fifth of bytes.count's time
    rows, width = int(np.count_nonzero(codes == _NEWLINE)) + 1, header.count(separator) + 1
    if width > limits.COLUMNS or np.count_nonzero(codes == ord(separator)) != rows * (width - 1):
        return None
    stated = manifest.layout_of(None, kind != "results").model_dump_json(exclude_defaults=True)
    table = _plain_table(header, separator, kind, stated)
    if table is None:
        return None
    decimal = layout.decimal or ("," if separator != "," and b"," in content else ".")
    must_show = layout.decimal is None and decimal != assumed_mark(separator)
    encoding = "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"
    return PlainFile(PlainForm(*table, separator, decimal, must_show, encoding), body, rows)


def _quotes_are_idle(content: bytes, separator: str) -> bool:
    """Whether each pair of quotes encloses one whole cell that would be the same without them."""
    codes = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    is_quote = codes == ord('"')
    is_border = (codes == ord(separator)) | (codes == _NEWLINE) | (codes == ord("\r"))
    is_inside = np.logical_xor.accumulate(is_quote)  # from an opening quote up to its closing one
    opens, closes = is_quote & is_inside, is_quote & ~is_inside
    is_astray = (opens[1:] & ~is_border[:-1]) | (closes[:-1] & ~is_border[1:])
    return not (is_astray.any() or (is_inside & is_border).any())


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


@lru_cache(maxsize=256)
def _plain_table(
    header: str, separator: str, kind: str, stated_json: str
) -> tuple[str, tuple[Heading, ...]] | None:
    """The kind and headings, if the detectors see nothing in this header but a row of headings."""
    texts = [text.strip() for text in header.split(separator)]
    stated = Layout.model_validate_json(stated_json)
    shaping = stated.model_dump(exclude={"table", "columns"}, exclude_defaults=True)
    if not (
        all(texts)
        and _TABLE_START.match(header)
        and shaping.items() <= {"header_row": 1, "header_rows": 1}.items()
    ):
        return None
    sheet = Sheet([(1, texts), (2, ["1"] * len(texts))], delimited=True)
    survey = Survey(sheet, stated.table or kind, stated)
    proposal = propose(survey)
    plainest = stated.completed(header_row=1, header_rows=1, table=proposal.layout.table)
    if (
        proposal.layout.model_dump() != plainest.model_dump()
        or proposal.merit < Merit.COMPLETE
        or proposal.declared
    ):
        return None
    applied = apply_layout(sheet, proposal.layout, survey.kind)
    extract = applied.extracts[0]
    headings = tuple(column.heading for column in extract.columns)
    is_whole = not lacking(extract.names, extract.kind)
    is_evident = len(extract.names) > (2 if extract.kind == "results" else 1)
    needs_cells = any(depends_on_cells(each) or each.name in vocabulary.SIDES for each in headings)
    if proposal.remarks or applied.remarks or needs_cells or not (is_whole and is_evident):
        return None
    return extract.kind, headings


def read_together(files: Sequence[PlainFile]) -> PlainRows:
    """The rows of files of one form."""
    form, counts = files[0].form, np.array([file.rows for file in files])
    names = column_names(form.headings)
    numeric = [name for name in names if name in vocabulary.NUMBERS]
    frame = _split(b"\n".join([*(file.body for file in files), b""]), form, names, numeric)
    if frame.height != counts.sum():
        raise ValueError("The rows were not split as they were counted.")
    starts = np.cumsum(counts) - counts

    def in_files(rows: pl.Series) -> NDArray[np.bool_]:
        return np.logical_or.reduceat(rows.fill_null(False).to_numpy(), starts)

    shows_decimal = np.full(len(files), not form.must_show_decimal)
    doubts = [_lacks_content(frame, numeric)]
    for name, heading in zip(names, form.headings, strict=True):
        cells = frame[name]
        if name not in numeric:
            odd = [text for text in distinct(cells) if _may_mean_more(text, heading, form, bool(numeric))]
            doubts += [cells.is_in(odd)] if odd else []
        elif cells.dtype == pl.String:
            if not shows_decimal.all():
                shows_decimal |= in_files(cells.str.contains(_BEYOND_DOUBT[form.decimal]))
            numbers = _as_numbers(cells, form.decimal)
            doubts.append(cells.is_not_null() & numbers.fill_nan(None).is_null())
            if not (name in vocabulary.VALUES and _may_lose_digits(cells)):
                frame = frame.with_columns(numbers)
        else:
            doubts.append(cells.is_nan())
    taken = shows_decimal
    for doubt in doubts:
        if doubt.any():
            taken &= ~in_files(doubt)
    if frame[names[-1]].null_count():  # a short row is filled with blanks, unsaid
        for place in np.flatnonzero(taken & in_files(frame[names[-1]].is_null())).tolist():
            taken[place] = _is_rectangular(files[place], len(names))
    lines = np.arange(2, frame.height + 2, dtype=np.int32) - np.repeat(starts.astype(np.int32), counts)
    frame = frame.with_columns(source_row=lines)
    return PlainRows(frame if taken.all() else frame.filter(np.repeat(taken, counts)), taken.tolist())


def _split(text: bytes, form: PlainForm, names: list[str], numeric: list[str]) -> pl.DataFrame:
    """Numbers are parsed as they are split where that loses nothing, and else stay text for now."""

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
        try:
            return read([name for name in numeric if name not in vocabulary.VALUES])
        except pl.exceptions.ComputeError:
            pass
    return read([])


def _as_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """NULL where a cell is no plain number with this mark."""
    if decimal == ",":
        cells = cells.set(cells.str.contains(".", literal=True).fill_null(False), None)
        cells = cells.str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False)


def _may_lose_digits(cells: pl.Series) -> bool:
    return bool((cells.str.len_bytes() > FLOAT_DIGITS).any())


def _lacks_content(frame: pl.DataFrame, numeric: list[str]) -> pl.Series:
    """The rows that may be notes or units: without their first number, or else with one cell alone."""
    if numeric:
        return frame[next((name for name in numeric if name in vocabulary.VALUES), numeric[0])].is_null()
    return frame.select(pl.sum_horizontal(pl.all().is_not_null()) < 2).to_series()


def _may_mean_more(text: str, heading: Heading, form: PlainForm, has_numbers: bool) -> bool:
    if text != text.strip() or (heading.name is None and "±" in text):
        return True
    if heading.name == "lab" and text[-1] in RAISED_CHARACTERS:
        return True
    if heading.name == "point" and ("." in text or "," in text) and decimal_marks([text]) - {form.decimal}:
        return True
    return not has_numbers and (text == heading.text or not text.strip(RULING))


def _is_rectangular(file: PlainFile, width: int) -> bool:
    codes = np.frombuffer(file.body, np.uint8)
    marks = codes[(codes == _NEWLINE) | (codes == ord(file.form.separator))]
    return bool((marks[width - 1 :: width] == _NEWLINE).all())
