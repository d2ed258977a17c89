"""The command that asks the database."""

from typing import Annotated, Literal

from cyclopts import Parameter

from kcstats.cli.app import Place, app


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
    format: Annotated[Literal["table", "csv", "json"], Parameter(help="Only the table rounds.")] = "table",
) -> None:
    """Ask the database, read-only."""
    from kcstats.cli import querying

    querying.query(sql, workspace, format)
