"""Convert a table to the bytes of a Parquet file, and back."""

import io

import polars as pl

from kcstats.tables.declare import Table
from kcstats.tables.frames import nulls

_ROW_GROUP = 122_880  # DuckDB's own, so that it loads them whole


def encoded(frame: pl.DataFrame) -> bytes:
    """Return the table as Parquet. Columns that are all NULL are left out, since most tables have many."""
    filled = pl.DataFrame([column for column in frame.get_columns() if column.null_count() < frame.height])
    buffer = io.BytesIO()
    filled.write_parquet(
        buffer, compression="zstd", compression_level=1, statistics=False, row_group_size=_ROW_GROUP
    )
    return buffer.getvalue()


def constants_of(frame: pl.DataFrame) -> dict[str, str | int | bool | None]:
    """Return the value of each column that is all NULL, or has one text, flag or integer in every row."""
    constants: dict[str, str | int | bool | None] = {}
    for column in frame.get_columns():
        is_exact = column.dtype in (pl.String, pl.Boolean) or column.dtype.is_integer()
        if column.null_count() == frame.height:
            constants[column.name] = None
        elif is_exact and column[0] == column[-1] and not column.null_count() and (column == column[0]).all():
            constants[column.name] = column[0]
    return constants


def decoded(content: bytes, table: Table) -> pl.DataFrame:
    """Return the table from Parquet, with all its columns."""
    frame = pl.read_parquet(content)
    stored = {column.name: column for column in frame.get_columns()}
    return pl.DataFrame(
        [stored[name] if name in stored else nulls(table, name, frame.height) for name in table.names]
    )


def is_readable(content: bytes) -> bool:
    """Return whether the file can be decoded.

    Arrow is asked, since it raises an error where polars may panic.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        pq.ParquetFile(pa.BufferReader(content)).read().validate(full=True)
    except (pa.ArrowException, OSError, ValueError):
        return False
    return True
