"""Every format of input, declared once: its suffixes, how it is recognised, and its reader.

The suffix of a file decides whether it is opened. Its content then decides the format, because programs often
save one format under the suffix of another. docs/architecture.md has a recipe for adding a format.
"""

import codecs
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element

from kcstats.base.errors import InputError, message_of
from kcstats.base.messages import Message
from kcstats.config.manifest import Manifest
from kcstats.ingest import limits
from kcstats.ingest.readers import bipm, certificates, kcdb, nist, structured, text, workbooks
from kcstats.ingest.readers.cells import Document, NotInputError, Remark, UnreadableError
from kcstats.ingest.readers.encodings import Decoded, decode
from kcstats.messages.files import Files, SkippedFiles


@dataclass
class OpenFile:
    """This class holds the content of a file, in each form that a format may ask for.

    Each form is made only once.
    """

    content: bytes
    suffix: str
    folder_name: str
    manifest: Manifest
    count_headings: text.HeadingCounter

    @cached_property
    def decoded(self) -> Decoded:
        """Return the text with its encoding."""
        try:
            return decode(self.content, self.manifest.layout.encoding)
        except InputError as error:
            raise UnreadableError(message_of(error)) from None

    @cached_property
    def text(self) -> str:
        """Return the whole text. A file that is empty, or is not text, raises an error."""
        whole = self.decoded.text.rstrip("\x1a")  # DOS ended a file with this character.
        if "\0" in whole:
            raise UnreadableError(Files.NOT_TEXT())
        if whole and not whole.isspace():
            return whole
        if self.suffix == ".txt":
            raise NotInputError(SkippedFiles.EMPTY())
        raise UnreadableError(Files.EMPTY())

    @cached_property
    def start(self) -> str:
        """Return the start of the text, without leading blanks. A large table is not decoded for this."""
        head = self.content[:200].removeprefix(codecs.BOM_UTF8).lstrip()
        if len(head) > 10 and head[:10].isascii() and b"\0" not in head:
            return head.decode(errors="replace")
        return self.text.lstrip()[:200]

    @cached_property
    def xml(self) -> Element:
        """Return the root element, which has no tag if the file is not XML."""
        if self.suffix == ".xml" or self.start.startswith("<?xml"):
            return structured.parse_xml(self.text.lstrip())
        return Element("")

    @property
    def is_json(self) -> bool:
        """Return whether the file is meant as JSON."""
        return not self.xml.tag and (self.suffix == ".json" or self.start.startswith(("{", "[{")))

    @cached_property
    def json(self) -> Any:
        """Return the data of a JSON file, or None for any other file."""
        return structured.parse_json(self.text) if self.is_json else None

    @property
    def comparison_of_folder(self) -> str:
        """Return the comparison of one lab's file, as the manifest or the folder names it."""
        return str(self.manifest.constants.get("comparison", self.folder_name))


@dataclass(frozen=True)
class Format:
    """This is one format of input.

    A reader that knows what its columns mean returns a `Sheet` with a `kind`. The layout of any other sheet
    is detected.
    """

    suffixes: tuple[str, ...]
    recognise: Callable[[OpenFile], bool]
    read: Callable[[OpenFile], Document]
    size_limit: int = limits.DOCUMENT_BYTES
    is_binary: bool = False
    declares: dict[str, Any] = field(default_factory=dict)  # options of the evaluation, as in a manifest


def _is_text_table(file: OpenFile) -> bool:
    """Return whether the file may be a text table. Many instruments save one under the suffix .xls."""
    return file.suffix in (*TEXT_TABLE.suffixes, ".xls") and not file.xml.tag and not file.is_json


TEXT_TABLE = Format(
    suffixes=(".csv", ".tsv", ".txt"),
    recognise=_is_text_table,
    read=lambda file: text.read_table(file.text, file.manifest.layout.separator, file.count_headings),
    size_limit=limits.TABLE_BYTES,
)

# The formats that have a mark of their own. The first one that recognises a file reads it.
_MARKED_FORMATS = (
    Format(
        suffixes=(".parquet",),
        recognise=lambda file: file.content.startswith(b"PAR1"),
        read=lambda file: structured.read_parquet(file.content),
        size_limit=limits.TABLE_BYTES,
        is_binary=True,
    ),
    Format(
        suffixes=(".xlsx", ".xlsm", ".xls", ".ods"),
        recognise=lambda file: file.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        read=lambda file: workbooks.read_workbook(file.content),
        is_binary=True,
    ),
    Format(
        suffixes=(".ncb",),
        recognise=lambda file: file.suffix == ".ncb" or file.start.startswith("NICOB"),
        read=lambda file: nist.read_consensus_builder(file.text),
        size_limit=limits.MANIFEST_BYTES,
    ),
    Format(
        suffixes=(".xml",),
        recognise=lambda file: file.xml.tag == "comparison",
        read=lambda file: bipm.read_comparison(file.xml),
        declares=bipm.DECLARED,
    ),
    Format(
        suffixes=(".xml",),
        recognise=lambda file: file.xml.tag == certificates.ROOT,
        read=lambda file: certificates.read_certificate(file.xml, file.comparison_of_folder),
    ),
    Format(
        suffixes=(".json",),
        recognise=lambda file: nist.is_decision_tree(file.json),
        read=lambda file: nist.read_decision_tree(file.json),
    ),
    Format(
        suffixes=(".json",),
        recognise=lambda file: file.is_json and "kcdbCode" in file.text,
        read=lambda file: kcdb.read_records(file.json),
    ),
)
FORMATS = (*_MARKED_FORMATS, TEXT_TABLE)

# Spreadsheets that are not read. They may well hold results, so they get a warning with advice.
_OTHER_SPREADSHEET_SUFFIXES = (".xlsb", ".xltx", ".xltm", ".xlt", ".ots", ".fods", ".gnumeric", ".numbers")
_OTHER_SPREADSHEET_ROOTS = ("Workbook",)  # the XML of Excel 2003 and of Gnumeric


def why_not_opened(suffix: str) -> Message:
    """Return the reason and the advice for a file whose suffix belongs to none of the formats."""
    if suffix in _OTHER_SPREADSHEET_SUFFIXES:
        return SkippedFiles.OTHER_SPREADSHEET(suffix=suffix)
    return SkippedFiles.UNKNOWN_SUFFIX()


def format_of(file: OpenFile) -> Format:
    """Return the format of the file. Raise NotInputError or UnreadableError if it has none of them."""
    for candidate in FORMATS:
        if candidate.recognise(file):
            return candidate
    if file.xml.tag in _OTHER_SPREADSHEET_ROOTS:
        raise NotInputError(SkippedFiles.OTHER_SPREADSHEET(suffix=file.suffix))
    if file.xml.tag:
        raise NotInputError(SkippedFiles.UNKNOWN_XML())
    if file.is_json:
        raise NotInputError(SkippedFiles.UNKNOWN_JSON())
    raise UnreadableError(Files.NOT_AS_NAMED(suffix=file.suffix))


def read_document(file: OpenFile) -> Document:
    """Return the cells of a file in any format."""
    found = format_of(file)
    document = found.read(file)
    document.declared = found.declares | document.declared
    if not found.is_binary:
        document.encoding = file.decoded.encoding
        if file.decoded.doubt:
            document.remarks.append(Remark(file.decoded.doubt))
    return document
