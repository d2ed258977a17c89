"""This module writes a draft as TOML.

What was detected or answered becomes a setting. What is open becomes comments, which the user can turn
into settings.
"""

import json
import re
from collections import defaultdict
from typing import Any

from kcstats.base.terminal import printable
from kcstats.config.manifest import Layout
from kcstats.ingest.drafts.draft import Draft
from kcstats.ingest.drafts.questions import ManifestPart, Question
from kcstats.ingest.layout.arrange import Arrangement, SheetReading
from kcstats.ingest.layout.detectors import PUBLISHED
from kcstats.ingest.layout.extracts import first_in_thousands, marks_shown
from kcstats.ingest.layout.headings import IGNORE
from kcstats.ingest.readers.cells import Document


class _Lines:
    """This class collects the lines of each TOML table. It never sets a key twice."""

    def __init__(self, has_companions: bool) -> None:
        self.tables: dict[str, list[str]] = defaultdict(list)
        self.taken: set[tuple[str, str]] = set()  # the parts and keys that are set, or that an answer may set
        # [columns] holds for companions too, and [layout.columns] for the results alone.
        self._titles = {
            "all columns": "columns",
            "columns": "layout.columns" if has_companions else "columns",
        }

    def add(self, part: str, *lines: str) -> None:
        """Add lines to a part of the manifest."""
        self.tables[self._titles.get(part, part)] += lines

    def state(self, part: str, key: str, value: Any, why: str = "", in_force: bool = True) -> None:
        """Add a setting, unless its key is taken. A setting that is not in force is only a comment."""
        if (part, key) in self.taken:
            return
        self.taken.add((part, key))
        line = _setting(key, value)
        if why:
            line += f"  {_comment(why)}"
        self.add(part, line if in_force else f"# {line}")


def manifest_text(draft: Draft) -> str:
    """Return the text of the manifest. If nobody edits it, it reads the file just as the draft does."""
    document, found = draft.documents[draft.file], draft.arrangements[draft.file]
    kinds = {extract.kind for each in draft.arrangements.values() for extract in each.extracts}
    lines = _Lines(has_companions=kinds != {"results"})
    for answer in reversed(draft.answers):  # A later answer overrides an earlier one.
        why = "the only one that fits" if answer.question.is_evident else "as answered"
        for key, value in answer.choice.settings.items():
            lines.state(answer.choice.part, key, value, why)
    open_keys = set()
    for question in draft.questions:
        open_keys |= {(choice.part, key) for choice in question.choices for key in choice.settings}
    lines.taken |= open_keys

    is_alone = len(draft.documents) == 1 and draft.file.kind == "results"
    for key, value in found.declared.items():
        lines.state("top", key, value, "implied by the format", in_force=is_alone)
    if found.declared == PUBLISHED:
        why = 'or "independent". A link to this table needs it, with u_ref in [[points]] or as a column'
        lines.state("top", "published_reference", "weighted_mean", why, in_force=False)
    if not any(sheet.kind for sheet in document.sheets):  # Otherwise the format fixes the layout.
        _state_file(document, found, lines, is_alone)
        if draft.file.kind == "results":
            header_may_move = not open_keys.isdisjoint({("layout", "across"), ("layout", "range")})
            _state_tables(document, found, lines, header_may_move)
    for number, question in enumerate(draft.questions, 1):
        for part, text in question_texts(question, number).items():
            lines.add(part, "", text)

    name = draft.file.path.rpartition("/")[2]
    whole = [_comment(f"How kcstats reads {name}. `kcstats check` shows the outcome."), '# title = ""']
    whole += lines.tables.pop("top", [])
    for title in sorted(lines.tables, key=lambda title: (not title.startswith("layout"), title)):
        whole += ["", f"[{title}]", *lines.tables[title]]
    return "\n".join(whole) + "\n"


def question_texts(question: Question, number: int) -> dict[ManifestPart, str]:
    """Return a question as comments, for each part of the manifest in which some of its choices belong."""
    lines: dict[ManifestPart, list[str]] = {}
    for choice in question.choices:
        if choice.part not in lines:
            opening = f"Question {number}, more choices" if lines else f"Question {number}"
            instruction = "# Remove the # from the lines under one choice."
            lines[choice.part] = [_comment(f"{opening}. {question.text}"), instruction]
        lines[choice.part].append(f"#{_comment(str(choice.text))}:")
        lines[choice.part] += [f"# {_setting(key, value)}" for key, value in choice.settings.items()]
    return {part: "\n".join(own) for part, own in lines.items()}


def _state_file(document: Document, found: Arrangement, lines: _Lines, is_alone: bool) -> None:
    """State what holds for the whole file.

    These settings would bind its companions too, which may be saved in another way. So they are in force
    only if the file `is_alone`.
    """
    if document.encoding and not document.encoding.startswith("utf"):
        lines.state("layout", "encoding", document.encoding, "a guess", in_force=False)
    if document.separator and len(document.separator) == 1:
        lines.state("layout", "separator", document.separator, in_force=is_alone)
    if found.decimal and marks_shown(found.extracts) == {found.decimal}:
        is_certain = first_in_thousands(found.extracts, found.decimal) is None
        lines.state("layout", "decimal", found.decimal, "as the numbers show", is_alone and is_certain)
    if found.day_first is not None:
        lines.state("layout", "day_first", found.day_first, in_force=is_alone)
    if found.role:
        lines.state("layout", "sheets", found.role, "what the name of each sheet is")
    read = {sheet.name for sheet in found.sheets}
    if unread := [sheet.name for sheet in document.sheets if sheet.name and sheet.name not in read]:
        lines.state("layout", "skip_sheets", unread, "these are not read", in_force=False)


def _state_tables(document: Document, found: Arrangement, lines: _Lines, header_may_move: bool) -> None:
    """State the layout and the columns of each sheet."""
    has_one_sheet = len(document.sheets) == 1
    for sheet in found.sheets:
        part = "layout" if has_one_sheet else f"layout.sheet.{_toml(sheet.name or '')}"
        layout = sheet.proposal.layout
        if document.frame is None:
            lines.add(part, *(_comment(f"Detected: {reason}") for reason in sheet.proposal.reasons))
            _state_layout(layout, part, lines, header_may_move)
        if has_one_sheet and not layout.across:
            _state_columns(sheet, lines, header_may_move)
            continue
        for key, target in layout.columns.items():
            if lines.taken.isdisjoint({("columns", key), ("all columns", key)}):
                lines.state(f"{part}.columns", key, target)
        headings = [column.heading for extract in sheet.extracts[:3] for column in extract.columns]
        lines.add(part, *(_comment(heading.describe()) for heading in dict.fromkeys(headings)))


def _state_layout(layout: Layout, part: str, lines: _Lines, header_may_move: bool) -> None:
    """State where the table is. While an open question may move the header, that is left to detection."""
    for key, value in layout.model_dump(exclude={"columns", "skip_rows"}, exclude_defaults=True).items():
        if ("layout", key) not in lines.taken and (key, value) != ("header_rows", 1):
            lines.state(part, key, value, in_force=not header_may_move or layout.header_row == 0)
    if layout.skip_rows and layout.transposed:
        lines.state(part, "skip_rows", layout.skip_rows)
    elif layout.skip_rows:  # Rows move when one is added, and a lab could then take the place of a note.
        lines.state(part, "skip_rows", layout.skip_rows, "notes; each run finds them again", in_force=False)


def _state_columns(sheet: SheetReading, lines: _Lines, header_may_move: bool) -> None:
    """State the meaning of each column of a file's only table."""
    columns = sheet.extracts[0].columns
    # While it is open which of two columns with one meaning counts, to state one would choose it.
    is_open = header_may_move and any(column.heading.tied_for for column in columns)
    for column in columns:
        heading = column.heading
        if not column.key or ("all columns", column.key) in lines.taken:
            continue
        if heading.name:
            target = sheet.proposal.layout.columns.get(column.key) or heading.target()
            lines.state("columns", column.key, target, ", ".join(heading.details()), in_force=not is_open)
        else:
            lines.state("columns", column.key, IGNORE, "kept, but not used", in_force=heading.is_stated)
    for key, value in sheet.proposal.constants.items():
        lines.state("constants", key, value, "from the title")


def _setting(key: str, value: Any) -> str:
    needs_quotes = not re.fullmatch(r"[A-Za-z_]+", key)
    return f"{_toml(key) if needs_quotes else key} = {_toml(value)}"


def _toml(value: Any) -> str:
    """Return a text, a number or a list as TOML, which writes them as JSON does."""
    text = json.dumps(value, ensure_ascii=False)
    # JSON leaves these characters as they are, but they are invisible or end a line.
    return re.sub("[\x7f-\xa0\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", text)


def _comment(text: str) -> str:
    """Return a comment of one line, so that a user's text cannot end it."""
    return "# " + printable(" ".join(text.split()))
