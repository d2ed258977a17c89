"""A question about a table. Each of its choices is a few lines of a manifest."""

from dataclasses import dataclass
from typing import Any, Literal

from kcstats.config.manifest import Layout, Manifest
from kcstats.ingest.layout.area import texts_of
from kcstats.ingest.layout.extracts import CellColumn, Extract
from kcstats.ingest.layout.manifests import constant_names
from kcstats.ingest.readers.cells import Row, is_number, text_of
from kcstats.quantities.numbers import is_missing

# Where a choice's lines go. "columns" are those of the results, and "all columns" those of companions too.
ManifestPart = Literal["top", "layout", "columns", "all columns", "constants"]
_MOST_CANDIDATES = 40


@dataclass(frozen=True)
class Choice:
    text: str
    part: ManifestPart
    settings: dict[str, Any]


@dataclass(frozen=True)
class Question:
    text: str
    choices: list[Choice]
    is_evident: bool = False  # only the first choice fits the cells, so it is taken without asking


@dataclass(frozen=True)
class OpenTable:
    """A table, with what is known of it so far."""

    extract: Extract
    layout: Layout
    manifest: Manifest
    file_name: str
    is_published: bool
    row_above: Row | None  # the one just above the header

    @property
    def names(self) -> set[str]:
        """The meanings that its columns, or the manifest's constants, have."""
        return self.extract.names | (
            constant_names(self.manifest) if self.extract.kind == "results" else set()
        )

    @property
    def stated(self) -> Layout:
        """What is stated or answered of its layout."""
        return self.manifest.layout_of(self.extract.sheet, is_companion=self.extract.kind != "results")

    def unused(self, of_numbers: bool | None = None) -> list[CellColumn]:
        """The columns without a meaning: those of numbers, those of text, or all."""
        own = [column for column in self.extract.columns if column.key]
        idle = (None,) if "n" in self.names else (None, "s")  # alone, `sd` or `S` may be anything
        free = [column for column in own if column.heading.name in idle and not column.heading.is_stated]
        return [column for column in free if of_numbers in (None, holds_numbers(column))][:_MOST_CANDIDATES]

    def mapping(self, text: str, *targets: tuple[CellColumn, str]) -> Choice:
        """The choice that gives columns these meanings. Of two for one column, the later holds."""
        part: ManifestPart = "columns" if self.extract.kind == "results" else "all columns"
        return Choice(text, part, {column.key or "": target for column, target in targets})


def holds_numbers(column: CellColumn) -> bool:
    """Whether most of a column's first cells are numbers."""
    cells = [cell for cell in column.cells[:200] if not is_missing(text_of(cell))]
    return 2 * sum(map(is_number, cells)) > len(cells)


def shown(column: CellColumn) -> str:
    """A column as a question names it, with its first cells."""
    samples = list(dict.fromkeys(filter(None, texts_of(column.cells[:50]))))[:3]
    is_lettered = column.key in (column.letters, f"column {column.letters}")
    name = f"column {column.letters}" if is_lettered else f"'{column.key}'"
    return f"{name} ({'; '.join(sample[:20] for sample in samples)})"
