"""The I/O floor: read the files, write them and a copy with 20 more floats to Parquet, load both into
DuckDB.
"""

import sys
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

source, target = map(Path, sys.argv[1:])
target.mkdir()
read = pl.scan_csv(sorted(source.glob("*.csv"))).collect()
random = np.random.default_rng(0)
wider = read.with_columns(**{f"float_{index}": random.random(read.height) for index in range(20)})
with duckdb.connect(target / "floor.duckdb") as connection:
    for name, frame in (("plain", read), ("wider", wider)):
        frame.write_parquet(target / f"{name}.parquet", row_group_size=122_880)
        connection.execute(f"CREATE TABLE {name} AS FROM read_parquet(?)", [str(target / f"{name}.parquet")])
