"""A draft as TOML: what was detected and answered as settings, and what is open as comments to uncomment."""

import json
import re
from collections import defaultdict
from typing import Any

from kcstats.base.terminal import printable
from kcstats.config.manifest import Layout
from kcstats.ingest.drafts.draft import Draft
from kcstats.ingest.drafts.questions import ManifestPart, Question
from kcstats.ingest.layout.arrange import Arrangement
from kcstats.ingest.layout.detectors.decimals import first_grouped, marks_shown
from kcstats.ingest.layout.headings import IGNORE
from kcstats.ingest.layout.sheets import SheetReading
from kcstats.ingest.readers.cells import Document


class _Lines:
    """The lines of each TOML table. A key that an answer sets, or may set, is not set a second time."""

    def __init__(self, has_companions: bool) -> None:
        self.tables: dict[str, list[str]] = defaultdict(list)
        self._taken: set[tuple[str, str]] = set()
        # [columns] holds for companions too, and [layout.columns] for the results alone.
        self._titles = {
            "all columns": "columns",
            "columns": "layout.columns" if has_companions else "columns",
        }

    def add(self, part: str, *lines: str) -> None:
        self.tables[self._titles.get(part, part)] += lines

    def is_free(self, part: str, key: str) -> bool:
        return (part, key) not in self._taken

    def reserve(self, part: str, key: str) -> None:
        self._taken.add((part, key))

    def state(self, part: str, key: str, value: Any, why: str = "", in_force: bool = True) -> None:
        if self.is_free(part, key):
            self.reserve(part, key)
            line = _setting(key, value) + (f"  {_comment(why)}" if why else "")
            self.add(part, line if in_force else f"# {line}")


def manifest_text(draft: Draft) -> str:
    """The manifest. As it stands, it reads the file as the draft does."""
    document, found = draft.documents[draft.file], draft.arrangements[draft.file]
    kinds = {extract.kind for each in draft.arrangements.values() for extract in each.extracts}
    lines = _Lines(has_companions=kinds != {"results"})
    for answer in reversed(draft.answers):  # a later answer overrides an earlier one
        why = "the only one that fits" if answer.question.is_evident else "as answered"
        for key, value in answer.choice.settings.items():
            lines.state(answer.choice.part, key, value, why)
    open_keys = {
        (each.part, key) for asked in draft.questions for each in asked.choices for key in each.settings
    }
    for part, key in open_keys:
        lines.reserve(part, key)
    is_alone = len(draft.documents) == 1 and draft.file.kind == "results"
    for key, value in found.declared.items():
        lines.state("top", key, value, "implied by the format", is_alone)
    if not any(sheet.kind for sheet in document.sheets):
        _state_file(document, found, lines, is_alone)
        if draft.file.kind == "results":
            header_may_move = not open_keys.isdisjoint({("layout", "across"), ("layout", "range")})
            _state_tables(document, found, lines, header_may_move)
    for number, question in enumerate(draft.questions, 1):
        for part in dict.fromkeys(choice.part for choice in question.choices):
            lines.add(part, "", *question_lines(question, number, part))
    name = draft.file.path.rpartition("/")[2]
    text = [_comment(f"How kcstats reads {name}. `kcstats check` shows the outcome."), '# title = ""']
    text += lines.tables.pop("top", [])
    for title in sorted(lines.tables, key=lambda title: (not title.startswith("layout"), title)):
        text += ["", f"[{title}]", *lines.tables[title]]
    return "\n".join(text) + "\n"


def question_lines(question: Question, number: int, part: ManifestPart) -> list[str]:
    """A question, with those of its choices that belong in one part of the manifest."""
    opening = f"Question {number}" + ("" if part == question.choices[0].part else ", more choices")
    lines = [_comment(f"{opening}. {question.text}"), "# Remove the # from the lines under one choice."]
    for choice in question.choices:
        if choice.part == part:
            lines.append(f"#{_comment(choice.text)}:")
            lines += [f"# {_setting(key, value)}" for key, value in choice.settings.items()]
    return lines


def _state_file(document: Document, found: Arrangement, lines: _Lines, is_alone: bool) -> None:
    """What holds for the whole file. Its companions may be saved otherwise, and would be held to it too."""
    if document.encoding and not document.encoding.startswith("utf"):
        lines.state("layout", "encoding", document.encoding, "a guess", in_force=False)
    if document.separator and len(document.separator) == 1:
        lines.state("layout", "separator", document.separator, in_force=is_alone)
    if found.decimal and marks_shown(found.extracts) == {found.decimal}:
        is_certain = first_grouped(found.extracts, found.decimal) is None
        lines.state("layout", "decimal", found.decimal, "as the numbers show", is_alone and is_certain)
    if found.day_first is not None:
        lines.state("layout", "day_first", found.day_first, in_force=is_alone)
    if found.role:
        lines.state("layout", "sheets", found.role, "what each sheet's name is")
    read = {sheet.name for sheet in found.sheets}
    if unread := [sheet.name for sheet in document.sheets if sheet.name and sheet.name not in read]:
        lines.state("layout", "skip_sheets", unread, "these are not read", in_force=False)


def _state_tables(document: Document, found: Arrangement, lines: _Lines, header_may_move: bool) -> None:
    is_single = len(document.sheets) == 1
    for sheet in found.sheets:
        part = "layout" if is_single else f"layout.sheet.{_string(sheet.name or '')}"
        layout = sheet.proposal.layout
        if document.frame is None:
            lines.add(part, *(_comment(f"Detected: {reason}.") for reason in sheet.proposal.reasons))
            _state_layout(layout, part, lines, header_may_move)
        if is_single and not layout.across:
            _state_columns(sheet, lines, header_may_move)
            continue
        for key, target in layout.columns.items():
            if lines.is_free("columns", key) and lines.is_free("all columns", key):
                lines.state(f"{part}.columns", key, target)
        meanings = (column.heading for extract in sheet.extracts[:3] for column in extract.columns)
        lines.add(part, *dict.fromkeys(_comment(f"{each.text} -> {each.describe()}") for each in meanings))


def _state_layout(layout: Layout, part: str, lines: _Lines, header_may_move: bool) -> None:
    """While an open question may change where the header is, that is left to detection."""
    for key, value in layout.model_dump(exclude={"columns", "skip_rows"}, exclude_defaults=True).items():
        if lines.is_free("layout", key) and (key, value) != ("header_rows", 1):
            lines.state(part, key, value, in_force=not header_may_move or layout.header_row == 0)
    if layout.skip_rows:
        # Rows move when one is added, and a lab could slip into the place of a note.
        why = "" if layout.transposed else "notes; they are found afresh each time"
        lines.state(part, "skip_rows", layout.skip_rows, why, in_force=bool(layout.transposed))


def _state_columns(sheet: SheetReading, lines: _Lines, header_may_move: bool) -> None:
    # While it is open which of two columns with one meaning counts, stating one would choose it.
    is_open = header_may_move and any(column.heading.tied_for for column in sheet.extracts[0].columns)
    for column in sheet.extracts[0].columns:
        heading = column.heading
        if not column.key or not lines.is_free("all columns", column.key):
            continue
        if heading.name:
            target = sheet.proposal.layout.columns.get(column.key) or heading.target()
            more = heading.describe().removeprefix(target).lstrip(", ")
            lines.state("columns", column.key, target, more, in_force=not is_open)
        else:
            lines.state("columns", column.key, IGNORE, "kept, but not used", in_force=heading.is_stated)
    for key, value in sheet.proposal.constants.items():
        lines.state("constants", key, value, "from the title")


def _setting(key: str, value: Any) -> str:
    is_bare = re.fullmatch(r"[A-Za-z_]+", key)
    return f"{key if is_bare else _string(key)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return _string(value) if isinstance(value, str) else json.dumps(value)


def _string(text: str) -> str:
    quoted = json.dumps(text, ensure_ascii=False)
    return re.sub("[\x7f-\xa0\u2028\u2029]", lambda char: f"\\u{ord(char[0]):04x}", quoted)


def _comment(text: str) -> str:
    """Users' text must not end it."""
    return "# " + printable(" ".join(text.split()))
