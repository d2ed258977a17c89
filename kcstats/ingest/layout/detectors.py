"""This module chooses the layout of a sheet. It also holds the detectors of the rarer layouts.

A detector is a function from a `Survey` to a `Proposal`, or to None if the sheet is not of its kind. The
proposal of the highest merit wins. To add a layout, write such a function and list it in `DETECTORS`.

Detectors are not independent. All of them start from the header that the survey found. Those for the KCDB's
tables and for a table on its side call `long_table`, and change what it proposes.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from kcstats.config.manifest import Layout
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.apply import read_header
from kcstats.ingest.layout.guesses import SUBJECT_OF_U_DEGREE, U_NAMES, places_of, places_of_degrees
from kcstats.ingest.layout.header import (
    ColumnMap,
    Header,
    area_of,
    line_of,
    read_long_header,
    start_of,
    texts_of,
)
from kcstats.ingest.layout.headings import (
    DOE,
    coverage_factor_in,
    is_bare_d,
    read_heading,
    target_as_value,
)
from kcstats.ingest.layout.survey import Merit, Proposal, Survey, known_names, long_table, with_header_at
from kcstats.ingest.layout.vocabulary import missing_names
from kcstats.ingest.layout.wide import wide_table
from kcstats.ingest.layout.words import squashed
from kcstats.ingest.readers import bipm
from kcstats.ingest.readers.cells import Remark, filled_places, is_number
from kcstats.messages.layout import Detected, PublishedTables, Rows, Tables
from kcstats.quantities.numbers import read_number

Detector = Callable[[Survey], Proposal | None]

PUBLISHED = {"reference": "published"}  # A table of finished degrees of equivalence declares this.
_KCDB_K = 2.0
_NOMINAL_TITLE = re.compile(r"nominal value\s*:\s*(.+)", re.IGNORECASE)
_TABLE_TITLE = re.compile(r"(nominal value|measurand)\s*:", re.IGNORECASE)
_CONSENSUS_BUILDER = {"A": "lab", "B": "value", "C": "u", "D": "dof"}
_MOST_ROWS_ON_ITS_SIDE = 50


def register(survey: Survey) -> Proposal | None:
    """Propose a register of CMCs or a table of links, which has a cmc_id whatever the file is called."""
    if survey.stated.table or not missing_names(survey.header.names, "results"):
        return None
    row = survey.header_as("cmcs")
    if "cmc_id" not in row.names:
        return None
    kind = "links" if row.names.isdisjoint({"claim", "equation", "lab"}) else "cmcs"
    layout = with_header_at(survey, row, kind, table=kind).model_copy(update={"across": []})
    return Proposal(layout, Merit.SIGNATURE, [Detected.REGISTER()])


def kcdb_table(survey: Survey) -> Proposal | None:
    """Propose a table of the KCDB. Its header has `Lab i`, or degrees of equivalence in place of values."""
    row = survey.header
    if survey.stated.across or survey.stated.header_row == 0 or "lab" not in row.names | survey.given:
        return None
    if targets := _degree_columns(survey):
        found = _finished_degrees(survey, targets)
    elif "labi" in map(squashed, row.texts) and "value" in row.names:
        found = long_table(survey)
    else:
        return None
    found = replace(
        found,
        layout=found.layout.completed(footnote_marks=not survey.exported),
        merit=Merit.SIGNATURE,
        reasons=[Detected.KCDB_TABLE(row=row.line), *found.reasons],
    )
    return _with_nominal_value(survey, found)


def _degree_columns(survey: Survey) -> dict[int, str]:
    """Return the meanings of Di and of its uncertainties by position, if they are the table's results."""
    headings = survey.headings_of(survey.header.texts)
    values = places_of(headings, "value")
    degrees = values or places_of_degrees(headings)
    if len(degrees) != 1 or not all(headings[place].is_finished for place in values):
        return {}
    uncertainties = {}
    for place, heading in enumerate(headings):
        topic = heading.topic
        is_of_degree = SUBJECT_OF_U_DEGREE.fullmatch("".join(topic.subject))
        if heading.name in (*U_NAMES, *vocabulary.SIDES):
            uncertainties[place] = heading.target()
        elif topic.uncertainty and is_of_degree and not heading.is_stated:
            uncertainties[place] = topic.uncertainty
    if not (uncertainties or values):
        return {}
    return {degrees[0]: DOE} | uncertainties


def _finished_degrees(survey: Survey, targets: dict[int, str]) -> Proposal:
    """Propose a table of finished degrees of equivalence, whose k is 2 unless something states another."""
    row = survey.header
    keys = ColumnMap({}, survey.area.left, row.texts, "results").own_keys(row.texts)
    layout = with_header_at(survey, row, "results", columns={keys[at]: targets[at] for at in targets})
    header = read_long_header(survey.area, layout, "results")
    without_k = {
        keys[place]: heading
        for place, heading in enumerate(header.headings)
        if place in targets and heading.name != "value" and heading.expanded and heading.k is None
    }
    remarks = [Remark(PublishedTables.FINISHED(), row.line)]
    if without_k and "k" not in survey.given and not header.places("k"):
        factors = _factors_in_titles(header)
        k = next(iter(factors.values()), _KCDB_K)
        if len(set(factors.values())) > 1:
            remarks.append(Remark(PublishedTables.SEVERAL_K(), max(factors)))
        elif factors:
            remarks = [Remark(PublishedTables.FINISHED_WITH_STATED_K(k=k, row=min(factors)), row.line)]
        else:
            remarks = [Remark(PublishedTables.FINISHED_WITH_USUAL_K(k=k), row.line)]
        with_k = {key: replace(heading, k=k).target() for key, heading in without_k.items()}
        layout = layout.model_copy(update={"columns": layout.columns | with_k})
        layout = layout.completed(skip_rows=list(factors))

    for heading in survey.headings_of(row.texts):
        if is_bare_d(heading.text) and heading.is_unknown and layout.columns.get(heading.text) == DOE:
            remarks.append(Remark(PublishedTables.D_IS_DEGREE(heading=heading.text), row.line, heading.text))

    # A lab may stand twice in one table, so only a title or a header shows that another table has begun.
    for line, cells in header.body:
        repeats_header = texts_of(cells[: len(row.texts)]) == row.texts
        if repeats_header or _TABLE_TITLE.match(line_of(cells)):
            remarks.append(Remark(PublishedTables.SECOND_TABLE(start=start_of(cells)), line))
            layout = layout.completed(skip_rows=[f"{line}:{header.body[-1][0]}"])
            break
    return Proposal(layout, Merit.SIGNATURE, [Detected.FINISHED_DEGREES()], remarks)


def _factors_in_titles(header: Header) -> dict[int, float]:
    """Return the coverage factors that titles and notes state, by the number of their row."""
    factors = {}
    for line, cells in header.above + header.body:
        k = coverage_factor_in(line_of(cells)) if len(filled_places(cells)) == 1 else None
        if k is not None:
            factors[line] = k
    return factors


def _with_nominal_value(survey: Survey, found: Proposal) -> Proposal:
    """Return the proposal with the nominal value that a title gives, if that is one plain number."""
    row = survey.header
    if "nominal" in survey.given | row.names or "nominal_unit" in row.names:
        return found
    titles = []
    for line, cells in survey.area.rows[: row.index]:
        if match := _NOMINAL_TITLE.fullmatch(line_of(cells)):
            titles.append((line, match[1]))
    if len(titles) != 1:
        return found
    line, text = titles[0]
    number = read_number(text, None)
    if number.value is None or number.spread:
        return found
    return replace(
        found,
        layout=found.layout.completed(skip_rows=[line]),
        remarks=[*found.remarks, Remark(PublishedTables.NOMINAL_VALUE(text=text), line)],
        constants={"nominal": text},
    )


def radionuclide_table(survey: Survey) -> Proposal | None:
    """Propose a radionuclide table of the BIPM, whose header is KCRV;Lab;Date;A;u."""
    row = survey.header
    texts = {text.lower(): text for text in row.texts}
    if not {"kcrv", "lab", "date", "a"} <= texts.keys() or "value" in row.names or survey.stated.across:
        return None
    layout = with_header_at(survey, row, "results", columns={texts["a"]: "value"})
    reasons = [Detected.RADIONUCLIDES()]
    return Proposal(layout, Merit.SIGNATURE, reasons, declared=dict(bipm.DECLARED), day_first=True)


def consensus_builder_table(survey: Survey) -> Proposal | None:
    """Propose a table of the NIST Consensus Builder. It has no header: label, value, u and perhaps dof."""
    area, stated = survey.area, survey.stated
    is_described = (
        stated.header_row is not None or stated.across or stated.columns.keys() - _CONSENSUS_BUILDER
    )
    if is_described or area.left or not area.delimited:
        return None
    line, first = area.rows[0]
    if len(first) not in (3, 4) or not all(map(is_number, first[1:3])):
        return None
    label = read_heading(texts_of(first)[0], "results")
    if not label.text or (label.name and not label.is_weak):
        return None
    is_rectangular = all(len(cells) == len(first) for _, cells in area.rows)
    has_names = not all(is_number(cells[0]) for _, cells in area.rows)
    if not (is_rectangular and has_names):
        return None
    columns = dict(list(_CONSENSUS_BUILDER.items())[: len(first)])
    layout = stated.completed(header_row=0, columns=columns, minus_excludes=True)
    remarks = [Remark(Tables.READ_AS_CONSENSUS_BUILDER(), line)]
    return Proposal(layout, Merit.INFERRED, [Detected.CONSENSUS_BUILDER()], remarks)


def table_on_its_side(survey: Survey) -> Proposal | None:
    """Propose to turn a table whose first column names a value and an uncertainty, while no row does."""
    rows, stated = survey.area.rows, survey.stated
    is_described = stated.transposed is not None or stated.header_row is not None or stated.across
    has_usual_header = not missing_names(survey.header.names, "results")
    if is_described or has_usual_header or len(rows) > _MOST_ROWS_ON_ITS_SIDE:
        return None
    first = min(filled_places(cells)[0] for _, cells in rows)
    notes = {line: cells for line, cells in rows if len(filled_places(cells)) < 2}
    headings = [texts_of(cells)[first] for line, cells in rows if line not in notes]
    names = known_names(headings, "results", stated.columns)
    has_value = "value" in names or DOE in map(target_as_value, headings)
    if not has_value or names.isdisjoint(vocabulary.TOTAL_UNCERTAINTIES):
        return None
    blank_corner = {"column A": "lab"} if "lab" not in names and not headings[0] else {}
    turned = stated.completed(transposed=True, skip_rows=list(notes), columns=blank_corner)
    found = long_table(replace(survey, stated=turned))
    remarks = [Remark(Rows.NOTE(start=start_of(cells)), line) for line, cells in notes.items()]
    remarks += [*found.remarks, Remark(Tables.ON_ITS_SIDE())]
    return Proposal(found.layout, Merit.INFERRED, [Detected.ON_ITS_SIDE()], remarks)


# These detectors need only a header above plain rows, so they also serve for a frame.
FRAME_DETECTORS: tuple[Detector, ...] = (register, kcdb_table)
DETECTORS = (*FRAME_DETECTORS, radionuclide_table, consensus_builder_table, table_on_its_side, wide_table)


def propose(survey: Survey, detectors: Sequence[Detector] = DETECTORS) -> Proposal:
    """Return the proposal of the highest merit, and the first of equals. The usual layout comes last."""
    proposals = [detector(survey) for detector in detectors] if survey.kind == "results" else []
    proposals.append(long_table(survey))
    best = max(filter(None, proposals), key=lambda proposal: proposal.merit)
    return replace(best, declared=dict(PUBLISHED)) if _holds_degrees(survey, best.layout) else best


def _holds_degrees(survey: Survey, layout: Layout) -> bool:
    """Return whether the values under this layout are finished degrees of equivalence."""
    kind = layout.table or survey.kind
    # Outside a wide table, only an entry of [columns], stated or detected, can make them so.
    if not (layout.columns or layout.across):
        return False
    header = read_header(area_of(survey.sheet, layout), layout, kind)
    return any(heading.is_finished for heading in header.headings)
