"""`kcstats query`."""

import re
from itertools import chain

import duckdb

from kcstats.cli.output import show
from kcstats.errors import InputError, nearest
from kcstats.store.queries import named_queries
from kcstats.store.workspace import Workspace
from kcstats.tables import PUBLIC


def query(sql: str | None, workspace: str, form: str) -> None:
    queries = named_queries()
    if sql is None:
        return show(
            ["query", "answers"],
            [(name, text.splitlines()[0].removeprefix("-- ")) for name, text in queries.items()],
            form,
        )
    if re.fullmatch(r"[\w-]*", sql := sql.strip()):
        tables = {table.name: f"FROM {table.name}" for table in PUBLIC}
        if not (text := queries.get(sql.replace("_", "-")) or tables.get(sql)):
            raise InputError(
                f"'{sql}' is neither SQL nor a named query or table. {nearest(sql, [*queries, *tables])}"
            )
        sql = text
    with Workspace(workspace).open() as connection:
        try:
            cursor = connection.execute(sql)
            names = [column[0] for column in cursor.description or ()]
            return show(names, chain.from_iterable(iter(lambda: cursor.fetchmany(10_000), [])), form)
        except duckdb.Error as error:
            barred = "read-only" in str(error) or isinstance(error, duckdb.PermissionException)
            raise InputError(
                str(error)
                + "\n`kcstats query` only reads the database. Use a DuckDB client for more." * barred
            ) from None
