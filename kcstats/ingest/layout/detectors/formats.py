"""Tables that other tools write, each known by its header or by its lack of one."""

from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.detectors.long import with_header_at
from kcstats.ingest.layout.detectors.survey import Merit, Proposal, Survey, lacking
from kcstats.ingest.layout.headings import read_heading
from kcstats.ingest.readers import bipm
from kcstats.ingest.readers.cells import Remark, is_number

_CONSENSUS_BUILDER = {"A": "lab", "B": "value", "C": "u", "D": "dof"}


def register(survey: Survey) -> Proposal | None:
    """A register of CMCs or a table of links is known by its cmc_id, whatever the file is called."""
    if survey.stated.table or not lacking(survey.header.names, "results"):
        return None
    row = survey.header_as("cmcs")
    if "cmc_id" not in row.names:
        return None
    kind = "links" if row.names.isdisjoint({"claim", "equation", "lab"}) else "cmcs"
    layout = with_header_at(survey, row, kind, table=kind)
    return Proposal(
        layout.model_copy(update={"across": []}), Merit.SIGNATURE, ["it has a cmc_id and no value"]
    )


def radionuclide_table(survey: Survey) -> Proposal | None:
    """The BIPM's KCRV;Lab;Date;A;u."""
    row = survey.header
    lowered = [text.lower() for text in row.texts]
    if not {"kcrv", "lab", "date", "a"} <= set(lowered) or "value" in row.names or survey.stated.across:
        return None
    layout = with_header_at(survey, row, "results", columns={row.texts[lowered.index("a")]: "value"})
    reason = "the header is that of a BIPM radionuclide table, in which A is the value"
    return Proposal(layout, Merit.SIGNATURE, [reason], declared=dict(bipm.DECLARED), day_first=True)


def consensus_builder_table(survey: Survey) -> Proposal | None:
    """The NIST Consensus Builder's CSV has no header: label, value, u and perhaps degrees of freedom."""
    rows, stated = survey.area.rows, survey.stated
    line, first = rows[0]
    if not survey.area.delimited or stated.header_row is not None or stated.across:
        return None
    if not stated.columns.keys() <= _CONSENSUS_BUILDER.keys():
        return None
    label = texts_of(first)[0]
    if len(first) not in (3, 4) or not all(map(is_number, first[1:3])) or survey.area.left:
        return None
    if not label or ((heading := read_heading(label, "results")).name and not heading.is_weak):
        return None
    if any(len(cells) != len(first) for _, cells in rows) or all(is_number(cells[0]) for _, cells in rows):
        return None
    columns = dict(list(_CONSENSUS_BUILDER.items())[: len(first)])
    message = (
        "There is no header, so the columns were read as the Consensus Builder's: "
        "lab, value, standard u, dof. If they are not, add a header, or name them in the manifest."
    )
    return Proposal(
        stated.completed(header_row=0, columns=columns, minus_excludes=True),
        Merit.INFERRED,
        ["it has no header, and the shape of the NIST Consensus Builder's tables"],
        [Remark("warning", message, line)],
    )
