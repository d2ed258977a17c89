"""Workbooks: .xlsx, .xls and .ods.

A cell means what it shows, and that is not always what it stores. 0.15 % is stored as 0.0015, a footnote's
mark as one more digit, and a formula that was never computed as a blank or a zero. The libraries that read
values quickly drop all of this, so each reader here looks at types, formats and fonts itself.
"""

import io
import zipfile

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Document, Remark, UnreadableError
from kcstats.ingest.readers.workbooks import ods, xls, xlsx
from kcstats.ingest.readers.workbooks.grid import BookCells


def read_workbook(content: bytes) -> Document:
    """The visible sheets that hold something."""
    book = BookCells()
    try:
        form = _fill(book, content)
    except (UnreadableError, MemoryError):
        raise
    except Exception as error:  # on a damaged file the libraries raise whatever they run into
        message = f"The workbook is damaged or has a password ({str(error)[:80]}). Open it and save it again."
        raise UnreadableError(message) from None
    document = Document(f"{form} workbook", exported=book.exported)
    for grid in book.grids:
        if grid.rows and grid.hidden:
            message = f"The hidden sheet '{grid.name}' is not read. Unhide it if it counts."
            document.remarks.append(Remark("warning", message))
        elif grid.rows:
            document.sheets.append(grid.sheet())
    return document


def _fill(book: BookCells, content: bytes) -> str:
    if not content.startswith(b"PK"):
        xls.fill(book, content)
        return "xls"
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
        limit = limits.UNPACKED_BYTES // limits.MIB
        raise UnreadableError(f"The workbook unpacks to more than the limit of {limit} MiB. Save it as CSV.")
    if "content.xml" in archive.namelist():
        ods.fill(book, archive)
        return "ods"
    xlsx.fill(book, archive)
    return "xlsx"
