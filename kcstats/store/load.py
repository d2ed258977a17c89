"""Make a database hold exactly the given parts of the lake."""

from collections.abc import Iterable, Iterator, Sequence

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.store import sql
from kcstats.store.lake import Lake, number_of
from kcstats.store.schema import Schema
from kcstats.store.state import State
from kcstats.tables.declare import Table


def loadable_parts(state: State, lake: Lake) -> list[str]:
    """The parts of that state's database. Lost history is named, but does not stop every later run."""
    lasting = []
    for key in state.lasting:
        if damage := lake.damage(key):
            say(f"warning: {damage} Its history or study is left out. Restore it from a backup.")
        else:
            lasting.append(key)
    return [*state.current(lake), *lasting]


def load(
    connection: sql.Connection,
    lake: Lake,
    schema: Schema,
    wanted: Sequence[str],
    present: Sequence[str] | None,
) -> None:
    """`present` are the parts that it is known to hold in that schema. With None, our tables are made anew.

    Whatever else is in the database is the users', and stays.
    """
    statements: list[str] = []
    if present is None:
        _clear(connection, schema)
        statements += schema.statements()
    elif gone := set(present) - set(wanted):
        unload(connection, schema.stored, gone)
    known = set(present or ())
    new = [key for key in dict.fromkeys(wanted) if key not in known]
    for table in schema.stored:
        statements += _insertions(lake, table, new)
    connection.execute("; ".join(["BEGIN", *statements, "COMMIT", "CHECKPOINT kcstats"]))


def unload(connection: sql.Connection, tables: Iterable[Table], keys: Iterable[str]) -> None:
    """Delete the rows that came from those parts."""
    numbers = ", ".join(str(number_of(key)) for key in keys)
    deletions = (f"DELETE FROM _store.{table.name} WHERE part IN ({numbers})" for table in tables)
    connection.execute(f"BEGIN; {'; '.join(deletions)}; COMMIT")


def _insertions(lake: Lake, table: Table, keys: list[str]) -> Iterator[str]:
    """By name, since a part of the history may be older or newer than the table."""
    if holding := lake.holding(keys, table):
        numbers = ", ".join(str(number_of(key)) for key in holding)
        yield (
            f"INSERT INTO _store.{table.name} BY NAME "
            f"SELECT COLUMNS('^(?:{'|'.join(table.names)})$'), [{numbers}][file_index::BIGINT + 1] AS part "
            f"FROM {sql.parquet(lake.files(holding, table))}"
        )
    rows = [
        ", ".join([*(sql.literal(row.get(name)) for name in table.names), str(number_of(key))])
        for key in keys
        for row in lake.facts(key).get("rows", {}).get(table.name, [])
    ]
    if rows:
        yield f"INSERT INTO _store.{table.name} VALUES ({'), ('.join(rows)})"


def _clear(connection: sql.Connection, schema: Schema) -> None:
    ours = {table.name for table in schema.public}
    listing = (
        "SELECT lower(table_name) FROM duckdb_tables() WHERE database_name = 'kcstats' AND "
        "schema_name = 'main'"
    )
    theirs = {name for (name,) in connection.execute(listing).fetchall()}
    renamed = {}
    for name in ours & theirs:
        free = next(
            candidate for n in range(1, len(theirs) + 2) if (candidate := f"{name}_user_{n}") not in theirs
        )
        try:
            connection.execute(f"ALTER TABLE {name} RENAME TO {free}")
        except duckdb.DependencyException as error:
            raise WorkspaceError(
                f"Your table {name} has a name that kcstats uses, and cannot be renamed while an index or "
                "a foreign key depends on it. In a DuckDB client, drop the index, or copy the table to "
                "another name and drop it; then run again. The database is unchanged."
            ) from error
        renamed[name] = free
    for name, free in renamed.items():  # only now, since one refusal undoes them all
        say(f"Your table {name} has a name that kcstats uses. It is now called {free}.")
    # With a checkpoint, so that the space is reused.
    connection.execute("DROP SCHEMA IF EXISTS _store CASCADE; CHECKPOINT kcstats")
