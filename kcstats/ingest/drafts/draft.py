"""This module holds a draft of a manifest: the answers so far, what is then detected, and what is open."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from kcstats.base.errors import InputError
from kcstats.config.manifest import Manifest
from kcstats.config.sections import validated
from kcstats.ingest.discover import InputFile
from kcstats.ingest.drafts.questions import Choice, OpenTable, Question, layout_choice, questions_on
from kcstats.ingest.intake import read_cells
from kcstats.ingest.layout.arrange import Arrangement, arrange, as_sheet, count_numbers
from kcstats.ingest.layout.detectors import PUBLISHED
from kcstats.ingest.layout.extracts import first_in_thousands
from kcstats.ingest.layout.header import texts_of
from kcstats.ingest.readers.cells import Document, NotInputError, UnreadableError
from kcstats.messages.layout import Choices, Questions
from kcstats.quantities.dates import convention_of, is_ambiguous

_FRAME_ROWS = 10_000  # Only so many rows of a Parquet file are looked at.


@dataclass(frozen=True)
class Answer:
    """An Answer is the choice that was made for a question."""

    question: Question
    choice: Choice


@dataclass(frozen=True)
class Draft:
    """A Draft is the unfinished manifest for the files of one name. The file of results comes first."""

    documents: dict[InputFile, Document]
    stated: dict[str, Any] = field(default_factory=dict)  # by a manifest that exists
    answers: tuple[Answer, ...] = ()

    @property
    def file(self) -> InputFile:
        """This is the file that the manifest describes."""
        return next(iter(self.documents))

    @cached_property
    def manifest(self) -> Manifest:
        """This manifest holds what is stated and answered, but not what is only detected."""
        data = dict(self.stated)
        for answer in self.answers:
            part = answer.choice.part.removeprefix("all ")
            if part == "top":
                data |= answer.choice.settings
            else:
                data[part] = data.get(part, {}) | answer.choice.settings
        return validated(Manifest, data)

    @cached_property
    def arrangements(self) -> dict[InputFile, Arrangement]:
        """The arrangements say how each file is read under the answers so far."""
        has_companions = any(file.kind not in ("results", "cmcs") for file in self.documents)
        return {
            file: arrange(cells, file.kind, self.manifest, has_companions)
            for file, cells in self.documents.items()
        }

    @cached_property
    def questions(self) -> list[Question]:
        """These questions are still open. A question that many sheets share is listed once."""
        by_settings: dict[str, Question] = {}
        for file in self.documents:
            for question in self._questions_on(file):
                settings = [choice.settings for choice in question.choices]
                if not any(answer.choice.settings in settings for answer in self.answers):
                    by_settings.setdefault(repr(settings), question)
        return list(by_settings.values())

    def answered(self, question: Question, choice: Choice) -> "Draft":
        """Return the draft with one more answer, and with the answers that this makes evident."""
        return replace(self, answers=(*self.answers, Answer(question, choice))).with_evident_answers()

    def with_evident_answers(self) -> "Draft":
        """Return the draft in which each question that only one choice fits is answered."""
        evident = next((question for question in self.questions if question.is_evident), None)
        return self if evident is None else self.answered(evident, evident.choices[0])

    def _questions_on(self, file: InputFile) -> Iterator[Question]:
        document, found = self.documents[file], self.arrangements[file]
        yield from _which_sheet(document, found)
        # A sheet that has a kind is from a format that fixes its layout, so there is nothing to ask.
        rows_of = {sheet.name: sheet.rows for sheet in document.sheets if not sheet.kind}
        for sheet in found.sheets:
            if sheet.name not in rows_of:
                continue
            layout = sheet.proposal.layout
            above = [row for row in rows_of[sheet.name] if row[0] < (layout.header_row or 0)]
            row_above = above[-1] if above and not layout.transposed else None
            is_published = found.declared == PUBLISHED
            table = OpenTable(sheet.extracts[0], layout, self.manifest, file.stem, is_published, row_above)
            yield from questions_on(table)
        yield from _which_decimal_mark(found)
        yield from _which_order_of_dates(found)


def start_draft(files: Sequence[InputFile], existing: Manifest | None = None) -> Draft:
    """Return the draft for the tables of one name. Raise InputError if the cells of one cannot be read."""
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
    return Draft(documents).with_evident_answers()


def _which_sheet(document: Document, found: Arrangement) -> Iterator[Question]:
    """Ask which sheet of a workbook holds the results, if none was recognised."""
    if len(document.sheets) < 2 or any(sheet.holds_results for sheet in found.sheets):
        return
    read = {sheet.name for sheet in found.sheets}
    unread = [sheet for sheet in document.sheets if sheet.name not in read]
    candidates = [sheet.name for sheet in unread if count_numbers(sheet)]
    choices = []
    for name in candidates:
        others = [sheet.name for sheet in unread if sheet.name != name]
        choices.append(layout_choice(Choices.SHEET(name=name), skip_sheets=others))
    if len(candidates) > 1:
        for name in ("lab", "artefact", "point"):
            choices.append(layout_choice(Choices.ALL_SHEETS(name=name), sheets=name))
    if choices:
        yield Question(Questions.SHEET(), choices, is_evident=len(candidates) == 1)


def _which_decimal_mark(found: Arrangement) -> Iterator[Question]:
    doubtful = first_in_thousands(found.extracts, ".") or first_in_thousands(found.extracts, ",")
    if found.decimal is None and doubtful:
        choices = [layout_choice(Choices.COMMA(), decimal=","), layout_choice(Choices.POINT(), decimal=".")]
        yield Question(Questions.DECIMAL_MARK(cell=doubtful), choices)


def _which_order_of_dates(found: Arrangement) -> Iterator[Question]:
    dates = {text for extract in found.extracts for text in texts_of(extract.cells("date"))}
    ambiguous = sorted(filter(is_ambiguous, dates))
    if ambiguous and found.day_first is None and convention_of(dates).day_first is None:
        choices = [
            layout_choice(Choices.DAY(), day_first=True),
            layout_choice(Choices.MONTH(), day_first=False),
        ]
        yield Question(Questions.ORDER_OF_DATES(cell=ambiguous[0]), choices)
