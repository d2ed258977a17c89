"""Parquet files and frames in memory."""

import io

import polars as pl

from kcstats.ingest import limits
from kcstats.ingest.readers.cells import Document, UnreadableError


def read_parquet(content: bytes) -> Document:
    """The file's typed columns."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))  # pyarrow raises on damage where polars may abort
        if file.metadata.num_rows > limits.ROWS or file.metadata.num_columns > limits.COLUMNS:
            raise UnreadableError(
                f"The file is past the limit of {limits.ROWS:,} rows or {limits.COLUMNS:,} columns. Split it."
            )
        table = file.read()
        table.validate(full=True)
        frame = pl.DataFrame(table)
    except (pa.ArrowException, pl.exceptions.PolarsError, OSError, ValueError) as error:
        raise UnreadableError(f"The Parquet file is damaged ({str(error)[:100]}). Write it again.") from None
    return Document("Parquet", frame=frame)
