"""How a table is declared, and the columns that many tables share."""

from collections.abc import Callable
from dataclasses import dataclass

from kcstats.stats.criteria import BUILT_IN_CRITERIA, CRITERIA

TEXT, REAL, FLAG, COUNT, CODE, ID, TIME = (
    "VARCHAR",
    "DOUBLE",
    "BOOLEAN",
    "INTEGER",
    "UTINYINT",
    "BIGINT",
    "TIMESTAMP",
)


@dataclass(frozen=True)
class Column:
    """A column of a table. Users see only the public ones."""

    name: str
    type: str
    comment: str
    public: bool = True


@dataclass(frozen=True)
class PerCriterion(Column):
    """A column that a table has once for each criterion. In its name and comment, `c` is the criterion."""

    own_only: bool = False  # whether only the user's own criteria have it

    def each(self) -> list[Column]:
        """Return the column of each criterion that is in use."""
        return [
            Column(self.name.format(c=c), self.type, self.comment.format(c=c), self.public)
            for c in CRITERIA
            if c.extension or not self.own_only
        ]


@dataclass(frozen=True)
class Table:
    """A table's declaration. Its Parquet schema, its SQL and its page in the manual all follow from it.

    A user may add criteria. So a view that names the criteria is declared as a function, which writes it for
    the criteria that are in use.
    """

    name: str
    comment: str
    declared_columns: tuple[Column, ...]
    declared_view: str | Callable[[], str] | None = None

    def __hash__(self) -> int:
        return hash(self.name)  # hashing every column would cost more than most uses

    @property
    def columns(self) -> tuple[Column, ...]:
        """Its columns, for the criteria that are in use."""
        found = []
        for column in self.declared_columns:
            found += column.each() if isinstance(column, PerCriterion) else [column]
        return tuple(found)

    @property
    def view(self) -> str | None:
        """The query that users see it through, or None if it is stored as it is seen."""
        return self.declared_view() if callable(self.declared_view) else self.declared_view

    def fixed(self) -> "Table":
        """Return the table as it is now. That copy stays the same when other criteria are in use."""
        return Table(self.name, self.comment, self.columns, self.view)

    @property
    def names(self) -> list[str]:
        """The names of all its columns."""
        return [column.name for column in self.columns]

    @property
    def public_columns(self) -> list[Column]:
        """The columns that users see."""
        return [column for column in self.columns if column.public]

    def pick(self, *names: str) -> tuple[Column, ...]:
        """Return these columns, to use them in another table."""
        by_name = {column.name: column for column in self.declared_columns}
        return tuple(by_name[name] for name in names)


def columns(sql_type: str, /, **comments: str) -> tuple[Column, ...]:
    """Return public columns of one type, from their names and comments."""
    return tuple(Column(name, sql_type, comment) for name, comment in comments.items())


def internal(sql_type: str, /, **comments: str) -> tuple[Column, ...]:
    """Return columns of one type that users do not see."""
    return tuple(Column(name, sql_type, comment, public=False) for name, comment in comments.items())


def per_criterion(
    sql_type: str, name: str, comment: str, *, public: bool = False, own_only: bool = False
) -> tuple[Column, ...]:
    """Return a column that a table has once for each criterion."""
    return (PerCriterion(name, sql_type, comment, public, own_only),)


SCENARIO = columns(TEXT, scenario="The scenario's name in the configuration.")
COMPARISON = columns(TEXT, comparison="The comparison's name.")
POINT = COMPARISON + columns(
    TEXT,
    artefact="The travelling standard or meter; '' if there is only one.",
    condition="The condition, such as a pressure; '' if there is only one.",
    point="The set point; '' if there is only one.",
)
LAB = columns(TEXT, lab="The laboratory.")
RESULT = POINT + LAB + columns(TEXT, entry="Tells a lab's several results at one point apart; else ''.")
OTHER_LAB = columns(TEXT, other_lab="The laboratory compared with.")
OTHER = OTHER_LAB + columns(TEXT, other_entry="The other laboratory's entry.")
CRITERION = columns(
    TEXT, criterion=f"One of {', '.join(c.name for c in BUILT_IN_CRITERIA)}, or a user's own."
)
VERDICT = columns(TEXT, verdict="pass, fail, inconclusive or not_assessed.")
SOURCE = columns(TEXT, source="The input file, as in sources.path.") + columns(
    COUNT, source_row="The line or row in that file, counted from 1."
)

BATCH = internal(ID, batch="The batch of input that holds the result.")
ROW = internal(COUNT, row="The result's place in its batch.")
OTHER_ROW = internal(COUNT, other_row="The other result's place in the batch.")
LAB_KEY = internal(TEXT, lab_key="The text that all spellings of the lab's name share.")
REASON_DATA = internal(TEXT, reason_data="The reason as data, so that an anonymised export can word it.")
POINT_INDEX = internal(COUNT, point_index="The point's place in its batch.")

POINT_KEY = [column.name for column in POINT]
PLACE_KEY = POINT_KEY[1:]  # of a point within its comparison
RESULT_KEY = [column.name for column in RESULT]


def key_of(alias: str) -> str:
    """Return the columns of a result's key, for the table of this alias in a query."""
    return ", ".join(f"{alias}.{name}" for name in RESULT_KEY)
