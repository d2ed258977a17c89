"""The problems found in a batch, each traced to its file, row and column."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from kcstats.base.messages import Message, Wording, as_message
from kcstats.ingest.folding import CellPlace, Entry, folded, manifest_helps
from kcstats.ingest.readers.cells import Remark
from kcstats.tables.frames import from_rows
from kcstats.tables.inputs import PROBLEMS

REGISTER_KINDS = ("cmcs", "links")


@dataclass(frozen=True)
class Origin:
    """Where a table came from. Rows carry its number in their column `origin`."""

    path: str
    bundle: int
    kind: str
    default_comparison: str
    sheet: str | None = None
    headings: dict[str, str] = field(default_factory=dict)  # the file's own text for each column
    header_row: int | None = None
    named_by_file: bool = False

    @property
    def is_table_file(self) -> bool:
        """Whether this is a file that a manifest can describe, and not one itself, nor a frame."""
        return self.kind not in ("manifest", "other", "plan") and not self.path.startswith("<")


@dataclass(frozen=True)
class Problem:
    origin: int
    message: Message
    row: int | None = None
    column: str | None = None
    comparison: str | None = None  # an error without one refuses every comparison of its bundle

    @property
    def severity(self) -> str:
        """Whether this is an error, a warning or a note."""
        return self.message.wording.severity


class Findings:
    def __init__(self) -> None:
        self.origins: list[Origin] = []
        self.problems: list[Problem] = []
        self.selections: set[tuple[int, str]] = set()  # the manifests' [[where]] entries that met a row

    def add_origin(self, origin: Origin) -> int:
        """The number by which rows and problems refer to it."""
        self.origins.append(origin)
        return len(self.origins) - 1

    def per_row(self, frame: pl.DataFrame, attribute: str) -> pl.Series:
        """An attribute of each row's origin."""
        values = pl.Series(attribute, [getattr(origin, attribute) for origin in self.origins])
        return values.gather(frame["origin"])

    def remark(self, origin: int, remark: Remark) -> None:
        """A problem of a file or table as a whole."""
        self.problems.append(Problem(origin, remark.message, remark.row, remark.column))

    def flag(
        self,
        frame: pl.DataFrame,
        where: pl.Expr | pl.Series | bool,
        column: str | None,
        wording: Wording | Message | str,
        /,
        *plain_values: str | pl.Expr,
        severity: str = "error",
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
        for number, value in enumerate(plain_values):
            values[str(number)] = pl.col(value) if isinstance(value, str) else value
        of_rows = {name: value for name, value in values.items() if isinstance(value, pl.Expr)}
        rows = frame.select("origin", *(value.alias(f"_{name}") for name, value in of_rows.items()))
        messages = []
        for _, *cells in rows.iter_rows():
            if isinstance(wording, str):
                shown = [f"{cell:.12g}" if isinstance(cell, float) else cell for cell in cells]
                messages.append(as_message(wording.format(*shown) if shown else wording, severity))
            elif isinstance(wording, Message):
                messages.append(wording)
            else:
                messages.append(wording(**values | dict(zip(of_rows, cells, strict=True))))
        self._record(frame, column, messages)

    def flag_stored(self, frame: pl.DataFrame, column: str | None, stored_in: str) -> None:
        """Record a problem for each row that holds a message, as JSON, in its column `stored_in`."""
        frame = frame.filter(pl.col(stored_in).is_not_null())
        messages = {
            stored: (Message.from_json(stored) if stored.startswith('{"code"') else None)
            or as_message(stored)
            for stored in frame[stored_in].unique()
        }
        self._record(frame, column, [messages[stored] for stored in frame[stored_in]])

    def _record(self, frame: pl.DataFrame, column: str | None, messages: list[Message]) -> None:
        comparisons = frame["comparison"] if "comparison" in frame.columns else [None] * frame.height
        for origin, row, comparison, message in zip(
            frame["origin"], frame["source_row"], comparisons, messages, strict=True
        ):
            heading = self.origins[origin].headings.get(column, column) if column else None
            self.problems.append(Problem(origin, message, row, heading, comparison))

    def flag_tables(
        self, frame: pl.DataFrame, column: str, message: Message | str, severity: str = "error"
    ) -> None:
        """One problem at the header of each table that has rows in the frame."""
        for number in frame["origin"].unique().sort():
            origin = self.origins[number]
            self.remark(
                number, Remark(severity, message, origin.header_row, origin.headings.get(column, column))
            )

    def errors(self) -> list[Problem]:
        """The problems that refuse something."""
        return [problem for problem in self.problems if problem.severity == "error"]

    def refused(self, comparisons_of: dict[int, list[str]]) -> set[str]:
        """The comparisons that errors refuse. A bad claim or link costs only its own CMC."""
        refused: set[str] = set()
        for problem in self.errors():
            origin = self.origins[problem.origin]
            if origin.kind not in REGISTER_KINDS:
                own = comparisons_of.get(origin.bundle, [])
                refused.update([problem.comparison] if problem.comparison in own else own)
        return refused

    def table(self, comparisons_of: dict[int, list[str]]) -> pl.DataFrame:
        """The `problems`, with one row for each cause."""
        messages = []
        for problem in self.problems:
            origin = self.origins[problem.origin]
            own = comparisons_of.get(origin.bundle, [])
            only = own[0] if len(own) == 1 and origin.kind != "other" else None
            comparison = None if origin.kind in REGISTER_KINDS else problem.comparison or only
            place = CellPlace(
                origin.sheet, problem.row if problem.row and problem.row > 0 else None, problem.column
            )
            messages.append(Entry(problem.severity, origin.path, comparison, problem.message, place))
        may_have_manifest = {origin.path for origin in self.origins if origin.is_table_file}
        rows = (
            {
                "severity": said.severity,
                "path": said.path,
                "source_row": said.place.row,
                "column_name": said.place.column,
                "comparison": said.comparison,
                "message": said.worded() + (_init_hint(said) if said.path in may_have_manifest else ""),
            }
            for said in folded(messages)
        )
        return from_rows(PROBLEMS, rows).sort(
            "path", "source_row", "severity", "column_name", "message", "comparison"
        )


def _init_hint(said: Entry) -> str:
    """Every refusal that a manifest can mend says so, and so gains the command that drafts one."""
    is_mendable = said.severity == "error" and manifest_helps(said.message)
    return " `kcstats init` on this file drafts the manifest." if is_mendable else ""
