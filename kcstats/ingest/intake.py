"""Read the files of a batch into raw tables, and note how each file was understood.

Whatever goes wrong with one file is reported for that file, and the other files are still read.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from kcstats.base.errors import InputError, KcstatsError, message_of
from kcstats.base.messages import Message
from kcstats.config.manifest import Manifest
from kcstats.ingest.columns.normalise import gather, normalise_apart
from kcstats.ingest.discover import Bundle, InputFile, is_configuration
from kcstats.ingest.findings import REGISTER_KINDS, Findings, Origin
from kcstats.ingest.forms import adopt_table, manifest_of_file
from kcstats.ingest.layout.arrange import Arrangement, arrange, arrange_frame
from kcstats.ingest.layout.extracts import RawTable
from kcstats.ingest.layout.header import by_heading, texts_of
from kcstats.ingest.layout.manifests import no_manifest, read_manifest, stated_columns
from kcstats.ingest.layout.plain_csv import PlainFile, PlainForm, plain_file, read_together
from kcstats.ingest.layout.survey import HEADER_WITHIN, count_known, known_names
from kcstats.ingest.readers import certificates, text
from kcstats.ingest.readers.cells import Document, NotInputError, Remark, UnreadableError
from kcstats.ingest.readers.formats import TEXT_TABLE, OpenFile, format_of, read_document, why_not_opened
from kcstats.messages.files import Files, Forms, SkippedFiles


@dataclass
class FileReading:
    """This class says how one file was read."""

    file: InputFile
    bundle: int
    origin: int  # the origin of the problems that concern the file as a whole
    reading: str = ""  # the description that `check` prints
    skipped: bool = False
    is_certificate: bool = False
    kinds: set[str] = field(default_factory=set)  # of the tables that the file holds
    declared: dict[str, Any] = field(default_factory=dict)  # the options that its format implies


@dataclass(frozen=True)
class _PlainTable:
    """This is a plain text table that waits for the fast reader."""

    source: FileReading
    content: bytes
    plain: PlainFile


@dataclass
class _SimilarTables:
    """This class holds tables with the same columns.

    They are normalised together, as a call costs far more than a row.
    """

    manifest: Manifest
    tables: list[RawTable] = field(default_factory=list)
    rows_by_origin: dict[int, int] = field(default_factory=dict)

    def joined(self) -> RawTable:
        """Return the tables as one, with the column `origin`."""
        frame = pl.concat([table.frame for table in self.tables], rechunk=len(self.tables) > 1)
        origins = np.array(list(self.rows_by_origin), dtype=np.int32)
        origin_of_rows = np.repeat(origins, list(self.rows_by_origin.values()))
        return replace(self.tables[0], frame=frame.with_columns(origin=origin_of_rows))


class Intake:
    """This class holds the raw tables of one batch, with the problems found in reading them."""

    def __init__(self) -> None:
        self.findings = Findings()
        self.sources: list[FileReading] = []
        self.manifests: list[Manifest] = []  # one for each bundle
        self._tables: dict[str, dict[object, _SimilarTables]] = defaultdict(dict)  # by kind
        self._plain_tables: dict[tuple[PlainForm, bool | None, str], list[_PlainTable]] = defaultdict(list)
        self._certificates: dict[str, list[tuple[FileReading, certificates.Certificate]]] = defaultdict(list)
        self._with_companions: set[int] = set()  # the bundles that have companion tables
        self._headings_seen: dict[int, set[str]] = defaultdict(set)  # by bundle, if its manifest maps columns

    def read(self, bundles: Sequence[Bundle]) -> None:
        """Read the files of the bundles. Their problems go to `findings`."""
        first_new = len(self.sources)
        for bundle in bundles:
            self._read_bundle(bundle)
        for key in list(self._plain_tables):
            self._read_plain_tables(self._plain_tables.pop(key))
        for comparison in list(self._certificates):
            self._pair_certificates(self._certificates.pop(comparison))
        self._assign_lost_certificates(self.sources[first_new:])
        for source in self.sources[first_new:]:
            if source.file.kind == "manifest" and source.bundle in self._headings_seen:
                self._warn_of_unused_mappings(source)

    def add_frames(self, frames: Mapping[str, pl.DataFrame], name: str) -> None:
        """Add tables from memory, by their kind. Without results, they are companions of the last bundle."""
        if "results" in frames or not self.manifests:
            self.manifests.append(no_manifest())
        self._note_companions(frames)
        for kind, frame in frames.items():
            source = self._add_source(InputFile(f"<{kind}>", "", name, kind))
            self._add_document(source, Document("a frame in memory", frame=frame))

    def has(self, kind: str) -> bool:
        """Return whether a table of this kind waits to be normalised."""
        return kind in self._tables

    def normalised(self, kind: str, aliases: Mapping[str, str]) -> pl.DataFrame:
        """Return all tables of a kind as one, typed and in standard form. This uses the raw tables up."""
        frames = []
        waiting = self._tables.pop(kind, {})
        for key in list(waiting):
            similar = waiting.pop(key)
            frames += normalise_apart(similar.joined(), similar.manifest, aliases, self.findings)
        return gather(frames, kind)

    def _read_bundle(self, bundle: Bundle) -> None:
        self.manifests.append(no_manifest())
        self._note_companions(file.kind for file in bundle)
        has_tables = any(file.kind not in ("manifest", "other") for file in bundle)
        has_forms = any(file.form_name for file in bundle)
        names_of_results = {
            (file.form_name or file.stem).casefold() for file in bundle if file.kind == "results"
        }
        # The manifest goes first, because it says how to read the other files.
        for file in sorted(bundle, key=lambda file: file.kind != "manifest"):
            source = self._add_source(file)
            if file.kind == "other":
                has_copy = (file.form_name or file.stem).casefold() in names_of_results
                self._skip(source, why_not_opened(file.suffix), has_copy)
            elif file.kind == "manifest" and not has_tables:
                self._skip_lone_manifest(source)
            elif file.form_name and file.kind not in ("results", *REGISTER_KINDS):
                self._report(source, Forms.INSIDE_THE_FOLDER(name=file.stem))
            elif file.trouble:
                self._report(source, file.trouble)
            elif file.kind == "manifest":
                self._read_manifest(source, has_forms)
            else:
                self._read_now_or_later(source, file.content())

    def _note_companions(self, kinds: Iterable[str]) -> None:
        if set(kinds) - {"results", "cmcs", "manifest", "other"}:
            self._with_companions.add(len(self.manifests) - 1)

    def _add_source(self, file: InputFile) -> FileReading:
        bundle = len(self.manifests) - 1
        origin = self.findings.add_origin(Origin(file.path, bundle, file.kind, file.stem))
        self.sources.append(FileReading(file, bundle, origin))
        return self.sources[-1]

    def _report(self, source: FileReading, message: Message) -> None:
        self.findings.remark(source.origin, Remark(message))

    def _skip(self, source: FileReading, why: Message, has_copy: bool = False) -> None:
        """Pass over a file. `has_copy` says that a file of the same name is read in its place.

        The reason is a warning if the file probably holds results. In a folder of forms, any file may hold a
        lab's results, so each message is one step more severe there.
        """
        may_hold_results = why.wording.severity == "warning"
        is_form = source.file.form_name is not None
        if is_form and may_hold_results and not has_copy:
            self._report(source, Forms.NOT_READ(comparison=source.file.stem, why=why))
            return
        source.skipped = True
        needs_warning = (may_hold_results or is_form) and not has_copy
        self._report(source, SkippedFiles.WARNING(why=why) if needs_warning else SkippedFiles.NOTE(why=why))

    @contextmanager
    def _reporting_errors(self, source: FileReading) -> Iterator[None]:
        """End the block on an error, and skip or refuse the file."""
        try:
            with _faults_as_refusals():
                yield
        except NotInputError as error:
            self._skip(source, message_of(error))
        except UnreadableError as error:
            self.findings.remark(source.origin, error.remark())

    def _skip_lone_manifest(self, source: FileReading) -> None:
        file = source.file
        if file.trouble or is_configuration(file.location):
            self._skip(source, SkippedFiles.CONFIGURATION())
        else:
            self._skip(source, SkippedFiles.LONE_MANIFEST(name=file.stem))

    def _read_manifest(self, source: FileReading, has_forms: bool) -> None:
        with self._reporting_errors(source):
            self.manifests[source.bundle], remarks = read_manifest(source.file.content())
            source.reading = "manifest"
            for remark in remarks:
                self.findings.remark(source.origin, remark)
            if self.manifests[source.bundle].layout.files and not has_forms:
                self._report(source, Forms.NO_FOLDER(name=source.file.stem))

    def _manifest_of(self, source: FileReading) -> Manifest:
        return manifest_of_file(source.file, self.manifests[source.bundle])

    def _read_now_or_later(self, source: FileReading, content: bytes) -> None:
        """Read a file, unless it is a plain text table. Those wait, so that they can be split together."""
        manifest = self._manifest_of(source)
        source.is_certificate = certificates.ROOT.encode() in content[:2000].replace(b"\0", b"")
        file = _opened(content, source.file, manifest)
        plain = None
        # The general reader will meet the same error, and report it.
        with suppress(UnreadableError, NotInputError), _faults_as_refusals():
            if format_of(file) is TEXT_TABLE and not source.file.form_name:
                plain = plain_file(content, source.file.kind, manifest)
        if plain is None:
            self._read_file(source, file)
        else:
            key = plain.form, manifest.layout.day_first, manifest.reading_rules()
            self._plain_tables[key].append(_PlainTable(source, content, plain))

    def _read_plain_tables(self, waiting: list[_PlainTable]) -> None:
        """Split files of one form together. The general reader gets those that the fast one hands back."""
        form = waiting[0].plain.form
        manifest = self.manifests[waiting[0].source.bundle]
        try:
            with _faults_as_refusals():
                rows = read_together([each.plain for each in waiting])
        except UnreadableError:
            for each in waiting:
                self._hand_back(each)
            return
        table = RawTable(
            form.kind, form.headings, rows.frame, form.decimal, manifest.layout.day_first, header_row=1
        )
        reading = _describe_reading(text.describe(form.separator), form.encoding, [table], [])
        rows_by_origin = {}
        for each, is_taken in zip(waiting, rows.taken, strict=True):
            if is_taken:
                each.source.reading = reading
                rows_by_origin[self._add_origin(each.source, table)] = each.plain.rows
                self._note_headings(each.source, [heading.text for heading in form.headings])
            else:
                self._hand_back(each)
        if rows_by_origin:
            self._keep(table, manifest, rows_by_origin)

    def _hand_back(self, table: _PlainTable) -> None:
        source = table.source
        self._read_file(source, _opened(table.content, source.file, self._manifest_of(source)))

    def _read_file(self, source: FileReading, file: OpenFile) -> None:
        with self._reporting_errors(source):
            document = read_document(file)
            if isinstance(document, certificates.Certificate):
                self._certificates[document.comparison].append((source, document))
            else:
                self._add_document(source, document)

    def _pair_certificates(self, waiting: list[tuple[FileReading, certificates.Certificate]]) -> None:
        """Add the certificates of one comparison. They have waited, as their points depend on each other."""
        with self._reporting_errors(waiting[0][0]):
            pairing = certificates.Pairing([certificate for _, certificate in waiting])
            for source, certificate in waiting:
                with self._reporting_errors(source):
                    pairing.fill_sheet(certificate)
                    self._add_document(source, certificate)

    def _add_document(self, source: FileReading, document: Document) -> None:
        """Find the tables among the cells of a file, and keep them."""
        manifest = self._manifest_of(source)
        with self._reporting_errors(source):
            has_companions = source.bundle in self._with_companions
            found = arrange_document(document, source.file, manifest, has_companions)
            self._add_remarks(source, document.remarks + found.remarks, found.tables)
            for table in found.tables:
                self._add_table(source, table)
            source.reading = _describe_reading(
                document.description, document.encoding, found.tables, found.reasons
            )
            source.declared = found.declared
            if stated_columns(manifest):
                self._note_headings(source, _possible_headings(document))

    def _add_table(self, source: FileReading, table: RawTable) -> None:
        manifest = self.manifests[source.bundle]
        if source.file.form_name and table.kind == "results":
            table, manifest, messages = adopt_table(table, source.file, manifest)
            for message in messages:
                self._report(source, message)
        self._keep(table, manifest, {self._add_origin(source, table): table.frame.height})

    def _add_remarks(self, source: FileReading, remarks: list[Remark], tables: list[RawTable]) -> None:
        """Report each remark for its own sheet. What an error refuses depends on the kind of that sheet."""
        whole_file = self.findings.origins[source.origin]
        kinds = {table.sheet: table.kind for table in tables}
        origins: dict[str | None, int] = {}
        for remark in remarks:
            if remark.sheet not in origins:
                origin = replace(
                    whole_file, sheet=remark.sheet, kind=kinds.get(remark.sheet, whole_file.kind)
                )
                origins[remark.sheet] = self.findings.add_origin(origin)
            self.findings.remark(origins[remark.sheet], remark)

    def _add_origin(self, source: FileReading, table: RawTable) -> int:
        source.kinds.add(table.kind)
        headings = {heading.name: heading.text for heading in table.headings if heading.name}
        is_form = source.file.form_name is not None
        has_column = "comparison" in headings and not is_form
        names_comparison = has_column or "comparison" in self.manifests[source.bundle].constants
        origin = Origin(
            source.file.path,
            source.bundle,
            table.kind,
            default_comparison=source.file.stem,
            sheet=table.sheet,
            headings=headings,
            header_row=table.header_row,
            named_by_file=not names_comparison,
            is_form=is_form,
        )
        return self.findings.add_origin(origin)

    def _keep(self, table: RawTable, manifest: Manifest, rows_by_origin: dict[int, int]) -> None:
        columns = table.headings, tuple(table.frame.schema.items())
        rules = table.decimal, table.day_first, table.typed_by_hand, manifest.reading_rules()
        similar = self._tables[table.kind].setdefault((columns, rules), _SimilarTables(manifest))
        similar.tables.append(table)
        similar.rows_by_origin |= rows_by_origin

    def _assign_lost_certificates(self, sources: list[FileReading]) -> None:
        """Let an XML file that cannot be read refuse the comparison of the certificates beside it.

        It may be a lab's certificate, and without that lab the reference value would be wrong.
        """
        folders = {PurePath(source.file.location).parent for source in sources if source.is_certificate}
        for source in sources:
            is_lost = source.file.suffix == ".xml" and not source.kinds and not source.skipped
            if is_lost and not source.file.form_name and PurePath(source.file.location).parent in folders:
                origins = self.findings.origins
                origins[source.origin] = replace(
                    origins[source.origin], default_comparison=source.file.folder_name
                )

    def _note_headings(self, source: FileReading, texts: list[str]) -> None:
        if stated_columns(self.manifests[source.bundle]):
            self._headings_seen[source.bundle].update(" ".join(text.split()) for text in texts)

    def _warn_of_unused_mappings(self, source: FileReading) -> None:
        mapped = dict(stated_columns(self.manifests[source.bundle]))
        for heading in by_heading(mapped):
            if " ".join(heading.split()) not in self._headings_seen[source.bundle]:
                self._report(source, Files.UNUSED_MAPPING(heading=heading))


def read_cells(content: bytes, file: InputFile, manifest: Manifest) -> Document:
    """Return the cells of a file in any format."""
    return read_document(_opened(content, file, manifest))


def arrange_document(
    document: Document, file: InputFile, manifest: Manifest, has_companions: bool
) -> Arrangement:
    """Return the tables among the cells of a file."""
    if document.frame is not None:
        return arrange_frame(document.frame, file.kind, manifest, has_companions)
    return arrange(document, file.kind, manifest, has_companions, may_be_prose=file.suffix == ".txt")


def _opened(content: bytes, file: InputFile, manifest: Manifest) -> OpenFile:
    """Return the file as the readers need it. The right separator is the one that shows known headings."""
    kinds = ("results", "cmcs") if file.kind == "results" else (file.kind,)

    def count_headings(texts: Sequence[str]) -> int:
        mapped = by_heading(manifest.columns | manifest.layout.columns)
        return max(count_known(known_names(texts, kind, mapped), texts) for kind in kinds)

    folder_name = file.stem if file.form_name else file.folder_name
    return OpenFile(content, file.suffix, folder_name, manifest, count_headings)


@contextmanager
def _faults_as_refusals() -> Iterator[None]:
    """Turn a fault in kcstats into an UnreadableError, so that it costs only the file that caused it.

    Trouble with the machine is raised as it is. Another try may succeed, but a refusal would be stored.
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
        message = Files.OUR_FAULT(error_type=type(fault).__name__, detail=str(fault)[:200])
        raise UnreadableError(message) from None


def _possible_headings(document: Document) -> list[str]:
    """Return the texts of all cells that may belong to a header."""
    if document.frame is not None:
        return document.frame.columns
    texts = []
    for sheet in document.sheets:
        for _, cells in sheet.rows[:HEADER_WITHIN]:
            texts += texts_of(cells)
    return texts


def _describe_reading(
    format_name: str, encoding: str | None, tables: list[RawTable], reasons: list[str]
) -> str:
    """Return how a file was understood, as `check` prints it."""
    facts = [format_name]
    if encoding:
        facts.append(encoding.replace("-sig", " with a byte-order mark"))
    if tables and tables[0].decimal == ",":
        facts.append("decimal commas")
    described = dict.fromkeys("\n".join(table.describe()) for table in tables)
    return "\n".join([", ".join(facts), *reasons, *described])
