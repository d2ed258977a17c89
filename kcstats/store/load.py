"""Make a database hold exactly the given parts of the lake."""

from collections.abc import Sequence
from typing import Any

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.store import sql
from kcstats.store.lake import Lake, number_of
from kcstats.tables import PUBLIC, STORED

BULK_SETTINGS: dict[str, Any] = {
    "memory_limit": "1500MB",  # loading streams, so more would only be cache
    "preserve_insertion_order": False,
    # Merging row groups rewrites a third of the file for one changed batch. Empty ones are dropped anyway.
    "max_vacuum_tasks": 0,
}


def load(
    connection: sql.Connection, lake: Lake, wanted: Sequence[str], present: Sequence[str] | None
) -> None:
    """`present` are the parts that it is known to hold; with None, our tables are made afresh.

    Whatever else is in the database is the users', and stays.
    """
    if present is None:
        _clear(connection)
    elif gone := set(present) - set(wanted):
        numbers = ", ".join(str(number_of(key)) for key in gone)
        deletions = (f"DELETE FROM _store.{table.name} WHERE part IN ({numbers})" for table in STORED)
        connection.execute(f"BEGIN; {'; '.join(deletions)}; COMMIT")
    known = set(present or ())
    facts = {key: lake.facts(key) for key in wanted if key not in known}
    statements = list(sql.schema()) if present is None else []
    for table in STORED:
        if files := lake.files(
            (key for key in facts if f"{table.name}.parquet" in facts[key]["files"]), table
        ):
            statements.append(f"INSERT INTO _store.{table.name} BY NAME FROM {sql.parquet(files)}")
        rows = [
            row | {"part": number_of(key)}
            for key in facts
            for row in facts[key].get("rows", {}).get(table.name, [])
        ]
        if rows:
            statements.append(sql.insert_rows(table, rows))
    connection.execute(f"BEGIN; {'; '.join(statements)}; COMMIT; CHECKPOINT kcstats")


def _clear(connection: sql.Connection) -> None:
    ours = {table.name for table in PUBLIC}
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
    connection.execute(
        "DROP SCHEMA IF EXISTS _store CASCADE; CHECKPOINT kcstats"
    )  # so that the space is reused
