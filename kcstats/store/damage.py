"""Tell a damaged database from a busy one, and find the damage."""

import os
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np

from kcstats.base.errors import WorkspaceError
from kcstats.store import sql

# DuckDB's file: three headers, then blocks. Each of them begins with the checksum of its other words.
_HEADER_BYTES, _HEADERS, _BLOCK_BYTES = 4096, 3, 262_144
_SEED, _FACTOR = np.uint64(5381), np.uint64(0xBF58476D1CE4E5B9)


def is_damage(error: Exception) -> bool:
    """Return whether DuckDB met a block that fails its checksum."""
    return "Corrupt database file" in str(error)


def is_locked(error: duckdb.Error) -> bool:
    """Return whether DuckDB met a file that another client holds."""
    return any(
        sign in str(error)
        for sign in ("Could not set lock", "another process", "already open", "already attached")
    )


def damaged(database: Path) -> WorkspaceError:
    """Return the error that tells the user of a damaged database."""
    return WorkspaceError(
        f"{database} is damaged. Move it out of the workspace, and `kcstats run` builds it again with its "
        "history and studies. Tables that you added stay in the old file."
    )


def held_for_writing(database: Path) -> WorkspaceError:
    """Return the error that tells the user of a database that another program holds."""
    return WorkspaceError(
        f"Another program holds {database} open for writing. Close it, or open it read-only, and try again. "
        "The database is unchanged, and finished work is kept."
    )


def raise_unless_damage(error: duckdb.Error, database: Path) -> None:
    """Raise an error if the file is only busy, or its network share is down.

    Such a file must not be given up as damaged.
    """
    if is_locked(error):
        raise held_for_writing(database) from None
    if number := sql.transient_errno(error):
        raise WorkspaceError(
            f"Cannot read {database}: {os.strerror(number)}. Check the disk or share, and try again."
        ) from OSError(number, os.strerror(number), str(database))


@dataclass(frozen=True)
class BadBlocks:
    """How many blocks of a database fail their checksum."""

    damaged: int
    zeroed: int  # these may be free ones; `unreadable_tables` finds those that are in use


def bad_blocks(database: Path) -> BadBlocks:
    """Test the checksum of every block. DuckDB itself tests a block only when a query needs it."""
    damaged_blocks = zeroed = 0
    with database.open("rb", buffering=0) as file:
        n_blocks = database.stat().st_size // _BLOCK_BYTES
        for size in [_HEADER_BYTES] * _HEADERS + [_BLOCK_BYTES] * n_blocks:
            words = np.empty(size // 8, dtype="<u8")
            if file.readinto(words.data) < size:
                break
            if np.bitwise_xor.reduce(words[1:] * _FACTOR) ^ _SEED == words[0]:
                continue
            if words.any():
                damaged_blocks += 1
            else:
                zeroed += 1
    return BadBlocks(damaged_blocks, zeroed)


def is_undamaged(database: Path) -> bool:
    """Return whether all checksums are right. The tables are read only if a block holds nothing but zeros."""
    blocks = bad_blocks(database)
    if blocks.damaged:
        return False
    return not blocks.zeroed or not unreadable_tables(database)


def unreadable_tables(database: Path) -> list[str]:
    """Read every value of every table, the users' too, and name those where that fails."""
    listing = (
        "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = 'kcstats' ORDER BY ALL"
    )
    unreadable = []
    with sql.connect(database, read_only=True, temp_directory="", **sql.BULK_SETTINGS) as connection:
        for name in connection.execute(listing).fetchall():
            try:
                connection.execute(f"SELECT max(hash(COLUMNS(*))) FROM {sql.identifier(*name)}").fetchall()
            except duckdb.Error:
                unreadable.append(".".join(name))
    return unreadable
