"""Users' tables and views whose names kcstats needs, such as one that a later version came to use."""

from itertools import count

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import say
from kcstats.store import sql
from kcstats.store.schema import Schema


def published_names(connection: sql.Connection) -> set[str]:
    """The names of the views that kcstats put in this database."""
    try:
        return {name for (name,) in connection.execute("FROM _store.published_views").fetchall()}
    except duckdb.CatalogException:
        return {table.name for table in Schema.of_format_1().public}


def free_our_names(connection: sql.Connection, schema: Schema) -> None:
    """Rename the users' tables and views that stand in the way of the schema's."""
    listing = """
        SELECT lower(table_name), if(table_type = 'VIEW', 'view', 'table') FROM information_schema.tables
        WHERE table_catalog = 'kcstats' AND table_schema = 'main'"""
    kinds = dict(connection.execute(listing).fetchall())
    ours = {name for name in published_names(connection) if kinds.get(name) == "view"}
    renamed = {}
    for name in sorted({table.name for table in schema.public} & (kinds.keys() - ours)):
        renamed[name] = next(free for n in count(1) if (free := f"{name}_user_{n}") not in kinds)
        try:
            connection.execute(f"ALTER {kinds[name]} {name} RENAME TO {renamed[name]}")
        except duckdb.DependencyException as error:
            raise WorkspaceError(
                f"Your {kinds[name]} {name} has a name that kcstats uses, and cannot be renamed while an "
                "index or a foreign key depends on it. In a DuckDB client, drop the index, or copy the table "
                "to another name and drop it; then run again. The database is unchanged."
            ) from error
    for name, free in renamed.items():  # only now, since one refusal undoes them all
        say(
            f"Your {kinds[name]} {name} has a name that kcstats uses. It is now called {free}. "
            "Change the name in your views and scripts too."
        )
