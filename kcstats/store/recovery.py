"""The history stands in the lake and in the database. Where the lake has lost it, the database gives it back.

Every row of `_store` names its part, so the database knows both the state and the rows of those parts.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.store import sql
from kcstats.store.damage import is_damage, raise_unless_damage
from kcstats.store.lake import KEY_LENGTH, Facts, Lake, number_of
from kcstats.store.state import Run, State, stamp_of
from kcstats.tables.history import CMC_VERDICT_CHANGES, RUNS, VERDICT_CHANGES
from kcstats.tables.studies import STUDIES


@contextmanager
def if_readable(database: Path) -> Iterator[None]:
    """Give up the block quietly if the database is missing or damaged, but not if it is only busy."""
    try:
        yield
    except duckdb.Error as error:
        raise_unless_damage(error, database)


def recovered_state(stored: State | None, lake: Lake, database: Path) -> State | None:
    """The database's state, if `stored` is lost or knows less than it. None if `stored` holds."""
    if stored is not None and stored.stamp is not None and stored.stamp[:2] == stamp_of(database):
        return None
    published, holds_tables = None, False
    with if_readable(database), sql.connect(database, read_only=True) as connection:
        holds_tables = bool(stored_tables(connection))
        published = _state_in(connection, lake)
    if stored is not None:
        return published if published and _last_id(published) > _last_id(stored) else None
    if published is None and (holds_tables or any(_is_history(lake, key) for key in lake.stored())):
        raise WorkspaceError(
            f"{lake.root / 'state.json'} is missing or damaged, and so is the database, from which it "
            "could be recovered. Nothing was changed. Restore either from a backup, or use a new --workspace."
        )
    return published


def _last_id(state: State) -> int:
    return state.runs[-1].id if state.runs else 0


def _is_history(lake: Lake, key: str) -> bool:
    return lake.has(key) and not lake.facts(key).get("rows", {}).keys().isdisjoint([RUNS.name, STUDIES.name])


def stored_tables(connection: sql.Connection) -> list[str]:
    """The names of the tables in `_store`."""
    listing = (
        "SELECT table_name FROM duckdb_tables() WHERE database_name = 'kcstats' AND schema_name = '_store'"
    )
    return [name for (name,) in connection.execute(listing).fetchall()]


def _state_in(connection: sql.Connection, lake: Lake) -> State:
    known = {key[:15]: key for key in lake.stored()}

    def parts_by(column: str, table: str) -> dict[int | str, str]:
        rows = connection.execute(f"SELECT DISTINCT {column}, part FROM _store.{table} ORDER BY 1").fetchall()
        starts = {name: f"{number:015x}" for name, number in rows}
        return {name: known.get(start, start.ljust(KEY_LENGTH, "0")) for name, start in starts.items()}

    changes: dict[int | str, str] = {}
    for table in {VERDICT_CHANGES.name, CMC_VERDICT_CHANGES.name} & set(stored_tables(connection)):
        changes |= parts_by("run_id", table)
    runs = [Run(int(id_), key, changes.get(id_)) for id_, key in parts_by("run_id", RUNS.name).items()]
    return State(runs, {str(name): key for name, key in parts_by("study", STUDIES.name).items()})


def restore_lasting_parts(state: State, lake: Lake, database: Path) -> None:
    """Write the damaged parts of the history and the studies again, from their rows in the database."""
    damage = {key: what for key in state.lasting if (what := lake.damage(key))}
    if not damage:
        return
    with if_readable(database), sql.connect(database, read_only=True, temp_directory="") as connection:
        for key in damage:
            try:
                _restore(connection, lake, key)
            except (duckdb.Error, WorkspaceError) as error:
                if not is_damage(error):
                    raise
                # Going on would drop the rows that can still be read, of which there is no other copy.
                raise WorkspaceError(
                    f"{damage[key]} Its rows cannot be recovered, since {database} is damaged too. Nothing "
                    "was published. Restore either from a backup, or move the database out of the workspace."
                ) from None
    if restored := [key for key in damage if lake.has(key)]:
        others = f", as {len(restored) - 1:,} more parts of the history were" * (len(restored) > 1)
        say(f"warning: {damage[restored[0]]} Its rows were recovered from the database{others}.")


def _restore(connection: sql.Connection, lake: Lake, key: str) -> None:
    rows_of = {
        table: f"SELECT * EXCLUDE (part) FROM _store.{table} WHERE part = {number_of(key)}"
        for table in stored_tables(connection)
    }
    rows_of = {
        name: rows for name, rows in rows_of.items() if connection.execute(f"{rows} LIMIT 1").fetchall()
    }
    if not rows_of:
        return
    facts: Facts = {}
    with lake.drafting(key, facts) as folder, sql.database_errors(lake.root):
        for table, rows in rows_of.items():
            if table in (RUNS.name, STUDIES.name):
                cursor = connection.execute(f"SELECT COLUMNS(*)::VARCHAR FROM ({rows})")
                names = [column[0] for column in cursor.description or ()]
                facts["rows"] = {table: [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]}
            else:
                target = sql.literal(str(folder / f"{table}.parquet"))
                connection.execute(f"COPY ({rows}) TO {target} (FORMAT parquet)")
