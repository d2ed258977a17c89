"""Connections that stay on this machine, and the SQL that follows from the table declarations."""

import glob
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.tables import PUBLIC, STORED
from kcstats.tables.declare import Table

Connection = duckdb.DuckDBPyConnection
_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}


def require_usable_folder(folder: Path) -> None:
    """DuckDB takes ? for the start of a URL's parameters, and a backslash for a separator."""
    if sys.platform == "win32":  # where no name holds either
        return
    for path in (str(folder), os.path.realpath(folder)):
        for sign in "?\\":
            if sign in path:
                raise WorkspaceError(
                    f"DuckDB cannot keep a database in {path}, because the path holds '{sign}'. "
                    "Rename that folder, or choose another."
                )


def connect(path: Path | None = None, *, read_only: bool = False, **settings: Any) -> Connection:
    """A connection to the file as it is now.

    It is attached to a database in memory: `duckdb.connect` would hand a process that still
    holds an earlier file of that name the earlier data.
    """
    if path is not None:
        require_usable_folder(path.parent)
    connection = duckdb.connect(":memory:", config=_OFFLINE | settings)
    try:
        connection.execute("SET enable_progress_bar = false")
        if path is not None:
            mode = (
                "READ_ONLY"
                if read_only
                else "STORAGE_VERSION 'v1.0.0'"
                if not path.exists()
                else "READ_WRITE"
            )
            connection.execute(f"ATTACH {literal(str(path))} AS kcstats (TYPE duckdb, {mode}); USE kcstats")
    except duckdb.Error:
        connection.close()
        raise
    return connection


def literal(value: str | float | bool | None) -> str:
    """Quoted, so that the database casts it to its column's type."""
    return "NULL" if value is None else "'" + str(value).replace("'", "''") + "'"


def parquet(paths: Iterable[Path]) -> str:
    files = ", ".join(literal(glob.escape(str(path))) for path in paths)
    return f"read_parquet([{files}], hive_partitioning = false, union_by_name = true)"


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def create_table(table: Table) -> str:
    columns = ", ".join(f'"{column.name}" {column.type}' for column in table.columns)
    return f"CREATE TABLE _store.{table.name} ({columns}, part BIGINT)"


def insert_rows(table: Table, rows: Iterable[Mapping[str, Any]]) -> str:
    names = [*table.names, "part"]
    values = ", ".join("(" + ", ".join(literal(row.get(name)) for name in names) + ")" for row in rows)
    return f"INSERT INTO _store.{table.name} ({quoted(names)}) VALUES {values}"


def create_view(table: Table) -> str:
    source = f"({table.view})" if table.view else f"_store.{table.name}"
    return (
        f"CREATE OR REPLACE VIEW {table.name} AS SELECT "
        f"{quoted(c.name for c in table.public_columns)} FROM {source}"
    )


def schema() -> Iterator[str]:
    """Every statement that makes an empty database, comments and all."""
    yield "CREATE SCHEMA _store"
    for table in STORED:
        yield create_table(table)
        yield (
            f"COMMENT ON TABLE _store.{table.name} IS "
            f"{literal('Internal; it may change with any version. ' + table.comment)}"
        )
        yield f"COMMENT ON COLUMN _store.{table.name}.part IS 'The part of the lake that the row came from.'"
        for column in table.columns:
            yield f'COMMENT ON COLUMN _store.{table.name}."{column.name}" IS {literal(column.comment)}'
    for table in PUBLIC:
        yield create_view(table)
        yield f"COMMENT ON VIEW {table.name} IS {literal(table.comment)}"
        for column in table.public_columns:
            yield f'COMMENT ON COLUMN {table.name}."{column.name}" IS {literal(column.comment)}'
