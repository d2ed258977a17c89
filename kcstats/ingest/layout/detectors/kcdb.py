"""The KCDB's tables, as pasted from its pages: results (xi, ui) or degrees of equivalence (Di, Ui)."""

import re
from dataclasses import replace

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import quoted, texts_of
from kcstats.ingest.layout.detectors.long import long_table, with_header_at
from kcstats.ingest.layout.detectors.survey import HeaderRow, Merit, Proposal, Survey
from kcstats.ingest.layout.header import read_long_header
from kcstats.ingest.layout.headings import DEGREE, STATED_K, coverage_factor, heading_topic, is_degree
from kcstats.ingest.layout.words import squashed
from kcstats.ingest.readers.cells import Remark, Row, filled_places
from kcstats.quantities.numbers import read_number

PUBLISHED = {"reference": "published"}
_ITS_UNCERTAINTY = re.compile(rf"i?|d|{DEGREE.pattern}")
_NOMINAL = re.compile(r"nominal value\s*:\s*(.+)", re.IGNORECASE)
_USUAL_K = 2.0


def kcdb_table(survey: Survey) -> Proposal | None:
    """A header with `Lab i`, or with degrees of equivalence in place of values."""
    row = survey.header
    if survey.stated.across or survey.stated.header_row == 0 or "lab" not in row.names:
        return None
    columns = _degree_columns(survey, row)
    if not columns and ("labi" not in map(squashed, row.texts) or "value" not in row.names):
        return None
    found = _finished_degrees(survey, row, columns) if columns else long_table(survey)
    nominal = _nominal_value(survey, row)
    remarks = [
        Remark("note", f"'{text}' is taken as the nominal value.", line) for line, text in nominal.items()
    ]
    return replace(
        found,
        layout=found.layout.completed(footnote_marks=not survey.exported, skip_rows=list(nominal)),
        merit=Merit.SIGNATURE,
        reasons=[f"row {row.line} is the header of a table of the KCDB", *found.reasons],
        remarks=found.remarks + remarks,
        constants={"nominal": next(iter(nominal.values()))} if nominal else {},
    )


def _subject(text: str) -> str:
    return "".join(heading_topic(text).subject)


def _degree_columns(survey: Survey, row: HeaderRow) -> dict[int, str]:
    """The meanings of Di and of its uncertainties, if these are the table's results."""
    stated = survey.column_map(row.texts)
    headings = [stated.heading(place, text) for place, text in enumerate(row.texts)]
    degrees = [
        place
        for place, heading in enumerate(headings)
        if is_degree(heading.text) and (heading.name == "value" or not heading.is_stated)
    ]
    has_other_values = any(
        each.name == "value" and place not in degrees for place, each in enumerate(headings)
    )
    degrees = [place for place in degrees if headings[place].is_stated] or degrees
    if len(degrees) != 1 or has_other_values:
        return {}
    columns = {degrees[0]: "value"}
    for place, heading in enumerate(headings):
        topic = heading_topic(heading.text)
        if heading.name in ("u", "expanded_u", *vocabulary.SIDES):
            columns[place] = heading.target()
        elif (
            topic.uncertainty and _ITS_UNCERTAINTY.fullmatch(_subject(heading.text)) and not heading.is_stated
        ):
            columns[place] = topic.uncertainty
    return columns if len(columns) > 1 or headings[degrees[0]].is_stated else {}


def _finished_degrees(survey: Survey, row: HeaderRow, columns: dict[int, str]) -> Proposal:
    def by_key(targets: dict[int, str]) -> dict[str, str]:
        keys = survey.column_map(row.texts).own_keys(row.texts)
        return {keys[place]: target for place, target in targets.items()}

    layout = with_header_at(survey, row, "results", columns=by_key(columns))
    header = read_long_header(survey.area, layout, "results")
    headings = header.groups[0].headings
    has_k = "k" in survey.given or bool(header.places(["k"]))
    lacking_k = [place for place in columns if headings[place].expanded and headings[place].k is None]
    lacking_k = [place for place in lacking_k if headings[place].name != "value" and not has_k]
    message = "These are finished degrees of equivalence, so no reference value is computed from them."
    said = _stated_factors([*header.above, *header.body]) if lacking_k else {}
    k = next(iter(said.values()), _USUAL_K)
    remarks = []
    if len(set(said.values())) > 1:
        trouble = (
            "The titles and notes state several coverage factors. Give a column k, or k in the manifest."
        )
        remarks.append(Remark("error", trouble, max(said)))
    elif lacking_k:
        message += f" Their uncertainty is taken with k = {k:g}, " + (
            f"as row {min(said)} says." if said else "as is the KCDB's rule."
        )
    remarks.append(Remark("note", message, row.line))
    second = _second_table(header.body, row)
    remarks += second
    skipped = [*said, *(f"{each.row}:{header.body[-1][0]}" for each in second)]
    with_k = {place: replace(headings[place], k=k).target() for place in lacking_k}
    layout = layout.model_copy(update={"columns": layout.columns | by_key(with_k)})
    reason = "Di with its uncertainty is a finished degree of equivalence"
    return Proposal(layout.completed(skip_rows=skipped), Merit.SIGNATURE, [reason], remarks, dict(PUBLISHED))


def _stated_factors(rows: list[Row]) -> dict[int, float]:
    """The coverage factors in titles and notes, by their row."""
    prose = {line: " ".join(texts_of(cells)) for line, cells in rows if len(filled_places(cells)) == 1}
    return {line: coverage_factor(match) for line, text in prose.items() if (match := STATED_K.search(text))}


def _second_table(body: list[Row], row: HeaderRow) -> list[Remark]:
    """Labs may recur in one table, so only a title or a header shows that another has begun."""
    for line, cells in body:
        texts = texts_of(cells)
        if texts[: len(row.texts)] == row.texts or re.match(
            r"(?i)(nominal value|measurand)\s*:", " ".join(texts).strip()
        ):
            message = (
                f"{quoted(cells)} starts another table, which may be of another point. "
                "Give each table a file of its own, or choose one by `range` under [layout] in the manifest."
            )
            return [Remark("error", message, line)]
    return []


def _nominal_value(survey: Survey, row: HeaderRow) -> dict[int, str]:
    """The title that gives the size of the measurand, by its row, if it is one plain number."""
    if "nominal" in survey.given | row.names or "nominal_unit" in row.names:
        return {}
    titles = {line: " ".join(filter(None, texts_of(cells))) for line, cells in survey.area.rows[: row.index]}
    stated = {line: match[1] for line, text in titles.items() if (match := _NOMINAL.fullmatch(text))}
    readings = [read_number(text, None) for text in stated.values()]
    return stated if len(readings) == 1 and readings[0].value is not None and not readings[0].spread else {}
