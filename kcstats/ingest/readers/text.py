"""Text tables, in any encoding and with any separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from functools import cache
from itertools import islice

from kcstats.base.decoding import lenient_utf8
from kcstats.config.manifest import Manifest
from kcstats.ingest import limits
from kcstats.ingest.layout.headings import mapped_heading
from kcstats.ingest.readers.cells import Document, Remark, Row, Sheet, UnreadableError
from kcstats.quantities.numbers import looks_numeric

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
    "big5",
]
# Western text has its accents one or two at a time. Detectors do worse than this on a short table.
_NOT_WESTERN = re.compile(r"[^\x00-\xa0µ°±²³·×–—‘’“”€‰À-ÖØ-öø-ÿŠšŽžŒœ]|[À-ÿ]{3}")
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", "  ": "spaces", " ": "spaces"}
_SAMPLE_LINES = 120
_MIXED = "utf-8 mixed with cp1252"


def decode(content: bytes, stated: str | None) -> tuple[str, str, list[Remark]]:
    """The text, the encoding's name, and a warning if that was a guess."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), stated)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    remarks = []
    try:
        decoded = content.decode(encoding or "utf-8")
    except LookupError:
        raise UnreadableError(f"There is no encoding '{encoding}'. Correct it in the manifest.") from None
    except UnicodeError:
        if encoding:
            raise UnreadableError(f"The file is not valid {encoding}. Save it again as UTF-8.") from None
        encoding = _code_page(content)
        decoded = lenient_utf8(content) if encoding == _MIXED else content.decode(encoding, errors="replace")
        sample = ", ".join(
            list(dict.fromkeys(re.findall(r"[\w°±]{0,15}[^\x00-\x7f]\w{0,15}", decoded[:50_000])))[:5]
        )
        message = (
            f"The file is not UTF-8 and was read as {encoding} ({sample}). "
            "If that looks wrong, save it as UTF-8, "
            'or write encoding = "NAME" under [layout] in the manifest.'
        )
        remarks.append(Remark("warning", message))
    decoded = decoded.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in decoded:
        raise UnreadableError("This is not text, or it is damaged. Save it again as CSV or as a workbook.")
    return decoded, (encoding or "utf-8").replace("-sig", " with a byte-order mark"), remarks


def _code_page(content: bytes) -> str:
    # The numbers would drown the few words that tell code pages apart.
    words = b" ".join(re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]*", content[:1_000_000]))
    as_utf8 = words.decode(errors="replace")
    stray = as_utf8.count("\ufffd")
    if sum(not char.isascii() for char in as_utf8) > 3 * stray:
        return _MIXED
    if not _NOT_WESTERN.search(words.decode("cp1252", errors="replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def read_table(text: str, kind: str, manifest: Manifest) -> Document:
    separator = manifest.layout.separator
    if hint := re.match(r'"?sep=(.)"?[^\r\n]*', text):  # Excel's own first line
        separator, text = separator or hint[1], text[hint.end() :]
    if separator is None:
        sample = "".join(islice(io.StringIO(text[:500_000], newline=""), _SAMPLE_LINES))
        merit = cache(lambda mark: _plausibility(sample, mark, kind, manifest) if mark in sample else (0, 0))
        separator = max((mark for mark in _SEPARATORS if mark.strip(" ")), key=merit)
        if merit(separator) < (2, 0) and not re.search("[;\t|]", sample):
            spaced = max(_SEPARATORS, key=merit)
            # Spaces also split headings such as "PTB value" into known words, but not the numbers below.
            if 2 * merit(spaced)[1] >= merit(separator)[1]:
                separator = spaced
    rows = list(_rows(text, separator))
    _check_quotes(text, rows, separator)
    description = f"text separated by {_SEPARATORS.get(separator, repr(separator))}"
    # Semicolons go with decimal commas, and then 1.234 may well be a thousand and more.
    return Document(description, [Sheet(rows, delimited=True)], decimal=None if separator == ";" else ".")


def _plausibility(sample: str, separator: str, kind: str, manifest: Manifest) -> tuple[int, int]:
    """The most headings known in one row, then the count of cells that are numbers."""
    try:
        rows = [cells for _, cells in _rows(sample, separator) if len(cells) > 1]
    except UnreadableError:
        return 0, 0
    numbers = [[looks_numeric(cell) and not cell.endswith(",") for cell in cells] for cells in rows]
    known = (
        len({mapped_heading(cell, kind, manifest.columns).name for cell in cells} - {None})
        for cells, numeric in zip(rows, numbers, strict=True)
        if not any(numeric)
    )
    most = max(known, default=0)
    return most if most > 1 else 0, sum(map(sum, numbers))


def _rows(text: str, separator: str, *, strict: bool = False) -> Iterator[Row]:
    if separator == "  ":
        text, separator = re.sub(r"(?m)^ +| +(?=\r?$)", "", text), "\t"
        text = re.sub(" {2,}", "\t", text)
    elif separator == " ":
        text = re.sub(r"(?m) +(?=\r?$)", "", text)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            if len(cells) > limits.COLUMNS and any(cells[limits.COLUMNS :]):
                raise UnreadableError(
                    f"The row has more than the limit of {limits.COLUMNS} columns. Split it.", line
                )
            yield line, [cell.strip() for cell in cells[: limits.COLUMNS]]
            line = reader.line_num + 1
    except csv.Error as error:
        raise UnreadableError(
            f"The row cannot be split into cells ({error}). Check its quotation marks.", line
        ) from None


def _check_quotes(text: str, rows: list[Row], separator: str) -> None:
    """A stray quotation mark swallows the rows after it, labs and all."""
    if '"' not in text:
        return
    for line, cells in rows:
        for cell in cells:
            lines = cell.splitlines()
            if (
                len(lines) > 1
                and len(cells) > 1
                and any(_is_row(inner, separator, len(cells)) for inner in lines[1:])
            ):
                raise UnreadableError(
                    "A quotation mark here swallows the rows below. Close it or remove it.", line
                )
    try:
        for _ in _rows(text, separator, strict=True):
            pass
    except UnreadableError as error:
        if "unexpected end" in str(error):
            raise


def _is_row(line: str, separator: str, width: int) -> bool:
    cells = line.split(separator)
    return len(cells) >= width and any(looks_numeric(cell.strip()) for cell in cells)
