"""A table on its side: the headings run down the first column, and each lab has a column."""

from dataclasses import replace

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import quoted, texts_of
from kcstats.ingest.layout.detectors.long import long_table
from kcstats.ingest.layout.detectors.survey import Merit, Proposal, Survey, known_names, lacking
from kcstats.ingest.readers.cells import Remark, filled_places

_MOST_ROWS = 50


def transposed_table(survey: Survey) -> Proposal | None:
    """The first column names a value and an uncertainty, and no row does."""
    rows, stated = survey.area.rows, survey.stated
    if (
        stated.transposed is not None
        or stated.header_row is not None
        or stated.across
        or len(rows) > _MOST_ROWS
    ):
        return None
    if not lacking(survey.header.names, "results"):
        return None
    first = min(filled_places(cells)[0] for _, cells in rows)
    notes = [row for row in rows if len(filled_places(row[1])) < 2]
    side = [texts_of(cells, first + 1)[first] for _, cells in rows if len(filled_places(cells)) > 1]
    names = known_names(side, "results", stated.columns)
    if "value" not in names or names.isdisjoint(vocabulary.TOTAL_UNCERTAINTIES):
        return None
    corner = {"column A": "lab"} if "lab" not in names and not side[0] else {}
    turned = stated.completed(transposed=True, skip_rows=[line for line, _ in notes], columns=corner)
    found = long_table(replace(survey, stated=turned))
    remarks = [
        Remark("note", f"{quoted(cells)} was taken for a note and is not read.", line)
        for line, cells in notes
    ]
    message = "The table is read on its side, so a row in a message is the file's column of that number."
    reason = "the first column names a value and its uncertainty"
    return Proposal(
        found.layout, Merit.INFERRED, [reason], [*remarks, *found.remarks, Remark("note", message)]
    )
