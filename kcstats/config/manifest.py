"""The manifest of a comparison, which says how its file is laid out and how it was evaluated.

A `Layout` is the same thing whether a user wrote it or a detector proposed it. So a user can state whatever
can be detected, and `kcstats init` can print it.
"""

import json
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field

from kcstats.config.sections import Constant, KeyColumn, Section
from kcstats.config.settings import Declaration
from kcstats.config.thresholds import Thresholds
from kcstats.messages.layout import LayoutSettings
from kcstats.messages.quantities import Range
from kcstats.messages.results import ManifestEntry
from kcstats.quantities.intervals import read_intervals
from kcstats.stats.criteria import CRITERIA

TableKind = Literal[
    "results",
    "references",
    "correlations",
    "pilot",
    "repeats",
    "cmcs",
    "links",
    "decisions",
    "truth",
    "published",
]
RANGE = re.compile(r"(?P<left>[A-Z]{1,3})?(?P<top>\d{1,9})?:(?P<right>[A-Z]{1,3})?(?P<bottom>\d{1,9})?")
ROW_SPAN = re.compile(r"(\d{1,9})(?:\s*[:–-]\s*(\d{1,9}))?")


def sheet_key(name: str) -> str:
    """Return the form in which names of sheets are compared: without outer spaces, and in lower case."""
    return name.strip().casefold()


def _checked_range(text: str) -> str:
    tidy = re.sub(r"[\s$]", "", text).upper()
    corners = RANGE.fullmatch(tidy)
    if corners is None or tidy == ":":
        raise ValueError(LayoutSettings.NO_RANGE(text=text))
    left, right = corners["left"] or "", corners["right"] or "ZZZ"
    columns_run_backwards = (len(left), left) > (len(right), right)  # Z comes before AA.
    rows_run_backwards = corners["bottom"] and int(corners["top"] or 0) > int(corners["bottom"])
    if columns_run_backwards or rows_run_backwards:
        raise ValueError(LayoutSettings.RANGE_BACKWARDS(text=text))
    return tidy


def _checked_rows(rows: int | str) -> int | str:
    span = ROW_SPAN.fullmatch(str(rows))
    if span is None or not 1 <= int(span[1]) <= int(span[2] or span[1]):
        raise ValueError(LayoutSettings.NO_ROWS(text=rows))
    return rows


class Layout(Section):
    """A Layout says where one table stands, and what its columns are. What is not set will be detected."""

    table: TableKind | None = None
    range: Annotated[str, AfterValidator(_checked_range)] | None = None
    skip_rows: list[Annotated[int | str, AfterValidator(_checked_rows)]] = Field(default_factory=list)
    transposed: bool | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    header_rows: Annotated[int, Field(ge=1, le=10)] | None = None
    across: list[KeyColumn] = Field(default_factory=list)
    down: list[KeyColumn] = Field(default_factory=list)
    columns: dict[str, str] = Field(default_factory=dict)
    footnote_marks: bool | None = None
    minus_excludes: bool | None = None

    def completed(self, **found: Any) -> Self:
        """Return this layout with what was found for its open keys. Skipped rows and columns are added."""
        update = {key: value for key, value in found.items() if getattr(self, key) in (None, [])}
        update["columns"] = found.get("columns", {}) | self.columns
        update["skip_rows"] = [*self.skip_rows, *found.get("skip_rows", [])]
        return self.model_copy(update=update)


class FileLayout(Layout):
    """This is the manifest's [layout]: the layout of the results, and settings for whole files."""

    files: KeyColumn | None = None
    sheets: KeyColumn | None = None
    skip_sheets: list[str] = Field(default_factory=list)
    sheet: dict[str, Layout] = Field(default_factory=dict)
    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None


def _checked_levels(text: str) -> str:
    if len(read_intervals(text)) != 1:
        raise ValueError(Range.NOT_A_RANGE(text=text))
    return text


class Supports(Section):
    """The manifest's [supports]: the other analytes and levels for which a comparison is evidence."""

    analytes: list[Annotated[str, Field(min_length=1)]] = Field(default_factory=list)
    range: Annotated[str, AfterValidator(_checked_levels)] | None = None


def _of_criteria_only(thresholds: Thresholds) -> Thresholds:
    """Refuse a number of the rules for claims. A claim is judged over all its comparisons at once."""
    allowed = [criterion.threshold for criterion in CRITERIA]
    for name in thresholds.model_dump(exclude_unset=True):
        if name not in allowed:
            raise ValueError(ManifestEntry.THRESHOLD_OF_CLAIMS(name=name, allowed=allowed))
    return thresholds


class Manifest(Declaration):
    """The content of a manifest. The keys that declare the evaluation are those of `Declaration`."""

    title: str | None = None
    year: Annotated[int, Field(ge=1000, le=2999)] | None = None
    synthetic: bool = False
    anonymous: bool = False
    supports: Supports | None = None
    thresholds: Annotated[Thresholds, AfterValidator(_of_criteria_only)] | None = None
    tags: dict[str, str] = Field(default_factory=dict)
    constants: dict[str, Constant] = Field(default_factory=dict)
    where: list[dict[str, Constant]] = Field(default_factory=list)
    columns: dict[str, str] = Field(default_factory=dict)
    labels: dict[str, str] = Field(default_factory=dict)
    labs: list[str] = Field(default_factory=list)  # that would be taken for summaries, such as SD
    replicates: Literal["average"] | None = None
    layout: FileLayout = Field(default_factory=FileLayout)

    def layout_of(self, sheet: str | None, is_companion: bool) -> Layout:
        """Return what is stated of one sheet. A companion table shares only [columns] with the results."""
        own = Layout()
        for name, layout in self.layout.sheet.items():
            if sheet is not None and sheet_key(name) == sheet_key(sheet):
                own = layout
        if not is_companion and self.layout.model_fields_set:
            own = own.completed(**{key: getattr(self.layout, key) for key in Layout.model_fields})
        return own.completed(columns=self.columns) if self.columns else own

    def reading_rules(self) -> str:
        """Return a text that is equal for two manifests whose tables can be read together."""
        return json.dumps([self.constants, self.where, self.labels, self.labs, self.replicates])
