"""Show a database of an earlier version in today's schema, without writing to it.

The file is attached as `published`, and a catalog of views in memory takes the name `kcstats`. Every
column that was published is passed through, so nothing is computed again. A newer column is NULL unless
`_IMPLIED` knows better, and a newer table is empty.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import duckdb

from kcstats.stats.criteria import BUILT_IN_CRITERIA
from kcstats.stats.formulas import NORMAL_95
from kcstats.stats.outcomes import Outcome
from kcstats.store import sql
from kcstats.store.schema import Schema, published_names
from kcstats.tables.declare import ID, Column

# What the columns that an earlier release lacks would have held, by table, from those that it has.
_IMPLIED = {
    "assessments": {"published": "false", "normal": "false", "own_qde68": "qde68", "own_qde95": "qde95"},
    "cmcs": {"lab_key": "lower(lab)"},
    "combined": {"on_family_scale": "true"},
    "comparisons": {"anonymous": "false"},
    "evidence": {"dropped": "0"},
    "equivalence": {"half_width95": f"{NORMAL_95} * u_d"},
    "family_equivalence": {"on_family_scale": "true"},
    "reference_values": {"half_width95": f"{NORMAL_95} * u_ref"},
    "results": {"lab_key": "lower(lab)", "standing": "'current'"},
    "scenarios": {"persistent_errors": "false"},
}
# A criterion that is newer than the database has assessed nothing.
for _table in ("assessments", "evidence"):
    _IMPLIED.setdefault(_table, {}).update(
        {c.outcome_column: str(Outcome.NEWER_CRITERION.value) for c in BUILT_IN_CRITERIA}
    )
_IMPLIED["scenarios"] |= {f"{c.threshold}_threshold": str(c.default) for c in BUILT_IN_CRITERIA}
_PART = Column("part", ID, "")


def adapt(connection: sql.Connection, database: Path, schema: Schema, users_names_first: bool) -> None:
    """Put views in today's schema in front of the database, which is attached read-only.

    A user's table may have a name that was free then and is ours today. `users_names_first` says which of the
    two the name means.
    """
    newer_names = {table.name for table in schema.public} - published_names(connection)
    connection.execute(
        "USE memory; DETACH kcstats; "
        f"ATTACH {sql.literal(str(database))} AS published (TYPE duckdb, READ_ONLY);"
        "ATTACH ':memory:' AS kcstats; USE kcstats; CREATE SCHEMA _store"
    )
    present: dict[tuple[str, str], set[str]] = defaultdict(set)
    listing = (
        "SELECT schema_name, table_name, column_name FROM duckdb_columns() WHERE database_name = 'published'"
    )
    for place, table_name, column in connection.execute(listing).fetchall():
        present[place, table_name].add(column)
    users = {name for place, name in present if place == "main" and name.lower() in newer_names}
    if users_names_first:
        shown = [table for table in schema.public if table.name not in map(str.lower, users)]
    else:
        shown = list(schema.public)
        for name in users:
            del present["main", name]

    wanted = {("_store", table.name): [*table.columns, _PART] for table in schema.stored}
    wanted |= {("main", table.name): table.public_columns for table in shown}
    connection.execute(
        "; ".join(_padded(*name, columns, present.pop(name, set())) for name, columns in wanted.items())
    )
    for place, table_name in present:
        name = sql.identifier(place, table_name)
        with suppress(duckdb.Error):  # a user's view that is broken, or reads another file
            connection.execute(
                f"CREATE SCHEMA IF NOT EXISTS {sql.identifier(place)}; "
                f"CREATE VIEW {name} AS FROM published.{name}"
            )
    listing = """
        SELECT schema_name FROM duckdb_schemas() WHERE database_name = 'published' AND schema_name != '_store'
        ORDER BY schema_name != 'main'"""
    places = [sql.identifier("published", place) for (place,) in connection.execute(listing).fetchall()]
    search_path = ",".join(["kcstats.main", *places])  # for users' macros and types
    connection.execute(f"SET search_path = {sql.literal(search_path)}")


def _padded(place: str, table: str, columns: Sequence[Column], present: set[str]) -> str:
    """Return the SQL of a view that has all these columns, whichever of them the old table has."""
    implied = _IMPLIED.get(table, {}) if present else {}
    values = ", ".join(
        f'"{c.name}"'
        if c.name in present
        else f'CAST({implied.get(c.name, "NULL")} AS {c.type}) AS "{c.name}"'
        for c in columns
    )
    source = f"FROM published.{place}.{table}" if present else "WHERE false"
    return f"CREATE VIEW {place}.{table} AS SELECT {values} {source}"
