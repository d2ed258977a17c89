"""The command that asks the database."""

from typing import Annotated

from cyclopts import Parameter

from kcstats.cli.app import Format, Place, app


@app.command(sort_key=4)
def query(
    sql: Annotated[
        str | None,
        Parameter(
            help="SQL, or the name of a table or a shipped query. Leave it out to list the queries.",
            allow_leading_hyphen=True,  # SQL may start with a comment
        ),
    ] = None,
    /,
    *,
    workspace: Place = "workspace",
    format: Format = "table",
) -> None:
    """Ask the database, read-only."""
    from kcstats.cli import querying

    querying.query(sql, workspace, format)
