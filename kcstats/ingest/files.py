"""Read one file, so that whatever goes wrong with it costs that file alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import polars as pl

from kcstats.base.errors import InputError, KcstatsError, message_of
from kcstats.config.manifest import Manifest
from kcstats.ingest.discover import InputFile
from kcstats.ingest.layout.arrange import Arrangement, arrange
from kcstats.ingest.layout.detectors.survey import count_known, known_names
from kcstats.ingest.layout.frames import arrange_frame
from kcstats.ingest.layout.header import by_heading
from kcstats.ingest.layout.raw import RawTable
from kcstats.ingest.readers import read_document, suffix_of
from kcstats.ingest.readers.cells import Document, NotInputError, UnreadableError


@contextmanager
def faults_as_refusals() -> Iterator[None]:
    """Turn a fault of ours, met in one file, into an UnreadableError.

    Trouble with the machine goes through, since another try may succeed and a refusal would be kept.
    """
    try:
        yield
    except (UnreadableError, NotInputError, OSError, MemoryError):
        raise
    except InputError as error:
        raise UnreadableError(message_of(error)) from None
    except KcstatsError:
        raise
    except (Exception, pl.exceptions.PanicException) as fault:
        message = (
            f"The file could not be read ({type(fault).__name__}: {str(fault)[:200]}). "
            "This is a fault in kcstats: please report it. Saving the table again as CSV may get round it."
        )
        raise UnreadableError(message) from None


def read_cells(content: bytes, file: InputFile, manifest: Manifest) -> Document:
    """A file's cells. Its separator is the one that shows a header of its kind of table."""
    kinds = ("results", "cmcs") if file.kind == "results" else (file.kind,)
    columns = by_heading(manifest.layout_of(None, is_companion=False).columns)

    def score(texts: Sequence[str]) -> int:
        return max(count_known(known_names(texts, kind, columns), texts) for kind in kinds)

    return read_document(content, file, manifest, score)


def arrange_document(document: Document, file: InputFile, manifest: Manifest) -> Arrangement:
    """The tables among a file's cells."""
    if document.frame is not None:
        return arrange_frame(document.frame, file.kind, manifest)
    return arrange(document, file.kind, manifest, may_be_prose=suffix_of(file) == ".txt")


def describe_reading(
    description: str, encoding: str | None, tables: list[RawTable], reasons: list[str]
) -> str:
    """How a file was understood, as `check` prints it."""
    facts = [description]
    if encoding:
        facts.append(encoding.replace("-sig", " with a byte-order mark"))
    if tables and tables[0].decimal == ",":
        facts.append("decimal commas")
    described = dict.fromkeys("\n".join(table.describe()) for table in tables)
    return "\n".join([", ".join(facts), *reasons, *described])
