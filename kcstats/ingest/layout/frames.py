"""Parquet files and frames in memory: their columns are typed already, and need only their meanings."""

from dataclasses import replace

import polars as pl

from kcstats.config.manifest import Layout, Manifest
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.arrange import Arrangement, arrange, missing_columns
from kcstats.ingest.layout.detectors import COLUMN_DETECTORS, propose
from kcstats.ingest.layout.detectors.survey import Survey
from kcstats.ingest.layout.header import read_long_header
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.layout.raw import RawTable, column_names
from kcstats.ingest.readers.cells import UNNUMBERED, Document, Row, Sheet, cell_of

_SAMPLE_ROWS = 200


def as_sheet(frame: pl.DataFrame) -> Sheet:
    """A frame as rows of cells, under its names. Its rows count from 1, and the header has no number."""
    rows: list[Row] = [(line, list(map(cell_of, cells))) for line, cells in enumerate(frame.iter_rows(), 1)]
    return Sheet([(UNNUMBERED, frame.columns), *rows])


def arrange_frame(frame: pl.DataFrame, kind: str, manifest: Manifest) -> Arrangement:
    """The frame's one table. Detectors see its first rows."""
    columns = manifest.layout_of(None, kind != "results").columns
    stated = Layout().completed(columns=columns, header_row=UNNUMBERED, header_rows=1)
    survey = Survey(as_sheet(frame.head(_SAMPLE_ROWS)), kind, stated, frozenset(constant_names(manifest)))
    if not any(char.isalnum() for name in frame.columns for char in name):
        return Arrangement(
            remarks=list(filter(None, [missing_columns(set(), frame.columns, kind, manifest, None)]))
        )
    proposal = propose(survey, COLUMN_DETECTORS)
    kind = proposal.layout.table or kind
    header = read_long_header(survey.area, proposal.layout, kind)
    if proposal.layout.footnote_marks or header.places(vocabulary.SIDES):  # the cells themselves change
        return arrange(Document("", [as_sheet(frame)]), kind, manifest)
    headings = tuple(header.groups[0].headings.values())
    names = {heading.name for heading in headings if heading.name}
    if refusal := missing_columns(names, frame.columns, kind, manifest, None):
        return Arrangement(remarks=[refusal])
    frame = frame.rename(dict(zip(frame.columns, column_names(headings), strict=True)))
    frame = frame.with_columns(source_row=pl.int_range(1, pl.len() + 1, dtype=pl.Int32))
    table = RawTable(kind, headings, frame, manifest.layout.decimal or ".", manifest.layout.day_first, False)
    remarks = [replace(remark, row=None) for remark in proposal.remarks + header.remarks]
    return Arrangement([table], remarks=remarks, declared=proposal.declared)
