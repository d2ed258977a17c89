"""A comparison's manifest: how its file is laid out, and how it was evaluated."""

import json
from typing import Annotated, Literal

from pydantic import Field

from kcstats.config.sections import (
    Cell,
    KeyColumn,
    Section,
)
from kcstats.config.settings import Declaration


class Layout(Section):
    across: list[KeyColumn] = []
    down: list[KeyColumn] = []
    sheets: KeyColumn | None = None
    skip_sheets: list[str] = []
    header_row: Annotated[int, Field(ge=1)] | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None


class Manifest(Declaration):
    title: str | None = None
    synthetic: bool = False
    anonymous: bool = False
    constants: dict[str, Cell] = {}
    where: list[dict[str, Cell]] = []
    columns: dict[str, str] = {}
    labels: dict[str, str] = {}
    replicates: Literal["average"] | None = None
    layout: Layout = Field(default_factory=Layout)

    def reading_rules(self) -> str:
        """Equal for two manifests whose tables can be normalised together."""
        return json.dumps([self.constants, self.where, self.labels, self.replicates])
