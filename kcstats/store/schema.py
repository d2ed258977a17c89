"""The tables and views of a database, and the SQL that makes them.

Each run keeps the schema in which it was published. A later version may have other views and columns, but it
still rebuilds that run exactly as it was.
"""

import json
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb

from kcstats import tables
from kcstats.base.errors import WorkspaceError
from kcstats.stats.extensions import Extension, described_in, using
from kcstats.store import sql
from kcstats.store.lake import Constants, part_key
from kcstats.tables.declare import Column, Table
from kcstats.tables.history import CHANGES, RUNS
from kcstats.tables.inputs import RESULTS
from kcstats.tables.outcomes import ASSESSMENTS, EQUIVALENCE, VERDICTS
from kcstats.tables.studies import STUDIES


def _outlasts_a_run(table: Table) -> bool:
    """Return whether the table holds history or a study.

    Such a table has no view of its own, so it fits into any schema.
    """
    return table in (RUNS, *CHANGES, STUDIES) or table.name.startswith("study_")


@dataclass(frozen=True)
class Schema:
    """All tables of a database.

    `public` holds what users see, with each view after its sources. `internal` holds what is stored only for
    the views.
    """

    public: tuple[Table, ...]
    internal: tuple[Table, ...]

    @classmethod
    def declared(cls) -> "Schema":
        """Return the schema of this version, with the columns of the user's own criteria that are in use."""
        public = tuple(table.fixed() for table in tables.PUBLIC)
        stored_as_seen = {table.name for table in public if table.view is None}
        return cls(public, tuple(each.fixed() for each in tables.STORED if each.name not in stored_as_seen))

    @classmethod
    def of_format_1(cls) -> "Schema":
        """Return the schema of all runs in a workspace of format 1, which did not store it."""
        return cls.from_json(json.loads(Path(__file__).with_name("format-1.json").read_bytes()))

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Schema":
        """Return the schema that `as_json` describes."""

        def table(row: dict[str, Any]) -> Table:
            columns = tuple(Column(*column) for column in row["columns"])
            return Table(row["name"], row["comment"], columns, row["view"])

        return cls(tuple(map(table, content["public"])), tuple(map(table, content["internal"])))

    @cached_property
    def as_json(self) -> dict[str, Any]:
        """The schema as the lake stores it."""

        def row(table: Table) -> dict[str, Any]:
            columns = [(c.name, c.type, c.comment, c.public) for c in table.columns]
            return {"name": table.name, "comment": table.comment, "view": table.view, "columns": columns}

        return {"public": list(map(row, self.public)), "internal": list(map(row, self.internal))}

    @cached_property
    def key(self) -> str:
        """The key of the schema's part in the lake."""
        return part_key("schema", self.as_json)

    @property
    def stored(self) -> tuple[Table, ...]:
        """The tables of `_store`."""
        return (*(table for table in self.public if table.view is None), *self.internal)

    def with_lasting_tables(self) -> "Schema":
        """Return the schema with today's tables of history and studies.

        That lets a study be added to an older run.
        """
        today = {table.name: table for table in tables.PUBLIC if _outlasts_a_run(table)}
        public = [today.pop(table.name, table) for table in self.public]
        return Schema((*public, *today.values()), self.internal)

    def definitions(self) -> Iterator[str]:
        """Yield the statements that make the tables and views."""
        yield "CREATE SCHEMA _store"
        for table in self.stored:
            yield definition_of_stored(table, {})
        for table in self.public:
            source = f"({table.view})" if table.view else f"_store.{table.name}"
            columns = sql.quoted(column.name for column in table.public_columns)
            yield f"CREATE OR REPLACE VIEW {table.name} AS SELECT {columns} FROM {source}"

    def statements(self) -> Iterator[str]:
        """Yield every statement that makes an empty database, with its comments."""
        yield from self.definitions()
        yield f"CREATE VIEW _store.published_schema AS SELECT '{self.key}' AS key"
        yield "COMMENT ON COLUMN _store.published_schema.key IS 'Identifies these tables and views.'"
        names = ", ".join(sql.literal(table.name) for table in self.public)
        yield f"CREATE VIEW _store.published_views AS SELECT unnest([{names}]) AS name"
        yield "COMMENT ON COLUMN _store.published_views.name IS 'A view that is not a user''s own.'"
        for table in self.stored:
            yield from comments_on_stored(table, {})
        for table in self.public:
            yield f"COMMENT ON VIEW {table.name} IS {sql.literal(table.comment)}"
            for column in table.public_columns:
                yield f'COMMENT ON COLUMN {table.name}."{column.name}" IS {sql.literal(column.comment)}'

    def is_that_of(self, connection: sql.Connection) -> bool:
        """Return whether the database was published in this schema."""
        try:
            return connection.execute("FROM _store.published_schema").fetchall() == [(self.key,)]
        except duckdb.CatalogException:
            return False


def definition_of_stored(table: Table, constants: Constants) -> str:
    """Return the statement that makes a table of `_store`. The constant columns are computed, not stored."""
    columns = []
    for column in table.columns:
        columns.append(f'"{column.name}" {column.type}')
        if column.name in constants:
            # DuckDB computes the column after an outer join, so it must be NULL where no row was found.
            value = f"{sql.literal(constants[column.name])}::{column.type}"
            columns[-1] += f" GENERATED ALWAYS AS (CASE WHEN part IS NOT NULL THEN {value} END)"
    return f"CREATE OR REPLACE TABLE _store.{table.name} ({', '.join(columns)}, part BIGINT)"


def description_of_stored(table: Table, constants: Constants) -> str:
    """Return the comment on a table of `_store`. It names the constants, so that a later run can compare."""
    description = f"Internal; it may change with any version. {table.comment}"
    if constants:
        description += f" These columns are the same in every row: {json.dumps(constants, sort_keys=True)}"
    return description


def comments_on_stored(table: Table, constants: Constants) -> Iterator[str]:
    """Yield the statements that describe a table of `_store` and its columns."""
    name = f"_store.{table.name}"
    yield f"COMMENT ON TABLE {name} IS {sql.literal(description_of_stored(table, constants))}"
    yield f"COMMENT ON COLUMN {name}.part IS 'The part of the lake that the row came from.'"
    for column in table.columns:
        yield f'COMMENT ON COLUMN {name}."{column.name}" IS {sql.literal(column.comment)}'


def published_names(connection: sql.Connection) -> set[str]:
    """Return the names of the views that kcstats put in this database."""
    try:
        return {name for (name,) in connection.execute("FROM _store.published_views").fetchall()}
    except duckdb.CatalogException:
        return {table.name for table in Schema.of_format_1().public}


def extensions_of(connection: sql.Connection) -> tuple[Extension, ...]:
    """Return the extensions of the database's last run. They are described, but have no code."""
    with suppress(duckdb.CatalogException):
        last_run = "SELECT configuration FROM _store.runs ORDER BY run_id DESC LIMIT 1"
        for (settings,) in connection.execute(last_run).fetchall():
            return described_in(json.loads(settings))
    return ()


def require_usable_names(extensions: Sequence[Extension]) -> None:
    """Raise an InputError if a user's own criterion cannot give its name to a column of `equivalence`."""
    criteria = [extension for extension in extensions if extension.is_criterion]
    if not criteria:
        return
    with sql.connect(temp_directory="") as connection:
        keywords = "SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category <> 'unreserved'"
        taken = {word for (word,) in connection.execute(keywords).fetchall()}
    with using(()):
        for table in (RESULTS, EQUIVALENCE, ASSESSMENTS, VERDICTS):
            taken.update(table.names)
    taken |= {"part", "position"}
    for criterion in criteria:
        name = criterion.name.lower()
        if name in taken or name.startswith(("statistic_", "outcome_", "u_extra_")):
            raise criterion.mistake("has the name of a column of kcstats, or of a word of SQL. Rename it.")


_empty_databases: dict[str, bytes] = {}
_making = threading.Lock()


def empty_database(schema: Schema) -> bytes | None:
    """Return a database file with this schema and no rows, or None if there is no temporary folder.

    Its thousand statements take half a second, so a first run has it made while the input is read.
    """
    with _making, suppress(OSError, duckdb.Error, WorkspaceError):
        if schema.key not in _empty_databases:
            with tempfile.TemporaryDirectory(prefix="kcstats-", ignore_cleanup_errors=True) as folder:
                path = Path(folder) / "empty.duckdb"
                with sql.connect(path, threads=1) as connection:
                    connection.execute(f"BEGIN; {'; '.join(schema.statements())}; COMMIT; CHECKPOINT kcstats")
                _empty_databases[schema.key] = path.read_bytes()
    return _empty_databases.get(schema.key)
