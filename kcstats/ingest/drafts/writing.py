"""A draft as TOML: what was detected and answered as settings, and what is open as comments to uncomment."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from kcstats.base.terminal import printable
from kcstats.config.manifest import Layout
from kcstats.ingest.drafts.draft import Draft
from kcstats.ingest.drafts.questions import Question, Section
from kcstats.ingest.layout.arrange import SheetReading
from kcstats.ingest.layout.detectors.decimals import first_grouped, marks_shown
from kcstats.ingest.layout.headings import IGNORE


@dataclass
class _Lines:
    """The lines of each section. A key that an answer sets, or may set, is not set a second time."""

    reserved: set[tuple[str, str]]
    sections: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def comment(self, section: str, text: str) -> None:
        self.sections[section].append(_comment(text))

    def state(self, section: str, key: str, value: Any, why: str = "", in_force: bool = True) -> None:
        if (section, key) not in self.reserved:
            self.reserved.add((section, key))
            line = _setting(key, value) + (f"  {_comment(why)}" if why else "")
            self.sections[section].append(line if in_force else f"# {line}")


def manifest_text(draft: Draft) -> str:
    """The manifest. As it stands, it reads the file as the draft does."""
    choices = [choice for question in draft.questions for choice in question.choices]
    lines = _Lines(set())
    for answer in reversed(draft.answers):  # a later answer overrides an earlier one
        why = "the only one that fits" if answer.question.is_evident else "as answered"
        for key, value in answer.choice.settings.items():
            lines.state(answer.choice.section, key, value, why)
    lines.reserved |= {(choice.section, key) for choice in choices for key in choice.settings}
    _state_file(draft, lines)
    if not draft.has_fixed_layout:
        _state_tables(
            draft, lines, may_move=any({"across", "range"} & choice.settings.keys() for choice in choices)
        )
    for number, question in enumerate(draft.questions, 1):
        for section in dict.fromkeys(choice.section for choice in question.choices):
            lines.sections[section] += ["", *question_lines(question, number, section)]
    name = draft.file.path.rpartition("/")[2]
    text = [_comment(f"How kcstats reads {name}. `kcstats check` shows the outcome."), '# title = ""']
    text += lines.sections.pop("top", [])
    # [columns] holds for companions too, and [layout.columns] for the results alone.
    titles = {"columns": "layout.columns"} if draft.has_companions else {}
    for section in sorted(lines.sections, key=lambda each: (not each.startswith("layout"), each)):
        text += ["", f"[{titles.get(section, section)}]", *lines.sections[section]]
    return "\n".join(text) + "\n"


def question_lines(question: Question, number: int, section: Section) -> list[str]:
    """A question, with those of its choices that belong in one section."""
    is_continued = section != question.choices[0].section
    opening = f"Question {number}, more choices." if is_continued else f"Question {number}."
    lines = [_comment(f"{opening} {question.text}"), "# Remove the # from the lines under one choice."]
    for choice in question.choices:
        if choice.section == section:
            lines.append(f"## {_plain(choice.text)}:")
            lines += [f"# {_setting(key, value)}" for key, value in choice.settings.items()]
    return lines


def _state_file(draft: Draft, lines: _Lines) -> None:
    """What holds for the whole file. Its companions may be saved otherwise, and would be held to it too."""
    found, document, is_alone = draft.arrangement, draft.document, not draft.has_companions
    for key, value in found.declared.items():
        lines.state("top", key, value, "implied by the format", is_alone)
    if draft.has_fixed_layout:
        return
    if document.encoding and not document.encoding.startswith("utf"):
        lines.state("layout", "encoding", document.encoding, "a guess", in_force=False)
    if document.separator and len(document.separator) == 1:
        lines.state("layout", "separator", document.separator, in_force=is_alone)
    if found.decimal and marks_shown(found.extracts) == {found.decimal}:
        is_doubted = first_grouped(found.extracts, found.decimal) is not None
        lines.state("layout", "decimal", found.decimal, "as the numbers show", is_alone and not is_doubted)
    if found.day_first is not None:
        lines.state("layout", "day_first", found.day_first, in_force=is_alone)
    if found.role:
        lines.state("layout", "sheets", found.role, "what each sheet's name is")
    read = {sheet.name for sheet in found.sheets}
    if unread := [sheet.name for sheet in document.sheets if sheet.name not in read and sheet.name]:
        lines.state("layout", "skip_sheets", unread, "these are not read", in_force=False)


def _state_tables(draft: Draft, lines: _Lines, may_move: bool) -> None:
    """`may_move`: an open question may change where the header is, so that is left to detection."""
    is_single = len(draft.document.sheets) <= 1
    for sheet in draft.arrangement.sheets:
        section = "layout" if is_single else f"layout.sheet.{_string(sheet.name or '')}"
        if draft.document.frame is None:
            for reason in sheet.proposal.reasons:
                lines.comment(section, f"Detected: {reason}.")
            _state_layout(sheet.proposal.layout, section, lines, may_move)
        if is_single:
            _state_columns(sheet, lines)
            for key, value in sheet.proposal.constants.items():
                lines.state("constants", key, value, "from the title")
            continue
        detected = {
            key: target
            for key, target in sheet.proposal.layout.columns.items()
            if ("columns", key) not in lines.reserved
        }
        for key, target in detected.items():
            lines.state(f"{section}.columns", key, target)
        for column in sheet.extracts[0].columns:
            lines.comment(section, f"{column.heading.text} -> {column.heading.describe()}")


def _state_layout(layout: Layout, section: str, lines: _Lines, may_move: bool) -> None:
    for key, value in layout.model_dump(exclude={"columns", "skip_rows"}, exclude_defaults=True).items():
        is_usual = key == "header_rows" and value == 1
        if not is_usual and (section == "layout" or ("layout", key) not in lines.reserved):
            lines.state(section, key, value, in_force=not may_move or value == 0)
    if layout.skip_rows:
        # Rows move when one is added, and a lab could slip into the place of a note.
        why = "" if layout.transposed else "notes; they are found afresh each time"
        lines.state(section, "skip_rows", layout.skip_rows, why, in_force=bool(layout.transposed))


def _state_columns(sheet: SheetReading, lines: _Lines) -> None:
    layout = sheet.proposal.layout
    if layout.across:
        for extract in sheet.extracts[:3]:
            for column in extract.columns:
                label = f" {column.cells[0]}" if column.key is None and column.cells else ""
                lines.comment("layout", f"{column.heading.text}{label} -> {column.heading.describe()}")
        return
    for column in sheet.extracts[0].columns:
        if column.key and column.heading.name:
            target, meaning = column.heading.target(), column.heading.describe()
            lines.state("columns", column.key, target, "" if meaning == target else meaning)
        elif column.key:
            lines.state("columns", column.key, IGNORE, "kept, but not used", column.heading.is_stated)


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


def _plain(text: str) -> str:
    """Users' text must not end a comment."""
    return printable(" ".join(text.split()))


def _comment(text: str) -> str:
    return f"# {_plain(text)}"
