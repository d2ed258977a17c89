"""The command `kcstats query`.

The database is attached read-only, to a connection that may open no other file. DuckDB would still let a
script detach it and attach it again for writing. So only the kinds of statement that are listed here are run.
"""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import duckdb

from kcstats.base.errors import InputError, nearest
from kcstats.cli.output import show
from kcstats.store.damage import is_damage
from kcstats.store.queries import named_queries
from kcstats.store.sql import Connection, identifier
from kcstats.store.workspace import Workspace

# DuckDB's kinds. SELECT covers DESCRIBE, SHOW and SUMMARIZE; MULTI is a PIVOT; SET covers USE and variables.
_READING = {"SELECT", "MULTI", "EXPLAIN", "PRAGMA", "CALL", "SET", "PREPARE", "EXECUTE", "TRANSACTION"}
# A script may keep temporary tables and macros in memory. On the database itself, DuckDB refuses these.
_TEMPORARY = {"CREATE", "INSERT", "UPDATE", "DELETE", "MERGE_INTO", "ALTER", "DROP"}
_ONLY_READS = "`kcstats query` only reads the database. Use a DuckDB client for more."


def _tables(connection: Connection) -> dict[str, str]:
    """Return a query for each table and view, by its name in lower case. The users' own are included."""
    listing = """
        SELECT table_schema, table_name FROM information_schema.tables
        WHERE table_catalog = 'kcstats' AND table_schema != '_store' ORDER BY ALL"""
    tables = {}
    for schema, name in connection.execute(listing).fetchall():
        as_typed = name if schema == "main" else f"{schema}.{name}"
        tables[as_typed.lower()] = f"FROM {identifier('kcstats', schema, name)}"
    return tables


def _named(name: str, queries: dict[str, str], connection: Connection) -> str:
    """Return the SQL of a named query, or of a whole table."""
    key = name.lower()
    if text := queries.get(key.replace("_", "-")):
        return text
    if key not in (tables := _tables(connection)):
        raise InputError(
            f"'{name}' is neither SQL nor a named query or table. {nearest(key, [*queries, *tables])}"
        )
    return tables[key]


def _execute(connection: Connection, sql: str) -> Connection:
    """Execute the SQL in a thread.

    DuckDB notices Ctrl-C only between its tasks, and one task may be endless.
    """
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(connection.execute, sql).result()
        except KeyboardInterrupt:
            connection.interrupt()
            raise


def _require_reading(connection: Connection, sql: str) -> None:
    """Refuse the whole script, before any of it runs, unless each statement's kind is harmless."""
    try:
        statements = connection.extract_statements(sql)
        kinds = [statement.type.name for statement in statements]
    except ValueError:  # a kind that DuckDB's Python package has no name for
        raise InputError(f"The SQL holds a statement of an unknown kind. {_ONLY_READS}") from None
    if not kinds:
        raise InputError(
            "The SQL holds no statement. Give one, such as 'FROM results'; "
            "a -- comment runs to the end of its line."
        )
    for kind in kinds:
        if kind not in _READING | _TEMPORARY:
            raise InputError(f"{kind.replace('_', ' ')} statements are not run. {_ONLY_READS}")


def _rows(cursor: Connection) -> Iterator[tuple[Any, ...]]:
    while rows := cursor.fetchmany(10_000):
        yield from rows


def query(sql: str | None, workspace: str, form: str) -> None:
    """Print the answer to SQL, a named query or a table's name; with None, list the named queries."""
    queries = named_queries()
    if sql is None:
        listing = [(name, text.splitlines()[0].removeprefix("-- ")) for name, text in queries.items()]
        show(["query", "answers"], listing, form)
        return
    sql = sql.strip()
    is_named = sql.lower().replace("_", "-") in queries
    with Workspace(workspace).open(users_names_first=not is_named) as connection:
        try:
            if re.fullmatch(r"[\w.-]*", sql):
                sql = _named(sql, named_queries(), connection)  # Here they name the user's own criteria.
            _require_reading(connection, sql)
            cursor = _execute(connection, sql)
            show([column[0] for column in cursor.description or ()], _rows(cursor), form)
        except duckdb.Error as error:
            if is_damage(error):
                raise
            if "read-only" in str(error) or isinstance(error, duckdb.PermissionException):
                raise InputError(f"{error}\n{_ONLY_READS}") from None
            raise InputError(str(error)) from None
