"""The problems found in a batch, each traced to its file, row and column."""

from dataclasses import dataclass, field, replace

import polars as pl

from kcstats.ingest.folding import CellPlace, Message, folded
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
    severity: str
    message: str
    row: int | None = None
    column: str | None = None
    comparison: str | None = None  # an error without one refuses every comparison of its bundle
    cause: str | None = None  # the message before it was filled in
    subject: str | None = None  # the first thing that filled it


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
        self.problems.append(Problem(origin, remark.severity, remark.message, remark.row, remark.column))

    def flag(
        self,
        frame: pl.DataFrame,
        where: pl.Expr | pl.Series | bool,
        column: str | None,
        message: str,
        *values: str | pl.Expr,
        severity: str = "error",
    ) -> None:
        """A problem for each row where the condition holds. `values` fill the message's braces."""
        if isinstance(where, pl.Expr):
            where = frame.select(where.alias("where")).to_series()
        if isinstance(where, pl.Series):
            if not where.any():
                return
            frame = frame.filter(where)
        named = [
            (pl.col(value) if isinstance(value, str) else value).alias(f"_{i}")
            for i, value in enumerate(values)
        ]
        comparison = (
            pl.col("comparison") if "comparison" in frame.columns else pl.lit(None).alias("comparison")
        )
        for origin, row, owner, *parts in frame.select(
            "origin", "source_row", comparison, *named
        ).iter_rows():
            shown = [f"{part:.12g}" if isinstance(part, float) else part for part in parts]
            heading = self.origins[origin].headings.get(column, column) if column else None
            problem = Problem(origin, severity, message, row, heading, owner)
            if shown:
                problem = Problem(origin, severity, message.format(*shown), row, heading, owner)
                if len(message.split()) > 3:  # else the values are the message
                    problem = replace(problem, cause=message, subject=str(shown[0]))
            self.problems.append(problem)

    def flag_tables(self, frame: pl.DataFrame, column: str, message: str, severity: str = "error") -> None:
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
            said = Message(problem.severity, origin.path, comparison, problem.message, place)
            messages.append(
                replace(said, cause=problem.cause, subject=problem.subject) if problem.cause else said
            )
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


def _init_hint(said: Message) -> str:
    """Every refusal that a manifest can mend says so, and so gains the command that drafts one."""
    is_mendable = said.severity == "error" and "manifest" in said.text
    return " `kcstats init` on this file drafts the manifest." if is_mendable else ""
