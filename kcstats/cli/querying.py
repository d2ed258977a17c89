"""`kcstats query`."""

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import duckdb

from kcstats.base.errors import InputError, nearest
from kcstats.cli.output import show
from kcstats.store.queries import named_queries
from kcstats.store.sql import Connection
from kcstats.store.workspace import Workspace, is_damage


def _tables(connection: Connection) -> dict[str, str]:
    """The query for each table and view, the users' too, by its name in lower case."""
    listing = """
        SELECT table_schema, table_name FROM information_schema.tables
        WHERE table_catalog = 'kcstats' AND table_schema != '_store' ORDER BY ALL"""
    tables = {}
    for schema, name in connection.execute(listing).fetchall():
        path = ".".join('"' + part.replace('"', '""') + '"' for part in ("kcstats", schema, name))
        tables[(name if schema == "main" else f"{schema}.{name}").lower()] = f"FROM {path}"
    return tables


def _named(name: str, queries: dict[str, str], connection: Connection) -> str:
    key = name.lower()
    if text := queries.get(key.replace("_", "-")):
        return text
    if key not in (tables := _tables(connection)):
        raise InputError(
            f"'{name}' is neither SQL nor a named query or table. {nearest(key, [*queries, *tables])}"
        )
    return tables[key]


def _execute(connection: Connection, sql: str) -> Connection:
    """In a thread, since DuckDB notices Ctrl-C only between its tasks, and one task may be endless."""
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(connection.execute, sql).result()
        except KeyboardInterrupt:
            connection.interrupt()
            raise


def query(sql: str | None, workspace: str, form: str) -> None:
    queries = named_queries()
    if sql is None:
        return show(
            ["query", "answers"],
            [(name, text.splitlines()[0].removeprefix("-- ")) for name, text in queries.items()],
            form,
        )
    with Workspace(workspace).open() as connection:
        try:
            if re.fullmatch(r"[\w.-]*", sql := sql.strip()):
                sql = _named(sql, queries, connection)
            if not connection.extract_statements(sql):
                raise InputError(
                    "The SQL holds no statement. Give one, such as 'FROM results'; "
                    "a -- comment runs to the end of its line."
                )
            cursor = _execute(connection, sql)
            names = [column[0] for column in cursor.description or ()]
            return show(names, chain.from_iterable(iter(lambda: cursor.fetchmany(10_000), [])), form)
        except duckdb.Error as error:
            if is_damage(error):
                raise
            barred = "read-only" in str(error) or isinstance(error, duckdb.PermissionException)
            raise InputError(
                str(error)
                + "\n`kcstats query` only reads the database. Use a DuckDB client for more." * barred
            ) from None
