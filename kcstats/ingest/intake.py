"""Read a batch of bundles into raw tables, noting how each file was understood."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

import polars as pl

from kcstats.base.errors import InputError
from kcstats.config.manifest import Manifest
from kcstats.ingest.columns.normalise import gather, normalise
from kcstats.ingest.discover import Bundle, InputFile
from kcstats.ingest.findings import Findings, Origin
from kcstats.ingest.layout import plain_csv
from kcstats.ingest.layout.arrange import RawTable, arrange
from kcstats.ingest.layout.headings import Heading
from kcstats.ingest.layout.manifests import no_manifest, read_manifest
from kcstats.ingest.readers import read_document
from kcstats.ingest.readers.cells import Document, NotInputError, Remark, SheetRemarks, UnreadableError


@dataclass
class Source:
    file: InputFile
    bundle: int
    origin: int  # for problems of the file as a whole
    reading: str = ""
    skipped: bool = False
    kinds: set[str] = field(default_factory=set)
    declared: dict[str, Any] = field(default_factory=dict)


def _describe(
    kind: str, headings: Sequence[Heading], header_row: int | None, sheet: str | None = None
) -> str:
    where = f"sheet '{sheet}': " if sheet else ""
    lines = [f"{where}{kind}" + (f", header in row {header_row}" if header_row else "")]
    return "\n".join(lines + [f"  {heading.text} -> {heading.describe()}" for heading in headings])


class Intake:
    def __init__(self) -> None:
        self.findings = Findings()
        self.sources: list[Source] = []
        self.manifests: list[Manifest] = []  # by bundle
        self.published: list[dict[str, Any]] = []
        self._tables: dict[tuple[Any, ...], tuple[Manifest, list[RawTable]]] = {}
        self._clean: dict[tuple[Any, ...], list[tuple[Source, bytes]]] = defaultdict(list)

    def read(self, bundles: Sequence[Bundle]) -> None:
        for bundle in bundles:
            self._read_bundle(bundle)
        for (kind, headings, _), files in self._clean.items():
            self._read_clean(kind, headings, files)
        self._clean.clear()

    def add_frames(self, frames: Mapping[str, pl.DataFrame], name: str) -> None:
        """Tables in memory, by kind. They join the last bundle if there is one, as its companions."""
        if "results" in frames or not self.manifests:
            self.manifests.append(no_manifest())
        for kind, frame in frames.items():
            source = self._add_source(InputFile(f"<{kind}>", "", name, kind))
            self._take(source, Document("a frame in memory", frame=frame))

    def normalised(self, kind: str, aliases: Mapping[str, str]) -> pl.DataFrame:
        frames = []
        for key in [key for key in self._tables if key[0] == kind]:
            manifest, tables = self._tables.pop(key)
            joined = replace(tables[0], frame=pl.concat([table.frame for table in tables]))
            frames.append(normalise(joined, manifest, aliases, self.findings))
        return gather(frames, kind)

    def has(self, kind: str) -> bool:
        return any(key[0] == kind for key in self._tables)

    def _add_source(self, file: InputFile) -> Source:
        bundle = len(self.manifests) - 1
        origin = self.findings.add_origin(Origin(file.path, bundle, file.kind, file.stem))
        self.sources.append(Source(file, bundle, origin))
        return self.sources[-1]

    def _skip(self, source: Source, reason: str, severity: str = "note") -> None:
        source.skipped = True
        self.findings.remark(source.origin, Remark(severity, f"The file is not read. {reason}"))

    def _read_bundle(self, bundle: Bundle) -> None:
        self.manifests.append(no_manifest())
        sources = [
            self._add_source(file) for file in sorted(bundle, key=lambda file: file.kind != "manifest")
        ]
        has_tables = any(file.kind not in ("manifest", "other") for file in bundle)
        for source in sources:
            file = source.file
            if file.kind == "other":
                self._skip(source, "kcstats does not know its type.")
            elif file.kind == "manifest" and not has_tables:
                configuration = (
                    file.trouble
                    or file.stem.lower() in ("config", "pyproject")
                    or b"[scenarios" in file.content()
                )
                reason = (
                    f"A manifest needs a results file of the same name, such as {file.stem}.csv; "
                    "a configuration goes in --config."
                )
                self._skip(source, reason, "note" if configuration else "warning")
            elif file.trouble:
                self.findings.remark(source.origin, Remark("error", file.trouble))
            elif file.kind == "manifest":
                try:
                    self.manifests[-1], source.reading = read_manifest(file.content()), "manifest"
                except InputError as error:
                    self.findings.remark(source.origin, Remark("error", str(error)))
            elif not self._queue_if_clean(source, content := file.content()):
                self._read_file(source, content)

    def _queue_if_clean(self, source: Source, content: bytes) -> bool:
        manifest, kind = self.manifests[source.bundle], source.file.kind
        if (
            manifest.columns
            or manifest.layout.model_fields_set
            or not source.file.path.lower().endswith(".csv")
        ):
            return False
        header = plain_csv.plain_header(content)
        headings = None if header is None else plain_csv.plain_headings(header, kind)
        if headings:
            self._clean[kind, headings, manifest.reading_rules()].append((source, content))
        return bool(headings)

    def _read_clean(
        self, kind: str, headings: tuple[Heading, ...], files: list[tuple[Source, bytes]]
    ) -> None:
        frame, doubtful = plain_csv.read_together([content for _, content in files], headings)
        reading = "text separated by commas, utf-8\n" + _describe(kind, headings, 1)
        table = RawTable(kind, headings, pl.DataFrame(), header_row=1)
        origins = []
        for position, (source, content) in enumerate(files):
            if position in doubtful:
                origins.append(0)
                self._read_file(source, content)
            else:
                source.reading = reading
                origins.append(self._add_origin(source, table))
        if frame is not None:
            frame = frame.with_columns(origin=pl.Series(origins, dtype=pl.Int32).gather(frame["file"])).drop(
                "file"
            )
            self._keep(replace(table, frame=frame), self.manifests[files[0][0].bundle])

    def _read_file(self, source: Source, content: bytes) -> None:
        suffix = PurePosixPath(source.file.path).suffix.lower()
        try:
            document = read_document(content, suffix, source.file.kind, self.manifests[source.bundle])
        except NotInputError as reason:
            self._skip(source, str(reason))
        except UnreadableError as error:
            self.findings.remark(source.origin, Remark("error", str(error), error.row, error.column))
        else:
            self._take(source, document)

    def _take(self, source: Source, document: Document) -> None:
        manifest = self.manifests[source.bundle]
        remarks: SheetRemarks = [(None, remark) for remark in document.remarks]
        tables = []
        try:
            tables = arrange(
                document, source.file.kind, PurePosixPath(source.file.path).suffix.lower(), manifest, remarks
            )
        except NotInputError as reason:
            return self._skip(source, str(reason))
        except UnreadableError as error:
            remarks.append((None, Remark("error", str(error), error.row, error.column)))
        whole = self.findings.origins[source.origin]
        for sheet, remark in remarks:
            kind = next((table.kind for table in tables if table.sheet == sheet), whole.kind)
            self.findings.remark(self.findings.add_origin(replace(whole, sheet=sheet, kind=kind)), remark)
        lines = [document.description]
        for table in tables:
            origin = pl.lit(self._add_origin(source, table), pl.Int32)
            self._keep(replace(table, frame=table.frame.with_columns(origin=origin)), manifest)
            lines.append(_describe(table.kind, table.headings, table.header_row, table.sheet))
        if tables and tables[0].decimal == ",":
            lines[0] += ", decimal commas"
        source.reading, source.declared = "\n".join(dict.fromkeys(lines)), document.declared
        self.published += [document.published] if document.published else []
        return None

    def _add_origin(self, source: Source, table: RawTable) -> int:
        source.kinds.add(table.kind)
        texts = {heading.name: heading.text for heading in table.headings if heading.name}
        named = "comparison" in texts or "comparison" in self.manifests[source.bundle].constants
        file = source.file
        return self.findings.add_origin(
            Origin(
                file.path,
                source.bundle,
                table.kind,
                file.stem,
                table.sheet,
                texts,
                table.header_row,
                not named,
            )
        )

    def _keep(self, table: RawTable, manifest: Manifest) -> None:
        """Tables that are alike are normalised together, since a call costs far more than a row."""
        alike = (
            table.headings,
            tuple(table.frame.schema.items()),
            table.decimal,
            table.day_first,
            table.typed_by_hand,
        )
        self._tables.setdefault((table.kind, *alike, manifest.reading_rules()), (manifest, []))[1].append(
            table
        )
