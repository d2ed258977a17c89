"""Make a database hold exactly the given parts of the lake."""

from collections.abc import Iterable, Iterator, Sequence

from kcstats.base.progress import say
from kcstats.store import sql
from kcstats.store.lake import Lake, number_of
from kcstats.store.schema import Schema
from kcstats.store.state import State
from kcstats.tables.declare import Table


def loadable_parts(state: State, lake: Lake) -> list[str]:
    """The parts of that state's database. Lost history is named, but does not stop every later run."""
    lasting = []
    for key in state.lasting:
        if damage := lake.damage(key):
            say(f"warning: {damage} Its history or study is left out. Restore it from a backup.")
        else:
            lasting.append(key)
    return [*state.current(lake), *lasting]


def load(
    connection: sql.Connection,
    lake: Lake,
    schema: Schema,
    wanted: Sequence[str],
    present: Sequence[str] | None,
) -> None:
    """`present` are the parts that it is known to hold in that schema. With None, our tables are made anew.

    Whatever else is in the database is the users', and stays.
    """
    statements: list[str] = []
    if present is None:
        # With a checkpoint, so that the space is reused.
        connection.execute("DROP SCHEMA IF EXISTS _store CASCADE; CHECKPOINT kcstats")
        statements += schema.statements()
    elif gone := set(present) - set(wanted):
        unload(connection, schema.stored, gone)
    known = set(present or ())
    new = [key for key in dict.fromkeys(wanted) if key not in known]
    for table in schema.stored:
        statements += _insertions(lake, table, new)
    connection.execute("; ".join(["BEGIN", *statements, "COMMIT", "CHECKPOINT kcstats"]))


def unload(connection: sql.Connection, tables: Iterable[Table], keys: Iterable[str]) -> None:
    """Delete the rows that came from those parts."""
    numbers = ", ".join(str(number_of(key)) for key in keys)
    deletions = (f"DELETE FROM _store.{table.name} WHERE part IN ({numbers})" for table in tables)
    connection.execute(f"BEGIN; {'; '.join(deletions)}; COMMIT")


def _insertions(lake: Lake, table: Table, keys: list[str]) -> Iterator[str]:
    """By name, since a part of the history may be older or newer than the table."""
    if holding := lake.holding(keys, table):
        numbers = ", ".join(str(number_of(key)) for key in holding)
        yield (
            f"INSERT INTO _store.{table.name} BY NAME "
            f"SELECT COLUMNS('^(?:{'|'.join(table.names)})$'), [{numbers}][file_index::BIGINT + 1] AS part "
            f"FROM {sql.parquet(lake.files(holding, table))}"
        )
    rows = [
        ", ".join([*(sql.literal(row.get(name)) for name in table.names), str(number_of(key))])
        for key in keys
        for row in lake.facts(key).get("rows", {}).get(table.name, [])
    ]
    if rows:
        yield f"INSERT INTO _store.{table.name} VALUES ({'), ('.join(rows)})"
