"""Collect the problems found in a batch of files, each with its file, row and column.

One cause should give one message. A wrong unit in a heading, for example, is wrong in every row under it. So
messages with the same code are *folded* into the first of them, which then lists the places of the others.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from kcstats.base.errors import Verbatim
from kcstats.base.messages import Message, Wording
from kcstats.ingest.readers.cells import Remark
from kcstats.messages.results import ProblemList
from kcstats.tables.frames import from_rows
from kcstats.tables.inputs import PROBLEMS

REGISTER_KINDS = ("cmcs", "links")

_MOST_UNFOLDED = 3  # so few messages are easier to read one by one
_MOST_COMPARISONS = 20  # up to so many keep a message each, because each has its own page
_MOST_PLACES = 12
_LONGEST_SUBJECT = 40


@dataclass(frozen=True)
class Origin:
    """This is the file and sheet that a table came from. Rows carry its number in their column `origin`."""

    path: str
    bundle: int
    kind: str
    default_comparison: str
    sheet: str | None = None
    headings: dict[str, str] = field(default_factory=dict)  # the file's own text for each column
    header_row: int | None = None
    named_by_file: bool = False
    is_form: bool = False  # whether the file lies in a folder of forms

    @property
    def is_table_file(self) -> bool:
        """Return whether this is a file that a manifest can describe. A frame in memory is not."""
        return self.kind not in ("manifest", "other", "plan") and not self.path.startswith("<")


@dataclass(frozen=True)
class Problem:
    """This is one message, and the place in the input that it is about."""

    origin: int
    message: Message
    row: int | None = None
    column: str | None = None
    comparison: str | None = None  # an error without one refuses every comparison of its bundle

    @property
    def severity(self) -> str:
        """Return whether this is an error, a warning or a note."""
        return self.message.wording.severity


class Findings:
    """This class holds the origins of a batch's tables, and all the problems found in them so far."""

    def __init__(self) -> None:
        self.origins: list[Origin] = []
        self.problems: list[Problem] = []
        self.selections: set[tuple[int, str]] = set()  # the manifests' [[where]] entries that met a row

    def add_origin(self, origin: Origin) -> int:
        """Add the origin, and return the number by which rows and problems refer to it."""
        self.origins.append(origin)
        return len(self.origins) - 1

    def per_row(self, frame: pl.DataFrame, attribute: str) -> pl.Series:
        """Return an attribute of each row's origin, such as its path."""
        values = pl.Series(attribute, [getattr(origin, attribute) for origin in self.origins])
        return values.gather(frame["origin"])

    def remark(self, origin: int, remark: Remark) -> None:
        """Record a problem that a reader found in a file."""
        self.problems.append(Problem(origin, remark.message, remark.row, remark.column))

    def report(
        self, origin: int, message: Message, column: str | None = None, comparison: str | None = None
    ) -> None:
        """Record a problem of a whole table or file, which has no row."""
        self.problems.append(Problem(origin, message, column=column, comparison=comparison))

    def flag(
        self,
        frame: pl.DataFrame,
        where: pl.Expr | pl.Series | bool,
        column: str | None,
        wording: Wording | Message,
        /,
        **values: Any,
    ) -> None:
        """Record a problem for each row of the frame where the condition holds.

        The values fill the fields of the wording. An expression, such as `col("lab")`, gives each row its
        own value. Anything else is the same for all rows. A finished message needs no values.
        """
        if isinstance(where, pl.Expr):
            where = frame.select(where.alias("where")).to_series()
        if isinstance(where, pl.Series):
            if not where.any():
                return
            frame = frame.filter(where)
        if isinstance(wording, Message):
            self._record(frame, column, [wording] * frame.height)
            return
        expressions = {name: value for name, value in values.items() if isinstance(value, pl.Expr)}
        messages = []
        for row in frame.with_columns(**expressions).select("origin", *expressions).iter_rows(named=True):
            own_values = {name: row[name] for name in expressions}
            messages.append(wording(**values | own_values))
        self._record(frame, column, messages)

    def flag_stored(self, frame: pl.DataFrame, column: str | None, stored_in: str) -> None:
        """Record a problem for each row that holds a message, as JSON, in its column `stored_in`."""
        frame = frame.drop_nulls(stored_in)
        messages = {stored: stored_message(stored) for stored in frame[stored_in].unique()}
        self._record(frame, column, [messages[stored] for stored in frame[stored_in]])

    def flag_tables(self, frame: pl.DataFrame, column: str, message: Message) -> None:
        """Record one problem at the header of each table that has rows in the frame."""
        for number in frame["origin"].unique().sort():
            origin = self.origins[number]
            heading = origin.headings.get(column, column)
            self.problems.append(Problem(number, message, origin.header_row, heading))

    def _record(self, frame: pl.DataFrame, column: str | None, messages: list[Message]) -> None:
        comparisons = frame["comparison"] if "comparison" in frame.columns else [None] * frame.height
        rows = zip(frame["origin"], frame["source_row"], comparisons, messages, strict=True)
        for origin, row, comparison, message in rows:
            heading = self.origins[origin].headings.get(column, column) if column else None
            self.problems.append(Problem(origin, message, row, heading, comparison))

    @contextmanager
    def errors_as(self, warning: Wording) -> Iterator[list[tuple[int, int | None]]]:
        """Turn each error that the block records into this warning, whose field `why` holds the error.

        After the block, the list holds the origin and the row of each of them.
        """
        first_new = len(self.problems)
        places: list[tuple[int, int | None]] = []
        yield places
        for index, problem in enumerate(self.problems[first_new:], first_new):
            if problem.severity == "error":
                self.problems[index] = replace(problem, message=warning(why=problem.message))
                places.append((problem.origin, problem.row))

    def errors(self) -> list[Problem]:
        """Return the problems that refuse something."""
        return [problem for problem in self.problems if problem.severity == "error"]

    def refused(self, comparisons_of: dict[int, list[str]]) -> set[str]:
        """Return the comparisons that errors refuse. A bad claim or link costs only its own CMC."""
        refused: set[str] = set()
        for problem in self.errors():
            origin = self.origins[problem.origin]
            if origin.kind in REGISTER_KINDS:
                continue
            in_bundle = comparisons_of.get(origin.bundle, [])
            refused.update([problem.comparison] if problem.comparison in in_bundle else in_bundle)
        return refused

    def table(self, comparisons_of: dict[int, list[str]]) -> pl.DataFrame:
        """Return the table `problems`, with one row for each cause."""
        entries = [self._entry(problem, comparisons_of) for problem in self.problems]
        may_have_manifest = {origin.path for origin in self.origins if origin.is_table_file}
        rows = []
        for first, *others in _folded(entries):
            message = _with_places(first, others)
            severity = first.message.wording.severity
            if severity == "error" and first.path in may_have_manifest and _manifest_helps(first.message):
                message = ProblemList.WITH_INIT(problem=message)
            rows.append(
                {
                    "severity": severity,
                    "path": first.path,
                    "source_row": first.row,
                    "column_name": first.column,
                    "comparison": first.comparison,
                    "message": str(message),
                }
            )
        order = ("path", "source_row", "severity", "column_name", "message", "comparison")
        return from_rows(PROBLEMS, rows).sort(order)

    def _entry(self, problem: Problem, comparisons_of: dict[int, list[str]]) -> "_Entry":
        origin = self.origins[problem.origin]
        in_bundle = comparisons_of.get(origin.bundle, [])
        comparison = problem.comparison
        if origin.kind in REGISTER_KINDS:
            comparison = None
        elif not comparison and len(in_bundle) == 1 and origin.kind != "other":
            comparison = in_bundle[0]
        row = problem.row if problem.row and problem.row > 0 else None
        return _Entry(problem.message, origin.path, origin.sheet, row, problem.column, comparison)


def stored_message(stored: str) -> Message:
    """Return the message that a cell of a frame holds as JSON."""
    message = Message.from_json(stored)
    assert message is not None, "A message from this run has a known code."
    return message


@dataclass(frozen=True, slots=True)
class _Entry:
    """This is a problem with its place as the user sees it."""

    message: Message
    path: str
    sheet: str | None
    row: int | None
    column: str | None
    comparison: str | None


def _folded(entries: Iterable[_Entry]) -> list[list[_Entry]]:
    """Return the entries in groups, each of which becomes one row of `problems`."""
    distinct = sorted(dict.fromkeys(entries), key=lambda entry: (entry.row or 0, entry.comparison or ""))
    groups = []
    for alike in _grouped(distinct, lambda entry: (entry.path, _cause(entry.message))):
        by_comparison = _grouped(alike, lambda entry: entry.comparison)
        if len(by_comparison) > _MOST_COMPARISONS:
            groups.append([replace(alike[0], comparison=None), *alike[1:]])
            continue
        for group in by_comparison:
            if len(group) > _MOST_UNFOLDED:
                groups.append(group)
            else:
                groups += [[entry] for entry in group]
    return groups


def _grouped(entries: list[_Entry], key: Callable[[_Entry], Hashable]) -> list[list[_Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return list(groups.values())


def _cause(message: Message) -> Hashable:
    """Return what messages of one cause share: their codes, and the columns that they name."""
    if message.wording is Verbatim.TEXT:
        return message
    cause: list[Hashable] = [message.code]
    for name, value in message.values:
        if isinstance(value, Message):
            cause.append(_cause(value))
        elif name.endswith("column"):
            cause.append(value)
    return tuple(cause)


def _manifest_helps(message: Message) -> bool:
    """Return whether a manifest can mend what the message, or one inside it, is about."""
    nested = [value for _, value in message.values if isinstance(value, Message)]
    return message.wording.manifest_helps or any(map(_manifest_helps, nested))


def _subject(message: Message) -> str:
    """Return the first value of the message that is not a column's name. Mostly it is the cell at fault."""
    for name, value in message.values:
        if isinstance(value, Message):
            return _subject(value)
        if isinstance(value, float):
            return f"{value:.12g}"
        if isinstance(value, str | int) and not name.endswith("column"):
            return str(value)[:_LONGEST_SUBJECT]
    return ""


def _with_places(first: _Entry, others: list[_Entry]) -> Message:
    """Return the first entry's message, with its sheet and the places of the other entries."""
    message = first.message
    if first.sheet:
        message = ProblemList.IN_SHEET(sheet=first.sheet, problem=message)
    if not others:
        return message
    runs = _runs_of_rows(first, others)
    wording = ProblemList.FOLDED_IN_PART if len(runs) > _MOST_PLACES else ProblemList.FOLDED
    places = [_place(run, first) for run in runs[:_MOST_PLACES]]
    return wording(problem=message, count=len(others), places=places)


def _runs_of_rows(first: _Entry, others: list[_Entry]) -> list[list[_Entry]]:
    """Group the entries that stand in consecutive rows of one column."""
    # In a short list there is room to show each cell that differs from the first.
    shows_subjects = len(others) <= _MOST_PLACES
    runs: list[list[_Entry]] = []
    next_cell = None
    for entry in sorted(others, key=lambda entry: (entry.sheet or "", entry.column or "", entry.row or 0)):
        stands_alone = shows_subjects and _subject(entry.message) != _subject(first.message)
        if (entry.sheet, entry.column, entry.row) == next_cell and not stands_alone:
            runs[-1].append(entry)
        else:
            runs.append([entry])
        next_cell = (entry.sheet, entry.column, entry.row + 1) if entry.row else None
    return runs


def _place(run: list[_Entry], first: _Entry) -> Message:
    """Describe a run of rows by whatever sets it apart from the first entry."""
    start, details = run[0], []
    if start.sheet != first.sheet:
        details.append(ProblemList.SHEET(sheet=start.sheet))
    if len(run) > 1:
        details.append(ProblemList.ROWS(first=start.row, last=run[-1].row))
    elif start.row:
        details.append(ProblemList.ROW(row=start.row))
    if start.column and start.column != first.column:
        details.append(ProblemList.COLUMN(column=start.column))
    subject = _subject(start.message)
    if len(run) == 1 and subject not in ("", _subject(first.message), start.column):
        details.append(ProblemList.SUBJECT(subject=subject))

    place, *narrower = details or [ProblemList.COMPARISON(comparison=start.comparison)]
    for detail in narrower:
        place = ProblemList.NARROWED(place=place, detail=detail)
    return place
