"""A manifest in the making: the answers so far, what is detected under them, and what is still open."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from kcstats.base.errors import InputError
from kcstats.config.manifest import Manifest
from kcstats.config.sections import validated
from kcstats.ingest.discover import InputFile
from kcstats.ingest.drafts import meanings, uncertainties
from kcstats.ingest.drafts.questions import Choice, OpenTable, Question
from kcstats.ingest.drafts.shape import question_of_shape
from kcstats.ingest.intake import read_cells
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.arrange import Arrangement, arrange
from kcstats.ingest.layout.detectors.decimals import first_grouped
from kcstats.ingest.layout.detectors.kcdb import PUBLISHED
from kcstats.ingest.layout.frames import as_sheet
from kcstats.ingest.layout.sheets import count_numbers
from kcstats.ingest.readers.cells import Document, NotInputError, UnreadableError
from kcstats.quantities.dates import convention_of, is_ambiguous

_FRAME_ROWS = 10_000  # of a Parquet file, that are looked at
# In the order in which they are best answered, since one answer may settle the next.
_OF_RESULTS = (
    meanings.which_labs,
    meanings.which_values,
    meanings.which_pair,
    meanings.which_rival,
    uncertainties.which_uncertainties,
    uncertainties.which_coverage,
    meanings.what_tells_rows_apart,
)
_OF_COMPANIONS = (meanings.which_needed, meanings.which_rival, uncertainties.which_coverage)


@dataclass(frozen=True)
class Answer:
    question: Question
    choice: Choice


@dataclass(frozen=True)
class Draft:
    """For the files of one name. The first holds the results, if any does."""

    documents: dict[InputFile, Document]
    stated: dict[str, Any] = field(default_factory=dict)  # by a manifest that exists
    answers: tuple[Answer, ...] = ()

    @property
    def file(self) -> InputFile:
        """The file that the manifest describes."""
        return next(iter(self.documents))

    @cached_property
    def manifest(self) -> Manifest:
        """What is stated and answered, without what is only detected."""
        data = dict(self.stated)
        for answer in self.answers:
            part, settings = answer.choice.part.removeprefix("all "), answer.choice.settings
            data |= settings if part == "top" else {part: data.get(part, {}) | settings}
        return validated(Manifest, data)

    @cached_property
    def arrangements(self) -> dict[InputFile, Arrangement]:
        """Each file, as it is read under the answers so far."""
        return {file: arrange(cells, file.kind, self.manifest) for file, cells in self.documents.items()}

    @cached_property
    def questions(self) -> list[Question]:
        """What is still open. One that many sheets share is asked once."""
        asked: dict[str, Question] = {}
        for file, found in self.arrangements.items():
            tables = (question for table in self._tables(file) for question in _about_table(table))
            for question in (*_about_sheets(self.documents[file], found), *tables, *_about_cells(found)):
                choices = [choice.settings for choice in question.choices]
                if not any(answer.choice.settings in choices for answer in self.answers):
                    asked.setdefault(repr(choices), question)
        return list(asked.values())

    def answered(self, question: Question, choice: Choice) -> "Draft":
        """The draft with one more answer, and with whatever that makes evident."""
        return replace(self, answers=(*self.answers, Answer(question, choice))).with_the_evident()

    def with_the_evident(self) -> "Draft":
        """The draft in which each question that only one choice fits is answered."""
        evident = next((question for question in self.questions if question.is_evident), None)
        return self if evident is None else self.answered(evident, evident.choices[0])

    def _tables(self, file: InputFile) -> Iterator[OpenTable]:
        found = self.arrangements[file]
        described = {sheet.name: sheet for sheet in self.documents[file].sheets if not sheet.kind}
        for sheet in found.sheets:
            if sheet.name in described:
                layout = sheet.proposal.layout
                above = [row for row in described[sheet.name].rows if row[0] < (layout.header_row or 0)]
                yield OpenTable(
                    sheet.extracts[0],
                    layout,
                    self.manifest,
                    file.stem,
                    is_published=found.declared == PUBLISHED,
                    row_above=above[-1] if above and not layout.transposed else None,
                )


def start_draft(files: Sequence[InputFile], existing: Manifest | None = None) -> Draft:
    """The draft for the tables of one name. Raises InputError if the cells of one cannot be read."""
    documents = {}
    for file in sorted(files, key=lambda file: file.kind != "results"):
        try:
            if file.trouble:
                raise UnreadableError(file.trouble)
            document = read_cells(file.content(), file, existing or Manifest())
        except (UnreadableError, NotInputError) as error:
            raise InputError(f"{file.path}: {error}") from None
        if document.frame is not None:
            document.sheets = [as_sheet(document.frame.head(_FRAME_ROWS))]
        documents[file] = document
    if existing:
        return Draft(documents, existing.model_dump(exclude_unset=True))
    return Draft(documents).with_the_evident()


def _about_table(table: OpenTable) -> list[Question]:
    if table.extract.kind != "results":
        return [question for ask in _OF_COMPANIONS for question in ask(table)]
    first = question_of_shape(table)
    return [first] if first else [question for ask in _OF_RESULTS for question in ask(table)]


def _about_sheets(document: Document, found: Arrangement) -> Iterator[Question]:
    if len(document.sheets) < 2 or any(extract.kind == "results" for extract in found.extracts):
        return
    read = {sheet.name for sheet in found.sheets}
    unread = [sheet for sheet in document.sheets if sheet.name not in read]
    candidates = [sheet.name for sheet in unread if count_numbers(sheet)]
    choices = [
        Choice(f"'{name}'", "layout", {"skip_sheets": [each.name for each in unread if each.name != name]})
        for name in candidates
    ]
    for role in ("lab", "artefact", "point") if len(candidates) > 1 else ():
        choices.append(
            Choice(f"all with numbers: each is named after its {role}", "layout", {"sheets": role})
        )
    if choices:
        yield Question("Which sheet holds the results?", choices, is_evident=len(candidates) == 1)


def _about_cells(found: Arrangement) -> Iterator[Question]:
    doubtful = first_grouped(found.extracts, ".") or first_grouped(found.extracts, ",")
    if found.decimal is None and doubtful:
        marks = {",": "a comma", ".": "a point"}
        choices = [Choice(name, "layout", {"decimal": mark}) for mark, name in marks.items()]
        yield Question(f"What is the decimal mark? '{doubtful}' can be read in two ways.", choices)
    dates = {text for extract in found.extracts for text in texts_of(extract.cells("date"))}
    ambiguous = sorted(filter(is_ambiguous, dates))
    if ambiguous and found.day_first is None and convention_of(dates).day_first is None:
        orders = {True: "the day", False: "the month"}
        choices = [Choice(name, "layout", {"day_first": order}) for order, name in orders.items()]
        yield Question(f"What comes first in a date such as '{ambiguous[0]}'?", choices)
