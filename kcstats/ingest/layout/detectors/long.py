"""The usual layout: a header, and a row per result."""

from collections import defaultdict
from collections.abc import Sequence

from kcstats.config.manifest import Layout
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.area import padded, texts_of
from kcstats.ingest.layout.detectors.survey import HEADER_WITHIN, HeaderRow, Merit, Proposal, Survey, lacking
from kcstats.ingest.layout.header import Header, read_long_header
from kcstats.ingest.layout.headings import IGNORE, Heading, heading_topic, read_heading
from kcstats.ingest.layout.rivals import unused_pairs
from kcstats.ingest.layout.words import squashed
from kcstats.ingest.readers.cells import Remark, Row, filled_places, is_number
from kcstats.ingest.readers.workbooks.rich_text import RAISED_CHARACTERS
from kcstats.quantities.numbers import is_missing, looks_numeric

SPLITTING_KEYS = (*vocabulary.KEYS, "entry", "replicate")  # a column with this meaning parts a lab's rows


def long_table(survey: Survey) -> Proposal:
    """The row that names the most columns is the header. This detector always proposes something."""
    row = _header_row(survey)
    if row is None:
        merit = Merit.STATED if survey.stated.header_row == 0 else Merit.PARTIAL
        layout = survey.stated.completed(header_row=0)
        return Proposal(layout, merit, ["no row is a header, so the columns are known by their letters"])
    layout = with_header_at(survey, row, survey.kind)
    reasons = [f"row {row.line} names the most columns"] if survey.stated.header_row is None else []
    names, remarks = set(row.names), list[Remark]()
    if survey.kind == "results":
        header = read_long_header(survey.area, layout, survey.kind)
        found = _by_topic(header, row) | _idle_keys(header, remarks)
        for place, target in found.items():
            if target != IGNORE:
                names.add(read_heading(target, "results").name or "")
                reasons.append(f"by its words and its neighbours, '{header.keys[place]}' is `{target}`")
        layout = layout.completed(columns={header.keys[place]: target for place, target in found.items()})
        if any(label[-1] in RAISED_CHARACTERS for label in _labs(header)):
            layout = layout.completed(footnote_marks=True)
    merit = Merit.COMPLETE
    if lacking(row.names, survey.kind):
        merit = Merit.PARTIAL if lacking(names, survey.kind) else Merit.INFERRED
    return Proposal(layout, merit, reasons, remarks)


def with_header_at(survey: Survey, row: HeaderRow, kind: str, **found: object) -> Layout:
    """The stated layout, with a header in this row that takes in a row of units under it."""
    layout = survey.stated.completed(header_row=row.line, **found)
    below = survey.area.rows[row.index + 1 : row.index + 2]
    if not below or layout.header_rows:
        return layout.completed(header_rows=1)
    headings = read_long_header(survey.area, layout, kind).groups[0].headings.values()
    is_second = _continues_header(texts_of(below[0][1], len(headings)), list(headings))
    return layout.completed(header_rows=2 if is_second else 1)


def depends_on_cells(heading: Heading) -> bool:
    """Whether a heading has its meaning only if the cells under it bear that out."""
    return heading.is_weak and heading.name in (*SPLITTING_KEYS, "abscissa")


def _header_row(survey: Survey) -> HeaderRow | None:
    """Where few words are known, the header is the last row of text above the first row of numbers."""
    if survey.stated.header_row is not None:
        return survey.header if survey.stated.header_row else None
    rows = survey.area.rows[:HEADER_WITHIN]
    first = next(
        (at for at, (_, cells) in enumerate(rows) if len(cells) > 1 and any(map(is_number, cells))), None
    )
    known = survey.header
    if (
        first is None
        or not lacking(known.names, survey.kind)
        or _is_credible(known, rows, first, survey.kind)
    ):
        return known
    titled = [at for at in range(first) if len(filled_places(rows[at][1])) > 1]
    if not titled:
        return None if survey.kind == "results" else known
    widest = max(reversed(titled), key=lambda at: len(filled_places(rows[at][1])))
    return HeaderRow(widest, rows[widest][0], texts_of(rows[widest][1]), set())


def _is_credible(known: HeaderRow, rows: list[Row], first_data: int, kind: str) -> bool:
    """Whether a row with a few known words is a header. An x among numbers is only a mark."""
    cells = rows[known.index][1]
    if any(map(is_number, cells)):  # as in lab, 65, 100
        return known.index <= first_data and read_heading(known.texts[0], kind).name is not None
    return len(known.names) > 1 or (
        bool(known.names) and known.index < first_data and len(filled_places(cells)) > 1
    )


def _continues_header(below: list[str], headings: list[Heading]) -> bool:
    """A row of units has no lab and no number, and something under a column of numbers."""
    under = [
        (heading.name, cell)
        for heading, cell in zip(headings, below, strict=True)
        if cell != heading.text and not is_missing(cell)
    ]
    for name, cell in under:
        is_power = "^" in cell or "⁻" in cell
        is_caption = cell.lower().rstrip(":") in ("unit", "units") or cell.startswith("/")
        if (name in ("lab", "cmc_id") and not is_caption) or (looks_numeric(cell) and not is_power):
            return False
    is_unknown = all(heading.name not in (*vocabulary.NUMBERS, "cmc_id") for heading in headings)
    return any(name in vocabulary.NUMBERS or (is_unknown and cell[0] in "/[(") for name, cell in under)


def _labs(header: Header) -> set[str]:
    cells = {
        cells[place] for place in header.places(["lab"]) for _, cells in header.body if place < len(cells)
    }
    return {cell for cell in cells if isinstance(cell, str) and cell}


def _by_topic(header: Header, row: HeaderRow) -> dict[int, str]:
    """Meanings for unknown headings, where a needed column is missing and only one can be it."""
    headings = header.groups[0].headings
    names = {heading.name for heading in headings.values()}
    free = {
        place: heading_topic(heading.text)
        for place, heading in headings.items()
        if heading.text and not (heading.name or heading.is_stated)
    }
    found = _reference_beside(headings, row)
    labs = [place for place, topic in free.items() if topic.is_lab]
    if "lab" not in names and len(labs) == 1:
        found[labs[0]] = "lab"
    values = [place for place, heading in headings.items() if heading.name == "value"]
    if not values and ("lab" in names or found):
        unnamed = [
            Heading(each.text) if each.name in ("u", "expanded_u") else each for each in headings.values()
        ]
        paired = {
            pair.value for pair in unused_pairs(unnamed) if free.get(pair.value) and free[pair.value].subject
        }
        candidates = paired or {place for place, topic in free.items() if topic.is_value}
        # A bare d is a diameter as often as a degree of equivalence.
        values = [place for place in candidates if len(candidates) == 1 and free[place].subject != ("d",)]
        found |= dict.fromkeys(values, "value")
    if values and names.isdisjoint(vocabulary.TOTAL_UNCERTAINTIES):
        subject = heading_topic(headings[values[0]].text).subject
        own = {
            place: topic.uncertainty for place, topic in free.items() if subject and topic.subject == subject
        }
        stated = {place: target for place, target in own.items() if target}
        found |= stated if len(set(stated.values())) == len(stated) else {}
    return found


def _reference_beside(headings: dict[int, Heading], row: HeaderRow) -> dict[int, str]:
    """KCRV heads the marks of inclusion, unless its uncertainty stands beside it."""
    own = [read_heading(text, "results") for text in row.texts]
    kcrvs = [place for place, each in headings.items() if each.name == "included" and not each.is_stated]
    kcrvs = [place for place in kcrvs if squashed(headings[place].text).startswith("kcrv")]
    names = {heading.name for heading in own}
    return dict.fromkeys(kcrvs[:1], "x_ref") if "u_ref" in names and "x_ref" not in names else {}


def _idle_keys(header: Header, remarks: list[Remark]) -> dict[int, str]:
    """The weak keys that the cells do not bear out: `sample id` may be each lab's own bottle."""
    headings = header.groups[0].headings
    weak = [place for place, heading in headings.items() if depends_on_cells(heading)]
    if not weak:
        return {}
    rows = [
        texts_of(cells, header.width)
        for _, cells in header.body
        if any(map(is_number, padded(cells, header.width)))
    ]
    labs, points = header.places(["lab"]), header.places(vocabulary.KEYS)
    keys = header.places((*SPLITTING_KEYS, "lab", *["abscissa"] * (not header.places(["point"]))))
    idle = {}
    for place in reversed(weak):
        others = [key for key in keys if key != place]
        if place in keys:
            is_borne_out = _count(rows, keys) > _count(rows, others) and _is_shared(rows, place, labs)
        else:  # an abscissa is one number for each point
            is_borne_out = _count(rows, [*points, place]) == _count(rows, points) > 1
        if not is_borne_out and labs:
            keys, idle[place] = others, IGNORE
            if _count(rows, [place]) > 1:
                message = (
                    f"The column '{headings[place].text}' is kept, but not used in the analysis. "
                    f"If it is the `{headings[place].name}`, map it in the manifest's [columns]."
                )
                remarks.append(Remark("note", message, header.line, headings[place].text))
    return idle


def _count(rows: Sequence[Sequence[str]], places: Sequence[int]) -> int:
    return len({tuple(cells[place] for place in places) for cells in rows})


def _is_shared(rows: Sequence[Sequence[str]], place: int, labs: Sequence[int]) -> bool:
    """Whether two labs have a label in common, if there are two."""
    labs_of = defaultdict(set)
    for cells in rows:
        labs_of[cells[place]].add(tuple(cells[lab] for lab in labs))
    return _count(rows, labs) < 2 or any(len(found) > 1 for found in labs_of.values())
