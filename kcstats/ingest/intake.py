"""Read a batch of bundles into raw tables, noting how each file was understood."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from kcstats.config.manifest import Manifest
from kcstats.ingest.columns.normalise import gather, normalise_apart
from kcstats.ingest.discover import Bundle, InputFile
from kcstats.ingest.files import arrange_document, describe_reading, faults_as_refusals, read_cells
from kcstats.ingest.findings import Findings, Origin
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.arrange import Arrangement
from kcstats.ingest.layout.detectors.survey import HEADER_WITHIN
from kcstats.ingest.layout.header import by_heading
from kcstats.ingest.layout.manifests import no_manifest, read_manifest, stated_columns
from kcstats.ingest.layout.plain_csv import PlainFile, PlainForm, plain_file, read_together
from kcstats.ingest.layout.raw import RawTable
from kcstats.ingest.readers import certificates, folder_name, suffix_of, text
from kcstats.ingest.readers.cells import Document, NotInputError, Remark, UnreadableError


@dataclass
class FileReading:
    """How one file was read."""

    file: InputFile
    bundle: int
    origin: int  # for problems of the file as a whole
    reading: str = ""
    skipped: bool = False
    is_certificate: bool = False
    kinds: set[str] = field(default_factory=set)
    declared: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Queued:
    source: FileReading
    content: bytes
    plain: PlainFile


@dataclass
class _Alike:
    """Tables that are normalised together, since a call costs far more than a row."""

    manifest: Manifest
    tables: list[RawTable] = field(default_factory=list)
    origins: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)  # from each origin

    def joined(self) -> RawTable:
        frame = pl.concat([table.frame for table in self.tables], rechunk=len(self.tables) > 1)
        origin = np.repeat(np.array(self.origins, dtype=np.int32), self.rows)
        return replace(self.tables[0], frame=frame.with_columns(origin=origin))


class Intake:
    def __init__(self) -> None:
        self.findings = Findings()
        self.sources: list[FileReading] = []
        self.manifests: list[Manifest] = []  # by bundle
        self.published: list[dict[str, Any]] = []
        self._tables: dict[tuple[Any, ...], _Alike] = {}
        self._queued: dict[tuple[PlainForm, bool | None, str], list[_Queued]] = defaultdict(list)
        self._headings_seen: dict[int, set[str]] = defaultdict(set)  # in bundles whose manifest maps some

    def read(self, bundles: Sequence[Bundle]) -> None:
        """Read the files. Whatever is wrong with one goes to `findings`, and spares the others."""
        first = len(self.sources)
        for bundle in bundles:
            self._read_bundle(bundle)
        while self._queued:
            self._read_plain(self._queued.pop(next(iter(self._queued))))
        self._blame_folders_of_certificates(self.sources[first:])
        for source in self.sources[first:]:
            if source.file.kind == "manifest" and source.bundle in self._headings_seen:
                self._warn_of_unmatched_columns(source)

    def add_frames(self, frames: Mapping[str, pl.DataFrame], name: str) -> None:
        """Tables in memory, by kind. They join the last bundle if there is one, as its companions."""
        if "results" in frames or not self.manifests:
            self.manifests.append(no_manifest())
        for kind, frame in frames.items():
            source = self._add_source(InputFile(f"<{kind}>", "", name, kind))
            self._read_file(source, Document("a frame in memory", frame=frame))

    def normalised(self, kind: str, aliases: Mapping[str, str]) -> pl.DataFrame:
        """All tables of a kind as one, typed and in standard form. They can be had once."""
        frames = []
        for key in [key for key in self._tables if key[0] == kind]:
            alike = self._tables.pop(key)
            frames += normalise_apart(alike.joined(), alike.manifest, aliases, self.findings)
        return gather(frames, kind)

    def has(self, kind: str) -> bool:
        """Whether a table of this kind waits to be normalised."""
        return any(key[0] == kind for key in self._tables)

    def _add_source(self, file: InputFile) -> FileReading:
        bundle = len(self.manifests) - 1
        origin = self.findings.add_origin(Origin(file.path, bundle, file.kind, file.stem))
        self.sources.append(FileReading(file, bundle, origin))
        return self.sources[-1]

    def _skip(self, source: FileReading, reason: str, severity: str = "note") -> None:
        source.skipped = True
        self.findings.remark(source.origin, Remark(severity, f"The file is not read. {reason}"))

    def _read_bundle(self, bundle: Bundle) -> None:
        self.manifests.append(no_manifest())
        has_tables = any(file.kind not in ("manifest", "other") for file in bundle)
        for file in sorted(bundle, key=lambda file: file.kind != "manifest"):
            source = self._add_source(file)
            if file.kind == "other":
                self._skip(source, "kcstats does not know its type.")
            elif file.kind == "manifest" and not has_tables:
                self._skip_lone_manifest(source)
            elif file.trouble:
                self.findings.remark(source.origin, Remark("error", file.trouble))
            elif file.kind == "manifest":
                self._read_manifest(source, file.content())
            else:
                self._queue_or_read(source, file.content())

    def _skip_lone_manifest(self, source: FileReading) -> None:
        file = source.file
        is_configuration = (
            file.trouble or file.stem.lower() in ("config", "pyproject") or b"[scenarios" in file.content()
        )
        reason = (
            f"A manifest needs a results file of the same name, such as {file.stem}.csv; "
            "a configuration goes in --config."
        )
        self._skip(source, reason, "note" if is_configuration else "warning")

    def _read_manifest(self, source: FileReading, content: bytes) -> None:
        try:
            with faults_as_refusals():
                self.manifests[-1], remarks = read_manifest(content)
            source.reading = "manifest"
        except UnreadableError as error:
            remarks = [error.remark()]
        for remark in remarks:
            self.findings.remark(source.origin, remark)

    def _queue_or_read(self, source: FileReading, content: bytes) -> None:
        manifest, plain = self.manifests[source.bundle], None
        source.is_certificate = certificates.ROOT.encode() in content[:2000].replace(b"\0", b"")
        if suffix_of(source.file) in (".csv", ".tsv", ".txt"):
            with suppress(UnreadableError), faults_as_refusals():  # the forgiving reader will report it
                plain = plain_file(content, source.file.kind, manifest)
        if plain is None:
            self._read_file(source, content)
        else:
            key = plain.form, manifest.layout.day_first, manifest.reading_rules()
            self._queued[key].append(_Queued(source, content, plain))

    def _read_plain(self, queued: list[_Queued]) -> None:
        form, manifest = queued[0].plain.form, self.manifests[queued[0].source.bundle]
        try:
            with faults_as_refusals():
                rows = read_together([each.plain for each in queued])
        except UnreadableError:  # the forgiving reader finds the file at fault
            for each in queued:
                self._read_file(each.source, each.content)
            return
        table = RawTable(
            form.kind, form.headings, rows.frame, form.decimal, manifest.layout.day_first, header_row=1
        )
        reading = describe_reading(text.describe(form.separator), form.encoding, [table], [])
        origins = {}
        for each, is_taken in zip(queued, rows.taken, strict=True):
            if is_taken:
                each.source.reading = reading
                origins[self._add_origin(each.source, table)] = each.plain.rows
                self._note_headings(each.source, [heading.text for heading in form.headings])
            else:
                self._read_file(each.source, each.content)
        if origins:
            self._keep(table, manifest, origins)

    def _read_file(self, source: FileReading, content: bytes | Document) -> None:
        manifest = self.manifests[source.bundle]
        try:
            with faults_as_refusals():
                document = (
                    read_cells(content, source.file, manifest) if isinstance(content, bytes) else content
                )
                arrangement = arrange_document(document, source.file, manifest)
        except NotInputError as reason:
            self._skip(source, str(reason))
        except UnreadableError as error:
            self.findings.remark(source.origin, error.remark())
        else:
            self._take(source, document, arrangement)

    def _take(self, source: FileReading, document: Document, arrangement: Arrangement) -> None:
        manifest, whole = self.manifests[source.bundle], self.findings.origins[source.origin]
        kinds = {table.sheet: table.kind for table in arrangement.tables}
        remarks = document.remarks + arrangement.remarks
        origins = {
            sheet: self.findings.add_origin(replace(whole, sheet=sheet, kind=kinds.get(sheet, whole.kind)))
            for sheet in dict.fromkeys(remark.sheet for remark in remarks)
        }
        for remark in remarks:
            self.findings.remark(origins[remark.sheet], remark)
        for table in arrangement.tables:
            self._keep(table, manifest, {self._add_origin(source, table): table.frame.height})
        source.reading = describe_reading(
            document.description, document.encoding, arrangement.tables, arrangement.reasons
        )
        source.declared = arrangement.declared
        self.published += [document.published] if document.published else []
        if stated_columns(manifest):
            tops = (cells for sheet in document.sheets for _, cells in sheet.rows[:HEADER_WITHIN])
            texts = [text for cells in tops for text in texts_of(cells)]
            self._note_headings(source, texts if document.frame is None else document.frame.columns)

    def _blame_folders_of_certificates(self, sources: list[FileReading]) -> None:
        """An XML file that cannot be read may be a lab's certificate, which its folder's comparison lacks."""
        folders = {PurePath(source.file.location).parent for source in sources if source.is_certificate}
        for source in sources if folders else ():
            is_lost = suffix_of(source.file) == ".xml" and not (source.kinds or source.skipped)
            if is_lost and PurePath(source.file.location).parent in folders:
                origin = self.findings.origins[source.origin]
                self.findings.origins[source.origin] = replace(
                    origin, default_comparison=folder_name(source.file)
                )

    def _note_headings(self, source: FileReading, texts: list[str]) -> None:
        if stated_columns(self.manifests[source.bundle]):
            self._headings_seen[source.bundle].update(" ".join(text.split()) for text in texts)

    def _warn_of_unmatched_columns(self, source: FileReading) -> None:
        for key in by_heading(dict(stated_columns(self.manifests[source.bundle]))):
            if " ".join(key.split()) not in self._headings_seen[source.bundle]:
                message = f"[columns] maps '{key}', and no table has that heading. Check its spelling."
                self.findings.remark(source.origin, Remark("warning", message))

    def _add_origin(self, source: FileReading, table: RawTable) -> int:
        source.kinds.add(table.kind)
        texts = {heading.name: heading.text for heading in table.headings if heading.name}
        is_named = "comparison" in texts or "comparison" in self.manifests[source.bundle].constants
        origin = Origin(
            source.file.path,
            source.bundle,
            table.kind,
            default_comparison=source.file.stem,
            sheet=table.sheet,
            headings=texts,
            header_row=table.header_row,
            named_by_file=not is_named,
        )
        return self.findings.add_origin(origin)

    def _keep(self, table: RawTable, manifest: Manifest, rows_by_origin: dict[int, int]) -> None:
        shape = table.headings, tuple(table.frame.schema.items())
        rules = table.decimal, table.day_first, table.typed_by_hand, manifest.reading_rules()
        alike = self._tables.setdefault((table.kind, shape, rules), _Alike(manifest))
        alike.tables.append(table)
        alike.origins += rows_by_origin
        alike.rows += rows_by_origin.values()
