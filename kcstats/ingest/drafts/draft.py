"""A manifest in the making: the answers so far, what is detected under them, and what is still open."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from kcstats.base.errors import InputError
from kcstats.config.manifest import Manifest
from kcstats.config.sections import validated
from kcstats.ingest.discover import InputFile
from kcstats.ingest.drafts.questions import Choice, OpenTable, Question, questions_about
from kcstats.ingest.intake import read_cells
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.arrange import Arrangement, arrange, count_numbers
from kcstats.ingest.layout.detectors.decimals import first_grouped
from kcstats.ingest.layout.detectors.kcdb import PUBLISHED
from kcstats.ingest.layout.frames import as_sheet
from kcstats.ingest.readers.cells import Document, NotInputError, UnreadableError
from kcstats.quantities.dates import convention_of, is_ambiguous

_FRAME_ROWS = 10_000  # of a Parquet file, that are looked at


@dataclass(frozen=True)
class Answer:
    question: Question
    choice: Choice


@dataclass(frozen=True)
class Draft:
    file: InputFile
    document: Document
    has_companions: bool  # files, for which [columns] and the file's form would hold too
    stated: dict[str, Any] = field(default_factory=dict)  # by a manifest that exists
    answers: tuple[Answer, ...] = ()

    @cached_property
    def manifest(self) -> Manifest:
        """What is stated and answered, without what is only detected."""
        data = dict(self.stated)
        for answer in self.answers:
            section, settings = answer.choice.section, answer.choice.settings
            data |= settings if section == "top" else {section: data.get(section, {}) | settings}
        return validated(Manifest, data)

    @cached_property
    def arrangement(self) -> Arrangement:
        """The file, as it is read under the answers so far."""
        return arrange(self._cells, "results", self.manifest)

    @cached_property
    def _cells(self) -> Document:
        frame = self.document.frame
        return self.document if frame is None else Document("", [as_sheet(frame.head(_FRAME_ROWS))])

    @cached_property
    def questions(self) -> list[Question]:
        """What is still open. One that many sheets share is asked once."""
        asked: dict[str, Question] = {}
        for question in (*self._about_sheets(), *self._about_tables(), *self._about_cells()):
            choices = [choice.settings for choice in question.choices]
            if not any(answer.choice.settings in choices for answer in self.answers):
                asked.setdefault(repr(choices), question)
        return list(asked.values())

    def answered(self, question: Question, choice: Choice) -> "Draft":
        """The draft with one more answer, and with whatever that makes evident."""
        answers = (*self.answers, Answer(question, choice))
        return Draft(self.file, self.document, self.has_companions, self.stated, answers).with_the_evident()

    def with_the_evident(self) -> "Draft":
        """The draft in which each question that only one choice fits is answered."""
        evident = next((question for question in self.questions if question.is_evident), None)
        return self if evident is None else self.answered(evident, evident.choices[0])

    def _about_sheets(self) -> Iterator[Question]:
        names = [sheet.name for sheet in self.document.sheets]
        if len(names) < 2 or any(extract.kind == "results" for extract in self.arrangement.extracts):
            return
        read = {sheet.name for sheet in self.arrangement.sheets}
        candidates = [
            sheet.name for sheet in self.document.sheets if sheet.name not in read and count_numbers(sheet)
        ]
        choices = [
            Choice(
                f"'{name}'",
                "layout",
                {"skip_sheets": [other for other in names if other not in {name, *read}]},
            )
            for name in candidates
        ]
        for role in ("lab", "artefact", "point") if len(candidates) > 1 else ():
            choices.append(
                Choice(f"all with numbers: each is named after its {role}", "layout", {"sheets": role})
            )
        if choices:
            yield Question("Which sheet holds the results?", choices, is_evident=len(candidates) == 1)

    def _about_tables(self) -> Iterator[Question]:
        is_published = self.arrangement.declared == PUBLISHED
        for sheet in self.arrangement.sheets:
            extract = sheet.extracts[0]
            if extract.kind == "results" and not self.has_fixed_layout:
                layout = sheet.proposal.layout
                rows = next(each.rows for each in self._cells.sheets if each.name == sheet.name)
                above = [row for row in rows if row[0] < (layout.header_row or 0) and not layout.transposed]
                table = OpenTable(
                    extract, layout, self.manifest, self.file.stem, is_published, above[-1] if above else None
                )
                yield from questions_about(table)

    def _about_cells(self) -> Iterator[Question]:
        found = self.arrangement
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

    @property
    def has_fixed_layout(self) -> bool:
        """Whether the file is of a format whose columns need no description."""
        return any(sheet.kind for sheet in self.document.sheets)


def start_draft(file: InputFile, has_companions: bool, existing: Manifest | None = None) -> Draft:
    """The draft for a file of results. Raises InputError if its cells cannot be read."""
    if file.trouble:
        raise InputError(file.trouble)
    try:
        document = read_cells(file.content(), file, existing or Manifest())
    except (UnreadableError, NotInputError) as error:
        raise InputError(str(error)) from None
    stated = existing.model_dump(exclude_unset=True) if existing else {}
    draft = Draft(file, document, has_companions, stated)
    return draft if existing else draft.with_the_evident()
