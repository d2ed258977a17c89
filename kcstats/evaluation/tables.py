"""The tables of an evaluation in memory."""

from __future__ import annotations

from typing import Any

import polars as pl

from kcstats.store import sql
from kcstats.store.schema import Schema
from kcstats.tables.frames import Frames, table_in


class Evaluation:
    """What `evaluate` found: every table of a workspace, as a polars frame.

    The tables are attributes, such as `.verdicts`, `.reference_values` and `.problems`.
    """

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._connection: sql.Connection | None = None

    def __getattr__(self, name: str) -> pl.DataFrame:
        tables = {table.name: table for table in Schema.declared().public}
        if name not in tables:
            raise AttributeError(f"There is no table '{name}'. The tables are {', '.join(tables)}.")
        table = tables[name]
        if table.view is None:
            frame = table_in(self._frames, table).select(column.name for column in table.public_columns)
        else:
            frame = self.sql(f"FROM {name} ORDER BY ALL")
        setattr(self, name, frame)
        return frame

    def __dir__(self) -> list[str]:
        return ["sql", *(table.name for table in Schema.declared().public)]

    def __repr__(self) -> str:
        return (
            f"<Evaluation of {self.results.height} results; scenarios: "
            f"{', '.join(self.scenarios['scenario'])}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluation, (self._frames,)

    def sql(self, query: str) -> pl.DataFrame:
        """The answer to SQL on these tables, through the same views as a workspace has."""
        if self._connection is None:
            connection, schema = sql.connect(temp_directory=""), Schema.declared()
            connection.execute("; ".join(schema.definitions()))
            for table in schema.stored:
                if (frame := table_in(self._frames, table)).height:
                    connection.register("incoming", frame.to_arrow())
                    connection.execute(f"INSERT INTO _store.{table.name} BY NAME FROM incoming")
                    connection.unregister("incoming")
            self._connection = connection
        answer: pl.DataFrame = self._connection.sql(query).pl()
        return answer
