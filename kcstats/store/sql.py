"""Connections to DuckDB that never use the network, and safely quoted pieces of SQL."""

import errno
import glob
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.store.files import storage_errors

Connection = duckdb.DuckDBPyConnection
_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
BULK_SETTINGS: dict[str, Any] = {
    "memory_limit": "1GB",  # loading streams, so more would only be cache
    "preserve_insertion_order": False,
    # Merging row groups rewrites a third of the file for one changed batch. Empty ones are dropped anyway.
    "max_vacuum_tasks": 0,
    "write_buffer_row_group_count": 1,  # each is compressed while it is still in the processor's cache
    "enable_external_file_cache": False,  # no part is read twice
    "disabled_compression_methods": "fsst",  # slow to try, and names that repeat are best in a dictionary
}
if (os.cpu_count() or 1) > 8:  # each thread holds a row group, and all must fit within the limit
    BULK_SETTINGS["threads"] = 8


def require_usable_folder(folder: Path) -> None:
    """Refuse a folder that DuckDB cannot use.

    It takes ? for the start of a URL's parameters, and a backslash for a separator.
    """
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
    """Return a connection to the file as it is now, under the name `kcstats`.

    The file is attached to a database in memory. `duckdb.connect` would give old data to a process that still
    holds an earlier file of that name.
    """
    if path is not None:
        require_usable_folder(path.parent)
    connection = duckdb.connect(":memory:", config=_OFFLINE | settings)
    try:
        # In a notebook without ipywidgets, DuckDB has no progress bar, and refuses even to turn it off.
        with suppress(duckdb.InvalidInputException):
            connection.execute("SET enable_progress_bar = false")
        if path is not None:
            if read_only:
                mode = "READ_ONLY"
            elif path.exists():
                mode = "READ_WRITE"
            else:
                mode = "STORAGE_VERSION 'v1.0.0'"  # so that clients of DuckDB 1.x can open it
            connection.execute(f"ATTACH {literal(str(path))} AS kcstats (TYPE duckdb, {mode}); USE kcstats")
    except duckdb.Error:
        connection.close()
        raise
    return connection


def literal(value: str | float | bool | None) -> str:
    """Return a value in quotes. The database casts it to its column's type."""
    return "NULL" if value is None else "'" + str(value).replace("'", "''") + "'"


def parquet(paths: Iterable[Path]) -> str:
    """Return SQL that reads the files as one table. A column that a file lacks is NULL in its rows."""
    files = ", ".join(literal(glob.escape(str(path))) for path in paths)
    return f"read_parquet([{files}], hive_partitioning = false, union_by_name = true)"


def identifier(*names: str) -> str:
    """Return a name in quotes, or several names as a path such as "schema"."table"."""
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def quoted(names: Iterable[str]) -> str:
    """Return the names as a list of quoted columns."""
    return ", ".join(map(identifier, names))


@contextmanager
def database_errors(place: Path) -> Iterator[None]:
    """Report DuckDB's failures of storage, such as a full disk, like those of any other file."""
    with storage_errors(place):
        try:
            yield
        except (duckdb.OperationalError, duckdb.FatalException) as error:
            raise OSError(transient_errno(error), str(error)) from error


def transient_errno(error: duckdb.Error) -> int | None:
    """Return the system's error number if the error may be temporary. DuckDB gives it only in words."""
    for number in (errno.ESTALE, errno.EIO):
        if os.strerror(number) in str(error):
            return number
    return None
