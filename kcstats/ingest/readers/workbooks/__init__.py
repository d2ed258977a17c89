"""Read workbooks: .xlsx, .xls and .ods.

A cell means what it shows, and that is not always what it stores. 0.15 % is stored as 0.0015. The mark of a
footnote is stored as one more digit. A formula that was never computed is stored as a blank or a zero. The
libraries that read workbooks quickly lose these facts, so each reader here looks at number formats and fonts.
"""

import io
from zipfile import ZipFile

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Document, NotInputError, Remark, UnreadableError
from kcstats.ingest.readers.workbooks import ods, xls, xlsx
from kcstats.ingest.readers.workbooks.grid import BookCells
from kcstats.messages.files import SkippedFiles, Workbooks


def read_workbook(content: bytes) -> Document:
    """Return the sheets of a workbook that are visible and not empty."""
    book = BookCells()
    try:
        format_name = _fill(book, content)
    except (UnreadableError, MemoryError):
        raise
    except Exception as error:  # A damaged file can make the libraries raise any error.
        raise UnreadableError(Workbooks.DAMAGED(cause=str(error)[:80])) from None
    # Its proposed claims must not be taken for a register.
    if book.exported and book.grids and book.grids[0].name == "Review":
        raise NotInputError(SkippedFiles.REVIEW())
    document = Document(f"{format_name} workbook", exported=book.exported)
    for grid in book.grids:
        if grid.rows and grid.hidden:
            document.remarks.append(Remark(Workbooks.HIDDEN_SHEET(sheet=grid.name)))
        elif grid.rows:
            document.sheets.append(grid.sheet())
    return document


def _fill(book: BookCells, content: bytes) -> str:
    """Fill the book with the reader that fits the content, and return the name of its format."""
    if not content.startswith(b"PK"):
        xls.fill(book, content)
        return "xls"
    archive = ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
        raise UnreadableError(Workbooks.UNPACKS_TOO_LARGE(limit=limits.UNPACKED_BYTES // limits.MIB))
    if "content.xml" in archive.namelist():
        ods.fill(book, archive)
        return "ods"
    xlsx.fill(book, archive)
    return "xlsx"
